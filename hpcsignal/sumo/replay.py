"""Running a plan in SUMO beside SUMO's own controllers, on the same routes and seeds."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.driver.assess import evaluate
from hpcsignal.driver.result import Result
from hpcsignal.errors import InputError
from hpcsignal.evaluation.compare import compare
from hpcsignal.evaluation.measures import Measures, pooled
from hpcsignal.model.methods import METHODS
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.worker import Worker
from hpcsignal.sumo.building.wiring import sumo_id
from hpcsignal.sumo.day import Day
from hpcsignal.sumo.drive import drive_apart
from hpcsignal.sumo.exporter import NO_EXISTING_TIMING, lacks_existing_timing, plan_programs
from hpcsignal.sumo.outcome import DriveResult
from hpcsignal.sumo.trials import OF_PROGRAMS, PLAN, SHIPPED, SumoTrial

_POOLED_KEYS = ("mean_delay_s", "std_delay_s", "teleports", "collisions", "unfinished")


class Subject(NamedTuple):
    """What is replayed: a scenario, and perhaps a run of it."""

    scenario: Scenario
    result: Result | None = None

    @property
    def repeats(self) -> bool:
        return bool(self.result and METHODS[self.result.options.method].repeats)

    @property
    def claimed_gain(self) -> float | None:
        """The run's gain over the field plan: on unseen days if it repeats, or else on its own."""
        summary = self.result.summary if self.result else {}
        field = summary.get("baselines", {}).get("field_plan")
        if self.repeats or not field:
            return summary.get("unseen_days", {}).get("gain")
        gain = compare(Measures.from_summary(field), Measures.from_summary(summary)).gain
        return gain.share if gain else None

    def notes(self, with_plan: bool) -> list[str]:
        """Say where SUMO's signals are not those of the scenario or the run."""
        if not any(self.scenario.phases.sumo_states):
            return [NO_EXISTING_TIMING] if lacks_existing_timing(self.scenario) else []
        return plan_programs(self.result)[1] if self.result and with_plan else []

    def model_delays_s(self) -> dict[str, float | None]:
        if self.result:
            summary = self.result.summary
            field = summary.get("baselines", {}).get("field_plan", {})
            return {PLAN: summary["mean_delay_s"], SHIPPED: field.get("mean_delay_s")}
        plan = with_existing_plan(self.scenario, Options()).field_plan
        return {SHIPPED: evaluate(self.scenario, plan).summary["mean_delay_s"]} if plan else {}


class ReplayRow(NamedTuple):
    """One controller's drives, by seed. If one of them failed there are none."""

    name: str
    drives: list[DriveResult]
    failure: str
    model_mean_delay_s: float | None

    @property
    def measures(self) -> Measures:
        return pooled([drive.measures for drive in self.drives])

    def as_summary(self) -> dict[str, Any]:
        """Return its entry of replay.json."""
        if self.failure:
            return {"failed": self.failure, "model_mean_delay_s": self.model_mean_delay_s}
        measures = self.measures
        summary = {key: getattr(measures, key) for key in _POOLED_KEYS}
        summary["seeds"] = [_without_times(drive.as_summary()) for drive in self.drives]
        summary["signal_delays_s"] = {k: round(s) for k, s in measures.signal_delays_s.items()}
        return summary | {"model_mean_delay_s": self.model_mean_delay_s}


def replay(
    pool: RankPool,
    subject: Subject,
    day: Day,
    seeds: int,
    controllers: dict[str, str],
    sight: Options,
) -> Iterator[ReplayRow]:
    """Drive each controller with each seed. `controllers` has what each name stands for."""
    day.check()
    pool.start(threads=None)
    pool.hold("trial", SumoTrial(day, PLAN, 0, replace(sight, threads=1), subject.result))
    orders = [(one, seed + 1) for one in controllers.values() for seed in range(seeds)]
    costs = [1 if controller in OF_PROGRAMS else 3 for controller, _ in orders]
    outcomes = pool.map("baselines", _try, orders, costs)
    model_s = subject.model_delays_s()
    for number, name in enumerate(controllers):
        by_seed = outcomes[number * seeds : (number + 1) * seeds]
        failure = next((one for one in by_seed if isinstance(one, str)), "")
        if failure and name == PLAN:
            raise InputError(failure)
        drives = [] if failure else [_with_our_ids(subject.scenario, one) for one in by_seed]
        yield ReplayRow(name, drives, failure, model_s.get(name))


def _with_our_ids(scenario: Scenario, drive: DriveResult) -> DriveResult:
    """A network that is built from lanes spells some signals' ids in its own way."""
    found_s = drive.measures.signal_delays_s
    in_sumo = {name: name if name in found_s else sumo_id(name) for name in scenario.signal_ids}
    delays_s = {name: found_s[key] for name, key in in_sumo.items() if key in found_s}
    return drive._replace(measures=replace(drive.measures, signal_delays_s=delays_s))


def _try(worker: Worker, order: tuple[str, int]) -> DriveResult | str:
    """Return a drive's result, or why it failed."""
    held = worker.held["trial"]
    controller, seed = order
    result = held.result if controller == PLAN else None
    try:
        return drive_apart(replace(held, controller=controller, seed=seed, result=result))
    except InputError as error:
        return str(error)


def _without_times(summary: dict[str, Any]) -> dict[str, Any]:
    """Without the times of its decisions, a replay repeats exactly."""
    return {key: value for key, value in summary.items() if not key.endswith("_ms")}
