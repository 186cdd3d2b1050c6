"""What a signal's visits say of its lights.

A crossing needs a green. A vehicle that stands needs a red at the line, and its start follows the
start of a green, both earlier by the time that a wave takes to run back along the queue.
"""

from functools import cached_property

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.sumo.lights import GREEN, Step, greater_light
from hpcsignal.traces.cycles import SPREAD_S, GreenStarts
from hpcsignal.traces.days import RecordedDays

WAVE_MPS = 6.2
FURTHEST_M = 120  # a stop further back says little of the light
_SHORTEST_STOP_S = 2
_SAME_GREEN_S = 10
_BRAKING_S = 4  # how long before it stands a vehicle has lost its green


class Evidence:
    """One signal's visits, by time of day, with each turn's lights in the map's steps."""

    def __init__(
        self, visits: Array, days: RecordedDays, approach: dict[int, int], lights: dict[int, str]
    ) -> None:
        """`approach` and `lights` are by turn: its edge, and its letter in each step."""
        self.visits = visits
        dates, self.cross_s = days.split(visits["cross_s"])
        self.day = np.clip(np.searchsorted(days.dates, dates), 0, len(days.dates) - 1)
        turns, turn = np.unique(visits["turn"], return_inverse=True)
        keys = [(approach[one], lights[one]) for one in turns.tolist()]
        self.movements = sorted({*keys})  # one approach's turns that always see the same light
        self.movement = np.array([*map(self.movements.index, keys)], int)[turn]
        back_m = np.maximum(visits["stand_m"], 0)
        self.stood = (back_m < FURTHEST_M) & (visits["stand_s"] >= _SHORTEST_STOP_S)
        self.green_s = self.cross_s - visits["go_s"] - back_m / WAVE_MPS
        self.green_error_s = np.hypot(visits["go_error_s"], 0.8 + 0.04 * back_m)
        self.red_s = self.green_s - visits["stand_s"] - _BRAKING_S
        self.arrive_s = self.cross_s - np.maximum(visits["late_s"], 0)

    @property
    def lights(self) -> list[str]:
        return [letters for _, letters in self.movements]

    @cached_property
    def starts(self) -> GreenStarts:
        """One queue gives one start, however many probes it has."""
        rows = np.flatnonzero(self.stood)
        rows = rows[np.lexsort((self.green_s[rows], self.day[rows], self.movement[rows]))]
        apart = np.abs(np.diff(self.green_s[rows], prepend=-np.inf)) > _SAME_GREEN_S
        for column in (self.day, self.movement):
            apart |= np.diff(column[rows], prepend=-1) != 0
        queue = np.cumsum(apart)
        rows = rows[np.lexsort((self.green_error_s[rows], queue))][apart]
        rows = rows[np.argsort(self.green_s[rows], kind="stable")]
        weight = np.minimum(SPREAD_S / self.green_error_s[rows], 1).astype(float)
        firsts = [next(iter(green_starts(letters)), -1) for letters in self.lights]
        phase = np.unique(firsts, return_inverse=True)[1].astype(int)
        movement = self.movement[rows]
        return GreenStarts(self.green_s[rows], self.day[rows], weight, movement, phase[movement])


def lights_of(steps: list[Step], indices: tuple[int, ...]) -> str:
    """Return a turn's letter in each step: the best that one of its lanes has."""
    letters = []
    for state, _ in steps:
        best = state[indices[0]]
        for index in indices[1:]:
            best = greater_light(best, state[index])
        letters.append(best)
    return "".join(letters)


def green_starts(letters: str) -> list[int]:
    """Return the steps in which a light turns green."""
    return [at for at, now in enumerate(letters) if now in GREEN and letters[at - 1] not in GREEN]
