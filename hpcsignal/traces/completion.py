"""Giving a trip the turns that it made before its first point, and after its last.

With a point every 15 s, a trace starts up to 200 m after its vehicle came in. A signal near the
edge of the map would then miss much of its traffic. So a trip that starts within one step of where
the others come from is taken to come from there too. It takes their ways, in their proportions.
"""

from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, scattered
from hpcsignal.traces.probes import Probes, Route
from hpcsignal.traces.roads import REACH_M, RoadGraph

COMPLETED = (
    "trips that got the last or first turns of others, as their points end just short of them"
)
_GOING_ON = 0.1  # if fewer of an edge's trips go on, it is an end of the street
_LEAST_SHARE = 0.02
_FAST = 1.2  # over the limit


class _Ending(NamedTuple):
    """A way from an edge's end to an end of the street."""

    edges: Route
    way_m: float
    share: float


def completed(probes: Probes, graph: RoadGraph) -> Probes:
    """The trips keep their order, though some now depart a little earlier."""
    trips = probes.trips.copy()
    lengths_m = graph.arcs["length_m"]
    speeds = graph.arcs["speed"]
    first = np.array([route[0] for route in probes.routes])[trips["route"]]
    backwards = [route[::-1] for route in probes.routes]
    heads = _Ends(graph, backwards, trips, lengths_m[first] - trips["depart_m"]).drawn()
    tails = _Ends(graph, probes.routes, trips, trips["arrive_m"]).drawn()
    number = {route: at for at, route in enumerate(probes.routes)}
    changed = sorted(heads.keys() | tails.keys())
    for trip in changed:
        route = probes.routes[trips["route"][trip]]
        if head := heads.get(trip):
            route = head.edges[::-1] + route
            way_m = head.way_m + trips["depart_m"][trip]
            trips["depart_s"][trip] -= way_m / speeds[first[trip]]
            trips["depart_m"][trip] = 0
        if tail := tails.get(trip):
            route += tail.edges
        trips["route"][trip] = number.setdefault(route, len(number))
    notes = probes.notes + Counter({COMPLETED: len(changed)})
    return probes._replace(trips=trips, routes=[*number], notes=notes)


class _Ends:
    """Where the trips go from each edge."""

    def __init__(self, graph: RoadGraph, routes: list[Route], trips: Array, end_m: Array) -> None:
        """`end_m` is how far along its last edge each trip was last seen."""
        self._routes = routes
        self._route = trips["route"]
        self._lengths_m = graph.arcs["length_m"]
        last = np.array([route[-1] for route in routes])[self._route]
        step_m = _FAST * trips["step_s"] * graph.arcs["speed"][last]
        self._left_m = step_m - (self._lengths_m[last] - end_m)
        self._furthest_m = np.zeros(len(graph.arcs))
        np.maximum.at(self._furthest_m, last, np.minimum(end_m, self._lengths_m[last]))
        counts = np.bincount(self._route, minlength=len(routes)).tolist()
        self._passing = Counter[int]()
        self._onward = defaultdict[Route, Counter[int]](Counter)  # by the last edge or two
        for route, count in zip(routes, counts, strict=True):
            self._passing[route[-1]] += count
            for before, (edge, following) in zip((-1, *route), pairwise(route), strict=False):
                self._passing[edge] += count
                self._onward[edge,][following] += count
                self._onward[before, edge][following] += count
        self._endings = cache(self._endings_after)

    def drawn(self) -> dict[int, _Ending]:
        """Return by trip an ending that is within the way that it may have gone unseen."""
        found = {}
        drawn = Counter[Route]()
        for trip in np.flatnonzero(self._left_m > 0).tolist():
            last = self._routes[self._route[trip]][-2:]
            endings = self._endings(last)
            if near := [one for one in endings if one.way_m <= self._left_m[trip]]:
                shares = np.cumsum([one.share for one in near])
                found[trip] = near[np.searchsorted(shares, scattered(drawn[last]) * shares[-1])]
                drawn[last] += 1
        return found

    def _endings_after(self, last: Route) -> list[_Ending]:
        found = []
        pending = [] if self._is_an_end(last[-1]) else [_Ending((), 0, 1)]
        for edges, way_m, share in pending:
            known = (*last, *edges)
            onward = self._onward[known[-2:]] or self._onward[known[-1:]]
            for edge, count in onward.most_common():
                ending = _Ending((*edges, edge), way_m, share * count / onward.total())
                way_on_m = way_m + self._lengths_m[edge]
                if self._is_an_end(edge):
                    found.append(ending._replace(way_m=way_m + self._furthest_m[edge]))
                elif ending.share > _LEAST_SHARE and way_on_m < REACH_M and edge not in known:
                    pending.append(ending._replace(way_m=way_on_m))
        return found

    def _is_an_end(self, edge: int) -> bool:
        return self._onward[edge,].total() <= _GOING_ON * self._passing[edge]
