"""The vehicles that cannot be seen, as a fluid: it queues at reds, and moves on in platoons."""

from typing import Any

import numpy as np

from hpcsignal.live.flows import LearntFlows
from hpcsignal.live.stop_lines import StopLines
from hpcsignal.live.tuning import LiveTuning
from hpcsignal.loading.capacity import VEHICLE
from hpcsignal.model.arrays import Array, ranges
from hpcsignal.model.scenario import MS


class Unseen:
    def __init__(
        self, stop_lines: StopLines, flows: LearntFlows, share: float, tuning: LiveTuning
    ) -> None:
        self._flows, self._tuning = flows, tuning
        self._for_each_seen = tuning.unseen_margin * (1 - share) / share
        self._pairs = [(one, other) for one, ways in stop_lines.ways.items() for other in ways]
        self._source, self._target = np.array(self._pairs, int).reshape(-1, 2).T
        way_s = np.array([stop_lines.way_s(*pair) for pair in self._pairs], int)
        # A platoon reaches the next stop line spread over these seconds after it left.
        spread = np.linspace(0, 1, tuning.platoon_parts)
        self._lags_s = (
            way_s[:, None] * (1 + tuning.platoon_spread * spread) + 1 + 4 * spread
        ).astype(int)
        links, seconds = (
            len(stop_lines.signal_of),
            max(int(self._lags_s.max(initial=0)), tuning.ahead_s) + 1,
        )
        self.waiting = np.zeros(links)
        self._coming = np.zeros((seconds, links))  # by second from now
        self._shares = np.zeros(len(self._pairs))

    def follow(self, second: int, caps: Array) -> None:
        """Let a second pass under some capacities."""
        if second % 30 == 0 or not self._shares.any():
            self._shares = self._flows.turning_shares(self._pairs)
        present = self.waiting + self._coming[0] + self._unfed()
        passed = np.minimum(present, self._tuning.unseen_discharge * caps / VEHICLE)
        self.waiting, self._coming = present - passed, np.roll(self._coming, -1, axis=0)
        self._coming[-1] = 0
        onward = passed[self._source] * self._shares / self._tuning.platoon_parts
        np.add.at(self._coming, (self._lags_s - 1, self._target[:, None]), onward[:, None])

    def at_least(self, movement: int, vehicles: float) -> None:
        self.waiting[movement] = max(self.waiting[movement], vehicles)

    def arrivals(self) -> list[tuple[int, int, int]]:
        """Return the fluid in lumps: each one's movement, its seconds to go, and its weight in ms.

        A movement's first lumps are small, or light traffic would be rounded away.
        """
        ahead_s, parts = self._tuning.ahead_s, self._tuning.platoon_parts
        # Those who have yet to pass the signal before are expected at their mean flow.
        later = np.zeros_like(self._coming)
        fed = self._rates()[self._source] * self._shares / parts
        np.add.at(later, (self._lags_s, self._target[:, None]), fed[:, None])
        rates = self._coming[:ahead_s] + later[:ahead_s].cumsum(axis=0) + self._unfed()
        totals, first = self.waiting + rates.cumsum(axis=0), self._tuning.first_lumps
        sizes = np.append(first, np.ones(int(totals.max()) + 1))
        lumps = np.searchsorted(sizes.cumsum() - sizes / 2, totals)
        counts = np.diff(lumps, axis=0, prepend=0)
        seconds, movements = np.nonzero(counts)
        repeats = counts[seconds, movements]
        weights_ms = np.rint(MS * sizes[ranges(lumps[seconds, movements] - repeats, repeats)])
        columns = movements.repeat(repeats), seconds.repeat(repeats), weights_ms.astype(int)
        return [*zip(*(column.tolist() for column in columns), strict=True)]

    def memory(self) -> list[Any]:
        return [array.tolist() for array in (self.waiting, self._coming, self._shares)]

    def recall(self, memory: list[Any]) -> None:
        self.waiting, self._coming, self._shares = map(np.array, memory)

    def _rates(self) -> Array:
        return self._for_each_seen * self._flows.passing()

    def _unfed(self) -> Array:
        """Return the flow of each movement that comes from no signal."""
        rates = self._rates()
        fed = np.bincount(self._target, rates[self._source] * self._shares, len(rates))
        return np.maximum(rates - fed, 0)
