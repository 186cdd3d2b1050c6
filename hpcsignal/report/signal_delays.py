"""Delay and the longest queue at each signal."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.report.style import BLUE, GREY, label, margin_in, new_figure
from hpcsignal.report.view import View

_THIS_PLAN = {"color": BLUE}
_BEFORE = {"color": "white", "edgecolor": GREY, "hatch": "////"}


def signal_delays(views: list[View], signals: Sequence[int]) -> Figure:
    scenario = views[0].scenario
    names = [label(scenario.signal_ids[signal]) for signal in signals]
    shown = list(signals)
    figure = new_figure(1.3 + 0.17 * len(views) * len(signals), margin_in(names))
    delay_axes, queue_axes = figure.subplots(1, 2, sharey=True, gridspec_kw={"wspace": 0.06})
    thickness = 0.8 / len(views)
    for index, view in enumerate(views):
        y = np.arange(len(signals)) + (index - (len(views) - 1) / 2) * thickness
        look = _THIS_PLAN if view is views[-1] else _BEFORE
        queues = view.longest_queues(view.queued_for, len(scenario.signal_ids))
        delay_axes.barh(y, view.signal_delays_s[shown], thickness, label=view.name, **look)
        queue_axes.barh(y, queues[shown], thickness, **look)
    delay_axes.set_yticks(range(len(signals)), names)
    delay_axes.set(xlabel="delay, s", ylim=(len(signals) - 0.4, -0.6))
    delay_axes.xaxis.set_major_formatter("{x:,.0f}")
    for axes in (delay_axes, queue_axes):
        axes.locator_params("x", nbins=5, integer=True)
    queue_axes.set_xlabel("most vehicles waiting at once")
    figure.legend(loc="upper right", ncols=2)
    return figure
