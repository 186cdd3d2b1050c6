"""The movements across a SUMO network's junctions, and what they can pass.

An approach gets links of its own across the junction if it has a signal, a fork or a turn that
gives way. Turns that share lanes and always see the same light are one link, so that a blocked turn
holds up the others. Where their lights differ and one has no lane to itself, a short link before
them, a *gate*, does that.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from hpcsignal.model.roads import MOVING_VPH, QUEUE_VPH
from hpcsignal.model.street import TO_PLATOONS, TO_STEADY_FLOW
from hpcsignal.sumo.demand import Trip
from hpcsignal.sumo.lights import PERMISSIVE, PROTECTED

_LEAST_OPPOSING_VPH = 100
_GIVES_WAY = "y"

Turn = tuple[str, str]


@dataclass(eq=False)
class TurnGroup:
    """A link across a junction. Its first turn names it."""

    turns: list[Turn]
    signal_id: str
    lights: str  # in each of the signal's phases: G, g or r
    lanes: float = 1.0
    lane_vph: float = MOVING_VPH
    utilisation: float = 1.0  # what its lanes carry, as a share of that many busiest lanes
    yields: str = ""
    opposing: dict[Turn, list[Turn]] = field(default_factory=dict)  # by each turn that yields
    gate: list[Any] = field(default_factory=list)  # the lanes that it shares with other movements


class SumoJunctions:
    """A network's turns that are in use, with their flows and their groups."""

    def __init__(
        self, net: Any, trips: list[Trip], states: dict[str, list[str]], drives_on_left: bool
    ) -> None:
        self.net = net
        self.states = states
        self.drives_on_left = drives_on_left
        self.classes = defaultdict[str, Counter[str]](Counter)
        self.flow = Counter[Turn]()
        self._onward = defaultdict[Turn, Counter[str]](Counter)
        for (edges, name), count in Counter((t.edges, t.kind.vehicle_class) for t in trips).items():
            for edge in edges:
                self.classes[edge][name] += count
            for turn, beyond in zip(pairwise(edges), (*edges[2:], ""), strict=False):
                self.flow[turn] += count
                self._onward[turn][beyond] += count
        departures_s = [trip.depart_s for trip in trips]
        self.hours = max(max(departures_s) - min(departures_s), 60) / 3600
        self._connections = {turn: self._usable_connections(turn) for turn in self.flow}
        self.leaving = defaultdict[str, list[Turn]](list)
        for turn in sorted(self.flow):
            self.leaving[turn[0]].append(turn)
        self.movements: dict[Turn, TurnGroup] = {}
        for turns in list(self.leaving.values()):
            if len(turns) > 1 or self._lights(turns[0]):
                for group in self._sharing_lanes(turns):
                    self._add_movements(group)

    def signal_ids(self) -> list[str]:
        return sorted({movement.signal_id for movement in self.movements.values()} - {""})

    def lanes_for(self, turns: list[Turn]) -> list[Any]:
        lanes = {
            connection.getFromLane() for turn in turns for connection in self._connections[turn]
        }
        return sorted(lanes, key=lambda lane: lane.getIndex())

    def count(self, lanes: list[Any]) -> float:
        """Count a lane in full if most of its edge's vehicles may use it, and a bus lane hardly."""
        total = 0.0
        for lane in lanes:
            classes = self.classes[lane.getEdge().getID()]
            allowed = sum(
                n for kind, n in classes.items() if kind == "ignoring" or lane.allows(kind)
            )
            total += min(1.0, 2 * allowed / classes.total())
        return total

    def inside(self, turn: Turn) -> list[tuple[float, float]]:
        """Return the length and speed limit of a turn's lanes inside the junction."""
        pieces = []
        connections = self._connections[turn]
        while connections and connections[0].getViaLaneID():
            lane = self.net.getLane(connections[0].getViaLaneID())
            pieces.append((lane.getLength(), lane.getSpeed()))
            connections = lane.getOutgoing()
        return pieces

    def oncoming(self, movement: TurnGroup) -> list[TurnGroup]:
        """List the movements of its signal that a turn across traffic meets head on."""
        found: list[TurnGroup] = []
        for turn in movement.turns if movement.signal_id else ():
            crossing = self._connections[turn][0]
            edge = self.net.getEdge(turn[0])
            if crossing.getDirection() not in ("rRT" if self.drives_on_left else "lLt"):
                continue
            for incoming in edge.getToNode().getIncoming():
                for other in (
                    self.leaving.get(incoming.getID(), ()) if _head_on(edge, incoming) else ()
                ):
                    group = self.movements.get(other)
                    straight = self._connections[other][0].getDirection() == "s"
                    if (
                        straight
                        and group
                        and group.signal_id == movement.signal_id
                        and group not in found
                    ):
                        found.append(group)
        return found

    def _usable_connections(self, turn: Turn) -> list[Any]:
        found = self.net.getEdge(turn[0]).getOutgoing()[self.net.getEdge(turn[1])]
        return [
            connection for connection in found if self.count([connection.getFromLane()])
        ] or found

    def _sharing_lanes(self, turns: list[Turn]) -> list[list[Turn]]:
        groups: list[list[Turn]] = []
        for turn in turns:
            lanes = {*self.lanes_for([turn])}
            touching = [group for group in groups if lanes & {*self.lanes_for(group)}]
            groups = [group for group in groups if group not in touching]
            groups.append([*(other for group in touching for other in group), turn])
        return groups

    def _add_movements(self, group: list[Turn]) -> None:
        by_lights = defaultdict[str, list[Turn]](list)
        for turn in group:
            by_lights[self._lights(turn)].append(turn)
        blocked = any(
            {*self.lanes_for(turns)} <= {*self.lanes_for([t for t in group if t not in turns])}
            for turns in by_lights.values()
        )
        for lights, turns in by_lights.items():
            movement = TurnGroup(turns, self._signal_of(turns[0]), lights)
            if movement.signal_id:
                movement.lane_vph = QUEUE_VPH
            if lights == _GIVES_WAY:
                movement.yields = TO_STEADY_FLOW
                movement.opposing = {turn: self._opposing(turn) for turn in turns}
            elif "g" in lights:
                busiest = max(turns, key=self.flow.__getitem__)
                movement.yields = TO_PLATOONS
                movement.opposing = {busiest: self._opposing(busiest, lights)}
            movement.lanes = max(self.count(self.lanes_for(turns)), 1)
            movement.utilisation = min(self._lanes_in_use(turns) / movement.lanes, 1)
            movement.gate = self.lanes_for(group) if blocked else []
            self.movements |= dict.fromkeys(turns, movement)

    def _lanes_in_use(self, turns: list[Turn]) -> float:
        """Return how many lanes some turns' vehicles are worth, when the busiest lane is full.

        Drivers prefer a lane from which they can go on without changing, but about half of them
        would rather change later than stand in a longer queue.
        """
        possible = Counter[frozenset[Any]]()
        preferred = Counter[frozenset[Any]]()
        for turn in turns:
            lanes = frozenset(self.lanes_for([turn]))
            possible[lanes] += self.flow[turn]
            for beyond, vehicles in self._onward[turn].items():
                going_on = self.lanes_for([(turn[1], beyond)]) if beyond else []
                direct = (
                    connection
                    for connection in self._connections[turn]
                    if connection.getToLane() in going_on
                )
                preferred[
                    frozenset(connection.getFromLane() for connection in direct) or lanes
                ] += vehicles
        return (_evenly_filled(possible) + _evenly_filled(preferred)) / 2

    def _signal_of(self, turn: Turn) -> str:
        controlled = (
            connection for connection in self._connections[turn] if connection.getTLLinkIndex() >= 0
        )
        return next(
            (
                connection.getTLSID()
                for connection in controlled
                if connection.getTLSID() in self.states
            ),
            "",
        )

    def _lights(self, turn: Turn) -> str:
        """Return a turn's light in each phase, or without a signal whether it gives way."""
        signal_id = self._signal_of(turn)
        connections = self._connections[turn]
        if not signal_id:
            minor = all(connection.getState() in "ms=w" for connection in connections)
            opposing = self._opposing(turn) if minor else []
            opposing_vph = sum(self.flow[other] for other in opposing) / self.hours
            return _GIVES_WAY if opposing_vph >= _LEAST_OPPOSING_VPH else ""
        indices = [
            connection.getTLLinkIndex()
            for connection in connections
            if connection.getTLSID() == signal_id
        ]
        shown = ({state[i : i + 1] for i in indices} for state in self.states[signal_id])
        return "".join(map(_best_light, shown))

    def _opposing(self, turn: Turn, lights: str = "") -> list[Turn]:
        """List the turns that one yields to: all, or those that have green when it does."""
        connection = self._connections[turn][0]
        junction = self.net.getEdge(turn[0]).getToNode()
        found = []
        for edge in junction.getIncoming():
            for other in self.leaving.get(edge.getID(), ()):
                pairs = zip(lights, self._lights(other) if lights else "", strict=False)
                together = not lights or any(a == "g" and b != "r" for a, b in pairs)
                if together and any(
                    junction.forbids(c, connection) for c in self._connections[other]
                ):
                    found.append(other)
        return found


def _best_light(lights: set[str]) -> str:
    if lights & {*PROTECTED}:
        return "G"
    return "g" if lights & {*PERMISSIVE} else "r"


def _head_on(edge: Any, other: Any) -> bool:
    """Say whether two edges reach their junction from opposite sides."""
    headings = [
        math.atan2(y1 - y0, x1 - x0)
        for (x0, y0), (x1, y1) in (one.getShape()[-2:] for one in (edge, other))
    ]
    return math.cos(headings[0] - headings[1]) < -0.7


def _evenly_filled(choices: Counter[frozenset[Any]]) -> float:
    """Spread vehicles over the lanes that each may choose. Return all, over the busiest lane's."""
    crowds = {one | other for one in choices for other in choices} | {frozenset().union(*choices)}
    busiest = max(
        sum(vehicles for choice, vehicles in choices.items() if choice <= lanes) / len(lanes)
        for lanes in crowds
    )
    return choices.total() / busiest
