"""The plots of an import of traces. They show sums and times, and no trace's coordinates."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpcsignal.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    YELLOW,
    bars,
    label,
    new_figure,
    strokes,
)
from hpcsignal.traces.counts import bearing_of, bound_of
from hpcsignal.traces.importer import ImportedTraces
from hpcsignal.traces.probes import SQUARE_M
from hpcsignal.traces.signals import SignalFindings

_MARGIN_M = 150
_FEWEST_UNMATCHED = 5  # fewer points in a square could be one person's door
_MOST_MOVEMENTS = 8
_SHOWN_M = 70
_ROW_M = 100
_TURNS = {"l": "left", "L": "left", "s": "through", "r": "right", "R": "right"}
_LOOKS: dict[str, dict[str, Any]] = {
    "G": {"color": GREEN, "linewidth": 5},
    "g": {"color": GREEN, "linewidth": 2.5},
    "yY": {"color": YELLOW, "linewidth": 3.5},
    "ru": {"color": RED, "linewidth": 1.2},
}


def trace_map(imported: ImportedTraces, numbers: Mapping[str, int]) -> Figure:
    """`numbers` has each signal's row in the report's table."""
    graph = imported.graph
    probes = imported.probes
    arc_of = {ends: arc for arc, ends in enumerate(graph.arcs[["before", "after"]].tolist())}
    trips = np.zeros(len(graph.arcs))
    for route, count in zip(
        probes.routes, np.bincount(probes.trips["route"]).tolist(), strict=False
    ):
        trips[[*route, *(arc_of[turn] for turn in pairwise(route))]] += count
    segments = graph.segments
    starts = np.column_stack([segments["x"], segments["y"]])
    ends = (
        starts + np.column_stack([segments["dx"], segments["dy"]]) * segments["length_m"][:, None]
    )
    flow = trips[segments["arc"]]
    corner = starts[flow > 0].min(axis=0) - _MARGIN_M
    size_m = starts[flow > 0].max(axis=0) + _MARGIN_M - corner
    lines = np.stack([starts, ends], axis=1) - corner
    shown = ((lines[:, 0] > 0) & (lines[:, 0] < size_m)).all(axis=1)
    figure = new_figure(float(np.clip(10 * size_m[1] / size_m[0], 3.5, 8)), top_in=0.5)
    axes = figure.subplots()
    unused = lines[shown & (flow == 0) & (segments["arc"] < len(imported.names.edge_ids))]
    strokes(axes, [*unused[:, :, 0].T], [*unused[:, :, 1].T], color=GREY, linewidth=0.5)
    widths = 0.5 + 4 * np.sqrt(flow[flow > 0] / flow.max())
    used = LineCollection([*lines[flow > 0]], linewidths=widths, color=BLUE, capstyle="round")
    used.set_rasterized(len(widths) > 5000)
    axes.add_collection(used)
    squares = [(*at, n) for at, n in sorted(probes.unmatched.items()) if n >= _FEWEST_UNMATCHED]
    column, row, points = np.reshape(squares, (-1, 3)).T
    sizes = 15 + 100 * np.sqrt(points / points.max(initial=1))
    east_m = (column + 0.5) * SQUARE_M - corner[0]
    north_m = (row + 0.5) * SQUARE_M - corner[1]
    axes.scatter(east_m, north_m, s=sizes, color=RED, marker="x")
    for name, arcs in _turns_by_signal(imported).items():
        if name in numbers:
            middle = lines[np.searchsorted(segments["arc"], arcs), 0].mean(axis=0)
            box = {"boxstyle": "round", "facecolor": "white", "edgecolor": INK, "pad": 0.2}
            axes.annotate(str(numbers[name]), middle, (7, 7), textcoords="offset points", bbox=box)
    axes.set(
        xlim=(0, size_m[0]), ylim=(0, size_m[1]), aspect="equal", xlabel="m east", ylabel="m north"
    )
    keys = {
        f"matched trips, up to {trips.max():,.0f}": Line2D([], [], color=BLUE, linewidth=3),
        "roads with none": Line2D([], [], color=GREY, linewidth=0.5),
        f"dropped points, by {SQUARE_M} m square": Line2D(
            [], [], color=RED, marker="x", linestyle=""
        ),
    }
    figure.legend(keys.values(), keys, loc="upper center", ncols=3)
    return figure


def folded_traces(imported: ImportedTraces, found: SignalFindings, number: int) -> Figure:
    """Draw the visits under a signal's plan on one cycle: a row a movement, its line on top."""
    evidence = found.shown
    timing = found.timing
    plan = timing.plans[number]
    cycle_s = plan.cycle_s
    within = timing.plan_at(evidence.cross_s) == number
    counts = np.bincount(evidence.movement[within], minlength=1)
    movements = sorted(
        one for one in np.argsort(-counts, kind="stable")[:_MOST_MOVEMENTS] if counts[one]
    )
    figure = new_figure(1.1 + 0.62 * len(movements), left_in=2.3, top_in=0.4)
    axes = figure.subplots()
    cross_s = (timing.on_one_clock(evidence.cross_s, evidence.day) - plan.offset_s) % cycle_s
    go_s = (cross_s - evidence.visits["go_s"]) % cycle_s
    halt_s = go_s - np.minimum(evidence.visits["stand_s"], cycle_s)
    ends_s = np.cumsum([0, *plan.steps_s])
    for row, movement in enumerate(movements):
        line_m = -_ROW_M * row
        for letters, look in _LOOKS.items():
            steps = np.flatnonzero([letter in letters for letter in evidence.lights[movement]])
            bars(axes, ends_s[steps], ends_s[steps + 1], line_m + 6, **look)
        own = within & (evidence.movement == movement)
        axes.plot(
            cross_s[own], np.full(own.sum(), line_m + 20), "|", color=INK, markersize=4, alpha=0.6
        )
        stood = own & (evidence.visits["stand_m"] < _SHOWN_M)
        back_m = line_m - np.maximum(evidence.visits["stand_m"][stood], 0)
        for wrap_s in (0, cycle_s):
            bars(
                axes,
                halt_s[stood] + wrap_s,
                go_s[stood] + wrap_s,
                back_m,
                color=BLUE,
                linewidth=0.5,
                alpha=0.6,
            )
        axes.plot(go_s[stood], back_m, ".", color=BLUE, markersize=3)
    labels = [_movement_label(imported, found, movement) for movement in movements]
    axes.set_yticks(-_ROW_M * np.arange(len(movements)), labels)
    axes.set(
        xlim=(0, cycle_s), ylim=(-_ROW_M * len(movements) + 25, 35), xlabel="second of the cycle"
    )
    keys = {
        "green": Line2D([], [], **_LOOKS["G"]),
        "green, gives way": Line2D([], [], **_LOOKS["g"]),
        "red": Line2D([], [], **_LOOKS["ru"]),
        "a vehicle crosses": Line2D([], [], color=INK, marker="|", linestyle=""),
        f"it stands, up to {_SHOWN_M} m back, and starts": Line2D(
            [], [], color=BLUE, marker=".", linewidth=0.5
        ),
    }
    figure.legend(keys.values(), keys, loc="upper right", ncols=5)
    return figure


def _turns_by_signal(imported: ImportedTraces) -> dict[str, list[int]]:
    found = dict[str, list[int]]()
    for arc, turn in imported.names.turns.items():
        found.setdefault(turn.signal_id, []).append(arc)
    return found


def _movement_label(imported: ImportedTraces, found: SignalFindings, movement: int) -> str:
    edge = found.shown.movements[movement][0]
    edge_id = imported.names.edge_ids[edge]
    turns = np.unique(found.shown.visits["turn"][found.shown.movement == movement]).tolist()
    kinds = dict.fromkeys(_TURNS.get(imported.names.turns[turn].direction, "U") for turn in turns)
    road = label(imported.street_names[edge_id] or edge_id)
    return f"{bound_of(bearing_of(imported.graph, edge))} {', '.join(kinds)}\n{road}"
