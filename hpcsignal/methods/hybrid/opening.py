"""Iteration 0: the baselines and the bound, each within its share of a time limit."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hpcsignal.bounds.signal_bound import bound_budget_s, signal_bound_ms
from hpcsignal.methods.baselines.tuned import BASELINES, tuned, tunings
from hpcsignal.methods.paper.as_printed import Paper
from hpcsignal.methods.paper.lagrangian import Lagrangian
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.phasetime.schedule import plan_of

BOUND = "bound"
PARTS = (*BASELINES, BOUND)


def opened(
    problem: Problem, progress: Progress, parts: Collection[str]
) -> tuple[Progress, list[str]]:
    """Do some parts of the opening. Return the progress, and the parts that time cut short."""
    pool, plans, unfinished = problem.pool, tunings(problem), []
    with pool.within(
        problem.tuning.hybrid.baseline_share * (problem.options.time_limit_s or math.inf)
    ):
        for name in (name for name in BASELINES if name in parts):
            scored, whole = tuned(problem, plans[name])
            progress = progress.with_plan(scored, name) if scored else progress
            if not whole:
                unfinished.append(name)
            elif scored:
                plan = plan_of(problem.control, scored.schedule)
                progress = replace(progress, baselines=progress.baselines | {name: plan})
    if BOUND in parts:
        with pool.within(bound_budget_s(problem)):
            progress, whole = _bounded(problem, progress)
        unfinished += [] if whole else [BOUND]
    return progress, unfinished


def payable(problem: Problem, owed: dict[str, float]) -> list[str]:
    """List the unfinished parts that have more time now than the limit that cut them short."""
    limit_s = problem.options.time_limit_s or math.inf
    return [name for name, cut_s in owed.items() if limit_s > cut_s]


def warnings_of(owed: Collection[str]) -> list[str]:
    left_out = " and ".join(name for name in owed if name != BOUND)
    warning = (
        f"The time limit left too little time to tune {left_out}, so the "
        "plan is not compared with that. Resume with a longer --time-limit to add it."
    )
    return [warning] if left_out else []


def _bounded(problem: Problem, progress: Progress) -> tuple[Progress, bool]:
    bound_ms, whole = signal_bound_ms(problem)
    progress, control = progress.with_bound(bound_ms), problem.control
    priced_links = int(np.count_nonzero(problem.scenario.links.signal >= 0))
    size = control.horizon_s * (len(control.stages) + priced_links)
    tuning = problem.tuning.hybrid
    steps = min(tuning.most_price_steps, int(tuning.price_budget // max(size, 1)))
    if not (steps and whole):
        return progress, whole
    lagrangian = Lagrangian(problem)
    priced = Paper.open(lagrangian, progress)
    while priced.iteration < steps and problem.pool.seconds_left() > 0:
        priced = lagrangian.step(priced)
    return replace(priced, iteration=progress.iteration), priced.iteration == steps
