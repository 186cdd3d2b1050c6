"""Rank 0 and its workers. Rank 0 gives every rank an order, itself included, and takes the replies.

Solvers are therefore plain serial code on rank 0. An order names a module-level function, which
each rank calls on its own `Worker`. Sums come back by a reduction; other arrays travel in MPI
buffers beside a small pickled header.
"""

import math
import pickle
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.stop import stop_requested
from hpcsignal.parallel.team import Team, TeamOrder, carried_out, in_team
from hpcsignal.parallel.threads import own_cores
from hpcsignal.parallel.worker import Worker, clear, do_nothing, keep
from hpcsignal.parallel.world import abort, wait_until

# Asking all ranks after each of many short steps would take longer than the steps do.
_ROLL_CALL_S = 0.2
# MPI counts a message's bytes in 32 bits, and Open MPI refuses more.
_MOST_BYTES = 2**30
# The order of a rank that has nothing to do. It is not sent.
IDLE = object()

Outcome = TypeVar("Outcome")


class _Broadcast(NamedTuple):
    """Stands for an order that follows by a broadcast."""

    size: int


class Ranks:
    """The orders and the replies between rank 0 and its workers."""

    def __init__(self, comm: Any = None, heeds_signals: bool = True) -> None:
        self._comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = 0 if self._comm is None else comm.rank
        self.size: int = 1 if self._comm is None else comm.size
        if self._comm is not None:
            from mpi4py.util import pkl5

            # A copy keeps these messages apart from the caller's own.
            self._comm = pkl5.Intracomm(comm.Dup())
        cores = own_cores(self._comm)
        self.cores = max(cores, 1)
        self._has_own_cores = cores > 0
        self.worker = Worker(self.cores, heeds_signals)
        self.sums = np.zeros_like(self.worker.sums)
        self._signalled = False
        self._all_heard_s = -math.inf
        self._lent = range(0)  # the ranks that work in teams, while the others do something else

    @property
    def threads(self) -> int:
        return self.worker.threads

    @property
    def signalled(self) -> bool:
        """Whether any rank is known to have been told to stop."""
        return self._signalled or (self.worker.heeds_signals and stop_requested())

    def start(self, threads: int | None) -> None:
        """Clear every worker for a new run."""
        self.tell(clear, threads or self.cores)

    def run(
        self, activity: str, task: Callable[[Worker, Any], Any], orders: Sequence[Any]
    ) -> list[Any]:
        """Call `task` on the first ranks, each with its order. Their sums reduce into `self.sums`.

        Workers with no order, or with `IDLE`, hear nothing and give no reply. So a small job costs
        little on many ranks.
        """
        assert len(orders) <= self.size
        workers = [rank for rank in range(1, len(orders)) if orders[rank] is not IDLE]
        replies = self._exchange(activity, task, orders, workers)
        if len(workers) + 1 == self.size and not self._lent:
            self._all_heard_s = self.now_s()
        return replies

    def _exchange(
        self,
        activity: str,
        task: Callable[[Worker, Any], Any],
        orders: Sequence[Any],
        workers: list[int],
    ) -> list[Any]:
        comm = self._comm
        if comm is None:
            reply = self._work(activity, task, orders[0])
            self.sums = self.worker.sums.copy()
            return [reply]
        try:
            everyone = len(workers) + 1 == comm.size
            if task is keep and everyone:
                self._broadcast(activity, task, orders[0])
            else:
                self._send(activity, task, {rank: orders[rank] for rank in workers}, everyone)
            reply = self._work(activity, task, orders[0])
            return [
                reply,
                *self._replies(workers, self._reduce() if everyone else self._own_sums()),
            ]
        except BaseException:
            abort(comm)

    def _send(self, activity: Any, task: Any, orders: dict[int, Any], everyone: bool) -> None:
        """Send some ranks their orders. If that is `everyone`, a reduction follows the work."""
        comm = self._comm
        assert comm is not None
        with self.worker.clock.activity("communication"):
            self._complete(
                [comm.isend((activity, task, one, everyone), r) for r, one in orders.items()]
            )

    def _broadcast(self, activity: Any, task: Any, order: Any) -> None:
        with self.worker.clock.activity("communication"):
            packed = pickle.dumps(order, protocol=5)
            heralds = dict.fromkeys(range(1, self.size), _Broadcast(len(packed)))
            self._send(activity, task, heralds, everyone=True)
            self._share(packed)

    def _replies(self, workers: Iterable[int], totals: Array) -> list[Any]:
        """Wait for some ranks' replies, and add their sums to `totals`."""
        comm = self._comm
        assert comm is not None
        clock = self.worker.clock
        replies = []
        for rank in workers:
            with clock.activity("waiting"):
                self._wait_until(partial(comm.iprobe, source=rank))
            with clock.activity("communication"):
                reply, sums = comm.recv(source=rank)
            replies.append(reply)
            totals += sums
        self.sums = totals[:-1]
        self._signalled = self._signalled or bool(totals[-1])
        return replies

    def roll_call(self) -> None:
        """Hear from every rank now and then, in case one with no work was told to stop."""
        if self.now_s() - self._all_heard_s >= _ROLL_CALL_S:
            self.tell(do_nothing)

    def now_s(self) -> float:
        """Read the clock by which the ranks work."""
        return time.perf_counter()

    def tell(self, task: Callable[[Worker, Any], Any], order: Any = None) -> list[Any]:
        """Give every rank the same order."""
        return self.run("coordination", task, [order] * self.size)

    def hold(self, name: str, value: Any) -> None:
        """Leave a value on every worker, by a broadcast. Ranks that are lent do not get it."""
        self.tell(keep, (name, value))

    def _lend(self, activity: str, orders: dict[int, TeamOrder]) -> None:
        self._send(activity, in_team, orders, everyone=False)

    def _teams_are_done(self) -> bool:
        comm = self._comm
        return comm is not None and all(comm.iprobe(source=rank) for rank in self._lent)

    def _take_back(self, ranks: range) -> list[Any]:
        return self._replies(ranks, self._own_sums())

    def led_by(self, lead: Callable[[], Outcome]) -> Outcome:
        """Run `lead` on rank 0 while the others carry out its orders. All end as it does."""
        if self._comm is None:
            return lead()
        if self.rank:
            outcome = self._serve()
        else:
            try:
                outcome = lead()
            except InputError as error:
                outcome = error
            except BaseException:
                abort(self._comm)
            self._broadcast(None, None, outcome)
        self._comm.Free()
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def _serve(self) -> Any:
        comm = self._comm
        assert comm is not None
        try:
            while True:
                with self.worker.clock.activity("waiting"):
                    self._wait_until(lambda: comm.iprobe(source=0))
                with self.worker.clock.activity("communication"):
                    activity, task, order, everyone = comm.recv(source=0)
                    if isinstance(order, _Broadcast):
                        packed = bytearray(order.size)
                        self._share(packed)
                        order = pickle.loads(packed)
                if task is None:
                    return order
                reply = self._work(activity, task, order)
                del order
                if everyone:
                    self._reduce()
                with self.worker.clock.activity("waiting"):
                    self._complete([comm.isend((reply, 0 if everyone else self._own_sums()), 0)])
        except BaseException:
            abort(comm)

    def _work(self, activity: str, task: Callable[[Worker, Any], Any], order: Any) -> Any:
        self.worker.sums[:] = 0
        with self.worker.clock.activity(activity):
            return self._in_team(order) if task is in_team else task(self.worker, order)

    def _in_team(self, order: TeamOrder) -> list[Any]:
        """Do this rank's part. Only the team's first rank returns the result."""
        comm = None
        if self._comm is not None and len(order.ranks) > 1:
            everyone = self._comm.Get_group()
            members = everyone.Incl(order.ranks)
            comm = self._comm.Create_group(members)
            members.Free()
            everyone.Free()
        done = carried_out(Team(self.worker, self.threads, comm, self._has_own_cores), order)
        if comm is not None:
            comm.Free()
        return done if self.rank == order.ranks.start else []

    def _own_sums(self) -> Array:
        return np.append(self.worker.sums, stop_requested())

    def _reduce(self) -> Array:
        assert self._comm is not None
        sums = self._own_sums()
        totals = np.zeros_like(sums)
        with self.worker.clock.activity("waiting"):
            self._wait_until(self._comm.Ireduce(sums, totals).Test)
        return totals

    def _complete(self, sends: list[Any]) -> None:
        self._wait_until(lambda: all(send.test()[0] for send in sends))

    def _share(self, content: Any) -> None:
        """Send rank 0's bytes into every rank's buffer. All ranks must call this."""
        assert self._comm is not None
        whole = memoryview(content)
        for start in range(0, len(whole), _MOST_BYTES):
            self._wait_until(self._comm.Ibcast(whole[start : start + _MOST_BYTES]).Test)

    def _wait_until(self, ready: Callable[[], Any]) -> None:
        wait_until(ready, self._has_own_cores)
