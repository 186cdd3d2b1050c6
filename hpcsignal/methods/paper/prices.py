"""Algorithm Two, mended so that its bound is proven. docs/method.md has the proof."""

from dataclasses import replace

import numpy as np

from hpcsignal.dnl.capacity import VEHICLE
from hpcsignal.methods.paper.multipliers import SignalProblem
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import MS

_FIRST_STEP_MS = 3000
# Beside a better method, there are as many steps as fit in this many prices or phase-time nodes.
_BUDGET = 2e6
_MOST_STEPS = 8


def affordable_steps(problem: Problem, most: float = _MOST_STEPS) -> int:
    links = int(np.count_nonzero(problem.scenario.links.signal >= 0))
    control = problem.control
    return int(min(most, _BUDGET // max(control.horizon_s * (len(control.stages) + links), 1)))


class Prices:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._signals = SignalProblem(problem)

    def step(self, progress: Progress, number: int) -> Progress:
        """Take a step, counted from 0. It gives a bound and a plan."""
        problem = self._problem
        signals = self._signals
        prices_ms = progress.multipliers_ms if number else signals.no_prices()
        vehicles_ms, entries = problem.nominal.respond(prices_ms)
        # Without the signals' own limits the search is exact, over a superset of the legal plans.
        relaxed = signals.search(prices_ms, ages=False)
        assert relaxed is not None
        signals_ms, schedule = relaxed
        if legal := signals.search(prices_ms, ages=True) if signals.needs_ages else relaxed:
            progress = progress.with_plan(problem.score(legal[1]), "prices")
        bound_ms = vehicles_ms + signals_ms + _debts_ms(prices_ms)
        step_ms = _FIRST_STEP_MS / (number + 1)
        best_s = max(bound_ms / MS, progress.summary.get("lagrangian_bound_s", 0))
        return replace(
            progress.with_bound(bound_ms),
            multipliers_ms=signals.stepped(prices_ms, entries, schedule, step_ms),
            summary=progress.summary | {"lagrangian_bound_s": best_s},
        )


def _debts_ms(prices_ms: Array) -> int:
    """The least that rule 2's debts add to the Lagrangian: a full debt at each fall in price."""
    falls_ms = sum(int(np.maximum(-np.diff(row, append=0), 0).sum()) for row in prices_ms)
    return -falls_ms * (VEHICLE - 1) // VEHICLE
