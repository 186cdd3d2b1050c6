"""A study's plots: one measure against one varied key, with lines and panels for two others."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.model.arrays import Array
from hpcsignal.report.intervals import mean_and_margin
from hpcsignal.report.study_findings import Factor
from hpcsignal.report.style import BLUE, GREEN, INK, RED, WIDTH_IN, YELLOW, label

COLOURS = (BLUE, YELLOW, GREEN, RED, "#cc79a7", "#56b4e9", INK, "#777")
MARKERS = "os^Dv<>P"
_MOST_PANELS = 9
_PANELS_A_ROW = 3
_MOST_TICKS = 14
_MOST_VECTOR_POINTS = 300
_LOGARITHMIC_SPAN = 50  # from the least value to the greatest
_LETTERS_A_ROW = 110  # of tick labels, before they have to slant
# Panels share their scale, unless one would then fill less than this part of its height.
_LEAST_FILL = 0.1


class Plot(NamedTuple):
    """One measure against one key."""

    key: str
    measure: str
    figure: Figure
    averaged: list[str]  # the other keys that it takes the mean over


class _Roles(NamedTuple):
    """What a plot does with each factor, by its position."""

    along: int
    lines: int | None
    panels: int | None
    averaged: list[int]


def study_plot(factors: list[Factor], along: int, measure: str, title: str, cube: Array) -> Plot:
    """The cube has an axis for each factor. The last is the seed, which gives the intervals."""
    roles = _roles(factors, along)
    means, margins = mean_and_margin(_arranged(cube, roles))
    rows = math.ceil(len(means) / _PANELS_A_ROW)
    columns = min(len(means), _PANELS_A_ROW)
    figure = Figure(figsize=(WIDTH_IN, 0.7 + 3.1 * rows), layout="constrained")
    for panel, top in enumerate(_tops(means, margins)):
        axes: Any = figure.add_subplot(rows, columns, panel + 1)
        _draw(axes, factors[along], means[panel], margins[panel], _LETTERS_A_ROW // columns)
        if np.nanmin(means, initial=0) >= 0:
            axes.set_ylim(0, top)
        if panel % columns == 0:
            axes.set_ylabel(title)
        if roles.panels is not None:
            of_panels = factors[roles.panels]
            axes.set_title(f"{of_panels.key}: {short_names(of_panels.labels)[panel]}")
    if roles.lines is not None:
        of_lines = factors[roles.lines]
        figure.legend(
            axes.containers,
            # Matplotlib would hide a name that starts with an underscore.
            [f" {name}" for name in short_names(of_lines.labels)],
            title=of_lines.key,
            loc="outside upper center",
            ncols=min(len(of_lines.labels), 4),
        )
    return Plot(factors[along].key, measure, figure, [factors[n].key for n in roles.averaged])


def short_names(labels: list[Any]) -> list[str]:
    """Of paths, show only a part that tells each from the others."""
    names = [*map(str, labels)]
    if all("/" in name for name in names):
        stems = [Path(name).stem for name in names]
        folders = [Path(name).parent.name for name in names]
        names = next((part for part in (stems, folders) if len({*part}) == len(names)), names)
    # A long path would be cut off before its file's name.
    ends = [Path(name).name if name.startswith("/") else name for name in names]
    return [*map(label, ends if len({*ends}) == len(names) else names)]


def _roles(factors: list[Factor], along: int) -> _Roles:
    """Rivals make the best lines, and scenarios the best panels."""
    others = [n for n, factor in enumerate(factors[:-1]) if n != along and len(factor.labels) > 1]
    rank = {"controller": 0, "method": 0, "scenario": 2}
    others.sort(key=lambda n: rank.get(factors[n].key, 1))
    lines = next((n for n in others if len(factors[n].labels) <= len(COLOURS)), None)
    rest = [n for n in reversed(others) if n != lines]
    panels = next((n for n in rest if len(factors[n].labels) <= _MOST_PANELS), None)
    return _Roles(along, lines, panels, [n for n in others if n not in (lines, panels)])


def _arranged(cube: Array, roles: _Roles) -> Array:
    """Return the values by panel, line and point, and last those that a point is the mean of."""
    seeds = cube.ndim - 1
    # A mean over other keys is missing if any of its runs is, for they would not compare.
    cube = cube.mean(axis=tuple(roles.averaged), keepdims=True)
    order = []
    for axis in (roles.panels, roles.lines, roles.along, None if roles.along == seeds else seeds):
        if axis is None:  # no factor has this role, so a new axis of one item takes it
            cube = cube[..., None]
        order.append(cube.ndim - 1 if axis is None else axis)
    return np.moveaxis(cube, order, range(4)).reshape([cube.shape[axis] for axis in order])


def _tops(means: Array, margins: Array) -> Array:
    """Return the upper end of each panel's scale."""
    tops = 1.08 * np.nan_to_num(means + np.nan_to_num(margins)).max(axis=(1, 2))
    if tops.min() >= _LEAST_FILL * tops.max():
        tops[:] = tops.max()
    return np.where(tops > 0, tops, 1)


def _draw(axes: Any, factor: Factor, means: Array, margins: Array, letters: int) -> None:
    numeric = all(type(value) in (int, float) for value in factor.labels)
    x = np.array(factor.labels, float) if numeric else np.arange(len(factor.labels))
    order = np.argsort(x)
    few = len(x) <= _MOST_TICKS
    for line, (mean, margin) in enumerate(zip(means, margins, strict=True)):
        aside = 0 if numeric else 0.5 * (line - (len(means) - 1) / 2) / len(means)
        axes.errorbar(
            x[order] + aside,
            mean[order],
            None if np.isnan(margin).all() else np.nan_to_num(margin[order]),
            color=COLOURS[line],
            marker=MARKERS[line],
            markersize=5 if few else 2,
            linestyle="-" if numeric and factor.key != "seed" else "",
            capsize=3 if few else 0,
            rasterized=len(x) > _MOST_VECTOR_POINTS,
        )
    if not numeric:
        names = short_names(factor.labels)
        step = math.ceil(len(x) / _MOST_TICKS)
        fits = len(names[::step]) * (max(map(len, names)) + 1) <= 1.3 * letters
        slant = {} if fits else {"rotation": 30, "ha": "right"}
        axes.set_xticks(x[::step], names[::step], **slant)
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif few and factor.key != "seed" and 0 < _LOGARITHMIC_SPAN * x.min() <= x.max():
        axes.set_xscale("log")
        axes.set_xticks(x, [f"{value:,g}" for value in x])
        axes.minorticks_off()
    elif few and np.diff(x[order]).min(initial=np.inf) >= np.ptp(x) / _MOST_TICKS:
        axes.set_xticks(x)
    axes.set_xlabel(factor.key)
    axes.grid(axis="y", color="#eee")
