"""When `hybrid` works on its bound: a small share at first, and all the time once its plan stalls.

The bound never changes the plan. So its share may depend on the clock wherever the clock alone ends
a run.
"""

import math
from collections.abc import Callable
from functools import partial

from hpcsignal.lagrangian.decomposition import next_proof, proves
from hpcsignal.methods.hybrid.cuts import Cuts
from hpcsignal.methods.hybrid.pacing import paced_limit_s, plan_has_stalled
from hpcsignal.methods.hybrid.state import HybridState
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress


def first_proof_is_due(problem: Problem, progress: Progress) -> bool:
    """Under a time limit, the first proof waits for later once it has had its share."""
    is_wanted = problem.options.bound and not progress.dual.rounds
    return is_wanted and _first_proof_left_s(problem, progress) > 0


def _first_proof_left_s(problem: Problem, progress: Progress) -> float:
    return problem.tuning.hybrid.first_bound_share * paced_limit_s(problem) - progress.dual.spent_s


def bottlenecks_suffice(cuts: Cuts, state: HybridState) -> bool:
    """In a large city, the decomposition would take very long to pass the bottlenecks' bound."""
    return state.bottlenecks and cuts.signals > cuts.tuning.large_city_signals


def rounds_due(problem: Problem, progress: Progress, state: HybridState) -> int:
    """Say up to which round the bound is taken by now. Under a time limit alone, the clock says."""
    if paced_limit_s(problem) < math.inf:
        return 0
    tuning = problem.tuning.hybrid
    efforts = [tuning.efforts[min(n, len(tuning.efforts) - 1)] for n in range(len(state.scores_ms))]
    rounds = sum(effort // tuning.annealing_a_bound_round for effort in efforts)
    is_small = problem.decomposition.small and progress.iteration > 0
    return rounds + tuning.small_bound_rounds * is_small


def rounds_ahead(problem: Problem, progress: Progress) -> Callable[[], None] | None:
    """Return the rounds that follow a small problem's first pass, as work to do beside it."""
    is_next = problem.options.bound and progress.iteration == 0 and progress.dual.rounds > 0
    if not (is_next and paced_limit_s(problem) == math.inf and problem.decomposition.small):
        return None
    last_round = problem.tuning.hybrid.small_bound_rounds
    return partial(problem.decomposition.work_ahead, progress.dual, last_round)


def bound_is_due(cuts: Cuts, progress: Progress, state: HybridState, revising: bool) -> bool:
    """Say whether the bound goes on before the next iteration."""
    problem = cuts.problem
    options = problem.options
    tuning = problem.tuning.hybrid
    stalled = plan_has_stalled(problem, progress, tuning.stall_rounds, tuning.stall_gain)
    if not options.bound or (bottlenecks_suffice(cuts, state) and not stalled):
        return False
    dual = progress.dual
    decomposition = problem.decomposition
    left_s = problem.pool.seconds_left()
    is_behind = dual.rounds > 0 and next_proof(dual.rounds) <= rounds_due(problem, progress, state)
    if options.iterations:
        return is_behind
    # The first proof counts part by part, and later ones only when they are nearly whole.
    next_s = decomposition.next_proof_s(dual) if dual.rounds else 0
    if stalled and not decomposition.has_stalled(dual):
        return next_s < left_s
    if not options.time_limit_s:
        return is_behind
    if not revising or next_s >= left_s:
        return False
    share = tuning.city_bound_share if cuts.city else tuning.bound_share
    share = tuning.stalled_bound_share if stalled else share
    # Rounds gain nothing until they are proven, so those up to a proof are done together.
    begun = dual.rounds > 0 and (len(dual.costs) > 0 or not proves(dual.rounds - 1))
    return begun or dual.spent_s + next_s / 2 < share * (options.time_limit_s - left_s)


def bounded(problem: Problem, progress: Progress, last_round: int = 0) -> Progress:
    """Take the bound a batch further."""
    if problem.options.bound:
        progress = progress.with_bound(problem.first_bound_ms())
    return progress.with_dual(*problem.decomposition.step(progress.dual, last_round))


def first_bounded(problem: Problem, progress: Progress) -> Progress:
    # The bottlenecks' proof counts only when it is whole, so it takes no share of the time.
    progress = progress.with_bound(problem.first_bound_ms())
    with problem.pool.within(_first_proof_left_s(problem, progress)):
        return bounded(problem, progress)
