"""How far back a lane's queue reaches, and how far it may."""

import numpy as np

from hpcsignal.compile.upgrade import lane_counts as lane_counts
from hpcsignal.model.arrays import Array
from hpcsignal.model.roads import SPACING_M
from hpcsignal.model.scenario import Scenario

QUARTER_S = 900
# A queue that has stood for this long starts again from the stop line. So does one that has been
# leaving for longer than any usual green.
_STANDSTILL_S = 10
_LONGEST_GREEN_S = 120
# A road into the network that is shorter than this was only cut off there, and limits no queue.
_STUB_M = 50
_Z_95 = 1.64
_LARGEST_FACTOR = 1.8


def back_of_queue_veh(joins_s: Array, leaves_s: Array, cycle_s: float, length_s: int) -> float:
    """Return the mean over cycles of the furthest that a queue reaches, in its worst 15 minutes.

    The back of a queue still grows while its front is leaving. So a vehicle's place counts those
    that wait before it, and those that have left since the green began. `length_s` is the length
    of the demand, whose cycles count even if nobody stops in them.
    """
    if not len(joins_s):
        return 0
    joins_s = np.sort(joins_s)
    leaves_s = np.sort(leaves_s)
    ranks = np.arange(len(joins_s))
    restarts = np.diff(leaves_s, prepend=leaves_s[0]) > _STANDSTILL_S
    front = np.maximum.accumulate(ranks * restarts)[np.searchsorted(leaves_s, joins_s)]
    front = np.maximum(front, np.searchsorted(leaves_s, joins_s - _LONGEST_GREEN_S))
    cycle = ((joins_s - joins_s[0]) // cycle_s).astype(int)
    furthest = np.zeros(cycle[-1] + 1)
    np.maximum.at(furthest, cycle, ranks + 1.0 - front)
    cycles = max(round(min(QUARTER_S, length_s) / cycle_s), 1)
    return float(np.convolve(furthest, np.ones(cycles)).max() / cycles)


def queue_95_veh(mean_veh: Array, load: Array, green_share: Array, filtering: Array) -> Array:
    """Apply the Highway Capacity Manual's percentile factor to a lane's mean back of queue.

    These are its equations 31-150 to 31-153. The second term counts from capacity on.
    """
    overload = 0.6 * _Z_95**0.24 * green_share**0.33 * (1 - np.exp(2 - 2 * np.maximum(load, 1)))
    queue_veh = mean_veh * (1 + overload) + _Z_95 * np.sqrt(filtering * mean_veh)
    return np.minimum(queue_veh, _LARGEST_FACTOR * mean_veh)


def spacing_m(scenario: Scenario) -> float:
    """Return the length that a queued vehicle takes on the scenario's roads."""
    links = scenario.links
    # A road that leads into bays has left some of its storage to them.
    ends = zip(links.ids, links.from_node_ids, links.to_node_ids, strict=True)
    forks = {start for name, start, end in ends if name == end}
    whole = np.array([end not in forks for end in links.to_node_ids])
    long = (links.lanes > 0) & (links.length_m > 10 * SPACING_M) & whole
    lane_m = (links.length_m * links.lanes / links.storage_veh)[long]
    return float(np.median(lane_m)) if long.any() else SPACING_M


def in_bays(scenario: Scenario) -> Array:
    """Say of each link whether all its lanes are turn bays."""
    links = scenario.links
    return (links.bay_m > 0) & ~(links.bay_lanes < links.lanes)


def storage_m(scenario: Scenario, stop_lines: Array) -> Array:
    """Return by link its bay, or else the road back to the stop line before. NaN if not known."""
    links = scenario.links
    routes = scenario.routes
    driven_m = np.append(0, np.cumsum(np.nan_to_num(links.length_m)[routes.links]))
    at = np.flatnonzero(np.isin(routes.links, stop_lines))
    start = routes.first[np.searchsorted(routes.first, at, "right") - 1]
    since = np.maximum(np.append(0, at[:-1] + 1)[: len(at)], start)
    lengths_m = driven_m[at] - driven_m[since]
    lengths_m[(since == start) & (lengths_m < _STUB_M)] = 0
    road_m = np.zeros(len(links.ids))
    np.maximum.at(road_m, routes.links[at], lengths_m)
    return np.where(in_bays(scenario), links.bay_m, np.where(road_m > 0, road_m, np.nan))
