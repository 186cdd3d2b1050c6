"""Finding the lanes of a SUMO network that lead to each stop line."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hpcsignal.sumo.movements import Matching
from hpcsignal.sumo.network import link_id
from hpcsignal.sumo.tools import elements

# An approach is followed back through a junction, into each road that sends it this share of its
# own traffic. Together they have to bring the second share of the approach's.
_LEAST_ONWARD = 0.6
_LEAST_COVERED = 0.7


class ApproachEdge(NamedTuple):
    """An edge on the way to a stop line."""

    edge: Any
    end_m: float  # from its end to the stop line
    leads_to: dict[Any, frozenset[str]]  # by its lane, those at the stop line that it runs into

    @property
    def start_m(self) -> float:
        return self.end_m + self.edge.getLength()


class SumoApproaches:
    """The edges before each stop line, as far back as most of its traffic comes one way."""

    def __init__(self, net_file: Path, matching: Matching) -> None:
        import sumolib

        self.net = sumolib.net.readNet(str(net_file), withInternal=True)
        self._stops_short_m = dict(_stop_offsets_m(net_file))
        movements = defaultdict[str, dict[str, None]](dict)
        for connections in matching.connections.values():
            for one in connections:
                movements[one.lane_id][one.movement_id] = None
        self.movements = {lane_id: (*names,) for lane_id, names in movements.items()}
        street = matching.scenario.street
        turns = street.own_movements() if street else ()
        self._volumes_vph = {one.id: one.volume_vph or 0 for one in turns}

    def last_stretches(self) -> list[ApproachEdge]:
        """Return each edge that ends at a stop line."""
        by_edge = defaultdict[Any, dict[Any, frozenset[str]]](dict)
        for lane in map(self.net.getLane, self.movements):
            by_edge[lane.getEdge()][lane] = frozenset([lane.getID()])
        return [
            ApproachEdge(
                edge, -min(self._stops_short_m.get(one.getID(), 0) for one in lanes), lanes
            )
            for edge, lanes in by_edge.items()
        ]

    def stops_short_m(self, lane: Any) -> float:
        """Return how far before a lane's end its stop line is, as behind a box for bicycles."""
        return self._stops_short_m.get(lane.getID(), 0)

    def before(self, stretch: ApproachEdge) -> list[ApproachEdge]:
        """Go back by one junction, unless it has a signal or much traffic turns there."""
        edge = stretch.edge
        incoming = {
            other: connections
            for other, connections in edge.getIncoming().items()
            if not other.getFunction() and connections[0].getDirection() not in "tT"
        }
        if any(one.getTLSID() for connections in incoming.values() for one in connections):
            return []
        found = []
        for other in self._main_roads(edge, incoming):
            leads_to = defaultdict[Any, frozenset[str]](frozenset)
            for one in incoming[other]:
                if one.getFromLane().getPermissions() - {"pedestrian"}:
                    leads_to[one.getFromLane()] |= stretch.leads_to.get(one.getToLane(), set())
            inside_m = sum(lane.getLength() for lane in self.inside(incoming[other][0]))
            found.append(ApproachEdge(other, stretch.start_m + inside_m, dict(leads_to)))
        return found

    def inside(self, connection: Any) -> list[Any]:
        """List a connection's lanes inside its junction."""
        lanes = []
        while connection and connection.getViaLaneID():
            lanes.append(self.net.getLane(connection.getViaLaneID()))
            connection = next(iter(lanes[-1].getOutgoing()), None)
        return lanes

    def _main_roads(self, edge: Any, incoming: dict[Any, list[Any]]) -> list[Any]:
        """Where the scenario has no volumes, the road straight behind is the main one."""
        volumes = {other: self._volume_vph(other, edge) for other in incoming}
        if not (total := sum(volumes.values())):
            straight = [one for one, ways in incoming.items() if ways[0].getDirection() == "s"]
            return [*incoming] if len(incoming) == 1 else straight
        main = [
            other
            for other, volume in volumes.items()
            if volume
            and volume
            >= _LEAST_ONWARD * sum(self._volume_vph(other, one) for one in other.getOutgoing())
        ]
        return main if sum(map(volumes.__getitem__, main)) >= _LEAST_COVERED * total else []

    def _volume_vph(self, edge: Any, onward: Any) -> float:
        return self._volumes_vph.get(link_id(edge.getID(), onward.getID()), 0)


def _stop_offsets_m(net_file: Path) -> Iterator[tuple[str, float]]:
    """Yield each lane in which cars stop short of the end, and by how much."""
    for edge in elements(net_file):
        for lane in edge.findall("lane"):
            for offset in [*lane.findall("stopOffset"), *edge.findall("stopOffset")][:1]:
                held = {"all", "passenger"} & {*offset.get("vClasses", "all").split()}
                if held and "passenger" not in offset.get("exceptions", "").split():
                    yield lane.get("id", ""), float(offset.get("value", 0))
