"""How much effort each iteration of `hybrid` gets, and when the run has stalled."""

import math

from hpcsignal.compile.stages import independent
from hpcsignal.methods.hybrid.cuts import Cuts
from hpcsignal.methods.hybrid.passes import ForwardPass, PassSettings
from hpcsignal.methods.hybrid.revision import Round
from hpcsignal.methods.hybrid.state import HybridState
from hpcsignal.methods.hybrid.tuning import Pass
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.methods.progress import Progress
from hpcsignal.search.forward import Pace
from hpcsignal.search.solver import Effort


def paced_limit_s(problem: Problem) -> float:
    """Return the time limit that the work is fitted to: none, if iterations may end the run.

    Such a run's plan then never depends on the clock.
    """
    options = problem.options
    return math.inf if options.iterations else options.time_limit_s or math.inf


def passes_for(cuts: Cuts, state: HybridState) -> tuple[Pass, ...]:
    if not independent(cuts.problem.control):
        return ()
    passes = cuts.tuning.city_passes if cuts.city else cuts.tuning.passes
    if state.oversaturated:
        passes = cuts.tuning.oversaturated_passes
    elif state.bottlenecks:
        passes = cuts.tuning.bottleneck_passes
    return passes if cuts.city or cuts.pieces > 1 else passes[:1]


def fitted_to_time_left(cuts: Cuts, state: HybridState) -> HybridState:
    """Lessen the next pass's annealing, or leave the pass out: one that is cut short gains little.

    That is so for the last pass, and for any that leaves seams.
    """
    passes = passes_for(cuts, state)
    pool = cuts.problem.pool
    if state.under_way or len(state.seams_s) or not 0 < state.passes < len(passes):
        return state
    before = passes[state.passes - 1].eased(state.annealing)
    coming = passes[state.passes]
    if (coming is passes[-1] or cuts.pieces > 1) and paced_limit_s(cuts.problem) < math.inf:
        left_s = cuts.tuning.pass_share * pool.seconds_left() * pool.size * pool.threads
        affordable = before.cost() * left_s / state.pass_s
        while coming.annealing and coming.cost() > affordable:
            coming = coming.eased(int(coming.annealing * 0.95))
    if coming.annealing <= before.annealing:
        return state._replace(passes=len(passes))
    return state._replace(next_annealing=coming.annealing)


def piece_count(cuts: Cuts) -> int:
    """Each seam costs delay. A run that only the clock ends need not cut for cores it lacks."""
    pool = cuts.problem.pool
    if paced_limit_s(cuts.problem) == math.inf:
        return cuts.pieces
    cores = pool.size * pool.threads
    if _has_teams(cuts):
        return min(cuts.pieces, cores // cuts.piece_districts)
    return min(cuts.pieces, cuts.tuning.pieces_a_core * cores)


def _has_teams(cuts: Cuts) -> bool:
    """Say whether the pieces of a network that is no city are cut into districts."""
    pool = cuts.problem.pool
    has_cores = pool.size * pool.threads >= cuts.tuning.cores_for_teams
    return cuts.piece_districts > 1 and (has_cores or paced_limit_s(cuts.problem) == math.inf)


def _district_count(cuts: Cuts, chosen: Pass) -> int:
    """Return 0 for a network that is solved whole. Cutting it up takes as long as a sweep does.

    So a run that only the clock ends cuts only for the cores that it has, and that would gain.
    """
    pool = cuts.problem.pool
    cores = pool.size * pool.threads
    if not cuts.city:
        return cuts.piece_districts if _has_teams(cuts) else 0
    wished = cuts.district_count(chosen.district_signals)
    if paced_limit_s(cuts.problem) == math.inf:
        return wished
    is_whole = cores <= (1 if chosen.annealing else 2)
    return 0 if is_whole else min(wished, cuts.tuning.districts_a_core * cores)


def forward_pass(
    cuts: Cuts, state: HybridState, base: Scored, at_stake_ms: float, iteration: int
) -> ForwardPass:
    tuning = cuts.tuning
    seed = [cuts.parameters.seed, iteration]
    chosen = passes_for(cuts, state)[state.passes].eased(state.next_annealing)
    is_jammed = state.oversaturated and state.bottlenecks
    cuts.busy_until(base.last_move_s, tuning.jammed_visits if is_jammed else chosen.idle_visits())
    heat = tuning.forward_heat * min(1, chosen.annealing / tuning.forward_hot_effort) ** 0.5
    half = chosen.labels // 2 + 1
    beam = tuning.forward_beam._replace(labels=chosen.labels, of_one_phase=half, changing=half)
    beam = beam._replace(calm_s=tuning.calm_s * cuts.city)
    districts = _district_count(cuts, chosen)
    arrivals = cuts.arrivals(state.base) if state.bottlenecks else None
    pressure = tuning.pressure if state.oversaturated != state.other_way else None
    settings = PassSettings(
        pace=Pace(chosen.ahead_s, chosen.keep_s, pressure, tuning.jams, arrivals),
        effort=Effort(chosen.annealing, heat * at_stake_ms, chosen.sweeps, beam),
        seed=seed,
        pieces=state.pieces,
        partitions=cuts.partitions(seed, districts) if districts else [],
        exit_ms=tuning.forward_exit_ms,
    )
    return ForwardPass(cuts, settings, state.base)


def revision_round(
    cuts: Cuts, state: HybridState, base: Scored, at_stake_ms: float, iteration: int
) -> Round:
    """Revise around the last pass's seams if it left any, or else everywhere."""
    tuning = cuts.tuning
    seed = [cuts.parameters.seed, iteration]
    cuts.busy_until(base.last_move_s)
    heat_ms = tuning.heat * at_stake_ms
    if len(state.seams_s):
        effort = Effort(state.annealing + tuning.seam_annealing, heat_ms, sweeps=3)
        return Round(cuts, cuts.around(state.seams_s.tolist()), effort, seed, focused=False)
    annealing = tuning.efforts[min(len(state.scores_ms), len(tuning.efforts) - 1)]
    return Round(cuts, cuts.spans(iteration), Effort(annealing, heat_ms), seed, focused=True)


def has_stalled(problem: Problem, progress: Progress) -> bool:
    """Say whether the search for plans is over."""
    tuning = problem.tuning.hybrid
    if problem.options.iterations:
        return False
    if problem.options.time_limit_s:
        return plan_has_stalled(problem, progress, tuning.patient_rounds, gain=0)
    return plan_has_stalled(problem, progress, tuning.stall_rounds, tuning.stall_gain)


def plan_has_stalled(problem: Problem, progress: Progress, rounds: int, gain: float) -> bool:
    """Say whether so many rounds at full effort have gained less than some share."""
    if not progress.memory or len(progress.memory["gains_ms"]):
        return False
    scores_ms = progress.memory["scores_ms"][len(problem.tuning.hybrid.efforts) - 2 :]
    return len(scores_ms) >= rounds and progress.best.score_ms >= scores_ms[-rounds] * (1 - gain)
