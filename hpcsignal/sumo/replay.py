"""Running a plan in SUMO beside SUMO's own controllers, on the same routes and seeds."""

import statistics
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.driver.assess import evaluate
from hpcsignal.driver.result import Result
from hpcsignal.errors import InputError
from hpcsignal.model.layout import has_lanes
from hpcsignal.model.methods import METHODS
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.worker import Worker
from hpcsignal.sumo.building.wiring import Wiring
from hpcsignal.sumo.day import Day
from hpcsignal.sumo.exporter import existing_programs
from hpcsignal.sumo.trials import OF_PROGRAMS, PLAN, Trial, outcome_of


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
        field_s = summary.get("baselines", {}).get("field_plan", {}).get("mean_delay_s")
        if self.repeats or not field_s:
            return summary.get("unseen_days", {}).get("gain")
        return 1 - summary["mean_delay_s"] / field_s

    def notes(self) -> list[str]:
        """Say where SUMO's signals are not those of the scenario."""
        return existing_programs(Wiring(self.scenario))[1] if has_lanes(self.scenario) else []

    def model_delays_s(self) -> dict[str, float | None]:
        if self.result:
            summary = self.result.summary
            field = summary.get("baselines", {}).get("field_plan", {})
            return {"plan": summary["mean_delay_s"], "shipped": field.get("mean_delay_s")}
        plan = with_existing_plan(self.scenario, Options()).field_plan
        return {"shipped": evaluate(self.scenario, plan).summary["mean_delay_s"]} if plan else {}


def replay(
    pool: RankPool,
    subject: Subject,
    day: Day,
    seeds: int,
    controllers: dict[str, str],
    sight: Options,
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each controller's outcome. `controllers` has what each name stands for."""
    day.check()
    pool.start(threads=None)
    pool.hold("trial", Trial(day, PLAN, 0, replace(sight, threads=1), subject.result))
    orders = [(one, seed + 1) for one in controllers.values() for seed in range(seeds)]
    runs = pool.map(
        "baselines", _try, orders, [1 if one in OF_PROGRAMS else 3 for one, _ in orders]
    )
    model_s = subject.model_delays_s()
    for number, name in enumerate(controllers):
        by_seed = runs[number * seeds : (number + 1) * seeds]
        failure = next((run for run in by_seed if "failed" in run), None)
        if failure and name == PLAN:
            raise InputError(failure["failed"])
        yield name, (failure or _summed(by_seed)) | {"model_mean_delay_s": model_s.get(name)}


def _try(worker: Worker, order: tuple[str, int]) -> dict[str, Any]:
    held = worker.held["trial"]
    (controller, seed) = order
    result = held.result if controller == PLAN else None
    try:
        outcome = outcome_of(replace(held, controller=controller, seed=seed, result=result))
    except InputError as error:
        return {"failed": str(error)}
    # Without its timings, a replay repeats exactly.
    return {key: value for key, value in outcome.items() if not key.endswith("_ms")}


def _summed(runs: list[dict[str, Any]]) -> dict[str, Any]:
    delays_s = [run["mean_delay_s"] for run in runs]
    return {
        "mean_delay_s": statistics.fmean(delays_s),
        "std_delay_s": statistics.stdev(delays_s) if len(runs) > 1 else None,
        **{key: sum(run[key] for run in runs) for key in ("teleports", "collisions", "unfinished")},
        "seeds": runs,
    }
