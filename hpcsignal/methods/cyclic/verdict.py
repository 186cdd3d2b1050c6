"""Setting a new timing against the existing one, on days that neither was tuned on."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcsignal.errors import some_of
from hpcsignal.evaluation.harms import LEVEL, harms
from hpcsignal.evaluation.timings import crossing_warning, plans_of, short_crossings
from hpcsignal.methods.cyclic.runner import Candidate, Outcome, by_operation, unseen_figures
from hpcsignal.methods.cyclic.units import Days, unseen
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.signals.checker import timing_breaches
from hpcsignal.signals.timing import plan_starts_s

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
    operations = [one.operation for one in candidates.values()]
    orders = [(day, operations) for day in range(days.tuning.unseen_days)]
    try:
        found = by_operation(problem.pool.map("standard_loading", unseen, orders))
        outcomes = dict(zip(candidates, found, strict=True))
    except Interrupted:
        outcomes = {}
    chosen = _NEW
    for name in (_START, _LEGAL):
        if name in candidates and not _beats(problem, candidates, outcomes, chosen, name):
            chosen = name
    timing, _, plan = candidates[chosen]
    summary: dict[str, Any] = {"kept_timing_in_force": chosen == _LEGAL}
    if outcomes:
        figures = unseen_figures(days.scenario, outcomes[chosen], outcomes.get(_FIELD))
        summary["unseen_days"] = figures | {"tuning_days": days.count}
    summary["plans"] = plans_of(days.scenario, timing, days.designs.timed)
    summary["short_crossings"] = short_crossings(runner.controllers.signals, timing)
    warnings = _warnings(days, summary, chosen, repeats=len(timing) > 0)
    if chosen != _LEGAL and runner.field:
        warnings += _harm_warnings(days, runner.field, candidates[chosen], chosen)
    return replace(progress, plan=plan, timing=timing, summary=summary | {"warnings": warnings})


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
            mended = days.runner.running(field.timing, existing=True)
            if not problem.breaches(mended.plan, actuated=True):
                return {_FIELD: field, _LEGAL: mended}
    return {_FIELD: field}


def _asked_to_change(problem: Problem, days: Days) -> bool:
    """Say whether the options rule the existing timing out."""
    runner = days.runner
    span_s = problem.options.cycle_range
    pairs = zip(runner.controllers.signals, runner.existing.signals, strict=True)
    if any(now.runs_free != was.runs_free for now, was in pairs):
        return True
    if not (span_s and runner.field):
        return False
    timing = runner.field.timing
    cycles_s = timing["cycle_ds"][np.isin(timing["signal"], days.designs.timed)] / DS
    return not (len(cycles_s) and span_s[0] <= cycles_s.max() <= span_s[1])


def _beats(
    problem: Problem,
    candidates: dict[str, Candidate],
    outcomes: dict[str, Outcome],
    one: str,
    other: str,
) -> bool:
    """It has to on the unseen days, with their long waits, and on the scenario's own."""
    costs_s = {name: np.sum(days.weighted_s + days.penalty_s) for name, days in outcomes.items()}
    if outcomes and costs_s[other] < costs_s[one]:
        return False
    ours_ms, theirs_ms = (problem.plan_score_ms(candidates[name].plan) for name in (one, other))
    return ours_ms <= theirs_ms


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
            "This timing has more delay than the existing one, which the rules or your options "
            "do not allow."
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
    return [*dict.fromkeys(warnings), *crossing_warning(summary["short_crossings"])]


def _harm_warnings(days: Days, field: Candidate, written: Candidate, chosen: str) -> list[str]:
    runner = days.runner
    starts_s = plan_starts_s(written.timing)
    if runner.options.allow_overload:
        return []
    before, after = (runner.movements(one, starts_s) for one in (field, written))
    by_signal: dict[str, list[str]] = {}
    for harm in (harm for harm in harms(before, after) if harm.kind != LEVEL):
        by_signal.setdefault(harm.now.signal_id, []).append(str(harm))
    return [
        f"At signal {name}, {some_of(found)}. {_why(days, name, chosen)}"
        for name, found in by_signal.items()
    ]


def _why(days: Days, name: str, chosen: str) -> str:
    signal = days.scenario.signal_ids.index(name)
    if chosen == _START:
        return "That comes with the timing to start from."
    if not days.periods[0].rules.signals["tuned"][signal]:
        return "Its timing is kept, but its traffic now arrives at other moments."
    remedy = " or --keep this signal" if days.runner.controllers.signals[signal].has_rings else ""
    return (
        "Each shift of green that was tried broke a minimum, left it so, or did more harm "
        f"elsewhere. Try another cycle{remedy}."
    )
