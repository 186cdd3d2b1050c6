"""A team: ranks that all run one function, and split the costly parts of it.

What all of them need is worked out by each. That is quicker than having one rank send it to the
others, and leaves that rank no busier than they are. So the function must give the same on each.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.jit import side_by_side
from hpcsignal.model.arrays import Array, records
from hpcsignal.parallel.dealing import dealt
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.parallel.worker import Shared, Worker
from hpcsignal.parallel.world import wait_until

# What a rank tells the others of its share, before it sends the table.
_HEADER = records("bytes", "interrupted", "elapsed_ms", kind=np.int64)


class Team:
    """One rank's part in a team. With no communicator, the team is that rank's threads."""

    def __init__(
        self, worker: Worker, threads: int, comm: Any = None, on_own_cores: bool = False
    ) -> None:
        self.worker = worker
        self.threads = threads
        self._comm = comm
        self._on_own_cores = on_own_cores
        self._started = time.perf_counter()
        self._elapsed_s = 0.0

    def elapsed_s(self) -> float:
        """Say how long the team has worked. All its ranks get one answer, so may act on it."""
        return time.perf_counter() - self._started if self._comm is None else self._elapsed_s

    def split(self, function: Callable[[list[int]], Array], costs: Sequence[float]) -> Array:
        """Have each rank make a table from its share of some units. Return all tables, joined.

        The order of the rows depends on the ranks. If any rank is interrupted, all are.
        """
        comm = self._comm
        shares = dealt(costs, [0.0] * (1 if comm is None else comm.size), self.threads)
        if comm is None:
            return function(shares[0])
        try:
            self.worker.check()
            table = function(shares[comm.rank])
        except Interrupted:
            table = None
        with self.worker.clock.activity("waiting"):
            return self._gathered(table)

    def map(self, function: Callable[[Worker, Any], Any], units: Sequence[Any]) -> list[Any]:
        """Do some units on this rank's threads."""
        return side_by_side(lambda unit: function(self.worker, unit), units, self.threads)

    def _gathered(self, table: Array | None) -> Array:
        comm = self._comm
        elapsed_ms = round(1000 * (time.perf_counter() - self._started))
        own = np.array([(0 if table is None else table.nbytes, table is None, elapsed_ms)], _HEADER)
        headers = np.empty(comm.size, _HEADER)
        request = comm.Iallgather(own.view(np.uint8), headers.view(np.uint8))
        wait_until(request.Test, self._on_own_cores)
        if table is None or headers["interrupted"].any():
            raise Interrupted
        self._elapsed_s = headers["elapsed_ms"].max() / 1000
        sent = np.ascontiguousarray(table).view(np.uint8)
        joined = np.empty(headers["bytes"].sum(), np.uint8)
        request = comm.Iallgatherv(sent, (joined, headers["bytes"].tolist()))
        wait_until(request.Test, self._on_own_cores)
        return joined.view(table.dtype)


class TeamOrder(NamedTuple):
    """Has some neighbouring ranks do one unit together."""

    ranks: range
    function: Callable[[Team, Any], Any]
    unit: Shared[Any]
    left_s: float = math.inf


def carried_out(team: Team, order: TeamOrder) -> list[Any]:
    """Return the unit's result in a list, which is empty if the team was interrupted."""
    team.worker.deadline = time.perf_counter() + order.left_s
    try:
        return [order.function(team, order.unit.value)]
    except Interrupted:
        return []


def in_team(worker: Worker, order: TeamOrder) -> list[Any]:
    """Name the task of a `TeamOrder`. The pool carries that out, for it has the communicator."""
    raise AssertionError("only a pool can form a team")
