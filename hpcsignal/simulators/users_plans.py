"""Plans that a user's program has made: checking their form, and loading many in one call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsignal.dnl.capacity import Lights, paint_green
from hpcsignal.dnl.lights import Palette, greens_in
from hpcsignal.dnl.penalties import NO_WAIT_LIMIT
from hpcsignal.dnl.standard import GONE, Loading, load, new_loading, still_waiting
from hpcsignal.dnl.traffic import Network, State, Traffic, empty_state
from hpcsignal.errors import InputError
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, joined, offsets
from hpcsignal.model.plan import GREEN, ROW, Plan
from hpcsignal.model.scenario import LONGEST_HORIZON_S, Scenario

_LONGEST_S = 10**8
_SOUND, _SIGNAL, _PHASE, _TIME, _GAP = range(5)
_FAULTS = {
    _SIGNAL: "is out of place: the rows go by signal, and each of this scenario's needs some",
    _PHASE: "has a phase that its signal lacks",
    _TIME: "has a time below 0, or an absurd one",
    _GAP: "does not start where the row before ends, or at 0 if it is its signal's first",
}


class PlanForm:
    """What a scenario's plans look like, whatever the control rules are. Kernels check no index."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._phase_counts = np.diff(scenario.phases.first)

    def _checked(self, plan: Any, name: str) -> tuple[Plan, int]:
        """Return a plan as the kernels read it, and its end. Any error calls it by `name`."""
        if not isinstance(plan, Plan):
            hint = " Pass its `plan`." if hasattr(plan, "plan") else ""
            raise InputError(f"{name} is of the type {type(plan).__name__}, and no Plan.{hint}")
        if not _is_compact(plan.rows):
            plan = Plan(_converted(plan.rows, name))
        fault, row, end_s = _first_fault(plan.rows, self._phase_counts)
        if row == len(plan.rows) and fault:
            raise InputError(f"{name} lacks rows for some signals. Is it another scenario's?")
        if fault:
            raise InputError(f"{name} is malformed. Row {row}, {plan.rows[row]}, {_FAULTS[fault]}.")
        return plan, end_s if len(self._phase_counts) else self._scenario.horizon_s

    def whole(self, plan: Any, name: str) -> Plan:
        """Check a plan that a run may write, and `read_plan` has to read."""
        plan, end_s = self._checked(plan, name)
        self._require_whole(end_s, name)
        rows = plan.rows
        for row in np.flatnonzero((np.diff(rows["signal"]) == 0) & (np.diff(rows["phase"]) == 0)):
            raise InputError(f"{name} shows one phase in rows {row} and {row + 1}. Join the two.")
        return plan

    def with_horizon(self, plan: Any, name: str) -> tuple[Plan, int]:
        """Check a plan. A horizon that was left open ends where it does, as for `evaluate`."""
        plan, end_s = self._checked(plan, name)
        if not self._scenario.horizon_stated:
            return plan, min(max(end_s, 1), LONGEST_HORIZON_S)
        self._require_whole(end_s, name)
        return plan, self._scenario.horizon_s

    def _require_whole(self, end_s: int, name: str) -> None:
        if end_s < (horizon_s := self._scenario.horizon_s):
            raise InputError(
                f"{name} ends at {end_s:,} s, before the horizon of {horizon_s:,} s. Extend it."
            )


def _is_compact(rows: Any) -> bool:
    return (
        isinstance(rows, np.ndarray)
        and rows.dtype == ROW
        and rows.ndim == 1
        and rows.flags.c_contiguous
    )


def _converted(rows: Any, name: str) -> Array:
    """Take a table with other types of number, or an array with the six columns in order."""
    columns = ROW.names or ()
    try:
        rows = np.asarray(rows)
        table = np.column_stack([rows[one] for one in columns]) if rows.dtype.names else rows
        table = table.astype(float)
        valid = table.shape[1:] == (len(columns),)
    except (TypeError, ValueError):
        valid = False
    if not (valid and (np.abs(table) <= _LONGEST_S).all() and (table == np.rint(table)).all()):
        raise InputError(f"{name} needs rows of six whole numbers: {', '.join(columns)}.")
    return np.ascontiguousarray(table, np.int32).view(ROW).ravel()


@kernel
def _first_fault(rows: Array, phase_counts: Array) -> tuple[int, int, int]:
    """Return a fault and its row, and the second up to which all signals have rows."""
    signal = -1
    due_s = 0
    end_s = 2**40
    for index, row in enumerate(rows):
        if row["signal"] != signal or not index:
            if row["signal"] != signal + 1 or row["signal"] == len(phase_counts):
                return _SIGNAL, index, 0
            end_s = min(end_s, due_s) if index else end_s
            signal += 1
            due_s = 0
        if not 0 <= row["phase"] < phase_counts[signal]:
            return _PHASE, index, 0
        if row["start_s"] != due_s:
            return _GAP, index, 0
        for time_s in (row["green_s"], row["yellow_s"], row["all_red_s"]):
            if not 0 <= time_s <= _LONGEST_S or due_s > 10 * _LONGEST_S:
                return _TIME, index, 0
            due_s += time_s
    return _SIGNAL if signal + 1 < len(phase_counts) else _SOUND, len(rows), min(end_s, due_s)


def load_each(traffic: Traffic, palette: Palette, plans: Sequence[tuple[Plan, int]]) -> Array:
    """Load checked plans, each up to its horizon. Return by plan `delay_s` and `weighted_ms`."""
    greens, first_green = _greens(palette, [plan for plan, _ in plans])
    horizons_s = np.array([horizon_s for _, horizon_s in plans])
    longest_s = int(horizons_s.max())
    network, departures, _ = traffic
    sums = np.zeros((len(plans), 2), np.int64)
    _load_each(
        network,
        departures,
        greens,
        first_green,
        horizons_s,
        Lights(np.zeros((len(palette.first_phase) - 1, longest_s), np.int16), 0),
        new_loading(empty_state(network, 0), departures, longest_s),
        sums,
    )
    return sums


def _greens(palette: Palette, plans: Sequence[Plan]) -> tuple[Array, Array]:
    """Return all plans' greens, and where each plan's begin. This holds the interpreter lock."""
    if len(palette.first_phase) > 2 and not palette.yellows_s.any():
        # Each row gives one green, and the change of signal parts a plan from the next.
        rows = [plan.rows for plan in plans]
        return greens_in(palette, Plan(joined(rows, ROW))), offsets([*map(len, rows)])
    greens = [greens_in(palette, plan) for plan in plans]
    return joined(greens, GREEN), offsets([*map(len, greens)])


@kernel
def _load_each(
    network: Network,
    departures: Array,
    greens: Array,
    first_green: Array,
    horizons_s: Array,
    lights: Lights,
    loading: Loading,
    sums: Array,
) -> None:
    tally = loading.tally[0]
    for plan, horizon_s in enumerate(horizons_s):
        for green in greens[first_green[plan] : first_green[plan + 1]]:
            paint_green(green, lights)
        _blank(loading.gates.view(np.uint8))
        for index in range(len(departures)):
            loading.movers[index] = departures[index]
        tally["end_s"] = horizon_s
        tally["delay_s"] = tally["weighted_ms"] = 0
        load(network, lights, loading)
        under_way = loading.movers[: _gather_under_way(loading.movers)]
        end = State(horizon_s, under_way, loading.freed[:0])
        delay_s, weighted_ms, _ = still_waiting(network, end, NO_WAIT_LIMIT)
        sums[plan, 0] = tally["delay_s"] + delay_s
        sums[plan, 1] = tally["weighted_ms"] + weighted_ms


@helper
def _blank(memory: Array) -> None:
    for index in range(len(memory)):
        memory[index] = 0


@helper
def _gather_under_way(movers: Array) -> int:
    """Move those that have not left to the front, and count them."""
    count = 0
    for mover in movers:
        if mover["step"] != GONE:
            movers[count] = mover
            count += 1
    return count
