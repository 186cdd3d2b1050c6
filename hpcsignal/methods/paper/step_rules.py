"""Step 7 of Algorithm Two: how far one vehicle too many moves a price."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from hpcsignal.lagrangian.algorithm_two import StepSize
from hpcsignal.model.options import Options, is_number
from hpcsignal.model.own_code import OwnCodeError, failing_as, load_code, require_arguments
from hpcsignal.model.scenario import MS

_GEOMETRIC_RATIO = 0.95
# As printed, LB is an estimate that can pass the best plan. Polyak's step would then be 0 for ever.
_LEAST_GAP = 0.05
_LONGEST_STEP_S = 10_000


@dataclass(frozen=True)
class StepState:
    """What a rule knows of an iteration."""

    iteration: int  # from 0
    step_size_s: float  # the option of that name, or its default
    lagrangian_s: float  # this iteration's LB
    best_s: float  # the objective of the best plan before it
    _squared_norm: Callable[[], float]

    @cached_property
    def squared_norm(self) -> float:
        """Of the subgradient, in vehicles, less what would take a price below 0."""
        return self._squared_norm()


StepRule = Callable[[StepState], float]


def harmonic(state: StepState) -> float:
    """The paper's rule, 1 / (n + 1)."""
    return state.step_size_s / (state.iteration + 1)


def square_root(state: StepState) -> float:
    return state.step_size_s / math.sqrt(state.iteration + 1)


def geometric(state: StepState) -> float:
    return state.step_size_s * _GEOMETRIC_RATIO**state.iteration


def constant(state: StepState) -> float:
    return state.step_size_s


def polyak(state: StepState) -> float:
    """Aim at the best plan's objective. That is above the best LB, so the factor has to shrink."""
    gap_s = max(state.best_s - state.lagrangian_s, _LEAST_GAP * state.best_s)
    return square_root(state) * gap_s / max(state.squared_norm, 1)


_RULES = {
    "harmonic": harmonic,
    "square-root": square_root,
    "geometric": geometric,
    "constant": constant,
    "polyak": polyak,
}


class Steps:
    """The rule that some options name, as Algorithm Two asks it."""

    def __init__(self, options: Options, usual_size_s: float) -> None:
        self._rule = _rule_of(options)
        self._size_s = options.step_size_s or usual_size_s

    def of_iteration(self, number: int, best_ms: int) -> StepSize:
        def step_ms(lagrangian_ms: int, squared_norm: Callable[[], float]) -> float:
            state = StepState(number, self._size_s, lagrangian_ms / MS, best_ms / MS, squared_norm)
            # A rule's last bit must not decide which way a price is rounded.
            return float(MS * Fraction(self._rule(state)).limit_denominator(10**9))

        return step_ms


def _rule_of(options: Options) -> StepRule:
    name = options.step_rule or "harmonic"
    if name in _RULES:
        return _RULES[name]
    who = f"The step rule {name!r}"
    own = load_code(name, "step rule")
    require_arguments(own, who, "state")

    def checked(state: StepState) -> float:
        with failing_as(who):
            step_s = own(state)
        if not (is_number(step_s) and 0 <= step_s <= _LONGEST_STEP_S):
            raise OwnCodeError(
                f"{who} gives {step_s!r} in iteration {state.iteration}. "
                f"Return a number of seconds from 0 to {_LONGEST_STEP_S:,}."
            )
        return float(step_s)

    return checked
