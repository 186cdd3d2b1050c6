"""Simulated annealing on the switches of a solution.

A move edits a copy of one cohort's path with no regard for the rules. The copy is then fitted
to them, which may push its neighbours along, and tried on the solution's loading.
"""

import math

import numpy as np

from hpcsignal.compile.stages import SWITCH, Control
from hpcsignal.dnl.timetable import Timetable
from hpcsignal.jit import helper, kernel, routine
from hpcsignal.model.arrays import Array
from hpcsignal.phasetime.fit import fit, push_back
from hpcsignal.phasetime.schedule import local_green_end, local_green_start
from hpcsignal.search.solution import Solution, judge, propose, random_below

# What making and checking a move costs, in visits solved, the unit of work.
_MOVE_WORK = 20
# A move is drawn from 0 to 99. Each kind has the numbers from the kind before it up to its own.
_SHIFT_ONE = 30
_SHIFT_SEVERAL = 50
_SWAP = 56
_ABSORB_SEVERAL = 62
_ABSORB_ONE = 70
_REPLACE = 76
_INSERT_AT_SWITCH = 84
_INSERT = 100


def anneal(
    control: Control,
    solution: Solution,
    timetable: Timetable,
    cohorts: Array,
    work: int,
    hot_ms: float,
    cold_ms: float,
) -> int:
    """Spend a fixed amount of work, cooling from one temperature to another. Return the moves."""
    wish = np.zeros(solution.paths.shape[1] + 2 * control.signals["phases"].max() + 2, SWITCH)
    heats_ms = float(hot_ms), float(cold_ms)
    return _anneal(control, solution, timetable, cohorts, wish, work, *heats_ms)


@kernel
def _anneal(
    control: Control,
    solution: Solution,
    timetable: Timetable,
    cohorts: Array,
    wish: Array,
    work: int,
    hot_ms: float,
    cold_ms: float,
) -> int:
    totals = timetable.totals[0]
    moves = 0
    totals["work"] = 0
    trial = solution.trials[0]
    while totals["work"] < work:
        totals["work"] += _MOVE_WORK
        moves += 1
        cohort = cohorts[random_below(solution, len(cohorts))]
        wished = _wish(control, solution, cohort, wish)
        count = fit(control, wish[:wished], trial, solution.extents[cohort]["cut_s"])
        if count and propose(control, solution, timetable, count):
            heat_ms = hot_ms + (cold_ms - hot_ms) * totals["work"] / work
            worst_ms = int(-heat_ms * math.log((random_below(solution, 2**24) + 1) / 2**24))
            judge(control, solution, timetable, worst_ms, worst_ms)
    return moves


@routine
def _wish(control: Control, solution: Solution, cohort: int, wish: Array) -> int:
    """Write a cohort's path with one random move. Return its length."""
    scope = solution.scope[0]
    owner = control.cohorts[cohort]
    count = solution.extents[cohort]["count"]
    for position in range(count):
        wish[position] = solution.paths[cohort, position]
    last_s = min(scope["end_s"], control.horizon_s)
    second = scope["start_s"] + random_below(solution, last_s - scope["start_s"])
    first = _position_at(wish[:count], scope["start_s"] - 1) + 1
    end = _position_at(wish[:count], scope["end_s"] - 1) + 1
    at = first + random_below(solution, end - first)
    member = random_below(solution, owner["signals"])
    move = random_below(solution, _INSERT) if end > first else _INSERT - 1

    if move < _SHIFT_SEVERAL:
        _shift(solution, wish[:count], at, several=move >= _SHIFT_ONE)
    elif move < _SWAP:
        _swap(wish[:count], at)
    elif move < _REPLACE:
        at = _replace(control, solution, wish[:count], member, at, move)
    else:
        second = wish[at]["start_s"] if move < _INSERT_AT_SWITCH else second
        at = _position_at(wish[:count], second)
        count = _insert(control, solution, wish, count, member, at, second)
    push_back(control, wish[:count], at)
    return count


@helper
def _shift(solution: Solution, wish: Array, at: int, several: bool) -> None:
    shift_s = _step_s(solution) * (2 * random_below(solution, 2) - 1)
    for position in range(max(at, 1), min(at + 1 + several * _step_s(solution), len(wish))):
        wish[position]["start_s"] += shift_s


@helper
def _swap(wish: Array, at: int) -> None:
    """Swap two neighbouring greens, each with its length."""
    if at + 2 < len(wish):
        here = wish[at]
        there = wish[at + 1]
        here["stage"], there["stage"] = there["stage"], here["stage"]
        there["start_s"] = here["start_s"] + wish[at + 2]["start_s"] - there["start_s"]


@helper
def _replace(
    control: Control, solution: Solution, wish: Array, member: int, at: int, move: int
) -> int:
    """Give some greens of one signal to a neighbour, or to any phase. Return the first of them."""
    first_signal = control.cohorts[wish[0]["cohort"]]["first_signal"]
    phases = control.signals[first_signal + member]["phases"]
    count = len(wish)
    at = until = local_green_start(control, wish, member, at) if move % 2 else at
    for _ in range(1 + random_below(solution, phases if move < _ABSORB_SEVERAL else 1)):
        if until < count:
            whole = random_below(solution, 2)
            until = local_green_end(control, wish, member, until) if whole else until + 1
    phase = random_below(solution, phases)
    if move < _ABSORB_ONE:
        from_before = at and (until == count or random_below(solution, 2))
        neighbour = at - 1 if from_before else min(until, count - 1)
        phase = control.local[wish[neighbour]["stage"], member]
    _recolour(control, wish[at:until], member, phase)
    return at


@helper
def _insert(
    control: Control, solution: Solution, wish: Array, count: int, member: int, at: int, second: int
) -> int:
    """Put in a new green, or under a fixed sequence a new cycle. Return the number of switches."""
    owner = control.cohorts[wish[0]["cohort"]]
    signal = owner["first_signal"] + member
    phase = control.local[wish[at]["stage"], member]
    first_phase = control.signals[signal]["first_phase"]
    phases = control.signals[signal]["phases"]
    in_turn = control.phases[first_phase + phase]["successors"] == 1
    whole_cycle = in_turn and random_below(solution, owner["signals"]) == 0
    shown = phase
    for _ in range(phases - 1 if whole_cycle else 1):
        choice = random_below(solution, control.phases[first_phase + phase]["successors"])
        phase = control.successors[first_phase + phase, choice]
        if phase == shown and phases > 1:  # the cycle has fewer phases than the signal
            break
        stage = control.stages[_with_phase(control, wish[at], member, phase)]
        until_s = second + stage["min_green_s"] + stage["longest_clearance_s"]
        until_s += random_below(solution, 2) * _step_s(solution) * _step_s(solution)
        count = _overwrite(control, solution, wish, count, member, phase, second, until_s)
        second = until_s
    return count


@helper
def _step_s(solution: Solution) -> int:
    """Draw a small whole number, mostly 1 or 2."""
    return 1 + random_below(solution, 2 << random_below(solution, 3))


@helper
def _position_at(path: Array, second: int) -> int:
    position = -1
    for switch in path:
        position += switch["start_s"] <= second
    return position


@helper
def _with_phase(control: Control, switch: Array, member: int, phase: int) -> int:
    signal = control.signals[control.cohorts[switch["cohort"]]["first_signal"] + member]
    stage = switch["stage"]
    return control.stages[stage]["base"] + signal["stride"] * (phase - control.local[stage, member])


@helper
def _recolour(control: Control, switches: Array, member: int, phase: int) -> None:
    for switch in switches:
        switch["stage"] = _with_phase(control, switch, member, phase)


@routine
def _overwrite(
    control: Control,
    solution: Solution,
    wish: Array,
    count: int,
    member: int,
    phase: int,
    from_s: int,
    until_s: int,
) -> int:
    """Give one signal a phase between two seconds. Return the new number of switches."""
    first, count = _split(control, solution, wish, count, from_s)
    end, count = _split(control, solution, wish, count, max(until_s, wish[first]["start_s"] + 1))
    _recolour(control, wish[first : max(end, first + 1)], member, phase)
    return count


@helper
def _split(
    control: Control, solution: Solution, wish: Array, count: int, second: int
) -> tuple[int, int]:
    """Find a switch at a second, or close after it, or else make one. Return it and the count."""
    at = _position_at(wish[:count], second)
    if wish[at]["start_s"] == second:
        return at, count
    stage = control.stages[wish[at]["stage"]]
    near_s = second + stage["min_green_s"] + stage["longest_clearance_s"]
    if at + 1 < count and wish[at + 1]["start_s"] < near_s and random_below(solution, 2):
        return at + 1, count
    for position in range(count, at, -1):
        wish[position] = wish[position - 1]
    wish[at + 1]["start_s"] = second
    return at + 1, count + 1
