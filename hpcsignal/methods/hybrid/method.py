"""The default method: baselines and a bound, then forward passes, then rounds of revision.

Each pass or round is one iteration. It is done in batches of a few seconds, so that a checkpoint or
the time limit can fall inside it. The batches depend on the number of ranks, but the iteration's
outcome does not.
"""

import math
import time
from dataclasses import replace

import numpy as np

from hpcsignal.methods.hybrid.layout import Layout
from hpcsignal.methods.hybrid.opening import BOUND, PARTS, opened
from hpcsignal.methods.hybrid.passes import ForwardPass, PassSettings
from hpcsignal.methods.hybrid.revision import Round
from hpcsignal.methods.hybrid.state import HybridState, memory_of, state_from
from hpcsignal.methods.hybrid.tuning import TUNING, Pass
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.options import MS
from hpcsignal.phasetime.fit import legal_schedule
from hpcsignal.phasetime.schedule import changes, is_legal
from hpcsignal.search.forward import Pace
from hpcsignal.search.solver import Effort
from hpcsignal.signals.tables import SWITCH, independent


class Hybrid:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._layout, self._guarding = problem, Layout(problem), True
        signalled = problem.scenario.links.signal[problem.scenario.visits.link] >= 0
        self._crossings = problem.copies * max(int(np.count_nonzero(signalled)), 1)
        self._work: tuple[int, ForwardPass | Round] | None = None  # by iteration

    def open(self, progress: Progress) -> Progress:
        problem, field_plan = self.problem, self.problem.scenario.field_plan
        if field_plan and (schedule := legal_schedule(problem.control, field_plan)) is not None:
            progress = progress.with_plan(problem.score(schedule), "field plan")
        state = HybridState(owed=dict.fromkeys(PARTS, 0.0))
        return replace(self._catch_up(progress, state), iteration=0)

    def step(self, progress: Progress) -> Progress:
        if not progress.memory:  # an earlier release's checkpoint
            state = HybridState(owed={}, oversaturated=self._oversaturated(progress.best))
            progress = _begin(progress, state, progress.best)
        state = state_from(progress.memory)
        progress = self._heed_load(progress, state)
        if not _under_way(state) and self._payable(state):
            return self._catch_up(progress, state)
        state = self._eased(state)
        if len(state.seams_s) or state.passes >= len(self._passes(state)):
            return self._revise(progress, state)
        return self._build(progress, state)

    def stop_reason(self, progress: Progress) -> str | None:
        options = self.problem.options
        if not (self.problem.control.cohorts["phases"] > 1).any():
            return "optimal"
        if options.iterations or not progress.memory or len(progress.memory["gains_ms"]):
            return None
        rounds, gain = TUNING.stall_rounds, TUNING.stall_gain
        if options.time_limit_s:
            rounds, gain = TUNING.patient_rounds, 0
        scores_ms = progress.memory["scores_ms"][len(TUNING.efforts) - 2 :]
        stalled = len(scores_ms) >= rounds and progress.best.score_ms >= scores_ms[-rounds] * (
            1 - gain
        )
        return "stalled" if stalled else None

    def _payable(self, state: HybridState) -> list[str]:
        """List the parts of the opening that have more time now than they had."""
        limit_s = self.problem.options.time_limit_s or math.inf
        return [name for name, cut_s in state.owed.items() if limit_s > cut_s]

    def _catch_up(self, progress: Progress, state: HybridState) -> Progress:
        parts, before = self._payable(state), progress.best
        progress, unfinished = opened(self.problem, progress, parts)
        owed = {name: cut_s for name, cut_s in state.owed.items() if name not in parts}
        owed |= dict.fromkeys(unfinished, float(self.problem.options.time_limit_s or 0))
        state = state._replace(owed=owed)
        if not state.passes and (progress.baselines or progress.best is not before):
            state = state._replace(oversaturated=self._oversaturated(progress.best))
        progress = self._heed_load(progress, state)
        if state.oversaturated:
            # Without the penalties, another baseline may be the best.
            for name, plan in progress.baselines.items():
                schedule = legal_schedule(self.problem.control, plan)
                assert schedule is not None
                progress = progress.with_plan(self.problem.score(schedule), name)
        progress = replace(progress, summary=progress.summary | {"warnings": self._warnings(state)})
        base = self.problem.score(state.base) if len(state.seams_s) else progress.best
        return _begin(progress, state, base)

    def _oversaturated(self, best: Scored) -> bool:
        return self._delay_ms(best) > TUNING.oversaturated_s * MS * self._crossings

    def _heed_load(self, progress: Progress, state: HybridState) -> Progress:
        """Under oversaturation a limit on waits cannot hold, nor in a city the links' guards."""
        if not self._drops_guards(state):
            return progress
        if self._guarding:
            self.problem.drop_guards(of_links=self._layout.city)
            self._layout, self._guarding = Layout(self.problem), False
        return replace(progress, best=self.problem.score(progress.best.schedule))

    def _drops_guards(self, state: HybridState) -> bool:
        scenario = self.problem.scenario
        of_links = scenario.links.guarded and self._layout.city
        return state.oversaturated and (of_links or scenario.max_wait_s is not None)

    def _warnings(self, state: HybridState) -> list[str]:
        warnings = []
        if left_out := [name for name in state.owed if name != BOUND]:
            warnings.append(
                f"The time limit left too little time to tune {' and '.join(left_out)}, so the "
                "plan is not compared with that. Resume with a longer --time-limit to add it."
            )
        if self._drops_guards(state):
            dropped = "max_wait_s" + ", max_red_s or keep_clear" * self._layout.city
            warnings.append(
                f"The network is oversaturated, so the search did not heed the scenario's "
                f"{dropped}. A --max-wait of your own, with another value, is always heeded."
            )
        return warnings

    def _passes(self, state: HybridState) -> tuple[Pass, ...]:
        if not independent(self.problem.control):
            return ()
        usual = TUNING.city_passes if self._layout.city else TUNING.passes
        passes = TUNING.oversaturated_passes if state.oversaturated else usual
        return passes if self._layout.city or self._layout.pieces > 1 else passes[:1]

    def _eased(self, state: HybridState) -> HybridState:
        """Fit the next pass into the time left, for one that is cut short gains little.

        That is so for the last pass, and for any that leaves seams.
        """
        passes, pool = self._passes(state), self.problem.pool
        if _under_way(state) or len(state.seams_s) or not 0 < state.passes < len(passes):
            return state
        before, own = passes[state.passes - 1].eased(state.annealing), passes[state.passes]
        if own is passes[-1] or self._layout.pieces > 1:
            left_s = TUNING.pass_share * pool.seconds_left() * pool.size * pool.threads
            affordable = before.cost() * left_s / state.pass_s
            while own.annealing and own.cost() > affordable:
                own = own.eased(int(own.annealing * 0.95))
        if own.annealing <= before.annealing:
            return state._replace(passes=len(passes))
        return state._replace(next_annealing=own.annealing)

    def _build(self, progress: Progress, state: HybridState) -> Progress:
        """Take a forward pass one batch further."""
        problem = self.problem
        if not _under_way(state):
            state = state._replace(pieces=self._pieces())
        if not (self._work and self._work[0] == progress.iteration):
            self._work = (progress.iteration, self._forward_pass(progress, state))
        work = self._work[1]
        assert isinstance(work, ForwardPass)
        started = time.perf_counter()
        fronts = work.go_on(state.fronts)
        spent_s = (time.perf_counter() - started) * problem.pool.size * problem.pool.threads
        state = state._replace(pass_s=state.pass_s * _under_way(state) + spent_s)
        schedule = work.schedule(fronts)
        assert is_legal(problem.control, schedule)
        outcome = problem.score(schedule)
        if work.unfinished(fronts):
            progress = replace(progress, memory=memory_of(state._replace(fronts=fronts)))
            return progress.with_plan(outcome, "forward pass")

        progress = self._settled(progress, state)
        convincing = outcome.score_ms < (1 - TUNING.convincing_gain) * progress.best.score_ms
        progress = progress.with_plan(outcome, "forward pass")
        if not (state.passes or state.first_try_ms or convincing):
            state = state._replace(other_way=True, first_try_ms=outcome.score_ms + 1)
            return _begin(progress, state, progress.best)
        if not state.passes:
            state = state._replace(other_way=outcome.score_ms + 1 < state.first_try_ms)
        state = state._replace(passes=state.passes + 1, seams_s=np.array(work.seams_s, np.int64))
        state = state._replace(annealing=state.next_annealing)
        return _begin(progress, state, outcome if work.seams_s else progress.best)

    def _pieces(self) -> int:
        """Each seam costs delay. A run that only the clock ends need not cut for cores it lacks."""
        options, pool = self.problem.options, self.problem.pool
        if options.iterations or not options.time_limit_s:
            return self._layout.pieces
        return min(self._layout.pieces, TUNING.pieces_a_core * pool.size * pool.threads)

    def _forward_pass(self, progress: Progress, state: HybridState) -> ForwardPass:
        own = self._passes(state)[state.passes].eased(state.next_annealing)
        pressed = state.oversaturated != state.other_way
        layout, seed = self._layout, [self.problem.options.seed, progress.iteration + 1]
        base = self._scored(state.base, progress)
        layout.busy_until(base.last_move_s, own.idle_visits())
        heat = TUNING.forward_heat * min(1, own.annealing / TUNING.forward_hot_effort) ** 0.5
        half = own.labels // 2 + 1
        beam = TUNING.forward_beam._replace(labels=own.labels, of_one_phase=half, changing=half)
        settings = PassSettings(
            pace=Pace(own.ahead_s, own.keep_s, TUNING.pressure if pressed else None),
            effort=Effort(own.annealing, heat * self._at_stake_ms(base), own.sweeps, beam),
            seed=seed,
            pieces=state.pieces,
            partitions=[layout.places([*seed, n]) for n in range(TUNING.partitions * layout.city)],
        )
        return ForwardPass(layout, settings, state.base)

    def _revise(self, progress: Progress, state: HybridState) -> Progress:
        """Take a round of revision one batch further."""
        if not (self._work and self._work[0] == progress.iteration):
            self._work = (progress.iteration, self._round(progress, state))
        work = self._work[1]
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

    def _round(self, progress: Progress, state: HybridState) -> Round:
        layout, seed = self._layout, [self.problem.options.seed, progress.iteration + 1]
        base = self._scored(state.base, progress)
        layout.busy_until(base.last_move_s)
        heat_ms = TUNING.heat * self._at_stake_ms(base)
        if len(state.seams_s):
            annealing = state.annealing + TUNING.seam_annealing
            spans = layout.around(state.seams_s.tolist())
            return Round(layout, spans, Effort(annealing, heat_ms, sweeps=3), seed, focused=False)
        annealing = TUNING.efforts[min(len(state.scores_ms), len(TUNING.efforts) - 1)]
        spans = layout.spans(progress.iteration + 1)
        return Round(layout, spans, Effort(annealing, heat_ms), seed, focused=True)

    def _scored(self, schedule: Array, progress: Progress) -> Scored:
        best = progress.best
        return best if schedule is best.schedule else self.problem.score(schedule)

    def _settled(self, progress: Progress, state: HybridState) -> Progress:
        """End an iteration. What its batches put forward depends on the ranks, and is set aside."""
        best = self.problem.score(state.settled) if _under_way(state) else progress.best
        return replace(progress, iteration=progress.iteration + 1, best=best)

    def _at_stake_ms(self, base: Scored) -> float:
        """Return the delay for each switch in traffic, which sets the scale of annealing's heat."""
        delay_ms = min(self._delay_ms(base), self._crossings * TUNING.most_heating_wait_s * MS)
        switches = int(np.count_nonzero(base.schedule["start_s"] <= base.last_move_s))
        penalty_ms = self._layout.setting.control.penalty_ms
        return float(delay_ms / max(switches, 1) + penalty_ms) / self.problem.copies**0.5

    def _delay_ms(self, scored: Scored) -> int:
        control = self._layout.setting.control
        return scored.objective_ms - changes(control, scored.schedule) * control.penalty_ms


def _under_way(state: HybridState) -> bool:
    return bool(state.fronts or len(state.gains_ms))


def _begin(progress: Progress, state: HybridState, base: Scored) -> Progress:
    state = state._replace(
        base=base.schedule,
        settled=progress.best.schedule,
        fronts=(),
        revised=state.revised[:0],
        gains_ms=state.gains_ms[:0],
    )
    return replace(progress, memory=memory_of(state))
