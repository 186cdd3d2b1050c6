"""Algorithm Two, as printed. Its "lower bound" is not one, so it is reported as an estimate."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcsignal.dnl.priced import UNPRICED, price_rows
from hpcsignal.methods.paper.multipliers import Demand, SignalProblem, default_stop
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.scenario import MS


class Paper:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.signal_problem = SignalProblem(problem)

    def open(self, progress: Progress) -> Progress:
        """Step 1."""
        return replace(progress, iteration=0, multipliers_ms=self.signal_problem.no_prices())

    def step(self, progress: Progress) -> Progress:
        """Steps 2 to 7."""
        problem = self.problem
        signal_problem = self.signal_problem
        prices_ms = progress.multipliers_ms
        (weighted_ms, demand) = self._customized
        priced = demand.rows, demand.seconds
        vehicles_ms = weighted_ms + int(prices_ms[priced] @ demand.counts)  # (13)

        found = signal_problem.search(prices_ms, signal_problem.needs_ages, priced)
        if found:
            progress = progress.with_plan(problem.score(found[1]), "prices")
        else:
            # Every label of Appendix B died. The prices still need a direction.
            found = signal_problem.search(prices_ms, False, priced)
            assert found is not None
        signals_ms, schedule = found
        step_ms = MS / (progress.iteration + 1)
        return replace(
            progress,
            iteration=progress.iteration + 1,
            multipliers_ms=signal_problem.raised(prices_ms, demand, schedule, step_ms),
            summary={"paper_estimate_s": (vehicles_ms + signals_ms) / MS},
        )

    def stop_reason(self, progress: Progress) -> str | None:
        """Step 8. The estimate can pass the best plan, so their gap is no reason to stop."""
        return default_stop(self.problem.options, progress.iteration)

    @cached_property
    def _customized(self) -> tuple[int, Demand]:
        """Step 2: return the delay and the entries. They heed no price, so they never change."""
        network = self.signal_problem.network
        loaded = self.problem.nominal.load(None, log=True)
        rows = price_rows(network)[network.steps["link"][loaded.entries["step"]]]
        keys = (loaded.entries["enter_s"].astype(np.int64) << 32 | rows)[rows != UNPRICED]
        keys, counts = np.unique(keys, return_counts=True)
        return loaded.weighted_ms, Demand(
            keys.astype(np.int32), (keys >> 32).astype(np.int32), counts
        )
