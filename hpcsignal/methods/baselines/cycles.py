"""Repeating timings, unrolled into schedules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, offsets, ranges
from hpcsignal.model.plan import ROW, Plan
from hpcsignal.model.scenario import Phases
from hpcsignal.phasetime.fit import nearest_schedule
from hpcsignal.signals.tables import Control


class Cycle(NamedTuple):
    """One signal's cycle: its phases in order, each with its green and clearance."""

    phases: Array
    lengths_s: Array


class Cycles(NamedTuple):
    """All signals' cycles, laid end to end."""

    first: Array
    rows: Array  # a plan of one turn of each, from second 0
    least_s: Array  # by row, the minimum green and the clearance
    cycle_s: Array


def packed(table: Phases, cycles: Sequence[Cycle]) -> Cycles:
    counts = np.array([len(cycle.phases) for cycle in cycles], np.int64)
    first, rows = offsets(counts), np.zeros(counts.sum(), ROW)
    rows["signal"] = np.repeat(np.arange(len(cycles)), counts)
    rows["phase"] = np.concatenate([[], *(cycle.phases for cycle in cycles)])
    lengths_s = np.concatenate([[], *(cycle.lengths_s for cycle in cycles)]).astype(np.int64)
    own, ends_s = table.first[rows["signal"]] + rows["phase"], offsets(lengths_s)
    rows["start_s"] = ends_s[:-1] - ends_s[first[rows["signal"]]]
    rows["yellow_s"], rows["all_red_s"] = table.yellow_s[own], table.all_red_s[own]
    clearance_s = rows["yellow_s"] + rows["all_red_s"]
    rows["green_s"] = lengths_s - clearance_s
    return Cycles(first, rows, table.min_green_s[own] + clearance_s, np.diff(ends_s[first]))


def unrolled(cycles: Cycles, offsets_s: Array, horizon_s: int) -> Plan:
    """Repeat each cycle from its offset. The rows go on beyond the horizon."""
    counts = np.diff(cycles.first)
    totals = np.where(counts > 1, counts * (horizon_s // cycles.cycle_s + 3), 1)
    signal = np.repeat(np.arange(len(counts)), totals)
    turn, place = np.divmod(ranges(np.zeros_like(totals), totals), counts[signal])
    rows = cycles.rows.take(cycles.first[signal] + place)
    rows["start_s"] += (offsets_s % cycles.cycle_s)[signal] + (turn - 1) * cycles.cycle_s[signal]
    lone = counts[signal] == 1
    rows["green_s"][lone] = horizon_s + 2 * cycles.cycle_s[signal[lone]]
    rows["yellow_s"][lone] = rows["all_red_s"][lone] = 0
    # A green that second 0 would cut below its minimum gives its time to the next.
    ends_s = rows["start_s"] + rows["green_s"] + rows["yellow_s"] + rows["all_red_s"]
    rows = rows.compress(ends_s >= cycles.least_s[cycles.first[signal] + place])
    opening = np.diff(rows["signal"], prepend=-1) > 0
    rows["green_s"] += opening * rows["start_s"]
    rows["start_s"][opening] = 0
    return Plan(rows)


def repeating(control: Control, cycles: Cycles, offsets_s: Array) -> Array:
    """Return the schedule of repeating cycles, fitted to the rules."""
    plan = unrolled(cycles, offsets_s, control.horizon_s)
    return nearest_schedule(control, [(own["start_s"], own["phase"]) for own in plan.by_signal()])
