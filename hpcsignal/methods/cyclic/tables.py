"""A scenario as the tables that the search for a timing works on."""

from functools import cached_property

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.methods.cyclic.moves import (
    CLOCK,
    PHASE,
    SIGNAL,
    SLOT,
    Design,
    Rules,
    share_out,
    toggle,
)
from hpcsignal.methods.cyclic.profiles import FEED, FLOW, SPAN, Flows
from hpcsignal.methods.cyclic.tuning import TUNING
from hpcsignal.model.arrays import Array, joined, offsets
from hpcsignal.model.options import Options
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.timing import TIMING, Cabinet, cabinets_of

# A signal bears on a movement two signals on, if so much of that one's flow comes its way.
_ONWARD_SHARE = 0.4


class Tables:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.scenario, self.options = scenario, options
        self.cabinets = cabinets_of(scenario, options)
        self._caps = self._phase_caps()
        links = scenario.links
        driven = links.signal[scenario.routes.links]
        # A locked controller keeps its timing, and so does a legal one that nobody passes.
        self.kept = [
            own.has_rings
            and (own.rows["locked"].any() or own.signal not in driven)
            and own.obeys(own.in_force())
            for own in self.cabinets
        ]
        served = [
            (self._caps[links.signal == own.signal, : len(own.ids)] > 0).sum(axis=0)
            for own in self.cabinets
        ]
        # The phase that a signal's cycle starts with, and that it never drops.
        self._anchors = [
            0 if own.has_rings else int(counts.argmax())
            for own, counts in zip(self.cabinets, served, strict=True)
        ]
        self._first = offsets([len(cabinet.ids) for cabinet in self.cabinets])

    def timing(self, design: Design, signal: int) -> Array:
        cabinet = self.cabinets[signal]
        if self.kept[signal]:
            return cabinet.in_force()
        slots = design.slots[self._first[signal] : self._first[signal + 1]]
        slots = slots[slots["split_s"] > 0]
        timing, clock = np.zeros(len(slots), TIMING), design.clocks[signal]
        timing["signal"], timing["phase"] = signal, slots["phase"] - self._first[signal]
        timing["cycle_ds"], timing["offset_ds"] = DS * clock["cycle_s"], DS * clock["offset_s"]
        timing["split_ds"] = DS * slots["split_s"]
        return cabinet.laid_out(timing)

    def cycles_s(self, rules: Rules) -> list[int]:
        """List the common cycles to try."""
        design, free = self.webster(rules, 1, lean=True), rules.signals["free"] > 0
        shortest_s = design.clocks["cycle_s"] * free
        least_s = int(shortest_s.max(initial=0))
        if wanted_s := self.options.cycle_s:
            if wanted_s < least_s:
                raise InputError(
                    f"Signal {self.scenario.signal_ids[shortest_s.argmax()]!r} needs a cycle of at "
                    f"least {least_s} s for its minimum greens, crossings and clearances. "
                    "Raise --cycle, or leave it out."
                )
            return [wanted_s]
        cycles_s = [max(least_s + least_s % 2, TUNING.cycles_s[0])]
        while cycles_s[-1] * TUNING.cycle_step < max(TUNING.cycles_s[1], 1.2 * least_s):
            cycles_s.append(2 * round(cycles_s[-1] * TUNING.cycle_step / 2))
        locked_s = [
            own.rows["cycle_ds"][0] / DS for own in self.cabinets if own.rows["locked"].any()
        ]
        fitting = {int(n * s) for s in locked_s for n in (1, 2) if s % 1 == 0}
        return sorted(
            {*cycles_s, *(s for s in fitting if least_s <= s <= max(*locked_s, cycles_s[-1]))}
        )

    def webster(self, rules: Rules, cycle_s: int, lean: bool) -> Design:
        """A signal drops its needless phases if `lean`, or if the cycle is too short for them.

        One that can run neither the cycle nor its half gets the nearest that it can.
        """
        design = Design(
            cycle_s, np.zeros(len(self.cabinets), CLOCK), np.ones(self._first[-1], SLOT)
        )
        design.slots["phase"] = np.arange(len(design.slots))
        for signal, cabinet in enumerate(self.cabinets):
            if self.kept[signal]:
                timing, own = cabinet.in_force(), slice(*self._first[signal : signal + 2])
                design.slots["split_s"][own] = np.maximum(np.rint(timing["split_ds"] / DS), 1)
                design.clocks[signal] = (
                    round(timing["cycle_ds"][0] / DS),
                    timing["offset_ds"][0] // DS,
                )
                continue
            own = slice(*self._first[signal : signal + 2])
            design.slots["phase"][own] = np.roll(design.slots["phase"][own], -self._anchors[signal])
            if lean or not share_out(rules, design, signal, cycle_s):
                for at in own.start + np.argsort(
                    rules.ratios[design.slots["phase"][own]], kind="stable"
                ):
                    if not toggle(rules, design, signal, at):
                        design.slots["split_s"][at] = 1
            for own_s in (cycle_s, cycle_s if cycle_s % 2 else cycle_s // 2, cycle_s):
                if share_out(rules, design, signal, own_s):
                    break
        return design

    def rules(self, flows: Flows) -> Rules:
        signals, needs = np.zeros(len(self.cabinets), SIGNAL), list[int]()
        signals["first"], signals["end"] = self._first[:-1], self._first[1:]
        phases = joined(map(self._phase_rows, self.cabinets), PHASE)
        ratios = np.full(len(phases), 1e-4)
        for signal, cabinet in enumerate(self.cabinets):
            row, count = signals[signal], len(cabinet.ids)
            row["free"] = not self.kept[signal] and (count > 1 or cabinet.has_rings)
            row["may_drop"], row["first_need"] = not cabinet.has_rings, len(needs)
            needs += self._needs(cabinet)
            row["end_need"], own = len(needs), slice(*flows.spans[signal].tolist()[:2])
            caps = flows.caps[own, :count]
            # A movement counts for the phases that give it nearly its most.
            main = caps > 0.7 * caps.max(axis=1, keepdims=True)
            ratio = flows.rows["all"][own] / np.maximum((caps * main).sum(axis=1), 1e-6)
            ratios[row["first"] : row["end"]] += (ratio[:, None] * main).max(axis=0, initial=0)
        return Rules(signals, phases, np.array(needs, np.uint64).view(np.int64), ratios)

    def flows(self, vehicles: Array, span_s: int) -> Flows:
        """Make the mean flows of some vehicles that depart within so many seconds."""
        scenario, links, routes = self.scenario, self.scenario.links, self.scenario.routes
        drivers = np.bincount(scenario.vehicles.route[vehicles], minlength=len(routes.first) - 1)
        route = np.repeat(np.arange(len(drivers)), np.diff(routes.first))
        at = np.flatnonzero((links.signal[routes.links] >= 0) & (drivers[route] > 0))
        rate = drivers[route[at]] / span_s
        used = np.unique(routes.links[at])
        used = used[np.argsort(links.signal[used], kind="stable")]
        number = np.zeros(len(links.ids), np.int64)
        number[used] = np.arange(len(used))
        movement, rows = number[routes.links[at]], np.zeros(len(used), FLOW)
        rows["signal"], rows["all"] = links.signal[used], np.bincount(movement, rate, len(used))

        follows = np.flatnonzero(route[at[1:]] == route[at[:-1]])
        trip_s = np.diff(offsets(routes.travel_s)[at])[follows]
        keys, pair = np.unique(
            (movement[follows + 1] << 32) + movement[follows], return_inverse=True
        )
        target, fed = keys >> 32, np.bincount(pair, rate[follows])
        travel_s = np.bincount(pair, rate[follows] * trip_s) / fed
        all_fed = np.bincount(target, fed, len(rows))
        mean_s = np.bincount(target, fed * travel_s, len(rows)) / np.maximum(all_fed, 1e-9)
        rows["spread_s"] = 0.5 + 0.6 * scenario.speed_spread * mean_s
        rows["unfed"] = np.maximum(rows["all"] - all_fed, 0)
        rows["randomness"] = 1 - (1 - TUNING.metered_randomness) * all_fed / rows["all"]
        rows["first_feed"], rows["end_feed"] = (
            np.searchsorted(target, np.arange(len(rows)) + n) for n in (0, 1)
        )
        rows["on_red"], rows["storage"] = self._caps[used, -1], self._storage_veh[used]
        feeds = np.zeros(len(keys), FEED)
        feeds["source"], feeds["lag_s"] = (
            keys & 0xFFFFFFFF,
            np.rint(travel_s - rows["spread_s"][target]),
        )
        feeds["share"] = fed / rows["all"][feeds["source"]]
        settings = (float(scenario.yellow_factor), min(span_s / 3600, 1.0), float(TUNING.stop_s))
        reach = self._reach(rows, feeds["source"], target, fed / rows["all"][target])
        return Flows(
            rows,
            self._caps[used],
            feeds,
            *reach,
            scenario.startup_lost_s,
            *settings,
            TUNING.overflow_weight,
        )

    def _reach(
        self, rows: Array, source: Array, target: Array, part: Array
    ) -> tuple[Array, Array, Array]:
        spans, reached, near = np.zeros(len(self.cabinets), SPAN), list[int](), list[int]()
        from_signal, to_signal = rows["signal"][source], rows["signal"][target]
        for signal in range(len(spans)):
            first, end = np.searchsorted(rows["signal"], [signal, signal + 1])
            next_on = np.unique(target[from_signal == signal])
            onward = np.isin(source, next_on) & (part >= _ONWARD_SHARE)
            movements = [*range(first, end), *next_on, *np.setdiff1d(target[onward], next_on)]
            others = {*to_signal[from_signal == signal], *from_signal[to_signal == signal]}
            spans[signal] = (
                first,
                end,
                len(reached),
                len(reached) + len(movements),
                len(near),
                len(near) + len(others),
            )
            reached += movements
            near += sorted(others)
        return spans, np.array(reached, np.int32), np.array(near, np.int32)

    @cached_property
    def _storage_veh(self) -> Array:
        """Return how many can queue for each link before they reach the signal before it."""
        links, routes = self.scenario.links, self.scenario.routes
        position, held = np.arange(len(routes.links)), offsets(links.storage_veh[routes.links])
        start = np.repeat(routes.first[:-1], np.diff(routes.first))
        latest = np.maximum.accumulate(np.where(links.signal[routes.links] >= 0, position, -1))
        before = np.append(-1, latest[:-1])
        storage, inside = np.full(len(links.ids), 1e9), before >= start
        np.minimum.at(
            storage, routes.links[inside], (held[position] - held[before])[inside].astype(float)
        )
        return storage

    def _phase_caps(self) -> Array:
        """Return each link's vehicles a second under each ring phase alone, and last under none."""
        links, shares = self.scenario.links, self.scenario.shares(self.options.permissive)
        caps = np.zeros(
            (len(links.ids), max([0, *(len(own.ids) for own in self.cabinets)]) + 1), np.float32
        )
        for cabinet in self.cabinets:
            own = np.flatnonzero(links.signal == cabinet.signal)
            for members, phase in cabinet.phase_of.items():
                if len(members) < 2:
                    caps[own, members[0] if members else -1] = (
                        shares[own, phase] * links.capacity_vph[own] / 3600
                    )
        return caps

    def _phase_rows(self, cabinet: Cabinet) -> Array:
        table, rows = cabinet.rows, np.zeros(len(cabinet.ids), PHASE)
        rows["number"], rows["ring"], rows["barrier"] = (
            range(len(rows)),
            table["ring"],
            table["barrier"],
        )
        rows["least_s"] = -(-(np.maximum(cabinet.least_green_ds, DS) + cabinet.clearance_ds) // DS)
        rows["most_s"] = (cabinet.most_green_ds + cabinet.clearance_ds) // DS
        rows["clearance_s"], rows["yellow_s"] = cabinet.clearance_ds // DS, table["yellow_ds"] // DS
        in_order = self.scenario.fixed_sequences(self.options.sequence)[cabinet.signal]
        rows["may_move"] = (table["fixed_order"] == 0) & ~in_order
        if len({*table["barrier"]}) == 1:
            # Only the order around the cycle matters. With each ring's first phase held in place,
            # a change of plan never shows one phase twice in a row.
            firsts = np.unique(table["ring"], return_index=True)[1]
            rows["may_move"][firsts + self._anchors[cabinet.signal]] = False
        return rows

    def _needs(self, cabinet: Cabinet) -> list[int]:
        """Every link, and every light that SUMO has, must keep a green, used today or not."""
        scenario, count = self.scenario, len(cabinet.ids)
        served = (self._caps[scenario.links.signal == cabinet.signal, :count] > 0).tolist()
        states = scenario.phases.sumo_states[scenario.phases.first[cabinet.signal] :][:count]
        served += [[light in "Gg" for light in lights] for lights in zip(*states, strict=False)]
        return sorted({sum(bit << phase for phase, bit in enumerate(own)) for own in served} - {0})
