"""An environment behind PettingZoo's parallel interface."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from pettingzoo import ParallelEnv  # type: ignore[import-untyped]

from hpcsignal.errors import InputError, some_of
from hpcsignal.model.arrays import Array
from hpcsignal.research.environment import Environment

Observations = dict[str, Array]
Infos = dict[str, dict[str, Any]]


class ParallelSignalsEnv(ParallelEnv):
    """Each agent is a signal's id. `observation_labels` says by agent what each number is."""

    def __init__(self, environment: Environment) -> None:
        self._environment = environment
        self.metadata = {"name": "hpcsignal", "render_modes": [], "is_parallelizable": True}
        self.render_mode = None
        self.possible_agents = [*environment.agents]
        self.agents = list[str]()
        agents = environment.agents
        first = environment.layout.first.tolist()
        self._parts = [
            (name, slice(*ends)) for name, ends in zip(agents, pairwise(first), strict=True)
        ]
        self._none = dict.fromkeys(agents, False)
        self._state = np.zeros(first[-1], np.float32)
        self.state_space = Box(0, 1, self._state.shape, np.float32)
        self.observation_labels = dict(zip(agents, environment.layout.labels, strict=True))
        self.observation_spaces = {
            name: Box(0, 1, (len(labels),), np.float32)
            for name, labels in self.observation_labels.items()
        }
        self.action_spaces = dict(zip(agents, map(Discrete, environment.phase_counts), strict=True))

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[self._known(agent)]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        self._state = self._environment.reset(seed)
        self.agents = [*self.possible_agents]
        return self._split(self._state), {name: {} for name in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """An episode is truncated, never terminated. Its last infos hold the day's figures."""
        self._state, rewards, figures = self._environment.step(self._listed(actions))
        agents = self.agents
        if figures:
            self.agents = []
        return (
            self._split(self._state),
            dict(zip(agents, rewards, strict=True)),
            self._none.copy(),
            dict.fromkeys(agents, True) if figures else self._none.copy(),
            {name: {**figures} if figures else {} for name in agents},
        )

    def play(
        self, policy: str | Callable[[Observations], Mapping[str, Any]], seed: int | None = None
    ) -> dict[str, Any]:
        """Return the figures of an episode under a policy, "closed_loop" or "max_pressure"."""
        self.agents = []
        if callable(policy):
            return self._environment.play(
                lambda state: self._listed(policy(self._split(state))), seed
            )
        return self._environment.play(policy, seed)

    def state(self) -> Array:
        return self._state

    def render(self) -> None:
        """It draws nothing."""

    def close(self) -> None:
        self._environment.close()
        self.agents = []

    def _known(self, agent: str) -> str:
        if agent not in self._none:
            raise InputError(f"There is no agent {agent!r}. {self._all_agents()}")
        return agent

    def _all_agents(self) -> str:
        return f"The agents are {some_of([*map(repr, self._none)])}."

    def _split(self, state: Array) -> Observations:
        return {name: state[part] for name, part in self._parts}

    def _listed(self, actions: Mapping[str, Any]) -> list[Any]:
        if not (hasattr(actions, "keys") and actions.keys() <= self._none.keys()):
            raise InputError(
                f"actions is {actions!r}, but must be a dict of a phase by agent. "
                f"{self._all_agents()}"
            )
        return [*map(actions.get, self._none)]
