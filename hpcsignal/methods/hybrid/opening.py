"""The plans that `hybrid` starts from: the baselines', and those that the paper's prices buy."""

import math
from collections.abc import Collection
from dataclasses import replace

from hpcsignal.methods.baselines.reactive import Reactive
from hpcsignal.methods.baselines.tuned import BASELINES, tuned, tunings
from hpcsignal.methods.hybrid.pacing import paced_limit_s
from hpcsignal.methods.paper.prices import Prices, affordable_steps
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.methods.progress import Progress
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.phasetime.schedule import plan_of

# It is tuned on one hour, so it takes no longer on a long horizon.
QUICK_BASELINE = "fixed-time"


class Baselines:
    """Tunes a problem's baselines. What it keeps, a restart works out again from the journal."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._ahead: dict[str, Scored | None] = {}  # the best plans of those that are tuned

    def tune_ahead(self, names: Collection[str]) -> None:
        """Work on some baselines before they are due, for as long as the pool allows."""
        problem = self._problem
        plans = tunings(problem)
        with problem.journal.ahead():
            for name in (name for name in BASELINES if name in names and name not in self._ahead):
                scored, whole = tuned(problem, plans[name])
                if not whole:
                    return
                self._ahead[name] = scored

    def added(self, progress: Progress, names: Collection[str]) -> tuple[Progress, list[str]]:
        """Tune some baselines. Return the progress, and those that their time cut short."""
        problem = self._problem
        plans = tunings(problem)
        unfinished = []
        with problem.pool.within(problem.tuning.hybrid.baseline_share * paced_limit_s(problem)):
            for name in (name for name in BASELINES if name in names):
                if name in self._ahead:
                    scored = self._ahead.pop(name)
                    whole = True
                else:
                    scored, whole = tuned(problem, plans[name])
                progress = progress.with_plan(scored, name) if scored else progress
                if not whole:
                    unfinished.append(name)
                elif scored:
                    plan = plan_of(problem.control, scored.schedule)
                    progress = replace(progress, baselines=progress.baselines | {name: plan})
        return progress, unfinished

    def waiting(self, names: Collection[str]) -> bool:
        """Say whether any of some baselines is still to be tuned."""
        return any(name not in self._ahead for name in names)


def with_quick_start(problem: Problem, progress: Progress) -> Progress:
    """Take the better of two untuned baselines. The journal keeps them for their tuning."""
    # With many ranks, the other settings are tried beside the first pass, and need not delay it.
    only = problem.pool.size >= problem.tuning.hybrid.ranks_to_share
    for scored in Reactive(problem).untuned(only):
        progress = progress.with_plan(scored, "quick start")
    return progress


def with_prices(problem: Problem, progress: Progress) -> Progress:
    """Take a few of the paper's steps, if the problem is small enough."""
    pool = problem.pool
    limit_s = paced_limit_s(problem)
    if steps := affordable_steps(problem):
        prices = Prices(problem)
        try:
            with pool.within(problem.tuning.hybrid.first_bound_share * limit_s):
                for number in range(steps):
                    pool.check()
                    progress = prices.step(progress, number)
        except Interrupted:
            if pool.signalled or limit_s == math.inf:
                raise
    return progress


def resumable(problem: Problem, untuned: dict[str, float]) -> list[str]:
    """List the unfinished baselines that have more time now than the limit that cut them short."""
    limit_s = paced_limit_s(problem)
    return [name for name in BASELINES if limit_s > untuned.get(name, limit_s)]


def warnings_of(untuned: Collection[str]) -> list[str]:
    left_out = ", ".join(name for name in BASELINES if name in untuned)
    warning = (
        f"The time limit left too little time to tune {left_out}. The plan is compared only "
        "with baselines that are tuned. Resume with a longer --time-limit to add the others."
    )
    return [warning] if left_out else []
