"""How a study's cases converge: the best plan and the bound by iteration, a line for each value."""

from collections.abc import Iterator, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcsignal.model.arrays import Array
from hpcsignal.report.study_findings import Factor
from hpcsignal.report.study_plots import COLOURS, MARKERS, short_names
from hpcsignal.report.style import WIDTH_IN

_MOST_ROWS = 6
_MOST_LINES = 24
_DASHES = ("-", "--", "-.", ":")
_OBJECTIVE = 2
_BOUND = 3
_TITLES = {_OBJECTIVE: "best plan's objective, s", _BOUND: "proven lower bound, s"}
# The curves of different traffic do not compare.
_OF_THE_TRAFFIC = ("scenario", "demand", "new_day", "departure_error_s", "speed_error")
# Rows that differ only in these are of one problem, and share their scales.
_OF_THE_STEPS = ("method", "step_rule", "step_size", "step_size_s")


class Convergence(NamedTuple):
    """The curves of one key's values. Each combination of the other keys has a row of panels."""

    key: str
    figure: Figure
    rows_left_out: int


def convergence_plots(
    factors: list[Factor], histories: Mapping[int, Array], sampled: Set[int]
) -> Iterator[Convergence]:
    """Yield a plot for each key of which several values iterate, and differently.

    The objective of a `sampled` case is a mean over samples, and shares no panel with an exact one.
    """
    shape = [len(factor.labels) for factor in factors]
    for along, factor in enumerate(factors):
        if _is_of_the_traffic(factor) or shape[along] > _MOST_LINES:
            continue
        others = [*factors[:along], *factors[along + 1 :]]
        rows: dict[tuple[tuple[int, ...], bool], dict[int, Array]] = {}
        for case, steps in histories.items():
            choices = [*map(int, np.unravel_index(case, shape))]
            line = choices.pop(along)
            rows.setdefault((tuple(choices), case in sampled), {})[line] = steps
        differing = [
            (_heading(others, *row), lines) for row, lines in rows.items() if _differ(lines)
        ]
        if differing:
            shared = all(one.key in _OF_THE_STEPS for one in others)
            figure = _figure(factor, differing[:_MOST_ROWS], shared)
            yield Convergence(factor.key, figure, len(differing[_MOST_ROWS:]))


def _differ(lines: dict[int, Array]) -> bool:
    """Their times always do, and are not drawn."""
    return len({steps[:, [0, *_TITLES]].tobytes() for steps in lines.values()}) > 1


def _is_of_the_traffic(factor: Factor) -> bool:
    return factor.key.partition(".")[0] in _OF_THE_TRAFFIC


def _heading(others: list[Factor], choices: tuple[int, ...], is_sampled: bool) -> str:
    parts = [
        f"{factor.key}: {short_names(factor.labels)[choice]}"
        for factor, choice in zip(others, choices, strict=True)
    ]
    return ", ".join([*parts, "mean over samples"] if is_sampled else parts)


def _figure(factor: Factor, rows: list[tuple[str, dict[int, Array]]], shared: bool) -> Figure:
    curves = [steps for _, lines in rows for steps in lines.values()]
    columns = [one for one in _TITLES if any(np.isfinite(steps[:, one]).any() for steps in curves)]
    figure = Figure(figsize=(WIDTH_IN, 0.7 + 3.1 * len(rows)), layout="constrained")
    panels = figure.subplots(
        len(rows), len(columns), squeeze=False, sharey="col" if shared else False
    )
    handles = {}
    for (heading, lines), row in zip(rows, panels, strict=True):
        row[0].set_title(heading)
        for column, axes in zip(columns, row, strict=True):
            for line, steps in lines.items():
                look = _look(line, len(factor.labels))
                (handles[line],) = axes.step(steps[:, 0], steps[:, column], where="post", **look)
    for (_, lines), row in zip(rows, panels, strict=True):
        for column, axes in zip(columns, row, strict=True):
            _label(axes, column, [one[:, column] for one in (curves if shared else lines.values())])
    names = short_names(factor.labels)
    figure.legend(
        [handles[line] for line in sorted(handles)],
        # Matplotlib would hide a name that starts with an underscore.
        [f" {names[line]}" for line in sorted(handles)],
        title=factor.key,
        loc="outside upper center",
        ncols=min(len(handles), 6 if max(map(len, names)) < 15 else 4),
        handlelength=3.5,
    )
    return figure


def _look(line: int, count: int) -> dict[str, Any]:
    colour = COLOURS[line] if count <= len(COLOURS) else colormaps["viridis"](0.9 * line / count)
    return {
        "color": colour,
        "linestyle": _DASHES[line % len(_DASHES)],
        "marker": MARKERS[line % len(MARKERS)],
        "markevery": [-1],
        "markersize": 5,
        "linewidth": 1.3,
    }


def _label(axes: Any, column: int, curves: list[Array]) -> None:
    axes.set(xlabel="iteration", ylabel=_TITLES[column], xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.grid(axis="y", color="#eee")
    ends = [curve[-1] for curve in curves]
    # A first plan can be so poor that it would flatten the rest.
    if column == _OBJECTIVE and axes.get_ylim()[1] > 2 * max(ends) > 0:
        axes.set_ylim(0.95 * min(ends), 2 * max(ends))
