"""One signal's queues over a stretch of time, and what a second of waiting in them costs.

Each queue's vehicles are served in order, so its backlog says which of them wait: the last ones.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.dnl.capacity import VEHICLE
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, offsets, records

# By the end of a second, a queue's vehicles up to number `arrived` have come. The last `young` of
# them have not reached the last band. What any number of those cost is listed from `first` on.
CELL = records("arrived", "young", "first")
# Leaving vehicles out keeps a bound valid, and this keeps a backlog within 32 bits.
_MOST_VEHICLES = 2**31 // VEHICLE - 1


class QueueCosts(NamedTuple):
    """What a second costs in each queue, for any backlog."""

    caps: Array  # by queue and light
    cells: Array  # by queue, and 1 + second
    young_costs: Array
    old_costs: Array  # the sum of the last band's multipliers, before each vehicle


def new_queues(
    caps: Array, counts: Array, ready_s: Array, multipliers: Array, bands_s: Array, seconds: int
) -> QueueCosts:
    """The vehicles are sorted by queue and arrival, and each queue has its count of them."""
    queues = QueueCosts(
        caps=np.ascontiguousarray(caps, np.int32),
        cells=np.empty((len(counts), seconds + 1), CELL),
        young_costs=np.empty(2 * len(ready_s) * int(bands_s[-1]) + 1, np.int64),
        old_costs=offsets(multipliers[:, -1]),
    )
    band_at = np.repeat(np.arange(len(bands_s) - 1), np.diff(bands_s))
    _fill(queues, offsets(counts), ready_s, multipliers, band_at)
    return queues


@kernel
def _fill(
    queues: QueueCosts, first: Array, ready_s: Array, multipliers: Array, band_at: Array
) -> None:
    queues.young_costs[0] = 0
    used = 1
    for queue, cells in enumerate(queues.cells):
        oldest = arrived = first[queue]
        end = min(first[queue + 1], arrived + _MOST_VEHICLES)
        for second in range(-1, len(cells) - 1):
            while arrived < end and ready_s[arrived] <= second:
                arrived += 1
            while oldest < arrived and second - ready_s[oldest] >= len(band_at):
                oldest += 1
            cell = cells[second + 1]
            cell["arrived"] = arrived
            cell["young"] = arrived - oldest
            cell["first"] = 0
            if oldest < arrived:
                cell["first"] = used
                queues.young_costs[used] = 0
                cost = 0
                for vehicle in range(arrived - 1, oldest - 1, -1):
                    band = band_at[np.uintp(second - ready_s[np.uintp(vehicle)])]
                    cost += multipliers[np.uintp(vehicle), np.uintp(band)]
                    used += 1
                    queues.young_costs[np.uintp(used)] = cost
                used += 1


@helper
def waiting_cost(queues: QueueCosts, cell: Any, backlog: int) -> int:
    """Return what a second costs that ends with some backlog."""
    if backlog < VEHICLE:
        return 0
    # Unsigned division is quicker, and a backlog is never negative.
    waiting = np.int64(np.uint32(backlog) // np.uint32(VEHICLE))
    young = cell["young"]
    cost = queues.young_costs[np.uintp(cell["first"] + min(waiting, young))]
    if waiting > young:
        cost += queues.old_costs[np.uintp(cell["arrived"] - young)]
        cost -= queues.old_costs[np.uintp(cell["arrived"] - waiting)]
    return cost


def lateness_s(caps: Array, counts: Array, ready_s: Array, lights: Array, ranks: Array) -> Array:
    """Serve queues under some lights, the highest rank first. Return how late each vehicle is."""
    late_s = np.full(len(ready_s), -1, np.int32)
    _serve(np.ascontiguousarray(caps, np.int32), offsets(counts), ready_s, lights, ranks, late_s)
    return late_s


@kernel
def _serve(
    caps: Array, first: Array, ready_s: Array, lights: Array, ranks: Array, late_s: Array
) -> None:
    for queue in range(len(caps)):
        head = first[queue]
        end = first[queue + 1]
        debt = 0
        for second, light in enumerate(lights):
            cap = caps[queue, light]
            while head < end and ready_s[head] <= second and debt < cap:
                chosen = head
                for other in range(head + 1, end if len(ranks) else 0):
                    if ready_s[other] > second:
                        break
                    if late_s[other] < 0 and ranks[other] > ranks[chosen]:
                        chosen = other
                late_s[chosen] = second - ready_s[chosen]
                debt = debt + VEHICLE
                while head < end and late_s[head] >= 0:
                    head += 1
            debt = max(debt - cap, 0)
        for vehicle in range(head, end):
            if late_s[vehicle] < 0:
                late_s[vehicle] = len(lights) - ready_s[vehicle]
