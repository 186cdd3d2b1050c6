"""Each phase's greens, and the arrivals that it serves: the paper's Figs. 12 to 17."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.model.plan import row_ends_s
from hpcsignal.report.style import GREEN, INK, RED, YELLOW, bars, label, margin_in, new_figure
from hpcsignal.report.view import View


def timing_chart(view: View, signals: Sequence[int], stretch_s: tuple[int, int]) -> Figure:
    scenario, (start_s, end_s) = view.scenario, stretch_s
    first = scenario.phases.first
    height = np.full(first[-1], np.nan)
    names, next_height = [], 0.0
    for signal in signals:
        for phase, phase_id in enumerate(scenario.phase_ids(signal)):
            height[first[signal] + phase], next_height = next_height, next_height + 1
            names.append(f"{label(scenario.signal_ids[signal])}: {label(phase_id)}")
        next_height += 0.6
    figure = new_figure(1.1 + 0.3 * next_height, margin_in(names))
    axes = figure.subplots()

    rows = view.plan.rows
    rows = rows[
        np.isin(rows["signal"], signals) & (rows["start_s"] < end_s) & (row_ends_s(rows) > start_s)
    ]
    y, green_end_s = (
        height[first[rows["signal"]] + rows["phase"]],
        rows["start_s"] + rows["green_s"],
    )
    red_s = green_end_s + rows["yellow_s"]
    bars(
        axes, rows["start_s"], green_end_s, y, color=GREEN, alpha=0.45, linewidth=15, label="green"
    )
    bars(axes, green_end_s, red_s, y, color=YELLOW, linewidth=7, label="yellow")
    bars(axes, red_s, row_ends_s(rows), y, color=RED, linewidth=2, label="all-red")

    # An arrival goes on the row of the phase that is green for it, or else of the one that serves
    # it best.
    shares = scenario.shares(view.result.options.permissive)
    seen = np.flatnonzero(
        np.isin(view.signal, signals) & (view.ready_s >= start_s) & (view.ready_s < end_s)
    )
    keys = (rows["signal"].astype(np.int64) << 32) + rows["start_s"]
    row = (
        np.searchsorted(
            keys, (view.signal[seen].astype(np.int64) << 32) + view.ready_s[seen], "right"
        )
        - 1
    )
    phase = np.where(
        view.on_green[seen], rows["phase"][row], shares.argmax(axis=1)[view.link[seen]]
    )
    for green, marker, name in (
        (True, "o", "arrival on green"),
        (False, "x", "arrival on yellow or red"),
    ):
        chosen = view.on_green[seen] == green
        points = np.unique(
            np.column_stack([view.ready_s[seen] + 0.5, height[first[view.signal[seen]] + phase]])[
                chosen
            ],
            axis=0,
        )
        look: dict[str, Any] = {
            "markersize": 2.2 if green else 4,
            "markeredgewidth": 0 if green else 0.8,
        }
        axes.plot(*points.T, marker, color=INK, label=name, rasterized=len(points) > 1500, **look)
    axes.set_yticks(height[~np.isnan(height)], names)
    axes.set(xlim=stretch_s, ylim=(next_height - 0.9, -0.7), xlabel="second")
    figure.legend(loc="upper right", ncols=5)
    return figure
