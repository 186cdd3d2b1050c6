"""The options that `milp` takes."""

from dataclasses import dataclass

from hpcsignal.lagrangian.parameters import BoundParameters


@dataclass(frozen=True, kw_only=True)
class MilpParameters(BoundParameters):
    """The gap and the seed are handed to the solver."""

    seed: int
