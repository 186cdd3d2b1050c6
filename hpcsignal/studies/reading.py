"""Reading a study from its file or from a dict, with any changes from the command line."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.errors import Faults, InputError, suggestion
from hpcsignal.formats.job import KEYS, full_key
from hpcsignal.formats.toml_file import read_toml
from hpcsignal.model.own_code import names_code
from hpcsignal.model.plan import Plan
from hpcsignal.studies.design import Axis, Level, Reference, StudyDesign
from hpcsignal.studies.keys import OF_A_CASE, OF_THE_STUDY, SEED, STORES, Case
from hpcsignal.studies.tables import OWN_COLUMNS

MOST_RUNS = 100_000
# How deeply lists are nested in one value of these keys. In a change, one level more varies.
_LIST_DEPTHS = {
    **dict.fromkeys(("priority", "keep", "coordinate", "free", "signals"), 1),
    **dict.fromkeys(("cycle_range", "durations", "arterial.signals"), 1),
    "phase_groups": 2,
}
# A table in the list of one of these is a value, and under any other name it sets several keys.
_TAKING_TABLES = ("scenario", "weights", "arterial", "parameters")
# In the list of one of these, such tables may stand among the plain values.
_OF_RIVALS = ("method", "controller")

Source = str | PathLike[str] | Mapping[str, Any]


class _Entry(NamedTuple):
    """A key as the user wrote it."""

    key: str
    value: Any
    varies: bool
    folder: Path
    line: int | None


def path_of(source: Source) -> Path:
    """Return what messages call a study."""
    return Path("study") if isinstance(source, Mapping) else Path(source)


def read_design(source: Source, changes: Mapping[str, Any]) -> StudyDesign:
    """`changes` take the place of the study's own keys. A list of values there is varied."""
    path = path_of(source)
    if isinstance(source, Mapping):
        values = source
        entries = _entries(source, path, lambda key: None)
    else:
        file = read_toml(path)
        values = file.values
        entries = _entries(file.values, path, file.line_of)
    for key, value in changes.items():
        entries = _changed(entries, key, value)
    fixed = list[Level]()
    axes = list[Axis]()
    faults = Faults()
    has_own_method = any(_names_own_method(entry.key, entry.value) for entry in entries)
    for entry in entries:
        try:
            if entry.varies:
                axes += _axes(entry, has_own_method)
            else:
                fixed.append(_setting(entry.key, entry.value, entry.folder))
        except InputError as error:
            faults.add(path, entry.line, str(error))
    faults.raise_any()
    whole_study = {**values, **changes}
    try:
        _check_axes(axes, fixed)
        return StudyDesign(
            path.stem,
            fixed,
            axes,
            _reference(whole_study.get("reference"), axes),
            _measures(whole_study["measures"]) if "measures" in whole_study else (),
            _store(whole_study.get("store", STORES[0])),
            next((one.folder / one.value for one in fixed if one.name == "out"), None),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _entries(
    values: Mapping[str, Any], path: Path, line_of: Callable[[str], int | None]
) -> list[_Entry]:
    vary = values.get("vary", {})
    if not isinstance(vary, Mapping):
        raise InputError(
            f"{path}: vary must be a table. Write [vary], and below it lines such as seed = [1, 2]."
        )
    fixed = {key: value for key, value in values.items() if key not in OF_THE_STUDY}
    return [
        _Entry(key, value, table is vary, path.parent, line_of(key))
        for table in (fixed, vary)
        for key, value in table.items()
    ]


def _changed(entries: list[_Entry], dotted_key: str, value: Any) -> list[_Entry]:
    """Put a value in the place of a key's, or of one part of it, as in scenario.load."""
    key, _, part = dotted_key.partition(".")
    if key == "vary":
        raise InputError("To vary a key, give it a list, as in --set seed=[1,2,3].")
    if dotted_key in OF_THE_STUDY:
        return entries
    name = full_key(key, None)[0]
    varies = _depth(value) > _LIST_DEPTHS.get(f"{name}.{part}" if part else name, 0)
    change = _Entry(key, {part: value} if part else value, varies, Path(), None)
    kept = list[_Entry]()
    place = None
    for entry in entries:
        if full_key(entry.key, None)[0] != name:
            kept.append(entry)
            continue
        if entry.varies:
            place = len(kept)  # so the columns keep their order
        if part and isinstance(entry.value, Mapping):
            others = {other: one for other, one in entry.value.items() if other != part}
            kept.append(entry._replace(value=others))
        elif part:
            kept.append(entry)  # it has no parts, and is refused as set twice
    kept.insert(len(kept) if place is None else place, change)
    return kept


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _setting(key: str, value: Any, folder: Path) -> Level:
    """Check a value by giving it to a case."""
    name, value = full_key(key, _plain(value))
    case = Case()
    case.set(name, value, folder)
    # These two are read to check them, so that is done only once.
    return Level(name, getattr(case, name) if name in ("controller", "plan") else value, folder)


def _plain(value: Any) -> Any:
    """Turn numpy's numbers into Python's."""
    if isinstance(value, dict):
        return {key: _plain(one) for key, one in value.items()}
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _axes(entry: _Entry, has_own_method: bool) -> Iterator[Axis]:
    """A table of lists varies parts of a key. A list of tables under a new name varies several."""
    key = entry.key
    folder = entry.folder
    if key in (*OF_THE_STUDY, "out"):
        raise InputError(f"{key} is for the whole study, and cannot vary. Move it above [vary].")
    if isinstance(entry.value, Mapping):
        for part, listed in entry.value.items():
            values = _listed(f"{key}.{part}", listed)
            settings = [[_setting(key, {part: value}, folder)] for value in values]
            yield _axis(f"{key}.{part}", values, settings)
        return
    values = _listed(key, entry.value)
    name = full_key(key, None)[0]
    tables = [value for value in values if isinstance(value, Mapping)]
    if name in _OF_RIVALS and tables:
        bundles = [one if isinstance(one, Mapping) else {"name": one, key: one} for one in values]
        yield _axis_of_bundles(key, bundles, folder)
    elif len(tables) == len(values) and _are_bundles(name, tables, has_own_method):
        yield _axis_of_bundles(key, values, folder)
    else:
        yield _axis(key, values, [[_setting(key, value, folder)] for value in values])


def _are_bundles(name: str, tables: list[Mapping[str, Any]], has_own_method: bool) -> bool:
    if name == "parameters" and not has_own_method:  # a name that release 0.3 left to its users
        known = {"name", *KEYS, *OF_A_CASE}
        return all(full_key(key, None)[0] in known for table in tables for key in table)
    return name not in (SEED, *_TAKING_TABLES)


def _names_own_method(key: str, value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(_names_own_method(*item) for item in value.items())
    if isinstance(value, list | tuple):
        return any(_names_own_method(key, one) for one in value)
    return key == "method" and (callable(value) or names_code(value))


def _listed(key: str, values: Any) -> Sequence[Any]:
    values = _plain(values)
    if not isinstance(values, list | tuple | range) or not values:
        raise InputError(
            f"{key} is {values!r}, but under [vary] it must be a list of values, as in [1, 2]. "
            "A key that does not vary goes above [vary]."
        )
    if len(values) > MOST_RUNS:
        raise InputError(
            f"{key} has {len(values):,} values, above the limit of {MOST_RUNS:,} runs."
        )
    return values


def _axis_of_bundles(key: str, bundles: Sequence[Mapping[str, Any]], folder: Path) -> Axis:
    if key in OWN_COLUMNS:
        raise InputError(f"{key} is the name of a column of the results. Choose another.")
    if any(SEED in bundle for bundle in bundles):
        raise InputError(
            f"{key} sets the seed, which has to vary by itself. List it as seed = [...]."
        )
    settings = [
        [_setting(name, value, folder) for name, value in bundle.items() if name != "name"]
        for bundle in bundles
    ]
    names = [bundle.get("name", bundle.get("plan", bundle)) for bundle in bundles]
    return _axis(key, names, settings)


def _axis(key: str, values: Sequence[Any], settings: list[list[Level]]) -> Axis:
    labels = [_label(value) for value in values]
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        remedy = "Remove one."
        if callable(twice := values[labels.index(label)]) or isinstance(twice, Plan):
            what = key if key in (*KEYS, *OF_A_CASE) else "controller"
            remedy = f'Name each, as in "{key}": [{{"name": "slow", "{what}": ...}}, ...].'
        raise InputError(f"{key} lists {label!r} twice. {remedy}")
    return Axis(key, labels, settings)


def _label(value: Any) -> Any:
    """Return what stands for a value in the tables: a number, a truth value, or text."""
    value = _plain(value)
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(value, ensure_ascii=False, default=_label)
    if isinstance(value, Plan):
        return "plan"
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return value if isinstance(value, int | float | str) else str(value)


def _check_axes(axes: list[Axis], fixed: list[Level]) -> None:
    if (runs := math.prod(len(axis.labels) for axis in axes)) > MOST_RUNS:
        raise InputError(
            f"it has {runs:,} runs, above the limit of {MOST_RUNS:,}. Vary less, or split it."
        )
    if any(axis.key == SEED for axis in axes) and any(one.name == SEED for one in fixed):
        raise InputError("seed is set twice, so one value would be ignored. Remove one.")


def _store(store: Any) -> str:
    if store not in STORES:
        raise InputError(f"store is {store!r}, but must be one of {', '.join(STORES)}.")
    return store


def _measures(named: Any) -> tuple[str, ...]:
    names = named if isinstance(named, list | tuple) else [named]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"measures is {named!r}, but must list columns of runs.csv.")
    return tuple(names)


def _reference(named: Any, axes: Sequence[Axis]) -> Reference | None:
    """Without a name, it is the first controller or method, or the first value of the first key."""
    factors = [axis for axis in axes if axis.key != SEED]
    if named is None:
        factors = [axis for axis in factors if len(axis.labels) > 1]
        factors.sort(key=lambda axis: (axis.key != "controller", axis.key != "method"))
        return Reference(factors[0].key, factors[0].labels[0]) if factors else None
    key = None
    value = named
    if isinstance(named, Mapping) and len(named) == 1:
        ((key, value),) = named.items()
        if isinstance(value, Mapping) and len(value) == 1 and key not in (a.key for a in factors):
            ((part, value),) = value.items()  # TOML reads scenario.load as a table in a table
            key = f"{key}.{part}"
    label = _label(value)
    found = [axis.key for axis in factors if key in (None, axis.key) and label in axis.labels]
    if len(found) != 1:
        known = [str(one) for axis in factors for one in axis.labels if one != label]
        raise InputError(
            f"reference is {named!r}, but must be one value of one varied key, as in "
            f'reference = {{ method = "actuated" }}.{suggestion(str(label), known)}'
        )
    return Reference(found[0], label)
