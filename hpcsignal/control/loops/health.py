"""Noticing loops that are stuck on, dead or chattering.

Cabinets test for the same three faults, with fixed limits. Here a loop is held against its light
and against the loops around it, so that a quiet night or a long red is no fault.
"""

import math
from collections.abc import Iterator

from hpcsignal.control.loops.approach import AdvanceLoop, WatchedApproach, WatchedLane
from hpcsignal.control.loops.channel import BURST_S, CHATTERING, DEAD, STUCK
from hpcsignal.control.loops.tuning import LoopTuning

EVERY_S = 5
# An advance loop may count so many times what passes the stop line, and so many vehicles more.
_TURNING_OFF = 2.5
_SPARE_VEHICLES = 30
_SURELY = 2  # times the evidence on which a loop is distrusted


def check(approaches: list[WatchedApproach], tuning: LoopTuning) -> Iterator[tuple[str, str]]:
    """Judge the loops of one signal. Yield the id and the fault of each that is newly certain."""
    parts = [part for one in approaches for part in one.parts]
    working = [part.channel for part in parts if part.channel.works]
    # How many seconds' worth of its usual traffic the signal has had since the last check.
    busyness = sum(one.burst for one in working) / max(sum(one.rate for one in working), 1e-3)
    busyness *= EVERY_S / BURST_S
    for approach in approaches:
        found: list[tuple[WatchedLane | AdvanceLoop, str]] = [
            *((one, _of_lane(approach, one, tuning)) for one in approach.lanes if one.has_loop),
            *((one, _of_entry(approach, one, tuning)) for one in approach.entries),
        ]
        for part, fault in found:
            channel = part.channel
            channel.expected += busyness * channel.rate
            if fault == CHATTERING:
                channel.rate = part.usual_rate
            channel.fault = fault
            if fault and fault != channel.named and _is_certain(part, tuning):
                channel.named = fault
                yield part.loop.id, fault


def _of_lane(approach: WatchedApproach, lane: WatchedLane, tuning: LoopTuning) -> str:
    channel = lane.channel
    if channel.chatters(lane.loop, math.inf):
        return CHATTERING
    if channel.fault in (STUCK, DEAD):
        return channel.fault
    if channel.occupied:
        stuck = channel.still_s >= tuning.stuck_s and channel.green_s >= tuning.stuck_green_s
        return STUCK if stuck and not _may_be_a_queue(lane, tuning) else ""
    if channel.still_s < tuning.silent_s:
        return ""
    paired = any(_can_witness(one) and lane in one.lanes for one in approach.entries)
    return DEAD if _is_missing_vehicles(lane, paired, tuning) else ""


def _of_entry(approach: WatchedApproach, entry: AdvanceLoop, tuning: LoopTuning) -> str:
    channel = entry.channel
    at_stop_line = [lane.channel for lane in approach.lanes]
    most_lately = math.inf
    if all(one.works for one in at_stop_line):
        most_lately = _TURNING_OFF * sum(one.lately for one in at_stop_line)
        most_lately += _SPARE_VEHICLES * entry.loop.lanes
    if channel.chatters(entry.loop, most_lately):
        return CHATTERING
    if channel.fault in (STUCK, DEAD):
        return channel.fault
    if channel.still_s < tuning.idle_s:
        return ""
    if channel.occupied:
        no_queue = all(lane.channel.is_empty_for(tuning.idle_s) for lane in entry.lanes)
        return STUCK if no_queue or channel.green_s >= 2 * tuning.stuck_green_s else ""
    paired = any(map(_can_witness, entry.lanes))
    silent = channel.still_s >= tuning.silent_s
    return DEAD if silent and _is_missing_vehicles(entry, paired, tuning) else ""


def _can_witness(part: WatchedLane | AdvanceLoop) -> bool:
    """Two loops of a lane that are both silent tell of an empty lane."""
    return part.channel.fault in ("", DEAD)


def _may_be_a_queue(lane: WatchedLane, tuning: LoopTuning) -> bool:
    """A long loop stays occupied for as long as a queue keeps leaving over it."""
    long = lane.loop.length_m > tuning.vehicle_m
    return long and lane.channel.still_s < tuning.named_s


def _is_missing_vehicles(part: WatchedLane | AdvanceLoop, paired: bool, tuning: LoopTuning) -> bool:
    if paired:
        return part.channel.lost >= tuning.lost_vehicles
    return part.channel.expected >= tuning.expected_vehicles


def _is_certain(part: WatchedLane | AdvanceLoop, tuning: LoopTuning) -> bool:
    channel = part.channel
    if channel.fault == CHATTERING:
        return True
    if channel.fault == DEAD and channel.expected < _SURELY * tuning.expected_vehicles:
        return False
    return channel.still_s >= tuning.named_s
