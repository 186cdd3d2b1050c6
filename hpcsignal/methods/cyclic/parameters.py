"""The options that `cyclic` takes."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcsignal.errors import InputError
from hpcsignal.model.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class CyclicParameters(Parameters):
    """What an engineer may ask of a repeating plan."""

    cycle_s: int | None
    cycle_range: Sequence[int] | None  # the shortest and the longest to try
    days: int | None  # to tune on
    coordinate: Sequence[str]  # signals that no longer run free
    free: Sequence[str]  # and those that do from now on
    mend_crossings: bool
    allow_overload: bool
    iterations: int | None
    seed: int

    def __post_init__(self) -> None:
        if self.cycle_s and self.cycle_range:
            raise InputError("cycle_s and cycle_range both set the cycle. Drop one.")
