"""A timing as the search holds it, and the moves that keep it legal."""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.jit import helper, kernel, routine
from hpcsignal.model.arrays import Array, records
from hpcsignal.model.rings import DS
from hpcsignal.signals.trap_limits import traps_hold
from hpcsignal.signals.webster import ring_ds, share_out

# A signal is `tuned` unless it keeps its timing, and `in_step` unless it runs free.
SIGNAL = records(
    "first",
    "end",
    "first_need",
    "end_need",
    "first_trap",
    "end_trap",
    "tuned",
    "in_step",
    "may_drop",
    "shortest_cycle_s",
)
# A ring phase. Under actuation, one that is not `full` gets only the green that it uses,
# unless it lags one that `holds` it.
PHASE = records(
    "number",
    "least_green_ds",
    "most_green_ds",
    "may_move",
    "full",
    "holds",
    "min_green_ds",
    "passage_ds",
)
CHANGE = records("allowed", "yellow_ds", "clearance_ds")
CLOCK = records("cycle_s", "offset_s")
MOST_RINGS = 10


class MoveRules(NamedTuple):
    """All signals' limits, lowered from `Signal` to arrays for the moves."""

    signals: Array
    phases: Array
    changes: Array  # by phase, and the number of the next in its ring
    needs: Array  # each a set of a signal's phases, as bits, of which one must stay
    traps: Array
    ratios: Array  # by phase, its critical flow ratio
    calls: Array  # by phase, how many call it in a second; infinite under a recall


class Design(NamedTuple):
    """A signal's slots lie where its phases do, by barrier, ring and position."""

    cycle_s: int
    clocks: Array
    slots: Array

    def copied(self) -> "Design":
        return Design(self.cycle_s, self.clocks.copy(), self.slots.copy())


def new_rng(*seed: int) -> Array:
    return np.random.default_rng(seed).integers(2**62, size=1).astype(np.uint64)


@helper
def draw_below(rng: Array, count: int) -> int:
    """Draw a whole number below `count`, by Knuth's linear congruence."""
    rng[0] = rng[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (np.int64(rng[0] >> np.uint64(33)) * count) >> 31  # type: ignore[return-value]


@kernel
def mutate(rules: MoveRules, design: Design, signal: int, rng: Array, boldness: int) -> bool:
    """Make a random move at a signal. After False, the caller has to put its timing back."""
    row = rules.signals[signal]
    clock = design.clocks[signal]
    slots = design.slots[row["first"] : row["end"]]
    at = draw_below(rng, len(slots))
    other = draw_below(rng, len(slots))
    kind = draw_below(rng, 100)
    step_s = 1 + draw_below(rng, 1 + draw_below(rng, boldness))
    cycle_s = clock["cycle_s"]
    shift_s = 0
    legal = True
    if not row["in_step"]:
        legal = _transfer(rules, row, slots, at, other, DS * step_s, rng)
    elif kind < 20:
        shift_s = step_s * (2 * draw_below(rng, 2) - 1)
    elif kind < 28:
        shift_s = draw_below(rng, cycle_s)
    elif kind < 80:
        legal = _transfer(rules, row, slots, at, other, DS * step_s, rng)
        shift_s = step_s * (draw_below(rng, 3) - 1)
    elif kind < 92:
        legal = _swap(rules, slots, at, other) and set_clearances(rules, slots)
        shift_s = slots[at]["split_ds"] // DS * (draw_below(rng, 3) - 1)
    elif kind < 96:
        legal = toggle(rules, signal, slots, at) and share_out(slots, DS * cycle_s) == DS * cycle_s
    else:
        wanted_s = design.cycle_s // 2 if cycle_s == design.cycle_s else design.cycle_s
        legal = design.cycle_s % 2 == 0 and wanted_s >= row["shortest_cycle_s"]
        legal = legal and share_out(slots, DS * wanted_s) == DS * wanted_s
        clock["cycle_s"] = wanted_s
        shift_s = draw_below(rng, wanted_s)
    clock["offset_s"] = (clock["offset_s"] + shift_s) % clock["cycle_s"]
    return legal and is_legal(rules, signal, slots)


@kernel
def rearrange(rules: MoveRules, design: Design, signal: int, rng: Array) -> bool:
    """Draw the order and the splits of one barrier afresh. The other barriers stay as they are.

    An actuated phase gets what the one before it leaves. So a good order may pay only with quite
    other splits, or with the other ring's order changed too, which no small move finds.
    """
    slots = design.slots[rules.signals[signal]["first"] : rules.signals[signal]["end"]]
    barrier = slots[draw_below(rng, len(slots))]["barrier"]
    for at in range(len(slots) - 1):
        one = slots[at]
        two = slots[at + 1]
        if one["barrier"] != barrier or two["barrier"] != barrier or one["ring"] != two["ring"]:
            continue
        movable = rules.phases[one["phase"]]["may_move"] and rules.phases[two["phase"]]["may_move"]
        if movable and draw_below(rng, 2):
            _swap(rules, slots, at, at + 1)
            set_clearances(rules, slots)
        if draw_below(rng, 4):
            giver, taker = (one, two) if draw_below(rng, 2) else (two, one)
            spare_s = max(giver["split_ds"] - giver["least_ds"], 0) // DS
            step_ds = DS * min(draw_below(rng, 2 * spare_s + 1), spare_s)
            giver["split_ds"] -= step_ds
            taker["split_ds"] += step_ds
    return is_legal(rules, signal, slots)


@kernel
def is_legal(rules: MoveRules, signal: int, slots: Array) -> bool:
    """Say whether a signal's splits are within their limits, and lengthen no yellow trap."""
    for slot in slots:
        if slot["split_ds"] and not slot["least_ds"] <= slot["split_ds"] <= slot["most_ds"]:
            return False
    row = rules.signals[signal]
    return traps_hold(rules.traps[row["first_trap"] : row["end_trap"]], slots)


@kernel
def set_clearances(rules: MoveRules, slots: Array) -> bool:
    """Give each slot the clearance of its change to the next. Say whether all are allowed."""
    allowed = True
    for at, slot in enumerate(slots):
        if slot["split_ds"]:
            phase = rules.phases[slot["phase"]]
            change = rules.changes[slot["phase"], next_phase(rules, slots, at)]
            allowed &= change["allowed"] > 0
            slot["yellow_ds"] = change["yellow_ds"]
            slot["clearance_ds"] = change["clearance_ds"]
            slot["least_ds"] = phase["least_green_ds"] + change["clearance_ds"]
            slot["most_ds"] = phase["most_green_ds"] + change["clearance_ds"]
    return allowed


@routine
def next_phase(rules: MoveRules, slots: Array, at: int) -> int:
    """Return the number of the phase that follows a slot's in its ring."""
    for ahead in range(1, len(slots) + 1):
        other = slots[(at + ahead) % len(slots)]
        if other["split_ds"] and other["ring"] == slots[at]["ring"]:
            break
    return rules.phases[other["phase"]]["number"]


@kernel
def toggle(rules: MoveRules, signal: int, slots: Array, at: int) -> bool:
    """Drop a phase that nobody needs, or bring one back."""
    row = rules.signals[signal]
    shown = 0
    count = 0
    if not (row["may_drop"] and rules.phases[slots[at]["phase"]]["may_move"]):
        return False
    slots[at]["split_ds"] = slots[at]["split_ds"] == 0
    for slot in slots:
        if slot["split_ds"]:
            shown |= 1 << rules.phases[slot["phase"]]["number"]
            count += 1
    for need in range(row["first_need"], row["end_need"]):
        if not rules.needs[need] & shown:
            return False
    return count > 1 and set_clearances(rules, slots)


@routine
def _transfer(
    rules: MoveRules, row: Any, slots: Array, giver: int, taker: int, step_ds: int, rng: Array
) -> bool:
    """Move time within a ring, or in every ring from one barrier to another."""
    one = slots[giver]
    other = slots[taker]
    across = one["barrier"] != other["barrier"]
    step_ds = min(step_ds, one["split_ds"] - one["least_ds"])
    if giver == taker or step_ds <= 0 or (not across and one["ring"] != other["ring"]):
        return False
    traps = rules.traps[row["first_trap"] : row["end_trap"]]
    legal = _lengthen(one, -step_ds) and _lengthen(other, step_ds)
    for ring in range(MOST_RINGS):
        if across:
            for slot, change_ds in ((one, -step_ds), (other, step_ds)):
                if ring != slot["ring"] and ring_ds(slots, slot["barrier"], ring):
                    legal = legal and _lengthen_any(slots, slot["barrier"], ring, change_ds, rng)
        elif legal and ring != one["ring"] and not traps_hold(traps, slots):
            # Greens that have to end together can only move together.
            _shift_alike(slots, one["barrier"], ring, step_ds if taker < giver else -step_ds)
    return legal


@routine
def _shift_alike(slots: Array, barrier: int, ring: int, later_ds: int) -> None:
    """Move the first change of a ring, within a barrier."""
    for at in range(len(slots) - 1):
        pair = slots[at : at + 2]
        if (
            pair[0]["barrier"] == barrier == pair[1]["barrier"]
            and pair[0]["ring"] == ring == pair[1]["ring"]
        ):
            if _lengthen(pair[0], later_ds) and not _lengthen(pair[1], -later_ds):
                pair[0]["split_ds"] -= later_ds
            return


@routine
def _lengthen_any(slots: Array, barrier: int, ring: int, change_ds: int, rng: Array) -> bool:
    start = draw_below(rng, len(slots))
    way = 2 * draw_below(rng, 2) - 1
    for ahead in range(len(slots)):
        slot = slots[(start + way * ahead) % len(slots)]
        if slot["barrier"] == barrier and slot["ring"] == ring and _lengthen(slot, change_ds):
            return True
    return False


@helper
def _lengthen(slot: Any, change_ds: int) -> bool:
    split_ds = slot["split_ds"] + change_ds
    if not (slot["split_ds"] and slot["least_ds"] <= split_ds <= slot["most_ds"]):
        return False
    slot["split_ds"] = split_ds
    return True


@routine
def _swap(rules: MoveRules, slots: Array, at: int, other: int) -> bool:
    """Let a phase lead where it lagged."""
    if at == other or slots[other]["ring"] != slots[at]["ring"]:
        other = min(at + 1, len(slots) - 1)
    one = slots[at]
    two = slots[other]
    if at == other or one["barrier"] != two["barrier"] or one["ring"] != two["ring"]:
        return False
    one["phase"], two["phase"] = two["phase"], one["phase"]
    one["split_ds"], two["split_ds"] = two["split_ds"], one["split_ds"]
    one["ratio"], two["ratio"] = two["ratio"], one["ratio"]
    return rules.phases[one["phase"]]["may_move"] > 0 and rules.phases[two["phase"]]["may_move"] > 0
