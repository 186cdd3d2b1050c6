"""A street's geometry: where its junctions lie, which way each movement turns, and in which lanes.

Roads and lane groups are known here by the numbers of their links.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import NO_SIGNAL, Links, Scenario, id_order
from hpcsignal.model.street import LaneGroup, Movement, Street

NO_GROUP = -1
_USUAL_MPS = 13.0
_STRAIGHT = math.radians(45)
_BACK = math.radians(160)
_HEAD_ON = -0.7  # the cosine between two headings

Point = tuple[float, float]


@dataclass(eq=False)
class Lane:
    """A lane at a stop line. One with a `bay_m` begins only that far before it."""

    bay_m: float
    turns: list["LaidTurn"] = field(default_factory=list)


@dataclass(eq=False)
class Approach:
    """A road, with the lanes at its end and its turns, both from the kerb outwards."""

    link: int
    junctions: tuple[str, str]  # each named after one of its nodes
    points: list[Point]
    length_m: float
    speed_mps: float
    lanes: list[Lane] = field(default_factory=list)
    turns: list["LaidTurn"] = field(default_factory=list)

    def turns_by_group(self) -> dict[int, list["LaidTurn"]]:
        by_group: dict[int, list[LaidTurn]] = {}
        for turn in self.turns:
            by_group.setdefault(turn.group, []).append(turn)
        return dict(sorted(by_group.items(), key=lambda item: _mean_angle(item[1])))

    def main_group(self) -> int:
        """Return the lane group that goes straight on, or else the one of the busiest turn."""
        turns = [turn for turns in self.turns_by_group().values() for turn in turns]
        return main_turn(turns).group if turns else NO_GROUP


@dataclass(eq=False)
class LaidTurn:
    """A movement as it lies in its junction."""

    movement: Movement
    road: Approach
    onward: Approach
    group: int
    links: tuple[int, ...]  # between the two roads
    angle: float  # away from the kerb, so across the oncoming traffic if above 0
    vehicles: int
    straight: bool = False

    @property
    def crosses(self) -> bool:
        return self.angle > 0 and not self.straight


class StreetLayout(NamedTuple):
    """A street with its geometry."""

    street: Street
    roads: dict[int, Approach]  # by link
    turns: dict[tuple[int, ...], LaidTurn]  # by its links, with both roads
    places: dict[str, Point]  # by junction
    arriving: dict[str, list[Approach]]  # by junction

    def oncoming(self, turn: LaidTurn) -> list[LaidTurn]:
        """List the turns that one across traffic gives way to."""
        if not turn.crosses:
            return []
        heading = _heading(*turn.road.points[-2:])
        return [
            other
            for road in self.arriving[turn.road.junctions[1]]
            if math.cos(_heading(*road.points[-2:]) - heading) < _HEAD_ON
            for other in road.turns
            if not other.crosses
        ]


def has_lanes(scenario: Scenario) -> bool:
    """Say whether a scenario's roads state their lanes, so that it can be laid out."""
    return bool(roads_with_lanes(scenario.links).any())


def roads_with_lanes(links: Links) -> Array:
    """A link with a signal or a `bay_m` is a lane group, and any other with `lanes` a road."""
    return (links.lanes > 0) & (links.signal == NO_SIGNAL) & np.isnan(links.bay_m)


def laid_out(
    scenario: Scenario, street: Street, ways: Mapping[Movement, Sequence[str]]
) -> StreetLayout:
    """`ways` has the links of each movement between its two roads."""
    layout = without_lanes(scenario, street, ways)
    ids = scenario.links.ids
    groups = {(group.road_id, group.id): group for group in street.lane_groups}
    for road in street.roads:
        if not road.lanes:
            raise InputError(f"Road {road.id!r} needs its number of lanes. Add it to roads.csv.")
    widths = {road.id: road.lanes or 0 for road in street.roads}
    for link, approach in layout.roads.items():
        at_its_end = {
            turn.group: groups[ids[link], ids[turn.group]]
            for turn in approach.turns
            if turn.group != NO_GROUP
        }
        _lay_lanes(approach, widths[ids[link]], at_its_end)
    return layout


def without_lanes(
    scenario: Scenario, street: Street, ways: Mapping[Movement, Sequence[str]]
) -> StreetLayout:
    """Lay out a street's roads and turns."""
    number = {name: link for link, name in enumerate(scenario.links.ids)} | {"": NO_GROUP}
    roads = _approaches(scenario, sorted(number[road.id] for road in street.roads))
    vehicles = driven_ways(scenario, roads)
    movement_of = {
        tuple(number[name] for name in (movement.road_id, *way, movement.onward_road_id)): movement
        for movement, way in ways.items()
    }
    for way in sorted(vehicles.keys() - movement_of.keys()):
        path = " ".join(scenario.links.ids[link] for link in way)
        raise InputError(
            f"Vehicles drive {path}, but the street has no such movement. Add it to "
            "road_movements.csv, or correct their paths."
        )
    turns = {}
    for way, movement in sorted(movement_of.items()):
        road = roads[way[0]]
        onward = roads[way[-1]]
        group = number[movement.lane_group_id]
        angle = _angle(road, onward, scenario.drives_on_left)
        turns[way] = LaidTurn(movement, road, onward, group, way[1:-1], angle, vehicles[way])
        road.turns.append(turns[way])
    ends = defaultdict[str, list[Point]](list)
    arriving = defaultdict[str, list[Approach]](list)
    for road in roads.values():
        ends[road.junctions[0]].append(road.points[0])
        ends[road.junctions[1]].append(road.points[-1])
        arriving[road.junctions[1]].append(road)
        road.turns.sort(key=lambda turn: turn.angle)
        least = min((abs(turn.angle) for turn in road.turns), default=0)
        for turn in road.turns:
            turn.straight = abs(turn.angle) == least < _STRAIGHT
    places = {name: (*np.mean(around, axis=0).tolist(),) for name, around in ends.items()}
    return StreetLayout(street, roads, turns, places, arriving)


def main_turn(turns: Sequence[LaidTurn]) -> LaidTurn:
    return max(turns, key=lambda turn: (turn.straight, turn.vehicles))


def ways_of(path: Sequence[int], roads: Container[int]) -> Iterator[tuple[int, ...]]:
    """Cut a path into its ways from road to road."""
    on_road = [position for position, link in enumerate(path) if link in roads]
    return (tuple(path[start : end + 1]) for start, end in pairwise(on_road))


def driven_ways(scenario: Scenario, roads: Container[int]) -> Counter[tuple[int, ...]]:
    """Count the vehicles on each way from road to road."""
    routes = scenario.routes
    ways = Counter[tuple[int, ...]]()
    drivers = scenario.route_counts().tolist()
    for (first, end), count in zip(pairwise(routes.first.tolist()), drivers, strict=True):
        path = routes.links[first:end].tolist()
        for link in (path[0], path[-1]):
            if link not in roads:
                raise InputError(
                    f"A vehicle starts or ends on link {scenario.links.ids[link]!r}, which is no "
                    "road. Give the link its lanes in links.csv, or add a road to the vehicle's "
                    "path."
                )
        for way in ways_of(path, roads):
            ways[way] += count
    return ways


def _approaches(scenario: Scenario, roads: list[int]) -> dict[int, Approach]:
    junction_of = _junctions(scenario.links, {*roads})
    places = scenario.places
    placed = zip(places.node_ids, places.coordinates.tolist(), strict=True)
    points = {node: (x, y) for node, (x, y) in placed if not math.isnan(x + y)}
    return {link: _approach(scenario.links, link, junction_of, points) for link in roads}


def _junctions(links: Links, roads: set[int]) -> dict[str, str]:
    """Name each node's junction: all nodes that links other than roads join are one."""
    parent = {node: node for node in (*links.from_node_ids, *links.to_node_ids)}

    def root(node: str) -> str:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for link, ends in enumerate(zip(links.from_node_ids, links.to_node_ids, strict=True)):
        if link not in roads:
            first, other = sorted(map(root, ends), key=id_order)
            parent[other] = first
    return {node: root(node) for node in parent}


def _approach(
    links: Links, link: int, junction_of: dict[str, str], points: dict[str, Point]
) -> Approach:
    nodes = [links.from_node_ids[link], *links.bends[link].split(), links.to_node_ids[link]]
    for node in nodes:
        if node not in points:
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
    length_m = float(links.length_m[link])
    speed_mps = float(links.speed_mps[link])
    time_s = int(links.free_flow_s[link])
    if not length_m > 0:
        length_m = time_s * (speed_mps if speed_mps > 0 else _USUAL_MPS)
    if not speed_mps > 0:
        speed_mps = length_m / time_s
    return Approach(link, junctions, [points[node] for node in nodes], length_m, speed_mps)


def _heading(start: Point, end: Point) -> float:
    return math.atan2(end[1] - start[1], end[0] - start[0])


def _angle(road: Approach, onward: Approach, drives_on_left: bool) -> float:
    to_the_left = _heading(*onward.points[:2]) - _heading(*road.points[-2:])
    angle = (to_the_left + math.pi) % math.tau - math.pi
    if abs(angle) > _BACK:
        return abs(angle)
    return -angle if drives_on_left else angle


def _mean_angle(turns: list[LaidTurn]) -> float:
    return sum(turn.angle for turn in turns) / len(turns)


def _lay_lanes(road: Approach, width: int, groups: dict[int, LaneGroup]) -> None:
    """A turn with no lane of its own uses its neighbour's."""
    main = road.main_group()
    by_group = road.turns_by_group() or {main: []}
    counts = {link: (groups[link].lanes or 0) if link in groups else 0 for link in by_group}
    if main == NO_GROUP or not any(counts.values()):
        counts[main] = width
    for link, turns in by_group.items():
        lanes = [Lane(0) for _ in range(counts[link])]
        if group := groups.get(link):
            for lane in lanes[: group.bay_lanes]:
                lane.bay_m = round(group.bay_m or 0, 2)
        if turns and turns[0].crosses:  # a bay lies on the outside of its group
            lanes.reverse()
        _share_lanes(lanes, turns)
        road.lanes += lanes
    for turn in (turn for link, turns in by_group.items() if not counts[link] for turn in turns):
        inner = (
            lane for lane in road.lanes[::-1] if min(one.angle for one in lane.turns) <= turn.angle
        )
        next(inner, road.lanes[0]).turns.append(turn)
    if all(lane.bay_m for lane in road.lanes):
        max(road.lanes, key=lambda lane: lane.bay_m).bay_m = 0


def _share_lanes(lanes: list[Lane], turns: list[LaidTurn]) -> None:
    """A group's main turn has all its lanes, and each other turn the lane on its side."""
    if not (lanes and turns):
        return
    main = main_turn(turns)
    for turn in turns:
        side = lanes[:1] if turn.angle < main.angle else lanes[-1:]
        for lane in lanes if turn is main else side:
            lane.turns.append(turn)
