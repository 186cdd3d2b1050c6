"""A quick estimate of a timing's cost from the mean flows over one cycle, as in TRANSYT.

Each movement takes in what its neighbours upstream let out, delayed and spread, and queues it at
its own light. Random and overflow delay are the Highway Capacity Manual's second term. The estimate
only proposes timings: the standard loading chooses among them, and gives every reported figure.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.jit import helper, kernel, routine
from hpcsignal.methods.cyclic.moves import MOST_RINGS, Design, Rules
from hpcsignal.model.arrays import Array, records

# Flows are in vehicles a second. `spread_s` is the mean of the scatter in its platoons' arrivals.
FLOW = np.dtype(
    [(name, np.int32) for name in ("signal", "first_feed", "end_feed")]
    + [
        (name, np.float32)
        for name in ("all", "unfed", "on_red", "spread_s", "storage", "randomness")
    ]
)
FEED = np.dtype([("source", np.int32), ("lag_s", np.int32), ("share", np.float32)])
SPAN = records("first_own", "end_own", "first_reached", "end_reached", "first_near", "end_near")
_LARGEST_CLUSTER = 10
_FULLEST = 0.98


class Flows(NamedTuple):
    """The movements with traffic, by signal."""

    rows: Array
    caps: Array  # by movement and ring phase, in vehicles a second
    feeds: Array
    spans: Array  # by signal: its movements, and its parts of the next two
    reached: Array  # the movements that its timing bears on, its own first
    near: Array  # its neighbours
    startup_s: int
    yellow_factor: float
    hours: float
    stop_s: float
    overflow_weight: float


class Profiles(NamedTuple):
    """Each array has the present values, and then those to go back to."""

    caps: Array  # by movement and second
    outflows: Array
    costs: Array  # in vehicles waiting
    clocks: Array
    slots: Array
    touched: Array  # the movements to put back, after their count
    marks: Array
    cluster: Array
    inflow: Array
    starts_s: Array


def new_profiles(flows: Flows, design: Design) -> Profiles:
    count, longest_s = len(flows.rows), max(design.cycle_s, int(design.clocks["cycle_s"].max()))
    caps, outflows = np.zeros((2, 2, count, longest_s), np.float32)
    profiles = Profiles(
        caps,
        outflows,
        costs=np.zeros((2, count)),
        clocks=design.clocks.copy(),
        slots=design.slots.copy(),
        touched=np.zeros(count + 1, np.int32),
        marks=np.zeros(count, np.int32),
        cluster=np.zeros(_LARGEST_CLUSTER, np.int32),
        inflow=np.zeros(longest_s, np.float32),
        starts_s=np.zeros(MOST_RINGS, np.int32),
    )
    outflows[0] = flows.rows["all"][:, None]
    return profiles


@kernel
def settle(rules: Rules, flows: Flows, design: Design, profiles: Profiles) -> float:
    """Work out all profiles, and return the cost of the whole."""
    for signal in range(len(rules.signals)):
        paint_caps(rules, flows, design, profiles, signal)
    total, count = 0.0, len(flows.rows)
    for turn in range(5):
        for number in range(count):
            total += _queue(flows, design, profiles, count - 1 - number if turn % 2 else number)
    keep(profiles)
    return total


@helper
def own_movements(flows: Flows, signal: int) -> range:
    return range(flows.spans[signal]["first_own"], flows.spans[signal]["end_own"])


@routine
def follow(flows: Flows, design: Design, profiles: Profiles, signal: int) -> float:
    """Work out again all that a signal bears on. Return by how much the cost changed."""
    change, span = 0.0, flows.spans[signal]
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
    for table in (profiles.caps, profiles.outflows):
        old, new = table[source, movement], table[target, movement]
        for second in range(len(old)):
            new[second] = old[second]


@routine
def keep(profiles: Profiles) -> None:
    for position in range(profiles.touched[0]):
        profiles.marks[profiles.touched[position + 1]] = 0
    profiles.touched[0] = 0


@routine
def decide(rules: Rules, design: Design, profiles: Profiles, signal: int, final: bool) -> None:
    """Make a move final, or take it back."""
    for position in range(0 if final else profiles.touched[0]):
        _copy(profiles, profiles.touched[position + 1], 1, 0)
    keep(profiles)
    clocks, slots = (design.clocks, design.slots) if final else (profiles.clocks, profiles.slots)
    design.clocks[signal] = profiles.clocks[signal] = clocks[signal]
    for at in range(rules.signals[signal]["first"], rules.signals[signal]["end"]):
        design.slots[at] = profiles.slots[at] = slots[at]


@helper
def _period_s(design: Design, signal: int) -> int:
    """A signal whose cycle does not fit the common one meets its neighbours' platoons at random."""
    own_s = design.clocks[signal]["cycle_s"]
    return design.cycle_s if design.cycle_s % own_s == 0 else own_s


@routine
def paint_caps(rules: Rules, flows: Flows, design: Design, profiles: Profiles, signal: int) -> None:
    """Write each of a signal's movements' capacity in each second."""
    row, cycle_s = rules.signals[signal], design.clocks[signal]["cycle_s"]
    for movement in own_movements(flows, signal):
        caps, barrier_s, end_s = profiles.caps[0, movement], design.clocks[signal]["offset_s"], 0
        for second in range(cycle_s):
            caps[second] = flows.rows[movement]["on_red"]
        for at in range(row["first"], row["end"]):
            phase, slot = rules.phases[design.slots[at]["phase"]], design.slots[at]
            if at == row["first"] or phase["barrier"] != rules.phases[at - 1]["barrier"]:
                barrier_s = max(barrier_s, end_s)
                for ring in range(MOST_RINGS):
                    profiles.starts_s[ring] = barrier_s
            start_s = profiles.starts_s[phase["ring"]]
            stop_s = profiles.starts_s[phase["ring"]] = start_s + slot["split_s"]
            end_s, cap = max(end_s, stop_s), flows.caps[movement, phase["number"]]
            if cap > 0 and slot["split_s"]:
                kept = min(cap, flows.caps[movement, _next_phase(rules, design, row, at)])
                yellow_s, yellow = (
                    stop_s - phase["clearance_s"],
                    kept + flows.yellow_factor * (cap - kept),
                )
                _raise(caps, cycle_s, start_s + flows.startup_s, yellow_s, cap)
                _raise(caps, cycle_s, yellow_s, yellow_s + phase["yellow_s"], yellow)
                _raise(caps, cycle_s, yellow_s, stop_s + flows.startup_s, kept)
        for second in range(cycle_s, _period_s(design, signal)):
            caps[second] = caps[second - cycle_s]


@routine
def _next_phase(rules: Rules, design: Design, row: Any, at: int) -> int:
    count = row["end"] - row["first"]
    for ahead in range(1, count + 1):
        other = row["first"] + (at - row["first"] + ahead) % count
        if (
            design.slots[other]["split_s"]
            and rules.phases[other]["ring"] == rules.phases[at]["ring"]
        ):
            break
    return rules.phases[design.slots[other]["phase"]]["number"]


@helper
def _raise(caps: Array, cycle_s: int, start_s: int, end_s: int, cap: float) -> None:
    second = start_s % cycle_s
    for _ in range((end_s - start_s) * (cap > 0)):
        caps[np.uintp(second)] = max(caps[np.uintp(second)], cap)
        second = second + 1 if second + 1 < cycle_s else 0


@helper
def _gather(flows: Flows, design: Design, profiles: Profiles, row: Any, period_s: int) -> None:
    inflow, fitting = profiles.inflow, period_s == design.cycle_s
    for second in range(period_s):
        inflow[second] = row["unfed"] if fitting else row["all"]
    for position in range(row["first_feed"], row["end_feed"] if fitting else 0):
        feed = flows.feeds[position]
        outflow, lag_s, share = (
            profiles.outflows[0, feed["source"]],
            feed["lag_s"] % period_s,
            feed["share"],
        )
        late, early = inflow[lag_s:period_s], outflow[period_s - lag_s : period_s]
        for second in range(len(late)):
            late[second] += share * outflow[second]
        for second in range(len(early)):
            inflow[second] += share * early[second]


@routine
def _queue(flows: Flows, design: Design, profiles: Profiles, movement: int) -> float:
    """Work out a movement's outflow and cost. Return by how much the cost changed."""
    row, inflow, zero = flows.rows[movement], profiles.inflow, np.float32(0)
    caps, outflow = profiles.caps[0, movement], profiles.outflows[0, movement]
    period_s, capacity = _period_s(design, row["signal"]), 1e-6
    _gather(flows, design, profiles, row, period_s)
    for second in range(period_s):
        capacity += caps[second]
    load = row["all"] * period_s / capacity
    served, fresh = np.float32(min(1, _FULLEST / load)), np.float32(1 / (1 + row["spread_s"]))
    stale, gain = np.float32(1) - fresh, fresh * served
    arriving, queue = row["all"] * served, zero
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
    if period_s != design.cycle_s:
        for second in range(design.cycle_s):
            outflow[second] = row["all"] * served
    chance = 4 * row["randomness"] * load / (3600 * capacity / period_s * flows.hours)
    random_s = 900 * flows.hours * (load - 1 + math.sqrt((load - 1) ** 2 + chance))
    cost = (waited + flows.stop_s * stops + flows.overflow_weight * beyond) / period_s / served
    cost += row["all"] * random_s
    change, profiles.costs[0, movement] = cost - profiles.costs[0, movement], cost
    return change
