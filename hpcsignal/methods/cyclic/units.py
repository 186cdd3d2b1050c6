"""What the ranks do for `cyclic`: anneal a design's district, or load timings on one day."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcsignal.loading.capacity import Lights
from hpcsignal.loading.controllers.cabinets import Cabinets
from hpcsignal.loading.days import redrawn, running_loss_s
from hpcsignal.loading.giving_way import giving_way
from hpcsignal.loading.objective import Objective
from hpcsignal.loading.painting import painted_plan
from hpcsignal.loading.penalties import keeping_clear, wait_limit_of
from hpcsignal.loading.standard import Loading, end_state, load, new_loading, sums_of
from hpcsignal.loading.traffic import Traffic, empty_state
from hpcsignal.methods.cyclic.annealing import anneal
from hpcsignal.methods.cyclic.designs import Designs
from hpcsignal.methods.cyclic.moves import Design, MoveRules, dice
from hpcsignal.methods.cyclic.profiles import Flows, new_profiles, settle
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.methods.neighbours import answerable, waits_by_link
from hpcsignal.model.arrays import Array, scattered
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import MS
from hpcsignal.parallel.worker import Worker
from hpcsignal.signals.unrolling import Cycles, steady, together

HELD = "cyclic"
_TUNING_DAY, _UNSEEN_DAY = 0, 1
_MOST_CYCLES_KEPT = 50_000
_VISITS_BETWEEN_CHECKS = 200


class Period(NamedTuple):
    span_s: tuple[int, int]
    rules: MoveRules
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


class Operation(NamedTuple):
    """How the signals run all day: some by a plan, and the others actuated."""

    fixed: Plan
    actuated: list[Cycles]
    in_force: bool  # if so, the signals that the options coordinate still run free


class Outcome(NamedTuple):
    """The totals of one unseen day."""

    delay_s: float
    weighted_s: float
    penalty_s: float
    stops: float
    vehicles: float


class Days:
    """What every rank holds. It draws the days, and paints the cycles, as they are first needed."""

    def __init__(
        self,
        cabinets: Cabinets,
        designs: Designs,
        traffic: Traffic,
        periods: list[Period],
        options: Options,
        tuning: CyclicTuning,
    ) -> None:
        self.cabinets, self.designs, self.traffic, self.periods = (
            cabinets,
            designs,
            traffic,
            periods,
        )
        self.scenario, self.tuning, self._seed = cabinets.scenario, tuning, options.seed
        self.in_force = cabinets
        if options.coordinate:
            self.in_force = Cabinets(self.scenario, replace(options, coordinate=()))
        self._wary = Cabinets(self.scenario, options, tuning.full_lags)
        start_s, end_s = self.scenario.demand_s
        tuned_share = min(len(periods) * tuning.window_s / (end_s - start_s), 1)
        fitting = tuning.visits_in_all_days / (len(self.scenario.visits.link) * tuned_share)
        self.count = options.days or int(np.clip(fitting, *tuning.days))
        self._signal_of = answerable(traffic.network, links_ahead=3)
        self._objective = Objective(stop_ms=MS * tuning.stop_s)
        self._wait_limit_s = wait_limit_of(options.max_wait_s)
        self._on_street = giving_way(traffic, self.scenario, options.permissive)
        self._days: dict[tuple[int, int], Traffic] = {}
        self._cycles: dict[bytes, Array] = {}

    def costs_s(self, period: int, day: int, design: Design) -> Array:
        """Load a tuning day. Return the cost that no signal answers for, and then each signal's."""
        traffic, (start_s, end_s) = self._tuning_day(period, day), self._window_s(period, day)
        run_out_s = max(self.tuning.run_out_s, min(traffic.longest_trip_s, end_s - start_s))
        # A sample may depart a little before its time.
        span_s, timing = (max(start_s - 2, 0), end_s + run_out_s), self.designs.timing(design)
        actuated = timing[self.cabinets.actuated[timing["signal"]]]
        cycles = steady(actuated, *span_s) if len(actuated) else None
        loading = self._loaded(traffic, self._lights(timing, *span_s), self._wary, cycles)
        waits_s = waits_by_link(traffic.network, loading)
        by_link_s = self._objective.cost_ms(MS * waits_s, stops=loading.gates["stops"]) / MS
        costs_s = np.bincount(self._signal_of + 1, by_link_s, len(self.cabinets.each) + 1)
        costs_s[0] += self._outcome(traffic, loading).penalty_s
        return costs_s

    def unseen(self, day: int, operations: list[Operation]) -> list[Outcome]:
        scenario, found = self.scenario, []
        traffic = redrawn(
            self._on_street, scenario, [self._seed, _UNSEEN_DAY, day], scenario.demand_s
        )
        running_s = running_loss_s(scenario) * len(traffic.departures)
        for fixed, actuated, in_force in operations:
            lights = painted_plan(self.cabinets.palette, fixed, 0, scenario.horizon_s)
            cabinets = self.in_force if in_force else self.cabinets
            loading = self._loaded(
                traffic, lights, cabinets, together(actuated) if actuated else None
            )
            outcome = self._outcome(traffic, loading)
            found.append(outcome._replace(delay_s=outcome.delay_s + running_s))
        return found

    def _window_s(self, period: int, day: int) -> tuple[int, int]:
        """A long period's days are single hours, spread evenly over it."""
        (start_s, end_s), window_s = self.periods[period].span_s, self.tuning.window_s
        start_s += int(scattered(day, 0.5) * max(end_s - start_s - window_s, 0))
        return start_s, min(start_s + window_s, end_s)

    def _tuning_day(self, period: int, day: int) -> Traffic:
        if (period, day) not in self._days:
            seed = [self._seed, _TUNING_DAY, period, day]
            drawn = redrawn(self._on_street, self.scenario, seed, self._window_s(period, day))
            keep_clear = self.scenario.links.keep_clear
            links = keeping_clear(drawn.network.links, keep_clear, self.tuning.blocking_weight)
            self._days[period, day] = drawn._replace(network=drawn.network._replace(links=links))
        return self._days[period, day]

    def _loaded(
        self, traffic: Traffic, lights: Lights, cabinets: Cabinets, actuated: Cycles | None
    ) -> Loading:
        start, end_s = (
            empty_state(traffic.network, lights.start_s),
            lights.start_s + lights.shown.shape[1],
        )
        loading = new_loading(start, traffic.departures, end_s, self._wait_limit_s)
        if actuated:
            cabinets.load(traffic.network, actuated, lights, loading)
        else:
            load(traffic.network, lights, loading)
        return loading

    def _outcome(self, traffic: Traffic, loading: Loading) -> Outcome:
        delay_s, weighted_ms, penalty_s = sums_of(
            traffic.network, loading.tally, end_state(loading)
        )
        stops = int(loading.gates["stops"].sum())
        return Outcome(delay_s, weighted_ms / MS, penalty_s, stops, len(traffic.departures))

    def _lights(self, timing: Array, start_s: int, end_s: int) -> Lights:
        """Paint the signals that are not actuated."""
        shown = np.empty((len(self.cabinets.each), end_s - start_s), np.int16)
        first = np.searchsorted(timing["signal"], np.arange(len(shown) + 1)).tolist()
        offsets_s, tenths = np.divmod(timing["offset_ds"], DS)
        timing = timing.copy()
        timing["offset_ds"] = tenths
        for signal in np.flatnonzero(~self.cabinets.actuated).tolist():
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
            plan = self.cabinets.fixed_plan([steady(timing, 0, 4 * period_s)], 4 * period_s)
            if len(self._cycles) > _MOST_CYCLES_KEPT:
                self._cycles = {}
            lights = painted_plan(self.cabinets.palette, plan, 2 * period_s, 3 * period_s)
            cycle = self._cycles[key] = lights.shown[signal].copy()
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
    days: Days = worker.held[HELD]
    designs = (design for design in trial.designs if worker.in_time())
    return np.array([days.costs_s(trial.period, trial.day, design) for design in designs])


def unseen(worker: Worker, order: tuple[int, list[Operation]]) -> list[Outcome]:
    return worker.held[HELD].unseen(*order)
