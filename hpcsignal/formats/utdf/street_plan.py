"""A UTDF file's nodes, and the roads between them."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from hpcsignal.formats.utdf.layout import (
    BEND,
    EXTERNAL,
    complete_layout,
    is_metric,
    kind_of,
    places_of,
)
from hpcsignal.formats.utdf.sheet import Block, Sheet

_USUAL_SPEED_MPS = 13.4
# A link's Time may differ by this share, or by a second, from what its Distance and Speed give.
_TIME_TOLERANCE = 0.05

Way = tuple[str, str]  # from one node to another


@dataclass(eq=False)
class RoadRun:
    """A road from one junction to the next, through any bends."""

    nodes: list[str]
    length_m: float = 0
    time_s: float = 0
    lane_m: float = 0
    lanes: int = 1

    @property
    def name(self) -> str:
        """An underscore keeps a spreadsheet from taking the id for a date."""
        return "_".join([*self.nodes[:2], *self.nodes[2:][-1:]])


class StreetPlan:
    """The roads that were asked for so far. Traffic starts and ends on the outermost."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.roads = dict[Way, RoadRun]()
        self.mistimed: list[str] = []  # the links whose Time does not fit their Distance and Speed
        self.unmeasured: list[str] = []  # those with no Distance
        complete_layout(sheet)
        self.unit_m, self._unit_mps = (1.0, 1 / 3.6) if is_metric(sheet) else (0.3048, 0.44704)
        self.vehicle_m = self.unit_m * sheet.block("Network").number(
            "vehLength", default=7.6 / self.unit_m, least=1, most=round(30 / self.unit_m)
        )
        self.kinds = {name: kind_of(sheet, name) for name in sheet.records["Nodes"]}
        self.places = {
            name: [self.unit_m * place.real, self.unit_m * place.imag]
            for name, place in places_of(sheet).items()
        }
        self._approaches: dict[Way, tuple[Block, str]] = {}
        self._around: dict[str, set[str]] = {name: set() for name in self.kinds}
        for name in sheet.records["Links"]:
            links = sheet.block("Links", name)
            for column in links.columns("Up ID"):
                if (before := links.id("Up ID", column)) not in self.kinds or before == name:
                    links.odd("Up ID", column, "Write the number of another node.")
                else:
                    self._approaches[before, name] = links, column
                    self._around[before].add(name)
                    self._around[name].add(before)
        # Vehicles go straight on through a junction that has neither a signal nor counts.
        self._passed = {
            name
            for name, kind in self.kinds.items()
            if kind == BEND or (kind > BEND and not self._has_traffic(name))
        }

    def between(self, signals: Collection[str]) -> list[str]:
        """List the junctions without signals that lie between some with."""
        plain = {name for name, kind in self.kinds.items() if kind > EXTERNAL}
        found: list[str] = []
        while plain:
            part = set[str]()
            pending = [min(plain)]
            while pending:
                part.add(name := pending.pop())
                pending += self._around[name] & plain - part
            plain -= part
            if len({other for name in part for other in self._around[name]} & {*signals}) > 1:
                found += sorted(part - self._passed)
        return found

    def unsignalled(self) -> list[str]:
        return [
            name for name, kind in self.kinds.items() if kind > BEND and name not in self._passed
        ]

    def has_approach(self, before: str, junction: str) -> bool:
        return (before, junction) in self._approaches

    def road_to(self, junction: str, before: str) -> RoadRun:
        return self._road(self._followed([junction, before], backwards=True)[::-1])

    def road_from(self, junction: str, after: str) -> RoadRun:
        return self._road(self._followed([junction, after], backwards=False))

    def knows(self, block: Block, record: str, *nodes: str) -> bool:
        for node in (node for node in nodes if node not in self.kinds):
            block.fault(record, f"node {node} is not in [Nodes]. Add it, or correct the id.")
        return all(node in self.kinds for node in nodes)

    def _followed(self, nodes: list[str], backwards: bool) -> list[str]:
        while nodes[-1] in self._passed and nodes[-1] not in nodes[:-1]:
            lanes = self.sheet.block("Lanes", nodes[-1])
            ends = ("Up Node", "Dest Node")
            near, far = ends[::-1] if backwards else ends
            straight = (
                column
                for column in lanes.columns(near)
                if column.endswith("T") and lanes.id(near, column) == nodes[-2]
            )
            onward = (
                {lanes.id(far, column) for column in straight}
                if lanes.records
                else self._around[nodes[-1]] - {nodes[-2]}
            )
            if len(onward) != 1 or not onward <= self.kinds.keys():
                break
            nodes.append(onward.pop())
        return nodes

    def _road(self, nodes: list[str]) -> RoadRun:
        """Two roads between the same junctions differ in their first bend."""
        if (way := (nodes[0], nodes[1])) not in self.roads:
            road = self.roads[way] = RoadRun(nodes)
            for before, after in pairwise(nodes):
                # The way out to an external node may be listed only as the way in.
                ways = (self._approaches.get(way) for way in ((before, after), (after, before)))
                if found := next(filter(None, ways), None):
                    links, column = found
                    length_m = self._length_m(links, column, before, after)
                    road.lanes = max(round(links.number("Lanes", column, most=20)), 1)
                    road.time_s += self._time_s(links, column, length_m)
                    road.length_m += length_m
                    road.lane_m += length_m * road.lanes
        return self.roads[way]

    def _length_m(self, links: Block, column: str, before: str, after: str) -> float:
        """A link with no Distance has that of its Time and Speed, or else of the straight line."""
        if (stated := links.number("Distance", column, -1)) >= 0:
            return self.unit_m * stated
        self.unmeasured.append(f"{column} of {links.junction}")
        driven_m = links.number("Time", column, most=7200) * self._speed_mps(links, column)
        return driven_m or math.dist(self.places[before], self.places[after])

    def _speed_mps(self, links: Block, column: str) -> float:
        return self._unit_mps * links.number("Speed", column, least=1, most=200)

    def _time_s(self, links: Block, column: str, length_m: float) -> float:
        """Distance and Speed decide, unless a star marks the Time as set by hand."""
        stated_s = links.number("Time", column, most=7200)
        speed_mps = self._speed_mps(links, column)
        if not speed_mps:
            return stated_s or length_m / _USUAL_SPEED_MPS
        time_s = length_m / speed_mps
        if links.set_by_hand("Time", column) or abs(stated_s - time_s) <= max(
            _TIME_TOLERANCE * time_s, 1
        ):
            return stated_s or time_s
        if stated_s:
            self.mistimed.append(
                f"{column} of {links.junction} has {stated_s:g} s for {time_s:.1f}"
            )
        return time_s

    def _has_traffic(self, junction: str) -> bool:
        lanes = self.sheet.block("Lanes", junction)
        volumes = [lanes.number("Volume", column) for column in lanes.columns("Volume")]
        return any(volumes) or bool(self.sheet.faults_of(junction, "Lanes"))
