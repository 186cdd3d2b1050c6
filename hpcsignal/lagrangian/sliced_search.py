"""The phase-time search, shared out by slices of time. The path is exactly that of one search.

Each thread of each rank searches one slice from a guess. Rank 0 checks that each guess is the
window with which the slice before ended, has the wrong ones searched again, and traces the path.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.compile.stages import SWITCH
from hpcsignal.model.arrays import Array, joined
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.ranks import IDLE
from hpcsignal.parallel.worker import Worker
from hpcsignal.phasetime.gains import Pricing
from hpcsignal.phasetime.search import Path
from hpcsignal.phasetime.windows import Node, TimeSlice, Traced, Window, reach_s, window_s

_PRICING = "pricing"
_SLICES = "time slices"
# A slice starts this many windows early, and is no shorter than that.
_EARLY_WINDOWS = 6
_HOPEFUL_ROUNDS = 3


class SomePrices(NamedTuple):
    """The prices that may be above zero, sorted by second."""

    rows: Array
    seconds: Array
    ms: Array


class _Begin(NamedTuple):
    """The order to search one slice, starting from blank labels at `origin_s`."""

    prices: SomePrices
    ages: bool
    origin_s: int
    start_s: int
    end_s: int


class _Digests(NamedTuple):
    """Those of the windows with which a slice begins and ends."""

    first: bytes
    last: bytes


def slice_count(pool: RankPool, pricing: Pricing) -> int:
    """Only the one network of generalized timing is worth cutting up, if its greens have an end."""
    control = pricing.control
    if len(control.cohorts) != 1:
        return 1
    most = control.horizon_s // (_EARLY_WINDOWS * window_s(control))
    return max(min(pool.size * pool.threads, most), 1)


class SlicedSearch:
    """Rank 0's handle on the slices."""

    def __init__(self, pool: RankPool, pricing: Pricing) -> None:
        self._pool = pool
        self._pricing = pricing
        self._control = pricing.control
        self._early_s = _EARLY_WINDOWS * window_s(self._control)
        count = slice_count(pool, pricing)
        edges_s = np.linspace(0, self._control.horizon_s, count + 1).astype(int).tolist()
        self._slices_s = [*pairwise(edges_s)]
        pool.hold(_PRICING, pricing)

    def shortest_path(self, prices: SomePrices, ages: bool) -> Path | None:
        orders = {}
        period_s = 1 if prices.ms.any() else self._period_s(ages)
        for number, (start_s, end_s) in enumerate(self._slices_s):
            origin_s = max(start_s - self._early_s, 0) // period_s * period_s
            span_s = np.array([origin_s, end_s + reach_s(self._control)], prices.seconds.dtype)
            some = slice(*np.searchsorted(prices.seconds, span_s))
            its_prices = SomePrices(*(column[some] for column in prices))
            orders[number] = _Begin(its_prices, ages, origin_s, start_s, end_s)
        self._join(self._ask(_begin, orders))
        return self._trace()

    def _period_s(self, ages: bool) -> int:
        """With no prices a path forgets nothing, but the labels repeat. A guess must be in step."""
        seconds = 2 * self._early_s + reach_s(self._control)
        gains = self._pricing.gains(0, np.zeros((len(self._pricing.links), seconds), np.int32))
        return TimeSlice(self._control, gains, ages, 0, 0, 2 * self._early_s).period_s() or 1

    def _join(self, digests: dict[int, _Digests]) -> None:
        rounds = 0
        while wrong := [
            n for n in range(1, len(digests)) if digests[n].first != digests[n - 1].last
        ]:
            rounds += 1
            if rounds > _HOPEFUL_ROUNDS:
                # Here the path forgets nothing, so a slice waits until the one before it is right.
                wrong = sorted({*wrong} - {number + 1 for number in wrong})
            windows = self._ask(_last_window, {number - 1: None for number in wrong})
            digests |= self._ask(_start_again, {number: windows[number - 1] for number in wrong})

    def _trace(self) -> Path | None:
        """Each slice guesses where the path leaves it, until that is where it enters the next."""
        left: dict[int, Node | None] = dict.fromkeys(range(len(self._slices_s)))
        parts: dict[int, Traced] = {}
        pending = dict(left)
        rounds = 0
        while pending:
            parts |= self._ask(_traced, pending)
            if None in parts.values():
                return None
            left |= pending
            entered = {n - 1: parts[n].entered for n in range(1, len(parts))}
            pending = {number: node for number, node in entered.items() if node != left[number]}
            rounds += 1
            if rounds > _HOPEFUL_ROUNDS:
                pending = {n: node for n, node in pending.items() if n + 1 not in pending}
        in_turn = [parts[number] for number in range(len(parts))]
        switches = joined((part.switches for part in in_turn), SWITCH)
        return Path(sum(part.cost_ms for part in in_turn), switches)

    def _ask(self, task: Any, orders: dict[int, Any]) -> dict[int, Any]:
        """Give some slices an order each, on the ranks that own them."""
        pool = self._pool
        by_rank: list[dict[int, Any]] = [{} for _ in range(max(orders) // pool.threads + 1)]
        for number, order in orders.items():
            by_rank[number // pool.threads][number] = order
        sent = [(task, some) if some or not rank else IDLE for rank, some in enumerate(by_rank)]
        replies = pool.run("phase_time_search", _on_threads, sent)
        return {number: reply for some in replies for number, reply in some.items()}


def _on_threads(worker: Worker, order: tuple[Any, dict[int, Any]]) -> dict[int, Any]:
    task, orders = order
    worker.held.setdefault(_SLICES, {})
    replies = worker.on_threads(lambda number: task(worker, number, orders[number]), [*orders])
    return dict(zip(orders, replies, strict=True))


def _begin(worker: Worker, number: int, order: _Begin) -> _Digests:
    pricing = worker.held[_PRICING]
    rows, seconds, ms = order.prices
    control = pricing.control
    origin_s = order.origin_s
    until_s = min(order.end_s + reach_s(control), control.horizon_s)
    prices_ms = np.zeros((len(pricing.links), until_s - origin_s), np.int32)
    prices_ms[rows, seconds - origin_s] = ms
    worker.held[_SLICES].pop(number, None)  # the labels of the search before take much room
    worker.held[_SLICES][number] = TimeSlice(control, pricing.gains(0, prices_ms), *order[1:])
    return _digests(worker.held[_SLICES][number], number)


def _last_window(worker: Worker, number: int, _: None) -> Window:
    return worker.held[_SLICES][number].last_window()


def _start_again(worker: Worker, number: int, window: Window) -> _Digests:
    worker.held[_SLICES][number].start_again(window)
    return _digests(worker.held[_SLICES][number], number)


def _traced(worker: Worker, number: int, left: Node | None) -> Traced | None:
    return worker.held[_SLICES][number].traced(left)


def _digests(part: TimeSlice, number: int) -> _Digests:
    return _Digests(part.first_window().digest() if number else b"", part.last_window().digest())
