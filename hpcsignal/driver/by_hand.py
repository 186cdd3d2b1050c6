"""Evaluating a repeating timing that the user wrote, as fully as one that `cyclic` found."""

from dataclasses import replace

from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.driver.assess import alone, breaches_of, compared, evaluation, require_demand
from hpcsignal.driver.result import Result, movements_of, record_of
from hpcsignal.errors import some_of
from hpcsignal.evaluation.harms import LEVEL, harms
from hpcsignal.evaluation.timings import crossing_warning, plans_of, short_crossings
from hpcsignal.methods.cyclic.runner import Runner, by_operation, unseen_figures
from hpcsignal.model.arrays import joined
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.signal import signals_of
from hpcsignal.signals.timing import TIMING, Timing, plan_starts_s


def existing_timing(scenario: Scenario, options: Options) -> Timing:
    """Every signal has to have rings."""
    return Timing(joined((one.existing() for one in signals_of(scenario, options)), TIMING))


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

    operations = [one.operation for one in (written, field) if one]
    count = problem.tuning.cyclic.unseen_days
    days = by_operation([runner.unseen(day, operations) for day in range(count)])
    in_step = [one.number for one in signals if not (one.runs_free or one.locked)]
    summary = result.summary
    summary["unseen_days"] = unseen_figures(scenario, days[0], days[1] if field else None)
    summary["plans"] = plans_of(scenario, rows, in_step)
    summary["short_crossings"] = short_crossings(signals, rows)
    summary["baselines"] = {"field_plan": compared(problem, field.plan)} if field else {}
    summary["warnings"] += [*timing.warnings, *crossing_warning(summary["short_crossings"])]
    if field:
        found = harms(runner.movements(field, plan_starts_s(rows)), movements_of(result))
        if harmed := [str(harm) for harm in found if harm.kind != LEVEL]:
            summary["warnings"].append(f"Against the existing timing, {some_of(harmed)}.")
    return result
