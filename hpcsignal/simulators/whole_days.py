"""Running whole timings as the street would: on the scenario's own day, and on unseen ones."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.dnl.capacity import Lights
from hpcsignal.dnl.days import redrawn, running_loss_s
from hpcsignal.dnl.giving_way import giving_way
from hpcsignal.dnl.lights import lights_of_plan
from hpcsignal.dnl.penalties import wait_limit_of
from hpcsignal.dnl.standard import Loading, end_state, load, new_loading, sums_of
from hpcsignal.dnl.traffic import Traffic, empty_state
from hpcsignal.evaluation.measures import Measures
from hpcsignal.evaluation.movements import LoadedPlan, MovementFigures, movement_measures
from hpcsignal.evaluation.timings import timing_figures
from hpcsignal.evaluation.trajectories import entry_times, measure
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan, cut_at
from hpcsignal.model.scenario import MS, Scenario
from hpcsignal.signals.signal import as_existing
from hpcsignal.signals.timing import TIMING, Cycles, together

TUNING_DAY = 0
_UNSEEN_DAY = 1


class Operation(NamedTuple):
    """How the signals run all day: some by a plan, and the others actuated."""

    fixed: Plan
    actuated: list[Cycles]
    existing: bool  # if so, no option changes how a controller runs


class Candidate(NamedTuple):
    """A timing that is set against others, and what its controllers make of it."""

    timing: Array  # empty if it does not repeat
    operation: Operation
    plan: Plan  # on the scenario's own day


class DayTotals(NamedTuple):
    """The sums of one day's loading."""

    delay_s: float
    weighted_s: float
    penalty_s: float  # for waits beyond their limit
    stops: int
    vehicles: int

    def measures(self) -> Measures:
        vehicles = max(self.vehicles, 1)
        return Measures(
            vehicles=self.vehicles,
            total_delay_s=float(self.delay_s),
            mean_delay_s=self.delay_s / vehicles,
            stops_a_vehicle=self.stops / vehicles,
        )


class Runner:
    """Runs any timing of one scenario in the queue model, with its controllers actuated."""

    def __init__(self, scenario: Scenario, options: Options, traffic: Traffic) -> None:
        self.scenario = scenario
        self.options = options
        self.traffic = traffic
        self.controllers = self.existing = RepeatingControl(scenario, options)
        if as_existing(options) != options:
            self.existing = RepeatingControl(scenario, as_existing(options))
        self.on_street = giving_way(traffic, scenario, options.permissive)

    def running(self, timing: Array, existing: bool = False) -> Candidate:
        controllers = self.existing if existing else self.controllers
        horizon_s = self.scenario.horizon_s
        cycles = controllers.cycles(timing, horizon_s)
        pretimed = [cycles[signal] for signal in np.flatnonzero(~controllers.actuated)]
        actuated = [cycles[signal] for signal in np.flatnonzero(controllers.actuated)]
        fixed = controllers.fixed_plan(pretimed, horizon_s)
        plan = controllers.answering(fixed, actuated, self.traffic)
        return Candidate(timing, Operation(fixed, actuated, existing), plan)

    @cached_property
    def field(self) -> Candidate | None:
        """The existing timing, if there is one."""
        scenario = self.scenario
        controllers = self.existing
        if not scenario.field_plan:
            return None
        plan = cut_at(scenario.field_plan, scenario.horizon_s)
        actuated = controllers.existing()
        answering = [cycles.series["signal"][0] for cycles in actuated]
        fixed = Plan(plan.rows[~np.isin(plan.rows["signal"], answering)])
        pairs = zip(controllers.signals, plan.by_signal(), strict=True)
        found = [signal.timing_in(rows) for signal, rows in pairs]
        repeating = [timing for timing in found if timing is not None]
        timing = joined(repeating if len(repeating) == len(found) else [], TIMING)
        return Candidate(timing, Operation(fixed, actuated, existing=True), plan)

    def movements(self, candidate: Candidate, starts_s: list[int]) -> list[MovementFigures]:
        """Measure the movements on the scenario's own day, as movements.csv does."""
        return self._movements(candidate, self.trajectories(candidate), starts_s)

    def measures(self, candidate: Candidate, starts_s: list[int]) -> Measures:
        """Measure the scenario's own day, place by place too."""
        enter_s = self.trajectories(candidate)
        totals = measure(self.scenario, candidate.plan, enter_s, self.options.permissive, None)
        return replace(
            totals,
            movements=self._movements(candidate, enter_s, starts_s),
            timings=timing_figures(
                self.scenario, self.controllers.signals, candidate.timing, starts_s
            ),
        )

    def trajectories(self, candidate: Candidate) -> Array:
        """Return the entry time of each of the scenario's visits."""
        scenario = self.scenario
        lights = lights_of_plan(self.controllers.palette, candidate.plan, 0, scenario.horizon_s)
        return entry_times(scenario, self.traffic, lights)

    def _movements(
        self, candidate: Candidate, enter_s: Array, starts_s: list[int]
    ) -> list[MovementFigures]:
        fixed, actuated, _ = candidate.operation
        full = None
        if self.scenario.rings.actuated:
            full = self.controllers.at_full_splits(fixed, actuated)
        loaded = LoadedPlan(candidate.plan, enter_s, self.options.permissive, full)
        return movement_measures(self.scenario, loaded, starts_s)

    def with_stuck_detectors(self, operation: Operation) -> Operation:
        """Return how the signals run if every phase is always called, and none gaps out."""
        fixed, actuated, existing = operation
        controllers = self.existing if existing else self.controllers
        return Operation(controllers.at_full_splits(fixed, actuated), [], existing)

    def unseen(
        self, day: int, operations: list[Operation], span_s: tuple[int, int] | None = None
    ) -> list[DayTotals]:
        """Draw a day that no search is tuned on, or a span of it. Load it under each operation."""
        scenario = self.scenario
        seed = [self.options.seed, _UNSEEN_DAY, day]
        traffic = redrawn(self.on_street, scenario, seed, span_s or scenario.demand_s)
        running_s = running_loss_s(scenario) * len(traffic.departures)
        seconds = 0, scenario.horizon_s
        if span_s:
            run_out_s = scenario.horizon_s - scenario.demand_s[1]
            # A sample may depart a little before its time.
            seconds = max(span_s[0] - 2, 0), min(span_s[1] + run_out_s, scenario.horizon_s)
        found = []
        for fixed, actuated, existing in operations:
            lights = lights_of_plan(self.controllers.palette, fixed, *seconds)
            controllers = self.existing if existing else self.controllers
            cycles = together(actuated) if actuated else None
            totals = day_totals(traffic, self.loaded(traffic, lights, controllers, cycles))
            found.append(totals._replace(delay_s=totals.delay_s + running_s))
        return found

    def loaded(
        self,
        traffic: Traffic,
        lights: Lights,
        controllers: RepeatingControl,
        actuated: Cycles | None,
    ) -> Loading:
        start = empty_state(traffic.network, lights.start_s)
        end_s = lights.start_s + lights.shown.shape[1]
        limit_s = wait_limit_of(self.options.max_wait_s)
        loading = new_loading(start, traffic.departures, end_s, limit_s)
        if actuated:
            controllers.load(traffic.network, actuated, lights, loading)
        else:
            load(traffic.network, lights, loading)
        return loading


def day_totals(traffic: Traffic, loading: Loading) -> DayTotals:
    delay_s, weighted_ms, penalty_s = sums_of(traffic.network, loading.tally, end_state(loading))
    stops = int(loading.gates["stops"].sum())
    return DayTotals(delay_s, weighted_ms / MS, penalty_s, stops, len(traffic.departures))
