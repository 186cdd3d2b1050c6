"""Handing the time that minor phases never use back to the coordinated ones.

An actuated phase ends when its traffic does, so a split that is far too long costs nothing in a
loading. On the street, one stuck detector would run all of it.
"""

import numpy as np

from hpcsignal.methods.cyclic.moves import Design, MoveRules, is_legal
from hpcsignal.methods.cyclic.profiles import Flows
from hpcsignal.methods.cyclic.split_capacity import shortfall
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS, rings_by_barrier
from hpcsignal.signals.signal import Signal

# A phase keeps the time for a cycle of its peak that is so many standard deviations above the mean.
_BUSY_CYCLE = 2.0


class UnusedTime:
    """That of one period's traffic."""

    def __init__(
        self, signals: list[Signal], rules: MoveRules, flows: Flows, peaks_vph: Array
    ) -> None:
        """`peaks_vph` is by row of the flows."""
        self._rules = rules
        self._flows = flows
        self._peaks = peaks_vph / 3600
        self._coordinated = {
            one.number: one.coordinated
            for one in signals
            if one.coordinated.any() and rules.signals["tuned"][one.number]
        }

    def handed_back(self, design: Design) -> Design:
        design = design.copied()
        for signal in self._coordinated:
            self.hand_back(design, signal)
        return design

    def hand_back(self, design: Design, signal: int) -> None:
        """Change a signal's splits. The barrier of its coordinated phases ends when it did."""
        if signal not in self._coordinated:
            return
        slots = design.slots[slice(*self._rules.signals[signal].tolist()[:2])]
        clock = design.clocks[signal]
        coordinated = self._coordinated[signal][self._rules.phases["number"][slots["phase"]]]
        used_ds = self._used_ds(slots, signal, clock["cycle_s"])
        # In a ring that has no coordinated phase there, the busiest takes the time.
        claims = slots["ratio"] + np.where(coordinated, slots["ratio"].max() + 1, 0)
        barriers = rings_by_barrier(slots)
        main = next(rings for rings in barriers if any(claims.argmax() in ring for ring in rings))
        takers = [ring[claims[ring].argmax()] for ring in main]
        for place, rings in enumerate(barriers):
            if not any(coordinated[ring].any() for ring in rings):
                splits_ds, spare_ds = _shortened(slots["split_ds"], used_ds, rings)
                splits_ds[takers] += spare_ds
                if self._adopt(design, signal, splits_ds) and place > barriers.index(main):
                    clock["offset_s"] = (clock["offset_s"] - spare_ds // DS) % clock["cycle_s"]
            for ring in rings:
                splits_ds = slots["split_ds"].copy()
                spare_ds = np.maximum(splits_ds[ring] - used_ds[ring], 0) // DS * DS
                splits_ds[ring] -= spare_ds
                splits_ds[ring[claims[ring].argmax()]] += spare_ds.sum()
                self._adopt(design, signal, splits_ds)

    def _used_ds(self, slots: Array, signal: int, cycle_s: int) -> Array:
        """Return by slot the longest split that its phase has a use for."""
        flows = self._flows
        phases = self._rules.phases[slots["phase"]]
        movements = slice(*flows.spans[signal].tolist()[:2])
        caps = flows.caps[movements][:, phases["number"]]
        mean = self._peaks[movements, None] * cycle_s
        queue_s = (mean + _BUSY_CYCLE * np.sqrt(mean)) / np.maximum(caps, 1e-6)
        own = caps > 0.7 * caps.max(axis=1, keepdims=True)
        green_ds = DS * (flows.startup_s + (queue_s * own).max(axis=0, initial=0))
        used_ds = np.ceil(green_ds + phases["passage_ds"] + slots["clearance_ds"]).astype(int)
        return np.where(phases["full"], slots["most_ds"], np.maximum(used_ds, slots["least_ds"]))

    def _adopt(self, design: Design, signal: int, splits_ds: Array) -> bool:
        """Take new splits, unless they break a rule or a limit."""
        rules = self._rules
        slots = design.slots[slice(*rules.signals[signal].tolist()[:2])]
        old_ds = slots["split_ds"].copy()
        if np.array_equal(old_ds, splits_ds):
            return False
        before = shortfall(rules, self._flows, design, signal)
        slots["split_ds"] = splits_ds
        if (
            is_legal(rules, signal, slots)
            and shortfall(rules, self._flows, design, signal) <= before
        ):
            return True
        slots["split_ds"] = old_ds
        return False


def _shortened(splits_ds: Array, used_ds: Array, rings: list[list[int]]) -> tuple[Array, int]:
    """Cut a barrier by the whole seconds that none of its rings uses. Return those too."""
    splits_ds = splits_ds.copy()
    length_ds = max(splits_ds[ring].sum() for ring in rings)
    needed_ds = max(np.minimum(splits_ds, used_ds)[ring].sum() for ring in rings)
    spare_ds = int(length_ds - needed_ds) // DS * DS
    for ring in rings:
        # Whole seconds go first, so that whole splits stay whole where they can.
        for grain_ds in (DS, 1):
            for at in ring:
                over_ds = splits_ds[ring].sum() - (length_ds - spare_ds)
                unused_ds = (splits_ds[at] - used_ds[at]) // grain_ds * grain_ds
                splits_ds[at] -= max(min(over_ds, unused_ds), 0)
    return splits_ds, spare_ds
