"""Tuning a baseline, and a baseline as a method of its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from hpcsignal.errors import InputError
from hpcsignal.methods.baselines.fixed_time import fixed_time
from hpcsignal.methods.baselines.reactive import actuated, max_pressure
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.methods.progress import Progress
from hpcsignal.parallel.worker import Interrupted

# Each yields the legal plans that it tries. Those that mostly give a good plan soonest come first.
BASELINES: dict[str, Callable[[Problem], Iterator[Scored]]] = {
    "max-pressure": max_pressure,
    "actuated": actuated,
    "fixed-time": fixed_time,
}


def tuned(problem: Problem, name: str) -> tuple[Scored | None, bool]:
    """Return a baseline's best plan, and whether its tuning ended before the deadline."""
    best = None
    try:
        problem.pool.check()
        for scored in BASELINES[name](problem):
            best = scored if best is None or scored.score_ms < best.score_ms else best
    except Interrupted:
        if problem.pool.signalled:
            raise
        return best, False
    return best, True


class Baseline:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def open(self, progress: Progress) -> Progress:
        name = self.problem.options.method
        scored, whole = tuned(self.problem, name)
        if not whole:
            return replace(progress, best=scored or progress.best)
        if scored is None:
            raise InputError(
                f"Method {name!r} finds no plan that obeys these control rules. "
                "Use --timing independent, or method hybrid."
            )
        return replace(progress, iteration=0, best=scored, improved=name)

    def step(self, progress: Progress) -> Progress:
        return progress

    def stop_reason(self, progress: Progress) -> str | None:
        return "done"
