"""Demand and delay by time of day, and the map of signals by hours."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcsignal.driver.result import OWN_PLAN
from hpcsignal.evaluation.intervals import INTERVAL_S, Intervals
from hpcsignal.evaluation.timings import DAY_S, day_and_clock
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import EPOCH_S, NO_SIGNAL, Scenario
from hpcsignal.report.style import BLUE, GREEN, GREY, INK, RED, WIDTH_IN, YELLOW, label, margin_in

_HOUR_S = 3600
_SHORTEST_DEMAND_S = 2 * INTERVAL_S
_MOST_SIGNALS = 40
_SHEET_IN = 8.2  # what a printed page has for the panels
_TICK_STEPS_S = [round(_HOUR_S * hours) for hours in (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 96)]
_TICK_IN = 0.6
_ROW_IN = 0.14
_GAP_IN = 0.5
_TOP_IN = 0.85
_BOTTOM_IN = 0.62
_OWN_LOOK = {"color": BLUE, "linewidth": 2, "zorder": 3}
_BASELINE_LOOKS = (
    {"color": RED, "linestyle": "-"},
    {"color": INK, "linestyle": ":"},
    {"color": GREEN, "linestyle": "--"},
    {"color": YELLOW, "linestyle": "-."},
)


def plan_title(name: str) -> str:
    return "This plan" if name == OWN_PLAN else name.replace("_", " ").capitalize()


def clock_title(scenario: Scenario) -> str:
    if scenario.start_time_s >= EPOCH_S:
        return "time of day, UTC"
    return "time of day" if scenario.start_time_s else "time of day, with second 0 at midnight"


def time_of_day(
    scenario: Scenario,
    by_plan: Mapping[str, Intervals],
    route: list[int],
    width_in: float = WIDTH_IN,
) -> dict[str, Figure]:
    """Draw some plans by their titles, the run's own first. Brief demand has nothing to draw."""
    start_s, end_s = scenario.demand_s
    if end_s - start_s <= _SHORTEST_DEMAND_S:
        return {}
    by_plan = _while_busy(by_plan)
    on_a_sheet = max(int((_SHEET_IN / len(by_plan) - _GAP_IN) / _ROW_IN), 1)
    most = _MOST_SIGNALS if width_in >= WIDTH_IN else min(on_a_sheet, _MOST_SIGNALS)
    signals = _signals_shown(scenario, by_plan, route, most)
    left_in = max(margin_in([label(scenario.signal_ids[signal]) for signal in signals]) - 0.3, 0.6)
    figures = {"time_of_day": _totals(scenario, by_plan, width_in, left_in)}
    if signals:
        figures["signals_by_hours"] = _by_signal(scenario, by_plan, signals, width_in, left_in)
    return figures


def _while_busy(by_plan: Mapping[str, Intervals]) -> dict[str, Intervals]:
    """Give all plans one length, which ends with the last traffic under any."""
    busy = (np.flatnonzero((one.vehicles + one.delay_s).any(axis=1)) for one in by_plan.values())
    count = 1 + max(numbers.max(initial=0) for numbers in busy)
    return {
        name: Intervals(*(np.pad(table, ((0, count), (0, 0)))[:count] for table in one))
        for name, one in by_plan.items()
    }


def _signals_shown(
    scenario: Scenario, by_plan: Mapping[str, Intervals], route: list[int], most: int
) -> list[int]:
    """Choose the signals with the most delay. Those on the route come first, in its order."""
    delay_s = sum(one.delay_s[:, :NO_SIGNAL].sum(axis=0) for one in by_plan.values())
    chosen = {*np.argsort(-np.asarray(delay_s), kind="stable")[:most].tolist()}
    in_order = dict.fromkeys([*scenario.links.signal[route].tolist(), *sorted(chosen)])
    return [signal for signal in in_order if signal in chosen]


def _totals(
    scenario: Scenario, by_plan: Mapping[str, Intervals], width_in: float, left_in: float
) -> Figure:
    figure = _figure(width_in, 0.35 * width_in + 1.5, left_in, top_in=0.5)
    demand, total, mean = figure.subplots(3, sharex=True, gridspec_kw={"hspace": 0.38})
    own, *others = by_plan.values()
    edges_s = INTERVAL_S * np.arange(len(own.vehicles) + 1)
    demand.stairs(own.departures, edges_s, fill=True, color=GREY, alpha=0.5)
    looks: list[Any] = [_OWN_LOOK, *(one for one, _ in zip(cycle(_BASELINE_LOOKS), others))]
    for (name, one), look in zip(by_plan.items(), looks, strict=True):
        steps = {"edges": edges_s, "baseline": None, **look}
        if not np.array_equal(one.departures, own.departures):
            demand.stairs(one.departures, **steps)
        total.stairs(one.delay_s.sum(axis=1) / _HOUR_S, label=label(name), **steps)
        mean.stairs(_mean_s(*(table[:, :NO_SIGNAL].sum(axis=1) for table in one)), **steps)
    demand.set_title("Demand: vehicles that depart in a quarter hour")
    total.set_title("Delay: vehicle-hours in a quarter hour")
    mean.set_title("Mean delay of a vehicle at a signal, s")
    for axes in (demand, total, mean):
        axes.set_ylim(0, 1.06 * max(axes.get_ylim()[1], 0.01))
        axes.locator_params("y", nbins=4)
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.grid(color="#e6e6e6")
        axes.set_axisbelow(True)
    _clock_axis(mean, scenario, int(edges_s[-1]))
    figure.legend(loc="upper right", ncols=len(by_plan))
    return figure


def _by_signal(
    scenario: Scenario,
    by_plan: Mapping[str, Intervals],
    signals: list[int],
    width_in: float,
    left_in: float,
) -> Figure:
    names = [label(scenario.signal_ids[signal]) for signal in signals]
    means_s = np.array([_mean_s(*one)[:, signals].T for one in by_plan.values()])
    known_s = means_s[~np.isnan(means_s)]
    # A few jammed cells would leave all the others one colour.
    top_s = max(float(np.percentile(known_s, 99)), 1) if len(known_s) else 1
    end_s = INTERVAL_S * means_s.shape[2]
    panel_in = max(_ROW_IN * len(signals), 0.4)
    height_in = _TOP_IN + (panel_in + _GAP_IN) * len(by_plan) - _GAP_IN + _BOTTOM_IN
    figure = _figure(width_in, height_in, left_in, _TOP_IN)
    spacing = {"hspace": _GAP_IN / panel_in}
    panels = figure.subplots(len(by_plan), squeeze=False, gridspec_kw=spacing)[:, 0]
    for axes, name, mean_s in zip(panels, by_plan, means_s, strict=True):
        extent = (0, end_s, len(signals) - 0.5, -0.5)
        image = axes.imshow(
            mean_s, "YlOrRd", vmin=0, vmax=top_s, aspect="auto", interpolation="none", extent=extent
        )
        axes.set_yticks(range(len(signals)), names, fontsize=8)
        axes.set_title(label(name), pad=4)
        _clock_axis(axes, scenario, end_s, lowest=axes is panels[-1])
    key = figure.add_axes((0.6, 1 - 0.35 / height_in, 0.36, 0.1 / height_in))
    extend = "max" if (known_s > top_s).any() else "neither"
    figure.colorbar(image, key, orientation="horizontal", extend=extend)
    key.set_title("mean delay of a vehicle, s; white if none came", loc="right", fontsize=9, pad=4)
    if len(signals) < len(scenario.signal_ids):
        which = f"The {len(signals)} signals with the most delay, of {len(scenario.signal_ids):,}"
        figure.text(left_in / width_in, 1 - 0.3 / height_in, which)
    return figure


def _figure(width_in: float, height_in: float, left_in: float, top_in: float) -> Figure:
    figure = Figure(figsize=(width_in, height_in))
    figure.subplots_adjust(
        left_in / width_in, _BOTTOM_IN / height_in, 1 - 0.3 / width_in, 1 - top_in / height_in
    )
    return figure


def _mean_s(vehicles: Array, delay_s: Array) -> Array:
    return np.where(vehicles > 0, delay_s / np.maximum(vehicles, 1), np.nan)


def _clock_axis(axes: Any, scenario: Scenario, end_s: int, lowest: bool = True) -> None:
    """Put ticks at round times of day. The `lowest` axis of a figure names the days too."""
    most = axes.get_position().width * axes.figure.get_figwidth() / _TICK_IN
    step_s = next((one for one in _TICK_STEPS_S if end_s / one <= most), _TICK_STEPS_S[-1])
    ticks_s = range(-scenario.start_time_s % min(step_s, DAY_S), end_s + 1, step_s)
    texts = []
    last_day = 0 if end_s > 1.25 * DAY_S else 1
    for day, clock in (day_and_clock(scenario, second) for second in ticks_s):
        texts.append(f"{clock}\nday {day}" if lowest and day != last_day else clock)
        last_day = day
    axes.set_xticks(ticks_s, texts)
    axes.set(xlim=(0, end_s), xlabel=clock_title(scenario) if lowest else "")
