"""Rewriting a page, so that all its tables can be read downwards, by the points of the compass."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

from hpcsignal.errors import InputError
from hpcsignal.formats.counts.cells import Row
from hpcsignal.formats.counts.clock import is_time
from hpcsignal.formats.counts.header import header_in
from hpcsignal.formats.counts.headings import meaning_of
from hpcsignal.formats.counts.numbers import LIKE_A_NUMBER
from hpcsignal.formats.counts.roles import SITE_ROLES, TIME_ROLES, role_of

_ROWS_TO_SEARCH = 50
_ARM = r"(?:(?i:arm|leg|approach) )"
_SIDE = "north|south|east|west"
# As in 'Arm A: Ivy Road (N)', and then 'A to B' or 'From A'.
_KEY = re.compile(rf"{_ARM}?([A-D])\W* .*?(?:\((?i:({_SIDE}|[nsew]))\)|\b(?i:({_SIDE})))")
_LETTERED = re.compile(
    rf"(?i:from )?{_ARM}?([A-D])(?: ?(?:(?i:to)|[-=>\u2013\u2192]+) ?{_ARM}?([A-D]))?"
)
_lettered = lru_cache(65_536)(_LETTERED.fullmatch)


def name_arms(rows: list[Row], sides: dict[str, str]) -> None:
    """Call lettered arms by their sides. `sides` gathers the file's key."""
    unnamed = []
    for row in rows:
        if not any(map(str.isdigit, row.cells)) and (key := _KEY.fullmatch(row.text)):
            sides[key[1]] = key[2] or key[3]
            continue
        for column, found in enumerate(map(_lettered, row.cells)):
            arms = [*filter(None, found.groups())] if found else []
            if found and len({sides[arm][0].upper() for arm in arms if arm in sides}) == len(
                {*arms}
            ):
                row.cells[column] = sides.get(
                    found[0], f"from {' to '.join(map(sides.__getitem__, arms))}"
                )
            elif found and len(found[0]) > 2:
                unnamed.append(f"{row.place}: {found[0]!r}")
    if unnamed[1:] and not any(meaning_of(cell).direction for row in rows for cell in row.cells):
        raise InputError(
            f"{unnamed[0]} names its arms by letters. Give each its own side in a line above, as "
            "in 'Arm A: Ivy Road (N)', or write 'North to East'."
        )


def with_times_headed(rows: list[Row]) -> list[Row]:
    """A header that was copied from a web page may have no cell over the times."""
    for number, (row, following) in enumerate(pairwise(rows)):
        is_shifted = len(following.cells) == len(row.cells) + 1 and is_time(following.cells[0])
        if is_shifted and meaning_of(row.cells[0]).turn and not is_time(row.cells[0]):
            row.cells.insert(0, "")
            if number and meaning_of(rows[number - 1].cells[0]).direction:
                rows[number - 1].cells.insert(0, "")
    return rows


def side_by_side(rows: list[Row]) -> list[list[Row]]:
    """Cut a page into strips, where a header starts over with the same two headings."""
    for row in rows[:_ROWS_TO_SEARCH]:
        first = next(column for column, cell in enumerate(row.cells) if cell)
        if role_of(row.cells[first]) not in (*TIME_ROLES, *SITE_ROLES, "date"):
            continue
        pairs = [*pairwise(row.cells)]
        starts = [column for column, pair in enumerate(pairs) if [pair] == pairs[first : first + 1]]
        if starts[1:] and any(meaning_of(cell).turn for cell in row.cells):
            edges = [0, *starts[1:], None]
            return [
                [Row(one.place, one.cells[a:b]) for one in rows if any(one.cells[a:b])]
                for a, b in pairwise(edges)
            ]
    return [rows]


def with_times_down(rows: list[Row]) -> Iterator[Row]:
    """Rewrite a table that has a column for each time as one with a row for each."""
    times: dict[int, str] = {}
    for row, following in zip(rows, [*rows[1:], None], strict=False):
        if following and (found := _times_across(row, following)):
            times = found
            labels = [cell or "movement" for cell in row.cells[: min(times)]]
            yield Row(row.place, [*labels, "time", "volume"])
        elif times and any(LIKE_A_NUMBER.fullmatch(row.cell(column)) for column in times):
            for column, time in times.items():
                yield Row(row.place, [*row.cells[: min(times)], time, row.cell(column)])
        else:
            if times and header_in([row]):
                times = {}
            yield row


def _times_across(row: Row, following: Row) -> dict[int, str]:
    named = any(role_of(cell) in ("turn", "direction") for cell in row.cells[:8] if cell.isalpha())
    times = {
        column: cell
        for column, cell in enumerate(row.cells)
        if (":" in cell or named or cell[-1:] in "mM")
        and (is_time(cell) or (named and cell.isdigit()))
    }
    if len(times) < 2 or not all(
        LIKE_A_NUMBER.fullmatch(following.cell(column) or "-") for column in times
    ):
        return {}
    has_turn = any(meaning_of(cell).turn for cell in following.cells[: min(times)])
    return times if has_turn else {}
