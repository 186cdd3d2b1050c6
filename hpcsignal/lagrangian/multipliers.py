"""The multipliers: how each vehicle's delay is shared out among the signals that it crosses.

They are a table by passage and band of lateness. In a band, a vehicle's add up to at most WHOLE.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import MS

# What one second of a vehicle's delay is worth, in all sums of the bound.
WHOLE = 32 * MS
# The last band has no end. Its subgradient is scaled as if it were at least this long.
_LAST_BAND_S = 40


class PassagesByVehicle(NamedTuple):
    """Vehicle v's passages are `passages[first[v]:first[v + 1]]`."""

    first: Array
    passages: Array


def even_multipliers(trips: PassagesByVehicle, bands: int) -> Array:
    counts = np.diff(trips.first)
    multipliers = np.empty((len(trips.passages), bands), np.uint16)
    multipliers[trips.passages] = np.repeat(WHOLE // np.maximum(counts, 1), counts)[:, None]
    return multipliers


def stepped(
    trips: PassagesByVehicle, multipliers: Array, bands_s: Array, late_s: Array, step: float
) -> Array:
    """Move each vehicle's multipliers towards the signals at which it was latest."""
    moved = multipliers.copy()
    scratch = np.empty(np.diff(trips.first).max(initial=0), np.int64)
    _step(trips, moved, bands_s, late_s, step * WHOLE, scratch)
    return moved


def mixed(mean: Array, multipliers: Array, share: float) -> Array:
    """Return a running mean, in which the latest multipliers have a given share."""
    result = np.empty_like(mean)
    _mix(mean.ravel(), multipliers.ravel(), np.float32(share), result.ravel())
    return result


def within_budget(trips: PassagesByVehicle, wishes: Array, parts: int = WHOLE) -> Array:
    """Turn any numbers into multipliers that a proof may use, in whole `parts` of a delay."""
    multipliers = np.empty(wishes.shape, np.uint16)
    _share_out(trips, wishes.astype(np.float32, copy=False), parts, multipliers)
    return multipliers


@kernel
def _step(
    trips: PassagesByVehicle,
    multipliers: Array,
    bands_s: Array,
    late_s: Array,
    step: float,
    wishes: Array,
) -> None:
    for vehicle in range(len(trips.first) - 1):
        passages = trips.passages[trips.first[vehicle] : trips.first[vehicle + 1]]
        if len(passages) < 2:
            continue
        least_s = np.int64(late_s[passages[0]])
        most_s = np.int64(0)
        for passage in passages:
            late = np.int64(late_s[np.uintp(passage)])
            least_s = min(least_s, late)
            most_s = max(most_s, late)
        for band, from_s in enumerate(bands_s):
            if from_s >= most_s:
                break
            last = band == len(bands_s) - 1
            to_s = max(from_s + _LAST_BAND_S, most_s) if last else bands_s[band + 1]
            if to_s <= least_s:  # it is as late at every signal
                continue
            rate = step / ((to_s - from_s) * math.sqrt(len(passages)))
            for number, passage in enumerate(passages):
                within_s = max(min(np.int64(late_s[np.uintp(passage)]), to_s) - from_s, 0)
                wishes[number] = multipliers[np.uintp(passage), band] + int(rate * within_s)
            cut = _projecting_cut(wishes[: len(passages)])
            for number, passage in enumerate(passages):
                multipliers[np.uintp(passage), band] = max(wishes[number] - cut, 0)


@helper
def _projecting_cut(wishes: Array) -> int:
    """Return the least that, taken off each wish, leaves at most WHOLE in all (Michelot, 1986)."""
    cut = 0
    while True:
        excess = -WHOLE
        count = 0
        for wish in wishes:
            excess += max(wish - cut, 0)
            count += wish > cut
        if excess <= 0:
            return cut
        cut += (excess + count - 1) // count


@kernel
def _mix(mean: Array, latest: Array, share: np.float32, result: Array) -> None:
    for index in range(len(mean)):
        result[index] = mean[index] + share * (np.float32(latest[index]) - mean[index])


@kernel
def _share_out(trips: PassagesByVehicle, wishes: Array, parts: int, multipliers: Array) -> None:
    """Round the running sum of a vehicle's wishes, so that no rounding can add to their total."""
    part = WHOLE // parts
    for vehicle in range(len(trips.first) - 1):
        passages = trips.passages[trips.first[vehicle] : trips.first[vehicle + 1]]
        for band in range(wishes.shape[1]):
            total = 0
            for passage in passages:
                total += _sensible(wishes[np.uintp(passage), band])
            scale = parts / max(total, 1)
            so_far = 0
            given = 0
            for passage in passages:
                so_far += _sensible(wishes[np.uintp(passage), band])
                due = min(int(so_far * scale + 0.5), parts)
                multipliers[np.uintp(passage), band] = (due - given) * part
                given = due


@helper
def _sensible(wish: float) -> int:
    return int(min(wish, WHOLE)) if wish > 0 else 0
