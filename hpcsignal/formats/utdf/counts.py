"""Turning counts as the volumes of a UTDF file's movements, on one mean day."""

import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsignal.errors import Faults, InputError, some_of
from hpcsignal.formats.counts.cells import pages_of
from hpcsignal.formats.counts.clock import DAY_S, HOUR_S, on_the_clock, same_day
from hpcsignal.formats.counts.intervals import Counted, counted_intervals
from hpcsignal.formats.counts.tables import Entry, PageReader
from hpcsignal.formats.utdf.demand import Volumes, hourly_volumes
from hpcsignal.formats.utdf.lanes import Movement
from hpcsignal.formats.utdf.names import Gazetteer
from hpcsignal.formats.utdf.sheet import Sheet
from hpcsignal.loading.queues import QUARTER_S
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import id_order


class CountsFile(NamedTuple):
    path: Path
    date: str | None = None  # the one to take
    interval_s: int | None = None  # of the rows that do not say


class TakenCounts(NamedTuple):
    volumes: Volumes
    counted: Array  # by interval and movement
    account: list[str]  # of what was taken, for the user


def read_counts(
    file: CountsFile, sheet: Sheet, movements: list[Movement], notes: Counter[str]
) -> TakenCounts:
    path, faults, junctions = file.path, Faults(), {one.junction for one in movements}
    entries = _chosen(
        file, _entries(path, Gazetteer(sheet, junctions), faults, notes), junctions, notes
    )

    def fault(place: str, message: str) -> None:
        faults.add_whole(path, f"{path}, {place}: {message}")

    rows = [*counted_intervals(entries, file.interval_s, fault)]
    faults.raise_any()
    if file.interval_s and all(one.span.length_s for one in entries):
        raise InputError(f"{path}: every row gives its own interval. Drop --interval.")
    days = Counter((row.junction, row.start_s) for row in rows)
    if max(days.values()) > 1:
        notes["dates of counts, whose mean is taken; --date picks one"] += len(
            {row.day for row in rows}
        )
    start_s, interval_s = _grid_s(rows)
    counts, seen = _on_the_grid(rows, start_s, interval_s, movements, notes)
    if not seen.any():
        raise InputError(
            f"{path}: it counts no movement of these signals. Check the junctions and the header."
        )
    volumes = Volumes(start_s, interval_s, _filled(counts, seen, movements, notes), np.ones(1))
    return TakenCounts(volumes, seen, _account(rows, entries, start_s, float(counts.sum())))


def _entries(path: Path, gazetteer: Gazetteer, faults: Faults, notes: Counter[str]) -> list[Entry]:
    entries, empty = list[Entry](), list[str]()
    for page in pages_of(path):
        before = len(entries), faults.count
        entries += PageReader(path, page, gazetteer.junction, faults, notes).entries()
        empty += [page.name] if page.rows and (len(entries), faults.count) == before else []
    faults.raise_any()
    if not entries:
        raise InputError(
            f"{path}: no table of counts was found. It needs a header with a time, such as "
            "TIME, and "
            "either a column for each movement, such as NBL, or columns direction, movement "
            "and volume."
        )
    notes.update(f"sheets with no table of counts ({name!r})" for name in empty)
    if any(one.date for one in entries):
        for entry in (one for one in entries if not one.date):
            raise InputError(
                f"{path}, {entry.place}: this row has no DATE, though later ones do. Fill it in."
            )
    return entries


def _chosen(
    file: CountsFile, entries: list[Entry], junctions: set[str], notes: Counter[str]
) -> list[Entry]:
    if others := sorted({one.junction for one in entries} - junctions, key=id_order):
        notes[f"counted junctions that are not in this network ({some_of(others)})"] += len(others)
    if not (entries := [one for one in entries if one.junction in junctions]):
        raise InputError(
            f"{file.path}: it counts no movement of these signals. It has the junctions "
            f"{some_of(others)}, and the UTDF file {some_of(sorted(junctions, key=id_order))}."
        )
    chosen = [one for one in entries if not file.date or same_day(one.date) == same_day(file.date)]
    if not chosen:
        dates = some_of([*dict.fromkeys(one.date or "not given" for one in entries)])
        raise InputError(f"{file.path}: no counts of {file.date}. Its dates are {dates}.")
    return chosen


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
    movements: list[Movement],
    notes: Counter[str],
) -> tuple[Array, Array]:
    """Return the mean count of each interval and movement, and whether it has one.

    An hour's count gets the peak that the UTDF file's peak-hour factors imply.
    """
    by_quarter = hourly_volumes(movements).profile
    number = {one.name: position for position, one in enumerate(movements)}
    sums, days = np.zeros((2, DAY_S // interval_s, len(movements)))
    lacking = defaultdict[str, float](float)
    for row in rows:
        parts = row.length_s // interval_s
        intervals = ((row.start_s - start_s) // interval_s + np.arange(parts)) % len(sums)
        shares = np.full(parts, 1 / parts)
        if row.length_s == HOUR_S and by_quarter.min() > 0:
            shares *= np.repeat(by_quarter * len(by_quarter), parts // len(by_quarter))
        for turn, count in row.counts.items():
            if (movement := number.get(name := f"{row.junction}_{turn}")) is None:
                lacking[name] += count
            else:
                sums[intervals, movement] += count * shares
                days[intervals, movement] += 1
    if names := [name for name, count in lacking.items() if count]:
        note = f"counted vehicles that make a turn which the UTDF file lacks ({some_of(names)})"
        notes[note] += round(sum(lacking.values()))
    used = np.flatnonzero(days.any(axis=1)).max(initial=0) + 1
    return (sums / np.maximum(days, 1))[:used], days[:used] > 0


def _filled(counts: Array, seen: Array, movements: list[Movement], notes: Counter[str]) -> Array:
    """Fill what was not counted from the rise and fall of what was.

    A movement that was counted for as long as any, only earlier or later, lacks nothing.
    """
    hourly, some = np.array([one.volume_vph for one in movements]), seen.any(axis=0)
    usual = counts.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    level = counts.sum(axis=1) / np.maximum(seen @ usual, 1e-9)
    usual = counts.sum(axis=0) / np.maximum(level @ seen, 1e-9)
    scale = usual[some].sum() / hourly[some].sum() if hourly[some].any() else 0
    counted_at_all = seen.any(axis=1)
    if 2 * seen.sum(axis=0).max() > counted_at_all.sum():
        seen = seen | (seen.sum(axis=0) == seen.sum(axis=0).max())
    notes["intervals without any count, which get no vehicles and no plan"] += int(
        (~counted_at_all).sum()
    )
    notes["gaps in a movement's counts, filled from its other intervals"] += int(
        (~seen[counted_at_all][:, some]).sum()
    )
    notes["movements without counts, which follow the UTDF file's volumes"] += int(
        (~some & (hourly > 0)).sum()
    )
    return np.where(seen, counts, np.outer(level, np.where(some, usual, scale * hourly)))


def _account(rows: list[Counted], entries: list[Entry], start_s: int, total: float) -> list[str]:
    by_junction, alike = (
        defaultdict[str, set[tuple[int, int]]](set),
        defaultdict[str, list[str]](list),
    )
    for row in rows:
        by_junction[row.junction].add(((row.start_s - start_s) % DAY_S, row.length_s))
    for junction in sorted(by_junction, key=id_order):
        stretches: list[list[int]] = []
        for from_s, length_s in sorted(by_junction[junction]):
            if stretches and from_s <= stretches[-1][1]:
                stretches[-1][1] = max(stretches[-1][1], from_s + length_s)
            else:
                stretches.append([from_s, from_s + length_s])
        minutes = " and ".join(str(s // 60) for s in sorted({s for _, s in by_junction[junction]}))
        times = " and ".join(
            " to ".join(on_the_clock(start_s + s) for s in ends) for ends in stretches
        )
        alike[f"intervals of {minutes} minutes, {times}"].append(junction)
    dates = [*{same_day(one.date): one.date for one in entries if one.date}.values()]
    return [
        f"Counts{f' of {some_of(dates)}' if dates else ''}: {total:,.0f} turning vehicles in all.",
        *(
            f"  Junction{'s' if names[1:] else ''} {', '.join(names)}: {times}"
            for times, names in alike.items()
        ),
    ]
