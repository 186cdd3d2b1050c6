"""The vehicles and lights that the explorer holds, within a limit on its size.

All plans have the same vehicles, so a plan adds only its waits and its lights. From those the page
works out every trajectory and queue. Each quarter hour is packed apart, and unpacked when in view.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.driver.compared import RunPlans
from hpcsignal.evaluation.intervals import INTERVAL_S, NO_STOP_LINE, Approaches, interval_count
from hpcsignal.evaluation.trajectories import driven
from hpcsignal.model.arrays import Array, ranges
from hpcsignal.report.explorer.packing import packed_numbers

# The links driven in the time that is packed at first. Beyond it, no two plans would fit.
_MOST_VISITS = 30_000_000


class PlanQuarter(NamedTuple):
    """A quarter hour under one plan."""

    waits: str  # by visit, of the vehicles that depart in it
    lights: str  # the signals' seconds laid end to end, as runs of one light
    lasting_s: str


class PlanTraffic(NamedTuple):
    """A plan's quarter hours, by their numbers."""

    quarters: dict[int, PlanQuarter]
    until_s: list[int]  # for each of the horizon's, when the last of its vehicles has left


class HeldTraffic:
    """As much as fits: the first two plans for as long as possible, and then further plans."""

    def __init__(
        self, plans: RunPlans, names: Sequence[str], focus_s: int, most_letters: int
    ) -> None:
        """If only some quarter hours fit, they are those around `focus_s`, and one at least."""
        self._plans = plans
        self._scenario = scenario = plans.result.scenario
        edges_s = INTERVAL_S * np.arange(interval_count(scenario) + 1)
        self._edges_s = np.minimum(edges_s, scenario.horizon_s)
        self._first_vehicle = np.searchsorted(scenario.vehicles.depart_s, self._edges_s)
        self._first_visit = scenario.first_visits[self._first_vehicle]
        self._stop_line = Approaches(scenario).stop_line
        self.quarters = _around(focus_s // INTERVAL_S, np.diff(self._first_visit), _MOST_VISITS)
        self._departures = {quarter: self._departing(quarter) for quarter in self.quarters}
        self.by_plan: dict[str, PlanTraffic] = {}
        self.outdated: list[str] = []  # baselines that no longer load to their stored delay
        waiting = [*names]
        while waiting and len(self.by_plan) < 2:
            self._add(waiting.pop(0))
        self._shorten(focus_s // INTERVAL_S, most_letters)
        for name in waiting:
            if self._letters() + self._letters_a_plan() > most_letters:
                break
            self._add(name)
            if self._letters() > most_letters:
                del self.by_plan[name]

    @property
    def span_s(self) -> tuple[int, int]:
        return int(self._edges_s[self.quarters.start]), int(self._edges_s[self.quarters.stop])

    def as_json(self) -> dict[str, Any]:
        """Return what `traffic.js` takes."""
        return {
            "span_s": self.span_s,
            "routes": self._routes,
            "departures": {quarter: self._departures[quarter] for quarter in self.quarters},
            "first_vehicle": self._first_vehicle.tolist(),
            "plans": {
                name: {
                    "until_s": one.until_s,
                    "quarters": {quarter: one.quarters[quarter] for quarter in self.quarters},
                }
                for name, one in self.by_plan.items()
            },
        }

    def _departing(self, quarter: int) -> tuple[str, str]:
        vehicles = self._scenario.vehicles
        own = slice(*self._first_vehicle[quarter : quarter + 2])
        gaps_s = np.diff(vehicles.depart_s[own], prepend=self._edges_s[quarter])
        return packed_numbers(gaps_s), packed_numbers(vehicles.route[own])

    def _add(self, name: str) -> None:
        scenario = self._scenario
        wait_s = np.empty(scenario.first_visits[-1], np.int32)
        until_s = np.zeros(len(self._edges_s), np.int64)
        done = 0
        for part in driven(scenario, self._plans.enter_s(name)):
            visits = part.scenario.visits
            wait_s[done : done + len(part.wait_s)] = part.wait_s
            done += len(part.wait_s)
            last = visits.first[1:] - 1
            quarter = np.minimum(part.scenario.vehicles.depart_s // INTERVAL_S, len(until_s) - 1)
            leave_s = part.ready_s[last] + part.wait_s[last] + visits.travel_s[last]
            np.maximum.at(until_s, quarter, leave_s)
        if wait_s.sum(dtype=np.int64) != self._plans.intervals[name].delay_s.sum():
            self.outdated.append(name)
            return
        lights = self._plans.lights(name, self.span_s)
        quarters = {}
        for quarter, span_s in enumerate(pairwise(self._edges_s - lights.start_s)):
            if quarter in self.quarters:
                own = slice(*self._first_visit[quarter : quarter + 2])
                shown = lights.shown[:, slice(*span_s)].ravel()
                quarters[quarter] = PlanQuarter(packed_numbers(wait_s[own]), *_runs(shown))
        self.by_plan[name] = PlanTraffic(quarters, until_s[:-1].tolist())

    def _shorten(self, focus: int, most_letters: int) -> None:
        self._routes = self._packed_routes()
        while (letters := self._letters()) > most_letters and len(self.quarters) > 1:
            sizes = np.array([self._letters_of(quarter) for quarter in self.quarters])
            first = self.quarters.start
            kept = _around(focus - first, sizes, sizes.sum() * most_letters // letters)
            self.quarters = range(first + kept.start, first + kept.stop)
            self._routes = self._packed_routes()

    def _packed_routes(self) -> dict[str, str]:
        """A route that none of the held vehicles drives keeps its number, and has no links."""
        routes = self._scenario.routes
        held = slice(*self._first_vehicle[[self.quarters.start, self.quarters.stop]])
        counts = np.diff(routes.first) * (self._scenario.route_counts(held) > 0)
        places = ranges(routes.first[:-1], counts)
        stop_line = self._stop_line[places]
        columns = {
            "counts": counts,
            "links": routes.links[places],
            "travel_s": routes.travel_s[places],
            # A wait away from signals makes a queue for the link that it is to enter.
            "queue": np.where(stop_line == NO_STOP_LINE, routes.links[places], stop_line),
        }
        return {name: packed_numbers(column, repetitive=True) for name, column in columns.items()}

    def _letters_of(self, quarter: int) -> int:
        parts = [
            self._departures[quarter],
            *(one.quarters[quarter] for one in self.by_plan.values()),
        ]
        return sum(len(text) for part in parts for text in part)

    def _letters(self) -> int:
        return sum(map(self._letters_of, self.quarters)) + sum(map(len, self._routes.values()))

    def _letters_a_plan(self) -> int:
        """Guess from the smallest so far, so as not to load a plan that cannot fit."""
        return min(
            sum(len(text) for quarter in self.quarters for text in one.quarters[quarter])
            for one in self.by_plan.values()
        )


def _around(focus: int, sizes: Array, most: int) -> range:
    """Return the numbers nearest to `focus` whose sizes add up to `most` or less, or it alone."""
    nearest = np.argsort(np.abs(np.arange(len(sizes)) - focus - 0.25))
    kept = nearest[: max(np.searchsorted(np.cumsum(sizes[nearest]), most, "right"), 1)]
    return range(int(kept.min()), int(kept.max()) + 1)


def _runs(values: Array) -> tuple[str, str]:
    starts = np.flatnonzero(np.diff(values, prepend=-1))
    lengths = np.diff(starts, append=len(values))
    return packed_numbers(values[starts], repetitive=True), packed_numbers(lengths, repetitive=True)
