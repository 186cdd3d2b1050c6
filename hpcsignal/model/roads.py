"""What a lane passes and holds, unless a street says otherwise."""

import math
from collections.abc import Sequence

# Vehicles an hour that one lane passes: moving, from a standing queue, and from a queue in SUMO.
MOVING_VPH = 2400
USUAL_LANE_VPH = 1800
QUEUE_VPH = 1700
# A turn across traffic needs a gap this long, and the next vehicle follows after this long.
GAP_S = 5.0
FOLLOW_S = 2.5
_LEAST_YIELDING_VPH = 160
_LEAST_SHARE = 0.01
SPACING_M = 7.5  # of the vehicles in a queue
# A red may last as long as its queue takes to fill the road, within these limits. SUMO teleports a
# vehicle that has stood for 300 s.
_MAX_RED_LIMITS_S = (150, 240)


def bay_name(group_id: str) -> str:
    return f"{group_id}_bay"


def gap_capacity_vph(
    opposing_vph: float, gap_s: float = GAP_S, follow_s: float = FOLLOW_S
) -> float:
    """Siegloch's capacity of a lane that yields."""
    capacity_vph = 3600 / follow_s * math.exp(-opposing_vph / 3600 * (gap_s - follow_s / 2))
    return max(capacity_vph, _LEAST_YIELDING_VPH)


def mixed_lane_vph(volumes_vph: Sequence[float], rates_vph: Sequence[float]) -> float:
    """Return what a lane passes of movements that each go at a rate of their own.

    With no traffic, that is the lowest rate.
    """
    hours = sum(volume / rate for volume, rate in zip(volumes_vph, rates_vph, strict=True))
    return sum(volumes_vph) / hours if hours else min(rates_vph)


def permitted_share(permitted_vph: float, protected_vph: float) -> float:
    """Return a permissive factor, in hundredths. It never closes a lane."""
    return min(max(round(permitted_vph / protected_vph, 2), _LEAST_SHARE), 1.0)


def filling_red_s(road_veh: float, flow_vph: float) -> int:
    """Return the longest red that a road with some room and flow should get."""
    least_s, most_s = _MAX_RED_LIMITS_S
    return min(max(round(road_veh * 3600 / max(flow_vph, 1)), least_s), most_s)
