"""The network, with each signal's delay."""

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.report.style import BLUE, GREY, WIDTH_IN, YELLOW, label, new_figure, strokes
from hpcsignal.report.view import View

_MOST_NAMED = 60


def network_map(view: View, route: list[int]) -> Figure | None:
    """Return None if no link has coordinates at both ends."""
    scenario, links = view.scenario, view.scenario.links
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
    for chosen, look in (
        (drawn, {"color": GREY, "linewidth": 0.6}),
        (route, {"color": BLUE, "linewidth": 2.2, "label": "the route drawn above"}),
    ):
        strokes(
            axes, [start[chosen, 0], end[chosen, 0]], [start[chosen, 1], end[chosen, 1]], **look
        )
    signals = np.unique(links.signal[drawn & (links.signal >= 0)])
    if len(signals):
        centres = np.array(
            [(start + end)[drawn & (links.signal == signal)].mean(axis=0) / 2 for signal in signals]
        )
        delay_s = np.bincount(view.signal + 1, view.wait_s, len(scenario.signal_ids) + 1)[1:][
            signals
        ]
        sizes = 10 + min(700, 6000 / len(signals)) * delay_s / max(delay_s.max(), 1)
        axes.scatter(
            centres[:, 0],
            centres[:, 1],
            sizes,
            YELLOW,
            alpha=0.6,
            edgecolors="black",
            linewidths=0.5,
            zorder=3,
            label="area shows delay",
        )
        for signal, centre in (
            zip(signals, centres, strict=True) if len(signals) <= _MOST_NAMED else ()
        ):
            axes.annotate(
                label(scenario.signal_ids[signal]), centre, (7, 14), textcoords="offset points"
            )
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    figure.legend(
        loc="upper right",
        ncols=2,
        markerscale=0.4,
        title="north is to the right" if turned else None,
    )
    return figure
