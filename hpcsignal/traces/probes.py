"""The probes: the vehicles of the traces, each with its route and its visits, and no more.

The ranks each take some buckets of points. What comes back holds no id and no position.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, joined, offsets
from hpcsignal.parallel.worker import Worker
from hpcsignal.traces.matching import UNMATCHED, Matches, Tracks, matched, routes_of
from hpcsignal.traces.roads import U_TURN_M, RoadGraph
from hpcsignal.traces.spool import Chunk, points_in
from hpcsignal.traces.tracks import Selection, tracks_of
from hpcsignal.traces.visits import VISIT, TripProgress, visits_of

OFF_ROAD = "points that are far from every road, or stray"
TOO_SHORT = "points of trips too short to show a route"
JUMPS = "jumps, or ways that the map lacks, that split a trip"
SQUARE_M = 100  # unmatched points are counted by square, for the report's map
_SHORTEST_TRIP_M = 40
_WALKING = 3.0

PROBE = np.dtype(
    [
        ("depart_s", "f8"),
        ("depart_m", "f4"),  # on its first edge
        ("arrive_m", "f4"),  # on its last
        ("step_s", "f4"),  # the mean time between its points
        ("route", "i4"),
    ]
)

Route = tuple[int, ...]  # edges


class Probes(NamedTuple):
    """Matched trips, in the order of their departures. Times are local, since 1970."""

    trips: Array
    routes: list[Route]
    visits: Array
    points: int  # that the trips were made from
    unmatched: Counter[tuple[int, int]]  # by square
    notes: Counter[str]


class MatchingJob(NamedTuple):
    """What each rank holds while it matches."""

    graph: RoadGraph
    signalled: Array  # by arc
    selection: Selection
    chunks: Sequence[Chunk]


def probes_in(worker: Worker, buckets: range) -> Probes:
    job: MatchingJob = worker.held["matching"]
    notes = Counter[str]()
    tracks, speeds = tracks_of(points_in(job.chunks, buckets), job.selection, notes)
    return probes_of(job.graph, job.signalled, tracks, speeds, notes)


def probes_of(
    graph: RoadGraph, signalled: Array, tracks: Tracks, speeds: Array, notes: Counter[str]
) -> Probes:
    matches = matched(graph, tracks)
    on_road = matches.arc[matches.leader] != UNMATCHED
    notes[OFF_ROAD] += int((~on_road).sum())
    starts = np.flatnonzero(matches.starts)
    broken_tracks = np.searchsorted(tracks.first, starts, "right")
    notes[JUMPS] += int(np.count_nonzero(np.diff(broken_tracks) == 0))
    kept = on_road & _in_long_trips(tracks, matches, on_road)
    notes[TOO_SHORT] += int(on_road.sum() - kept.sum())
    squares = (np.column_stack([tracks.x, tracks.y])[~on_road] // SQUARE_M).astype(int)
    unmatched = Counter[tuple[int, int]](map(tuple, squares.tolist()))
    progress = _progress(graph, signalled, tracks, speeds, matches, np.flatnonzero(kept))
    trips, routes = _trips(graph, progress)
    return Probes(trips, routes, visits_of(progress), int(kept.sum()), unmatched, notes)


def pooled_probes(parts: Sequence[Probes]) -> Probes:
    """Join the buckets' probes in an order that does not depend on the buckets."""
    routes = sorted({route for part in parts for route in part.routes})
    number = {route: at for at, route in enumerate(routes)}
    trips = joined((part.trips for part in parts), PROBE)
    visits = joined((part.visits for part in parts), VISIT)
    renumbered = (
        np.array([number[one] for one in part.routes], int)[part.trips["route"]] for part in parts
    )
    trips["route"] = np.concatenate([*renumbered])
    first = offsets([len(part.trips) for part in parts])
    visits["trip"] += np.repeat(first[:-1], [len(part.visits) for part in parts]).astype(np.int32)
    order = np.lexsort((trips["depart_m"], trips["route"], trips["depart_s"]))
    visits["trip"] = np.argsort(order)[visits["trip"]]
    notes = Counter[str]()
    unmatched = Counter[tuple[int, int]]()
    for part in parts:
        notes.update(part.notes)
        unmatched.update(part.unmatched)
    visits = visits[np.argsort(visits["trip"], kind="stable")]
    points = sum(part.points for part in parts)
    return Probes(trips[order], routes, visits, points, unmatched, notes)


def _in_long_trips(tracks: Tracks, matches: Matches, on_road: Array) -> Array:
    """Mark the points of trips that get somewhere."""
    trip = np.cumsum(matches.starts)
    leaders = np.flatnonzero(on_road & (matches.leader == np.arange(len(trip))))
    steps_m = np.hypot(np.diff(tracks.x[leaders]), np.diff(tracks.y[leaders]))
    steps_m[matches.starts[leaders[1:]]] = 0
    lengths_m = np.bincount(trip[leaders[1:]], steps_m, trip.max(initial=0) + 1)
    return lengths_m[trip] >= _SHORTEST_TRIP_M


def _progress(
    graph: RoadGraph, signalled: Array, tracks: Tracks, speeds: Array, matches: Matches, kept: Array
) -> TripProgress:
    leader = matches.leader[kept]
    leads = leader == kept
    arcs, places = routes_of(graph, matches.arc[kept[leads]], matches.starts[kept[leads]])
    place = places[np.cumsum(leads) - 1]
    first_point = np.append(np.flatnonzero(matches.starts[kept]), len(kept))
    first_arc = np.append(place[first_point[:-1]], len(arcs))
    # Whole millimetres add up exactly, whatever other trips come before.
    before_mm = offsets(np.round(1000 * graph.arcs["length_m"][arcs]))
    from_m = (before_mm[:-1] - np.repeat(before_mm[first_arc[:-1]], np.diff(first_arc))) / 1000
    segment = graph.segments[matches.segment[leader]]
    along_m = (tracks.x[kept] - segment["x"]) * segment["dx"]
    along_m += (tracks.y[kept] - segment["y"]) * segment["dy"]
    at_m = from_m[place] + segment["from_m"] + along_m
    # Some devices write a speed of 0 when they have none.
    speed = speeds[kept].astype(float)
    has_speeds = np.fmax.reduceat(np.append(speed, 0), first_point)[:-1] > _WALKING
    speed[~np.repeat(has_speeds, np.diff(first_point))] = np.nan
    limit = graph.arcs["speed"][arcs]
    time_s = tracks.time_s[kept]
    # A trip that starts inside a junction has no approach to its line.
    lines = signalled[arcs] & (from_m > 0)
    return TripProgress(arcs, from_m, limit, lines, first_arc, at_m, time_s, speed, first_point)


def _trips(graph: RoadGraph, progress: TripProgress) -> tuple[Array, list[Route]]:
    """A trip that starts or ends in a junction gets that turn, if most of it was seen."""
    first = progress.first_arc[:-1]
    last = progress.first_arc[1:] - 1
    start_m = progress.at_m[progress.first_point[:-1]]
    end_m = progress.at_m[progress.first_point[1:] - 1] - progress.from_m[last]
    opening = graph.arcs[progress.arcs[first]]
    closing = graph.arcs[progress.arcs[last]]
    is_edge = graph.arcs["before"][progress.arcs] == progress.arcs
    # One point near the end of a road does not show that a vehicle turned round there.
    is_turn = ~is_edge & (graph.arcs["penalty_m"][progress.arcs] < U_TURN_M)
    within = ~is_edge[first] & (first == last)
    comes = within | (is_turn[first] & (start_m < opening["length_m"] / 2))
    goes = within | (is_turn[last] & (end_m > closing["length_m"] / 2))
    edges = progress.arcs[is_edge].tolist()
    ends = zip(
        pairwise(offsets(is_edge)[progress.first_arc].tolist()),
        np.where(comes, opening["before"], -1).tolist(),
        np.where(goes, closing["after"], -1).tolist(),
        strict=True,
    )
    number = dict[Route, int]()
    trips = np.zeros(len(first), PROBE)
    for trip, ((start, end), before, after) in enumerate(ends):
        route = (*[before] * (before >= 0), *edges[start:end], *[after] * (after >= 0))
        trips["route"][trip] = number.setdefault(route, len(number))
    trips["depart_s"] = progress.time_s[progress.first_point[:-1]]
    before_m = graph.arcs["length_m"][opening["before"]]
    trips["depart_m"] = np.where(is_edge[first], np.maximum(start_m, 0), comes * before_m)
    last_m = graph.arcs["length_m"][closing["before"]]
    trips["arrive_m"] = np.where(is_edge[last], end_m, ~goes * last_m)
    lasted_s = progress.time_s[progress.first_point[1:] - 1] - trips["depart_s"]
    trips["step_s"] = lasted_s / (np.diff(progress.first_point) - 1)
    return trips, [*number]
