"""Algorithm Two, as printed. Its "lower bound" is not one, so it is reported as an estimate."""

from dataclasses import replace

import numpy as np

from hpcsignal.loading.priced import UNPRICED, price_rows
from hpcsignal.methods.paper.multipliers import SignalProblem, default_stop
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.options import MS


class Paper:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.signal_problem = problem, SignalProblem(problem)

    def open(self, progress: Progress) -> Progress:
        """Step 1."""
        return replace(progress, iteration=0, multipliers_ms=self.signal_problem.no_prices())

    def step(self, progress: Progress) -> Progress:
        """Steps 2 to 7."""
        problem, signal_problem, prices_ms = (
            self.problem,
            self.signal_problem,
            progress.multipliers_ms,
        )
        customized = problem.nominal.load(None, log=True)
        rows = price_rows(signal_problem.network)[
            signal_problem.network.steps["link"][customized.entries["step"]]
        ]
        entries = np.column_stack([rows, customized.entries["enter_s"]])[rows != UNPRICED]
        vehicles_ms = customized.delay_s * MS + int(prices_ms[tuple(entries.T)].sum())  # (13)

        found = signal_problem.search(prices_ms, ages=signal_problem.needs_ages)
        if found:
            progress = progress.with_plan(problem.score(found[1]), "prices")
        else:
            # Every label of Appendix B died. The prices still need a direction.
            found = signal_problem.search(prices_ms, ages=False)
            assert found is not None
        signals_ms, schedule = found
        step_ms = MS / (progress.iteration + 1)
        return replace(
            progress,
            iteration=progress.iteration + 1,
            multipliers_ms=signal_problem.stepped(
                prices_ms, entries, schedule, step_ms, as_printed=True
            ),
            summary={"paper_estimate_s": (vehicles_ms + signals_ms) / MS},
        )

    def stop_reason(self, progress: Progress) -> str | None:
        """Step 8. The estimate can pass the best plan, so their gap is no reason to stop."""
        return default_stop(self.problem.options, progress.iteration)
