"""Handing units of work to ranks or to teams, in batches and up to a deadline."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.parallel.dealing import dealt
from hpcsignal.parallel.ranks import IDLE, Ranks
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.parallel.team import Team, TeamOrder, in_team
from hpcsignal.parallel.worker import Shared, Worker, do_units, read_clock, reset_clock

# Units of work go out in batches of about this many seconds a thread; a signal that reaches
# only some ranks waits for one batch.
_BATCH_S = 4.0
_SHORTEST_BATCH_S = 0.25
# What an order and its reply cost rank 0.
_SECONDS_A_WORKER = 2e-4


class RankPool(Ranks):
    """Every rank of `comm` makes one. Each then calls `led_by`."""

    def __init__(self, comm: Any = None, heeds_signals: bool = True) -> None:
        super().__init__(comm, heeds_signals)
        self._short_since = -math.inf
        self._deals = 0

    def set_deadline(self, seconds: float | None) -> None:
        """Have `check` interrupt the work after so many seconds from now, or never."""
        self.worker.deadline = math.inf if seconds is None else time.perf_counter() + seconds

    def seconds_left(self) -> float:
        return self.worker.deadline - time.perf_counter()

    def check(self) -> None:
        if self.signalled or (self._lent and self._teams_are_done()):
            raise Interrupted
        self.worker.check()

    def batch_s(self) -> float:
        """Say how much work, in seconds of one core, to do between two chances of a checkpoint."""
        since_s = time.perf_counter() - self._short_since
        return min(max(since_s / 2, _SHORTEST_BATCH_S), _BATCH_S) * self.size * self.threads

    def begin_with_short_batches(self) -> None:
        """A job that resumes another may be stopped as soon, and should have kept some work."""
        self._short_since = time.perf_counter()

    def batch_size(self, costs_s: Sequence[float], parts: int = 1) -> int:
        """Say how many of some jobs, each of so many units, to do next."""
        cores = math.ceil(self.size * self.threads / parts)
        total_s = np.cumsum(costs_s)
        batches = min(round(total_s[-1] / self.batch_s()), len(costs_s) // cores)
        if batches <= 1:
            return len(costs_s)
        size = int(np.searchsorted(total_s, total_s[-1] / batches)) + 1
        return min(max(1, round(size / cores)) * cores, len(costs_s))

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Bring the deadline forward for a while."""
        before = self.worker.deadline
        self.worker.deadline = min(before, time.perf_counter() + seconds)
        try:
            yield
        finally:
            self.worker.deadline = before

    def map(
        self,
        activity: str,
        function: Callable[[Worker, Any], Any],
        units: Sequence[Any],
        costs_s: Sequence[float] | None = None,
    ) -> list[Any]:
        """Spread independent units over ranks and threads, the costliest first."""
        self.check()
        done = self.attempt(activity, function, units, costs_s)
        if len(done) < len(units):
            raise Interrupted
        return list(done.values())

    def map_in_teams(
        self,
        activity: str,
        function: Callable[[Team, Any], Any],
        units: Sequence[Any],
        team_size: int,
        meanwhile: Callable[[], None] | None = None,
    ) -> list[Any]:
        """Give each unit a team of neighbouring ranks, all of which call `function`.

        The teams have the last ranks. If any are left, rank 0 calls `meanwhile` with the pool cut
        down to those. `check` interrupts that once the teams are done.
        """
        self.check()
        first = self.size - len(units) * team_size
        assert first >= 0
        orders: dict[int, TeamOrder] = {}
        for unit, start in zip(units, range(first, self.size, team_size), strict=True):
            ranks = range(start, start + team_size)
            order = TeamOrder(ranks, function, Shared(unit), self.seconds_left())
            orders |= dict.fromkeys(ranks, order)
        if first:
            self._lend(activity, orders)
            self._lent = range(first, self.size)
            self.size = first
            try:
                with suppress(Interrupted):
                    if meanwhile:
                        meanwhile()
            finally:
                self.size = self._lent.stop
                self._lent = range(0)
                replies = self._take_back(range(first, self.size))
        else:
            replies = self.run(activity, in_team, [*orders.values()])
        done = [result for some in replies for result in some]
        if len(done) < len(units):
            raise Interrupted
        return done

    def attempt(
        self,
        activity: str,
        function: Callable[[Worker, Any], Any],
        units: Sequence[Any],
        costs_s: Sequence[float] | None = None,
        measured: bool = False,
    ) -> dict[int, Any]:
        """Like `map`, but return by number whatever is done before the deadline or a signal.

        If the costs are `measured` seconds, rank 0 gets less for the messages that it handles.
        """
        lead_s = _SECONDS_A_WORKER * (self.size - 1) if measured else 0
        shares = self._dealt([1.0] * len(units) if costs_s is None else costs_s, lead_s)
        left_s = self.seconds_left()
        orders: list[Any] = [IDLE] * (max(shares) + 1)
        for rank, share in shares.items():
            orders[rank] = (function, [(unit, units[unit]) for unit in share], left_s)
        done = {
            unit: result for some in self.run(activity, do_units, orders) for unit, result in some
        }
        return dict(sorted(done.items()))

    def _dealt(self, costs_s: Sequence[float], lead_s: float) -> dict[int, list[int]]:
        """Return the units by rank. Rank 0, the busiest, comes last."""
        workers = self.size - 1
        *shares, own = dealt(costs_s, [*[0.0] * min(workers, len(costs_s)), lead_s], self.threads)
        # The workers take turns at the costliest unit.
        self._deals += 1
        return {0: own} | {1 + (self._deals + n) % workers: one for n, one in enumerate(shares)}

    def reset_clocks(self) -> None:
        self.tell(reset_clock)

    def timings(self) -> Array:
        """Return seconds by rank and activity."""
        return np.array(self.tell(read_clock))
