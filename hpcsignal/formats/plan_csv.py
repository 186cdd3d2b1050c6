"""Reading and writing plans."""

from os import PathLike
from pathlib import Path

import numpy as np

from hpcsignal.errors import Faults, suggestion
from hpcsignal.formats.table import Table, as_text, read_table, write_table
from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import ROW, Plan, row_ends_s
from hpcsignal.model.scenario import Scenario

_TIMES = ("start_s", "green_s", "yellow_s", "all_red_s")
_COLUMNS = ("signal_id", "phase_id", *_TIMES)


def read_plan(path: str | PathLike[str], scenario: Scenario) -> Plan:
    """Read a plan that covers the horizon without gaps. It need not obey the control rules."""
    faults = Faults()
    table = read_table(Path(path), _COLUMNS, faults)
    rows = np.zeros(len(table), ROW)
    for column in _TIMES:
        rows[column] = table.whole(column, 0, 10**8)
    signals = {name: signal for signal, name in enumerate(scenario.signal_ids)}
    for row, names in enumerate(zip(table.text("signal_id"), table.text("phase_id"), strict=True)):
        if names[0] not in signals:
            hint = suggestion(names[0], signals)
            table.fault(row, f"unknown signal {names[0]!r}. Use an id from phases.csv.{hint}")
        elif names[1] not in (phase_ids := scenario.phase_ids(signals[names[0]])):
            known = ", ".join(map(repr, phase_ids))
            table.fault(row, f"signal {names[0]!r} has no phase {names[1]!r}. Use one of {known}.")
        else:
            rows[row]["signal"] = signals[names[0]]
            rows[row]["phase"] = phase_ids.index(names[1])
    faults.raise_any()

    order = np.lexsort((row_ends_s(rows), rows["start_s"], rows["signal"]))
    for signal in range(len(signals)):
        _check_cover(table, rows, order[rows["signal"][order] == signal], scenario, signal)
    faults.raise_any()
    return Plan(rows[order])


def write_plan(path: str | PathLike[str], plan: Plan, scenario: Scenario) -> None:
    """Write a plan as CSV."""
    signal_ids = as_text(scenario.signal_ids)
    phase_ids = as_text(scenario.phases.ids)
    first = scenario.phases.first.tolist()
    rows = (
        (signal_ids[signal], phase_ids[first[signal] + phase], *times)
        for signal, phase, *times in plan.rows.tolist()
    )
    write_table(Path(path), _COLUMNS, rows)


def _check_cover(
    table: Table, rows: Array, of_signal: Array, scenario: Scenario, signal: int
) -> None:
    name = f"signal {scenario.signal_ids[signal]!r}"
    if not len(of_signal):
        table.faults.add(table.path, None, f"{name} has no rows. Add its greens from second 0.")
        return
    starts_s = rows["start_s"][of_signal]
    ends_s = row_ends_s(rows[of_signal])
    expected_s = np.concatenate([[0], ends_s[:-1]])
    for position in np.flatnonzero(starts_s != expected_s):
        table.fault(
            of_signal[position],
            f"this row of {name} starts at {starts_s[position]} s, but must start at "
            f"{expected_s[position]} s. A signal's rows run from second 0 without gap or overlap.",
        )
    for position in np.flatnonzero(np.diff(rows["phase"][of_signal]) == 0):
        table.fault(of_signal[position + 1], f"{name} repeats the phase before. Join the two rows.")
    if scenario.horizon_stated and ends_s[-1] < scenario.horizon_s:
        table.fault(
            of_signal[-1],
            f"{name} ends at {ends_s[-1]} s, before the horizon of {scenario.horizon_s} s. "
            "Add rows up to the horizon.",
        )
