"""Which of a controller's phases serve a lane group."""

from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.report.sides import Side
from hpcsignal.signals.timing import Cabinet


class Service(NamedTuple):
    """Both are by ring phase."""

    goes: Array
    gives_way: Array


def service(side: Side, cabinet: Cabinet, link: int) -> Service:
    """A turn on red goes under every phase, and is not counted as served by them."""
    phases, shares = side.scenario.phases, side.shares[link]
    protecting = phases.protected[phases.protected[:, 1] == link, 0] - phases.first[cabinet.signal]
    protected = np.zeros(len(shares), bool)
    protected[protecting] = True
    on_red = cabinet.has_rings and shares[cabinet.sets.index(())] > 0
    goes = cabinet.alone(protected if on_red and protected.any() else shares > 0)
    return Service(goes, goes & ~cabinet.alone(protected))
