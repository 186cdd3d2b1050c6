"""A subproblem's current plan with its loading. Every proposal is tried on it.

A proposal is a new path for one or more cohorts. Each path is written to a row of `trials` and
handed to `propose`; then `judge` adopts them all, or takes them all back.
"""

from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import SWITCH, Control, clearance_of, shortest_stage_s
from hpcsignal.dnl.capacity import Lights, paint_green, paint_over
from hpcsignal.dnl.change import NO_PHASE
from hpcsignal.dnl.incremental import keep, settle, take_back, touch_signal
from hpcsignal.dnl.timetable import Timetable, first_to_enter, new_timetable
from hpcsignal.jit import helper, kernel, routine
from hpcsignal.model.arrays import Array, records
from hpcsignal.model.plan import GREEN
from hpcsignal.phasetime.schedule import (
    green_end_s,
    local_green_end,
    local_green_start,
    obeys_rules,
)
from hpcsignal.search.subproblem import Subproblem

ALWAYS_MS = 2**60
EXTENT = records("count", "cut_s", kind=np.int64)
# A proposed path: its length, its first new switch, and the columns of the lights that it repaints.
PROPOSED = records("count", "first", "low", "high", kind=np.int64)
# Lights may change from `start_s` on, by switches before `end_s`. The last three fields describe
# the proposal in hand.
SCOPE = records(
    "start_s", "end_s", "changes", "random", "proposed", "added", "guess_ms", kind=np.int64
)


class Solution(NamedTuple):
    """A subproblem's plan in hand, and the proposal that is being judged."""

    paths: Array  # by cohort
    extents: Array
    lights: Lights
    before: Array  # the lights before the proposal
    trials: Array
    proposed: Array  # by row of `trials`
    green: Array  # scratch for painting
    scope: Array
    left_ms: Array  # by link, if any


def with_lights(subproblem: Subproblem, seed: int = 0) -> Solution:
    """Return the subproblem's plan, with the lights that it shows."""
    solution = blank_solution(subproblem, seed)
    _paint_all(subproblem.control, subproblem.switches, solution)
    paint_over(subproblem.control.kept_greens, solution.lights)
    return solution._replace(before=solution.lights.shown.copy())


def blank_solution(subproblem: Subproblem, seed: int = 0) -> Solution:
    """Make room for the subproblem's plan and lights."""
    start_s, end_s, until_s = subproblem.span
    control = subproblem.control
    counts = np.bincount(subproblem.switches["cohort"], minlength=len(control.cohorts))
    shortest_s = shortest_stage_s(control)
    shape = (len(counts), counts.max() + (end_s - start_s) // shortest_s + 8)
    extents = np.zeros(len(counts), EXTENT)
    extents["cut_s"] = subproblem.cuts_s
    shown = np.zeros((len(control.signals), until_s - start_s), np.int16)
    return Solution(
        paths=np.empty(shape, SWITCH),
        extents=extents,
        lights=Lights(shown, start_s),
        before=shown,
        trials=np.empty(shape, SWITCH),
        proposed=np.empty(len(counts), PROPOSED),
        green=np.zeros(1, GREEN),
        scope=np.array([(start_s, end_s, 0, seed % (2**31 - 2) + 1, 0, 0, 0)], SCOPE),
        left_ms=subproblem.left_ms,
    )


def new_solution(subproblem: Subproblem, seed: int) -> tuple[Solution, Timetable]:
    solution = with_lights(subproblem, seed)
    network = subproblem.network
    start = subproblem.start
    prices = subproblem.exit_prices
    return solution, new_timetable(network, solution.lights, start, subproblem.wait_limit_s, prices)


def switches_of(solution: Solution) -> Array:
    used = np.arange(solution.paths.shape[1]) < solution.extents["count"][:, None]
    return solution.paths.ravel().compress(used.ravel())


def cost_ms(control: Control, solution: Solution, timetable: Timetable) -> int:
    """Return what the solution costs more than the subproblem's own plan."""
    return int(timetable.totals["cost_ms"][0] + solution.scope["changes"][0] * control.penalty_ms)


@kernel
def _paint_all(control: Control, switches: Array, solution: Solution) -> None:
    for switch in switches:
        extent = solution.extents[switch["cohort"]]
        solution.paths[switch["cohort"], extent["count"]] = switch
        extent["count"] += 1
    for cohort, extent in enumerate(solution.extents):
        path = solution.paths[cohort, : extent["count"]]
        for member in range(control.cohorts[cohort]["signals"]):
            _paint(control, solution, path, member, 0, len(path))


@routine
def propose(control: Control, solution: Solution, timetable: Timetable, count: int) -> bool:
    """Show the path in the next row of `trials`, if it is new, legal and within the scope."""
    scope = solution.scope[0]
    trial = solution.trials[scope["proposed"], :count]
    cohort = trial[0]["cohort"]
    extent = solution.extents[cohort]
    owner = control.cohorts[cohort]
    path = solution.paths[cohort, : extent["count"]]
    first, shared = _common_ends(path, trial)
    from_s, to_s = _changed_span(control, path, trial, first, shared)
    if from_s > to_s or from_s < scope["start_s"] or to_s >= scope["end_s"]:
        return False
    first = max(first - 1, 0)
    end = min(len(trial) - shared + 1, len(trial))
    if trial[0]["start_s"] != path[0]["start_s"]:
        return False
    if not obeys_rules(control, trial, first, end, extent["cut_s"]):
        return False

    start_s = solution.lights.start_s
    seconds = solution.before.shape[1]
    low = min(from_s - start_s, seconds)
    high = min(to_s + control.startup_s + 1 - start_s, seconds)
    proposed = solution.proposed[scope["proposed"]]
    proposed["count"] = count
    proposed["first"] = first
    proposed["low"] = low
    proposed["high"] = high
    scope["proposed"] += 1
    scope["added"] += _changes(control, trial) - _changes(control, path)
    for member in range(owner["signals"]):
        _paint(control, solution, trial, member, first, end)
        scope["guess_ms"] += _touch(solution, timetable, owner["first_signal"] + member, low, high)
    return True


@routine
def judge(
    control: Control, solution: Solution, timetable: Timetable, worst_ms: int, hope_ms: int
) -> bool:
    """Adopt what was proposed if it costs at most `worst_ms` more.

    The loading is spared when even a hopeful guess at the extra cost is above `hope_ms`.
    """
    scope = solution.scope[0]
    before_ms = timetable.totals[0]["cost_ms"]
    added_ms = scope["added"] * control.penalty_ms
    adopted = scope["guess_ms"] + added_ms <= hope_ms
    if adopted:
        added_ms -= _left_ms(control, solution, timetable)
        adopted = settle(timetable, solution.lights)
        added_ms += _left_ms(control, solution, timetable)
        adopted &= timetable.totals[0]["cost_ms"] - before_ms + added_ms <= worst_ms
    if adopted:
        keep(timetable)
        scope["changes"] += scope["added"]
    else:
        take_back(timetable, before_ms)
    source = solution.lights.shown if adopted else solution.before
    target = solution.before if adopted else solution.lights.shown
    for row, proposed in enumerate(solution.proposed[: scope["proposed"]]):
        cohort = solution.trials[row, 0]["cohort"]
        if adopted:
            for position in range(proposed["first"], proposed["count"]):
                solution.paths[cohort, position] = solution.trials[row, position]
            solution.extents[cohort]["count"] = proposed["count"]
        owner = control.cohorts[cohort]
        low = proposed["low"]
        high = proposed["high"]
        for signal in range(owner["first_signal"], owner["first_signal"] + owner["signals"]):
            lights = source[signal, low:high]
            copy = target[signal, low:high]
            for offset in range(len(lights)):
                copy[offset] = lights[offset]
    scope["proposed"] = scope["added"] = scope["guess_ms"] = 0
    return adopted


@helper
def _left_ms(control: Control, solution: Solution, timetable: Timetable) -> int:
    """Return the price of the vehicles that the proposal's signals have not served by the end."""
    total_ms = 0
    for row in range(solution.scope[0]["proposed"] if len(solution.left_ms) else 0):
        signal = control.cohorts[solution.trials[row, 0]["cohort"]]["first_signal"]
        for position in range(timetable.signal_first[signal], timetable.signal_first[signal + 1]):
            link = timetable.signal_links[position]
            if solution.left_ms[link]:
                road = timetable.links[link]
                left = road["end"] - first_to_enter(timetable, road, timetable.totals[0]["end_s"])
                total_ms += left * solution.left_ms[link]
    return total_ms


@helper
def random_below(solution: Solution, count: int) -> int:
    """Draw from Park and Miller's generator, whose state travels with the solution."""
    scope = solution.scope[0]
    scope["random"] = scope["random"] * 48271 % 2147483647
    return scope["random"] * count >> 31


@helper
def _same(one: Array, other: Array) -> bool:
    return one["start_s"] == other["start_s"] and one["stage"] == other["stage"]


@helper
def _common_ends(path: Array, trial: Array) -> tuple[int, int]:
    """Count the switches that two paths share at their start, and at their end."""
    first = 0
    shared = 0
    most = min(len(path), len(trial))
    while first < most and _same(path[first], trial[first]):
        first += 1
    while first + shared < most and _same(path[-1 - shared], trial[-1 - shared]):
        shared += 1
    return first, shared


@helper
def _changed_span(
    control: Control, path: Array, trial: Array, first: int, shared: int
) -> tuple[int, int]:
    """Return when the two paths' lights begin to differ, and the last green start that does."""
    from_s = 2**31
    to_s = -1
    for switches in (path, trial):
        if 0 < first < len(switches):
            from_s = min(from_s, green_end_s(control, switches, first - 1))
        if first < len(switches) - shared:
            from_s = min(from_s, switches[first]["start_s"])
            to_s = max(to_s, switches[-1 - shared]["start_s"])
    if (
        shared in (len(path), len(trial))
        or path[-1 - shared]["stage"] != trial[-1 - shared]["stage"]
    ):
        to_s = max(to_s, path[-shared]["start_s"] if shared else control.horizon_s)
    return from_s, to_s


@helper
def _changes(control: Control, path: Array) -> int:
    return len(path) - (path[-1]["start_s"] >= control.horizon_s)


@helper
def _touch(solution: Solution, timetable: Timetable, signal: int, low: int, high: int) -> int:
    shown = solution.lights.shown[signal]
    before = solution.before[signal]
    while low < high and shown[low] == before[low]:
        low += 1
    while low < high and shown[high - 1] == before[high - 1]:
        high -= 1
    if low == high:
        return 0
    start_s = solution.lights.start_s
    return touch_signal(timetable, solution.lights, signal, start_s + low, start_s + high)


@routine
def _paint(
    control: Control, solution: Solution, path: Array, member: int, first: int, end: int
) -> None:
    """Paint one signal's greens that overlap `path[first:end]`."""
    green = solution.green[0]
    green["signal"] = control.cohorts[path[0]["cohort"]]["first_signal"] + member
    if control.signals[green["signal"]]["kept"]:
        return
    green["phase_count"] = control.signals[green["signal"]]["all_phases"]
    green["startup_s"] = control.startup_s
    position = local_green_start(control, path, member, first)
    while position < end:
        following = local_green_end(control, path, member, position)
        green["phase"] = control.local[path[position]["stage"], member]
        green["start_s"] = path[position]["start_s"]
        green["previous"] = green["following"] = NO_PHASE
        if position:
            green["previous"] = control.local[path[position - 1]["stage"], member]
        green["green_s"] = control.horizon_s
        green["yellow_s"] = 0
        green["all_red_s"] = 0
        if following < len(path):
            ending = clearance_of(control, path[following - 1]["stage"], path[following]["stage"])
            green["green_s"] = path[following]["start_s"] - ending["clearance_s"] - green["start_s"]
            green["yellow_s"] = ending["yellow_s"]
            green["all_red_s"] = ending["clearance_s"] - ending["yellow_s"]
            if path[following]["start_s"] < control.horizon_s:
                green["following"] = control.local[path[following]["stage"], member]
        paint_green(green, solution.lights)
        position = following
