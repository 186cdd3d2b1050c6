"""Algorithm Two, mended so that its bound is proven. docs/method.md has the proof."""

from dataclasses import replace

import numpy as np

from hpcsignal.bounds.signal_bound import bound_budget_s, signal_bound_ms
from hpcsignal.loading.capacity import VEHICLE
from hpcsignal.methods.paper.as_printed import Paper
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import MS

_FIRST_STEP_MS = 3000


class Lagrangian(Paper):
    def open(self, progress: Progress) -> Progress:
        with self.problem.pool.within(bound_budget_s(self.problem)):
            bound_ms, _ = signal_bound_ms(self.problem)
        return super().open(progress.with_bound(bound_ms))

    def step(self, progress: Progress) -> Progress:
        problem, signal_problem, prices_ms = (
            self.problem,
            self.signal_problem,
            progress.multipliers_ms,
        )
        vehicles_ms, entries = problem.nominal.respond(prices_ms)
        # Without the signals' own limits the search is exact, over a superset of the legal plans.
        relaxed = signal_problem.search(prices_ms, ages=False)
        assert relaxed is not None
        signals_ms, schedule = relaxed
        legal = (
            signal_problem.search(prices_ms, ages=True) if signal_problem.needs_ages else relaxed
        )
        if legal:
            progress = progress.with_plan(problem.score(legal[1]), "prices")
        bound_ms = vehicles_ms + signals_ms + _debts_ms(prices_ms)
        step_ms = _FIRST_STEP_MS / (progress.iteration + 1)
        lagrangian_best_s = max(bound_ms / MS, progress.summary.get("lagrangian_bound_s", 0))
        return replace(
            progress.with_bound(bound_ms),
            iteration=progress.iteration + 1,
            multipliers_ms=signal_problem.stepped(
                prices_ms, entries, schedule, step_ms, as_printed=False
            ),
            summary={"lagrangian_bound_s": lagrangian_best_s},
        )


def _debts_ms(prices_ms: Array) -> int:
    """The least that rule 2's debts add to the Lagrangian: a full debt at each fall in price."""
    falls_ms = sum(int(np.maximum(-np.diff(row, append=0), 0).sum()) for row in prices_ms)
    return -falls_ms * (VEHICLE - 1) // VEHICLE
