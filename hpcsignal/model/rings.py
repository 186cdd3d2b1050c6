"""Ring-barrier controllers, and the movements that an engineer names.

A controller shows at most one phase of each ring, and all from one barrier. Each such set of *ring
phases* is one phase of its signal, named as in 2+6. A set that lacks a ring is *transient*: the
controller passes through it while that ring changes, and no search chooses it.

Times ending in `_ds` are in tenths of a second.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, product

import numpy as np

from hpcsignal.model.arrays import Array, FrozenArrays, records

DS = 10
ALL_DARK = "red"

# What calls a phase of an actuated controller when no vehicle does.
RECALLS = ("none", "minimum", "pedestrian", "maximum")
NO_RECALL, MINIMUM_RECALL, PEDESTRIAN_RECALL, MAXIMUM_RECALL = range(len(RECALLS))
# A hold stops traffic, as for a train. A pedestrian phase serves people alone.
ROLES = ("vehicles", "hold", "pedestrians")
FOR_VEHICLES, HOLD, FOR_PEDESTRIANS = range(len(ROLES))
# The instant of the reference phases that a controller's offset times.
REFERENCE_POINTS = ("last_green", "first_yellow", "first_end", "first_green", "first_flashing")
LAST_GREEN, FIRST_YELLOW, FIRST_END, FIRST_GREEN, FIRST_FLASHING = range(len(REFERENCE_POINTS))

RING_PHASE = records(
    "signal",
    "ring",
    "barrier",
    "min_green_ds",
    "crossing_ds",  # the walk and its flashing end
    "yellow_ds",
    "all_red_ds",
    # The existing timing. The start counts from second 0, within the cycle.
    "cycle_ds",
    "start_ds",
    "split_ds",
    "locked",
    "fixed_order",
    "min_split_ds",
    "flashing_ds",
    "role",
    "reference",  # whether the offset refers to this phase, which is then a coordinated one
    # These four describe the whole controller, and are the same in all its rows.
    "reference_point",
    "master",
    "runs_free",
    "actuated",
    # Actuation.
    "recall",
    "passage_ds",  # the gap in traffic that ends the green
    "dual_entry",
    "floating",  # whether a green that starts early also ends early
    "pedestrian_calls",  # an hour
)
OF_THE_CONTROLLER = ("reference_point", "master", "runs_free", "actuated")
# A split of an existing time-of-day plan after the first. `phase` counts within its controller,
# and the offset is from second 0 to the start of a cycle.
LATER_SPLIT = records("signal", "from_s", "cycle_ds", "offset_ds", "phase", "split_ds")
# From some second on, the cycle of a signal outside the scenario, next to one in it. 0 is none.
NEIGHBOUR = records("signal", "from_s", "cycle_ds")


@dataclass(frozen=True, eq=False)
class Rings(FrozenArrays):
    """The ring phases of those signals that have any, by signal, barrier, ring and position."""

    ids: tuple[str, ...] = ()
    rows: Array = field(default_factory=lambda: np.zeros(0, RING_PHASE))
    # Rows of (ring phase, link): a vehicle at that link's stop line calls and extends the phase.
    detectors: Array = field(default_factory=lambda: np.zeros((0, 2), np.int32))
    # The plans that follow the one in `rows`, by signal and time, and then in their phases' order.
    later: Array = field(default_factory=lambda: np.zeros(0, LATER_SPLIT))
    neighbours: Array = field(default_factory=lambda: np.zeros(0, NEIGHBOUR))
    neighbour_names: tuple[str, ...] = ()  # by row of those

    def of(self, signal: int) -> slice:
        return slice(*np.searchsorted(self.rows["signal"], [signal, signal + 1]).tolist())

    def plans(self, signal: int) -> Array:
        """Return a controller's existing plans, the first too, as one row of splits each."""
        rows = self.rows[self.of(signal)]
        first = np.zeros(len(rows), LATER_SPLIT)
        first["signal"] = signal
        first["cycle_ds"] = rows["cycle_ds"]
        first["offset_ds"] = rows["start_ds"][0]
        first["phase"] = np.arange(len(rows))
        first["split_ds"] = rows["split_ds"]
        return np.append(first, self.later[self.later["signal"] == signal]).reshape(-1, len(rows))

    def with_shortest_splits(self, signal: int) -> Array:
        """Return a controller's rows, each with the shortest split that it has in the day."""
        return self._with_splits(signal, np.min)

    def with_longest_splits(self, signal: int) -> Array:
        return self._with_splits(signal, np.max)

    def _with_splits(self, signal: int, pick: Callable[..., Array]) -> Array:
        rows = self.rows[self.of(signal)].copy()
        if len(rows):
            rows["split_ds"] = pick(splits_by_phase_ds(self.plans(signal)), axis=0)
        return rows

    @property
    def plan_starts_s(self) -> list[int]:
        """When each period of the existing timing begins."""
        return [0, *np.unique(self.later["from_s"]).tolist()]

    @property
    def actuated(self) -> bool:
        return bool(self.rows["actuated"].any())


@dataclass(frozen=True, eq=False)
class Turns(FrozenArrays):
    """Named movements. A vehicle makes one if it goes from its `link` onto its `onward` link.

    A movement that also uses a neighbour's lane has a second row, after that of its own lanes.
    """

    ids: tuple[str, ...] = ()
    signal: Array = field(default_factory=lambda: np.zeros(0, np.int32))
    link: Array = field(default_factory=lambda: np.zeros(0, np.int32))
    onward: Array = field(default_factory=lambda: np.zeros(0, np.int32))


def splits_by_phase_ds(plans: Array) -> Array:
    """Return the splits of `Rings.plans` by plan and phase, whatever each plan's order."""
    return np.take_along_axis(plans["split_ds"], np.argsort(plans["phase"], axis=1), axis=1)


def clearance_ds(rows: Array) -> Array:
    return rows["yellow_ds"] + rows["all_red_ds"]


def existing_green_ds(rows: Array) -> Array:
    return rows["split_ds"] - clearance_ds(rows)


def least_green_ds(rows: Array) -> Array:
    """Return the shortest green that a timing may allow for.

    A crossing or a split that is too short already may get no shorter, and a hold keeps its time.
    So does a head start for pedestrians, which has no crossing of its own.
    """
    wanted_ds = np.maximum(rows["crossing_ds"], rows["min_split_ds"] - clearance_ds(rows))
    shipped_ds = existing_green_ds(rows)
    whole = (rows["role"] == HOLD) | (
        (rows["role"] == FOR_PEDESTRIANS) & (rows["crossing_ds"] == 0)
    )
    kept_ds = np.where(whole, shipped_ds, np.minimum(wanted_ds, shipped_ds))
    return np.maximum(rows["min_green_ds"], kept_ds)


def reference_ds(rows: Array, start_ds: Array, green_ds: Array, split_ds: Array) -> int:
    """Return the instant within a cycle that a controller's own offset refers to."""
    instants_ds, pick = {
        LAST_GREEN: (start_ds, np.max),
        FIRST_YELLOW: (start_ds + green_ds, np.min),
        FIRST_END: (start_ds + split_ds, np.min),
        FIRST_GREEN: (start_ds, np.min),
        FIRST_FLASHING: (start_ds + green_ds - rows["flashing_ds"], np.min),
    }[rows["reference_point"][0]]
    return int(pick(instants_ds[rows["reference"] > 0])) if rows["reference"].any() else 0


def always_full(rows: Array) -> Array:
    """Say of each ring phase whether it gets its whole green in every cycle, traffic or none."""
    coordinated = (rows["reference"] > 0) & (rows["runs_free"] == 0)
    return (rows["actuated"] == 0) | coordinated | (rows["recall"] == MAXIMUM_RECALL)


def best_served(shares: Array, links: Array) -> Array:
    """Pair each phase with the links that no other serves better. `shares` is by link and phase."""
    best = shares.max(axis=1, keepdims=True)
    phase, link = np.nonzero(((shares == best) & (best > 0)).T)
    return np.column_stack([phase, links[link]])


def rings_by_barrier(rows: Array) -> list[list[list[int]]]:
    """List a controller's ring phases by barrier, ring and position."""
    places = rows[["barrier", "ring"]].tolist()
    return [
        [[*ring] for _, ring in groupby(barrier, lambda phase: places[phase][1])]
        for _, barrier in groupby(range(len(rows)), lambda phase: places[phase][0])
    ]


def phase_sets(rows: Array) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]]]:
    """List a controller's whole sets of ring phases, in a cycle's order, and its transient ones."""
    whole = list[tuple[int, ...]]()
    transient = list[tuple[int, ...]]()
    for rings in rings_by_barrier(rows):
        sets: list[tuple[int, ...]] = [()]
        for ring in rings:
            # Going to and fro changes one ring at a time.
            sets = [
                (*members, phase)
                for position, phase in enumerate(ring)
                for members in sets[:: -1 if position % 2 else 1]
            ]
        whole += sets
        transient += [
            tuple(phase for phase in choice if phase >= 0)
            for choice in product(*([-1, *ring] for ring in rings))
            if -1 in choice and max(choice) >= 0
        ]
    return whole, [*transient, ()]


def set_name(ids: Sequence[str], members: Sequence[int]) -> str:
    return "+".join(ids[member] for member in sorted(members)) or ALL_DARK


def starts_ds(places: Array, splits_ds: Array, signal: Array | None = None) -> tuple[Array, Array]:
    """Work out where each split starts, and its cycle ends: rings cross each barrier together.

    `places` has each split's barrier and ring. With `signal`, they are those of several signals.
    """
    signal = np.zeros(len(places), int) if signal is None else signal
    new_signal = np.diff(signal, prepend=-1) != 0
    new_barrier = new_signal | (np.diff(places["barrier"], prepend=-1) != 0)
    new_ring = new_barrier | (np.diff(places["ring"], prepend=-1) != 0)
    in_ring_ds = _totals_before(splits_ds, new_ring)
    barriers_ds = np.maximum.reduceat(in_ring_ds + splits_ds, np.flatnonzero(new_barrier))
    before_ds = _totals_before(barriers_ds, new_signal[new_barrier])
    cycles_ds = np.add.reduceat(barriers_ds, np.flatnonzero(new_signal[new_barrier]))
    return before_ds[np.cumsum(new_barrier) - 1] + in_ring_ds, cycles_ds[np.cumsum(new_signal) - 1]


def _totals_before(values: Array, afresh: Array) -> Array:
    """Sum the values before each, starting from 0 again wherever it is marked."""
    totals = np.cumsum(values) - values
    return totals - totals[afresh][np.cumsum(afresh) - 1]


def timing_fault(rows: Array) -> str:
    """Say what is impossible in a controller's existing timing."""
    cycle_ds = int(rows["cycle_ds"][0])
    expected_ds, (end_ds, *_) = starts_ds(rows, rows["split_ds"])
    if (existing_green_ds(rows) <= 0).any():
        return "a split is no longer than its yellow and all-red"
    if end_ds != cycle_ds or (rows["cycle_ds"] != cycle_ds).any():
        return f"its splits add up to {end_ds / DS:g} s, but its cycle is {cycle_ds / DS:g} s"
    if ((rows["start_ds"] - rows["start_ds"][0] - expected_ds) % cycle_ds).any():
        return "its phases do not start one after another, in the order of their rings and barriers"
    return ""
