"""A run keeps the existing timing's locks, and returns no plan that is worse than it."""

from dataclasses import replace

from hpcsignal.driver.assess import broken_rules
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.methods import METHODS
from hpcsignal.model.plan import cut_at
from hpcsignal.phasetime.schedule import plan_of
from hpcsignal.signals.rules import kept_warnings


def kept_signals(problem: Problem) -> list[str]:
    """Say which signals a plan of single greens leaves as they are, and why."""
    if len(problem.control.kept) and not METHODS[problem.options.method].repeats:
        return kept_warnings(problem.scenario, problem.options)
    return []


def no_worse_than_existing(problem: Problem, progress: Progress) -> Progress:
    """Put the field plan in the place of a method's, if it is legal and better.

    The method's plan then stands among the baselines.
    """
    scenario = problem.scenario
    method = problem.options.method
    if not scenario.field_plan:
        return progress
    field = cut_at(scenario.field_plan, scenario.horizon_s)
    found = plan_of(problem.control, progress.best.schedule)
    if problem.plan_score_ms(field) >= problem.plan_score_ms(found) or broken_rules(problem, field):
        return progress
    warning = (
        f"Method {method} found no plan as good as the existing timing, so that is kept. "
        "The figures of the method's own plan are among the baselines."
    )
    summary = {
        "kept_timing_in_force": True,
        "warnings": [*progress.summary.get("warnings", []), warning],
    }
    return replace(
        progress,
        plan=field,
        baselines=progress.baselines | {method: found},
        summary=progress.summary | summary,
    )
