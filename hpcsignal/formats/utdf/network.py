"""The street that a UTDF file describes."""

from collections import defaultdict

import numpy as np

from hpcsignal.compile.links import add_street, free_flow_s, storage_veh
from hpcsignal.formats.utdf.controllers import UtdfController
from hpcsignal.formats.utdf.lanes import Lanes, UtdfMovement, numbered
from hpcsignal.formats.utdf.rates import Rater, Rates
from hpcsignal.formats.utdf.street_plan import RoadRun, StreetPlan
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.scenario import LINK_NUMBERS
from hpcsignal.model.street import Detector, LaneGroup, Movement, Road, Street
from hpcsignal.signals.ring_sets import SetLights, add_ring_sets

# A detector further back than this is an advance loop.
AT_THE_STOP_LINE_M = 20
# By movement and the lanes that it uses, its own first: the links from its road to its onward road.
UtdfWays = dict[UtdfMovement, dict[Lanes, tuple[str, ...]]]


def add_utdf_street(
    builder: ScenarioBuilder,
    plan: StreetPlan,
    groups: list[Lanes],
    rater: Rater,
    controller_at: dict[str, UtdfController],
) -> UtdfWays:
    lane_groups = []
    detectors = []
    at_end_of = defaultdict[RoadRun, list[Lanes]](list)
    uses = defaultdict[UtdfMovement, dict[Lanes, Movement]](dict)
    for lanes in groups:
        controller = controller_at.get(lanes.block.junction)
        rates = rater.rates(lanes, controller)
        lane_groups.append(_lane_group(lanes, rates, rater, controller))
        at_end_of[lanes.movements[0].road].append(lanes)
        for movement, row in zip(lanes.movements, rates.movements, strict=True):
            uses[movement][lanes] = row
        if controller and called_by(lanes, controller):
            detectors.append(Detector(lanes.name, advance_m=_advance_m(plan, lanes)))
    for lanes in groups:
        for guest in lanes.guests:
            uses[guest][lanes] = Movement(
                guest.name, guest.road.name, guest.onward.name, lanes.name
            )
    street = Street(
        tuple(_road(builder, plan, run, at_end_of[run]) for run in plan.roads.values()),
        tuple(lane_groups),
        tuple(row for rows in uses.values() for row in rows.values()),
        tuple(detectors),
    )
    ways = add_street(builder, street, lane_blocking=True)
    return {
        movement: {lanes: ways[row] for lanes, row in rows.items()}
        for movement, rows in uses.items()
    }


def add_phases(builder: ScenarioBuilder, controller: UtdfController, groups: list[Lanes]) -> None:
    def lights_of(members: tuple[int, ...]) -> SetLights:
        green = {controller.phase_ids[member] for member in members}
        return SetLights({lanes.name: _light(lanes, green) for lanes in groups if lanes.stopped})

    add_ring_sets(builder, controller.id, controller.phase_ids, controller.rows, lights_of)


def called_by(group: Lanes, controller: UtdfController) -> set[str]:
    """Return the phases that a group's detector calls. One of them has to serve the group."""
    if not (group.stopped and controller.rows["actuated"].any()):
        return set()
    called = numbered(group.block, "DetectPhase", group.movements[0].column)
    if not called & (group.protected | group.permitted):
        called |= group.protected or group.permitted
    return called & {*controller.phase_ids}


def _advance_m(plan: StreetPlan, lanes: Lanes) -> float | None:
    first_m = round(plan.unit_m * lanes.number("FirstDetect", most=10_000), 2)
    return first_m if first_m > AT_THE_STOP_LINE_M else None


def _road(builder: ScenarioBuilder, plan: StreetPlan, run: RoadRun, groups: list[Lanes]) -> Road:
    """Return a road, and give its nodes their places. It states only what does not follow."""
    start, *bends, junction = run.nodes
    end = f"{run.name}_end" if groups else junction
    for node in run.nodes:
        builder.add_node(node, *plan.places[node])
    builder.add_node_at(end, junction)
    lanes = run.lanes
    lane_m = run.lane_m
    if groups and not bends:
        lanes = max(sum(group.count - group.bay_lanes for group in groups), 1)
        lane_m = run.length_m * lanes
    speed_mps = None
    if run.length_m and run.time_s:
        speed_mps = float(np.clip(run.length_m / run.time_s, *LINK_NUMBERS["speed_mps"]))
    road = Road(run.name, start, end, run.length_m, lanes, speed_mps, tuple(bends), plan.vehicle_m)
    time_s = max(round(run.time_s) - 1, 1)  # the way across the stop line takes a second
    holds_veh = int(lane_m // plan.vehicle_m)
    return road._replace(
        free_flow_s=None if speed_mps and time_s == free_flow_s(road) else time_s,
        storage_veh=None if holds_veh == storage_veh(road) else holds_veh,
        lane_queues=len(groups) > 1,
    )


def _lane_group(
    lanes: Lanes, rates: Rates, rater: Rater, controller: UtdfController | None
) -> LaneGroup:
    signal_id = controller.id if controller and lanes.stopped else ""
    oncoming = tuple(other.name for other in rater.oncoming(lanes))
    return LaneGroup(
        lanes.name,
        lanes.movements[0].road.name,
        rates.saturation_vph / lanes.count,
        signal_id,
        lanes.count,
        capacity_factor=None if rates.capacity_factor == 1 else rates.capacity_factor,
        bay_m=lanes.bay_m if lanes.bay_lanes else None,
        bay_lanes=lanes.bay_lanes if 0 < lanes.bay_lanes < lanes.count else None,
        permissive_factor=rates.permissive_factor,
        yellow_factor=rates.yellow_factor or None,
        oncoming=oncoming,
        gives_way=bool(signal_id and lanes.permitted and oncoming and rater.only_crosses(lanes)),
        lane_use=rater.lane_use(lanes) if signal_id else None,
    )


def _light(lanes: Lanes, green: set[str]) -> str:
    """A link has one share for giving way. For a right turn that may go on red, it is that one."""
    if green & lanes.protected or (green & lanes.permitted and lanes.on_red_vph):
        return "G"
    return "g" if green & lanes.permitted or lanes.on_red_vph else "r"
