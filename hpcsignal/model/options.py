"""The options of a run: method, control rules and budget."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from hpcsignal.errors import InputError, suggestion
from hpcsignal.model.methods import METHODS, MethodRow
from hpcsignal.model.scenario import Scenario

TIMINGS = ("independent", "generalized")
SEQUENCES = ("free", "fixed")
SIGHTS = ("routes", "turns", "positions")

# Objectives are summed in whole milliseconds, so that no sum depends on its order.
MS = 1000

_WHOLE_RANGES = {
    "max_wait_s": (0, 10**6),
    "iterations": (1, 10**9),
    "seed": (0, 2**63 - 1),
    "samples": (0, 256),
    "threads": (1, 4096),
    "cycle_s": (10, 600),
    "days": (2, 256),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What `solve` may do. Each field is also a job key; docs/commands.md describes them."""

    method: str = "hybrid"
    timing: str | None = None  # independent, unless the method or a phase group implies otherwise
    sequence: str = "free"
    max_green: bool = True
    permissive: bool = True
    max_wait_s: int | None = None
    switch_penalty_s: float = 1
    phase_groups: Sequence[Sequence[Mapping[str, Any]]] = ()
    durations: Sequence[Mapping[str, Any]] = ()
    arterial: Mapping[str, Any] | None = None
    iterations: int | None = None
    time_limit_s: float | None = None
    gap: float | None = None
    seed: int = 0
    samples: int | None = None  # none, unless the scenario asks for some
    threads: int | None = None
    sees: str = "routes"  # these three say what closed-loop control knows
    range_m: float | None = None
    share: float = 1.0
    cycle_s: int | None = None  # these three are for repeating plans
    days: int | None = None
    coordinate: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_option(name, value)
        for name in _WHOLE_RANGES:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, int(getattr(self, name)))
        for name in ("phase_groups", "durations"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        object.__setattr__(self, "coordinate", tuple(map(str, self.coordinate)))
        if self.timing == "independent" and self.generalized:
            cause = f"method {self.method!r}" if self._row.as_printed else "A phase group"
            raise InputError(f"{cause} needs generalized timing. Drop timing 'independent'.")
        if self.samples and not self._row.takes_samples:
            raise InputError(f"Method {self.method!r} takes no samples. Use method 'hybrid'.")
        if (self._row.closed_loop or self._row.repeats) and (self.generalized or self.durations):
            what = "A repeating plan" if self._row.repeats else "Closed-loop control"
            raise InputError(f"{what} needs independent timing, with no phase groups or durations.")
        if not self._row.repeats and (self.cycle_s or self.days or self.coordinate):
            raise InputError(
                f"Method {self.method!r} takes no cycle_s, days or coordinate. Use method 'cyclic'."
            )
        if not self._row.closed_loop and (self.sees, self.range_m, self.share) != (
            "routes",
            None,
            1,
        ):
            raise InputError(
                f"Method {self.method!r} knows every vehicle in advance. Drop sees, range_m and "
                "share, or use method 'rolling'."
            )

    def for_scenario(self, scenario: Scenario) -> "Options":
        """Fill in what was left to the scenario."""
        rings = scenario.rings.rows
        free = [scenario.signal_ids[s] for s in sorted({*rings["signal"][rings["runs_free"] > 0]})]
        for name in (name for name in self.coordinate if name not in free):
            raise InputError(
                f"coordinate names {name!r}, which is no signal that runs free. "
                f"Those are: {', '.join(free) or 'none'}."
            )
        samples = scenario.samples if self._row.takes_samples else 0
        return replace(
            self,
            samples=samples if self.samples is None else self.samples,
            max_wait_s=scenario.max_wait_s if self.max_wait_s is None else self.max_wait_s,
        )

    def unused(self) -> list[str]:
        """Warn of each option that is set, and that the method has no use for."""
        idle = {
            "arterial": self.arterial is not None and self.method != "maxband",
            "iterations": self.iterations is not None and not self._row.iterates,
            "gap": self.gap is not None and not self._row.proves,
            "seed": self.seed != 0 and not self._row.draws,
        }
        return [
            f"Method {self.method!r} does not use {name}, so that option has no effect."
            for name, is_idle in idle.items()
            if is_idle
        ]

    @property
    def generalized(self) -> bool:
        return self.timing == "generalized" or self._row.as_printed or bool(self.phase_groups)

    @property
    def switch_penalty_ms(self) -> int:
        return round(self.switch_penalty_s * MS)

    @property
    def _row(self) -> MethodRow:
        return METHODS[self.method]


def check_option(name: str, value: Any) -> None:
    """Refuse a value that the option cannot take."""
    if value is None and getattr(Options, name) is None:
        return
    listed = {"method": (*METHODS,), "timing": TIMINGS, "sequence": SEQUENCES, "sees": SIGHTS}
    choices = listed.get(name)
    number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    hint = ""
    if choices:
        valid, wanted = value in choices, "one of " + ", ".join(choices)
        hint = suggestion(str(value), choices)
    elif name in _WHOLE_RANGES:
        least, most = _WHOLE_RANGES[name]
        valid = number and isinstance(value, Integral) and least <= int(value) <= most
        wanted = f"a whole number from {least} to {most:,}"
    elif name == "time_limit_s":
        valid, wanted = number and value > 0, "a number of seconds above 0"
    elif name == "gap":
        valid, wanted = number and 0 <= value < 1, "a share from 0 up to 1, such as 0.15 for 15%"
    elif name == "range_m":
        valid, wanted = number and value > 0, "a number of metres above 0"
    elif name == "share":
        valid, wanted = number and 0.01 <= value <= 1, "a number from 0.01 to 1"
    elif name == "switch_penalty_s":
        valid = number and 0 <= value <= 3600 and math.isclose(value * MS, round(value * MS))
        wanted = "a number from 0 to 3,600 with at most three decimals"
    elif name in ("max_green", "permissive"):
        valid, wanted = isinstance(value, bool), "true or false"
    elif name == "arterial":
        valid, wanted = isinstance(value, Mapping), "a table"
    else:
        valid, wanted = isinstance(value, list | tuple), "a list"
    if not valid:
        raise InputError(f"{name} is {value!r}, but must be {wanted}.{hint}")
