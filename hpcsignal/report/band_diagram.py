"""The time-space diagram of a repeating plan: both directions, with their green bands."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS
from hpcsignal.report.bands import Band, Progression, stretches
from hpcsignal.report.corridor import Corridor, Way
from hpcsignal.report.lettering import fitted, width_em
from hpcsignal.report.streets import Units
from hpcsignal.report.style import BLUE, GREEN, GREY, INK, PAPER_IN, RED, YELLOW, bars, strokes

ARROWS = ("▲", "▼")  # the first direction runs up the page
_COLOURS = (BLUE, "#cc79a7")
_LOOKS: dict[str, Any] = {
    "red": {"color": RED, "linewidth": 2.8},
    "yellow": {"color": YELLOW, "linewidth": 1.9},
    "green": {"color": GREEN, "linewidth": 0.9},
}
_FREE: dict[str, Any] = {"color": GREY, "linewidth": 1.2, "linestyle": ":"}
_BLOCK_ALPHA = 0.19
_THROUGH_ALPHA = 0.45
# By the number of diagrams on a page: the stations that each can show, and its height in inches.
_STATIONS_A_PAGE = {1: 30, 2: 14}
_HEIGHTS_IN = {1: (3, 6.2), 2: (2.1, 2.6)}
_MOST_CYCLES = 4
_FONT_PT = 8
_LONGEST_NAME_EM = 14
_ROW_IN = 0.17
_LEADER_IN = 0.22
_COLUMN_IN = 0.34
_BAR_IN = 0.022
_LEFT_IN = 0.75
_BOTTOM_IN = 0.45
_TOP_IN = 0.5


def band_diagrams(
    corridor: Corridor, progressions: Sequence[Progression], units: Units
) -> Iterator[list[Figure]]:
    """Yield each page's figures: one for each progression, all to the same scales.

    A corridor that is too long for one page goes on from the last signal of the page before.
    """
    blocks = len(corridor.stations) - 1
    if blocks < 1:
        return
    each = math.ceil(blocks / math.ceil(blocks / (_STATIONS_A_PAGE[len(progressions)] - 1)))
    end_s = max(_seconds_shown(corridor, one) for one in progressions)
    for first in range(0, blocks, each):
        shown = range(first, min(first + each, blocks) + 1)
        height_in = float(np.clip(0.55 * len(shown), *_HEIGHTS_IN[len(progressions)]))
        yield [
            _Diagram(corridor, one, units, shown, end_s, height_in).figure for one in progressions
        ]


def _seconds_shown(corridor: Corridor, progression: Progression) -> float:
    """Show whole cycles, and enough for a band to cross the longest section."""
    shown = [one for one in progression.aspects.values() if one]
    in_step = [one for one in shown if not one.runs_free] or shown
    cycle_s = max(len(one.green) for one in in_step) / DS
    reached_s = corridor.ways[0].reached_s
    drives_s = (reached_s[one[-1]] - reached_s[one[0]] for one in progression.sections())
    cycles = math.ceil(max(drives_s, default=0) / cycle_s) + 1
    return cycle_s * min(max(cycles, 2), _MOST_CYCLES)


class _Diagram:
    """One figure: some of a corridor's signals, over a few cycles."""

    def __init__(
        self,
        corridor: Corridor,
        progression: Progression,
        units: Units,
        shown: range,
        end_s: float,
        height_in: float,
    ) -> None:
        self._corridor = corridor
        self._progression = progression
        self._shown = shown
        unit_m = units.short_m if corridor.has_lengths else 1
        self._y = np.array([station.at for station in corridor.stations]) / unit_m
        self._names = [self._name(number) for number in shown]
        self._end_s = end_s

        names_in = max(map(width_em, self._names)) * _FONT_PT / 72
        self._width_in = PAPER_IN - _LEFT_IN - _LEADER_IN - names_in - 2 * _COLUMN_IN - 0.05
        whole_in = _BOTTOM_IN + height_in + _TOP_IN
        self.figure = Figure(figsize=(PAPER_IN, whole_in))
        corner = _LEFT_IN / PAPER_IN, _BOTTOM_IN / whole_in
        self._axes: Any = self.figure.add_axes(
            (*corner, self._width_in / PAPER_IN, height_in / whole_in)
        )
        low = self._y[shown[0]]
        high = self._y[shown[-1]]
        self._y_an_inch = max(high - low, 1) / (height_in - 2 * _ROW_IN)
        margin = _ROW_IN * self._y_an_inch
        self._axes.set(xlim=(0, self._end_s), ylim=(low - margin, max(high, low + 1) + margin))

        for number, way in enumerate(corridor.ways):
            self._draw_bands(way, _COLOURS[number])
            self._draw_lights(way, (1, -1)[number] * _BAR_IN * self._y_an_inch)
        self._label_stations(names_in)
        self._label_axes(units)

    def _name(self, number: int) -> str:
        station = self._corridor.stations[number]
        if station.name == f"Signal {station.signal_id}":
            return fitted(station.name, _LONGEST_NAME_EM)
        signal = f" ({fitted(station.signal_id, _LONGEST_NAME_EM / 3)})"
        name = station.name
        room_em = _LONGEST_NAME_EM - width_em(signal)
        if width_em(name) > room_em:
            name = name.partition(" / ")[0]  # one side of a street that changes its name here
        return fitted(name, room_em) + signal

    def _draw_bands(self, way: Way, colour: str) -> None:
        band = self._progression.band
        blocks = (band(way, (number, number + 1)) for number in self._shown[:-1])
        pale = [shape for one in blocks if one for shape in self._shapes(way, one, one.runs_ds)]
        sections = (band(way, section) for section in self._progression.sections())
        dark = [
            shape for one in sections if one for shape in self._shapes(way, one, one.runs_ds[:1])
        ]
        for shapes, alpha in ((pale, _BLOCK_ALPHA), (dark, _THROUGH_ALPHA)):
            patches = PolyCollection(shapes, facecolor=colour, alpha=alpha, linewidth=0)
            self._axes.add_collection(patches, autolim=False)

    def _shapes(self, way: Way, band: Band, runs_ds: Array) -> Iterator[Array]:
        later_s = np.array(way.reached_s)[band.stops] - way.reached_s[band.stops[0]]
        y = self._y[np.array(way.stations)[band.stops]]
        period_s = band.period_ds / DS
        first = -math.ceil(later_s[-1] / period_s) - 2
        for cycle in range(first, math.ceil(self._end_s / period_s)):
            for start_s, end_s in cycle * period_s + runs_ds / DS:
                x = np.concatenate([start_s + later_s, (end_s + later_s)[::-1]])
                yield np.column_stack([x, np.concatenate([y, y[::-1]])])

    def _draw_lights(self, way: Way, shift: float) -> None:
        pieces: dict[str, list[tuple[float, float, float]]] = {name: [] for name in _LOOKS}
        free = []
        for link_id, station in zip(way.link_ids, way.stations, strict=True):
            aspects = self._progression.aspects[link_id]
            if aspects is None or aspects.runs_free:
                free.append((0, self._end_s, self._y[station]))
                continue
            states = ~(aspects.green | aspects.yellow), aspects.yellow, aspects.green
            for name, state in zip(_LOOKS, states, strict=True):
                runs_s = stretches(np.resize(state, round(DS * self._end_s))) / DS
                pieces[name] += [(*run_s, self._y[station] + shift) for run_s in runs_s]
        for found, look in (*zip(pieces.values(), _LOOKS.values(), strict=True), (free, _FREE)):
            bars(self._axes, *np.array(found).reshape(-1, 3).T, zorder=3, **look)

    def _label_stations(self, names_in: float) -> None:
        """Names stand to the right, and further right the band of each block between them."""
        y = self._y[self._shown]
        (low, high) = self._axes.get_ylim()
        gap = _ROW_IN * self._y_an_inch
        rows = spread(y, gap, low + gap / 2, high - gap / 2)
        xs = [np.full(len(y), self._beyond(inches)) for inches in (0, 0.04, _LEADER_IN - 0.04)]
        strokes(self._axes, xs, [y, y, rows], color=GREY, linewidth=0.5, clip_on=False)
        for name, row in zip(self._names, rows, strict=True):
            self._text(_LEADER_IN, row, name)
        ways = self._corridor.ways
        for number, way in enumerate(ways):
            right_in = _LEADER_IN + names_in + (number + 1) * _COLUMN_IN
            self._text(right_in, high, ARROWS[number], ha="right", color=_COLOURS[number])
            for station, row in zip(self._shown, (rows[1:] + rows[:-1]) / 2, strict=False):
                band = self._progression.band(way, (station, station + 1))
                self._text(right_in, row, f"{band.width_s:.0f}" if band else "-", ha="right")
        right_in = _LEADER_IN + names_in + len(ways) * _COLUMN_IN
        self._text(right_in, high + gap, "Band, s", ha="right")

    def _label_axes(self, units: Units) -> None:
        axes = self._axes
        distance = f"Distance, {units.short}" if self._corridor.has_lengths else "Driving time, s"
        axes.set_xlabel("Seconds on the system clock", fontsize=_FONT_PT)
        axes.set_ylabel(distance, fontsize=_FONT_PT)
        axes.tick_params(labelsize=_FONT_PT)
        axes.locator_params(nbins=7, integer=True, steps=[1, 2, 5, 10])
        axes.yaxis.set_major_formatter("{x:,.0f}")
        keys: list[Any] = [
            Line2D([], [], label=name, solid_capstyle="butt", **look)
            for name, look in _LOOKS.items()
        ]
        if any(one is None or one.runs_free for one in self._progression.aspects.values()):
            keys.append(Line2D([], [], label="runs free", **_FREE))
        for way, arrow, colour in zip(self._corridor.ways, ARROWS, _COLOURS, strict=False):
            name = f"{arrow} {way.heading or 'band'}"
            keys.append(Patch(facecolor=colour, alpha=_THROUGH_ALPHA, label=name))
        self.figure.legend(
            handles=keys, loc="upper left", ncols=len(keys), fontsize=_FONT_PT, columnspacing=1.2
        )

    def _beyond(self, inches: float) -> float:
        return self._end_s * (1 + inches / self._width_in)

    def _text(self, inches: float, y: float, text: str, color: str = INK, **look: Any) -> None:
        x = self._beyond(inches)
        self._axes.text(x, y, text, va="center_baseline", fontsize=_FONT_PT, color=color, **look)


def spread(wanted: Array, gap: float, low: float, high: float) -> Array:
    """Keep rising positions a gap apart, within limits. A crowd opens up both ways alike."""
    steps = gap * np.arange(len(wanted))
    pushed_up = np.maximum.accumulate(wanted - steps)
    pushed_down = np.minimum.accumulate((wanted - steps)[::-1])[::-1]
    return np.clip((pushed_up + pushed_down) / 2, low, high - steps[-1]) + steps
