"""What the loading kernels work on: the network, the vehicles and the state between two seconds."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from hpcsignal.loading.capacity import VEHICLE, factors
from hpcsignal.model.arrays import Array, offsets, ranges, records
from hpcsignal.model.scenario import MS, NO_SIGNAL, Scenario

OUTSIDE = -1
FOR_EVER_S = 2**31 - 1

# A link that waits for gaps in another's traffic has in `to_oncoming` how many rows on that is.
# The last five serve the search alone. A wait is a delay only if the link is `real`, and each
# second of it beyond `patience_s` has a penalty of `impatience`. A subproblem counts a second of
# waiting for the link as `wait_ms`.
LINK = records(
    "signal",
    "first_cap",
    "storage_veh",
    "to_oncoming",
    "single_file",
    "real",
    "patience_s",
    "impatience",
    "wait_ms",
)
# One move of a route: off link `previous` onto `link`. Routes start and end OUTSIDE. Vehicles
# that differ in weight have routes of their own.
STEP = records("link", "previous", "travel_s", "links_left", "weight_ms")
# A vehicle that is ready at `ready_s` for a step. Ties go to the lower `number`.
MOVER = records("number", "step", "ready_s")
# A move that was made. At `leave_s` the vehicle reaches the link's end.
ENTRY = records("number", "step", "enter_s", "leave_s")


class Network(NamedTuple):
    links: Array
    caps: Array  # by link and light
    steps: Array


class Traffic(NamedTuple):
    network: Network
    departures: Array  # movers, by number, which is also the order of departure
    longest_trip_s: int


class State(NamedTuple):
    """Everything that the future depends on, at the start of a second."""

    second: int
    movers: Array  # those that have departed and not left, by number
    debts: Array

    def same_as(self, other: "State") -> bool:
        return self.movers.tobytes() == other.movers.tobytes() and (
            self.debts.tobytes() == other.debts.tobytes()
        )


def empty_state(network: Network, second: int) -> State:
    return State(second, np.zeros(0, MOVER), np.zeros(len(network.links), np.int32))


def departing(departures: Array, start_s: int, end_s: int) -> Array:
    """Return the vehicles that depart from `start_s` up to `end_s`."""
    # Searching a column of a table with numpy would first copy all of it.
    first, end = (bisect_left(departures["ready_s"], second) for second in (start_s, end_s))
    return departures[first:end]


def route_starts(steps: Array) -> Array:
    """Return for each step the first step of its route."""
    return np.maximum.accumulate(np.where(steps["previous"] == OUTSIDE, np.arange(len(steps)), 0))


def build_traffic(scenario: Scenario, permissive: bool = True) -> Traffic:
    links, routes = scenario.links, scenario.routes
    shares, phase_counts = scenario.shares(permissive), np.diff(scenario.phases.first)
    caps = [
        np.rint(capacity_vph * factors(share[: phase_counts[signal]], yellow_factor))
        if signal != NO_SIGNAL
        else np.rint([capacity_vph])
        for capacity_vph, share, signal, yellow_factor in zip(
            links.capacity_vph, shares, links.signal, scenario.yellow_factors, strict=True
        )
    ]
    table = np.zeros(len(caps), LINK)
    table["real"], table["wait_ms"] = True, MS
    table["signal"], table["storage_veh"] = links.signal, links.storage_veh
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
    departures["ready_s"], steps["weight_ms"] = scenario.vehicles.depart_s, MS
    if scenario.vehicles.weighted:
        steps, departures["step"] = _by_weight(
            steps, departures["step"], scenario.vehicles.weight_ms
        )
    network = Network(table, np.frombuffer(b"".join(distinct), np.int32).copy(), steps)
    return Traffic(network, departures, int(routes.trip_s.max()))


def _by_weight(steps: Array, first_step: Array, weight_ms: Array) -> tuple[Array, Array]:
    """Copy each route for each weight that drives it. Also return each vehicle's first step."""
    keys, route = np.unique(first_step.astype(np.int64) << 32 | weight_ms, return_inverse=True)
    lengths = steps["links_left"][keys >> 32] + 1
    copied = steps[ranges(keys >> 32, lengths)]
    copied["weight_ms"] = np.repeat(keys & 0xFFFFFFFF, lengths)
    return copied, offsets(lengths)[route]


def without_signals(traffic: Traffic) -> Traffic:
    """Return the traffic of the customized loading: signal links keep only their storage.

    Section 6.1 of the paper: constraints (4) to (7) hold, and (3') does not.
    """
    links, caps, steps = traffic.network
    links = links.copy()
    controlled = links["signal"] != NO_SIGNAL
    links["signal"][controlled], links["first_cap"][controlled] = NO_SIGNAL, len(caps)
    unlimited = np.array([2**31 - 1 - VEHICLE], np.int32)
    return traffic._replace(network=Network(links, np.concatenate([caps, unlimited]), steps))
