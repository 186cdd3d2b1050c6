"""A scenario with lanes as the street would run it, and not as the paper assumes.

Drivers lose time at the start of a green, differ in speed, wait for gaps and block each other's
lanes. A plan that counts on none of that gains far less on the street. docs/sumo.md has the
reasons for the settings, which are those of a scenario from SUMO.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsignal.compile.links import CompiledStreet, compile_street
from hpcsignal.compile.recompile import Rerouting, with_street
from hpcsignal.compile.upgrade import layout_of
from hpcsignal.model.layout import NO_GROUP, Approach, LaidTurn, StreetLayout, ways_of
from hpcsignal.model.roads import MOVING_VPH, filling_red_s
from hpcsignal.model.scenario import Course, Scenario
from hpcsignal.model.street import TO_PLATOONS, LaneGroup, Movement, Road, Street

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
    """Add what a scenario lacks: lanes that block each other, and samples of its drivers."""
    if scenario.lane_blocking and scenario.samples:
        return scenario
    if not scenario.lane_blocking:
        scenario = replace(_with_lane_blocking(scenario), **SETTINGS | _stricter(scenario))
    return replace(
        scenario,
        samples=scenario.samples or fitting_samples(scenario),
        speed_spread=max(scenario.speed_spread, USUAL_SPREAD),
    )


def _stricter(scenario: Scenario) -> dict[str, Any]:
    """Return the settings in which a scenario may already be stricter than the street's."""
    stricter = {"startup_lost_s": max(scenario.startup_lost_s, SETTINGS["startup_lost_s"])}
    if scenario.max_wait_s is not None:
        stricter["max_wait_s"] = scenario.max_wait_s
    return stricter


def _with_lane_blocking(scenario: Scenario) -> Scenario:
    layout = layout_of(scenario)
    driven = _DrivenStreet(scenario, layout)
    street = driven.street()
    compiled = compile_street(street, lane_blocking=True, places=scenario.places)
    rerouting = driven.rerouting(compiled)
    return replace(with_street(scenario, street, compiled, rerouting), lane_blocking=True)


class _DrivenStreet:
    """Works out from a street's geometry how it is driven: who yields, and who shares a lane."""

    def __init__(self, scenario: Scenario, layout: StreetLayout) -> None:
        self._scenario = scenario
        self._links = scenario.links
        self._layout = layout
        self._shares = scenario.shares()
        start_s, end_s = scenario.demand_s
        self._hours = max(end_s - start_s, 60) / 3600
        self._number = {name: link for link, name in enumerate(scenario.links.ids)}
        turns = layout.turns.values()
        self._movement_of = {turn.movement: turn.movement for turn in turns}
        own = {*layout.street.own_movements()}
        self._movement_of |= {
            turn.movement: self._movement(turn) for turn in turns if turn.movement in own
        }

    def street(self) -> Street:
        street = self._layout.street
        return replace(
            street,
            roads=tuple(map(self._road, street.roads)),
            lane_groups=tuple(map(self._lane_group, street.lane_groups)),
            movements=tuple(map(self._movement_of.__getitem__, street.movements)),
        )

    def rerouting(self, compiled: CompiledStreet) -> Rerouting:
        """Time that a route takes beyond the usual stays with its roads."""
        layout = self._layout
        number = {name: link for link, name in enumerate(compiled.links.ids)}
        road_of = {road: number[self._links.ids[road]] for road in layout.roads}
        across = {
            way: [number[name] for name in compiled.ways[self._movement_of[turn.movement]]]
            for way, turn in layout.turns.items()
        }
        old_s = self._links.free_flow_s.tolist()
        new_s = compiled.links.free_flow_s.tolist()

        def rerouted(path: Sequence[int], times_s: Sequence[int]) -> Course:
            ways = [[], *(across[way] for way in ways_of(path, road_of))]
            roads = [visit for visit in zip(path, times_s, strict=True) if visit[0] in road_of]
            links = []
            link_times_s = []
            for way, (road, time_s) in zip(ways, roads, strict=True):
                links += [*way, road_of[road]]
                link_times_s += [new_s[link] for link in way]
                link_times_s.append(max(new_s[road_of[road]] + time_s - old_s[road], 1))
            return tuple(links), tuple(link_times_s)

        return rerouted

    def _road(self, road: Road) -> Road:
        link = self._number[road.id]
        approach = self._layout.roads[link]
        full_lanes = sum(not lane.bay_m for lane in approach.lanes)
        return road._replace(
            length_m=approach.length_m,
            speed_mps=approach.speed_mps,
            free_flow_s=max(round(approach.length_m / (approach.speed_mps * SPEED_SHARE)), 1),
            capacity_vph=max(full_lanes * MOVING_VPH, float(self._links.capacity_vph[link])),
            storage_veh=int(self._links.storage_veh[link]),
            single_file=full_lanes == 1,
        )

    def _movement(self, turn: LaidTurn) -> Movement:
        """A movement that states no volume gets that of its vehicles."""
        movement = turn.movement
        if movement.volume_vph is None:
            movement = movement._replace(volume_vph=turn.vehicles / self._hours)
        signalled = turn.group != NO_GROUP and self._links.signal[turn.group] >= 0
        opposing = dict.fromkeys(other.movement.id for other in self._layout.oncoming(turn))
        if signalled and opposing and not movement.yields:
            movement = movement._replace(yields=TO_PLATOONS, opposing=tuple(opposing))
        return movement

    def _lane_group(self, group: LaneGroup) -> LaneGroup:
        link = self._number[group.id]
        approach = self._layout.roads[self._number[group.road_id]]
        turns = [turn for turn in approach.turns if turn.group == link]
        lanes = [lane for lane in approach.lanes if {*lane.turns} & {*turns}]
        bays_m = [lane.bay_m for lane in lanes if lane.bay_m]
        group = group._replace(
            usable_lanes=None if len(lanes) == group.lanes else len(lanes),
            lane_vph=group.lane_vph * (max(group.lanes_in_use, 1) / len(lanes)),
            bay_m=max(bays_m, default=None),
            bay_lanes=len(bays_m) if 0 < len(bays_m) < len(lanes) else None,
        )
        if not group.shared_id:
            group = self._sharing_lanes(group, approach)
        if not group.signal_id:
            return group._replace(oncoming=(), gives_way=False)
        oncoming = group.oncoming or self._crossed_groups(turns)
        return group._replace(
            oncoming=oncoming,
            gives_way=bool(oncoming) and all(turn.crosses for turn in turns),
            max_red_s=group.max_red_s or self._max_red_s(link, approach),
        )

    def _sharing_lanes(self, group: LaneGroup, approach: Approach) -> LaneGroup:
        """A group with no lane to itself blocks the one whose lanes it uses, and is blocked."""
        by_lane = [{turn.group for turn in lane.turns} for lane in approach.lanes]
        lanes_of = Counter(link for groups in by_lane for link in groups)
        for groups in by_lane:
            if self._number[group.id] in groups and len(groups) > 1:
                host = max(sorted(groups), key=lanes_of.__getitem__)
                name = f"{self._links.ids[host]}_lanes"
                return group._replace(shared_id=name, shared_lanes=lanes_of[host])
        return group

    def _crossed_groups(self, turns: list[LaidTurn]) -> tuple[str, ...]:
        crossed = (
            self._links.ids[other.group]
            for turn in turns
            for other in self._layout.oncoming(turn)
            if other.straight and other.group != NO_GROUP
        )
        return tuple(dict.fromkeys(crossed))

    def _max_red_s(self, link: int, approach: Approach) -> int | None:
        """With one red phase, that phase's maximum green is limit enough."""
        phases = len(self._scenario.phase_ids(self._links.signal[link]))
        if np.count_nonzero(self._shares[link, :phases] == 0) <= 1:
            return None
        flow_vph = sum(turn.vehicles for turn in approach.turns) / self._hours
        return filling_red_s(self._links.storage_veh[approach.link], flow_vph)
