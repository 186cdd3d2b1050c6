"""A quick estimate of a timing's cost from the mean flows over one cycle, as in TRANSYT.

Each movement takes in what its neighbours upstream let out, delayed and spread, and queues it at
its own light. Random and overflow delay are the Highway Capacity Manual's second term. An actuated
phase has the green that its mean flow needs, and leaves the rest to the next. The estimate only
proposes timings: the standard loading chooses among them, and gives every reported figure.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.dnl.capacity import yellow_share
from hpcsignal.jit import helper, kernel, routine
from hpcsignal.methods.cyclic.moves import Design, MoveRules, next_phase
from hpcsignal.model.arrays import Array, records
from hpcsignal.model.rings import DS

# Flows are in vehicles a second. `spread_s` is the mean of the scatter in its platoons' arrivals.
# `least_cap` is the capacity that it has to keep at its splits, or 0.
FLOW = np.dtype(
    [(name, np.int32) for name in ("link", "signal", "first_feed", "end_feed")]
    + [
        (name, np.float32)
        for name in (
            "all",
            "unfed",
            "on_red",
            "spread_s",
            "storage",
            "randomness",
            "yellow_factor",
            "weight",
            "least_cap",
        )
    ]
)
FEED = np.dtype([("source", np.int32), ("lag_s", np.int32), ("share", np.float32)])
SPAN = records("first", "end", "first_reached", "end_reached", "first_near", "end_near")
# A slot's green in a mean cycle, from the cycle's start, and how much longer it could be.
GREEN = records("start_s", "end_s", "spare_s", kind=np.float32)
_LARGEST_CLUSTER = 10
_FULLEST = 0.98
_SLACK = 1.1  # an actuated green also waits for the stragglers


class Flows(NamedTuple):
    """The movements with traffic, by signal."""

    rows: Array
    caps: Array  # by movement and ring phase, in vehicles a second
    feeds: Array
    spans: Array  # by signal: its movements, and its parts of the next two
    reached: Array  # the movements that its timing bears on, its own first
    near: Array  # its neighbours
    in_step: Array  # by signal, whether it keeps a cycle
    startup_s: int
    hours: float
    stop_s: float
    overflow_weight: float


class Profiles(NamedTuple):
    """Each array has the present values, and then those to go back to."""

    caps: Array  # by movement and second
    outflows: Array
    costs: Array  # in vehicles waiting
    spare: Array  # the vehicles a cycle that actuated greens could pass besides
    clocks: Array
    slots: Array
    touched: Array  # the movements to put back, after their count
    marks: Array
    cluster: Array
    inflow: Array
    greens: Array  # scratch for one signal


def new_profiles(flows: Flows, design: Design) -> Profiles:
    count = len(flows.rows)
    longest_s = max(design.cycle_s, int(design.clocks["cycle_s"].max()))
    caps, outflows = np.zeros((2, 2, count, longest_s), np.float32)
    profiles = Profiles(
        caps,
        outflows,
        costs=np.zeros((2, count)),
        spare=np.zeros((2, count)),
        clocks=design.clocks.copy(),
        slots=design.slots.copy(),
        touched=np.zeros(count + 1, np.int32),
        marks=np.zeros(count, np.int32),
        cluster=np.zeros(_LARGEST_CLUSTER, np.int32),
        inflow=np.zeros(longest_s, np.float32),
        greens=np.zeros(flows.caps.shape[1], GREEN),
    )
    outflows[0] = flows.rows["all"][:, None]
    return profiles


@kernel
def settle(rules: MoveRules, flows: Flows, design: Design, profiles: Profiles) -> float:
    """Work out all profiles, and return the cost of the whole."""
    for signal in range(len(rules.signals)):
        paint_caps(rules, flows, design, profiles, signal)
    total = 0.0
    count = len(flows.rows)
    for turn in range(5):
        for number in range(count):
            total += _queue(flows, design, profiles, count - 1 - number if turn % 2 else number)
    keep(profiles)
    return total


@helper
def movements_at(flows: Flows, signal: int) -> range:
    return range(flows.spans[signal]["first"], flows.spans[signal]["end"])


@routine
def follow(flows: Flows, design: Design, profiles: Profiles, signal: int) -> float:
    """Work out again all that a signal bears on. Return by how much the cost changed."""
    change = 0.0
    span = flows.spans[signal]
    for position in range(span["first_reached"], span["end_reached"]):
        touch(profiles, flows.reached[position])
        change += _queue(flows, design, profiles, flows.reached[position])
    return change


@routine
def touch(profiles: Profiles, movement: int) -> None:
    """Save a movement's profiles before they change."""
    if not profiles.marks[movement]:
        profiles.marks[movement] = 1
        profiles.touched[0] += 1
        profiles.touched[profiles.touched[0]] = movement
        _copy(profiles, movement, 0, 1)


@routine
def _copy(profiles: Profiles, movement: int, source: int, target: int) -> None:
    profiles.costs[target, movement] = profiles.costs[source, movement]
    profiles.spare[target, movement] = profiles.spare[source, movement]
    for table in (profiles.caps, profiles.outflows):
        old = table[source, movement]
        new = table[target, movement]
        for second in range(len(old)):
            new[second] = old[second]


@routine
def keep(profiles: Profiles) -> None:
    for position in range(profiles.touched[0]):
        profiles.marks[profiles.touched[position + 1]] = 0
    profiles.touched[0] = 0


@routine
def decide(rules: MoveRules, design: Design, profiles: Profiles, signal: int, final: bool) -> None:
    """Make a move final, or take it back."""
    for position in range(0 if final else profiles.touched[0]):
        _copy(profiles, profiles.touched[position + 1], 1, 0)
    keep(profiles)
    clocks, slots = (design.clocks, design.slots) if final else (profiles.clocks, profiles.slots)
    design.clocks[signal] = profiles.clocks[signal] = clocks[signal]
    for at in range(rules.signals[signal]["first"], rules.signals[signal]["end"]):
        design.slots[at] = profiles.slots[at] = slots[at]


@helper
def _in_step(flows: Flows, design: Design, signal: int) -> bool:
    """A signal that runs free, or on a cycle that does not fit, meets platoons at random."""
    return flows.in_step[signal] > 0 and design.cycle_s % design.clocks[signal]["cycle_s"] == 0


@helper
def _period_s(flows: Flows, design: Design, signal: int) -> int:
    return design.cycle_s if _in_step(flows, design, signal) else design.clocks[signal]["cycle_s"]


@routine
def paint_caps(
    rules: MoveRules, flows: Flows, design: Design, profiles: Profiles, signal: int
) -> None:
    """Write each of a signal's movements' capacity in each second."""
    cycle_s = design.clocks[signal]["cycle_s"]
    offset_s = design.clocks[signal]["offset_s"]
    slots = design.slots[rules.signals[signal]["first"] : rules.signals[signal]["end"]]
    # The second round starts with the time that the first left over.
    end_s = _mean_greens(rules, flows, profiles, slots, cycle_s, np.float32(0))
    if end_s < cycle_s:
        _mean_greens(rules, flows, profiles, slots, cycle_s, np.float32(end_s - cycle_s))
    for movement in movements_at(flows, signal):
        caps = profiles.caps[0, movement]
        row = flows.rows[movement]
        spare = 0.0
        for second in range(cycle_s):
            caps[second] = row["on_red"]
        for at, slot in enumerate(slots):
            cap = flows.caps[movement, rules.phases[slot["phase"]]["number"]]
            green = profiles.greens[at]
            if cap > 0 and slot["split_ds"]:
                keep = min(cap, flows.caps[movement, next_phase(rules, slots, at)])
                start_s = offset_s + round(green["start_s"])
                end_s = offset_s + round(green["end_s"])
                yellow = yellow_share(cap, keep, row["yellow_factor"])
                _raise(caps, cycle_s, start_s + flows.startup_s, end_s, cap)
                _raise(caps, cycle_s, end_s, end_s + round(slot["yellow_ds"] / DS), yellow)
                _raise(
                    caps,
                    cycle_s,
                    end_s,
                    end_s + round(slot["clearance_ds"] / DS) + flows.startup_s,
                    keep,
                )
                spare += (cap - row["on_red"]) * green["spare_s"]
        profiles.spare[0, movement] = spare * _period_s(flows, design, signal) / cycle_s
        for second in range(cycle_s, _period_s(flows, design, signal)):
            caps[second] = caps[second - cycle_s]


@routine
def _mean_greens(
    rules: MoveRules, flows: Flows, profiles: Profiles, slots: Array, cycle_s: int, start_s: Any
) -> float:
    """Lay out a mean cycle that begins at `start_s`. Return when it ends."""
    barrier_s = start_s
    planned_s = np.float32(0)
    first = 0
    while first < len(slots):
        end = first
        end_s = barrier_s
        planned_end_s = planned_s
        now_s = barrier_s
        due_s = planned_s
        while end < len(slots) and slots[end]["barrier"] == slots[first]["barrier"]:
            slot = slots[end]
            green = profiles.greens[end]
            before = slots[max(end - 1, first)]
            held = end > first and rules.phases[before["phase"]]["holds"] > 0
            if slot["ring"] != before["ring"]:
                now_s = barrier_s
                due_s = planned_s
                held = False
            due_s += np.float32(slot["split_ds"] / DS)
            clearance_s = np.float32(slot["clearance_ds"] / DS)
            most_s = due_s - clearance_s - now_s
            served = 1.0
            green_s = most_s
            if not (held or rules.phases[slot["phase"]]["full"]):
                green_s = min(_needed_s(rules, flows, slot, cycle_s), most_s)
                served = 1 - math.exp(-rules.calls[slot["phase"]] * cycle_s)
            green["start_s"] = now_s
            green["end_s"] = now_s + green_s
            green["spare_s"] = most_s - green_s
            now_s += np.float32(served * (green_s + clearance_s))
            end = end + 1
            end_s = max(end_s, now_s)
            planned_end_s = max(planned_end_s, due_s)
        for at in range(first, end):
            if at + 1 == end or slots[at + 1]["ring"] != slots[at]["ring"]:
                # A ring's last green goes on until the barrier.
                green = profiles.greens[at]
                more_s = max(end_s - slots[at]["clearance_ds"] / DS - green["end_s"], 0)
                green["end_s"], green["spare_s"] = (
                    green["end_s"] + more_s,
                    max(green["spare_s"] - more_s, 0),
                )
        barrier_s = end_s
        planned_s = planned_end_s
        first = end
    return barrier_s


@helper
def _needed_s(rules: MoveRules, flows: Flows, slot: Any, cycle_s: int) -> Any:
    """Return the mean green of an actuated phase that is served and not cut off."""
    phase = rules.phases[slot["phase"]]
    busy_s = flows.startup_s + _SLACK * slot["ratio"] * cycle_s + phase["passage_ds"] / DS + 1
    return np.float32(max(busy_s, phase["min_green_ds"] / DS))


@helper
def _raise(caps: Array, cycle_s: int, start_s: int, end_s: int, cap: float) -> None:
    second = start_s % cycle_s
    for _ in range((end_s - start_s) * (cap > 0)):
        caps[np.uintp(second)] = max(caps[np.uintp(second)], cap)
        second = second + 1 if second + 1 < cycle_s else 0


@helper
def _gather(flows: Flows, design: Design, profiles: Profiles, row: Any, period_s: int) -> None:
    inflow = profiles.inflow
    fitting = _in_step(flows, design, row["signal"])
    for second in range(period_s):
        inflow[second] = row["unfed"] if fitting else row["all"]
    for position in range(row["first_feed"], row["end_feed"] if fitting else 0):
        feed = flows.feeds[position]
        outflow = profiles.outflows[0, feed["source"]]
        lag_s = feed["lag_s"] % period_s
        share = feed["share"]
        late = inflow[lag_s:period_s]
        early = outflow[period_s - lag_s : period_s]
        for second in range(len(late)):
            late[second] += share * outflow[second]
        for second in range(len(early)):
            inflow[second] += share * early[second]


@routine
def _queue(flows: Flows, design: Design, profiles: Profiles, movement: int) -> float:
    """Work out a movement's outflow and cost. Return by how much the cost changed."""
    row = flows.rows[movement]
    inflow = profiles.inflow
    zero = np.float32(0)
    caps = profiles.caps[0, movement]
    outflow = profiles.outflows[0, movement]
    period_s = _period_s(flows, design, row["signal"])
    capacity = 1e-6
    _gather(flows, design, profiles, row, period_s)
    for second in range(period_s):
        capacity += caps[second]
    load = row["all"] * period_s / capacity
    served = np.float32(min(1, _FULLEST / load))
    fresh = np.float32(1 / (1 + row["spread_s"]))
    stale = np.float32(1) - fresh
    gain = fresh * served
    arriving = row["all"] * served
    queue = zero
    for second in range(period_s):  # a first cycle, to find the state that the next starts in
        arriving = stale * arriving + gain * inflow[second]
        queue = max(queue + (arriving - caps[second]), zero)
    waited = stops = beyond = zero
    for second in range(period_s):
        arriving = stale * arriving + gain * inflow[second]
        present = queue + arriving
        stops += arriving if present > np.float32(2) * caps[second] else zero
        queue = max(queue + (arriving - caps[second]), zero)
        outflow[second] = present - queue
        waited += queue
        beyond += max(queue - row["storage"], zero)
    if not _in_step(flows, design, row["signal"]):
        for second in range(design.cycle_s):
            outflow[second] = row["all"] * served
    capacity += profiles.spare[0, movement]
    load = row["all"] * period_s / capacity
    chance = 4 * row["randomness"] * load / (3600 * capacity / period_s * flows.hours)
    random_s = 900 * flows.hours * (load - 1 + math.sqrt((load - 1) ** 2 + chance))
    cost = (waited + flows.stop_s * stops + flows.overflow_weight * beyond) / period_s / served
    cost = (cost + row["all"] * random_s) * row["weight"]
    change = cost - profiles.costs[0, movement]
    profiles.costs[0, movement] = cost
    return change
