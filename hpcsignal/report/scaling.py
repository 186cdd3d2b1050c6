"""A scaling study's table and plots: the counterpart of the paper's Fig. 18."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.driver.projection import Projection
from hpcsignal.formats.table import write_table
from hpcsignal.parallel.clock import ACTIVITIES
from hpcsignal.parallel.projection import BYTES_A_SECOND, SECONDS_A_MESSAGE
from hpcsignal.report.activity_times import activity_times
from hpcsignal.report.style import BLUE, GREY, new_figure, save, styled


def write_study(folder: Path, repeats: list[list[dict[str, Any]]], weak: bool) -> list[str]:
    """Compare each layout's median run with the first's, in scaling.csv and plots.

    Return a short table.
    """
    ranked = [sorted(runs, key=lambda run: run["solve_s"]) for runs in repeats]
    summaries = [runs[len(runs) // 2] for runs in ranked]
    ends_s = np.array([[runs[0]["solve_s"], runs[-1]["solve_s"]] for runs in ranked])
    names = [f"{one['ranks']}x{one['threads']}" for one in summaries]
    cores = np.array([one["ranks"] * one["threads"] for one in summaries])
    seconds = np.array([np.median([run["solve_s"] for run in runs]) for runs in ranked])
    activities_s = np.array(
        [[one["stage_s"][activity] for activity in ACTIVITIES] for one in summaries]
    )
    speed_up = seconds[0] / seconds * (cores / cores[0] if weak else 1)
    efficiency = speed_up * cores[0] / cores
    keys = ("ranks", "threads", "vehicles", "iterations", "total_delay_s")
    spread = ("fastest_s", "slowest_s", "repeats")
    numbers = (
        np.column_stack([seconds, speed_up, efficiency, activities_s, ends_s]).round(4).tolist()
    )
    write_table(
        folder / "scaling.csv",
        [
            *keys,
            "solve_s",
            "speed_up",
            "efficiency",
            *(f"{activity}_s" for activity in ACTIVITIES),
            *spread,
        ],
        (
            [*(runs[0][key] for key in keys), *row, len(runs)]
            for runs, row in zip(ranked, numbers, strict=True)
        ),
    )
    with styled():
        curves = _curves(
            names,
            cores,
            speed_up,
            efficiency,
            "measured (ranks x threads)",
            seconds / ends_s.T[::-1],
        )
        save(curves, folder / "speed_up.png")
        save(activity_times(names, activities_s), folder / "stages.png")
    return [
        f"{'layout':>8} {'seconds':>9} {'speed-up':>9} {'efficiency':>11}  fastest to slowest"
    ] + [
        f"{name:>8} {row[0]:>9.2f} {row[1]:>9.2f} {row[2]:>11.0%}  {row[-2]:.2f} to {row[-1]:.2f}"
        for name, row in zip(names, numbers, strict=True)
    ]


def write_projection(folder: Path, projections: list[Projection]) -> list[str]:
    """Compare each projection with the first, in projection.csv and a plot. Return a table."""
    folder.mkdir(parents=True, exist_ok=True)
    cores, seconds, busiest_s = np.array([one[:3] for one in projections]).T
    speed_up = seconds[0] / seconds
    numbers = np.column_stack([seconds, speed_up, speed_up / cores, busiest_s]).round(4).tolist()
    measures = ("solve_s", "speed_up", "efficiency", "busiest_rank_s")
    rows = [(one.ranks, *row) for one, row in zip(projections, numbers, strict=True)]
    write_table(
        folder / "projection.csv",
        ["ranks", *(f"projected_{name}" for name in measures), "total_delay_s"],
        ([*row, one.result.total_delay_s] for row, one in zip(rows, projections, strict=True)),
    )
    with styled():
        curves = _curves([""] * len(cores), cores, speed_up, speed_up / cores, "projected")
        save(curves, folder / "projection.png")
    return [
        "A projection, not a measurement: timed units and messages, replayed on so many cores.",
        f"It assumes {BYTES_A_SECOND / 1e9:g} GB/s, {SECONDS_A_MESSAGE * 1e6:g} microseconds a "
        "message, and cores that do not slow each other.",
        f"{'cores':>8} {'seconds':>9} {'speed-up':>9} {'efficiency':>11}",
        *(f"{row[0]:>8} {row[1]:>9.2f} {row[2]:>9.2f} {row[3]:>11.0%}" for row in rows),
    ]


def _curves(
    names: list[str], cores: Any, speed_up: Any, efficiency: Any, label: str, reach: Any = None
) -> Figure:
    """`reach` has the factors by which the slowest and the fastest repeat differ."""
    figure = new_figure(4)
    distinct = np.unique(cores)
    panels = (
        ("speed-up", speed_up, distinct / cores[0]),
        ("efficiency", efficiency, distinct / distinct),
    )
    for axes, (title, values, ideal) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.plot(distinct, ideal, "--", color=GREY, label="ideal")
        axes.plot(cores, values, "o", color=BLUE, label=label)
        if reach is not None:
            axes.vlines(cores, *(values * reach), color=BLUE)
        for name, point in zip(names, zip(cores, values, strict=True), strict=True):
            axes.annotate(name, point, (-24, -4), textcoords="offset points")
        axes.set(
            title=title,
            xlabel="cores",
            xticks=distinct,
            xlim=(0.7 * distinct[0], None),
            ylim=(0, 1.1 * max(*(values if reach is None else values * reach[1]), *ideal)),
        )
    axes.legend(loc="lower left")
    return figure
