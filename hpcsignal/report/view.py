"""What the plots are drawn from: a plan's waits, a route and a stretch of time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np

from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.driver.assess import evaluate
from hpcsignal.driver.result import Result, record_of
from hpcsignal.errors import InputError, suggestion
from hpcsignal.evaluation.intervals import Approaches
from hpcsignal.evaluation.trajectories import Driven, GreenArrivals, driven, queue_lengths
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import NO_SIGNAL, Scenario
from hpcsignal.report.stop_lines import StopLineOrder


class View:
    """One plan's loading, summed up by link and by signal."""

    def __init__(self, name: str, result: Result) -> None:
        self.name = name
        self.result = result
        self.scenario, self.plan = scenario, plan = result.scenario, result.plan
        self._greens = GreenArrivals(scenario, plan, result.options.permissive)
        count = len(scenario.links.ids)
        self.vehicles = np.zeros(count, np.int64)
        self.on_green = np.zeros(count)
        approaches = Approaches(scenario)
        waits = []
        for part in self.parts():
            link = part.scenario.visits.link
            self.vehicles += np.bincount(link[part.ready_s < scenario.horizon_s], minlength=count)
            self.on_green += np.bincount(link, self._greens.by_visit(part), count)
            columns = link, approaches.signals(part), part.ready_s, part.wait_s
            waits.append(np.array(columns, np.int32)[:, part.wait_s > 0])
        # These are by wait.
        self.link, self.queued_for, self._ready_s, self.wait_s = np.hstack(waits)

    def parts(self) -> Iterator[Driven]:
        return driven(self.scenario, record_of(self.result).enter_s)

    def arrivals(self, signals: Sequence[int], stretch_s: tuple[int, int]) -> Array:
        """Return the arrivals at some signals in a stretch: link, second, and whether on green."""
        wanted = np.isin(self.scenario.links.signal, signals)
        found = []
        for part in self.parts():
            link = part.scenario.visits.link
            ready_s = part.ready_s
            seen = wanted[link] & (ready_s >= stretch_s[0]) & (ready_s < stretch_s[1])
            found.append([link[seen], ready_s[seen], self._greens.by_visit(part)[seen]])
        return np.hstack(found)

    @cached_property
    def signal_delays_s(self) -> Array:
        count = len(self.scenario.signal_ids)
        return np.bincount(self.queued_for + 1, self.wait_s, count + 1)[1:]

    def longest_queues(self, group: Array, count: int) -> Array:
        """Return, for each group of waits, the most that go on at one time."""
        longest = np.zeros(count + 1, np.int64)
        ready_s = self._ready_s
        for number, _, lengths in queue_lengths(group + 1, ready_s, ready_s + self.wait_s):
            longest[number] = lengths.max()
        return longest[1:]


def before(result: Result) -> View | None:
    """Load the plan to compare with: the field plan, or else the tuned fixed-time plan."""
    progress = record_of(result).progress
    baselines = progress.baselines if progress else {}
    for name, plan in (
        ("Field plan", with_existing_plan(result.scenario, result.options).field_plan),
        ("Fixed-time", baselines.get("fixed-time")),
    ):
        if plan and plan != result.plan:
            return View(name, evaluate(result.scenario, plan, replace(result.options, samples=0)))
    return None


def stretch_s(scenario: Scenario, start_s: int | None, duration_s: int) -> tuple[int, int]:
    """Return the stretch to draw: the one asked for, or the one with the most departures."""
    depart_s = scenario.vehicles.depart_s
    if start_s is None:
        within = np.searchsorted(depart_s, depart_s + duration_s) - np.arange(len(depart_s))
        start_s = max(0, min(int(depart_s[np.argmax(within)]), scenario.horizon_s - duration_s))
    if not 0 <= start_s < scenario.horizon_s or duration_s < 1:
        raise InputError(
            f"--start must be from 0 to {scenario.horizon_s - 1}, and --duration at least 1."
        )
    return start_s, min(start_s + duration_s, scenario.horizon_s)


def directions(scenario: Scenario, named: Sequence[str] | None) -> list[list[int]]:
    """Return the links of a route, and of the way back if vehicles drive it."""
    return next(streets(scenario, named))


def streets(scenario: Scenario, named: Sequence[str] | None) -> Iterator[list[list[int]]]:
    """Yield the `directions` of the named or busiest route, and then those of other streets."""
    stop_lines = StopLineOrder(scenario)
    route = _route(scenario, stop_lines, named)
    yield _both_ways(scenario, stop_lines, route)
    for chain in stop_lines.others(route):
        yield _both_ways(scenario, stop_lines, stop_lines.links(chain))


def _route(scenario: Scenario, stop_lines: StopLineOrder, named: Sequence[str] | None) -> list[int]:
    if named and all(name in scenario.signal_ids for name in named):
        wanted = [scenario.signal_ids.index(name) for name in named]
        chain = stop_lines.passing(wanted)
        if _signals_passed(scenario, chain) != wanted:
            raise InputError(
                "No vehicle passes these signals in a row. Name the route's links instead."
            )
        route = stop_lines.links(chain)
    elif named:
        for name in (name for name in named if name not in scenario.links.ids):
            hint = suggestion(name, [*scenario.links.ids, *scenario.signal_ids])
            raise InputError(
                f"--route takes signal ids or link ids, and {name!r} is no link.{hint}"
            )
        route = [scenario.links.ids.index(name) for name in named]
    elif chain := stop_lines.busiest():
        route = stop_lines.links(chain)
    else:
        routes = scenario.routes
        busiest = np.argmax(scenario.route_counts())
        route = routes.links[routes.first[busiest] : routes.first[busiest + 1]].tolist()
    return route


def _both_ways(scenario: Scenario, stop_lines: StopLineOrder, route: list[int]) -> list[list[int]]:
    passed = _signals_passed(scenario, route)
    back = stop_lines.passing(passed[::-1], avoiding=route)
    # Along a one-way street, all that is found is one stop line of some side street.
    if not back or len(_signals_passed(scenario, back)) < min(len(passed), 2):
        return [route]
    return [route, stop_lines.links(back)]


def _signals_passed(scenario: Scenario, path: list[int]) -> list[int]:
    """A joined signal counts once, however many of its stop lines a path crosses in a row."""
    signals = scenario.links.signal[path].tolist()
    return [one for one, _ in groupby(signal for signal in signals if signal != NO_SIGNAL)]
