"""`Simulator`: the standard loading for a search of one's own."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.dnl.lights import palette_of
from hpcsignal.driver.assess import alone, require_demand
from hpcsignal.errors import InputError
from hpcsignal.formats.timing_csv import write_timing
from hpcsignal.methods.checks import broken_rules, checked_arguments
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan, count_changes
from hpcsignal.model.scenario import MS, Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.worker import Worker
from hpcsignal.research.from_arrays import SplitLayout, plan_of_greens
from hpcsignal.signals.rules import SignalRules, rules_of
from hpcsignal.simulators.users_plans import PlanForm, load_each
from hpcsignal.simulators.whole_days import Runner

_HELD = "simulator"
_BATCHES_A_THREAD = 4
_MOST_PLANS_A_BATCH = 64

# Whether to load the samples, the place of the first plan among all, and the plans.
_Batch = tuple[bool, int, Sequence[Any]]


class Simulator:
    """Judges many plans of one scenario, and builds plans from plain numbers.

    With an mpi4py communicator, every rank makes one, and calls `delays` or `objectives` when the
    others do. Rank 0's arguments count, and every rank gets the figures.
    """

    def __init__(
        self, scenario: Scenario, options: Options | None = None, *, comm: Any = None
    ) -> None:
        if not (comm is None or hasattr(comm, "Get_rank")):
            raise InputError(f"comm is {comm!r}, but must be an mpi4py communicator, or None.")

        def checked() -> tuple[Scenario, Options]:
            chosen = checked_arguments(scenario, options)
            require_demand(scenario)
            return scenario, chosen.for_scenario(scenario)

        self.scenario, self.options = RankPool(comm).led_by(checked)
        self._comm = comm
        self._form = PlanForm(self.scenario)
        self._palette = palette_of(self.scenario)
        self._traffic = build_traffic(self.scenario, self.options.permissive)

    def __getstate__(self) -> dict[str, Any]:
        """Another process, as for scipy's `workers`, sets up the cached parts for itself."""
        return {name: value for name, value in vars(self).items() if not hasattr(Simulator, name)}

    def delays(self, plans: Iterable[Plan]) -> Array:
        """Return each plan's `total_delay_s`, as `evaluate` does. No control rule is checked."""
        return self._loaded(plans, for_objective=False)

    def objectives(self, plans: Iterable[Plan]) -> Array:
        """Return each plan's weighted delay plus its switch penalties, in seconds.

        With samples or a stated error, that is the mean on the samples that a run would plan for.
        """
        return self._loaded(plans, for_objective=True)

    def breaches(self, plan: Plan) -> list[str]:
        """Describe the control rules that a plan breaks. A run accepts a plan that breaks none."""
        return broken_rules(self._problem, self._form.whole(plan, "The plan"))

    def plan_from_greens(self, greens_s: Any, phases: Any = None) -> Plan:
        """Return the plan of each signal's greens in turn, which repeat up to the horizon.

        Both arguments have a list for each signal, in order or in a dict by id. `phases` names each
        green's phase, by id or index; without it they go round. Clearances are the scenario's.
        """
        return plan_of_greens(self._problem, self._rules, greens_s, phases)

    @property
    def split_ids(self) -> list[tuple[str, str]]:
        """The signal and the phase of each split, in the order of a flat array of splits."""
        return self._splits.ids

    @property
    def split_bounds_s(self) -> Array:
        """Each split's least and most, as `scipy.optimize` takes its bounds."""
        return self._splits.bounds_s

    def plan_from_splits(
        self, splits_s: Any, offsets_s: Any = 0, cycle_s: float | None = None
    ) -> Plan:
        """Return the plan of a repeating timing. A split is a green with its clearance.

        `splits_s` is flat, or has a list for each signal, in order or in a dict by id. An offset is
        a second at which a signal's cycle starts. `cycle_s` scales each signal's splits to that
        sum, within their bounds. A split of 0 leaves its phase out, at a signal without rings.
        Actuated controllers answer the scenario's own traffic.
        """
        return self._runner.running(self._splits.timing(splits_s, offsets_s, cycle_s)).plan

    def write_timing(
        self,
        path: str | PathLike[str],
        splits_s: Any,
        offsets_s: Any = 0,
        cycle_s: float | None = None,
    ) -> None:
        """Write that same timing as a timing.csv, which `hpcsignal evaluate` makes a run of."""
        timing = self._splits.timing(splits_s, offsets_s, cycle_s)
        write_timing(Path(path), self.scenario, self.options, timing)

    @cached_property
    def _problem(self) -> Problem:
        return alone(with_existing_plan(self.scenario, self.options), self.options)

    @cached_property
    def _rules(self) -> list[SignalRules]:
        return rules_of(self._problem.scenario, self.options)

    @cached_property
    def _runner(self) -> Runner:
        return Runner(self._problem.scenario, self.options, self._traffic)

    @cached_property
    def _splits(self) -> SplitLayout:
        return SplitLayout(self._problem.scenario, self._runner.controllers.signals)

    def _loaded(self, plans: Iterable[Plan], for_objective: bool) -> Array:
        pool = RankPool(self._comm, heeds_signals=False)
        pool.worker.threads = self.options.threads or pool.cores
        pool.worker.held[_HELD] = self
        if for_objective:
            self._problem  # noqa: B018 (threads would each set it up)
        return pool.led_by(partial(_dealt_out, pool, plans, for_objective))

    def _batch_figures(self, for_objective: bool, first: int, given: Sequence[Any]) -> Array:
        plans = [
            self._form.with_horizon(plan, f"plans[{place}]")
            for place, plan in enumerate(given, first)
        ]
        if not for_objective:
            return load_each(self._traffic, self._palette, plans)[:, 0]
        problem = self._problem
        weighted_ms = load_each(problem.target.traffic, self._palette, plans)[:, 1]
        changes = np.array([count_changes(*one, self.options.generalized) for one in plans])
        return problem.objective.cost_ms(weighted_ms / problem.copies, changes) / MS


def _dealt_out(pool: RankPool, plans: Iterable[Plan], for_objective: bool) -> Array:
    if not isinstance(plans, Iterable) or isinstance(plans, str):
        raise InputError(f"plans is a {type(plans).__name__}. Pass a list of plans, as in [plan].")
    listed = [*plans]
    cores = pool.size * pool.threads
    count = cores * _BATCHES_A_THREAD if cores > 1 else 1
    size = min(max(-(-len(listed) // count), 1), _MOST_PLANS_A_BATCH)
    batches = [(for_objective, at, listed[at : at + size]) for at in range(0, len(listed), size)]
    done = pool.map("standard_loading", _figures, batches)
    for error in (one for one in done if isinstance(one, InputError)):
        raise error
    return np.concatenate([np.zeros(0, float if for_objective else np.int64), *done])


def _figures(worker: Worker, batch: _Batch) -> Array | InputError:
    """An error that a worker raised would abort all ranks."""
    try:
        return worker.held[_HELD]._batch_figures(*batch)
    except InputError as error:
        return error
