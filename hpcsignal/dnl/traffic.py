"""What the loading kernels work on: the network, the vehicles and the state between two seconds."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, records

OUTSIDE = -1
FOR_EVER_S = 2**31 - 1

# A link that waits for gaps in another's traffic has in `to_oncoming` how many rows on that is.
# One that has incidents has in `incidents` where `caps` lists them, and any other has 0.
# The last five serve the search alone. A wait is a delay only if the link is `real`, and each
# second of it beyond `patience_s` has a penalty of `impatience`. A subproblem counts a second of
# waiting for the link as `wait_ms`.
LINK = records(
    "signal",
    "first_cap",
    "storage_veh",
    "to_oncoming",
    "incidents",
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
    """The links, their capacities, and the routes over them."""

    links: Array
    caps: Array  # by link and light, and after those the lists of incidents
    steps: Array


class Traffic(NamedTuple):
    """A network, and the vehicles that drive it."""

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
