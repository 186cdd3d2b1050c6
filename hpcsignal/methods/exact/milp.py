"""The MILP on HiGHS, for small problems.

The MILP may hold a vehicle back where the standard loading would move it. So its optimum is a lower
bound, and the plan's own delay, from the standard loading, may be a little higher.

Under rings it knows only the plans that go from one whole set of ring phases to another. The bound
then comes from the decomposition by signals, which covers the other legal plans too.
"""

import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from hpcsignal.methods.exact.formulation import Formulation, check_size
from hpcsignal.methods.exact.parameters import MilpParameters
from hpcsignal.methods.hybrid.bounding import bounded
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.scenario import MS
from hpcsignal.parallel.stop import Interrupted

DEFAULT_TIME_LIMIT_S = 300
# The solver's bound holds only to its tolerances, so this much is taken off before rounding up.
_TOLERANCE = 1e-5
_ROUNDS_UNDER_RINGS = 10
_WHOLE_SETS_ONLY = (
    "The MILP changes the rings of a controller together, so a legal plan may be better than its "
    "optimum. A lower bound covers such plans too."
)
_STATUS = highspy.HighsModelStatus
_EXPECTED = (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kInterrupt)


class Milp:
    """The method `milp`. Its one iteration is the solver's run."""

    def __init__(self, problem: Problem) -> None:
        check_size(problem.scenario, problem.control)
        self.problem = problem
        self._parameters = MilpParameters.of(problem.options)
        self._has_rings = bool(problem.scenario.rings.ids)

    def open(self, progress: Progress) -> Progress:
        return replace(progress, iteration=0)

    def has_pending_work(self, progress: Progress) -> bool:
        is_wanted = self._has_rings and self._parameters.bound
        return is_wanted and progress.dual.rounds <= _ROUNDS_UNDER_RINGS

    def step(self, progress: Progress) -> Progress:
        if self.has_pending_work(progress):
            return bounded(self.problem, progress)
        return self._solved(progress)

    def stop_reason(self, progress: Progress) -> str | None:
        if progress.iteration and progress.memory.get("gap", 0) <= (self._parameters.gap or 0):
            return "solver_failed" if progress.memory.get("failed") else "solved"
        by_default = progress.memory.get("timed_out") and not self.problem.options.time_limit_s
        return "time_limit" if by_default else None

    def _solved(self, progress: Progress) -> Progress:
        """HiGHS cannot resume, so after a stop it starts again in the time left."""
        problem = self.problem
        pool = self.problem.pool
        formulation = Formulation(problem.scenario, problem.options, problem.control)
        solver = formulation.program.solver()
        left_s = pool.seconds_left() if problem.options.time_limit_s else DEFAULT_TIME_LIMIT_S
        solver.setOptionValue("time_limit", max(float(left_s), 0.01))
        solver.setOptionValue("random_seed", self._parameters.seed % 2**31)
        solver.setOptionValue("mip_rel_gap", gap := float(self._parameters.gap or 0))

        def stop_if_signalled(event: Any) -> None:
            if pool.signalled:
                event.interrupt()

        solver.cbMipInterrupt.subscribe(stop_if_signalled)
        with pool.worker.clock.activity("phase_time_search"):
            solver.run()
        status = solver.getModelStatus()
        info = solver.getInfo()
        summary: dict[str, Any] = {
            "milp_status": solver.modelStatusToString(status),
            "milp_objective_s": None,
            "milp_variables": solver.getNumCol(),
            "milp_rows": solver.getNumRow(),
        }
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            summary["milp_objective_s"] = round(info.objective_function_value, 3)
            schedule = formulation.schedule(np.array(solver.getSolution().col_value))
            progress = progress.with_plan(problem.score(schedule), "milp")
        if status not in _EXPECTED:
            # Its bound may then be anything, and trying again would fail in the same way.
            summary["warnings"] = [
                f"HiGHS gave up, with the status {summary['milp_status']!r}. The plan is the best "
                "that was known before. Use a smaller problem, or method hybrid."
            ]
            return replace(progress, iteration=1, summary=summary, memory={"failed": 1})
        if self._has_rings:
            summary["warnings"] = [_WHOLE_SETS_ONLY]
        else:
            progress = progress.with_bound(self._proven_ms(info.mip_dual_bound))
        if status == _STATUS.kInterrupt and not progress.improved:
            raise Interrupted
        solved = status == _STATUS.kOptimal
        memory = {"timed_out": int(status == _STATUS.kTimeLimit), "gap": gap}
        return replace(progress, iteration=int(solved), summary=summary, memory=memory)

    def _proven_ms(self, bound_s: float) -> int:
        """Round the solver's bound up to a value that an objective can take."""
        if not math.isfinite(bound_s):
            return 0
        grain_ms = self.problem.objective.grain_ms(self.problem.scenario.vehicles.weight_ms)
        safe_ms = (bound_s - _TOLERANCE * max(abs(bound_s), 10)) * MS
        return math.ceil(safe_ms / grain_ms) * grain_ms
