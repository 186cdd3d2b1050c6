"""Webster's splits: each spare second goes to the phase with the most flow for its green."""

import numpy as np

from hpcsignal.jit import kernel, routine
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS

# A place in a signal's cycle, by barrier, ring and position. One with a split of 0 is left out.
# The limits are the split's, and `ratio` is the phase's critical flow ratio.
_WHOLE = (
    "phase",
    "barrier",
    "ring",
    "split_ds",
    "least_ds",
    "most_ds",
    "yellow_ds",
    "clearance_ds",
)
SLOT = np.dtype([*((name, np.int32) for name in _WHOLE), ("ratio", np.float64)])
ANY = -1


@kernel
def share_out(slots: Array, cycle_ds: int) -> int:
    """Give a signal's slots their splits. Return the nearest cycle that their limits allow.

    The splits are whole seconds if the cycle has room for that.
    """
    total_ds = _at_their_least(slots, DS)
    if total_ds > cycle_ds:
        total_ds = _at_their_least(slots, 1)
    if total_ds > cycle_ds:
        total_ds = _at_their_least(slots, DS)
    while total_ds < cycle_ds:
        neediest = _neediest(slots, ANY, ANY)
        if neediest < 0:
            break
        barrier = slots[neediest]["barrier"]
        step_ds = min(cycle_ds - total_ds, DS)
        step_ds = min(step_ds, _room_ds(slots, barrier))
        _fill(slots, barrier, barrier_ds(slots, barrier) + step_ds)
        total_ds += step_ds
    return total_ds


@kernel
def least_cycle_ds(slots: Array) -> int:
    return _at_their_least(slots, 1)


@routine
def ring_ds(slots: Array, barrier: int, ring: int) -> int:
    total_ds = 0
    for slot in slots:
        if slot["barrier"] == barrier and slot["ring"] == ring:
            total_ds += slot["split_ds"]
    return total_ds


@routine
def barrier_ds(slots: Array, barrier: int) -> int:
    longest_ds = 0
    for slot in slots:
        if slot["barrier"] == barrier:
            longest_ds = max(longest_ds, ring_ds(slots, barrier, slot["ring"]))
    return longest_ds


@routine
def _at_their_least(slots: Array, grain_ds: int) -> int:
    for slot in slots:
        if slot["split_ds"]:
            slot["split_ds"] = min(-(-slot["least_ds"] // grain_ds) * grain_ds, slot["most_ds"])
    total_ds = 0
    for at, slot in enumerate(slots):
        if at == 0 or slot["barrier"] != slots[at - 1]["barrier"]:
            length_ds = barrier_ds(slots, slot["barrier"])
            _fill(slots, slot["barrier"], length_ds)
            total_ds += length_ds
    return total_ds


@routine
def _fill(slots: Array, barrier: int, length_ds: int) -> None:
    """Bring each ring of a barrier up to a length, as far as its limits allow."""
    for slot in slots:
        while slot["barrier"] == barrier:
            short_ds = length_ds - ring_ds(slots, barrier, slot["ring"])
            at = _neediest(slots, barrier, slot["ring"]) if short_ds > 0 else -1
            if at < 0:
                break
            slots[at]["split_ds"] += min(short_ds, DS, slots[at]["most_ds"] - slots[at]["split_ds"])


@routine
def _room_ds(slots: Array, barrier: int) -> int:
    """Return by how much all rings of a barrier can grow."""
    least_ds = 2**30
    for slot in slots:
        if slot["barrier"] == barrier:
            room_ds = 0
            for other in slots:
                if (
                    other["barrier"] == barrier
                    and other["ring"] == slot["ring"]
                    and other["split_ds"]
                ):
                    room_ds += other["most_ds"] - other["split_ds"]
            least_ds = min(least_ds, room_ds)
    return least_ds


@routine
def _neediest(slots: Array, barrier: int, ring: int) -> int:
    """Find the slot with the most flow for its green that may grow, in one ring or in ANY."""
    best = -1
    most = -1.0
    for at, slot in enumerate(slots):
        inside = barrier == ANY or (slot["barrier"] == barrier and slot["ring"] == ring)
        if inside and 0 < slot["split_ds"] < slot["most_ds"]:
            need = slot["ratio"] / ((slot["split_ds"] - slot["clearance_ds"]) / DS)
            if need > most and (barrier != ANY or _room_ds(slots, slot["barrier"]) > 0):
                best = at
                most = need
    return best
