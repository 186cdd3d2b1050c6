"""What a client's report says of each time-of-day plan."""

from typing import NamedTuple

from hpcsignal.evaluation.compare import Gain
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
    was: Band | None  # either is None if those signals are not in step
    now: Band | None


class Diagram(NamedTuple):
    """One page of time-space diagrams, by the names of their figures."""

    was: str  # empty if that side does not repeat
    now: str


class PeriodDelay(NamedTuple):
    """One period's mean delay on the unseen days."""

    was_s: float
    now_s: float
    gain: Gain


class Chapter(NamedTuple):
    """All that is said of one period."""

    period: ReportPeriod
    drives: list[Drive]
    sheets: list[SignalSheet]
    diagrams: list[Diagram]
    bands: list[ThroughBand]
    cycles: tuple[str, str]
    delay: PeriodDelay | None
    has_pages: bool

    @property
    def is_changed(self) -> bool:
        return any(sheet.is_changed for sheet in self.sheets)
