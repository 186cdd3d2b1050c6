"""What a summary says of any repeating timing, whether it was found or written by hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsignal.errors import some_of
from hpcsignal.evaluation.measures import TimingFigures
from hpcsignal.evaluation.movements import demand_under
from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import by_signal
from hpcsignal.model.rings import DS, Rings, existing_green_ds
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.timing import greens_ds, plan_starts_s, timing_at

IN_STEP = (0.5, 1, 2)  # the ratios of two cycles that keep step
DAY_S = 86_400


def day_and_clock(scenario: Scenario, second: int) -> tuple[int, str]:
    """Return the day, which is 1 at second 0, and the time of day to the minute."""
    day, second = divmod(scenario.start_time_s % DAY_S + second, DAY_S)
    return day + 1, f"{second // 3600:02}:{second // 60 % 60:02}"


def clock(scenario: Scenario, second: int) -> str:
    day, time = day_and_clock(scenario, second)
    return f"{time} on day {day}" if day > 1 else time


def timing_figures(
    scenario: Scenario, signals: Sequence[Signal], timing: Array, starts_s: Sequence[int]
) -> list[TimingFigures]:
    """Describe each signal that has a timing, at each of some times of day."""
    found = []
    for rows in by_signal(timing):
        signal = signals[rows["signal"][0]]
        for from_s in starts_s:
            plan = timing_at(rows, from_s)
            phase_ids = [signal.ids[phase] for phase in plan["phase"]]
            short_ds = np.maximum(signal.rows["crossing_ds"][plan["phase"]] - greens_ds(plan), 0)
            short_s = dict(zip(phase_ids, (short_ds / DS).tolist(), strict=True))
            cycle_s = int(plan["cycle_ds"][0]) / DS
            in_step = {
                name: other_s
                for name, other_s in _neighbours_cycles_s(scenario.rings, signal, from_s).items()
                if other_s / cycle_s in IN_STEP and not signal.runs_free
            }
            found.append(TimingFigures(signal.name, from_s, cycle_s, short_s, in_step))
    return found


def _neighbours_cycles_s(rings: Rings, signal: Signal, second: int) -> dict[str, float]:
    rows = rings.neighbours
    own = np.flatnonzero((rows["signal"] == signal.number) & (rows["from_s"] <= second))
    latest_last = own[np.argsort(rows["from_s"][own], kind="stable")]
    return {rings.neighbour_names[row]: int(rows["cycle_ds"][row]) / DS for row in latest_last}


def plans_of(scenario: Scenario, timing: Array, timed: Sequence[int]) -> list[dict[str, Any]]:
    """List when each plan begins, and the cycle that most of the `timed` signals then run."""
    counted = dict(demand_under(scenario, plan_starts_s(timing)))
    chosen = np.isin(timing["signal"], timed)
    timing = timing[chosen] if chosen.any() else timing
    return [
        {
            "from_s": from_s,
            "cycle_s": common_cycle_s(timing[timing["from_s"] == from_s], timed),
            "counted": from_s in counted,
        }
        for from_s in np.unique(timing["from_s"]).tolist()
    ]


def common_cycle_s(plan: Array, timed: Sequence[int]) -> float:
    """Return the cycle that most of the `timed` signals run. A half counts for the whole."""
    chosen = np.isin(plan["signal"], timed)
    cycles_ds = [rows["cycle_ds"][0] for rows in by_signal(plan[chosen] if chosen.any() else plan)]
    whole_ds = [2 * one_ds if 2 * one_ds in cycles_ds else one_ds for one_ds in cycles_ds]
    return float(np.bincount(whole_ds).argmax() / DS)


def short_crossings(signals: Sequence[Signal], timing: Array) -> list[str]:
    """Name the signals at which some green is too short to cross in."""
    found = []
    for signal, rows in zip(signals, by_signal(timing) or [timing] * len(signals), strict=True):
        phases = rows["phase"] if len(rows) else slice(None)
        green_ds = greens_ds(rows) if len(rows) else existing_green_ds(signal.rows)
        if (green_ds < signal.rows["crossing_ds"][phases]).any():
            found.append(signal.name)
    return found


def crossing_warning(short: list[str]) -> list[str]:
    if not short:
        return []
    return [
        f"There is too little time to cross at signals {some_of(short)}. The search shortens "
        "no such green. With --mend-crossings it lengthens them, unless a signal is locked or kept."
    ]
