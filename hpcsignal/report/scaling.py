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


def write_scaling(folder: Path, repeats: list[list[dict[str, Any]]], weak: bool) -> list[str]:
    """Compare each layout's median time with the first's, in scaling.csv and plots.

    `repeats` has the summaries of each layout's runs. Return a short table.
    """
    times_s = [[summary["solve_s"] for summary in summaries] for summaries in repeats]
    median_s, fastest_s, slowest_s = (
        np.array([statistic(of_layout) for of_layout in times_s])
        for statistic in (np.median, min, max)
    )
    middles = [sorted(runs, key=lambda run: run["solve_s"])[len(runs) // 2] for runs in repeats]
    names = [f"{run['ranks']}x{run['threads']}" for run in middles]
    cores = np.array([run["ranks"] * run["threads"] for run in middles])
    activities_s = np.array([[run["stage_s"][name] for name in ACTIVITIES] for run in middles])
    speed_up = median_s[0] / median_s
    if weak:
        speed_up *= cores / cores[0]  # the problem grew by as much
    efficiency = speed_up * cores[0] / cores

    counts = ("ranks", "threads", "vehicles", "iterations", "total_delay_s")
    figures = {"solve_s": median_s, "speed_up": speed_up, "efficiency": efficiency}
    figures |= {f"{name}_s": activities_s[:, n] for n, name in enumerate(ACTIVITIES)}
    figures |= {"fastest_s": fastest_s, "slowest_s": slowest_s}
    columns = {key: [run[key] for run in middles] for key in counts}
    columns |= {key: values.round(4).tolist() for key, values in figures.items()}
    columns["repeats"] = [len(runs) for runs in repeats]
    write_table(folder / "scaling.csv", [*columns], zip(*columns.values(), strict=True))

    with styled():
        reach = np.array([median_s / slowest_s, median_s / fastest_s])
        curves = _curves(names, cores, speed_up, efficiency, "measured (ranks x threads)", reach)
        save(curves, folder / "speed_up.png")
        save(activity_times(names, activities_s), folder / "stages.png")
    lines = [f"{'layout':>8} {'seconds':>9} {'speed-up':>9} {'efficiency':>11}  fastest to slowest"]
    for n, name in enumerate(names):
        lines.append(
            f"{name:>8} {median_s[n]:>9.2f} {speed_up[n]:>9.2f} {efficiency[n]:>11.0%}  "
            f"{fastest_s[n]:.2f} to {slowest_s[n]:.2f}"
        )
    return lines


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
        highest = values if reach is None else values * reach[1]
        axes.set(title=title, xlabel="cores", xticks=distinct)
        axes.set(xlim=(0.7 * distinct[0], None), ylim=(0, 1.1 * max(*highest, *ideal)))
    axes.legend(loc="lower left")
    return figure
