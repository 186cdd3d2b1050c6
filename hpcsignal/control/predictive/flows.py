"""What a controller learns of the traffic: each movement's flow, and where its vehicles go next."""

import random
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.stop_lines import StopLines
from hpcsignal.dnl.traffic import OUTSIDE
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import Scenario


class Stream(NamedTuple):
    """Vehicles that are known only by their mean flow."""

    rate: float  # a second
    waiting: float = 0  # how many are thought to be at the stop line already
    from_s: float = 0  # when the flow begins
    # In whole vehicles, a light flow would be rounded away until its red had lasted long.
    first_parts: tuple[float, ...] = ()

    def arrivals(self, ahead_s: int) -> Iterator[tuple[int, float]]:
        """Yield the second and the size of each vehicle, or part of one: when half of it is due."""
        due = self.waiting + self.rate * (ahead_s - self.from_s)
        before = 0.0
        for size in chain(self.first_parts, repeat(1.0)):
            if before + size / 2 > due:
                return
            to_come = max(before + size / 2 - self.waiting, 0)
            yield int(self.from_s + (to_come / self.rate if to_come else 0)), size
            before += size


class LearntFlows:
    """Rates are by link, of the vehicles that can be seen. Old counts fade."""

    def __init__(self, stop_lines: StopLines, seed: int, tuning: LiveTuning) -> None:
        self._tuning = tuning
        self._stop_lines = stop_lines
        self._random = random.Random(seed)
        count = len(stop_lines.signal_of)
        self._passed, self._appeared, self._notice_s = np.zeros((3, count))
        self._seconds = float(self._tuning.prior_s)
        self._turns = defaultdict[int, Counter[int]](Counter)

    def assume(self, scenario: Scenario, share: float, range_m: Array | float) -> None:
        """Start from a scenario's mean flows and turning shares. `range_m` may be by link."""
        ranges_m = np.broadcast_to(range_m, len(self._passed))
        visits = scenario.visits
        depart_s = scenario.vehicles.depart_s
        at = np.flatnonzero(scenario.links.signal[visits.link] >= 0)
        link = visits.link[at]
        first = np.diff(visits.vehicle[at], prepend=-1) > 0
        scale = share * self._tuning.prior_s / max(int(depart_s[-1] - depart_s[0]), 60)
        totals = np.bincount(link, minlength=len(self._passed))
        self._passed += scale * totals
        self._appeared += scale * np.bincount(link[first], minlength=len(totals))
        for movement, approach in self._stop_lines.approaches.items():
            seen_m = min(ranges_m[movement], max(approach.ends_m, default=0))
            self._notice_s[movement] = self._appeared[movement] * seen_m / approach.speed_mps
        following = np.where(np.roll(first, -1), OUTSIDE, np.roll(link, -1))
        for (movement, onward), count in Counter(
            zip(link.tolist(), following.tolist(), strict=True)
        ).items():
            weight = min(count, round(count * self._tuning.prior_vehicles / totals[movement] + 0.4))
            self.turned(movement, onward, weight)

    def memory(self) -> list[Any]:
        counts = np.stack([self._passed, self._appeared, self._notice_s]).tolist()
        turns = [(movement, [*onward.items()]) for movement, onward in self._turns.items()]
        return [counts, self._seconds, turns, self._random.getstate()]

    def recall(self, memory: list[Any]) -> None:
        counts, self._seconds, turns, (version, words, spare) = memory
        self._passed, self._appeared, self._notice_s = np.array(counts)
        self._turns.clear()
        self._turns.update((movement, Counter(dict(onward))) for movement, onward in turns)
        self._random.setstate((version, tuple(words), spare))

    def tick(self) -> None:
        kept = 1 - 1 / self._tuning.memory_s
        self._seconds = self._seconds * kept + 1
        for counts in (self._passed, self._appeared, self._notice_s):
            counts *= kept

    def passed(self, movement: int) -> None:
        self._passed[movement] += 1

    def appeared(self, movement: int, notice_s: float) -> None:
        """Note a vehicle that no signal upstream had announced, so long before its stop line."""
        self._appeared[movement] += 1
        self._notice_s[movement] += notice_s

    def turned(self, movement: int, following: int, count: int = 1) -> None:
        turns = self._turns[movement]
        turns[following if following in self._stop_lines.ways[movement] else OUTSIDE] += count
        if turns.total() > 10 * self._tuning.prior_vehicles:
            self._turns[movement] = Counter({key: (n + 1) // 2 for key, n in turns.items()})

    def passing(self) -> Array:
        return self._passed / self._seconds

    def appearing(self) -> tuple[Array, Array]:
        """Return the rates of unannounced vehicles, and their mean notice."""
        return self._appeared / self._seconds, self._notice_s / np.maximum(self._appeared, 1e-9)

    def one_of(self, movements: Sequence[int]) -> int:
        return self._random.choices(movements, [self._passed[n] + 0.1 for n in movements])[0]

    def continued(self, movements: tuple[int, ...]) -> tuple[int, ...]:
        """Draw the rest of a path."""
        while len(movements) < self._tuning.movements_ahead:
            turns = self._turns[movements[-1]]
            if not any(turns.values()):
                break
            following = self._random.choices([*turns], [*turns.values()])[0]
            if following == OUTSIDE:
                break
            movements += (following,)
        return movements
