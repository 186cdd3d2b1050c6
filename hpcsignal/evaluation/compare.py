"""Setting one controller's measures against another's: the gain, and what got worse."""

import math
import statistics
from collections.abc import Collection
from itertools import groupby
from typing import NamedTuple

from hpcsignal.evaluation.measures import Measures
from hpcsignal.evaluation.regressions import Kind, Regression, regressions

_MOST_NAMED = 5


class Gain(NamedTuple):
    """The share of the mean delay that is saved. It is below 0 for a loss."""

    share: float
    spread: float | None  # the standard deviation of the single days' or seeds' gains
    trials: int  # how many of those

    @property
    def is_noise(self) -> bool:
        """Whether it is within its spread of nothing, or within its 95% confidence interval."""
        from scipy.special import stdtrit

        if self.spread is None:
            return False
        interval = stdtrit(self.trials - 1, 0.975) / math.sqrt(self.trials)
        return bool(abs(self.share) <= self.spread * max(interval, 1))


class Comparison(NamedTuple):
    """There is no gain if there was no delay to save."""

    gain: Gain | None
    regressions: list[Regression]

    def of_kinds(self, kinds: Collection[Kind]) -> list[Regression]:
        return [one for one in self.regressions if one.kind in kinds]


def compare(before: Measures, after: Measures) -> Comparison:
    """If both sides are pooled, they have to be so over the same days or seeds, in one order."""
    return Comparison(_gain(before, after), regressions(before, after))


def sentences(found: list[Regression], against: str) -> list[str]:
    """Say in a sentence for each kind what is worse than under `against`."""
    said = []
    for kind, of_kind in groupby(found, lambda one: one.kind):
        cases = [*map(_in_words, of_kind)]
        named = "; ".join(cases[:_MOST_NAMED])
        if len(cases) > _MOST_NAMED:
            named += f"; and {len(cases) - _MOST_NAMED:,} more"
        said.append(f"The {kind.figure} is worse than under {against}: {named}.")
    return said


def _gain(before: Measures, after: Measures) -> Gain | None:
    if not before.mean_delay_s:
        return None
    share = 1 - after.mean_delay_s / before.mean_delay_s
    if len(before.total_delays_s) != len(after.total_delays_s) or len(after.total_delays_s) < 2:
        return Gain(share, None, 1)
    pairs = zip(before.total_delays_s, after.total_delays_s, strict=True)
    shares = [(was_s - now_s) / max(was_s, 1) for was_s, now_s in pairs]
    return Gain(share, statistics.stdev(shares), len(shares))


def _in_words(one: Regression) -> str:
    change = f"{one.kind.shape.format(one.now)} against {one.kind.shape.format(one.was)}"
    name = f"phase {one.name}" if one.kind is Kind.CROSSWALK else one.name
    place = " at ".join(filter(None, [name, one.signal_id and f"signal {one.signal_id}"]))
    if one.from_s:
        place += f" from second {one.from_s:,}"
    return f"{place}, {change}" if place else change
