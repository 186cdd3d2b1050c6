"""What makes two runs the same, so that a study repeats none and never reuses one that is stale."""

import hashlib
import inspect
import json
from collections.abc import Iterable
from dataclasses import asdict, is_dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import cloudpickle
import numpy as np

from hpcsignal.formats.result_h5 import scenario_tree
from hpcsignal.formats.text import read_bytes
from hpcsignal.live.rivals import names_a_rule
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario

_WHERE_IT_LIES = ("name", "source", "sumo_config", "notes")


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


def controller_digest(controller: Any) -> str:
    """A rule counts as new once its file changes, or else its own source or what it closes over."""
    if controller is None or (isinstance(controller, str) and not names_a_rule(controller)):
        return str(controller)
    if isinstance(controller, str):
        place, _, name = controller.rpartition(":")
        path = place if place.endswith(".py") else inspect.getfile(resolve_name(f"{place}:"))
        return digest(name, files_digest([Path(path)]))
    try:
        held = inspect.getclosurevars(controller) if inspect.isfunction(controller) else None
        values = {**held.nonlocals, **held.globals} if held else {}
        plain = {name: repr(value) for name, value in values.items() if not callable(value)}
        return digest(
            inspect.getsource(controller), plain, repr(getattr(controller, "__defaults__", None))
        )
    except (OSError, TypeError):  # it has no source of its own
        return hashlib.sha256(cloudpickle.dumps(controller)).hexdigest()[:16]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Plan):
        return value.rows
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else str(value)
