"""Time to solution, speed-up and efficiency against cores: measured and projected together."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from hpcsignal.model.arrays import Array
from hpcsignal.report.lettering import printable
from hpcsignal.report.style import BLUE, GREY, RED, WIDTH_IN

_MOST_TICKS = 7
_LETTERS_A_LINE = 180


class Series(NamedTuple):
    """A job's times on several layouts, measured or projected. Each list has an item a layout."""

    job: str  # the digest of what was run
    weak: bool
    title: str
    origin: str  # a sentence that says how the times were found, and on what
    layouts: list[str]
    cores: list[int]
    solve_s: list[float]
    fastest_s: list[float]
    slowest_s: list[float]

    @property
    def efficiency(self) -> Array:
        """That of the first layout is 1."""
        ratio = self.solve_s[0] / np.array(self.solve_s)
        return ratio if self.weak else ratio * self.cores[0] / np.array(self.cores)

    @property
    def speed_up(self) -> Array:
        """It is over the first layout. A weak study's is scaled by the problem's growth."""
        return self.efficiency * self.cores / self.cores[0]

    @property
    def core_hours(self) -> Array:
        return np.array(self.cores) * self.solve_s / 3600


def scaling_plot(measured: Series | None, projected: Series | None) -> Figure:
    both = [series for series in (measured, projected) if series]
    first = both[0]
    notes = [series.origin for series in both]
    if first.cores[0] > 1:
        notes.append(f"Layout {first.layouts[0]} is taken to have a speed-up of {first.cores[0]}.")
    lines = [line for note in notes for line in textwrap.wrap(printable(note), _LETTERS_A_LINE)]
    figure = Figure(figsize=(WIDTH_IN, 4.1 + 0.15 * len(lines)), layout="constrained")
    panels = figure.subplots(1, 3)
    ticks = np.unique(np.concatenate([series.cores for series in both]))
    _draw_ideals(panels, first, ticks)
    if projected:
        look = {"color": RED, "marker": "s", "markerfacecolor": "white", "linestyle": "--"}
        for axes, values in zip(panels, _curves(projected), strict=True):
            order = np.argsort(projected.cores)
            axes.plot(np.take(projected.cores, order), values[order], label="projected", **look)
    if measured:
        _draw_measured(panels, measured)
    _label(panels, ticks, first.weak)
    kind = "Weak" if first.weak else "Strong"
    figure.suptitle(
        textwrap.shorten(printable(f"{kind} scaling: {first.title}"), 140), x=0.005, ha="left"
    )
    figure.supxlabel("\n".join(lines), x=0.005, ha="left", fontsize=8, color="#555")
    panels[1].legend(loc="upper left")
    return figure


def _curves(series: Series) -> tuple[Array, Array, Array]:
    return np.array(series.solve_s), series.efficiency * series.cores, series.efficiency


def _draw_ideals(panels: Any, first: Series, cores: Array) -> None:
    level = np.ones(len(cores))
    time_s = first.solve_s[0] * (level if first.weak else first.cores[0] / cores)
    for axes, values in zip(panels, (time_s, cores, level), strict=True):
        axes.plot(cores, values, ":", color=GREY, label="ideal")


def _draw_measured(panels: Any, series: Series) -> None:
    """A line joins the quickest layout of each count of cores, and a bar spans the repeats."""
    cores = np.array(series.cores)
    order = np.lexsort((np.array(series.solve_s), cores))
    quickest = order[np.unique(cores[order], return_index=True)[1]]
    reach = np.array([series.fastest_s, series.slowest_s]) / series.solve_s
    for axes, values, power in zip(panels, _curves(series), (1, -1, -1), strict=True):
        axes.plot(cores[quickest], values[quickest], "o-", color=BLUE, label="measured")
        axes.plot(cores, values, "o", color=BLUE)
        axes.vlines(cores, *(values * reach**power), color=BLUE)
    for place, layout in enumerate(order):
        above = place % 2 if len(quickest) == len(cores) else layout in quickest
        panels[2].annotate(
            series.layouts[layout],
            (cores[layout], series.efficiency[layout]),
            (4, 5 if above else -11),
            textcoords="offset points",
            color=BLUE,
            fontsize=8,
        )


def _label(panels: Any, cores: Array, weak: bool) -> None:
    titles = ("time to solution, s", "scaled speed-up" if weak else "speed-up", "efficiency")
    powers = 2 ** np.arange(np.log2(cores[0]) // 1, np.log2(cores[-1]) // 1 + 1)
    crowded = (
        len(cores) > _MOST_TICKS
        or (np.diff(np.log2(cores)) < np.ptp(np.log2(cores)) / (1.5 * _MOST_TICKS)).any()
    )
    ticks = powers[:: -(-len(powers) // _MOST_TICKS)] if crowded else cores
    for axes, title in zip(panels, titles, strict=True):
        axes.set(title=title, xlabel="cores", xscale="log", xlim=(cores[0] / 1.2, cores[-1] * 1.3))
        axes.set_xticks(ticks, [f"{count:,.0f}" for count in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(color="#eee")
    for axes in panels[:2]:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        middle = np.sqrt(low * high)
        axes.set_ylim(min(low, middle / 2), max(high, middle * 2))  # so that two ticks show
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    panels[2].set_ylim(0, 1.08 * panels[2].get_ylim()[1])
    panels[2].yaxis.set_major_formatter("{x:.0%}")
