"""The legal schedule that a run starts from, so that it always has a plan."""

from dataclasses import replace

import numpy as np

from hpcsignal.compile.stages import SWITCH, independent
from hpcsignal.driver.assess import covered_by
from hpcsignal.errors import InputError
from hpcsignal.lagrangian.signal_problem import SignalProblem
from hpcsignal.methods.lagrangian import without_unproven_bound
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.methods import METHODS
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.phasetime.any_path import any_legal_path
from hpcsignal.phasetime.fit import legal_schedule
from hpcsignal.phasetime.joining import plain_cycle
from hpcsignal.phasetime.schedule import is_legal, schedule_of
from hpcsignal.signals.checker import timing_breaches
from hpcsignal.signals.timing import Timing


def plain_start(problem: Problem) -> Array:
    """Return a schedule with few changes, which heeds no traffic."""
    control = problem.control
    if independent(control):
        return plain_cycle(control)
    signals = SignalProblem(problem.pool, problem.network, control)
    if found := signals.legal_path(signals.no_prices()):
        return found.switches
    return joined((any_legal_path(control, c) for c in range(len(control.cohorts))), SWITCH)


def users_start(problem: Problem, scenario: Scenario, plan: Plan) -> tuple[Array, list[str]]:
    """Fit the user's plan for a scenario to the rules. Return it, and a warning if it changed."""
    if not METHODS[problem.options.method].starts_from_plan:
        raise InputError(
            f"Method {problem.options.method!r} cannot start from a plan. Use method hybrid, "
            "or give method cyclic a timing.csv."
        )
    covered_by(scenario, plan)
    # Under a fixed sequence, little would be left of a plan in another order.
    in_order = scenario.fixed_sequences(problem.options.sequence).any()
    if (schedule := legal_schedule(problem.control, plan, drop_rows=not in_order)) is None:
        raise InputError(
            "The plan to start from breaks the control rules, and moving its switches does not "
            "mend it. `hpcsignal evaluate` with the same rules lists what it breaks."
        )
    if schedule_of(problem.control, plan) is None:
        return schedule, ["The plan to start from broke the control rules, and was fitted to them."]
    return schedule, []


def users_timing(problem: Problem, timing: Timing) -> Array:
    if not METHODS[problem.options.method].repeats:
        raise InputError(
            f"Method {problem.options.method!r} cannot start from a timing. Use method cyclic, "
            "or start from the plan.csv beside it."
        )
    if broken := timing_breaches(problem.scenario, timing.rows, problem.options):
        raise InputError(f"The timing to start from breaks the control rules. {' '.join(broken)}")
    return timing.rows


def resumed(problem: Problem, progress: Progress, plan: Plan | None) -> Progress:
    """Score a checkpoint's schedule again, for an earlier release may have drawn other samples.

    If that release had laxer rules, start from its plan as far as that can be fitted to ours.
    """
    control = problem.control
    schedule = progress.best.schedule
    cohorts = control.cohorts[schedule["cohort"]]
    known = (schedule["stage"] - cohorts["first_stage"]).astype(np.uint32) < cohorts["stages"]
    if known.all() and is_legal(control, schedule):
        return without_unproven_bound(problem, replace(progress, best=problem.score(schedule)))
    fitted = legal_schedule(control, plan) if plan else None
    return Progress(problem.score(plain_start(problem) if fitted is None else fitted))
