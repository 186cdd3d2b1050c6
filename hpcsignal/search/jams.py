"""What a wait is worth in a city whose bottlenecks keep their queues for long.

A vehicle that will join such a queue further on gains nothing by passing here sooner. So its wait
here weighs little, and the green goes to those who have a clear road. And at a bottleneck, a
critical vehicle that a step leaves unserved lengthens the busy period, for all who come in it.
"""

from typing import NamedTuple

import numpy as np

from hpcsignal.dnl.traffic import OUTSIDE, State
from hpcsignal.jit import kernel
from hpcsignal.model.arrays import Array, copied
from hpcsignal.model.scenario import MS
from hpcsignal.search.busy_periods import Arrivals, busy_periods_s
from hpcsignal.search.subproblem import Subproblem


class Jams(NamedTuple):
    """The tuning of those two prices."""

    soon_s: int = 20  # a link's weight is that of the vehicles that reach it within this time
    # A queue further on counts in full from so many vehicles, plus this share of the link's own.
    long_queue: int = 20
    own_share: float = 0.5
    relief: float = 0.9  # the share of a wait's weight that it then takes away
    # A signal is busy while its critical links need more than this share of the time.
    green_share: float = 0.85
    # Each second of green that an unserved vehicle needs costs a share of the busy period, beyond
    # a usual cycle. That is weighed by this power of its link's criticality.
    busy_share: float = 0.12
    usual_busy_s: int = 50
    power: int = 4


def with_jams(
    subproblem: Subproblem, routes: Array, state: State, jams: Jams, arrivals: Arrivals
) -> Subproblem:
    """Price a whole network's subproblem. `state` is its start, in the steps of whole `routes`."""
    links = copied(subproblem.network.links)
    waiting = routes["link"][state.movers["step"][state.movers["ready_s"] < state.second]]
    queues = np.bincount(waiting + 1, minlength=len(links) + 1)[1:] * links["real"]
    coming, jammed = np.zeros((2, len(links)))
    _look_on(routes, state, queues, jams, coming, jammed)
    weights = 1 - jams.relief * jammed / np.maximum(coming, 1)
    busy_s, critical = busy_periods_s(arrivals, queues, state.second, jams.green_share)
    left_s = jams.busy_share * np.maximum(busy_s - jams.usual_busy_s, 0) * arrivals.headway_s
    left_ms = np.zeros(len(links), np.int64)
    left_ms[arrivals.links] = MS * weights[arrivals.links] * left_s * critical**jams.power
    links["wait_ms"] = links["wait_ms"] * weights
    network = subproblem.network._replace(links=links)
    return subproblem._replace(network=network, left_ms=left_ms)


@kernel
def _look_on(
    routes: Array, state: State, queues: Array, jams: Jams, coming: Array, jammed: Array
) -> None:
    """Count by link who is there or soon will be, and how many of them have a jam ahead."""
    for mover in state.movers:
        first = mover["step"]
        if routes[first]["link"] == OUTSIDE:
            continue
        end = first + routes[first]["links_left"]
        near = first
        away_s = max(mover["ready_s"] - state.second, 0)
        while near < end and away_s < jams.soon_s:
            away_s += routes[near]["travel_s"]
            near += 1
        longest = 0
        for step in range(end - 1, first - 1 if near > first else end, -1):
            link = routes[step]["link"]
            if step < near:
                coming[link] += 1
                jammed[link] += min(longest / (jams.long_queue + jams.own_share * queues[link]), 1)
            longest = max(longest, queues[link])
