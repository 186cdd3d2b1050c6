"""Reading from a running SUMO who approaches each stop line, and who waits at each crossing."""

import math
from collections import Counter, defaultdict
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

from hpcsignal.control.interface import Detection
from hpcsignal.control.loops.layout import vehicle_range_m
from hpcsignal.control.messages import LoopEvent, Seen, is_connected
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import MS, Scenario
from hpcsignal.sumo.building.wiring import sumo_id
from hpcsignal.sumo.demand import type_weight
from hpcsignal.sumo.loops import SumoLoops
from hpcsignal.sumo.movements import Connection, Matching
from hpcsignal.sumo.reference_run import WEIGHT_PARAMETER

PEDESTRIAN = "pedestrian"
_LIGHT = itemgetter(0, 1)
_MOST_WAYS = 100_000
_DETECTOR_M = 15  # of a stop line that has no loops

_Light = tuple[str, int]  # a signal, and an index of its state


class _Way(NamedTuple):
    """What lies ahead of a vehicle."""

    first: int  # the first of SUMO's lights that the scenario has
    edge_id: str  # before that
    movements: tuple[str, ...]


class SumoSensors:
    """What `options` let the signals see of SUMO's traffic, and SUMO's loops."""

    def __init__(self, matching: Matching, sumo: Any, options: Options, sees_people: bool) -> None:
        self._sumo = sumo
        self._options = options
        self._sees_people = sees_people
        self._reader = _TrafficReader(matching, sumo, sees_lanes=options.sees == "positions")
        self.loops = SumoLoops(matching, sumo, options) if options.sees_loops else None
        self._read_s = -math.inf
        self._approaching = list[Seen]()
        self._last_near_s = dict[str, float]()  # by movement
        self._near_read_s = -math.inf

    def approaching(self) -> list[Seen]:
        """Return all who approach a stop line, whether they are in sight or not."""
        if (now_s := self._sumo.simulation.getTime()) != self._read_s:
            self._read_s = now_s
            self._approaching = self._reader.vehicles()
        return self._approaching

    def people(self) -> list[Seen]:
        return self._reader.people()

    def vehicles(self) -> list[Seen]:
        options = self._options
        range_m = vehicle_range_m(options)
        seen = [
            one
            for one in (self.approaching() if range_m else ())
            if one.distance_m <= range_m and is_connected(one.id, options.share, options.seed)
        ]
        if options.sees == "positions":
            seen = [one._replace(movements=()) for one in seen]
        return seen + self.people() if self._sees_people else seen

    def loop_events(self) -> list[LoopEvent]:
        return self.loops.events() if self.loops else []

    def detector(self, movement: str) -> Detection:
        if loops := self._loops.get(sumo_id(movement)):
            gap_s = min(map(self._sumo.inductionloop.getTimeSinceDetection, loops))
        else:
            gap_s = self._since_anybody_was_near_s(movement)
        return Detection(gap_s == 0, gap_s)

    @cached_property
    def _loops(self) -> dict[str, list[str]]:
        """The loops of a network that was built from lanes. Each is named after its movement."""
        loops = defaultdict[str, list[str]](list)
        for name in self._sumo.inductionloop.getIDList():
            loops[name.rpartition("#")[0] if "@" not in name else ""].append(name)
        return loops

    def _since_anybody_was_near_s(self, movement: str) -> float:
        now_s = self._sumo.simulation.getTime()
        if now_s != self._near_read_s:
            self._near_read_s = now_s
            near = (one for one in self.approaching() if one.distance_m <= _DETECTOR_M)
            self._last_near_s |= {one.movements[0]: now_s for one in near}
        return now_s - self._last_near_s.get(movement, -math.inf)


class _TrafficReader:
    """Asks SUMO for each vehicle and person, and names the movements ahead of them."""

    def __init__(self, matching: Matching, sumo: Any, sees_lanes: bool) -> None:
        self._sumo = sumo
        self._sees_lanes = sees_lanes
        self._connections = matching.connections
        self._crosswalks = matching.crosswalks
        self._kinds = _Kinds(matching.scenario, sumo)
        # The movements of each lane and edge, as the keys of a dictionary, which keeps their order.
        allowed = defaultdict[str, dict[str, None]](dict)
        for of_light in self._connections.values():
            for one in of_light:
                allowed[one.lane_id][one.movement_id] = allowed[one.edge_id][one.movement_id] = None
        self._allowed = {name: (*movements,) for name, movements in allowed.items()}
        self._ways: dict[tuple[_Light, ...], _Way] = {}
        self._shared = {
            light
            for light, of_light in self._connections.items()
            if len({one.movement_id for one in of_light}) > 1
        }

    def vehicles(self) -> list[Seen]:
        vehicle = self._sumo.vehicle
        found = []
        names = vehicle.getIDList()
        self._kinds.forget_all_but(names)
        for name in names:
            stops = vehicle.getNextTLS(name)
            lights = tuple(map(_LIGHT, stops))
            first, edge_id, movements = self._ways.get(lights) or self._way(name, lights)
            if movements:
                lane = vehicle.getLaneID(name) if self._sees_lanes else ""
                here = lane if lane.startswith(f"{edge_id}_") and lane in self._allowed else edge_id
                place = max(stops[first][2], 0), max(vehicle.getSpeed(name), 0)
                found.append(
                    Seen(name, *place, movements, self._allowed[here], *self._kinds.of(name))
                )
        return found

    def people(self) -> list[Seen]:
        """Return those who stand at a crossing, or are about to step onto it."""
        person = self._sumo.person
        found = []
        for name in person.getIDList() if self._crosswalks else ():
            if ways := self._crosswalks.get(person.getNextEdge(name)):
                link = ways.get(person.getRoadID(name)) or next(iter(ways.values()))
                speed_mps = max(person.getSpeed(name), 0)
                found.append(Seen(f"person {name}", 0, speed_mps, (link,), (link,), 1, PEDESTRIAN))
        return found

    def _way(self, name: str, lights: tuple[_Light, ...]) -> _Way:
        ours = [light for light in lights if light in self._connections]
        plain = self._shared.isdisjoint(ours)
        ahead = (
            [self._connections[light][0] for light in ours]
            if plain
            else self._on_its_route(name, ours)
        )
        movements = tuple(one.movement_id for one in ahead)
        way = _Way(lights.index(ours[0]), ahead[0].edge_id, movements) if ours else _Way(0, "", ())
        if plain and len(self._ways) < _MOST_WAYS:
            self._ways[lights] = way
        return way

    def _on_its_route(self, name: str, lights: list[_Light]) -> list[Connection]:
        """One light may stand for several turns, also of different approaches."""
        route = self._sumo.vehicle.getRoute(name)
        at = self._sumo.vehicle.getRouteIndex(name)
        at += self._sumo.vehicle.getRoadID(name).startswith(":")  # it has passed that stop line
        found = []
        for light in lights:
            turns = {(one.edge_id, one.onward_id): one for one in self._connections[light]}
            place = next(
                (n for n in range(at, len(route) - 1) if tuple(route[n : n + 2]) in turns), None
            )
            found.append(
                self._connections[light][0]
                if place is None
                else turns[route[place], route[place + 1]]
            )
            at = at if place is None else place + 1
        return found


class _Kinds:
    """Each vehicle's weight and class: the scenario's if it is one of its own, or its type's."""

    def __init__(self, scenario: Scenario, sumo: Any) -> None:
        self._sumo = sumo
        self._known = dict[str, tuple[float, str]]()
        vehicles = scenario.vehicles
        self._built = not any(scenario.phases.sumo_states)
        columns = vehicles.weight_ms.tolist(), vehicles.vehicle_class.tolist()
        kinds = [(ms / MS, scenario.classes[number]) for ms, number in zip(*columns, strict=True)]
        ids = map(sumo_id, vehicles.ids) if self._built else vehicles.ids
        self._own = dict(zip(ids, kinds, strict=True))
        self._usual = {name: weight for (weight, name), _ in Counter(kinds).most_common()[::-1]}

    def of(self, name: str) -> tuple[float, str]:
        if (kind := self._known.get(name)) is None:
            kind = self._known[name] = self._found(name)
        return kind

    def forget_all_but(self, names: tuple[str, ...]) -> None:
        if len(self._known) > 2 * len(names) + 1000:
            self._known = {name: self._known[name] for name in names if name in self._known}

    def _found(self, name: str) -> tuple[float, str]:
        vehicle_class = self._sumo.vehicle.getVehicleClass(name)
        own = self._own.get(name)
        if own and (self._built or own[1] == vehicle_class or vehicle_class not in self._usual):
            return own
        type_id = self._sumo.vehicle.getTypeID(name)
        stated = self._sumo.vehicletype.getParameter(type_id, WEIGHT_PARAMETER)
        weight = type_weight(type_id, stated) if stated else self._usual.get(vehicle_class, 1)
        return weight, vehicle_class
