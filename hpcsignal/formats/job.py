"""Reading a job: a scenario's path and the options of `run`."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from hpcsignal.errors import Faults, InputError, suggestion
from hpcsignal.formats.scenario_folder import read_scenario
from hpcsignal.formats.toml_file import read_toml
from hpcsignal.model.options import Options, check_option
from hpcsignal.model.scenario import Scenario
from hpcsignal.model.street import for_the_street
from hpcsignal.model.synthetic import Recipe, synthetic

_OPTIONS = [option.name for option in fields(Options)]
_PATHS = ("scenario", "start_from", "out")
# A key may also be spelt as its flag is.
_FLAG_NAMES = {
    "time_limit": "time_limit_s",
    "range": "range_m",
    "cycle": "cycle_s",
    "max_wait": "max_wait_s",
    "switch_penalty": "switch_penalty_s",
    "checkpoint_every": "checkpoint_every_s",
}
_NEGATED = {"no_permissive": "permissive", "no_max_green": "max_green"}


@dataclass
class Job:
    scenario: Path | Recipe
    start_from: Path | None = None
    out: Path | None = None
    checkpoint_every_s: float | None = None
    street: bool = False
    options: dict[str, Any] = field(default_factory=dict)

    def read_scenario(self) -> Scenario:
        source = self.scenario
        scenario = synthetic(source) if isinstance(source, Recipe) else read_scenario(source)
        return for_the_street(scenario) if self.street else scenario


def read_job(path: Path) -> Job:
    """Read a job file. A scenario's folder, or its scenario.toml, is a job with no options."""
    if path.is_dir():
        return Job(path)
    if not path.exists():
        raise InputError(f"{path}: no such job file or scenario folder. Check the path.")
    if path.name == "scenario.toml":
        return Job(path.parent)
    file, faults = read_toml(path), Faults()
    job, seen = Job(path.parent), set()
    for key, value in file.values.items():
        name = key.replace("-", "_")
        if name in _NEGATED and isinstance(value, bool):
            value = not value
        name = _NEGATED.get(name, _FLAG_NAMES.get(name, name))
        try:
            if name in seen:
                raise InputError(f"{key!r} sets {name} a second time. Remove one of the two.")
            seen.add(name)
            _set(job, name, value, path.parent)
        except InputError as error:
            faults.add(path, file.line_of(key), str(error))
    if "scenario" not in seen:
        faults.add(path, None, 'no scenario is named. Add scenario = "path/from/this/file".')
    faults.raise_any()
    return job


def _set(job: Job, name: str, value: Any, folder: Path) -> None:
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
    elif name in _OPTIONS:
        check_option(name, value)
        job.options[name] = value
    else:
        known = [*_OPTIONS, *_PATHS, "checkpoint_every_s", "street"]
        hint = suggestion(name, [*known, *_NEGATED]) or f" The keys are {', '.join(known)}."
        raise InputError(f"unknown key {name!r}.{hint}")
