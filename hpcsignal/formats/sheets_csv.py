"""Writing an engineer's two tables: timing.csv and movements.csv."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from hpcsignal.driver.result import Result, movements_of, timing_of_run
from hpcsignal.formats.table import as_text, write_table
from hpcsignal.loading.movements import MovementFigures
from hpcsignal.model.rings import DS
from hpcsignal.signals.timing import cabinets_of


class Split(NamedTuple):
    signal_id: str
    from_s: int
    cycle_s: float
    offset_s: float
    ring: int
    barrier: int
    phase_id: str
    split_s: float
    green_s: float
    yellow_s: float
    all_red_s: float
    start_s: float  # after the offset


def splits_of(result: Result) -> Iterator[Split]:
    cabinets = cabinets_of(result.scenario, result.options)
    for signal, from_s, cycle, offset, phase, start, split, yellow, red in timing_of_run(
        result
    ).tolist():
        cabinet = cabinets[signal]
        ring, barrier = cabinet.rows[["ring", "barrier"]][phase].item()
        head = result.scenario.signal_ids[signal], from_s, cycle / DS, offset / DS, ring, barrier
        times_s = (time_ds / DS for time_ds in (split, split - yellow - red, yellow, red, start))
        yield Split(*head, cabinet.ids[phase], *times_s)


def write_timing(path: Path, result: Result) -> None:
    write_table(path, Split._fields, map(_cells, splits_of(result)))


def write_movements(path: Path, result: Result) -> None:
    write_table(path, MovementFigures._fields, map(_cells, movements_of(result)))


def _cells(row: tuple) -> list[str]:
    return [
        as_text([cell])[0] if isinstance(cell, str) else f"{cell:.2f}".rstrip("0").rstrip(".")
        for cell in row
    ]
