"""What is allowed in a scenario, but is more often a mistake than meant."""

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import EPOCH_S, Scenario

_LATE_START_S = 3600
# A burst of vehicles is no overload, so demand is spread over at least this long.
_SHORTEST_DEMAND_S = 600
_MOST_NAMED = 5


def implausibilities(scenario: Scenario) -> list[str]:
    return _of_departures(scenario) + _of_demand(scenario)


def _of_departures(scenario: Scenario) -> list[str]:
    depart_s = scenario.vehicles.depart_s
    horizon_s = scenario.horizon_s
    notes = []
    remedy = "Count from the first departure, and put its time in start_time_s."
    if epochs := np.count_nonzero(depart_s >= EPOCH_S):
        notes.append(f"{epochs:,} departures look like epoch times. {remedy}")
    elif depart_s[0] >= _LATE_START_S:
        notes.append(f"Nobody departs before second {depart_s[0]:,}, as with clock times. {remedy}")
    if late := np.count_nonzero(depart_s >= horizon_s):
        notes.append(
            f"{late:,} vehicles depart at or after the horizon of {horizon_s:,} s, and will count "
            "as unfinished. Raise horizon_s, or leave it out."
        )
    return notes


def _of_demand(scenario: Scenario) -> list[str]:
    links = scenario.links
    depart_s = scenario.vehicles.depart_s
    span_s = min(max(int(depart_s[-1] - depart_s[0]), _SHORTEST_DEMAND_S), scenario.horizon_s)
    vehicles = scenario.link_counts()
    # The first vehicle passes at once.
    load = np.maximum(vehicles - 1, 0) * 3600 / span_s / links.capacity_vph
    notes = [
        f"{vehicles[link]:,.0f} vehicles need link {links.ids[link]!r} within {span_s:,} s, which "
        f"is above its capacity of {links.capacity_vph[link]:g} an hour."
        for link in np.flatnonzero(load > 1)[:_MOST_NAMED]
    ]
    needed = _green_needed(scenario, load)
    return notes + [
        f"Demand at signal {scenario.signal_ids[signal]!r} is above its capacity: its phases "
        f"together need green for {needed[signal]:.0%} of the time."
        for signal in np.flatnonzero(needed > 1)[:_MOST_NAMED]
    ]


def _green_needed(scenario: Scenario, load: Array) -> Array:
    """Add up each signal's critical loads, counting only the links that one phase alone serves."""
    share = scenario.shares()
    alone = np.flatnonzero(np.count_nonzero(share, axis=1) == 1)
    critical = np.zeros((len(scenario.signal_ids), share.shape[1]))
    place = scenario.links.signal[alone], share[alone].argmax(axis=1)
    np.maximum.at(critical, place, load[alone] / share[alone].max(axis=1))
    return critical.sum(axis=1)
