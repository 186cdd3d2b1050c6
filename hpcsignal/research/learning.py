"""`parallel_env` and `gym_env`. Their libraries are imported only when one is called."""

from collections.abc import Collection, Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING

from hpcsignal.errors import InputError
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.research.environment import Environment, Settings

if TYPE_CHECKING:
    from hpcsignal.research.for_gymnasium import SignalsEnv
    from hpcsignal.research.for_pettingzoo import ParallelSignalsEnv


def parallel_env(
    scenario: Scenario,
    options: Options | None = None,
    *,
    simulator: str = "queue",
    step_s: int = 5,
    episode_s: int | None = None,
    reward: str | Mapping[str, float] = "diff-waiting-time",
    signals: Collection[str] | None = None,
    new_days: bool = True,
) -> "ParallelSignalsEnv":
    """Return a PettingZoo environment with an agent for each signal, or for each of `signals`.

    `simulator` is "queue" or "sumo". An episode lasts as long as vehicles depart, or `episode_s`.
    Each seed draws a new day, unless `new_days` is false. docs/learning.md has the rest.
    """
    _require("gymnasium", "pettingzoo")
    from hpcsignal.research.for_pettingzoo import ParallelSignalsEnv

    settings = Settings(simulator, step_s, episode_s, reward, signals, new_days)
    return ParallelSignalsEnv(Environment(scenario, options, settings))


def gym_env(
    scenario: Scenario,
    options: Options | None = None,
    *,
    simulator: str = "queue",
    step_s: int = 5,
    episode_s: int | None = None,
    reward: str | Mapping[str, float] = "diff-waiting-time",
    signals: Collection[str] | None = None,
    new_days: bool = True,
) -> "SignalsEnv":
    """Return `parallel_env` as a Gymnasium environment, in which one agent runs all signals."""
    _require("gymnasium")
    from hpcsignal.research.for_gymnasium import SignalsEnv

    settings = Settings(simulator, step_s, episode_s, reward, signals, new_days)
    return SignalsEnv(Environment(scenario, options, settings))


def _require(*libraries: str) -> None:
    for name in (name for name in libraries if not find_spec(name)):
        raise InputError(f"This needs {name}. Install it with `pip install 'hpcsignal[learning]'`.")
