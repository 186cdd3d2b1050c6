"""A street's tables in a scenario's folder. Their columns are the fields of its records."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.formats.table import Table, as_text, exact_text, write_table
from hpcsignal.model.scenario import LINK_NUMBERS
from hpcsignal.model.street import STREET_TABLES, Street, StreetField, fields_of

_RANGES: dict[str, tuple[float, float]] = LINK_NUMBERS | {
    "spacing_m": (0.1, 10**5),
    "free_flow_s": (1, 86_400),
    "capacity_vph": (1, 10**7),
    "storage_veh": (0, 10**8),
    "lane_vph": (0.01, 10**5),
    "usable_lanes": (1, 100),
    "capacity_factor": (0.01, 10),
    "shared_lanes": (1, 100),
    "volume_vph": (0, 10**8),
    "lane_use": (0.01, 1),
    "advance_m": (1, 10**4),
    "gap_s": (1, 20),
    "follow_s": (1, 20),
}


class StreetFile(NamedTuple):
    """The file of one of a street's tables."""

    name: str
    id_column: str


# A run's folder has a movements.csv, and may be a scenario's folder too.
STREET_FILES = {
    "roads": StreetFile("roads", "road_id"),
    "lane_groups": StreetFile("lane_groups", "lane_group_id"),
    "movements": StreetFile("road_movements", "movement_id"),
    "detectors": StreetFile("detectors", "lane_group_id"),
    "crosswalks": StreetFile("crosswalks", "crosswalk_id"),
}


def street_columns() -> dict[str, tuple[list[str], list[str]]]:
    """Return by file its required and its optional columns."""
    return {
        file.name: (
            [column.name for column in _columns(part) if column.required],
            [column.name for column in _columns(part) if not column.required],
        )
        for part, file in STREET_FILES.items()
    }


def read_street(tables: Mapping[str, Table]) -> Street:
    """Each table's records keep the order of its rows. A faulty cell is reported to its table."""
    parts: dict[str, Any] = {}
    for part, file in STREET_FILES.items():
        if table := tables.get(file.name):
            columns = [_values(table, column) for column in _columns(part)]
            parts[part] = tuple(map(STREET_TABLES[part], *columns))
    return Street(**{"roads": (), **parts})


def write_street(folder: Path, street: Street) -> None:
    """An optional table with no rows is left out, and so is an optional column with no values."""
    for part, file in STREET_FILES.items():
        if not (records := getattr(street, part)):
            continue
        cells = {
            column.name: _cells(column, values)
            for column, values in zip(_columns(part), zip(*records, strict=True), strict=True)
        }
        used = {name: column for name, column in cells.items() if any(column)}
        write_table(folder / f"{file.name}.csv", [*used], zip(*used.values(), strict=True))


def _columns(part: str) -> list[StreetField]:
    """Return a table's fields under the names of their columns."""
    return [
        field._replace(name=STREET_FILES[part].id_column) if field.name == "id" else field
        for field in fields_of(part)
    ]


def _values(table: Table, column: StreetField) -> list[Any]:
    name = column.name
    if name not in table.cells:
        return [column.default] * len(table)
    if column.kind is str:
        return table.ids(name) if column.required else table.text(name)
    if column.kind is tuple:
        return [tuple(cell.split()) for cell in table.text(name)]
    if column.kind is bool:
        return table.flags(name).tolist()
    numbers = table.numbers(name, *_RANGES[name], optional=not column.required)
    if column.kind is int:
        for row in np.flatnonzero(numbers % 1 > 0).tolist():
            table.fault(row, f"{name} is {numbers[row]:g}. Write a whole number.")
    return [column.default if math.isnan(one) else column.kind(one) for one in numbers.tolist()]


def _cells(column: StreetField, values: tuple[Any, ...]) -> list[str]:
    if column.kind is str:
        return as_text(values)
    if column.kind is tuple:
        return as_text(map(" ".join, values))
    if column.kind is bool:
        return ["1" if value else "" for value in values]
    return ["" if value is None else exact_text(value) for value in values]
