"""The standard loading as a simulator: one second at a time, under any controller's lights."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.interface import Detection
from hpcsignal.control.messages import Light, Seen
from hpcsignal.control.ring_barrier import OCCUPIED_DS
from hpcsignal.dnl.penalties import NO_WAIT_LIMIT
from hpcsignal.dnl.standard import LONG_AGO_S, end_state, load, new_loading, still_waiting
from hpcsignal.dnl.traffic import MOVER, State, departing, empty_state
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.demand import weighted
from hpcsignal.model.options import Options
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.simulators.painter import Painter
from hpcsignal.simulators.queue_sight import QueueSight


class QueueModel:
    """Runs from second 0 to the horizon. `options` say what its sensors see."""

    def __init__(self, scenario: Scenario, options: Options) -> None:
        scenario = weighted(scenario, options)
        self._horizon_s = scenario.horizon_s
        self._network, self._departures, _ = build_traffic(scenario, options.permissive)
        self._painter = Painter(scenario)
        self._sight = QueueSight(scenario, self._network, options)
        self._number_of = {name: link for link, name in enumerate(scenario.links.ids)}
        self._state = empty_state(self._network, 0)
        self._delay_s = 0  # of the waits that are over
        self._waiting = np.zeros(len(self._number_of), np.int32)  # these two are by link
        self._entered_s = np.full(len(self._number_of), LONG_AGO_S, np.int32)

    @property
    def sensors(self) -> "QueueModel":
        return self

    @property
    def second(self) -> int:
        """The seconds that have been loaded so far."""
        return self._state.second

    @property
    def total_delay_s(self) -> int:
        """The delay so far, with the waits that are under way."""
        return self._delay_s + still_waiting(self._network, self._state, NO_WAIT_LIMIT)[0]

    def is_over(self) -> bool:
        return self.second >= self._horizon_s

    def advance(self, lights: Mapping[str, Light]) -> None:
        loading = new_loading(self._state, self._departing(), self.second + 1)
        load(self._network, self._painter.paint(self.second, lights), loading)
        self._state = end_state(loading)
        self._delay_s += int(loading.tally["delay_s"][0])
        self._waiting = loading.gates["waiting"]
        self._entered_s = np.maximum(self._entered_s, loading.gates["entered_s"])

    def vehicles(self) -> list[Seen]:
        """A vehicle can be seen from the second in which it departs."""
        movers = joined([self._state.movers, self._departing()], MOVER)
        return self._sight.seen(movers, self.second)

    def detector(self, movement: str) -> Detection:
        link = self._number_of[movement]
        left_s = int(self._entered_s[link]) + OCCUPIED_DS // DS
        return Detection(bool(self._waiting[link]), self.second - left_s)

    def memory(self) -> dict[str, Any]:
        """Return all that a checkpoint needs."""
        return {
            "state": self._state._asdict(),
            "delay_s": self._delay_s,
            "waiting": self._waiting.copy(),
            "entered_s": self._entered_s,
            "rows": self._painter.rows.copy(),
            "yellow_ends_s": self._painter.yellow_ends_s.copy(),
        }

    def recall(self, memory: dict[str, Any]) -> None:
        self._state = State(**memory["state"])
        self._delay_s = int(memory["delay_s"])
        self._waiting = memory["waiting"]
        self._entered_s = memory["entered_s"]
        self._painter.rows[:] = memory["rows"]
        self._painter.yellow_ends_s[:] = memory["yellow_ends_s"]

    def _departing(self) -> Array:
        return departing(self._departures, self.second, self.second + 1)
