"""The options that the two forms of the paper's method take."""

from dataclasses import dataclass

from hpcsignal.lagrangian.parameters import BoundParameters
from hpcsignal.model.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class PaperParameters(Parameters):
    """As printed, it proves no bound, and so has no gap to stop at."""

    iterations: int | None
    step_rule: str | None
    step_size_s: float | None


@dataclass(frozen=True, kw_only=True)
class LagrangianParameters(BoundParameters):
    """It stops after `iterations`, or once `gap` is proven."""

    iterations: int | None


@dataclass(frozen=True, kw_only=True)
class CorrectedParameters(PaperParameters):
    """Corrected, it does prove a bound."""

    gap: float | None
