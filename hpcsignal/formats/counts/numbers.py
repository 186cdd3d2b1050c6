"""The numbers in a table of counts, and the marks that stand for none."""

import math
import re
from collections.abc import Iterable

from hpcsignal.formats.counts.log import Unclear
from hpcsignal.formats.table import parsed_number

_MOST_A_CELL = 20_000
# A movement with fewer vehicles an interval may well have none.
FEW_VEHICLES = 10
BLANK = float("nan")  # this very object, which no mark such as * gives
_NOT_COUNTED = {"*", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "x", "?"}
_DASH = re.compile(r"[-\u2010-\u2015\u2212]+|nil")
_GROUPED = re.compile(r"[1-9]\d?([.,])\d{3}")
_DECIMAL = re.compile(r"\d+([.,])\d+")
# It is loose, for it only tells rows of numbers from rows of words.
LIKE_A_NUMBER = re.compile(r"[-\d.,*% \u2010-\u2015\u2212]+|=.*")


class NumberReader:
    """Whether 1.200 holds thousands shows in the table's other cells, or in the file's kind."""

    def __init__(self, cells: Iterable[str], usual_decimal_mark: str) -> None:
        self._usual_mark = usual_decimal_mark
        self._decimal_marks = {
            found[1]
            for cell in {*cells}
            if (found := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
        }

    def count(self, heading: str, cell: str) -> float:
        """Return NaN if the cell says that nobody counted."""
        if not cell or cell.lower() in _NOT_COUNTED:
            return math.nan if cell else BLANK
        if cell.startswith("="):
            raise Unclear(
                f"{heading} is the formula {cell!r}, with no value. Save the file from a "
                "spreadsheet."
            )
        if self._mark_of_thousands(cell) == self._usual_mark:
            raise Unclear(
                f"{heading} is {cell!r}, which could hold thousands or decimals. "
                "Write a whole number."
            )
        if not 0 <= (count := self._parsed(cell)) <= _MOST_A_CELL:
            raise Unclear(f"{heading} is {cell!r}. Write a number from 0 to {_MOST_A_CELL:,}.")
        return count

    def or_zero(self, cell: str) -> float:
        return or_zero(self._parsed(cell))

    def _parsed(self, cell: str) -> float:
        if _DASH.fullmatch(cell.lower()):
            return 0
        return parsed_number(cell.replace(self._mark_of_thousands(cell), ""))

    def _mark_of_thousands(self, cell: str) -> str:
        grouped = _GROUPED.fullmatch(cell)
        return grouped[1] if grouped and grouped[1] not in self._decimal_marks else ""


def or_zero(count: float) -> float:
    return 0 if math.isnan(count) else count


def adds_up(total: Iterable[float], above: Iterable[Iterable[float]], least_rows: int = 2) -> bool:
    """Whether a row's numbers are the sums of several rows above it. The nearest comes first."""
    left = [*map(or_zero, total)]
    for rows, numbers in enumerate(above, start=1):
        left = [rest - or_zero(number) for rest, number in zip(left, numbers, strict=True)]
        if min(left) < -0.01 or max(left) < 0.01:
            return rows >= least_rows and min(left) >= -0.01
    return False
