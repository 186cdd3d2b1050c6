"""The method `paper`: Algorithm Two as printed. Its "lower bound" is reported as an estimate."""

from dataclasses import replace

from hpcsignal.lagrangian.algorithm_two import AlgorithmTwo
from hpcsignal.methods.paper.step_rules import Steps
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.methods.progress import Progress
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import MS

DEFAULT_ITERATIONS = 200
_STEP_SIZE_S = 1


class Paper:
    """It keeps the prices and the best plan from one iteration to the next."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._algorithm = algorithm_two(problem)
        self._steps = Steps(problem.options, _STEP_SIZE_S)

    def open(self, progress: Progress) -> Progress:
        """Step 1."""
        return replace(progress, iteration=0, multipliers_ms=self._algorithm.first_prices())

    def step(self, progress: Progress) -> Progress:
        """Steps 2 to 7."""
        step_ms = self._steps.of_iteration(progress.iteration, progress.best.objective_ms)
        done = self._algorithm.as_printed(progress.multipliers_ms, step_ms)
        if done.upper_bound:
            progress = progress.with_plan(done.upper_bound, "prices")
        return replace(
            progress,
            iteration=progress.iteration + 1,
            multipliers_ms=done.prices_ms,
            summary={"paper_estimate_s": done.lagrangian_ms / MS},
        )

    def stop_reason(self, progress: Progress) -> str | None:
        """Step 8. The estimate can pass the best plan, so their gap is no reason to stop."""
        return default_stop(self.problem.options, progress.iteration)


def algorithm_two(problem: Problem) -> AlgorithmTwo[Scored]:
    return AlgorithmTwo(
        problem.pool, problem.nominal, problem.control, problem.palette, problem.score
    )


def default_stop(options: Options, iteration: int) -> str | None:
    """End a run that was given no limit of its own."""
    unlimited = not (options.iterations or options.time_limit_s)
    return "iterations" if unlimited and iteration >= DEFAULT_ITERATIONS else None
