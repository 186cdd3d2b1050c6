"""A before-and-after study: the delay that two sets of traces met at the same signals."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from hpcsignal.errors import InputError
from hpcsignal.evaluation.compare import compare
from hpcsignal.evaluation.measures import Measures
from hpcsignal.formats.estimate_json import ESTIMATE, read_estimate
from hpcsignal.model.arrays import Array
from hpcsignal.traces.clock import on_the_clock
from hpcsignal.traces.performance import ProbeTotals

FEWEST_DAYS = 3
_FEWEST_VISITS = 10
_SAME_HOURS_WITHIN_S = 1800


class RecordedPeriod(NamedTuple):
    """What one set of traces met."""

    dates: list[str]
    hours_s: tuple[int, int]
    totals: dict[str, Array]  # by signal: by day, the fields of `DayTotals`


class DelayChange(NamedTuple):
    """The mean delay at a signal before and after, with the 95% interval of the difference."""

    before_s: float
    after_s: float
    low_s: float
    high_s: float
    gain: float | None
    stops_before: float
    stops_after: float

    @property
    def verdict(self) -> str:
        return "better" if self.high_s < 0 else "worse" if self.low_s > 0 else "no clear change"


class BeforeAndAfter(NamedTuple):
    """The changes at the signals that both periods' probes passed."""

    before: RecordedPeriod
    overall: DelayChange
    signals: dict[str, DelayChange]
    warnings: list[str]

    def as_json(self) -> dict[str, Any]:
        def rounded(change: DelayChange) -> dict[str, Any]:
            return {key: value and round(value, 3) for key, value in change._asdict().items()}

        signals = {name: rounded(change) for name, change in self.signals.items()}
        return {"days_before": self.before.dates, **rounded(self.overall), "signals": signals}


def period_of(estimate: Mapping[str, Any]) -> RecordedPeriod:
    none = dict.fromkeys(ProbeTotals._fields, 0)
    totals = {
        name: np.array(
            [ProbeTotals(**one["by_day"].get(day, none)) for day in estimate["days"]], float
        )
        for name, one in estimate["signals"].items()
    }
    return RecordedPeriod(estimate["days"], (estimate["from_s"], estimate["to_s"]), totals)


def period_in(folder: Path) -> RecordedPeriod:
    if not (folder / ESTIMATE).is_file():
        raise InputError(f"{folder}: no {ESTIMATE} here. Name the --out of an import of traces.")
    try:
        return period_of(read_estimate(folder))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder / ESTIMATE}: it lacks {error}. Import it again.") from None


def before_and_after(before: RecordedPeriod, after: RecordedPeriod) -> BeforeAndAfter | None:
    """Each signal weighs the same in both periods, so a shift of traffic is no change."""
    visits = {
        name: [period.totals[name][:, 0].sum() for period in (before, after)]
        for name in sorted(before.totals.keys() & after.totals.keys())
    }
    weights = {name: sum(both) for name, both in visits.items() if min(both) >= _FEWEST_VISITS}
    if not weights:
        return None
    warnings = []
    if np.abs(np.subtract(before.hours_s, after.hours_s)).max() > _SAME_HOURS_WITHIN_S:
        spans = [" to ".join(map(on_the_clock, one.hours_s)) for one in (before, after)]
        warnings.append(f"Before runs from {spans[0]}, and after from {spans[1]}. Choose --hours.")
    if min(len(before.dates), len(after.dates)) < FEWEST_DAYS:
        warnings.append(
            f"With under {FEWEST_DAYS} days on a side, the intervals leave out how days differ, "
            "and are too narrow."
        )
    signals = {name: _change(before, after, {name: 1}) for name in weights}
    return BeforeAndAfter(before, _change(before, after, weights), signals, warnings)


class _Mean(NamedTuple):
    """A period's mean delay, and how far it can be trusted."""

    delay_s: float
    variance: float
    freedom: float
    stops: float


def _change(
    before: RecordedPeriod, after: RecordedPeriod, weights: Mapping[str, float]
) -> DelayChange:
    """Welch's interval."""
    was, now = (
        _mean([one.totals[name] for name in weights], [*weights.values()])
        for one in (before, after)
    )
    variance = max(was.variance + now.variance, 1e-9)
    freedom = variance**2 / max(sum(one.variance**2 / one.freedom for one in (was, now)), 1e-18)
    margin_s = float(stdtrit(freedom, 0.975)) * math.sqrt(variance)
    gain = compare(Measures(mean_delay_s=was.delay_s), Measures(mean_delay_s=now.delay_s)).gain
    ends_s = now.delay_s - was.delay_s - margin_s, now.delay_s - was.delay_s + margin_s
    return DelayChange(was.delay_s, now.delay_s, *ends_s, gain and gain.share, was.stops, now.stops)


def _mean(totals: Sequence[Array], weights: Sequence[float]) -> _Mean:
    """The days are the samples, as one day's vehicles share its weather and its jams."""
    visits, delay_s, squared_s, stops = np.moveaxis(np.array(totals), 2, 0)  # by signal and day
    count = visits.sum(axis=1)
    share = np.divide(weights, sum(weights))
    means_s = delay_s.sum(axis=1) / count
    variance = share**2 @ ((squared_s.sum(axis=1) / count - means_s**2) / (count - 1))
    freedom = count.sum() - 1
    if (days := visits.shape[1]) >= FEWEST_DAYS:
        by_day_s = (share / count) @ (delay_s - means_s[:, None] * visits)
        variance = days / (days - 1) * by_day_s @ by_day_s
        freedom = days - 1
    return _Mean(
        float(share @ means_s), variance, freedom, float(share @ (stops.sum(axis=1) / count))
    )
