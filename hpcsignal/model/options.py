"""The options of a run: method, control rules and budget."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import combinations
from numbers import Integral, Real
from typing import Any

from hpcsignal.errors import InputError, suggestion
from hpcsignal.model.methods import METHODS, OWN, MethodRow, owners
from hpcsignal.model.own_code import CODE_OPTIONS, NamedCallable, names_code
from hpcsignal.model.scenario import MS, WEIGHTS, Scenario

TIMINGS = ("independent", "generalized")
SEQUENCES = ("free", "fixed")
LOOP_SIGHTS = ("loops", "loops+turns")
SIGHTS = ("routes", "turns", "positions", *LOOP_SIGHTS)
STEP_RULES = ("harmonic", "square-root", "geometric", "constant", "polyak")

CYCLES_S = (10, 600)
_PRIORITY_WEIGHT = 3
# A plan for a stated error is made on as many samples as hold so many visits, within these limits.
_SAMPLED_VISITS = 500_000
_ERROR_SAMPLES = (8, 24)
# The options that name signals.
_OF_SIGNALS = ("coordinate", "keep", "free", "priority")

# A method that does not take one of these only warns. It refuses the others that it does not take.
HARMLESS = ("arterial", "cycle_s", "iterations", "gap", "bound", "seed")

_REAL_RANGES = {
    "departure_error_s": (0, 900),
    "speed_error": (0, 0.5),
    "step_size_s": (0.001, 1000),
    "failed_loops": (0, 1),
    "count_errors": (0, 1),
}
_WHOLE_RANGES = {
    "max_wait_s": (0, 10**6),
    "iterations": (1, 10**9),
    "seed": (0, 2**63 - 1),
    "samples": (0, 256),
    "threads": (1, 4096),
    "cycle_s": CYCLES_S,
    "days": (2, 256),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What `solve` may do. Each field is also a job key; docs/commands.md describes them."""

    method: str = "hybrid"  # this, `rule` and `step_rule` may be given as callables
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False)  # of one's own method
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
    bound: bool = True
    seed: int = 0
    samples: int | None = None  # none, unless the scenario asks for some
    departure_error_s: float | None = None  # the most by which a departure is early or late
    speed_error: float | None = None  # the same for a speed, as a share of it
    step_rule: str | None = None  # these two are for step 7 of Algorithm Two
    step_size_s: float | None = None
    threads: int | None = None
    rule: str | None = None  # the user's own, in the place of our closed-loop controller
    sees: str = "routes"  # these three say what closed-loop control knows
    range_m: float | None = None
    share: float = 1.0
    failed_loops: float = 0.0  # these two are the shares of simulated loops and counts at fault
    count_errors: float = 0.0
    weights: Mapping[str, float] = field(default_factory=dict, hash=False)  # by vehicle class
    priority: Sequence[str] = ()  # the signals of a route whose traffic weighs more
    priority_weight: float | None = None
    keep: Sequence[str] = ()  # signals whose timing stays as it is
    cycle_s: int | None = None  # the rest are for repeating plans
    cycle_range: Sequence[int] | None = None
    schedule: Sequence[str] = ()
    days: int | None = None
    coordinate: Sequence[str] = ()
    free: Sequence[str] = ()
    mend_crossings: bool = False
    allow_overload: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_option(name, value)
        for name in CODE_OPTIONS:
            if callable(getattr(self, name)):
                object.__setattr__(self, name, NamedCallable(getattr(self, name)))
        object.__setattr__(self, "parameters", json.loads(json.dumps({**self.parameters})))
        for name in _REAL_RANGES:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))
        for name in _WHOLE_RANGES:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, int(getattr(self, name)))
        for name in ("phase_groups", "durations"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name in (*_OF_SIGNALS, "schedule"):
            object.__setattr__(self, name, tuple(map(str, getattr(self, name))))
        object.__setattr__(self, "weights", {str(k): float(v) for k, v in self.weights.items()})
        if self.cycle_range:
            object.__setattr__(self, "cycle_range", tuple(map(int, self.cycle_range)))
        self._check_combination()

    def _check_combination(self) -> None:
        if self.timing == "independent" and self.generalized:
            cause = f"method {self.method!r}" if self._row.as_printed else "A phase group"
            raise InputError(f"{cause} needs generalized timing. Drop timing 'independent'.")
        if (self._row.closed_loop or self._row.repeats) and (self.generalized or self.durations):
            what = "A repeating plan" if self._row.repeats else "Closed-loop control"
            raise InputError(f"{what} needs independent timing, with no phase groups or durations.")
        if refused := [name for name in self._not_taken() if name not in HARMLESS]:
            owner = owners(refused[0])[0]
            names = ", ".join(name for name in refused if owner in owners(name))
            raise InputError(f"Method {self.method!r} takes no {names}. Use method {owner!r}.")
        self._row.parameters.of(self)
        if self.range_m == 0 and not self.sees_loops:
            raise InputError("range_m is 0, but must be a number of metres above 0 without loops.")
        for one, other in combinations(("keep", "coordinate", "free"), 2):
            if both := sorted({*getattr(self, one)} & {*getattr(self, other)}):
                raise InputError(f"Signal {both[0]!r} is under both {one} and {other}. Choose one.")
        if len(self.priority) == 1 or (self.priority_weight and not self.priority):
            raise InputError(
                "priority needs a route: two or more signals, in the order of driving."
            )

    def _not_taken(self) -> list[str]:
        """List the options that are given, but are parameters of other methods only."""
        given = [one.name for one in fields(self) if getattr(self, one.name) != one.default]
        if self.samples == 0:  # which any method can do
            given.remove("samples")
        if not self.parameters:
            given.remove("parameters")
        return [name for name in given if owners(name) and not self._row.takes(name)]

    def for_scenario(self, scenario: Scenario) -> "Options":
        """Fill in what was left to the scenario."""
        self._check_names(scenario)
        samples = self._usual_samples(scenario) if self._row.takes("samples") else 0
        return replace(
            self,
            samples=samples if self.samples is None else self.samples,
            max_wait_s=scenario.max_wait_s if self.max_wait_s is None else self.max_wait_s,
        )

    def _usual_samples(self, scenario: Scenario) -> int:
        speed_error = scenario.speed_spread if self.speed_error is None else self.speed_error
        if not self.states_error or self.departure_error_s == speed_error == 0:
            return scenario.samples
        first = scenario.routes.first
        visits = int((first[1:] - first[:-1])[scenario.vehicles.route].sum())
        fewest, most = _ERROR_SAMPLES
        return max(min(_SAMPLED_VISITS // visits, most), fewest, scenario.samples)

    def _check_names(self, scenario: Scenario) -> None:
        rings = scenario.rings.rows
        ids = scenario.signal_ids

        def controllers(chosen: Any) -> list[str]:
            return [ids[signal] for signal in sorted({*rings["signal"][chosen].tolist()})]

        unlocked = rings["locked"] == 0
        kinds = {
            "coordinate": ("signal that runs free", controllers(rings["runs_free"] > 0)),
            "free": (
                "actuated signal that is unlocked",
                controllers((rings["actuated"] > 0) & unlocked),
            ),
            "keep": (
                ("signal with an existing timing", [*ids])
                if scenario.field_plan and not self._row.repeats
                else ("controller with rings", controllers(slice(None)))
            ),
            "priority": ("signal of this scenario", [*ids]),
            "weights": ("class of this scenario's vehicles", [*scenario.classes]),
        }
        for key, (kind, known) in kinds.items():
            for name in (name for name in getattr(self, key) if name not in known):
                raise InputError(
                    f"{key} names {name!r}, which is no {kind}. "
                    f"Those are: {', '.join(known) or 'none'}."
                )

    def unused(self, drawn: bool = False) -> list[str]:
        """Warn of each option that the method has no use for. The seed may have `drawn` traffic."""
        return [
            f"Method {self.method!r} does not use {name}, so that option has no effect."
            for name in self._not_taken()
            if not (name == "seed" and (drawn or self.states_error))
        ]

    @property
    def states_error(self) -> bool:
        return self.departure_error_s is not None or self.speed_error is not None

    @property
    def sees_loops(self) -> bool:
        return self.sees in LOOP_SIGHTS

    @property
    def sees_everybody(self) -> bool:
        """Whether closed loop is told of each vehicle and person within its range."""
        return self.share == 1 and self.sees != "loops"

    @property
    def generalized(self) -> bool:
        return self.timing == "generalized" or self._row.as_printed or bool(self.phase_groups)

    @property
    def weight_of_priority(self) -> float:
        return self.priority_weight or _PRIORITY_WEIGHT

    @property
    def switch_penalty_ms(self) -> int:
        return round(self.switch_penalty_s * MS)

    @property
    def _row(self) -> MethodRow:
        return METHODS[self.method]


def check_option(name: str, value: Any) -> None:
    """Refuse a value that the option cannot take."""
    if value is None and getattr(Options, name, ()) is None:
        return
    if name in CODE_OPTIONS and (callable(value) or names_code(value)):
        return
    listed: dict[str, tuple[str, ...]] = {"timing": TIMINGS, "sequence": SEQUENCES, "sees": SIGHTS}
    listed |= {"method": (*METHODS, OWN), "step_rule": (*STEP_RULES, OWN), "rule": (OWN,)}
    choices = listed.get(name)
    number = is_number(value)
    hint = ""
    if choices:
        valid = isinstance(value, str) and value in choices
        wanted = "one of " * (len(choices) > 1) + ", ".join(choices)
        hint = "" if valid else suggestion(str(value), choices)
    elif name in _WHOLE_RANGES:
        least, most = _WHOLE_RANGES[name]
        valid = number and isinstance(value, Integral) and least <= int(value) <= most
        wanted = f"a whole number from {least} to {most:,}"
    elif name in _REAL_RANGES:
        valid = number and _REAL_RANGES[name][0] <= value <= _REAL_RANGES[name][1]
        wanted = "a number from {} to {:,}".format(*_REAL_RANGES[name])
    elif name == "parameters":
        valid = isinstance(value, Mapping) and _can_be_stored({**value})
        wanted = "a table of numbers, words or lists, as in { tries = 20 }"
    elif name == "time_limit_s":
        valid = number and value > 0
        wanted = "a number of seconds above 0"
    elif name == "gap":
        valid = number and 0 <= value < 1
        wanted = "a share from 0 up to 1, such as 0.15 for 15%"
    elif name == "range_m":
        valid = number and value >= 0
        wanted = "a number of metres above 0, or with loops 0"
    elif name == "share":
        valid = number and 0.01 <= value <= 1
        wanted = "a number from 0.01 to 1"
    elif name == "switch_penalty_s":
        valid = number and 0 <= value <= 3600 and math.isclose(value * MS, round(value * MS))
        wanted = "a number from 0 to 3,600 with at most three decimals"
    elif name in ("max_green", "permissive", "bound", "mend_crossings", "allow_overload"):
        valid = isinstance(value, bool)
        wanted = "true or false"
    elif name == "priority_weight":
        valid = number and 1 <= value <= WEIGHTS[1]
        wanted = f"a number from 1 to {WEIGHTS[1]:,}"
    elif name == "weights":
        valid = isinstance(value, Mapping) and all(map(is_weight, value.values()))
        wanted = (
            f"a weight from {WEIGHTS[0]} to {WEIGHTS[1]:,} for each class, as in {{ bus = 30 }}"
        )
    elif name == "cycle_range":
        valid = isinstance(value, list | tuple) and len(value) == 2
        valid = valid and all(is_number(end) and end == int(end) for end in value)
        valid = valid and CYCLES_S[0] <= value[0] <= value[1] <= CYCLES_S[1]
        wanted = "the shortest and the longest cycle, in whole seconds from {} to {}".format(
            *CYCLES_S
        )
    elif name == "arterial":
        valid = isinstance(value, Mapping)
        wanted = "a table"
    else:
        valid = isinstance(value, list | tuple)
        wanted = "a list"
    if not valid:
        raise InputError(f"{name} is {value!r}, but must be {wanted}.{hint}")


def _can_be_stored(value: Any) -> bool:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True


def is_weight(value: Any) -> bool:
    return is_number(value) and WEIGHTS[0] <= value <= WEIGHTS[1]


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
