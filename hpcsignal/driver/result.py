"""What a run returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.control.repeating import at_full_splits
from hpcsignal.evaluation.intervals import Intervals
from hpcsignal.evaluation.movements import LoadedPlan, MovementFigures, movement_measures
from hpcsignal.evaluation.trajectories import NEVER, driven
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.timing import TIMING, Timing, plan_starts_s

OWN_PLAN = "plan"  # the name of a run's plan, beside those of its baselines
FIELD_PLAN = "field_plan"


class Step(NamedTuple):
    """One line of a run's history. With samples, `objective_s` is their mean, and has no bound."""

    iteration: int
    solve_s: float
    objective_s: float
    lower_bound_s: float | None
    improved: str


@dataclass(frozen=True, eq=False)
class RunRecord:
    """What the package's own files and reports need of a run. It is no part of the public API."""

    enter_s: Array = field(default_factory=lambda: np.zeros(0, np.int32))  # by visit
    timings_s: Array = field(default_factory=lambda: np.zeros((0, 0)))  # by rank and activity
    progress: Progress | None = None  # None for an evaluation
    start_from: Plan | Timing | None = None
    timing: Array = field(default_factory=lambda: np.zeros(0, TIMING))
    intervals: dict[str, Intervals] = field(default_factory=dict)  # of OWN_PLAN and the baselines


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A plan, and what its standard loading measured. `summary` has the keys of summary.json."""

    scenario: Scenario
    options: Options
    plan: Plan
    summary: dict[str, Any]
    history: tuple[Step, ...] = ()
    _record: RunRecord = field(default_factory=RunRecord)

    def __repr__(self) -> str:
        return (
            f"<Result of {self.summary['method']}: delay {self.total_delay_s} s, objective "
            f"{self.objective_s} s, bound {self.lower_bound_s}, {self.unfinished} unfinished>"
        )

    @property
    def total_delay_s(self) -> int:
        return self.summary["total_delay_s"]

    @property
    def objective_s(self) -> float:
        """The delay plus the switch penalty for each change of phase."""
        return self.summary["objective_s"]

    @property
    def lower_bound_s(self) -> float | None:
        """No plan that the options allow has a lower objective. None if the method proves none."""
        return self.summary["lower_bound_s"]

    @property
    def gap(self) -> float | None:
        """The most that the objective could still fall, as a share of it."""
        return self.summary["gap"]

    @property
    def unfinished(self) -> int:
        """The vehicles that have not entered their last link by the horizon."""
        return self.summary["unfinished"]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    def trajectories(self) -> Iterator[tuple[str, str, int]]:
        """Yield vehicle id, link id and entry second, for each link entered before the horizon."""
        link_ids = self.scenario.links.ids
        for part in driven(self.scenario, self._record.enter_s):
            visits = part.scenario.visits
            entered = part.enter_s != NEVER
            columns = (one[entered].tolist() for one in (visits.vehicle, visits.link, part.enter_s))
            for vehicle, link, second in zip(*columns, strict=True):
                yield part.scenario.vehicles.ids[vehicle], link_ids[link], second


def gap_of(bound_s: float | None, objective_s: float) -> float | None:
    """Return the most that an objective could still fall, as a share of it."""
    if bound_s is None:
        return None
    return 1 - bound_s / objective_s if objective_s else 0.0


def record_of(result: Result) -> RunRecord:
    return result._record


def timing_of_run(result: Result) -> Array:
    """Return the repeating timing of a run. It has no rows if the plan does not repeat."""
    return result._record.timing


def movements_of(result: Result, starts_s: Sequence[int] | None = None) -> list[MovementFigures]:
    """Measure the movements under each of the run's time-of-day plans, or from other starts."""
    scenario = result.scenario
    options = result.options
    timing = timing_of_run(result)
    full = at_full_splits(scenario, options, result.plan, timing)
    loaded = LoadedPlan(result.plan, result._record.enter_s, options.permissive, full)
    return movement_measures(scenario, loaded, starts_s or plan_starts_s(timing))
