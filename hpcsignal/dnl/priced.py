"""Equation (13), solved exactly: each vehicle alone trades waiting against the links' prices.

The paper's customized DNL moves vehicles without looking at the prices, so it does not minimise
(13). Here each vehicle does, and (4) to (6) are dropped, which can only lower the minimum.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from hpcsignal.dnl.traffic import Network
from hpcsignal.jit import kernel, routine, side_by_side, threaded_kernel
from hpcsignal.model.arrays import Array, offsets

# A vehicle that has waited this long in all passes for free, so the result stays a lower bound.
LONGEST_WAIT_S = 240
UNPRICED = -1


class PriceWindow(NamedTuple):
    """The prices of some seconds."""

    ms: Array  # by signal link, and second from `start_s`; zero after the last column
    start_s: int


def price_rows(network: Network) -> Array:
    """Return each link's row of the prices."""
    controlled = network.links["signal"] >= 0
    return np.where(controlled, np.cumsum(controlled) - 1, UNPRICED)


def best_responses(
    network: Network, departures: Array, prices: PriceWindow, threads: int, pooled: bool = False
) -> tuple[int, Array]:
    """Return the vehicles' least total cost in ms, and the row and second of each priced entry."""
    first = offsets(network.steps["links_left"][departures["step"]])
    entries = np.full((first[-1], 2), UNPRICED, np.int32)
    costs_ms = np.zeros(threads, np.int64)
    longest = network.steps["links_left"].max()
    tables = np.empty((threads, longest + 1, LONGEST_WAIT_S + 1), np.int64)
    tasks = (network.steps, price_rows(network), departures, *prices, first, tables, entries)
    if pooled:
        _respond_all(*tasks, costs_ms)
    else:
        costs_ms[:] = side_by_side(partial(_respond_share, *tasks), range(threads), threads)
    return int(costs_ms.sum()), entries[entries[:, 0] != UNPRICED]


@threaded_kernel
def _respond_all(
    steps: Array,
    rows: Array,
    departures: Array,
    prices_ms: Array,
    start_s: int,
    first: Array,
    tables: Array,
    entries: Array,
    costs_ms: Array,
) -> None:
    for thread in prange(len(costs_ms)):
        costs_ms[thread] = _respond_share(
            steps, rows, departures, prices_ms, start_s, first, tables, entries, np.int64(thread)
        )


@kernel
def _respond_share(
    steps: Array,
    rows: Array,
    departures: Array,
    prices_ms: Array,
    start_s: int,
    first: Array,
    tables: Array,
    entries: Array,
    thread: Any,
) -> int:
    total_ms = 0
    count = len(departures)
    prices = PriceWindow(prices_ms, start_s)
    for index in range(count * thread // len(tables), count * (thread + 1) // len(tables)):
        route = steps[departures[index]["step"] :]
        its_entries = entries[first[index] : first[index + 1]]
        total_ms += _respond(
            route, rows, departures[index]["ready_s"], prices, tables[thread], its_entries
        )
    return total_ms


@routine
def _respond(
    route: Array, rows: Array, depart_s: int, prices: PriceWindow, table: Array, entries: Array
) -> int:
    """`table[k, d]` is the least cost from the k-th priced link on, entering it d seconds late."""
    count = 0
    second = depart_s
    direct_ms = 0
    weight_ms = route[0]["weight_ms"]
    for step in route[: len(entries)]:
        if rows[step["link"]] != UNPRICED:
            entries[count, 0] = rows[step["link"]]
            entries[count, 1] = second
            direct_ms += _price(prices, rows[step["link"]], second)
            count += 1
        second += step["travel_s"]
    # Waiting longer than the price of not waiting never pays.
    most_s = min(direct_ms // weight_ms, LONGEST_WAIT_S)
    for late_s in range(most_s + 1):
        table[count, late_s] = late_s * weight_ms
    for link in range(count - 1, -1, -1):
        onward_ms = table[link + 1, most_s]
        for late_s in range(most_s, -1, -1):
            onward_ms = min(onward_ms, table[link + 1, late_s])
            table[link, late_s] = onward_ms
            if late_s < LONGEST_WAIT_S:
                table[link, late_s] += _price(prices, entries[link, 0], entries[link, 1] + late_s)
    late_s = 0
    cost_ms = 0
    for link in range(count):
        for later_s in range(late_s + 1, most_s + 1):
            if table[link, later_s] < table[link, late_s]:
                late_s = later_s
        entries[link, 1] += late_s
        if link == 0:
            cost_ms = table[0, late_s]
    return cost_ms


@routine
def _price(prices: PriceWindow, row: int, second: int) -> int:
    offset = second - prices.start_s
    return prices.ms[row, offset] if offset < prices.ms.shape[1] else 0
