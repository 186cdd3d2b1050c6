"""Green bands: when a driver at the free-flow speed can pass several signals without a stop.

They are those of the programmed splits. An actuated phase that ends early only widens them.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS
from hpcsignal.report.corridor import Corridor, Way
from hpcsignal.report.phase_service import service
from hpcsignal.report.sides import Side


class Aspects(NamedTuple):
    """What a stop line shows in each tenth of a cycle, counted from the system clock's zero."""

    green: Array
    yellow: Array
    runs_free: bool


class Band(NamedTuple):
    """The times at which a driver may pass some stop lines in a row, all on green."""

    stops: list[int]  # places along its way
    period_ds: int
    runs_ds: Array  # rows of start and end, at its first stop line, the widest first

    @property
    def width_s(self) -> float:
        return float(np.diff(self.runs_ds[0])[0] / DS) if len(self.runs_ds) else 0

    @property
    def share(self) -> float:
        return DS * self.width_s / self.period_ds


class Progression:
    """One side's greens along a corridor, under the plan of some time of day."""

    def __init__(self, side: Side, corridor: Corridor, second: int) -> None:
        self._corridor = corridor
        self.aspects = {
            link_id: _aspects(side, link_id, second)
            for way in corridor.ways
            for link_id in way.link_ids
        }

    def sections(self) -> list[range]:
        """Return the stretches of two stations or more that are in step."""
        link_ids = self._corridor.ways[0].link_ids
        cuts = [n for n in range(1, len(link_ids)) if not self._period_ds(link_ids[n - 1 : n + 1])]
        pieces = (range(*ends) for ends in pairwise([0, *cuts, len(link_ids)]))
        return [piece for piece in pieces if len(piece) > 1]

    def band(self, way: Way, stations: Sequence[int]) -> Band | None:
        """Return None if the way does not pass all the stations, or they are not in step."""
        stops = [stop for stop, station in enumerate(way.stations) if station in stations]
        period_ds = self._period_ds([way.link_ids[stop] for stop in stops])
        ends = {stations[0], stations[-1]}
        if not period_ds or not ends <= {*way.stations}:
            return None
        clear = np.ones(period_ds, bool)
        for stop in stops:
            aspects = self.aspects[way.link_ids[stop]]
            assert aspects
            later_ds = DS * (way.reached_s[stop] - way.reached_s[stops[0]])
            clear &= np.roll(np.resize(aspects.green, period_ds), -later_ds)
        return Band(stops, period_ds, _around(clear))

    def _period_ds(self, link_ids: list[str]) -> int:
        """Return the longest cycle, if all the others fit into it and none runs free, or else 0."""
        shown = [self.aspects[link_id] for link_id in link_ids]
        cycles_ds = [len(one.green) for one in shown if one and not one.runs_free]
        if not shown or len(cycles_ds) < len(shown):
            return 0
        return 0 if any(max(cycles_ds) % cycle_ds for cycle_ds in cycles_ds) else max(cycles_ds)


def stretches(marked: Array) -> Array:
    """Return rows of the start and the end of each marked stretch."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def _around(marked: Array) -> Array:
    """Return a cycle's stretches, the longest first. One that wraps ends after the cycle does."""
    first_gap = int(np.argmin(marked))
    runs = stretches(np.roll(marked, -first_gap)) + first_gap
    return runs[np.argsort(runs[:, 0] - runs[:, 1], kind="stable")]


def _aspects(side: Side, link_id: str, second: int) -> Aspects | None:
    scenario = side.scenario
    link = side.link_numbers.get(link_id)
    if link is None or (number := scenario.links.signal[link]) < 0:
        return None
    signal = side.signals[scenario.signal_ids[number]]
    plan = side.plan_at(signal.name, second)
    if plan is None:
        return None
    served = service(side, signal, link).goes
    through_yellow = plan.copy()
    through_yellow["yellow_ds"] = 0
    green, not_red = (
        np.roll(signal.has_green(one, served), DS * scenario.start_time_s + plan["offset_ds"][0])
        for one in (plan, through_yellow)
    )
    return Aspects(green, not_red & ~green, side.runs_free(signal))
