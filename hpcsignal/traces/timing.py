"""The timing that a signal runs: its plans, as far as the traces tell them."""

import math
from collections.abc import Collection, Iterator
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.sumo.lights import Step
from hpcsignal.traces.cycles import Cycle, cycles_in
from hpcsignal.traces.days import RecordedDays
from hpcsignal.traces.evidence import Evidence
from hpcsignal.traces.greens import fitted_greens, mean_greens

MOST_ON_RED = 0.1  # with more of the crossings on red, the map's phases are not the street's
_ENOUGH_STARTS = 40  # they show any fixed cycle, so a signal that shows none is actuated
_STEADY = 0.6  # the share of a fixed-time signal's starts that come at their usual second
_ROUND_S = 300
_SAME_WITHIN_S = 3


class ControlKind(StrEnum):
    """How a signal runs, in the words of estimate.json."""

    FIXED = "fixed"
    ACTUATED = "actuated"
    UNKNOWN = "unknown"
    GIVEN = "given"


class SignalPlan(NamedTuple):
    """What a signal runs from some time of day on."""

    from_s: float
    control: ControlKind
    steps_s: list[float]  # of an actuated signal, their means; of an unknown one, the map's
    offset_s: float = 0  # the first step starts then, and whole cycles from then
    has_cycle: bool = False
    shifts_s: Array | None = None  # by day, if its cycle drifts against the time of day
    fits: bool = True  # whether the map's phases explain the crossings
    visits: int = 0

    @property
    def cycle_s(self) -> float:
        return round(sum(self.steps_s), 3)


class TimingInForce(NamedTuple):
    """A signal's steps, and its plans in the order of the day."""

    steps: list[Step]
    variable: list[bool]  # by step, whether it is a green
    plans: list[SignalPlan]
    more_days: int | None = None  # that would probably tell a timing which is unknown

    @property
    def main_plan(self) -> SignalPlan:
        """The one that most vehicles meet."""
        return max(self.plans, key=lambda plan: plan.visits)

    def plan_at(self, times_s: Array) -> Array:
        return np.searchsorted([plan.from_s for plan in self.plans[1:]], times_s, "right")

    def on_one_clock(self, times_s: Array, day: Array) -> Array:
        """Take out of some times of day what a signal's clock was off on their days."""
        times_s = times_s.copy()
        plan_at = self.plan_at(times_s)
        for number, plan in enumerate(self.plans):
            if plan.shifts_s is not None:
                times_s[plan_at == number] -= plan.shifts_s[day[plan_at == number]]
        return times_s

    def shown(self, from_s: float, until_s: float) -> Iterator[tuple[float, int]]:
        """Yield when each step starts. A new plan gets in step by holding its longest green."""
        plan = self.plans[int(self.plan_at(np.array(from_s)))]
        time_s = from_s - (from_s - plan.offset_s) % plan.cycle_s
        while time_s < until_s:
            plan = self.plans[int(self.plan_at(np.array(time_s + plan.cycle_s / 2)))]
            held_s = round(plan.offset_s - time_s, 3) % plan.cycle_s
            for step, length_s in enumerate(plan.steps_s):
                yield time_s, step
                if step == np.argmax(plan.steps_s) and held_s < plan.cycle_s - 0.01:
                    length_s += held_s
                time_s = round(time_s + length_s, 3)


def estimated_timing(
    evidence: Evidence, guess: TimingInForce, days: RecordedDays, familiar_s: Collection[float] = ()
) -> TimingInForce:
    """`guess` is the map's program, and `familiar_s` are the cycles of other signals."""
    starts = evidence.starts
    plans = list[SignalPlan]()
    spans = [*_spans(cycles_in(starts, familiar_s), starts.time_s, days)]
    ends_s = [-math.inf, *(from_s for from_s, _ in spans[1:]), math.inf]
    for (from_s, cycle), (first_s, end_s) in zip(spans, pairwise(ends_s), strict=True):
        rows = np.flatnonzero((first_s <= evidence.cross_s) & (evidence.cross_s < end_s))
        if cycle:
            plan = _with_cycle(evidence, rows, guess, cycle, len(days.dates))
        elif (
            np.count_nonzero((first_s <= starts.time_s) & (starts.time_s < end_s)) >= _ENOUGH_STARTS
        ):
            plan = SignalPlan(
                0, ControlKind.ACTUATED, mean_greens(evidence, rows, guess.steps, guess.variable)
            )
        else:
            plan = guess.plans[0]
        if plans and _are_one(plans[-1], plan):
            plans[-1] = plans[-1]._replace(visits=plans[-1].visits + len(rows))
        else:
            plans.append(plan._replace(from_s=from_s, visits=len(rows)))
    timing = guess._replace(plans=plans)
    if timing.main_plan.control is not ControlKind.UNKNOWN or not len(evidence.visits):
        return timing
    more = _ENOUGH_STARTS / max(len(starts.time_s), 1) - 1
    return timing._replace(more_days=max(math.ceil(more * len(days.dates)), 1))


def _spans(
    cycles: list[Cycle], starts_s: Array, days: RecordedDays
) -> Iterator[tuple[float, Cycle | None]]:
    """Yield when each cycle begins to hold, and each time with many starts that none explains."""
    pieces: list[tuple[float, float, Cycle | None]] = []
    last_s = -math.inf
    for cycle in [*cycles, None]:
        between_s = starts_s[
            (last_s < starts_s) & (starts_s < (cycle.first_s if cycle else math.inf))
        ]
        if len(between_s) >= _ENOUGH_STARTS / 2 and np.ptp(between_s) >= 3 * _ROUND_S:
            pieces.append((between_s[0], between_s[-1], None))
        if cycle:
            pieces.append((cycle.first_s, cycle.last_s, cycle))
            last_s = cycle.last_s
    yield days.from_s, pieces[0][2] if pieces else None
    for (_, end_s, _), (first_s, _, cycle) in pairwise(pieces):
        yield _ROUND_S * round((end_s + first_s) / 2 / _ROUND_S), cycle


def _with_cycle(
    evidence: Evidence, rows: Array, guess: TimingInForce, cycle: Cycle, days: int
) -> SignalPlan:
    shifts_s = np.zeros(days)
    if cycle.shifts_s is not None:
        shifts_s[: len(cycle.shifts_s)] = cycle.shifts_s - cycle.shifts_s[-1]
    greens = (
        fitted_greens(evidence, rows, shifts_s, cycle.cycle_s, guess.steps, guess.variable)
        if len(rows)
        else None
    )
    if not greens:
        return guess.plans[0]._replace(fits=not len(rows))
    return SignalPlan(
        from_s=0,
        control=ControlKind.FIXED if cycle.on_time >= _STEADY else ControlKind.ACTUATED,
        steps_s=greens.steps_s,
        offset_s=greens.offset_s,
        has_cycle=True,
        shifts_s=None if cycle.shifts_s is None else shifts_s,
        fits=greens.on_red <= MOST_ON_RED,
    )


def _are_one(plan: SignalPlan, other: SignalPlan) -> bool:
    """A jam, or a quiet spell, can part one plan's starts."""
    if plan.control is not other.control or plan.cycle_s != other.cycle_s:
        return False
    ends_s = [one.offset_s + np.cumsum(one.steps_s) for one in (plan, other)]
    apart_s = (ends_s[0] - ends_s[1] + plan.cycle_s / 2) % plan.cycle_s - plan.cycle_s / 2
    return bool(np.abs(apart_s).max() <= _SAME_WITHIN_S)
