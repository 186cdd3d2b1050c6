"""The street behind a scenario of links alone. Nothing else guesses lanes from links.

A link with `lanes` is a road, unless it has a signal or a `bay_m`: then it is a lane group at a
stop line. All other links lie inside a junction.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hpcsignal.compile.links import Ways
from hpcsignal.compile.recompile import compiled_street_of
from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.model.layout import (
    NO_GROUP,
    Approach,
    StreetLayout,
    driven_ways,
    has_lanes,
    laid_out,
    roads_with_lanes,
    without_lanes,
)
from hpcsignal.model.roads import USUAL_LANE_VPH
from hpcsignal.model.scenario import NO_SIGNAL, Links, Scenario
from hpcsignal.model.street import Crosswalk, Detector, LaneGroup, Movement, Road, Street

_USUAL_BAY_M = 30.0
_LONGEST_WAY_ACROSS = 4  # links


def layout_of(scenario: Scenario) -> StreetLayout:
    """Lay out a scenario's street, or without one the street that its links suggest."""
    require_lanes(scenario)
    if scenario.street and (compiled := compiled_street_of(scenario)):
        return laid_out(scenario, scenario.street, compiled.ways)
    return laid_out(scenario, *guessed_street(scenario))


def require_lanes(scenario: Scenario) -> None:
    if not has_lanes(scenario):
        table = "roads.csv" if scenario.street else "links.csv"
        raise InputError(
            "This scenario has no lanes. If it was imported, import its file again. If not, give "
            f"each road in {table} its number of lanes, in the column lanes."
        )


def lane_counts(scenario: Scenario) -> Array:
    """Return by link the lanes that its queue stands in."""
    links = scenario.links
    stated = links.lanes.copy()
    if scenario.street:
        in_use = {group.id: group.lanes_in_use for group in scenario.street.lane_groups}
        stated = np.array([*map(in_use.get, links.ids, stated)])
    return np.where(stated > 0, np.maximum(stated, 1), _lanes_of_capacity(links.capacity_vph))


def guessed_street(scenario: Scenario) -> tuple[Street, Ways]:
    """Return the street, and the links that its movements take in this scenario."""
    links = scenario.links
    roads = np.flatnonzero(roads_with_lanes(links)).tolist()
    ways = _movements(scenario, {*roads})
    street = Street(tuple(_road(links, link) for link in roads), movements=tuple(ways))
    approaches = without_lanes(scenario, street, ways).roads.values()
    groups = [group for road in approaches for group in _lane_groups(scenario, road)]
    heard = {links.ids[link] for link in scenario.rings.detectors[:, 1].tolist()}
    street = replace(
        street,
        lane_groups=tuple(groups),
        detectors=tuple(Detector(group.id) for group in groups if group.id in heard),
        crosswalks=tuple(_crosswalk(scenario, link) for link in links.crosswalks.tolist()),
    )
    return street, ways


def _lanes_of_capacity(capacity_vph: Array) -> Array:
    return np.maximum(np.rint(capacity_vph / USUAL_LANE_VPH), 1)


def _stated(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _signal_id(scenario: Scenario, link: int) -> str:
    signal = scenario.links.signal[link]
    return "" if signal == NO_SIGNAL else scenario.signal_ids[signal]


def _road(links: Links, link: int) -> Road:
    return Road(
        links.ids[link],
        links.from_node_ids[link],
        links.to_node_ids[link],
        length_m=_stated(links.length_m[link]) or 0,
        lanes=int(links.lanes[link]),
        speed_mps=_stated(links.speed_mps[link]),
        bends=tuple(links.bends[link].split()),
        free_flow_s=int(links.free_flow_s[link]),
        capacity_vph=float(links.capacity_vph[link]),
        storage_veh=int(links.storage_veh[link]),
        keep_clear=bool(links.keep_clear[link]),
        single_file=bool(links.single_file[link]),
    )


def _crosswalk(scenario: Scenario, link: int) -> Crosswalk:
    links = scenario.links
    return Crosswalk(
        links.ids[link],
        _signal_id(scenario, link),
        float(links.walk_wait_s[link]),
        _stated(links.flashing_s[link]),
        _stated(links.max_red_s[link]),
    )


def _movements(scenario: Scenario, roads: set[int]) -> Ways:
    """A way's lane group is its first link with a signal or a bay, or else its last."""
    links = scenario.links
    is_group = (links.signal != NO_SIGNAL) | ~np.isnan(links.bay_m)
    ways = {}
    for way in sorted({*driven_ways(scenario, roads)} | _open_ways(scenario, roads)):
        road, *inside, onward = names = [links.ids[link] for link in way]
        groups = [links.ids[link] for link in way[1:-1] if is_group[link]] or inside[-1:] or [""]
        ways[Movement(">".join(names), road, onward, groups[0])] = tuple(inside)
    return ways


def _open_ways(scenario: Scenario, roads: set[int]) -> set[tuple[int, ...]]:
    """Find the ways from road to road that can be taken, even if nobody does today."""
    links = scenario.links
    leaving = defaultdict[str, list[int]](list)
    for link, node in enumerate(links.from_node_ids):
        leaving[node].append(link)
    named = {*zip(scenario.turns.link.tolist(), scenario.turns.onward.tolist(), strict=True)}
    found = set()
    pending: list[tuple[int, ...]] = [(link,) for link in roads]
    while pending:
        way = pending.pop()
        choices = leaving[links.to_node_ids[way[-1]]]
        # Where several roads leave a node, the links alone do not say which can be taken.
        certain = len(way) > 1 and sum(link in roads for link in choices) == 1 and not named
        for link in choices:
            if link in roads and (certain or (way[-1], link) in named):
                found.add((*way, link))
            elif link not in roads and len(way) <= _LONGEST_WAY_ACROSS and link not in way:
                pending.append((*way, link))
    return found


def _lane_groups(scenario: Scenario, road: Approach) -> list[LaneGroup]:
    """A group that states no lanes gets those of its capacity, or without a signal shares some."""
    links = scenario.links
    width = int(links.lanes[road.link])
    main = road.main_group()
    counts = {group: _lane_count(links, group) for group in road.turns_by_group()}
    unstated = main == NO_GROUP or np.isnan(links.lanes[main])
    if not counts.get(main) and (unstated or not any(counts.values())):
        counts[main] = width
    usual_bay_m = _USUAL_BAY_M if sum(counts.values()) > width else 0
    return [
        _lane_group(scenario, road.link, link, count, 0 if link == main else usual_bay_m)
        for link, count in counts.items()
        if link != NO_GROUP
    ]


def _lane_count(links: Links, group: int) -> int:
    if group == NO_GROUP:
        return 0
    if not np.isnan(links.lanes[group]):
        return int(links.lanes[group])
    if links.signal[group] == NO_SIGNAL:
        return 0
    return int(_lanes_of_capacity(links.capacity_vph[group]))


def _lane_group(
    scenario: Scenario, road: int, link: int, lanes: int, usual_bay_m: float
) -> LaneGroup:
    links = scenario.links
    bay_lanes = _stated(links.bay_lanes[link])
    return LaneGroup(
        links.ids[link],
        links.ids[road],
        lane_vph=float(links.capacity_vph[link]) / max(lanes, 1),
        signal_id=_signal_id(scenario, link),
        lanes=lanes,
        bay_m=float(np.nan_to_num(links.bay_m[link], nan=usual_bay_m)),
        bay_lanes=int(bay_lanes) if bay_lanes else None,
        length_m=_stated(links.length_m[link]),
        free_flow_s=int(links.free_flow_s[link]),
        storage_veh=int(links.storage_veh[link]),
        permissive_factor=_stated(links.permissive_factor[link]),
        yellow_factor=_stated(links.yellow_factor[link]),
        oncoming=tuple(links.oncoming[link].split()),
        gives_way=bool(links.gives_way[link]),
        max_red_s=_stated(links.max_red_s[link]),
        keep_clear=bool(links.keep_clear[link]),
    )
