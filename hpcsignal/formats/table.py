"""The one reader and writer of tables, for files as people and spreadsheets really save them."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.errors import Faults, InputError, suggestion
from hpcsignal.formats.files import replacing
from hpcsignal.model.arrays import Array

LARGEST_FILE_BYTES, MOST_ROWS = 2**31, 20_000_000
_HEADER_WITHIN_ROWS = 20
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
# Whole-number ids, as a program that took the column for decimals writes them.
_FLOATED = re.compile(r"\d+[.,]0")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# Text that a spreadsheet would run as a formula, after any apostrophes that already guard it.
_FORMULA = re.compile(r"'*(?!-\d+$)[=+\-@]")


def encodings_of(start: bytes) -> list[str]:
    """List what a file with these first bytes may be, the likeliest first."""
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in start[:2]:
        return ["utf-16-be" if start[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", "cp1252"]


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip().lower())


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark."""
    try:
        if path.stat().st_size > LARGEST_FILE_BYTES:
            raise InputError(f"{path}: the file is above the limit of 2 GiB. Split the scenario.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: this is a workbook or an archive. Save the table as CSV.")
    for encoding in encodings_of(data[:4]):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")
    raise InputError(f"{path}: this is not text in a known encoding. Save it as UTF-8.")


@dataclass
class Table:
    """A file's cells by column. What is wrong with a cell goes to `faults`, with its line."""

    path: Path
    lines: list[int]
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
        if all(_FLOATED.fullmatch(cell) for cell in cells if cell):
            return [cell[:-2] for cell in cells]
        return [cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell for cell in cells]

    def ids(self, column: str, unique: bool = False) -> list[str]:
        ids = self.text(column)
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
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.cells.get(column, ())):
            if optional and cell.lower() in ("", "na", "n/a", "nan", "null"):
                continue
            value = _number(cell, clock=column.endswith("_s"))
            if self._ambiguous(cell, column) and value * 1000 <= most:
                self.fault(
                    row,
                    f"{column} {cell!r} could hold thousands or decimals. "
                    "Write it without a thousands mark, or with other than three decimals.",
                )
            elif least <= value <= most:
                values[row] = value
            else:
                wanted = f"a number from {least:,} to {most:,}"
                if column == "depart_s" and value > 10**9:
                    wanted += "; this looks like an epoch time, so count from the first departure"
                self.fault(row, f"{column} is {cell!r}. Write {wanted}.")
        return values

    def whole(self, column: str, least: int, most: int) -> Array:
        """Return a column of whole numbers. A faulty cell is `least`."""
        values = np.nan_to_num(self.numbers(column, least, most), nan=least)
        for row in np.flatnonzero(values % 1).tolist():
            self.fault(row, f"{column} is {self.cells[column][row]!r}. Write a whole number.")
        return values.astype(np.int32)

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
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for _ in range(header_row + 1):
            next(reader)
        for name in wanted:
            if header.count(name) > 1:
                faults.add(path, reader.line_num, f"column {name!r} appears twice. Remove one.")
        table = Table(path, [], {name: [] for name in wanted}, delimiter, faults)
        for row in reader:
            if not "".join(row).strip():
                continue
            table.lines.append(reader.line_num)
            if "".join(row[len(header) :]).strip():
                table.fault(
                    -1,
                    f"the row has more cells than the header. Quote cells that hold {delimiter!r}.",
                )
            for name, position in wanted.items():
                table.cells[name].append(row[position].strip() if position < len(row) else "")
    except csv.Error as error:
        raise InputError(f"{path}: not readable as CSV ({error}). Check its quotes.") from None
    return table


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file whole or not at all. Pass users' text through `as_text`."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def as_text(cells: Iterable[str]) -> list[str]:
    """Put an apostrophe before each cell that a spreadsheet would take for a formula."""
    return ["'" + cell if _FORMULA.match(cell) else cell for cell in cells]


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
    for name in required:
        if name not in header:
            hint = suggestion(name, {*header} - {*required}).replace("Did you mean", "Is it")
            raise InputError(f"{path}, line {index + 1}: no column {name!r}.{hint} {expected}")
    return delimiter, index, header


def _number(cell: str, clock: bool) -> float:
    """Parse a number, with a decimal point or comma, or as h:mm:ss. Anything else is NaN."""
    try:
        return math.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        if clock and (parts := _CLOCK.fullmatch(cell)):
            return int(parts[1]) * 3600 + int(parts[2]) * 60 + float(parts[3].replace(",", "."))
        return math.nan
