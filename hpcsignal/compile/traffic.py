"""Lowering a scenario's links and vehicles to the arrays that the loadings read."""

import numpy as np

from hpcsignal.dnl.capacity import factors
from hpcsignal.dnl.incidents import with_incidents
from hpcsignal.dnl.traffic import LINK, MOVER, OUTSIDE, STEP, Network, Traffic
from hpcsignal.model.arrays import Array, offsets, ranges
from hpcsignal.model.scenario import MS, NO_SIGNAL, Scenario


def build_traffic(scenario: Scenario, permissive: bool = True) -> Traffic:
    links = scenario.links
    routes = scenario.routes
    shares = scenario.shares(permissive)
    phase_counts = np.diff(scenario.phases.first)
    caps = [
        np.rint(capacity_vph * factors(share[: phase_counts[signal]], yellow_factor))
        if signal != NO_SIGNAL
        else np.rint([capacity_vph])
        for capacity_vph, share, signal, yellow_factor in zip(
            links.capacity_vph, shares, links.signal, scenario.yellow_factors, strict=True
        )
    ]
    table = np.zeros(len(caps), LINK)
    table["real"] = True
    table["wait_ms"] = MS
    table["signal"] = links.signal
    table["storage_veh"] = links.storage_veh
    # Links with equal capacities share them, which keeps the table in the cache and messages short.
    rows = [row.astype(np.int32).tobytes() for row in caps]
    distinct = list(dict.fromkeys(rows))
    first_caps = dict(zip(distinct, offsets([len(row) // 4 for row in distinct]), strict=False))
    table["first_cap"] = [first_caps[row] for row in rows]

    steps = np.empty(len(routes.links) + len(routes.first) - 1, STEP)
    steps["link"] = np.insert(routes.links, routes.first[1:], OUTSIDE)
    steps["previous"] = np.insert(routes.links, routes.first[:-1], OUTSIDE)
    steps["travel_s"] = np.insert(routes.travel_s, routes.first[1:], 0)
    last_step = routes.first[1:] + np.arange(len(routes.first) - 1)
    steps["links_left"] = np.repeat(last_step, np.diff(routes.first) + 1) - np.arange(len(steps))

    departures = np.empty(len(scenario.vehicles.ids), MOVER)
    departures["number"] = np.arange(len(departures))
    departures["step"] = routes.first[scenario.vehicles.route] + scenario.vehicles.route
    departures["ready_s"] = scenario.vehicles.depart_s
    steps["weight_ms"] = MS
    if scenario.vehicles.weighted:
        steps, departures["step"] = _by_weight(
            steps, departures["step"], scenario.vehicles.weight_ms
        )
    shared_caps = np.frombuffer(b"".join(distinct), np.int32)
    network = Network(*with_incidents(table, shared_caps, scenario.incidents), steps)
    return Traffic(network, departures, int(routes.trip_s.max()))


def _by_weight(steps: Array, first_step: Array, weight_ms: Array) -> tuple[Array, Array]:
    """Copy each route for each weight that drives it. Also return each vehicle's first step."""
    keys, route = np.unique(first_step.astype(np.int64) << 32 | weight_ms, return_inverse=True)
    lengths = steps["links_left"][keys >> 32] + 1
    copied = steps[ranges(keys >> 32, lengths)]
    copied["weight_ms"] = np.repeat(keys & 0xFFFFFFFF, lengths)
    return copied, offsets(lengths)[route]
