"""What can be wrong between the rows of a street's tables."""

from collections.abc import Iterable, Iterator, Mapping

from hpcsignal.compile.links import exit_name, gate_name
from hpcsignal.errors import suggestion
from hpcsignal.formats.street_csv import STREET_FILES
from hpcsignal.formats.table import Table
from hpcsignal.model.roads import bay_name
from hpcsignal.model.street import (
    YIELD_RULES,
    Crosswalk,
    Detector,
    LaneGroup,
    Movement,
    Road,
    Street,
)

# Looking for a close name is slow, and one wrong table makes every row of another fail.
_MOST_SUGGESTIONS = 10


def check_street(street: Street, tables: Mapping[str, Table]) -> None:
    """Report each fault to its table, with its line."""
    checks = _StreetChecks(street)
    for part, faults_of in (
        ("roads", checks.of_road),
        ("lane_groups", checks.of_lane_group),
        ("movements", checks.of_movement),
        ("detectors", checks.of_detector),
        ("crosswalks", checks.of_crosswalk),
    ):
        for row, record in enumerate(getattr(street, part)):
            for fault in faults_of(record):
                tables[STREET_FILES[part].name].fault(row, fault)


class _StreetChecks:
    """Yields the faults of each record. It is given the records once each, in order."""

    def __init__(self, street: Street) -> None:
        self._roads = {road.id: road for road in street.roads}
        self._groups = {group.id: group for group in street.lane_groups}
        self._own = {movement.id: movement for movement in street.own_movements()}
        self._first_of_group = {one.lane_group_id: one for one in reversed(street.movements)}
        self._yielding_of_group = {one.lane_group_id: one for one in street.movements if one.yields}
        self._sharing = {group.shared_id: group for group in reversed(street.lane_groups)}
        self._link_ids = {
            *map(gate_name, self._roads),
            *map(bay_name, self._groups),
            *map(exit_name, self._own),
        }
        self._uses = set[tuple[str, str]]()
        self._detected = set[str]()
        self._suggestions = 0

    def of_road(self, road: Road) -> Iterator[str]:
        yield from self._of_link_id(road.id)
        if road.speed_mps is None and road.free_flow_s is None:
            yield "the road has no time. Give it a speed_mps, or a free_flow_s."
        if road.lanes == 0:
            yield "lanes is 0. A road has at least one."
        if road.lanes is None and None in (road.capacity_vph, road.storage_veh):
            yield "the road has no size. Give it its lanes, or a capacity_vph and a storage_veh."

    def of_lane_group(self, group: LaneGroup) -> Iterator[str]:
        yield from self._of_link_id(group.id)
        yield from self._unknown("road", [group.road_id], self._roads, "roads")
        yield from self._unknown("lane group", group.oncoming, self._groups, "lane_groups")
        if group.id not in self._first_of_group:
            yield f"no movement uses lane group {group.id!r}. Add one to road_movements.csv."
        if group.lanes is None and group.usable_lanes is None:
            yield "lanes is empty. Write their number, or 0 if the group uses its neighbour's."
        if group.bay_lanes and not group.bay_m:
            yield "bay_lanes needs the bay's length. Give the group a bay_m."
        if (group.bay_lanes or 0) > max(group.lanes_in_use, 1):
            yield "bay_lanes is above lanes, which counts the bay's lanes too."
        if group.gives_way and not (group.oncoming and group.signal_id):
            yield "gives_way needs a signal_id, and a lane group under oncoming."
        if bool(group.shared_id) != bool(group.shared_lanes):
            yield "shared_id and shared_lanes go together. Give both, or neither."
        elif group.shared_id:
            first = self._sharing[group.shared_id]
            if group is first:
                yield from self._of_link_id(group.shared_id)
            if (group.road_id, group.shared_lanes) != (first.road_id, first.shared_lanes):
                yield f"it shares lanes with {first.id!r}, so needs its road_id and shared_lanes."

    def of_movement(self, movement: Movement) -> Iterator[str]:
        roads = [movement.road_id, movement.onward_road_id]
        groups = filter(None, [movement.lane_group_id])
        unknown = [
            *self._unknown("road", roads, self._roads, "roads"),
            *self._unknown("lane group", groups, self._groups, "lane_groups"),
            *self._unknown("movement", movement.opposing, self._own, "road_movements"),
        ]
        if unknown:
            yield from unknown
            return
        own = self._own[movement.id]
        use = movement.id, movement.lane_group_id
        if use in self._uses or roads != [own.road_id, own.onward_road_id]:
            yield f"movement {movement.id!r} is listed already. Give each its own id."
        elif movement is not own and (movement.volume_vph or movement.yields):
            yield f"only the first row of movement {movement.id!r} has its volume_vph and yields."
        self._uses.add(use)
        yield from self._of_way(movement)
        yield from self._of_yielding(movement)

    def of_detector(self, detector: Detector) -> Iterator[str]:
        name = detector.lane_group_id
        yield from self._unknown("lane group", [name], self._groups, "lane_groups")
        if name in self._detected:
            yield f"lane group {name!r} has a detector already. Remove one."
        if detector.length_m < 1:
            yield f"length_m is {detector.length_m:g}. Write at least 1."
        if detector.advance_m is not None and detector.advance_m <= detector.length_m:
            yield "advance_m lies within length_m. Write a greater distance, or leave it empty."
        self._detected.add(name)

    def of_crosswalk(self, crosswalk: Crosswalk) -> Iterator[str]:
        return self._of_link_id(crosswalk.id)

    def _of_link_id(self, name: str) -> Iterator[str]:
        if len(name.split()) > 1:
            yield f"the id {name!r} has a space, which separates ids. Remove it."
        if name in self._link_ids:
            yield f"the id {name!r} is taken. Each road, lane group and crosswalk needs its own."
        self._link_ids.add(name)

    def _of_way(self, movement: Movement) -> Iterator[str]:
        start = self._roads[movement.onward_road_id].from_node_id
        if not movement.lane_group_id:
            if start != self._roads[movement.road_id].to_node_id:
                yield "its two roads do not meet at a node. Give it a lane_group_id."
            return
        group = self._groups[movement.lane_group_id]
        if group.road_id != movement.road_id:
            yield f"lane group {group.id!r} is on road {group.road_id!r}. Name one of this road."
        first = self._roads.get(self._first_of_group[group.id].onward_road_id)
        if first and first.from_node_id != start:
            yield (
                f"lane group {group.id!r} leads to node {first.from_node_id!r}, but road "
                f"{movement.onward_road_id!r} starts at {start!r}. Let its onward roads start at "
                "one node, or give this movement a lane group of its own."
            )

    def _of_yielding(self, movement: Movement) -> Iterator[str]:
        rules = " or ".join(YIELD_RULES)
        if not movement.yields:
            if movement.opposing or movement.gap_s or movement.follow_s:
                yield f"opposing, gap_s and follow_s need a rule under yields: {rules}."
            return
        group_id = movement.lane_group_id
        if movement.yields not in YIELD_RULES:
            yield f"yields is {movement.yields!r}. Write {rules}, or leave it empty."
        elif not group_id:
            yield "a movement that yields needs a lane_group_id."
        elif self._yielding_of_group[group_id].yields in {*YIELD_RULES} - {movement.yields}:
            yield f"the movements of lane group {group_id!r} yield by two rules. Choose one."
        for name in (movement.id, *movement.opposing):
            if self._own[name].volume_vph is None:
                yield f"yielding depends on the traffic of movement {name!r}. Give it a volume_vph."

    def _unknown(
        self, what: str, names: Iterable[str], known: Mapping[str, object], file: str
    ) -> Iterator[str]:
        for name in names:
            if name not in known:
                self._suggestions += 1
                hint = suggestion(name, known) if self._suggestions <= _MOST_SUGGESTIONS else ""
                yield f"unknown {what} {name!r}. Correct it, or add it to {file}.csv.{hint}"
