"""The signals' part of Algorithm Two, for a method's problem."""

from hpcsignal.lagrangian import signal_problem
from hpcsignal.methods.problem import Problem


class SignalProblem(signal_problem.SignalProblem):
    """The same search, on a problem's own pool, network and control."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.pool, problem.network, problem.control)
