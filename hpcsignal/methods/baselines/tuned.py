"""Tuning a baseline, and a baseline as a method of its own."""

from collections.abc import Iterator
from dataclasses import replace

from hpcsignal.errors import InputError
from hpcsignal.methods.baselines.fixed_time import fixed_time
from hpcsignal.methods.baselines.reactive import Reactive
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.methods.progress import Progress
from hpcsignal.parallel.stop import Interrupted

# Those that mostly give a good plan soonest come first.
BASELINES = ("max-pressure", "actuated", "fixed-time")


def tunings(problem: Problem) -> dict[str, Iterator[Scored]]:
    """Return by baseline the legal plans that it will try."""
    reactive = Reactive(problem)
    plans = reactive.max_pressure(), reactive.actuated(), fixed_time(problem)
    return dict(zip(BASELINES, plans, strict=True))


def tuned(problem: Problem, plans: Iterator[Scored]) -> tuple[Scored | None, bool]:
    """Return a baseline's best plan, and whether its tuning ended before the deadline."""
    best = None
    try:
        for scored in plans:
            best = scored if best is None or scored.score_ms < best.score_ms else best
    except Interrupted:
        if problem.pool.signalled:
            raise
        return best, False
    return best, True


class Baseline:
    """A method that tunes one baseline in `open`, and then is done."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def open(self, progress: Progress) -> Progress:
        name = self.problem.options.method
        scored, whole = tuned(self.problem, tunings(self.problem)[name])
        if not whole:
            return progress.with_plan(scored, name) if scored else progress
        self.problem.journal.results.clear()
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
