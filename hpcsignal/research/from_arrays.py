"""Plans and repeating timings from the plain numbers that an optimiser works on."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from hpcsignal.errors import InputError, some_of, suggestion
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array, joined, offsets
from hpcsignal.model.options import CYCLES_S, is_number
from hpcsignal.model.plan import ROW, Plan, cut_at
from hpcsignal.model.rings import DS, rings_by_barrier
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import SignalRules
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.timing import TIMING

_LONGEST_S = 10**7
_LONGEST_CYCLE_S = 3600


def plan_of_greens(
    problem: Problem, rules: Sequence[SignalRules], greens_s: Any, phases: Any
) -> Plan:
    """A signal that gets no greens shows its field plan."""
    scenario = problem.scenario
    ids = scenario.signal_ids
    greens_of = _by_signal(ids, greens_s, "greens_s")
    phases_of = _by_signal(ids, {} if phases is None else phases, "phases")
    parts = []
    for signal, (name, greens, order) in enumerate(zip(ids, greens_of, phases_of, strict=True)):
        if greens is None and order is not None:
            raise InputError(f"Signal {name!r} has phases, but no greens_s.")
        if greens is None:
            parts.append(_existing_rows(problem, signal))
            continue
        if rules[signal].kept:
            raise InputError(f"Signal {name!r} {rules[signal].kept}. Give it None for its greens.")
        times_s = np.rint(_seconds(greens, f"greens_s of signal {name!r}")).astype(np.int64)
        if times_s.min() < 1:
            raise InputError(f"Signal {name!r} has a green of {times_s.min()} s. Give 1 s or more.")
        if order is not None:
            order = _phase_numbers(name, scenario.phase_ids(signal)[: rules[signal].count], order)
            if len(order) != len(times_s):
                raise InputError(
                    f"Signal {name!r} has {len(times_s)} greens, but {len(order)} phases."
                )
        rows = _rows(rules[signal], times_s, order or rules[signal].round, scenario.horizon_s)
        rows["signal"] = signal
        parts.append(rows)
    return cut_at(Plan(joined(parts, ROW)), scenario.horizon_s)


def _existing_rows(problem: Problem, signal: int) -> Array:
    field = problem.scenario.field_plan
    rows = field.rows if field else problem.control.kept
    if signal not in rows["signal"]:
        name = problem.scenario.signal_ids[signal]
        raise InputError(f"Signal {name!r} has no greens, and no field plan to show instead.")
    return rows[rows["signal"] == signal]


def _rows(rules: SignalRules, greens_s: Array, order: Sequence[int], horizon_s: int) -> Array:
    """Repeat some greens up to the horizon. Those of one phase in a row become one."""
    count = len(greens_s) * (horizon_s // int(greens_s.sum()) + 1)
    phase = np.resize(order, count + 1)
    first = np.flatnonzero(np.diff(phase[:-1], prepend=-1))
    rows = np.zeros(len(first), ROW)
    rows["phase"] = phase[first]
    rows["green_s"] = np.add.reduceat(np.resize(greens_s, count), first)
    changes = rows["phase"][:-1], rows["phase"][1:]
    rows["yellow_s"][:-1] = rules.yellow_s[changes]
    rows["all_red_s"][:-1] = rules.all_red_s[changes]
    rows["start_s"] = offsets(rows["green_s"] + rows["yellow_s"] + rows["all_red_s"])[:-1]
    return rows


class SplitLayout:
    """All signals' splits as one array. Each signal shows its phases in their order."""

    def __init__(self, scenario: Scenario, signals: Sequence[Signal]) -> None:
        self._scenario = scenario
        self._cycles = [_Cycle(signal, np.arange(len(signal.ids))) for signal in signals]
        self._first = offsets([len(signal.ids) for signal in signals])
        self.ids = [(signal.name, phase_id) for signal in signals for phase_id in signal.ids]
        self.bounds_s = np.vstack([np.zeros((0, 2)), *(one.bounds_ds for one in self._cycles)]) / DS

    def timing(self, splits_s: Any, offsets_s: Any, cycle_s: float | None) -> Array:
        """A signal that gets no splits keeps its existing timing."""
        ids = self._scenario.signal_ids
        least_s, most_s = CYCLES_S
        if cycle_s is not None and not (is_number(cycle_s) and least_s <= cycle_s <= most_s):
            raise InputError(f"cycle_s is {cycle_s!r}, but must be from {least_s} to {most_s}.")
        splits_of = _by_signal(ids, self._unflattened(splits_s), "splits_s")
        if is_number(offsets_s):
            offsets_s = [None if splits is None else offsets_s for splits in splits_of]
        offset_of = _by_signal(ids, offsets_s, "offsets_s")
        parts = []
        for cycle, splits, offset_s in zip(self._cycles, splits_of, offset_of, strict=True):
            name = cycle.signal.name
            if not (offset_s is None or (is_number(offset_s) and abs(offset_s) < _LONGEST_S)):
                raise InputError(f"Signal {name!r} has the offset {offset_s!r}. Give a number.")
            if splits is None and offset_s is not None:
                raise InputError(f"Signal {name!r} has an offset, but no splits_s.")
            if splits is None:
                parts.append(self._existing(cycle.signal))
            else:
                given_s = _seconds(splits, f"splits_s of signal {name!r}")
                parts.append(cycle.timing(given_s, offset_s or 0, cycle_s))
        return joined(parts, TIMING)

    def _unflattened(self, splits_s: Any) -> Any:
        if not (_is_list(splits_s) and len(splits_s) and np.isscalar(splits_s[0])):
            return splits_s
        if len(splits_s) != len(self.ids):
            raise InputError(
                f"splits_s has {len(splits_s)} numbers, but split_ids has {len(self.ids)}."
            )
        return np.split(_seconds(splits_s, "splits_s"), self._first[1:-1])

    def _existing(self, signal: Signal) -> Array:
        if signal.has_rings:
            return signal.existing_plans()
        field = self._scenario.field_plan
        rows = field.rows[field.rows["signal"] == signal.number] if field else None
        if rows is None or (timing := signal.timing_in(rows)) is None:
            raise InputError(f"Signal {signal.name!r} has no splits, and no cycle to keep instead.")
        return timing


class _Cycle:
    """A cycle of some of a signal's phases. Its steps are tenths under rings, or else seconds."""

    def __init__(self, signal: Signal, phases: Array) -> None:
        self.signal = signal
        self._step_ds = 1 if signal.has_rings else DS
        self._phases = phases
        blank = signal.timing(self._phases, np.zeros_like(self._phases), DS, 0)
        self._clearance_ds = blank["yellow_ds"] + blank["all_red_ds"]
        most_ds = np.minimum(signal.most_green_ds[phases] + self._clearance_ds, DS * CYCLES_S[1])
        least_ds = np.maximum(signal.least_green_ds[phases], self._step_ds) + self._clearance_ds
        if signal.locked:
            least_ds = most_ds = signal.rows["split_ds"]
        self.bounds_ds = np.column_stack([least_ds, np.maximum(most_ds, least_ds)])
        self._barriers = rings_by_barrier(signal.rows[phases])

    def timing(self, splits_s: Array, offset_s: float, cycle_s: float | None) -> Array:
        """A split of 0 leaves its phase out."""
        signal = self.signal
        if signal.locked:
            return self._locked(splits_s)
        if len(splits_s) != len(signal.ids):
            raise InputError(
                f"Signal {signal.name!r} has the phases {', '.join(signal.ids)}, "
                f"but gets {len(splits_s)} splits."
            )
        if splits_s.all():
            return self._laid_out(splits_s, offset_s, cycle_s)
        shown = np.flatnonzero(splits_s)
        if signal.has_rings or not len(shown):
            needs = "each phase, for it has rings" if signal.has_rings else "some phase"
            raise InputError(f"Signal {signal.name!r} needs a split above 0 for {needs}.")
        return _Cycle(signal, shown)._laid_out(splits_s[shown], offset_s, cycle_s)

    def _laid_out(self, splits_s: Array, offset_s: float, cycle_s: float | None) -> Array:
        step_ds = self._step_ds
        steps = DS * splits_s / step_ds
        steps = np.rint(steps) if cycle_s is None else steps
        lengths = np.array([max(steps[ring].sum() for ring in rings) for rings in self._barriers])
        if cycle_s is None:
            self._check(step_ds * steps, step_ds * lengths.sum())
        else:
            lengths = self._scaled(lengths, cycle_s)
        for rings, length in zip(self._barriers, lengths, strict=True):
            self._fill(steps, rings, int(length), as_stated=cycle_s is None)
        cycle_ds = step_ds * int(lengths.sum())
        offset_ds = step_ds * round(DS * offset_s / step_ds) % cycle_ds
        return self.signal.timing(self._phases, step_ds * steps.astype(int), cycle_ds, offset_ds)

    def _locked(self, splits_s: Array) -> Array:
        existing = self.signal.existing()
        if not np.array_equal(np.rint(DS * splits_s), existing["split_ds"]):
            raise InputError(
                f"Signal {self.signal.name!r} is locked or kept. Give it the splits of its bounds."
            )
        return self.signal.existing_plans()

    def _check(self, splits_ds: Array, cycle_ds: int) -> None:
        signal = self.signal
        for place in np.flatnonzero(splits_ds <= self._clearance_ds):
            raise InputError(
                f"Phase {signal.ids[self._phases[place]]} of signal {signal.name!r} has a split of "
                f"{splits_ds[place] / DS:g} s, which leaves no green beside its clearance of "
                f"{self._clearance_ds[place] / DS:g} s. See split_bounds_s."
            )
        if cycle_ds > DS * _LONGEST_CYCLE_S:
            raise InputError(f"Signal {signal.name!r} has a cycle of over an hour.")

    def _scaled(self, lengths: Array, cycle_s: float) -> Array:
        """Share a cycle among the barriers."""
        bounds = self.bounds_ds // self._step_ds
        least, most = np.array(
            [
                (
                    max(bounds[ring, 0].sum() for ring in rings),
                    min(bounds[ring, 1].sum() for ring in self._in_step(rings)),
                )
                for rings in self._barriers
            ]
        ).T
        most = np.maximum(most, least)
        total = round(DS * cycle_s / self._step_ds)
        if not least.sum() <= total <= most.sum():
            least_s, most_s = (self._step_ds * one.sum() / DS for one in (least, most))
            raise InputError(
                f"cycle_s is {cycle_s:g}, but signal {self.signal.name!r} needs from "
                f"{least_s:g} to {most_s:g} s."
            )
        return _shared(total, lengths, least, most)

    def _in_step(self, rings: list[list[int]]) -> list[list[int]]:
        """Leave out any ring that ends before its barrier in the existing timing too."""
        existing_ds = self.signal.rows["split_ds"][self._phases]
        sums_ds = [existing_ds[ring].sum() for ring in rings]
        return [ring for ring, sum_ds in zip(rings, sums_ds, strict=True) if sum_ds == max(sums_ds)]

    def _fill(self, steps: Array, rings: list[list[int]], length: int, as_stated: bool) -> None:
        """Have the rings reach their barrier together."""
        scale = length / max(*(steps[ring].sum() for ring in rings), 1e-9)
        in_step = self._in_step(rings)
        for ring in rings:
            least, most = (self.bounds_ds[ring] // self._step_ds).T
            if as_stated:
                least = steps[ring]
            total = length if ring in in_step else min(scale * steps[ring].sum(), most.sum())
            total = max(round(total), int(least.sum()))
            most = np.maximum(most, least) if most.sum() >= total else np.full(len(ring), total)
            steps[ring] = _shared(total, steps[ring], least, most)


def _shared(total: int, wishes: Array, least: Array, most: Array) -> Array:
    """Share out a whole number in proportion to some wishes, as far as their limits allow."""
    wishes = np.maximum(wishes, 1e-6)
    # The sum of the shares is linear in the factor, between those at which one meets a limit.
    factors = np.sort(np.concatenate([least / wishes, most / wishes]))
    sums = np.clip(np.outer(factors, wishes), least, most).sum(axis=1)
    shares = np.clip(np.interp(total, sums, factors) * wishes, least, most)
    whole = np.floor(shares + 1e-6)
    whole[np.argsort(whole - shares, kind="stable")[: total - int(whole.sum())]] += 1
    return whole


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _by_signal(ids: Sequence[str], values: Any, what: str) -> list[Any]:
    """Return an entry for each signal, which is None where a dict has none."""
    if isinstance(values, Mapping):
        for name in (name for name in values if name not in ids):
            hint = suggestion(str(name), ids) or f" The signals are {some_of([*map(repr, ids)])}."
            raise InputError(f"{what} names {name!r}, which is no signal's id.{hint}")
        return [*map(values.get, ids)]
    if not _is_list(values) or len(values) != len(ids):
        raise InputError(
            f"{what} needs an entry for each of the {len(ids)} signals, or a dict by signal id."
        )
    return [*values]


def _seconds(values: Any, what: str) -> Array:
    numbers = np.asarray(values) if _is_list(values) and all(map(np.isscalar, values)) else None
    if numbers is None or not len(numbers) or numbers.dtype.kind not in "iuf":
        raise InputError(f"{what} is {values!r}, but must be a list of seconds.")
    for number in numbers[~((numbers >= 0) & (numbers < _LONGEST_S))]:
        raise InputError(f"{what} has {number}, which is no number of seconds.")
    return numbers.astype(float)


def _phase_numbers(name: str, ids: Sequence[str], order: Any) -> list[int]:
    if not _is_list(order):
        raise InputError(f"phases of signal {name!r} is {order!r}, but must be a list.")
    for phase in order:
        if not (0 <= int(phase) < len(ids) if isinstance(phase, Integral) else phase in ids):
            raise InputError(
                f"Signal {name!r} has no phase {phase!r}. Use one of "
                f"{', '.join(map(repr, ids))}, or an index from 0 to {len(ids) - 1}."
            )
    return [int(phase) if isinstance(phase, Integral) else ids.index(phase) for phase in order]
