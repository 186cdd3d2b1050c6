"""The options of every method that can prove a bound."""

from dataclasses import dataclass

from hpcsignal.errors import InputError
from hpcsignal.model.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class BoundParameters(Parameters):
    """Whether to prove a bound, and the gap at which to stop."""

    bound: bool
    gap: float | None

    def __post_init__(self) -> None:
        if self.gap is not None and not self.bound:
            raise InputError("A gap cannot be proven without a bound. Drop gap, or keep the bound.")
