"""What goes into the report for a client: a repeating timing, or any run against another."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.evaluation.compare import Gain
from hpcsignal.evaluation.measures import NEAR_EMPTY_VPH
from hpcsignal.evaluation.movements import LEVELS_S, MovementFigures
from hpcsignal.evaluation.regressions import LONGER_WAIT_S
from hpcsignal.evaluation.timings import clock
from hpcsignal.model.demand import busy_spans_s
from hpcsignal.model.rings import DS
from hpcsignal.report import comparability
from hpcsignal.report.band_diagram import ARROWS, band_diagrams
from hpcsignal.report.bands import Band, Progression
from hpcsignal.report.chapters import Chapter, Diagram, Drive, ThroughBand
from hpcsignal.report.client_notes import disagreements, grave_notes, notes_of
from hpcsignal.report.corridor import Corridor, Way, trips
from hpcsignal.report.cycle_scan import cycle_scan
from hpcsignal.report.lettering import fitted
from hpcsignal.report.periods import ReportPeriod, periods_of
from hpcsignal.report.replays import PLAN, SHIPPED
from hpcsignal.report.ring_diagram import FONT, WIDTH
from hpcsignal.report.sides import Side
from hpcsignal.report.signal_map import signal_map
from hpcsignal.report.streets import Streets
from hpcsignal.report.timing_sheet import SheetMaker
from hpcsignal.report.totals import against_existing, between_runs, by_period, in_sumo
from hpcsignal.report.what_got_worse import WhatGotWorse
from hpcsignal.signals.timing import timing_at

# Lines of the first page that its title, tiles and totals leave, and what a loss takes of them.
_FREE_LINES = 20
_LINES_A_LOSS = 0.6
_MOST_NAMED = 4
_LONGEST_NAME_EM = 14


class Troubles(NamedTuple):
    """Counts over all periods. Capacity and storage are a lane group's."""

    at_level_f: int
    over_capacity: int
    overflowing: int


class ClientReport:
    """The values and the figures of `client.html`."""

    def __init__(
        self, before: Side | None, after: Side, routes: list[list[int]], units: str | None
    ) -> None:
        """If `before` has no source, it is the existing timing."""
        self._before = before
        self._after = after
        self._of_runs = bool(before and before.source)
        self._streets = Streets(after.scenario, units)
        self._corridor = Corridor(after.scenario, routes, self._streets)
        self._sheet_maker = SheetMaker(before, after, self._streets, self._corridor.street)
        self.figures: dict[str, Figure] = {}
        self._chapters = [*self._each_chapter(periods_of(before, after))]
        sheets = [sheet for chapter in self._chapters for sheet in chapter.sheets]
        retimed = {sheet.signal_id for sheet in sheets if sheet.is_changed}
        if figure := signal_map(after.scenario, routes[0], self._cross_streets, retimed):
            self.figures["signals"] = figure
        if scan := cycle_scan(after.summary, partial(clock, after.scenario)):
            self.figures["cycles"] = scan

    def values(self) -> dict[str, Any]:
        """Return what `client.html` takes."""
        before = self._before
        after = self._after
        chapters = self._chapters
        verdict = self._verdict()
        totals = verdict["totals"]
        losses = {}
        if before:
            worse = WhatGotWorse(chapters, self._streets, self._corridor.street)
            losses = worse.by_title(before, after, totals.before, totals.after)
        earlier = [one for chapter in chapters for one in chapter.period.before]
        later = [pair.now for chapter in chapters for pair in chapter.period.pairs]
        most = self._most_named(len(losses), self._warnings(verdict))
        along = {station.signal_id for station in self._corridor.stations}
        all_on_corridor = along == {*after.scenario.signal_ids}
        street = self._corridor.street if all_on_corridor else ""
        return verdict | {
            "heading": street or after.scenario.name,
            "all_on_corridor": all_on_corridor,
            "before": before,
            "after": after,
            "scenario": after.scenario,
            "of_runs": self._of_runs,
            "corridor": self._corridor,
            "units": self._streets.units,
            "hours": self._hours(),
            "chapters": chapters,
            "cycles": (self._cycles(before), self._cycles(after)),
            "troubles": (_troubles(earlier) if before else None, _troubles(later)),
            "losses": losses,
            "most_named": most,
            "more_losses": {kind: some[most:] for kind, some in losses.items() if some[most:]},
            "notes_of": notes_of,
            "near_empty_vph": NEAR_EMPTY_VPH,
            "longer_wait_s": LONGER_WAIT_S,
            "levels_s": LEVELS_S,
            "ring_width": WIDTH,
            "ring_font": FONT,
        }

    @cached_property
    def _cross_streets(self) -> dict[str, str]:
        """By signal. A name is empty if the streets have none."""
        street = self._corridor.street
        names: dict[str, list[str]] = {name: [] for name in self._after.scenario.signal_ids}
        for signal_id, signal in self._after.signals.items():
            for junction in self._sheet_maker.junction_ids(signal):
                names[signal_id].append(self._streets.across(junction, street))
        return {key: "; ".join(dict.fromkeys(filter(None, some))) for key, some in names.items()}

    def _warnings(self, verdict: dict[str, Any]) -> int:
        """Count those of the first page, in units of two lines."""
        lists = ("unlike", "cautions", "disagreements", "to_keep")
        return sum(len(verdict[name]) for name in lists)

    def _most_named(self, kinds: int, warnings: int) -> int:
        """Name fewer losses of each kind, or only count them, to keep the first page to one."""
        lines = _FREE_LINES - 1.4 * len(self._chapters) - 2 * warnings
        return int(np.clip(lines / max(kinds, 1) / _LINES_A_LOSS - 1, 0, _MOST_NAMED))

    def _verdict(self) -> dict[str, Any]:
        before = self._before
        after = self._after
        if before and self._of_runs:
            unlike = comparability.unlike(before, after)
            cautions = comparability.cautions(before, after)
            totals = between_runs(before, after, like_for_like=not unlike)
            settings = comparability.other_settings(before, after)
            replayed = before.replay.get(PLAN)
        else:
            unlike = []
            cautions = []
            settings = []
            totals = against_existing(before, after)
            replayed = after.replay.get(SHIPPED)
        in_both = replayed, after.replay.get(PLAN)
        names = {key: fitted(name, _LONGEST_NAME_EM) for key, name in self._cross_streets.items()}
        of_existing = before and not self._of_runs
        return {
            "disagreements": disagreements(before, after, totals, names)
            if before and of_existing
            else [],
            "to_keep": self._to_keep(totals.gain) if of_existing else [],
            "unlike": unlike,
            "cautions": [*cautions, *grave_notes(after)],
            "settings": settings,
            "totals": totals,
            "replayed": in_both,
            "sumo_gain": in_sumo(*in_both),
        }

    def _to_keep(self, gain: Gain | None) -> list[str]:
        """Name the existing timing, or else those of its plans, whose change gains only noise."""
        changed = [chapter for chapter in self._chapters if chapter.is_changed]
        if changed and gain and gain.is_noise:
            return ["the existing timing"]
        idle = [one.period for one in changed if one.delay and one.delay.gain.is_noise]
        times = ", ".join(clock(self._after.scenario, period.from_s) for period in idle)
        return [f"the existing timing from {times}"] if idle else []

    def _each_chapter(self, periods: list[ReportPeriod]) -> Iterator[Chapter]:
        before = self._before
        after = self._after
        corridor = self._corridor
        starts_s = [period.from_s for period in periods]
        drives: list[list[Drive]] = [[] for _ in periods]
        for way in (way for way in corridor.ways if len(way.stations) > 1):
            earlier = trips(before, way, starts_s) if before else [None] * len(periods)
            name = way.heading or corridor.ends(way)
            later = trips(after, way, starts_s)
            for period, found, was, now in zip(periods, drives, earlier, later, strict=True):
                if period.by_signal:
                    found.append(Drive(name, was, now))
        # The corridor's signals come first, in the order in which one drives past them.
        along = [station.signal_id for station in corridor.stations]
        signal_ids = [*dict.fromkeys([*along, *after.scenario.signal_ids])]
        delays = {} if self._of_runs else by_period(after)
        chapters = [
            Chapter(
                period=period,
                drives=its_drives,
                sheets=[self._sheet_maker.sheet(signal_id, period) for signal_id in signal_ids],
                diagrams=[],
                bands=[],
                cycles=(self._cycles(before, period), self._cycles(after, period)),
                delay=delays.get(period.from_s),
                has_pages=False,
            )
            for period, its_drives in zip(periods, drives, strict=True)
        ]
        for number, chapter in enumerate(chapters, start=1):
            if self._has_pages(chapter, chapters):
                name = f"bands_{number}" if len(periods) > 1 else "bands"
                diagrams, bands = self._progression(chapter, name)
                yield chapter._replace(diagrams=diagrams, bands=bands, has_pages=True)
            else:
                yield chapter

    def _has_pages(self, chapter: Chapter, chapters: list[Chapter]) -> bool:
        """An unchanged plan has none, unless the report is a record of the existing timing."""
        if chapter.is_changed or self._of_runs or len(chapters) == 1:
            return True
        is_record = self._after.summary["method"] == "evaluate"
        is_record = is_record and not any(one.is_changed for one in chapters)
        return is_record and bool(chapter.period.by_signal)

    def _progression(self, chapter: Chapter, name: str) -> tuple[list[Diagram], list[ThroughBand]]:
        """Draw a period's time-space diagrams, and measure the through bands of either side."""
        corridor = self._corridor
        from_s = chapter.period.from_s
        if not len(self._after.timing) or len(corridor.stations) < 2:
            return [], []
        now = Progression(self._after, corridor, from_s)
        was = Progression(self._before, corridor, from_s) if self._before else None
        drawn = [now, was] if was and chapter.is_changed and any(was.aspects.values()) else [now]
        diagrams = []
        for part, figures in enumerate(band_diagrams(corridor, drawn, self._streets.units), 1):
            own = f"{name}_part_{part}" if part > 1 else name
            diagrams.append(Diagram(f"{own}_before" if len(drawn) > 1 else "", own))
            self.figures |= zip((own, diagrams[-1].was), figures, strict=False)
        bands = []
        for section in dict.fromkeys([*now.sections(), *(was.sections() if was else ())]):
            for way, arrow, plainly in zip(corridor.ways, ARROWS, ("up", "down"), strict=False):
                pair = was.band(way, section) if was else None, now.band(way, section)
                if band := pair[0] or pair[1]:
                    heading = f"{arrow}\xa0{way.heading or plainly}"
                    bands.append(ThroughBand(self._ends(way, band), heading, *pair))
        return diagrams, bands

    def _ends(self, way: Way, band: Band) -> str:
        stations = (self._corridor.stations[way.stations[band.stops[end]]] for end in (0, -1))
        return " to ".join(station.name for station in stations)

    def _hours(self) -> str:
        """Say when the traffic is. A scenario that starts at midnight may just have no clock."""
        scenario = self._after.scenario
        spans_s = [
            (60 * (start // 60), -60 * (-end // 60)) for start, end in busy_spans_s(scenario)
        ]
        if len(spans_s) <= 3 and (scenario.start_time_s or len(self._chapters) > 1):
            return ", ".join(" to ".join(clock(scenario, s) for s in span_s) for span_s in spans_s)
        minutes = sum(end_s - start_s for start_s, end_s in spans_s) // 60
        return f"{minutes:,}\xa0minutes" if minutes <= 180 else f"{minutes / 60:,.1f}\xa0hours"

    def _cycles(self, side: Side | None, period: ReportPeriod | None = None) -> str:
        """Name the cycles of the signals that do not run free."""
        if side is None or not len(side.timing):
            return "\N{EN DASH}"
        in_step = [one.number for one in side.signals.values() if not side.runs_free(one)]
        timing = timing_at(side.timing, period.from_s) if period else side.timing
        cycles_s = np.unique(timing["cycle_ds"][np.isin(timing["signal"], in_step)]) / DS
        if len(cycles_s) > 2:
            return f"{cycles_s[0]:g} to {cycles_s[-1]:g}"
        return " and ".join(f"{cycle_s:g}" for cycle_s in cycles_s) or "free"


def _troubles(movements: list[MovementFigures]) -> Troubles:
    groups = {(one.from_s, one.link_id): one for one in movements if not one.is_near_empty}.values()
    return Troubles(
        at_level_f=sum(one.fails for one in movements),
        over_capacity=sum(one.volume_over_capacity > 1 for one in groups),
        overflowing=sum(one.overflows for one in groups),
    )
