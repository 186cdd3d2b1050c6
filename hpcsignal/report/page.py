"""Putting report.html together."""

import base64
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from hpcsignal import __version__
from hpcsignal.driver.result import Result, record_of, timing_of_run
from hpcsignal.formats.files import replacing
from hpcsignal.report.activity_times import activity_times
from hpcsignal.report.convergence import convergence
from hpcsignal.report.network_map import network_map
from hpcsignal.report.phase_time import phase_time
from hpcsignal.report.signal_delays import signal_delays
from hpcsignal.report.style import rendered, save, styled
from hpcsignal.report.time_space import time_space
from hpcsignal.report.timing_chart import timing_chart
from hpcsignal.report.timing_sheet import clock, timing_sheets
from hpcsignal.report.view import View, before, directions, stretch_s

DURATION_S = 400
_SIGNALS_A_CHART, _MOST_SIGNALS, _MOST_MOVEMENTS, _MOST_RANKS = 5, 40, 1000, 16


def write_html(path: Path, template: str, figures: dict[str, Figure], **values: Any) -> None:
    with styled():
        images = {
            name: base64.b64encode(rendered(figure, "svg")).decode()
            for name, figure in figures.items()
        }
    templates = Environment(
        loader=PackageLoader("hpcsignal.report", "."), autoescape=True, undefined=StrictUndefined
    )
    templates.filters["n"] = lambda number, digits=0: f"{number:,.{digits}f}"
    templates.filters["clock"] = clock
    page = templates.get_template(template).render(images=images, version=__version__, **values)
    with replacing(path) as draft:
        draft.write_text(page, "utf-8")


class Report:
    """A run's figures, over one stretch of time and along one route."""

    def __init__(
        self,
        result: Result,
        route: Sequence[str] | None = None,
        start_s: int | None = None,
        duration_s: int = DURATION_S,
    ) -> None:
        self.result, self.view = result, View("This plan", result)
        self.routes = directions(result.scenario, route)
        self.stretch_s = stretch_s(result.scenario, start_s, duration_s)
        self.views = [view for view in (before(result), self.view) if view]
        worst_first = np.argsort(-self.view.signal_delays_s, kind="stable")
        self.signals = sorted(worst_first[:_MOST_SIGNALS].tolist())
        with styled():
            self.figures = {name: figure for name, figure in self._figures() if figure}

    def write_page(self, path: Path) -> None:
        write_html(
            path,
            "page.html",
            self.figures,
            scenario=self.result.scenario,
            options=self.result.options,
            summary=self.result.summary,
            stretch_s=self.stretch_s,
            signals_shown=len(self.signals),
            movements=self._movements(),
            sheets=timing_sheets(self.result, self.views[0].result if self.views[1:] else None),
        )

    def write_plots(self, folder: Path, kind: str, prefix: str = "") -> None:
        for name, figure in self.figures.items():
            save(figure, folder / f"{prefix}{name}.{kind}")

    def _figures(self) -> Iterator[tuple[str, Figure | None]]:
        result, view, banded = self.result, self.view, len(timing_of_run(self.result)) > 0
        yield "time_space", time_space(self.views, self.routes, self.stretch_s, banded)
        for number, first in enumerate(range(0, len(self.signals), _SIGNALS_A_CHART), start=1):
            signals = self.signals[first : first + _SIGNALS_A_CHART]
            yield f"timing_{number}", timing_chart(view, signals, self.stretch_s)
        if result.options.generalized:
            yield "phase_time", phase_time(view, self.stretch_s)
        if len(result.history) > 1:
            yield "convergence", convergence(result)
        if self.signals:
            yield "signal_delays", signal_delays(self.views, self.signals)
        yield "map", network_map(view, self.routes[0])
        if ranks := len(record_of(result).timings_s):
            shown = np.linspace(0, ranks - 1, min(ranks, _MOST_RANKS)).round().astype(int)
            names = [f"rank {rank}" for rank in shown]
            yield "stages", activity_times(names, record_of(result).timings_s[shown])

    def _movements(self) -> list[dict[str, Any]]:
        view, scenario = self.view, self.result.scenario
        links, count = scenario.links, len(scenario.links.ids)
        vehicles, on_green = view.vehicles, view.on_green
        delay_s = np.bincount(view.link, view.wait_s, count)
        queue, longest_s = view.longest_queues(view.link, count), np.zeros(count, np.int32)
        np.maximum.at(longest_s, view.link, view.wait_s)
        used = np.flatnonzero((vehicles > 0) & ((links.signal >= 0) | (delay_s > 0)))
        signal_ids = [*scenario.signal_ids, None]  # NO_SIGNAL is -1
        return [
            {
                "signal": signal_ids[links.signal[link]],
                "link": links.ids[link],
                "vehicles": vehicles[link],
                "delay_s": delay_s[link],
                "longest_s": longest_s[link],
                "queue": queue[link],
                "on_green": on_green[link] / vehicles[link],
            }
            for link in used[np.argsort(-delay_s[used], kind="stable")][:_MOST_MOVEMENTS]
        ]
