"""What makes two runs the same, so that a study repeats none and never reuses one that is stale."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.formats.result_h5 import scenario_tree
from hpcsignal.formats.text import read_bytes
from hpcsignal.formats.upgrade import was_imported
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.model.street import Street

_WHERE_IT_LIES = ("name", "source", "sumo_config", "notes")
_DEFAULTS = vars(Options())
# A scenario's fields in release 0.3, and its tables' columns. Any other counts only where it is
# filled, so that a later release knows the runs of an earlier one.
_FIRST_FIELDS = {
    *("horizon_s", "horizon_stated", "start_time_s", "sumo_lead_in_s", "signal_ids", "classes"),
    *("permissive_factor", "yellow_factor", "startup_lost_s", "speed_spread", "speed_share"),
    *("samples", "max_wait_s", "field_plan", "utdf", "drives_on_left", "demand"),
}
_FIRST_COLUMNS = {
    "links": {
        *("ids", "from_node_ids", "to_node_ids", "free_flow_s", "capacity_vph", "storage_veh"),
        *("signal", "length_m", "permissive_factor", "yellow_factor", "oncoming", "max_red_s"),
        *("walk_wait_s", "flashing_s", "keep_clear", "single_file", "gives_way", "lanes"),
        *("bay_m", "bay_lanes", "speed_mps", "bends"),
    },
    "phases": {
        *("ids", "first", "min_green_s", "max_green_s", "yellow_s", "all_red_s", "protected"),
        *("permissive", "fixed_sequence", "sumo_states", "sumo_steps", "extends_to_s", "changes"),
    },
    "routes": {"first", "links", "travel_s"},
    "vehicles": {"ids", "depart_s", "route", "observed_travel_s", "vehicle_class", "weight_ms"},
    "places": {"node_ids", "coordinates", "zone_ids", "zone_link"},
    "rings": {"ids", "rows", "detectors"},
    "turns": {"ids", "signal", "link", "onward"},
}


def digest(*parts: Any) -> str:
    text = json.dumps(parts, sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def run_key(case_digest: str, seed: int | None) -> str:
    """Name a run. Where seeds do not vary, a case's digest already ends in its seed."""
    return case_digest if seed is None else f"{case_digest}-{seed}"


def scenario_digest(scenario: Scenario) -> str:
    """What follows from the rest is left out, so a scenario without a street keeps its digest."""
    tree = scenario_tree(scenario)
    del tree["phases"]["green_heads"]
    if not (scenario.street and _says_more_than_links(scenario.street)):
        del tree["street"]
    for name in _WHERE_IT_LIES:
        del tree[name]
    for table, columns in _FIRST_COLUMNS.items():
        tree[table] = _without_blanks(tree[table], columns)
    tree = _without_blanks(tree, {*_FIRST_FIELDS, *_FIRST_COLUMNS, "lane_blocking"})
    if scenario.lane_blocking == was_imported(scenario):
        del tree["lane_blocking"]
    return digest(tree)


def files_digest(paths: Iterable[Path]) -> str:
    return digest([hashlib.sha256(read_bytes(path)).hexdigest() for path in paths])


def require_unchanged(path: Path, expected: str) -> None:
    """A run's figures would otherwise be kept under the digest of what was there before."""
    if files_digest([path]) != expected:
        raise InputError(f"{path}: it has changed since the study began. Start the study again.")


def chosen_options(options: Options) -> dict[str, Any]:
    """Return those that differ from the defaults, so that a release's new options change no run."""
    chosen = {}
    for key, value in vars(options).items():
        if value != _DEFAULTS[key] and key != "seed":
            is_whole = isinstance(value, float) and value.is_integer()
            chosen[key] = int(value) if is_whole else value
    return chosen


def _without_blanks(values: dict[str, Any], kept: set[str]) -> dict[str, Any]:
    return {name: one for name, one in values.items() if name in kept or not _is_blank(one)}


def _is_blank(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_is_blank, value.values()))
    if is_dataclass(value):
        return _is_blank(vars(value))
    if isinstance(value, np.ndarray):
        return bool(np.isnan(value).all()) if value.dtype.kind == "f" else not any(value.tobytes())
    return not value


def _says_more_than_links(street: Street) -> bool:
    """Volumes, detectors and shared lanes may count in a run without showing in any link."""
    return (
        bool(street.detectors)
        or any(movement.volume_vph is not None for movement in street.movements)
        or any(group.shared_id for group in street.lane_groups)
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Plan):
        return value.rows
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else str(value)
