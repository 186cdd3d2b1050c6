"""How long a yellow trap may be at a controller with rings: no longer than it is today.

The checker measures each trap against `longest_allowed_ds`. A search of splits cannot afford that
at every move, so `split_limits` and `most_green_ds` state the same as limits on the splits.
"""

from itertools import pairwise, product

import numpy as np

from hpcsignal.jit import helper, routine
from hpcsignal.model.arrays import Array, records
from hpcsignal.model.rings import DS, always_full, clearance_ds, rings_by_barrier
from hpcsignal.signals.shown import Actuation, Shown
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.timing import by_plan, greens_ds
from hpcsignal.signals.traps import OpposedTurn, longest_trap
from hpcsignal.signals.webster import ring_ds

# The slot `late` may end its green at most `most_ds` after the slot `early` does. With `apart`,
# it must start only after that.
TRAP = records("early", "late", "apart", "most_ds")


def longest_allowed_ds(signal: Signal, opposed: OpposedTurn, shown: Shown) -> int:
    """Return the longest trap of the existing timing, rounded up to the steps of what is shown."""
    traps_ds = _existing_traps_ds(signal, opposed)
    trap_ds = min(traps_ds) if signal.is_one_period else max(traps_ds)
    if shown.actuation:  # greens that end a barrier together differ by their clearances
        trap_ds = max(trap_ds, int(np.ptp(clearance_ds(signal.rows))))
    return -(-trap_ds // shown.step_ds) * shown.step_ds


def is_the_controllers(
    signal: Signal, opposed: OpposedTurn, turn: Array, oncoming: Array, actuation: Actuation
) -> bool:
    """Say whether the existing actuated controller could spring a plan's traps by itself.

    It can if the turn's ring may move on while the other stays. Where both end on the clock,
    the other stays only until a driver who waits to turn has called a phase of his own.
    `turn` and `oncoming` say in which seconds each has green.
    """
    if any(_existing_traps_ds(signal, opposed)):
        return True
    rows = signal.rows
    permits = signal.alone(opposed.turn_goes)
    crossed = signal.alone(opposed.oncoming_goes)
    rings = (
        order[ring]
        for order in signal.plans["phase"]
        for barrier in rings_by_barrier(rows)
        for ring in barrier
    )
    left = [one for ring in rings for one, after in pairwise(ring) if permits[one] > permits[after]]
    on_the_clock = always_full(rows)[[*left, *np.flatnonzero(crossed)]].all()
    if not left or signal.runs_free or not on_the_clock:
        return bool(left)
    waiting = np.zeros(len(turn), bool)
    to_turn = actuation.link == opposed.turn
    for start_s, end_s in zip(actuation.from_s[to_turn], actuation.to_s[to_turn], strict=True):
        waiting[start_s:end_s] = True
    # A call that comes too late for its minimum green is not served.
    late_ds = (rows["min_green_ds"] + 2 * clearance_ds(rows))[permits & ~always_full(rows)]
    return not len(late_ds) or DS * longest_trap(turn, oncoming, waiting) <= late_ds.max()


def split_limits(signal: Signal) -> list[tuple[int, int, bool, int]]:
    """Limit how long oncoming traffic goes on after a turn that another ring permits."""
    if not signal.timed_traps:
        return []
    rows = signal.rows
    found = set()
    beside = (rows["barrier"][:, None] == rows["barrier"]) & (rows["ring"][:, None] != rows["ring"])
    for timing, opposed in product(_existing_by_phase(signal), signal.timed_traps):
        yields_ds = timing["start_ds"] + greens_ds(timing)
        turn = signal.alone(opposed.turn_goes)
        oncoming = signal.alone(opposed.oncoming_goes)
        for early, late in np.argwhere(np.outer(turn, oncoming & ~turn) & beside).tolist():
            apart = bool(timing["start_ds"][late] >= yields_ds[early])
            found.add((early, late, apart, max(int(yields_ds[late] - yields_ds[early]), 0)))
    return sorted(found)


def most_green_ds(signal: Signal) -> Array:
    """A phase into which a trap is carried by an overlap gets no longer than it is."""
    most_ds = signal.most_green_ds
    for timing, opposed in product(_existing_by_phase(signal), signal.timed_traps):
        oncoming = signal.alone(opposed.oncoming_goes)
        if oncoming.sum() > 1 and signal.trap_ds(timing, opposed):
            lasts = signal.alone(opposed.lasts())
            most_ds = np.where(lasts, np.minimum(most_ds, greens_ds(timing)), most_ds)
    return most_ds


def oncoming_phases(signal: Signal) -> Array:
    """Say which ring phases serve traffic that a turn crosses. A new order could trap that turn."""
    crossed = np.zeros(len(signal.ids), bool)
    for opposed in signal.timed_traps:
        crossed |= signal.alone(opposed.oncoming_goes)
    return crossed


def _existing_by_phase(signal: Signal) -> list[Array]:
    """List the existing plans, each with its splits in the order of the signal's phases."""
    plans = by_plan(signal.existing_plans()) if signal.has_rings else []
    return [plan[np.argsort(plan["phase"])] for plan in plans]


def _existing_traps_ds(signal: Signal, opposed: OpposedTurn) -> list[int]:
    return [signal.trap_ds(plan, opposed) for plan in _existing_by_phase(signal)]


@routine
def traps_hold(traps: Array, slots: Array) -> bool:
    """Say whether a signal's splits keep to its `split_limits`."""
    for trap in traps:
        early = slots[trap["early"]]
        late = slots[trap["late"]]
        early_ds = _end_in_barrier_ds(slots, trap["early"]) - early["clearance_ds"]
        late_ds = _end_in_barrier_ds(slots, trap["late"])
        if trap["apart"]:
            if late_ds - late["split_ds"] < early_ds:
                return False
        elif late_ds - late["clearance_ds"] - early_ds > trap["most_ds"]:
            return False
    return True


@helper
def _end_in_barrier_ds(slots: Array, at: int) -> int:
    return ring_ds(slots[: at + 1], slots[at]["barrier"], slots[at]["ring"])
