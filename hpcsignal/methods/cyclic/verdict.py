"""Setting a new timing against the one in force, on days that neither was tuned on."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.loading.days import running_loss_s
from hpcsignal.methods.cyclic.units import Days, Operation, Outcome, unseen
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.plan import Plan, by_signal, cut_at
from hpcsignal.model.rings import DS, shipped_green_ds
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.signals.checker import timing_breaches
from hpcsignal.signals.unrolling import TIMING

_MOST_NAMED = 20


class _Candidate(NamedTuple):
    timing: Array  # empty if it does not repeat
    operation: Operation
    plan: Plan  # on the scenario's own day


def verdict(problem: Problem, days: Days, progress: Progress, timing: Array) -> Progress:
    """Return the progress with the plan to write: the new one, unless that in force is better."""
    candidates = {"new": _running(days, timing, in_force=False), **_in_force(problem, days)}
    orders = [
        (day, [one.operation for one in candidates.values()])
        for day in range(days.tuning.unseen_days)
    ]
    try:
        found = np.array(problem.pool.map("standard_loading", unseen, orders), float)
        outcomes = {name: Outcome(*found[:, n].T) for n, name in enumerate(candidates)}
    except Interrupted:
        outcomes = {}
    chosen = "legal" if _in_force_wins(problem, candidates, outcomes) else "new"
    timing, _, plan = candidates[chosen]
    summary: dict[str, Any] = {"kept_timing_in_force": chosen == "legal"}
    if outcomes:
        figures = _figures(outcomes[chosen], outcomes.get("field"))
        counts = {"count": len(orders), "tuning_days": days.count}
        summary["unseen_days"] = counts | {
            "running_loss_s": running_loss_s(days.scenario),
            **figures,
        }
    summary |= {"plans": _plans(days, timing), "short_crossings": _short_crossings(days.scenario)}
    summary["warnings"] = _warnings(days, summary, repeats=len(timing) > 0)
    return replace(progress, plan=plan, timing=timing, summary=summary)


def _running(days: Days, timing: Array, in_force: bool) -> _Candidate:
    cabinets, horizon_s = days.in_force if in_force else days.cabinets, days.scenario.horizon_s
    cycles = cabinets.cycles(timing, horizon_s)
    fixed = cabinets.fixed_plan([cycles[s] for s in np.flatnonzero(~cabinets.actuated)], horizon_s)
    actuated = [cycles[signal] for signal in np.flatnonzero(cabinets.actuated)]
    plan = cabinets.answering(fixed, actuated, days.traffic)
    return _Candidate(timing, Operation(fixed, actuated, in_force), plan)


def _in_force(problem: Problem, days: Days) -> dict[str, _Candidate]:
    """Return the `field` plan, and as `legal` the same or its cycle under our clearances."""
    scenario, cabinets = problem.scenario, days.in_force
    if not scenario.field_plan:
        return {}
    plan, actuated = cut_at(scenario.field_plan, scenario.horizon_s), cabinets.in_force()
    answering = [cycles.series["signal"][0] for cycles in actuated]
    fixed = Plan(plan.rows[~np.isin(plan.rows["signal"], answering)])
    found = [one.timing_in(rows) for one, rows in zip(cabinets.each, plan.by_signal(), strict=True)]
    repeats = all(timing is not None for timing in found)
    timing = joined([timing for timing in found if timing is not None and repeats], TIMING)
    field = _Candidate(timing, Operation(fixed, actuated, in_force=True), plan)
    if not timing_breaches(scenario, timing, problem.options):
        if not problem.breaches(plan, actuated=True):
            return {"field": field, "legal": field}
        if repeats:
            mended = _running(days, timing, in_force=True)
            if not problem.breaches(mended.plan, actuated=True):
                return {"field": field, "legal": mended}
    return {"field": field}


def _in_force_wins(
    problem: Problem, candidates: dict[str, _Candidate], outcomes: dict[str, Outcome]
) -> bool:
    """It has to be beaten on the unseen days, with their long waits, and on the scenario's own."""
    if "legal" not in candidates:
        return False
    costs_s = {name: np.sum(one.weighted_s + one.penalty_s) for name, one in outcomes.items()}
    if outcomes and costs_s["legal"] < costs_s["new"]:
        return True
    return problem.plan_score_ms(candidates["legal"].plan) < problem.plan_score_ms(
        candidates["new"].plan
    )


def _figures(chosen: Outcome, field: Outcome | None) -> dict[str, Any]:
    mean_s = chosen.delay_s / np.maximum(chosen.vehicles, 1)
    figures = {
        "total_delay_s": float(np.mean(chosen.delay_s)),
        "mean_delay_s": float(mean_s.mean()),
        "std_delay_s": float(mean_s.std(ddof=1)),
        "stops_a_vehicle": float(np.sum(chosen.stops) / max(np.sum(chosen.vehicles), 1)),
    }
    if field is None:
        return figures
    gains = (field.delay_s - chosen.delay_s) / np.maximum(field.delay_s, 1)
    gain = {"gain": float(gains.mean()), "std_gain": float(gains.std(ddof=1))}
    return figures | {"field_plan": _figures(field, None)} | gain


def _warnings(days: Days, summary: dict[str, Any], repeats: bool) -> list[str]:
    warnings = []
    if summary["kept_timing_in_force"]:
        warnings.append("No better repeating plan was found, so the timing in force is kept.")
        if not repeats:
            warnings[-1] += " It does not repeat, so timing.csv is empty."
    for plan in () if summary["kept_timing_in_force"] else summary["plans"]:
        if apart := days.designs.out_of_step(plan["cycle_s"]):
            warnings.append(
                f"The locked signals {_named(apart)} cannot stay in step with their neighbours' "
                f"cycle of {plan['cycle_s']:g} s. Unlock them, or choose a --cycle that fits."
            )
    if short := summary["short_crossings"]:
        warnings.append(
            f"The timing in force leaves too little time to cross at signals {_named(short)}. No "
            "such green was shortened, but it may still be below its pedestrian minimum."
        )
    return [*dict.fromkeys(warnings)]


def _named(names: list[str]) -> str:
    return ", ".join(names if len(names) <= _MOST_NAMED else [*names[:_MOST_NAMED], "..."])


def _plans(days: Days, timing: Array) -> list[dict[str, float]]:
    """List when each plan begins, and the cycle that most of the signals in step then run."""
    plans, timed = [], np.isin(timing["signal"], days.designs.timed)
    timing = timing[timed] if timed.any() else timing
    for from_s in np.unique(timing["from_s"]).tolist():
        cycles_ds = [rows["cycle_ds"][0] for rows in by_signal(timing[timing["from_s"] == from_s])]
        whole_ds = [
            2 * cycle_ds if 2 * cycle_ds in cycles_ds else cycle_ds for cycle_ds in cycles_ds
        ]
        plans.append({"from_s": from_s, "cycle_s": float(np.bincount(whole_ds).argmax() / DS)})
    return plans


def _short_crossings(scenario: Scenario) -> list[str]:
    rows = scenario.rings.rows
    signals = np.unique(rows["signal"][shipped_green_ds(rows) < rows["crossing_ds"]])
    return [scenario.signal_ids[signal] for signal in signals]
