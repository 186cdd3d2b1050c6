"""What keeps saturated signals from starving a movement, and from wasting their time on changes.

Where every approach has a queue, a short look ahead serves the widest ones, for they pass the most.
A narrow one then backs up into the junctions behind it. So a wait on a road is priced higher as the
road fills. Nor does the look ahead see that a second lost in a change delays the whole backlog,
however long that lasts. So a saturated signal keeps the long greens of a good repeating plan.
"""

import numpy as np

from hpcsignal.control.guard import SignalGuard
from hpcsignal.control.predictive.tracker import SeenQueues
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.stop_lines import StopLines
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import Scenario


class Saturation:
    """The prices of full roads, and the signals that count as saturated."""

    def __init__(
        self,
        scenario: Scenario,
        stop_lines: StopLines,
        guards: list[SignalGuard],
        share: float,
        tuning: LiveTuning,
    ) -> None:
        # Where few vehicles are seen, one that stands far back is weak proof of a full road.
        self._surcharge = share * (tuning.spillback_weight - 1)
        self._guards = guards
        self._tuning = tuning
        self._signal = scenario.links.signal
        shares = scenario.shares()
        self._best = (shares > 0) & (shares == shares.max(axis=1, keepdims=True))
        self._room_m = np.full(len(self._signal), np.inf)
        for movement, approach in stop_lines.approaches.items():
            # A short road is full whenever it has a red, which says nothing.
            if approach.room_m >= tuning.shortest_priced_m:
                self._room_m[movement] = approach.room_m
        self._until_s = np.zeros(len(guards), int)

    def prices(self, queues: SeenQueues) -> Array:
        """Return how many times a second of waiting counts, by link."""
        tuning = self._tuning
        fill = queues.length_m / self._room_m
        full = np.clip((fill - tuning.spillback_from) / (1 - tuning.spillback_from), 0, 1)
        return 1 + self._surcharge * full

    def held(self, second: int, queues: SeenQueues) -> list[int]:
        """List the saturated signals whose green should go on, for its queue is still leaving."""
        tuning = self._tuning
        found = []
        self._until_s[self._signal[queues.waited_s >= tuning.saturated_s]] = (
            second + tuning.saturated_for_s
        )
        leaving = queues.flowing & (queues.waited_s >= tuning.queued_s)
        for signal in np.flatnonzero(self._until_s > second).tolist():
            guard = self._guards[signal]
            links = self._signal == signal
            served = self._best[:, guard.phase]
            young = 0 <= second - guard.green_s < tuning.saturated_green_s
            if young and leaving[links & served].any():
                found.append(signal)
        return found

    def memory(self) -> list[int]:
        return self._until_s.tolist()

    def recall(self, memory: list[int]) -> None:
        self._until_s[:] = memory
