"""The map of a client's report: the streets, the corridor, and which signals are retimed."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import Scenario
from hpcsignal.report.band_diagram import spread
from hpcsignal.report.lettering import fitted, width_em
from hpcsignal.report.style import BLUE, GREY, INK, PAPER_IN, strokes

_MOST_NAMED = 36
_FONT_PT = 8
_LONGEST_NAME_EM = 24
_ROW_IN = 0.18
_MARGIN_IN = 0.2
_LEAST_HEIGHT_IN = 4.6
_LEFT_IN = 1.5  # for the key and the north arrow
_LEADER_IN = 0.4
_MARKS = {True: ("retimed", INK), False: ("timing not changed", "white")}


def signal_map(
    scenario: Scenario, route: Sequence[int], names: Mapping[str, str], retimed: Collection[str]
) -> Figure | None:
    """`names` are by signal. There is no map if no signal has coordinates."""
    links = scenario.links
    where = dict(zip(scenario.places.node_ids, scenario.places.coordinates, strict=True))
    ends = np.array(
        [
            [where.get(node, (np.nan, np.nan)) for node in nodes]
            for nodes in (links.from_node_ids, links.to_node_ids)
        ]
    )
    placed = ~np.isnan(ends).any(axis=2)
    own = (links.signal >= 0) & placed.any(axis=0)
    signals = np.unique(links.signal[own])
    if not len(signals):
        return None
    width, height = np.ptp(ends[placed], axis=0)
    # The page is tall, and names stand in a column, so a wide street is turned to run up it.
    turned = width > 1.3 * height
    ends = ends[..., ::-1] * [-1, 1] if turned else ends
    ids = [scenario.signal_ids[signal] for signal in signals]
    labels = [_label(name, names[name]) for name in ids] if len(ids) <= _MOST_NAMED else []
    right_in = PAPER_IN - _LEADER_IN - max(map(width_em, labels), default=0) * _FONT_PT / 72 - 0.1
    height_in = float(
        np.clip(_ROW_IN * len(ids) + 0.4, _LEAST_HEIGHT_IN, _MOST_NAMED * _ROW_IN + 0.4)
    )
    ends = _on_paper(ends, ends[placed], right_in, height_in)

    figure = Figure(figsize=(PAPER_IN, height_in))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, PAPER_IN), ylim=(0, height_in))
    axes.set_axis_off()
    strokes(axes, [*ends[..., 0]], [*ends[..., 1]], color=GREY, linewidth=0.8)
    along = ends[:, route]
    strokes(axes, [*along[..., 0]], [*along[..., 1]], color=BLUE, linewidth=2.2, label="corridor")
    centres = np.array([np.nanmean(ends[:, links.signal == one], axis=(0, 1)) for one in signals])
    for is_retimed, (key, colour) in _MARKS.items():
        if len(chosen := centres[[(name in retimed) == is_retimed for name in ids]]):
            size = 30 if labels else 8
            east, north = chosen.T
            axes.scatter(east, north, size, colour, edgecolors=INK, label=key, zorder=3)
    if labels:
        _name_signals(axes, centres, labels, np.nanmax(ends[..., 0]) + _LEADER_IN, height_in)
    _point_north(axes, turned)
    axes.legend(loc="upper left", fontsize=_FONT_PT)
    return figure


def _label(signal_id: str, name: str) -> str:
    if not name:
        return fitted(f"Signal {signal_id}", _LONGEST_NAME_EM)
    number = f" ({fitted(signal_id, _LONGEST_NAME_EM / 4)})"
    return fitted(name, _LONGEST_NAME_EM - width_em(number)) + number


def _on_paper(ends: Array, points: Array, right_in: float, height_in: float) -> Array:
    """Scale coordinates to inches, alike in both directions."""
    low = np.array([_LEFT_IN, _MARGIN_IN])
    high = np.array([right_in, height_in - _MARGIN_IN])
    scale = np.min((high - low) / np.maximum(np.ptp(points, axis=0), 1e-9))
    return (ends - (points.min(axis=0) + points.max(axis=0)) / 2) * scale + (low + high) / 2


def _name_signals(axes: Any, centres: Array, labels: list[str], x: float, height_in: float) -> None:
    order = np.argsort(centres[:, 1], kind="stable")
    rows = spread(centres[order, 1], _ROW_IN, _ROW_IN, height_in - _ROW_IN)
    xs = [centres[order, 0], np.full(len(rows), x - 0.04)]
    strokes(axes, xs, [centres[order, 1], rows], color=GREY, linewidth=0.5, linestyle=":")
    for place, row in zip(order, rows, strict=True):
        axes.text(x, row, labels[place], va="center_baseline", fontsize=_FONT_PT, color=INK)


def _point_north(axes: Any, turned: bool) -> None:
    tip, tail = ((0.2, 0.4), (0.7, 0.4)) if turned else ((0.4, 0.75), (0.4, 0.25))
    arrow = {"arrowstyle": "-|>", "color": INK}
    axes.annotate("N", tip, tail, arrowprops=arrow, ha="center", va="center", fontsize=_FONT_PT)
