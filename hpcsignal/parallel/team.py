"""Rank 0 and its workers. Rank 0 gives every rank an order, itself included, and takes the replies.

Solvers are therefore plain serial code on rank 0. An order names a module-level function, which
each rank calls on its own `Desk`. Sums come back by a reduction; other arrays travel in MPI
buffers beside a small pickled header.
"""

import heapq
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.parallel.clock import Clock
from hpcsignal.parallel.stop import stop_requested
from hpcsignal.parallel.threads import cores_of_rank
from hpcsignal.parallel.world import abort, wait_until

# Units of work go out in batches of about this many seconds a thread; a stop waits for one batch.
_BATCH_S = 3.0
_SUMS = 4


class Interrupted(Exception):
    """The work in hand was dropped, because of a signal or the time limit."""


@dataclass
class Desk:
    """What one rank keeps between orders."""

    threads: int
    clock: Clock = field(default_factory=Clock)
    held: dict[str, Any] = field(default_factory=dict)
    sums: Array = field(default_factory=lambda: np.zeros(_SUMS, np.int64))

    def on_threads(self, function: Callable[[Any], Any], units: Sequence[Any]) -> list[Any]:
        """Run compiled work, which holds no interpreter lock, on this rank's threads."""
        if self.threads == 1 or len(units) < 2:
            return [function(unit) for unit in units]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(function, units))


class Team:
    """Every rank of `comm` makes one. Rank 0 then leads, and the others `serve`."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm if comm is not None and comm.size > 1 else None
        self.rank, self.size = (comm.rank, comm.size) if self._comm is not None else (0, 1)
        if self._comm is not None:
            from mpi4py.util import pkl5

            # A copy keeps these messages apart from the caller's own.
            self._comm = pkl5.Intracomm(comm.Dup())
        self.cores = cores_of_rank(self._comm)
        self.desk = Desk(self.cores)
        self.sums = np.zeros(_SUMS, np.int64)
        self._signalled = False

    @property
    def threads(self) -> int:
        return self.desk.threads

    @property
    def signalled(self) -> bool:
        """Whether any rank is known to have been told to stop."""
        return self._signalled or stop_requested()

    def start(self, threads: int | None) -> None:
        """Clear every desk for a new run."""
        self.tell(_clear, threads or self.cores)

    def run(self, stage: str, task: Callable[[Desk, Any], Any], orders: Sequence[Any]) -> list[Any]:
        """Call `task` on each rank with its order. The desks' sums reduce into `self.sums`."""
        comm, clock = self._comm, self.desk.clock
        if comm is None:
            reply = self._work(stage, task, orders[0])
            self.sums = self.desk.sums.copy()
            return [reply]
        try:
            with clock.stage("communication"):
                workers = range(1, self.size)
                sends = [comm.isend((stage, task, orders[rank]), rank) for rank in workers]
                wait_until(lambda: all(send.test()[0] for send in sends))
            replies = [self._work(stage, task, orders[0])]
            totals = self._reduce()
            self.sums, self._signalled = totals[:-1], bool(totals[-1])
            with clock.stage("communication"):
                return replies + [comm.recv(source=rank) for rank in workers]
        except BaseException:
            abort(comm)

    def tell(self, task: Callable[[Desk, Any], Any], order: Any = None) -> list[Any]:
        """Give every rank the same order."""
        return self.run("coordination", task, [order] * self.size)

    def hold(self, name: str, value: Any) -> None:
        """Leave a value on every desk."""
        self.tell(_hold, (name, value))

    def map(
        self,
        stage: str,
        function: Callable[[Desk, Any], Any],
        units: Sequence[Any],
        costs_s: Sequence[float],
        check: Callable[[], None],
    ) -> list[Any]:
        """Spread independent units over ranks and threads. `check` may raise between batches."""
        results: list[Any] = [None] * len(units)
        pending = sorted(range(len(units)), key=lambda unit: costs_s[unit])
        batches = max(1, round(sum(costs_s) / (_BATCH_S * self.size * self.threads)))
        batches = min(batches, max(1, len(units) // (self.size * self.threads)))
        for batch in range(batches):
            check()
            shares: list[list[int]] = [[] for _ in range(self.size)]
            loads = [(0.0, rank) for rank in range(self.size) for _ in range(self.threads)]
            for unit in pending[::-1][batch::batches]:
                load_s, rank = loads[0]
                heapq.heapreplace(loads, (load_s + costs_s[unit], rank))
                shares[rank].append(unit)
            orders = [(function, [units[unit] for unit in share]) for share in shares]
            for share, replies in zip(shares, self.run(stage, _map, orders), strict=True):
                for unit, reply in zip(share, replies, strict=True):
                    results[unit] = reply
        return results

    def timings(self) -> Array:
        """Return seconds by rank and stage."""
        return np.array(self.tell(_read_clock))

    def serve(self) -> Any:
        """Carry out orders until rank 0 dismisses the team. Return its parting word."""
        comm = self._comm
        assert comm is not None
        try:
            while True:
                with self.desk.clock.stage("waiting"):
                    wait_until(lambda: comm.iprobe(source=0))
                with self.desk.clock.stage("communication"):
                    stage, task, order = comm.recv(source=0)
                if task is None:
                    comm.Free()
                    return order
                reply = self._work(stage, task, order)
                del order
                self._reduce()
                with self.desk.clock.stage("waiting"):
                    send = comm.isend(reply, 0)
                    wait_until(lambda send=send: send.test()[0])
        except BaseException:
            abort(comm)

    def dismiss(self, word: Any) -> None:
        if self._comm is not None:
            for rank in range(1, self.size):
                self._comm.send((None, None, word), rank)
            self._comm.Free()

    def _work(self, stage: str, task: Callable[[Desk, Any], Any], order: Any) -> Any:
        self.desk.sums[:] = 0
        with self.desk.clock.stage(stage):
            return task(self.desk, order)

    def _reduce(self) -> Array:
        assert self._comm is not None
        own = np.append(self.desk.sums, stop_requested())
        totals = np.zeros_like(own)
        with self.desk.clock.stage("waiting"):
            wait_until(self._comm.Ireduce(own, totals).Test)
        return totals


def _clear(desk: Desk, threads: int) -> None:
    desk.threads = threads
    desk.held.clear()
    desk.clock.seconds[:] = 0


def _hold(desk: Desk, item: tuple[str, Any]) -> None:
    desk.held[item[0]] = item[1]


def _map(desk: Desk, order: tuple[Callable[[Desk, Any], Any], list[Any]]) -> list[Any]:
    function, units = order
    return desk.on_threads(lambda unit: function(desk, unit), units)


def _read_clock(desk: Desk, _: None) -> Array:
    desk.clock.charge()
    return desk.clock.seconds.copy()
