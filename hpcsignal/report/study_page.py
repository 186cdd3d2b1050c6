"""The report of a study: a plot for each varied key, and the table of means."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.model.arrays import Array
from hpcsignal.report.intervals import mean_and_margin
from hpcsignal.report.page import write_html
from hpcsignal.report.style import BLUE, GREEN, INK, RED, WIDTH_IN, YELLOW, label, save, styled

_COLOURS = (BLUE, YELLOW, GREEN, RED, "#cc79a7", "#56b4e9", INK, "#777")
_MARKERS = "os^Dv<>P"
_MOST_PANELS, _PANELS_A_ROW, _MOST_TICKS = 9, 3, 14
_MOST_ROWS, _MOST_CAUSES = 300, 20
_TITLES = {
    "mean_delay_s": "mean delay, s",
    "p95_delay_s": "95th percentile of delay, s",
    "stops_a_vehicle": "stops a vehicle",
    "throughput_vph": "throughput, vehicles an hour",
    "max_wait_s": "longest wait, s",
    "fuel_a_vehicle_g": "fuel a vehicle, g",
    "teleports": "teleports",
    "collisions": "collisions",
    "unfinished": "unfinished",
}


class Factor(NamedTuple):
    key: str
    labels: list[Any]


class _Plot(NamedTuple):
    key: str
    measure: str
    figure: Figure
    averaged: list[str]  # the other keys that it takes the mean over


def write_study_page(
    path: Path,
    plot_folder: Path,
    name: str,
    factors: list[Factor],
    seeds: Sequence[int | None],
    cubes: Mapping[str, Array],
    runs: Mapping[str, Array],
    means: Mapping[str, Array],
    reference: tuple[str, Any] | None,
) -> None:
    """Each of the `cubes` has a measure by factor, and last by seed."""
    shown = [*factors, Factor("seed", [*seeds])]
    with styled():
        plots = [
            _plot(shown, position, measure, cube)
            for position, factor in enumerate(shown)
            for measure, cube in cubes.items()
            if factor.labels != [None]
        ]
    for plot in plots:
        save(
            plot.figure,
            plot_folder / (re.sub(r"[^\w.-]", "_", f"{plot.measure}_by_{plot.key}") + ".png"),
        )
    measures = [one for one in dict.fromkeys([*cubes, *_TITLES]) if one in means["measure"]]
    write_html(
        path,
        "study.html",
        {str(number): plot.figure for number, plot in enumerate(plots)},
        scenario={"name": name},
        factors=factors,
        seeds=len(seeds),
        statuses=Counter(runs["status"]),
        causes=Counter(filter(None, runs["cause"])).most_common(_MOST_CAUSES),
        warnings=Counter(filter(None, runs.get("warnings", ()))).most_common(_MOST_CAUSES),
        in_sumo="teleports" in runs,
        plots=plots,
        titles={one: _TITLES.get(one, one) for one in measures},
        rows=[*islice(_rows(factors, means), _MOST_ROWS)],
        cases=math.prod(len(factor.labels) for factor in factors),
        reference=reference,
    )


def _rows(
    factors: list[Factor], means: Mapping[str, Array]
) -> Iterator[tuple[tuple, dict[str, Any]]]:
    """Yield each case's labels, and by measure its row of the means."""
    labels: tuple = ()
    of_case: dict[str, Any] = {}
    for row in range(len(means["measure"])):
        its_labels = tuple(means[factor.key][row] for factor in factors)
        if of_case and its_labels != labels:
            yield labels, of_case
            of_case = {}
        labels, of_case[means["measure"][row]] = (
            its_labels,
            {key: column[row] for key, column in means.items()},
        )
    if of_case:
        yield labels, of_case


def _plot(factors: list[Factor], along: int, measure: str, cube: Array) -> _Plot:
    """One other key gives the lines, and one the panels. The seeds give the intervals."""
    others = [n for n, factor in enumerate(factors[:-1]) if n != along and len(factor.labels) > 1]
    others.sort(
        key=lambda n: (factors[n].key not in ("controller", "method"), factors[n].key == "scenario")
    )
    lines = next((n for n in others if len(factors[n].labels) <= len(_COLOURS)), None)
    panels = next(
        (n for n in others[::-1] if n != lines and len(factors[n].labels) <= _MOST_PANELS), None
    )
    averaged = [n for n in others if n not in (lines, panels)]
    # A mean over other keys is missing if any of its runs is, for they would not compare.
    cube = cube.mean(axis=tuple(averaged), keepdims=True)[..., None, None, None]
    spare = len(factors)
    by_seed = along == len(factors) - 1
    order = [spare if panels is None else panels, spare + 1 if lines is None else lines, along]
    order.append(spare + 2 if by_seed else len(factors) - 1)
    cube = np.moveaxis(cube, order, range(4)).reshape([cube.shape[n] for n in order])
    mean, margin = mean_and_margin(cube)

    rows, columns = -(-len(mean) // _PANELS_A_ROW), min(len(mean), _PANELS_A_ROW)
    figure = Figure(figsize=(WIDTH_IN, 0.7 + 3.1 * rows), layout="constrained")
    for panel in range(len(mean)):
        axes: Any = figure.add_subplot(rows, columns, panel + 1)
        _draw(
            axes, factors[along], mean[panel], margin[panel], joined=not by_seed, narrow=columns > 1
        )
        axes.set_ylabel(_TITLES.get(measure, measure) if panel % columns == 0 else "")
        if panels is not None:
            axes.set_title(f"{factors[panels].key}: {_short(factors[panels].labels)[panel]}")
    if lines is not None:
        names = _short(factors[lines].labels)
        figure.legend(
            axes.containers,
            [f" {name}" for name in names],
            title=factors[lines].key,
            loc="outside upper center",
            ncols=min(len(names), 4),
        )
    return _Plot(factors[along].key, measure, figure, [factors[n].key for n in averaged])


def _draw(
    axes: Any, factor: Factor, mean: Array, margin: Array, joined: bool, narrow: bool
) -> None:
    numeric = all(type(value) in (int, float) for value in factor.labels)
    x = np.array(factor.labels, float) if numeric else np.arange(len(factor.labels))
    order, few = np.argsort(x), len(x) <= _MOST_TICKS
    for line in range(len(mean)):
        aside = 0 if numeric else 0.5 * (line - (len(mean) - 1) / 2) / len(mean)
        axes.errorbar(
            x[order] + aside,
            mean[line, order],
            np.nan_to_num(margin[line, order]) if not np.isnan(margin[line]).all() else None,
            color=_COLOURS[line],
            marker=_MARKERS[line],
            markersize=5 if few else 2,
            linestyle="-" if numeric and joined else "",
            capsize=3 * few,
            rasterized=len(x) > _MOST_ROWS,
        )
    if not numeric:
        names, step = _short(factor.labels), -(-len(x) // _MOST_TICKS)
        slanted = sum(map(len, names)) > (36 if narrow else 110)
        axes.set_xticks(
            x[::step], names[::step], rotation=30 * slanted, ha="right" if slanted else "center"
        )
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif few and np.diff(x[order]).min(initial=np.inf) >= np.ptp(x) / _MOST_TICKS:
        axes.set_xticks(x)
    axes.set_xlabel(factor.key)
    if np.nanmin(mean, initial=0) >= 0:
        axes.set_ylim(0, 1.08 * np.nanmax(mean + np.nan_to_num(margin), initial=0) or 1)
    axes.grid(axis="y", color="#eee")


def _short(labels: list[Any]) -> list[str]:
    """Of a path, show the last part that tells it from the others."""
    for part in (lambda path: path.stem, lambda path: path.parent.name):
        if len({*(names := [part(Path(str(one))) for one in labels])}) == len(labels) and all(
            "/" in str(one) for one in labels
        ):
            return [*map(label, names)]
    return [label(str(one)) for one in labels]
