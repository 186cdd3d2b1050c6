"""The roads before and between stop lines, from the network alone, and routes over them."""

import heapq
import math
from collections import defaultdict
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.dnl.traffic import OUTSIDE, STEP
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import MS, Scenario

_USUAL_MPS = 13.0  # on a link that has no length
_LONGEST_WAY_S = 300
_MOST_STEPS = 300_000


def lengths_m(scenario: Scenario) -> Array:
    links = scenario.links
    return np.where(np.isnan(links.length_m), links.free_flow_s * _USUAL_MPS, links.length_m)


class LeadIn(NamedTuple):
    """The links that lead to a movement, the nearest first."""

    links: list[int]
    ends_m: list[float]  # how far from the stop line each begins
    after_s: list[int]  # the free-flow time of the links after each, and last that of all
    speed_mps: float
    # How long a queue can be before it reaches a junction. It is infinite on a road from outside.
    room_m: float
    road: int  # the link whose lanes its queue shares with those of other movements

    @property
    def road_start_m(self) -> float:
        """How far from the stop line that road begins."""
        return self.ends_m[self.links.index(self.road)] if self.links else 0


class StopLines:
    """Each signal's movements, the roads that lead to them, and the ways from one to the next."""

    def __init__(self, scenario: Scenario) -> None:
        links = scenario.links
        self.signal_of: list[int] = links.signal.tolist()
        self.movements = [link for link, signal in enumerate(self.signal_of) if signal >= 0]
        self.number_of = {links.ids[link]: link for link in self.movements}
        self._links = links
        self._lengths_m = lengths_m(scenario).tolist()
        self._travel_s: list[int] = links.free_flow_s.tolist()
        self._leaving = defaultdict(list)
        self._entering = defaultdict(list)
        for link, ends in enumerate(zip(links.from_node_ids, links.to_node_ids, strict=True)):
            self._leaving[ends[0]].append(link)
            self._entering[ends[1]].append(link)
        # By movement and next movement, the links between.
        self.ways = {movement: self._ways_on(movement) for movement in self.movements}
        self._fed = {link for ways in self.ways.values() for way in ways.values() for link in way}
        self.approaches = {movement: self._approach(movement) for movement in self.movements}
        self._routes: dict[tuple[tuple[int, ...], int], int] = {}  # by movements and weight
        self._steps = np.zeros(1024, STEP)
        self._used = 0

    @property
    def steps(self) -> Array:
        return self._steps[: self._used]

    def route(self, movements: tuple[int, ...], weight_ms: int = MS) -> int:
        """Return the step of the first movement, in a route from its approach through them all."""
        if (step := self._routes.get((movements, weight_ms))) is None:
            links = [*reversed(self.approaches[movements[0]].links), movements[0]]
            step = self._used + len(links) - 1
            for movement, following in pairwise(movements):
                if following not in self.ways[movement]:
                    break
                links += [*self.ways[movement][following], following]
            self._add(links, weight_ms)
            self._routes[movements, weight_ms] = step
        return step

    def probe(self, twin: int) -> int:
        """Return the step of a route over one link that the scenario does not have."""
        if (key := ((twin,), MS)) not in self._routes:
            self._routes[key] = self._used
            self._add([twin], MS)
        return self._routes[key]

    def tidy(self) -> None:
        """Forget all routes once there are too many. Their steps' numbers then no longer hold."""
        if self._used > _MOST_STEPS:
            self._routes = {}
            self._used = 0

    def memory(self) -> list[Any]:
        return [*self._routes]

    def recall(self, memory: list[Any]) -> None:
        """Make the same routes in the same order, so that their steps get the same numbers."""
        self._routes = {}
        self._used = 0
        for links, weight_ms in memory:
            if links[0] < len(self.signal_of):
                self.route(tuple(links), weight_ms)
            else:
                self.probe(links[0])

    def way_s(self, movement: int, following: int) -> int:
        """Return the free-flow time from one stop line to the next."""
        return sum(self._travel_s[link] for link in (movement, *self.ways[movement][following]))

    def _add(self, links: list[int], weight_ms: int) -> None:
        end = self._used + len(links) + 1
        if end > len(self._steps):
            self._steps = np.resize(self._steps, 2 * end)
        steps = self._steps[self._used : end]
        self._used = end
        steps["link"] = [*links, OUTSIDE]
        steps["previous"] = [OUTSIDE, *links]
        known = len(self._travel_s)
        steps["travel_s"] = [*(self._travel_s[link] if link < known else 1 for link in links), 0]
        steps["weight_ms"] = weight_ms
        steps["links_left"] = range(len(links), -1, -1)

    def _ways_on(self, movement: int) -> dict[int, tuple[int, ...]]:
        ways: dict[int, tuple[int, ...]] = {}
        reached = set()
        open_: list[tuple[int, str, tuple[int, ...]]] = [(0, self._links.to_node_ids[movement], ())]
        while open_:
            time_s, node, way = heapq.heappop(open_)
            if node in reached or time_s > _LONGEST_WAY_S:
                continue
            reached.add(node)
            for link in self._leaving[node]:
                if self.signal_of[link] >= 0:
                    ways[link] = way
                else:
                    end = self._links.to_node_ids[link]
                    heapq.heappush(open_, (time_s + self._travel_s[link], end, (*way, link)))
        return ways

    def _approach(self, movement: int) -> LeadIn:
        """Go upstream. Where roads merge, take one that comes from a signal, or the widest."""
        links: list[int] = []
        nodes = [self._links.to_node_ids[movement], self._links.from_node_ids[movement]]
        while sum(self._travel_s[link] for link in links) < _LONGEST_WAY_S:
            entering = self._entering[nodes[-1]]
            roads = [n for n in entering if self._links.from_node_ids[n] not in nodes]
            if not roads or any(self.signal_of[link] >= 0 for link in entering):
                break
            links.append(max(roads, key=lambda n: (n in self._fed, self._links.capacity_vph[n])))
            nodes.append(self._links.from_node_ids[links[-1]])
        ends_m = list(accumulate(self._lengths_m[link] for link in links))
        after_s = list(accumulate((self._travel_s[link] for link in links), initial=0))
        # Whole seconds make the speed on a short link uncertain, so the longest one sets it.
        longest = max(links or [movement], key=self._lengths_m.__getitem__)
        speed_mps = self._lengths_m[longest] / self._travel_s[longest]
        joins = [n for n in range(len(links)) if self._is_junction(nodes[n + 2])]
        return LeadIn(
            links,
            ends_m,
            after_s,
            speed_mps if self._travel_s[longest] > 2 and speed_mps > 1 else _USUAL_MPS,
            ends_m[joins[0]] if joins else math.inf,
            links[min(1, len(links) - 1)] if links else movement,
        )

    def _is_junction(self, node: str) -> bool:
        entering = self._entering[node]
        signalled = any(self.signal_of[link] >= 0 for link in entering)
        crossed = bool(self._links.keep_clear[self._leaving[node]].any())
        return signalled or crossed or len(entering) > 1
