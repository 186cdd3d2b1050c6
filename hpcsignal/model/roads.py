"""Roads and their lanes, and the one way in which they become links.

An approach is a road, and for each lane group any turn bay and then a link across the stop line.
Where vehicles for one group can block those for another, a short link before them, a *gate*, does
that: before the bays of a road with one lane, and before groups that share their lanes.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from hpcsignal.model.builder import ScenarioBuilder

# Vehicles an hour that one lane passes when they are moving, and in SUMO from a standing queue.
MOVING_VPH = 2400
QUEUE_VPH = 1700
# A turn across traffic needs a gap this long, and the next vehicle follows after this long.
GAP_S = 5.0
FOLLOW_S = 2.5
_LEAST_YIELDING_VPH = 160
SPACING_M = 7.5  # of the vehicles in a queue
# A red may last as long as its queue takes to fill the road, within these limits. SUMO teleports a
# vehicle that has stood for 300 s.
_MAX_RED_LIMITS_S = (150, 240)


@dataclass(eq=False)
class Road:
    """One direction of a street, up to a stop line. `columns` are its link's optional ones."""

    id: str
    nodes: tuple[str, str]
    time_s: int
    capacity_vph: float
    holds_veh: float
    length_m: float
    spacing_m: float = SPACING_M
    columns: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class LaneGroup:
    """Lanes at a stop line that have one light and one capacity, and their way across."""

    id: str
    end_node: str
    lanes: float
    capacity_vph: float
    signal_id: str = ""
    time_s: int = 1
    length_m: float = 0
    holds_veh: float = 0
    bay_lanes: int = 0  # those of its lanes that are only `bay_m` long
    bay_m: float = 0
    gate: tuple[str, int] | None = None  # the id and number of the lanes that it shares with others
    columns: dict[str, Any] = field(default_factory=dict)


def add_approach(
    builder: ScenarioBuilder, road: Road, groups: list[LaneGroup]
) -> dict[LaneGroup, list[str]]:
    """Add a road and its lane groups. Return for each group its links, with the stop line last.

    Bays and their gate take their seconds out of the road's.
    """
    full_lanes = sum(group.lanes - group.bay_lanes for group in groups if not group.gate)
    full_lanes += sum(dict(group.gate for group in groups if group.gate).values())
    bay_m = max((group.bay_m for group in groups if group.bay_lanes), default=0)
    gated = full_lanes == 1 and 0 < bay_m < road.length_m and road.time_s > 2
    beside_veh = bay_m // road.spacing_m if gated else 0
    time_s = road.time_s - 2 if gated else road.time_s
    node = road.nodes[1]
    before = []
    storage_veh = _storage_veh(road.holds_veh - beside_veh, road.capacity_vph, time_s)
    builder.add_link(
        road.id,
        road.nodes,
        time_s,
        round(road.capacity_vph),
        storage_veh,
        "",
        road.length_m,
        **road.columns,
    )
    if gated:
        before = [node := _add_short(builder, f"{road.id}_gate", node, road.capacity_vph, 1)]
    return {
        group: [*before, *_add_group(builder, road, group, node, beside_veh)] for group in groups
    }


def bay_name(group_id: str) -> str:
    return f"{group_id}_bay"


def gap_capacity_vph(
    opposing_vph: float, gap_s: float = GAP_S, follow_s: float = FOLLOW_S
) -> float:
    """Siegloch's capacity of a lane that yields."""
    capacity_vph = 3600 / follow_s * math.exp(-opposing_vph / 3600 * (gap_s - follow_s / 2))
    return max(capacity_vph, _LEAST_YIELDING_VPH)


def filling_red_s(road_veh: float, flow_vph: float) -> int:
    """Return the longest red that a road with some room and flow should get."""
    least_s, most_s = _MAX_RED_LIMITS_S
    return min(max(round(road_veh * 3600 / max(flow_vph, 1)), least_s), most_s)


def _add_group(
    builder: ScenarioBuilder, road: Road, group: LaneGroup, node: str, beside_veh: float
) -> list[str]:
    """`beside_veh` is what a lane holds between the road's gate and the stop line."""
    links = []
    flow_vph = max(group.lanes, 1) * MOVING_VPH
    if group.gate:
        name, lanes = group.gate
        # One more vehicle can wait inside the junction.
        links.append(
            node := _add_short(
                builder, name, node, lanes * MOVING_VPH, int(max(lanes, beside_veh)) + 1
            )
        )
    elif group.bay_lanes or beside_veh:
        holds_veh = (group.bay_m * group.bay_lanes + 1e-6) // road.spacing_m or beside_veh
        storage_veh = _storage_veh(holds_veh, flow_vph, 1)
        links.append(node := _add_short(builder, bay_name(group.id), node, flow_vph, storage_veh))
    builder.add_link(
        group.id,
        (node, group.end_node),
        group.time_s,
        round(group.capacity_vph),
        _storage_veh(group.holds_veh, max(flow_vph, group.capacity_vph), group.time_s),
        group.signal_id,
        group.length_m,
        **group.columns,
    )
    return [*links, group.id]


def _add_short(
    builder: ScenarioBuilder, name: str, node: str, flow_vph: float, storage_veh: int
) -> str:
    """Add a link of one second and no length. Return its id, which is also its last node's."""
    builder.add_node_at(name, node)
    builder.add_link(name, (node, name), 1, round(flow_vph), storage_veh, "", 0)
    return name


def _storage_veh(holds_veh: float, flow_vph: float, time_s: int) -> int:
    # A link must hold what flows through it freely, or its rounded time would throttle it.
    return math.ceil(max(holds_veh, (time_s + 1) * flow_vph / 3600))
