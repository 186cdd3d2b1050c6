"""Reading a date with its time of day, in the forms that logs and spreadsheets have."""

import math
import re
from collections.abc import Iterable
from datetime import datetime

DAY_S = 86_400
NO_ZONE = math.nan
AMBIGUOUS = "its dates could be day first or month first. Write them as in 2025-10-14 07:50:29"

_EPOCH = datetime(1970, 1, 1)
_WRITTEN = re.compile(
    r"(?P<first>\d{1,4})(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<third>\d{1,4})[ ,T_]+"
    r"(?P<hour>\d\d?):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[AP]M)?"
    r" ?(?:(?P<offset>[-+]\d\d(?::?\d\d)?)|(?P<utc>Z|UTC|GMT))?",
    re.IGNORECASE,
)


class AmbiguousDateError(ValueError):
    """A date such as 03/04/2025, in a file that does not show which number is the day."""


def has_day_first(cells: Iterable[str]) -> bool | None:
    """Say whether dates that end in their year start with their day, if any of them shows it."""
    for parts in filter(None, map(_WRITTEN.fullmatch, map(str.strip, cells))):
        if len(parts["first"]) <= 2 and max(int(parts["first"]), int(parts["second"])) > 12:
            return int(parts["first"]) > 12
    return None


def parsed_date_time(cell: str, day_first: bool | None = None) -> tuple[float, float]:
    """Return the seconds since 1970 on the cell's own clock, and how far that is ahead of UTC.

    The first is NaN if the cell is no date and time. The second is NO_ZONE if it names no zone.
    """
    try:
        moment = datetime.fromisoformat(cell if len(cell) > len("2025-10-14") else "")
    except ValueError:
        try:
            moment = datetime.fromisoformat(_as_iso(cell.strip(), day_first))
        except AmbiguousDateError:
            raise
        except ValueError:
            return math.nan, NO_ZONE
    offset = moment.utcoffset()
    if offset is None:
        return (moment - _EPOCH).total_seconds(), NO_ZONE
    return moment.timestamp() + offset.total_seconds(), offset.total_seconds()


def _as_iso(cell: str, day_first: bool | None) -> str:
    parts = _WRITTEN.fullmatch(cell)
    if not parts:
        return ""
    year, month, day = parts["first"], parts["second"], parts["third"]
    if len(year) <= 2:
        year, day = day, year
        if day_first is None and parts["mark"] != "." and int(day) != int(month):
            raise AmbiguousDateError(cell)
        if day_first is False:
            day, month = month, day
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    zone = "Z" if parts["utc"] else parts["offset"] or ""
    return f"{year}-{month:0>2}-{day:0>2}T{hour:02}:{parts['rest']}{zone}"
