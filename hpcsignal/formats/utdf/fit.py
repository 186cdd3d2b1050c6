"""How an imported scenario's vehicles fit its counts, and its capacities."""

import numpy as np

from hpcsignal.control.repeating import at_full_splits
from hpcsignal.evaluation.movements import capacities_vph, movement_numbers
from hpcsignal.evaluation.volumes import peak_flows_vph
from hpcsignal.formats.utdf.demand import GOOD_GEH, Volumes, geh
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import NO_SIGNAL, Scenario
from hpcsignal.signals.timing import TIMING


def overloads(scenario: Scenario) -> list[str]:
    """Name the signals where a lane group's peak 15 minutes have more than its green can pass."""
    assert scenario.field_plan
    links = scenario.links
    span_s = scenario.demand_s
    full = at_full_splits(scenario, Options(), scenario.field_plan, np.zeros(0, TIMING))
    capacity_vph = capacities_vph(scenario, (scenario.field_plan, full), True, span_s)
    load = peak_flows_vph(scenario, span_s) / capacity_vph
    over: dict[int, list[str]] = {}
    for link in np.flatnonzero((load > 1) & (links.signal != NO_SIGNAL)):
        over.setdefault(links.signal[link], []).append(f"{links.ids[link]} {load[link]:.2f}")
    return [
        f"Demand at signal {scenario.signal_ids[signal]} is above its capacity under the timing in "
        f"force. Volume over capacity in the peak 15 minutes: {', '.join(groups)}."
        for signal, groups in sorted(over.items())
    ]


def match_with_counts(scenario: Scenario, volumes: Volumes, counted: Array) -> str:
    """Compare the counts with when the vehicles would make their turns if nothing held them up."""
    visits = scenario.visits
    turns = scenario.turns
    at = np.flatnonzero(np.isin(visits.link, turns.link))
    intervals = len(volumes.counts)
    count = len({*turns.ids})
    interval = np.minimum(visits.free_flow_entry_s[at] // volumes.interval_s, intervals - 1)
    cells = interval * (count + 1) + movement_numbers(scenario, turns.link, at)
    modelled = np.bincount(cells, minlength=intervals * (count + 1)).reshape(intervals, -1)[
        :, :count
    ]
    # GEH is meant for hourly flows, so shorter intervals are summed.
    starts = np.arange(0, intervals, max(3600 // volumes.interval_s, 1))
    hours = np.diff(starts, append=intervals)[:, None] * volumes.interval_s / 3600
    ours, theirs = (
        np.add.reduceat(counts * counted, starts) / hours for counts in (modelled, volumes.counts)
    )
    errors = geh(ours, theirs)[theirs > 0]
    first = scenario.routes.links[scenario.routes.first[scenario.vehicles.route]]
    inside = np.isin(first, turns.onward).mean()
    return (
        f"{np.mean(errors < GOOD_GEH):.1%} of the movements' hourly volumes are matched with a GEH "
        f"below {GOOD_GEH}; the largest is {errors.max(initial=0):.1f}. To balance them, "
        f"{inside:.0%} of the vehicles start between two junctions."
    )
