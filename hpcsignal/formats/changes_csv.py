"""A scenario's optional changes.csv: the changes of phase that have a longer clearance."""

from pathlib import Path

import numpy as np

from hpcsignal.formats.table import Table, as_text, write_table
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import CHANGE, Scenario

CHANGE_COLUMNS = ("signal_id", "phase_id", "next_phase_id", "yellow_s", "all_red_s")


def read_changes(table: Table, scenario: Scenario) -> tuple[Array, list[str]]:
    """Return the changes, and a note if phases.csv overrules any."""
    number = {name: phase for phase, name in enumerate(_names(scenario))}
    first_row: dict[tuple[str, ...], int] = {}
    changes = np.zeros(len(table), CHANGE)
    known = table.faults.count
    for column in CHANGE_COLUMNS[3:]:
        changes[column] = table.whole(column, 0, 3600)
    for row, (signal_id, *pair) in enumerate(zip(*map(table.ids, CHANGE_COLUMNS[:3]), strict=True)):
        if unknown := [name for name in pair if (signal_id, name) not in number]:
            table.fault(row, f"signal {signal_id!r} has no phase {unknown[0]!r} in phases.csv.")
        elif pair[0] == pair[1]:
            table.fault(row, "a change leads to another phase. Correct next_phase_id.")
        elif first_row.setdefault((signal_id, *pair), row) != row:
            line = table.lines[first_row[signal_id, *pair]]
            table.fault(
                row,
                f"this change is also on line {line}. Remove one.",
            )
        else:
            changes["phase"][row], changes["following"][row] = (
                number[signal_id, name] for name in pair
            )
    phases = scenario.phases
    shorter = (changes["yellow_s"] < phases.yellow_s[changes["phase"]]) | (
        changes["all_red_s"] < phases.all_red_s[changes["phase"]]
    )
    notes = []
    if shorter.any() and table.faults.count == known:
        notes.append(
            f"{table.path.name}: {shorter.sum():,} changes, first on line "
            f"{table.lines[shorter.argmax()]}, have less yellow or all-red than phases.csv gives "
            "their phase. The longer time holds."
        )
    return np.sort(changes), notes


def write_changes(folder: Path, scenario: Scenario) -> None:
    if len(changes := scenario.phases.changes):
        names = _names(scenario)
        rows = (
            (*as_text([*names[phase], names[following][1]]), *times_s)
            for phase, following, *times_s in changes.tolist()
        )
        write_table(folder / "changes.csv", CHANGE_COLUMNS, rows)


def _names(scenario: Scenario) -> list[tuple[str, str]]:
    return [
        (signal_id, phase_id)
        for signal, signal_id in enumerate(scenario.signal_ids)
        for phase_id in scenario.phase_ids(signal)
    ]
