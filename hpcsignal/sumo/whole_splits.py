"""A ring-barrier timing in whole seconds, for SUMO's controllers fall behind on fractions."""

from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS, FOR_VEHICLES, PEDESTRIAN_RECALL, rings_by_barrier, starts_ds
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.timing import greens_ds


class Splits(NamedTuple):
    """A cycle, by split."""

    rows: Array  # the ring phases
    phases: list[int]
    start_s: Array  # on SUMO's clock
    split_s: Array
    yellow_s: Array
    all_red_s: Array
    min_green_s: Array
    cycle_s: int

    @property
    def clearance_s(self) -> Array:
        return self.yellow_s + self.all_red_s

    @property
    def green_s(self) -> Array:
        return self.split_s - self.clearance_s

    def ending(self, places: list[int]) -> tuple[int, int]:
        """Return the yellow and the whole clearance of some splits that end together."""
        yellow_s = int(self.yellow_s[places].max())
        return yellow_s, yellow_s + int(self.all_red_s[places].max())


def whole_splits(signal: Signal, timing: Array, start_time_s: int) -> Splits:
    """Round each yellow, all-red and minimum green up, and take the time from the longest greens.

    Only a cycle that has no such time to spare gets longer.
    """
    rows = signal.rows[timing["phase"]]
    yellow_s = _up_s(timing["yellow_ds"])
    all_red_s = _up_s(timing["all_red_ds"])
    min_green_s = np.maximum(_up_s(_least_greens_ds(signal, timing)), 1)
    split_s = _nearest_s(timing["start_ds"] + timing["split_ds"]) - _nearest_s(timing["start_ds"])
    _make_room(rings_by_barrier(rows), split_s, min_green_s + yellow_s + all_red_s)
    start_s, (cycle_s, *_) = starts_ds(rows, split_s)
    start_s = start_s + _nearest_s(timing["offset_ds"]) + start_time_s
    phases = timing["phase"].tolist()
    return Splits(rows, phases, start_s, split_s, yellow_s, all_red_s, min_green_s, int(cycle_s))


def _least_greens_ds(signal: Signal, timing: Array) -> Array:
    """A hold, or a phase for pedestrians, has no vehicles to extend it and lasts its whole time."""
    rows = signal.rows[timing["phase"]]
    least_ds = np.where(rows["recall"] == PEDESTRIAN_RECALL, rows["crossing_ds"], 0)
    whole_ds = signal.least_green_ds[timing["phase"]]
    least_ds = np.where(rows["role"] != FOR_VEHICLES, whole_ds, least_ds)
    return np.minimum(np.maximum(least_ds, rows["min_green_ds"]), greens_ds(timing))


def _make_room(barriers: list[list[list[int]]], split_s: Array, least_s: Array) -> None:
    """Lengthen the splits that are too short, and let each ring fill its barrier."""
    lengths_s = np.array([max(split_s[ring].sum() for ring in rings) for rings in barriers])
    needs_s = np.array([max(least_s[ring].sum() for ring in rings) for rings in barriers])
    lengths_s = _shared_out(lengths_s, needs_s, lengths_s.sum())
    for rings, length_s in zip(barriers, lengths_s, strict=True):
        for ring in rings:
            split_s[ring] = _shared_out(split_s[ring], least_s[ring], length_s)


def _shared_out(times_s: Array, least_s: Array, total_s: int) -> Array:
    """Raise some times to their least, and bring their sum to a total if they allow it."""
    times_s = np.maximum(times_s, least_s)
    while times_s.sum() > total_s and (times_s > least_s).any():
        times_s[np.argmax(times_s - least_s)] -= 1
    times_s[-1] += max(total_s - times_s.sum(), 0)
    return times_s


def _up_s(times_ds: Array) -> Array:
    return -(-times_ds // DS)


def _nearest_s(times_ds: Array) -> Array:
    return (times_ds + DS // 2) // DS
