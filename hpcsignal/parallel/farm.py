"""Handing independent tasks to ranks as they fall free.

`mpi4py.futures` keeps the queue, on a thread of rank 0, whose main thread works like any other
rank. With more ranks than tasks, each task gets a group of ranks, and only their leaders queue.
"""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol

from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.threads import cores_of_rank

# The longest that an idle rank sleeps, and that the queue's thread waits for the interpreter.
_NAP_S = 0.005
_SWITCH_S = 0.0005
_pools: list[RankPool] = []  # that of this rank's group, while a farm runs

Work = Callable[[RankPool, Any], Any]


class Tasks(Protocol):
    """Where a farm gets its tasks, and reports their outcomes."""

    def take(self) -> Any:
        """Return the next task, or None if there is none."""

    def done(self, outcome: Any) -> None: ...


def farm(comm: Any, count: int, work: Work, tasks: Tasks | None) -> None:
    """Do about `count` tasks. Every rank calls this, and rank 0 brings the tasks."""
    if comm is None or comm.size == 1:
        assert tasks
        _Foreman(None, work, tasks).work_on(RankPool())
        return
    from mpi4py import MPI

    groups = min(comm.size, max(count, 1))
    cores = cores_of_rank(comm)
    number = comm.rank * groups // comm.size
    if comm.rank and groups > 1 and MPI.Query_thread() < MPI.THREAD_MULTIPLE:
        # Only one thread of rank 0 may then call MPI, so it works alone.
        number = 1 + (comm.rank - 1) * (groups - 1) // (comm.size - 1)
    group = comm.Split(number)
    leaders = comm.Split(MPI.UNDEFINED if group.rank else 0)
    pool = RankPool(group)
    pool.cores = cores
    try:
        pool.led_by(lambda: _lead_a_group(pool, leaders, work, tasks))
    finally:
        group.Free()
        if leaders:
            leaders.Free()


def _lead_a_group(pool: RankPool, leaders: Any, work: Work, tasks: Tasks | None) -> None:
    from mpi4py.futures import MPICommExecutor

    if leaders.size == 1 and tasks:
        _Foreman(None, work, tasks).work_on(pool)
        return
    switch_s = sys.getswitchinterval()
    _pools.append(pool)
    try:
        with MPICommExecutor(leaders, backoff=_NAP_S) as executor:
            if executor and tasks:
                sys.setswitchinterval(_SWITCH_S)
                _Foreman(executor, work, tasks).work_on(pool, others=leaders.size - 1)
    finally:
        sys.setswitchinterval(switch_s)
        _pools.pop()


def _on_this_group(work: Work, task: Any) -> Any:
    return work(_pools[-1], task)


class _Foreman:
    """Rank 0's side. A task is chosen only once a rank is free, from all that is known by then."""

    def __init__(self, executor: Any, work: Work, tasks: Tasks) -> None:
        self._executor = executor
        self._work = work
        self._tasks = tasks
        self._turn = threading.Condition()
        self._under_way = 0
        self._failure: BaseException | None = None

    def work_on(self, pool: RankPool, others: int = 0) -> None:
        with self._turn:
            own = self._tasks.take()
            for _ in range(others):
                self._hand_out()
        try:
            while own is not None and not self._failure:
                outcome = self._work(pool, own)
                with self._turn:
                    self._tasks.done(outcome)
                    own = self._tasks.take()
        except BaseException as error:
            self._failure = error
        with self._turn:
            self._turn.wait_for(lambda: not self._under_way)
        if self._failure:
            raise self._failure

    def _hand_out(self) -> None:
        if not self._failure and (task := self._tasks.take()) is not None:
            self._under_way += 1
            self._executor.submit(_on_this_group, self._work, task).add_done_callback(
                self._returned
            )

    def _returned(self, future: Future[Any]) -> None:
        with self._turn:
            try:
                self._tasks.done(future.result())
                self._hand_out()
            except BaseException as error:  # the queue's thread would only log it
                self._failure = error
            self._under_way -= 1
            self._turn.notify()
