"""A scenario's signals as the tables that the search for a timing works on."""

import numpy as np

from hpcsignal.methods.cyclic.moves import CHANGE, PHASE, SIGNAL, TRAP, MoveRules
from hpcsignal.methods.cyclic.profiles import Flows
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.arrays import Array, joined, offsets
from hpcsignal.model.options import Options
from hpcsignal.model.rings import DS, FOR_VEHICLES, NO_RECALL, always_full, clearance_ds
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.checker import cycle_breach
from hpcsignal.signals.timing import Cabinet
from hpcsignal.signals.unrolling import greens_ds


class Tables:
    def __init__(
        self, scenario: Scenario, options: Options, cabinets: list[Cabinet], tuning: CyclicTuning
    ) -> None:
        self._tuning = tuning
        self.scenario, self.options, self.cabinets = scenario, options, cabinets
        self.caps = self._phase_caps()
        self.first = offsets([len(cabinet.ids) for cabinet in cabinets])
        driven = {*scenario.links.signal[scenario.routes.links].tolist()}
        # A locked controller keeps its timing, and so does a legal one that nobody passes.
        self.kept = [
            cabinet.has_rings
            and (cabinet.locked or cabinet.signal not in driven)
            and not cycle_breach(cabinet, cabinet.in_force(), scenario.start_time_s)
            for cabinet in cabinets
        ]
        # The phase that a signal's cycle starts with, and that it never drops.
        self.anchors = [
            0 if cabinet.has_rings else int(self._served(cabinet).sum(axis=0).argmax())
            for cabinet in cabinets
        ]

    def rules(self, flows: Flows) -> MoveRules:
        signals, needs, traps = np.zeros(len(self.cabinets), SIGNAL), list[int](), list[tuple]()
        signals["first"], signals["end"] = self.first[:-1], self.first[1:]
        phases = joined(map(self._phase_rows, self.cabinets), PHASE)
        changes = np.zeros((len(phases), np.diff(self.first).max(initial=1)), CHANGE)
        ratios, calls = np.full(len(phases), 1e-4), np.zeros(len(phases))
        for signal, cabinet in enumerate(self.cabinets):
            row, count = signals[signal], len(cabinet.ids)
            row["tuned"] = not self.kept[signal] and (count > 1 or cabinet.has_rings)
            row["in_step"], row["may_drop"] = not cabinet.runs_free, not cabinet.has_rings
            row["shortest_cycle_s"] = self._shortest_cycle_s(cabinet)
            row["first_need"], row["first_trap"] = len(needs), len(traps)
            needs += self._needs(cabinet)
            traps += _traps(cabinet)
            row["end_need"], row["end_trap"] = len(needs), len(traps)
            slots, movements = (
                slice(row["first"], row["end"]),
                slice(*flows.spans[signal].tolist()[:2]),
            )
            changes[slots, :count] = _changes(cabinet)
            caps, rates = flows.caps[movements, :count], flows.rows["all"][movements]
            # A movement counts for the phases that give it nearly its most.
            main = caps > 0.7 * caps.max(axis=1, keepdims=True)
            ratio = rates / np.maximum((caps * main).sum(axis=1), 1e-6)
            ratios[slots] += (ratio[:, None] * main).max(axis=0, initial=0)
            recalled = cabinet.rows["recall"] != NO_RECALL
            calls[slots] = np.where(recalled, np.inf, rates @ main)
        needed = np.array(needs, np.uint64).view(np.int64)
        return MoveRules(signals, phases, changes, needed, np.array(traps, TRAP), ratios, calls)

    def _shortest_cycle_s(self, cabinet: Cabinet) -> int:
        """Return how short half a cycle may be. A controller that has half now may keep that."""
        options, now_s = self.options, int(cabinet.rows["cycle_ds"][0]) // DS
        if options.cycle_range:
            low_s, high_s = options.cycle_range
        elif not cabinet.has_rings:
            return 0
        elif options.cycle_s:
            low_s = high_s = options.cycle_s
        else:
            return min(self._tuning.shortest_ring_cycle_s, now_s)
        return low_s // 2 if low_s <= 2 * now_s <= high_s else low_s

    def _phase_caps(self) -> Array:
        """Return each link's vehicles a second under each ring phase alone, and last under none."""
        links, shares = self.scenario.links, self.scenario.shares(self.options.permissive)
        most = max((len(cabinet.ids) for cabinet in self.cabinets), default=0)
        caps = np.zeros((len(links.ids), most + 1), np.float32)
        for cabinet in self.cabinets:
            served = np.flatnonzero(links.signal == cabinet.signal)
            by_phase = shares[served] * links.capacity_vph[served, None] / 3600
            caps[served, : len(cabinet.ids)] = cabinet.alone(by_phase)
            if cabinet.has_rings:
                caps[served, -1] = by_phase[:, cabinet.sets.index(())]
        return caps

    def _served(self, cabinet: Cabinet) -> Array:
        return self.caps[self.scenario.links.signal == cabinet.signal, : len(cabinet.ids)] > 0

    def _phase_rows(self, cabinet: Cabinet) -> Array:
        table, rows = cabinet.rows, np.zeros(len(cabinet.ids), PHASE)
        rows["number"], rows["full"] = range(len(rows)), always_full(table)
        rows["holds"] = cabinet.coordinated & self._tuning.full_lags
        rows["least_green_ds"] = np.maximum(cabinet.least_green_ds, DS)
        rows["most_green_ds"] = np.maximum(_most_green_ds(cabinet), rows["least_green_ds"])
        rows["min_green_ds"], rows["passage_ds"] = table["min_green_ds"], table["passage_ds"]
        # A new order could move a hold or a pedestrians' phase, or trap a turn in its yellow.
        fixed = (table["fixed_order"] > 0) | (table["role"] != FOR_VEHICLES)
        for crossing in cabinet.crossings if cabinet.has_rings else ():
            fixed |= cabinet.alone(crossing.oncoming_goes)
        in_order = self.scenario.fixed_sequences(self.options.sequence)[cabinet.signal]
        rows["may_move"] = ~np.isin(table["barrier"], table["barrier"][fixed]) & ~in_order
        if len({*table["barrier"]}) == 1:
            # Only the order around the cycle matters. With each ring's first phase held in place,
            # a change of plan never shows one phase twice in a row.
            firsts = np.unique(table["ring"], return_index=True)[1]
            rows["may_move"][firsts + self.anchors[cabinet.signal]] = False
        return rows

    def _needs(self, cabinet: Cabinet) -> list[int]:
        """Every link, and every light that SUMO has, must keep a green, used today or not."""
        phases, served = self.scenario.phases, self._served(cabinet).tolist()
        states = phases.sumo_states[phases.first[cabinet.signal] :][: len(cabinet.ids)]
        served += [[light in "Gg" for light in lights] for lights in zip(*states, strict=False)]
        return sorted(
            {sum(bit << phase for phase, bit in enumerate(bits)) for bits in served} - {0}
        )


def _changes(cabinet: Cabinet) -> Array:
    count = len(cabinet.ids)
    changes = np.zeros((count, count), CHANGE)
    changes["allowed"] = True
    if cabinet.has_rings:
        changes["yellow_ds"] = cabinet.rows["yellow_ds"][:, None]
        changes["clearance_ds"] = clearance_ds(cabinet.rows)[:, None]
    elif count > 1:
        rules = cabinet.rules
        changes["allowed"] = rules.allowed
        changes["yellow_ds"], changes["clearance_ds"] = DS * rules.yellow_s, DS * rules.clearance_s
    return changes


def _traps(cabinet: Cabinet) -> list[tuple[int, int, bool, int]]:
    """Limit how long oncoming traffic goes on after a turn that another ring permits."""
    if not (cabinet.has_rings and cabinet.crossings):
        return []
    rows, timing, found = cabinet.rows, cabinet.in_force(), set()
    yields_ds = timing["start_ds"] + greens_ds(timing)
    beside = (rows["barrier"][:, None] == rows["barrier"]) & (rows["ring"][:, None] != rows["ring"])
    for crossing in cabinet.crossings:
        turn, oncoming = cabinet.alone(crossing.turn_goes), cabinet.alone(crossing.oncoming_goes)
        for early, late in np.argwhere(np.outer(turn, oncoming & ~turn) & beside).tolist():
            apart = bool(timing["start_ds"][late] >= yields_ds[early])
            found.add((early, late, apart, max(int(yields_ds[late] - yields_ds[early]), 0)))
    return sorted(found)


def _most_green_ds(cabinet: Cabinet) -> Array:
    """A phase into which a trap is carried by an overlap gets no longer than it is."""
    most_ds = cabinet.most_green_ds
    for crossing in cabinet.crossings if cabinet.has_rings else ():
        oncoming, timing = cabinet.alone(crossing.oncoming_goes), cabinet.in_force()
        if oncoming.sum() > 1 and cabinet.trap_ds(timing, crossing):
            lasts = cabinet.alone(crossing.lasts())
            most_ds = np.where(lasts, np.minimum(most_ds, greens_ds(timing)), most_ds)
    return most_ds
