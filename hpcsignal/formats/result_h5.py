"""result.h5: a run's result and its checkpoint in one. docs/files.md gives the layout."""

import dataclasses
import io
import json
import platform
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcsignal import __version__
from hpcsignal.compile.stages import SWITCH
from hpcsignal.driver.compared import RunPlans
from hpcsignal.driver.result import Result, RunRecord, Step, record_of
from hpcsignal.errors import InputError
from hpcsignal.formats.intervals_table import as_table, from_table
from hpcsignal.formats.scenario_folder import UTDF_FILE
from hpcsignal.formats.street_h5 import street_from, street_tree
from hpcsignal.formats.upgrade import was_imported, with_green_heads
from hpcsignal.formats.utdf.upgrade import with_safety_rules
from hpcsignal.heap import trim_heap
from hpcsignal.lagrangian.decomposition import Dual
from hpcsignal.methods.problem import Scored
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan, by_signal
from hpcsignal.model.rings import RING_PHASE, Rings, Turns
from hpcsignal.model.scenario import (
    MS,
    Links,
    Phases,
    Places,
    Routes,
    Scenario,
    Vehicles,
    blank_link_columns,
)
from hpcsignal.parallel.clock import ACTIVITIES
from hpcsignal.signals.signal import signals_of
from hpcsignal.signals.timing import TIMING, Timing, by_plan

FORMAT = 6

_PARTS = {
    "links": Links,
    "phases": Phases,
    "routes": Routes,
    "vehicles": Vehicles,
    "places": Places,
    "rings": Rings,
    "turns": Turns,
}
_STEP = np.dtype(
    [
        ("iteration", "i8"),
        ("solve_s", "f8"),
        ("objective_s", "f8"),
        ("lower_bound_s", "f8"),
        ("improved", "S24"),
    ]
)


class DamagedError(Exception):
    """The file is cut short, corrupt or not a result."""


def result_bytes(result: Result) -> bytes:
    """Build the file in memory: a plain write handles a full disk better than HDF5 does."""
    history = [
        step._replace(lower_bound_s=np.nan) if step.lower_bound_s is None else step
        for step in result.history
    ]
    versions = {name: version(name) for name in ("numpy", "numba", "h5py")}
    record = record_of(result)
    start = record.start_from
    tree = {
        "scenario": scenario_tree(result.scenario),
        "options": json.dumps(dataclasses.asdict(result.options)),
        "summary": json.dumps(result.summary),
        "versions": json.dumps(
            versions | {"hpcsignal": __version__, "python": platform.python_version()}
        ),
        "plan": result.plan,
        "timing": record.timing,
        "start_from": start if isinstance(start, Plan) else None,
        "start_timing": start.rows if isinstance(start, Timing) else None,
        "history": np.array([tuple(step) for step in history], _STEP),
        "trajectories": {"enter_s": record.enter_s},
        "timings": {"seconds": record.timings_s, "stages": ACTIVITIES},
    }
    if progress := record.progress:
        tree["multipliers_ms"] = progress.multipliers_ms
        tree["baselines"] = progress.baselines
        tree["checkpoint"] = {
            "best": progress.best._asdict(),
            "iteration": progress.iteration,
            "bound_ms": progress.bound_ms,
            "memory": progress.memory,
            "dual": progress.dual._asdict(),
            "journal": progress.journal,
            "batches": progress.batches,
            "summary": json.dumps(progress.summary),
        }
    intervals = as_table(result.scenario, RunPlans(result).intervals)
    trim_heap()
    image = io.BytesIO()
    # From this version of the format on, HDF5's own structures carry checksums too.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = FORMAT
        _write(file, tree)
        # It repeats each name in many rows, and every HDF5 library can undo gzip.
        file.create_dataset("intervals", data=intervals, fletcher32=True, compression=1)
    return image.getvalue()


def read_h5(path: Path) -> Result:
    try:
        with h5py.File(io.BytesIO(path.read_bytes()), "r") as file:
            if file.attrs["format"] > FORMAT:
                raise InputError(
                    f"{path}: written in format {file.attrs['format']} by a newer release. "
                    "Upgrade hpcsignal."
                )
            tree = _read(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise DamagedError(f"{path} is damaged, or not a result of hpcsignal") from error
    if not {"scenario", "options", "summary", "plan", "history"} <= {*tree}:
        raise DamagedError(f"{path} is not a result of hpcsignal")
    # Every checksum has held, so from here on an exception is our own bug, and is shown as one.
    if tree["format"] == 1:
        _upgrade_from_1(tree)
    if tree["format"] <= 2:
        _upgrade_from_2(tree)
    if tree["format"] <= 3:
        _upgrade_from_3(tree)
    if tree["format"] <= 4:
        _upgrade_from_4(tree)
    if tree["format"] <= 5:
        _upgrade_from_5(tree)
    return _result(tree)


def scenario_tree(scenario: Scenario) -> dict[str, Any]:
    tree = {field.name: getattr(scenario, field.name) for field in dataclasses.fields(scenario)}
    tree["street"] = street_tree(scenario.street) if scenario.street else None
    return tree | {name: dict(vars(tree[name])) for name in _PARTS}


def _upgrade_from_1(tree: dict[str, Any]) -> None:
    """Format 2 added the columns of links that guide the search."""
    links = tree["scenario"]["links"]
    count = len(links["ids"])
    links["max_red_s"] = np.full(count, np.nan)
    links["keep_clear"], links["single_file"] = np.zeros((2, count), bool)


def _upgrade_from_2(tree: dict[str, Any]) -> None:
    """Format 3 added `sumo_steps`, and changed what `hybrid` remembers besides its best plan."""
    phases = tree["scenario"]["phases"]
    phases["sumo_steps"] = ("",) * len(phases["ids"])
    if "checkpoint" in tree and json.loads(tree["options"])["method"] == "hybrid":
        tree["checkpoint"]["memory"] = {}


def _upgrade_from_3(tree: dict[str, Any]) -> None:
    """Format 4 added lanes, actuation and the clearances in a timing, and renamed a column.

    `cyclic` now remembers its designs in tenths of a second.
    """
    scenario = tree["scenario"]
    scenario["phases"]["extends_to_s"] = np.zeros(len(scenario["phases"]["ids"]), np.int32)
    if "rings" in scenario:
        scenario["rings"]["rows"] = _widened(scenario["rings"]["rows"], RING_PHASE)
    _rename_switches(tree.get("checkpoint", {}))
    if "checkpoint" in tree and json.loads(tree["options"])["method"] == "cyclic":
        tree["checkpoint"]["memory"] = {}


def _upgrade_from_4(tree: dict[str, Any]) -> None:
    """Format 5 added the vehicles' classes and weights, and the links that are crossings."""
    scenario = tree["scenario"]
    count = len(tree["scenario"]["vehicles"]["ids"])
    scenario["links"] = blank_link_columns(len(scenario["links"]["ids"])) | scenario["links"]
    scenario["vehicles"]["vehicle_class"] = np.zeros(count, np.int16)
    scenario["vehicles"]["weight_ms"] = np.full(count, MS, np.int32)


def _upgrade_from_5(tree: dict[str, Any]) -> None:
    """Format 6 added the street, and renamed the baselines that `hybrid` has yet to tune.

    `rolling` now remembers other things, so a drive that was under way starts again.
    """
    if "checkpoint" in tree and json.loads(tree["options"])["method"] == "rolling":
        tree["checkpoint"]["memory"] = {}
    memory = tree.get("checkpoint", {}).get("memory", {})
    if "owed" in memory:
        memory["untuned"] = memory.pop("owed")


def _widened(rows: Array, kind: np.dtype[Any]) -> Array:
    wide = np.zeros(len(rows), kind)
    for column in rows.dtype.names or ():
        wide[column] = rows[column]
    return wide


def _timing(tree: dict[str, Any], scenario: Scenario, options: Options) -> Array:
    """Before format 4, a timing's clearances stood only in its scenario."""
    timing = _widened(tree.get("timing", np.zeros(0, TIMING)), TIMING)
    signals = signals_of(scenario, options) if tree["format"] <= 3 and len(timing) else []
    for signal, rows in zip(signals, by_signal(timing), strict=False):
        for plan in by_plan(rows):
            laid_out = signal.timing(plan["phase"], plan["split_ds"], 0, 0)
            plan["yellow_ds"] = laid_out["yellow_ds"]
            plan["all_red_ds"] = laid_out["all_red_ds"]
    return timing


def _rename_switches(tree: dict[str, Any]) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _rename_switches(value)
        elif isinstance(value, np.ndarray) and "controller" in (value.dtype.names or ()):
            tree[name] = value.view(SWITCH)


def _result(tree: dict[str, Any]) -> Result:
    fields = tree["scenario"]
    fields |= {name: kind(**fields.get(name, {})) for name, kind in _PARTS.items()}
    fields["field_plan"] = Plan(fields["field_plan"]) if "field_plan" in fields else None
    fields["drives_on_left"] = bool(fields.get("drives_on_left"))
    fields["lane_blocking"] = bool(fields.get("lane_blocking"))
    fields["street"] = street_from(fields["street"]) if "street" in fields else None
    scenario = Scenario(**fields)
    if tree["format"] <= 5:
        scenario = replace(with_green_heads(scenario), lane_blocking=was_imported(scenario))
    options = Options(**json.loads(tree["options"]))
    progress = None
    if tree["format"] <= 3:
        scenario = with_safety_rules(scenario, Path(UTDF_FILE))
    timing = _timing(tree, scenario, options)
    start = Plan(tree["start_from"]) if "start_from" in tree else None
    if saved := tree.get("checkpoint"):
        progress = Progress(
            best=Scored(**saved["best"]),
            iteration=saved["iteration"],
            bound_ms=saved["bound_ms"],
            multipliers_ms=tree["multipliers_ms"],
            dual=Dual(**saved.get("dual", {})),
            memory=saved["memory"],
            journal=saved.get("journal", {}),
            batches=saved.get("batches", 0),
            baselines={name: Plan(rows) for name, rows in tree["baselines"].items()},
            summary=json.loads(saved["summary"]),
            timing=timing,
        )
    history = (
        Step(iteration, solve_s, objective_s, None if np.isnan(bound_s) else bound_s, what.decode())
        for iteration, solve_s, objective_s, bound_s, what in tree["history"].tolist()
    )
    return Result(
        scenario,
        options,
        Plan(tree["plan"]),
        json.loads(tree["summary"]),
        tuple(history),
        RunRecord(
            enter_s=tree["trajectories"]["enter_s"],
            timings_s=tree["timings"]["seconds"],
            progress=progress,
            start_from=Timing(tree["start_timing"]) if "start_timing" in tree else start,
            timing=timing,
            intervals=from_table(scenario, tree["intervals"]) if "intervals" in tree else {},
        ),
    )


def _write(group: h5py.Group, tree: dict[str, Any]) -> None:
    """Store numbers as attributes, and all else as datasets with checksums."""
    for name, value in tree.items():
        if isinstance(value, dict):
            _write(group.create_group(name), value)
        elif isinstance(value, int | float | np.number):
            group.attrs[name] = value
        elif value is not None:
            array = value.rows if isinstance(value, Plan) else value
            if isinstance(value, str | tuple):
                texts = [value] if isinstance(value, str) else value
                length = max(map(len, map(str.encode, texts)), default=0) or 1
                kind = h5py.string_dtype(length=length)
                array = np.fromiter(map(str.encode, texts), kind, len(texts))
            filters = {"fletcher32": True} if array.size else {}
            dataset = group.create_dataset(name, data=array, **filters)
            if isinstance(value, str):
                dataset.attrs["single"] = True


def _read(group: h5py.Group) -> dict[str, Any]:
    tree = {name: value.item() for name, value in group.attrs.items()}
    for name in group:
        item = group[name]
        if isinstance(item, h5py.Group):
            tree[name] = _read(item)
        elif item.dtype.kind == "S":
            texts = tuple(text.decode() for text in item[()].tolist())
            tree[name] = texts[0] if "single" in item.attrs else texts
        else:
            tree[name] = item[()]
    return tree
