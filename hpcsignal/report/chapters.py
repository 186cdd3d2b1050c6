"""What a client's report says of each time-of-day plan."""

from typing import NamedTuple

from hpcsignal.report import comparability as comparability
from hpcsignal.report.bands import Band
from hpcsignal.report.corridor import CorridorTrip
from hpcsignal.report.periods import ReportPeriod
from hpcsignal.report.timing_sheet import SignalSheet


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

    period: ReportPeriod
    drives: list[Drive]
    sheets: list[SignalSheet]
    diagrams: list[str]  # the names of its figures
    bands: list[ThroughBand]
