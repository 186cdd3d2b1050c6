"""A street's connections from lane to lane, and the light that each shows in each phase."""

import re
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.upgrade import layout_of
from hpcsignal.model.layout import NO_GROUP, Approach, LaidTurn
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

# A bay that begins closer than this to its road's start, or to another bay, begins there.
_SHORTEST_EDGE_M = 12
# SUMO's loop misses a vehicle that changes onto its lane wholly inside it, so a second, short one
# lies under the first of a queue.
_SHORT_LOOP_M = 3
_UNSAFE = re.compile(r"[^\w.+-]|^[_-]", re.ASCII)


class LaneToLane(NamedTuple):
    """Lanes count from the kerb. `light` is the place in its signal's state, or -1."""

    turn: LaidTurn
    lane: int
    onward: Approach
    onward_lane: int
    signal: int
    light: int
    # SUMO's NEMA controller has detectors only on lanes with a protected green. A connection that
    # nobody may use gives one to a turn that is only ever permitted.
    only_calls: bool = False


class WiredLoop(NamedTuple):
    """An induction loop that ends at a stop line."""

    road: Approach
    lane: int
    length_m: float


def sumo_id(name: str) -> str:
    """Spell an id with the letters that SUMO allows. No two ids get the same spelling."""
    return _UNSAFE.sub(lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), name)


class Wiring:
    """What a SUMO network needs to know of a street, beyond its layout."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.layout = layout_of(scenario)
        self._shares = scenario.shares()
        self._lights = [0] * len(scenario.signal_ids)
        self._leaving: dict[str, list[Approach]] = {}
        for road in self.layout.roads.values():
            self._leaving.setdefault(road.junctions[0], []).append(road)
        self._widest_into: dict[Approach, int] = {}
        for turn in self.layout.turns.values():
            lanes = max(len(_lanes_towards(turn)), self._widest_into.get(turn.onward, 0))
            self._widest_into[turn.onward] = lanes
        self.connections = [
            one for road in self.layout.roads.values() for one in self._connected(road)
        ]

    def bays_m(self, road: Approach) -> list[float]:
        """Return how far before the stop line each lane begins, or 0 if at the road's start."""
        starts_m: dict[float, float] = {}
        for bay_m in sorted({lane.bay_m for lane in road.lanes} - {0}, reverse=True):
            longer_m = min([road.length_m, *filter(None, starts_m.values())])
            if longer_m - bay_m >= _SHORTEST_EDGE_M:
                starts_m[bay_m] = bay_m
            else:
                starts_m[bay_m] = longer_m if longer_m < road.length_m else 0
        if not self.is_entered(road):  # it is drawn longer than it is
            starts_m = {bay_m: start_m or bay_m for bay_m, start_m in starts_m.items()}
        return [starts_m.get(lane.bay_m, 0) for lane in road.lanes]

    def receiving_lanes(self, road: Approach) -> int:
        """A road begins with as many lanes as lead into it, even if some then merge."""
        return max(sum(not bay_m for bay_m in self.bays_m(road)), self._widest_into.get(road, 0))

    def is_entered(self, road: Approach) -> bool:
        return road in self._widest_into

    @cached_property
    def states(self) -> list[list[str]]:
        """By signal and phase, its state in SUMO."""
        scenario = self.scenario
        counts = np.diff(scenario.phases.first)
        protected = scenario.phases.protected
        protects = np.zeros(self._shares.shape, bool)
        protects[
            protected[:, 1],
            protected[:, 0] - scenario.phases.first[scenario.links.signal[protected[:, 1]]],
        ] = True
        columns: list[list[str]] = [[] for _ in counts]
        for connection in (one for one in self.connections if one.signal != NO_SIGNAL):
            count = counts[connection.signal]
            columns[connection.signal].append(
                self._letters(connection, protects[connection.turn.group, :count])
            )
        return [
            ["".join(lights) for lights in zip(*by_light or ["r" * count], strict=True)]
            for by_light, count in zip(columns, counts, strict=True)
        ]

    @cached_property
    def detectors(self) -> dict[str, WiredLoop]:
        """By id, the loops before each stop line of an actuated controller."""
        links = self.scenario.links
        lengths_m = {one.lane_group_id: one.length_m for one in self.layout.street.detectors}
        return {
            f"{sumo_id(links.ids[one.turn.group])}#{one.lane}.{n}": WiredLoop(
                one.turn.road, one.lane, m
            )
            for one in self.connections
            if (length_m := lengths_m.get(one.turn.movement.lane_group_id))
            for n, m in enumerate((length_m, min(length_m, _SHORT_LOOP_M)))
        }

    def detectors_of(self, signal: int, phase: int) -> list[str]:
        rings = self.scenario.rings
        links = rings.detectors[rings.detectors[:, 0] == rings.of(signal).start + phase, 1]
        names = {sumo_id(self.scenario.links.ids[link]) for link in links}
        return [name for name in self.detectors if name.rpartition("#")[0] in names]

    def is_wired(self, signal: int) -> bool:
        return self._lights[signal] > 0

    def with_states(self) -> Scenario:
        phases = self.scenario.phases
        states = tuple(state for by_phase in self.states for state in by_phase)
        return replace(
            self.scenario,
            phases=replace(phases, sumo_states=states, sumo_steps=("",) * len(states)),
        )

    def _connected(self, road: Approach) -> list[LaneToLane]:
        found = list[LaneToLane]()
        links = self.scenario.links
        for turn in road.turns:
            lanes = _lanes_towards(turn)
            width = self.receiving_lanes(turn.onward)
            signal = NO_SIGNAL if turn.group == NO_GROUP else int(links.signal[turn.group])
            for position, lane in enumerate(lanes):
                target = width - len(lanes) + position if turn.crosses else position
                taken = any((one.lane, one.onward) == (lane, turn.onward) for one in found)
                if turn in road.lanes[lane].turns and not taken:
                    found.append(self._connection(turn, lane, turn.onward, target, signal))
        for lane in range(len(road.lanes)):
            found += self._callers(road, [one for one in found if one.lane == lane])
        return found

    def _callers(self, road: Approach, of_lane: list[LaneToLane]) -> list[LaneToLane]:
        first = of_lane[0] if of_lane else None
        rings = self.scenario.rings
        if (
            not first
            or first.signal == NO_SIGNAL
            or not rings.rows["actuated"][rings.of(first.signal)].any()
        ):
            return []
        if (
            any(one.turn.straight for one in of_lane)
            or first.turn.group in self.scenario.phases.protected[:, 1]
        ):
            return []
        others = [
            other
            for other in self._leaving[road.junctions[1]]
            if all(other is not one.onward for one in of_lane)
        ]
        others.sort(key=lambda other: other.junctions[1] == road.junctions[0])
        return [
            self._connection(first.turn, first.lane, other, 0, first.signal)._replace(
                only_calls=True
            )
            for other in others[:1]
        ]

    def _connection(
        self, turn: LaidTurn, lane: int, onward: Approach, onward_lane: int, signal: int
    ) -> LaneToLane:
        light = -1
        if signal != NO_SIGNAL:
            light = self._lights[signal]
            self._lights[signal] += 1
        return LaneToLane(turn, lane, onward, onward_lane, signal, light)

    def _letters(self, connection: LaneToLane, protects: np.ndarray) -> str:
        """Return a connection's light in each phase."""
        turn = connection.turn
        links = self.scenario.links
        goes = self._shares[turn.group, : len(protects)] > 0
        protected = "G"
        permitted = "G" if turn.straight or connection.only_calls else "g"
        if goes.all() and not (turn.straight or turn.crosses or connection.only_calls):
            permitted = "s"  # a turn on red
        for other in self.layout.oncoming(turn) if not connection.only_calls else ():
            alike = (
                other.straight
                and other.group != NO_GROUP
                and links.signal[other.group] == connection.signal
            )
            if alike and (protects & (self._shares[other.group, : len(protects)] > 0)).any():
                protected = "g"  # its lane has green, but so has the traffic that it crosses
        return "".join(np.where(protects, protected, np.where(goes, permitted, "r")))


def _lanes_towards(turn: LaidTurn) -> list[int]:
    """A turn that two lane groups serve is laid out over the lanes of both."""
    return [
        number
        for number, lane in enumerate(turn.road.lanes)
        if any(one.onward is turn.onward for one in lane.turns)
    ]
