"""Delay against cycle length, as the search found it."""

from collections.abc import Callable
from itertools import cycle, groupby
from typing import Any

from matplotlib.figure import Figure

from hpcsignal.report.style import BLUE, GREEN, INK, PAPER_IN, RED, YELLOW

_LOOKS = ((BLUE, "o"), (YELLOW, "s"), (GREEN, "^"), (RED, "D"), ("#cc79a7", "v"))
_FONT_PT = 8


def cycle_scan(summary: dict[str, Any], clock: Callable[[int], str]) -> Figure | None:
    """Draw a line for each time-of-day plan. Return None if no cycles were compared."""
    scans = {
        from_s: {row["cycle_s"]: row["mean_delay_s"] for row in rows}
        for from_s, rows in groupby(summary.get("cycles", []), lambda row: row["from_s"])
    }
    if max(map(len, scans.values()), default=0) < 2:
        return None
    figure = Figure(figsize=(PAPER_IN, 2.3))
    figure.subplots_adjust(0.09, 0.19, 0.78, 0.96)
    axes = figure.subplots()
    chosen_s = {plan["from_s"]: plan["cycle_s"] for plan in summary.get("plans", [])}
    chosen = []
    for (from_s, delays_s), (colour, marker) in zip(scans.items(), cycle(_LOOKS)):
        name = f"from {clock(from_s)}" if len(scans) > 1 else "cycles tried"
        axes.plot([*delays_s], [*delays_s.values()], color=colour, marker=marker, ms=4, label=name)
        if (cycle_s := chosen_s.get(from_s)) in delays_s:
            chosen.append((cycle_s, delays_s[cycle_s]))
    if chosen and not summary.get("kept_timing_in_force"):
        ring: dict[str, Any] = {"marker": "o", "ms": 11, "mfc": "none", "mec": INK}
        axes.plot(*zip(*chosen, strict=True), linestyle="", label="chosen", **ring)
    axes.set_xlabel("Cycle, s", fontsize=_FONT_PT)
    axes.set_ylabel("Delay a vehicle, s", fontsize=_FONT_PT)
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    axes.tick_params(labelsize=_FONT_PT)
    axes.locator_params("x", integer=True, steps=[1, 2, 5, 10])
    axes.locator_params("y", nbins=5)
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.grid(axis="y", color="#e5e5e5")
    figure.legend(loc="center left", bbox_to_anchor=(0.79, 0.57), fontsize=_FONT_PT)
    return figure
