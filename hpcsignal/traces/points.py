"""Turning a table's cells into points. An id becomes a hash here, and goes no further."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpcsignal.errors import InputError
from hpcsignal.formats.date_times import AMBIGUOUS, NO_ZONE, AmbiguousDateError, parsed_date_time
from hpcsignal.formats.table import parsed_number
from hpcsignal.model.arrays import Array
from hpcsignal.traces.columns import TraceColumns

# `time_s` counts from 1970 on the clock of the file, which is `zone_s` ahead of UTC, or NO_ZONE.
POINT = np.dtype(
    [("id", "u8"), ("time_s", "f8"), ("zone_s", "f4"), ("speed", "f4"), ("x", "f8"), ("y", "f8")]
)
NO_ID = "rows with no id"
NO_TIME = "rows with no date and time that can be read"
NO_POSITION = "rows with no position"
_EPOCH_RANGE_S = (4e8, 4e9)  # from 1982 to 2096
_NUMBER = re.compile(r"\d+([.,]\d*)?(e\+?\d+)?", re.IGNORECASE)
_COMPACT = re.compile(r"(19|20)\d{12}")  # as in 20251014075029
_ROUNDED = r"^\d[.,]\d{1,6}[eE]\+?(09|9|1\d)$"  # as a spreadsheet shortens a long number


def points_of(
    path: Path,
    cells: Mapping[int, pa.Array],
    columns: TraceColumns,
    day_first: bool | None,
    notes: Counter[str],
) -> Array:
    """Take the columns of some rows, by position. Count the rows that lack something."""
    points = np.zeros(len(cells[columns.x]), POINT)
    for position in columns.ids:
        points["id"] = points["id"] * np.uint64(31) + _hashes(cells[position])
    times = cells[columns.time]
    if columns.date is not None:
        times = _with_dates(times, cells[columns.date])
    points["time_s"], points["zone_s"] = _times(path, times, day_first)
    if columns.in_utc:
        points["zone_s"] = np.nan_to_num(points["zone_s"])
    points["x"] = _numbers(cells[columns.x])
    points["y"] = _numbers(cells[columns.y])
    points["speed"] = np.nan
    if columns.speed is not None:
        speeds = _numbers(cells[columns.speed]) * columns.mps_a_unit
        points["speed"] = np.where((speeds >= 0) & (speeds < 1000), speeds, np.nan)
    # A receiver with no fix writes zeros.
    placed = np.isfinite(points["x"] + points["y"]) & ((points["x"] != 0) | (points["y"] != 0))
    kept = np.ones(len(points), bool)
    checks = {NO_ID: points["id"] != 0, NO_TIME: np.isfinite(points["time_s"]), NO_POSITION: placed}
    for fault, sound in checks.items():
        notes[fault] += int(np.count_nonzero(kept & ~sound))
        kept &= sound
    return points[kept]


def _distinct(cells: pa.Array) -> tuple[list[str], Array]:
    """Return a column's different texts, and which of them each cell is."""
    coded = pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("").dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()


def _hashes(ids: pa.Array) -> Array:
    if pa.types.is_binary(ids.type) or pa.types.is_fixed_size_binary(ids.type):
        ids = pa.array([name and name.hex() for name in ids.to_pylist()], pa.string())
    names, which = _distinct(ids)
    digests = (
        hashlib.blake2b(name.encode(), digest_size=8).digest() if name else bytes(8)
        for name in names
    )
    return np.frombuffer(b"".join(digests), "<u8")[which]


def _numbers(cells: pa.Array) -> Array:
    try:
        return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        texts, which = _distinct(cells)
        return np.array([*map(parsed_number, texts)], float)[which]


def _with_dates(times: pa.Array, dates: pa.Array) -> pa.Array:
    if not (pa.types.is_string(times.type) or pa.types.is_time(times.type)):
        return times
    times = times.cast(pa.string())
    whole = pc.binary_join_element_wise(dates.cast(pa.string()), times, " ")
    return pc.if_else(pc.match_substring_regex(times, r"^\s*\d\d?:"), whole, times)


def _times(path: Path, cells: pa.Array, day_first: bool | None) -> tuple[Array, Array | float]:
    if pa.types.is_timestamp(cells.type):
        return _stamps_s(cells)
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        cells = cells.cast(pa.float64(), safe=False).cast(pa.decimal128(30, 3), safe=False)
    texts, which = _distinct(cells)
    if sum(bool(re.match(_ROUNDED, text)) for text in texts) > len(texts) / 2:
        raise InputError(f"{path}: a spreadsheet has rounded its times. Use the original file.")
    try:
        parsed = np.array([_time(text, day_first) for text in texts]).reshape(-1, 2)
    except AmbiguousDateError:
        raise InputError(f"{path}: {AMBIGUOUS}.") from None
    return parsed[which, 0], parsed[which, 1]


def _time(text: str, day_first: bool | None) -> tuple[float, float]:
    if not _NUMBER.fullmatch(text):
        return parsed_date_time(text, day_first)
    if _COMPACT.fullmatch(text.partition(".")[0]):
        return parsed_date_time(f"{text[:8]}T{text[8:]}")
    time_s = float(text.replace(",", "."))
    for _ in ("seconds", "milliseconds", "microseconds", "nanoseconds"):
        if _EPOCH_RANGE_S[0] <= time_s < _EPOCH_RANGE_S[1]:
            return time_s, 0
        time_s /= 1000
    return np.nan, NO_ZONE


def _stamps_s(stamps: pa.Array) -> tuple[Array, Array | float]:
    def seconds(some: pa.Array) -> Array:
        microseconds = some.cast(pa.timestamp("us", some.type.tz), safe=False).cast(pa.int64())
        return microseconds.to_numpy(zero_copy_only=False) / 1e6

    if not stamps.type.tz:
        return seconds(stamps), NO_ZONE
    local_s = seconds(pc.local_timestamp(stamps))
    return local_s, np.round(local_s - seconds(stamps))
