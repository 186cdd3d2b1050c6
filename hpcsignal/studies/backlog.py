"""The runs that a study has yet to do, the longest first.

After a job has died, the shortest go first, and the cases that were under way then go last. Those
have rounds of their own, so that they cannot take any other run with them.
"""

import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from hpcsignal.driver.run import INTERRUPTED
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.stop import stop_requested
from hpcsignal.studies.checking import Checked, Checker
from hpcsignal.studies.crashes import Crashes
from hpcsignal.studies.design import StudyDesign
from hpcsignal.studies.execution import Order
from hpcsignal.studies.identity import run_key
from hpcsignal.studies.keys import STORES
from hpcsignal.studies.ledger import DONE, Ledger, has_a_plan
from hpcsignal.studies.progress import StudyProgress

# Runs that are known to be shorter than this go out several at a time.
_BATCH_S = 0.1
_SHORTEST_RUN_S = 0.001


class Backlog:
    """The tasks of the farm. Each is a list of orders, all of one case."""

    def __init__(
        self,
        design: StudyDesign,
        checker: Checker,
        checked: Checked,
        ledger: Ledger,
        crashes: Crashes,
        folder: Path,
        ranks: int,
        progress: StudyProgress,
    ) -> None:
        self._store = design.store
        self._checker = checker
        self._checked = checked
        self._ledger = ledger
        self._crashes = crashes
        self._folder = folder
        self._progress = progress
        self._times = _RunTimes(checked.guesses_s)
        self.done_before = Counter[str]()  # by the release that did them
        self._seeds: dict[int, list[int | None]] = {}  # by case, those that are yet to go out
        # Cases that differ only in keys which they do not use have one digest, and are run once.
        first_case_with = dict[str, int]()
        for case, digest in enumerate(checked.digests):
            first_case_with.setdefault(digest, case)
        self._waiting = np.zeros(design.case_count, int)
        for case in first_case_with.values():
            self._seeds[case] = [seed for seed in design.seeds if not self._was_done(case, seed)]
            self._seeds[case].reverse()  # they are taken from the end
            self._waiting[case] = len(self._seeds[case])
        # By case and seed, how many jobs have died during a run.
        self.suspects = {
            (case, seed): count
            for case, seeds in self._seeds.items()
            for seed in reversed(seeds)
            if (count := crashes.counts[self._key(case, seed)])
        }
        for case in {case for case, _ in self.suspects}:
            self._seeds[case].sort(key=lambda seed: -self.suspects.get((case, seed), 0))
        self._rounds = self._in_rounds()
        self._in_round = np.zeros(design.case_count, bool)
        self._unfinished = self._waiting.copy()  # those under way too
        self.count = int(self._waiting.sum())
        self.interrupted = False
        self._at_once = min(ranks, self.count)
        self._started: float | None = None
        self._done = 0
        self._spent_s = 0.0

    def next_round(self) -> int:
        """Begin a round, and return how many runs it has. After the last, or a stop, that is 0."""
        self._in_round[:] = False
        if not self.interrupted:
            self._in_round[next(self._rounds, [])] = True
        return int(self._waiting[self._in_round].sum())

    def take(self) -> list[Order] | None:
        self._started = self._started or time.monotonic()
        due = self._in_round & (self._waiting > 0)
        if not due.any():
            return None
        if self.interrupted or stop_requested():
            self.interrupted = True
            return None
        expected_s = self._times.expected_s()
        case = int(np.argmax(np.where(due, -expected_s if self.suspects else expected_s, -np.inf)))
        size = 1
        if self._times.counts[case]:
            size = max(int(_BATCH_S / max(expected_s[case], _SHORTEST_RUN_S)), 1)
        size = min(size, self._waiting[case])
        self._waiting[case] -= size
        packed = cloudpickle.dumps(self._checker.case(case))
        orders = [self._order(case, packed, self._seeds[case].pop()) for _ in range(size)]
        self._crashes.started(order.key for order in orders)
        return orders

    def done(self, outcome: list[dict[str, Any]]) -> None:
        for record in outcome:
            if record["status"] == INTERRUPTED:
                self._crashes.stopped(record["key"])
                self.interrupted = True
                continue
            case = record.pop("case")
            self._ledger.add(record)
            self._crashes.ended(record["key"])
            self._times.add(case, record["run_s"])
            self._unfinished[case] -= 1
            self._done += 1
            self._spent_s += record["run_s"]
            if record["status"] != DONE:
                self._progress.failed(record["cause"])
        if self._started and not self.interrupted:
            elapsed_s = time.monotonic() - self._started
            self._progress.show(self._done, self.count, elapsed_s, self._left_s(elapsed_s))

    def _in_rounds(self) -> Iterator[list[int]]:
        """Cases that were under way at several deaths are halved, until one stands alone."""
        deaths = np.zeros_like(self._waiting)
        for (case, _), count in self.suspects.items():
            deaths[case] = max(deaths[case], count)
        waiting = np.flatnonzero(self._waiting)
        waiting = waiting[np.argsort(self._times.expected_s()[waiting], kind="stable")]
        for count in np.unique(deaths[waiting]):
            cases = waiting[deaths[waiting] == count]
            for part in np.array_split(cases, 2 if count > 1 and len(cases) > 1 else 1):
                yield part.tolist()

    def _key(self, case: int, seed: int | None) -> str:
        return run_key(self._checked.digests[case], seed)

    def _order(self, case: int, packed: bytes, seed: int | None) -> Order:
        key = self._key(case, seed)
        of_scenario = self._checked.scenario_digests[case]
        return Order(key, case, packed, of_scenario, seed, self._folder / key, self._store)

    def _was_done(self, case: int, seed: int | None) -> bool:
        """A run that failed is tried again, and so is one whose files are now wanted."""
        record = self._ledger.get(self._key(case, seed))
        if not record or record["status"] != DONE:
            return False
        self._times.add(case, record["run_s"])
        if STORES.index(record["store"]) < STORES.index(self._store) and has_a_plan(record):
            return False
        self.done_before[record["figures"]["version"]] += 1
        return True

    def _left_s(self, elapsed_s: float) -> float:
        """Share out the work that is left. The runs under way have had some time already."""
        expected_s = self._times.expected_s()
        waiting_s = float(self._waiting @ expected_s)
        under_way_s = float((self._unfinished - self._waiting) @ expected_s)
        had_s = elapsed_s * self._at_once - self._spent_s
        return (waiting_s + max(under_way_s - had_s, 0)) / self._at_once


class _RunTimes:
    """How long a run of each case takes: first a guess, and then the mean of those that ended."""

    def __init__(self, guesses_s: list[float]) -> None:
        self._guesses_s = np.array(guesses_s)
        self._means_s = np.zeros(len(guesses_s))
        self.counts = np.zeros(len(guesses_s), int)
        self._timed_s = self._guessed_s = 0.0

    def add(self, case: int, run_s: float) -> None:
        self.counts[case] += 1
        self._means_s[case] += (run_s - self._means_s[case]) / self.counts[case]
        self._timed_s += run_s
        self._guessed_s += self._guesses_s[case]

    def expected_s(self) -> Array:
        """The guesses are scaled by how the timed runs compare with theirs."""
        scale = self._timed_s / self._guessed_s if self._guessed_s else 1
        return np.where(self.counts > 0, self._means_s, scale * self._guesses_s)
