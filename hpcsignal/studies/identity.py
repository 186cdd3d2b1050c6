"""What makes two runs the same, so that a study repeats none and never reuses one that is stale."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.formats.result_h5 import scenario_tree
from hpcsignal.formats.text import read_bytes
from hpcsignal.formats.upgrade import was_imported
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.model.street import Street

_WHERE_IT_LIES = ("name", "source", "sumo_config", "notes")
_DEFAULTS = vars(Options())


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
    if scenario.lane_blocking == was_imported(scenario):
        del tree["lane_blocking"]
    return digest({key: value for key, value in tree.items() if key not in _WHERE_IT_LIES})


def files_digest(paths: Iterable[Path]) -> str:
    return digest([hashlib.sha256(read_bytes(path)).hexdigest() for path in paths])


def chosen_options(options: Options) -> dict[str, Any]:
    """Return those that differ from the defaults, so that a release's new options change no run."""
    chosen = {}
    for key, value in vars(options).items():
        if value != _DEFAULTS[key] and key != "seed":
            is_whole = isinstance(value, float) and value.is_integer()
            chosen[key] = int(value) if is_whole else value
    return chosen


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
