"""A schedule: each cohort's path through its phase-time network, constraint (8).

It is a table of switches, sorted by cohort and time. A switch starts a stage's green, and the
clearance of the stage before ends there. A last switch at or after the horizon stands for a
clearance that the horizon cuts short; it leads to no phase and costs no penalty.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hpcsignal.compile.stages import (
    FREE,
    SWITCH,
    Control,
    clearance_of,
    clearances_between,
    kept_plan,
    may_change,
    may_last,
)
from hpcsignal.jit import helper, kernel, routine
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.plan import ROW, Plan, cut_at


def new_switches(cohort: int, starts_s: object, stages: object) -> Array:
    switches = np.empty(np.size(np.asarray(stages)), SWITCH)
    switches["cohort"] = cohort
    switches["start_s"] = starts_s
    switches["stage"] = stages
    return switches


def switch_keys(switches: Array) -> Array:
    """Return numbers that sort switches by cohort and time."""
    return (switches["cohort"].astype(np.int64) << 32) + switches["start_s"]


def in_order(parts: Iterable[Array]) -> Array:
    switches = joined(parts, SWITCH)
    return switches.take(np.argsort(switch_keys(switches), kind="stable"))


def between(switches: Array, from_s: int, to_s: int) -> Array:
    return switches.compress((switches["start_s"] >= from_s) & (switches["start_s"] < to_s))


def first_switches(control: Control, schedule: Array) -> Array:
    """Return where each cohort's path starts, and where the last one ends."""
    return np.searchsorted(schedule["cohort"], np.arange(len(control.cohorts) + 1))


def by_cohort(control: Control, schedule: Array) -> list[Array]:
    return np.split(schedule, first_switches(control, schedule)[1:])[:-1]


def changes(control: Control, schedule: Array) -> int:
    """Count the changes of phase, with those of the signals that keep their timing."""
    starts_s = np.append(schedule["start_s"], control.kept["start_s"])
    if len(control.kept) and len(control.cohorts) < len(control.signals):
        starts_s = np.unique(starts_s)
    return int(np.count_nonzero((starts_s > 0) & (starts_s < control.horizon_s)))


def plan_of(control: Control, schedule: Array) -> Plan:
    """Translate a schedule into each signal's own greens and clearances."""
    members = range(control.cohorts["signals"].max(initial=0))
    rows = joined([_rows_of_member(control, schedule, member) for member in members], ROW)
    if control.signals["kept"].any():
        kept = cut_at(kept_plan(control), control.horizon_s).rows
        rows = joined([rows.compress(control.signals["kept"][rows["signal"]] == 0), kept], ROW)
        rows = rows.take(np.argsort(rows["signal"], kind="stable"))
    return Plan(rows)


def _rows_of_member(control: Control, schedule: Array, member: int) -> Array:
    """Return the rows of one signal of each cohort."""
    horizon_s = control.horizon_s
    stage = schedule["stage"]
    phase = control.local[stage, member]
    opens = np.diff(schedule["cohort"], prepend=-1) != 0
    change = np.flatnonzero(opens | (np.diff(phase, prepend=-1) != 0))
    following = np.roll(change, -1)
    goes_on = ~opens[following]
    ending = clearances_between(control, stage[following - 1], stage[following])
    start_s = schedule["start_s"][change]
    end_s = np.where(goes_on, schedule["start_s"][following], horizon_s)
    yellow_from_s = end_s - ending["clearance_s"] * goes_on
    red_from_s = np.minimum(yellow_from_s + ending["yellow_s"] * goes_on, horizon_s)
    rows = np.empty(len(change), ROW)
    rows["signal"] = control.cohorts["first_signal"][schedule["cohort"][change]] + member
    rows["phase"] = phase[change]
    rows["start_s"] = start_s
    rows["green_s"] = yellow_from_s - start_s
    rows["yellow_s"] = red_from_s - yellow_from_s
    rows["all_red_s"] = np.minimum(end_s, horizon_s) - red_from_s
    return rows.compress(start_s < horizon_s)


def schedule_of(control: Control, plan: Plan) -> Array | None:
    """Return the schedule of a plan, or None if the plan is no path through the tables."""
    plan = cut_at(plan, control.horizon_s)
    rows_of = list(choices_in(control, plan).by_signal())
    paths = [_path_of(control, cohort, rows_of) for cohort in range(len(control.cohorts))]
    schedule = joined(paths, SWITCH)
    return schedule if is_legal(control, schedule) and plan_of(control, schedule) == plan else None


def choices_in(control: Control, plan: Plan) -> Plan:
    """Leave out the rows that no search could have chosen. Their time goes to the row before."""
    signals = control.signals[plan.rows["signal"]]
    phase = signals["first_phase"] + np.minimum(plan.rows["phase"], signals["phases"] - 1)
    chosen = (plan.rows["phase"] < signals["phases"]) & (control.phases["max_green_s"][phase] > 0)
    rows = plan.rows.compress(chosen & (signals["kept"] == 0))
    idle = np.zeros(len(control.signals), ROW)
    idle["signal"] = np.arange(len(idle))
    idle["green_s"] = control.horizon_s
    rows = joined([rows, np.delete(idle, rows["signal"])], ROW)
    rows = rows[np.argsort(rows["signal"], kind="stable")]
    rows["start_s"][np.diff(rows["signal"], prepend=-1) > 0] = 0
    return Plan(rows)


def _path_of(control: Control, cohort: int, rows_of: list[Array]) -> Array:
    first_signal, count, first_stage, phase_count, stage_count = control.cohorts[cohort].tolist()
    members = range(first_signal, first_signal + count)
    starts_s = np.unique(np.concatenate([rows_of[signal]["start_s"] for signal in members]))
    stages = np.full(len(starts_s), first_stage)
    last_green_end_s = control.horizon_s
    last_advance = 0
    for signal in members:
        rows = rows_of[signal]
        stride = int(control.signals["stride"][signal])
        stages += stride * rows["phase"][np.searchsorted(rows["start_s"], starts_s, "right") - 1]
        _, phase, start_s, green_s, _, _ = rows[-1].tolist()
        if start_s + green_s < control.horizon_s:
            last_green_end_s = start_s + green_s
            last_advance += stride * (_after_cut_clearance(control, rows[-1]) - phase)
    if last_green_end_s < control.horizon_s:
        ending = clearances_between(control, stages[-1], stages[-1] + last_advance)
        starts_s = np.append(starts_s, last_green_end_s + ending["clearance_s"])
        stages = np.append(stages, stages[-1] + last_advance)
    for position in range(1, len(stages) if stage_count > phase_count else 0):
        if (following := control.stages["following"][stages[position - 1]]) != FREE:
            stages[position] = following
    return new_switches(cohort, starts_s, stages)


def _after_cut_clearance(control: Control, row: Any) -> int:
    """Find a phase to which a signal's last row could lead, as far as the horizon shows it."""
    phase = control.signals["first_phase"][row["signal"]] + row["phase"]
    left_s = row["yellow_s"] + row["all_red_s"]
    successors = control.successors[phase, : control.phases["successors"][phase]].tolist()
    for following in successors if control.clearances.shape[1] > 1 else ():
        yellow_s, clearance_s = control.clearances[phase, following].item()
        if clearance_s >= left_s and min(yellow_s, left_s) == row["yellow_s"]:
            return following
    return int(control.phases["usual"][phase])


def is_legal(control: Control, schedule: Array) -> bool:
    return _all_obey(control, schedule, first_switches(control, schedule))


@kernel
def _all_obey(control: Control, schedule: Array, first: Array) -> bool:
    for cohort in range(len(control.cohorts)):
        path = schedule[first[cohort] : first[cohort + 1]]
        if not len(path) or path[0]["start_s"] != 0:
            return False
        if not obeys_rules(control, path, 0, len(path), control.horizon_s):
            return False
    return True


@routine
def obeys_rules(control: Control, path: Array, first: int, end: int, cut_s: int) -> bool:
    """Check the greens of `path[first:end]`. The path's last green is cut short at `cut_s`."""
    for position in range(first, min(end, len(path))):
        stage = control.stages[path[position]["stage"]]
        start_s = path[position]["start_s"]
        if position == 0 and start_s == 0 and stage["base"] != path[position]["stage"]:
            return False
        if position == len(path) - 1:
            if cut_s - start_s > stage["max_green_s"]:
                return False
            continue
        green_s = green_end_s(control, path, position) - start_s
        if start_s + green_s >= control.horizon_s:
            return False
        if not may_last(control, path[position]["stage"], green_s):
            return False
        if not may_follow(control, path[0]["cohort"], path[position : position + 2]):
            return False
    cohort = control.cohorts[path[0]["cohort"]]
    if cohort["signals"] > 1:
        for member in range(cohort["signals"]):
            if not _local_greens_obey(control, path, member, first, min(end, len(path)), cut_s):
                return False
    return True


@helper
def green_end_s(control: Control, path: Array, position: int) -> int:
    """Return when the green of a switch ends, which must not be the path's last."""
    following = path[position + 1]
    ending = clearance_of(control, path[position]["stage"], following["stage"])
    return following["start_s"] - ending["clearance_s"]


@helper
def may_follow(control: Control, cohort: int, pair: Array) -> bool:
    stage = pair[0]["stage"]
    following = pair[1]["stage"]
    if control.stages[stage]["following"] != FREE:
        return control.stages[stage]["following"] == following
    if control.stages[following]["base"] != following or control.stages[stage]["base"] == following:
        return False
    owner = control.cohorts[cohort]
    for member in range(owner["signals"]):
        phase = control.local[stage, member]
        other = control.local[following, member]
        if phase != other and not may_change(control, owner["first_signal"] + member, phase, other):
            return False
    return True


@helper
def _local_greens_obey(
    control: Control, path: Array, member: int, first: int, end: int, cut_s: int
) -> bool:
    """Check one signal's own minimum and maximum greens, which span several stages."""
    owner = control.cohorts[path[0]["cohort"]]
    first_phase = control.signals[owner["first_signal"] + member]["first_phase"]
    position = local_green_start(control, path, member, first)
    while position < end:
        following = local_green_end(control, path, member, position)
        limits = control.phases[first_phase + control.local[path[position]["stage"], member]]
        if following == len(path):
            return cut_s - path[position]["start_s"] <= limits["max_green_s"]
        green_s = green_end_s(control, path, following - 1) - path[position]["start_s"]
        if not limits["min_green_s"] <= green_s <= limits["max_green_s"]:
            return False
        position = following
    return True


@helper
def local_green_start(control: Control, path: Array, member: int, position: int) -> int:
    """Return the switch at which a signal took the phase that it has at `position`."""
    phase = control.local[path[position]["stage"], member]
    while position > 0 and control.local[path[position - 1]["stage"], member] == phase:
        position -= 1
    return position


@helper
def local_green_end(control: Control, path: Array, member: int, position: int) -> int:
    """Return the switch at which a signal leaves the phase that it has at `position`."""
    phase = control.local[path[position]["stage"], member]
    while position < len(path) and control.local[path[position]["stage"], member] == phase:
        position += 1
    return position
