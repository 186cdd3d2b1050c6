"""An imported scenario's links and paths: the edges in use, and the movements between them."""

import math
from collections import Counter

from hpcsignal.formats.sumo.demand import Trip
from hpcsignal.formats.sumo.driving import SPEED_SHARE, piece_times_s, whole_seconds
from hpcsignal.formats.sumo.junctions import MOVING_VPH, Junctions, Movement
from hpcsignal.model.builder import ScenarioBuilder

# Queues fill lanes unevenly, and in SUMO one that reaches the junction behind can lock it.
_USABLE_STORAGE = 0.4
# What braking for a stop and pulling away again add to it.
_STOPPING_S = 8


def link_id(*parts: str) -> str:
    """SUMO's ids often start with a minus, which a spreadsheet would take for a formula."""
    return "_" * (parts[0][:1] in "=+-@") + "|".join(parts)


def movement_id(movement: Movement) -> str:
    return link_id(*movement.turns[0])


def add_roads(builder: ScenarioBuilder, junctions: Junctions, trips: list[Trip]) -> None:
    space_m = sum(trip.kind.space_m for trip in trips) / len(trips)
    for name in junctions.classes:
        _add_edge(builder, junctions, name, space_m)
    for turn, movement in junctions.movements.items():
        if turn == movement.turns[0]:
            _add_movement(builder, junctions, movement, space_m)


def course(junctions: Junctions, trip: Trip) -> tuple[list[str], list[int]]:
    """Return a vehicle's links, and its time on each."""
    links, pinned = list[str](), list[bool]()
    pieces, owners, standing_s = [], [], Counter[int]()
    for name, following in zip(trip.edges, (*trip.edges[1:], ""), strict=True):
        edge = junctions.net.getEdge(name)
        length_m = edge.getLength()
        skipped_m = 0 if links else trip.depart_m + length_m * (trip.depart_m < 0)
        pieces.append((max(length_m - skipped_m, 0), edge.getSpeed()))
        owners.append(len(links))
        standing_s[len(links)] = round(sum(s + _STOPPING_S for at, s in trip.stops_s if at == name))
        links.append(link_id(name))
        if movement := junctions.movements.get((name, following)):
            links += [_gate_id(movement)] if movement.gate else []
            links.append(movement_id(movement))
        pinned += [False] * (len(links) - len(pinned))
        pinned[-1] = bool(movement and movement.signal_id)
        for piece in junctions.inside((name, following)) if following else ():
            pieces.append(piece)
            owners.append(len(links) - 1)
    times_s = [float(standing_s[index]) for index in range(len(links))]
    for owner, time_s in zip(owners, piece_times_s(trip, pieces), strict=True):
        times_s[owner] += time_s
    return links, whole_seconds(times_s, pinned)


def _add_edge(builder: ScenarioBuilder, junctions: Junctions, name: str, space_m: float) -> None:
    edge, turns = junctions.net.getEdge(name), junctions.leaving.get(name, [])
    start, end = edge.getFromNode(), edge.getToNode()
    builder.add_node(start.getID(), *start.getCoord()[:2])
    length_m = edge.getLength()
    if turns and turns[0] in junctions.movements:
        end_id, where = link_id(name, "stop"), edge.getShape()[-1]
    else:
        end_id, where = end.getID(), end.getCoord()
        length_m += sum(length for turn in turns for length, _ in junctions.inside(turn))
    builder.add_node(end_id, *where[:2])
    # Queues stand only in the lanes that lead where vehicles are going.
    lanes = max(junctions.count(junctions.lanes_for(turns) or edge.getLanes()), 1)
    free_flow_s = max(1, round(length_m / (edge.getSpeed() * SPEED_SHARE)))
    storage_veh = _storage_veh(lanes, length_m / space_m, free_flow_s)
    builder.add_link(
        link_id(name),
        (start.getID(), end_id),
        free_flow_s,
        round(lanes * MOVING_VPH),
        storage_veh,
        "",
        length_m,
    )


def _add_movement(
    builder: ScenarioBuilder, junctions: Junctions, movement: Movement, space_m: float
) -> None:
    edge, pieces = junctions.net.getEdge(movement.turns[0][0]), junctions.inside(movement.turns[0])
    start_id, end = link_id(edge.getID(), "stop"), edge.getToNode()
    if movement.gate:
        gate_id, lanes = _gate_id(movement), len(movement.gate)
        builder.add_node(gate_id, *edge.getShape()[-1][:2])
        # One more vehicle can wait inside the junction.
        builder.add_link(gate_id, (start_id, gate_id), 1, lanes * MOVING_VPH, lanes + 1, "", 0)
        start_id = gate_id
    builder.add_node(end.getID(), *end.getCoord()[:2])
    length_m = sum(length for length, _ in pieces)
    free_flow_s = max(1, round(sum(length / (speed * SPEED_SHARE) for length, speed in pieces)))
    builder.add_link(
        movement_id(movement),
        (start_id, end.getID()),
        free_flow_s,
        movement.capacity_vph,
        _storage_veh(movement.lanes, length_m / space_m, free_flow_s),
        movement.signal_id,
        length_m,
        movement.permissive_factor,
    )


def _gate_id(movement: Movement) -> str:
    return link_id(movement.turns[0][0], f"lane{movement.gate[0].getIndex()}")


def _storage_veh(lanes: float, vehicles_long: float, free_flow_s: int) -> int:
    # A link must hold what flows through it freely, or its rounded time would throttle it.
    flowing = (free_flow_s + 1) * MOVING_VPH / 3600
    return math.ceil(lanes * max(_USABLE_STORAGE * vehicles_long, flowing))
