"""The plan as a path through the phase-time network: the paper's Figs. 7 to 10."""

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.compile.stages import clearances_before
from hpcsignal.control.repeating import build_control
from hpcsignal.phasetime.schedule import schedule_of
from hpcsignal.report.style import BLUE, GREY, bars, label, margin_in, new_figure, strokes
from hpcsignal.report.view import View

_MOST_NAMED = 24


def phase_time(view: View, stretch_s: tuple[int, int]) -> Figure | None:
    """Return None for a plan that is no such path."""
    scenario = view.scenario
    control = build_control(view.scenario, view.result.options)
    path = schedule_of(control, view.plan)
    if path is None or not len(path):
        return None
    next_s = np.append(path["start_s"][1:], scenario.horizon_s)
    end_s = next_s - np.roll(clearances_before(control, path)["clearance_s"], -1)
    seen = (path["start_s"] < stretch_s[1]) & (next_s > stretch_s[0])
    phases, height = np.unique(control.stages["base"][path["stage"][seen]], return_inverse=True)
    names = [f"Φ{phase + 1}" for phase in phases]
    if len(scenario.signal_ids) <= 4:
        local_phases = (
            [scenario.phase_ids(s)[p] for s, p in enumerate(control.local[phase])]
            for phase in phases
        )
        names = [
            f"{name} {label(' '.join(parts))}"
            for name, parts in zip(names, local_phases, strict=True)
        ]
    figure = new_figure(1.4 + 0.19 * min(len(phases), _MOST_NAMED), margin_in(names))
    axes = figure.subplots()
    bars(axes, path["start_s"][seen], end_s[seen], height, color=BLUE, linewidth=4, label="green")
    strokes(
        axes,
        [end_s[seen][:-1], next_s[seen][:-1]],
        [height[:-1], height[1:]],
        color=GREY,
        linewidth=0.9,
        label="clearance",
    )
    every = 1 + (len(phases) - 1) // _MOST_NAMED
    axes.set_yticks(range(0, len(phases), every), names[::every])
    axes.set(xlim=stretch_s, ylim=(-0.6, len(phases) - 0.4), xlabel="second")
    figure.legend(loc="upper right", ncols=2)
    return figure
