"""The designs that the search starts from, and the timing that a design stands for."""

from collections import Counter

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.evaluation.timings import IN_STEP
from hpcsignal.methods.cyclic.moves import (
    CLOCK,
    Design,
    MoveRules,
    is_legal,
    set_clearances,
    toggle,
)
from hpcsignal.methods.cyclic.tables import Tables, existing_order
from hpcsignal.methods.cyclic.trap_free import without_traps
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.plan import by_signal
from hpcsignal.model.rings import DS, RING_PHASE, starts_ds
from hpcsignal.signals.timing import TIMING
from hpcsignal.signals.webster import SLOT, least_cycle_ds, share_out


class Designs:
    """Makes the first designs, and turns a design into a timing."""

    def __init__(self, tables: Tables, tuning: CyclicTuning, neighbours: Array) -> None:
        """`neighbours` lists the pairs of signals that vehicles meet in a row."""
        self._tables = tables
        self._tuning = tuning
        self._signals = tables.signals
        self.caps = tables.caps
        self._signal = np.repeat(np.arange(len(self._signals)), np.diff(tables.first))
        timed = [
            not (kept or one.runs_free)
            for kept, one in zip(tables.kept, self._signals, strict=True)
        ]
        # The signals that get the common cycle.
        self.timed: list[int] = np.flatnonzero(timed).tolist()
        beside = {signal for signal, other in neighbours.tolist() if timed[other]}
        # The locked signals that those have to stay in step with, and the master.
        self._locked = [
            one
            for one in self._signals
            if one.locked and not one.runs_free and one.number in beside
        ]
        self._masters = [one for one in self._signals if one.master and timed[one.number]]
        # With one fixed point on the clock, the search may ignore it, and shift all at the end.
        self._pinned = len(self._masters) + len(self._locked) > 1
        ringed = [one for one in self._signals if one.has_rings]
        self._existing = {one.number: one.existing() for one in ringed}

    def cycles_s(self, rules: MoveRules) -> list[int]:
        """List the common cycles to try."""
        parameters = self._tables.parameters
        design = self.webster(rules, 1, lean=True)
        shortest_s = [self._least_cycle_s(rules, design, number) for number in self.timed]
        least_s = max(shortest_s, default=0)
        longest_s = parameters.cycle_range[1] if parameters.cycle_range else parameters.cycle_s
        if longest_s and longest_s < least_s:
            name = self._signals[self.timed[np.argmax(shortest_s)]].name
            flag = "--cycle" if parameters.cycle_s else "--cycle-range"
            raise InputError(
                f"Signal {name!r} needs a cycle of at least {least_s} s for its minimum greens "
                f"and splits, crossings and clearances. Raise {flag}, or leave it out."
            )
        if parameters.cycle_s:
            return [parameters.cycle_s]
        low_s, high_s = parameters.cycle_range or self._usual_range_s(least_s)
        low_s = max(low_s, least_s)
        usual_s = self.existing_cycle_s()
        fitting_s = {
            int(cycle_ds // DS)
            for locked_ds in (int(signal.rows["cycle_ds"][0]) for signal in self._locked)
            for cycle_ds in (locked_ds / 2, locked_ds, 2 * locked_ds)
            if cycle_ds % DS == 0
            and (
                DS * low_s <= cycle_ds <= DS * high_s
                or (cycle_ds == locked_ds >= DS * least_s and not parameters.cycle_range)
            )
        }
        if fitting_s:
            fewest = min(len(self.out_of_step(cycle_s)) for cycle_s in fitting_s)
            return sorted(s for s in fitting_s if len(self.out_of_step(s)) == fewest)
        cycles_s = [min(low_s + low_s % 2, high_s)]
        step = min(self._tuning.cycle_step, (high_s / low_s) ** (1 / self._tuning.fewest_steps))
        while cycles_s[-1] < high_s:
            longer_s = max(2 * round(cycles_s[-1] * step / 2), cycles_s[-1] + 2)
            cycles_s.append(min(longer_s, high_s))
        return sorted({*cycles_s, *([usual_s] if low_s <= usual_s <= high_s else [])})

    def _usual_range_s(self, least_s: int) -> tuple[int, int]:
        (low_s, high_s) = self._tuning.cycles_s
        now_s = self.existing_cycle_s()
        if self._existing:
            low_s = self._tuning.shortest_ring_cycle_s
        return min(low_s, now_s or low_s), max(high_s, now_s, least_s + least_s % 2)

    def with_existing_splits(self, rules: MoveRules, design: Design, number: int) -> Design | None:
        """Give a controller its order and splits back, if they fit its cycle in a design."""
        old = design.copied()
        signal = self._signals[number]
        if signal.rows["cycle_ds"][0] != DS * design.clocks["cycle_s"][number]:
            return None
        return old if self._adopt(rules, old, number, signal.existing()) else None

    def has_cycle_asked(self, timing: Array) -> bool:
        """Say whether one plan of a timing has the cycle that was asked for."""
        if not (asked_s := self._tables.parameters.cycles_s):
            return True
        cycles_s = np.unique(timing["cycle_ds"][np.isin(timing["signal"], self.timed)]) / DS
        whole = (asked_s[0] <= cycles_s) & (cycles_s <= asked_s[1])
        return bool(whole.any() and (whole | np.isin(2 * cycles_s, cycles_s[whole])).all())

    def out_of_step(self, cycle_s: float) -> list[str]:
        """Name the locked signals whose cycle is not a common one, its half or its double."""
        return [
            signal.name
            for signal in self._locked
            if signal.rows["cycle_ds"][0] / (DS * cycle_s) not in IN_STEP
        ]

    def existing_cycle_s(self) -> int:
        """Return the whole cycle that most of the signals to be timed have now, or 0."""
        cycles_ds = (int(self._signals[signal].rows["cycle_ds"][0]) for signal in self.timed)
        counts = Counter(cycle_ds // DS for cycle_ds in cycles_ds if cycle_ds % DS == 0)
        return max(counts, key=lambda cycle_s: (counts[cycle_s], cycle_s), default=0)

    def webster(self, rules: MoveRules, cycle_s: int, lean: bool, as_now: bool = False) -> Design:
        """A signal drops its needless phases if `lean`, or if the cycle is too short for them.

        With `as_now`, a controller that runs this cycle or its half already keeps its timing.
        """
        design = Design(
            cycle_s, np.zeros(len(self._signals), CLOCK), np.ones(len(self._signal), SLOT)
        )
        places = joined((signal.rows for signal in self._signals), RING_PHASE)
        design.slots["barrier"] = places["barrier"]
        design.slots["ring"] = places["ring"]
        for number, signal in enumerate(self._signals):
            slots = self._slots(design, number)
            phases = self._tables.first[number] + existing_order(signal)
            slots["phase"] = np.roll(phases, -self._tables.anchors[number])
            slots["ratio"] = rules.ratios[slots["phase"]]
            set_clearances(rules, slots)
            now_ds = int(signal.rows["cycle_ds"][0])
            fits = as_now and DS * cycle_s in (now_ds, 2 * now_ds)
            if signal.has_rings and (fits or number not in self.timed):
                slots["split_ds"] = self._existing[number]["split_ds"]
                offset_ds = self._existing[number]["offset_ds"][0]
                design.clocks[number] = (
                    round(now_ds / DS),
                    round(offset_ds / DS) % round(now_ds / DS),
                )
                if self._tables.kept[number] or is_legal(rules, number, slots):
                    continue
            if not signal.has_rings and (lean or share_out(slots, DS * cycle_s) != DS * cycle_s):
                _drop_needless(rules, number, slots)
            cycles_ds = (
                [now_ds]
                if signal.runs_free
                else [DS * cycle_s, DS * cycle_s // 2][: 2 - cycle_s % 2]
            )
            design.clocks[number]["cycle_s"] = round(
                self._fit(rules, number, slots, cycles_ds) / DS
            )
        return design

    def like(self, rules: MoveRules, timing: Array) -> Design:
        """Return the design of a timing. A signal whose part breaks a rule gets Webster's."""
        cycle_s = (
            int(timing["cycle_ds"][np.isin(timing["signal"], self.timed)].max(initial=DS)) // DS
        )
        design = self.webster(rules, cycle_s, lean=False)
        for signal, rows in enumerate(by_signal(timing)):
            cycle_ds, offset_ds = rows[["cycle_ds", "offset_ds"]][0].item()
            fits = cycle_ds % DS == 0 or self._signals[signal].runs_free
            if fits and not self._tables.kept[signal] and self._adopt(rules, design, signal, rows):
                whole_s = round(cycle_ds / DS)
                design.clocks[signal] = whole_s, round(offset_ds / DS) % whole_s
        return design

    def _adopt(self, rules: MoveRules, design: Design, signal: int, rows: Array) -> bool:
        """Give a signal the order and the splits of a timing, if the search may have them."""
        slots = self._slots(design, signal).copy()
        first = self._tables.first[signal]
        dropped = np.setdiff1d(np.arange(len(slots)), rows["phase"])
        slots["phase"] = first + np.append(rows["phase"], dropped)
        slots["split_ds"] = 0
        slots["split_ds"][: len(rows)] = rows["split_ds"]
        slots["ratio"] = rules.ratios[slots["phase"]]
        moved = slots["phase"] != self._slots(design, signal)["phase"]
        in_place = rules.phases["may_move"][slots["phase"][moved]].all()
        legal = in_place and set_clearances(rules, slots) and is_legal(rules, signal, slots)
        if legal:
            self._slots(design, signal)[:] = slots
        return bool(legal)

    def timing(self, design: Design, final: bool = False) -> Array:
        """Return all signals' timing. Only a `final` one is sure to keep the master's offset."""
        shown = design.slots["split_ds"] > 0
        slots = design.slots[shown]
        signal = self._signal[shown]
        timing = np.zeros(len(slots), TIMING)
        timing["signal"] = signal
        timing["phase"] = slots["phase"] - self._tables.first[signal]
        timing["split_ds"] = slots["split_ds"]
        timing["yellow_ds"] = slots["yellow_ds"]
        timing["all_red_ds"] = slots["clearance_ds"] - slots["yellow_ds"]
        timing["start_ds"], timing["cycle_ds"] = starts_ds(slots, slots["split_ds"], signal)
        timing["offset_ds"] = DS * design.clocks["offset_s"][signal]
        first = np.searchsorted(signal, np.arange(len(self._signals) + 1))
        for number, existing in self._existing.items():
            if self._tables.kept[number] or self._signals[number].runs_free:
                timing["offset_ds"][first[number] : first[number + 1]] = existing["offset_ds"][0]
        for master in self._masters if final or self._pinned else ():
            rows = timing[first[master.number] : first[master.number + 1]]
            start_time_s = self._tables.scenario.start_time_s
            was_ds, now_ds = (
                master.clock_offset_ds(one, start_time_s)
                for one in (self._existing[master.number], rows)
            )
            moved = signal == master.number if self._pinned else np.isin(signal, self.timed)
            timing["offset_ds"][moved] += was_ds - now_ds
        timing["offset_ds"] %= timing["cycle_ds"]
        return timing

    def _slots(self, design: Design, signal: int) -> Array:
        return design.slots[slice(*self._tables.first[signal : signal + 2])]

    def _least_cycle_s(self, rules: MoveRules, design: Design, signal: int) -> int:
        slots = self._slots(design, signal).copy()
        traps = _traps_of(rules, signal)
        least_ds = (len(traps) and without_traps(slots, traps, None)) or least_cycle_ds(slots)
        return -(-least_ds // DS)

    def _fit(self, rules: MoveRules, signal: int, slots: Array, cycles_ds: list[int]) -> int:
        """Give a signal the first of some cycles that it can run, or else one near the first."""
        traps = _traps_of(rules, signal)
        for cycle_ds in cycles_ds:
            if share_out(slots, cycle_ds) == cycle_ds and (
                is_legal(rules, signal, slots) or without_traps(slots, traps, cycle_ds)
            ):
                return cycle_ds
        nearest_ds = share_out(slots, cycles_ds[0])
        if is_legal(rules, signal, slots):
            return nearest_ds
        if shortest_ds := without_traps(slots, traps, None):
            return shortest_ds
        raise InputError(
            f"Signal {self._signals[signal].name!r} cannot get its minimum greens without a "
            "longer yellow trap. Mend its timing first, or lock it."
        )


def _traps_of(rules: MoveRules, signal: int) -> Array:
    return rules.traps[rules.signals["first_trap"][signal] : rules.signals["end_trap"][signal]]


def _drop_needless(rules: MoveRules, signal: int, slots: Array) -> None:
    for at in np.argsort(slots["ratio"], kind="stable"):
        if not toggle(rules, signal, slots, at):
            slots["split_ds"][at] = 1
    set_clearances(rules, slots)
