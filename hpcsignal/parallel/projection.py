"""Projecting a run to more ranks than there are cores.

One process plays every rank in turn. It does the very orders that so many ranks would get, and
times each, with the packing of its messages. A clock of its own then moves on by the slowest path
through each round of orders. A unit of work that was timed before is replayed from its record.

All times are processor time, which other work on the machine does not add to.
"""

import hashlib
import math
import pickle
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, joined
from hpcsignal.parallel.dealing import dealt
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.team import Team, TeamOrder, carried_out, in_team
from hpcsignal.parallel.worker import Worker, do_units, keep
from hpcsignal.parallel.world import mean_lateness_s

# Assumed: a modest interconnect, with the time that mpi4py takes over a message.
BYTES_A_SECOND = 1e9
SECONDS_A_MESSAGE = 30e-6
# A result is kept only if it takes less room than this, for each second that it took.
_BYTES_A_SECOND_SAVED = 1e7


class Record(NamedTuple):
    """What a unit of work gave, and how long it took."""

    result: Any
    seconds: float


class _Replies(NamedTuple):
    """What some workers gave, and when. Times count from the first order."""

    results: list[Any]
    sending_s: float  # until rank 0 had sent them all
    last_s: float  # until the last had answered
    taking_s: float  # how long rank 0 then takes over the answers


class ProjectedPool(RankPool):
    """Stands in for so many ranks of one thread. Pools of one run may share their `records`."""

    def __init__(self, ranks: int, records: dict[bytes, Record]) -> None:
        super().__init__()
        self.size = ranks
        self._records = records
        self._workers = [self.worker, *(Worker(1, heeds_signals=True) for _ in range(ranks - 1))]
        self.busy_s = np.zeros(ranks)  # by rank
        self._elapsed_s = 0.0
        self._since = time.process_time()
        self._played: dict[int, Record] = {}  # by a worker's id, its part in a team that was played
        self._of_teams = _Replies([], 0, 0, 0)  # of the lent ranks; `last_s` is on the run's clock

    def reset_clocks(self) -> None:
        super().reset_clocks()
        self._elapsed_s = self._all_heard_s = 0.0
        self.busy_s[:] = 0

    def elapsed_s(self) -> float:
        """Return the projected time so far. Between its orders, rank 0 works alone."""
        now = time.process_time()
        self._elapsed_s += now - self._since
        self.busy_s[0] += now - self._since
        self._since = now
        return self._elapsed_s

    def now_s(self) -> float:
        return self.elapsed_s()

    def _exchange(
        self,
        activity: str,
        task: Callable[[Worker, Any], Any],
        orders: Sequence[Any],
        workers: list[int],
    ) -> list[Any]:
        self.elapsed_s()
        levels = math.log2(len(workers) + 1)
        broadcast_s = shared_s = 0.0
        if task is keep and workers:
            # A broadcast goes down a tree, and then all unpack it at once.
            send_s, shared_s = _message_s(orders[0])
            broadcast_s = send_s * (len(workers) if self._lent else math.ceil(levels))
        of_workers = {rank: orders[rank] for rank in workers}
        replies, sending_s, last_s, taking_s = self._ordered(
            activity, task, of_workers, broadcast_s, shared_s
        )
        reply, work_s = self._timed(self.worker, task, orders[0])
        rank_0_s = sending_s + work_s
        self.busy_s[0] += rank_0_s + taking_s
        # Whoever waits long is asleep for a moment longer, and the sums reduce up a tree.
        waking_s = mean_lateness_s(abs(last_s - rank_0_s)) if workers else 0
        reducing_s = SECONDS_A_MESSAGE * levels
        self._elapsed_s += max(rank_0_s, last_s) + waking_s + reducing_s + taking_s
        self.sums = np.sum([self._workers[rank].sums for rank in (0, *workers)], axis=0)
        self._since = time.process_time()
        return [reply, *replies]

    def _lend(self, activity: str, orders: dict[int, TeamOrder]) -> None:
        self.elapsed_s()
        replies = self._ordered(activity, in_team, orders, sending_s=0, shared_s=0)
        self._elapsed_s += replies.sending_s
        self.busy_s[0] += replies.sending_s
        self._of_teams = replies._replace(
            last_s=self._elapsed_s - replies.sending_s + replies.last_s
        )
        self._since = time.process_time()

    def _teams_are_done(self) -> bool:
        return self.elapsed_s() >= self._of_teams.last_s

    def _take_back(self, ranks: range) -> list[Any]:
        replies = self._of_teams
        waited_s = max(replies.last_s - self.elapsed_s(), 0)
        self._elapsed_s += waited_s + mean_lateness_s(waited_s) + replies.taking_s
        self.busy_s[0] += replies.taking_s
        return replies.results

    def _ordered(
        self,
        activity: str,
        task: Callable[[Worker, Any], Any],
        orders: dict[int, Any],
        sending_s: float,
        shared_s: float,
    ) -> _Replies:
        """Play some workers. Any broadcast took rank 0 `sending_s`, and takes each `shared_s`."""
        results = []
        taking_s = 0.0
        last_s = 0.0
        for rank, order in orders.items():
            send_s, take_s = _message_s((activity, task, None if task is keep else order))
            take_s += shared_s
            reply, work_s = self._timed(self._workers[rank], task, order)
            answer_s, reply_take_s = _message_s(reply)
            sending_s = sending_s + send_s
            taking_s = taking_s + reply_take_s + SECONDS_A_MESSAGE
            self.busy_s[rank] += take_s + work_s + answer_s
            last_s = max(last_s, sending_s + take_s + work_s + answer_s)
            results.append(reply)
        return _Replies(results, sending_s, last_s, taking_s)

    def _timed(self, worker: Worker, task: Callable[[Worker, Any], Any], order: Any) -> Record:
        worker.sums[:] = 0
        if task is in_team:
            return self._team(worker, order)
        if task is not do_units:
            return _recorded(task, worker, order)
        function, units, _ = order
        records = [self._unit(worker, function, unit) for _, unit in units]
        results = [(unit[0], record.result) for unit, record in zip(units, records, strict=True)]
        return Record(results, sum(record.seconds for record in records))

    def _team(self, worker: Worker, order: TeamOrder) -> Record:
        """Play a whole team when one of its ranks first comes up. Each of them takes that long."""
        if id(worker) not in self._played:
            workers = self._workers[order.ranks.start : order.ranks.stop]
            team = _ProjectedTeam(workers[0], len(workers), self._unit)
            done = carried_out(team, order)
            elapsed_s = team.projected_s()
            # The caller counts all of that time as each rank's work.
            self.busy_s[order.ranks] += team.busy_s - elapsed_s
            self._played |= {id(one): Record([], elapsed_s) for one in workers}
            self._played[id(workers[0])] = Record(done, elapsed_s)
        return self._played.pop(id(worker))

    def _unit(self, worker: Worker, function: Callable[[Worker, Any], Any], unit: Any) -> Record:
        key = hashlib.sha256(pickle.dumps((function, unit))).digest()
        if key in self._records:
            return self._records[key]
        record = _recorded(function, worker, unit)
        if len(pickle.dumps(record.result)) < _BYTES_A_SECOND_SAVED * record.seconds:
            self._records[key] = record
        return record


class _ProjectedTeam(Team):
    """Plays once what all of a team's ranks do, and each rank's share of a split in turn."""

    def __init__(self, worker: Worker, size: int, unit: Callable[..., Record]) -> None:
        super().__init__(worker, threads=1)
        self.busy_s = np.zeros(size)
        self._unit = unit
        self._projected_s = 0.0
        self._since = time.process_time()

    def projected_s(self) -> float:
        seconds = self._lap_s()
        self._projected_s += seconds
        self.busy_s += seconds
        return self._projected_s

    def split(self, function: Callable[[list[int]], Array], costs: Sequence[float]) -> Array:
        size = len(self.busy_s)
        shares = dealt(costs, [0.0] * size, threads=1)
        self.projected_s()
        tables = []
        shares_s = np.zeros(size)
        for rank, share in enumerate(shares):
            tables.append(function(share))
            shares_s[rank] = self._lap_s()
        table = joined(tables, tables[0].dtype)
        # The headers go through a tree, and then the tables do. Each rank on the way may be asleep.
        levels = math.ceil(math.log2(size))
        gathering_s = 2 * levels * SECONDS_A_MESSAGE + bool(levels) * table.nbytes / BYTES_A_SECOND
        waking_s = levels * mean_lateness_s(shares_s.max() - shares_s.min())
        self.busy_s += shares_s + gathering_s
        self._projected_s += shares_s.max() + waking_s + gathering_s
        self._lap_s()
        return table

    def map(self, function: Callable[[Worker, Any], Any], units: Sequence[Any]) -> list[Any]:
        started = time.process_time()
        records = [self._unit(self.worker, function, unit) for unit in units]
        # The lap counts what the units took, and not what it took to look them up.
        self._since += time.process_time() - started - sum(record.seconds for record in records)
        return [record.result for record in records]

    def _lap_s(self) -> float:
        before, self._since = self._since, time.process_time()
        return self._since - before


def _recorded(function: Callable[[Worker, Any], Any], worker: Worker, order: Any) -> Record:
    started = time.process_time()
    return Record(function(worker, order), time.process_time() - started)


def _message_s(content: Any) -> tuple[float, float]:
    """Return what a message costs its sender, and its receiver."""
    started = time.process_time()
    packed = pickle.dumps(content, protocol=5)
    between = time.process_time()
    pickle.loads(packed)
    wire_s = SECONDS_A_MESSAGE + len(packed) / BYTES_A_SECOND
    return between - started + wire_s, time.process_time() - between
