"""The report of a drive in SUMO: its figures, and what happened along the busiest route."""

from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.control.messages import GREEN, YELLOW, Light, Seen
from hpcsignal.control.stop_lines import lengths_m
from hpcsignal.evaluation.compare import Comparison
from hpcsignal.evaluation.regressions import Kind
from hpcsignal.model.scenario import Scenario
from hpcsignal.report.page import DURATION_S, write_html
from hpcsignal.report.style import BLUE, bars, label, margin_in, new_figure, styled
from hpcsignal.report.time_space import LOOKS, add_legend
from hpcsignal.report.view import directions

# The column of the table of movements that each kind of regression marks.
_COLUMNS = {
    Kind.GREEN_SHARE: "green_share",
    Kind.LONGEST_WAIT: "max_wait_s",
    Kind.SPILLBACK: "spillback_s",
}


class DriveReport:
    """Takes in each second of a drive, and then writes the page."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._shares = scenario.shares()
        route = directions(scenario, None)[0]
        links = scenario.links
        at_m = np.append(0, np.cumsum(lengths_m(scenario)[route])).tolist()
        self._stops = [
            (link, at_m[place]) for place, link in enumerate(route) if links.signal[link] >= 0
        ]
        # A vehicle is drawn on its way to a stop line of the route, whichever turn it takes there.
        self._stretches_m: dict[str, tuple[float, float]] = {}
        for number, (link, stop_m) in enumerate(self._stops):
            road_id = links.ids[link].partition("|")[0]
            from_m = self._stops[number - 1][1] if number else 0
            for other in np.flatnonzero(links.signal == links.signal[link]):
                if links.ids[other].partition("|")[0] == road_id:
                    self._stretches_m[links.ids[other]] = from_m, stop_m
        self._times_s: list[float] = []
        self._looks: list[list[str]] = []
        self._places: list[list[tuple[str, float]]] = []

    def add(self, time_s: float, lights: dict[str, Light], vehicles: list[Seen]) -> None:
        self._times_s.append(time_s)
        self._looks.append([self._look(link, lights) for link, _ in self._stops])
        stretches = ((one, self._stretches_m.get(one.movements[0])) for one in vehicles)
        self._places.append(
            [
                (one.id, span_m[1] - one.distance_m)
                for one, span_m in stretches
                if span_m and span_m[1] - one.distance_m >= span_m[0]
            ]
        )

    def write(self, path: Path, summary: dict[str, Any], comparison: Comparison | None) -> None:
        with styled():
            figures = {"time_space": self._time_space()} if self._stops and self._times_s else {}
        worse = defaultdict[str, list[str]](list)  # by movement
        for regression in comparison.of_kinds(_COLUMNS) if comparison else ():
            worse[regression.name].append(_COLUMNS[regression.kind])
        movements = [row | {"worse": worse[row["movement"]]} for row in summary["movements"]]
        movements.sort(key=lambda row: not row["worse"])
        write_html(
            path,
            "drive.html",
            figures,
            scenario=self._scenario,
            summary=summary,
            movements=movements,
            gain=comparison and comparison.gain,
        )

    def _look(self, link: int, lights: dict[str, Light]) -> str:
        signal = self._scenario.links.signal[link]
        phase_id, interval, next_id = lights[self._scenario.signal_ids[signal]]
        ids = self._scenario.phase_ids(signal)
        now = self._shares[link, ids.index(phase_id)]
        then = next_id and self._shares[link, ids.index(next_id)]
        if now and (then or interval == GREEN):
            return "green"
        return "yellow" if now and interval == YELLOW else "red"

    def _time_space(self) -> Figure:
        counts = np.convolve(
            [len(places) for places in self._places],
            np.ones(min(DURATION_S, len(self._places))),
            "valid",
        )
        shown = range(int(np.argmax(counts)), len(self._times_s))[:DURATION_S]
        scenario = self._scenario
        times_s = np.array([*self._times_s, self._times_s[-1] + 1])
        names = [label(scenario.signal_ids[scenario.links.signal[link]]) for link, _ in self._stops]
        figure = new_figure(5, margin_in(names), top_in=0.65)
        axes = figure.subplots()
        lines = defaultdict(list)
        for second in shown:
            for name, place_m in self._places[second]:
                lines[name].append((times_s[second], place_m))
        points = [point for line in lines.values() for point in (*line, (np.nan, np.nan))]
        axes.plot(*np.reshape(points, (-1, 2)).T, color=BLUE, linewidth=0.6, zorder=3)
        for number, (_, stop_m) in enumerate(self._stops):
            looks = [of_second[number] for of_second in self._looks]
            for look, run in groupby(shown, looks.__getitem__):
                seconds = list(run)
                bars(axes, times_s[seconds[:1]], times_s[[seconds[-1] + 1]], stop_m, **LOOKS[look])
        axes.set_yticks([stop_m for _, stop_m in self._stops], names)
        axes.set(xlim=times_s[[shown.start, shown.stop]], xlabel="second on SUMO's clock")
        add_legend(figure)
        return figure
