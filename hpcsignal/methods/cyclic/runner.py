"""Running whole timings as the street would: on the scenario's own day, and on unseen ones."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.dnl.capacity import Lights
from hpcsignal.dnl.days import redrawn, running_loss_s
from hpcsignal.dnl.giving_way import giving_way
from hpcsignal.dnl.lights import lights_of_plan
from hpcsignal.dnl.penalties import wait_limit_of
from hpcsignal.dnl.standard import Loading, end_state, load, new_loading, sums_of
from hpcsignal.dnl.traffic import Traffic, empty_state
from hpcsignal.evaluation.movements import LoadedPlan, MovementFigures, movement_measures
from hpcsignal.evaluation.trajectories import entry_times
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
    timing: Array  # empty if it does not repeat
    operation: Operation
    plan: Plan  # on the scenario's own day


class Outcome(NamedTuple):
    """The totals of one day, or of several as arrays."""

    delay_s: Any
    weighted_s: Any
    penalty_s: Any
    stops: Any
    vehicles: Any


class Runner:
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
        """Measure the scenario's own day, as movements.csv does."""
        scenario = self.scenario
        (fixed, actuated, _) = candidate.operation
        lights = lights_of_plan(self.controllers.palette, candidate.plan, 0, scenario.horizon_s)
        enter_s = entry_times(scenario, self.traffic, lights)
        full = self.controllers.at_full_splits(fixed, actuated) if scenario.rings.actuated else None
        loaded = LoadedPlan(candidate.plan, enter_s, self.options.permissive, full)
        return movement_measures(scenario, loaded, starts_s)

    def unseen(self, day: int, operations: list[Operation]) -> list[Outcome]:
        scenario = self.scenario
        seed = [self.options.seed, _UNSEEN_DAY, day]
        found = []
        traffic = redrawn(self.on_street, scenario, seed, scenario.demand_s)
        running_s = running_loss_s(scenario) * len(traffic.departures)
        for fixed, actuated, existing in operations:
            lights = lights_of_plan(self.controllers.palette, fixed, 0, scenario.horizon_s)
            controllers = self.existing if existing else self.controllers
            cycles = together(actuated) if actuated else None
            outcome = day_outcome(traffic, self.loaded(traffic, lights, controllers, cycles))
            found.append(outcome._replace(delay_s=outcome.delay_s + running_s))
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


def day_outcome(traffic: Traffic, loading: Loading) -> Outcome:
    delay_s, weighted_ms, penalty_s = sums_of(traffic.network, loading.tally, end_state(loading))
    stops = int(loading.gates["stops"].sum())
    return Outcome(delay_s, weighted_ms / MS, penalty_s, stops, len(traffic.departures))


def by_operation(days: list[list[Outcome]]) -> list[Outcome]:
    return [Outcome(*totals) for totals in np.array(days, float).transpose(1, 2, 0)]


def unseen_figures(scenario: Scenario, chosen: Outcome, field: Outcome | None) -> dict[str, Any]:
    """Return `unseen_days` of summary.json."""
    head = {"count": len(chosen.delay_s), "running_loss_s": running_loss_s(scenario)}
    if field is None:
        return head | _figures(chosen)
    gain = paired_gain(field.delay_s, chosen.delay_s)
    return head | _figures(chosen) | {"field_plan": _figures(field)} | gain


def paired_gain(before_s: Array, after_s: Array) -> dict[str, float]:
    gains = (before_s - after_s) / np.maximum(before_s, 1)
    return {"gain": float(gains.mean()), "std_gain": float(gains.std(ddof=1))}


def _figures(days: Outcome) -> dict[str, Any]:
    mean_s = days.delay_s / np.maximum(days.vehicles, 1)
    return {
        "total_delay_s": float(np.mean(days.delay_s)),
        "mean_delay_s": float(mean_s.mean()),
        "std_delay_s": float(mean_s.std(ddof=1)),
        "stops_a_vehicle": float(np.sum(days.stops) / max(np.sum(days.vehicles), 1)),
        "total_delays_s": days.delay_s.tolist(),
    }
