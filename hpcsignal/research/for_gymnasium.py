"""An environment behind Gymnasium's interface."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.research.environment import Environment


class SignalsEnv(Env[Array, Any]):
    """It joins the observations of `signal_ids`, adds up their rewards, and takes a phase for each.

    With one signal, the action space is `Discrete`.
    """

    def __init__(self, environment: Environment) -> None:
        self._environment = environment
        self.signal_ids = [*environment.agents]
        self.observation_labels = [
            f"{name}: {label}"
            for name, labels in zip(self.signal_ids, environment.layout.labels, strict=True)
            for label in labels
        ]
        counts = environment.phase_counts
        self.action_space = MultiDiscrete(counts) if len(counts) > 1 else Discrete(counts[0])
        self.observation_space = Box(0, 1, (len(self.observation_labels),), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observation = self._environment.reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return observation, {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """An episode is truncated, never terminated. Its last info holds the day's figures."""
        observation, rewards, figures = self._environment.step(self._listed(action))
        return observation, sum(rewards), False, figures is not None, figures or {}

    def play(self, policy: str | Callable[[Array], Any], seed: int | None = None) -> dict[str, Any]:
        """Return the figures of an episode under a policy, "closed_loop" or "max_pressure"."""
        if callable(policy):
            return self._environment.play(lambda seen: self._listed(policy(seen)), seed)
        return self._environment.play(policy, seed)

    def close(self) -> None:
        self._environment.close()

    def _listed(self, action: Any) -> list[Any]:
        phases = [*action] if isinstance(action, list | tuple) else np.ravel(action).tolist()
        if len(phases) != len(self.signal_ids) or any(phase is None for phase in phases):
            raise InputError(
                f"action is {action!r}, but needs a phase for each of the "
                f"{len(self.signal_ids)} signals in signal_ids."
            )
        return phases
