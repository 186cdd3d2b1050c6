"""What a plan means for each movement, in the terms of the Highway Capacity Manual."""

from typing import NamedTuple

import numpy as np

from hpcsignal.loading.capacity import factors
from hpcsignal.loading.measures import queue_changes, waits
from hpcsignal.loading.painting import painted_plan, palette_of
from hpcsignal.loading.standard import STOP_S
from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import Turns
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

_LEVELS_S = (10, 20, 35, 55, 80)  # the most delay of the levels of service A to E
_QUEUE_WINDOW_S, _SHORTEST_DEMAND_S = 120, 60


class MovementFigures(NamedTuple):
    signal_id: str
    movement: str
    volume_vph: float
    mean_delay_s: float  # since the movement before, so with the queue on its approach
    volume_over_capacity: float  # this and the queue are those of its whole link
    level_of_service: str
    share_stopped: float
    queue_95_veh: float


def movement_measures(
    scenario: Scenario, plan: Plan, enter_s: Array, permissive: bool, full: Plan | None = None
) -> list[MovementFigures]:
    """Measure the named movements, or without any, the signals' links. See `capacities_vph`."""
    links, visits, turns = scenario.links, scenario.visits, scenario.turns
    link = np.flatnonzero(links.signal != NO_SIGNAL)
    ids, signal, used = [links.ids[one] for one in link], links.signal[link], link
    if turns.ids:
        first = np.unique(_numbers_by_row(turns), return_index=True)[1]
        ids, signal, link, used = (
            [*dict.fromkeys(turns.ids)],
            turns.signal[first],
            turns.link[first],
            turns.link,
        )
    ready_s, wait_s = waits(scenario, enter_s)
    at = np.flatnonzero(np.isin(visits.link, used))
    waited_s = np.append(0, np.cumsum(wait_s))
    since = np.maximum(np.append(0, at[:-1] + 1)[: len(at)], visits.first[visits.vehicle[at]])
    delay_s = waited_s[at + 1] - waited_s[since]
    came = (ready_s[at] < scenario.horizon_s) | (delay_s > 0)
    at, delay_s = at[came], delay_s[came]

    movement, count = movement_numbers(scenario, link, at), len(ids)
    vehicles, total_s, stops = (
        np.bincount(movement, column, count + 1)[:count]
        for column in (None, delay_s, delay_s >= STOP_S)
    )
    start_s, end_s = scenario.demand_s
    hours = max(end_s - start_s, _SHORTEST_DEMAND_S) / 3600
    demand_vph = np.bincount(visits.link, minlength=len(links.ids)) / hours
    load = (demand_vph / np.maximum(capacities_vph(scenario, plan, permissive, full), 1))[link]
    queue = _queues_veh(scenario, visits.link[at], ready_s[at] + wait_s[at], delay_s)[link]
    mean_s, stopped = total_s / np.maximum(vehicles, 1), stops / np.maximum(vehicles, 1)
    levels = np.where(load > 1, len(_LEVELS_S), np.searchsorted(_LEVELS_S, mean_s))
    signal_ids = [*scenario.signal_ids, ""]
    columns = [[signal_ids[one] for one in signal], ids, vehicles / hours, mean_s, load]
    columns += [["ABCDEF"[level] for level in levels], stopped, queue]
    return [MovementFigures(*row) for row in zip(*columns, strict=True)]


def capacities_vph(
    scenario: Scenario, plan: Plan, permissive: bool = True, full: Plan | None = None
) -> Array:
    """Return each link's mean capacity while vehicles depart.

    If the plan is the work of actuated controllers, `full` has them at their full splits. A green
    that ended for want of traffic could have lasted that long.
    """
    if full:
        return np.maximum(*(capacities_vph(scenario, one, permissive) for one in (plan, full)))
    links, counts, shares = (
        scenario.links,
        np.diff(scenario.phases.first),
        scenario.shares(permissive),
    )
    lights, yellow_factors = (
        painted_plan(palette_of(scenario), plan, *scenario.demand_s),
        scenario.yellow_factors,
    )
    shown = [np.bincount(row) / len(row) for row in lights.shown]
    capacity_vph = links.capacity_vph.copy()
    for link in np.flatnonzero(links.signal != NO_SIGNAL):
        signal = links.signal[link]
        by_light = factors(shares[link, : counts[signal]], yellow_factors[link])
        capacity_vph[link] *= by_light[: len(shown[signal])] @ shown[signal]
    return capacity_vph


def movement_numbers(scenario: Scenario, link: Array, at: Array) -> Array:
    """Number some visits' movements. One that has no name gets the number after the last."""
    visits, turns = scenario.visits, scenario.turns
    if not turns.ids:
        return np.searchsorted(link, visits.link[at])
    keys = (turns.link.astype(np.int64) << 32) + turns.onward
    goes_on = at + 1 < visits.first[visits.vehicle[at] + 1]
    onward = visits.link[np.where(goes_on, at + 1, at)]
    made, order = (visits.link[at].astype(np.int64) << 32) + onward, np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys[order], made), len(keys) - 1)]
    numbers = _numbers_by_row(turns)
    return np.where(keys[found] == made, numbers[found], numbers.max() + 1)


def _numbers_by_row(turns: Turns) -> Array:
    number = {name: position for position, name in enumerate(dict.fromkeys(turns.ids))}
    return np.array([number[name] for name in turns.ids])


def _queues_veh(scenario: Scenario, link: Array, enter_s: Array, delay_s: Array) -> Array:
    """Return for each link the 95th percentile of its longest queue in each two minutes."""
    start_s, end_s = scenario.demand_s
    windows = (end_s - start_s - 1) // _QUEUE_WINDOW_S + 1
    link, enter_s, delay_s = (column[delay_s > 0] for column in (link, enter_s, delay_s))
    link, second, length = queue_changes(link, enter_s - delay_s, enter_s)
    window = np.clip((second - start_s) // _QUEUE_WINDOW_S, 0, windows - 1)
    used, row = np.unique(link, return_inverse=True)
    longest, queues = np.zeros((len(used), windows)), np.zeros(len(scenario.links.ids))
    np.maximum.at(longest, (row, window), length.astype(float))
    queues[used] = np.percentile(longest, 95, axis=1)
    return queues
