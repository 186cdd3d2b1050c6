"""The method `paper-corrected`: the corrected Algorithm Two alone, whose LB is a proven bound."""

from dataclasses import replace

from hpcsignal.methods.paper.as_printed import default_stop
from hpcsignal.methods.paper.prices import Prices
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress


class Corrected:
    """No stronger bound or search stands beside it, so its history shows what its steps do."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._prices = Prices(problem)

    def open(self, progress: Progress) -> Progress:
        return replace(progress, iteration=0)

    def step(self, progress: Progress) -> Progress:
        progress = self._prices.step(progress, progress.iteration)
        return replace(progress, iteration=progress.iteration + 1)

    def stop_reason(self, progress: Progress) -> str | None:
        return default_stop(self.problem.options, progress.iteration)
