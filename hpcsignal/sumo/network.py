"""An imported scenario's street and paths: the roads in use, and the movements between them."""

import math
from collections import defaultdict

from hpcsignal.compile.links import add_street, storage_veh
from hpcsignal.compile.realism import SPEED_SHARE
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.roads import MOVING_VPH, filling_red_s
from hpcsignal.model.street import LaneGroup, Movement, Road, Street
from hpcsignal.sumo.demand import Stop, Trip
from hpcsignal.sumo.driving import piece_times_s, whole_seconds
from hpcsignal.sumo.junctions import SumoJunctions, Turn, TurnGroup
from hpcsignal.sumo.reference_run import LONGEST_STOP_S

# Queues fill lanes unevenly, and leave gaps as they start to move.
USABLE_STORAGE = 0.5
# What braking for a stop and pulling away again add to it.
_STOPPING_S = 8


def link_id(*parts: str) -> str:
    """SUMO's ids often start with a minus, which a spreadsheet would take for a formula."""
    return ("_" if parts[0][:1] in "=+-@" else "") + "|".join(parts)


def movement_id(movement: TurnGroup) -> str:
    return link_id(*movement.turns[0])


class EdgeRuns:
    """A road is a run of edges that the same vehicles drive from end to end. Its first names it."""

    def __init__(self, junctions: SumoJunctions, trips: list[Trip]) -> None:
        self._junctions = junctions
        self._net = junctions.net
        self._space_m = sum(trip.kind.length_m + trip.kind.gap_m for trip in trips) / len(trips)
        self._next = {turn[0]: turn[1] for turn in junctions.flow if self._only_continues(*turn)}
        self._ways: dict[Turn, tuple[str, ...]] = {}

    def add_to(self, builder: ScenarioBuilder) -> None:
        junctions = self._junctions
        roads = []
        groups = []
        movements = dict[Turn, Movement]()
        for name in sorted(junctions.classes.keys() - self._next.values()):
            edges = [name]
            while edges[-1] in self._next:
                edges.append(self._next[edges[-1]])
            roads.append(road := self._road(builder, edges))
            turns = junctions.leaving.get(edges[-1], ())
            grouped = dict.fromkeys(filter(None, map(junctions.movements.get, turns)))
            groups += [self._lane_group(builder, group, road) for group in grouped]
            movements |= {turn: self._movement(turn, road) for turn in turns}
        street = Street(tuple(roads), tuple(groups), tuple(movements.values()))
        ways = add_street(builder, street, lane_blocking=True)
        self._ways = {turn: ways[movement] for turn, movement in movements.items()}

    def course(self, trip: Trip) -> tuple[list[str], list[int]]:
        """Return a vehicle's links, and its time on each. `add_to` comes first."""
        links = list[str]()
        stop_lines = set[int]()
        pieces = []
        owners = []
        stops = list(trip.stops)
        halts = defaultdict[int, list[Stop]](list)  # by piece
        for before, name, following in zip(
            ("", *trip.edges), trip.edges, (*trip.edges[1:], ""), strict=False
        ):
            edge = self._net.getEdge(name)
            length_m = edge.getLength()
            skipped_m = 0 if before else trip.depart_m + (length_m if trip.depart_m < 0 else 0)
            if before not in self._next:
                links.append(link_id(name))
            pieces.append((max(length_m - skipped_m, 0), edge.getSpeed()))
            owners.append(len(links) - 1)
            while stops and stops[0].edge == name:
                halts[len(pieces) - 1].append(stops.pop(0))
            if movement := self._junctions.movements.get((name, following)):
                links += self._ways[name, following]
                if movement.signal_id:
                    stop_lines.add(len(links) - 1)
            for piece in self._junctions.inside((name, following)) if following else ():
                pieces.append(piece)
                owners.append(len(links) - 1)
        times_s = [0.0] * len(links)
        for number, time_s in enumerate(piece_times_s(trip, pieces)):
            for stop in halts[number]:
                before_s = time_s * min(stop.place_m / max(pieces[number][0], 1), 1)
                early_s = stop.until_s - sum(times_s) - before_s - _STOPPING_S / 2
                standing_s = min(max(stop.duration_s, early_s), LONGEST_STOP_S)
                times_s[owners[number]] += round(standing_s + _STOPPING_S)
            times_s[owners[number]] += time_s
        return links, whole_seconds(times_s, [index in stop_lines for index in range(len(links))])

    def _only_continues(self, name: str, following: str) -> bool:
        junctions = self._junctions
        turn = (name, following)
        vehicles = {junctions.flow[turn], *(junctions.classes[edge].total() for edge in turn)}
        return (
            len(vehicles) == 1
            and turn not in junctions.movements
            and not self._streams_meet_before(following)
        )

    def _streams_meet_before(self, name: str) -> bool:
        """Say whether vehicles from several edges cross the junction at an edge's start."""
        incoming = self._net.getEdge(name).getFromNode().getIncoming()
        return sum(edge.getID() in self._junctions.leaving for edge in incoming) > 1

    def _road(self, builder: ScenarioBuilder, names: list[str]) -> Road:
        junctions = self._junctions
        lengths_m = []
        lanes = []
        time_s = 0.0
        for name in names:
            edge = self._net.getEdge(name)
            turns = junctions.leaving.get(name, [])
            to_stop_line = bool(turns) and turns[0] in junctions.movements
            inside = [] if to_stop_line or not turns else junctions.inside(turns[0])
            lengths_m.append(edge.getLength() + sum(length_m for length_m, _ in inside))
            # Queues stand only in the lanes that lead where vehicles are going.
            lanes.append(max(junctions.count(junctions.lanes_for(turns) or edge.getLanes()), 1))
            time_s += lengths_m[-1] / (edge.getSpeed() * SPEED_SHARE)
        start = self._net.getEdge(names[0]).getFromNode()
        end = edge.getToNode()
        end_id = link_id(names[-1], "stop") if to_stop_line else end.getID()
        builder.add_node(start.getID(), *start.getCoord()[:2])
        builder.add_node(end_id, *(edge.getShape()[-1] if to_stop_line else end.getCoord())[:2])
        lane_m = sum(count * length_m for count, length_m in zip(lanes, lengths_m, strict=True))
        return Road(
            link_id(names[0]),
            start.getID(),
            end_id,
            round(sum(lengths_m), 2),
            free_flow_s=max(1, round(time_s)),
            capacity_vph=min(lanes) * MOVING_VPH,
            storage_veh=math.ceil(USABLE_STORAGE * lane_m / self._space_m),
            keep_clear=self._streams_meet_before(names[0]),
            single_file=max(lanes) < 1.5,
        )

    def _lane_group(self, builder: ScenarioBuilder, group: TurnGroup, road: Road) -> LaneGroup:
        junctions = self._junctions
        edge_id = group.turns[0][0]
        end = self._net.getEdge(edge_id).getToNode()
        pieces = junctions.inside(group.turns[0])
        builder.add_node(end.getID(), *end.getCoord()[:2])
        length_m = sum(length_m for length_m, _ in pieces)
        time_s = sum(length_m / (limit_mps * SPEED_SHARE) for length_m, limit_mps in pieces)
        max_red_s = None
        # With one red phase, that phase's maximum green is limit enough.
        if group.lights.count("r") > 1:
            flow_vph = junctions.classes[edge_id].total() / junctions.hours
            max_red_s = filling_red_s(storage_veh(road) / USABLE_STORAGE, flow_vph)
        return LaneGroup(
            movement_id(group),
            road.id,
            group.lane_vph,
            group.signal_id,
            usable_lanes=group.lanes,
            capacity_factor=None if group.utilisation == 1 else group.utilisation,
            shared_id=link_id(edge_id, f"lane{group.gate[0].getIndex()}") if group.gate else "",
            shared_lanes=len(group.gate) or None,
            length_m=round(length_m, 2),
            free_flow_s=max(1, round(time_s)),
            storage_veh=math.ceil(USABLE_STORAGE * group.lanes * length_m / self._space_m),
            oncoming=tuple(map(movement_id, junctions.oncoming(group))),
            max_red_s=max_red_s,
        )

    def _movement(self, turn: Turn, road: Road) -> Movement:
        junctions = self._junctions
        group = junctions.movements.get(turn)
        movement = Movement(
            link_id(*turn),
            road.id,
            link_id(turn[1]),
            movement_id(group) if group else "",
            junctions.flow[turn] / junctions.hours,
        )
        if not (group and turn in group.opposing):
            return movement
        opposing = tuple(link_id(*other) for other in group.opposing[turn])
        return movement._replace(yields=group.yields, opposing=opposing)
