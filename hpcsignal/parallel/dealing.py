"""Dealing units of work to ranks, so that all end at about the same time."""

import heapq
from collections.abc import Sequence


def dealt(costs: Sequence[float], loads: Sequence[float], threads: int) -> list[list[int]]:
    """Give each unit, the costliest first, to the thread that has the least so far.

    `loads` says by rank what each of its threads starts with. Return each rank's units.
    """
    shares: list[list[int]] = [[] for _ in loads]
    heap = sorted(
        (load, thread, rank) for thread in range(threads) for rank, load in enumerate(loads)
    )
    for unit in sorted(range(len(costs)), key=lambda unit: -costs[unit]):
        load, thread, rank = heap[0]
        heapq.heapreplace(heap, (load + costs[unit], thread, rank))
        shares[rank].append(unit)
    return shares
