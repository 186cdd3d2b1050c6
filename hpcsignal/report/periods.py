"""The times of day that a report tells apart, each with both sides' movements."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcsignal.driver.result import movements_of
from hpcsignal.evaluation.movements import MovementFigures, demand_under
from hpcsignal.evaluation.timings import clock
from hpcsignal.report.sides import Side
from hpcsignal.signals.timing import plan_starts_s


class Pair(NamedTuple):
    """One movement on both sides."""

    was: MovementFigures | None  # None if the other side has no such traffic
    now: MovementFigures


class ReportPeriod(NamedTuple):
    """A time of day during which neither side changes plan."""

    from_s: int
    title: str  # empty if it is the only one
    by_signal: dict[str, list[Pair]]  # the movements that have traffic
    before: list[MovementFigures]  # also those that the other side lacks

    @property
    def short_title(self) -> str:
        """Only a plan that is continued needs its time to tell it apart."""
        plan, _, time = self.title.lower().partition(", ")
        return f"{plan}{time.removeprefix('continued')}" if time.startswith("continued") else plan

    @property
    def pairs(self) -> Iterator[Pair]:
        return (pair for pairs in self.by_signal.values() for pair in pairs)


def periods_of(before: Side | None, after: Side) -> list[ReportPeriod]:
    """A period begins wherever either side changes plan."""
    own_s = plan_starts_s(after.timing)
    starts_s = np.union1d(own_s, plan_starts_s(before.timing) if before else own_s).tolist()
    was, now = (_with_traffic(side, starts_s) for side in (before, after))
    earlier = {(one.from_s, one.signal_id, one.movement): one for one in was}
    scenario = after.scenario
    periods = []
    busy_s = dict(demand_under(scenario, starts_s))
    for from_s in starts_s:
        by_signal: dict[str, list[Pair]] = {}
        for one in (one for one in now if one.from_s == from_s):
            pair = Pair(earlier.get((from_s, one.signal_id, one.movement)), one)
            by_signal.setdefault(one.signal_id, []).append(pair)
        # The number is the one that `export utdf --plan` takes.
        title = f"Plan {bisect_right(own_s, from_s)}, {'' if from_s in own_s else 'continued '}from"
        title = "From" if before and before.source and starts_s != own_s else title
        title += f" {clock(scenario, from_s)}{'' if from_s in busy_s else ' (no traffic counted)'}"
        title = title if len(starts_s) > 1 else ""
        periods.append(
            ReportPeriod(from_s, title, by_signal, [o for o in was if o.from_s == from_s])
        )
    return periods


def _with_traffic(side: Side | None, starts_s: list[int]) -> list[MovementFigures]:
    movements = movements_of(side.result, starts_s) if side else []
    return [one for one in movements if one.signal_id and one.volume_vph]
