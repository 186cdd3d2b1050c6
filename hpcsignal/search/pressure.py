"""Pricing the state at a subproblem's end, so that a jam does not turn into gridlock.

Two minutes ahead, filling the next link looks free, although it may lock a ring of full links for
good. So where queues stand, a second of waiting is weighed as max-pressure weighs it: more for a
long queue, and less for one that feeds a long queue. Traffic is then held where there is room.
"""

from typing import NamedTuple

import numpy as np

from hpcsignal.dnl.traffic import OUTSIDE
from hpcsignal.model.arrays import copied
from hpcsignal.model.scenario import MS
from hpcsignal.search.subproblem import Subproblem


class Pressure(NamedTuple):
    """How much more a second of waiting weighs in a standing queue."""

    standing_s: int = 30  # a queue stands once its first vehicle has waited this long
    soon_s: int = 30  # and those who join it within this time count too
    vehicle_ms: int = 200  # what each of them adds to the weight of a second
    least_ms: int = 100


def weighed(subproblem: Subproblem, pressure: Pressure) -> Subproblem:
    """Return the subproblem with its waits weighed by pressure."""
    links, _, steps = subproblem.network
    start = subproblem.start
    current = steps.take(start.movers["step"])
    wait_s = start.second - start.movers["ready_s"]
    standing = np.zeros(len(links) + 1, bool)  # the last entry stands for OUTSIDE
    standing[current["link"][wait_s >= pressure.standing_s]] = True
    if not standing.any():
        return subproblem
    near = (wait_s >= -pressure.soon_s) & (current["previous"] != OUTSIDE)
    queue = np.roll(np.bincount(current["link"][near] + 1, minlength=len(standing)), -1) * standing

    signalled = np.append(links["signal"] >= 0, False)
    stops = steps["link"][signalled[steps["link"]] | (steps["link"] == OUTSIDE)]
    here, onward = (some[stops[:-1] != OUTSIDE] for some in (stops[:-1], stops[1:]))
    visits = np.bincount(here, minlength=len(standing))
    fed = np.bincount(here, queue[onward], len(standing)) / np.maximum(visits, 1)

    weights_ms = np.maximum(MS + pressure.vehicle_ms * (queue - fed), pressure.least_ms)
    weights_ms = np.where(signalled, weights_ms, MS)
    links = copied(links)
    links["wait_ms"] = weights_ms[:-1] * links["real"]
    return subproblem._replace(network=subproblem.network._replace(links=links))
