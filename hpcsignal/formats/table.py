"""The one reader and writer of tables, for files as people and spreadsheets really save them."""

import csv
import io
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping, MutableSequence, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, tee, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.errors import Faults, InputError, suggestion
from hpcsignal.formats.files import replacing
from hpcsignal.formats.text import read_text
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import EPOCH_S

MOST_ROWS = 20_000_000
_HEADER_WITHIN_ROWS = 20
# Few enough that the garbage collector, which would walk the long columns, does not start.
_ROWS_AT_ONCE = 128
_MOST_SHARED = 50_000
_MISSING = ("", "na", "n/a", "nan", "null")
_GROUPED = re.compile(r"\d{1,3}(\s\d{3})+([.,]\d+)?")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
# Whole-number ids, as a program that took the column for decimals writes them.
_FLOATED = re.compile(r"\d+[.,]0")
_THREE_DECIMALS = re.compile(r"[.,]\d{3}$", re.MULTILINE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# Text that a spreadsheet would run as a formula, after any apostrophes that already guard it.
_FORMULA = re.compile(r"'*(?!-\d+$)[=+\-@]")


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip().lower())


@dataclass
class Table:
    """A file's cells by column. What is wrong with a cell goes to `faults`, with its line."""

    path: Path
    lines: MutableSequence[int]
    cells: dict[str, list[str]]
    delimiter: str
    faults: Faults

    def __len__(self) -> int:
        return len(self.lines)

    def fault(self, row: int, message: str) -> None:
        self.faults.add(self.path, self.lines[row], message)

    def text(self, column: str) -> list[str]:
        """Return a column without the apostrophes that `write_table` puts before formulas."""
        cells = self.cells.get(column, [""] * len(self))
        if any(cells) and all(map(_FLOATED.fullmatch, filter(None, cells))):
            return [cell[:-2] for cell in cells]
        return [cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell for cell in cells]

    def ids(self, column: str, unique: bool = False) -> list[str]:
        ids = self.text(column)
        if all(ids) and not (unique and len({*ids}) < len(ids)):
            return ids
        first_row: dict[str, int] = {}
        for row, name in enumerate(ids):
            if not name:
                self.fault(row, f"{column} is empty. Fill it in.")
            elif unique and first_row.setdefault(name, row) != row:
                line = self.lines[first_row[name]]
                self.fault(row, f"{column} {name!r} is also on line {line}. Give each its own id.")
        return ids

    def numbers(self, column: str, least: float, most: float, optional: bool = False) -> Array:
        """Return a column of numbers. An empty optional cell, and a faulty one, is NaN."""
        if column not in self.cells:
            return np.full(len(self), np.nan)
        cells = self.cells[column]
        values = _numbers(cells, clock=column.endswith("_s"))
        doubtful = ~((least <= values) & (values <= most))
        if _THREE_DECIMALS.search("\n".join(cells)):
            doubtful |= values < 1000
        for row in np.flatnonzero(doubtful).tolist():
            if optional and cells[row].lower() in _MISSING:
                continue
            if fault := self._number_fault(column, cells[row], float(values[row]), least, most):
                self.fault(row, fault)
                values[row] = np.nan
        return values

    def whole(self, column: str, least: int, most: int) -> Array:
        """Return a column of whole numbers. A faulty cell is `least`."""
        values = np.nan_to_num(self.numbers(column, least, most), nan=least)
        for row in np.flatnonzero(values % 1).tolist():
            self.fault(row, f"{column} is {self.cells[column][row]!r}. Write a whole number.")
        return values.astype(np.int32)

    def flags(self, column: str) -> Array:
        """Return an optional column in which 1 is yes, and 0 or nothing is no."""
        return self.numbers(column, 0, 1, optional=True) > 0

    def _number_fault(self, column: str, cell: str, value: float, least: float, most: float) -> str:
        if self._ambiguous(cell, column) and value * 1000 <= most:
            return (
                f"{column} {cell!r} could hold thousands or decimals. "
                "Write it without a thousands mark, or with other than three decimals."
            )
        if least <= value <= most:
            return ""
        wanted = f"a number from {least:,} to {most:,}"
        if column == "depart_s" and EPOCH_S <= value < math.inf:
            wanted += "; this looks like an epoch time, so count from the first departure"
        return f"{column} is {cell!r}. Write {wanted}."

    def _ambiguous(self, cell: str, column: str) -> bool:
        if not _THOUSANDS.fullmatch(cell):
            return False
        # Semicolons mark a locale where the comma is decimal; commas, one where the point is.
        # No real link has a capacity such as 1.800, whatever the locale.
        decimal_mark = {";": ",", ",": "."}.get(self.delimiter, ".")
        return decimal_mark not in cell or column == "capacity_vph"


def read_table(
    path: Path,
    required: Sequence[str],
    faults: Faults,
    optional: Sequence[str] = (),
    spellings: Mapping[str, str] | None = None,
) -> Table:
    """Read the named columns. The header may follow a title, in any case, order and delimiter."""
    text = read_text(path)
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path}: over the limit of {MOST_ROWS:,} rows. Split the scenario.")
    csv.field_size_limit(max(csv.field_size_limit(), 2**24))
    try:
        delimiter, header_row, header = _find_header(path, text, required, spellings or {})
        wanted = {name: header.index(name) for name in (*required, *optional) if name in header}
        reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
        for _ in range(header_row + 1):
            next(reader)
        for name in wanted:
            if header.count(name) > 1:
                faults.add(path, reader.line_num, f"column {name!r} appears twice. Remove one.")
        table = Table(path, array("i"), {name: [] for name in wanted}, delimiter, faults)
        _read_rows(reader, table, wanted, len(header))
    except csv.Error as error:
        raise InputError(f"{path}: not readable as CSV ({error}). Check its quotes.") from None
    return table


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file whole or not at all. Pass users' text through `as_text`."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def write_figures(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write text as text, and numbers to two decimals. One that is not known is left empty."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return as_text([value])[0]
        return "" if math.isnan(value) else f"{value:.2f}".rstrip("0").rstrip(".")

    write_table(path, header, ([*map(cell, row)] for row in rows))


def exact_text(number: float) -> str:
    """Write a number so that it reads back the same. One that is not known is left empty."""
    text = "" if math.isnan(number) else repr(float(number)).removesuffix(".0")
    # Three decimals could be read as thousands.
    return f"{text}0" if _THOUSANDS.fullmatch(text) else text


def as_text(cells: Iterable[str]) -> list[str]:
    """Put an apostrophe before each cell that a spreadsheet would take for a formula."""
    return ["'" + cell if _FORMULA.match(cell) else cell for cell in cells]


def _lines(text: str) -> Iterator[str]:
    """Split a text piece by piece, for `io.StringIO` takes four bytes for each letter."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


class _Sharing:
    """Keeps one copy of each cell that a column repeats, as a long one does its paths."""

    def __init__(self) -> None:
        self._known: dict[str, str] = {}
        self._count = 0
        self._pays = True

    def shared(self, cells: Iterable[str], count: int) -> Iterable[str]:
        if len(self._known) > _MOST_SHARED:
            self._pays = self._count > 1.2 * len(self._known)
            self._known = {}
            self._count = 0
        self._count += count
        return map(self._known.setdefault, *tee(cells)) if self._pays else cells


def _read_rows(reader: Any, table: Table, positions: dict[str, int], width: int) -> None:
    """Add the rows that are not empty, turning some at a time into columns."""
    filled = ((reader.line_num, row) for row in reader if any(map(str.strip, row)))
    sharing = {name: _Sharing() for name in positions}
    while some := list(islice(filled, _ROWS_AT_ONCE)):
        lines, rows = zip(*some, strict=True)
        columns = list(zip_longest(*rows, fillvalue=""))
        for line, row in some if len(columns) > width else ():
            if any(map(str.strip, row[width:])):
                remedy = f"Quote cells that hold {table.delimiter!r}."
                table.faults.add(
                    table.path, line, f"the row has more cells than the header. {remedy}"
                )
        table.lines.extend(lines)
        for name, position in positions.items():
            cells = columns[position] if position < len(columns) else [""] * len(rows)
            table.cells[name] += sharing[name].shared(map(str.strip, cells), len(rows))


def _find_header(
    path: Path, text: str, required: Sequence[str], spellings: Mapping[str, str]
) -> tuple[str, int, list[str]]:
    candidates = [
        (delimiter, index, [spellings.get(name, name) for name in map(column_name, row)])
        for delimiter in ",;\t|"
        for index, row in enumerate(
            islice(
                csv.reader(io.StringIO(text[:65536]), delimiter=delimiter, skipinitialspace=True),
                _HEADER_WITHIN_ROWS,
            )
        )
    ]
    expected = f"The header must name {', '.join(required)}."
    if not text.strip():
        raise InputError(f"{path}: the file is empty. {expected}")
    delimiter, index, header = max(candidates, key=lambda found: len({*found[2]} & {*required}))
    if missing := [name for name in required if name not in header]:
        hint = suggestion(missing[0], {*header} - {*required}).replace("Did you mean", "Is it")
        names = " or ".join(map(repr, missing))
        raise InputError(f"{path}, line {index + 1}: no column {names}.{hint} {expected}")
    return delimiter, index, header


def _numbers(cells: list[str], clock: bool) -> Array:
    if "_" not in "".join(cells):  # which Python alone takes for a thousands mark
        with suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
    value_of = {cell: parsed_number(cell, clock) for cell in {*cells}}
    return np.fromiter(map(value_of.__getitem__, cells), float, len(cells))


def parsed_number(cell: str, clock: bool = False) -> float:
    """Parse a number, with a decimal point or comma, or as h:mm:ss. Anything else is NaN.

    Spaces may group its thousands, and a time may end in its unit.
    """
    if clock:
        cell = cell.removesuffix("s").rstrip()
    if _GROUPED.fullmatch(cell):
        cell = "".join(cell.split())
    try:
        return math.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        if clock and (parts := _CLOCK.fullmatch(cell)):
            return int(parts[1]) * 3600 + int(parts[2]) * 60 + float(parts[3].replace(",", "."))
        return math.nan
