import math
from collections import Counter
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from hpcsignal.sumo.importer import read_net
from hpcsignal.traces import matching
from hpcsignal.traces.clock import Choice, local_clock
from hpcsignal.traces.completion import completed
from hpcsignal.traces.points import POINT
from hpcsignal.traces.probes import JUMPS, OFF_ROAD, pooled_probes, probes_of
from hpcsignal.traces.roads import RADIUS_M, road_graph
from hpcsignal.traces.tracks import GAPS, PARKED, MapProjection, Selection, tracks_of

AS_THEY_ARE = Selection(local_clock([], None, []), Choice(), None, MapProjection(None))
EASTWARDS = ["100#0", "100#1", "100#2", "100#3"]
SPEED = 12


@pytest.fixture(scope="module")
def street(example):
    graph, names = road_graph(read_net(example.net))
    signalled = np.isin(
        np.arange(len(graph.arcs)), [a for a, t in names.turns.items() if t.signal_id]
    )
    return SimpleNamespace(graph=graph, names=names, signalled=signalled)


def line_of(street, edge_ids):
    """Return a route's corners as distance, x and y, and the distance of each edge's end."""
    edges = [*map(street.names.edge_ids.index, edge_ids)]
    ends = street.graph.arcs[["before", "after"]].tolist()
    arcs = [edges[0], *(arc for turn in pairwise(edges) for arc in (ends.index(turn), turn[1]))]
    segments = np.concatenate(
        [street.graph.segments[street.graph.segments["arc"] == a] for a in arcs]
    )
    at_m = np.cumsum(segments["length_m"]) - segments["length_m"]
    return (at_m, segments["x"], segments["y"]), np.cumsum(street.graph.arcs["length_m"][arcs])[::2]


def driven(street, edge_ids, rng, every_s=3, error_m=4, stop=None, start_s=0):
    """`stop` is where, and for how long, the vehicle stands."""
    (at_m, x, y), _ = line_of(street, edge_ids)
    times_s = np.arange(0, at_m[-1] / SPEED + (stop[1] + 5 if stop else 0), every_s)
    way_m = SPEED * times_s
    if stop:
        halt_s = stop[0] / SPEED + 2.5
        for sign, since_s in ((-1, halt_s - times_s), (1, times_s - halt_s - stop[1])):
            since_s = np.maximum(since_s, 0)
            moved_m = np.where(since_s < 5, 1.2 * since_s**2, SPEED * (since_s - 2.5))
            way_m = (stop[0] if sign < 0 else way_m) + sign * moved_m
    points = np.zeros(len(times_s), POINT)
    points["id"], points["zone_s"], points["speed"] = 1, np.nan, np.nan
    points["time_s"] = start_s + times_s
    for name, corners in (("x", x), ("y", y)):
        points[name] = np.interp(way_m, at_m, corners) + rng.normal(0, error_m, len(points))
    return points


def probes_from(street, *parts):
    notes = Counter()
    tracks = tracks_of(np.concatenate(parts), AS_THEY_ARE, notes)
    return pooled_probes([probes_of(street.graph, street.signalled, *tracks, notes)])


def routes(street, probes):
    return [[street.names.edge_ids[e] for e in probes.routes[r]] for r in probes.trips["route"]]


def random_route(street, rng):
    edges = [int(rng.integers(len(street.names.edge_ids)))]
    turns = [
        (*street.graph.arcs[a].tolist()[:2], t.direction) for a, t in street.names.turns.items()
    ]
    while onward := [b for a, b, direction in turns if a == edges[-1] and direction != "t"]:
        edges.append(onward[rng.integers(len(onward))])
    return [street.names.edge_ids[edge] for edge in edges]


def plain_match(graph, tracks, leaders):
    """Return each leading point's arc on the cheapest path, by trying every arc and every way."""
    arcs = graph.arcs
    steps_m = np.full((len(arcs),) * 2, np.inf)
    for turn, (before, after, length_m, penalty_m, *_) in enumerate(arcs.tolist()):
        if before != turn:
            steps_m[before, turn] = arcs["length_m"][before] + penalty_m
            steps_m[turn, after] = length_m
    ways_m = shortest_path(csgraph_from_dense(steps_m, null_value=np.inf))
    layers = []
    best = 0, {}
    for point in leaders:
        here = np.array([tracks.x[point], tracks.y[point]])
        places = {}
        for arc, x, y, dx, dy, length_m, from_m in graph.segments.tolist():
            along_m, aside_m = (here - (x, y)) @ [[dx, dy], [dy, -dx]]
            within_m = min(max(along_m, 0), length_m)
            aside_m = max(abs(aside_m) - arcs["half_width_m"][arc], 0)
            place = math.hypot(aside_m, along_m - within_m), from_m + within_m
            places[arc] = min(places.get(arc, place), place)
        layer = []
        for arc, (off_m, at_m) in sorted(places.items(), key=lambda item: item[1])[
            : matching.CANDIDATES
        ]:
            options = [(best[0] + matching.BREAK_COST * bool(best[1]), best[1])]
            for skipped, earlier in enumerate(layers[: -matching.MOST_SKIPPED - 2 : -1]):
                for cost, path, other, other_arc, other_m in earlier:
                    way_m = at_m - other_m + ways_m[other_arc, arc]
                    straight_m = math.dist(here, (tracks.x[other], tracks.y[other]))
                    if way_m <= RADIUS_M + 60 * (tracks.time_s[point] - tracks.time_s[other]):
                        cost += skipped * matching.SKIP_COST + matching.detour_cost(
                            way_m, straight_m
                        )
                        options.append((cost, path))
            cost, path = min(options, key=lambda option: option[0])
            if off_m <= RADIUS_M:
                cost += matching.distance_cost(off_m**2)
                layer.append((cost, path | {point: arc}, point, arc, at_m))
        layers.append(layer)
        best = min(layer, key=lambda state: state[0])[:2] if layer else best
    return best[1]


@pytest.mark.parametrize("seed", range(20))
def test_the_kernel_matches_as_its_plain_twin_does(seed, street):
    rng = np.random.default_rng(seed)
    points = driven(street, random_route(street, rng), rng, rng.integers(2, 9), error_m=6)
    points["x"][rng.integers(len(points))] += 150
    tracks, _ = tracks_of(points, AS_THEY_ARE, Counter())
    found = matching.matched(street.graph, tracks)
    plain = plain_match(street.graph, tracks, np.unique(found.leader).tolist())
    assert {point: arc for point, arc in enumerate(found.arc.tolist()) if arc >= 0} == plain


@pytest.mark.parametrize("seed", range(20))
def test_a_noisy_trace_gets_its_route(seed, street):
    rng = np.random.default_rng(seed)
    route = random_route(street, rng)
    probes = probes_from(street, driven(street, route, rng, every_s=rng.integers(1, 11)))
    assert routes(street, probes) == [route]


@pytest.mark.parametrize("seed", range(20))
def test_a_stop_at_a_red_is_placed_and_timed_and_is_no_u_turn(seed, street):
    rng = np.random.default_rng(seed)
    line_m = line_of(street, EASTWARDS)[1][1]
    back_m, stand_s = rng.uniform(1, 60), rng.uniform(15, 70)
    stop = line_m - back_m, stand_s
    probes = probes_from(street, driven(street, EASTWARDS, rng, 1 + seed % 3, 3, stop))
    assert routes(street, probes) == [EASTWARDS]
    assert probes.visits["stops"].tolist() == [0, 1, 0]
    visit = probes.visits[1]
    assert visit["stand_m"] == pytest.approx(back_m, abs=3)
    go_s = stop[0] / SPEED + 2.5 + stand_s
    assert visit["cross_s"] - visit["go_s"] == pytest.approx(go_s, abs=2)
    assert visit["stand_s"] == pytest.approx(stand_s, abs=3)


def test_gaps_jumps_parking_and_reused_ids_split_a_trip_and_a_stray_point_does_not(street):
    rng = np.random.default_rng(0)
    trip = driven(street, EASTWARDS, rng)
    stray = trip.copy()
    stray["y"][10] += 300
    jumping = driven(street, ["-100#3", "-100#2"], rng, start_s=12)
    for parts, expected, cause in [
        ([stray], [EASTWARDS], OFF_ROAD),
        ([trip[:4], trip[-6:]], [EASTWARDS[:1], EASTWARDS[3:]], GAPS),
        ([trip, driven(street, EASTWARDS, rng, start_s=5000)], [EASTWARDS] * 2, GAPS),
        ([trip[:4], jumping], [EASTWARDS[:1], ["-100#3", "-100#2"]], JUMPS),
        ([driven(street, EASTWARDS, rng, stop=(450, 900))], [EASTWARDS[:2], EASTWARDS[1:]], PARKED),
    ]:
        probes = probes_from(street, *parts)
        assert (routes(street, probes), probes.notes[cause] > 0) == (expected, True)
        assert not probes.visits["stops"].any()


def test_a_trip_whose_points_end_short_of_the_last_turn_gets_that_of_the_others(street):
    rng = np.random.default_rng(0)
    whole = driven(street, EASTWARDS, rng)
    sparse = driven(street, EASTWARDS, rng, every_s=24, start_s=1000)[:4]
    ends_early = driven(street, EASTWARDS, rng, start_s=2000)[:23]
    probes = probes_from(street, whole, sparse, ends_early)
    assert routes(street, probes) == [EASTWARDS, EASTWARDS[:3], EASTWARDS[:3]]
    assert routes(street, completed(probes, street.graph)) == [EASTWARDS, EASTWARDS, EASTWARDS[:3]]


def test_a_device_that_records_only_when_it_moves_still_shows_its_stop(street):
    line_m = line_of(street, EASTWARDS)[1][1]
    points = driven(street, EASTWARDS, np.random.default_rng(0), 1, 0, stop=(line_m - 30, 40))
    kept = [0]
    for at, x in enumerate(points["x"]):
        kept += [at] * bool(abs(x - points["x"][kept[-1]]) >= 20)
    visits = probes_from(street, points[kept]).visits
    assert visits["stops"].tolist() == [0, 1, 0]
    assert visits["stand_m"][1] == pytest.approx(30, abs=12)
    assert visits["stand_s"][1] == pytest.approx(40, abs=4)
