"""A ring-barrier controller's decisions: which ring phases have green in each second.

A phase is served if a vehicle, a pedestrian or a recall calls it. Its green ends at a gap in its
traffic, at its maximum, or under coordination at its *force-off*, the end of its green in the
timing. Time that it does not use goes to the phases after it. Rings cross a barrier together. A
walk is never cut. One that outlasts its force-off makes the controller late, and the coordinated
phases make up for that. A pretimed controller is one whose every phase is called and runs
to its force-off.

The controller decides once a second, but keeps its times in tenths. docs/method.md has its rules.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.jit import helper, routine
from hpcsignal.model.arrays import Array, records
from hpcsignal.model.rings import DS

NONE = -1
NEVER_DS = 2**30
# A vehicle holds its detector until this long after the start of the second in which it crosses.
OCCUPIED_DS = 20

# A ring phase at its place in one cycle. Times count from the cycle's start.
SLOT = records(
    "phase",
    "ring",  # from 0
    "barrier",
    "barrier_end",  # the slot after its barrier's last
    "start_ds",
    "green_ds",
    "yellow_ds",
    "clearance_ds",
    "rest_ds",  # in red, if its ring is shorter than the barrier
    "min_green_ds",
    "walk_ds",  # the least green when a pedestrian calls
    "passage_ds",
    "recalled",
    "full",  # whether it runs to its limit even without traffic
    "floating",
    "dual_entry",
    "may_trap",  # whether some turn crosses oncoming traffic in its barrier
    "first_detector",
    "end_detector",
    "pedestrian_gap_ds",  # the mean time between calls, or 0
)
# The controller serves the barrier of the slots from `first`, in the cycle from `cycle_start_ds`.
CONTROLLER = records(
    "signal",
    "rings",
    "coordinated",
    "actuated",
    "end_series",
    "series",
    "cycle_start_ds",
    "first",
    "entered_ds",
    "late_ds",  # by how much a walk has put off the force-offs
    "asleep_until_ds",
)
# `slot` has green from `since_ds`, and `coming` from `coming_ds`. `last` had it until `until_ds`.
# Each may be NONE.
RING = records(
    "slot", "last", "since_ds", "least_ds", "max_out_ds", "until_ds", "coming", "coming_ds"
)
PEDESTRIANS = records("calls", "next_ds")


class RingControllers(NamedTuple):
    """Some signals' controllers: their timings, their detectors and their states."""

    series: Array
    slots: Array
    detectors: Array  # links
    controllers: Array
    rings: Array  # by controller and ring
    pedestrians: Array  # by controller and ring phase
    gates: Array  # the loading's


class _Barrier(NamedTuple):
    """A barrier in one cycle."""

    series: Any
    cycle_start_ds: Any
    first: Any


@routine
def switch_on(system: RingControllers, number: int) -> int:
    """Start a controller at its first cycle. Return the second in which that begins."""
    controller = system.controllers[number]
    series = system.series[controller["series"]]
    for ring in system.rings[number]:
        ring["slot"] = ring["last"] = ring["coming"] = NONE
    for slot in system.slots[series["first"] : series["end"]]:
        system.pedestrians[number, slot["phase"]]["next_ds"] = NEVER_DS
        _await_pedestrian(system.pedestrians[number, slot["phase"]], slot, series["start_ds"])
    place = _place(controller["series"], series["start_ds"], series["first"])
    _enter(system, number, place, series["start_ds"], series["start_ds"], True)
    controller["asleep_until_ds"] = series["start_ds"]
    return -(-series["start_ds"] // DS)


@routine
def step(system: RingControllers, number: int, now_ds: int) -> int:
    """Decide one second. Return the ring phases that have green in it, as bits."""
    controller = system.controllers[number]
    green = 0
    wake_ds = NEVER_DS
    if now_ds >= controller["entered_ds"]:
        _decide(system, number, now_ds)
    for ring in system.rings[number, : controller["rings"]]:
        if ring["slot"] != NONE and ring["until_ds"] <= now_ds:
            ring["last"] = ring["slot"]
            ring["slot"] = NONE
        if ring["coming"] != NONE and ring["coming_ds"] <= now_ds:
            _begin_green(system, number, ring)
        if ring["slot"] != NONE:
            green |= 1 << system.slots[ring["slot"]]["phase"]
    for index in range(controller["rings"]):
        wake_ds = min(wake_ds, _quiet_until_ds(system, number, index, now_ds))
    controller["asleep_until_ds"] = wake_ds
    return green


@helper
def is_changing(ring: Any) -> bool:
    return ring["coming"] != NONE or (ring["slot"] != NONE and ring["until_ds"] < NEVER_DS)


@routine
def green_at_least_until_ds(system: RingControllers, number: int, ring: Any) -> int:
    """Return a time before which a green cannot end while another ring is changing."""
    if ring["until_ds"] < NEVER_DS:
        return ring["until_ds"]
    if _is_last(system, ring["slot"]):
        return NEVER_DS
    return _due_ds(system, number, ring, -NEVER_DS)


@helper
def _decide(system: RingControllers, number: int, now_ds: int) -> None:
    """Move each ring on within its barrier. If none has anywhere to go, cross the barrier."""
    controller = system.controllers[number]
    settled = True
    rings = system.rings[number, : controller["rings"]]
    here = _here(controller)
    for ring in rings:
        settled &= not is_changing(ring)
    at_barrier = settled
    for index, ring in enumerate(rings):
        if is_changing(ring):
            continue
        if ring["slot"] == NONE:
            slot = _first_called(system, number, here, index, here.first, now_ds, now_ds)
            if settled and slot != NONE and controller["actuated"]:
                ring["coming"] = slot
                ring["coming_ds"] = now_ds
                at_barrier = False
            continue
        if not controller["coordinated"] and ring["max_out_ds"] == NEVER_DS:
            _start_max_timer(system, number, ring, now_ds)
        end_ds = _end_ds(system, number, ring, now_ds)
        next_ds = end_ds + system.slots[ring["slot"]]["clearance_ds"]
        slot = _first_called(system, number, here, index, ring["slot"] + 1, next_ds, now_ds)
        if slot == NONE and end_ds <= now_ds and _is_left_behind(system, number, index, now_ds):
            slot = _dual_entry(system, number, here, index, ring["slot"] + 1, next_ds)
        at_barrier &= slot == NONE
        if slot != NONE and end_ds <= now_ds:
            ring["until_ds"] = end_ds
            ring["coming"] = slot
            ring["coming_ds"] = next_ds
    if at_barrier:
        _cross(system, number, now_ds)


@helper
def _cross(system: RingControllers, number: int, now_ds: int) -> None:
    """Once the greens are over, go on to the next barrier with a call. With none, they rest."""
    controller = system.controllers[number]
    clear_ds = now_ds - DS + 1
    longest_ds = 0
    for ring in system.rings[number, : controller["rings"]]:
        if ring["slot"] != NONE:
            ending_ds = _to_barrier_ds(system.slots[ring["slot"]])
            clear_ds = max(clear_ds, _end_ds(system, number, ring, now_ds) + ending_ds)
            longest_ds = max(longest_ds, ending_ds)
    if clear_ds - longest_ds > now_ds:
        return
    barrier = _barrier_number(system, _here(controller))
    place = way_round = _following(system, controller, _here(controller), now_ds)
    while _barrier_number(system, place) != barrier:
        if _is_called_for(system, number, place, clear_ds, now_ds):
            _enter(system, number, place, clear_ds, now_ds, False)
            return
        place = _following(system, controller, place, now_ds)
    if not _is_called_for(system, number, place, clear_ds, now_ds):
        _rest(system, number, place, now_ds)
    elif way_round.first == place.first or not _would_trap(system, number, place, clear_ds, now_ds):
        _enter(system, number, place, clear_ds, now_ds, False)
    elif _fits(system, controller, way_round, way_round.first, clear_ds):
        # Backing up in one ring alone would trap a turn, so the side street is served first.
        _enter(system, number, way_round, clear_ds, now_ds, True)
    else:
        _rest(system, number, place, now_ds)


@routine
def _enter(
    system: RingControllers, number: int, place: _Barrier, start_ds: int, now_ds: int, anyway: bool
) -> None:
    """End the greens in time for a barrier. With `anyway` its first phase counts as called."""
    controller = system.controllers[number]
    for index, ring in enumerate(system.rings[number, : controller["rings"]]):
        slot = _first_called(system, number, place, index, place.first, start_ds, now_ds)
        if slot == NONE and anyway and system.slots[place.first]["ring"] == index:
            slot = place.first
        staying = _same_phase(system, ring["slot"], place) if controller["actuated"] else NONE
        if staying != NONE and slot in (NONE, staying):
            ring["slot"] = staying
            continue
        if ring["slot"] != NONE:
            ring["until_ds"] = start_ds - _to_barrier_ds(system.slots[ring["slot"]])
        if slot == NONE:
            slot = _dual_entry(system, number, place, index, place.first, start_ds)
        ring["coming"] = slot
        ring["coming_ds"] = start_ds
    controller["series"], controller["cycle_start_ds"], controller["first"] = place
    controller["entered_ds"] = start_ds
    behind_ds = start_ds - place.cycle_start_ds - system.slots[place.first]["start_ds"]
    controller["late_ds"] = max(min(controller["late_ds"], behind_ds), 0)


@routine
def _rest(system: RingControllers, number: int, again: _Barrier, now_ds: int) -> None:
    """Greens that rest until their turn in the next cycle have that turn."""
    controller = system.controllers[number]
    rings = system.rings[number, : controller["rings"]]
    turn_ds = again.cycle_start_ds
    for ring in rings:
        slot = _same_phase(system, ring["slot"], again)
        if slot != NONE:
            turn_ds = max(turn_ds, again.cycle_start_ds + system.slots[slot]["start_ds"])
    if controller["coordinated"] and now_ds >= turn_ds:
        for ring in rings:
            ring["slot"] = _same_phase(system, ring["slot"], again)
        controller["series"], controller["cycle_start_ds"], controller["first"] = again


@routine
def _begin_green(system: RingControllers, number: int, ring: Any) -> None:
    slot = system.slots[ring["coming"]]
    start_ds = ring["coming_ds"]
    pedestrians = system.pedestrians[number, slot["phase"]]
    ring["slot"] = ring["coming"]
    ring["coming"] = NONE
    ring["since_ds"] = start_ds
    ring["least_ds"] = slot["min_green_ds"]
    ring["until_ds"] = NEVER_DS
    ring["max_out_ds"] = start_ds + slot["green_ds"] if slot["full"] else NEVER_DS
    controller = system.controllers[number]
    if _may_walk(system, number, _here(controller), ring["slot"], start_ds, start_ds):
        ring["least_ds"] = slot["walk_ds"]
        _await_pedestrian(pedestrians, slot, start_ds)
    if controller["coordinated"]:
        behind_ds = start_ds - controller["cycle_start_ds"] - slot["start_ds"]
        force_off_ds = start_ds - behind_ds + slot["green_ds"]
        put_off_ds = 0 if slot["full"] else max(min(controller["late_ds"], behind_ds), 0)
        ring["max_out_ds"] = max(force_off_ds + put_off_ds, start_ds + ring["least_ds"])
        controller["late_ds"] = max(controller["late_ds"], ring["max_out_ds"] - force_off_ds)


@helper
def _await_pedestrian(pedestrians: Any, slot: Any, now_ds: int) -> None:
    """Calls come at random. The golden ratio stands in for chance, so that runs repeat."""
    if slot["pedestrian_gap_ds"]:
        pedestrians["calls"] += 1
        chance = (0.1 * slot["phase"] + 0.6180339887 * pedestrians["calls"]) % 1
        pedestrians["next_ds"] = now_ds + 1 - int(slot["pedestrian_gap_ds"] * math.log(1 - chance))


@helper
def _start_max_timer(system: RingControllers, number: int, ring: Any, now_ds: int) -> None:
    """Running free, a green's maximum counts from the first call that it has to end for."""
    here = _here(system.controllers[number])
    series = system.series[here.series]
    for at in range(series["first"], series["end"]):
        index = system.slots[at]["ring"]
        other = system.rings[number, index]
        reached = max(here.first, other["slot"] if other["coming"] == NONE else other["coming"])
        ahead = reached <= at < system.slots[here.first]["barrier_end"]
        beside = ahead and index != system.slots[ring["slot"]]["ring"]
        if (
            other["slot"] != at
            and not beside
            and _is_called(system, number, here, at, now_ds, now_ds)
        ):
            from_ds = max(ring["since_ds"], now_ds - DS)
            ring["max_out_ds"] = from_ds + system.slots[ring["slot"]]["green_ds"]
            return


@helper
def _limit_ds(system: RingControllers, number: int, ring: Any) -> int:
    """Return the force-off or the maximum of a ring's green."""
    controller = system.controllers[number]
    slot = system.slots[ring["slot"]]
    if not controller["coordinated"]:
        return max(ring["max_out_ds"], ring["since_ds"] + ring["least_ds"])
    force_off_ds = controller["cycle_start_ds"] + slot["start_ds"] + slot["green_ds"]
    force_off_ds = max(force_off_ds, ring["max_out_ds"])
    if slot["floating"]:
        return min(force_off_ds, ring["since_ds"] + max(slot["green_ds"], ring["least_ds"]))
    return force_off_ds


@helper
def _due_ds(system: RingControllers, number: int, ring: Any, now_ds: int) -> int:
    """Return when a green is over, unless more vehicles extend it."""
    slot = system.slots[ring["slot"]]
    limit_ds = _limit_ds(system, number, ring)
    if slot["full"]:
        return limit_ds
    due_ds = ring["since_ds"] + ring["least_ds"]
    for link in system.detectors[slot["first_detector"] : slot["end_detector"]]:
        gate = system.gates[link]
        seen_ds = max(DS * gate["entered_s"], now_ds if gate["waiting"] else -NEVER_DS)
        due_ds = max(due_ds, seen_ds + OCCUPIED_DS + slot["passage_ds"])
    return min(due_ds, limit_ds)


@helper
def _end_ds(system: RingControllers, number: int, ring: Any, now_ds: int) -> int:
    """Return when a green that is over can end, within this second, or else its limit."""
    due_ds = _due_ds(system, number, ring, now_ds)
    return max(due_ds, now_ds - DS + 1) if due_ds <= now_ds else _limit_ds(system, number, ring)


@helper
def _quiet_until_ds(system: RingControllers, number: int, index: int, now_ds: int) -> int:
    """Return a time before which a ring has nothing to decide or to show anew."""
    controller = system.controllers[number]
    ring = system.rings[number, index]
    if is_changing(ring):
        return ring["until_ds"] if ring["slot"] != NONE else ring["coming_ds"]
    if ring["slot"] == NONE:
        here = _here(controller)
        for at in range(here.first, system.slots[here.first]["barrier_end"]):
            if system.slots[at]["ring"] == index:
                return controller["entered_ds"]
        return NEVER_DS
    if not controller["coordinated"] and ring["max_out_ds"] == NEVER_DS:
        return now_ds
    due_ds = _due_ds(system, number, ring, now_ds)
    if due_ds > now_ds or not _is_last(system, ring["slot"]):
        return due_ds
    # It waits at the barrier. Another ring that is still busy wakes the controller by itself,
    # unless this one's clearance is so long that it has to begin before that ring's limit.
    for other in system.rings[number, : controller["rings"]]:
        showing = other["slot"] != NONE and not is_changing(other)
        if showing and _due_ds(system, number, other, now_ds) > now_ds:
            theirs = system.slots[other["slot"]]
            ours = system.slots[ring["slot"]]
            return _limit_ds(system, number, other) + _to_barrier_ds(theirs) - _to_barrier_ds(ours)
    return due_ds


@helper
def _may_walk(
    system: RingControllers, number: int, place: _Barrier, at: int, start_ds: int, now_ds: int
) -> bool:
    """Say whether a pedestrian waits, and a green starts in time for the walk."""
    slot = system.slots[at]
    in_time = _is_in_time(system.controllers[number], place, slot, start_ds, slot["walk_ds"])
    return in_time and system.pedestrians[number, slot["phase"]]["next_ds"] <= now_ds


@helper
def _is_called(
    system: RingControllers, number: int, place: _Barrier, at: int, start_ds: int, now_ds: int
) -> bool:
    slot = system.slots[at]
    called = slot["recalled"] > 0 or _may_walk(system, number, place, at, start_ds, now_ds)
    for link in system.detectors[slot["first_detector"] : slot["end_detector"]]:
        called |= system.gates[link]["waiting"] > 0
    return called


@helper
def _fits(
    system: RingControllers, controller: Any, place: _Barrier, at: int, start_ds: int
) -> bool:
    """Under coordination, a phase is served only if its minimum green ends by its force-off."""
    slot = system.slots[at]
    return slot["full"] > 0 or _is_in_time(controller, place, slot, start_ds, slot["min_green_ds"])


@helper
def _is_in_time(controller: Any, place: _Barrier, slot: Any, start_ds: int, least_ds: int) -> bool:
    """A green that has to last longer than its split allows is in time up to that split's start."""
    spare_ds = max(slot["green_ds"] - least_ds, 0) + controller["late_ds"]
    latest_ds = place.cycle_start_ds + slot["start_ds"] + spare_ds
    return start_ds <= latest_ds or not controller["coordinated"]


@helper
def _first_called(
    system: RingControllers,
    number: int,
    place: _Barrier,
    ring: int,
    first: int,
    start_ds: int,
    now_ds: int,
) -> int:
    """Return a ring's first slot in a barrier, from `first` on, that could be served."""
    for at in range(first, system.slots[place.first]["barrier_end"]):
        if (
            system.slots[at]["ring"] == ring
            and _fits(system, system.controllers[number], place, at, start_ds)
            and _is_called(system, number, place, at, start_ds, now_ds)
        ):
            return at
    return NONE


@routine
def _dual_entry(
    system: RingControllers, number: int, place: _Barrier, ring: int, first: int, start_ds: int
) -> int:
    """Return the slot that a ring with no call shows beside the other rings."""
    for at in range(system.slots[place.first]["barrier_end"] - 1, first - 1, -1):
        slot = system.slots[at]
        wanted = slot["ring"] == ring and slot["dual_entry"] > 0
        if wanted and _fits(system, system.controllers[number], place, at, start_ds):
            return at
    return NONE


@helper
def _is_left_behind(system: RingControllers, number: int, index: int, now_ds: int) -> bool:
    """Say whether another ring is on its way to its last phase, or is still busy with it."""
    for other, ring in enumerate(system.rings[number, : system.controllers[number]["rings"]]):
        if other == index:
            continue
        if ring["coming"] != NONE:
            if _is_last(system, ring["coming"]):
                return True
        elif ring["slot"] != NONE and _is_last(system, ring["slot"]):
            first = system.slots[system.controllers[number]["first"]]
            had_others = system.slots[ring["slot"]]["start_ds"] > first["start_ds"]
            if had_others and _due_ds(system, number, ring, now_ds) > now_ds:
                return True
    return False


@routine
def _is_called_for(
    system: RingControllers, number: int, place: _Barrier, start_ds: int, now_ds: int
) -> bool:
    """Say whether a barrier would serve a phase that does not have green now."""
    controller = system.controllers[number]
    for index, ring in enumerate(system.rings[number, : controller["rings"]]):
        slot = _first_called(system, number, place, index, place.first, start_ds, now_ds)
        showing = _same_phase(system, ring["slot"], place) if controller["actuated"] else NONE
        if slot != NONE and slot != showing:
            return True
    return False


@routine
def _would_trap(
    system: RingControllers, number: int, place: _Barrier, start_ds: int, now_ds: int
) -> bool:
    """Say whether serving the same barrier again would end some greens and not others."""
    controller = system.controllers[number]
    stays = ends = False
    for index, ring in enumerate(system.rings[number, : controller["rings"]]):
        if ring["slot"] != NONE:
            slot = _first_called(system, number, place, index, place.first, start_ds, now_ds)
            staying = slot in (NONE, _same_phase(system, ring["slot"], place))
            stays = stays or staying
            ends = ends or not staying
    return stays and ends and system.slots[place.first]["may_trap"] > 0


@helper
def _same_phase(system: RingControllers, slot: int, place: _Barrier) -> int:
    """Return the slot of a barrier that has the same phase as some slot, or NONE."""
    for at in range(place.first, system.slots[place.first]["barrier_end"] if slot != NONE else 0):
        if system.slots[at]["phase"] == system.slots[slot]["phase"]:
            return at
    return NONE


@helper
def _is_last(system: RingControllers, at: int) -> bool:
    slot = system.slots[at]
    return at + 1 == slot["barrier_end"] or system.slots[at + 1]["ring"] != slot["ring"]


@helper
def _to_barrier_ds(slot: Any) -> int:
    return slot["clearance_ds"] + slot["rest_ds"]


@helper
def _barrier_number(system: RingControllers, place: _Barrier) -> int:
    return place.first - system.series[place.series]["first"]


@helper
def _following(system: RingControllers, controller: Any, place: _Barrier, now_ds: int) -> _Barrier:
    """Return the barrier after one, which may be the first of the next cycle or the next plan."""
    series = system.series[place.series]
    first = system.slots[place.first]["barrier_end"]
    if first < series["end"]:
        return _place(place.series, place.cycle_start_ds, first)
    start_ds = place.cycle_start_ds + series["cycle_ds"] if controller["coordinated"] else now_ds
    over = start_ds >= series["start_ds"] + series["count"] * series["cycle_ds"]
    number = place.series + (over and place.series + 1 < controller["end_series"])
    return _place(number, start_ds, system.series[number]["first"])


@helper
def _here(controller: Any) -> _Barrier:
    return _place(controller["series"], controller["cycle_start_ds"], controller["first"])


@helper
def _place(series: int, cycle_start_ds: int, first: int) -> _Barrier:
    # One width for all numbers spares the compiler a copy of each caller for each mix of widths.
    return _Barrier(np.int64(series), np.int64(cycle_start_ds), np.int64(first))
