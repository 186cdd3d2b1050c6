"""Algorithm Two, mended so that its bound is proven. docs/method.md has the proof."""

from dataclasses import replace

import numpy as np

from hpcsignal.loading.capacity import VEHICLE
from hpcsignal.model.arrays import Array
from hpcsignal.solvers.paper import Paper
from hpcsignal.solvers.progress import Progress
import os

_FIRST_STEP_MS = float(os.environ.get("ST", 1000))
_P = float(os.environ.get("PW", 0.5))


class Lagrangian(Paper):
    def step(self, progress: Progress) -> Progress:
        problem, market, prices_ms = self.problem, self.market, progress.multipliers_ms
        vehicles_ms, entries = problem.nominal.respond(prices_ms)
        # Without the signals' own limits the search is exact, over a superset of the legal plans.
        relaxed = market.search(prices_ms, ages=False)
        assert relaxed is not None
        signals_ms, schedule = relaxed
        legal = market.search(prices_ms, ages=True) if market.needs_ages else relaxed
        if legal:
            progress = progress.with_plan(problem.score(legal[1]), "prices")
        progress = progress.with_bound(vehicles_ms + signals_ms + _debts_ms(prices_ms))
        if os.environ.get("DBG") and progress.iteration % 40 == 0:
            print(vehicles_ms + signals_ms + _debts_ms(prices_ms))
        step_ms = _FIRST_STEP_MS / (progress.iteration + 1) ** _P
        prices_ms = market.stepped(prices_ms, entries, schedule, step_ms, as_printed=False)
        return replace(progress, iteration=progress.iteration + 1, multipliers_ms=prices_ms)


def _debts_ms(prices_ms: Array) -> int:
    """The least that the debts of rule 2 add to the Lagrangian: a full debt at each fall in price."""
    falls_ms = sum(int(np.maximum(-np.diff(row, append=0), 0).sum()) for row in prices_ms)
    return -falls_ms * (VEHICLE - 1) // VEHICLE
