"""The table of quarter hours: intervals.csv, and `intervals` in result.h5."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from hpcsignal.evaluation.intervals import INTERVAL_S, Intervals, interval_count
from hpcsignal.evaluation.timings import day_and_clock
from hpcsignal.formats.table import as_text, write_table
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import Scenario

_COLUMNS = ("plan", "from_s", "signal_id", "vehicles", "total_delay_s", "day", "clock")


def write_intervals(path: Path, scenario: Scenario, by_plan: Mapping[str, Intervals]) -> None:
    write_table(path, _COLUMNS, _rows(scenario, by_plan))


def _rows(scenario: Scenario, by_plan: Mapping[str, Intervals]) -> Iterator[tuple[str | int, ...]]:
    signal_ids = as_text([*scenario.signal_ids, ""])
    for name, intervals in zip(as_text(by_plan), by_plan.values(), strict=True):
        for number, (vehicles, delay_s) in enumerate(zip(*intervals, strict=True)):
            from_s = number * INTERVAL_S
            when = day_and_clock(scenario, from_s)
            for figures in zip(signal_ids, vehicles.tolist(), delay_s.tolist(), strict=True):
                yield name, from_s, *figures, *when


def as_table(scenario: Scenario, by_plan: Mapping[str, Intervals]) -> Array:
    """Return the rows of intervals.csv as records, with their text in UTF-8."""
    from_s = INTERVAL_S * np.arange(interval_count(scenario))
    days, clocks = zip(*(day_and_clock(scenario, one) for one in from_s.tolist()), strict=True)
    # Each is shaped to be repeated over plans, intervals and signals.
    columns = (
        _texts([*by_plan])[:, None, None],
        from_s[:, None],
        _texts([*scenario.signal_ids, ""]),
        np.array([one.vehicles for one in by_plan.values()]),
        np.array([one.delay_s for one in by_plan.values()]),
        np.array(days)[:, None],
        _texts(clocks)[:, None],
    )
    named = dict(zip(_COLUMNS, columns, strict=True))
    table = np.empty(named["vehicles"].shape, [(name, one.dtype) for name, one in named.items()])
    for name, column in named.items():
        table[name] = column
    return table.ravel()


def from_table(scenario: Scenario, table: Array) -> dict[str, Intervals]:
    by_plan = table.reshape(-1, interval_count(scenario), len(scenario.signal_ids) + 1)
    return {
        rows["plan"][0, 0].decode(): Intervals(
            rows["vehicles"].copy(), rows["total_delay_s"].copy()
        )
        for rows in by_plan
    }


def _texts(texts: Sequence[str]) -> Array:
    encoded = [text.encode() for text in texts]
    return np.array(encoded, h5py.string_dtype(length=max(map(len, encoded)) or 1))
