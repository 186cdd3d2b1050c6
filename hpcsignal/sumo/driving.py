"""How long a vehicle takes on each piece of its route when nothing holds it up."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

from hpcsignal.compile.realism import SPEED_SHARE
from hpcsignal.sumo.demand import Trip

# SUMO's drivers dawdle, so they do not use all their acceleration.
_ACCELERATION_SHARE = 0.75
_BRAKING = 4.0


def piece_times_s(trip: Trip, pieces: Sequence[tuple[float, float]]) -> list[float]:
    """Return the time on each piece of road, given as a length and a speed limit."""
    kind = trip.kind
    up = trip.kind.acceleration * _ACCELERATION_SHARE
    tops = [
        max(min(limit * kind.speed_factor, kind.top_speed) * SPEED_SHARE, 0.1)
        for _, limit in pieces
    ]
    speeds = [min(trip.depart_speed, tops[0]), *map(min, tops, tops[1:]), tops[-1]]
    for index, (length_m, _) in enumerate(pieces):
        speeds[index + 1] = min(
            speeds[index + 1], math.sqrt(speeds[index] ** 2 + 2 * up * length_m)
        )
    for index, (length_m, _) in reversed(list(enumerate(pieces))):
        speeds[index] = min(
            speeds[index], math.sqrt(speeds[index + 1] ** 2 + 2 * _BRAKING * length_m)
        )
    times_s = []
    for (length_m, _), top, entry, leaving in zip(pieces, tops, speeds, speeds[1:], strict=False):
        reachable = (2 * up * _BRAKING * length_m + _BRAKING * entry**2 + up * leaving**2) / (
            up + _BRAKING
        )
        peak = max(min(top, math.sqrt(reachable)), 0.1)
        lost_s = ((peak - entry) ** 2 / up + (peak - leaving) ** 2 / _BRAKING) / (2 * peak)
        times_s.append(length_m / peak + lost_s)
    return times_s


def whole_seconds(times_s: Sequence[float], pinned: Sequence[bool]) -> list[int]:
    """Round each link's time to at least 1 s, so that the errors do not add up.

    The entries to the `pinned` links, which are the stop lines, stay as near their true time as
    they can: a run of very short links before one takes its seconds from the links before it.
    """
    entries_s = [round(total_s) for total_s in accumulate(times_s, initial=0.0)]
    for index in range(len(times_s) - 1, 0, -1):
        if not pinned[index]:
            entries_s[index] = min(entries_s[index], entries_s[index + 1] - 1)
    for index in range(1, len(entries_s)):
        entries_s[index] = max(entries_s[index], entries_s[index - 1] + 1)
    return [later - earlier for earlier, later in pairwise(entries_s)]
