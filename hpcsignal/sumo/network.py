"""An imported scenario's links and paths: the roads in use, and the movements between them."""

import math
from collections import defaultdict

from hpcsignal.compile.realism import SPEED_SHARE
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.roads import MOVING_VPH, LaneGroup, Road, add_approach, filling_red_s
from hpcsignal.sumo.demand import Stop, Trip
from hpcsignal.sumo.driving import piece_times_s, whole_seconds
from hpcsignal.sumo.junctions import Junctions, TurnGroup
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

    def __init__(self, junctions: Junctions, trips: list[Trip]) -> None:
        self._junctions = junctions
        self._net = junctions.net
        self._space_m = sum(trip.kind.length_m + trip.kind.gap_m for trip in trips) / len(trips)
        self._next = {turn[0]: turn[1] for turn in junctions.flow if self._only_continues(*turn)}

    def add_to(self, builder: ScenarioBuilder) -> None:
        for name in sorted(self._junctions.classes.keys() - self._next.values()):
            edges = [name]
            while edges[-1] in self._next:
                edges.append(self._next[edges[-1]])
            road = self._road(builder, edges)
            turns = self._junctions.leaving.get(edges[-1], ())
            movements = dict.fromkeys(filter(None, map(self._junctions.movements.get, turns)))
            add_approach(builder, road, [self._lane_group(builder, one, road) for one in movements])

    def course(self, trip: Trip) -> tuple[list[str], list[int]]:
        """Return a vehicle's links, and its time on each."""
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
                links += [_gate_id(movement)] if movement.gate else []
                stop_lines |= {len(links)} if movement.signal_id else set()
                links.append(movement_id(movement))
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
            (start.getID(), end_id),
            time_s=max(1, round(time_s)),
            capacity_vph=min(lanes) * MOVING_VPH,
            holds_veh=USABLE_STORAGE * lane_m / self._space_m,
            length_m=sum(lengths_m),
            columns={
                "keep_clear": self._streams_meet_before(names[0]),
                "single_file": max(lanes) < 1.5,
            },
        )

    def _lane_group(self, builder: ScenarioBuilder, movement: TurnGroup, road: Road) -> LaneGroup:
        junctions = self._junctions
        edge_id = movement.turns[0][0]
        end = self._net.getEdge(edge_id).getToNode()
        pieces = junctions.inside(movement.turns[0])
        builder.add_node(end.getID(), *end.getCoord()[:2])
        length_m = sum(length_m for length_m, _ in pieces)
        columns = {
            "permissive_factor": movement.permissive_factor,
            "oncoming": " ".join(map(movement_id, junctions.oncoming(movement))),
        }
        # With one red phase, that phase's maximum green is limit enough.
        if movement.lights.count("r") > 1:
            flow_vph = junctions.classes[edge_id].total() / junctions.hours
            columns["max_red_s"] = filling_red_s(
                math.ceil(road.holds_veh) / USABLE_STORAGE, flow_vph
            )
        return LaneGroup(
            movement_id(movement),
            end.getID(),
            movement.lanes,
            movement.capacity_vph,
            movement.signal_id,
            time_s=max(1, round(sum(length / (limit * SPEED_SHARE) for length, limit in pieces))),
            length_m=length_m,
            holds_veh=USABLE_STORAGE * movement.lanes * length_m / self._space_m,
            gate=(_gate_id(movement), len(movement.gate)) if movement.gate else None,
            columns=columns,
        )


def _gate_id(movement: TurnGroup) -> str:
    return link_id(movement.turns[0][0], f"lane{movement.gate[0].getIndex()}")
