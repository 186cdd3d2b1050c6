"""Reading a study: what it holds fixed, what it varies, and the combinations that come of that."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.errors import Faults, InputError, suggestion
from hpcsignal.formats.job import KEYS, full_key, read_job
from hpcsignal.model.options import Options
from hpcsignal.studies.keys import OF_SUMO, OF_THE_STUDY, STORES, Case, uses

MOST_RUNS = 100_000
SEED = "seed"


class Setting(NamedTuple):
    name: str
    value: Any
    folder: Path  # which its paths count from


class Axis(NamedTuple):
    """A varied key. Each of its values has a label, and stands for one or more settings."""

    key: str
    labels: list[Any]
    settings: list[list[Setting]]


@dataclass
class Design:
    name: str
    fixed: list[Setting]
    axes: list[Axis]  # in the order written, with any seeds
    reference: tuple[str, Any] | None  # a key, and the label of one of its values
    measures: tuple[str, ...]
    store: str
    out: Path | None

    def __post_init__(self) -> None:
        self._job_file = cache(read_job)

    @property
    def factors(self) -> list[Axis]:
        """The varied keys whose effect is studied: all but the seed."""
        return [axis for axis in self.axes if axis.key != SEED]

    @property
    def seeds(self) -> list[int | None]:
        return next((axis.labels for axis in self.axes if axis.key == SEED), [None])

    @property
    def case_count(self) -> int:
        return math.prod(len(axis.labels) for axis in self.factors)

    def runs(self) -> Iterator[tuple[int, int]]:
        """Yield each run's case and the number of its seed. The last varied key changes fastest."""
        for choices in np.ndindex(*(len(axis.labels) for axis in self.axes)):
            case = seed = 0
            for axis, choice in zip(self.axes, choices, strict=True):
                case, seed = (
                    (case, choice) if axis.key == SEED else (case * len(axis.labels) + choice, seed)
                )
            yield case, seed

    def choices(self, case: int) -> list[int]:
        shape = [len(axis.labels) for axis in self.factors]
        return [*map(int, np.unravel_index(case, shape))] if shape else []

    def labels(self, case: int) -> dict[str, Any]:
        return {
            axis.key: axis.labels[n]
            for axis, n in zip(self.factors, self.choices(case), strict=True)
        }

    def case(self, number: int) -> tuple[Case, set[str], set[str]]:
        """Return a case, the study's keys that it uses, and those that it has no use for."""
        chosen = (
            axis.settings[n] for axis, n in zip(self.factors, self.choices(number), strict=True)
        )
        settings = _merged([*self.fixed, *(one for some in chosen for one in some)])
        if "scenario" not in settings:
            raise InputError('no scenario is named. Add scenario = "path/from/this/file".')
        named, case = {*settings}, Case()
        settings = self._from_a_job_file(settings["scenario"]) | settings
        if "controller" in settings:
            case.set(*settings.pop("controller"))
        method = settings["method"].value if "method" in settings else Options.method
        idle = {name for name in settings if not uses(name, method, case.controller)}
        for name in settings.keys() - idle:
            case.set(*settings[name])
        if _is_a_job_file(case.job.scenario):
            case.job.scenario = self._job_file(case.job.scenario).scenario
        return case, named - idle, named & idle

    def _from_a_job_file(self, scenario: Setting) -> dict[str, Setting]:
        """A scenario may be a job, whose keys hold unless the study sets them."""
        if isinstance(scenario.value, Mapping) or not _is_a_job_file(
            path := scenario.folder / scenario.value
        ):
            return {}
        job = self._job_file(path)
        values = job.options | {
            key: getattr(job, key)
            for key in ("start_from", "checkpoint_every_s", "street", "demand")
        }
        return {
            name: Setting(name, value, Path())
            for name, value in values.items()
            if value is not None
        }


def _is_a_job_file(path: Any) -> bool:
    return isinstance(path, Path) and path.suffix == ".toml"


def _merged(settings: list[Setting]) -> dict[str, Setting]:
    """Tables, such as that of the weights, may be set in parts."""
    merged: dict[str, Setting] = {}
    for one in settings:
        if (before := merged.get(one.name)) is not None:
            parts = before.value, one.value
            if (
                not all(isinstance(part, Mapping) for part in parts)
                or parts[0].keys() & parts[1].keys()
            ):
                raise InputError(
                    f"{one.name} is set twice, so one value would be ignored. Remove one."
                )
            one = one._replace(value={**before.value, **one.value})
        merged[one.name] = one
    return merged


def read_design(
    values: Mapping[str, Any],
    path: Path,
    line_of: Callable[[str], int | None],
    changes: Mapping[str, Any],
) -> Design:
    """`changes` take the place of the study's own keys. A list there is varied."""
    faults, vary = Faults(), values.get("vary", {})
    if not isinstance(vary, Mapping):
        raise InputError(
            f"{path}: vary must be a table. Write [vary], and below it lines such as seed = [1, 2]."
        )
    replaced = {full_key(key, None)[0] for key in changes}
    entries = [
        (key, value, path.parent, False) for key, value in values.items() if key not in OF_THE_STUDY
    ]
    entries += [(key, value, path.parent, True) for key, value in vary.items()]
    entries = [entry for entry in entries if full_key(entry[0], None)[0] not in replaced]
    entries += [
        (key, value, Path(), _lists_values(value))
        for key, value in changes.items()
        if key not in OF_THE_STUDY
    ]
    fixed, axes, own = list[Setting](), list[Axis](), {**values, **changes}
    for key, value, folder, varies in entries:
        try:
            if varies:
                axes += _axes(key, value, folder)
            else:
                fixed.append(_setting(key, value, folder))
        except InputError as error:
            faults.add(path, None if key in changes else line_of(key), str(error))
    faults.raise_any()
    if (runs := math.prod(len(axis.labels) for axis in axes)) > MOST_RUNS:
        raise InputError(
            f"{path}: it has {runs:,} runs, above the limit of {MOST_RUNS:,}. Vary less, or "
            "split it."
        )
    if any(axis.key == SEED for axis in axes) and any(one.name == SEED for one in fixed):
        raise InputError(f"{path}: seed is set twice, so one value would be ignored. Remove one.")
    store, measures = own.get("store", STORES[0]), own.get("measures", ["mean_delay_s"])
    if not isinstance(store, str) or store not in STORES:
        raise InputError(f"{path}: store is {store!r}, but must be one of {', '.join(STORES)}.")
    if not (
        isinstance(measures, list | tuple)
        and measures
        and all(isinstance(one, str) for one in measures)
    ):
        raise InputError(f"{path}: measures is {measures!r}, but must list columns of runs.csv.")
    out = next((one.folder / one.value for one in fixed if one.name == "out"), None)
    reference = _reference(own.get("reference"), axes, path)
    return Design(path.stem, fixed, axes, reference, tuple(measures), store, out)


def _lists_values(value: Any) -> bool:
    parts = [*value.values()] if isinstance(value, Mapping) else [value]
    return bool(parts) and all(isinstance(part, list) for part in parts)


def _setting(key: str, value: Any, folder: Path) -> Setting:
    setting = Setting(
        *full_key(key, value.item() if isinstance(value, np.generic) else value), folder
    )
    Case().set(*setting)
    return setting


def _axes(key: str, values: Any, folder: Path, part: str = "") -> Iterator[Axis]:
    """A table of lists varies parts of a key. A list of tables under a new name varies several."""
    if isinstance(values, Mapping) and not part:
        for name, listed in values.items():
            yield from _axes(key, listed, folder, name)
        return
    title = f"{key}.{part}" if part else key
    if key in (*OF_THE_STUDY, "out"):
        raise InputError(f"{key} is for the whole study, and cannot vary. Move it above [vary].")
    if not (isinstance(values, list | tuple | range | np.ndarray) and len(values)):
        raise InputError(
            f"{title} is {values!r}, but under [vary] it must be a list of values, as in [1, 2]."
        )
    if len(values) > MOST_RUNS:
        raise InputError(
            f"{title} has {len(values):,} values, above the limit of {MOST_RUNS:,} runs."
        )
    if full_key(key, None)[0] not in (*KEYS, *OF_SUMO) and all(
        isinstance(one, Mapping) for one in values
    ):
        tables: Any = values
        labels = [one.get("name", _label(one)) for one in tables]
        settings = [
            [_setting(name, value, folder) for name, value in one.items() if name != "name"]
            for one in tables
        ]
        if any(one.name == SEED for some in settings for one in some):
            raise InputError(
                f"{title} sets the seed, which has to vary by itself. List it as seed = [...]."
            )
    else:
        labels = [*map(_label, values)]
        settings = [[_setting(key, {part: one} if part else one, folder)] for one in values]
    labels = [*map(_label, labels)]
    if len({*labels}) < len(labels):
        twice = next(label for number, label in enumerate(labels) if label in labels[:number])
        raise InputError(f"{title} lists {twice!r} twice. Remove one.")
    yield Axis(title, labels, settings)


def _label(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(value, ensure_ascii=False, default=_label)
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return value if isinstance(value, int | float | str) else str(value)


def _reference(named: Any, axes: Sequence[Axis], path: Path) -> tuple[str, Any] | None:
    """Without a name, it is the first controller or method, or the first value of the first key."""
    factors = [axis for axis in axes if axis.key != SEED and len(axis.labels) > 1]
    factors.sort(key=lambda axis: (axis.key != "controller", axis.key != "method"))
    if named is None:
        return (factors[0].key, factors[0].labels[0]) if factors else None
    key, label = (
        next(iter(named.items()))
        if isinstance(named, Mapping) and len(named) == 1
        else (None, named)
    )
    found = [
        axis.key for axis in factors if key in (None, axis.key) and _label(label) in axis.labels
    ]
    if len(found) != 1:
        known = [str(one) for axis in factors for one in axis.labels]
        raise InputError(
            f"{path}: reference is {named!r}, but must be one value of one varied key, as in "
            f'reference = {{ method = "actuated" }}.{suggestion(str(label), known)}'
        )
    return found[0], _label(label)
