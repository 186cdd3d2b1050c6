"""Turning counts as the volumes of a UTDF file's movements, on one mean day."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from hpcsignal.errors import InputError, some_of
from hpcsignal.evaluation.queues import QUARTER_S
from hpcsignal.formats.counts.clock import DAY_S, HOUR_S
from hpcsignal.formats.counts.log import Log
from hpcsignal.formats.counts.merging import Counted
from hpcsignal.formats.counts.reader import CountFiles, counted_intervals
from hpcsignal.formats.utdf.account import account_of, warnings_about
from hpcsignal.formats.utdf.demand import Volumes, hourly_volumes
from hpcsignal.formats.utdf.lanes import UtdfMovement
from hpcsignal.formats.utdf.names import Gazetteer
from hpcsignal.formats.utdf.sheet import Sheet
from hpcsignal.model.arrays import Array


class TakenCounts(NamedTuple):
    """The counts that fit the file's movements."""

    volumes: Volumes
    counted: Array  # whether each interval and movement has a count
    account: list[str]  # of what was taken, for the user


def read_counts(
    files: CountFiles,
    sheet: Sheet,
    movements: list[UtdfMovement],
    notes: Counter[str],
    warnings: list[str],
) -> TakenCounts:
    log = Log(notes, warnings)
    rows = counted_intervals(files, Gazetteer(sheet, {one.junction for one in movements}), log)
    rows = [
        row._replace(counts=known)
        for row in rows
        if (known := {turn: n for turn, n in row.counts.items() if not math.isnan(n)})
    ]
    names = {one.name for one in movements}
    if not any(f"{row.entry.junction}_{turn}" in names for row in rows for turn in row.counts):
        raise InputError(
            f"{files}: it counts no motor vehicles on any movement of these signals. Check its "
            f"header against the UTDF file's movements: {some_of([one.name for one in movements])}."
        )
    start_s, interval_s = _grid_s(rows)
    counts, seen = _on_the_grid(rows, start_s, interval_s, movements, notes)
    filled = _filled(counts, seen, _outside_its_count(seen, movements), movements, notes)
    warnings += warnings_about(rows, movements, start_s, log)
    return TakenCounts(
        Volumes(start_s, interval_s, filled, np.ones(1)),
        seen,
        account_of(rows, movements, start_s, counts, filled, log),
    )


def _grid_s(rows: list[Counted]) -> tuple[int, int]:
    """Return when the counts begin, and the longest step that fits all their intervals.

    They begin after their longest pause, which need not be at midnight.
    """
    spans_s = sorted({(row.start_s, row.start_s + row.length_s) for row in rows})
    starts_s, ends_s = np.array(spans_s).T
    reached_s = np.maximum.accumulate(ends_s)
    pauses_s = starts_s - np.append(reached_s[-1] - DAY_S, reached_s[:-1])
    start_s = int(starts_s[np.argmax(pauses_s)])
    return start_s, math.gcd(
        QUARTER_S, *(starts_s - start_s).tolist(), *(ends_s - starts_s).tolist()
    )


def _on_the_grid(
    rows: list[Counted],
    start_s: int,
    interval_s: int,
    movements: list[UtdfMovement],
    notes: Counter[str],
) -> tuple[Array, Array]:
    """Return the mean count of each interval and movement, and whether it has one.

    An hour's count gets the peak that the UTDF file's peak-hour factors imply.
    """
    by_quarter = hourly_volumes(movements).profile.reshape(HOUR_S // QUARTER_S, -1)
    by_quarter = by_quarter * np.ones(len(movements))
    number = {one.name: position for position, one in enumerate(movements)}
    sums, days = np.zeros((2, DAY_S // interval_s, len(movements)))
    lacking = defaultdict[str, float](float)
    for row in rows:
        parts = row.length_s // interval_s
        intervals = ((row.start_s - start_s) // interval_s + np.arange(parts)) % len(sums)
        shares = np.full((parts, len(movements)), 1 / parts)
        if row.length_s == HOUR_S:
            shares *= np.repeat(by_quarter * len(by_quarter), parts // len(by_quarter), axis=0)
        for turn, count in row.counts.items():
            if (movement := number.get(name := f"{row.entry.junction}_{turn}")) is None:
                lacking[name] += count
            else:
                sums[intervals, movement] += count * shares[:, movement]
                days[intervals, movement] += 1
    if names := [name for name, count in lacking.items() if count]:
        note = f"counted vehicles that make a turn which the UTDF file lacks ({some_of(names)})"
        notes[note] += round(sum(lacking.values()))
    used = np.flatnonzero(days.any(axis=1)).max(initial=0) + 1
    return (sums / np.maximum(days, 1))[:used], days[:used] > 0


def _outside_its_count(seen: Array, movements: list[UtdfMovement]) -> Array:
    """Mark where a junction lacks nothing: it was counted as long as any, only earlier or later."""
    junctions = np.array([one.junction for one in movements])
    counted = {name: seen[:, junctions == name].max(axis=1) for name in {*junctions}}
    longest = max(intervals.sum() for intervals in counted.values())
    outside = np.zeros_like(seen)
    if 2 * longest > seen.any(axis=1).sum():
        for name, intervals in counted.items():
            if intervals.sum() == longest:
                outside[:, junctions == name] = ~intervals[:, None]
    return outside


def _filled(
    counts: Array, seen: Array, outside: Array, movements: list[UtdfMovement], notes: Counter[str]
) -> Array:
    """Fill what was not counted from the rise and fall of what was."""
    hourly = np.array([one.volume_vph for one in movements])
    some = seen.any(axis=0)
    usual = counts.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    level = counts.sum(axis=1) / np.maximum(seen @ usual, 1e-9)
    usual = counts.sum(axis=0) / np.maximum(level @ seen, 1e-9)
    scale = usual[some].sum() / hourly[some].sum() if hourly[some].any() else 0
    counted_at_all = seen.any(axis=1)
    gaps = ~(seen | outside)
    notes["intervals without any count, which get no vehicles and no plan"] += int(
        (~counted_at_all).sum()
    )
    notes["gaps in a movement's counts, filled from its other intervals"] += int(
        gaps[counted_at_all][:, some].sum()
    )
    notes["movements without counts, which follow the UTDF file's volumes"] += int(
        (~some & (hourly > 0)).sum()
    )
    return np.where(gaps, np.outer(level, np.where(some, usual, scale * hourly)), counts)
