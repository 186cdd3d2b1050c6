"""What a plan means for each movement, in the terms of the Highway Capacity Manual."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.dnl.standard import STOP_S
from hpcsignal.evaluation.measures import MovementFigures
from hpcsignal.evaluation.queues import (
    back_of_queue_veh,
    in_bays,
    lane_counts,
    queue_95_veh,
    spacing_m,
    storage_m,
)
from hpcsignal.evaluation.trajectories import Driven, driven
from hpcsignal.evaluation.volumes import Showing, busy_hours, peak_flows_vph
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import Turns
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

LEVELS_S = (10, 20, 35, 55, 80)  # the most delay of the levels of service A to E
_UNSIGNALLED_CYCLE_S = 120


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
        peak_vph = peak_flows_vph(scenario, span_s)
        load, load_at_splits = (
            peak_vph / capacities_vph(scenario, plans, loaded.permissive, span_s)
            for plans in ([loaded.plan, loaded.full], [loaded.full or loaded.plan])
        )
        queue_veh = _queues_veh(scenario, loaded, span_s, during, peak_vph)
        mean_s = total_s / np.maximum(vehicles, 1)
        stopped = stops / np.maximum(vehicles, 1)
        columns = (
            [signal_ids[one] for one in signal],
            ids,
            (vehicles / busy_hours(scenario, span_s)).tolist(),
            mean_s.tolist(),
            load[link].tolist(),
            [*map(level_of_service, mean_s, load[link])],
            stopped.tolist(),
            queue_veh[link].tolist(),
            [from_s] * len(ids),
            [links.ids[one] for one in link],
            (vehicle_m * queue_veh[link]).tolist(),
            room_m[link].tolist(),
            bays[link].tolist(),
            load_at_splits[link].tolist(),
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
    return np.array([depart_s, movement, visits.link[at], enter_s[at], delay_s[came]], np.int32)


def _queues_veh(
    scenario: Scenario,
    loaded: LoadedPlan,
    span_s: tuple[int, int],
    during: _Passages,
    peak_vph: Array,
) -> Array:
    """Return by link the 95th-percentile queue of a lane."""
    links = scenario.links
    cycles_s = Showing(scenario, loaded.plan, loaded.permissive, span_s).cycles_s(peak_vph)
    cycles_s = np.append(cycles_s, _UNSIGNALLED_CYCLE_S)[links.signal]
    delayed = np.flatnonzero(during.delay_s >= STOP_S)
    delayed = delayed[np.argsort(during.link[delayed], kind="stable")]
    used, first = np.unique(during.link[delayed], return_index=True)
    mean_veh = np.zeros(len(links.ids))
    for link, waits in zip(used, np.split(delayed, first[1:]), strict=False):
        leaves_s = during.enter_s[waits]
        mean_veh[link] = back_of_queue_veh(
            leaves_s - during.delay_s[waits], leaves_s, cycles_s[link], span_s[1] - span_s[0]
        )
    return queue_95_veh(mean_veh / lane_counts(scenario))
