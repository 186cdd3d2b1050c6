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
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario

_WHERE_IT_LIES = ("name", "source", "sumo_config", "notes")
_DEFAULTS = vars(Options())


def digest(*parts: Any) -> str:
    text = json.dumps(parts, sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def run_key(case_digest: str, seed: int | None) -> str:
    """Name a run. Where seeds do not vary, a case's digest already ends in its seed."""
    return case_digest if seed is None else f"{case_digest}-{seed}"


def scenario_digest(scenario: Scenario) -> str:
    return digest(
        {key: value for key, value in scenario_tree(scenario).items() if key not in _WHERE_IT_LIES}
    )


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


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Plan):
        return value.rows
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else str(value)
