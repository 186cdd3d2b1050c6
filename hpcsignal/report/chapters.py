"""What a client's report says of each time-of-day plan."""

from typing import NamedTuple

from hpcsignal.report import comparability as comparability
from hpcsignal.report.bands import Band
from hpcsignal.report.corridor import CorridorTrip
from hpcsignal.report.periods import Period
from hpcsignal.report.timing_sheet import Sheet


class Drive(NamedTuple):
    """One direction of the corridor."""

    name: str
    was: CorridorTrip | None
    now: CorridorTrip | None


class ThroughBand(NamedTuple):
    """A green wave through some signals, in one direction."""

    ends: str
    way: str
    was: Band | None  # None if those signals were not in step
    now: Band


class Chapter(NamedTuple):
    """All that is said of one period."""

    period: Period
    drives: list[Drive]
    sheets: list[Sheet]
    diagrams: list[str]  # the names of its figures
    bands: list[ThroughBand]
