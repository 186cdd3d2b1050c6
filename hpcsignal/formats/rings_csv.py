"""A scenario's optional rings.csv and turns.csv."""

from itertools import chain
from pathlib import Path

import numpy as np

from hpcsignal.formats.network_csv import report_unknown_link
from hpcsignal.formats.table import Table, as_text, write_table
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import (
    DS,
    OF_THE_CONTROLLER,
    RECALLS,
    REFERENCE_POINTS,
    RING_PHASE,
    ROLES,
    Rings,
    Turns,
    always_full,
    phase_sets,
    set_name,
    timing_fault,
)
from hpcsignal.model.scenario import MOST_PHASES_A_SIGNAL, NO_SIGNAL, Scenario

_FIELDS = (RING_PHASE.names or ())[1:]
_COLUMN_OF = {field: field.replace("_ds", "_s") for field in _FIELDS}
_REQUIRED = _FIELDS[: _FIELDS.index("fixed_order") + 1]
_WORDS = {"role": ROLES, "reference_point": REFERENCE_POINTS, "recall": RECALLS}
RING_COLUMNS = ("signal_id", "phase_id", *(_COLUMN_OF[field] for field in _REQUIRED))
OPTIONAL_RING_COLUMNS = (*(_COLUMN_OF[field] for field in _FIELDS[len(_REQUIRED) :]), "detectors")
TURN_COLUMNS = ("movement", "signal_id", "link_id", "onward_link_id")


def read_rings(table: Table, scenario: Scenario) -> Rings:
    rows = np.zeros(len(table), RING_PHASE)
    ids = table.ids("phase_id")
    known = table.faults.count
    rows["signal"] = _signals(table, scenario, table.ids("signal_id"))
    for field in _FIELDS:
        rows[field] = _values(table, field)
    order = np.argsort(rows["signal"], kind="stable")
    detectors = _detectors(table, scenario, rows)
    for signal in np.unique(rows["signal"]) if table.faults.count == known else ():
        at = rows["signal"][order] == signal
        order[at] = _as_named(order[at], rows, ids, scenario.phase_ids(signal))
        names = [ids[row] for row in order[at]]
        controller = rows[order[at]]
        fault = _fault(scenario, signal, names, controller)
        if controller["actuated"].any() and not fault:
            fault = _unheard(
                scenario, signal, names, controller, [detectors[row] for row in order[at]]
            )
        if fault:
            table.fault(order[at][0], f"signal {scenario.signal_ids[signal]!r}: {fault}")
    pairs = [(phase, link) for phase, row in enumerate(order) for link in detectors[row]]
    return Rings(
        tuple(ids[row] for row in order), rows[order], np.array(pairs, np.int32).reshape(-1, 2)
    )


def read_turns(table: Table, scenario: Scenario) -> Turns:
    index = {name: link for link, name in enumerate(scenario.links.ids)}
    columns = []
    for column in TURN_COLUMNS[2:]:
        for row, name in enumerate(table.text(column)):
            if name not in index:
                report_unknown_link(table, row, name, scenario.links)
        columns.append(np.array([index.get(name, 0) for name in table.text(column)], np.int32))
    signal = _signals(table, scenario, table.text("signal_id"))
    ids = table.ids("movement")
    first_row = dict[tuple[str, str], int]()
    for row, named in enumerate(zip(ids, table.text("link_id"), strict=True)):
        if first_row.setdefault(named, row) != row:
            line = table.lines[first_row[named]]
            table.fault(row, f"movement {named[0]!r} is also on line {line}. Give each its own id.")
    return Turns((*ids,), signal, *columns)


def write_rings(folder: Path, scenario: Scenario) -> None:
    rings = scenario.rings
    turns = scenario.turns
    signal_ids = [*as_text(scenario.signal_ids), ""]
    link_ids = as_text(scenario.links.ids)
    if rings.ids:
        detectors: list[list[str]] = [[] for _ in rings.ids]
        for phase, link in rings.detectors.tolist():
            detectors[phase].append(scenario.links.ids[link])
        columns = [[signal_ids[signal] for signal in rings.rows["signal"]], as_text(rings.ids)]
        columns += [_cells(field, rings.rows[field].tolist()) for field in _FIELDS]
        columns.append(as_text(map(" ".join, detectors)))
        header = (*RING_COLUMNS, *OPTIONAL_RING_COLUMNS)
        write_table(folder / "rings.csv", header, zip(*columns, strict=True))
    if turns.ids:
        links = ([link_ids[link] for link in column] for column in (turns.link, turns.onward))
        owners = [signal_ids[signal] for signal in turns.signal]
        write_table(
            folder / "turns.csv", TURN_COLUMNS, zip(as_text(turns.ids), owners, *links, strict=True)
        )


def _values(table: Table, field: str) -> Array:
    column = _COLUMN_OF[field]
    optional = field not in _REQUIRED
    if field in _WORDS:
        words = _WORDS[field]
        cells = [cell.lower() for cell in table.text(column)]
        for row in (row for row, cell in enumerate(cells) if cell and cell not in words):
            table.fault(row, f"{column} is {cells[row]!r}. Write one of {', '.join(words)}.")
        return np.array([words.index(cell) if cell in words else 0 for cell in cells])
    if field.endswith("_ds"):
        least = 1 if field in ("cycle_ds", "split_ds") else 0
        return np.rint(DS * np.nan_to_num(table.numbers(column, least, 3600, optional)))
    if field == "pedestrian_calls":
        return np.ceil(np.nan_to_num(table.numbers(column, 0, 10**5, optional)))
    return table.whole(column, 1, 9) if field in ("ring", "barrier") else table.flags(column)


def _cells(field: str, values: list[int]) -> list[str]:
    if field in _WORDS:
        return [_WORDS[field][value] for value in values]
    return [f"{value / DS if field.endswith('_ds') else value:g}" for value in values]


def _detectors(table: Table, scenario: Scenario, rows: Array) -> list[list[int]]:
    index = {name: link for link, name in enumerate(scenario.links.ids)}
    found = []
    for row, cell in enumerate(table.text("detectors")):
        for name in cell.split():
            if name not in index:
                report_unknown_link(table, row, name, scenario.links)
            elif scenario.links.signal[index[name]] != rows["signal"][row]:
                table.fault(row, f"the detector on link {name!r} is at another signal. Remove it.")
        found.append(sorted({index[name] for name in cell.split() if name in index}))
    return found


def _fault(scenario: Scenario, signal: int, names: list[str], rows: Array) -> str:
    for field in (field for field in OF_THE_CONTROLLER if len({*rows[field]}) > 1):
        return f"{field} is not the same in all its rows. It describes the whole controller."
    sets = [*chain(*phase_sets(rows))] if len(names) < MOST_PHASES_A_SIGNAL else []
    fault = timing_fault(rows)
    if tuple(set_name(names, members) for members in sets) != scenario.phase_ids(signal):
        fault = "its phases in phases.csv are not the sets of these ring phases, in order"
    return fault and f"{fault}. Change the file that it came from, and import that again."


def _unheard(
    scenario: Scenario, signal: int, names: list[str], rows: Array, detectors: list[list[int]]
) -> str:
    """Find a link in use whose vehicles would wait for ever at an actuated controller."""
    phase_ids = scenario.phase_ids(signal)
    shares = scenario.shares()
    certain = always_full(rows) | (rows["recall"] > 0)
    for link in np.intersect1d(
        np.flatnonzero(scenario.links.signal == signal), scenario.routes.links
    ):
        serving = [phase for phase, name in enumerate(names) if shares[link, phase_ids.index(name)]]
        if serving and not any(certain[phase] or link in detectors[phase] for phase in serving):
            return (
                f"nothing calls a phase for link {scenario.links.ids[link]!r}. List it under the "
                f"detectors of phase {names[serving[0]]}, or give that a recall."
            )
    return ""


def _as_named(at: Array, rows: Array, ids: list[str], phase_ids: tuple[str, ...]) -> list[int]:
    """Within a ring, the ring phases come in the order in which the signal's phases name them."""
    named = [name for phase_id in phase_ids for name in phase_id.split("+")]
    place = {name: position for position, name in enumerate(dict.fromkeys(named))}
    return sorted(
        at, key=lambda row: (rows["barrier"][row], rows["ring"][row], place.get(ids[row], 0))
    )


def _signals(table: Table, scenario: Scenario, names: list[str]) -> Array:
    index = {"": NO_SIGNAL} | {name: signal for signal, name in enumerate(scenario.signal_ids)}
    for row, name in enumerate(names):
        if name not in index:
            table.fault(row, f"unknown signal {name!r}. Use an id from phases.csv.")
    return np.array([index.get(name, NO_SIGNAL) for name in names], np.int32)
