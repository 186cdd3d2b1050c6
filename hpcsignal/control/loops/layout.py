"""Where loops lie: a user's own list, or one from the scenario's lane groups."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hpcsignal.control.stop_lines import StopLines
from hpcsignal.errors import InputError, suggestion
from hpcsignal.model.options import Options, is_number
from hpcsignal.model.roads import QUEUE_VPH
from hpcsignal.model.scenario import Scenario

LOOP_M = 2.0
AT_THE_STOP_LINE_M = 5.0  # the first vehicle of a queue stands on a loop that is no further back
_CONNECTED_RANGE_M = 200.0  # within which connected vehicles are heard, beside loops


class Loop(NamedTuple):
    """A detector in the road. It tells whether it is occupied, and counts."""

    id: str
    movements: Sequence[str]  # those that its lane leads to
    distance_m: float = 0  # from the stop line to its nearer edge
    length_m: float = LOOP_M
    lanes: int = 1  # that it covers
    feeds: Sequence[str] = ()  # of an advance loop: the stop-line loops that its lane runs into

    @property
    def is_advance(self) -> bool:
        return self.distance_m > AT_THE_STOP_LINE_M


class LoopPlaces(NamedTuple):
    """The loops that a movement is to have."""

    length_m: float  # of the one at the stop line
    advance_m: float  # or 0


def vehicle_range_m(options: Options) -> float:
    """Return from how far before a stop line vehicles themselves are seen, or 0 if none is."""
    if not options.sees_loops:
        return options.range_m or math.inf
    if options.sees == "loops" and options.share == 1:
        return 0
    return max(_CONNECTED_RANGE_M, options.range_m or 0)


def places_of(scenario: Scenario, range_m: float | None) -> dict[str, LoopPlaces]:
    """Return them by movement. With no range, they are the street's own, if it has any."""
    street = scenario.street
    if range_m is None and street and street.detectors:
        return {
            one.lane_group_id: LoopPlaces(one.length_m, one.advance_m or 0)
            for one in street.detectors
        }
    ids = scenario.links.ids
    return {ids[link]: LoopPlaces(LOOP_M, range_m or 0) for link in driven_movements(scenario)}


def driven_movements(scenario: Scenario) -> list[int]:
    """List the links that have a signal, but for crosswalks."""
    crosswalks = {*scenario.links.crosswalks.tolist()}
    signals = enumerate(scenario.links.signal.tolist())
    return [link for link, signal in signals if signal >= 0 and link not in crosswalks]


def roads_of(scenario: Scenario) -> dict[int, str]:
    """Return by movement what names the road that it leaves."""
    links = scenario.links
    groups = scenario.street.lane_groups if scenario.street else ()
    road_of = {group.id: group.road_id for group in groups}
    return {
        link: road_of.get(links.ids[link], links.from_node_ids[link])
        for link in driven_movements(scenario)
    }


def lanes_of(scenario: Scenario, movement: int) -> int:
    return max(round(float(scenario.links.capacity_vph[movement]) / QUEUE_VPH), 1)


def usual_loops(scenario: Scenario, range_m: float | None) -> list[Loop]:
    """Give each movement a loop at its stop line, and each road an advance loop across it.

    An advance loop lies no further back than the junction before it.
    """
    ids = scenario.links.ids
    places = places_of(scenario, range_m)
    approaches = StopLines(scenario).approaches
    by_road = defaultdict[str, list[int]](list)
    for movement, road in roads_of(scenario).items():
        by_road[road].append(movement)
    loops = []
    for road, movements in by_road.items():
        own = [link for link in movements if ids[link] in places]
        for link in own:
            length_m = places[ids[link]].length_m
            loops.append(Loop(ids[link], (ids[link],), 0, length_m, lanes_of(scenario, link)))
        ahead = [link for link in own if places[ids[link]].advance_m]
        reaches_m = (
            min(places[ids[link]].advance_m, one.room_m, max(one.ends_m, default=0))
            for link in ahead
            for one in [approaches[link]]
        )
        if (distance_m := min(reaches_m, default=0)) > AT_THE_STOP_LINE_M:
            lanes = sum(lanes_of(scenario, link) for link in ahead)
            names = tuple(ids[link] for link in ahead)
            loops.append(Loop(f"{road} advance", names, distance_m, LOOP_M, lanes))
    return loops


def checked_loops(scenario: Scenario, loops: Iterable[Loop]) -> list[Loop]:
    """Refuse a list that does not fit the scenario."""
    if not isinstance(loops, Iterable) or isinstance(loops, Loop):
        raise InputError(f"loops is {loops!r}, but must be a list of Loop.")
    links = scenario.links
    signal_of = {links.ids[link]: links.signal[link] for link in driven_movements(scenario)}
    found = [_checked(loop, signal_of) for loop in loops]
    for name, count in Counter(loop.id for loop in found).items():
        if count > 1:
            raise InputError(f"{count} loops have the id {name!r}. Give each its own.")
    at_stop_lines = {loop.id: {*loop.movements} for loop in found if not loop.is_advance}
    for loop in found:
        for name in loop.feeds:
            if not (loop.is_advance and at_stop_lines.get(name, set()) & {*loop.movements}):
                raise InputError(
                    f"Loop {loop.id!r} feeds {name!r}, but only an advance loop can feed, and "
                    "only a stop-line loop that has one of its movements."
                )
    return found


def _checked(loop: Loop, signal_of: dict[str, int]) -> Loop:
    if not (isinstance(loop, Loop) and isinstance(loop.id, str)):
        raise InputError(f"loops holds {loop!r}, which is no Loop with a text for its id.")
    loop = loop._replace(movements=_names(loop.movements), feeds=_names(loop.feeds))
    for name in loop.movements:
        if name not in signal_of:
            raise InputError(
                f"Loop {loop.id!r} names {name!r}, which is no movement of vehicles at a signal."
                f"{suggestion(str(name), [*signal_of])}"
            )
    if len({signal_of[name] for name in loop.movements}) != 1:
        raise InputError(f"Loop {loop.id!r} needs one or more movements, all of one signal.")
    for name, least in (("distance_m", 0), ("length_m", 0), ("lanes", 1)):
        value = getattr(loop, name)
        if not (is_number(value) and value >= least):
            raise InputError(f"Loop {loop.id!r}: {name} is {value!r}, but must be {least} or more.")
    return loop._replace(lanes=math.ceil(loop.lanes))


def _names(names: Sequence[str]) -> tuple[str, ...]:
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(dict.fromkeys(map(str, names if several else [names])))
