"""A scenario's incidents in a running SUMO, which has no capacities of its own.

Each is a place that lets vehicles pass only as often as its link's capacity then allows, by the
queue model's rule 2. Drivers who would come too early are slowed down, or stopped before it.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from hpcsignal.dnl.capacity import VEHICLE
from hpcsignal.errors import InputError
from hpcsignal.model.scenario import FULL_CAPACITY, NO_SIGNAL, Scenario
from hpcsignal.sumo.building.wiring import sumo_id
from hpcsignal.sumo.movements import Matching
from hpcsignal.sumo.network import link_id
from hpcsignal.sumo.tools import seconds

# A road's incident lies near its start, but far enough along for those who enter there to brake.
_ALONG_ROAD_M = 60.0
_ALONG_ROAD_SHARE = 0.45
_SIGHT_M = 100.0
_BRAKING_MPS2 = 3.0
_SHORT_OF_M = 1.0
_TELEPORT = "time-to-teleport"
_USUAL_TELEPORT_S = "300"
_UNHELD = -1  # as a speed, this hands a vehicle back to its driver


class _Place(NamedTuple):
    """Where an incident is in SUMO's network."""

    edge_id: str
    position_m: float
    onward_ids: Collection[str]  # at a stop line, the edges that its lane group leads to


def export_notes(scenario: Scenario) -> list[str]:
    """Say that SUMO's files cannot hold a scenario's incidents."""
    if not len(scenario.incidents):
        return []
    return ["These files lack the scenario's incidents. `replay` and `control` have them."]


def waiting_out_closures(scenario: Scenario, settings: dict[str, str]) -> dict[str, str]:
    """Return the settings to change, so that SUMO lifts no vehicle over a closed link."""
    closures = scenario.incidents[scenario.incidents["per_mille"] == 0]
    closed_s = int((closures["to_s"] - closures["from_s"]).sum())
    teleport_s = seconds(settings.get(_TELEPORT, _USUAL_TELEPORT_S), Path(_TELEPORT))
    return {_TELEPORT: str(teleport_s + closed_s)} if closed_s and teleport_s > 0 else {}


class SumoIncidents:
    """Holds up a running SUMO's vehicles. Call `hold` before each second."""

    def __init__(self, matching: Matching, sumo: Any) -> None:
        scenario = matching.scenario
        self._sumo = sumo
        self._incidents = scenario.incidents.tolist()
        self._capacities_vph = scenario.links.capacity_vph
        self._held = set[str]()
        feeders = _feeders(sumo) if self._incidents else {}
        self._meters = {
            link: _Meter(sumo, _place_of(matching, sumo, link), feeders)
            for link, *_ in self._incidents
        }

    def hold(self, second: int) -> None:
        speeds_mps = dict[str, float]()
        for link, from_s, to_s, per_mille in self._incidents:
            if from_s <= second < to_s:
                capacity_vph = self._capacities_vph[link] * per_mille / FULL_CAPACITY
                for name, speed_mps in self._meters[link].speeds_mps(capacity_vph).items():
                    speeds_mps[name] = min(speed_mps, speeds_mps.get(name, math.inf))
            elif second == to_s and not any(row[:2] == (link, to_s) for row in self._incidents):
                self._meters[link].forget()
        vehicles = self._sumo.vehicle
        if released := self._held - speeds_mps.keys():
            for name in released.intersection(vehicles.getIDList()):
                vehicles.setSpeed(name, _UNHELD)
        for name, speed_mps in speeds_mps.items():
            vehicles.setSpeed(name, speed_mps)
        self._held = {*speeds_mps}


class _Meter:
    """Counts who passes one place, and says how fast those before it may drive."""

    def __init__(self, sumo: Any, place: _Place, feeders: dict[str, set[str]]) -> None:
        self._sumo = sumo
        self._place = place
        self._edge_ids = _edges_in_sight(sumo, place, feeders)
        self.forget()

    def forget(self) -> None:
        self._debt = 0.0
        self._coming = dict[str, float]()

    def speeds_mps(self, capacity_vph: float) -> dict[str, float]:
        """Take in one second. Return the speed limit of each vehicle that needs one."""
        before = self._coming
        self._coming = self._distances_m()
        passed = len(before.keys() - self._coming.keys())
        if not self._sees_red():
            # A driver who comes a little late to a turn must not cost the link its capacity.
            self._debt = max(self._debt - capacity_vph, -VEHICLE if self._coming else 0)
        self._debt += VEHICLE * passed
        speeds_mps = {}
        for ahead, name in enumerate(sorted(self._coming, key=self._coming.__getitem__)):
            owed = self._debt + VEHICLE * ahead
            if capacity_vph and owed < capacity_vph:
                continue
            room_m = max(self._coming[name] - _SHORT_OF_M, 0)
            on_time_mps = room_m * capacity_vph / max(owed, 1)
            stopping_mps = math.sqrt(_BRAKING_MPS2**2 + 2 * _BRAKING_MPS2 * room_m) - _BRAKING_MPS2
            speed_mps = max(on_time_mps, stopping_mps)
            if speed_mps < self._sumo.vehicle.getAllowedSpeed(name):
                speeds_mps[name] = speed_mps
        return speeds_mps

    def _distances_m(self) -> dict[str, float]:
        vehicles = self._sumo.vehicle
        edge_id, position_m, onward_ids = self._place
        found = {}
        for edge in self._edge_ids:
            for name in self._sumo.edge.getLastStepVehicleIDs(edge):
                distance_m = vehicles.getDrivingDistance(name, edge_id, position_m)
                if 0 <= distance_m <= _SIGHT_M and (
                    not onward_ids or name in self._coming or self._onward_id(name) in onward_ids
                ):
                    found[name] = distance_m
        return found

    def _onward_id(self, name: str) -> str:
        route = self._sumo.vehicle.getRoute(name)
        after = route.index(self._place.edge_id, self._sumo.vehicle.getRouteIndex(name)) + 1
        return route[after] if after < len(route) else ""

    def _sees_red(self) -> bool:
        """Say whether the place is a stop line, at which the first vehicle has to stop anyway."""
        if not (self._place.onward_ids and self._coming):
            return False
        first = min(self._coming, key=self._coming.__getitem__)
        return any(state in "ryu" for *_, state in self._sumo.vehicle.getNextTLS(first)[:1])


def _place_of(matching: Matching, sumo: Any, link: int) -> _Place:
    links = matching.scenario.links
    name = links.ids[link]
    if links.signal[link] != NO_SIGNAL:
        turns = [
            one for some in matching.connections.values() for one in some if one.movement_id == name
        ]
        if turns:
            end_m = sumo.lane.getLength(turns[0].lane_id)
            return _Place(turns[0].edge_id, end_m, {turn.onward_id for turn in turns})
    for edge_id in sumo.edge.getIDList():
        if name == link_id(edge_id) or edge_id == sumo_id(name):
            length_m = sumo.lane.getLength(f"{edge_id}_0")
            return _Place(edge_id, min(_ALONG_ROAD_M, _ALONG_ROAD_SHARE * length_m), ())
    raise InputError(
        f"Link {name!r} has an incident, but SUMO's network has no place for it. In incidents.csv, "
        "name a road, or a lane group at a signal."
    )


def _feeders(sumo: Any) -> dict[str, set[str]]:
    """Return by edge those that lead onto it, inside junctions too."""
    feeders = defaultdict[str, set[str]](set)
    for lane_id in sumo.lane.getIDList():
        for onward_id, _, _, _, via_id, *_ in sumo.lane.getLinks(lane_id):
            feeders[sumo.lane.getEdgeID(via_id or onward_id)].add(sumo.lane.getEdgeID(lane_id))
    return feeders


def _edges_in_sight(sumo: Any, place: _Place, feeders: dict[str, set[str]]) -> list[str]:
    starts_m = {place.edge_id: place.position_m}  # how far before the place each edge begins
    pending = [place.edge_id]
    while pending:
        edge_id = pending.pop()
        for feeder in sorted(feeders[edge_id]) if starts_m[edge_id] < _SIGHT_M else ():
            start_m = starts_m[edge_id] + sumo.lane.getLength(f"{feeder}_0")
            if start_m < starts_m.get(feeder, math.inf):
                starts_m[feeder] = start_m
                pending.append(feeder)
    return sorted(starts_m)
