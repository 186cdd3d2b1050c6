"""A study's keys: its own beside a job's, and which of them a method or a controller uses."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcsignal.errors import InputError
from hpcsignal.formats.job import Job, set_key
from hpcsignal.model.methods import METHODS, owners
from hpcsignal.model.options import Options, is_number
from hpcsignal.sumo.trials import OF_PROGRAMS, PLAN, checked_controller

SEED = "seed"
# These say how a run is judged, and may vary. The others are for the study as a whole.
OF_SUMO = ("controller", "routes", "end_s", "signals", "other_day")
OF_THE_STUDY = ("vary", "reference", "measures", "store")
STORES = ("figures", "runs", "reports")
_WANTED = {
    "controller": "a name in quotes",
    "routes": "a path in quotes",
    "end_s": "a time on SUMO's clock, in seconds",
    "signals": "a list of signals",
    "other_day": "true or false",
}
_OF_ANY_DAY = ("scenario", "demand", "seed", "controller", "routes", "end_s", "out")
_OF_CLOSED_LOOP = (
    *("sees", "range_m", "share"),
    *("signals", "other_day", "weights", "keep", "threads"),
    *("sequence", "max_green", "permissive", "max_wait_s", "switch_penalty_s"),
)


@dataclass
class Case:
    """A run, but for its seed."""

    job: Job = field(default_factory=lambda: Job(Path()))
    controller: Any = None  # with none, the model is the judge
    routes: Path | None = None
    end_s: float | None = None
    signals: tuple[str, ...] | None = None
    other_day: bool = False

    @property
    def searches(self) -> bool:
        return self.controller in (None, PLAN)

    def options(self, seed: int | None = None) -> Options:
        """A drive's seed is 1 unless the study says otherwise, as in `control` and `replay`."""
        given = dict[str, Any]()
        if self.controller is not None:
            given[SEED] = 1
        if not self.searches:
            given["method"] = "rolling"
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
        elif name == "other_day" and isinstance(value, bool):
            self.other_day = value
        elif name in OF_SUMO:
            raise InputError(f"{name} is {value!r}, but must be {_WANTED[name]}.")
        else:
            value = str(value) if isinstance(value, Path) else value
            set_key(self.job, name, value, folder, others=(*OF_SUMO, *OF_THE_STUDY))


def uses(name: str, method: str, controller: Any) -> bool:
    """Say whether a run has any use for a key."""
    if controller is None:
        return name not in OF_SUMO and _search_uses(name, method)
    if controller == PLAN:
        return name not in ("signals", "other_day") and _search_uses(name, method)
    if controller in OF_PROGRAMS:
        return name in _OF_ANY_DAY
    return name in _OF_ANY_DAY or name in _OF_CLOSED_LOOP


def _search_uses(name: str, method: str) -> bool:
    row = METHODS[method]
    if name == "start_from":
        return row.starts_from_plan or row.repeats
    # A seed also draws a run's traffic, and tells its repeats apart.
    return name == SEED or row.takes(name) or not owners(name)
