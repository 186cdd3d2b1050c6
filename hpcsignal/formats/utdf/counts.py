"""Reading turning counts: a row for each date, interval and junction, and a column a movement."""

import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from hpcsignal.errors import Faults, InputError
from hpcsignal.formats.table import Table, read_table
from hpcsignal.formats.text import read_text
from hpcsignal.formats.utdf.demand import Volumes
from hpcsignal.formats.utdf.lanes import Movement
from hpcsignal.formats.utdf.sheet import plain_id
from hpcsignal.model.arrays import Array

_DAY_S, _USUAL_INTERVAL_S = 86_400, 900
_HEADINGS = ("nb", "sb", "eb", "wb", "ne", "nw", "se", "sw")
_COLUMNS = [heading + turn for heading in _HEADINGS for turn in ("u", "l2", "l", "t", "r", "r2")]
_TIME = re.compile(r"(\d{0,2}?):?(\d{1,2})(?:[.,]0|:00)?\s*([ap]m)?", re.IGNORECASE)
_STATED_INTERVAL = re.compile(r"^\W*(\d+)[ -]*min", re.IGNORECASE | re.MULTILINE)


def read_counts(
    path: Path, movements: list[Movement], date: str | None, notes: Counter[str]
) -> tuple[Volumes, Array]:
    """Return the mean day's volumes, and which of them were counted."""
    faults = Faults()
    table = read_table(path, ("time", "intid"), faults, ("date", *_COLUMNS))
    times_s, junctions = (
        _times_s(table),
        [plain_id(_unwrapped(cell)) for cell in table.ids("intid")],
    )
    dates = [re.sub(r"\b0", "", _unwrapped(cell)) for cell in table.text("date")]
    columns = {}
    for name in table.cells.keys() & _COLUMNS:
        table.cells[name] = ["" if cell == "*" else cell for cell in table.cells[name]]
        columns[name.upper()] = table.numbers(name, 0, 20_000, optional=True)
    first_row: dict[tuple[str, int, str], int] = {}
    for row, key in enumerate(zip(dates, times_s.tolist(), junctions, strict=True)):
        if key[2] and not key[2].isdigit():
            table.fault(row, f"INTID is {key[2]!r}. Write the junction's number.")
        elif first_row.setdefault(key, row) != row:
            table.fault(
                row,
                f"this interval of junction {key[2]} is also on line "
                f"{table.lines[first_row[key]]}. Remove one.",
            )
    faults.raise_any()
    chosen = np.array([date is None or day == re.sub(r"\b0", "", date) for day in dates], bool)
    if date and not chosen.any():
        raise InputError(
            f"{path}: no counts of {date}. Its dates are {', '.join(dict.fromkeys(dates))}."
        )
    known = np.isin(junctions, [one.junction for one in movements])
    notes["counted junctions that are not in this network"] += len({*np.array(junctions)[~known]})
    if not (chosen := chosen & known).any() or not columns:
        raise InputError(
            f"{path}: it counts no movement of these signals. Check INTID and the header."
        )
    if len(days := {*zip(np.array(dates)[chosen], times_s[chosen], strict=True)}) > len(
        {*times_s[chosen]}
    ):
        notes["dates of counts, whose mean is taken; --date picks one"] += len(
            {day for day, _ in days}
        )

    interval_s, start_s = _interval_s(path, times_s[chosen]), _start_s(times_s[chosen])
    interval = (times_s - start_s) % _DAY_S // interval_s
    number = {one.name: position for position, one in enumerate(movements)}
    sums, seen = np.zeros((2, interval[chosen].max() + 1, len(movements)))
    for name, values in columns.items():
        movement = np.array([number.get(f"{junction}_{name}", -1) for junction in junctions])
        counted = chosen & ~np.isnan(values)
        notes["counted vehicles that make a turn which the UTDF file lacks"] += round(
            values[counted & (movement < 0)].sum()
        )
        taken = counted & (movement >= 0)
        np.add.at(sums, (interval[taken], movement[taken]), values[taken])
        np.add.at(seen, (interval[taken], movement[taken]), 1)
    counts = _filled(sums / np.maximum(seen, 1), seen > 0, movements, notes)
    return Volumes(start_s, interval_s, counts, np.ones(1)), seen > 0


def _unwrapped(cell: str) -> str:
    """A spreadsheet keeps a leading zero only in a formula such as ="0715"."""
    return cell.removeprefix("=").strip("\"' ")


def _times_s(table: Table) -> Array:
    times_s = []
    for row, cell in enumerate(table.cells["time"]):
        text = _unwrapped(cell)
        found = _TIME.fullmatch(text)
        hours, minutes = (int(found[1] or 0), int(found[2])) if found else (99, 0)
        if found and found[3] and 0 < hours <= 12:
            hours = hours % 12 + (12 if found[3].lower() == "pm" else 0)
        if hours > 23 or minutes > 59:
            table.fault(row, f"TIME is {cell!r}. Write the interval's start as HHMM, as in 0715.")
        times_s.append(3600 * hours + 60 * minutes)
    return np.array(times_s, int)


def _interval_s(path: Path, times_s: Array) -> int:
    stated = _STATED_INTERVAL.search(read_text(path)[:500])
    step_s = math.gcd(*np.diff(np.unique(times_s)).tolist())
    interval_s = 60 * int(stated[1]) if stated else step_s or _USUAL_INTERVAL_S
    if not 0 < interval_s <= 3600 or step_s % interval_s:
        raise InputError(
            f"{path}: its times do not step by one interval of up to an hour. State the interval "
            "above the header, as in '15 Minute Counts', and check TIME."
        )
    return interval_s


def _start_s(times_s: Array) -> int:
    """Counts begin after their longest pause, which need not be at midnight."""
    times_s = np.unique(times_s)
    return int(times_s[np.argmax(np.diff(times_s, prepend=times_s[-1] - _DAY_S))])


def _filled(counts: Array, seen: Array, movements: list[Movement], notes: Counter[str]) -> Array:
    """Fill what was not counted from the rise and fall of what was."""
    hourly, some = np.array([one.volume_vph for one in movements]), seen.any(axis=0)
    usual = counts.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    level = counts.sum(axis=1) / np.maximum(seen @ usual, 1e-9)
    usual = counts.sum(axis=0) / np.maximum(level @ seen, 1e-9)
    scale = usual[some].sum() / hourly[some].sum() if hourly[some].any() else 0
    counted_at_all = seen.any(axis=1)
    notes["intervals without any count, which get no vehicles"] += int((~counted_at_all).sum())
    notes["gaps in a movement's counts, filled from its other intervals"] += int(
        (~seen[counted_at_all][:, some]).sum()
    )
    notes["movements without counts, which follow the UTDF file's volumes"] += int(
        (~some & (hourly > 0)).sum()
    )
    return np.where(seen, counts, np.outer(level, np.where(some, usual, scale * hourly)))
