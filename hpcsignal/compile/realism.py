"""A scenario with lanes as the street would run it, and not as the paper assumes.

Drivers lose time at the start of a green, differ in speed, wait for gaps and block each other's
lanes. A plan that counts on none of that gains far less on the street. docs/sumo.md has the
reasons for the settings, which are those of a scenario from SUMO.
"""

import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.layout import NO_GROUP, Approach, Layout, Turn, layout_of, ways_of
from hpcsignal.model.roads import (
    MOVING_VPH,
    LaneGroup,
    Road,
    add_approach,
    filling_red_s,
    gap_capacity_vph,
)
from hpcsignal.model.scenario import NO_SIGNAL, OF_THE_LANES, Scenario

# These leave a margin at both ends of a green.
SETTINGS: dict[str, Any] = {"yellow_factor": 0.0, "startup_lost_s": 2, "max_wait_s": 600}
# Drivers dawdle, so they do not hold the limit.
SPEED_SHARE = 0.95
# The fastest ninth of drivers is this many deviations above the mean.
SPREAD_A_DEVIATION = 1.7
USUAL_DEVIATION = 0.1
USUAL_SPREAD = 0.17
# A platoon also has to get up to speed after each stop line, and is held up by its slow drivers.
PLATOON_SHARE = 0.91
_SAMPLED_VISITS_AN_HOUR = 250_000
_FEWEST_SAMPLES = 2
_MOST_SAMPLES = 20


def fitting_samples(scenario: Scenario) -> int:
    """Chance matters most in light traffic, which is also where samples cost least."""
    hours = max(int(scenario.vehicles.depart_s[-1]) / 3600, 1)
    fitting = round(_SAMPLED_VISITS_AN_HOUR * hours / len(scenario.visits.link))
    return min(max(fitting, _FEWEST_SAMPLES), _MOST_SAMPLES)


def for_the_street(scenario: Scenario) -> Scenario:
    """Make the links again from the lanes. An imported scenario keeps those of its importer."""
    if any(scenario.phases.sumo_states):
        return scenario
    if not len(scenario.utdf):
        scenario = replace(
            _Remaker(scenario, layout_of(scenario)).scenario(), **SETTINGS | _stated(scenario)
        )
    return replace(
        scenario,
        samples=scenario.samples or fitting_samples(scenario),
        speed_spread=max(scenario.speed_spread, USUAL_SPREAD),
    )


def _stated(scenario: Scenario) -> dict[str, Any]:
    """Return the settings in which a scenario is already stricter than the street's."""
    stricter: dict[str, Any] = {
        "startup_lost_s": max(scenario.startup_lost_s, SETTINGS["startup_lost_s"])
    }
    return stricter | ({} if scenario.max_wait_s is None else {"max_wait_s": scenario.max_wait_s})


class _Remaker:
    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        self._old = scenario
        self._layout = layout
        self._builder = ScenarioBuilder()
        start_s, end_s = scenario.demand_s
        self._hours = max(end_s - start_s, 60) / 3600
        self._shares = scenario.shares()
        self._crossings: dict[Turn, list[str]] = {}
        for node, place in zip(scenario.places.node_ids, scenario.places.coordinates, strict=True):
            self._builder.add_node(node, *place)
        for road in layout.roads.values():
            self._add_road(road)

    def scenario(self) -> Scenario:
        old = self._old
        builder = self._builder
        known = {name for links in self._crossings.values() for name in links}
        for signal, signal_id in enumerate(old.signal_ids):
            for phase, phase_id in enumerate(old.phase_ids(signal), old.phases.first[signal]):
                protected, permitted = (
                    {old.links.ids[link] for link in pairs[pairs[:, 0] == phase, 1]} & known
                    for pairs in (old.phases.protected, old.phases.permissive)
                )
                builder.add_phase(signal_id, phase_id, (0, 0, 0, 0), protected, permitted)
        courses = [self._course(first, end) for first, end in pairwise(old.routes.first)]
        for name, depart_s, route in zip(
            old.vehicles.ids, old.vehicles.depart_s.tolist(), old.vehicles.route, strict=True
        ):
            builder.add_vehicle(name, depart_s, *courses[route])
        new = builder.build(old.name)
        number = {name: link for link, name in enumerate(new.links.ids)}
        renumbered = np.array([number.get(name, -1) for name in old.links.ids])
        detectors = np.column_stack(
            [old.rings.detectors[:, 0], renumbered[old.rings.detectors[:, 1]]]
        )
        return replace(
            old,
            links=new.links,
            phases=replace(
                old.phases, protected=new.phases.protected, permissive=new.phases.permissive
            ),
            routes=new.routes,
            vehicles=replace(old.vehicles, route=new.vehicles.route),
            places=new.places,
            rings=replace(old.rings, detectors=detectors[detectors[:, 1] >= 0].astype(np.int32)),
            turns=new.turns,
        )

    def _add_road(self, approach: Approach) -> None:
        links = self._old.links
        link = approach.link
        full_lanes = sum(not lane.bay_m for lane in approach.lanes)
        columns = self._described(link) | {
            "speed_mps": approach.speed_mps,
            "single_file": full_lanes == 1,
        }
        road = Road(
            links.ids[link],
            (links.from_node_ids[link], links.to_node_ids[link]),
            time_s=max(round(approach.length_m / (approach.speed_mps * SPEED_SHARE)), 1),
            capacity_vph=max(full_lanes * MOVING_VPH, links.capacity_vph[link]),
            holds_veh=links.storage_veh[link],
            length_m=approach.length_m,
            columns=columns,
        )
        groups = {
            turn.group: self._lane_group(approach, turn.group)
            for turn in approach.turns
            if turn.group != NO_GROUP
        }
        crossings = add_approach(self._builder, road, [*groups.values()])
        for turn in approach.turns:
            self._crossings[turn] = crossings[groups[turn.group]] if turn.group in groups else []

    def _lane_group(self, approach: Approach, link: int) -> LaneGroup:
        links = self._old.links
        turns = [turn for turn in approach.turns if turn.group == link]
        lanes = [lane for lane in approach.lanes if {*lane.turns} & {*turns}]
        signalled = links.signal[link] != NO_SIGNAL
        capacity_vph = float(links.capacity_vph[link])
        columns = self._described(link)
        oncoming = [other for turn in turns for other in self._layout.oncoming(turn)]
        if signalled:
            crossed = (
                links.ids[turn.group]
                for turn in oncoming
                if turn.straight and turn.group != NO_GROUP
            )
            columns["oncoming"] = links.oncoming[link] or " ".join(dict.fromkeys(crossed))
            columns["gives_way"] = bool(columns["oncoming"]) and all(turn.crosses for turn in turns)
            if oncoming and math.isnan(columns["permissive_factor"]):
                # The opposing flow passes during its green, which is about half of the time.
                yielding_vph = gap_capacity_vph(
                    2 * sum(turn.vehicles for turn in oncoming) / self._hours
                )
                columns["permissive_factor"] = min(
                    round(yielding_vph * len(lanes) / capacity_vph, 2), 1
                )
            reds = np.count_nonzero(
                self._shares[link, : len(self._old.phase_ids(links.signal[link]))] == 0
            )
            if reds > 1 and math.isnan(columns["max_red_s"]):
                flow_vph = sum(turn.vehicles for turn in approach.turns) / self._hours
                columns["max_red_s"] = filling_red_s(links.storage_veh[approach.link], flow_vph)
        length_m = float(np.nan_to_num(links.length_m[link]))
        bays = [lane.bay_m for lane in lanes if lane.bay_m]
        return LaneGroup(
            links.ids[link],
            links.from_node_ids[turns[0].onward.link],
            len(lanes),
            capacity_vph,
            self._old.signal_ids[links.signal[link]] if signalled else "",
            time_s=int(links.free_flow_s[link]),
            length_m=length_m,
            holds_veh=links.storage_veh[link],
            bay_lanes=len(bays),
            bay_m=max(bays, default=0),
            gate=self._shared_lanes(approach, link),
            columns=columns,
        )

    def _shared_lanes(self, approach: Approach, group: int) -> tuple[str, int] | None:
        """A group with no lane to itself blocks the one whose lanes it uses, and is blocked."""
        lanes_of = Counter(
            turn.group
            for lane in approach.lanes
            for turn in {turn.group: turn for turn in lane.turns}.values()
        )
        for lane in approach.lanes:
            sharing = {turn.group for turn in lane.turns}
            if group in sharing and len(sharing) > 1:
                host = max(sorted(sharing), key=lanes_of.__getitem__)
                return f"{self._old.links.ids[host]}_lanes", lanes_of[host]
        return None

    def _described(self, link: int) -> dict[str, Any]:
        """Return what a link says of itself that still holds."""
        names = (*OF_THE_LANES, "permissive_factor", "yellow_factor", "max_red_s", "keep_clear")
        return {name: getattr(self._old.links, name)[link] for name in names}

    def _course(self, first: int, end: int) -> tuple[list[str], list[int]]:
        """Return a route's new links. Time that it takes beyond the usual goes to its roads."""
        old = self._old
        roads = self._layout.roads
        path = old.routes.links[first:end].tolist()
        times_s = old.routes.travel_s[first:end].tolist()
        names = [old.links.ids[path[0]]]
        for way in ways_of(path, roads):
            names += [*self._crossings[self._layout.turns[way]], old.links.ids[way[-1]]]
        more_s = [
            time_s - old.links.free_flow_s[link]
            for link, time_s in zip(path, times_s, strict=True)
            if link in roads
        ]
        road_ids = {old.links.ids[link] for link in path if link in roads}
        usual_s = [self._builder.free_flow_s(name) for name in names]
        return names, [
            max(int(time_s + more_s.pop(0)), 1) if name in road_ids else time_s
            for name, time_s in zip(names, usual_s, strict=True)
        ]
