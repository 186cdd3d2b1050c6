"""What goes into the report of a plan of single greens: its plots, and its movements."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.driver.compared import RunPlans
from hpcsignal.driver.result import Result, record_of, timing_of_run
from hpcsignal.report.activity_times import activity_times
from hpcsignal.report.convergence import convergence
from hpcsignal.report.network_map import network_map
from hpcsignal.report.phase_time import phase_time
from hpcsignal.report.signal_delays import signal_delays
from hpcsignal.report.time_of_day import plan_title, time_of_day
from hpcsignal.report.time_space import time_space
from hpcsignal.report.timing_chart import timing_chart
from hpcsignal.report.view import View, before

_SIGNALS_A_CHART = 5
_MOST_SIGNALS = 40
_MOST_MOVEMENTS = 1000
_MOST_RANKS = 16


class PlanReport:
    """The values and the figures of `page.html`."""

    def __init__(self, result: Result, routes: list[list[int]], stretch_s: tuple[int, int]) -> None:
        self.result = result
        self.view = View("This plan", result)
        self.routes = routes
        self.stretch_s = stretch_s
        self.views = [view for view in (before(result), self.view) if view]
        worst_first = np.argsort(-self.view.signal_delays_s, kind="stable")
        self.signals = sorted(worst_first[:_MOST_SIGNALS].tolist())
        self.figures = {name: figure for name, figure in self._figures() if figure}

    def values(self) -> dict[str, Any]:
        """Return what `page.html` takes."""
        return {
            "scenario": self.result.scenario,
            "options": self.result.options,
            "summary": self.result.summary,
            "signals_shown": len(self.signals),
            "movements": self._movements(),
        }

    def _figures(self) -> Iterator[tuple[str, Figure | None]]:
        result = self.result
        view = self.view
        banded = len(timing_of_run(self.result)) > 0
        by_plan = {plan_title(name): one for name, one in RunPlans(result).intervals.items()}
        yield from time_of_day(result.scenario, by_plan, self.routes[0]).items()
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
        view = self.view
        scenario = self.result.scenario
        links = scenario.links
        count = len(scenario.links.ids)
        vehicles = view.vehicles
        on_green = view.on_green
        delay_s = np.bincount(view.link, view.wait_s, count)
        queue = view.longest_queues(view.link, count)
        longest_s = np.zeros(count, np.int32)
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
