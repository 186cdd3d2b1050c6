"""Matching points to roads, by Viterbi's algorithm on the hidden Markov model of Newson and Krumm.

A state is a place on an arc near a point. A path of states costs the points' distances from their
places, and the detours between those. It may also skip a stray point, or break off and start again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.jit import formula, helper, kernel, routine
from hpcsignal.model.arrays import Array
from hpcsignal.traces.roads import CELL_M, RADIUS_M, RoadGraph, cell_key

UNMATCHED = -1
CANDIDATES = 16
# Points nearer than this to the last one say nothing of the route, and go with that one.
APART_M = 15.0
ERROR_M = 5.0
SKIP_COST = 14.0
BREAK_COST = 40.0
MOST_SKIPPED = 2
_TOP_SPEED = 60.0

STATE = np.dtype(
    [
        *((name, "i8") for name in ("point", "arc", "segment", "previous")),
        *((name, "f8") for name in ("at_m", "own_cost", "cost")),
        ("breaks", "?"),
    ],
    align=True,
)

_cell_key = formula(cell_key)


class Tracks(NamedTuple):
    """Points in metres, each track's in the order of time."""

    x: Array
    y: Array
    time_s: Array
    first: Array  # by track


class Matches(NamedTuple):
    """Where the points are. Only those that lead a group of near ones are matched themselves."""

    leader: Array  # by point, the first of its group
    arc: Array
    segment: Array
    at_m: Array
    starts: Array  # whether a trip starts at a point


class _Trellis(NamedTuple):
    """Room for one track's states."""

    states: Array
    first: Array  # by leading point, its first state


def matched(graph: RoadGraph, tracks: Tracks) -> Matches:
    count = len(tracks.x)
    longest = int(np.diff(tracks.first).max(initial=0))
    trellis = _Trellis(np.zeros(CANDIDATES * longest, STATE), np.zeros(longest + 1, np.int64))
    matches = Matches(
        leader=np.zeros(count, np.int64),
        arc=np.full(count, UNMATCHED, np.int64),
        segment=np.zeros(count, np.int64),
        at_m=np.zeros(count),
        starts=np.zeros(count, bool),
    )
    _match(graph, tracks, trellis, matches)
    return matches


def routes_of(graph: RoadGraph, arcs: Array, starts: Array) -> tuple[Array, Array]:
    """Join matched points' arcs. Return all trips' arcs in a row, and each point's place in it."""
    places = np.zeros(len(arcs), np.int64)
    route = np.zeros(_join(graph, arcs, starts, np.zeros(0, np.int64), places), np.int64)
    _join(graph, arcs, starts, route, places)
    return route, places


@kernel
def _match(graph: RoadGraph, tracks: Tracks, trellis: _Trellis, matches: Matches) -> None:
    for track in range(len(tracks.first) - 1):
        end = tracks.first[track + 1]
        leader = tracks.first[track]
        layers = 0
        best = UNMATCHED
        for point in range(leader, end):
            leads = layers == 0 or point == end - 1 or _apart_m(tracks, leader, point) >= APART_M
            if leads:
                leader = point
                _add_states(graph, tracks, trellis, layers, point)
                best = _link_states(graph, tracks, trellis, layers, best)
                layers += 1
            matches.leader[point] = leader
        while best != UNMATCHED:
            state = trellis.states[best]
            matches.arc[state.point] = state.arc
            matches.segment[state.point] = state.segment
            matches.at_m[state.point] = state.at_m
            matches.starts[state.point] = state.breaks
            best = state.previous


@helper
def _apart_m(tracks: Tracks, one: int, other: int) -> float:
    across = tracks.x[one] - tracks.x[other]
    up = tracks.y[one] - tracks.y[other]
    return math.sqrt(across * across + up * up)


@routine
def _add_states(
    graph: RoadGraph, tracks: Tracks, trellis: _Trellis, layer: int, point: int
) -> None:
    """Find the nearest place on each of the nearest arcs."""
    states = trellis.states
    first = end = trellis.first[layer]
    x = tracks.x[point]
    y = tracks.y[point]
    cell = _find(graph.cells, _cell_key(math.floor(x / CELL_M), math.floor(y / CELL_M)))
    for row in range(graph.first_near[max(cell, 0)], graph.first_near[cell + 1]):
        segment = graph.segments[graph.near[row]]
        along_m = (x - segment.x) * segment.dx + (y - segment.y) * segment.dy
        aside_m = abs((x - segment.x) * segment.dy - (y - segment.y) * segment.dx)
        aside_m = max(aside_m - graph.arcs[segment.arc].half_width_m, 0.0)
        within_m = min(max(along_m, 0.0), segment.length_m)
        squared = aside_m * aside_m + (along_m - within_m) * (along_m - within_m)
        if squared > RADIUS_M * RADIUS_M:
            continue
        cost = distance_cost(squared)
        slot = _slot_for(states, first, end, segment.arc)
        if slot == end or cost < states[slot].own_cost:
            end = max(end, slot + 1)
            state = states[slot]
            state.point = point
            state.arc = segment.arc
            state.segment = graph.near[row]
            state.at_m = segment.from_m + within_m
            state.own_cost = cost
    trellis.first[layer + 1] = end


@formula
def distance_cost(squared_m: float) -> float:
    """Student's t, for receivers are sometimes far out."""
    return 3.5 * math.log1p(squared_m / (5 * ERROR_M * ERROR_M))


@formula
def detour_cost(way_m: float, straight_m: float) -> float:
    return abs(way_m - straight_m) / (4 + 0.12 * straight_m)


@helper
def _slot_for(states: Array, first: int, end: int, arc: int) -> int:
    """Return the arc's own state, or else a free one, or else the worst."""
    worst = first
    for slot in range(first, end):
        if states[slot].arc == arc:
            return slot
        if states[slot].own_cost > states[worst].own_cost:
            worst = slot
    return end if end - first < CANDIDATES else worst


@helper
def _find(keys: Array, key: int) -> int:
    low = 0
    high = len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < len(keys) and keys[low] == key else UNMATCHED


@routine
def _link_states(graph: RoadGraph, tracks: Tracks, trellis: _Trellis, layer: int, best: int) -> int:
    """Give each of a layer's states its cheapest path. Return the best state so far."""
    states = trellis.states
    first = trellis.first[layer]
    new_best = best
    for slot in range(first, trellis.first[layer + 1]):
        state = states[slot]
        state.previous = best
        state.breaks = True
        state.cost = 0.0 if best == UNMATCHED else states[best].cost + BREAK_COST
        for skipped in range(min(MOST_SKIPPED + 1, layer)):
            earlier = layer - 1 - skipped
            for other in range(trellis.first[earlier], trellis.first[earlier + 1]):
                cost = states[other].cost + skipped * SKIP_COST
                if cost < state.cost:
                    cost += _step_cost(graph, tracks, states[other], state)
                if cost < state.cost:
                    state.cost = cost
                    state.previous = other
                    state.breaks = False
        state.cost += state.own_cost
        if slot == first or state.cost < states[new_best].cost:
            new_best = slot
    return new_best


@helper
def _step_cost(graph: RoadGraph, tracks: Tracks, before: Any, after: Any) -> float:
    way_m = after.at_m - before.at_m
    if before.arc != after.arc:
        way_m += _between_m(graph, before.arc, after.arc)
    if way_m > RADIUS_M + _TOP_SPEED * (tracks.time_s[after.point] - tracks.time_s[before.point]):
        return math.inf
    return detour_cost(way_m, _apart_m(tracks, before.point, after.point))


@helper
def _between_m(graph: RoadGraph, one: int, other: int) -> float:
    """Return the way from the start of one arc to that of another."""
    leaves = graph.arcs[one].after
    reaches = graph.arcs[other].before
    way_m = graph.arcs[other].penalty_m
    if leaves != one:
        way_m += graph.arcs[one].length_m
    if reaches != other:
        way_m += graph.arcs[reaches].length_m
    if leaves == reaches:
        return way_m
    row = _way_row(graph, leaves, reaches)
    if row == UNMATCHED:
        return math.inf
    return way_m + graph.arcs[leaves].length_m + graph.ways[row].length_m


@helper
def _way_row(graph: RoadGraph, edge: int, to: int) -> int:
    low = graph.first_way[edge]
    high = end = graph.first_way[edge + 1]
    while low < high:
        middle = (low + high) // 2
        if graph.ways[middle].to < to:
            low = middle + 1
        else:
            high = middle
    return low if low < end and graph.ways[low].to == to else UNMATCHED


@kernel
def _join(graph: RoadGraph, arcs: Array, starts: Array, route: Array, places: Array) -> int:
    """Fill `route` from its end, and return its length. With an empty one, only count."""
    count = 0
    for point in range(len(arcs) - 1, -1, -1):
        arc = arcs[point]
        places[point] = len(route) - 1 - count
        if not starts[point] and arcs[point - 1] == arc:
            continue
        count = _put(route, count, arc)
        if starts[point]:
            continue
        earlier = arcs[point - 1]
        edge = graph.arcs[earlier].after
        while graph.arcs[arc].before != edge:
            if graph.arcs[arc].before == arc:
                arc = graph.ways[_way_row(graph, edge, arc)].last_turn
            else:
                arc = graph.arcs[arc].before
            count = _put(route, count, arc)
        if edge != earlier and edge != arc:
            count = _put(route, count, edge)
    return count


@helper
def _put(route: Array, count: int, arc: int) -> int:
    if len(route):
        route[len(route) - 1 - count] = arc
    return count + 1
