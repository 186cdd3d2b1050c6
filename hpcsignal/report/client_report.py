"""What goes into the report for a client: a repeating timing, or any run against another."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.evaluation.movements import LEVELS_S, MovementFigures
from hpcsignal.evaluation.regressions import LONGER_WAIT_S
from hpcsignal.model.demand import busy_spans_s
from hpcsignal.model.rings import DS
from hpcsignal.report import comparability
from hpcsignal.report.band_diagram import ARROWS, band_diagrams
from hpcsignal.report.bands import Band, Progression
from hpcsignal.report.chapters import Chapter, Drive, ThroughBand
from hpcsignal.report.corridor import Corridor, Way, trips
from hpcsignal.report.cycle_scan import cycle_scan
from hpcsignal.report.periods import ReportPeriod, clock, periods_of
from hpcsignal.report.replays import PLAN, SHIPPED
from hpcsignal.report.ring_diagram import FONT, WIDTH
from hpcsignal.report.sides import Side
from hpcsignal.report.streets import Streets
from hpcsignal.report.timing_sheet import SheetMaker
from hpcsignal.report.totals import against_existing, between_runs, in_sumo
from hpcsignal.report.what_got_worse import WhatGotWorse

# Lines of the first page that its title, tiles and totals leave, and what a loss takes of them.
_FREE_LINES = 21
_LINES_A_LOSS = 0.6
_MOST_NAMED = 4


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
        self.figures: dict[str, Figure] = {}
        self._chapters = [*self._each_chapter(periods_of(before, after))]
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
        most = self._most_named(len(losses), len(verdict["unlike"] + verdict["cautions"]))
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
            "longer_wait_s": LONGER_WAIT_S,
            "levels_s": LEVELS_S,
            "ring_width": WIDTH,
            "ring_font": FONT,
        }

    def _most_named(self, kinds: int, warnings: int) -> int:
        """Name fewer losses of each kind where the first page is full, so it stays one page."""
        lines = _FREE_LINES - 1.4 * len(self._chapters) - 2 * warnings
        return int(np.clip(lines / max(kinds, 1) / _LINES_A_LOSS - 1, 1, _MOST_NAMED))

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
        return {
            "unlike": unlike,
            "cautions": cautions,
            "settings": settings,
            "totals": totals,
            "replayed": in_both,
            "sumo_gain": in_sumo(*in_both),
        }

    def _each_chapter(self, periods: list[ReportPeriod]) -> Iterator[Chapter]:
        before = self._before
        after = self._after
        corridor = self._corridor
        starts_s = [period.from_s for period in periods]
        maker = SheetMaker(before, after, self._streets, corridor.street)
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
        for number, (period, its_drives) in enumerate(zip(periods, drives, strict=True), start=1):
            sheets = [maker.sheet(signal_id, period) for signal_id in signal_ids]
            name = f"bands_{number}" if len(periods) > 1 else "bands"
            yield Chapter(period, its_drives, sheets, *self._progression(period, name))

    def _progression(self, period: ReportPeriod, name: str) -> tuple[list[str], list[ThroughBand]]:
        """Draw a period's time-space diagram. Return its figures' names, and its through bands."""
        corridor = self._corridor
        if not len(self._after.timing) or len(corridor.stations) < 2:
            return [], []
        now = Progression(self._after, corridor, period.from_s)
        was = Progression(self._before, corridor, period.from_s) if self._before else None
        figures = {
            f"{name}_part_{part}" if part > 1 else name: figure
            for part, figure in enumerate(band_diagrams(corridor, now, self._streets.units), 1)
        }
        self.figures |= figures
        bands = [
            ThroughBand(
                ends=self._ends(way, band),
                way=f"{arrow}\xa0{way.heading or plainly}",
                was=was.band(way, section) if was else None,
                now=band,
            )
            for section in now.sections()
            for way, arrow, plainly in zip(corridor.ways, ARROWS, ("up", "down"), strict=False)
            if (band := now.band(way, section))
        ]
        return [*figures], bands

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

    def _cycles(self, side: Side | None) -> str:
        """Name the cycles of the signals that do not run free."""
        if side is None or not len(side.timing):
            return "\N{EN DASH}"
        in_step = [one.number for one in side.signals.values() if not side.runs_free(one)]
        cycles_s = np.unique(side.timing["cycle_ds"][np.isin(side.timing["signal"], in_step)]) / DS
        if len(cycles_s) > 2:
            return f"{cycles_s[0]:g} to {cycles_s[-1]:g}"
        return " and ".join(f"{cycle_s:g}" for cycle_s in cycles_s) or "free"


def _troubles(movements: list[MovementFigures]) -> Troubles:
    groups = {(one.from_s, one.link_id): one for one in movements}.values()
    return Troubles(
        at_level_f=sum(one.level_of_service == "F" for one in movements),
        over_capacity=sum(one.volume_over_capacity > 1 for one in groups),
        overflowing=sum(one.overflows for one in groups),
    )
