"""The phase-time search against a compiled search that tries every arc, and at 4,096 phases."""

import resource
from dataclasses import replace

import numba
import numpy as np

from benchmarks.common import PEACHTREE, fastest_s, serial_problem
from hpcsignal import Options, read_scenario, solve
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.dnl.change import (
    ALL_RED,
    NO_PHASE,
    YELLOW,
    change_light,
)
from hpcsignal.driver.result import record_of
from hpcsignal.lagrangian.signal_problem import SignalProblem
from hpcsignal.model.arrays import Array
from hpcsignal.phasetime.search import shortest_path

NEVER = 2**60
LEAST_S, MOST_S, YELLOW_S, CLEARANCE_S, PENALTY_MS = 5, 50, 4, 7, 1000


@numba.njit
def arc_by_arc(before: Array, row: Array, local: Array, counts: Array) -> tuple[int, int, Array]:
    """Appendix B's loops over second, phase, next phase and green.

    Return the optimum, the number of arcs and each node's predecessor. Every arc's cost is
    two look-ups in tables that are filled first.
    """
    phases, horizon_s = len(local), before.shape[1] - 1
    green = np.zeros((phases, horizon_s + 1), np.int64)
    change = np.zeros((phases, phases, horizon_s), np.int64)
    for signal, count in enumerate(counts):
        own = np.zeros((count, count, horizon_s), np.int64)
        for a, b, second in np.ndindex(count, count, horizon_s):
            red_s, end_s = min(second + YELLOW_S, horizon_s), min(second + CLEARANCE_S, horizon_s)
            then = b if end_s < horizon_s else NO_PHASE
            yellow = row[signal, a if a == b else change_light(YELLOW, a, then, count)]
            red = row[signal, a if a == b else change_light(ALL_RED, a, then, count)]
            own[a, b, second] = before[yellow, red_s] - before[yellow, second]
            own[a, b, second] += before[red, end_s] - before[red, red_s]
        for phase in range(phases):
            green[phase] += before[row[signal, local[phase, signal]]]
            for following in range(phases):
                change[phase, following] += own[local[phase, signal], local[following, signal]]

    labels = np.full((phases, horizon_s + CLEARANCE_S), NEVER)
    came_from = np.zeros(labels.shape, np.int32)
    labels[:, 0], best, arcs = 0, NEVER, 0
    for start_s, phase in np.ndindex(horizon_s, phases):
        if labels[phase, start_s] == NEVER:
            continue
        base = labels[phase, start_s] + green[phase, start_s]
        if horizon_s - start_s <= MOST_S:
            best = min(best, base - green[phase, horizon_s])
        for following in range(phases):
            for end_s in range(
                start_s + LEAST_S, min(start_s + MOST_S + 1, horizon_s) * (following != phase)
            ):
                arcs += 1
                cost = base - green[phase, end_s] - change[phase, following, end_s] + PENALTY_MS
                if cost < labels[following, end_s + CLEARANCE_S]:
                    labels[following, end_s + CLEARANCE_S] = cost
                    came_from[following, end_s + CLEARANCE_S] = start_s * phases + phase
    return min(best, labels[:, horizon_s:].min() - PENALTY_MS), arcs, came_from


def main() -> None:
    scenario, options = read_scenario(PEACHTREE), Options(method="paper", iterations=20)
    prices_ms = record_of(solve(scenario, options)).progress.multipliers_ms
    problem = serial_problem(scenario, options)
    signals = SignalProblem(problem.pool, problem.network, problem.control)
    control, gains = signals.control, signals.pricing.gains(0, prices_ms)
    tables = (*gains, control.local.astype(np.int64), control.signals["phases"].astype(np.int64))
    optimum_ms, arcs, _ = arc_by_arc(*tables)
    assert optimum_ms == shortest_path(control, 0, gains, ages=False).cost_ms
    slow_s = fastest_s(lambda: arc_by_arc(*tables), 5)
    fast_s = fastest_s(lambda: shortest_path(control, 0, gains, ages=False), 30)
    print(f"Peachtree, 64 phases, {arcs:,} arcs, the same optimum of {optimum_ms / 1000:,.3f} s")
    print(
        f"arc by arc {slow_s * 1e3:.0f} ms, ours {fast_s * 1e3:.1f} ms: {slow_s / fast_s:.0f} times"
    )

    six = replace(synthetic(Recipe(columns=6, hours=0.25)), horizon_s=1400)
    result = solve(six, Options(method="lagrangian", timing="generalized", iterations=2))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        "4,096 phases over 1,400 s: two iterations in "
        f"{result.summary['solve_s']:.1f} s, peak {peak_mb:.0f} MB"
    )


if __name__ == "__main__":
    main()
