"""The options that `rolling` takes."""

from dataclasses import dataclass

from hpcsignal.errors import InputError
from hpcsignal.model.options import LOOP_SIGHTS
from hpcsignal.model.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class RollingParameters(Parameters):
    """What the controller may know of the vehicles."""

    sees: str
    range_m: float | None  # before a stop line
    share: float  # of all vehicles
    seed: int
    rule: str | None  # the user's own, in the place of our controller
    failed_loops: float
    count_errors: float

    def __post_init__(self) -> None:
        if self.sees not in LOOP_SIGHTS and (self.failed_loops or self.count_errors):
            name = "failed_loops" if self.failed_loops else "count_errors"
            raise InputError(f"{name} needs sees 'loops' or 'loops+turns', not {self.sees!r}.")
