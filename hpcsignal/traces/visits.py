"""What a trip did at each stop line: when it crossed, and where and when it stood before."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from hpcsignal.jit import helper, kernel, routine
from hpcsignal.model.arrays import Array

# What drivers in town do, in metres a second squared.
_ACCELERATION = 2.5
_BRAKING = 2.2
# Less than this is within a receiver's error.
NEAR_M = 9.0
_SHORTEST_STOP_S = 5.0
_CREEPING = 1.2
_STANDING = 0.6
_CRAWL_M = 25.0
_SILENT_M = 40.0  # a longer step between two points does not place a stop
# A visit begins where the one before ends, or this far from its line, and ends a little after it.
_APPROACH_M = 400.0
_LEAVING_M = 20.0
_TURNS_AHEAD = 4
_LOOK_AHEAD_M = 200.0

VISIT = np.dtype(
    [
        ("trip", "i4"),
        ("turn", "i4"),  # an arc
        ("onward", "i4", _TURNS_AHEAD),  # the next turns, which sway its choice of lane; or -1
        ("stops", "i4"),
        ("cross_s", "f8"),
        ("cross_error_s", "f4"),
        ("travel_s", "f4"),
        ("limit_s", "f4"),  # the same way at the speed limits
        ("late_s", "f4"),  # how much later it crossed than it could have
        ("queue_m", "f4"),  # how far from the line it first stood. These are NaN with no stop.
        ("stand_m", "f4"),  # the same of its last stop
        ("stand_s", "f4"),  # how long that lasted
        ("go_s", "f4"),  # how long before it crossed that ended
        ("go_error_s", "f4"),
    ],
    align=True,
)
_STOP = np.dtype([(name, "f8") for name in ("at_m", "from_s", "to_s", "error_s", "crawl_m")])


class TripProgress(NamedTuple):
    """The trips' arcs, and their points' way along them. Each trip counts from its own start."""

    arcs: Array
    from_m: Array  # by arc of a trip; this and the next two
    limit: Array
    signalled: Array
    first_arc: Array  # by trip
    at_m: Array  # by point; this and the next two
    time_s: Array
    speed: Array
    first_point: Array  # by trip


def visits_of(progress: TripProgress) -> Array:
    """Return a row for each stop line with a point on both sides."""
    forward_m = progress.at_m.copy()
    first = progress.first_point.tolist()
    for start, end in pairwise(first):
        forward_m[start:end] = isotonic_regression(forward_m[start:end]).x
    progress = _with_silent_stops(progress._replace(at_m=forward_m))
    visits = np.zeros(np.count_nonzero(progress.signalled), VISIT)
    stops = np.zeros(np.diff(progress.first_point).max(initial=0), _STOP)
    return visits[: _find_visits(progress, stops, visits)]


def _with_silent_stops(progress: TripProgress) -> TripProgress:
    """Some devices record only when they move. Give each such pause a stop in its middle."""
    first = progress.first_point
    steps_s = np.diff(progress.time_s)
    steps_m = np.diff(progress.at_m)
    short = np.flatnonzero((steps_m >= NEAR_M) & (steps_m <= _SILENT_M))
    trip = np.searchsorted(first, short, "right") - 1
    lasted_s = progress.time_s[first[trip + 1] - 1] - progress.time_s[first[trip]]
    usual_s = lasted_s / np.maximum(np.diff(first)[trip] - 1, 1)
    from_s = progress.time_s[short] + np.sqrt(steps_m[short] / _BRAKING)
    to_s = progress.time_s[short + 1] - np.sqrt(steps_m[short] / _ACCELERATION)
    silent = (to_s - from_s >= _SHORTEST_STOP_S) & (steps_s[short] > 2 * usual_s)
    silent &= short + 1 < first[trip + 1]
    before = np.repeat(short[silent], 2)
    times_s = np.column_stack([from_s, to_s])[silent].ravel()
    return progress._replace(
        at_m=np.insert(progress.at_m, before + 1, progress.at_m[before] + steps_m[before] / 2),
        time_s=np.insert(progress.time_s, before + 1, times_s),
        speed=np.insert(progress.speed, before + 1, np.nan),
        first_point=first + np.searchsorted(before, first),
    )


@kernel
def _find_visits(progress: TripProgress, stops: Array, visits: Array) -> int:
    count = 0
    for trip in range(len(progress.first_arc) - 1):
        stop_count = _find_stops(progress, trip, stops)
        stop = 0
        begin_m = progress.at_m[progress.first_point[trip]]
        last_m = progress.at_m[progress.first_point[trip + 1] - 1]
        for place in range(progress.first_arc[trip], progress.first_arc[trip + 1]):
            line_m = progress.from_m[place]
            if not (progress.signalled[place] and begin_m < line_m + NEAR_M < last_m):
                continue
            begin_m = max(begin_m, line_m - _APPROACH_M)
            while stop < stop_count and stops[stop].at_m < line_m - _APPROACH_M:
                stop += 1
            first_stop = stop
            while stop < stop_count and stops[stop].at_m < line_m + NEAR_M:
                stop += 1
            visit = visits[count]
            visit.trip = trip
            visit.turn = progress.arcs[place]
            _note_onward(progress, place, visit)
            _note_stops(progress, place, stops, first_stop, stop, visit)
            end_m = min(line_m + _LEAVING_M, last_m)
            _note_delay(progress, trip, line_m, begin_m, end_m, visit)
            begin_m = min(end_m, _next_line_m(progress, trip, place) - NEAR_M)
            count += 1
    return count


@helper
def _note_onward(progress: TripProgress, place: int, visit: Any) -> None:
    end = progress.first_arc[visit.trip + 1]
    for ahead in range(_TURNS_AHEAD):
        later = place + 2 * (ahead + 1)
        near = later < end and progress.from_m[later] - progress.from_m[place] < _LOOK_AHEAD_M
        visit.onward[ahead] = progress.arcs[later] if near else -1


@helper
def _next_line_m(progress: TripProgress, trip: int, place: int) -> float:
    for later in range(place + 1, progress.first_arc[trip + 1]):
        if progress.signalled[later]:
            return progress.from_m[later]
    return math.inf


@routine
def _find_stops(progress: TripProgress, trip: int, stops: Array) -> int:
    """A stop is a run of points that hardly get ahead. Return how many there are."""
    at_m = progress.at_m
    end = progress.first_point[trip + 1]
    count = 0
    first = last = -1
    for point in range(progress.first_point[trip], end):
        until = _stands_until(progress, point, end)
        if until < 0:
            continue
        if first >= 0 and point > last and at_m[point] - at_m[last] > NEAR_M:
            _time_stop(progress, trip, first, last, stops[count])
            count += 1
            first = -1
        if first < 0:
            first = point
        last = max(last, until)
    if first >= 0:
        _time_stop(progress, trip, first, last, stops[count])
        count += 1
    return count


@helper
def _stands_until(progress: TripProgress, point: int, end: int) -> int:
    """Return a point up to which a vehicle stands from this one on, or -1."""
    later = point
    while later < end - 1 and progress.time_s[later] - progress.time_s[point] < _SHORTEST_STOP_S:
        later += 1
    time_s = progress.time_s[later] - progress.time_s[point]
    moved_m = progress.at_m[later] - progress.at_m[point]
    if time_s >= _SHORTEST_STOP_S and moved_m < min(_CREEPING * time_s, NEAR_M):
        return later
    return point if progress.speed[point] < _STANDING else -1


@routine
def _time_stop(progress: TripProgress, trip: int, first: int, last: int, stop: Any) -> None:
    """Work out when a stop began and ended, from the points at which the vehicle clearly moves."""
    at_m = progress.at_m
    time_s = progress.time_s
    before = after = (first + last) // 2
    stop.at_m = at_m[before]
    stop.crawl_m = at_m[last] - at_m[first]
    limit = progress.limit[_place_at(progress, trip, stop.at_m - NEAR_M)]
    while before > progress.first_point[trip] and at_m[before] > stop.at_m - NEAR_M:
        before -= 1
    while after < progress.first_point[trip + 1] - 1 and at_m[after] < stop.at_m + NEAR_M:
        after += 1
    leaving_s = _from_rest_s(at_m[after] - stop.at_m, limit, _ACCELERATION)
    stop.to_s = time_s[after] - leaving_s
    stop.error_s = 0.6 + 0.15 * leaving_s
    stop.from_s = time_s[before] + _from_rest_s(stop.at_m - at_m[before], limit, _BRAKING)
    stop.from_s = min(stop.from_s, stop.to_s)


@helper
def _from_rest_s(way_m: float, limit: float, acceleration: float) -> float:
    if way_m < limit * limit / (2 * acceleration):
        return math.sqrt(2 * max(way_m, 0.0) / acceleration)
    return way_m / limit + limit / (2 * acceleration)


@routine
def _note_stops(
    progress: TripProgress, place: int, stops: Array, first: int, end: int, visit: Any
) -> None:
    line_m = progress.from_m[place]
    limit = progress.limit[place - 1]
    after = _point_after(progress, visit.trip, line_m)
    step_s = progress.time_s[after] - progress.time_s[after - 1]
    lost_s = step_s - (progress.at_m[after] - progress.at_m[after - 1]) / limit
    visit.cross_s = _time_at(progress, visit.trip, line_m)
    visit.cross_error_s = 0.7 + 0.4 * max(lost_s, 0.0)
    visit.stops = end - first
    visit.queue_m = visit.stand_m = visit.stand_s = visit.go_s = visit.go_error_s = math.nan
    if end == first:
        return
    stop = stops[end - 1]
    visit.queue_m = line_m - stops[first].at_m
    earliest_s = stop.to_s + _from_rest_s(line_m - stop.at_m, limit, _ACCELERATION)
    if earliest_s > visit.cross_s or line_m - stop.at_m < NEAR_M:
        visit.cross_s = earliest_s
        visit.cross_error_s = stop.error_s
    if stop.crawl_m < _CRAWL_M:
        visit.stand_m = line_m - stop.at_m
        visit.stand_s = stop.to_s - stop.from_s
        visit.go_s = visit.cross_s - stop.to_s
        visit.go_error_s = stop.error_s


@routine
def _note_delay(
    progress: TripProgress, trip: int, line_m: float, begin_m: float, end_m: float, visit: Any
) -> None:
    begin_s = _time_at(progress, trip, begin_m)
    visit.travel_s = _time_at(progress, trip, end_m) - begin_s
    visit.limit_s = _at_limits_s(progress, trip, begin_m, end_m)
    visit.late_s = visit.cross_s - begin_s - _at_limits_s(progress, trip, begin_m, line_m)


@routine
def _at_limits_s(progress: TripProgress, trip: int, begin_m: float, end_m: float) -> float:
    time_s = 0.0
    for place in range(_place_at(progress, trip, end_m), progress.first_arc[trip] - 1, -1):
        if end_m <= begin_m:
            break
        time_s += (end_m - max(progress.from_m[place], begin_m)) / progress.limit[place]
        end_m = progress.from_m[place]
    return time_s


@helper
def _time_at(progress: TripProgress, trip: int, at_m: float) -> float:
    after = _point_after(progress, trip, at_m)
    step_m = max(progress.at_m[after] - progress.at_m[after - 1], 1e-6)
    share = min(max((at_m - progress.at_m[after - 1]) / step_m, 0.0), 1.0)
    return progress.time_s[after - 1] + share * (
        progress.time_s[after] - progress.time_s[after - 1]
    )


@helper
def _point_after(progress: TripProgress, trip: int, at_m: float) -> int:
    first = progress.first_point
    return _first_above(progress.at_m, first[trip] + 1, first[trip + 1] - 1, at_m)


@helper
def _place_at(progress: TripProgress, trip: int, at_m: float) -> int:
    first = progress.first_arc
    return _first_above(progress.from_m, first[trip] + 1, first[trip + 1], at_m) - 1


@routine
def _first_above(values: Array, low: int, high: int, value: float) -> int:
    while low < high:
        middle = (low + high) // 2
        if values[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low
