"""A scenario's signals as the tables that the search for a timing works on."""

from functools import cached_property

import numpy as np

from hpcsignal.methods.cyclic.moves import CHANGE, PHASE, SIGNAL, MoveRules
from hpcsignal.methods.cyclic.parameters import CyclicParameters
from hpcsignal.methods.cyclic.profiles import Flows
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.arrays import Array, joined, offsets
from hpcsignal.model.options import Options
from hpcsignal.model.rings import DS, FOR_VEHICLES, NO_RECALL, always_full
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.checker import cycle_breach
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.trap_limits import TRAP, most_green_ds, oncoming_phases, split_limits


class Tables:
    """Lowers each `Signal`, as one period's plan meets it, to the rows of `MoveRules`."""

    def __init__(
        self, scenario: Scenario, options: Options, signals: list[Signal], tuning: CyclicTuning
    ) -> None:
        self._tuning = tuning
        self.scenario = scenario
        self.options = options
        self.parameters = CyclicParameters.of(options)
        self.signals = signals
        self.caps = self._phase_caps()
        self.first = offsets([len(signal.ids) for signal in signals])
        driven = {*scenario.links.signal[scenario.routes.links].tolist()}
        # A locked controller keeps its timing, and so does a legal one that nobody passes.
        self.kept = [
            signal.has_rings
            and (signal.locked or signal.number not in driven)
            and not cycle_breach(signal, signal.existing(), scenario.start_time_s)
            for signal in signals
        ]
        # The phase that a signal's cycle starts with, and that it never drops.
        self.anchors = [
            0 if signal.has_rings else int(self._served(signal).sum(axis=0).argmax())
            for signal in signals
        ]

    def rules(self, flows: Flows) -> MoveRules:
        signals = np.zeros(len(self.signals), SIGNAL)
        needs = list[int]()
        traps = list[tuple]()
        signals["first"] = self.first[:-1]
        signals["end"] = self.first[1:]
        phases = joined(map(self._phase_rows, self.signals), PHASE)
        changes = np.zeros((len(phases), np.diff(self.first).max(initial=1)), CHANGE)
        ratios = np.full(len(phases), 1e-4)
        calls = np.zeros(len(phases))
        for number, signal in enumerate(self.signals):
            row = signals[number]
            count = len(signal.ids)
            row["tuned"] = not self.kept[number] and not signal.shows_one_green
            row["in_step"] = not signal.runs_free
            row["may_drop"] = not signal.has_rings
            row["shortest_cycle_s"] = self._shortest_cycle_s(signal)
            row["first_need"] = len(needs)
            row["first_trap"] = len(traps)
            needs += self._needs(signal)
            traps += _traps_by_slot(signal)
            row["end_need"] = len(needs)
            row["end_trap"] = len(traps)
            slots = slice(row["first"], row["end"])
            movements = slice(*flows.spans[number].tolist()[:2])
            changes[slots, :count] = _changes(signal)
            caps = flows.caps[movements, :count]
            rates = flows.rows["all"][movements]
            # A movement counts for the phases that give it nearly its most.
            main = caps > 0.7 * caps.max(axis=1, keepdims=True)
            ratio = rates / np.maximum((caps * main).sum(axis=1), 1e-6)
            ratios[slots] += (ratio[:, None] * main).max(axis=0, initial=0)
            recalled = signal.rows["recall"] != NO_RECALL
            calls[slots] = np.where(recalled, np.inf, rates @ main)
        needed = np.array(needs, np.uint64).view(np.int64)
        return MoveRules(signals, phases, changes, needed, np.array(traps, TRAP), ratios, calls)

    def _shortest_cycle_s(self, signal: Signal) -> int:
        """Return how short half a cycle may be. A controller that has half now may keep that."""
        parameters = self.parameters
        now_s = int(signal.rows["cycle_ds"][0]) // DS
        if parameters.cycle_range:
            low_s, high_s = parameters.cycle_range
        elif not signal.has_rings:
            # If every signal ran half of it, the cycle would not be the one asked for.
            return (parameters.cycle_s or 0) if signal.number == self._busiest else 0
        elif parameters.cycle_s:
            low_s = high_s = parameters.cycle_s
        else:
            return min(self._tuning.shortest_ring_cycle_s, now_s)
        runs_half = 2 * now_s in self._cycles_now_s
        return low_s // 2 if runs_half and low_s <= 2 * now_s <= high_s else low_s

    @cached_property
    def _cycles_now_s(self) -> set[int]:
        return {int(one.rows["cycle_ds"][0]) // DS for one in self.signals if not one.runs_free}

    @cached_property
    def _busiest(self) -> int:
        passing = np.bincount(self.scenario.links.signal + 1, self.scenario.link_counts())
        return int(passing[1:].argmax())

    def _phase_caps(self) -> Array:
        """Return each link's vehicles a second under each ring phase alone, and last under none."""
        links = self.scenario.links
        shares = self.scenario.shares(self.options.permissive)
        most = max((len(signal.ids) for signal in self.signals), default=0)
        caps = np.zeros((len(links.ids), most + 1), np.float32)
        for signal in self.signals:
            served = np.flatnonzero(links.signal == signal.number)
            by_phase = shares[served] * links.capacity_vph[served, None] / 3600
            caps[served, : len(signal.ids)] = signal.alone(by_phase)
            if () in signal.sets:
                caps[served, -1] = by_phase[:, signal.sets.index(())]
        return caps

    def _served(self, signal: Signal) -> Array:
        return self.caps[self.scenario.links.signal == signal.number, : len(signal.ids)] > 0

    def _phase_rows(self, signal: Signal) -> Array:
        table = signal.rows
        rows = np.zeros(len(signal.ids), PHASE)
        rows["number"] = range(len(rows))
        rows["full"] = always_full(table)
        rows["holds"] = signal.coordinated & self._tuning.full_lags
        rows["least_green_ds"] = np.maximum(signal.least_green_ds, DS)
        rows["most_green_ds"] = np.maximum(most_green_ds(signal), rows["least_green_ds"])
        rows["min_green_ds"] = table["min_green_ds"]
        rows["passage_ds"] = table["passage_ds"]
        # A new order could move a hold or a pedestrians' phase, or trap a turn in its yellow.
        fixed = (table["fixed_order"] > 0) | (table["role"] != FOR_VEHICLES)
        fixed |= oncoming_phases(signal)
        in_order = self.scenario.fixed_sequences(self.options.sequence)[signal.number]
        rows["may_move"] = ~np.isin(table["barrier"], table["barrier"][fixed]) & ~in_order
        if len({*table["barrier"]}) == 1:
            # Only the order around the cycle matters. With each ring's first phase held in place,
            # a change of plan never shows one phase twice in a row.
            firsts = np.unique(table["ring"], return_index=True)[1]
            rows["may_move"][existing_order(signal)[firsts + self.anchors[signal.number]]] = False
        return rows

    def _needs(self, signal: Signal) -> list[int]:
        """Every link, and every signal head, must keep a green, used today or not."""
        served = self._served(signal).tolist()
        served += self.scenario.phases.heads_served(signal.number, len(signal.ids))
        return sorted(
            {sum(bit << phase for phase, bit in enumerate(bits)) for bits in served} - {0}
        )


def existing_order(signal: Signal) -> Array:
    """Return a signal's phases by barrier, ring and position, as its period's plan has them."""
    return signal.existing()["phase"] if signal.has_rings else np.arange(len(signal.ids))


def _traps_by_slot(signal: Signal) -> list[tuple[int, int, bool, int]]:
    slot = np.argsort(existing_order(signal))
    limits = split_limits(signal)
    return [(slot[one], slot[two], apart, most_ds) for one, two, apart, most_ds in limits]


def _changes(signal: Signal) -> Array:
    count = len(signal.ids)
    changes = np.zeros((count, count), CHANGE)
    if signal.shows_one_green:
        changes["allowed"] = True
        return changes
    changes["allowed"] = signal.changes.allowed
    changes["yellow_ds"] = signal.changes.yellow_ds
    changes["clearance_ds"] = signal.changes.yellow_ds + signal.changes.all_red_ds
    return changes
