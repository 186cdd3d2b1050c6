"""Writing a street's SUMO network, by way of netconvert."""

import math
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from hpcsignal.model.layout import NO_GROUP, Approach, Point, main_turn
from hpcsignal.model.scenario import NO_SIGNAL
from hpcsignal.sumo.building.drivers import Drivers
from hpcsignal.sumo.building.wiring import LaneToLane, Wiring, sumo_id
from hpcsignal.sumo.config import write_elements
from hpcsignal.sumo.ring_programs import change_steps
from hpcsignal.sumo.tools import run_tool

_LANE_M = 3.2
_KERBS_M = 10
# Roads into and out of the network are drawn at least this long, to hold a queue and to speed up.
_SHORTEST_ENTRY_M = 200
_SHORTEST_EXIT_M = 60
_SHORTEST_ROAD_M = 10
_MERGING_M = 100  # lanes that end after a junction go on for up to this long
_PLAIN_GREEN_S = 10
_PLAIN_YELLOW_S = 4


class Edge(NamedTuple):
    """A piece of a road. A new one begins wherever a bay does, or lanes merge."""

    id: str
    length_m: float
    lanes: list[int]  # the stop line's lanes that it has; two that merge have one number


class NetworkWriter:
    """Draws each road as edges, and hands those to netconvert."""

    def __init__(self, wiring: Wiring, drivers: Drivers) -> None:
        self._wiring = wiring
        self._drivers = drivers
        self._links = wiring.scenario.links
        roads = wiring.layout.roads.values()
        self._around = defaultdict[str, list[Approach]](list)
        for road in roads:
            for junction in road.junctions:
                self._around[junction].append(road)
        self.added_m = {road: self._added_m(road) for road in roads}  # before its start
        self.edges = {road: self._edges(road) for road in roads}

    def write(self, path: Path, work: Path) -> None:
        roads = self._wiring.layout.roads.values()
        nodes = self._junction_nodes()
        edges = list[Element]()
        for road in roads:
            self._draw(road, nodes, edges)
        connections = [one for road in roads for one in self._along(road)]
        connections += map(self._across, self._wiring.connections)
        files = {
            "node": ("nodes", [*nodes.values()]),
            "edge": ("edges", edges),
            "connection": ("connections", connections),
            "tllogic": ("tlLogics", self._lights()),
        }
        flags: list[Any] = ["--no-turnarounds", "--offset.disable-normalization", "--no-warnings"]
        flags += [
            "--junctions.limit-turn-speed",
            -1,
            "--lefthand",
            self._wiring.scenario.drives_on_left,
        ]
        for kind, (root, elements) in files.items():
            flags += [
                f"--{kind}-files",
                write_elements(work / f"{kind}s.xml", root, iter(elements)).name,
            ]
        run_tool("netconvert", *flags, "-o", path.absolute(), folder=work)

    def _added_m(self, road: Approach) -> float:
        shortest_m = max(_SHORTEST_ENTRY_M, 2 * max(lane.bay_m for lane in road.lanes))
        return (
            0
            if self._wiring.is_entered(road) or not road.turns
            else max(shortest_m - road.length_m, 0)
        )

    def _edges(self, road: Approach) -> list[Edge]:
        """The way across a junction gets the length of its shape, so the road makes up for that."""
        name = sumo_id(self._links.ids[road.link])
        bays_m = self._wiring.bays_m(road)
        length_m = road.length_m + self.added_m[road]
        if road.turns:
            main = main_turn(road.turns)
            length_m += np.nansum(self._links.length_m[[*main.links]]) - self._width_m(
                road, main.onward
            )
            length_m = max(length_m, max(bays_m) + _SHORTEST_ROAD_M)
        else:
            length_m = max(length_m, _SHORTEST_EXIT_M)
        starts_m = [length_m, *sorted({*bays_m} - {0}, reverse=True), 0]
        pieces = [
            (from_m - to_m, [lane for lane, bay_m in enumerate(bays_m) if not 0 < bay_m < from_m])
            for from_m, to_m in pairwise(starts_m)
        ]
        first_m, lanes = pieces[0]
        if surplus := self._wiring.receiving_lanes(road) - len(lanes):
            merging_m = min(_MERGING_M, first_m / 2)
            pieces[:1] = (merging_m, lanes[:1] * surplus + lanes), (first_m - merging_m, lanes)
        return [
            Edge(f"{name}#{number}" if number else name, *piece)
            for number, piece in enumerate(pieces)
        ]

    def _width_m(self, road: Approach, onward: Approach) -> float:
        """Guess the way across a junction from the lanes of the streets that it crosses."""
        ends = {road.junctions[0], onward.junctions[1]}
        sides = defaultdict[str, int](int)
        for other in self._around[road.junctions[1]]:
            (far,) = {*other.junctions} - {road.junctions[1]}
            if far not in ends and not self._is_alongside(other, (road, onward)):
                sides[_side(road, other)] += (
                    len(other.lanes)
                    if other.junctions[0] == far
                    else sum(not lane.bay_m for lane in other.lanes)
                )
        return _KERBS_M + _LANE_M * max(sides.values()) if sides else 0

    def _is_alongside(self, other: Approach, roads: tuple[Approach, Approach]) -> bool:
        return any(abs(math.sin(_heading(other) - _heading(road))) < 0.3 for road in roads)

    def _junction_nodes(self) -> dict[str, Element]:
        signal_at = dict[str, int]()
        wiring = self._wiring
        for connection in (one for one in wiring.connections if one.signal != NO_SIGNAL):
            signal_at[connection.turn.road.junctions[1]] = connection.signal
        nodes = {}
        for name in {turn.road.junctions[1]: None for turn in wiring.layout.turns.values()}:
            nodes[name] = _node(sumo_id(name), wiring.layout.places[name])
            if name in signal_at:
                on_red = any("s" in state for state in wiring.states[signal_at[name]])
                nodes[name].set("type", "traffic_light_right_on_red" if on_red else "traffic_light")
                nodes[name].set("tl", sumo_id(wiring.scenario.signal_ids[signal_at[name]]))
        return nodes

    def _draw(self, road: Approach, nodes: dict[str, Element], edges: list[Element]) -> None:
        """Add a road's edges. An end at which nobody turns gets a node of its own."""
        points = self._line(road)
        pieces = self.edges[road]
        along_m = np.append(0, np.cumsum([math.dist(*pair) for pair in pairwise(points)]))
        # The junctions take up the line's ends, so the cuts keep clear of those.
        margin = min(0.3, 25 / max(along_m[-1], 1))
        shares = np.append(0, np.cumsum([edge.length_m for edge in pieces]))
        cuts_m = along_m[-1] * (margin + (1 - 2 * margin) * shares / shares[-1])
        cuts_m[[0, -1]] = 0, along_m[-1]
        places = np.column_stack(
            [np.interp(cuts_m, along_m, axis) for axis in np.transpose(points)]
        )
        names = [f"{pieces[0].id}#node{number}" for number in range(len(cuts_m))]
        for end, joined in ((0, self._wiring.is_entered(road)), (-1, bool(road.turns))):
            names[end] = sumo_id(road.junctions[end]) if joined else names[end]
        for number, name in enumerate(names):
            if "#" in name:
                nodes[name] = _node(name, places[number], radius="0")
        if len({*pieces[0].lanes}) < len(pieces[0].lanes):
            nodes[names[1]].set("type", "zipper")
        for number, edge in enumerate(pieces):
            inside = (along_m > cuts_m[number]) & (along_m < cuts_m[number + 1])
            shape = [places[number], *np.array(points)[inside], places[number + 1]]
            attributes = {
                "id": edge.id,
                "from": names[number],
                "to": names[number + 1],
                "numLanes": str(len(edge.lanes)),
                "speed": f"{road.speed_mps:.2f}",
                "length": f"{edge.length_m:.2f}",
                "priority": str(len({*pieces[0].lanes})),
                "shape": " ".join(f"{x:.2f},{y:.2f}" for x, y in shape),
            }
            edges.append(Element("edge", attributes))

    def _line(self, road: Approach) -> list[Point]:
        """Return a road's middle line. An end outside the network keeps the road's heading."""
        points = np.array(road.points, float)
        length_m = sum(edge.length_m for edge in self.edges[road])
        centres = np.array([self._wiring.layout.places[name] for name in road.junctions])
        joined = self._wiring.is_entered(road), bool(road.turns)
        for end, other in ((0, -1), (-1, 0)):
            if joined[end]:
                shift = centres[end] - points[end]
                points[end] += shift
                if not joined[other] and len(points) == 2:
                    points[other] += shift
        for end, inner in ((0, 1), (-1, -2)):
            outward = points[end] - points[inner]
            drawn_m = sum(map(math.dist, points, points[1:]))
            if not joined[end] and drawn_m < length_m + 30 and outward.any():
                points[end] += outward / np.hypot(*outward) * (length_m + 30 - drawn_m)
        return [(x, y) for x, y in points.tolist()]

    def _along(self, road: Approach) -> list[Element]:
        """Each lane goes on, and a bay is entered from the lane beside it."""
        found = []
        for before, after in pairwise(self.edges[road]):
            for number, lane in enumerate(after.lanes):
                apart = np.abs(np.subtract(before.lanes, lane))
                feeding = np.flatnonzero(apart == 0) if apart.min() == 0 else [apart.argmin()]
                found += [_connection(before, int(one), after, number) for one in feeding]
        return found

    def _across(self, connection: LaneToLane) -> Element:
        turn = connection.turn
        element = _connection(
            self.edges[turn.road][-1],
            connection.lane,
            self.edges[connection.onward][0],
            connection.onward_lane,
        )
        element.set("speed", f"{self._drivers.speed_across_mps(turn):.2f}")
        if connection.only_calls:
            element.set("allow", "custom1")
        elif connection.signal == NO_SIGNAL and turn.group != NO_GROUP:
            element.set("uncontrolled", "true")
        return element

    def _lights(self) -> list[Element]:
        """netconvert works out who gives way from a program, so it gets one with every phase."""
        wiring = self._wiring
        found = []
        wired = [one for one in wiring.connections if one.signal != NO_SIGNAL]
        names = [*map(sumo_id, wiring.scenario.signal_ids)]
        for signal in sorted({one.signal for one in wired}):
            found.append(
                Element("tlLogic", id=names[signal], type="static", programID="phases", offset="0")
            )
            states = wiring.states[signal]
            for state, after in zip(states, [*states[1:], states[0]], strict=True):
                steps = change_steps(state, after, _PLAIN_YELLOW_S, _PLAIN_YELLOW_S)
                for shown, time_s in [(state, _PLAIN_GREEN_S), *steps]:
                    found[-1].append(Element("phase", duration=str(time_s), state=shown))
        for connection in wired:
            ends = {
                key: value
                for key, value in self._across(connection).items()
                if key.startswith(("from", "to"))
            }
            found.append(
                Element(
                    "connection", ends, tl=names[connection.signal], linkIndex=str(connection.light)
                )
            )
        return found


def _heading(road: Approach) -> float:
    x0, y0 = road.points[0]
    x1, y1 = road.points[-1]
    return math.atan2(y1 - y0, x1 - x0)


def _side(road: Approach, other: Approach) -> str:
    """Say on which side of a road another lies that meets it."""
    outward = _heading(other) + (math.pi if other.junctions[1] == road.junctions[1] else 0)
    return "left" if math.sin(outward - _heading(road)) > 0 else "right"


def _node(name: str, place: Any, **more: str) -> Element:
    return Element(
        "node",
        {"id": name, "x": f"{place[0]:.2f}", "y": f"{place[1]:.2f}", "type": "priority", **more},
    )


def _connection(before: Edge, lane: int, after: Edge, onward_lane: int) -> Element:
    return Element(
        "connection",
        {"from": before.id, "to": after.id, "fromLane": str(lane), "toLane": str(onward_lane)},
    )
