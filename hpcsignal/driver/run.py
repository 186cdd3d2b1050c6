"""The loop that every method runs in, on rank 0."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.driver.assess import Assessed, BaselineFigures, origin, require_demand, warnings_for
from hpcsignal.driver.existing import kept_signals, no_worse_than_existing
from hpcsignal.driver.figures import Figures, figures_for
from hpcsignal.driver.result import FIELD_PLAN, OWN_PLAN, Result, RunRecord, Step, gap_of, record_of
from hpcsignal.driver.start import plain_start, resumed, users_start, users_timing
from hpcsignal.heap import trim_heap
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import NO_BOUND, Concluding, Method, Pending, Progress
from hpcsignal.methods.tuning import Tuning
from hpcsignal.model.arrays import Array
from hpcsignal.model.demand import is_redrawn
from hpcsignal.model.methods import METHODS, named
from hpcsignal.model.options import Options
from hpcsignal.model.own_code import OwnCodeError
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import MS, Scenario
from hpcsignal.parallel.clock import ACTIVITIES
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.phasetime.schedule import changes, plan_of
from hpcsignal.phasetime.search import check_size
from hpcsignal.signals.timing import Timing

INTERRUPTED = "interrupted"
RUNNING = "running"


@dataclass(frozen=True)
class Watcher:
    """Who hears of a run's steps, and of its state from time to time."""

    on_step: Callable[[Step], None] = lambda step: None
    on_checkpoint: Callable[[Result], None] | None = None
    checkpoint_every_s: float = 60
    on_batch: Callable[[Step], None] = lambda step: None  # work that adds no line to the history


def method_class(name: str) -> Callable[[Problem], Method]:
    return named(METHODS[name].search)


class Run:
    """Making one checks the options against the scenario, before any long work."""

    def __init__(
        self,
        pool: RankPool,
        scenario: Scenario,
        options: Options,
        start_from: Plan | Timing | None = None,
        earlier: Result | None = None,
        tuning: Tuning | None = None,
    ) -> None:
        require_demand(scenario)
        options = options.for_scenario(scenario)
        pool.start(options.threads)
        self._scenario = scenario
        self._repeats = METHODS[options.method].repeats
        self.problem = Problem(pool, with_existing_plan(scenario, options), options, tuning)
        check_size(self.problem.control)
        self._start_from = start_from
        self._start: Array | None = None
        self._notes = options.unused(drawn=is_redrawn(scenario)) + kept_signals(self.problem)
        if isinstance(start_from, Timing):
            self.problem.start_timing = users_timing(self.problem, start_from)
            self._notes += start_from.warnings
        elif start_from:
            self._start, notes = users_start(self.problem, scenario, start_from)
            self._notes += notes
        self.method = method_class(options.method)(self.problem)
        self._progress = record_of(earlier).progress if earlier else None
        self._earlier_plan = earlier.plan if earlier else None
        self._history = list(earlier.history) if earlier else []
        self._solve_s = earlier.summary["solve_s"] if earlier else 0.0
        self._baselines: dict[str, BaselineFigures] = {}
        self._batches = self._progress.batches if self._progress else 0
        self._started = self._saved = 0.0

    def finish(self, watcher: Watcher) -> Result:
        """Iterate until there is a reason to stop."""
        pool = self.problem.pool
        limit_s = self.problem.options.time_limit_s
        pool.reset_clocks()
        if self._progress:
            pool.begin_with_short_batches()
            if not self._repeats:
                self._progress = resumed(self.problem, self._progress, self._earlier_plan)
            self.problem.journal.recall(self._progress.journal)
        self.problem.journal.on_batch = partial(self._within_a_step, watcher)
        self._saved = time.perf_counter()
        while True:
            self._started = time.perf_counter()
            pool.set_deadline(limit_s - self._solve_s if limit_s and self._progress else None)
            try:
                with pool.worker.clock.activity("coordination"):
                    if reason := self._stop_reason():
                        break
                    self._progress = self._advanced()
                    pool.roll_call()
            except Interrupted:
                continue
            except OwnCodeError:
                if watcher.on_checkpoint and self._history:
                    pool.set_deadline(None)
                    watcher.on_checkpoint(self._result(INTERRUPTED))
                raise
            finally:
                pool.set_deadline(None)
                self._count_time()
            self._report(watcher, in_history=self._progress.iteration >= 0)
        return self._result(reason)

    def _count_time(self) -> None:
        now = time.perf_counter()
        self._solve_s += now - self._started
        self._started = now

    def _within_a_step(self, watcher: Watcher) -> None:
        """Let a long step be seen and saved. The clock and the deadline stand still meanwhile."""
        pool = self.problem.pool
        self._count_time()
        left_s = pool.seconds_left()
        pool.set_deadline(None)
        self._report(watcher, in_history=False)
        pool.set_deadline(left_s)
        self._started = time.perf_counter()

    def _advanced(self) -> Progress:
        if self._progress is None:
            first = plain_start(self.problem) if self._start is None else self._start
            return Progress(self.problem.score(first))
        progress = replace(self._progress, improved="")
        after = self.method.open(progress) if progress.iteration < 0 else self.method.step(progress)
        options = self.problem.options
        if not options.bound and METHODS[options.method].takes("bound"):
            return after.with_bound_of(progress)
        return after

    def _stop_reason(self) -> str | None:
        progress = self._progress
        options = self.problem.options
        if progress is None:
            return None
        if progress.iteration >= 0:
            if not options.samples and progress.best.score_ms <= progress.bound_ms:
                return "optimal"
            if options.gap is not None and self._gap_is_proven(progress, options.gap):
                return "gap"
            ended = options.iterations and progress.iteration >= options.iterations
            reason = "iterations" if ended else self.method.stop_reason(progress)
            if reason and not (
                isinstance(self.method, Pending) and self.method.has_pending_work(progress)
            ):
                return reason
        if options.time_limit_s and self._solve_s >= options.time_limit_s:
            return "time_limit"
        return INTERRUPTED if self.problem.pool.signalled else None

    def _gap_is_proven(self, progress: Progress, gap: float) -> bool:
        """Step 8 of Algorithm Two. The bound is for the scenario's own vehicles alone."""
        problem = self.problem
        objective_ms = progress.best.objective_ms
        if progress.bound_ms == NO_BOUND:
            return False
        if problem.options.samples:
            schedule = progress.best.schedule
            loaded = problem.nominal.load(problem.greens(plan_of(problem.control, schedule)))
            objective_ms = problem.objective.cost_ms(
                loaded.weighted_ms, changes(problem.control, schedule)
            )
        return objective_ms - progress.bound_ms <= gap * objective_ms

    def _report(self, watcher: Watcher, in_history: bool) -> None:
        """Note a batch of work, and write a checkpoint if one is due."""
        progress = self._progress
        pool = self.problem.pool
        assert progress is not None
        self._batches += 1
        objective_s = progress.best.objective_ms / MS / self.problem.copies
        # The bound is for the scenario's own vehicles, and says nothing of the samples' mean.
        bound_s = None if self.problem.options.samples else progress.bound_s
        step = Step(
            max(progress.iteration, 0), self._solve_s, objective_s, bound_s, progress.improved
        )
        if in_history:
            self._history.append(step)
            watcher.on_step(step)
        else:
            watcher.on_batch(step._replace(improved=""))
        if (
            watcher.on_checkpoint
            and time.perf_counter() - self._saved >= watcher.checkpoint_every_s
        ):
            with pool.worker.clock.activity("checkpoint"):
                watcher.on_checkpoint(self._result(RUNNING))
            self._saved = time.perf_counter()

    def _figures(self, progress: Progress, plan: Plan, final: bool) -> Figures:
        """Return the figures of a plan, the baselines and the field plan. Those are loaded once."""
        problem = self.problem
        named = progress.baselines | {FIELD_PLAN: problem.scenario.field_plan}
        plans = {name: one for name in sorted(named) if (one := named[name])}
        known = self._baselines.keys() - {problem.options.method}
        new = {name: one for name, one in plans.items() if name not in known}
        figures = figures_for(problem, progress, plan, new, final)
        self._baselines |= figures.baselines
        return figures._replace(baselines={name: self._baselines[name] for name in plans})

    def _result(self, reason: str) -> Result:
        problem = self.problem
        reached = self._progress
        assert reached is not None
        timings_s = problem.pool.timings()
        is_final = reason not in (RUNNING, INTERRUPTED)
        if isinstance(self.method, Concluding):
            progress = self.method.conclude(reached, final=is_final)
        else:
            progress = no_worse_than_existing(problem, reached)
        plan = progress.plan or plan_of(problem.control, progress.best.schedule)
        trim_heap()
        found, baselines, of_error, error_warnings = self._figures(progress, plan, is_final)

        summary = self._summary(progress, found, reason)
        summary["baselines"] = {name: one.summary for name, one in baselines.items()}
        summary |= of_error
        summary["stage_s"] = dict(zip(ACTIVITIES, timings_s.mean(axis=0).tolist(), strict=True))
        summary["warnings"] = [
            *warnings_for(problem, found.measures),
            *self._notes,
            *summary.pop("warnings", []),
            *error_warnings,
            *self._shortfalls(progress, summary),
        ]
        # A restart goes on from what the method had, also if the existing timing did better.
        stored = progress if self._repeats else reached
        stored = replace(stored, journal=problem.journal.memory(), batches=self._batches)
        intervals = {name: one.intervals for name, one in ({OWN_PLAN: found} | baselines).items()}
        record = RunRecord(
            found.enter_s, timings_s, stored, self._start_from, progress.timing, intervals
        )
        return Result(self._scenario, problem.options, plan, summary, tuple(self._history), record)

    def _summary(self, progress: Progress, found: Assessed, reason: str) -> dict[str, Any]:
        problem = self.problem
        return {
            "method": problem.options.method,
            "iterations": max(progress.iteration, 0),
            "stop_reason": reason,
            "ranks": problem.pool.size,
            "threads": problem.pool.threads,
            "solve_s": self._solve_s,
            "batches": self._batches,
            **found.as_summary(),
            "lower_bound_s": progress.bound_s,
            "gap": gap_of(progress.bound_s, found.objective_s),
            "kept_timing_in_force": False,
            **progress.summary,
            **origin(self._scenario, problem.options),
        }

    def _shortfalls(self, progress: Progress, summary: dict[str, Any]) -> Iterator[str]:
        """Say what was asked for, and not reached."""
        options = self.problem.options
        reason = summary["stop_reason"]
        if (
            reason == "time_limit"
            and progress.iteration < 0
            and not summary["kept_timing_in_force"]
        ):
            yield (
                f"The time limit came before method {options.method} had its first full "
                "plan. This one only obeys the rules. Resume with a longer --time-limit."
            )
        gap = summary["gap"] or 0
        if (
            options.gap is not None
            and gap > options.gap
            and reason not in (RUNNING, INTERRUPTED, "gap")
        ):
            yield f"A gap of {options.gap:.1%} was asked for, but only {gap:.1%} is proven."
