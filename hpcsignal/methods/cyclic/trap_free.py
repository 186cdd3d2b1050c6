"""Splits that lengthen no yellow trap, for signals where Webster's would."""

from typing import Any

import highspy

from hpcsignal.model.arrays import Array


def without_traps(slots: Array, traps: Array, cycle_ds: int | None) -> int | None:
    """Move a signal's splits as little as its traps need, within a cycle or the shortest one.

    Return the cycle, or None if there are no such splits.
    """
    solver = highspy.Highs()
    solver.silent()
    splits = [
        solver.addIntegral(lb=least, ub=most)
        for least, most in slots[["least_ds", "most_ds"]].tolist()
    ]
    places = slots[["barrier", "ring"]].tolist()
    ends = list[Any]()
    for at, split in enumerate(splits):
        ends.append(ends[-1] + split if at and places[at] == places[at - 1] else 1 * split)
    barriers = {barrier: solver.addVariable() for barrier, _ in places}
    for (barrier, _), end in dict(zip(places, ends, strict=True)).items():
        solver.addConstr(end == barriers[barrier])
    yields = [
        end - clearance for end, clearance in zip(ends, slots["clearance_ds"].tolist(), strict=True)
    ]
    for early, late, apart, most_ds in traps.tolist():
        if apart:
            solver.addConstr(ends[late] - splits[late] >= yields[early])
        else:
            solver.addConstr(yields[late] - yields[early] <= most_ds)
    cycle = solver.qsum(barriers.values())
    if cycle_ds is None:
        solver.minimize(cycle)
    else:
        solver.addConstr(cycle == cycle_ds)
        moves = [solver.addVariable() for _ in splits]
        for move, split, wanted_ds in zip(moves, splits, slots["split_ds"].tolist(), strict=True):
            solver.addConstrs(move >= split - wanted_ds, move >= wanted_ds - split)
        solver.minimize(solver.qsum(moves))
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    slots["split_ds"] = [round(solver.val(split)) for split in splits]
    return round(sum(solver.val(barrier) for barrier in barriers.values()))
