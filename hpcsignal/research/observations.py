"""What agents observe and earn. Both simulators only say who approaches which stop line.

The observation and the rewards are those of sumo-rl (Alegre, 2019), by movement and not by lane.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcsignal.errors import InputError, suggestion
from hpcsignal.jit import kernel
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.options import is_number
from hpcsignal.model.scenario import Scenario

REWARDS = ("diff-waiting-time", "queue", "pressure", "average-speed")
# The columns of a sighting. A speed is in thousandths of the limit.
VEHICLE, MOVEMENT, QUEUED, SPEED = range(4)
FULL_SPEED = 1000

_SPACING_M = 7.5
_LANE_VPH = 1800
_NOBODY = -1
# The columns of the kernel's tables: by link, by vehicle, and by agent.
_AGENT, _DENSITY_AT, _QUEUE_AT, _ROOM = range(4)
_NEXT_MOVEMENT, _CAME_FROM, _WAITED_S = range(3)
_PRESENT, _QUEUE, _SPEEDS, _WAITS_S, _ONWARD, _WAITS_BEFORE_S = range(6)


class ObservationLayout(NamedTuple):
    """Where each number stands in all agents' observations, laid end to end."""

    first: Array  # by agent, and one more
    phase_counts: Array
    links: Array
    labels: list[list[str]]  # by agent


def layout_of(
    scenario: Scenario, signals: Sequence[int], phase_counts: Sequence[int], range_m: float
) -> ObservationLayout:
    links = scenario.links
    table = np.full((len(links.ids), 4), _NOBODY, np.int32)
    lanes = np.where(links.lanes > 0, links.lanes, np.rint(links.capacity_vph / _LANE_VPH))
    table[:, _ROOM] = np.ceil(np.maximum(lanes, 1) * range_m / _SPACING_M)
    labels = list[list[str]]()
    first = 0
    for agent, (signal, count) in enumerate(zip(signals, phase_counts, strict=True)):
        movements = np.flatnonzero((links.signal == signal) & np.isnan(links.walk_wait_s))
        table[movements, _AGENT] = agent
        table[movements, _DENSITY_AT] = first + count + 1 + np.arange(len(movements))
        table[movements, _QUEUE_AT] = table[movements, _DENSITY_AT] + len(movements)
        names = [*(f"phase {name}" for name in scenario.phase_ids(signal)[:count]), "may change"]
        names += [
            f"{kind} {links.ids[link]}" for kind in ("density", "queue") for link in movements
        ]
        labels.append(names)
        first += len(names)
    return ObservationLayout(offsets([*map(len, labels)]), np.array(phase_counts), table, labels)


def reward_weights(reward: str | Mapping[str, float]) -> Array:
    weights = reward if isinstance(reward, Mapping) and reward else {str(reward): 1}
    for name, weight in weights.items():
        if name not in REWARDS or not is_number(weight):
            raise InputError(
                f"reward is {reward!r}, but must be one of {', '.join(REWARDS)}, or a dict of a "
                f"weight for some of them.{suggestion(str(name), REWARDS) * (name not in REWARDS)}"
            )
    return np.array([weights.get(name, 0) for name in REWARDS], float)


class Observer:
    """Follows one episode's vehicles from step to step."""

    def __init__(self, layout: ObservationLayout, weights: Array) -> None:
        self._layout = layout
        self._weights = weights
        self._size = int(layout.first[-1])
        self._vehicles = np.zeros((0, 3), np.int32)
        self._sums = np.zeros((len(layout.phase_counts), 6), np.int64)
        self._rewards = np.zeros(len(self._sums))

    def observe(
        self, sightings: Array, states: list[int], passed_s: int
    ) -> tuple[Array, list[float]]:
        """An agent's state is twice its phase, plus 1 if that may end."""
        layout = self._layout
        observation = np.zeros(self._size, np.float32)
        while not _count(
            sightings, layout.links, self._vehicles, self._sums, passed_s, observation
        ):
            more = np.full((len(self._vehicles) + 1024, 3), _NOBODY, np.int32)
            self._vehicles = np.vstack([self._vehicles, more])
        _sum_up(
            np.array(states),
            layout.first,
            layout.phase_counts,
            self._sums,
            self._weights,
            observation,
            self._rewards,
        )
        return observation, self._rewards.tolist()


@kernel
def _count(
    sightings: Array, links: Array, vehicles: Array, sums: Array, passed_s: int, observation: Array
) -> bool:
    """Do nothing, and say so, if the table of vehicles is too short."""
    for row in range(len(sightings)):
        if sightings[row, VEHICLE] >= len(vehicles):
            return False
    for agent in range(len(sums)):
        sums[agent, _WAITS_BEFORE_S] = sums[agent, _WAITS_S]
        for column in range(_WAITS_BEFORE_S):
            sums[agent, column] = 0
    for row in range(len(sightings)):
        sighting = sightings[row]
        vehicle = vehicles[sighting[VEHICLE]]
        link = links[sighting[MOVEMENT]]
        before = vehicle[_NEXT_MOVEMENT]
        if before != sighting[MOVEMENT]:
            vehicle[_CAME_FROM] = _NOBODY if before == _NOBODY else links[before, _AGENT]
            vehicle[_NEXT_MOVEMENT] = sighting[MOVEMENT]
            vehicle[_WAITED_S] = 0
        vehicle[_WAITED_S] += passed_s * sighting[QUEUED]
        agent = link[_AGENT]
        if vehicle[_CAME_FROM] != _NOBODY and vehicle[_CAME_FROM] != agent:
            sums[vehicle[_CAME_FROM], _ONWARD] += 1
        if agent != _NOBODY:
            observation[link[_DENSITY_AT]] += 1
            observation[link[_QUEUE_AT]] += sighting[QUEUED]
            sums[agent, _PRESENT] += 1
            sums[agent, _QUEUE] += sighting[QUEUED]
            sums[agent, _SPEEDS] += sighting[SPEED]
            sums[agent, _WAITS_S] += vehicle[_WAITED_S]
    for number in range(len(links)):
        link = links[number]
        if link[_AGENT] != _NOBODY:
            for at in (link[_DENSITY_AT], link[_QUEUE_AT]):
                observation[at] = min(observation[at] / link[_ROOM], 1)
    return True


@kernel
def _sum_up(
    states: Array,
    first: Array,
    phase_counts: Array,
    sums: Array,
    weights: Array,
    observation: Array,
    rewards: Array,
) -> None:
    for agent, state in enumerate(states):
        observation[first[agent] + state // 2] = 1
        observation[first[agent] + phase_counts[agent]] = state % 2
        own = sums[agent]
        speed = own[_SPEEDS] / (FULL_SPEED * own[_PRESENT]) if own[_PRESENT] else 1.0
        rewards[agent] = (
            weights[0] * (own[_WAITS_BEFORE_S] - own[_WAITS_S]) / 100
            - weights[1] * own[_QUEUE]
            + weights[2] * (own[_ONWARD] - own[_PRESENT])
            + weights[3] * speed
        )
