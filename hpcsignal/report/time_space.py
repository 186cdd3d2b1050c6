"""Trajectories along a route, with the lights that they meet."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpcsignal.dnl.capacity import factors, looks_green
from hpcsignal.dnl.lights import lights_of_plan, palette_of
from hpcsignal.evaluation.trajectories import Driven
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.scenario import Links
from hpcsignal.report.style import (
    BLUE,
    GREEN,
    RED,
    YELLOW,
    bars,
    label,
    margin_in,
    new_figure,
    strokes,
)
from hpcsignal.report.view import View

LOOKS: dict[str, Any] = {
    "red": {"color": RED, "linewidth": 4.5},
    "yellow": {"color": YELLOW, "linewidth": 2.6},
    "green": {"color": GREEN, "linewidth": 0.9},
}
_MOST_STROKES = 6000


def time_space(
    views: list[View], routes: list[list[int]], stretch_s: tuple[int, int], banded: bool
) -> Figure:
    scenario = views[0].scenario
    names = [
        [label(scenario.signal_ids[s]) for s in scenario.links.signal[route] if s >= 0]
        for route in routes
    ]
    panel_in = min(max(2.6, 0.3 * len(names[0])), 7)
    figure = new_figure(1 + panel_in * len(routes), margin_in(names[0]), top_in=0.65)
    grid = figure.subplots(
        len(routes),
        len(views),
        squeeze=False,
        sharex=True,
        gridspec_kw={"hspace": 0.5 / panel_in, "wspace": 0.04},
    )
    for way, (route, row) in enumerate(zip(routes, grid, strict=True)):
        for view, axes in zip(views, row, strict=True):
            stops = _draw(axes, view, route, stretch_s, banded)
            # A joined signal has several stop lines close together, and is named at the first.
            ticks = ["" if name == last else name for last, name in pairwise(["", *names[way]])]
            axes.set_yticks(stops, ticks if axes is row[0] else [""] * len(stops))
            ends = f": {names[way][0]} to {names[way][-1]}" if len(names[way]) > 1 else ""
            axes.set_title(view.name + ends)
            if way:
                axes.invert_yaxis()
    for axes in grid[-1]:
        axes.set_xlabel("second")
    add_legend(figure)
    return figure


def add_legend(figure: Figure) -> None:
    keys = [
        Line2D([], [], label=name, solid_capstyle="butt", **look) for name, look in LOOKS.items()
    ]
    figure.legend(
        handles=[*keys, Line2D([], [], color=BLUE, linewidth=0.6, label="vehicle")],
        loc="upper right",
        ncols=4,
    )


def distances(links: Links, route: list[int]) -> Array:
    """Return where each link begins, and the last ends: in metres, or else in seconds."""
    lengths_m = links.length_m[route]
    return np.cumsum([0, *(links.free_flow_s[route] if np.isnan(lengths_m).any() else lengths_m)])


def colours(share: Array) -> Array:
    """Return what a link's drivers see under each light of its signal, as a place in LOOKS."""
    return np.where(looks_green(share), 2, factors(share, yellow_factor=1) > 0)


def _draw(
    axes: Any, view: View, route: list[int], stretch_s: tuple[int, int], banded: bool
) -> list[float]:
    """Draw one panel, and return where its stop lines are."""
    scenario = view.scenario
    (start_s, end_s) = stretch_s
    links = scenario.links
    at = distances(links, route)
    from_y, to_y = np.full((2, len(links.ids)), np.nan)
    from_y[route], to_y[route] = at[:-1], at[1:]

    seen = np.hstack([_seen(part, ~np.isnan(from_y), stretch_s) for part in view.parts()])
    # Beyond this, lines would merge anyway, so only every so-many-th vehicle is drawn.
    _, link, *times = seen[:, seen[0] % (1 + seen.shape[1] // _MOST_STROKES) == 0]
    strokes(
        axes, times, [from_y[link], to_y[link], to_y[link]], color=BLUE, linewidth=0.6, zorder=3
    )

    counts = np.diff(scenario.phases.first)
    lights = lights_of_plan(palette_of(scenario), view.plan, start_s, end_s)
    shares = scenario.shares(view.result.options.permissive)
    controlled = [movement for movement in route if links.signal[movement] >= 0]
    greens = []
    for movement in controlled:
        share = shares[movement, : counts[links.signal[movement]]]
        state = colours(share)[lights.shown[links.signal[movement]]]
        edges = np.flatnonzero(np.diff(state, prepend=-1, append=-1))
        for number, look in enumerate(LOOKS.values()):
            runs = np.flatnonzero(state[edges[:-1]] == number)
            bars(axes, start_s + edges[runs], start_s + edges[runs + 1], from_y[movement], **look)
        greens.append(state == 2)
    reached_s = dict(zip(route, offsets(links.free_flow_s[route]), strict=False))
    for (one, other), green in zip(pairwise(controlled * banded), pairwise(greens), strict=False):
        _band(axes, start_s, green, reached_s[other] - reached_s[one], from_y[[one, other]])
    axes.set(xlim=stretch_s, ylim=(-0.03 * at[-1], 1.03 * at[-1] + 1e-9))
    return from_y[controlled].tolist()


def _seen(part: Driven, on_route: Array, stretch_s: tuple[int, int]) -> Array:
    """Return the visits to draw: their vehicle and link, and when they enter, arrive and leave."""
    visits = part.scenario.visits
    enter_s = part.ready_s + part.wait_s
    onward_s = enter_s + visits.travel_s
    leave_s = np.roll(enter_s, -1)
    last = visits.first[1:] - 1
    leave_s[last] = onward_s[last]
    leave_s = np.maximum(leave_s, onward_s)
    seen = on_route[visits.link] & (enter_s < stretch_s[1]) & (leave_s >= stretch_s[0])
    columns = visits.vehicle + part.first_vehicle, visits.link, enter_s, onward_s, leave_s
    return np.array([column[seen] for column in columns])


def _band(axes: Any, start_s: int, greens: tuple[Array, Array], travel_s: int, ys: Array) -> None:
    """Shade the times at which one leaves a stop line on green, and reaches the next on green."""
    later = greens[1][travel_s:]
    edges = np.flatnonzero(np.diff(greens[0][: len(later)] & later, prepend=0, append=0))
    corners = [
        [(first, ys[0]), (end, ys[0]), (end + travel_s, ys[1]), (first + travel_s, ys[1])]
        for first, end in start_s + edges.reshape(-1, 2)
    ]
    axes.add_collection(PolyCollection(corners, facecolor=GREEN, alpha=0.2, linewidth=0))
