"""The options that `rolling` takes."""

from dataclasses import dataclass

from hpcsignal.model.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class RollingParameters(Parameters):
    """What the controller may know of the vehicles."""

    sees: str
    range_m: float | None  # before a stop line
    share: float  # of all vehicles
    seed: int
    rule: str | None  # the user's own, in the place of our controller
