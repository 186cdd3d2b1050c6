"""What a plan means for each movement, in the terms of the Highway Capacity Manual."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.dnl.standard import STOP_S
from hpcsignal.evaluation.control_delay import (
    ISOLATED_M,
    filtering_factor,
    incremental_delay_s,
    incremental_factors,
    left_over_veh,
)
from hpcsignal.evaluation.measures import MovementFigures
from hpcsignal.evaluation.queues import (
    QUARTER_S,
    back_of_queue_veh,
    in_bays,
    lane_counts,
    queue_95_veh,
    spacing_m,
    storage_m,
)
from hpcsignal.evaluation.trajectories import Driven, driven
from hpcsignal.evaluation.volumes import Showing, busy_hours, peak_quarters
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import Turns
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

LEVELS_S = (10, 20, 35, 55, 80)  # the most delay of the levels of service A to E
_UNSIGNALLED_CYCLE_S = 120
_CYCLES_S = (30, 240)
_NO_LINK = -1
# A lane group with fewer vehicles in its peak is judged by this many around it.
_FEWEST_IN_PEAK = 100


class LoadedPlan(NamedTuple):
    """A plan, and when each vehicle enters each link under it.

    If the plan is the work of actuated controllers, `full` has them at their full splits. A green
    that ended for want of traffic could have lasted that long, so that counts as its capacity.
    """

    plan: Plan
    enter_s: Array
    permissive: bool = True
    full: Plan | None = None


class _Passages(NamedTuple):
    """Each time that a vehicle crosses a stop line."""

    depart_s: Array
    movement: Array
    link: Array
    enter_s: Array
    delay_s: Array
    before: Array  # the signal link that it passed last, if that is near enough to shape platoons


def level_of_service(delay_s: float, load: float = 0) -> str:
    return "F" if load > 1 else "ABCDEF"[np.searchsorted(LEVELS_S, delay_s)]


def movement_measures(
    scenario: Scenario, loaded: LoadedPlan, starts_s: Sequence[int] = (0,)
) -> list[MovementFigures]:
    """Measure the named movements, or without any, the signals' links.

    Each plan that starts at one of `starts_s` has its own rows, for the vehicles that then depart.
    """
    links = scenario.links
    (ids, signal, link, used) = _movements(scenario)
    parts = [_passages(part, link, used) for part in driven(scenario, loaded.enter_s)]
    passages = np.hstack(parts)
    room_m = storage_m(scenario, used)
    bays = in_bays(scenario)
    vehicle_m = spacing_m(scenario)
    signal_ids = [*scenario.signal_ids, ""]
    found = []
    for from_s, span_s in demand_under(scenario, starts_s):
        during = _Passages(*passages[:, (passages[0] >= span_s[0]) & (passages[0] < span_s[1])])
        vehicles, total_s, stops = (
            np.bincount(during.movement, column, len(ids) + 1)[:-1]
            for column in (None, during.delay_s, during.delay_s >= STOP_S)
        )
        peak = _Peak(scenario, loaded, span_s, during)
        load = peak.load
        queue_veh = peak.queues_veh()
        peak_total_s = np.bincount(during.movement, peak.delays_s()[during.link], len(ids) + 1)
        peak_s = peak_total_s[:-1] / np.maximum(vehicles, 1)
        mean_s = total_s / np.maximum(vehicles, 1)
        stopped = stops / np.maximum(vehicles, 1)
        columns = (
            [signal_ids[one] for one in signal],
            ids,
            (vehicles / busy_hours(scenario, span_s)).tolist(),
            mean_s.tolist(),
            load[link].tolist(),
            [*map(level_of_service, peak_s, load[link])],
            stopped.tolist(),
            queue_veh[link].tolist(),
            [from_s] * len(ids),
            [links.ids[one] for one in link],
            (vehicle_m * queue_veh[link]).tolist(),
            room_m[link].tolist(),
            bays[link].tolist(),
            peak.load_at_splits[link].tolist(),
            peak_s.tolist(),
        )
        found += [MovementFigures(*row) for row in zip(*columns, strict=True)]
    return found


def demand_under(
    scenario: Scenario, starts_s: Sequence[int]
) -> Iterator[tuple[int, tuple[int, int]]]:
    """Yield the start of each plan that has vehicles, and when their departures begin and end."""
    depart_s = scenario.vehicles.depart_s
    last_s = scenario.horizon_s
    for from_s, to_s in pairwise([*starts_s, last_s]):
        first, end = np.searchsorted(depart_s, [from_s, min(to_s, last_s)])
        if end > first:
            yield int(from_s), (int(depart_s[first]), int(depart_s[end - 1]) + 1)


def busiest_plan_s(scenario: Scenario, starts_s: Sequence[int]) -> int:
    """Return the start of the plan under which the most vehicles depart in an hour."""
    flows_vph = {
        from_s: np.ptp(np.searchsorted(scenario.vehicles.depart_s, span_s))
        / busy_hours(scenario, span_s)
        for from_s, span_s in demand_under(scenario, starts_s)
    }
    return max(flows_vph, key=flows_vph.__getitem__, default=starts_s[0])


def capacities_vph(
    scenario: Scenario, plans: Sequence[Plan | None], permissive: bool, span_s: tuple[int, int]
) -> Array:
    """Return each link's mean capacity under a plan, or at its full splits if that is more."""
    showings = (Showing(scenario, plan, permissive, span_s) for plan in plans if plan)
    return np.maximum(np.max([one.capacities_vph() for one in showings], axis=0), 1)


def movement_numbers(scenario: Scenario, link: Array, at: Array) -> Array:
    """Number some visits' movements. One that has no name gets the number after the last."""
    visits = scenario.visits
    turns = scenario.turns
    if not turns.ids:
        return np.searchsorted(link, visits.link[at])
    keys = (turns.link.astype(np.int64) << 32) + turns.onward
    goes_on = at + 1 < visits.first[visits.vehicle[at] + 1]
    onward = visits.link[np.where(goes_on, at + 1, at)]
    made = (visits.link[at].astype(np.int64) << 32) + onward
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys[order], made), len(keys) - 1)]
    numbers = _numbers_by_row(turns)
    return np.where(keys[found] == made, numbers[found], numbers.max() + 1)


def _movements(scenario: Scenario) -> tuple[list[str], Array, Array, Array]:
    """Return each movement's name, signal and own link, and all links that any of them uses."""
    links = scenario.links
    turns = scenario.turns
    if not turns.ids:
        link = np.flatnonzero(links.signal != NO_SIGNAL)
        return [links.ids[one] for one in link], links.signal[link], link, link
    first = np.unique(_numbers_by_row(turns), return_index=True)[1]
    return [*dict.fromkeys(turns.ids)], turns.signal[first], turns.link[first], turns.link


def _numbers_by_row(turns: Turns) -> Array:
    number = {name: position for position, name in enumerate(dict.fromkeys(turns.ids))}
    return np.array([number[name] for name in turns.ids])


def _passages(part: Driven, own_links: Array, stop_lines: Array) -> Array:
    """Return the columns of `_Passages`, for the vehicles that came before the horizon."""
    scenario = part.scenario
    visits = part.scenario.visits
    at = np.flatnonzero(np.isin(visits.link, stop_lines))
    waited_s = offsets(part.wait_s)
    since = np.maximum(np.append(0, at[:-1] + 1)[: len(at)], visits.first[visits.vehicle[at]])
    delay_s = waited_s[at + 1] - waited_s[since]
    came = (part.ready_s[at] < scenario.horizon_s) | (delay_s > 0)
    at = at[came]
    depart_s = scenario.vehicles.depart_s[visits.vehicle[at]]
    enter_s = part.ready_s + part.wait_s
    movement = movement_numbers(scenario, own_links, at)
    columns = [depart_s, movement, visits.link[at], enter_s[at], delay_s[came]]
    return np.array([*columns, _signal_links_before(scenario, at)], np.int32)


def _signal_links_before(scenario: Scenario, at: Array) -> Array:
    links = scenario.links
    visits = scenario.visits
    signalled = np.append(-1, np.flatnonzero(links.signal[visits.link] != NO_SIGNAL))
    last = signalled[np.searchsorted(signalled, at) - 1]
    driven_m = np.cumsum(np.nan_to_num(links.length_m)[visits.link])
    near = (last >= visits.first[visits.vehicle[at]]) & (driven_m[at] - driven_m[last] < ISOLATED_M)
    return np.where(near, visits.link[last], _NO_LINK)


class _Peak:
    """Each lane group in its peak 15 minutes, under one time-of-day plan. Arrays are by link."""

    def __init__(
        self, scenario: Scenario, loaded: LoadedPlan, span_s: tuple[int, int], during: _Passages
    ) -> None:
        self._scenario = scenario
        self._span_s = span_s
        self._during = during
        self._actuated = loaded.full is not None
        self._flows_vph, self._from_s = peak_quarters(scenario, span_s)
        self._showing = Showing(scenario, loaded.plan, loaded.permissive, span_s)
        self._cycle_starts_s = self._showing.cycle_starts_s(self._flows_vph)
        self._as_run_vph = np.maximum(self._showing.capacities_vph(), 1)
        at_splits_vph = self._as_run_vph
        if loaded.full:
            at_splits_vph = capacities_vph(scenario, [loaded.full], loaded.permissive, span_s)
        self.load = self._flows_vph / np.maximum(self._as_run_vph, at_splits_vph)
        self.load_at_splits = self._flows_vph / at_splits_vph
        count = len(scenario.links.ids)
        upstream = np.bincount(during.link, np.append(self.load, 0)[during.before], count)
        vehicles = np.bincount(during.link, minlength=count)
        self._filtering = filtering_factor(upstream / np.maximum(vehicles, 1))

    def delays_s(self) -> Array:
        """Return the control delay. A plan that is fitted to its vehicles has nothing of chance."""
        during = self._during
        signals = self._scenario.links.signal
        k = incremental_factors(self._scenario, self.load)
        delays_s = np.zeros(len(signals))
        for link, own in _by_link(during, np.arange(len(during.link))):
            peak = self._in_peak(link, during.depart_s[own])
            waits_s = during.delay_s[own].astype(float)
            by_chance_s = 0.0
            if self._repeats(signals[link]):
                flow_vph = self._flows_vph[link]
                capacity_vph, left_veh = self._on_its_own(link, own, peak)
                # By Little's law, this is the day's own d2.
                waits_s -= 3600 * left_veh / min(flow_vph, capacity_vph)
                filtering = self._filtering[link]
                by_chance_s = incremental_delay_s(flow_vph, capacity_vph, k[link], filtering)
            # The queue of a signal ahead may reach this one only after the peak.
            delays_s[link] = max(waits_s[peak].mean(), waits_s.mean(), 0) + by_chance_s
        return delays_s

    def queues_veh(self) -> Array:
        """Return the 95th-percentile queue of a lane."""
        during = self._during
        links = self._scenario.links
        cycles_s = [np.diff(one).mean() if one[1:].size else np.inf for one in self._cycle_starts_s]
        cycle_s = np.append(np.clip(cycles_s, *_CYCLES_S), _UNSIGNALLED_CYCLE_S)[links.signal]
        length_s = self._span_s[1] - self._span_s[0]
        mean_veh = np.zeros(len(links.ids))
        for link, waits in _by_link(during, np.flatnonzero(during.delay_s >= STOP_S)):
            leaves_s = during.enter_s[waits]
            joins_s = leaves_s - during.delay_s[waits]
            mean_veh[link] = back_of_queue_veh(joins_s, leaves_s, cycle_s[link], length_s)
        mean_veh /= lane_counts(self._scenario)
        green_share = self._as_run_vph / links.capacity_vph
        return queue_95_veh(mean_veh, self.load, green_share, self._filtering)

    def _in_peak(self, link: int, depart_s: Array) -> Array:
        apart_s = np.abs(depart_s + 0.5 - (self._from_s[link] + QUARTER_S / 2))
        count = max(np.count_nonzero(apart_s < QUARTER_S / 2), _FEWEST_IN_PEAK)
        return np.argsort(apart_s, kind="stable")[:count]

    def _repeats(self, signal: int) -> bool:
        """Say whether a signal runs a timing. The first cycles of one may be getting in step."""
        cycles_s = np.diff(self._cycle_starts_s[signal]) if signal != NO_SIGNAL else np.zeros(0)
        if len(cycles_s) < 2:
            return False
        return self._actuated or bool(np.ptp(cycles_s[len(cycles_s) // 3 :]) <= 1)

    def _on_its_own(self, link: int, own: Array, peak: Array) -> tuple[float, Array]:
        """Return a link's capacity in its peak, and the queue that each vehicle's cycle leaves."""
        during = self._during
        caps = self._showing.caps(link)
        starts_s = self._cycle_starts_s[self._scenario.links.signal[link]]
        ready_s = during.enter_s[own] - during.delay_s[own] - self._span_s[0]
        left_veh = left_over_veh(ready_s, caps, starts_s)
        middle_s = np.median(ready_s[peak])
        first, end = np.searchsorted(starts_s, [middle_s - QUARTER_S / 2, middle_s + QUARTER_S / 2])
        cycles_s = starts_s[max(first - 1, 0) : end + 1]
        in_peak = caps[cycles_s[0] : cycles_s[-1]]
        capacity_vph = in_peak.mean() if in_peak.any() else self._as_run_vph[link]
        return capacity_vph, left_veh


def _by_link(during: _Passages, chosen: Array) -> Iterator[tuple[int, Array]]:
    """Yield each link with its part of some passages."""
    chosen = chosen[np.argsort(during.link[chosen], kind="stable")]
    used, first = np.unique(during.link[chosen], return_index=True)
    return zip(used.tolist(), np.split(chosen, first[1:]), strict=False)
