"""What a study holds fixed, what it varies, and the combinations that come of that.

A case is one combination of the varied keys other than the seed. A run is a case with one seed.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.formats.job import read_job
from hpcsignal.model.options import Options
from hpcsignal.studies.keys import SEED, Case, uses


class Level(NamedTuple):
    """A key's value, and the folder from which its paths count."""

    name: str
    value: Any
    folder: Path  # which its paths count from


class Axis(NamedTuple):
    """A varied key. Each of its values has a label, and stands for one or more settings."""

    key: str
    labels: list[Any]
    settings: list[list[Level]]


class Reference(NamedTuple):
    """The value that the other values of its key are compared with."""

    key: str
    label: Any


class KeyUse(NamedTuple):
    """The study's keys that a case uses, and those that it has no use for."""

    used: set[str]
    idle: set[str]


@dataclass
class StudyDesign:
    """A study as its file states it. Its cases and runs are numbered from this."""

    name: str
    fixed: list[Level]
    axes: list[Axis]  # in the order written, with any seeds
    reference: Reference | None
    measures: tuple[str, ...]  # those that were asked for
    store: str
    out: Path | None

    def __post_init__(self) -> None:
        self.keys = [axis.key for axis in self.axes]
        # The varied keys whose effect is studied: all but the seed.
        self.factors = [axis for axis in self.axes if axis.key != SEED]
        self.seeds: list[int | None] = [None]
        if SEED in self.keys:
            self.seeds = self.axes[self.keys.index(SEED)].labels
        self.case_count = math.prod(len(axis.labels) for axis in self.factors)
        self.run_count = self.case_count * len(self.seeds)
        self._job_file = cache(read_job)

    def runs(self) -> Iterator[tuple[int, int | None]]:
        """Yield each run's case and seed. The last varied key changes fastest."""
        for choices in product(*(range(len(axis.labels)) for axis in self.axes)):
            case = 0
            seed = None
            for axis, choice in zip(self.axes, choices, strict=True):
                if axis.key == SEED:
                    seed = axis.labels[choice]
                else:
                    case = case * len(axis.labels) + choice
            yield case, seed

    def labels(self, case: int) -> dict[str, Any]:
        return {axis.key: axis.labels[choice] for axis, choice in self._choices(case)}

    def name_of(self, case: int, seed: int | None) -> str:
        """Return the words for a run in a message."""
        labels = self.labels(case) | ({} if seed is None else {SEED: seed})
        values = ", ".join(f"{key} = {label}" for key, label in labels.items())
        return f"the run with {values}" if values else "the study's one run"

    def case(self, number: int) -> tuple[Case, KeyUse]:
        varied = [one for axis, choice in self._choices(number) for one in axis.settings[choice]]
        settings = _merged([*self.fixed, *varied])
        if "scenario" not in settings:
            raise InputError('no scenario is named. Add scenario = "path/from/this/file".')
        named = {*settings}
        case = Case()
        settings = self._with_its_job_file(settings)
        if "controller" in settings:
            case.controller = settings.pop("controller").value
        maker = settings.get("plan") or settings.get("method")
        made_by = maker.value if maker else Options.method
        idle = {name for name in settings if not uses(name, made_by, case.controller)}
        for name in settings.keys() - idle:
            case.set(*settings[name])
        return case, KeyUse(named - idle, named & idle)

    def _choices(self, case: int) -> Iterable[tuple[Axis, int]]:
        if not self.factors:
            return []
        shape = [len(axis.labels) for axis in self.factors]
        return zip(self.factors, map(int, np.unravel_index(case, shape)), strict=True)

    def _with_its_job_file(self, settings: dict[str, Level]) -> dict[str, Level]:
        """A scenario may be a job, whose keys hold unless the study sets them."""
        _, scenario, folder = settings["scenario"]
        if isinstance(scenario, Mapping) or Path(scenario).suffix != ".toml":
            return settings
        job = self._job_file(folder / scenario)
        values = job.options | {
            "scenario": job.scenario if isinstance(job.scenario, Path) else vars(job.scenario),
            "start_from": job.start_from,
            "checkpoint_every_s": job.checkpoint_every_s,
            "street": job.street,
            "demand": job.demand,
        }
        of_job = {
            name: Level(name, value, Path()) for name, value in values.items() if value is not None
        }
        return of_job | settings | {"scenario": of_job["scenario"]}


def _merged(settings: list[Level]) -> dict[str, Level]:
    """Tables, such as that of the weights, may be set in parts."""
    merged: dict[str, Level] = {}
    for setting in settings:
        if setting.name in merged:
            earlier = merged[setting.name].value
            later = setting.value
            are_tables = isinstance(earlier, Mapping) and isinstance(later, Mapping)
            if not are_tables or earlier.keys() & later.keys():
                raise InputError(
                    f"{setting.name} is set twice, so one value would be ignored. Remove one."
                )
            setting = setting._replace(value={**earlier, **later})
        merged[setting.name] = setting
    return merged
