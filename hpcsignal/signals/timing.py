"""Repeating timings: cycle, offset and splits, and the plan that they unroll into.

A signal without rings counts as one ring, whose ring phases are its own phases.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, joined, records
from hpcsignal.model.options import Options
from hpcsignal.model.plan import ROW, Plan, by_signal
from hpcsignal.model.rings import (
    DS,
    RING_PHASE,
    clearance_ds,
    least_green_ds,
    phase_sets,
    starts_ds,
)
from hpcsignal.model.scenario import Scenario

# One split of a cycle. A signal's rows go by `from_s`, and then by barrier, ring and position.
# The cycle starts at its offset from second 0, and `start_ds` counts from there.
TIMING = records("signal", "from_s", "cycle_ds", "offset_ds", "phase", "start_ds", "split_ds")
NO_MAXIMUM_DS = 10**8
# To get in step with a new plan, a signal lengthens its cycles by at most this share.
_LONGEST_STRETCH = 0.25

_Row = tuple[int, int, int, int, int]  # of a plan: phase, start, green, yellow and all-red


class _Shown(NamedTuple):
    """When each part of a ring phase begins. It has the whole seconds whose instant lies in it."""

    phase: int
    start_s: int
    yellow_s: int
    all_red_s: int
    end_s: int


class Cabinet:
    """One signal's ring phases and their limits: all that turns its timing into a plan."""

    def __init__(self, scenario: Scenario, options: Options, signal: int) -> None:
        own = scenario.rings.of(signal)
        self.signal, self.has_rings = signal, own.stop > own.start
        self.ids, self.rows = scenario.rings.ids[own], scenario.rings.rows[own]
        self.most_green_ds = np.full(len(self.rows), NO_MAXIMUM_DS)
        if not self.has_rings:
            phases, own = scenario.phases, slice(*scenario.phases.first[signal : signal + 2])
            self.ids, self.rows = phases.ids[own], np.zeros(own.stop - own.start, RING_PHASE)
            self.rows["ring"] = self.rows["barrier"] = 1
            self.rows["min_green_ds"] = DS * phases.min_green_s[own]
            self.rows["yellow_ds"] = DS * phases.yellow_s[own] * (len(self.ids) > 1)
            self.rows["all_red_ds"] = DS * phases.all_red_s[own] * (len(self.ids) > 1)
            most_s = np.minimum(phases.max_green_s[own], NO_MAXIMUM_DS // DS)
            limited = options.max_green and len(self.ids) > 1
            self.most_green_ds = DS * most_s if limited else np.full(len(most_s), NO_MAXIMUM_DS)
        self.least_green_ds = least_green_ds(self.rows)
        self.clearance_ds = clearance_ds(self.rows)

    @cached_property
    def phase_of(self) -> dict[tuple[int, ...], int]:
        """Number each set of ring phases as the signal's phases are."""
        whole, transient = phase_sets(self.rows) if self.has_rings else ([], [])
        sets = [*whole, *transient] or [(phase,) for phase in range(len(self.ids))]
        return {(*sorted(own),): phase for phase, own in enumerate(sets)}

    def in_force(self) -> Array:
        """Return the timing that a controller with rings was shipped with."""
        rows, timing = self.rows, np.zeros(len(self.rows), TIMING)
        timing["signal"], timing["phase"] = self.signal, np.arange(len(rows))
        timing["cycle_ds"], timing["split_ds"] = rows["cycle_ds"], rows["split_ds"]
        timing["offset_ds"] = rows["start_ds"][0]
        return self.laid_out(timing)

    def laid_out(self, timing: Array) -> Array:
        timing = timing.copy()
        timing["start_ds"], _ = starts_ds(self.rows[timing["phase"]], timing["split_ds"])
        return timing

    def obeys(self, timing: Array) -> bool:
        phase = timing["phase"]
        green_ds = timing["split_ds"] - self.clearance_ds[phase]
        within = (self.least_green_ds[phase] <= green_ds) & (green_ds <= self.most_green_ds[phase])
        return bool(within.all() or self.rows["locked"].any())

    def plan_rows(self, timing: Array, horizon_s: int, from_the_start: bool = True) -> Array:
        """Unroll a timing. `from_the_start` makes the green that second 0 cuts a legal one too."""
        if len(self.ids) == 1 and not self.has_rings:
            return np.array([(self.signal, 0, 0, horizon_s, 0, 0)], ROW)
        cycle_ds, offset_ds = timing[["cycle_ds", "offset_ds"]][0].item()
        shown = [*self._shown(timing, offset_ds % cycle_ds - 2 * cycle_ds, horizon_s)]
        rows = self._merged(shown) if self.has_rings else [*map(_row, shown)]
        rows = _cut(rows, horizon_s)
        if from_the_start and not self.has_rings and len(rows) > 1:
            if DS * rows[0][2] < self.least_green_ds[rows[0][0]]:
                phase, start_s, green_s, *clearance_s = rows[1]
                rows[:2] = [(phase, 0, start_s + green_s, clearance_s[0], clearance_s[1])]
            if DS * rows[0][2] > self.most_green_ds[rows[0][0]]:
                rows = _cut([*map(_row, self._shown(timing, 0, horizon_s))], horizon_s)
        return np.array([(self.signal, *row) for row in rows], ROW)

    def _shown(self, timing: Array, now_ds: int, horizon_s: int) -> Iterator[_Shown]:
        """Run cycle after cycle from an instant, each under the plan that holds at its start."""
        plans = np.split(timing, np.flatnonzero(np.diff(timing["from_s"])) + 1)
        ends_s = [*(int(plan["from_s"][0]) for plan in plans[1:]), horizon_s + 1]
        for plan, end_s in zip(plans, ends_s, strict=True):
            cycle_ds, offset_ds = plan[["cycle_ds", "offset_ds"]][0].item()
            usual = self._instants_ds(plan)
            while now_ds < DS * end_s:
                instants, more_ds = usual, 0
                if behind_ds := (offset_ds - now_ds) % cycle_ds:
                    most_ds = DS * math.ceil(_LONGEST_STRETCH * cycle_ds / DS)
                    longer, more_ds = self._stretched(plan, min(behind_ds, most_ds))
                    instants = self._instants_ds(longer)
                for phase, *times_ds in instants:
                    yield _Shown(phase, *(-((-now_ds - own) // DS) for own in times_ds))
                now_ds += cycle_ds + more_ds

    def _instants_ds(self, plan: Array) -> list[list[int]]:
        rows, end_ds = self.rows[plan["phase"]], plan["start_ds"] + plan["split_ds"]
        ends_ds = (end_ds - clearance_ds(rows), end_ds - rows["all_red_ds"], end_ds)
        return np.column_stack([plan["phase"], plan["start_ds"], *ends_ds]).tolist()

    def _stretched(self, plan: Array, wanted_ds: int) -> tuple[Array, int]:
        """Lengthen the longest greens, as far as their maximums allow."""
        plan, rows, left_ds = plan.copy(), self.rows[plan["phase"]], wanted_ds
        room_ds = self.most_green_ds[plan["phase"]] + clearance_ds(rows) - plan["split_ds"]
        longest_first = np.argsort(-plan["split_ds"], kind="stable")
        for split in longest_first:
            beside = longest_first[rows["barrier"][longest_first] == rows["barrier"][split]]
            rings, first = np.unique(rows["ring"][beside], return_index=True)
            more_ds = max(min(left_ds, int(room_ds[split])), 0)
            plan["split_ds"][[split, *beside[first[rings != rows["ring"][split]]]]] += more_ds
            left_ds -= more_ds
        return self.laid_out(plan), wanted_ds - left_ds

    def _merged(self, shown: list[_Shown]) -> list[_Row]:
        """Make a row of each time in which the same ring phases are green.

        Where that is only the clearance between two other sets, it joins the row before it. A link
        that both serve then stays green.
        """
        events: dict[int, list[_Shown]] = {}
        for own in (own for own in shown if own.yellow_s > own.start_s):
            events.setdefault(own.start_s, []).append(own)
            events.setdefault(own.yellow_s, []).append(own)
        green, times = set[_Shown](), []
        for second in sorted(events):
            green = green ^ {*events[second]}
            times.append((second, green))
        rows: list[_Row] = []
        cleared = False
        for (_, before), (start_s, now), (end_s, after) in zip(
            [(0, set[_Shown]()), *times], times, times[1:], strict=False
        ):
            phases = [{own.phase for own in some} for some in (before, now, after)]
            ended, phase = before - now, self.phase_of[(*sorted(phases[1]),)]
            cleared = (
                not cleared
                and now < before
                and now < after
                and phases[0] != phases[2]
                and max(own.end_s for own in ended) >= end_s
            )
            if cleared:
                yellow_s = min(max(own.all_red_s for own in ended), end_s) - start_s
                rows[-1] = (*rows[-1][:3], yellow_s, end_s - start_s - yellow_s)
            elif rows and rows[-1][0] == phase:
                rows[-1] = (phase, rows[-1][1], end_s - rows[-1][1], 0, 0)
            else:
                rows.append((phase, start_s, end_s - start_s, 0, 0))
        last_s = shown[-1].end_s
        dark = self.phase_of[()]
        return [*rows, (dark, times[-1][0], max(last_s - times[-1][0], 0), 0, 0)]


def cabinets_of(scenario: Scenario, options: Options) -> list[Cabinet]:
    return [Cabinet(scenario, options, signal) for signal in range(len(scenario.signal_ids))]


def timing_at(timing: Array, second: int) -> Array:
    """Return each signal's plan at some time of day."""
    parts = (
        own[own["from_s"] == own["from_s"][own["from_s"] <= second][-1]]
        for own in by_signal(timing)
    )
    return joined(parts, TIMING)


def plan_from(cabinets: list[Cabinet], timing: Array, horizon_s: int) -> Plan:
    parts = zip(cabinets, by_signal(timing), strict=True)
    return Plan(joined((cabinet.plan_rows(own, horizon_s) for cabinet, own in parts), ROW))


def timing_of(cabinet: Cabinet, rows: Array) -> Array | None:
    """Find the cycle in a signal's rows of a plan, if they repeat with no phase twice in it."""
    if cabinet.has_rings:
        return cabinet.in_force()
    phases, starts_s = rows["phase"][1:-1], rows["start_s"][1:]
    count, splits_s = len(np.unique(phases)), np.diff(starts_s)
    if len(cabinet.ids) == 1:
        return np.array([(cabinet.signal, 0, 60 * DS, 0, 0, 0, 60 * DS)], TIMING)
    if not 1 < count < len(phases) or any(
        (own[count:] != own[:-count]).any() for own in (phases, splits_s)
    ):
        return None
    timing = np.zeros(count, TIMING)
    timing["signal"], timing["phase"] = cabinet.signal, phases[:count]
    timing["split_ds"], timing["cycle_ds"] = DS * splits_s[:count], DS * splits_s[:count].sum()
    timing["offset_ds"] = DS * starts_s[0] % timing["cycle_ds"]
    return cabinet.laid_out(timing)


def _row(shown: _Shown) -> _Row:
    green_s, yellow_s, all_red_s = (later - earlier for earlier, later in pairwise(shown[1:]))
    return shown.phase, shown.start_s, green_s, yellow_s, all_red_s


def _cut(rows: list[_Row], horizon_s: int) -> list[_Row]:
    kept = []
    for row in rows:
        phase, start_s, green_s, yellow_s, all_red_s = row
        end_s = start_s + green_s + yellow_s + all_red_s
        if start_s < 0 or end_s > horizon_s:
            ends_s = (start_s, start_s + green_s, end_s - all_red_s, end_s)
            row = _row(_Shown(phase, *(min(max(second, 0), horizon_s) for second in ends_s)))
        if sum(row[2:]):
            kept.append(row)
    return kept
