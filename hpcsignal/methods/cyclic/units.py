"""What the ranks do for `cyclic`: anneal a design's district, or load designs on one day."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsignal.loading.capacity import Lights, greens_of, paint
from hpcsignal.loading.days import redrawn
from hpcsignal.loading.penalties import NO_WAIT_LIMIT, keeping_clear, wait_limit_of
from hpcsignal.loading.standard import Loading, end_state, load, new_loading, still_waiting
from hpcsignal.loading.traffic import Traffic, empty_state
from hpcsignal.methods.cyclic.annealing import anneal
from hpcsignal.methods.cyclic.moves import Design, Rules, dice
from hpcsignal.methods.cyclic.profiles import Flows, new_profiles, settle
from hpcsignal.methods.cyclic.tables import Tables
from hpcsignal.methods.cyclic.tuning import TUNING
from hpcsignal.methods.neighbours import answerable, waits_by_link
from hpcsignal.model.arrays import Array, scattered
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import DS
from hpcsignal.parallel.worker import Worker

HELD = "cyclic"
_TUNING_DAY, _UNSEEN_DAY = 0, 1
_MOST_CYCLES_KEPT = 50_000
_VISITS_BETWEEN_CHECKS = 200


class Period(NamedTuple):
    span_s: tuple[int, int]
    rules: Rules
    flows: Flows


class Annealing(NamedTuple):
    period: int
    design: Design
    signals: Array
    heats: Array  # in a signal's mean cost
    seed: Sequence[int]


class Trial(NamedTuple):
    period: int
    day: int
    designs: list[Design]


class Street:
    """What every rank holds. It draws the days, and paints the cycles, as they are first needed."""

    def __init__(self, tables: Tables, traffic: Traffic, periods: list[Period], days: int) -> None:
        self.tables, self.traffic, self.periods, self.day_count = tables, traffic, periods, days
        self.signal_of = answerable(traffic.network, links_ahead=3)
        self._counts = np.diff(tables.scenario.phases.first)
        self._wait_limit_s = wait_limit_of(tables.options.max_wait_s)
        self._days: dict[tuple[int, int], Traffic] = {}
        self._cycles: dict[tuple[int, int, bytes], Array] = {}

    def window_s(self, period: int, day: int) -> tuple[int, int]:
        """A long period's days are single hours, spread evenly over it."""
        start_s, end_s = self.periods[period].span_s
        start_s += int(scattered(day, 0.5) * max(end_s - start_s - TUNING.window_s, 0))
        return start_s, min(start_s + TUNING.window_s, end_s)

    def tuning_day(self, period: int, day: int) -> Traffic:
        if (period, day) not in self._days:
            seed = [self.tables.options.seed, _TUNING_DAY, period, day]
            span_s = self.window_s(period, day)
            own = redrawn(self.traffic, self.tables.scenario, seed, span_s)
            keep_clear = self.tables.scenario.links.keep_clear
            links = keeping_clear(own.network.links, keep_clear, TUNING.blocking_weight)
            self._days[period, day] = own._replace(network=own.network._replace(links=links))
        return self._days[period, day]

    def unseen_day(self, day: int) -> Traffic:
        scenario, seed = self.tables.scenario, [self.tables.options.seed, _UNSEEN_DAY, day]
        return redrawn(self.traffic, scenario, seed, scenario.demand_s)

    def lights(self, design: Design, start_s: int, end_s: int) -> Lights:
        shown = np.empty((len(self._counts), end_s - start_s), np.int16)
        for signal, offset_s in enumerate(design.clocks["offset_s"].tolist()):
            cycle = self._cycle(design, signal)
            first = (start_s - offset_s * (not self.tables.kept[signal])) % len(cycle)
            turns = (first + shown.shape[1]) // len(cycle) + 1
            shown[signal] = cycle[None].repeat(turns, 0).ravel()[first : first + shown.shape[1]]
        return Lights(shown, start_s)

    def painted(self, plan: Plan, start_s: int, end_s: int) -> Lights:
        greens = greens_of(plan, self._counts, self.tables.scenario.startup_lost_s)
        return paint(greens, len(self._counts), start_s, end_s)

    def loaded(self, day: Traffic, lights: Lights) -> Loading:
        start, end_s = (
            empty_state(day.network, lights.start_s),
            lights.start_s + lights.shown.shape[1],
        )
        loading = new_loading(start, day.departures, end_s, self._wait_limit_s)
        load(day.network, lights, loading)
        return loading

    def costs_s(self, day: Traffic, lights: Lights) -> Array:
        """Return the cost that no signal answers for, and then each signal's."""
        loading = self.loaded(day, lights)
        by_link = waits_by_link(day.network, loading) + TUNING.stop_s * loading.gates["stops"]
        costs_s = np.bincount(self.signal_of + 1, by_link, len(self._counts) + 1)
        _, owed_s = still_waiting(day.network, end_state(loading), self._wait_limit_s)
        costs_s[0] += loading.tally["penalty_s"][0] + owed_s
        return costs_s

    def _cycle(self, design: Design, signal: int) -> Array:
        """Return a signal's lights from its offset on, until they repeat."""
        row = self.periods[0].rules.signals[signal]
        key = (
            signal,
            design.clocks[signal]["cycle_s"],
            design.slots[row["first"] : row["end"]].tobytes(),
        )
        if (cycle := self._cycles.get(key)) is None:
            timing = self.tables.timing(design, signal)
            timing["offset_ds"] *= self.tables.kept[signal]
            period_s = int(timing["cycle_ds"][0]) // math.gcd(timing["cycle_ds"][0], DS)
            rows = self.tables.cabinets[signal].plan_rows(
                timing, 3 * period_s, from_the_start=False
            )
            rows["signal"] = 0
            greens = greens_of(
                Plan(rows), self._counts[signal:], self.tables.scenario.startup_lost_s
            )
            if len(self._cycles) > _MOST_CYCLES_KEPT:
                self._cycles = {}
            cycle = self._cycles[key] = paint(greens, 1, period_s, 2 * period_s).shown[0]
        return cycle


def annealed(worker: Worker, unit: Annealing) -> Design:
    _, rules, flows = worker.held[HELD].periods[unit.period]
    design, state = unit.design.copied(), dice(*unit.seed)
    profiles = new_profiles(flows, design)
    heats = unit.heats * settle(rules, flows, design, profiles) / len(rules.signals)
    step = max(_VISITS_BETWEEN_CHECKS // max(len(unit.signals), 1), 1)
    for first in range(0, len(heats), step):
        worker.check()
        anneal(rules, flows, design, profiles, unit.signals, heats[first : first + step], state)
    return design


def tried(worker: Worker, trial: Trial) -> Array:
    """Return the costs of some designs on one tuning day, by design and signal."""
    street: Street = worker.held[HELD]
    day, (start_s, end_s) = street.tuning_day(*trial[:2]), street.window_s(*trial[:2])
    # A sample may depart a little before its time.
    span_s = (
        max(start_s - 2, 0),
        end_s + max(TUNING.run_out_s, min(day.longest_trip_s, end_s - start_s)),
    )
    return np.array(
        [
            street.costs_s(day, street.lights(own, *span_s))
            for own in trial.designs
            if worker.in_time()
        ]
    )


def unseen(worker: Worker, order: tuple[int, list[Plan]]) -> list[tuple[float, float, int]]:
    """Return the delay, stops and vehicles of some whole plans on one unseen day."""
    street: Street = worker.held[HELD]
    day, found = street.unseen_day(order[0]), []
    for plan in order[1]:
        loading = street.loaded(day, street.painted(plan, 0, street.tables.scenario.horizon_s))
        delay_s = (
            loading.tally["delay_s"][0]
            + still_waiting(day.network, end_state(loading), NO_WAIT_LIMIT)[0]
        )
        found.append((float(delay_s), float(loading.gates["stops"].sum()), len(day.departures)))
    return found
