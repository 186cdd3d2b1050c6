"""A SUMO network as arrays for the matcher: its arcs, a grid over them, and the ways between them.

An arc is an edge, or a turn from one edge to the next. The edges come first.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from hpcsignal.model.arrays import Array, offsets

CELL_M = 50.0
RADIUS_M = 35.0  # a point further from every road is not matched
REACH_M = 700.0  # the longest way between two points of a trip
_TILE_M = 2000.0
_LANE_M = 3.2
# A vehicle that stands at a red light seems to move back and forth, but it has not turned round.
U_TURN_M = 40.0
_NOT_FOR_CARS_M = 15.0
CLASSES = ("passenger", "bus", "taxi", "delivery", "truck")

ARC = np.dtype(
    [
        ("before", "i4"),  # the edge that a turn leaves; of an edge, itself
        ("after", "i4"),
        ("length_m", "f8"),
        ("penalty_m", "f8"),
        ("half_width_m", "f8"),  # from its middle to that of its outermost lane
        ("speed", "f8"),
    ]
)
# A straight piece of an arc: its start, its direction as a unit vector, and its place on the arc.
SEGMENT = np.dtype(
    [("arc", "i8"), *((name, "f8") for name in ("x", "y", "dx", "dy", "length_m", "from_m"))]
)
# From the end of one edge to the start of another, and the turn by which it gets there.
WAY = np.dtype([("to", "i4"), ("last_turn", "i4"), ("length_m", "f8")])


class RoadGraph(NamedTuple):
    """All that the matcher needs of a network."""

    arcs: Array
    segments: Array
    cells: Array  # the keys of the grid's cells that have a segment near, in order
    first_near: Array  # by cell, its first row of `near`
    near: Array  # segments
    first_way: Array  # by edge, its first row of `ways`
    ways: Array  # each edge's are in the order of `to`


class TurnFacts(NamedTuple):
    """What the network says of a turn."""

    lanes: tuple[tuple[int, int], ...]  # from which lane to which
    classes: frozenset[str]  # of the vehicles that may take it
    direction: str  # in SUMO's letters
    signal_id: str
    lights: tuple[int, ...]  # its places in that signal's states


class RoadNames(NamedTuple):
    """What the arcs are in the network."""

    edge_ids: list[str]
    edge_classes: list[frozenset[str]]
    turns: dict[int, TurnFacts]


def cell_key(column: Any, row: Any) -> Any:
    return column * 2**31 + row


def road_graph(net: Any) -> tuple[RoadGraph, RoadNames]:
    edges = [edge for edge in net.getEdges(withInternal=False) if any(map(edge.allows, CLASSES))]
    number = {edge: at for at, edge in enumerate(edges)}
    shapes = [_middle_line(edge) for edge in edges]
    rows = [
        (at, at, 0, 0.0, (len(_driven_lanes(edge)) - 1) * _LANE_M / 2, edge.getSpeed())
        for edge, at in number.items()
    ]
    turns = {}
    for edge in edges:
        for onward, connections in edge.getOutgoing().items():
            if onward not in number or not (usable := [*filter(_classes, connections)]):
                continue
            turns[len(rows)] = facts = _facts(usable)
            inside = _lanes_inside(net, usable[len(usable) // 2])
            bends = [point[:2] for lane in inside for point in lane.getShape()][1:-1]
            shapes.append([shapes[number[edge]][-1], *bends, shapes[number[onward]][0]])
            speed = min(part.getSpeed() for part in (edge, onward, *inside))
            penalty_m = U_TURN_M * (facts.direction in "tT")
            penalty_m += _NOT_FOR_CARS_M * (CLASSES[0] not in facts.classes)
            rows.append((number[edge], number[onward], 0, penalty_m, _LANE_M / 2, speed))
    arcs = np.array(rows, ARC)
    segments = _segments(shapes)
    arcs["length_m"] = np.bincount(segments["arc"], segments["length_m"], len(arcs))
    ends = np.array([[shape[0], shape[-1]] for shape in shapes[: len(edges)]]).reshape(-1, 2, 2)
    graph = RoadGraph(arcs, segments, *_grid(segments), *_ways(arcs, ends))
    classes = [frozenset(filter(edge.allows, CLASSES)) for edge in edges]
    return graph, RoadNames([edge.getID() for edge in edges], classes, turns)


def _driven_lanes(edge: Any) -> list[Any]:
    return [lane for lane in edge.getLanes() if any(map(lane.allows, CLASSES))]


def _classes(connection: Any) -> list[str]:
    lanes = connection.getFromLane(), connection.getToLane()
    return [name for name in CLASSES if all(lane.allows(name) for lane in lanes)]


def _facts(connections: list[Any]) -> TurnFacts:
    usual = [one for one in connections if CLASSES[0] in _classes(one)] or connections
    lit = [one for one in usual if one.getTLSID() and one.getTLLinkIndex() >= 0]
    return TurnFacts(
        lanes=tuple((one.getFromLane().getIndex(), one.getToLane().getIndex()) for one in usual),
        classes=frozenset(name for one in connections for name in _classes(one)),
        direction=usual[0].getDirection(),
        signal_id=lit[0].getTLSID() if lit else "",
        lights=tuple(one.getTLLinkIndex() for one in lit),
    )


def _middle_line(edge: Any) -> list[tuple[float, float]]:
    lines = [[point[:2] for point in lane.getShape()] for lane in _driven_lanes(edge)]
    if len({*map(len, lines)}) > 1:
        return lines[len(lines) // 2]
    return [(x, y) for x, y in np.mean(lines, axis=0).tolist()]


def _lanes_inside(net: Any, connection: Any) -> list[Any]:
    lanes = []
    while connection and connection.getViaLaneID():
        lanes.append(net.getLane(connection.getViaLaneID()))
        connection = next(iter(lanes[-1].getOutgoing()), None)
    return lanes


def _segments(shapes: list[list[tuple[float, float]]]) -> Array:
    """Cut the arcs into pieces that are no longer than a cell."""
    rows = [(arc, *a, *b) for arc, shape in enumerate(shapes) for a, b in pairwise(shape)]
    arc, x, y, to_x, to_y = np.array(rows).reshape(-1, 5).T
    # A turn between edges that touch still needs a direction, or it would be near every point.
    to_x = np.where((to_x == x) & (to_y == y), x + 1e-3, to_x)
    length_m = np.hypot(to_x - x, to_y - y)
    parts = np.ceil(length_m / CELL_M).astype(int)
    whole = np.repeat(np.arange(len(rows)), parts)
    part = np.arange(len(whole)) - offsets(parts)[whole]
    segments = np.zeros(len(whole), SEGMENT)
    segments["arc"] = arc[whole]
    segments["length_m"] = (length_m / parts)[whole]
    segments["dx"] = ((to_x - x) / length_m)[whole]
    segments["dy"] = ((to_y - y) / length_m)[whole]
    segments["x"] = x[whole] + segments["dx"] * segments["length_m"] * part
    segments["y"] = y[whole] + segments["dy"] * segments["length_m"] * part
    before_m = np.cumsum(segments["length_m"]) - segments["length_m"]
    segments["from_m"] = before_m - before_m[np.searchsorted(segments["arc"], segments["arc"])]
    return segments


def _grid(segments: Array) -> tuple[Array, Array, Array]:
    """List for each cell the segments that may be within the radius of a point in it."""
    spans = []
    for start, step in (("x", "dx"), ("y", "dy")):
        ends = segments[start], segments[start] + segments[step] * segments["length_m"]
        low = (np.minimum(*ends) - RADIUS_M) // CELL_M
        high = (np.maximum(*ends) + RADIUS_M) // CELL_M
        spans.append((low.astype(int), high.astype(int)))
    (left, right), (bottom, top) = spans
    most = int(2 * RADIUS_M / CELL_M) + 3
    keys = []
    near = []
    for across, up in np.ndindex(most, most):
        within = np.flatnonzero((left + across <= right) & (bottom + up <= top))
        keys.append(cell_key(left[within] + across, bottom[within] + up))
        near.append(within)
    key = np.concatenate(keys)
    segment = np.concatenate(near)
    order = np.lexsort((segment, key))
    cells, counts = np.unique(key, return_counts=True)
    return cells, offsets(counts).astype(np.int64), segment[order].astype(np.int32)


def _ways(arcs: Array, ends: Array) -> tuple[Array, Array]:
    """Find the shortest ways within reach, a tile at a time, since scipy's answer is dense."""
    count = len(ends)
    turns = arcs[count:]
    # Node e is the start of edge e, and node count + e its end.
    tails = np.append(np.arange(count), count + turns["before"]).astype(np.int32)
    heads = np.append(count + np.arange(count), turns["after"]).astype(np.int32)
    shape = 2 * count, 2 * count
    lengths_m = csr_array((arcs["length_m"] + arcs["penalty_m"], (tails, heads)), shape)
    turn_keys = turns["before"].astype(np.int64) * count + turns["after"]
    by_key = np.argsort(turn_keys)
    places = np.concatenate([ends[:, 0], ends[:, 1]])
    tiles = ends[:, 1] // _TILE_M
    sources = [np.zeros(0, int)]
    found = [np.zeros(0, WAY)]
    for tile in np.unique(tiles, axis=0):
        own = np.flatnonzero((tiles == tile).all(axis=1))
        apart_m = np.abs(places - (tile + 0.5) * _TILE_M).max(axis=1)
        nodes = np.flatnonzero(apart_m <= _TILE_M / 2 + REACH_M)
        way_m, previous = dijkstra(
            lengths_m[nodes][:, nodes],
            indices=np.searchsorted(nodes, count + own),
            limit=REACH_M,
            return_predecessors=True,
        )
        source, target = np.nonzero(np.isfinite(way_m) & (nodes < count))
        ways = np.zeros(len(source), WAY)
        ways["to"] = nodes[target]
        ways["length_m"] = way_m[source, target]
        keys = (nodes[previous[source, target]] - count) * count + ways["to"]
        ways["last_turn"] = count + by_key[np.searchsorted(turn_keys[by_key], keys)]
        sources.append(own[source])
        found.append(ways)
    source = np.concatenate(sources)
    first = offsets(np.bincount(source, minlength=count)).astype(np.int64)
    return first, np.concatenate(found)[np.argsort(source, kind="stable")]
