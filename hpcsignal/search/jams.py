"""What a wait is worth in a city whose bottlenecks keep their queues for long.

A vehicle that will join such a queue further on gains nothing by passing here sooner. So its wait
here weighs little, and the green goes to those who have a clear road. And at a bottleneck, a
vehicle that a step leaves unserved lengthens the queue for as long as that stands.
"""

from typing import NamedTuple

import numpy as np

from hpcsignal.dnl.traffic import OUTSIDE, State
from hpcsignal.jit import kernel
from hpcsignal.model.arrays import Array, copied
from hpcsignal.search.subproblem import Subproblem


class Jams(NamedTuple):
    """The tuning of those two prices."""

    soon_s: int = 20  # a link's weight is that of the vehicles that reach it within this time
    # A queue further on counts in full from so many vehicles, plus this share of the link's own.
    long_queue: int = 20
    own_share: float = 0.5
    relief: float = 0.9  # the share of a wait's weight that it then takes away
    # An unserved vehicle costs a second for each one that waits at its signal, beyond so many.
    usual_queue: int = 10
    most_left_s: int = 300


def with_jams(subproblem: Subproblem, routes: Array, state: State, jams: Jams) -> Subproblem:
    """Price a whole network's subproblem. `state` is its start, in the steps of whole `routes`."""
    links = copied(subproblem.network.links)
    waiting = routes["link"][state.movers["step"][state.movers["ready_s"] < state.second]]
    queues = np.bincount(waiting + 1, minlength=len(links) + 1)[1:] * links["real"]
    coming, jammed = np.zeros((2, len(links)))
    _look_on(routes, state, queues, jams, coming, jammed)
    weights = 1 - jams.relief * jammed / np.maximum(coming, 1)
    at_signal = np.bincount(links["signal"] + 1, queues)
    left_s = np.clip(at_signal - jams.usual_queue, 0, jams.most_left_s)[links["signal"] + 1]
    left_ms = 1000 * weights * left_s * (links["signal"] >= 0) * links["real"]
    links["wait_ms"] = links["wait_ms"] * weights
    network = subproblem.network._replace(links=links)
    return subproblem._replace(network=network, left_ms=left_ms.astype(np.int64))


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
