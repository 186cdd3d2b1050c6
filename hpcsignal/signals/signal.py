"""What a signal's repeating timing has to keep to, and how it changes from plan to plan.

A signal without rings counts as one ring, whose ring phases are its own phases.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.options import Options
from hpcsignal.model.rings import (
    DS,
    FIRST_END,
    FIRST_FLASHING,
    FIRST_GREEN,
    FIRST_YELLOW,
    HOLD,
    LAST_GREEN,
    RING_PHASE,
    existing_green_ds,
    least_green_ds,
    phase_sets,
    rings_by_barrier,
    starts_ds,
)
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import SignalRules, rules_of
from hpcsignal.signals.timing import SERIES, TIMING, Cycles, by_plan, greens_ds, steady
from hpcsignal.signals.traps import OpposedTurn, longest_trap, opposed_turns_by_signal

NO_MAXIMUM_DS = 10**8
# To get in step with a new plan, a signal lengthens its cycles by at most this share.
LONGEST_STRETCH = 0.25
_LONE_PHASE_CYCLE_DS = 60 * DS


class Signal:
    """One signal's ring phases and their limits."""

    def __init__(
        self,
        scenario: Scenario,
        signal: int,
        rules: SignalRules,
        opposed_turns: list[OpposedTurn],
        options: Options,
    ) -> None:
        """The options may lock it, make it run free or in step, or mend its crossings."""
        ring_phases = scenario.rings.of(signal)
        phases = slice(*scenario.phases.first[signal : signal + 2])
        self.number = signal
        self.name = scenario.signal_ids[signal]
        self.rules = rules
        self.opposed_turns = opposed_turns
        self.has_rings = ring_phases.stop > ring_phases.start
        if self.has_rings:
            self.ids = scenario.rings.ids[ring_phases]
            self.rows = scenario.rings.rows[ring_phases]
            self.rows = self.rows.copy()
            if self.name in (*options.coordinate, *options.free):
                self.rows["runs_free"] = self.name in options.free
            self.rows["locked"] |= self.name in options.keep
            most_s = scenario.phases.max_green_s[phases]
            # The existing timing may give a phase nearly all of its cycle.
            self.longest_green_ds = max(DS * int(most_s.max()), int(self.rows["cycle_ds"][0]))
            most_ds = min(self.longest_green_ds, NO_MAXIMUM_DS)
            held = self.rows["role"] == HOLD
            self.least_green_ds = least_green_ds(self.rows)
            if options.mend_crossings and not self.rows["locked"].any():
                self.least_green_ds = np.maximum(self.least_green_ds, self.rows["crossing_ds"])
            self.longest_green_ds = max(self.longest_green_ds, int(self.least_green_ds.max()))
            self.most_green_ds = np.where(held, existing_green_ds(self.rows), most_ds)
            self.most_green_ds = np.maximum(self.most_green_ds, self.least_green_ds)
        else:
            self.ids = scenario.phase_ids(signal)
            self.rows = np.zeros(rules.count, RING_PHASE)
            self.rows["ring"] = self.rows["barrier"] = 1
            self.least_green_ds = DS * rules.min_green_s
            self.most_green_ds = DS * np.minimum(rules.max_green_s, NO_MAXIMUM_DS // DS)
        self._extends_to_s = scenario.phases.extends_to_s[phases]
        self.locked, self.master, self.runs_free, self.actuated = (
            bool(self.rows[name].any()) for name in ("locked", "master", "runs_free", "actuated")
        )

    @cached_property
    def sets(self) -> list[tuple[int, ...]]:
        """The ring phases of each of the signal's phases."""
        whole, transient = phase_sets(self.rows) if self.has_rings else ([], [])
        return [*whole, *transient] or [(phase,) for phase in range(len(self.ids))]

    def alone(self, by_phase: Array) -> Array:
        """Pick, from the last axis of a table, each ring phase's entry when it shows alone."""
        return by_phase[..., [self.sets.index((phase,)) for phase in range(len(self.ids))]]

    @property
    def coordinated(self) -> Array:
        """By ring phase, whether an actuated controller keeps it in step with the cycle."""
        return (self.rows["reference"] > 0) & (self.actuated and not self.runs_free)

    def existing(self) -> Array:
        """Return the timing that a controller with rings was shipped with."""
        rows = self.rows
        cycle_ds, offset_ds = rows[["cycle_ds", "start_ds"]][0].item()
        return self.timing(np.arange(len(rows)), rows["split_ds"], cycle_ds, offset_ds)

    def existing_actuated(self) -> Array | None:
        """Return the existing timing at its full splits, if it answers traffic."""
        if self.has_rings or not self._extends_to_s.any() or len(self.ids) == 1:
            return self.existing() if self.actuated else None
        phases = np.arange(len(self.ids))
        greens_s = np.maximum(self._extends_to_s, self.rules.min_green_s)
        splits_ds = DS * (greens_s + self.rules.clearance_s[phases, np.roll(phases, -1)])
        return self.timing(phases, splits_ds, int(splits_ds.sum()), 0)

    def timing(self, phases: Array, splits_ds: Array, cycle_ds: int, offset_ds: int) -> Array:
        """Lay some phases out in a cycle, each with the clearance that it then has."""
        timing = np.zeros(len(phases), TIMING)
        timing["signal"] = self.number
        timing["phase"] = phases
        timing["split_ds"] = splits_ds
        timing["cycle_ds"] = cycle_ds
        timing["offset_ds"] = offset_ds
        timing["start_ds"], _ = starts_ds(self.rows[phases], timing["split_ds"])
        if self.has_rings:
            for column in ("yellow_ds", "all_red_ds"):
                timing[column] = self.rows[column][phases]
        elif len(phases) > 1:
            changes = phases, np.roll(phases, -1)
            timing["yellow_ds"] = DS * self.rules.yellow_s[changes]
            timing["all_red_ds"] = DS * self.rules.all_red_s[changes]
        return timing

    def timing_in(self, rows: Array) -> Array | None:
        """Find the cycle in the signal's rows of a plan, if they repeat with no phase twice."""
        if self.has_rings:
            return self.existing()
        if len(self.ids) == 1:
            return self.timing(
                np.zeros(1, int), np.array([_LONE_PHASE_CYCLE_DS]), _LONE_PHASE_CYCLE_DS, 0
            )
        phases = rows["phase"][1:-1]
        starts_s = rows["start_s"][1:]
        count = len(np.unique(phases))
        splits_s = np.diff(starts_s)
        if not 1 < count < len(phases) or any(
            (column[count:] != column[:-count]).any() for column in (phases, splits_s)
        ):
            return None
        cycle_ds = DS * int(splits_s[:count].sum())
        return self.timing(
            phases[:count], DS * splits_s[:count], cycle_ds, DS * starts_s[0] % cycle_ds
        )

    def reference_ds(self, timing: Array) -> int:
        """Return the instant within a cycle that the controller's own offset refers to."""
        rows = self.rows[timing["phase"]]
        start_ds = timing["start_ds"]
        yield_ds = timing["start_ds"] + greens_ds(timing)
        instants_ds, pick = {
            LAST_GREEN: (start_ds, np.max),
            FIRST_YELLOW: (yield_ds, np.min),
            FIRST_END: (start_ds + timing["split_ds"], np.min),
            FIRST_GREEN: (start_ds, np.min),
            FIRST_FLASHING: (yield_ds - rows["flashing_ds"], np.min),
        }[rows["reference_point"][0]]
        return int(pick(instants_ds[rows["reference"] > 0])) if rows["reference"].any() else 0

    def clock_offset_ds(self, timing: Array, start_time_s: int) -> int:
        """Return the offset as the controller takes it, on the system's clock."""
        cycle_ds, offset_ds = timing[["cycle_ds", "offset_ds"]][0].item()
        return (DS * start_time_s + offset_ds + self.reference_ds(timing)) % cycle_ds

    def trap_ds(self, timing: Array, opposed: OpposedTurn) -> int:
        """Return the longest yellow trap of a cycle at its full splits."""
        turn, oncoming = (
            np.tile(self.has_green(timing, self.alone(goes)), 2)
            for goes in (opposed.turn_goes, opposed.oncoming_goes)
        )
        return longest_trap(turn, oncoming)

    def cycles(self, timing: Array, horizon_s: int, offset_ds: int | None = None) -> Cycles:
        """Run cycle after cycle, each under the plan that holds at its start.

        With `offset_ds` the first cycle starts there, and has to get in step like any later plan.
        """
        plans = by_plan(timing)
        ends_ds = [*(DS * int(plan["from_s"][0]) for plan in plans[1:]), DS * (horizon_s + 1)]
        now_ds = (
            int(steady(plans[0], 0, 0).series["start_ds"][0]) if offset_ds is None else offset_ds
        )
        series = list[tuple[int, ...]]()
        splits = list[Array]()
        for plan, end_ds in zip(plans, ends_ds, strict=True):
            cycle_ds, wanted_ds = plan[["cycle_ds", "offset_ds"]][0].item()
            while now_ds < end_ds:
                behind_ds = 0 if self.runs_free else (wanted_ds - now_ds) % cycle_ds
                most_ds = DS * math.ceil(LONGEST_STRETCH * cycle_ds / DS)
                shown = self._stretched(plan, min(behind_ds, most_ds))
                length_ds = int(shown["cycle_ds"][0])
                count = 1 if length_ds > cycle_ds else -((now_ds - end_ds) // cycle_ds)
                first = sum(map(len, splits))
                series.append((self.number, now_ds, length_ds, count, first, first + len(plan)))
                splits.append(shown)
                now_ds += count * length_ds
        return Cycles(np.array(series, SERIES), joined(splits, TIMING))

    def has_green(self, timing: Array, served: Array) -> Array:
        """Say in which tenths of a cycle a link goes. Between two of its phases it stays green."""
        cycle_ds = int(timing["cycle_ds"][0])
        phases = timing["phase"]
        green = np.zeros(cycle_ds, bool)
        rings = self.rows["ring"][phases]
        for split in np.flatnonzero(served[phases]):
            start_ds, split_ds = timing[["start_ds", "split_ds"]][split].item()
            after = (timing["start_ds"] == (start_ds + split_ds) % cycle_ds) & (
                rings == rings[split]
            )
            carried = (served[phases] & after & (phases != phases[split])).any()
            green[start_ds : start_ds + (split_ds if carried else greens_ds(timing)[split])] = True
        return green

    def _stretched(self, plan: Array, wanted_ds: int) -> Array:
        """Lengthen the longest greens, as far as their maximums allow and no trap grows."""
        plan = plan.copy()
        left_ds = wanted_ds
        barriers = rings_by_barrier(self.rows[plan["phase"]])
        for split in np.argsort(-plan["split_ds"], kind="stable") if left_ds else ():
            rings = next(rings for rings in barriers if any(split in ring for ring in rings))
            longer = [
                split if split in ring else max(ring, key=plan["split_ds"].__getitem__)
                for ring in rings
            ]
            room_ds = self.most_green_ds[plan["phase"][longer]] - greens_ds(plan[longer])
            more_ds = max(min(left_ds, int(room_ds.min())), 0)
            splits_ds = plan["split_ds"].copy()
            splits_ds[longer] += more_ds
            cycle_ds, offset_ds = plan[["cycle_ds", "offset_ds"]][0].item()
            trial = self.timing(plan["phase"], splits_ds, cycle_ds + more_ds, offset_ds)
            opposed_turns = self.opposed_turns if self.has_rings and more_ds else ()
            if all(self.trap_ds(trial, one) <= self.trap_ds(plan, one) for one in opposed_turns):
                plan = trial
                left_ds = left_ds - more_ds
        return plan


def signals_of(scenario: Scenario, options: Options) -> list[Signal]:
    rules = rules_of(scenario, options)
    opposed_turns = opposed_turns_by_signal(scenario, options.permissive)
    return [
        Signal(scenario, signal, rules[signal], opposed_turns[signal], options)
        for signal in range(len(scenario.signal_ids))
    ]


def as_existing(options: Options) -> Options:
    """Drop what the options change of how the controllers run."""
    return replace(options, coordinate=(), free=(), mend_crossings=False)
