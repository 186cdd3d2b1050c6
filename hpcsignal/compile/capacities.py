"""What each lane group of a street passes, under the volumes of its movements."""

from collections import defaultdict
from typing import NamedTuple

from hpcsignal.model.roads import (
    FOLLOW_S,
    GAP_S,
    gap_capacity_vph,
    mixed_lane_vph,
    permitted_share,
)
from hpcsignal.model.street import TO_PLATOONS, LaneGroup, Movement, Street

# A flow that passes during its green, which is about half of the time, is then twice as dense.
_PLATOON_DENSITY = 2


class GroupCapacity(NamedTuple):
    """Giving way lowers the permissive factor at a signal, and elsewhere the capacity itself."""

    capacity_vph: float
    permissive_factor: float | None


def group_capacities(street: Street) -> dict[LaneGroup, GroupCapacity]:
    volumes_vph = {}
    movements_of = defaultdict[str, list[Movement]](list)
    for movement in street.own_movements():
        volumes_vph[movement.id] = movement.volume_vph or 0
        movements_of[movement.lane_group_id].append(movement)
    return {
        group: _capacity(group, movements_of[group.id], volumes_vph) for group in street.lane_groups
    }


def yielding_lane_vph(
    lane_vph: float, movements: list[Movement], volumes_vph: dict[str, float]
) -> float:
    """Return what one lane of a group passes while some of its movements give way."""

    def opposing_vph(movement: Movement) -> float:
        return sum(volumes_vph[name] for name in movement.opposing)

    def rate_vph(movement: Movement, flow_vph: float) -> float:
        gap_s = movement.gap_s or GAP_S
        follow_s = movement.follow_s or FOLLOW_S
        return min(gap_capacity_vph(flow_vph, gap_s, follow_s), lane_vph)

    if waiting := [movement for movement in movements if movement.yields == TO_PLATOONS]:
        # A driver who waits for a platoon to pass holds up the whole lane.
        flow_vph = _PLATOON_DENSITY * sum(map(opposing_vph, waiting))
        return min(rate_vph(movement, flow_vph) for movement in waiting)
    rates_vph = [rate_vph(one, opposing_vph(one)) if one.yields else lane_vph for one in movements]
    return mixed_lane_vph([volumes_vph[one.id] for one in movements], rates_vph)


def _capacity(
    group: LaneGroup, movements: list[Movement], volumes_vph: dict[str, float]
) -> GroupCapacity:
    lane_vph = group.lane_vph
    permissive_factor = group.permissive_factor
    if any(movement.yields for movement in movements):
        yielding_vph = yielding_lane_vph(lane_vph, movements, volumes_vph)
        if not group.signal_id:
            lane_vph = yielding_vph
        elif permissive_factor is None:
            permissive_factor = permitted_share(yielding_vph, lane_vph)
    capacity_vph = max(group.lanes_in_use, 1) * lane_vph * (group.capacity_factor or 1)
    return GroupCapacity(capacity_vph * (group.lane_use or 1), permissive_factor)
