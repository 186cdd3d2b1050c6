"""Edits: the parts of a proposal that can be taken or left one by one.

A proposal often gains in one minute and loses in the next. Cut where it agrees with the plan, its
good parts can be kept, and joined with those of other proposals.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import SWITCH, Control
from hpcsignal.dnl.timetable import Timetable
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, joined, offsets, records
from hpcsignal.phasetime.schedule import between, switch_keys
from hpcsignal.search.solution import ALWAYS_MS, Solution, judge, new_solution, propose, switches_of
from hpcsignal.search.subproblem import Subproblem

# Changes that lie further apart than this are separate edits.
_APART_S = 12
_REFUSED = -1
_ROW = records(
    "from_s", "to_s", "first", "end", "first_cohort", "end_cohort", "gain_ms", kind=np.int64
)


class Edit(NamedTuple):
    """New switches for some cohorts, in place of theirs from one second up to another."""

    from_s: int
    to_s: int
    cohorts: Array
    switches: Array
    gain_ms: int = 0


def gainful_edits(subproblem: Subproblem, proposal: Array) -> list[Edit]:
    """Return the parts of a proposal that lose nothing, each tried after those before it."""
    plan = subproblem.switches
    differing = joined([_not_in(plan, proposal), _not_in(proposal, plan)], SWITCH)
    if not len(differing):
        return []
    differing = differing.take(np.argsort(differing["start_s"], kind="stable"))
    groups = np.split(differing, np.flatnonzero(np.diff(differing["start_s"]) > _APART_S) + 1)
    if len(groups) > 1:
        groups.append(differing)
    return merged(subproblem, [_edit(proposal, group) for group in groups])[1]


def merged(subproblem: Subproblem, edits: Sequence[Edit]) -> tuple[Array, list[Edit]]:
    """Try edits in turn. Return the new switches, and the edits that were adopted."""
    if not edits:
        return subproblem.switches, []
    rows = np.zeros(len(edits), _ROW)
    rows["from_s"], rows["to_s"] = zip(*(edit[:2] for edit in edits), strict=True)
    first = offsets([len(edit.switches) for edit in edits])
    rows["first"] = first[:-1]
    rows["end"] = first[1:]
    first = offsets([len(edit.cohorts) for edit in edits])
    rows["first_cohort"] = first[:-1]
    rows["end_cohort"] = first[1:]
    switches = joined([edit.switches for edit in edits], SWITCH)
    cohorts = np.concatenate([edit.cohorts for edit in edits], dtype=np.int64)
    solution, timetable = new_solution(subproblem, seed=0)
    _try_all(subproblem.control, solution, timetable, rows, cohorts, switches, worst_ms=0)
    return switches_of(solution), [
        edit._replace(gain_ms=gain_ms)
        for edit, gain_ms in zip(edits, rows["gain_ms"].tolist(), strict=True)
        if gain_ms != _REFUSED
    ]


def _not_in(switches: Array, others: Array) -> Array:
    place = np.minimum(np.searchsorted(switch_keys(others), switch_keys(switches)), len(others) - 1)
    return switches.compress(others.take(place) != switches)


def _edit(proposal: Array, differing: Array) -> Edit:
    from_s = int(differing["start_s"][0])
    to_s = int(differing["start_s"][-1]) + 1
    cohorts = np.unique(differing["cohort"])
    in_span = between(proposal, from_s, to_s)
    return Edit(from_s, to_s, cohorts, in_span.compress(np.isin(in_span["cohort"], cohorts)))


@kernel
def _try_all(
    control: Control,
    solution: Solution,
    timetable: Timetable,
    rows: Array,
    cohorts: Array,
    switches: Array,
    worst_ms: int,
) -> None:
    scope = solution.scope[0]
    totals = timetable.totals[0]
    for row in rows:
        before_ms = totals["cost_ms"] + scope["changes"] * control.penalty_ms
        for cohort in cohorts[row["first_cohort"] : row["end_cohort"]]:
            count = _write_trial(solution, cohort, row, switches)
            if count:
                propose(control, solution, timetable, count)
        row["gain_ms"] = _REFUSED
        if scope["proposed"] and judge(
            control, solution, timetable, worst_ms, worst_ms + ALWAYS_MS
        ):
            row["gain_ms"] = before_ms - totals["cost_ms"] - scope["changes"] * control.penalty_ms


@helper
def _write_trial(solution: Solution, cohort: int, row: Array, switches: Array) -> int:
    """Write a cohort's path with an edit in it. Return its length, or 0 if it has no room."""
    path = solution.paths[cohort, : solution.extents[cohort]["count"]]
    trial = solution.trials[solution.scope[0]["proposed"]]
    count = 0
    for switch in path:
        if switch["start_s"] < row["from_s"]:
            trial[count] = switch
            count = count + 1
    for switch in switches[row["first"] : row["end"]]:
        if switch["cohort"] == cohort and count < len(trial):
            trial[count] = switch
            count = count + 1
    for switch in path:
        if switch["start_s"] >= row["to_s"] and count < len(trial):
            trial[count] = switch
            count = count + 1
    return count if count < len(trial) else 0
