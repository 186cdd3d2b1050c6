"""Setting a new timing against the one in force, on days that neither was tuned on."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcsignal.methods.cyclic.tuning import TUNING
from hpcsignal.methods.cyclic.units import Street, unseen
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.plan import Plan, by_signal
from hpcsignal.model.rings import DS, shipped_green_ds
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.worker import Interrupted
from hpcsignal.phasetime.schedule import cut_at
from hpcsignal.signals.checker import violations
from hpcsignal.signals.timing import TIMING, plan_from, timing_of

_MOST_NAMED = 20


def verdict(problem: Problem, street: Street, progress: Progress, timing: Array) -> Progress:
    """Return the progress with the plan to write: the new one, unless that in force is better."""
    scenario, warnings = problem.scenario, list[str]()
    plans = {"new": plan_from(street.tables.cabinets, timing, scenario.horizon_s)}
    legal, legal_timing = _legal_in_force(problem, street)
    plans |= {name: own for name, own in (("field", scenario.field_plan), ("legal", legal)) if own}
    orders = [(day, [*plans.values()]) for day in range(TUNING.unseen_days)]
    try:
        found = np.array(problem.pool.map("standard_loading", unseen, orders))
    except Interrupted:
        return replace(progress, plan=plans["new"], timing=timing, summary={})
    days, chosen = dict(zip(plans, found.swapaxes(0, 1), strict=True)), "new"
    if legal and days["legal"][:, 0].sum() < days["new"][:, 0].sum():
        chosen, timing = "legal", legal_timing
        warnings.append(
            "No better repeating plan was found, so the timing in force is kept."
            + " It does not repeat, so timing.csv is empty." * (not len(timing))
        )
    figures = {"count": len(found), "tuning_days": street.day_count, **_figures(days[chosen])}
    if "field" in days:
        gains = 1 - days[chosen][:, 0] / np.maximum(days["field"][:, 0], 1)
        gains[days["field"][:, 0] == days[chosen][:, 0]] = 0
        figures["field_plan"] = _figures(days["field"])
        figures |= {"gain": float(gains.mean()), "std_gain": float(gains.std(ddof=1))}
    short = _short_crossings(scenario)
    if short:
        warnings.append(
            f"The timing in force leaves too little time to cross at signals "
            f"{', '.join(short[:_MOST_NAMED])}{', ...' * (len(short) > _MOST_NAMED)}. No such "
            "green was shortened, but it may still be below its pedestrian minimum."
        )
    summary = {"unseen_days": figures, "plans": _plans(timing), "short_crossings": short}
    summary["warnings"] = warnings
    return replace(progress, plan=plans[chosen], timing=timing, summary=summary)


def _legal_in_force(problem: Problem, street: Street) -> tuple[Plan | None, Array]:
    """Return the field plan if it obeys the rules, or else its cycle under our clearances."""
    scenario, cabinets, none = problem.scenario, street.tables.cabinets, np.zeros(0, TIMING)
    if not scenario.field_plan:
        return None, none
    field = cut_at(scenario.field_plan, scenario.horizon_s)
    found = [timing_of(*own) for own in zip(cabinets, field.by_signal(), strict=True)]
    timings = [own for own in found if own is not None]
    repeats = len(timings) == len(found)
    timing = joined(timings, TIMING) if repeats else none
    if not violations(scenario, field, problem.options):
        return field, timing
    plan = plan_from(cabinets, timing, scenario.horizon_s) if repeats else None
    fits = repeats and all(
        cabinet.obeys(own) for cabinet, own in zip(cabinets, timings, strict=True)
    )
    return (
        (plan, timing)
        if plan and fits and not violations(scenario, plan, problem.options)
        else (None, none)
    )


def _figures(days: Array) -> dict[str, Any]:
    delay_s, stops, vehicles = days.T
    mean_s = delay_s / np.maximum(vehicles, 1)
    return {
        "total_delay_s": float(delay_s.mean()),
        "mean_delay_s": float(mean_s.mean()),
        "std_delay_s": float(mean_s.std(ddof=1)),
        "stops_a_vehicle": float(stops.sum() / max(vehicles.sum(), 1)),
    }


def _plans(timing: Array) -> list[dict[str, float]]:
    """List when each plan begins, and the cycle that most of its signals run."""
    plans = []
    for from_s in np.unique(timing["from_s"]).tolist():
        cycles_ds = [own["cycle_ds"][0] for own in by_signal(timing[timing["from_s"] == from_s])]
        halves = [own for own in cycles_ds if 2 * own in cycles_ds]
        usual_ds = np.bincount([own * (1 + (own in halves)) for own in cycles_ds]).argmax()
        plans.append({"from_s": from_s, "cycle_s": float(usual_ds / DS)})
    return plans


def _short_crossings(scenario: Scenario) -> list[str]:
    rows = scenario.rings.rows
    signals = np.unique(rows["signal"][shipped_green_ds(rows) < rows["crossing_ds"]])
    return [scenario.signal_ids[signal] for signal in signals]
