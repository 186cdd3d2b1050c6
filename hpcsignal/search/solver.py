"""Solving a subproblem: sweeps of the queue-aware search, with annealing between them."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import independent
from hpcsignal.model.arrays import Array
from hpcsignal.search.anneal import anneal
from hpcsignal.search.labels import Beam
from hpcsignal.search.queue_search import sweep
from hpcsignal.search.solution import new_solution, switches_of
from hpcsignal.search.subproblem import Subproblem

_WORK_A_CALL = 4e6  # between two looks at the clock
# Rough costs, used only to balance the ranks' loads.
_SECONDS_A_WORK = 3e-8
_SECONDS_A_SWEPT_VISIT = 2e-6


class Effort(NamedTuple):
    """The work is fixed, so a seed gives the same answer on any machine."""

    annealing: float  # visits solved, for each visit at a free signal
    heat_ms: float  # where annealing starts; it ends at zero
    sweeps: int = 1
    beam: Beam = Beam()


class Focus(NamedTuple):
    """The part of a span to work on."""

    start_s: int
    end_s: int
    share: float  # of the span's traffic


class Task(NamedTuple):
    """A subproblem, and how hard to work on it."""

    subproblem: Subproblem
    effort: Effort
    seed: Sequence[int]
    focus: Focus | None = None


def solve(task: Task, in_time: Callable[[], bool] = lambda: True) -> Array:
    """Return new switches for a subproblem. `in_time` is asked often, and may also raise."""
    subproblem = task.subproblem
    effort = task.effort
    random = np.random.default_rng(task.seed)
    control = subproblem.control
    free = subproblem.free
    if not (len(free) and in_time()):
        return subproblem.switches
    solution, timetable = new_solution(subproblem, int(random.integers(2**31)))
    work = effort.annealing * subproblem.size / effort.sweeps
    if task.focus:
        solution.scope["start_s"], solution.scope["end_s"], share = task.focus
        work *= share
    calls = 1 + int(work // _WORK_A_CALL)
    heats_ms = np.linspace(effort.heat_ms, 0, effort.sweeps * calls + 1)
    for number, (hot_ms, cold_ms) in enumerate(pairwise(heats_ms)):
        if independent(control) and number % calls == 0 and in_time():
            sweep(control, solution, timetable, random.permutation(free), effort.beam)
        if work and in_time():
            anneal(control, solution, timetable, free, int(work / calls), hot_ms, cold_ms)
    return switches_of(solution)


def cost_s(effort: Effort, visits: float) -> float:
    """Guess how long it takes to solve so many visits."""
    return visits * (effort.annealing * _SECONDS_A_WORK + effort.sweeps * _SECONDS_A_SWEPT_VISIT)
