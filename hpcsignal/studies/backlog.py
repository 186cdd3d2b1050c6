"""The runs that a study has yet to do, the longest first."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from hpcsignal.driver.run import INTERRUPTED
from hpcsignal.parallel.stop import stop_requested
from hpcsignal.studies.checking import Checked, Checker
from hpcsignal.studies.design import Design
from hpcsignal.studies.execution import DONE, Order
from hpcsignal.studies.identity import run_key
from hpcsignal.studies.keys import STORES
from hpcsignal.studies.ledger import Ledger

# Runs that are known to be shorter than this go out several at a time.
_BATCH_S = 0.1


class Headway(NamedTuple):
    done: int
    runs: int  # that this command has to do
    left_s: float


class Backlog:
    """A case's first guess of its runs' time gives way to their mean, as they end."""

    def __init__(
        self,
        design: Design,
        checker: Checker,
        checked: Checked,
        ledger: Ledger,
        folder: Path,
        on_headway: Callable[[Headway], None],
    ) -> None:
        self._design, self._checker, self._checked, self._ledger = design, checker, checked, ledger
        self._folder, self._on_headway = folder, on_headway
        self._costs_s, self._timed = np.array(checked.costs_s), np.zeros(design.case_count, int)
        self._guesses_s = self._costs_s.copy()
        self._seeds: dict[int, list[int | None]] = {}
        # Cases that differ only in keys which they do not use are run once.
        self._case_of = {digest: case for case, digest in [*enumerate(checked.digests)][::-1]}
        for digest, case in self._case_of.items():
            self._seeds[case] = [
                s for s in design.seeds[::-1] if not self._is_done(case, run_key(digest, s))
            ]
        self._left = np.array([len(self._seeds.get(case, ())) for case in range(design.case_count)])
        self._unfinished = self._left.copy()
        self.count, self.distinct = int(self._left.sum()), len(self._case_of) * len(design.seeds)
        self.interrupted = False
        self._started, self._done, self._spent_s = time.perf_counter(), 0, 0.0

    def take(self) -> list[Order] | None:
        self.interrupted |= stop_requested() and bool(self._left.any())
        if self.interrupted or not self._left.any():
            return None
        number = int(np.argmax(np.where(self._left, self._expected_s(), -1)))
        size = int(_BATCH_S / max(self._costs_s[number], 1e-3)) if self._timed[number] else 1
        size = min(max(size, 1), self._left[number])
        self._left[number] -= size
        case, scenario_digest = self._checker.case(number)
        packed, orders = cloudpickle.dumps(case), []
        for _ in range(size):
            seed = self._seeds[number].pop()
            key = run_key(self._checked.digests[number], seed)
            orders.append(
                Order(
                    key,
                    number,
                    packed,
                    scenario_digest,
                    seed,
                    self._folder / key,
                    self._design.store,
                )
            )
        return orders

    def done(self, outcome: list[dict[str, Any]]) -> None:
        for record in outcome:
            if record["status"] == INTERRUPTED:
                self.interrupted = True
                continue
            case = record.pop("case")
            self._ledger.add(record)
            self._learn(case, record["run_s"])
            self._unfinished[case] -= 1
            self._done, self._spent_s = self._done + 1, self._spent_s + record["run_s"]
        if self._done:
            pace = (time.perf_counter() - self._started) / self._spent_s
            self._on_headway(
                Headway(self._done, self.count, pace * float(self._unfinished @ self._expected_s()))
            )

    def _is_done(self, case: int, key: str) -> bool:
        """A run that failed is tried again, and so is one whose files are now wanted."""
        record = self._ledger.get(key)
        if not record or record["status"] != DONE:
            return False
        self._learn(case, record["run_s"])
        return STORES.index(record["store"]) >= STORES.index(self._design.store)

    def _learn(self, case: int, run_s: float) -> None:
        self._timed[case] += 1
        self._costs_s[case] += (run_s - self._costs_s[case]) / self._timed[case]

    def _expected_s(self) -> Any:
        """Guesses are scaled by how the timed cases compare with theirs."""
        timed = self._timed > 0
        guessed_s = self._guesses_s[timed].sum()
        return np.where(
            timed,
            self._costs_s,
            self._costs_s * (self._costs_s[timed].sum() / guessed_s if guessed_s else 1),
        )
