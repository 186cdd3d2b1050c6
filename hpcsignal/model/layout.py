"""The street behind a scenario's links: its roads, junctions, turns and lanes.

A link with `lanes` is a road, unless it has a signal or a `bay_m`: then it is a lane group at a
stop line. All other links lie inside a junction.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

NO_GROUP = -1
USUAL_LANE_VPH = 1800
_USUAL_MPS = 13.0
_USUAL_BAY_M = 30.0
_STRAIGHT = math.radians(45)
_BACK = math.radians(160)
_LONGEST_CROSSING = 4  # links

Point = tuple[float, float]


@dataclass(eq=False)
class Lane:
    """A lane at a stop line. One with a `bay_m` begins only that far before it."""

    bay_m: float
    turns: list["Turn"] = field(default_factory=list)


@dataclass(eq=False)
class Approach:
    """A road, with the lanes at its end from the kerb outwards."""

    link: int
    junctions: tuple[str, str]  # each named after one of its nodes
    points: list[Point]
    length_m: float
    speed_mps: float
    lanes: list[Lane] = field(default_factory=list)
    turns: list["Turn"] = field(default_factory=list)


@dataclass(eq=False)
class Turn:
    """A way from one road to another, over the link of a lane group if there is one."""

    road: Approach
    onward: Approach
    group: int
    links: tuple[int, ...]  # between the two roads
    angle: float  # away from the kerb, so across the oncoming traffic if above 0
    vehicles: int = 0
    straight: bool = False

    @property
    def crosses(self) -> bool:
        return self.angle > 0 and not self.straight


class Layout(NamedTuple):
    roads: dict[int, Approach]  # by link
    turns: dict[tuple[int, ...], Turn]  # by its links, with both roads
    places: dict[str, Point]  # by junction

    def oncoming(self, turn: Turn) -> list[Turn]:
        """List the turns that one across traffic gives way to."""
        heading = _heading(*turn.road.points[-2:])
        return [
            other
            for road in self.roads.values()
            if turn.crosses and road.junctions[1] == turn.road.junctions[1]
            if math.cos(_heading(*road.points[-2:]) - heading) < -0.7
            for other in road.turns
            if not other.crosses
        ]


def has_lanes(scenario: Scenario) -> bool:
    """Say whether a SUMO network is built from its lanes. One from SUMO has its network."""
    from_sumo = scenario.sumo_config or any(scenario.phases.sumo_states)
    return not from_sumo and bool(_is_road(scenario).any())


def require_lanes(scenario: Scenario) -> None:
    if not has_lanes(scenario):
        remedy = (
            "Import its UTDF file again."
            if len(scenario.utdf)
            else "In links.csv, give each road its number of lanes, in the column lanes."
        )
        raise InputError(
            f"This scenario has no lanes, and did not come from `hpcsignal import sumo`. {remedy}"
        )


def layout_of(scenario: Scenario) -> Layout:
    require_lanes(scenario)
    is_group = _is_group(scenario)
    is_road = _is_road(scenario)
    junction_of = _junctions(scenario, is_road.tolist())
    points = dict(
        zip(scenario.places.node_ids, map(tuple, scenario.places.coordinates.tolist()), strict=True)
    )
    roads = {
        link: _approach(scenario, link, junction_of, points)
        for link in np.flatnonzero(is_road).tolist()
    }
    ends = defaultdict[str, list[Point]](list)
    for road in roads.values():
        ends[road.junctions[0]].append(road.points[0])
        ends[road.junctions[1]].append(road.points[-1])
    places = {name: (*np.mean(around, axis=0).tolist(),) for name, around in ends.items()}
    turns = {}
    for way, vehicles in sorted(_ways(scenario, roads).items()):
        road = roads[way[0]]
        onward = roads[way[-1]]
        inside = way[1:-1]
        group = next(
            (link for link in inside if is_group[link]), inside[-1] if inside else NO_GROUP
        )
        turns[way] = Turn(
            road, onward, group, inside, _angle(road, onward, scenario.drives_on_left), vehicles
        )
        road.turns.append(turns[way])
    for road in roads.values():
        _lay_lanes(scenario, road)
    return Layout(roads, turns, places)


def ways_of(path: list[int], roads: dict[int, Approach]) -> Iterator[tuple[int, ...]]:
    """Cut a path into its ways from road to road."""
    on_road = [position for position, link in enumerate(path) if link in roads]
    return (tuple(path[start : end + 1]) for start, end in pairwise(on_road))


def _is_group(scenario: Scenario) -> Array:
    return (scenario.links.signal != NO_SIGNAL) | ~np.isnan(scenario.links.bay_m)


def _is_road(scenario: Scenario) -> Array:
    return (scenario.links.lanes > 0) & ~_is_group(scenario)


def _junctions(scenario: Scenario, is_road: list[bool]) -> dict[str, str]:
    """Name each node's junction: all nodes that links other than roads join are one."""
    links = scenario.links
    parent = {node: node for node in (*links.from_node_ids, *links.to_node_ids)}

    def root(node: str) -> str:
        while parent[node] != node:
            parent[node] = node = parent[parent[node]]
        return node

    for start, end, road in zip(links.from_node_ids, links.to_node_ids, is_road, strict=True):
        if not road:
            first, other = sorted((root(start), root(end)), key=lambda name: (len(name), name))
            parent[other] = first
    return {node: root(node) for node in parent}


def _approach(
    scenario: Scenario, link: int, junction_of: dict[str, str], points: dict[str, Point]
) -> Approach:
    links = scenario.links
    nodes = [links.from_node_ids[link], *links.bends[link].split(), links.to_node_ids[link]]
    for node in (node for node in nodes if np.isnan(points.get(node, math.nan)).any()):
        raise InputError(
            f"Road {links.ids[link]!r} needs a place for its node {node!r}. "
            "Add it to nodes.csv, in metres."
        )
    junctions = junction_of[nodes[0]], junction_of[nodes[-1]]
    if junctions[0] == junctions[1]:
        raise InputError(
            f"Road {links.ids[link]!r} ends at the junction where it starts, for links without "
            "lanes join the two. In links.csv, give every road its lanes."
        )
    length_m = links.length_m[link]
    speed_mps = links.speed_mps[link]
    time_s = links.free_flow_s[link]
    if not length_m > 0:
        length_m = time_s * (speed_mps if speed_mps > 0 else _USUAL_MPS)
    speed_mps = speed_mps if speed_mps > 0 else length_m / time_s
    return Approach(
        link, junctions, [points[node] for node in nodes], float(length_m), float(speed_mps)
    )


def _ways(scenario: Scenario, roads: dict[int, Approach]) -> Counter[tuple[int, ...]]:
    """Count the vehicles on each way from road to road, with the ways that nobody drives today."""
    links = scenario.links
    routes = scenario.routes
    ways = Counter[tuple[int, ...]]()
    drivers = scenario.route_counts().tolist()
    for (first, end), count in zip(pairwise(routes.first.tolist()), drivers, strict=True):
        path = routes.links[first:end].tolist()
        for link in (link for link in (path[0], path[-1]) if link not in roads):
            raise InputError(
                f"A vehicle starts or ends on link {links.ids[link]!r}, which is no road. Give the "
                "link its lanes in links.csv, or add a road to the vehicle's path."
            )
        for way in ways_of(path, roads):
            ways[way] += count
    leaving = defaultdict[str, list[int]](list)
    for link, node in enumerate(links.from_node_ids):
        leaving[node].append(link)
    named = {*zip(scenario.turns.link.tolist(), scenario.turns.onward.tolist(), strict=True)}
    pending: list[tuple[int, ...]] = [(link,) for link in roads]
    while pending:
        way = pending.pop()
        choices = leaving[links.to_node_ids[way[-1]]]
        # Where several roads leave a node, the links alone do not say which can be taken.
        certain = len(way) > 1 and sum(link in roads for link in choices) == 1 and not named
        for link in choices:
            if link in roads and (certain or (way[-1], link) in named):
                ways[*way, link] += 0
            elif link not in roads and len(way) <= _LONGEST_CROSSING and link not in way:
                pending.append((*way, link))
    return ways


def _heading(start: Point, end: Point) -> float:
    return math.atan2(end[1] - start[1], end[0] - start[0])


def _angle(road: Approach, onward: Approach, drives_on_left: bool) -> float:
    to_the_left = _heading(*onward.points[:2]) - _heading(*road.points[-2:])
    angle = (to_the_left + math.pi) % math.tau - math.pi
    return abs(angle) if abs(angle) > _BACK else -angle if drives_on_left else angle


def _lay_lanes(scenario: Scenario, road: Approach) -> None:
    """A group that states no lanes gets those of its capacity, or without a signal shares some."""
    links = scenario.links
    width = int(scenario.links.lanes[road.link])
    road.turns.sort(key=lambda turn: turn.angle)
    least = min((abs(turn.angle) for turn in road.turns), default=0)
    by_group: dict[int, list[Turn]] = {}
    for turn in road.turns:
        turn.straight = abs(turn.angle) == least < _STRAIGHT
        by_group.setdefault(turn.group, []).append(turn)
    groups = sorted(by_group, key=lambda group: np.mean([turn.angle for turn in by_group[group]]))
    counts = {group: _lane_count(scenario, group) for group in groups}
    main = max(
        groups,
        key=lambda group: max((turn.straight, turn.vehicles) for turn in by_group[group]),
        default=NO_GROUP,
    )
    if not counts.get(main) and (
        main == NO_GROUP or np.isnan(links.lanes[main]) or not any(counts.values())
    ):
        counts[main] = width
    for group in groups or [main]:
        bay_m = links.bay_m[group] if group != NO_GROUP else 0
        if np.isnan(bay_m):
            bay_m = _USUAL_BAY_M if group != main and sum(counts.values()) > width else 0
        bays = (
            counts[group]
            if group == NO_GROUP or np.isnan(links.bay_lanes[group])
            else int(links.bay_lanes[group])
        )
        lanes = [Lane(float(bay_m) if number < bays else 0) for number in range(counts[group])]
        turns = by_group.get(group, [])
        # A bay lies on the outside of its group.
        lanes = lanes[::-1] if turns and turns[0].crosses else lanes
        _share_lanes(lanes, turns)
        road.lanes += lanes
    for turn in (turn for group in groups if not counts[group] for turn in by_group[group]):
        inner = (
            lane for lane in road.lanes[::-1] if min(one.angle for one in lane.turns) <= turn.angle
        )
        next(inner, road.lanes[0]).turns.append(turn)
    if all(lane.bay_m for lane in road.lanes):
        max(road.lanes, key=lambda lane: lane.bay_m).bay_m = 0


def _lane_count(scenario: Scenario, group: int) -> int:
    links = scenario.links
    if group == NO_GROUP or (np.isnan(links.lanes[group]) and links.signal[group] == NO_SIGNAL):
        return 0
    if np.isnan(links.lanes[group]):
        return max(round(links.capacity_vph[group] / USUAL_LANE_VPH), 1)
    return int(links.lanes[group])


def _share_lanes(lanes: list[Lane], turns: list[Turn]) -> None:
    """A group's main turn has all its lanes, and each other turn the lane on its side."""
    if lanes and turns:
        main = max(turns, key=lambda turn: (turn.straight, turn.vehicles))
        for turn in turns:
            side = lanes[:1] if turn.angle < main.angle else lanes[-1:]
            for lane in lanes if turn is main else side:
                lane.turns.append(turn)
