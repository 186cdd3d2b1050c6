"""Checking what a caller hands in: its arguments, and a plan against the control rules."""

from hpcsignal.errors import InputError
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.phasetime.schedule import schedule_of
from hpcsignal.signals.checker import timing_breaches
from hpcsignal.signals.signal import LONGEST_STRETCH


def checked_arguments(scenario: Scenario, options: Options | None) -> Options:
    """Check what a public function was given, and return its options."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario is a {type(scenario).__name__}. Get one from read_scenario.")
    if not isinstance(options, Options | None):
        raise InputError(f"options is {options!r}, but must be an Options, or None.")
    return options or Options()


def breaches_of(problem: Problem, plan: Plan, timing: Array, actuated: bool) -> list[str]:
    """Check a plan, and any repeating timing that it came from."""
    longest_cycle_s = (1 + LONGEST_STRETCH) * timing["cycle_ds"].max(initial=0) / DS
    of_timing = timing_breaches(problem.scenario, timing, problem.options) if len(timing) else []
    return of_timing or problem.breaches(plan, actuated, longest_cycle_s)


def broken_rules(problem: Problem, plan: Plan) -> list[str]:
    broken = problem.breaches(plan, actuated=True)
    options = problem.options
    # A controller with rings has plans of its own that are no such path.
    needs_path = options.generalized or options.durations or not problem.scenario.rings.ids
    if not broken and needs_path and schedule_of(problem.control, plan) is None:
        return [
            "The plan is not a path through the phase-time network of these options: it breaks "
            "generalized timing, a phase group or a listed duration."
        ]
    return broken
