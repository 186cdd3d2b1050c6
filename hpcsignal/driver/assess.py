"""Loading a plan to make its summary. Every reported figure comes from here."""

import json
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from hpcsignal import __version__
from hpcsignal.driver.result import OWN_PLAN, Result, RunRecord, timing_of_run
from hpcsignal.driver.uncertainty import brittleness
from hpcsignal.errors import InputError
from hpcsignal.evaluation.compare import compare
from hpcsignal.evaluation.intervals import IntervalCounter, Intervals
from hpcsignal.evaluation.measures import Measures
from hpcsignal.evaluation.trajectories import measure
from hpcsignal.methods.checks import breaches_of, broken_rules, checked_arguments
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan, count_changes, row_ends_s
from hpcsignal.model.scenario import LONGEST_HORIZON_S, MS, Scenario
from hpcsignal.parallel.pool import RankPool

_LONG_WAIT_S = 300


def evaluate(scenario: Scenario, plan: Plan, options: Options | None = None) -> Result:
    """Load any plan. The control rules of `options` that it breaks become warnings."""
    options = checked_arguments(scenario, options)
    require_demand(scenario)
    options.for_scenario(scenario)
    if not isinstance(plan, Plan):
        raise InputError(f"plan is a {type(plan).__name__}. Get one from read_plan, or a Result.")
    scenario = covered_by(scenario, plan)
    problem = alone(scenario, options)
    return evaluation(problem, scenario, plan, broken_rules(problem, plan))


def evaluation(problem: Problem, scenario: Scenario, plan: Plan, broken: list[str]) -> Result:
    options = problem.options
    found = assess(problem, plan)
    summary = {"method": "evaluate", "iterations": 0, "stop_reason": "done"}
    summary |= {"ranks": 1, "threads": 1, "solve_s": 0.0, **found.as_summary()}
    summary |= {"lower_bound_s": None, "gap": None, **origin(scenario, options)}
    if options.samples or options.states_error:
        summary["samples"] = brittleness(problem, plan)
    summary["obeys_rules"] = not broken
    summary["warnings"] = warnings_for(problem, found.measures) + broken
    record = RunRecord(found.enter_s, intervals={OWN_PLAN: found.intervals})
    return Result(scenario, options, plan, summary, (), record)


def origin(scenario: Scenario, options: Options) -> dict[str, Any]:
    """Return the keys of a summary that say what it came from."""
    return {
        "scenario": scenario.name,
        "scenario_path": scenario.source or None,
        "options": json.loads(json.dumps(asdict(options))) | {"demand": scenario.demand},
        "seed": options.seed,
        "version": __version__,
    }


def require_demand(scenario: Scenario) -> None:
    if not scenario.demand:
        raise InputError(
            f"Scenario {scenario.name!r} came with no vehicles, so it serves only for closed-loop "
            "control in SUMO. Import it with routes to plan for them."
        )


def alone(scenario: Scenario, options: Options) -> Problem:
    """Set a problem up on one thread of this rank."""
    pool = RankPool()
    pool.start(threads=1)
    return Problem(pool, scenario, options)


def covered_by(scenario: Scenario, plan: Plan) -> Scenario:
    """Check that a plan fits a scenario. A horizon that was left open ends where the plan does."""
    ends_s = [int(row_ends_s(rows)[-1]) for rows in plan.by_signal()]
    counts = np.diff(scenario.phases.first)
    if len(ends_s) != len(counts) or (plan.rows["phase"] >= counts[plan.rows["signal"]]).any():
        raise InputError("The plan's signals or phases are not this scenario's. Use read_plan.")
    end_s = min(ends_s, default=scenario.horizon_s)
    if scenario.horizon_stated and end_s < scenario.horizon_s:
        raise InputError(f"The plan ends at {end_s} s, before the horizon. Extend it.")
    if scenario.horizon_stated:
        return scenario
    return replace(scenario, horizon_s=min(max(end_s, 1), LONGEST_HORIZON_S), field_plan=None)


class Assessed(NamedTuple):
    """A plan's standard loading."""

    measures: Measures
    phase_changes: int
    objective_s: float
    enter_s: Array  # by visit
    intervals: Intervals

    def as_summary(self) -> dict[str, Any]:
        of_the_plan = {"phase_changes": self.phase_changes, "objective_s": self.objective_s}
        return self.measures.as_summary() | of_the_plan


def assess(problem: Problem, plan: Plan) -> Assessed:
    scenario = problem.scenario
    options = problem.options
    enter_s = problem.trajectories(plan)
    counter = IntervalCounter(scenario)
    measures = measure(scenario, plan, enter_s, options.permissive, options.max_wait_s, counter.add)
    changes = count_changes(plan, scenario.horizon_s, options.generalized)
    weighted_ms = round(MS * (measures.weighted_delay_s or 0))
    objective_ms = problem.objective.cost_ms(weighted_ms, changes)
    return Assessed(measures, changes, objective_ms / MS, enter_s, counter.intervals)


class BaselineFigures(NamedTuple):
    """What a run keeps of a plan that it is compared with."""

    summary: dict[str, Any]
    intervals: Intervals


def baseline_figures(problem: Problem, plan: Plan) -> BaselineFigures:
    found = assess(problem, plan)
    obeys = not broken_rules(problem, plan) and not found.measures.vehicles_over_max_wait
    return BaselineFigures(found.as_summary() | {"obeys_rules": obeys}, found.intervals)


def unreported_breaches(result: Result) -> list[str]:
    """Check a stored plan again, for the release that made it may have had laxer rules."""
    problem = alone(result.scenario, replace(result.options, samples=0))
    found = breaches_of(problem, result.plan, timing_of_run(result), actuated=True)
    return [breach for breach in found if breach not in result.warnings]


def warnings_for(problem: Problem, measures: Measures) -> list[str]:
    scenario = problem.scenario
    warnings = list(scenario.notes)
    if measures.unfinished:
        warnings.append(
            f"{measures.unfinished:,} of {measures.vehicles:,} vehicles are unfinished at "
            f"the horizon of {scenario.horizon_s:,} s, and their delay counts only up to it. "
            "A longer horizon_s in scenario.toml gives them more time."
        )
    if len(existing_s := scenario.links.walk_wait_s[scenario.links.crosswalks]):
        existing = replace(measures, walk_wait_s=existing_s.mean())
        for worse in compare(existing, measures).regressions:
            warnings.append(
                f"People wait {worse.now:.0f} s on average at the crossings, and "
                f"{worse.was:.0f} s under the existing timing."
            )
    if measures.vehicles_over_max_wait:
        warnings.append(
            f"{measures.vehicles_over_max_wait:,} vehicles wait longer than "
            f"{problem.options.max_wait_s} s at one signal; the longest wait is "
            f"{measures.max_wait_s} s."
        )
    elif (measures.max_wait_s or 0) > _LONG_WAIT_S:
        warnings.append(
            f"Somebody waits {measures.max_wait_s:,} s at one signal. To trade a little total "
            f"delay for shorter waits, run with --max-wait {_LONG_WAIT_S} or less."
        )
    return warnings
