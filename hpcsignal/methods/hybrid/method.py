"""The default method: baselines, forward passes and rounds of revision, with a bound between.

Each pass or round is one iteration. It is done in batches of a few seconds, so that a checkpoint or
the time limit can fall inside it. The batches depend on the number of ranks, but the iteration's
outcome does not.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hpcsignal.compile.stages import SWITCH
from hpcsignal.methods.baselines.tuned import BASELINES
from hpcsignal.methods.hybrid.bounding import (
    bottlenecks_suffice,
    bound_is_due,
    bounded,
    first_bounded,
    first_proof_is_due,
    rounds_ahead,
    rounds_due,
)
from hpcsignal.methods.hybrid.opening import (
    QUICK_BASELINE,
    Baselines,
    resumable,
    warnings_of,
    with_prices,
    with_quick_start,
)
from hpcsignal.methods.hybrid.overload import Overload
from hpcsignal.methods.hybrid.pacing import (
    fitted_to_time_left,
    forward_pass,
    has_stalled,
    paced_limit_s,
    passes_for,
    piece_count,
    revision_round,
)
from hpcsignal.methods.hybrid.passes import ForwardPass
from hpcsignal.methods.hybrid.revision import Round
from hpcsignal.methods.hybrid.state import HybridState, memory_of, state_from
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import joined
from hpcsignal.phasetime.fit import legal_schedule
from hpcsignal.phasetime.schedule import is_legal


class Hybrid:
    """`open` tunes the baselines. Each `step` is a batch of a pass, a revision or the bound."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._overload = Overload(problem)
        self._baselines = Baselines(problem)
        start_s, end_s = problem.scenario.demand_s
        self._long = end_s - start_s > problem.tuning.hybrid.long_demand_s
        self._city = self._overload.cuts.city
        self._work: tuple[int, ForwardPass | Round] | None = None  # by iteration

    def open(self, progress: Progress) -> Progress:
        problem = self.problem
        field_plan = problem.scenario.field_plan
        if not progress.memory:
            if field_plan and (schedule := legal_schedule(problem.control, field_plan)) is not None:
                progress = progress.with_plan(problem.score(schedule), "field plan")
            state = HybridState(untuned=dict.fromkeys(BASELINES, 0.0))
            if problem.options.bound:
                progress = progress.with_bound(problem.first_bound_ms())
            if self._city and not self._long:
                progress = with_quick_start(problem, progress)
                state = self._overload.judged(state, progress.best)
                progress = self._warned(self._overload.applied(progress, state), state)
                return _begin(progress, state, progress.best)
            names = [QUICK_BASELINE] if self._long else BASELINES
            return self._compared(progress, state, names)
        state = state_from(progress.memory)
        progress = self._overload.applied(progress, state)
        if task := self._pending_task(progress, state):
            return task()
        progress = with_prices(problem, progress)
        return replace(_begin(progress, state, progress.best), iteration=0)

    def step(self, progress: Progress) -> Progress:
        if not progress.memory:  # an earlier release's checkpoint
            state = self._overload.judged(HybridState(untuned={}), progress.best)
            progress = _begin(progress, state, progress.best)
        state = state_from(progress.memory)
        progress = self._overload.applied(progress, state)
        if task := self._pending_task(progress, state):
            return task()
        state = fitted_to_time_left(self._overload.cuts, state)
        if len(state.seams_s) or self._has_passed(state):
            return self._revise(progress, state)
        return self._build(progress, state)

    def has_pending_work(self, progress: Progress) -> bool:
        return bool(progress.memory and self._pending_task(progress, state_from(progress.memory)))

    def stop_reason(self, progress: Progress) -> str | None:
        if not (self.problem.control.cohorts["phases"] > 1).any():
            # With nothing to choose, a controller's rings may still have other legal plans.
            return "optimal" if self.problem.scenario.rings.rows["locked"].all() else "stalled"
        return "stalled" if has_stalled(self.problem, progress) else None

    def _pending_task(
        self, progress: Progress, state: HybridState
    ) -> Callable[[], Progress] | None:
        """Return what is due between two iterations: a first proof, baselines, or more bound."""
        if state.under_way:
            return None
        problem = self.problem
        untuned = resumable(problem, state.untuned)
        baselines = partial(self._compared, progress, state, untuned) if untuned else None
        if (self._long or self._city) and progress.iteration < 1:
            # All waits for the first pass, unless a jam may leave `fixed-time` a poor start.
            return baselines if self._long and state.oversaturated else None
        # On a long horizon the baselines take longest, and might leave no time for a bound.
        is_turn = first_proof_is_due(problem, progress) and (self._long or not baselines)
        if is_turn and not bottlenecks_suffice(self._overload.cuts, state):
            return partial(first_bounded, problem, progress)
        if baselines:
            return baselines
        revising = self._has_passed(state) and not len(state.seams_s) and progress.iteration > 0
        if bound_is_due(self._overload.cuts, progress, state, revising):
            return partial(bounded, problem, progress, rounds_due(problem, progress, state))
        return None

    def _has_passed(self, state: HybridState) -> bool:
        return state.passes >= len(passes_for(self._overload.cuts, state))

    def _compared(self, progress: Progress, state: HybridState, names: Sequence[str]) -> Progress:
        """Tune some baselines, and judge by the best whether the network is oversaturated."""
        before = progress.best
        progress, unfinished = self._baselines.added(progress, names)
        if unfinished and paced_limit_s(self.problem) == math.inf:
            return progress  # the run's time is up, and one that resumes it has to finish these
        untuned = {name: cut_s for name, cut_s in state.untuned.items() if name not in names}
        untuned |= dict.fromkeys(unfinished, float(self.problem.options.time_limit_s or 0))
        state = state._replace(untuned=untuned)
        has_begun = state.passes or state.first_try_ms
        if not has_begun and (progress.baselines or progress.best is not before):
            state = self._overload.judged(state, progress.best)
        progress = self._overload.applied(progress, state)
        if self._overload.drops_guards(state):
            # Without the penalties, another baseline may be the best.
            for name, plan in progress.baselines.items():
                schedule = legal_schedule(self.problem.control, plan)
                assert schedule is not None
                progress = progress.with_plan(self.problem.score(schedule), name)
        progress = self._warned(progress, state)
        base = self.problem.score(state.base) if len(state.seams_s) else progress.best
        if not unfinished:
            self.problem.journal.results.clear()
        return _begin(progress, state, base)

    def _warned(self, progress: Progress, state: HybridState) -> Progress:
        warnings = warnings_of(state.untuned) + self._overload.warnings(state)
        return replace(progress, summary=progress.summary | {"warnings": warnings})

    def _build(self, progress: Progress, state: HybridState) -> Progress:
        """Take a forward pass one batch further."""
        problem = self.problem
        if not state.under_way:
            state = state._replace(pieces=piece_count(self._overload.cuts))
        work = self._in_hand(progress, state, forward_pass)
        assert isinstance(work, ForwardPass)
        started = time.perf_counter()
        fronts = work.go_on(state.fronts, self._meanwhile(progress, state))
        spent_s = (time.perf_counter() - started) * problem.pool.size * problem.pool.threads
        state = state._replace(pass_s=state.pass_s + spent_s if state.under_way else spent_s)
        schedule = work.schedule(fronts)
        assert is_legal(problem.control, schedule)
        outcome = problem.score(schedule)
        if work.unfinished(fronts):
            progress = replace(progress, memory=memory_of(state._replace(fronts=fronts)))
            return progress.with_plan(outcome, "forward pass")
        return self._after_pass(self._settled(progress, state), state, outcome, work.seams_s)

    def _meanwhile(self, progress: Progress, state: HybridState) -> Callable[[], None] | None:
        """Return the work for the ranks that a first pass leaves."""
        names = resumable(self.problem, state.untuned)
        if self._city and not self._long and self._baselines.waiting(names):
            return partial(self._baselines.tune_ahead, names)
        return None if self._city else rounds_ahead(self.problem, progress)

    def _after_pass(
        self, progress: Progress, state: HybridState, outcome: Scored, seams_s: list[int]
    ) -> Progress:
        """A first pass that gains little is repeated the other way, and the better way is kept."""
        wanted_ms = (1 - self.problem.tuning.hybrid.convincing_gain) * progress.best.score_ms
        convincing = outcome.score_ms < wanted_ms
        progress = progress.with_plan(outcome, "forward pass")
        if not (state.passes or state.first_try_ms or convincing):
            state = state._replace(other_way=True, first_try_ms=outcome.score_ms + 1)
            return _begin(progress, state, progress.best)
        if not state.passes:
            state = state._replace(other_way=outcome.score_ms + 1 < state.first_try_ms)
        state = state._replace(passes=state.passes + 1, seams_s=np.array(seams_s, np.int64))
        state = state._replace(annealing=state.next_annealing)
        return _begin(progress, state, outcome if seams_s else progress.best)

    def _revise(self, progress: Progress, state: HybridState) -> Progress:
        """Take a round of revision one batch further."""
        work = self._in_hand(progress, state, revision_round)
        assert isinstance(work, Round)
        base, results = work.go_on(state.base, len(state.gains_ms))
        revised = joined([state.revised, *(switches for switches, _ in results)], SWITCH)
        gains_ms = np.append(state.gains_ms, [gain_ms for _, gain_ms in results])
        outcome = work.accepted(base, revised, gains_ms)
        if len(gains_ms) < len(work.spans):
            memory = memory_of(state._replace(revised=revised, gains_ms=gains_ms))
            return replace(progress, memory=memory).with_plan(outcome, "revision")

        progress = self._settled(progress, state)
        if not len(state.seams_s):
            state = state._replace(scores_ms=np.append(state.scores_ms, progress.best.score_ms))
        progress = progress.with_plan(outcome, "revision")
        return _begin(progress, state._replace(seams_s=state.seams_s[:0]), progress.best)

    def _in_hand(
        self, progress: Progress, state: HybridState, set_up: Callable[..., ForwardPass | Round]
    ) -> ForwardPass | Round:
        """Return this iteration's work. It is set up for the first batch, or after a restart."""
        if not (self._work and self._work[0] == progress.iteration):
            base = progress.best
            if state.base is not base.schedule:
                base = self.problem.score(state.base)
            cuts = self._overload.cuts
            at_stake_ms = self._overload.at_stake_ms(base)
            work = set_up(cuts, state, base, at_stake_ms, progress.iteration + 1)
            self._work = progress.iteration, work
        return self._work[1]

    def _settled(self, progress: Progress, state: HybridState) -> Progress:
        """End an iteration.

        What its batches put forward depends on the ranks, and is set aside. A run that the clock
        paces keeps it, so that more time never gives a worse plan.
        """
        aside = state.under_way and paced_limit_s(self.problem) == math.inf
        best = self.problem.score(state.settled) if aside else progress.best
        return replace(progress, iteration=progress.iteration + 1, best=best)


def _begin(progress: Progress, state: HybridState, base: Scored) -> Progress:
    state = state._replace(
        base=base.schedule,
        settled=progress.best.schedule,
        fronts=(),
        revised=state.revised[:0],
        gains_ms=state.gains_ms[:0],
    )
    return replace(progress, memory=memory_of(state))
