"""A UTDF file's cells, by section, junction, record and column."""

import csv
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from hpcsignal.errors import Faults, InputError
from hpcsignal.formats.table import parsed_number

SECTIONS = ("Network", "Nodes", "Links", "Lanes", "Timeplans", "Phases")
VALUE = "DATA"  # the one column of [Network] and [Timeplans]
_SECTION = re.compile(r"""\s*"?\[(\w+)\]"?\s*([,;\t|].*)?""")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class UtdfRecord(NamedTuple):
    """One line of a section."""

    line: int
    cells: dict[str, str]  # by column, those that are not empty
    columns: dict[str, int]


@dataclass
class Sheet:
    """What is wrong with a cell goes to `faults`, with its section and line."""

    path: Path
    lines: list[str]
    delimiter: str
    faults: Faults = field(default_factory=Faults)
    # By section, junction and the record's name in lower case without spaces.
    records: dict[str, dict[str, dict[str, UtdfRecord]]] = field(default_factory=dict)

    def block(self, section: str, junction: str = "") -> "Block":
        return Block(self, section, junction, self.records[section].get(junction, {}))

    def fault(self, section: str, line: int | None, message: str) -> None:
        self.faults.add(self.path, line, f"in [{section}], {message}")


@dataclass
class Block:
    """One junction's, or controller's, records in one section."""

    sheet: Sheet
    section: str
    junction: str
    records: dict[str, UtdfRecord]

    def record(self, name: str) -> UtdfRecord | None:
        return self.records.get(_key(name))

    def require(self, *names: str) -> None:
        """Most records may be absent, but a guess at these would mislead."""
        for name in (name for name in names if self.records and not self.record(name)):
            self.fault(name, "this record is missing. Add it, or correct its name.")

    def columns(self, name: str) -> list[str]:
        return [*record.cells] if (record := self.record(name)) else []

    def text(self, name: str, column: str = VALUE) -> str:
        """A leading star only marks a value that was set by hand."""
        record = self.record(name)
        return record.cells.get(column, "").lstrip("*").strip() if record else ""

    def set_by_hand(self, name: str, column: str) -> bool:
        record = self.record(name)
        return bool(record and record.cells.get(column, "").startswith("*"))

    def id(self, name: str, column: str = VALUE) -> str:
        return plain_id(self.text(name, column))

    def number(
        self,
        name: str,
        column: str = VALUE,
        default: float | None = 0,
        least: float = 0,
        most: float = 1e5,
    ) -> float:
        """Read a number. With no default it has to be there. A faulty one is `least`."""
        text = self.text(name, column)
        if not text and default is not None:
            return default
        value = parsed_number(text)
        decimal_mark = "," if self.sheet.delimiter == ";" else "."
        if _THOUSANDS.fullmatch(text) and (
            decimal_mark not in text or name.startswith(("Sat", "Dist", "Vol"))
        ):
            self.fault(name, f"{column} is {text!r}. Write it without a thousands mark.")
        elif math.isfinite(value) and least <= value <= most:
            return value
        else:
            self.fault(
                name, f"{column} is {text!r}. Write a number from {least:,g} to {most:,.0f}."
            )
        return least

    def fault(self, name: str, message: str) -> None:
        record = self.record(name) or next(iter(self.records.values()), None)
        subject = f"{name} of {self.junction}" if self.junction else name
        self.sheet.fault(
            self.section,
            record.line if record else None,
            f"{subject.removeprefix(' of ')}: {message}",
        )


def plain_id(text: str) -> str:
    """Ids are whole numbers, which a spreadsheet may have written in another form."""
    number = parsed_number(text)
    return str(int(number)) if math.isfinite(number) and number % 1 == 0 else text


def read_sheet(path: Path, text: str) -> Sheet:
    lines = text.split("\n")
    header = next((line for line in lines if re.match(r'\s*"?RECORDNAME', line, re.IGNORECASE)), "")
    sheet = Sheet(path, lines, max(",;\t|", key=header.count))
    section = ""
    columns = dict[str, int]()
    for number, line in enumerate(lines, start=1):
        if found := _SECTION.fullmatch(line):
            section = found[1].capitalize()
            columns = {}
            sheet.records.setdefault(section, {})
        elif section in SECTIONS and any(row := cells_of(sheet, number)):
            if row[0].upper() in ("RECORDNAME", "INTID"):
                columns = _columns(sheet, section, number, row)
            elif columns:
                _add_record(sheet, section, number, row, columns)
    if missing := [name for name in SECTIONS if not sheet.records.get(name)]:
        raise InputError(
            f"{path}: section [{missing[0]}] is missing, or has no rows under its header. In "
            "Synchro, use Transfer, Read/Write, and write the combined UTDF file."
        )
    version = sheet.block("Network").id("UTDFVERSION")
    if version.isdigit() and int(version) < 7:
        sheet.block("Network").fault("UTDFVERSION", f"it is {version}. Write the file as UTDF 8.")
    sheet.faults.raise_any()
    return sheet


def cells_of(sheet: Sheet, line: int) -> list[str]:
    try:
        (row,) = csv.reader(
            [sheet.lines[line - 1]], delimiter=sheet.delimiter, skipinitialspace=True
        )
    except csv.Error as error:
        raise InputError(f"{sheet.path}, line {line}: not readable as CSV ({error}).") from None
    return [cell.strip() for cell in row]


def _key(name: str) -> str:
    return "".join(name.lower().split())


def _columns(sheet: Sheet, section: str, line: int, row: list[str]) -> dict[str, int]:
    names = [name.upper() for name in row if name]
    wanted = {"Network": {"RECORDNAME"}, "Nodes": {"INTID"}}.get(section, {"RECORDNAME", "INTID"})
    if len({*names}) < len(names) or wanted - {*names}:
        sheet.fault(
            section,
            line,
            f"the header must name {' and '.join(sorted(wanted))}, and each column once.",
        )
        sheet.faults.raise_any()
    return {name.upper(): position for position, name in enumerate(row) if name}


def _add_record(
    sheet: Sheet, section: str, line: int, row: list[str], columns: dict[str, int]
) -> None:
    cells = {name: row[at] for name, at in columns.items() if at < len(row) and row[at]}
    name = _key(cells.pop("RECORDNAME", ""))
    junction = plain_id(cells.pop("INTID", ""))
    block = sheet.records[section].setdefault(junction, {})
    # Names and descriptions may hold commas without quotes, and none of them is used.
    if any(row[max(columns.values()) + 1 :]) and name != "name" and section not in SECTIONS[:2]:
        sheet.fault(section, line, "the row has more cells than the header. Remove them.")
    elif section != "Network" and not junction.isdigit():
        sheet.fault(section, line, f"INTID is {junction!r}. Write a whole number.")
    elif name in block and block[name].cells != cells:
        sheet.fault(
            section,
            line,
            f"this row repeats line {block[name].line} with other values. Remove one.",
        )
    else:
        block[name] = UtdfRecord(line, cells, columns)
