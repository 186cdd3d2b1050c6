"""A day's traffic, from the pooled probes and the share of the vehicles that they are."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array, offsets, scattered
from hpcsignal.sumo.demand import USUAL_TYPE, Trip
from hpcsignal.traces.days import RecordedDays
from hpcsignal.traces.probes import Probes, Route
from hpcsignal.traces.roads import CLASSES, RoadGraph, RoadNames

UNSEEN = "turns at signals that no trace took, and that get one vehicle so that plans serve them"
_SHIFT_S = 300
_MOST_VEHICLES = 5_000_000
_ANY_ROAD = "ignoring"


def trips_of(
    probes: Probes,
    days: RecordedDays,
    share: float,
    graph: RoadGraph,
    names: RoadNames,
    notes: Counter[str],
) -> list[Trip]:
    """Copy each probe for the vehicles that it stands for, a few minutes earlier or later.

    The vehicles get numbers of their own, and start at the start of a road.
    """
    _, times_s = days.split(probes.trips["depart_s"])
    route = probes.trips["route"]
    stands_for = 1 / (share * days.covering_at(times_s))
    if stands_for.sum() > _MOST_VEHICLES:
        raise InputError(
            f"With a penetration of {share:.2g}, the traces stand for {stands_for.sum():,.0f} "
            "vehicles a day, which is too many. Check --penetration, or choose --hours or --area."
        )
    # Rounding a running total keeps each route's own total, and its spread over the day.
    order = np.lexsort((times_s, route))
    copies = np.diff(np.floor(np.cumsum(np.append(0.5, stands_for[order])))).astype(int)
    probe = np.repeat(order, copies)
    is_a_copy = np.arange(len(probe)) > np.repeat(offsets(copies)[:-1], copies)
    shifts_s = np.random.default_rng(0).uniform(-_SHIFT_S, _SHIFT_S, len(probe)) * is_a_copy
    first = np.array([edges[0] for edges in probes.routes])[route]
    times_s -= probes.trips["depart_m"] / graph.arcs["speed"][first]
    departs_s = _reflected(times_s[probe] + shifts_s, days).tolist()
    routes = [probes.routes[number] for number in route[probe].tolist()]
    ends = graph.arcs[["before", "after"]].tolist()
    turn_of = {ends[arc]: arc for arc in names.turns}
    unseen = _unseen(probes.routes, turn_of, names) if stands_for.mean() > 1 else []
    notes[UNSEEN] += len(unseen)
    routes += unseen
    departs_s += [
        days.from_s + scattered(n, 0.5) * (days.to_s - days.from_s) for n in range(len(unseen))
    ]
    alike = {edges: _trip_on(edges, turn_of, names) for edges in {*routes}}
    return [
        alike[edges]._replace(id=str(number + 1), depart_s=round(depart_s))
        for number, (depart_s, edges) in enumerate(sorted(zip(departs_s, routes, strict=True)))
    ]


def type_elements(trips: list[Trip]) -> Iterator[Element]:
    for name in sorted({trip.kind.vehicle_class for trip in trips}):
        yield Element("vType", id=name, vClass=name, length=str(USUAL_TYPE.length_m))


def route_elements(trips: list[Trip]) -> Iterator[Element]:
    for trip in trips:
        values = {"id": trip.id, "type": trip.kind.vehicle_class, "depart": str(trip.depart_s)}
        vehicle = Element("vehicle", values, departLane="best", departSpeed="max")
        SubElement(vehicle, "route", edges=" ".join(trip.edges))
        yield vehicle


def _reflected(times_s: Array, days: RecordedDays) -> Array:
    length_s = days.to_s - days.from_s - 1
    return days.from_s + np.abs((times_s - days.from_s + length_s) % (2 * length_s) - length_s)


def _unseen(routes: list[Route], turn_of: dict[Route, int], names: RoadNames) -> list[Route]:
    seen = {turn for edges in routes for turn in pairwise(edges)}
    passed = {names.turns[turn_of[turn]].signal_id for turn in seen} - {""}
    return [
        turn
        for turn, arc in turn_of.items()
        if turn not in seen
        and names.turns[arc].signal_id in passed
        and names.turns[arc].direction not in "tT"
    ]


def _trip_on(edges: Route, turn_of: dict[Route, int], names: RoadNames) -> Trip:
    classes = [names.turns[turn_of[turn]].classes for turn in pairwise(edges)]
    allowed = frozenset.intersection(names.edge_classes[edges[0]], *classes)
    vehicle_class = next((name for name in CLASSES if name in allowed), _ANY_ROAD)
    kind = USUAL_TYPE._replace(vehicle_class=vehicle_class)
    edge_ids = tuple(names.edge_ids[edge] for edge in edges)
    return Trip("", 0, edge_ids, kind, math.inf, kind.length_m, ())
