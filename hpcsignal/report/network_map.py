"""The network, with each signal's delay."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import NO_SIGNAL
from hpcsignal.report.style import BLUE, GREY, WIDTH_IN, YELLOW, label, new_figure, strokes
from hpcsignal.report.view import View

_MOST_NAMED = 60
_LINK = {"color": GREY, "linewidth": 0.6}
_ROUTE = {"color": BLUE, "linewidth": 2.2, "label": "the route drawn above"}
_NAME = {"ha": "center", "bbox": {"color": "white", "alpha": 0.8, "pad": 0.5}}
_SIGNAL = {"alpha": 0.6, "edgecolors": "black", "linewidths": 0.5, "zorder": 3}


def network_map(view: View, route: list[int]) -> Figure | None:
    """Return None if no link has coordinates at both ends."""
    scenario = view.scenario
    links = view.scenario.links
    where = dict(zip(scenario.places.node_ids, scenario.places.coordinates, strict=True))
    start, end = (
        np.array([where.get(node, (np.nan, np.nan)) for node in nodes])
        for nodes in (links.from_node_ids, links.to_node_ids)
    )
    drawn = ~np.isnan(start + end).any(axis=1)
    if not drawn.any():
        return None
    width, height = np.ptp(np.vstack([start[drawn], end[drawn]]), axis=0) + 1e-9
    turned = height > 1.5 * width
    if turned:
        start, end, width, height = start[:, ::-1] * [1, -1], end[:, ::-1] * [1, -1], height, width
    figure = new_figure(np.clip(WIDTH_IN * height / width + 1, 2.4, 8), left_in=0.2)
    axes = figure.subplots()
    for chosen, look in ((drawn, _LINK), (route, _ROUTE)):
        xs, ys = np.stack([start[chosen], end[chosen]]).transpose(2, 0, 1)
        strokes(axes, list(xs), list(ys), **look)
    _draw_signals(axes, view, (start + end) / 2, drawn)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    title = "north is to the right" if turned else None
    figure.legend(loc="upper right", ncols=2, markerscale=0.4, title=title)
    return figure


def _draw_signals(axes: Any, view: View, middles: Array, drawn: Array) -> None:
    signal_of = np.where(drawn, view.scenario.links.signal, NO_SIGNAL)
    signals = np.unique(signal_of[signal_of != NO_SIGNAL])
    if not len(signals):
        return
    centres = np.array([middles[signal_of == signal].mean(axis=0) for signal in signals])
    delay_s = view.signal_delays_s[signals]
    sizes = 10 + min(700, 6000 / len(signals)) * delay_s / max(delay_s.max(), 1)
    axes.scatter(*centres.T, sizes, YELLOW, label="area shows delay", **_SIGNAL)
    if len(signals) <= _MOST_NAMED:
        # From left to right, names go above and below in turn, so that neighbours' do not meet.
        for number, place in enumerate(np.argsort(centres[:, 0])):
            name = label(view.scenario.signal_ids[signals[place]])
            offset = (0, -24 if number % 2 else 17)
            axes.annotate(name, centres[place], offset, textcoords="offset points", **_NAME)
