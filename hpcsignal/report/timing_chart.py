"""Each phase's greens, and the arrivals that it serves: the paper's Figs. 12 to 17."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import row_ends_s
from hpcsignal.report.style import GREEN, INK, RED, YELLOW, bars, label, margin_in, new_figure
from hpcsignal.report.view import View

_ON_GREEN: dict[str, Any] = {
    "marker": "o",
    "markersize": 2.2,
    "markeredgewidth": 0,
    "label": "arrival on green",
}
_ON_RED: dict[str, Any] = {
    "marker": "x",
    "markersize": 4,
    "markeredgewidth": 0.8,
    "label": "arrival on yellow or red",
}
_MOST_VECTOR_POINTS = 1500


def timing_chart(view: View, signals: Sequence[int], stretch_s: tuple[int, int]) -> Figure:
    scenario = view.scenario
    (start_s, end_s) = stretch_s
    first = scenario.phases.first
    height = np.full(first[-1], np.nan)
    names = []
    next_height = 0.0
    for signal in signals:
        for phase, phase_id in enumerate(scenario.phase_ids(signal)):
            height[first[signal] + phase] = next_height
            next_height = next_height + 1
            names.append(f"{label(scenario.signal_ids[signal])}: {label(phase_id)}")
        next_height += 0.6
    figure = new_figure(1.1 + 0.3 * next_height, margin_in(names))
    axes = figure.subplots()

    rows = view.plan.rows
    in_stretch = (rows["start_s"] < end_s) & (row_ends_s(rows) > start_s)
    rows = rows[np.isin(rows["signal"], signals) & in_stretch]
    y = height[first[rows["signal"]] + rows["phase"]]
    yellow_s = rows["start_s"] + rows["green_s"]
    red_s = yellow_s + rows["yellow_s"]
    bars(axes, rows["start_s"], yellow_s, y, color=GREEN, alpha=0.45, linewidth=15, label="green")
    bars(axes, yellow_s, red_s, y, color=YELLOW, linewidth=7, label="yellow")
    bars(axes, red_s, row_ends_s(rows), y, color=RED, linewidth=2, label="all-red")

    link, ready_s, green = view.arrivals(signals, stretch_s)
    on_green = green > 0
    y = height[
        first[scenario.links.signal[link]] + _phases_met(view, rows, link, ready_s, on_green)
    ]
    arrivals = np.column_stack([ready_s + 0.5, y])
    for chosen, look in ((on_green, _ON_GREEN), (~on_green, _ON_RED)):
        points = np.unique(arrivals[chosen], axis=0)
        dense = len(points) > _MOST_VECTOR_POINTS
        axes.plot(*points.T, linestyle="", color=INK, rasterized=dense, **look)
    axes.set_yticks(height[~np.isnan(height)], names)
    axes.set(xlim=stretch_s, ylim=(next_height - 0.9, -0.7), xlabel="second")
    figure.legend(loc="upper right", ncols=5)
    return figure


def _phases_met(view: View, rows: Array, link: Array, ready_s: Array, on_green: Array) -> Array:
    """Return the phase that is green for each arrival, or else the one that serves it best."""
    starts = (rows["signal"].astype(np.int64) << 32) + rows["start_s"]
    arrivals = (view.scenario.links.signal[link].astype(np.int64) << 32) + ready_s
    showing = rows["phase"][np.searchsorted(starts, arrivals, "right") - 1]
    best = view.scenario.shares(view.result.options.permissive).argmax(axis=1)
    return np.where(on_green, showing, best[link])
