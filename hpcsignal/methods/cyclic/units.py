"""What the ranks do for `cyclic`: anneal a design's district, or load timings on one day."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.dnl.capacity import Lights
from hpcsignal.dnl.days import redrawn, running_loss_s
from hpcsignal.dnl.lights import lights_of_plan
from hpcsignal.dnl.penalties import keeping_clear
from hpcsignal.dnl.standard import Loading
from hpcsignal.dnl.traffic import Traffic
from hpcsignal.evaluation.movements import MovementFigures
from hpcsignal.methods.cyclic.annealing import anneal
from hpcsignal.methods.cyclic.cost import cost_s
from hpcsignal.methods.cyclic.designs import Designs
from hpcsignal.methods.cyclic.limits import Limits
from hpcsignal.methods.cyclic.moves import Design, MoveRules, new_rng
from hpcsignal.methods.cyclic.parameters import CyclicParameters
from hpcsignal.methods.cyclic.profiles import Flows, new_profiles, settle
from hpcsignal.methods.cyclic.schedule import PlanTime, pauses_s, starts_of
from hpcsignal.methods.cyclic.split_capacity import shortfall, shortfalls
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.methods.cyclic.unused_time import UnusedTime
from hpcsignal.methods.neighbours import answerable, waits_by_link
from hpcsignal.model.arrays import Array, joined, scattered
from hpcsignal.model.rings import DS
from hpcsignal.parallel.worker import Worker
from hpcsignal.signals.checker import cycle_breach
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.timing import TIMING, steady
from hpcsignal.simulators.unseen_days import UnseenOrder
from hpcsignal.simulators.whole_days import TUNING_DAY, DayTotals, Runner, day_totals

HELD = "cyclic"
_MOST_CYCLES_KEPT = 50_000
_VISITS_BETWEEN_CHECKS = 200


class Period(NamedTuple):
    """A part of the day that gets a plan of its own."""

    time: PlanTime
    designs: Designs
    rules: MoveRules
    flows: Flows
    limits: dict[int, Limits]  # those of each existing plan that it replaces, from when on
    unused: UnusedTime

    def short_signals(self, design: Design) -> int:
        """Count the signals whose splits do not carry what they have to."""
        by_signal = np.zeros(len(self.rules.signals))
        shortfalls(self.rules, self.flows, design, by_signal)
        return int(np.count_nonzero(by_signal))

    def admits(self, moved: Design, before: Design, signal: int) -> bool:
        """Hand back a moved signal's unused time. Say whether its splits still carry as much."""
        self.unused.hand_back(moved, signal)
        now, was = (shortfall(self.rules, self.flows, one, signal) for one in (moved, before))
        return now <= was


class Annealing(NamedTuple):
    """A unit of work: anneal some signals of one design."""

    period: int
    design: Design
    signals: Array
    heats: Array  # in a signal's mean cost
    seed: Sequence[int]


class DayOrder(NamedTuple):
    """A unit of work: load some designs on one tuning day."""

    period: int
    day: int
    designs: list[Design]


class Judged(NamedTuple):
    """A whole timing's movements on the scenario's own day, and its cost on some tuning days."""

    movements: list[MovementFigures]
    costs_s: Array  # by period, and then as `Days.costs_s` returns them


class Days:
    """What every rank holds. It draws the days, and paints the cycles, as they are first needed."""

    def __init__(self, runner: Runner, periods: list[Period], tuning: CyclicTuning) -> None:
        self.runner = runner
        self.parameters = CyclicParameters.of(runner.options)
        self.periods = periods
        self.tuning = tuning
        self.scenario = runner.scenario
        self.controllers = runner.controllers
        options = runner.options
        self.traffic = traffic = runner.traffic
        self._with_full_lags = RepeatingControl(self.scenario, options, tuning.full_lags)
        self.starts_s = starts_of(self.scenario, [period.time for period in periods])
        busy_s = sum(period.time.length_s for period in periods)
        tuned_share = min(len(periods) * tuning.window_s / busy_s, 1)
        fitting = tuning.visits_in_all_days / (len(self.scenario.visits.link) * tuned_share)
        self.count = self.parameters.days or int(np.clip(fitting, *tuning.days))
        self._signal_of = answerable(traffic.network, links_ahead=3)
        self._days: dict[tuple[int, int], Traffic] = {}
        self._cycles: dict[bytes, Array] = {}

    def timing(self, designs: Sequence[Design | None]) -> Array:
        """Join the periods' designs. One that has none runs the existing timing.

        So does a pause in the demand, at each controller whose existing timing is legal.
        """
        signals = self.controllers.signals
        ringed = [one for one in signals if one.has_rings]
        plain = np.array([not one.has_rings for one in signals], bool)
        tuned = np.array([period.rules.signals["tuned"] > 0 for period in self.periods])
        parts = [one.existing_plans() for one in ringed if not tuned[:, one.number].any()]
        retimed = [one for one in ringed if tuned[:, one.number].any()]
        for period, design, is_tuned in zip(self.periods, designs, tuned, strict=True):
            from_s, until_s, _ = period.time
            for signal in (one for one in retimed if not (design and is_tuned[one.number])):
                parts += _existing_plans(signal, from_s, until_s)
            if design:
                rows = _starting(period.designs.timing(design, final=True), from_s)
                once = plain & (period is self.periods[0])
                parts.append(rows[(is_tuned | once)[rows["signal"]]])
        pauses = pauses_s([period.time for period in self.periods], self.scenario.horizon_s)
        for signal, span_s in product(retimed, pauses):
            parts += [
                plan
                for plan in _existing_plans(signal, *span_s)
                if not cycle_breach(signal, plan, self.scenario.start_time_s)
            ]
        timing = joined(parts, TIMING)
        timing = timing[np.lexsort((timing["from_s"], timing["signal"]))]
        # A signal's first plan runs from the start, also if that is in a pause.
        first_s = timing["from_s"][np.searchsorted(timing["signal"], timing["signal"])]
        timing["from_s"][timing["from_s"] == first_s] = 0
        return timing

    def costs_s(self, period: int, day: int, design: Design) -> Array:
        """Load a tuning day. Return the cost that no signal answers for, and then each signal's."""
        _, designs, rules, flows, limits, _ = self.periods[period]
        timing = designs.timing(design)
        count = len(self.controllers.signals) + 1
        traffic, loading = self._loaded(period, day, timing)
        waits_s = waits_by_link(traffic.network, loading)
        by_link_s = cost_s(self.tuning, waits_s, loading.gates["stops"])
        costs_s = np.bincount(self._signal_of + 1, by_link_s, count)
        costs_s[0] += cost_s(self.tuning, 0, 0, day_totals(traffic, loading).penalty_s)
        if limits:
            start_s, _ = self._window_s(period, day)
            from_s = max((s for s in limits if s <= start_s), default=min(limits))
            costs_s[1:] += limits[from_s].prices_s(rules, flows, design, waits_s)
        return costs_s

    def mean_delay_s(self, period: int, day: int, design: Design) -> float:
        timing = self.periods[period].designs.timing(design)
        totals = day_totals(*self._loaded(period, day, timing))
        return totals.measures().mean_delay_s + running_loss_s(self.scenario)

    def _loaded(self, period: int, day: int, timing: Array) -> tuple[Traffic, Loading]:
        traffic = self._tuning_day(period, day)
        (start_s, end_s) = self._window_s(period, day)
        run_out_s = max(self.tuning.run_out_s, min(traffic.longest_trip_s, end_s - start_s))
        # A sample may depart a little before its time.
        span_s = max(start_s - 2, 0), end_s + run_out_s
        actuated = timing[self.controllers.actuated[timing["signal"]]]
        cycles = steady(actuated, *span_s) if len(actuated) else None
        return traffic, self.runner.loaded(
            traffic, self._lights(timing, *span_s), self._with_full_lags, cycles
        )

    def _window_s(self, period: int, day: int) -> tuple[int, int]:
        """A long period's days are single hours, spread evenly over it."""
        return self.periods[period].time.window_s(scattered(day, 0.5), self.tuning.window_s)

    def _tuning_day(self, period: int, day: int) -> Traffic:
        if (period, day) not in self._days:
            seed = [self.parameters.seed, TUNING_DAY, period, day]
            drawn = redrawn(self.runner.on_street, self.scenario, seed, self._window_s(period, day))
            keep_clear = self.scenario.links.keep_clear
            links = keeping_clear(drawn.network.links, keep_clear, self.tuning.blocking_weight)
            self._days[period, day] = drawn._replace(network=drawn.network._replace(links=links))
        return self._days[period, day]

    def _lights(self, timing: Array, start_s: int, end_s: int) -> Lights:
        """Paint the signals that are not actuated.

        The others' rows have to hold valid lights too. A loading paints them only until everybody
        has left, and then still pays its links' debts by them.
        """
        shown = np.zeros((len(self.controllers.signals), end_s - start_s), np.int16)
        first = np.searchsorted(timing["signal"], np.arange(len(shown) + 1)).tolist()
        offsets_s, tenths = np.divmod(timing["offset_ds"], DS)
        timing = timing.copy()
        timing["offset_ds"] = tenths
        for signal in np.flatnonzero(~self.controllers.actuated).tolist():
            cycle = self._cycle(timing[first[signal] : first[signal + 1]])
            begun_s = (start_s - offsets_s[first[signal]]) % len(cycle)
            turns = (begun_s + shown.shape[1]) // len(cycle) + 1
            shown[signal] = cycle[None].repeat(turns, 0).ravel()[begun_s : begun_s + shown.shape[1]]
        return Lights(shown, start_s)

    def _cycle(self, timing: Array) -> Array:
        """Return a signal's lights from second 0 on, until they repeat."""
        if (cycle := self._cycles.get(key := timing.tobytes())) is None:
            signal, _, cycle_ds, *_ = timing[0].tolist()
            period_s = cycle_ds // math.gcd(cycle_ds, DS)
            plan = self.controllers.fixed_plan([steady(timing, 0, 4 * period_s)], 4 * period_s)
            if len(self._cycles) > _MOST_CYCLES_KEPT:
                self._cycles = {}
            lights = lights_of_plan(self.controllers.palette, plan, 2 * period_s, 3 * period_s)
            cycle = self._cycles[key] = lights.shown[signal].copy()
        return cycle


def _starting(timing: Array, from_s: int) -> Array:
    timing["from_s"] = from_s
    return timing


def _existing_plans(signal: Signal, from_s: int, until_s: int) -> list[Array]:
    later_s = [s for s in signal.plans["from_s"][:, 0].tolist() if from_s < s < until_s]
    return [_starting(signal.existing(second), second) for second in (from_s, *later_s)]


def annealed(worker: Worker, unit: Annealing) -> Design:
    _, _, rules, flows, *_ = worker.held[HELD].periods[unit.period]
    design = unit.design.copied()
    rng = new_rng(*unit.seed)
    profiles = new_profiles(flows, design)
    heats = unit.heats * settle(rules, flows, design, profiles) / len(rules.signals)
    step = max(_VISITS_BETWEEN_CHECKS // max(len(unit.signals), 1), 1)
    for first in range(0, len(heats), step):
        worker.check()
        anneal(rules, flows, design, profiles, unit.signals, heats[first : first + step], rng)
    return design


def tried(worker: Worker, trial: DayOrder) -> Array:
    """Return the costs of some designs on one tuning day, by design and signal."""
    days: Days = worker.held[HELD]
    designs = (design for design in trial.designs if worker.in_time())
    return np.array([days.costs_s(trial.period, trial.day, design) for design in designs])


def mean_delay_s(worker: Worker, order: tuple[int, int, Design]) -> float:
    return worker.held[HELD].mean_delay_s(*order)


def measured(worker: Worker, designs: list[Design]) -> Judged:
    """Measure the timing of some designs, one for each period."""
    days: Days = worker.held[HELD]
    movements = days.runner.movements(days.runner.running(days.timing(designs)), days.starts_s)
    costs_s = [
        [days.costs_s(period, day, design) for day in range(days.tuning.repair_days)]
        for period, design in enumerate(designs)
    ]
    return Judged(movements, np.mean(costs_s, axis=1))


def unseen(worker: Worker, order: UnseenOrder) -> list[DayTotals]:
    return worker.held[HELD].runner.unseen(*order)
