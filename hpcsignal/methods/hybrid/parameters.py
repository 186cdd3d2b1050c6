"""The options that `hybrid` takes."""

from dataclasses import dataclass

from hpcsignal.model.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class HybridParameters(Parameters):
    """With `iterations`, no plan depends on the clock."""

    iterations: int | None
    gap: float | None  # stop once this is proven
    seed: int
    samples: int | None  # perturbed copies of the traffic, whose mean delay is then minimised
