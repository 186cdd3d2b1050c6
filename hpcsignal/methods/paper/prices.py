"""A few iterations of the corrected Algorithm Two, beside `hybrid` or `lagrangian`."""

from dataclasses import replace

import numpy as np

from hpcsignal.methods.paper.as_printed import algorithm_two
from hpcsignal.methods.paper.step_rules import Steps
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.scenario import MS

# Beside a better method, there are as many steps as fit in this many prices or phase-time nodes.
_BUDGET = 2e6
_MOST_STEPS = 8
_STEP_SIZE_S = 3


def affordable_steps(problem: Problem, most: float = _MOST_STEPS) -> int:
    links = int(np.count_nonzero(problem.scenario.links.signal >= 0))
    control = problem.control
    return int(min(most, _BUDGET // max(control.horizon_s * (len(control.stages) + links), 1)))


class Prices:
    """It adds each iteration's plan and bound to another method's progress."""

    def __init__(self, problem: Problem) -> None:
        self._algorithm = algorithm_two(problem)
        self._steps = Steps(problem.options, _STEP_SIZE_S)
        # Under rings, a legal plan need not be a path through the phase-time network.
        self._proves = not problem.scenario.rings.ids

    def step(self, progress: Progress, number: int) -> Progress:
        """Take a step, counted from 0."""
        prices_ms = progress.multipliers_ms if number else self._algorithm.first_prices()
        step_ms = self._steps.of_iteration(number, progress.best.objective_ms)
        done = self._algorithm.corrected(prices_ms, step_ms)
        if done.upper_bound:
            progress = progress.with_plan(done.upper_bound, "prices")
        progress = replace(progress, multipliers_ms=done.prices_ms)
        if not self._proves:
            return progress
        best_s = max(done.lagrangian_ms / MS, progress.summary.get("lagrangian_bound_s", 0))
        summary = progress.summary | {"lagrangian_bound_s": best_s}
        return replace(progress.with_bound(done.lagrangian_ms), summary=summary)
