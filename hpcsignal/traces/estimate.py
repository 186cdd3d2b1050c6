"""What an import found, in the form of estimate.json, and what every later run should say of it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcsignal.errors import some_of
from hpcsignal.traces.clock import date_of, on_the_clock, weekday_of
from hpcsignal.traces.days import RecordedDays
from hpcsignal.traces.penetration import ESTIMATED, Penetration
from hpcsignal.traces.performance import Performance
from hpcsignal.traces.programs import Setup, phase_of_steps
from hpcsignal.traces.signals import SignalFindings
from hpcsignal.traces.timing import ControlKind, SignalPlan, TimingInForce

# The probes' delay includes braking and getting up to speed, which the model's does not.
_AGREES_WITHIN_S = 12
_AGREES_WITHIN = 0.4
_FEWEST_TO_DISAGREE = 20
_VAGUE = 2.5  # the high end of the penetration's interval over its low end
_MOST_NAMED = 8


@dataclass
class SignalEstimate:
    """One signal of the scenario, or one that the probes passed."""

    setup: Setup  # with the timing that was found
    findings: SignalFindings | None  # if a probe was seen on both sides of a stop line
    guessed_lanes: list[str]  # the approaches that the map gives no lanes
    modelled: Performance | None = None
    saving_s: float | None = None  # of all its vehicles' delay in the model, by a quick retiming

    @property
    def timing(self) -> TimingInForce:
        return self.setup.timing

    @property
    def control(self) -> ControlKind:
        return self.timing.main_plan.control

    @property
    def cycle_s(self) -> float | None:
        plan = self.timing.main_plan
        return plan.cycle_s if plan.has_cycle else None

    @property
    def disagrees(self) -> bool:
        if not (self.findings and self.modelled):
            return False
        seen = self.findings.measured
        apart_s = abs(seen.delay_s - self.modelled.delay_s)
        most_s = max(_AGREES_WITHIN_S, _AGREES_WITHIN * max(seen.delay_s, self.modelled.delay_s))
        return seen.vehicles >= _FEWEST_TO_DISAGREE and apart_s > most_s

    def by_phase(self, plan: SignalPlan, greens_only: bool) -> dict[str, float] | None:
        """Add up a plan's steps by the phases of phases.csv."""
        phase_of = phase_of_steps(self.setup)
        if plan.control is ControlKind.UNKNOWN or self.setup.as_written is not None or not phase_of:
            return None
        times_s = np.array(plan.steps_s) * (np.array(self.timing.variable) | (not greens_only))
        totals_s = np.bincount(phase_of, times_s).round(1).tolist()
        return {f"p{phase + 1}": time_s for phase, time_s in enumerate(totals_s)}


@dataclass
class Estimate:
    """All that an import found."""

    days: RecordedDays
    points: int
    trips: int
    penetration: Penetration
    signals: dict[str, SignalEstimate]
    guessed_phases: bool
    notes: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    def cautions(self) -> list[str]:
        return [*self._of_the_traffic(), *self._of_the_signals()]

    def as_json(self) -> dict[str, Any]:
        dates = [*map(date_of, self.days.dates.tolist())]
        share, low, high, source = self.penetration
        return {
            "penetration": _in_digits(share),
            "penetration_interval": [_in_digits(low), _in_digits(high)],
            "penetration_source": source,
            "days": dates,
            "from_s": self.days.from_s,
            "to_s": self.days.to_s,
            "points": self.points,
            "trips": self.trips,
            "left_out": dict(sorted((+self.notes).items())),
            "warnings": self.warnings,
            "cautions": self.cautions(),
            "signals": {name: _signal_json(one, dates) for name, one in self.signals.items()},
        }

    def _of_the_traffic(self) -> Iterator[str]:
        share, low, high, source = self.penetration
        if source == ESTIMATED:
            vague = " That is little more than a guess." if high > _VAGUE * low else ""
            yield (
                f"The traffic is scaled up from traces of an estimated {share:.1%} of the vehicles "
                f"({low:.1%} to {high:.1%}).{vague} A count at one signal would pin it."
            )
        if len({*(weekday_of(self.days.dates) < 5).tolist()}) > 1:
            yield "The traces pool weekdays with weekends, whose traffic and plans may differ."

    def _of_the_signals(self) -> Iterator[str]:
        if self.guessed_phases:
            yield (
                "The signals' phases and clearances are guessed from the map, and have no "
                "crosswalks. An engineer has to check them before a timing goes on the street."
            )
        kinds = {
            "The timing in force is unknown at {}, so a gain there is against a guess.": (
                lambda one: any(plan.control is ControlKind.UNKNOWN for plan in one.timing.plans)
            ),
            "The greens vary from cycle to cycle at {}. The model runs their means as a fixed "
            "plan, which overstates what retiming gains there.": (
                lambda one: any(plan.control is ControlKind.ACTUATED for plan in one.timing.plans)
            ),
            "The map's phases do not explain the traces at {}. Check their order and turns.": (
                lambda one: not all(plan.fits for plan in one.timing.plans)
            ),
            "The cycle drifts from day to day at {}. The offset is that of the last day.": (
                lambda one: any(plan.shifts_s is not None for plan in one.timing.plans)
            ),
        }
        for sentence, holds in kinds.items():
            if names := [name for name, one in self.signals.items() if holds(one)]:
                yield sentence.format(f"signal {some_of(names, _MOST_NAMED)}")
        apart = [
            f"{name} ({one.modelled.delay_s:.0f} s against {one.findings.measured.delay_s:.0f} s)"
            for name, one in self.signals.items()
            if one.disagrees and one.modelled and one.findings
        ]
        if apart:
            yield (
                "The model and the traces disagree on the existing delay at signal "
                f"{some_of(apart, _MOST_NAMED)}. Trust a gain there less, and check the lanes."
            )


def _signal_json(signal: SignalEstimate, dates: list[str]) -> dict[str, Any]:
    found = signal.findings
    main = _plan_json(signal, signal.timing.main_plan)
    days = zip(dates, found.by_day if found else (), strict=False)
    return {
        **{key: value for key, value in main.items() if not key.startswith("from")},
        "plans": [_plan_json(signal, plan) for plan in signal.timing.plans],
        "visits": found.measured.vehicles if found else 0,
        "more_days": signal.timing.more_days,
        "guessed_lanes": signal.guessed_lanes,
        "measured": _performance_json(found and found.measured),
        "modelled": _performance_json(signal.modelled),
        "by_day": {date: totals._asdict() for date, totals in days if totals.visits},
    }


def _plan_json(signal: SignalEstimate, plan: SignalPlan) -> dict[str, Any]:
    return {
        "from_s": round(plan.from_s),
        "from": on_the_clock(plan.from_s),
        "control": plan.control.value,
        "cycle_s": plan.cycle_s if plan.has_cycle else None,
        "offset_s": plan.offset_s if plan.has_cycle else None,
        "splits_s": signal.by_phase(plan, greens_only=False),
        "greens_s": signal.by_phase(plan, greens_only=True),
    }


def _performance_json(found: Performance | None) -> dict[str, Any] | None:
    if found is None:
        return None
    return {key: value and round(value, 3) for key, value in found._asdict().items()}


def _in_digits(share: float) -> float:
    return float(f"{share:.4g}")
