"""Where the time went, by stage: for the ranks of one run, or for the runs of a study."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from hpcsignal.model.arrays import Array
from hpcsignal.parallel.clock import STAGES
from hpcsignal.report.style import margin_in, new_figure

_HATCHES = ("", "///", "...", "xxx")


def stage_times(names: list[str], seconds: Array) -> Figure:
    """Draw one bar for each name, from its row of seconds by stage."""
    figure = new_figure(1.4 + 0.3 * len(names), margin_in(names), top_in=0.65)
    axes = figure.subplots()
    starts = np.cumsum(seconds, axis=1) - seconds
    for index, stage in enumerate(STAGES):
        if seconds[:, index].any():
            axes.barh(
                range(len(names)),
                seconds[:, index],
                left=starts[:, index],
                label=stage.replace("_", " "),
                color=colormaps["Set3"](index),
                hatch=_HATCHES[index % len(_HATCHES)],
                edgecolor="#555",
                linewidth=0.4,
            )
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="seconds", ylim=(len(names) - 0.4, -0.6))
    figure.legend(loc="upper right", ncols=6)
    return figure
