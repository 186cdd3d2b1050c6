"""What each movement gets in a drive: its share of green, its waits, and its spillback."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from hpcsignal.control.messages import Seen
from hpcsignal.control.stop_lines import StopLines
from hpcsignal.evaluation.measures import WatchedMovement
from hpcsignal.sumo.lights import GREEN
from hpcsignal.sumo.movements import Matching

_STANDING_MPS = 1.0
_VEHICLE_M = 7.5
# One that stands this many places behind the queue has another reason, such as a bus stop.
_LARGEST_GAP = 2


@dataclass
class _Tally:
    """One movement so far."""

    green_s: int = 0
    spillback_s: int = 0
    served: int = 0
    waited_s: int = 0
    longest_s: int = 0


class MovementWatch:
    """A wait lasts from a vehicle's first stop in a queue until it passes the stop line."""

    def __init__(self, matching: Matching, sumo: Any) -> None:
        self._sumo = sumo
        self._matching = matching
        links = matching.scenario.links
        approaches = StopLines(matching.scenario).approaches
        self._room_m = {links.ids[link]: one.room_m for link, one in approaches.items()}
        self._lights = defaultdict[str, dict[str, int]](dict)  # by SUMO's signal and movement
        for (sumo_id, light), connections in matching.connections.items():
            for one in connections:
                self._lights[sumo_id].setdefault(one.movement_id, light)
        self._tallies = defaultdict[str, _Tally](_Tally)
        self._waits: dict[str, tuple[Seen, int]] = {}
        self._seconds = 0

    def add(self, vehicles: list[Seen]) -> None:
        """Take in one second."""
        self._seconds += 1
        for sumo_id, lights in self._lights.items():
            state = self._sumo.trafficlight.getRedYellowGreenState(sumo_id)
            for movement, light in lights.items():
                self._tallies[movement].green_s += state[light] in GREEN
        before = self._waits
        self._waits = {}
        ahead = defaultdict[str, int](int)
        spilling = set()
        for one in sorted(vehicles, key=lambda one: one.distance_m):
            movement = one.movements[0]
            was, wait_s = before.pop(one.id, (one, 0))
            if one.distance_m > was.distance_m + _VEHICLE_M and was.movements[0] != movement:
                self._passed(was, wait_s)
                wait_s = 0
            road = movement.partition("|")[0]
            queue_m = 1.5 * _VEHICLE_M * (ahead[road] + _LARGEST_GAP)
            queues = one.speed_mps < _STANDING_MPS and one.distance_m < queue_m
            ahead[road] += 1
            self._waits[one.id] = one, wait_s + bool(wait_s or queues)
            if queues and one.distance_m > self._room_m[movement] - _VEHICLE_M:
                spilling.add(movement)
        for movement in spilling:
            self._tallies[movement].spillback_s += 1
        for was, wait_s in before.values():
            self._passed(was, wait_s)

    def figures(self) -> list[WatchedMovement]:
        """End the watch, and describe each movement that anybody came to."""
        for was, wait_s in self._waits.values():
            self._passed(was, wait_s)
        scenario = self._matching.scenario
        signal_of = dict(zip(scenario.links.ids, scenario.links.signal.tolist(), strict=True))
        served = [name for name, tally in self._tallies.items() if tally.served]
        served.sort(key=lambda name: (signal_of[name], name))
        return [self._figures_of(name, scenario.signal_ids[signal_of[name]]) for name in served]

    def _figures_of(self, movement: str, signal_id: str) -> WatchedMovement:
        tally = self._tallies[movement]
        return WatchedMovement(
            signal_id,
            movement,
            vehicles=tally.served,
            green_share=tally.green_s / self._seconds,
            mean_wait_s=tally.waited_s / tally.served,
            max_wait_s=tally.longest_s,
            spillback_s=tally.spillback_s,
        )

    def _passed(self, one: Seen, wait_s: int) -> None:
        tally = self._tallies[one.movements[0]]
        tally.served += 1
        tally.waited_s += wait_s
        tally.longest_s = max(tally.longest_s, wait_s)
