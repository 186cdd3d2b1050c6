"""Repeating timings, and how their cycles are laid along the clock."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, joined, offsets, ranges, records
from hpcsignal.model.plan import ROW, Plan, by_signal, row_ends_s
from hpcsignal.model.rings import DS

# One split of a cycle. A signal's rows go by `from_s`, and then by barrier, ring and position.
# The cycle starts at its offset from second 0, and `start_ds` counts from there.
TIMING = records(
    "signal",
    "from_s",
    "cycle_ds",
    "offset_ds",
    "phase",
    "start_ds",
    "split_ds",
    "yellow_ds",
    "all_red_ds",
)
# So many like cycles in a row, whose splits are those from `first` up to `end`.
SERIES = records("signal", "start_ds", "cycle_ds", "count", "first", "end")


@dataclass(frozen=True, eq=False)
class Timing:
    """A repeating timing that the user gave, and what its reader has to say of it."""

    rows: Array
    warnings: tuple[str, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Timing) and np.array_equal(self.rows, other.rows)


class Cycles(NamedTuple):
    """Some signals' cycles, from well before a first second until after a last."""

    series: Array  # by signal and time
    splits: Array


def greens_ds(timing: Array) -> Array:
    return timing["split_ds"] - timing["yellow_ds"] - timing["all_red_ds"]


def steady(timing: Array, start_s: int, end_s: int) -> Cycles:
    """Lay out one plan for each signal."""
    first = np.flatnonzero(np.diff(timing["signal"], prepend=-1))
    series = np.zeros(len(first), SERIES)
    heads = timing[first]
    cycle_ds = heads["cycle_ds"]
    series["signal"] = heads["signal"]
    series["cycle_ds"] = cycle_ds
    series["start_ds"] = (
        DS * start_s + (heads["offset_ds"] - DS * start_s) % cycle_ds - 2 * cycle_ds
    )
    series["count"] = (DS * end_s - series["start_ds"]) // cycle_ds + 2
    series["first"] = first
    series["end"] = np.append(first[1:], len(timing))
    return Cycles(series, timing)


def together(parts: list[Cycles]) -> Cycles:
    series = joined((part.series for part in parts), SERIES).copy()
    shifts = offsets([len(part.splits) for part in parts])[:-1]
    for column in ("first", "end"):
        series[column] += np.repeat(shifts, [len(part.series) for part in parts]).astype(np.int32)
    return Cycles(series, joined((part.splits for part in parts), TIMING))


def unrolled(cycles: Cycles, least_green_s: Array) -> Plan:
    """Return the plan of signals that have one ring and whole seconds. It goes on beyond the end.

    `least_green_s` is by split. A green that second 0 would cut below it goes to the next phase.
    """
    series, splits = cycles
    counts = series["end"] - series["first"]
    totals = np.where(counts > 1, counts * series["count"], 1)
    row_series = np.repeat(series, totals)
    turn, place = np.divmod(ranges(np.zeros_like(totals), totals), np.repeat(counts, totals))
    split = row_series["first"] + place
    shown = splits[split]
    rows = np.zeros(len(split), ROW)
    rows["signal"] = shown["signal"]
    rows["phase"] = shown["phase"]
    rows["start_s"] = (
        row_series["start_ds"] + turn * row_series["cycle_ds"] + shown["start_ds"]
    ) // DS
    rows["green_s"] = greens_ds(shown) // DS
    rows["yellow_s"] = shown["yellow_ds"] // DS
    rows["all_red_s"] = shown["all_red_ds"] // DS
    lone = np.repeat(counts == 1, totals)
    rows["green_s"][lone] = (series["count"] * series["cycle_ds"])[counts == 1] // DS
    rows["yellow_s"][lone] = rows["all_red_s"][lone] = 0
    least_s = least_green_s[split] + rows["yellow_s"] + rows["all_red_s"]
    rows = rows.compress((row_ends_s(rows) >= least_s) | lone)
    opening = np.diff(rows["signal"], prepend=-1) > 0
    rows["green_s"] += opening * rows["start_s"]
    rows["start_s"][opening] = 0
    return Plan(rows)


def by_plan(timing: Array) -> list[Array]:
    """Cut one signal's timing into its time-of-day plans."""
    return np.split(timing, np.flatnonzero(np.diff(timing["from_s"])) + 1)


def plan_starts_s(timing: Array) -> list[int]:
    return np.unique(timing["from_s"]).tolist() or [0]


def timing_at(timing: Array, second: int) -> Array:
    """Return each signal's plan at some time of day."""
    parts = (
        rows[rows["from_s"] == rows["from_s"][rows["from_s"] <= second][-1]]
        for rows in by_signal(timing)
    )
    return joined(parts, TIMING)
