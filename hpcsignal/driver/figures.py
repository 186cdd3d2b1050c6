"""The figures and the checks of a run's result. For a city, other ranks take some of them on."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from hpcsignal.driver.assess import Assessed, BaselineFigures, alone, assess, baseline_figures
from hpcsignal.driver.uncertainty import under_error
from hpcsignal.methods.checks import breaches_of
from hpcsignal.methods.city import CITY_SIGNALS
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.dealing import dealt
from hpcsignal.parallel.worker import Shared, Worker

# What the jobs take, roughly, against the checks of one plan.
_ASSESSING = 0.8
_UNDER_ERROR = 3


class Figures(NamedTuple):
    """What a result says of its plan, and of some baselines."""

    own: Assessed
    baselines: dict[str, BaselineFigures]
    of_error: dict[str, Any]  # the keys of the summary on errors in the demand
    warnings: list[str]  # and what to say of those


class _Job(NamedTuple):
    """Work that needs nothing but the problem, so that any rank can do it on a copy."""

    function: Callable[[Problem], Any]
    cost: float


def figures_for(
    problem: Problem, progress: Progress, plan: Plan, baselines: Mapping[str, Plan], final: bool
) -> Figures:
    """Load and check a run's plan, and some baselines. Only a `final` one is tried under error."""
    actuated = progress.plan is not None
    jobs = [
        _Job(partial(assess, plan=plan), _ASSESSING),
        _Job(partial(breaches_of, plan=plan, timing=progress.timing, actuated=actuated), 1),
        *(_Job(partial(baseline_figures, plan=one), _ASSESSING + 1) for one in baselines.values()),
    ]
    with_error = partial(under_error, plan=plan, baselines=progress.baselines)
    # Samples that slices of time can load are better left to those, on all ranks.
    is_apart = final and not (problem.nominal.has_slices or problem.options.samples)
    done = _done(problem, [*jobs, *[_Job(with_error, _UNDER_ERROR)] * is_apart])
    own, broken, *compared = done[: len(jobs)]
    _check(progress, own, broken)
    of_error, warnings = done[-1] if is_apart else with_error(problem) if final else ({}, [])
    return Figures(own, dict(zip(baselines, compared, strict=True)), of_error, warnings)


def _check(progress: Progress, own: Assessed, broken: list[str]) -> None:
    """Neither fault can happen but by a bug, and then no plan is better than a wrong one."""
    bound_s = progress.bound_s
    if broken:
        raise RuntimeError(f"Bug: the plan breaks the control rules. {broken[0]}")
    if bound_s is not None and bound_s > own.objective_s:
        raise RuntimeError(
            f"Bug: the bound of {bound_s} s is above the plan's {own.objective_s} s."
        )


def _done(problem: Problem, jobs: Sequence[_Job]) -> list[Any]:
    """Return the jobs' results. The first stays on rank 0, for its result is large."""
    pool = problem.pool
    costs = [job.cost for job in jobs]
    # More ranks would only wait for the longest job, and each has to make its copy.
    helpers = min(pool.size - 1, len(jobs) - 1, math.ceil(sum(costs) / max(costs)))
    if not helpers or len(problem.scenario.signal_ids) <= CITY_SIGNALS:
        return [job.function(problem) for job in jobs]
    others = dealt(costs[1:], [costs[0], *[0.0] * helpers], threads=1)
    shares = [[1 + number for number in share] for share in others]
    shares[0].insert(0, 0)
    copy = Shared((problem.scenario, replace(problem.options, samples=0)))
    orders = [
        (copy if rank else problem, [jobs[number].function for number in share])
        for rank, share in enumerate(shares)
    ]
    replies = pool.run("coordination", _do_jobs, orders)
    results = {
        number: result
        for share, reply in zip(shares, replies, strict=True)
        for number, result in zip(share, reply, strict=True)
    }
    return [results[number] for number in range(len(jobs))]


def _do_jobs(
    _: Worker,
    order: tuple[Problem | Shared[tuple[Scenario, Options]], list[Callable[[Problem], Any]]],
) -> list[Any]:
    given, functions = order
    problem = given if isinstance(given, Problem) else alone(*given.value)
    return [function(problem) for function in functions]
