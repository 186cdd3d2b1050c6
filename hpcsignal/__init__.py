"""Traffic signal timings from vehicle paths, with a proven bound on how far from the best they are.

The names in ``__all__`` are the public API. Everything else in the package may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

__all__ = [
    "Controller",
    "InputError",
    "Light",
    "Loop",
    "LoopEvent",
    "Options",
    "Plan",
    "Result",
    "Scenario",
    "Seen",
    "Simulator",
    "Step",
    "SumoControl",
    "evaluate",
    "gym_env",
    "parallel_env",
    "read_plan",
    "read_result",
    "read_scenario",
    "solve",
    "study",
    "write_plan",
]

if TYPE_CHECKING:
    from hpcsignal.api import (
        Controller,
        InputError,
        Light,
        Loop,
        LoopEvent,
        Options,
        Plan,
        Result,
        Scenario,
        Seen,
        Simulator,
        Step,
        SumoControl,
        evaluate,
        gym_env,
        parallel_env,
        read_plan,
        read_result,
        read_scenario,
        solve,
        study,
        write_plan,
    )


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `hpcsignal --help` does not wait for numba.
    if name in __all__:
        return getattr(import_module("hpcsignal.api"), name)
    raise AttributeError(f"module 'hpcsignal' has no attribute {name!r}")
