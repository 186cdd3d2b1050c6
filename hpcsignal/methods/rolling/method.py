"""The method `rolling`: closed-loop control, with the queue model as the street.

The controller learns of a vehicle only once it has departed and is in sight.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsignal.compile.stages import SWITCH, kept_plan
from hpcsignal.control.loops.rule import RuleOnLoops
from hpcsignal.control.predictive.controller import Controller, memory_of, recall
from hpcsignal.control.rules import RuleController
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.methods.rolling.parameters import RollingParameters
from hpcsignal.model.arrays import Array
from hpcsignal.model.own_code import load_code
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.phasetime.joining import extended
from hpcsignal.phasetime.schedule import in_order
from hpcsignal.simulators.loop import simulate
from hpcsignal.simulators.queue_model import QueueModel

# Each batch ends with a loading of the whole horizon, so it is longer than other methods'.
_BATCH_S = 15


class Rolling:
    """The drive is iteration 0. Until it is whole, a plain cycle fills the rest of the plan."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._drive: _RollingDrive | None = None

    def open(self, progress: Progress) -> Progress:
        problem = self.problem
        pool = problem.pool
        drive = self._drive = self._drive or _RollingDrive(problem, progress.memory)
        pool.check()
        with pool.worker.clock.activity("refinement"), pool.within(_BATCH_S), suppress(Interrupted):
            for _ in simulate(drive.controller, drive.model):
                drive.note_switches()
                pool.check()
        scored = problem.score(extended(problem.control, drive.schedule()))
        warnings = [*drive.model.loop_faults.warnings, *drive.controller.warnings]
        progress = replace(progress, summary={"warnings": warnings})
        if not drive.model.is_over():
            return replace(progress.with_plan(scored, "rolling"), memory=drive.memory())
        return replace(progress, iteration=0, best=scored, improved="rolling", memory={})

    def step(self, progress: Progress) -> Progress:
        return progress

    def stop_reason(self, progress: Progress) -> str | None:
        return "done"


def _controller_of(problem: Problem) -> Controller | RuleController:
    options = problem.options
    sight = RollingParameters.of(options)
    if sight.rule:
        kept = kept_plan(problem.control)
        kind = RuleOnLoops if options.sees_loops else RuleController
        return kind(problem.scenario, options, load_code(sight.rule, "rule"), kept)
    return Controller(
        problem.scenario,
        sight.sees,
        sight.range_m,
        share=sight.share,
        options=replace(options, threads=problem.pool.threads),
        queue_model=True,
        tuning=problem.tuning.live,
    )


class _RollingDrive:
    """The controller, the model, and the greens that have been decided so far."""

    def __init__(self, problem: Problem, memory: dict[str, Any]) -> None:
        options = problem.options
        self.controller = _controller_of(problem)
        self.model = QueueModel(problem.scenario, options)
        self._first_stages = problem.control.cohorts["first_stage"].tolist()
        self._switches = list[tuple[int, int, int]]()
        if memory and isinstance(self.controller, Controller):
            recall(self.controller, memory["controller"])
            self.model.recall(memory["model"])
            self._switches = memory["switches"].tolist()
        self._latest_s = {signal: start_s for signal, start_s, _ in self._switches}

    def note_switches(self) -> None:
        """Note each green whose change has just begun. A kept signal has one, from second 0."""
        for signal, guard in enumerate(self.controller.signals.guards):
            if guard.green_s != self._latest_s.get(signal):
                self._latest_s[signal] = guard.green_s
                stage = self._first_stages[signal] + guard.phase
                self._switches.append((signal, guard.green_s, stage))

    def schedule(self) -> Array:
        return in_order([np.array(self._switches, SWITCH)])

    def memory(self) -> dict[str, Any]:
        if not isinstance(self.controller, Controller):
            return {}  # what a user's rule knows cannot be stored, so a restart drives it again
        return {
            "controller": memory_of(self.controller),
            "model": self.model.memory(),
            "switches": np.array(self._switches, SWITCH),
        }
