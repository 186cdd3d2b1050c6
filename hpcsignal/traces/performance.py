"""How each signal serves its traffic: as the probes found it, and as the model does."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcsignal.dnl.standard import STOP_S
from hpcsignal.evaluation.intervals import Approaches
from hpcsignal.evaluation.trajectories import NEVER, driven
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import Scenario
from hpcsignal.sumo.lights import GREEN
from hpcsignal.traces.evidence import Evidence
from hpcsignal.traces.timing import TimingInForce

_USUAL_PACE = 1.05
_PACES = (0.7, 1.6)
_FEWEST_FREE = 20
# One who waits from so long before a green ends, and still does not get over, was left behind.
_LEFT_BEHIND_S = 5


class Performance(NamedTuple):
    """Means over the vehicles that cross a signal's stop lines. The last two need a cycle."""

    vehicles: int
    delay_s: float
    stopped: float
    arrivals_on_green: float | None
    split_failures: float | None  # the share that waits through the end of a green


class ProbeTotals(NamedTuple):
    """What one day's probes met at a signal."""

    visits: int
    delay_s: float
    squared_s: float  # the sum of the squares of their delays
    stops: int


class _Crossings(NamedTuple):
    """Some vehicles at one signal."""

    letters: list[str]  # of each movement, by step
    movement: Array
    arrive_s: Array  # when each would have crossed with no delay, by time of day
    cross_s: Array
    delay_s: Array
    stops: Array


def free_pace(visits: Array) -> float:
    """Return how long those who meet no red take, over their time at the speed limits."""
    free = visits[(visits["stops"] == 0) & (visits["limit_s"] > 5)]
    if len(free) < _FEWEST_FREE:
        return _USUAL_PACE
    # Some of them still slow down for a queue.
    return float(np.clip(np.quantile(free["travel_s"] / free["limit_s"], 0.3), *_PACES))


def measured(
    evidence: Evidence, timing: TimingInForce, pace: float
) -> tuple[Performance, list[ProbeTotals]]:
    visits = evidence.visits
    delay_s = np.maximum(visits["travel_s"] - pace * visits["limit_s"], 0).astype(float)
    arrive_s, cross_s = (
        timing.on_one_clock(times_s, evidence.day)
        for times_s in (evidence.arrive_s, evidence.cross_s)
    )
    crossings = _Crossings(
        evidence.lights, evidence.movement, arrive_s, cross_s, delay_s, visits["stops"]
    )
    sums = (np.bincount(evidence.day, one) for one in (None, delay_s, delay_s**2, visits["stops"]))
    by_day = [
        ProbeTotals(int(count), round(total_s, 1), round(squared_s), int(stops))
        for count, total_s, squared_s, stops in zip(*(one.tolist() for one in sums), strict=True)
    ]
    return _performance(crossings, timing), by_day


def modelled(
    scenario: Scenario,
    enter_s: Array,
    timings: Mapping[str, TimingInForce],
    letters: Mapping[str, str],
) -> dict[str, Performance]:
    """Take a standard loading. `letters` has each signal link's light in its signal's steps."""
    approaches = Approaches(scenario)
    links = scenario.links
    at_signal = np.array([name in letters for name in links.ids])
    parts = []
    for part in driven(scenario, enter_s):
        link = part.scenario.visits.link
        waits_s = np.where(approaches.signals(part) >= 0, part.wait_s, 0)
        lines = np.flatnonzero(at_signal[link])
        delay_s = np.diff(np.cumsum(waits_s)[lines], prepend=0)
        stops = np.diff(np.cumsum(waits_s >= STOP_S)[lines], prepend=0)
        crossed = part.enter_s[lines] != NEVER
        cross_s = np.where(crossed, part.enter_s[lines], scenario.horizon_s) + scenario.start_time_s
        came = part.ready_s[lines] < scenario.horizon_s
        parts.append(np.array([link[lines], cross_s, delay_s, stops])[:, came])
    table = np.hstack(parts)
    table = table[:, np.argsort(links.signal[table[0]], kind="stable")]
    ends = np.searchsorted(links.signal[table[0]], np.arange(1, len(scenario.signal_ids)))
    found = {}
    for name, (link, cross_s, delay_s, stops) in zip(
        scenario.signal_ids, np.split(table, ends, 1), strict=True
    ):
        if len(link) and name in timings:
            used, movement = np.unique(link, return_inverse=True)
            lights = [letters[links.ids[one]] for one in used]
            crossings = _Crossings(lights, movement, cross_s - delay_s, cross_s, delay_s, stops)
            found[name] = _performance(crossings, timings[name])
    return found


def _performance(crossings: _Crossings, timing: TimingInForce) -> Performance:
    letters, movement, arrive_s, cross_s, delay_s, stops = crossings
    found = Performance(len(movement), float(delay_s.mean()), float(np.mean(stops > 0)), None, None)
    known = np.array([plan.has_cycle for plan in timing.plans])[timing.plan_at(cross_s)]
    if not known.any():
        return found
    starts_s, steps = np.array([*timing.shown(arrive_s.min() - 1, cross_s.max() + 1)]).T
    green = np.array([[letter in GREEN for letter in one] for one in letters])[:, steps.astype(int)]
    ends = np.cumsum(~green & np.roll(green, 1, axis=1), axis=1)

    def at(table: Array, times_s: Array) -> Array:
        return table[movement, np.searchsorted(starts_s, times_s, "right") - 1]

    left_behind = at(ends, cross_s - 2 * _LEFT_BEHIND_S) > at(ends, arrive_s + _LEFT_BEHIND_S)
    return found._replace(
        arrivals_on_green=float(at(green, arrive_s)[known].mean()),
        split_failures=float(left_behind[known].mean()),
    )
