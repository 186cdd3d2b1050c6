"""The one way in which a street becomes links.

A road is a link, and so is each lane group's way across its stop line. With `lane_blocking`, a turn
bay is a link too. Where vehicles for one group can then block those for another, a short link
before them, a *gate*, does that: before the bays of a road with one lane, and before groups that
share their lanes.

With `lane_queues`, a wider road's lanes block each other too:

- If one group has all its full lanes, they lead through a longer gate before the bays. A queue that
  reaches past the bays fills it, and keeps turning vehicles out of them. Each vehicle that a bay
  has no room for takes a place in it, so the others pass ever more slowly.
- Otherwise each group waits in a link that holds what its lanes do. The road keeps the room that
  all of them need, and a queue that outgrows its link fills that.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from hpcsignal.compile.capacities import group_capacities
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.roads import MOVING_VPH, SPACING_M, bay_name
from hpcsignal.model.scenario import Links, Places
from hpcsignal.model.street import Crosswalk, LaneGroup, Movement, Road, Street

_AMPLE_VPH = 36_000
_AMPLE_PERSONS = 1000
# A road's gate and the bays behind it take their seconds out of the road's.
_GATE_AND_BAY_S = 2
# The time through a gate of several lanes, which holds just what flows through it. Fitted to SUMO.
_WIDE_GATE_S = 4

# For each movement, the ids of its links between its two roads.
Ways = dict[Movement, tuple[str, ...]]


class CompiledStreet(NamedTuple):
    """A street's links, and what else follows from it."""

    links: Links
    signal_ids: tuple[str, ...]
    places: Places  # with the nodes of bays and gates, and without zones
    ways: Ways


def compile_street(
    street: Street, lane_blocking: bool, places: Places | None = None
) -> CompiledStreet:
    builder = ScenarioBuilder()
    if places:
        for node, (x, y) in zip(places.node_ids, places.coordinates.tolist(), strict=True):
            builder.add_node(node, x, y)
    ways = add_street(builder, street, lane_blocking)
    signal_ids = builder.signals_of_links()
    return CompiledStreet(builder.links(signal_ids), signal_ids, builder.places(), ways)


def add_street(builder: ScenarioBuilder, street: Street, lane_blocking: bool) -> Ways:
    """Add a street and its links to a builder, which has the places of its nodes already."""
    builder.street = street
    builder.lane_blocking = lane_blocking
    return _Lowering(builder, street, lane_blocking).add_links()


def add_crosswalk(builder: ScenarioBuilder, crosswalk: Crosswalk) -> None:
    builder.add_link(
        crosswalk.id,
        (f"{crosswalk.id}|from", f"{crosswalk.id}|to"),
        1,
        _AMPLE_VPH,
        _AMPLE_PERSONS,
        crosswalk.signal_id,
        walk_wait_s=crosswalk.walk_wait_s,
        flashing_s=crosswalk.flashing_s,
        max_red_s=crosswalk.max_red_s,
    )


def link_pairs(ways: Ways) -> set[tuple[str, str]]:
    """Return each pair of links that some movement takes one after the other."""
    return {
        pair
        for movement, way in ways.items()
        for pair in pairwise((movement.road_id, *way, movement.onward_road_id))
    }


def gate_name(road_id: str) -> str:
    return f"{road_id}_gate"


def exit_name(movement_id: str) -> str:
    return f"{movement_id}_exit"


def free_flow_s(road: Road) -> int:
    """Unless it is stated, a road's time leaves one second for the way across its stop line."""
    if road.free_flow_s or not road.speed_mps:
        return road.free_flow_s or 1
    return max(round(road.length_m / road.speed_mps) - 1, 1)


def storage_veh(road: Road) -> int:
    if road.storage_veh is not None:
        return road.storage_veh
    return int((road.lanes or 1) * road.length_m // (road.spacing_m or SPACING_M))


class _Room(NamedTuple):
    """How a road's time and storage are shared between its link and the queues at its end."""

    time_s: int
    holds_veh: float
    lane_veh: float = 0  # what each of its lanes holds in those queues
    gate_s: int = 0
    gate_veh: int = 0


class _Lowering:
    """One pass over a street, road by road."""

    def __init__(self, builder: ScenarioBuilder, street: Street, lane_blocking: bool) -> None:
        self._builder = builder
        self._street = street
        self._lane_blocking = lane_blocking
        self._capacities = group_capacities(street)
        self._start_of = {road.id: road.from_node_id for road in street.roads}
        self._groups_of = defaultdict[str, list[LaneGroup]](list)
        for group in street.lane_groups:
            self._groups_of[group.road_id].append(group)
        # By road and lane group: its own movements, and then its neighbours' that use its lanes.
        self._movements_of = defaultdict[tuple[str, str], list[Movement]](list)
        own = dict.fromkeys(street.own_movements())
        for movement in own | dict.fromkeys(street.movements):
            self._movements_of[movement.road_id, movement.lane_group_id].append(movement)
        # By road, the most that one lane group sends onto it.
        self._inflow_vph = defaultdict[str, float](float)
        for group, (capacity_vph, _) in self._capacities.items():
            for movement in filter(own.__contains__, self._movements_of[group.road_id, group.id]):
                onward = movement.onward_road_id
                self._inflow_vph[onward] = max(self._inflow_vph[onward], capacity_vph)

    def add_links(self) -> Ways:
        ways: Ways = dict.fromkeys(self._street.movements, ())
        for road in self._street.roads:
            ways |= self._add_approach(road)
        for crosswalk in self._street.crosswalks:
            add_crosswalk(self._builder, crosswalk)
        return ways

    def _add_approach(self, road: Road) -> Ways:
        groups = self._groups_of[road.id]
        capacity_vph = self._capacity_vph(road)
        room = self._room(road, capacity_vph)
        self._builder.add_link(
            road.id,
            (road.from_node_id, road.to_node_id),
            room.time_s,
            round(capacity_vph),
            _link_storage_veh(room.holds_veh, capacity_vph, room.time_s),
            length_m=_in_hundredths(road.length_m),
            lanes=road.lanes,
            speed_mps=_in_hundredths(road.speed_mps),
            bends=" ".join(road.bends),
            keep_clear=road.keep_clear,
            single_file=road.single_file,
        )
        node = road.to_node_id
        gate = []
        if room.gate_s:
            name = gate_name(road.id)
            node = self._add_short(name, node, capacity_vph, room.gate_veh, room.gate_s)
            gate = [node]
        ways = {}
        for group in groups:
            queue = self._add_queue(road, group, node, room.lane_veh) if self._lane_blocking else []
            for movement, across in self._add_stop_line(group, queue[0] if queue else node).items():
                ways[movement] = (*gate, *queue, *across)
        return ways

    def _capacity_vph(self, road: Road) -> float:
        """Unless its capacity is stated, a road holds up neither of the junctions at its ends."""
        if road.capacity_vph:
            return road.capacity_vph
        at_stop_line_vph = sum(
            self._capacities[group].capacity_vph
            for group in self._groups_of[road.id]
            if not group.lanes_in_bay
        )
        inflow_vph = self._inflow_vph[road.id] + MOVING_VPH / 2
        return max((road.lanes or 1) * MOVING_VPH, at_stop_line_vph, inflow_vph)

    def _room(self, road: Road, capacity_vph: float) -> _Room:
        groups = self._groups_of[road.id]
        time_s = free_flow_s(road)
        whole_veh = storage_veh(road)
        full_lanes = _full_lanes(groups)
        lanes = sum(full_lanes)
        bays_m = [group.bay_m for group in groups if group.bay_m]
        forks = bays_m and max(bays_m) < road.length_m and time_s > _GATE_AND_BAY_S
        beside_veh = max(bays_m, default=0) // (road.spacing_m or SPACING_M)
        if self._lane_blocking and forks and lanes == 1:
            return _Room(time_s - _GATE_AND_BAY_S, whole_veh - beside_veh, beside_veh, 1, 1)
        if not (self._lane_blocking and road.lane_queues and len(groups) > 1 and lanes):
            return _Room(time_s, whole_veh)
        if forks and len(full_lanes) == 1:
            gate_s = min(_WIDE_GATE_S, time_s - _GATE_AND_BAY_S)
            gate_veh = math.ceil(gate_s * capacity_vph / 3600)
            lane_veh = max(beside_veh - gate_veh / lanes, 1)
            holds_veh = whole_veh - gate_veh - math.ceil(lanes * lane_veh)
            return _Room(time_s - gate_s - 1, holds_veh, lane_veh, gate_s, gate_veh)
        time_s = max(time_s - 1, 1)
        before_bay = 1 - min(bays_m, default=road.length_m) / (road.length_m or 1)
        holds_veh = _link_storage_veh(whole_veh / lanes * before_bay, capacity_vph, time_s)
        return _Room(time_s, holds_veh, max(whole_veh - holds_veh, 1) / lanes)

    def _add_queue(self, road: Road, group: LaneGroup, node: str, lane_veh: float) -> list[str]:
        """Add the link in which a group's vehicles wait, if that is not the road."""
        if group.shared_id:
            lanes = group.shared_lanes or 1
            # One more vehicle can wait inside the junction.
            holds_veh = int(lanes * max(lane_veh, 1)) + 1
            return [self._add_short(group.shared_id, node, lanes * MOVING_VPH, holds_veh)]
        if not (group.lanes_in_bay or lane_veh):
            return []
        lane_m = (group.bay_m or 0) * group.lanes_in_bay
        bay_veh = (lane_m + 1e-6) // (road.spacing_m or SPACING_M)
        flow_vph = _moving_vph(group)
        full_veh = lane_veh * (max(group.lanes_in_use, 1) - group.lanes_in_bay)
        if not road.lane_queues:
            full_veh = 0 if bay_veh else lane_veh
        holds_veh = _link_storage_veh(bay_veh + full_veh, flow_vph, 1)
        return [self._add_short(bay_name(group.id), node, flow_vph, holds_veh)]

    def _add_stop_line(self, group: LaneGroup, node: str) -> Ways:
        """Add a group's link across the junction. Return its movements' ways from there on."""
        movements = self._movements_of[group.road_id, group.id]
        end = self._start_of[movements[0].onward_road_id]
        capacity_vph, permissive_factor = self._capacities[group]
        flow_vph = max(_moving_vph(group), capacity_vph)
        whole_vph = max(round(capacity_vph), 1)
        time_s = group.free_flow_s or 1
        partly_in_bay = 0 < group.lanes_in_bay < (group.lanes or 0)
        self._builder.add_link(
            group.id,
            (node, end),
            time_s,
            whole_vph,
            _link_storage_veh(group.storage_veh or 0, flow_vph, time_s),
            group.signal_id,
            length_m=_in_hundredths(group.length_m or 0),
            permissive_factor=permissive_factor,
            yellow_factor=group.yellow_factor,
            oncoming=" ".join(group.oncoming),
            gives_way=group.gives_way,
            max_red_s=group.max_red_s,
            keep_clear=group.keep_clear,
            lanes=group.lanes,
            bay_m=None if group.lanes is None else _in_hundredths(group.bay_m or 0),
            bay_lanes=group.lanes_in_bay if partly_in_bay else None,
        )
        ways: Ways = {}
        for movement in movements:
            if all(other.onward_road_id != movement.onward_road_id for other in ways):
                ways[movement] = (group.id,)
                continue
            # Only a link of its own tells it from the other movement onto that road.
            name = exit_name(movement.id)
            holds_veh = 2 * max(round(group.lanes_in_use), 1)
            self._builder.add_link(name, (end, end), 1, whole_vph, holds_veh, length_m=0)
            ways[movement] = (group.id, name)
        return ways

    def _add_short(
        self, name: str, node: str, flow_vph: float, holds_veh: int, time_s: int = 1
    ) -> str:
        """Add a link of no length. Return its id, which is also its last node's."""
        self._builder.add_node_at(name, node)
        self._builder.add_link(name, (node, name), time_s, round(flow_vph), holds_veh, length_m=0)
        return name


def _full_lanes(groups: list[LaneGroup]) -> list[float]:
    """Count the lanes that are no bays, for each of a road's queues that has any."""
    shared = {group.shared_id: group.shared_lanes or 1 for group in groups if group.shared_id}
    own = [group.lanes_in_use - group.lanes_in_bay for group in groups if not group.shared_id]
    return [lanes for lanes in (*shared.values(), *own) if lanes]


def _moving_vph(group: LaneGroup) -> float:
    return max(group.lanes_in_use, 1) * MOVING_VPH


def _link_storage_veh(holds_veh: float, flow_vph: float, time_s: int) -> int:
    # A link must hold what flows through it freely, or its rounded time would throttle it.
    return math.ceil(max(holds_veh, (time_s + 1) * flow_vph / 3600))


def _in_hundredths(value: float | None) -> float | None:
    return None if value is None else round(float(value), 2)
