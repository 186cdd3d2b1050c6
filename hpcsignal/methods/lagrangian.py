"""The method `lagrangian`: the decomposition by signals, with all of the run's time.

An iteration is one round of it. Its plans are the signals' own timings, joined. Where signals
change together they cannot be joined, and the plans come from the paper's prices.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcsignal.compile.stages import SWITCH, independent
from hpcsignal.lagrangian.decomposition import Dual
from hpcsignal.methods.hybrid.bounding import bounded
from hpcsignal.methods.paper.as_printed import DEFAULT_ITERATIONS, default_stop
from hpcsignal.methods.paper.prices import Prices, affordable_steps
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import NO_BOUND, Progress
from hpcsignal.model.arrays import Array
from hpcsignal.phasetime.joining import bridged
from hpcsignal.phasetime.schedule import is_legal


class Lagrangian:
    """It takes the bound a batch further in each step, and tries a plan after each round."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._joins = independent(problem.control)
        tiny = affordable_steps(problem, DEFAULT_ITERATIONS) == DEFAULT_ITERATIONS
        self._price_steps = affordable_steps(problem) if self._joins and not tiny else np.inf

    def open(self, progress: Progress) -> Progress:
        progress = self._bounded(progress)
        return replace(progress, iteration=0) if progress.dual.rounds else progress

    def step(self, progress: Progress) -> Progress:
        number = progress.dual.rounds
        progress = self._bounded(progress)
        if progress.dual.rounds == number or not number:
            return progress
        if progress.iteration < self._price_steps:
            progress = self._prices.step(progress, progress.iteration)
        if self._joins and len(timings := self._joined(progress.dual.greens)):
            progress = progress.with_plan(self.problem.score(timings), "timings")
        return replace(progress, iteration=progress.iteration + 1)

    def stop_reason(self, progress: Progress) -> str | None:
        return default_stop(self.problem.options, progress.iteration)

    def has_pending_work(self, progress: Progress) -> bool:
        """A checkpoint whose bound was set aside needs a new first proof."""
        return not progress.dual.rounds

    @cached_property
    def _prices(self) -> Prices:
        return Prices(self.problem)

    def _bounded(self, progress: Progress) -> Progress:
        progress = bounded(self.problem, progress)
        return replace(progress, summary={"lagrangian_bound_s": progress.bound_s})

    def _joined(self, greens: Array) -> Array:
        """Make a schedule of a round's greens, if it kept them."""
        control = self.problem.control
        signal, phase, start_s = greens
        if not len(signal):
            return np.zeros(0, SWITCH)
        timed = np.empty(len(signal), SWITCH)
        idle = np.zeros(len(control.signals), SWITCH)
        timed["cohort"] = signal
        timed["start_s"] = start_s
        timed["stage"] = control.cohorts["first_stage"][signal] + phase
        idle["cohort"] = np.arange(len(idle))
        idle["stage"] = control.cohorts["first_stage"]
        schedule = bridged(control, [timed, np.delete(idle, signal)])
        return schedule if is_legal(control, schedule) else schedule[:0]


def without_unproven_bound(problem: Problem, progress: Progress) -> Progress:
    """Set aside a checkpoint's bound if it covers only the plans of whole sets of ring phases."""
    if progress.dual.covers_rings or not problem.scenario.rings.ids:
        return progress
    summary = {key: value for key, value in progress.summary.items() if key != "lagrangian_bound_s"}
    return replace(progress, bound_ms=NO_BOUND, dual=Dual(), summary=summary)
