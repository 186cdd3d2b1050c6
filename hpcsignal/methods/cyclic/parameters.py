"""The options that `cyclic` takes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hpcsignal.errors import InputError
from hpcsignal.model.parameters import Parameters

_TIME = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?")


@dataclass(frozen=True, kw_only=True)
class CyclicParameters(Parameters):
    """What an engineer may ask of a repeating plan."""

    cycle_s: int | None
    cycle_range: Sequence[int] | None  # the shortest and the longest to try
    schedule: Sequence[str]  # the times of day at which plans begin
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
        times_s = [*map(seconds_of_day, self.schedule)]
        for time, time_s in zip(self.schedule, times_s, strict=True):
            if times_s.count(time_s) > 1:
                raise InputError(f"schedule has {time} twice. Remove one.")

    @property
    def cycles_s(self) -> Sequence[int] | None:
        """The shortest and the longest cycle that was asked for."""
        return (self.cycle_s, self.cycle_s) if self.cycle_s else self.cycle_range


def seconds_of_day(time: str) -> int:
    if not (found := _TIME.fullmatch(time)):
        raise InputError(
            f"schedule has {time!r}. Write each time on the 24-hour clock, such as 06:30 or 15:00."
        )
    return 3600 * int(found[1]) + 60 * int(found[2])
