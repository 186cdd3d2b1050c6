"""The lanes and loops of each road that ends at a signal, and the flows expected in them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from hpcsignal.control.loops.channel import Channel
from hpcsignal.control.loops.layout import Loop, lanes_of, roads_of
from hpcsignal.control.loops.tuning import LoopTuning
from hpcsignal.control.stop_lines import StopLines
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import Scenario

FIRST_M = 1.0  # how far before the stop line the first of a queue stands
NEAR_M = 4.0  # a vehicle that is this near the stop line is on its loop
SLOW_MPS = 3.0
SAME_VEHICLE_M = 25.0  # how far a car may be thought to be from where its vehicle is
DISTANCE = attrgetter("distance_m")
_NO_LOOP = "is absent"
_LEAST_RATE = 1e-4
_BALANCING_ROUNDS = 20


@dataclass(slots=True, eq=False)
class Car:
    """A vehicle that is thought to be there."""

    id: str
    movement: int
    distance_m: float
    speed_mps: float
    due_s: float  # when it would reach the stop line, with nobody in its way
    entry: str = ""  # the advance loop that counted it
    beyond: str = ""  # the advance loop that it has yet to reach
    on: str = ""  # the advance loop that it is on
    connected: bool = False  # whether it reports itself
    stood_s: int = 0  # at the stop line, on green


@dataclass(eq=False)
class WatchedLane:
    """The queue behind one stop-line loop, or that of a movement that has none."""

    loop: Loop
    channel: Channel
    turns: dict[int, float]  # the share of each movement
    usual_rate: float
    cars: list[Car] = field(default_factory=list)
    dropped: list[Car] = field(default_factory=list)  # at its last gap, unless that is long ago
    owed: dict[int, float] = field(default_factory=dict)  # by movement, for sharing cars out
    unseen_rate: float = 0  # of the vehicles that pass no advance loop that works
    unseen: float = 0  # the part of a vehicle that has come past no loop
    served: float = 0  # the part of one that has left, where no loop can count it
    green_s: int = 0  # how long it has had green, or if below 0 red

    @property
    def has_loop(self) -> bool:
        return self.channel.fault != _NO_LOOP

    @property
    def shows_queue(self) -> bool:
        """Whether a vehicle that waits is on a loop. One at the very line is only crossed."""
        return self.channel.works and self.loop.distance_m + self.loop.length_m > FIRST_M


@dataclass(eq=False)
class AdvanceLoop:
    """An advance loop."""

    loop: Loop
    channel: Channel
    lanes: list[WatchedLane]  # that it feeds
    usual_rate: float = 0
    owed: dict[int, float] = field(default_factory=dict)  # by the approach's lane
    unseen: float = 0  # the part of a vehicle that has joined a queue beyond it


@dataclass(eq=False)
class WatchedApproach:
    """Lanes between which vehicles can change, and the advance loops before them."""

    signal: int
    lanes: list[WatchedLane]
    entries: list[AdvanceLoop]
    speed_mps: float
    room_m: float  # up to the signal before it, or the edge of the network

    @property
    def movements(self) -> list[int]:
        return [*dict.fromkeys(movement for lane in self.lanes for movement in lane.turns)]

    @property
    def parts(self) -> list[WatchedLane | AdvanceLoop]:
        return [*self.lanes, *self.entries]

    def weigh_unseen(self) -> None:
        """Share out among the lanes what passes the stop line, and no advance loop that works."""
        lacking = {lane: lane.channel.rate for lane in self.lanes}
        total = sum(lacking.values())
        for entry in (one for one in self.entries if one.channel.works):
            total -= entry.channel.rate
            fed = sum(lane.channel.rate for lane in entry.lanes)
            for lane in entry.lanes:
                lacking[lane] -= entry.channel.rate * lane.channel.rate / max(fed, _LEAST_RATE)
        scale = max(total, 0) / max(sum(max(rate, 0) for rate in lacking.values()), _LEAST_RATE)
        for lane, rate in lacking.items():
            lane.unseen_rate = scale * max(rate, 0)


def approaches_of(
    scenario: Scenario,
    stop_lines: StopLines,
    loops: Sequence[Loop],
    rates: Array,
    tuning: LoopTuning,
) -> list[WatchedApproach]:
    """`rates` are the vehicles a second that are expected, by link."""
    number_of = stop_lines.number_of
    roads = _joined_roads(scenario, [[number_of[name] for name in one.movements] for one in loops])
    watched = {name for loop in loops if not loop.is_advance for name in loop.movements}
    absent = [
        Loop("", (name,), lanes=lanes_of(scenario, link))
        for link in roads
        if (name := scenario.links.ids[link]) not in watched
    ]
    by_road = defaultdict[str, list[Loop]](list)
    for loop in (*loops, *absent):
        by_road[roads[number_of[loop.movements[0]]]].append(loop)
    found = []
    for of_road in by_road.values():
        lanes = _lanes([one for one in of_road if not one.is_advance], number_of, rates, tuning)
        entries = _entries([one for one in of_road if one.is_advance], lanes, tuning)
        main = max((link for lane in lanes for link in lane.turns), key=rates.__getitem__)
        lead_in = stop_lines.approaches[main]
        room_m = max(lead_in.ends_m, default=0)
        found.append(
            WatchedApproach(stop_lines.signal_of[main], lanes, entries, lead_in.speed_mps, room_m)
        )
    return found


def _joined_roads(scenario: Scenario, sharing: list[list[int]]) -> dict[int, str]:
    """Return each movement's road. Movements that share a loop have the same."""
    roads = roads_of(scenario)
    for movements in sharing:
        if len(names := {roads[link] for link in movements}) > 1:
            roads |= {link: min(names) for link, name in roads.items() if name in names}
    return roads


def _lanes(
    loops: list[Loop], number_of: dict[str, int], rates: Array, tuning: LoopTuning
) -> list[WatchedLane]:
    """Share each movement's flow among its lanes, so that they are used as evenly as can be."""
    movements = [*dict.fromkeys(number_of[name] for loop in loops for name in loop.movements)]
    allowed = [{number_of[name] for name in loop.movements} for loop in loops]
    flows = np.array([[link in links for link in movements] for links in allowed], float)
    totals = np.maximum(rates[movements], _LEAST_RATE)
    widths = np.array([[loop.lanes] for loop in loops])
    for _ in range(_BALANCING_ROUNDS):
        flows *= widths / flows.sum(axis=1, keepdims=True)
        flows *= totals / flows.sum(axis=0)
        flows = np.where(flows > 0, np.maximum(flows, _LEAST_RATE / 100), 0)
    lanes = []
    for loop, row in zip(loops, flows.tolist(), strict=True):
        rate = sum(row)
        turns = {link: flow / rate for link, flow in zip(movements, row, strict=True) if flow}
        channel = Channel(rate, tuning.prior_s, fault="" if loop.id else _NO_LOOP)
        lanes.append(WatchedLane(loop, channel, turns, rate))
    return lanes


def _entries(loops: list[Loop], lanes: list[WatchedLane], tuning: LoopTuning) -> list[AdvanceLoop]:
    entries = []
    for loop in loops:
        fed = [lane for lane in lanes if lane.loop.id in loop.feeds] or [
            lane for lane in lanes if {*lane.loop.movements} & {*loop.movements}
        ]
        entries.append(AdvanceLoop(loop, Channel(0, tuning.prior_s), fed))
    for entry in entries:
        entry.usual_rate = entry.channel.rate = sum(
            lane.usual_rate / sum(lane in other.lanes for other in entries) for lane in entry.lanes
        )
    return entries
