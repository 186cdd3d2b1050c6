"""A study's keys: its own beside a job's, and which of them a method or a controller uses."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcsignal.errors import InputError
from hpcsignal.formats.job import Job, set_key
from hpcsignal.model.methods import METHODS, owners
from hpcsignal.model.options import Options, is_number
from hpcsignal.model.own_code import NamedCallable
from hpcsignal.studies.stored_plan import StoredPlan
from hpcsignal.sumo.trials import OF_PROGRAMS, PLAN, checked_controller

SEED = "seed"
# A study's own keys. Those of a case may vary, and those of SUMO say how a run is judged.
OF_SUMO = ("controller", "routes", "end_s", "signals", "other_day")
OF_A_CASE = ("plan", "new_day", *OF_SUMO)
OF_THE_STUDY = ("vary", "reference", "measures", "store")
STORES = ("figures", "runs", "reports")
_WANTED = {
    "controller": "a name in quotes",
    "routes": "a path in quotes",
    "end_s": "a time on SUMO's clock, in seconds",
    "signals": "a list of signals",
    "other_day": "true or false",
    "new_day": "true or false",
}
_OF_ANY_DAY = ("scenario", "demand", "new_day", "seed", "controller", "routes", "end_s", "out")
_OF_CLOSED_LOOP = (
    *("signals", "other_day", "weights", "keep", "threads"),
    *("sequence", "max_green", "permissive", "max_wait_s", "switch_penalty_s"),
)
_OF_SAMPLES = ("samples", "departure_error_s", "speed_error")
# A drive takes the options of method `rolling`, but for these.
_OF_THE_MODEL = ("rule", *_OF_SAMPLES)
# Of the options that only some methods take, those that count when a plan is only loaded.
_OF_AN_EVALUATION = ("keep", "coordinate", "free", *_OF_SAMPLES)
_OF_ANY_SEARCH = ("method", "start_from", "time_limit_s", "checkpoint_every_s")


@dataclass
class Case:
    """A run, but for its seed."""

    job: Job = field(default_factory=lambda: Job(Path()))
    controller: Any = None  # with none, the model is the judge
    routes: Path | None = None
    end_s: float | None = None
    signals: tuple[str, ...] | None = None
    other_day: bool = False
    plan: StoredPlan | None = None  # which is loaded, in the place of a search
    new_day: bool = False  # whether each seed draws its own vehicles
    code_files: dict[Path, str] = field(default_factory=dict)  # their digests as the study began

    @property
    def has_a_plan(self) -> bool:
        return self.controller in (None, PLAN)

    def options(self, seed: int | None = None) -> Options:
        """A drive's seed is 1 unless the study says otherwise, as in `control` and `replay`."""
        given = dict[str, Any]()
        if self.controller is not None:
            given[SEED] = 1
        if not self.has_a_plan:
            given["method"] = "rolling"
        elif self.plan:
            given["method"] = self.plan.method
        given |= self.job.options
        if seed is not None:
            given[SEED] = seed
        return Options(**given)

    def set(self, name: str, value: Any, folder: Path) -> None:
        """Check a key's value, and take it. Paths count from a folder."""
        if name == "controller" and (callable(value) or isinstance(value, str)):
            self.controller = value if callable(value) else checked_controller(value, folder)
        elif name == "routes" and isinstance(value, str | Path):
            self.routes = (folder / value).absolute()
        elif name == "end_s" and is_number(value) and value > 0:
            self.end_s = value
        elif name == "signals" and isinstance(value, list | tuple) and value:
            self.signals = tuple(map(str, value))
        elif name in ("other_day", "new_day") and isinstance(value, bool):
            setattr(self, name, value)
        elif name == "plan":
            self.plan = value if isinstance(value, StoredPlan) else StoredPlan.named(value, folder)
        elif name in OF_A_CASE:
            raise InputError(f"{name} is {value!r}, but must be {_WANTED[name]}.")
        else:
            value = str(value) if isinstance(value, Path) else value
            value = value.function if isinstance(value, NamedCallable) else value
            set_key(self.job, name, value, folder, others=(*OF_A_CASE, *OF_THE_STUDY))


def uses(name: str, maker: Any, controller: Any) -> bool:
    """Say whether a run has any use for a key. The `maker` is its method, or its stored plan."""
    if controller is None:
        return name not in OF_SUMO and _maker_uses(name, maker)
    if controller == PLAN:
        return name not in ("signals", "other_day") and _maker_uses(name, maker)
    if controller in OF_PROGRAMS:
        return name in _OF_ANY_DAY
    if METHODS["rolling"].takes(name):
        return name not in _OF_THE_MODEL
    return name in _OF_ANY_DAY or name in _OF_CLOSED_LOOP


def _maker_uses(name: str, maker: Any) -> bool:
    if name == SEED:  # it also draws a run's traffic, and tells its repeats apart
        return True
    if isinstance(maker, StoredPlan):
        if owners(name):
            return name in _OF_AN_EVALUATION and METHODS[maker.method].takes(name)
        return name not in _OF_ANY_SEARCH
    row = METHODS[NamedCallable(maker) if callable(maker) else maker]
    if name == "start_from":
        return row.starts_from_plan or row.repeats
    return row.takes(name) or not owners(name)
