"""What a plan's delay becomes when departures and speeds are not quite those of the scenario."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hpcsignal.dnl.samples import USUAL_DEPARTURE_ERROR_S, sampled
from hpcsignal.driver.result import FIELD_PLAN, OWN_PLAN
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array
from hpcsignal.model.methods import METHODS
from hpcsignal.model.plan import Plan
from hpcsignal.parallel.slices import SlicedTraffic

_FEWEST_FRESH_SAMPLES = 8
_FRESH_SAMPLES_OF_AN_ERROR = 32
_ERRORS_S = (0, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 45, 60, 90, 120)
# Beyond the fewest, samples are added only while they hold no more than so many visits.
_SAMPLED_VISITS = 500_000
_MARGIN_VISITS = 50_000
_REACTIVE = ("actuated", "max-pressure")


def brittleness(problem: Problem, plan: Plan, answers_traffic: bool = False) -> dict[str, Any]:
    """Load a plan on the run's samples, and on fresh ones that no search has seen.

    Signals that answer traffic would show those other lights. They rely on no forecast, so they
    keep the delay of the scenario's own day.
    """
    options = problem.options
    greens = problem.greens(plan)
    count = max(options.samples or 0, _FEWEST_FRESH_SAMPLES)
    if options.states_error:
        count = max(count, min(_SAMPLED_VISITS // _visits(problem), _FRESH_SAMPLES_OF_AN_ERROR))
    error_s = options.departure_error_s
    answers_traffic |= _is_actuated_timing(problem)
    days = [problem.nominal] * count if answers_traffic else _fresh(problem, error_s, count)
    fresh_s = [day.load(greens).delay_s for day in days]
    own_s = problem.target.load(greens).delay_s / problem.copies
    return {
        "count": options.samples or 0,
        "mean_delay_s": own_s if options.samples else None,
        "fresh_count": count,
        "fresh_mean_delay_s": float(np.mean(fresh_s)),
        "fresh_std_delay_s": float(np.std(fresh_s, ddof=1)),
        "departure_error_s": USUAL_DEPARTURE_ERROR_S if error_s is None else error_s,
        "speed_error": problem.scenario.speed_spread,
    }


def under_error(
    problem: Problem, plan: Plan, baselines: Mapping[str, Plan]
) -> tuple[dict[str, Any], list[str]]:
    """Return the keys and the warnings that a finished run's summary gets."""
    options = problem.options
    row = METHODS[options.method]
    answers = row.closed_loop or options.method in _REACTIVE
    found = {}
    warnings = []
    if options.samples or options.states_error:
        found["samples"] = brittleness(problem, plan, answers)
    if (answers or _is_actuated_timing(problem)) and options.states_error:
        warnings.append(
            f"The signals of method {options.method} answer the traffic as it comes. So its "
            "figures under an error in the forecast are those of the scenario's own day."
        )
    if row.takes("samples") and (rivals := _Rivals(problem, plan, baselines)).names:
        found["error_margin"] = margin = rivals.margin()
        margin["in_words"] = _in_words(margin)
        behind_s = margin["departure_error_s"]
        stated_s = options.departure_error_s or USUAL_DEPARTURE_ERROR_S
        if options.states_error and behind_s is not None and behind_s <= stated_s:
            warnings.append(f"This plan does not bear the stated error. {margin['in_words']}")
    return found, warnings


def _in_words(margin: Mapping[str, Any]) -> str:
    name = margin["baseline"].replace("_", " ")
    delays = "{mean_delay_s:.1f} against {baseline_mean_delay_s:.1f} s a vehicle".format(**margin)
    error_s = margin["departure_error_s"]
    errors = f"errors of up to {_ERRORS_S[-1] if error_s is None else error_s} s in departures"
    speeds = f"{margin['speed_error']:.0%} in speeds"
    if margin["speed_error"]:
        errors += f" and {speeds}"
    if error_s is None:
        return f"It still leads {name} with {errors}: {delays}."
    if not error_s:
        speeds = f", and errors of up to {speeds}" if margin["speed_error"] else " and speeds"
        return f"It does not lead {name} even with exact departures{speeds}: {delays}."
    return f"It falls behind {name} with {errors}: {delays}."


class _Rivals:
    """A plan and its baselines, on the same samples."""

    def __init__(self, problem: Problem, plan: Plan, baselines: Mapping[str, Plan]) -> None:
        self._problem = problem
        scenario = problem.scenario
        actuated = scenario.rings.actuated or scenario.phases.extends_to_s.any()
        answering = {*_REACTIVE, *[FIELD_PLAN] * bool(actuated)}
        named = {**baselines, FIELD_PLAN: scenario.field_plan, problem.options.method: None}
        greens = {name: problem.greens(one) for name in sorted(named) if (one := named[name])}
        self.names = [*greens]
        # Signals that answer traffic keep the delay of the scenario's own day.
        self._steady_s = {
            name: problem.nominal.load(greens.pop(name)).delay_s
            for name in self.names
            if name in answering
        }
        self._greens: dict[str, Array] = {OWN_PLAN: problem.greens(plan)} | greens
        self._count = min(max(_MARGIN_VISITS // _visits(problem), 1), _FEWEST_FRESH_SAMPLES)
        self._found: dict[int, dict[str, float]] = {}

    def margin(self) -> dict[str, Any]:
        """Find the least error at which the plan does not lead. Its lead shrinks as that grows."""
        place = bisect_left(_ERRORS_S, True, key=self._is_behind)
        error_s = _ERRORS_S[min(place, len(_ERRORS_S) - 1)]
        delays_s = self._delays_s(error_s, self._greens)
        best = min(self.names, key=delays_s.__getitem__)
        vehicles = len(self._problem.scenario.vehicles.ids)
        return {
            "departure_error_s": _ERRORS_S[place] if place < len(_ERRORS_S) else None,
            "speed_error": self._problem.scenario.speed_spread,
            "baseline": best,
            "mean_delay_s": delays_s[OWN_PLAN] / vehicles,
            "baseline_mean_delay_s": delays_s[best] / vehicles,
        }

    def _is_behind(self, error_s: int) -> bool:
        """The rivals that have to be loaded are spared, if the plan is behind one of the others."""
        own_s = self._delays_s(error_s, [OWN_PLAN])[OWN_PLAN]
        if any(own_s >= delay_s for delay_s in self._steady_s.values()):
            return True
        delays_s = self._delays_s(error_s, self._greens)
        return own_s >= min(delays_s[name] for name in self.names)

    def _delays_s(self, error_s: int, names: Iterable[str]) -> dict[str, float]:
        """Return the mean delays under an error that are known, with those of some plans."""
        found = self._found.setdefault(error_s, {**self._steady_s})
        if new := [name for name in names if name not in found]:
            totals_s = [
                [day.load(self._greens[name]).delay_s for name in new]
                for day in _fresh(self._problem, error_s, self._count)
            ]
            found |= dict(zip(new, np.mean(totals_s, axis=0).tolist(), strict=True))
        return found


def _fresh(problem: Problem, error_s: float | None, count: int) -> Iterator[SlicedTraffic]:
    """Yield samples that no search has seen. The ranks hold only the latest."""
    scenario = problem.scenario
    for number in range(1, count + 1):
        seed = [problem.options.seed, number]
        traffic = sampled(problem.nominal.traffic, scenario, seed, 1, error_s)
        yield SlicedTraffic(problem.pool, "fresh", traffic, scenario.horizon_s)


def _is_actuated_timing(problem: Problem) -> bool:
    return METHODS[problem.options.method].repeats and problem.scenario.rings.actuated


def _visits(problem: Problem) -> int:
    return int(problem.scenario.first_visits[-1])
