"""timing.csv: a repeating timing as an engineer reads it, and edits it."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsignal.errors import Faults, InputError, some_of, suggestion
from hpcsignal.formats.table import Table, column_name, read_table, write_figures
from hpcsignal.formats.text import read_text
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.options import Options
from hpcsignal.model.rings import DS, rings_by_barrier
from hpcsignal.model.scenario import LONGEST_HORIZON_S, Scenario
from hpcsignal.signals.signal import Signal, signals_of
from hpcsignal.signals.timing import TIMING, Timing, by_plan, greens_ds

_OFFSET = "controller_offset_s"
_REQUIRED = ("signal_id", "phase_id", "cycle_s", "split_s")
_LONGEST_CYCLE_S = 3600
# What to do about each column that is only worked out from the others.
_FOLLOW = {
    "offset_s": f"To move a signal, edit {_OFFSET}.",
    "green_s": "It follows from split_s.",
    "start_s": "It follows from the splits and their order.",
    **dict.fromkeys(("yellow_s", "all_red_s"), "Clearances are the scenario's."),
    **dict.fromkeys(("ring", "barrier"), "A phase keeps its ring and its barrier."),
    "runs_free": "To change how a controller runs, name it under --coordinate or --free.",
}


class Split(NamedTuple):
    signal_id: str
    from_s: int
    cycle_s: float
    offset_s: float  # from second 0 to the start of a cycle
    ring: int
    barrier: int
    phase_id: str
    split_s: float
    green_s: float
    yellow_s: float
    all_red_s: float
    start_s: float  # after `offset_s`
    controller_offset_s: float
    runs_free: bool


def splits_of(signal: Signal, plan: Array, start_time_s: int) -> list[Split]:
    """Describe one plan of one signal."""
    found = []
    offset_s = signal.clock_offset_ds(plan, start_time_s) / DS
    for _, from_s, cycle, offset, phase, start, split, yellow, red in plan.tolist():
        ring, barrier = signal.rows[["ring", "barrier"]][phase].item()
        head = signal.name, from_s, cycle / DS, offset / DS, ring, barrier, signal.ids[phase]
        times_s = (time_ds / DS for time_ds in (split, split - yellow - red, yellow, red, start))
        found.append(Split._make((*head, *times_s, offset_s, signal.runs_free)))
    return found


def all_splits(scenario: Scenario, options: Options, timing: Array) -> list[Split]:
    return [
        split
        for signal in signals_of(scenario, options)
        if len(rows := timing[timing["signal"] == signal.number])
        for plan in by_plan(rows)
        for split in splits_of(signal, plan, scenario.start_time_s)
    ]


def write_timing(path: Path, scenario: Scenario, options: Options, timing: Array) -> None:
    write_figures(path, Split._fields, all_splits(scenario, options, timing))


def is_timing(path: Path) -> bool:
    """Tell a timing from a plan, by its header."""
    head = column_name(read_text(path)[:4096])
    return any(column in head for column in ("split_s", "cycle_s", _OFFSET))


def read_timing(
    path: Path, scenario: Scenario, options: Options, are_later: bool = False
) -> Timing:
    """The controller's offset, the cycle, the splits and the order of the rows count.

    With `are_later`, the file has only the existing plans that follow each controller's first.
    """
    optional = [name for name in Split._fields if name not in _REQUIRED]
    table = read_table(path, _REQUIRED, Faults(), optional)
    if not table.cells.keys() & {_OFFSET, "offset_s"}:
        raise InputError(f"{path}: no column {_OFFSET!r}. Add it, with each signal's offset.")
    if not len(table):
        raise InputError(f"{path}: it has no rows. Start from the timing.csv of a run.")
    return _Reader(table, scenario, signals_of(scenario, options), are_later).timing()


class _Reader:
    """Makes a timing of a table's rows, and gathers what is wrong with them."""

    def __init__(
        self, table: Table, scenario: Scenario, signals: list[Signal], are_later: bool
    ) -> None:
        self._are_later = are_later
        self._table = table
        self._start_time_s = scenario.start_time_s
        self._signals = {one.name: one for one in signals}
        self._horizon_s = scenario.horizon_s
        # A sheet of a release before 0.3 has only the start of the cycle.
        self._offset = _OFFSET if _OFFSET in table.cells else "offset_s"
        self._times_ds = {name: self._tenths(name) for name in ("cycle_s", "split_s", self._offset)}
        self._phase_ids = table.text("phase_id")
        self._warnings = list[str]()
        self._others = {
            name: table.numbers(name, -1e9, 1e9, True)
            for name in _FOLLOW
            if name in table.cells and name != self._offset
        }
        self._disagree = defaultdict[str, dict[str, None]](dict)

    def timing(self) -> Timing:
        rows_of = self._rows_by_plan()
        parts = list[Array]()
        self._table.faults.raise_any()
        for name, signal in self._signals.items():
            for from_s, rows in sorted(rows_of[name].items()):
                parts.append(self._plan(signal, from_s, rows))
            if not (rows_of[name] or self._are_later):
                parts.append(signal.existing_plans())
        self._table.faults.raise_any()
        if self._offset != _OFFSET:
            self._warnings.append(f"It has no column {_OFFSET}, so offset_s counts in its place.")
        missing = [name for name in self._signals if not rows_of[name]]
        if missing and not self._are_later:
            self._warnings.append(
                f"Signals {some_of(missing)} have no rows, and keep their existing timing."
            )
        self._warnings += [
            f"{column} disagrees with the timing at signals {some_of([*names])}, and is not used. "
            f"{_FOLLOW[column]}"
            for column, names in self._disagree.items()
        ]
        warnings = (
            f"{self._table.path.name}: {warning}" for warning in dict.fromkeys(self._warnings)
        )
        return Timing(joined(parts, TIMING), tuple(warnings))

    def _tenths(self, column: str) -> Array:
        least_s = -_LONGEST_CYCLE_S if column == self._offset else 0.1
        times_ds = DS * np.nan_to_num(self._table.numbers(column, least_s, _LONGEST_CYCLE_S))
        for row in np.flatnonzero(np.abs(times_ds - np.rint(times_ds)) > 1e-6).tolist():
            cell = self._table.cells[column][row]
            self._table.fault(row, f"{column} is {cell!r}. Write it to a tenth of a second.")
        return np.rint(times_ds).astype(int)

    def _rows_by_plan(self) -> dict[str, dict[int, list[int]]]:
        table = self._table
        found: dict[str, dict[int, list[int]]] = {name: {} for name in self._signals}
        starts_s = np.zeros(len(table), int)
        if "from_s" in table.cells:
            starts_s = table.whole("from_s", 0, LONGEST_HORIZON_S)
            table.faults.raise_any()
        for row, (name, phase_id) in enumerate(
            zip(table.ids("signal_id"), self._phase_ids, strict=True)
        ):
            if name not in found:
                table.fault(row, f"unknown signal {name!r}.{suggestion(name, found)}")
            elif phase_id not in self._signals[name].ids:
                known = ", ".join(self._signals[name].ids)
                table.fault(row, f"signal {name!r} has no phase {phase_id!r}. Use one of {known}.")
            elif self._are_later and not (starts_s[row] and self._signals[name].has_rings):
                table.fault(row, "a later plan needs a from_s above 0, and a signal of rings.csv.")
            elif starts_s[row] >= self._horizon_s and not self._are_later:
                table.fault(
                    row, f"from_s is past the horizon, {self._horizon_s:,} s from second 0."
                )
            else:
                found[name].setdefault(int(starts_s[row]), []).append(row)
        table.faults.raise_any()
        for name, plans in () if self._are_later else found.items():
            # Only a controller with rings has an existing timing to fall back on.
            if 0 not in plans and (plans or not self._signals[name].has_rings):
                table.faults.add(
                    table.path, None, f"signal {name!r} needs rows with a from_s of 0."
                )
        return found

    def _plan(self, signal: Signal, from_s: int, rows: list[int]) -> Array:
        """Return nothing if the rows are at fault."""
        phases = np.array([signal.ids.index(self._phase_ids[row]) for row in rows])
        if fault := next(self._row_faults(signal, np.array(rows), phases), None):
            self._table.fault(fault[0], f"signal {signal.name!r} {fault[1]}")
            return np.zeros(0, TIMING)
        order = np.lexsort((signal.rows["ring"][phases], signal.rows["barrier"][phases]))
        laid_out = np.array(rows)[order]
        cycle_ds, offset_ds = (self._times_ds[name][rows[0]] for name in ("cycle_s", self._offset))
        plan = signal.timing(phases[order], self._times_ds["split_s"][laid_out], cycle_ds, 0)
        plan["from_s"] = from_s
        if fault := next(
            _split_faults(signal.during(from_s, from_s + 1), plan, laid_out, self._are_later), None
        ):
            self._table.fault(fault[0], f"signal {signal.name!r} {fault[1]}")
            return np.zeros(0, TIMING)
        self._note_offset(signal, offset_ds, cycle_ds)
        if self._offset == _OFFSET:
            offset_ds -= signal.clock_offset_ds(plan, self._start_time_s)
        plan["offset_ds"] = offset_ds % cycle_ds
        if signal.runs_free and not self._are_later and self._moved(signal, plan):
            self._warnings.append(
                f"Signal {signal.name} runs free, so a new offset does nothing. To put it in "
                "step, name it under --coordinate."
            )
        for row, split in zip(laid_out, splits_of(signal, plan, self._start_time_s), strict=True):
            for name, cells in self._others.items():
                if abs(cells[row] - getattr(split, name)) > 0.01:  # an empty cell is NaN
                    self._disagree[name][signal.name] = None
        return plan

    def _row_faults(self, signal: Signal, rows: Array, phases: Array) -> Iterator[tuple[int, str]]:
        cells = self._table.cells
        lines = self._table.lines
        for name in ("cycle_s", self._offset):
            for row in rows[self._times_ds[name][rows] != self._times_ds[name][rows[0]]]:
                both = (
                    f"{cells[name][row]} here, but {cells[name][rows[0]]} on line {lines[rows[0]]}"
                )
                yield row, f"has a {name} of {both}. Write it alike in all rows of its plan."
        if not signal.has_rings:
            for name, times_ds in self._times_ds.items():
                for row in rows[times_ds[rows] % DS > 0]:
                    yield row, f"runs in whole seconds, but its {name} is {cells[name][row]}."
        yield from _order_faults(signal, rows, phases)

    def _moved(self, signal: Signal, plan: Array) -> bool:
        """Say whether both of a plan's offsets differ from the existing ones."""
        existing = signal.existing(plan["from_s"][0])
        was, now = (splits_of(signal, one, self._start_time_s)[0] for one in (existing, plan))
        return was.offset_s != now.offset_s and was.controller_offset_s != now.controller_offset_s

    def _note_offset(self, signal: Signal, offset_ds: int, cycle_ds: int) -> None:
        if not 0 <= offset_ds < cycle_ds:
            self._warnings.append(
                f"Signal {signal.name}'s offset of {offset_ds / DS:g} s is outside its cycle, and "
                f"is taken as {offset_ds % cycle_ds / DS:g} s."
            )


def _order_faults(signal: Signal, rows: Array, phases: Array) -> Iterator[tuple[int, str]]:
    for place, phase in enumerate(phases):
        if phase in phases[:place]:
            yield rows[place], f"has phase {signal.ids[phase]} twice in one plan. Remove one."
    if not signal.has_rings:
        return
    for phase, name in enumerate(signal.ids):
        if phase not in phases:
            yield rows[0], f"has no row for phase {name}. Each needs one in each plan."
    ring = signal.rows["ring"][phases]
    barrier = signal.rows["barrier"][phases]
    for place, phase in enumerate(phases):
        if ((ring[:place] == ring[place]) & (barrier[:place] > barrier[place])).any():
            where = f"phase {signal.ids[phase]} after a phase of a later barrier"
            yield rows[place], f"has {where}. Phases can only change places within a barrier."


def _split_faults(
    signal: Signal, plan: Array, rows: Array, may_wait: bool
) -> Iterator[tuple[int, str]]:
    """A ring may wait in red at a barrier if it does so now, or if `may_wait`."""
    for place in np.flatnonzero(greens_ds(plan) <= 0):
        name = signal.ids[plan["phase"][place]]
        yield rows[place], f"gives phase {name} no more than its yellow and all-red. Lengthen it."
    cycle_ds = int(plan["cycle_ds"][0])
    total_ds = 0
    for rings in rings_by_barrier(signal.rows[plan["phase"]]):
        sums_ds, existing_ds = (
            [int(splits_ds[ring].sum()) for ring in rings]
            for splits_ds in (plan["split_ds"], signal.rows["split_ds"][plan["phase"]])
        )
        total_ds += max(sums_ds)
        if len({*sums_ds}) > 1 and len({*existing_ds}) == 1 and not may_wait:
            said = " and ".join(
                f"{sum_ds / DS:g} s in phases "
                f"{', '.join(signal.ids[p] for p in plan['phase'][ring])}"
                for ring, sum_ds in zip(rings, sums_ds, strict=True)
            )
            yield (
                rows[rings[0][0]],
                f"has {said}. Rings cross a barrier together, so make them equal.",
            )
    if total_ds != cycle_ds:
        said = f"{total_ds / DS:g} s, but a cycle_s of {cycle_ds / DS:g}"
        yield rows[0], f"has splits that add up to {said}. Take from one phase what another gets."
