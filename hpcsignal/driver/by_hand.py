"""Evaluating a repeating timing that the user wrote, as fully as one that `cyclic` found."""

from dataclasses import replace

from hpcsignal.driver.assess import alone, breaches_of, compared, evaluation, require_demand
from hpcsignal.driver.result import Result, movements_of, record_of
from hpcsignal.errors import some_of
from hpcsignal.loading.controllers.cabinets import with_timing_in_force
from hpcsignal.loading.harms import LEVEL, harms
from hpcsignal.methods.cyclic.remarks import crossing_warning, plans_of, short_crossings
from hpcsignal.methods.cyclic.runner import Runner, by_operation, unseen_figures
from hpcsignal.model.arrays import joined
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.timing import cabinets_of, plan_starts_s
from hpcsignal.signals.unrolling import TIMING, Timing


def timing_in_force(scenario: Scenario, options: Options) -> Timing:
    """Every signal has to have rings."""
    return Timing(joined((one.in_force() for one in cabinets_of(scenario, options)), TIMING))


def evaluate_timing(scenario: Scenario, timing: Timing, options: Options) -> Result:
    """Broken rules become warnings. Its unseen days are those of a run with its seed."""
    require_demand(scenario)
    options, rows = options.for_scenario(scenario), timing.rows
    problem = alone(with_timing_in_force(scenario, options), options)
    runner = Runner(problem.scenario, options, problem.nominal.traffic)
    written, field, cabinets = runner.running(rows), runner.field, runner.cabinets.each
    broken = breaches_of(problem, written.plan, rows, actuated=True)
    result = evaluation(problem, scenario, written.plan, broken)
    result = replace(result, _record=replace(record_of(result), timing=rows))

    operations = [one.operation for one in (written, field) if one]
    count = problem.tuning.cyclic.unseen_days
    days = by_operation([runner.unseen(day, operations) for day in range(count)])
    in_step = [one.signal for one in cabinets if not (one.runs_free or one.locked)]
    summary = result.summary
    summary["unseen_days"] = unseen_figures(scenario, days[0], days[1] if field else None)
    summary["plans"] = plans_of(scenario, rows, in_step)
    summary["short_crossings"] = short_crossings(cabinets, rows)
    summary["baselines"] = {"field_plan": compared(problem, field.plan)} if field else {}
    summary["warnings"] += [*timing.warnings, *crossing_warning(summary["short_crossings"])]
    if field:
        found = harms(runner.movements(field, plan_starts_s(rows)), movements_of(result))
        if harmed := [str(harm) for harm in found if harm.kind != LEVEL]:
            summary["warnings"].append(f"Against the timing in force, {some_of(harmed)}.")
    return result
