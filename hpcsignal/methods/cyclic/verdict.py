"""Setting a new timing against the existing one, on days that neither was tuned on."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsignal.errors import some_of
from hpcsignal.evaluation.regressions import Regression
from hpcsignal.methods.cyclic.cost import cost_s
from hpcsignal.methods.cyclic.units import Days, unseen
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.signals.checker import timing_breaches
from hpcsignal.simulators.assessment import assessed
from hpcsignal.simulators.whole_days import Candidate, DayTotals

_NEW = "new"
_FIELD = "field"
# The new timing has to beat these: the existing one under our rules, and the user's own.
_LEGAL = "legal"
_START = "start"


def verdict(problem: Problem, days: Days, progress: Progress, timing: Array) -> Progress:
    """Return the progress with the plan to write: the new one, unless an older one is better."""
    runner = days.runner
    candidates = {_NEW: runner.running(timing), **_existing(problem, days)}
    if len(problem.start_timing):
        candidates[_START] = runner.running(problem.start_timing)
    totals = _on_unseen_days(problem, candidates)
    chosen = _NEW
    for name in (name for name in (_START, _LEGAL) if name in candidates):
        costs_less = _cost_s(days, totals[chosen]) <= _cost_s(days, totals[name])
        if not (costs_less and _no_worse(problem, candidates[chosen], candidates[name])):
            chosen = name
    written = candidates[chosen]
    found = assessed(runner, written, days.designs.timed, totals[chosen], totals.get(_FIELD))
    summary = {"kept_timing_in_force": chosen == _LEGAL, **found.summary}
    if "unseen_days" in summary:
        summary["unseen_days"]["tuning_days"] = days.count
    summary["warnings"] = [
        *_warnings(days, summary, chosen, repeats=len(written.timing) > 0),
        *found.warnings,
        *_why_overloaded(days, found.overloads, chosen),
    ]
    return replace(progress, plan=written.plan, timing=written.timing, summary=summary)


def _on_unseen_days(
    problem: Problem, candidates: dict[str, Candidate]
) -> dict[str, list[DayTotals]]:
    """Load each candidate on the same days. If the run is being stopped, there are none."""
    operations = [one.operation for one in candidates.values()]
    orders = [(day, operations) for day in range(problem.tuning.cyclic.unseen_days)]
    try:
        days = problem.pool.map("standard_loading", unseen, orders)
    except Interrupted:
        days = []
    return {name: [day[place] for day in days] for place, name in enumerate(candidates)}


def _existing(problem: Problem, days: Days) -> dict[str, Candidate]:
    """Return the field plan, and as legal the same or its cycle under our clearances."""
    field = days.runner.field
    options = problem.options
    if not field:
        return {}
    if not (
        _asked_to_change(problem, days) or timing_breaches(days.scenario, field.timing, options)
    ):
        if not problem.breaches(field.plan, actuated=True):
            return {_FIELD: field, _LEGAL: field}
        if len(field.timing):
            repaired = days.runner.running(field.timing, existing=True)
            if not problem.breaches(repaired.plan, actuated=True):
                return {_FIELD: field, _LEGAL: repaired}
    return {_FIELD: field}


def _asked_to_change(problem: Problem, days: Days) -> bool:
    """Say whether the options rule the existing timing out."""
    runner = days.runner
    cycle_s = days.parameters.cycle_s
    span_s = (cycle_s, cycle_s) if cycle_s else days.parameters.cycle_range
    pairs = zip(runner.controllers.signals, runner.existing.signals, strict=True)
    if any(now.runs_free != was.runs_free for now, was in pairs):
        return True
    if not (span_s and runner.field):
        return False
    timing = runner.field.timing
    cycles_s = timing["cycle_ds"][np.isin(timing["signal"], days.designs.timed)] / DS
    return not (len(cycles_s) and span_s[0] <= cycles_s.max() <= span_s[1])


def _cost_s(days: Days, totals: list[DayTotals]) -> float:
    return sum(cost_s(days.tuning, day.weighted_s, day.stops, day.penalty_s) for day in totals)


def _no_worse(problem: Problem, one: Candidate, other: Candidate) -> bool:
    """No method may return a plan whose reported objective is above the existing timing's."""
    return problem.plan_score_ms(one.plan) <= problem.plan_score_ms(other.plan)


def _warnings(days: Days, summary: dict[str, Any], chosen: str, repeats: bool) -> list[str]:
    warnings = []
    if chosen == _LEGAL:
        warnings.append("No better repeating plan was found, so the existing timing is kept.")
        if not repeats:
            warnings[-1] += " It does not repeat, so timing.csv is empty."
    elif chosen == _START:
        warnings.append("No better timing was found than the one to start from, so that is kept.")
    if summary.get("unseen_days", {}).get("gain", 0) < 0 and chosen != _LEGAL:
        warnings.append(
            "This timing has more delay than the existing one. Either the rules or your options do "
            "not allow that one, or it costs more once weights, stops and long waits count."
        )
    for plan in summary["plans"]:
        if (
            chosen == _NEW
            and plan["counted"]
            and (apart := days.designs.out_of_step(plan["cycle_s"]))
        ):
            warnings.append(
                f"The locked signals {some_of(apart)} cannot stay in step with their neighbours' "
                f"cycle of {plan['cycle_s']:g} s. Unlock them, or choose a --cycle that fits."
            )
    return [*dict.fromkeys(warnings)]


def _why_overloaded(days: Days, overloads: list[Regression], chosen: str) -> list[str]:
    """Say why a limit that the search keeps to is passed all the same."""
    if days.parameters.allow_overload or chosen == _LEGAL:
        return []
    by_reason = defaultdict[str, list[str]](list)
    for name in dict.fromkeys(one.signal_id for one in overloads):
        by_reason[_reason(days, name, chosen)].append(name)
    return [
        f"A limit is newly passed at signal {some_of(names)}. {reason}"
        for reason, names in by_reason.items()
    ]


def _reason(days: Days, name: str, chosen: str) -> str:
    signal = days.scenario.signal_ids.index(name)
    if chosen == _START:
        return "That comes with the timing to start from."
    if not days.periods[0].rules.signals["tuned"][signal]:
        return "Its timing is kept, but its traffic now arrives at other moments."
    remedy = ", or --keep the signal" if days.runner.controllers.signals[signal].has_rings else ""
    return (
        "Each shift of green that was tried broke a minimum, left it so, or did more harm "
        f"elsewhere. Try another cycle{remedy}."
    )
