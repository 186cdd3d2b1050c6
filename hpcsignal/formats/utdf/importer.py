"""Turning a UTDF file, and perhaps turning counts, into a scenario."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.formats.scenario_writer import write_checked
from hpcsignal.formats.text import decoded, read_bytes
from hpcsignal.formats.utdf.controllers import Controller, owners, read_controller, timing_warnings
from hpcsignal.formats.utdf.counts import read_counts
from hpcsignal.formats.utdf.demand import GOOD_GEH, Volumes, geh, hourly_volumes, trips
from hpcsignal.formats.utdf.network import Network
from hpcsignal.formats.utdf.sheet import Sheet, plain_id, read_sheet
from hpcsignal.formats.utdf.streets import SIGNAL, LaneGroup, Movement, Streets
from hpcsignal.loading.movements import capacities_vph, movement_numbers
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.options import Options
from hpcsignal.model.rings import RING_PHASE, Rings, Turns
from hpcsignal.model.scenario import NO_SIGNAL, Scenario
from hpcsignal.signals.timing import TIMING, cabinets_of, plan_from

# The same for every seed, so that a plan for one day fits every other.
_RUN_OUT_S = 1800


class Imported(NamedTuple):
    scenario: Scenario
    notes: Counter[str]
    warnings: list[str]
    match: str  # how well the vehicles match the counts


def import_utdf(
    path: Path,
    folder: Path,
    counts: Path | None = None,
    date: str | None = None,
    signals: Sequence[str] = (),
    seed: int = 0,
) -> Imported:
    data, notes, warnings = read_bytes(path), Counter[str](), list[str]()
    sheet = read_sheet(path, decoded(data, path)[0])
    streets = Streets(sheet)
    signal_of, junctions = _chosen(
        sheet, streets, owners(sheet, warnings), signals, notes, warnings
    )
    groups = [group for junction in junctions for group in streets.lane_groups(junction, notes)]
    movements = [movement for group in groups for movement in group.movements]
    sheet.faults.raise_any()
    volumes, counted = hourly_volumes(movements), np.ones((1, len(movements)), bool)
    if counts:
        volumes, counted = read_counts(counts, movements, date, notes)
    controllers = _controllers(sheet, signal_of, groups, volumes.start_time_s, warnings)
    if not controllers or np.rint(volumes.counts.sum(axis=0)).sum() == 0:
        what = (
            "has a volume. Give turning counts with --counts"
            if controllers
            else "has phases that serve a movement"
        )
        raise InputError(f"{path}: none of these signals {what}.")

    network = Network(streets, groups, signal_of)
    for controller, own in controllers:
        network.add_phases(controller, own)
    made = [*trips(movements, volumes, seed)]
    for number, (depart_s, turns) in enumerate(sorted(made), start=1):
        onward = (
            [*network.crossing[movements[turn]], movements[turn].onward.name] for turn in turns
        )
        network.builder.add_vehicle(
            str(number),
            depart_s,
            [movements[turns[0]].road.name, *(link for own in onward for link in own)],
        )
    scenario = network.builder.build(
        path.stem, len(volumes.counts) * volumes.interval_s + _RUN_OUT_S
    )
    # As in Synchro, the yellow gives back what the start loses. The model lets a vehicle pass as
    # its headway begins, where the Highway Capacity Manual has it half-way.
    # One second of start-up makes up for that.
    scenario = replace(
        scenario,
        start_time_s=volumes.start_time_s,
        yellow_factor=0.0,
        startup_lost_s=1,
        utdf=np.frombuffer(data, np.uint8),
    )
    scenario = _with_controllers(scenario, [controller for controller, _ in controllers])
    scenario = replace(scenario, turns=_turns(scenario, network, movements, signal_of))
    warnings += [
        warning for controller, _ in controllers for warning in timing_warnings(controller)
    ]
    warnings += _overloads(scenario)
    write_checked(folder, scenario)
    return Imported(scenario, +notes, warnings, _match(scenario, volumes, counted))


def _chosen(
    sheet: Sheet,
    streets: Streets,
    signal_of: dict[str, str],
    signals: Sequence[str],
    notes: Counter[str],
    warnings: list[str],
) -> tuple[dict[str, str], list[str]]:
    """Return the controller of each junction that is to have one, and all junctions to take."""
    junctions = [name for name, kind in streets.kinds.items() if kind == SIGNAL]
    plain, named = streets.unsignalled(), {*map(plain_id, signals)}
    if unknown := sorted(named - {*junctions, *signal_of.values()}):
        raise InputError(
            f"{sheet.path}: it has no signal {unknown[0]}. "
            f"Give --signals some of {', '.join(junctions)}."
        )
    if named:
        named |= {signal_of[name] for name in named & signal_of.keys()}
        junctions = [name for name in junctions if {name, signal_of.get(name)} & named]
        plain = streets.between(junctions)
    warnings += [
        f"Signal {name} has no phases in use, and is taken as never stopping anybody."
        for name in junctions
        if name not in signal_of
    ]
    notes["junctions without a signal, where nobody is made to give way"] += len(plain)
    return {name: signal_of[name] for name in junctions if name in signal_of}, junctions + plain


def _controllers(
    sheet: Sheet,
    signal_of: dict[str, str],
    groups: list[LaneGroup],
    start_time_s: int,
    warnings: list[str],
) -> list[tuple[Controller, list[LaneGroup]]]:
    """Read the controllers that stop some lane group, each with its groups."""
    by_signal: dict[str, list[LaneGroup]] = {}
    for group in groups:
        by_signal.setdefault(signal_of.get(group.movements[0].junction, ""), []).append(group)
    found = []
    for name in filter(None, by_signal):
        controller, own = read_controller(sheet, name, start_time_s), by_signal[name]
        for group in own:
            _keep_phases_in_use(group, controller, warnings)
        # Where a left turn has to give way, a new order could trap it in its yellow.
        yielding = {
            phase
            for group in own
            if any(one.turns_left for one in group.movements)
            for phase in group.permitted
        }
        barriers = controller.rows["barrier"]
        controller.rows["fixed_order"] = np.isin(
            barriers, barriers[np.isin(controller.phase_ids, [*yielding])]
        )
        found += [(controller, own)] * any(group.stopped for group in own)
    sheet.faults.raise_any()
    return found


def _keep_phases_in_use(group: LaneGroup, controller: Controller, warnings: list[str]) -> None:
    first, phases = group.movements[0], group.protected | group.permitted
    if group.stopped:
        group.protected &= {*controller.phase_ids}
        group.permitted &= {*controller.phase_ids}
    if not (group.protected | group.permitted) and any(own.volume_vph for own in group.movements):
        cause = (
            f"only phases that are not in use ({', '.join(sorted(phases))})"
            if phases
            else "no phase"
        )
        warnings.append(
            f"At signal {controller.id}, {first.name} has traffic but {cause}. "
            "It is taken as never stopped."
        )


def _with_controllers(scenario: Scenario, controllers: list[Controller]) -> Scenario:
    controllers = sorted(controllers, key=lambda own: scenario.signal_ids.index(own.id))
    for signal, controller in enumerate(controllers):
        controller.rows["signal"] = signal
    ids = tuple(name for controller in controllers for name in controller.phase_ids)
    scenario = replace(
        scenario, rings=Rings(ids, joined((own.rows for own in controllers), RING_PHASE))
    )
    cabinets = cabinets_of(scenario, Options())
    timing = joined((cabinet.in_force() for cabinet in cabinets), TIMING)
    return replace(scenario, field_plan=plan_from(cabinets, timing, scenario.horizon_s))


def _turns(
    scenario: Scenario, network: Network, movements: list[Movement], signal_of: dict[str, str]
) -> Turns:
    link_of = {name: link for link, name in enumerate(scenario.links.ids)}
    signals = {name: signal for signal, name in enumerate(scenario.signal_ids)}
    rows = []
    for own in movements:
        links = [*network.crossing[own], own.onward.name]
        onward = links[links.index(network.stop_line[own]) + 1]
        signal = signals.get(signal_of.get(own.junction, ""), NO_SIGNAL)
        rows.append((signal, link_of[network.stop_line[own]], link_of[onward]))
    return Turns(tuple(own.name for own in movements), *np.array(rows, np.int32).T.copy())


def _overloads(scenario: Scenario) -> list[str]:
    """Name the signals where a lane group's busiest hour has more than its green can pass."""
    assert scenario.field_plan
    links, visits, span_s = scenario.links, scenario.visits, scenario.horizon_s - _RUN_OUT_S
    hour = scenario.vehicles.depart_s[visits.vehicle] // 3600
    hourly = np.bincount(
        hour * len(links.ids) + visits.link, minlength=(hour.max() + 1) * len(links.ids)
    )
    demand_vph = hourly.reshape(-1, len(links.ids)).max(axis=0) * 3600 / min(span_s, 3600)
    load = demand_vph / np.maximum(capacities_vph(scenario, scenario.field_plan), 1)
    over: dict[int, list[str]] = {}
    for link in np.flatnonzero((load > 1) & (links.signal != NO_SIGNAL)):
        over.setdefault(links.signal[link], []).append(f"{links.ids[link]} {load[link]:.2f}")
    return [
        f"Demand at signal {scenario.signal_ids[signal]} is above its capacity under the timing in "
        f"force. Volume over capacity: {', '.join(own)}."
        for signal, own in sorted(over.items())
    ]


def _match(scenario: Scenario, volumes: Volumes, counted: Array) -> str:
    """Compare the counts with when the vehicles would make their turns if nothing held them up."""
    visits, turns = scenario.visits, scenario.turns
    at = np.flatnonzero(np.isin(visits.link, turns.link))
    intervals, count = len(volumes.counts), len(turns.ids)
    interval = np.minimum(visits.free_flow_entry_s[at] // volumes.interval_s, intervals - 1)
    cells = interval * (count + 1) + movement_numbers(scenario, turns.link, at)
    modelled = np.bincount(cells, minlength=intervals * (count + 1)).reshape(intervals, -1)[
        :, :count
    ]
    # GEH is meant for hourly flows, so shorter intervals are summed.
    starts = np.arange(0, intervals, max(3600 // volumes.interval_s, 1))
    hours = np.diff(starts, append=intervals)[:, None] * volumes.interval_s / 3600
    ours, theirs = (
        np.add.reduceat(own * counted, starts) / hours for own in (modelled, volumes.counts)
    )
    errors = geh(ours, theirs)[theirs > 0]
    first = scenario.routes.links[scenario.routes.first[scenario.vehicles.route]]
    inside = np.isin(first, turns.onward).mean()
    return (
        f"{np.mean(errors < GOOD_GEH):.1%} of the movements' hourly volumes are matched with a GEH "
        f"below {GOOD_GEH}; the largest is {errors.max(initial=0):.1f}. To balance them, "
        f"{inside:.0%} of the vehicles start between two junctions."
    )
