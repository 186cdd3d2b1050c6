"""The list of what got worse, in a client's words and units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hpcsignal.evaluation.compare import compare
from hpcsignal.evaluation.measures import Bandwidth, Journey, JunctionDelay, Measures
from hpcsignal.evaluation.movements import level_of_service
from hpcsignal.evaluation.regressions import LONGER_WAIT_S, Kind, Regression
from hpcsignal.evaluation.timings import timing_figures
from hpcsignal.report.chapters import Chapter, ThroughBand
from hpcsignal.report.lettering import fitted
from hpcsignal.report.sides import Side
from hpcsignal.report.streets import Streets

_LONGEST_PLACE_EM = 22
_OVERALL = "All traffic together"
_ALONG = "Worse along the corridor"
_TITLES = {
    Kind.CLASS_DELAY: "Classes of vehicles with more delay",
    Kind.CROSSWALK: "Crossings that lose time they need",
    Kind.OVER_CAPACITY: "Newly over capacity",
    Kind.FURTHER_OVER_CAPACITY: "Further over capacity",
    Kind.OVER_SPLIT: "Now within capacity only while other phases end early",
    Kind.FURTHER_OVER_SPLIT: "Further over capacity, unless other phases end early",
    Kind.FULL_BAY: "Queues that newly overflow their bay",
    Kind.FULL_ROAD: "Queues that newly fill their road",
    Kind.LONGER_OVERFLOW: "Queues that overflow further",
    Kind.LEVEL_F: "Movements that fall to level F",
    Kind.OUT_OF_STEP: "Signals that fall out of step with a coordinated neighbour",
    Kind.JOURNEY_TIME: _ALONG,
    Kind.JOURNEY_STOPS: _ALONG,
    Kind.BAND: "Progression bands that are lost or much narrower",
    Kind.JUNCTION_LEVEL: "Junctions at a lower level of service",
    Kind.CYCLE: "Longer cycles, so longer waits to cross",
    Kind.MOVEMENT_DELAY: f"Other movements that wait over {LONGER_WAIT_S}\xa0s longer",
}
_OF_ALL_TRAFFIC = {
    Kind.DELAY: "delay a vehicle",
    Kind.STOPS: "stops a vehicle",
    Kind.STUCK_DELAY: "delay a vehicle with all detectors stuck on",
    Kind.UNFINISHED: "vehicles still under way at the end",
    Kind.PEDESTRIAN_WAIT: "wait of people on foot",
}
_OF_QUEUES = (Kind.FULL_BAY, Kind.FULL_ROAD, Kind.LONGER_OVERFLOW)


class Loss(NamedTuple):
    """One entry of the list."""

    place: str
    change: str


class WhatGotWorse:
    """Measures both sides as the report shows them, and words their comparison."""

    def __init__(self, chapters: Sequence[Chapter], streets: Streets, street: str) -> None:
        self._chapters = {chapter.period.from_s: chapter for chapter in chapters}
        self._streets = streets
        self._street = street

    def by_title(
        self, before: Side, after: Side, was: Measures, now: Measures
    ) -> dict[str, list[Loss]]:
        """`was` and `now` are the sides' totals. The gravest kinds come first."""
        comparison = compare(self._by_place(before, was, "was"), self._by_place(after, now, "now"))
        losses: dict[str, list[Loss]] = {}
        for regression in comparison.regressions:
            loss = Loss(self._where(regression), self._change(regression))
            losses.setdefault(_TITLES.get(regression.kind, _OVERALL), []).append(loss)
        return losses

    def _by_place(self, side: Side, totals: Measures, column: str) -> Measures:
        """Add to a side's totals its `column` of the chapters' tables."""
        movements = []
        junctions = []
        journeys = []
        bands = []
        for from_s, chapter in self._chapters.items():
            movements += [one for pair in chapter.period.pairs if (one := getattr(pair, column))]
            junctions += [
                JunctionDelay(sheet.signal_id, junction.id, from_s, whole.peak_delay_s)
                for sheet in chapter.sheets
                for junction in sheet.junctions
                if (whole := getattr(junction, column))
            ]
            journeys += [
                Journey(drive.name, from_s, *trip)
                for drive in chapter.drives
                if (trip := getattr(drive, column))
            ]
            for through in chapter.bands:
                band = getattr(through, column)
                widths = (band.width_s, band.share) if band else (0, 0)
                bands.append(Bandwidth(self._band_name(through), from_s, *widths))
        timings = timing_figures(
            side.scenario, [*side.signals.values()], side.timing, [*self._chapters]
        )
        return replace(
            totals,
            movements=movements,
            timings=timings,
            junctions=junctions,
            journeys=journeys,
            bands=bands,
        )

    def _band_name(self, band: ThroughBand) -> str:
        heading = band.way.partition("\xa0")[2]
        return f"{heading}, {fitted(band.ends, 2 * _LONGEST_PLACE_EM)}"

    def _where(self, one: Regression) -> str:
        if one.kind in _OF_ALL_TRAFFIC:
            return _OF_ALL_TRAFFIC[one.kind]
        if one.kind is Kind.CLASS_DELAY:
            return one.name
        period = self._chapters[one.from_s].period
        when = f", {period.short_title}" if period.title else ""
        return self._place(one) + when

    def _place(self, one: Regression) -> str:
        if not one.signal_id:
            return one.name
        if one.link_id:
            named = self._streets.named(one.name)
            return f"{named.movement} at {self._cross_street(one.signal_id, named.junction)}"
        if one.kind is Kind.JUNCTION_LEVEL:
            return self._cross_street(one.signal_id, one.name)
        sheets = self._chapters[one.from_s].sheets
        junctions = next(sheet.junctions for sheet in sheets if sheet.signal_id == one.signal_id)
        signal = self._cross_street(one.signal_id, junctions[0].id if junctions else "")
        if one.kind is Kind.OUT_OF_STEP:
            return f"{signal}, with signal {fitted(one.name, _LONGEST_PLACE_EM)}"
        return f"phase {one.name} at {signal}" if one.name else signal

    def _cross_street(self, signal_id: str, junction: str) -> str:
        name = self._streets.across(junction, self._street) or f"signal {signal_id}"
        return fitted(name, _LONGEST_PLACE_EM)

    def _change(self, one: Regression) -> str:
        if one.kind is Kind.CROSSWALK:
            return f"{one.now:g}\xa0s short"
        if one.kind is Kind.OUT_OF_STEP:
            return f"which stays at {one.was:g}\xa0s"
        if one.kind is Kind.JUNCTION_LEVEL:
            return f"{level_of_service(one.was)} to {level_of_service(one.now)}"
        if one.kind in _OF_QUEUES and one.limit:
            units = self._streets.units
            was, now, room = (metres / units.short_m for metres in (one.was, one.now, one.limit))
            return f"{was:,.0f} to {now:,.0f}\xa0{units.short}, in {room:,.0f}\xa0{units.short}"
        number, space, unit = one.kind.shape.partition(" ")
        change = f"{number.format(one.was)} to {number.format(one.now)}"
        if one.kind is Kind.JOURNEY_STOPS:
            return f"{change}\xa0stops"
        if one.kind in (Kind.OVER_SPLIT, Kind.FURTHER_OVER_SPLIT):
            return f"{change} at its split"
        return f"{change}\xa0{unit}" if space else change
