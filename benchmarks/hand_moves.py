"""What one edit of a split or an offset still gains on a finished run of `cyclic`.

It also counts the lane groups that the run has further over capacity at their splits.
"""

import argparse
from collections.abc import Iterator
from itertools import permutations, product
from pathlib import Path

import numpy as np

from hpcsignal import read_result
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.driver.result import timing_of_run
from hpcsignal.evaluation.regressions import OF_CAPACITY, of_movements
from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import by_signal
from hpcsignal.model.rings import DS, rings_by_barrier
from hpcsignal.signals.checker import cycle_breach
from hpcsignal.signals.signal import Signal
from hpcsignal.simulators.whole_days import Operation, Runner

OFFSET_STEPS_S = (2, 5, 10, 20)
SPLIT_STEPS_S = (2, 5)
DAYS = 10
SCREENING_DAYS = 3
FINALISTS = 25


def moves(signal: Signal, plan: Array) -> Iterator[tuple[str, Array]]:
    """As in timing.csv, an edit of splits leaves the controller's own offset as it is."""
    cycle_ds, offset_ds = plan[["cycle_ds", "offset_ds"]][0].item()
    for step_s, sign in product(() if signal.runs_free else OFFSET_STEPS_S, (1, -1)):
        moved_ds = (offset_ds + sign * DS * step_s) % cycle_ds
        moved = signal.timing(plan["phase"], plan["split_ds"], cycle_ds, moved_ds)
        yield f"offset {sign * step_s:+} s", moved
    barriers = rings_by_barrier(signal.rows[plan["phase"]])
    within = [([a], [b]) for rings in barriers for ring in rings for a, b in permutations(ring, 2)]
    # Across a barrier, every ring gives time: from its first phases there, or from its last.
    across = [
        ([ring[giver] for ring in one], [ring[taker] for ring in other])
        for (one, other), giver, taker in product(permutations(barriers, 2), (0, -1), (0, -1))
    ]
    for (givers, takers), step_s in product([*within, *across], SPLIT_STEPS_S):
        splits_ds = plan["split_ds"].copy()
        splits_ds[givers] -= DS * step_s
        splits_ds[takers] += DS * step_s
        moved = signal.timing(plan["phase"], splits_ds, cycle_ds, offset_ds)
        moved["offset_ds"] += signal.reference_ds(plan) - signal.reference_ds(moved)
        moved["offset_ds"] %= cycle_ds
        names = ("+".join(signal.ids[n] for n in plan["phase"][some]) for some in (givers, takers))
        yield "{} s from phase {} to {}".format(step_s, *names), moved


def legal_edits(runner: Runner, timing: Array) -> dict[str, Array]:
    edits = {}
    for signal, plan in zip(runner.controllers.signals, by_signal(timing), strict=True):
        for name, moved in moves(signal, plan):
            if not cycle_breach(signal, moved, runner.scenario.start_time_s):
                edits[f"signal {signal.name}: {name}"] = edited = timing.copy()
                edited[timing["signal"] == signal.number] = moved
    return edits


def delays_s(runner: Runner, operations: list[Operation], days: range) -> Array:
    """Return each operation's total delay on some of the unseen days."""
    return np.sum([[one.delay_s for one in runner.unseen(day, operations)] for day in days], axis=0)


def measure(run: Path) -> None:
    result = read_result(run)
    scenario = with_existing_plan(result.scenario, result.options)
    runner = Runner(scenario, result.options, build_traffic(scenario, result.options.permissive))
    assert runner.field, "The scenario needs an existing timing."
    found = runner.running(timing_of_run(result))
    before, after = (runner.movements(one, [0]) for one in (runner.field, found))
    over = {
        now.link_id
        for was, now in zip(before, after, strict=True)
        if round(now.volume_over_split_capacity, 2)
        > max(round(was.volume_over_split_capacity, 2), 1)
    }
    print(f"{scenario.name}: {result.summary['stop_reason']} after {result.summary['iterations']}")
    print(f"  lane groups further over capacity at their splits: {len(over)}")

    edits = {name: runner.running(one) for name, one in legal_edits(runner, found.timing).items()}
    screened_s = delays_s(runner, [one.operation for one in edits.values()], range(SCREENING_DAYS))
    names = [[*edits][place] for place in np.argsort(screened_s)[:FINALISTS]]
    tried = [runner.field, found, *(edits[name] for name in names)]
    existing_s, found_s, *edited_s = delays_s(runner, [one.operation for one in tried], range(DAYS))
    passed = {one.link_id for one in of_movements(before, after) if one.kind in OF_CAPACITY}
    print(f"  gain {1 - found_s / existing_s:.1%}")
    print(f"  the best of {len(edits)} edits, in points of gain on {DAYS} unseen days:")
    for delay_s, name in sorted(zip(edited_s, names, strict=True)):
        worse = of_movements(before, runner.movements(edits[name], [0]))
        limits = {one.link_id for one in worse if one.kind in OF_CAPACITY} - passed
        remark = f" (past a limit at {', '.join(sorted(limits))})" if limits else ""
        print(f"  {100 * (found_s - delay_s) / existing_s:5.2f}  {name}{remark}")
        if not limits:
            break


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, nargs="+", help="runs with one plan each")
    for run in parser.parse_args().runs:
        measure(run)


if __name__ == "__main__":
    main()
