"""Telling a table's totals, shares and peak hours from its counts."""

import re
from functools import lru_cache

from hpcsignal.formats.counts.cells import Row
from hpcsignal.formats.counts.clock import is_time
from hpcsignal.formats.counts.headings import meaning_of
from hpcsignal.formats.counts.log import Unclear
from hpcsignal.formats.counts.numbers import adds_up
from hpcsignal.formats.counts.roles import MOVEMENT_ROLES, SITE_ROLES
from hpcsignal.formats.counts.tables import CountTable
from hpcsignal.formats.counts.titles import times_in

TOTALS = "rows of totals and other summaries"
_MOST_LANES = 5
_SUMMARY = re.compile(
    r"\b((sub|grand)? ?totals?|tot|ttl|sum|summary|all|peak|phf|average|avg|mean|max|maximum"
    r"|hour|hr|hourly|percent\w*|pct|factor|lanes)\b|%|\u03a3|\u2211",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"((sub|grand|count|survey|period|daily|hourly|(\d+[ -]?)?h(ou)?rs?) ?)?(totals?|sum)"
    r"( volumes?| vehicles)?\W*",
    re.IGNORECASE,
)
_OF_WHAT = re.compile(r"\b(intersections?|junctions?|sites?|int|[ap]m|days?|daily|\d+)\b")


class SummaryFinder:
    """It has to be shown a table's rows in order."""

    def __init__(self, table: CountTable) -> None:
        self._table = table
        self._header = table.header
        self._above: list[Row] = []  # the rows of counts so far
        self._after_a_summary = False

    def sums_up(self, number: int, written: dict[str, str], time: str | None) -> bool:
        """`written` has the row's cells by role. `time` is None if the table has no times."""
        row = self._table.rows[number]
        self._after_a_summary = self._sums_up(row, written, time)
        if not self._after_a_summary:
            self._above.append(row)
        elif any(map(_TOTAL.fullmatch, row.cells)) and (total := sum(self._values(row))):
            self._table.totals[number] = total
        return self._after_a_summary

    def _sums_up(self, row: Row, written: dict[str, str], time: str | None) -> bool:
        roles = (*SITE_ROLES, "date", "day", *MOVEMENT_ROLES)
        if any(_is_only_a_summary(written.get(role, "")) for role in roles):
            return True
        if time:
            return self._is_a_label(time, row)
        labels = [*filter(None, map(row.cell, self._header.others))]
        if time is None:
            return any(meaning_of(label).ignored for label in labels)
        if any(written.get(role) for role in (*MOVEMENT_ROLES, "class", "minute")):
            return False
        if any(map(_is_only_a_summary, labels)) or self._adds_up(row):
            return True
        if any(written.get(role) for role in SITE_ROLES):
            return False  # its time is that of the row above
        if not (self._after_a_summary or self._is_a_legend(row)):
            raise Unclear("this row has numbers, but no time. Fill it in, or call the row Total.")
        return True

    def _is_a_label(self, time: str, row: Row) -> bool:
        if is_time(time) or re.fullmatch(r"\d+( ?h\w*)?", time) or is_a_timed_peak(time):
            return False
        if _SUMMARY.search(time) or meaning_of(time).names_a_class:
            return True
        # Under the totals come their shares, with labels of every kind.
        return not re.search(r"\d", time) and (self._after_a_summary or self._is_a_legend(row))

    def _is_a_legend(self, row: Row) -> bool:
        """Above the first row, small or rising numbers are those of lanes, or of columns."""
        values = self._values(row)
        is_rising = len(values) > 3 and values == sorted({*values})
        return not self._above and (max(values) <= _MOST_LANES or is_rising)

    def _adds_up(self, row: Row) -> bool:
        if any(row.cell(column).upper().startswith("=SUM") for column in self._header.counts):
            return True
        return adds_up(self._values(row), map(self._values, reversed(self._above)))

    def _values(self, row: Row) -> list[float]:
        return [self._table.numbers.or_zero(row.cell(column)) for column in self._header.counts]


@lru_cache(65_536)
def is_a_timed_peak(cell: str) -> bool:
    """As 'AM peak (7:15-8:15)' is."""
    words = {found[0].lower() for found in _SUMMARY.finditer(cell)}
    return "peak" in words and words <= {"peak", "hour", "hr"} and len(times_in(cell)) == 1


@lru_cache(65_536)
def _is_only_a_summary(label: str) -> bool:
    """'Approach total' is one, and 'Peak Rd & Main St' is not."""
    if not _SUMMARY.search(label):
        return False
    meaning = meaning_of(_OF_WHAT.sub("", _SUMMARY.sub("", label).lower()))
    return not (meaning.rest or meaning.turn)
