"""What every method works on, and how a plan is scored."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.repeating import build_control
from hpcsignal.dnl.lights import Palette, greens_in, lights_of_plan, palette_of
from hpcsignal.dnl.objective import Objective
from hpcsignal.dnl.penalties import guarded
from hpcsignal.dnl.samples import sampled
from hpcsignal.dnl.standard import sums_of
from hpcsignal.dnl.stretches import load_stretches
from hpcsignal.dnl.traffic import Traffic, empty_state
from hpcsignal.evaluation.trajectories import entry_times, waits
from hpcsignal.lagrangian.bottlenecks import forced_changes, least_delay_ms
from hpcsignal.lagrangian.decomposition import Decomposition
from hpcsignal.methods.tuning import Tuning
from hpcsignal.model.arrays import Array
from hpcsignal.model.demand import weighted
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan, count_changes
from hpcsignal.model.scenario import MS, Scenario
from hpcsignal.parallel.journal import Journal
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.slices import Loaded, SlicedTraffic
from hpcsignal.phasetime.schedule import changes, plan_of
from hpcsignal.signals.checker import plan_breaches
from hpcsignal.signals.shown import Actuation
from hpcsignal.signals.timing import TIMING


class Scored(NamedTuple):
    """A legal schedule. With samples, the score and the objective are sums over them."""

    schedule: Array
    score_ms: int  # the objective, plus the penalties
    objective_ms: int
    last_move_s: int


class Scoring(NamedTuple):
    """What a worker needs to score a schedule by itself."""

    control: Control
    palette: Palette
    copies: int
    wait_limit_s: int

    def scored(self, schedule: Array, weighted_ms: int, penalty_s: int, last_move_s: int) -> Scored:
        objective = Objective(self.copies * self.control.penalty_ms)
        objective_ms = objective.cost_ms(weighted_ms, changes(self.control, schedule))
        return Scored(schedule, objective_ms + penalty_s * MS, objective_ms, last_move_s)

    def score_alone(self, traffic: Traffic, schedule: Array) -> Scored:
        """Score a schedule on one thread, as a worker does that has a whole plan of its own."""
        control = self.control
        lights = lights_of_plan(self.palette, plan_of(control, schedule), 0, control.horizon_s)
        start = empty_state(traffic.network, 0)
        limit_s = self.wait_limit_s
        (done,) = load_stretches(traffic, lights, [start], [control.horizon_s], limit_s, log=False)
        _, weighted_ms, penalty_s = sums_of(traffic.network, done.tally, done.end)
        return self.scored(schedule, weighted_ms, penalty_s, int(done.tally["last_move_s"][0]))


class Problem:
    """A scenario under some options, compiled and dealt out to the ranks."""

    def __init__(
        self, pool: RankPool, scenario: Scenario, options: Options, tuning: Tuning | None = None
    ) -> None:
        scenario = weighted(scenario, options)
        if options.speed_error is not None:
            scenario = replace(scenario, speed_spread=options.speed_error)
        self.pool = pool
        self.scenario = scenario
        self.options = options
        self.tuning = tuning or Tuning()
        self.objective = Objective(options.switch_penalty_ms)
        self.control = build_control(scenario, options)
        self.palette = palette_of(scenario)
        traffic = build_traffic(scenario, options.permissive)
        self.network = traffic.network
        self.nominal = SlicedTraffic(
            pool, "nominal", traffic, scenario.horizon_s, options.max_wait_s
        )
        self.journal = Journal(pool)
        self.start_timing: Array = np.zeros(0, TIMING)  # the user's, for a repeating plan
        self.copies = options.samples or 1
        # The traffic whose delay is minimised.
        self.target = self._target(scenario.links.guarded, options.max_wait_s)

    def drop_guards(self, of_links: bool) -> None:
        """Stop paying for what the scenario asks besides low delay. The user's own limit stays."""
        limit_s = self.options.max_wait_s
        guards = self.scenario.links.guarded and not of_links
        self.target = self._target(guards, None if limit_s == self.scenario.max_wait_s else limit_s)

    def _target(self, guards: bool, limit_s: int | None) -> SlicedTraffic:
        scenario = self.scenario
        options = self.options
        traffic = self.nominal.traffic
        if not (options.samples or guards) and limit_s == options.max_wait_s:
            return self.nominal
        if options.samples:
            error_s = options.departure_error_s
            traffic = sampled(traffic, scenario, [options.seed], options.samples, error_s)
        if guards:
            traffic = guarded(traffic, scenario, self.copies)
        return SlicedTraffic(self.pool, "target", traffic, scenario.horizon_s, limit_s)

    @cached_property
    def decomposition(self) -> Decomposition:
        return Decomposition(
            self.pool, self.scenario, self.options, self.control, self.network, self.tuning.bound
        )

    @cached_property
    def bottlenecks_ms(self) -> int:
        """The weighted delay of the scenario's own vehicles that no plan can remove."""
        return least_delay_ms(self.pool, self.nominal, self.control)

    def first_bound_ms(self) -> int:
        """Return the bound that needs no search."""
        changes = 0 if self.scenario.rings.ids else forced_changes(self.control)
        return self.objective.cost_ms(self.bottlenecks_ms, changes)

    @property
    def scoring(self) -> Scoring:
        return Scoring(self.control, self.palette, self.copies, self.target.wait_limit_s)

    def greens(self, plan: Plan) -> Array:
        return greens_in(self.palette, plan)

    def load(self, schedule: Array, cuts_s: Sequence[int] = ()) -> tuple[Scored, Loaded]:
        """Run the standard loading of a schedule, and score it."""
        loaded = self.target.load(self.greens(plan_of(self.control, schedule)), cuts_s)
        sums = (loaded.weighted_ms, loaded.penalty_s, loaded.last_move_s)
        return self.scoring.scored(schedule, *sums), loaded

    def score(self, schedule: Array) -> Scored:
        return self.load(schedule)[0]

    def trajectories(self, plan: Plan) -> Array:
        """Return the entry time of each of the scenario's visits under a plan."""
        lights = lights_of_plan(self.palette, plan, 0, self.scenario.horizon_s)
        return entry_times(self.scenario, self.nominal.traffic, lights)

    def plan_score_ms(self, plan: Plan) -> int:
        """Score any plan on the scenario's own vehicles: its objective, and its long waits."""
        loaded = self.nominal.load(self.greens(plan))
        horizon_s = self.scenario.horizon_s
        changed = count_changes(plan, horizon_s, self.options.generalized)
        return self.objective.cost_ms(loaded.weighted_ms + MS * loaded.penalty_s, changed)

    def breaches(self, plan: Plan, actuated: bool, longest_cycle_s: float = 0) -> list[str]:
        """Check a plan. If it may be the work of `actuated` controllers, that takes a loading."""
        scenario = self.scenario
        actuation = None
        if actuated and scenario.rings.actuated:
            ready_s, wait_s = waits(scenario, self.trajectories(plan))
            held = (wait_s > 0) & (scenario.links.signal[scenario.visits.link] >= 0)
            from_s = ready_s[held]
            to_s = (ready_s + wait_s)[held]
            actuation = Actuation(scenario.visits.link[held], from_s, to_s, longest_cycle_s)
        return plan_breaches(scenario, plan, self.options, actuation)
