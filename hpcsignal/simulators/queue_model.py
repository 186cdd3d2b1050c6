"""The standard loading as a simulator: one second at a time, under any controller's lights."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.interface import Detection
from hpcsignal.control.loops.layout import usual_loops, vehicle_range_m
from hpcsignal.control.messages import Light, LoopEvent, Seen
from hpcsignal.control.ring_barrier import OCCUPIED_DS
from hpcsignal.dnl.capacity import Lights
from hpcsignal.dnl.penalties import NO_WAIT_LIMIT
from hpcsignal.dnl.standard import (
    GONE,
    LONG_AGO_S,
    Loading,
    advance,
    begin,
    finish,
    new_loading,
    still_waiting,
)
from hpcsignal.dnl.traffic import MOVER, Network, State, Traffic, departing, empty_state
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.demand import weighted
from hpcsignal.model.options import Options
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.simulators.loop_faults import LoopFaults
from hpcsignal.simulators.painter import Painter
from hpcsignal.simulators.queue_loops import QueueLoops
from hpcsignal.simulators.queue_sight import QueueSight

_MOST_PENDING_S = 64


class QueueModel:
    """Runs from second 0 to the horizon. `options` say what its sensors see.

    It loads the seconds that have passed only when somebody looks, and then all in one call.
    """

    def __init__(
        self, scenario: Scenario, options: Options, traffic: Traffic | None = None
    ) -> None:
        """`traffic` takes the place of the scenario's own, such as with other speeds."""
        self._scenario = scenario
        self._options = options
        self.traffic = traffic or build_traffic(weighted(scenario, options), options.permissive)
        self.second = 0  # the seconds that have passed
        self._horizon_s = scenario.horizon_s
        self._network, self._departures, _ = self.traffic
        self._painter = Painter(scenario)
        self._number_of = {name: link for link, name in enumerate(scenario.links.ids)}
        self._loaded_s = 0
        # Its first movers are those under way, and it has room for all.
        start = empty_state(self._network, 0)
        self._loading = new_loading(start, self._departures, _MOST_PENDING_S)
        self._under_way = 0
        self._departed = 0
        self._entered_s = np.full(len(self._number_of), LONG_AGO_S, np.int32)  # by link
        loops = usual_loops(scenario, options.range_m) if options.sees_loops else []
        self._loops = QueueLoops(loops)
        self.loop_faults = LoopFaults(loops, options)

    @property
    def sensors(self) -> "QueueModel":
        return self

    @property
    def movers(self) -> Array:
        """Those under way, by number. The next second writes over them."""
        self._catch_up()
        return self._loading.movers[: self._under_way]

    @property
    def state(self) -> State:
        return State(self.second, self.movers.copy(), self._loading.gates["debt"].copy())

    @property
    def departed(self) -> int:
        self._catch_up()
        return self._departed

    @property
    def total_delay_s(self) -> int:
        """The delay so far, with the waits that are under way."""
        waiting_s = still_waiting(self._network, self.state, NO_WAIT_LIMIT)[0]
        return int(self._loading.tally["delay_s"][0]) + waiting_s

    def is_over(self) -> bool:
        return self.second >= self._horizon_s

    def advance(self, lights: Mapping[str, Light]) -> None:
        self._painter.note(self.second, lights)
        self.second += 1
        if self.second - self._loaded_s == _MOST_PENDING_S:
            self._catch_up()

    def vehicles(self) -> list[Seen]:
        return self._seen_by(self._sight) if vehicle_range_m(self._options) else []

    def loop_events(self) -> list[LoopEvent]:
        if not self._options.sees_loops:
            return []
        everybody = self._seen_by(self._full_sight)
        events = self._loops.events(everybody, lambda movement: self.detector(movement).calling)
        return self.loop_faults.spoilt(events, self.second)

    def detector(self, movement: str) -> Detection:
        self._catch_up()
        link = self._number_of[movement]
        left_s = int(self._entered_s[link]) + OCCUPIED_DS // DS
        return Detection(bool(self._loading.gates["waiting"][link]), self.second - left_s)

    def memory(self) -> dict[str, Any]:
        """Return all that a checkpoint needs."""
        self._catch_up()
        return {
            "state": self.state._asdict(),
            "delay_s": int(self._loading.tally["delay_s"][0]),
            "waiting": self._loading.gates["waiting"].copy(),
            "entered_s": self._entered_s.copy(),
            "rows": self._painter.rows.copy(),
            "yellow_ends_s": self._painter.yellow_ends_s.copy(),
            "loops": json.dumps(self._loops.memory()),
        }

    def recall(self, memory: dict[str, Any]) -> None:
        """Have a new model go on where another stopped."""
        state = State(**memory["state"])
        self.second = self._loaded_s = state.second
        self._under_way = len(state.movers)
        self._departed = len(departing(self._departures, 0, state.second))
        self._loading.movers[: self._under_way] = state.movers
        self._loading.gates["debt"] = state.debts
        self._loading.gates["waiting"] = memory["waiting"]
        self._loading.tally["delay_s"] = memory["delay_s"]
        self._entered_s[:] = memory["entered_s"]
        self._painter.rows[:] = memory["rows"]
        self._painter.yellow_ends_s[:] = memory["yellow_ends_s"]
        if "loops" in memory:
            self._loops.recall(json.loads(memory["loops"]))

    @cached_property
    def _sight(self) -> QueueSight:
        return QueueSight(self._scenario, self._network, self._options)

    @cached_property
    def _full_sight(self) -> QueueSight:
        return QueueSight(self._scenario, self._network, Options(method="rolling", sees="turns"))

    def _seen_by(self, sight: QueueSight) -> list[Seen]:
        """A vehicle can be seen from the second in which it departs."""
        leaving_now = departing(self._departures, self.second, self.second + 1)
        return sight.seen(joined([self.movers, leaving_now], MOVER), self.second)

    def _catch_up(self) -> None:
        if self._loaded_s == self.second:
            return
        lights = self._painter.paint(self._loaded_s, self.second)
        self._under_way, self._departed = _load_on(
            self._network,
            lights,
            self._loading,
            self._departures,
            self._entered_s,
            self._under_way,
            self._departed,
        )
        self._loaded_s = self.second


@kernel
def _load_on(
    network: Network,
    lights: Lights,
    room: Loading,
    departures: Array,
    entered_s: Array,
    under_way: int,
    departed: int,
) -> tuple[int, int]:
    """Load the seconds of some lights. Return how many are then under way, and have departed."""
    seconds = lights.shown.shape[1]
    end_s = lights.start_s + seconds
    while departed < len(departures) and departures[departed]["ready_s"] < end_s:
        room.movers[under_way] = departures[departed]
        under_way += 1
        departed += 1
    loading = Loading(
        room.movers[:under_way],
        room.places,
        room.gates,
        room.calendar[:seconds],
        room.agenda[:seconds],
        room.freed,
        room.entries,
        room.tally,
    )
    _begin_again(network, loading, entered_s, lights.start_s, end_s)
    for second in range(lights.start_s, end_s):
        advance(network, lights, loading, second, end_s)
    finish(network, lights, loading)
    for link, gate in enumerate(loading.gates):
        entered_s[link] = gate["entered_s"]
    left = 0
    for mover in loading.movers:
        if mover["step"] != GONE:
            room.movers[left] = mover
            left += 1
    return left, departed


@helper
def _begin_again(
    network: Network, loading: Loading, entered_s: Array, start_s: int, end_s: int
) -> None:
    loading.tally[0]["start_s"] = start_s
    loading.tally[0]["end_s"] = end_s
    for gate in loading.gates:
        gate["occupancy"] = 0
        gate["waiting"] = 0
    begin(network, loading)
    for link, gate in enumerate(loading.gates):
        gate["entered_s"] = entered_s[link]
