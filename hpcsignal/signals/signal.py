"""The one description of a signal. The checker, and every search's tables, are made from it.

A signal without rings counts as one ring, whose ring phases are its own phases. Only the two
functions that describe a signal tell the kinds apart; what follows from the kind is data.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.options import Options
from hpcsignal.model.rings import (
    DS,
    HOLD,
    LATER_SPLIT,
    RING_PHASE,
    least_green_ds,
    phase_sets,
    reference_ds,
    rings_by_barrier,
    splits_by_phase_ds,
    starts_ds,
)
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import UNLIMITED, SignalRules, rules_of
from hpcsignal.signals.timing import SERIES, TIMING, Cycles, by_plan, greens_ds, steady
from hpcsignal.signals.traps import OpposedTurn, longest_trap, opposed_turns_by_signal

NO_MAXIMUM_DS = 10**8
# To get in step with a new plan, a signal lengthens its cycles by at most this share.
LONGEST_STRETCH = 0.25
_LONE_PHASE_CYCLE_DS = 60 * DS


class Changes(NamedTuple):
    """By ring phase and the next in its ring: whether that may follow, and after what."""

    allowed: Array
    yellow_ds: Array
    all_red_ds: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal:
    """A signal's ring phases, and all that a plan or a repeating timing has to keep to there."""

    number: int
    name: str
    ids: tuple[str, ...]  # of the ring phases
    rows: Array  # their settings
    sets: list[tuple[int, ...]]  # the ring phases of each phase that a plan may name
    set_ids: tuple[str, ...]
    least_green_ds: Array  # these two are by ring phase, for a repeating timing
    most_green_ds: Array
    longest_set_s: Array  # by set, the longest green that a plan may give it
    changes: Changes
    opposed_turns: list[OpposedTurn]
    # The turns whose yellow traps are limited by their length, and not by `changes.allowed`.
    timed_traps: list[OpposedTurn]
    rules: SignalRules  # the part of all this that a search of single greens can use
    # A controller with rings has an existing timing of its own, and was running before second 0.
    # It times each phase's clearance itself, in tenths, and programs every phase in each cycle.
    has_rings: bool
    extends_to_s: Array  # by set, how long traffic can keep an existing green going
    # Its existing time-of-day plans, one a row. Its limits are the strictest of theirs.
    plans: Array = field(default_factory=lambda: np.zeros((0, 0), LATER_SPLIT))
    mends_crossings: bool = False
    is_one_period: bool = False  # whether `during` made it

    @cached_property
    def locked(self) -> bool:
        return bool(self.rows["locked"].any())

    @cached_property
    def master(self) -> bool:
        return bool(self.rows["master"].any())

    @cached_property
    def runs_free(self) -> bool:
        return bool(self.rows["runs_free"].any())

    @cached_property
    def actuated(self) -> bool:
        return bool(self.rows["actuated"].any())

    def alone(self, by_phase: Array) -> Array:
        """Pick, from the last axis of a table, each ring phase's entry when it shows alone."""
        return by_phase[..., [self.sets.index((phase,)) for phase in range(len(self.ids))]]

    @property
    def coordinated(self) -> Array:
        """By ring phase, whether an actuated controller keeps it in step with the cycle."""
        return (self.rows["reference"] > 0) & (self.actuated and not self.runs_free)

    def existing(self, second: int = 0) -> Array:
        """Return the existing plan that a controller with rings runs at some second."""
        plan = self.plans[self._plan_at(second)]
        cycle_ds, offset_ds = plan[["cycle_ds", "offset_ds"]][0].item()
        return self.timing(plan["phase"], plan["split_ds"], cycle_ds, offset_ds)

    def existing_plans(self) -> Array:
        """Return all existing plans of a controller with rings, each with its start."""
        timing = joined(map(self.existing, self.plans["from_s"][:, 0]), TIMING).copy()
        timing["from_s"] = self.plans["from_s"].ravel()
        return timing

    def during(self, from_s: int, until_s: int) -> "Signal":
        """Return it as one new plan meets it: with only the existing plans that this replaces."""
        if len(self.plans) < 2 or self.is_one_period:
            return self
        plans = self.plans[self._plan_at(from_s) : self._plan_at(max(until_s - 1, from_s)) + 1]
        first = self.existing(from_s)
        rows = self.rows.copy()
        rows["cycle_ds"] = first["cycle_ds"]
        rows["split_ds"][first["phase"]] = first["split_ds"]
        start_ds = (first["offset_ds"] + first["start_ds"]) % first["cycle_ds"]
        rows["start_ds"][first["phase"]] = start_ds
        least_ds = _least_green_ds(rows, plans, self.mends_crossings)
        return replace(
            self,
            rows=rows,
            plans=plans,
            is_one_period=True,
            least_green_ds=least_ds,
            most_green_ds=np.where(rows["role"] == HOLD, least_ds, self.most_green_ds),
        )

    def _plan_at(self, second: int) -> int:
        return int(np.searchsorted(self.plans["from_s"][1:, 0], second, side="right"))

    def existing_actuated(self) -> Array | None:
        """Return the existing timing at its full splits, if it answers traffic."""
        if self.actuated:
            return self.existing_plans()
        if self.has_rings or not self.extends_to_s.any() or len(self.ids) == 1:
            return None
        phases = np.arange(len(self.ids))
        changes = phases, np.roll(phases, -1)
        green_ds = np.maximum(DS * self.extends_to_s, self.least_green_ds)
        splits_ds = green_ds + self.changes.yellow_ds[changes] + self.changes.all_red_ds[changes]
        return self.timing(phases, splits_ds, int(splits_ds.sum()), 0)

    @property
    def shows_one_green(self) -> bool:
        """Whether it has nothing else to show, and so never changes."""
        return len(self.sets) == 1

    def timing(self, phases: Array, splits_ds: Array, cycle_ds: int, offset_ds: int) -> Array:
        """Lay some phases out in a cycle, each with the clearance that it then has."""
        timing = np.zeros(len(phases), TIMING)
        timing["signal"] = self.number
        timing["phase"] = phases
        timing["split_ds"] = splits_ds
        timing["cycle_ds"] = cycle_ds
        timing["offset_ds"] = offset_ds
        timing["start_ds"], _ = starts_ds(self.rows[phases], timing["split_ds"])
        if self.has_rings or len(phases) > 1:
            # Under rings a clearance does not depend on what follows, so any phase stands for that.
            changes = phases, np.roll(phases, -1)
            timing["yellow_ds"] = self.changes.yellow_ds[changes]
            timing["all_red_ds"] = self.changes.all_red_ds[changes]
        return timing

    def timing_in(self, rows: Array) -> Array | None:
        """Find the cycle in the signal's rows of a plan, if they repeat with no phase twice."""
        if self.has_rings:
            return self.existing_plans()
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
        return reference_ds(rows, timing["start_ds"], greens_ds(timing), timing["split_ds"])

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
        # However short the horizon, one cycle starts after second 0, which may cut the one before.
        last_ds = max(DS * (horizon_s + 1), int(plans[0]["cycle_ds"][0]) + 1)
        ends_ds = [*(DS * int(plan["from_s"][0]) for plan in plans[1:]), last_ds]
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
            opposed_turns = self.timed_traps if more_ds else ()
            if all(self.trap_ds(trial, one) <= self.trap_ds(plan, one) for one in opposed_turns):
                plan = trial
                left_ds -= more_ds
        return plan


def signals_of(scenario: Scenario, options: Options) -> list[Signal]:
    """The options may lock a signal, make it run free or in step, or mend its crosswalks."""
    all_rules = rules_of(scenario, options)
    opposed_turns = opposed_turns_by_signal(scenario, options.permissive)
    ringed = {*scenario.rings.rows["signal"].tolist()}
    return [
        (_with_rings if number in ringed else _as_one_ring)(
            scenario, options, number, rules, opposed_turns[number]
        )
        for number, rules in enumerate(all_rules)
    ]


def as_existing(options: Options) -> Options:
    """Drop what the options change of how the controllers run."""
    return replace(options, coordinate=(), free=(), mend_crossings=False)


def _with_rings(
    scenario: Scenario,
    options: Options,
    number: int,
    rules: SignalRules,
    opposed_turns: list[OpposedTurn],
) -> Signal:
    name = scenario.signal_ids[number]
    phases = slice(*scenario.phases.first[number : number + 2])
    rows = scenario.rings.rows[scenario.rings.of(number)].copy()
    if name in (*options.coordinate, *options.free):
        rows["runs_free"] = name in options.free
    rows["locked"] |= name in options.keep
    plans = scenario.rings.plans(number)
    mends_crossings = options.mend_crossings and not rows["locked"].any()
    least_ds = _least_green_ds(rows, plans, mends_crossings)
    # The existing timing may give a phase nearly all of its cycle.
    longest_ds = max(
        DS * int(scenario.phases.max_green_s[phases].max()), int(plans["cycle_ds"].max())
    )
    most_ds = np.where(rows["role"] == HOLD, least_ds, min(longest_ds, NO_MAXIMUM_DS))
    whole, transient = phase_sets(rows)
    longest_s = math.ceil(max(longest_ds, int(least_ds.max())) / DS)
    if len(whole) == 1 or not options.max_green:
        longest_s = UNLIMITED
    ones = np.ones((len(rows), len(rows)), np.int32)
    return Signal(
        number=number,
        name=name,
        ids=scenario.rings.ids[scenario.rings.of(number)],
        rows=rows,
        sets=[*whole, *transient],
        set_ids=scenario.phase_ids(number),
        least_green_ds=least_ds,
        most_green_ds=np.maximum(most_ds, least_ds),
        longest_set_s=np.full(len(whole) + len(transient), longest_s),
        changes=Changes(
            ones > 0, ones * rows["yellow_ds"][:, None], ones * rows["all_red_ds"][:, None]
        ),
        opposed_turns=opposed_turns,
        timed_traps=opposed_turns,
        rules=rules,
        has_rings=True,
        extends_to_s=scenario.phases.extends_to_s[phases],
        plans=plans,
        mends_crossings=mends_crossings,
    )


def _least_green_ds(rows: Array, plans: Array, mends_crossings: bool) -> Array:
    """Return the shortest greens that are as safe as those of each of some existing plans."""
    longest = rows.copy()
    longest["split_ds"] = splits_by_phase_ds(plans).max(axis=0)
    return np.maximum(least_green_ds(longest), rows["crossing_ds"] * mends_crossings)


def _as_one_ring(
    scenario: Scenario,
    options: Options,
    number: int,
    rules: SignalRules,
    opposed_turns: list[OpposedTurn],
) -> Signal:
    ids = scenario.phase_ids(number)
    own = rules.when_free or rules
    rows = np.zeros(len(ids), RING_PHASE)
    rows["ring"] = 1
    rows["barrier"] = 1
    rows["min_green_ds"] = DS * own.min_green_s
    return Signal(
        number=number,
        name=scenario.signal_ids[number],
        ids=ids,
        rows=rows,
        sets=[(phase,) for phase in range(len(ids))],
        set_ids=ids,
        least_green_ds=DS * own.min_green_s,
        most_green_ds=DS * np.minimum(own.max_green_s, NO_MAXIMUM_DS // DS),
        longest_set_s=own.max_green_s,
        changes=Changes(own.allowed, DS * own.yellow_s, DS * own.all_red_s),
        opposed_turns=opposed_turns,
        timed_traps=[],
        rules=rules,
        has_rings=False,
        extends_to_s=scenario.phases.extends_to_s[
            slice(*scenario.phases.first[number : number + 2])
        ],
    )
