"""What a plan means for each movement, in the terms of the Highway Capacity Manual."""

from typing import NamedTuple

import numpy as np

from hpcsignal.loading.capacity import factors
from hpcsignal.loading.measures import Driven, driven, queue_lengths
from hpcsignal.loading.painting import painted_plan, palette_of
from hpcsignal.loading.standard import STOP_S
from hpcsignal.model.arrays import Array, offsets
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
    links, turns = scenario.links, scenario.turns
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
    count, totals, delayed = len(ids), np.zeros((3, len(ids))), []
    for part in driven(scenario, enter_s):
        at, delay_s = _delays_s(part, used)
        movement = movement_numbers(part.scenario, link, at)
        columns = None, delay_s, delay_s >= STOP_S
        totals += [np.bincount(movement, column, count + 1)[:count] for column in columns]
        waits = part.scenario.visits.link[at], (part.ready_s + part.wait_s)[at], delay_s
        delayed.append(np.array(waits, np.int32)[:, delay_s > 0])
    vehicles, total_s, stops = totals
    start_s, end_s = scenario.demand_s
    hours = max(end_s - start_s, _SHORTEST_DEMAND_S) / 3600
    demand_vph = scenario.link_counts() / hours
    load = (demand_vph / np.maximum(capacities_vph(scenario, plan, permissive, full), 1))[link]
    queue = _queues_veh(scenario, *np.hstack(delayed))[link]
    mean_s, stopped = total_s / np.maximum(vehicles, 1), stops / np.maximum(vehicles, 1)
    levels = np.where(load > 1, len(_LEVELS_S), np.searchsorted(_LEVELS_S, mean_s))
    signal_ids = [*scenario.signal_ids, ""]
    figures = [[signal_ids[one] for one in signal], ids, vehicles / hours, mean_s, load]
    figures += [["ABCDEF"[level] for level in levels], stopped, queue]
    return [MovementFigures(*row) for row in zip(*figures, strict=True)]


def _delays_s(part: Driven, links: Array) -> tuple[Array, Array]:
    """Return the visits to some links that came in time, and the delay since the one before."""
    visits = part.scenario.visits
    at, waited_s = np.flatnonzero(np.isin(visits.link, links)), offsets(part.wait_s)
    since = np.maximum(np.append(0, at[:-1] + 1)[: len(at)], visits.first[visits.vehicle[at]])
    delay_s = waited_s[at + 1] - waited_s[since]
    came = (part.ready_s[at] < part.scenario.horizon_s) | (delay_s > 0)
    return at[came], delay_s[came]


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
    queues = np.zeros(len(scenario.links.ids))
    for one, second, length in queue_lengths(link, enter_s - delay_s, enter_s):
        longest, window = np.zeros(windows), (second - start_s) // _QUEUE_WINDOW_S
        np.maximum.at(longest, np.clip(window, 0, windows - 1), length.astype(float))
        queues[one] = np.percentile(longest, 95)
    return queues
