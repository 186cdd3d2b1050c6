"""A SUMO scenario's vehicles, from SUMO's own record of driving them."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from hpcsignal.errors import InputError
from hpcsignal.model.options import is_weight
from hpcsignal.model.scenario import WEIGHTS
from hpcsignal.sumo.config import write_elements
from hpcsignal.sumo.observation import Observation
from hpcsignal.sumo.reference_run import PROBE, WEIGHT_PARAMETER
from hpcsignal.sumo.tools import elements, seconds

_DEFAULT_TYPE = "DEFAULT_VEHTYPE"
_STOPPING_PLACES = ("busStop", "trainStop", "containerStop", "parkingArea", "chargingStation")
# A replay has no persons, so a stop that waits for one lasts as long as it did.
_WAITS_FOR_OTHERS = ("triggered", "containerTriggered", "expected", "expectedContainers", "join")


class VehicleType(NamedTuple):
    """What the model takes from a vehicle type."""

    vehicle_class: str
    length_m: float
    gap_m: float
    acceleration: float
    top_speed: float
    speed_factor: float
    speed_deviation: float  # of that factor, among drivers
    weight: float = 1


USUAL_TYPE = VehicleType("passenger", 5, 2.5, 2.6, 55.56, 1, 0.1)


class Stop(NamedTuple):
    """A vehicle's scheduled halt, as at a bus stop."""

    edge: str
    place_m: float
    duration_s: float
    until_s: float  # after the vehicle's departure


class Trip(NamedTuple):
    """A vehicle with the route that SUMO gave it."""

    id: str
    depart_s: float
    edges: tuple[str, ...]
    kind: VehicleType
    depart_speed: float  # infinite for "as fast as allowed"
    depart_m: float
    stops: tuple[Stop, ...]


def driven_trips(observed: Observation, routes: Path, notes: Counter[str]) -> list[Trip]:
    """Return the vehicles that SUMO drove, and write them to a route file."""
    findings = observed.findings
    trips = list[Trip]()
    texts = list[bytes]()
    kinds = {
        name: VehicleType(**values | {"weight": type_weight(name, values["weight"] or "1")})
        for name, values in findings["kinds"].items()
    }
    under_way = {*findings["under_way"]}
    late = {*findings["late"]}
    cut_short = {*findings["cut_short"]}
    known = dict[tuple[str, ...], tuple[str, ...]]()
    for element in elements(observed.driven):
        name = element.get("id", "")
        route = element.find("route")
        if element.tag != "vehicle" or route is None or name in late or name.startswith(PROBE):
            continue
        if name in under_way or name not in findings["departed_s"]:
            under_way.add(name)
            continue
        edges = _driven_edges(element, route, name in cut_short)
        # A type that was changed for one vehicle has that vehicle's id after an @.
        type_id = element.get("type", _DEFAULT_TYPE).removesuffix(f"@{name}")
        depart_m = _number(element.get("departPos"), kinds[type_id].length_m)
        if type_id != _DEFAULT_TYPE:
            element.set("type", type_id)
        _as_defined(element, observed)
        # A departure that a person triggered has no intended time, only its real one.
        depart_s = _number(element.get("depart"), findings["departed_s"][name])
        element.set("depart", f"{depart_s:.2f}")
        factor = _number(element.get("speedFactor"), kinds[type_id].speed_factor)
        trips.append(
            Trip(
                id=name,
                depart_s=depart_s,
                edges=known.setdefault(edges, edges),
                kind=kinds[type_id]._replace(speed_factor=factor),
                depart_speed=_number(
                    element.get("departSpeed", findings["depart_speed"]), math.inf
                ),
                depart_m=depart_m,
                stops=(*_stops(element, depart_s, observed),),
            )
        )
        texts.append(ElementTree.tostring(element))
    order = sorted(range(len(trips)), key=lambda number: trips[number].depart_s)
    write_elements(routes, "routes", (ElementTree.fromstring(texts[number]) for number in order))
    notes["vehicles whose departure is triggered, and never came"] += findings["never_triggered"]
    notes["vehicles that SUMO loaded, and then dropped or scaled away"] += findings["dropped"]
    unfollowed = "vehicles not followed to their ends, so later routes and lights may be others"
    notes[unfollowed] += len(cut_short) * findings["reacts"]
    notes["vehicles of a saved state, which are under way at the begin"] += len(under_way)
    unrecorded = 0 if under_way else findings["inserted"] - len(late) - len(trips)
    notes["vehicles that SUMO inserted, but whose routes it did not record"] += unrecorded
    return trips


def type_weight(type_id: str, stated: str) -> float:
    if not is_weight(weight := _number(stated, math.nan)):
        raise InputError(
            f"Vehicle type {type_id!r} has {WEIGHT_PARAMETER} = {stated!r}. "
            f"Write a number from {WEIGHTS[0]} to {WEIGHTS[1]:,}."
        )
    return weight


def placeholder_trips(net: Any) -> list[Trip]:
    """Return a vehicle for each turn of a network, spread over an hour."""
    turns = sorted(
        (edge.getID(), onward.getID(), "passenger" if edge.allows("passenger") else "ignoring")
        for edge in net.getEdges(withInternal=False)
        for onward, connections in edge.getOutgoing().items()
        if not onward.getID().startswith(":")
        and any(one.getFromLane().getPermissions() - {"pedestrian"} for one in connections)
    )
    return [
        Trip(
            f"turn{number}",
            3600 * number // len(turns),
            (edge, onward),
            USUAL_TYPE._replace(vehicle_class=name),
            math.inf,
            0,
            (),
        )
        for number, (edge, onward, name) in enumerate(turns)
    ]


def _driven_edges(
    vehicle: ElementTree.Element, route: ElementTree.Element, cut_short: bool
) -> tuple[str, ...]:
    """Leave out the edges before the vehicle's first, and after one where SUMO took it away."""
    edges = route.get("edges", "").split()
    first = int(vehicle.attrib.pop("departEdge", 0))
    end = int(vehicle.attrib.pop("arrivalEdge", len(edges) - 1)) + 1 or len(edges)
    left = sum(text != "-1" for text in route.get("exitTimes", "").split())
    if vehicle.attrib.pop("arrival", None) and not cut_short and 0 < left < end - first:
        end = first + left
        for key in ("arrivalPos", "arrivalLane"):
            vehicle.attrib.pop(key, None)
    route.attrib = {"edges": " ".join(edges[first:end])}
    return tuple(edges[first:end])


def _as_defined(vehicle: ElementTree.Element, observed: Observation) -> None:
    """Undo what one run's chance and traffic settled, such as the lane that was "best"."""
    name = vehicle.get("id", "")
    left_open = observed.survey.left_open
    vehicle.attrib.pop("speedFactor", None)
    vehicle.attrib |= left_open.get(name) or left_open.get(name.rpartition(".")[0], {})


def _stops(vehicle: ElementTree.Element, depart_s: float, observed: Observation) -> Iterator[Stop]:
    for stop in vehicle.iter("stop"):
        values = stop.attrib
        started_s, ended_s, duration_s, until_s = (
            seconds(values.get(key, "-1"), observed.driven)
            for key in ("started", "ended", "duration", "until")
        )
        # Unless its `until` held it, a vehicle stood for as long as it had to.
        if started_s >= 0 and ended_s > max(started_s, until_s + 1):
            duration_s = ended_s - started_s
        if values.keys() & _WAITS_FOR_OTHERS:
            values["duration"] = str(max(duration_s, 0))
        for key in ("started", "ended", *_WAITS_FOR_OTHERS):
            values.pop(key, None)
        name = next((values[key] for key in _STOPPING_PLACES if key in values), "")
        place = observed.survey.places.get(name, {}) | values
        edge = place.get("edge") or place.get("lane", "").rpartition("_")[0]
        if not _number(values.get("speed"), 0):  # with a speed it is a waypoint
            place_m = _number(place.get("endPos"), -1)
            place_m = place_m if place_m >= 0 else math.inf
            yield Stop(edge, place_m, max(duration_s, 0), max(until_s - depart_s, 0))


def _number(text: str | None, default: float) -> float:
    try:
        return float(text or default)
    except ValueError:  # a word such as "random" or "max"
        return default
