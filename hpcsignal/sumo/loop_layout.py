"""The loops of a SUMO network: those that we place, or the detectors of the user's own files."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from hpcsignal.control.loops.layout import AT_THE_STOP_LINE_M, LOOP_M, Loop, LoopPlaces
from hpcsignal.sumo.approaches import ApproachEdge, SumoApproaches
from hpcsignal.sumo.config import with_includes, write_elements

_POINTS = ("inductionLoop", "e1Detector")
_AREAS = ("laneAreaDetector", "e2Detector")
_SET_BACK_M = 1.5  # SUMO's drivers stop a metre before the line
_INSERTED_M = 6.0  # a vehicle that starts on a lane covers this much of it
_NEAREST_ADVANCE_M = 10.0
_FARTHEST_OWN_M = 250.0
_PERIOD_S = 300  # SUMO searches all vehicles of two periods at each reading


class SumoLoop(NamedTuple):
    """A loop, and where it lies in SUMO."""

    loop: Loop
    lane_id: str
    position_m: float
    stop_lane_id: str = ""  # of a stop-line loop
    is_area: bool = False


def placed_loops(approaches: SumoApproaches, places: dict[str, LoopPlaces]) -> list[SumoLoop]:
    """Lay loops in each lane, where `places` wants them for one of its movements."""
    found = list[SumoLoop]()
    for stretch in approaches.last_stretches():
        advance_m = dict[str, float]()
        for lane in stretch.leads_to:
            wanted = [places[name] for name in approaches.movements[lane.getID()] if name in places]
            if wanted:
                found += _at_the_stop_line(approaches, lane, max(one.length_m for one in wanted))
                advance_m[lane.getID()] = max(one.advance_m for one in wanted)
        if distance_m := max(advance_m.values(), default=0):
            watched = {name for name, metres in advance_m.items() if metres}
            found += _in_advance(approaches, stretch, distance_m, watched)
    return _with_feeds([*{one.loop.id: one for one in found}.values()])


def own_loops(
    approaches: SumoApproaches, files: Sequence[Path]
) -> tuple[list[SumoLoop], list[str]]:
    """Return the detectors of some files that can be used, and the ids of the others.

    Of several in one lane, those are the nearest at the stop line, and the farthest before it.
    """
    by_lane = defaultdict[str, list[SumoLoop]](list)
    for _, element in with_includes([*files]):
        if element.tag in (*_POINTS, *_AREAS):
            one = _as_written(approaches, element)
            by_lane[one.lane_id if _sees_every_vehicle(element) else ""].append(one)
    found = list[SumoLoop]()
    for stretch in approaches.last_stretches():
        for lane in stretch.leads_to:
            in_lane = _on(approaches, stretch, lane, by_lane, {lane.getID()})
            near = [one for one in in_lane if not one.loop.is_advance]
            found += [
                one._replace(stop_lane_id=lane.getID(), loop=one.loop._replace(feeds=()))
                for one in sorted(near, key=lambda one: one.loop.distance_m)[:1]
            ]
        everywhere = {lane.getID() for lane in stretch.leads_to}
        found += _farthest(approaches, stretch, by_lane, everywhere)
    used = {one.loop.id: one for one in found}
    unused = [one.loop.id for some in by_lane.values() for one in some if one.loop.id not in used]
    return _with_feeds([*used.values()]), unused


def write_loops(path: Path, loops: Sequence[SumoLoop]) -> Path:
    parts = (
        Element(
            "inductionLoop",
            id=one.loop.id,
            lane=one.lane_id,
            pos=f"{one.position_m:.2f}",
            length=f"{one.loop.length_m:.2f}",
            friendlyPos="true",
            period=str(_PERIOD_S),
            file="NUL",
        )
        for one in loops
    )
    return write_elements(path, "additional", parts)


def _at_the_stop_line(approaches: SumoApproaches, lane: Any, length_m: float) -> list[SumoLoop]:
    """Before a lane that is too short to stand in, the loop lies in each lane that runs into it."""
    back_m = _SET_BACK_M + approaches.stops_short_m(lane)
    sites = [(lane, back_m)]
    if lane.getLength() < back_m + LOOP_M / 2:
        sites = [*_sites_before(approaches, lane, back_m - lane.getLength())] or [(lane, 0)]
    movements = approaches.movements[lane.getID()]
    found = []
    for number, (site, from_end_m) in enumerate(sites):
        end_m = site.getLength() - max(from_end_m, 0)
        fits_m = min(length_m, end_m)
        name = f"{lane.getID()}@0m" + f".{number}" * bool(number)
        loop = Loop(name, movements, _SET_BACK_M, fits_m)
        found.append(SumoLoop(loop, site.getID(), end_m - fits_m, lane.getID()))
    return found


def _sites_before(
    approaches: SumoApproaches, lane: Any, back_m: float
) -> Iterator[tuple[Any, float]]:
    """Yield the lanes so far before a lane's start, and how far from their own ends that is."""
    for edge, connections in lane.getEdge().getIncoming().items():
        for one in () if edge.getFunction() else connections:
            if one.getToLane() is not lane or one.getDirection() in "tT":
                continue
            left_m = back_m
            for site in (*reversed(approaches.inside(one)), one.getFromLane()):
                if site.getLength() >= max(left_m, 0) + LOOP_M / 2:
                    yield site, left_m
                    break
                left_m -= site.getLength()


def _in_advance(
    approaches: SumoApproaches, stretch: ApproachEdge, distance_m: float, watched: set[str]
) -> list[SumoLoop]:
    """A loop lies nearer than it should if its place is in a junction, or beyond one."""
    if stretch.start_m < distance_m + LOOP_M:
        before = approaches.before(stretch)
        if before and all(one.end_m + AT_THE_STOP_LINE_M <= distance_m for one in before):
            further = [_in_advance(approaches, one, distance_m, watched) for one in before]
            if all(further):
                return [one for some in further for one in some]
    length_m = stretch.edge.getLength()
    position_m = max(
        stretch.start_m - distance_m - LOOP_M, min(_INSERTED_M, max(length_m - 2 * LOOP_M, 0))
    )
    distance_m = round(stretch.start_m - position_m - LOOP_M, 2)
    if length_m < LOOP_M or distance_m < _NEAREST_ADVANCE_M:
        return []
    return [
        SumoLoop(
            _leading_to(approaches, f"{lane.getID()}@{distance_m:.0f}m", lanes, watched)._replace(
                distance_m=distance_m
            ),
            lane.getID(),
            position_m,
        )
        for lane, lanes in stretch.leads_to.items()
        if lanes & watched or not lanes
    ]


def _leading_to(
    approaches: SumoApproaches, name: str, lanes: frozenset[str], others: set[str]
) -> Loop:
    """A lane that runs into none at the stop line may lead to any of some others."""
    reached = sorted(lanes or others)
    movements = dict.fromkeys(one for lane in reached for one in approaches.movements[lane])
    return Loop(name, (*movements,), feeds=reached)


def _with_feeds(loops: list[SumoLoop]) -> list[SumoLoop]:
    """Put the stop-line loops of the lanes that each advance loop feeds in the lanes' place."""
    in_lane = defaultdict[str, list[str]](list)
    for one in loops:
        in_lane[one.stop_lane_id].append(one.loop.id)
    feeds = ([name for lane in one.loop.feeds for name in in_lane[lane]] for one in loops)
    return [
        one._replace(loop=one.loop._replace(feeds=(*names,)))
        for one, names in zip(loops, feeds, strict=True)
    ]


def _sees_every_vehicle(element: Element) -> bool:
    """One that is for buses alone, for example, would take a lane full of cars for empty."""
    for_people = element.get("detectPersons", "none") not in ("", "none")
    return not (for_people or element.get("vTypes") or element.get("nextEdges"))


def _as_written(approaches: SumoApproaches, element: Element) -> SumoLoop:
    """Read a detector. One over several lanes in a row counts as lying in the last."""
    lane_ids = (element.get("lanes") or element.get("lane", "")).split()
    lengths_m = [_length_m(approaches, name) for name in lane_ids]
    before_m = sum(lengths_m[:-1])

    def place_m(key: str, lane_m: float) -> float:
        metres = float(element.get(key, 0))
        return min(max(metres + lane_m * (metres < 0), 0), lane_m)

    start_m = place_m("pos", lengths_m[0]) - before_m
    # SUMO ignores a length below 0, and one that comes with a list of lanes.
    length_m = -1 if "lanes" in element.attrib else float(element.get("length", -1))
    if element.tag in _AREAS and (length_m < 0 or "pos" not in element.attrib):
        end_m = place_m("endPos", lengths_m[-1]) if "endPos" in element.attrib else lengths_m[-1]
        start_m = start_m if length_m < 0 else end_m - length_m
        length_m = end_m - start_m
    loop = Loop(element.get("id", ""), (), length_m=max(length_m, 0))
    return SumoLoop(loop, lane_ids[-1], start_m, is_area=element.tag in _AREAS)


def _length_m(approaches: SumoApproaches, lane_id: str) -> float:
    """The network that we read lacks crossings and walking areas."""
    known = approaches.net.hasEdge(lane_id.rpartition("_")[0])
    return approaches.net.getLane(lane_id).getLength() if known else 0


def _on(
    approaches: SumoApproaches,
    stretch: ApproachEdge,
    lane: Any,
    by_lane: dict[str, list[SumoLoop]],
    others: set[str],
) -> Iterator[SumoLoop]:
    """Yield the detectors of a lane, each with its movements and its distance."""
    for one in by_lane.get(lane.getID(), ()):
        length_m = max(min(one.loop.length_m, stretch.start_m - one.position_m), 0)
        distance_m = max(stretch.start_m - one.position_m - length_m, 0)
        loop = _leading_to(approaches, one.loop.id, stretch.leads_to[lane], others)
        yield one._replace(loop=loop._replace(distance_m=distance_m, length_m=length_m))


def _farthest(
    approaches: SumoApproaches,
    stretch: ApproachEdge,
    by_lane: dict[str, list[SumoLoop]],
    everywhere: set[str],
) -> list[SumoLoop]:
    """Return the first advance loop that each lane's vehicles meet."""
    before = approaches.before(stretch) if stretch.start_m < _FARTHEST_OWN_M else []
    found = [one for some in before for one in _farthest(approaches, some, by_lane, everywhere)]
    if found:
        return found
    for lane in stretch.leads_to:
        ahead = [
            one
            for one in _on(approaches, stretch, lane, by_lane, everywhere)
            if one.loop.is_advance and one.loop.distance_m <= _FARTHEST_OWN_M
        ]
        found += sorted(ahead, key=lambda one: -one.loop.distance_m)[:1]
    return found
