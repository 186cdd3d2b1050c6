"""A UTDF file's cells, by section, junction, record and column.

An odd value costs as little as is safe. It is named, and taken as blank. If it limits a timing, its
controller is also locked. If its junction cannot do without it, that junction is at fault.
"""

import csv
import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from hpcsignal.errors import InputError, some_of
from hpcsignal.formats.table import parsed_number
from hpcsignal.formats.text import decoded

SECTIONS = ("Network", "Nodes", "Links", "Lanes", "Timeplans", "Phases")
_NEEDED = SECTIONS[3:]  # the others can be worked out from [Lanes]
VALUE = "DATA"  # the one column of [Network] and [Timeplans]
_SECTION = re.compile(r"""\s*"?\s*\[(\w+)\]\s*"?\s*([,;\t|].*)?""")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# Records by their keys: those that a junction cannot do without, and those that limit its timing.
_ESSENTIAL = re.compile(
    r"volume|growth|lanes|satflow|(perm)?phase\d|cyclelength|brp|start|end|yellow|allred"
)
_LIMITS = re.compile(
    r"mingreen|minsplit|walk|dontwalk|recall|controltype|locktimings|master|referencedto"
    r"|referencephase"
)
_FOR_REMARKS = {"REMARK", "REMARKS", "NOTE", "NOTES", "COMMENT", "COMMENTS"}
_MOST_NAMED = 8


class UtdfRecord(NamedTuple):
    """One line of a section."""

    line: int | None  # None if it was worked out
    cells: dict[str, str]  # by column, those that are not empty
    columns: dict[str, int]


@dataclass
class Sheet:
    """A file's records, and what was found wrong with those that were read so far."""

    path: Path
    lines: list[str]
    delimiter: str
    # By section, junction and the record's name in lower case without spaces.
    records: dict[str, dict[str, dict[str, UtdfRecord]]] = field(default_factory=dict)
    # By section and junction.
    faults: dict[tuple[str, str], list[str]] = field(default_factory=lambda: defaultdict(list))
    # By controller, why it must not be retimed.
    doubts: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    # By section and record: the first odd value in full, and then the others' names.
    _oddities: dict[tuple[str, str], list[str]] = field(default_factory=dict)

    def block(self, section: str, junction: str = "") -> "Block":
        return Block(self, section, junction, self.records[section].get(junction, {}))

    def put(self, section: str, junction: str, name: str, record: UtdfRecord) -> None:
        self.records[section].setdefault(junction, {})[_key(name)] = record

    def place(self, section: str, line: int | None) -> str:
        return f"{self.path}{f', line {line}' if line else ''}: in [{section}],"

    def faults_of(self, junction: str, *sections: str) -> list[str]:
        found = (self.faults.get((section, junction), ()) for section in sections)
        return [*dict.fromkeys(fault for some in found for fault in some)]

    def note_odd(self, section: str, kind: str, case: str, message: str) -> None:
        """Of several cases of one kind, only the first has its message."""
        cases = self._oddities.setdefault((section, kind), [])
        cases.append(case if cases else message)

    def remark(self, section: str, what: str, names: list[str]) -> None:
        message = f"{self.path}: [{section}] is missing or incomplete. {what}: "
        self._oddities[section, what] = [f"{message}{some_of(names, _MOST_NAMED)}."]

    def warnings(self) -> list[str]:
        return [
            first + (f" The same holds for {some_of(others, _MOST_NAMED)}." if others else "")
            for first, *others in self._oddities.values()
        ]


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
        whole: bool = False,
    ) -> float:
        """Read a number. With no default it has to be there, and an odd one is `least`."""
        text = self.text(name, column)
        value = parsed_number(text)
        if default is not None and (not text or value == default >= 0):
            return default
        decimal_mark = "," if self.sheet.delimiter == ";" else "."
        if _THOUSANDS.fullmatch(text) and (
            decimal_mark not in text or name.startswith(("Sat", "Dist", "Vol"))
        ):
            remedy = "Write it without a thousands mark."
        elif least <= value <= most and not (whole and value % 1):
            return value
        else:
            remedy = f"Write a {'whole ' * whole}number from {least:,g} to {most:,.0f}."
        self.odd(name, column, remedy)
        return least if default is None else default

    def odd(self, name: str, column: str, remedy: str) -> None:
        """Report a value that cannot be used. From here on its cell is blank."""
        text = self.text(name, column)
        if self.section in _NEEDED and _ESSENTIAL.fullmatch(_key(name)):
            self.fault(name, f"{column} is {text!r}. {remedy}")
            return
        case = "_".join(
            filter(None, (self.junction, "" if column == VALUE or not name else column))
        )
        subject = f"{name or column} of {case}" if case else name
        said = f"{self.place(name)} {subject}"
        if _LIMITS.fullmatch(_key(name)):
            self.sheet.doubts[self.junction].append(f"{said} is {text!r}. {remedy}")
        else:
            message = f"{said} is {text!r}, and is taken as blank. {remedy}"
            self.sheet.note_odd(self.section, name or column, case, message)
        if record := self.record(name):
            record.cells.pop(column, None)

    def fault(self, name: str, message: str) -> None:
        said = f"{self.place(name)} {name} of {self.junction}: {message}"
        self.sheet.faults[self.section, self.junction].append(said)

    def place(self, name: str) -> str:
        """Say where a record stands, or else where its junction's rows begin."""
        record = self.record(name) or next(iter(self.records.values()), None)
        return self.sheet.place(self.section, record.line if record else None)


def plain_id(text: str) -> str:
    """Ids are whole numbers, which a spreadsheet may have written in another form."""
    number = parsed_number(text)
    return str(int(number)) if math.isfinite(number) and number % 1 == 0 else text


def sheet_in(data: bytes, path: Path) -> Sheet:
    return read_sheet(path, decoded(data, path)[0])


def read_sheet(path: Path, text: str) -> Sheet:
    lines = text.split("\n")
    header = next((one for one in lines if re.match(r'[\s",;|]*RECORDNAME', one.upper())), "")
    sheet = Sheet(path, lines, max(",;\t|", key=header.count), {name: {} for name in SECTIONS})
    section = ""
    columns = dict[str, int]()
    rows = defaultdict[str, list[_Row]](list)
    for number, line in enumerate(lines, start=1):
        if found := _SECTION.fullmatch(line.lstrip(",;|")):
            section = found[1].capitalize()
            columns = {}
        elif section in SECTIONS and (filled := [*filter(None, row := cells_of(sheet, number))]):
            if filled[0].upper() in ("RECORDNAME", "INTID"):
                columns = _columns(sheet, section, number, row)
            elif columns and filled[1:]:
                rows[section].append(_Row(number, row, columns))
    for section, its_rows in rows.items():
        _add_records(sheet, section, its_rows)
    if missing := [name for name in _NEEDED if not sheet.records[name]]:
        raise InputError(
            f"{path}: section [{missing[0]}] is missing, or has no rows under its header. In "
            "Synchro, use Transfer, Read/Write, and write the combined UTDF file."
        )
    network = sheet.block("Network")
    if (version := network.id("UTDFVERSION")).isdecimal() and int(version) < 7:
        network.odd("UTDFVERSION", VALUE, "The file is read as UTDF 8, so write it as that.")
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
        raise InputError(
            f"{sheet.place(section, line)} the header must name {' and '.join(sorted(wanted))}, "
            "and each column once."
        )
    return {name.upper(): position for position, name in enumerate(row) if name}


class _Row(NamedTuple):
    """A line's cells, and the header that it stands under."""

    line: int
    cells: list[str]
    columns: dict[str, int]

    def by_column(self) -> dict[str, str]:
        places = self.columns.items()
        return {name: self.cells[at] for name, at in places if any(self.cells[at : at + 1])}


def _add_records(sheet: Sheet, section: str, rows: list[_Row]) -> None:
    by_column = [row.by_column() for row in rows]
    junctions = [plain_id(cells.pop("INTID", "")) for cells in by_column]
    for number, (row, cells, junction) in enumerate(zip(rows, by_column, junctions, strict=True)):
        name = _key(cells.pop("RECORDNAME", ""))
        for column in _FOR_REMARKS & cells.keys():
            del cells[column]
        earlier = sheet.records[section].get(junction, {}).get(name)
        owners = [junction]
        # Names and descriptions may hold commas without quotes, and none of them is used.
        has_words = name == "name" or section in SECTIONS[:2]
        if section != "Network" and not junction.isdecimal():
            problem = f"INTID is {junction!r}. Write a whole number."
            # Rows go by junction, so this one is a neighbour's.
            sides = reversed(junctions[:number]), junctions[number:]
            owners = [next(filter(str.isdecimal, side), "") for side in sides]
        elif any(row.cells[max(row.columns.values()) + 1 :]) and not has_words:
            problem = "the row has more cells than the header. Remove them."
        elif earlier and earlier.cells != cells:
            problem = f"this row repeats line {earlier.line} with other values. Remove one."
        else:
            sheet.put(section, junction, name, UtdfRecord(row.line, cells, row.columns))
            continue
        message = f"{sheet.place(section, row.line)} {problem}"
        if section in _NEEDED:
            for owner in owners:
                sheet.faults[section, owner].append(message)
        else:
            sheet.note_odd(section, "rows", f"line {row.line}", f"{message} The row is left out.")
