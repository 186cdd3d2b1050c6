"""The horizon of a scenario that states none."""

from dataclasses import replace

import numpy as np

from hpcsignal.model.arrays import Array, offsets, ranges
from hpcsignal.model.scenario import FULL_CAPACITY, LONGEST_HORIZON_S, NO_SIGNAL, Scenario

_PLAIN_GREEN_S = 20
_ARRIVALS_AT_ONCE = 500_000


def with_ample_horizon(scenario: Scenario) -> Scenario:
    horizon_s = min(_ample_horizon_s(scenario), LONGEST_HORIZON_S)
    return replace(scenario, horizon_s=horizon_s, horizon_stated=False)


def _ample_horizon_s(scenario: Scenario) -> int:
    """Estimate, generously, when the last vehicle has left.

    Each link serves its vehicles at the rate of a plain cycle with equal greens. The time that
    the slowest link needs beyond its last arrival is doubled, to allow for spillback, and each
    signal on the longest route adds a cycle of maximum greens.
    """
    links = scenario.links
    phases = scenario.phases
    green_s = np.clip(_PLAIN_GREEN_S, phases.min_green_s, phases.max_green_s)
    clearance_s = phases.yellow_s + phases.all_red_s
    changes = phases.changes
    np.maximum.at(clearance_s, changes["phase"], changes["yellow_s"] + changes["all_red_s"])
    share = scenario.shares(permissive=False)
    rate = links.capacity_vph / 3600
    longest_red_s = np.zeros(len(rate), np.int64)
    for link in np.flatnonzero(links.signal != NO_SIGNAL):
        cycle = slice(*phases.first[links.signal[link] :][:2])
        usable_s = np.maximum(green_s[cycle] - scenario.startup_lost_s, 1)
        rate[link] *= share[link, : len(usable_s)] @ usable_s / (green_s + clearance_s)[cycle].sum()
        longest_red_s[link] = (np.minimum(phases.max_green_s, 120) + clearance_s)[cycle].sum()

    backlog_s = _longest_backlog_s(scenario, rate)
    trip_s = scenario.routes.trip_s + scenario.routes.total(longest_red_s)
    vehicles = scenario.vehicles
    last_s = int((vehicles.depart_s + trip_s[vehicles.route]).max() + 2 * backlog_s) + 60
    # An incident can set all later traffic back by as long as its lost capacity takes to make up.
    for _, from_s, to_s, per_mille in np.sort(scenario.incidents, order="from_s").tolist():
        if from_s < last_s:
            length_s = to_s - from_s
            if per_mille:
                length_s = min(length_s, (last_s - from_s) * FULL_CAPACITY // per_mille)
            last_s += length_s * (FULL_CAPACITY - per_mille) // FULL_CAPACITY
    return last_s


def _longest_backlog_s(scenario: Scenario, rate: Array) -> float:
    """Return the longest that any link needs beyond its last arrival, at some rates."""
    routes = scenario.routes
    vehicles = scenario.vehicles
    counts = scenario.link_counts()
    by_route = np.argsort(vehicles.route, kind="stable")
    drivers = scenario.route_counts()
    route = np.repeat(np.arange(len(drivers)), np.diff(routes.first))
    after_s = routes.reached_s
    first_driver = offsets(drivers)
    batch = offsets(counts)[routes.links] // _ARRIVALS_AT_ONCE
    backlog_s = 0.0
    for number in np.unique(batch):
        places = np.flatnonzero(batch == number)
        repeats = drivers[route[places]]
        depart_s = vehicles.depart_s[by_route[ranges(first_driver[route[places]], repeats)]]
        keys = (routes.links[places].astype(np.int64) << 40) + after_s[places]
        arrivals = np.sort(np.repeat(keys, repeats) + depart_s)
        used = arrivals >> 40
        arrival_s = arrivals & (2**40 - 1)
        last = np.cumsum(np.bincount(used))[used] - 1
        served_s = arrival_s + (last + 1 - np.arange(len(used))) / rate[used]
        backlog_s = (served_s - arrival_s[last]).max(initial=backlog_s)
    return backlog_s
