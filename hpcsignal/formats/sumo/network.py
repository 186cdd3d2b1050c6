"""The links of an imported scenario: the edges that vehicles use, and the movements at signals.

Movements that share lanes and always show the same light are one link. Where they show different
lights, a one-second link before them, with room for a vehicle a lane, lets one block the other.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from hpcsignal.formats.sumo.demand import Trip
from hpcsignal.formats.sumo.driving import E, SPEED_SHARE, piece_times_s, whole_seconds
from hpcsignal.formats.sumo.programs import PERMISSIVE, PROTECTED
from hpcsignal.model.builder import ScenarioBuilder

_LANE_VPH = E("LANE",1800)
_SHARED_LANE = E("SHARED",0.8)
_ROAD_VPH = E("ROAD",2400)
_TURN = E("TURN",1)
# A turn across traffic needs a gap this long, and the next vehicle follows after this long.
_GAP_S, _FOLLOW_S = E("GAPS",5.0), 2.5

Turn = tuple[str, str]


@dataclass
class Movement:
    """A link across a junction, for one or more turns."""

    id: str
    signal_id: str
    from_node: str
    lights: str  # in each of the signal's phases: G, g or r
    connections: list[Any] = field(default_factory=list)
    gate: str = ""  # the link that it shares with others, if any
    capacity_share: float = 1.0


class Roads:
    def __init__(self, net: Any, trips: list[Trip], states: dict[str, list[str]]) -> None:
        self.net, self.trips, self.states = net, trips, states
        self.flow = Counter(turn for trip in trips for turn in pairwise(trip.edges))
        self._classes = defaultdict[str, Counter[str]](Counter)
        for (edges, name), count in Counter((t.edges, t.kind.vehicle_class) for t in trips).items():
            for edge in edges:
                self._classes[edge][name] += count
        self._space_m = sum(trip.kind.space_m for trip in trips) / len(trips)
        self._hours = max(max(t.depart_s for t in trips) - min(t.depart_s for t in trips), 60) / 3600
        self.connections = {turn: self._connections(turn) for turn in self.flow}
        self.movements: dict[Turn, Movement] = {}
        self._gates: dict[str, tuple[str, int]] = {}
        leaving = defaultdict[str, list[Turn]](list)
        for turn in sorted(self.flow):
            leaving[turn[0]].append(turn)
        for turns in leaving.values():
            if any(self._signal_of(turn) for turn in turns):
                self._group(turns)

    def add_to(self, builder: ScenarioBuilder) -> None:
        signalled = {turn[0] for turn in self.movements}
        for name in self._classes:
            edge = self.net.getEdge(name)
            ends = [edge.getFromNode().getID(), f"{name}|stop" if name in signalled else edge.getToNode().getID()]
            builder.add_node(ends[0], *edge.getFromNode().getCoord()[:2])
            builder.add_node(ends[1], *(edge.getShape()[-1] if name in signalled else edge.getToNode().getCoord())[:2])
            lanes = sum(self._lane_share(lane, name) for lane in edge.getLanes()) or 1
            length_m = edge.getLength() + max(
                (sum(length for length, _ in self._inside(turn)) for turn in self._turns_from(edge) if turn not in self.movements),
                default=0,
            )
            free_flow_s = max(1, round(length_m / (edge.getSpeed() * SPEED_SHARE)))
            storage_veh = self._storage(lanes, length_m, free_flow_s)
            builder.add_link(name, (ends[0], ends[1]), free_flow_s, round(lanes * _ROAD_VPH), storage_veh, "", length_m)
        for gate, (name, lanes) in self._gates.items():
            builder.add_node(gate, *self.net.getEdge(name).getShape()[-1][:2])
            builder.add_link(gate, (f"{name}|stop", gate), 1, lanes * _LANE_VPH, lanes + int(E("GATEROOM",1)), "", 0)
        for turn, movement in self.movements.items():
            junction, pieces = self.net.getEdge(turn[0]).getToNode(), self._inside(turn)
            builder.add_node(junction.getID(), *junction.getCoord()[:2])
            lanes = sum(self._lane_share(lane, turn[0]) for lane in {c.getFromLane() for c in movement.connections}) or 1
            length_m = sum(length for length, _ in pieces)
            free_flow_s = max(1, round(sum(length / (speed * SPEED_SHARE) for length, speed in pieces)))
            builder.add_link(
                movement.id,
                (movement.from_node, junction.getID()),
                free_flow_s,
                round(lanes * _LANE_VPH * movement.capacity_share * (1 if any(c.getDirection()=="s" for c in movement.connections) else _TURN)),
                self._storage(lanes, length_m, free_flow_s + 2),
                movement.signal_id,
                length_m,
                self._permissive_factor(movement) if "g" in movement.lights and E("OPP",1) else math.nan,
            )

    def course(self, trip: Trip) -> tuple[list[str], list[int]]:
        """Return a vehicle's links, and its time on each."""
        links, pinned, pieces, owners = [], [], [], []
        standing_s = Counter[int]()
        for name, following in zip(trip.edges, (*trip.edges[1:], ""), strict=True):
            edge, movement = self.net.getEdge(name), self.movements.get((name, following))
            length_m = edge.getLength()
            pieces.append((length_m if links else length_m - min(trip.depart_m % length_m, length_m), edge.getSpeed()))
            owners.append(len(links))
            # Braking for a stop and pulling away again cost time too.
            standing_s[len(links)] = sum(s + 8 for own, s in trip.stops_s if own == name)
            crossing = [link for link in (movement.gate, movement.id) if link] if movement else []
            links += [name, *crossing]
            pinned += [False, *(movement is not None and link == movement.id for link in crossing)]
            for piece in self._inside((name, following)) if following else ():
                pieces.append(piece)
                owners.append(len(links) - 1)
        times_s = [float(standing_s[index]) for index in range(len(links))]
        for owner, time_s in zip(owners, piece_times_s(trip, pieces), strict=True):
            times_s[owner] += time_s
        return links, whole_seconds(times_s, pinned)

    def _turns_from(self, edge: Any) -> list[Turn]:
        return [turn for other in edge.getOutgoing() if (turn := (edge.getID(), other.getID())) in self.flow]

    def _lane_share(self, lane: Any, name: str) -> float:
        """Count a lane in full if most of the edge's vehicles may use it, a bus lane hardly."""
        classes = self._classes[name]
        allowed = sum(count for own, count in classes.items() if own == "ignoring" or lane.allows(own))
        return min(1.0, 2 * allowed / classes.total())

    def _storage(self, lanes: float, length_m: float, free_flow_s: int) -> int:
        # A link must hold what flows through it freely, or its rounded time would throttle it.
        return math.ceil(lanes * max(length_m / self._space_m, (free_flow_s + 1) * _ROAD_VPH / 3600))

    def _connections(self, turn: Turn) -> list[Any]:
        found = self.net.getEdge(turn[0]).getOutgoing().get(self.net.getEdge(turn[1]), [])
        return [c for c in found if self._lane_share(c.getFromLane(), turn[0])] or found

    def _inside(self, turn: Turn) -> list[tuple[float, float]]:
        """Return the length and speed limit of the lanes inside a junction."""
        pieces, via = [], "".join(c.getViaLaneID() or "" for c in self.connections[turn][:1])
        while via:
            lane = self.net.getLane(via)
            pieces.append((lane.getLength(), lane.getSpeed()))
            via = "".join(c.getViaLaneID() or "" for c in lane.getOutgoing()[:1])
        return pieces

    def _signal_of(self, turn: Turn) -> str:
        return next((c.getTLSID() for c in self.connections[turn] if c.getTLSID() in self.states and c.getTLLinkIndex() >= 0), "")

    def _lights(self, turn: Turn) -> str:
        signal_id = self._signal_of(turn)
        indices = [c.getTLLinkIndex() for c in self.connections[turn] if c.getTLSID() == signal_id]
        shown = ({state[index : index + 1] for index in indices} for state in self.states.get(signal_id, []))
        return "".join("G" if own & {*PROTECTED} else "g" if own & {*PERMISSIVE} else "r" for own in shown)

    def _group(self, turns: list[Turn]) -> None:
        """Make the movements of one approach."""
        groups: list[tuple[set[Any], list[Turn]]] = []
        for turn in turns:
            lanes, members = {c.getFromLane() for c in self.connections[turn]}, [turn]
            for other in [group for group in groups if group[0] & lanes]:
                groups.remove(other)
                lanes, members = lanes | other[0], other[1] + members
            groups.append((lanes, members))
        for lanes, members in groups:
            name, by_lights = members[0][0], dict[str, Movement]()
            for turn in members:
                lights = self._lights(turn)
                new = Movement(f"{name}|{turn[1]}", self._signal_of(turn), f"{name}|stop", lights)
                self.movements[turn] = by_lights.setdefault(lights, new)
                self.movements[turn].connections += self.connections[turn]
            if len(by_lights) > 1:
                gate = f"{name}|lane{min(lane.getIndex() for lane in lanes)}"
                for movement in by_lights.values():
                    if E("GATE",1) and len(lanes) <= E("GATELANES",9):
                        self._gates[gate] = name, len(lanes)
                        movement.gate = movement.from_node = gate
                    else:
                        movement.capacity_share = _SHARED_LANE

    def _permissive_factor(self, movement: Movement) -> float:
        """Siegloch's capacity of a stream that yields, against the flow that it yields to."""
        own = movement.connections[0]
        junction, opposing_vph = own.getFrom().getToNode(), 0.0
        for edge in junction.getIncoming():
            for turn in self._turns_from(edge):
                other = self.movements.get(turn)
                together = other and any(a == "g" and b != "r" for a, b in zip(movement.lights, other.lights, strict=False))
                if together and any(junction.forbids(c, own) for c in self.connections[turn]):
                    opposing_vph += self.flow[turn] / self._hours
        # The opposing flow passes during its green, which is about half of the time.
        per_s = opposing_vph * E("CONC",2) / 3600
        capacity_vph = 3600 / _FOLLOW_S * math.exp(-per_s * (_GAP_S - _FOLLOW_S / 2))
        return round(min(max(capacity_vph / _LANE_VPH, 0.1), 1), 2)
