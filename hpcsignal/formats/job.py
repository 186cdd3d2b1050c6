"""Reading a job: a scenario's path and the options of `run`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from hpcsignal.compile.demand import with_demand
from hpcsignal.compile.realism import for_the_street
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.errors import Faults, InputError, suggestion
from hpcsignal.formats.plan_csv import read_plan
from hpcsignal.formats.scenario_folder import read_scenario
from hpcsignal.formats.timing_csv import is_timing, read_timing
from hpcsignal.formats.toml_file import read_toml, toml_text
from hpcsignal.model.demand import check_demand
from hpcsignal.model.options import Options, check_option
from hpcsignal.model.own_code import CODE_OPTIONS, located
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.timing import Timing

_OPTIONS = [option.name for option in fields(Options)]
_PATHS = ("scenario", "start_from", "out")
KEYS = (*_OPTIONS, *_PATHS, "checkpoint_every_s", "street", "demand")
# A key may also be spelt as its flag is.
_FLAG_NAMES = {
    "time_limit": "time_limit_s",
    "range": "range_m",
    "cycle": "cycle_s",
    "max_wait": "max_wait_s",
    "switch_penalty": "switch_penalty_s",
    "checkpoint_every": "checkpoint_every_s",
    "weight": "weights",
    "parameter": "parameters",
    "step_size": "step_size_s",
    "departure_error": "departure_error_s",
}
_NEGATED = {"no_permissive": "permissive", "no_max_green": "max_green"}


@dataclass
class Job:
    """What to run: a scenario, any changes to it, and the options."""

    scenario: Path | Recipe
    start_from: Path | None = None
    out: Path | None = None
    checkpoint_every_s: float = 60
    street: bool = False
    demand: float = 1
    options: dict[str, Any] = field(default_factory=dict)

    def read_scenario(self, seed: int | None = None) -> Scenario:
        """The seed, which is the job's own unless one is given, draws its demand."""
        source = self.scenario
        scenario = synthetic(source) if isinstance(source, Recipe) else read_scenario(source)
        return self.adapted(scenario, self.options.get("seed", 0) if seed is None else seed)

    def read_start(self, scenario: Scenario) -> Plan | Timing | None:
        if self.start_from and is_timing(self.start_from):
            options = Options(**self.options).for_scenario(scenario)
            return read_timing(self.start_from, scenario, options)
        return read_plan(self.start_from, scenario) if self.start_from else None

    def adapted(self, scenario: Scenario, seed: int) -> Scenario:
        scenario = with_demand(scenario, self.demand, seed)
        return for_the_street(scenario) if self.street else scenario


def job_text(job: Job) -> str:
    """Return a job file that holds wherever it is put."""
    values = {key: value for key, value in vars(job).items() if key not in ("options", "out")}
    options = {name: _located(name, value, Path()) for name, value in job.options.items()}
    return toml_text(values | options)


def _located(name: str, value: Any, folder: Path) -> Any:
    return located(value, folder) if name in CODE_OPTIONS and isinstance(value, str) else value


def full_key(key: str, value: Any) -> tuple[str, Any]:
    """Return a key under its own name, and its value as that name takes it."""
    name = key.replace("-", "_")
    if name in _NEGATED and isinstance(value, bool):
        value = not value
    return _NEGATED.get(name, _FLAG_NAMES.get(name, name)), value


def read_job(path: Path) -> Job:
    """Read a job file. A scenario's folder, or its scenario.toml, is a job with no options."""
    if path.is_dir():
        return Job(path)
    if not path.exists():
        raise InputError(f"{path}: no such job file or scenario folder. Check the path.")
    if path.name == "scenario.toml":
        return Job(path.parent)
    file = read_toml(path)
    faults = Faults()
    job = Job(path.parent)
    seen = set()
    for key, value in file.values.items():
        name, value = full_key(key, value)
        try:
            if name in seen:
                raise InputError(f"{key!r} sets {name} a second time. Remove one of the two.")
            seen.add(name)
            set_key(job, name, value, path.parent)
        except InputError as error:
            faults.add(path, file.line_of(key), str(error))
    if "scenario" not in seen:
        faults.add(path, None, 'no scenario is named. Add scenario = "path/from/this/file".')
    faults.raise_any()
    return job


def set_key(job: Job, name: str, value: Any, folder: Path, others: Sequence[str] = ()) -> None:
    """Check a value, and put it into a job. Its file may have some `others` as keys."""
    if name == "scenario" and isinstance(value, dict):
        known = [option.name for option in fields(Recipe)]
        for key in sorted({*value} - {*known}):
            raise InputError(
                f"scenario has the unknown key {key!r}. Its keys are {', '.join(known)}."
            )
        job.scenario = Recipe(**value)
    elif name in _PATHS:
        if not isinstance(value, str) or "\0" in value:
            raise InputError(f"{name} is {value!r}, but must be a path in quotes.")
        setattr(job, name, folder / value)
    elif name == "checkpoint_every_s":
        if type(value) not in (int, float) or not value >= 0:
            raise InputError(f"{name} is {value!r}, but must be a number of seconds.")
        job.checkpoint_every_s = value
    elif name == "street":
        if not isinstance(value, bool):
            raise InputError(f"street is {value!r}, but must be true or false.")
        job.street = value
    elif name == "demand":
        check_demand(value)
        job.demand = value
    elif name in _OPTIONS:
        check_option(name, value)
        job.options[name] = _located(name, value, folder)
    else:
        known = [*KEYS, *others]
        hint = suggestion(name, [*known, *_NEGATED]) or f" The keys are {', '.join(known)}."
        hint = " A job with [vary] is a study: use `hpcsignal study`." if name == "vary" else hint
        raise InputError(f"unknown key {name!r}.{hint}")
