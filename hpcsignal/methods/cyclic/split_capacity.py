"""What a movement can pass at its programmed splits, when no green begins or ends early.

That is all it gets once a detector sticks on. No move of the search may take a movement further
below the `least_cap` of its flow.
"""

from typing import Any

from hpcsignal.jit import helper, kernel
from hpcsignal.methods.cyclic.moves import Design, MoveRules, next_phase
from hpcsignal.methods.cyclic.profiles import Flows, movements_at
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS
from hpcsignal.signals.webster import ring_ds

_ROUNDING = 1e-4
_NO_CAP = 1e-4


@kernel
def shortfalls(rules: MoveRules, flows: Flows, design: Design, by_signal: Array) -> None:
    for signal in range(len(by_signal)):
        by_signal[signal] = shortfall(rules, flows, design, signal)


@kernel
def shortfall(rules: MoveRules, flows: Flows, design: Design, signal: int) -> float:
    """Add up the shares by which a signal's movements are loaded beyond their limits."""
    slots = design.slots[rules.signals[signal]["first"] : rules.signals[signal]["end"]]
    total = 0.0
    for movement in movements_at(flows, signal):
        least_cap = flows.rows[movement]["least_cap"]
        if least_cap > 0:
            cap = split_cap(rules, flows, slots, design.clocks[signal]["cycle_s"], movement)
            total += max(least_cap / max(cap, _NO_CAP) - 1 - _ROUNDING, 0)
    # Another order of the same splits adds them up in another order, and has to compare as equal.
    return round(total * 1e7) / 1e7


@kernel
def split_cap(rules: MoveRules, flows: Flows, slots: Array, cycle_s: int, movement: int) -> float:
    """Return the vehicles a second that a signal's slots give one of its movements."""
    row = flows.rows[movement]
    passed = 0.0
    for at, slot in enumerate(slots):
        gain = _above_red(rules, flows, slot, movement)
        if gain <= 0:
            continue
        start_s, end_s = _effective_green_s(flows, slots, at, movement)
        passed += gain * max(end_s - start_s, 0)
        # A movement that the next phase serves too goes on through the change.
        kept = min(gain, flows.caps[movement, next_phase(rules, slots, at)] - row["on_red"])
        passed += max(kept, 0) * (slot["split_ds"] / DS - (end_s - start_s))
        # Where two rings serve it at once, only the better of them counts.
        for before, other in enumerate(slots[:at]):
            if other["barrier"] == slot["barrier"] and other["ring"] != slot["ring"]:
                from_s, to_s = _effective_green_s(flows, slots, before, movement)
                both_s = max(min(end_s, to_s) - max(start_s, from_s), 0)
                passed -= both_s * min(gain, _above_red(rules, flows, other, movement))
    return row["on_red"] + passed / cycle_s


@helper
def _above_red(rules: MoveRules, flows: Flows, slot: Any, movement: int) -> float:
    cap = flows.caps[movement, rules.phases[slot["phase"]]["number"]]
    return max(cap - flows.rows[movement]["on_red"], 0.0) * (slot["split_ds"] > 0)


@helper
def _effective_green_s(flows: Flows, slots: Array, at: int, movement: int) -> tuple[float, float]:
    """Its times count from the start of its barrier."""
    slot = slots[at]
    start_ds = ring_ds(slots[:at], slot["barrier"], slot["ring"])
    yellow_ds = flows.rows[movement]["yellow_factor"] * slot["yellow_ds"]
    end_ds = start_ds + slot["split_ds"] - slot["clearance_ds"] + yellow_ds
    return start_ds / DS + flows.startup_s, end_ds / DS
