"""Evaluating a repeating timing that the user wrote, as fully as one that `cyclic` found."""

from dataclasses import replace

from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.driver.assess import alone, baseline_figures, breaches_of, evaluation, require_demand
from hpcsignal.driver.result import FIELD_PLAN, Result, record_of
from hpcsignal.model.arrays import joined
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.signal import signals_of
from hpcsignal.signals.timing import TIMING, Timing
from hpcsignal.simulators.assessment import assessed
from hpcsignal.simulators.unseen_days import UnseenDays
from hpcsignal.simulators.whole_days import Runner


def existing_timing(scenario: Scenario, options: Options) -> Timing:
    """Every signal has to have rings."""
    return Timing(joined((one.existing_plans() for one in signals_of(scenario, options)), TIMING))


def evaluate_timing(scenario: Scenario, timing: Timing, options: Options) -> Result:
    """Broken rules become warnings. Its unseen days are those of a run with its seed."""
    require_demand(scenario)
    options = options.for_scenario(scenario)
    rows = timing.rows
    problem = alone(with_existing_plan(scenario, options), options)
    runner = Runner(problem.scenario, options, problem.nominal.traffic)
    written = runner.running(rows)
    field = runner.field
    signals = runner.controllers.signals
    broken = breaches_of(problem, written.plan, rows, actuated=True)
    result = evaluation(problem, scenario, written.plan, broken)
    result = replace(result, _record=replace(record_of(result), timing=rows))

    unseen = UnseenDays(runner, problem.tuning.cyclic.unseen_days)
    in_step = [one.number for one in signals if not (one.runs_free or one.locked)]
    found = assessed(runner, written, in_step, unseen)
    summary = result.summary
    summary |= found.summary
    summary["baselines"] = {}
    if field:
        existing = baseline_figures(problem, field.plan)
        summary["baselines"][FIELD_PLAN] = existing.summary
        record_of(result).intervals[FIELD_PLAN] = existing.intervals
    summary["warnings"] += [*timing.warnings, *found.warnings]
    return result
