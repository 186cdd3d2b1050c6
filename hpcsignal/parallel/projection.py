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

from hpcsignal.parallel.pool import RankPool, TeamOrder, in_team, lead_team
from hpcsignal.parallel.worker import Worker, do_units, keep
from hpcsignal.parallel.world import mean_nap_s

# Assumed: a modest interconnect, with the time that mpi4py takes over a message.
BYTES_A_SECOND = 1e9
SECONDS_A_MESSAGE = 30e-6
# A result is kept only if it takes less room than this, for each second that it took.
_BYTES_A_SECOND_SAVED = 1e7


class Record(NamedTuple):
    """What a unit of work gave, and how long it took."""

    result: Any
    seconds: float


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

    def reset_clocks(self) -> None:
        super().reset_clocks()
        self._elapsed_s = 0.0
        self.busy_s[:] = 0

    def elapsed_s(self) -> float:
        """Return the projected time so far. Between its orders, rank 0 works alone."""
        now = time.process_time()
        self._elapsed_s += now - self._since
        self.busy_s[0] += now - self._since
        self._since = now
        return self._elapsed_s

    def _exchange(
        self,
        activity: str,
        task: Callable[[Worker, Any], Any],
        orders: Sequence[Any],
        workers: list[int],
    ) -> list[Any]:
        self.elapsed_s()
        replies = []
        sending_s = 0.0
        taking_s = 0.0
        last_s = 0.0
        levels = math.log2(len(workers) + 1)
        shared_s = 0.0
        if task is keep and workers:
            # A broadcast goes down a tree, and then all unpack it at once.
            send_s, shared_s = _message_s(orders[0])
            sending_s = send_s * math.ceil(levels)
        for rank in workers:
            send_s, take_s = _message_s((activity, task, None if task is keep else orders[rank]))
            take_s += shared_s
            reply, work_s = self._timed(self._workers[rank], task, orders[rank])
            answer_s, reply_take_s = _message_s(reply)
            sending_s = sending_s + send_s
            taking_s = taking_s + reply_take_s + SECONDS_A_MESSAGE
            self.busy_s[rank] += take_s + work_s + answer_s
            last_s = max(last_s, sending_s + take_s + work_s + answer_s)
            replies.append(reply)
        reply, work_s = self._timed(self.worker, task, orders[0])
        rank_0_s = sending_s + work_s
        self.busy_s[0] += rank_0_s + taking_s
        # Whoever waits is asleep for a moment longer, and the sums reduce up a tree.
        waking_s = mean_nap_s(abs(last_s - rank_0_s)) if workers else 0
        reducing_s = SECONDS_A_MESSAGE * levels
        self._elapsed_s += max(rank_0_s, last_s) + waking_s + reducing_s + taking_s
        self.sums = np.sum([self._workers[rank].sums for rank in (0, *workers)], axis=0)
        self._since = time.process_time()
        return [reply, *replies]

    def _timed(self, worker: Worker, task: Callable[[Worker, Any], Any], order: Any) -> Record:
        worker.sums[:] = 0
        if task is in_team:
            return self._team(order)
        if task is not do_units:
            return _recorded(task, worker, order)
        function, units, _ = order
        records = [self._unit(worker, function, unit) for _, unit in units]
        results = [(unit[0], record.result) for unit, record in zip(units, records, strict=True)]
        return Record(results, sum(record.seconds for record in records))

    def _team(self, order: TeamOrder) -> Record:
        """Project a whole team when its first rank comes up."""
        if order.function is None:
            return Record([], 0)
        ranks = slice(order.ranks.start, order.ranks.stop)
        team = ProjectedPool(len(order.ranks), self._records)
        team._workers = self._workers[ranks]
        team.worker = team._workers[0]
        done = lead_team(team, order)
        elapsed_s = team.elapsed_s()
        self.busy_s[ranks] += team.busy_s
        self.busy_s[ranks.start] -= elapsed_s  # which the caller counts as that rank's work
        return Record(done, elapsed_s)

    def _unit(self, worker: Worker, function: Callable[[Worker, Any], Any], unit: Any) -> Record:
        key = hashlib.sha256(pickle.dumps((function, unit))).digest()
        if key in self._records:
            return self._records[key]
        record = _recorded(function, worker, unit)
        if len(pickle.dumps(record.result)) < _BYTES_A_SECOND_SAVED * record.seconds:
            self._records[key] = record
        return record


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
