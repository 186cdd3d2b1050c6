"""An imported street's roads, lane groups and phases, handed to the scenario's builder."""

import math

import numpy as np

from hpcsignal.formats.utdf.controllers import UtdfController
from hpcsignal.formats.utdf.lanes import Lanes, Movement
from hpcsignal.formats.utdf.rates import Rater
from hpcsignal.formats.utdf.street_plan import RoadRun, StreetPlan
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.roads import MOVING_VPH, LaneGroup, Road, add_approach
from hpcsignal.signals.ring_sets import SetLights, add_ring_sets


class LinkMaker:
    def __init__(
        self,
        plan: StreetPlan,
        groups: list[Lanes],
        rater: Rater,
        controller_at: dict[str, UtdfController],
    ) -> None:
        self.builder = ScenarioBuilder()
        self._plan = plan
        # By movement and the lanes that it uses, the links from its road to its onward road.
        self.crossings: dict[Movement, dict[Lanes, list[str]]] = {}
        lane_groups = {
            lanes: _lane_group(lanes, rater, controller_at.get(lanes.block.junction))
            for lanes in groups
        }
        approaches: dict[RoadRun, list[Lanes]] = {road: [] for road in plan.roads.values()}
        inflow_vph = dict.fromkeys(approaches, 0.0)
        for lanes, group in lane_groups.items():
            approaches[lanes.movements[0].road].append(lanes)
            for road in (movement.onward for movement in lanes.movements):
                inflow_vph[road] = max(inflow_vph[road], group.capacity_vph)
        for stretch, at_its_end in approaches.items():
            ending = [lane_groups[lanes] for lanes in at_its_end]
            links = add_approach(
                self.builder, self._road(stretch, ending, inflow_vph[stretch]), ending
            )
            for lanes in at_its_end:
                self._add_crossings(
                    lanes, lanes.movements, links[lane_groups[lanes]], lane_groups[lanes]
                )
            for lanes in at_its_end:
                self._add_crossings(
                    lanes, [*lanes.guests], links[lane_groups[lanes]], lane_groups[lanes]
                )

    def add_phases(self, controller: UtdfController, groups: list[Lanes]) -> None:
        def lights_of(members: tuple[int, ...]) -> SetLights:
            green = {controller.phase_ids[member] for member in members}
            return SetLights(
                {lanes.name: _light(lanes, green) for lanes in groups if lanes.stopped}
            )

        add_ring_sets(self.builder, controller.id, controller.phase_ids, controller.rows, lights_of)

    def _road(self, stretch: RoadRun, groups: list[LaneGroup], inflow_vph: float) -> Road:
        start, *bends, junction = stretch.nodes
        end = f"{stretch.name}_end" if groups else junction
        for node in stretch.nodes:
            self.builder.add_node(node, *self._plan.places[node])
        self.builder.add_node_at(end, junction)
        lanes = stretch.lanes
        lane_m = stretch.lane_m
        if groups and not bends:
            lanes = max(round(sum(group.lanes - group.bay_lanes for group in groups)), 1)
            lane_m = stretch.length_m * lanes
        at_stop_line_vph = sum(group.capacity_vph for group in groups if not group.bay_lanes)
        columns = {"lanes": lanes, "bends": " ".join(bends)}
        if stretch.length_m and stretch.time_s:
            columns["speed_mps"] = float(np.clip(stretch.length_m / stretch.time_s, 0.5, 100))
        return Road(
            stretch.name,
            (start, end),
            time_s=max(
                round(stretch.time_s) - 1, 1
            ),  # the link across the stop line takes a second
            capacity_vph=max(lanes * MOVING_VPH, at_stop_line_vph, inflow_vph + MOVING_VPH / 2),
            holds_veh=lane_m // self._plan.vehicle_m,
            length_m=stretch.length_m,
            spacing_m=self._plan.vehicle_m,
            columns=columns,
        )

    def _add_crossings(
        self, lanes: Lanes, movements: list[Movement], links: list[str], group: LaneGroup
    ) -> None:
        for movement in movements:
            crossing = [*links]
            others = (
                one
                for one in (*lanes.movements, *lanes.guests)
                if lanes in self.crossings.get(one, ())
            )
            if any(other.onward is movement.onward for other in others):
                # Only a link of its own tells it from the other.
                nodes = (group.end_node, group.end_node)
                name = f"{movement.name}_exit"
                self.builder.add_link(
                    name, nodes, 1, round(group.capacity_vph), 2 * lanes.count, "", 0
                )
                crossing.append(name)
            self.crossings.setdefault(movement, {})[lanes] = crossing


def _lane_group(lanes: Lanes, rater: Rater, controller: UtdfController | None) -> LaneGroup:
    capacity_vph, permissive_factor, yellow_factor = rater.rates(lanes, controller)
    signal_id = controller.id if controller and lanes.stopped else ""
    columns = {
        "permissive_factor": permissive_factor,
        "yellow_factor": yellow_factor or math.nan,
        "oncoming": " ".join(other.name for other in rater.oncoming(lanes)),
        "gives_way": bool(
            signal_id and lanes.permitted and rater.oncoming(lanes) and rater.only_crosses(lanes)
        ),
        "lanes": lanes.count,
        "bay_m": lanes.bay_m if lanes.bay_lanes else 0,
        "bay_lanes": lanes.bay_lanes if 0 < lanes.bay_lanes < lanes.count else math.nan,
    }
    return LaneGroup(
        lanes.name,
        lanes.block.junction,
        lanes.count,
        capacity_vph,
        signal_id,
        bay_lanes=lanes.bay_lanes,
        bay_m=lanes.bay_m,
        columns=columns,
    )


def _light(lanes: Lanes, green: set[str]) -> str:
    """A link has one share for giving way. For a right turn that may go on red, it is that one."""
    if green & lanes.protected or (green & lanes.permitted and lanes.on_red_vph):
        return "G"
    return "g" if green & lanes.permitted or lanes.on_red_vph else "r"
