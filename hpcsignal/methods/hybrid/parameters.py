"""The options that `hybrid` takes."""

from dataclasses import dataclass

from hpcsignal.lagrangian.parameters import BoundParameters


@dataclass(frozen=True, kw_only=True)
class HybridParameters(BoundParameters):
    """With `iterations`, no plan depends on the clock."""

    iterations: int | None
    seed: int
    samples: int | None  # perturbed copies of the traffic, whose mean delay is then minimised
