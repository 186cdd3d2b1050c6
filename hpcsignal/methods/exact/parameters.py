"""The options that `milp` takes."""

from dataclasses import dataclass

from hpcsignal.model.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class MilpParameters(Parameters):
    """Both are handed to the solver."""

    gap: float | None
    seed: int
