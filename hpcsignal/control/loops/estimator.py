"""Our estimate of the queues, from loops and any connected vehicles."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from hpcsignal.control.loops import health
from hpcsignal.control.loops.approach import (
    AdvanceLoop,
    Car,
    WatchedApproach,
    WatchedLane,
    approaches_of,
)
from hpcsignal.control.loops.channel import Channel
from hpcsignal.control.loops.connected import VehicleReport
from hpcsignal.control.loops.handover import Handover
from hpcsignal.control.loops.layout import Loop
from hpcsignal.control.loops.queues import ApproachQueues, Passable
from hpcsignal.control.loops.tuning import LoopTuning
from hpcsignal.control.messages import GREEN, Light, LoopEvent, Seen
from hpcsignal.control.stop_lines import StopLines
from hpcsignal.errors import some_of
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import Scenario

_LONGEST_GAP_S = 300
_UNKNOWN_RATE = 0.03  # of a movement whose flow is not known in advance
_MOST_NAMED = 5


class LoopEstimator:
    """Keeps a picture of the vehicles on each approach, and corrects it by the loops.

    With `queue_model`, vehicles start and stop at once, and no flow is known in advance.
    """

    def __init__(
        self,
        scenario: Scenario,
        loops: Sequence[Loop],
        warn: Callable[[str], None],
        queue_model: bool,
        tuning: LoopTuning,
    ) -> None:
        self._scenario = scenario
        self._warn = warn
        self._tuning = tuning
        stop_lines = StopLines(scenario)
        self._number_of = stop_lines.number_of
        links = scenario.links
        rates = np.full(len(links.ids), _UNKNOWN_RATE) if queue_model else _mean_rates(scenario)
        approaches = approaches_of(scenario, stop_lines, loops, rates, tuning)
        self._handover = Handover(stop_lines, approaches)
        self._queues = [
            ApproachQueues(one, self._handover, queue_model, tuning) for one in approaches
        ]
        self._approach_of = {link: one for one in approaches for link in one.movements}
        self._by_signal = defaultdict[int, list[WatchedApproach]](list)
        for approach in approaches:
            self._by_signal[approach.signal].append(approach)
        self._lanes = [lane for one in approaches for lane in one.lanes]
        entries = [entry for one in approaches for entry in one.entries]
        self._parts: list[WatchedLane | AdvanceLoop] = [*self._lanes, *entries]
        self._watched: list[WatchedLane | AdvanceLoop] = [
            one for one in self._lanes if one.has_loop
        ]
        self._watched += entries
        capacities = (links.capacity_vph / 3600).tolist()
        shares = scenario.shares().T.tolist()
        self._red = Passable([0.0] * len(links.ids), capacities, True)
        self._unknown = Passable([1.0] * len(links.ids), capacities, False)
        self._green = {
            (name, phase_id): Passable(shares[phase], capacities, True)
            for signal, name in enumerate(scenario.signal_ids)
            for phase, phase_id in enumerate(scenario.phase_ids(signal))
        }
        self._shared: dict[tuple[str, str, str], Passable] = {}
        self._second = -1
        self._heard = False  # whether any connected vehicle has ever reported
        self._warn_of_blind_lanes(approaches)

    def estimate(
        self,
        second: int,
        events: Sequence[LoopEvent],
        vehicles: Sequence[Seen],
        lights: Mapping[str, Light],
    ) -> list[Seen]:
        gap_s = min(second - self._second, _LONGEST_GAP_S)
        self._second = second
        counts, occupied = self._summed(events)
        services = [self._service(name, lights.get(name)) for name in self._scenario.signal_ids]
        for left_s in range(gap_s - 1, -1, -1):
            for part in self._watched:
                name = part.loop.id
                channel = part.channel
                if name not in counts:
                    channel.read(0, channel.occupied, self._tuning)
                    continue
                count = counts[name] // (left_s + 1)
                counts[name] -= count
                present = channel.occupied and not count if left_s else occupied[name]
                channel.read(count, present, self._tuning)
            self._go_on(second - left_s, services)
        return self._with_connected(vehicles)

    def memory(self) -> list[Any]:
        lanes = [
            [
                [*map(astuple, one.cars)],
                [*map(astuple, one.dropped)],
                one.served,
                one.green_s,
                one.unseen_rate,
            ]
            for one in self._lanes
        ]
        parts = [[astuple(one.channel), [*one.owed.items()], one.unseen] for one in self._parts]
        return [self._second, self._heard, self._handover.memory(), lanes, parts]

    def recall(self, memory: list[Any]) -> None:
        self._second, self._heard, handover, lanes, parts = memory
        self._handover.recall(handover)
        for lane, of_lane in zip(self._lanes, lanes, strict=True):
            cars, dropped, lane.served, lane.green_s, lane.unseen_rate = of_lane
            lane.cars = [Car(*car) for car in cars]
            lane.dropped = [Car(*car) for car in dropped]
        for part, (channel, owed, unseen) in zip(self._parts, parts, strict=True):
            part.channel = Channel(*channel)
            part.owed = dict(owed)
            part.unseen = unseen

    def _summed(self, events: Sequence[LoopEvent]) -> tuple[Counter[str], dict[str, bool]]:
        """Return each loop's count, and whether it was occupied at the end."""
        counts = Counter[str]()
        occupied = {part.loop.id: part.channel.occupied for part in self._watched}
        for name, present, count in events:
            counts[name] += (present and not occupied[name]) if count is None else count
            occupied[name] = present
        return counts, occupied

    def _service(self, name: str, light: Light | None) -> Passable:
        if light is None:
            return self._unknown
        ending = self._green[name, light.phase_id]
        if light.interval == GREEN:
            return ending
        key = name, light.phase_id, light.next_phase_id
        if key not in self._shared:  # what both phases serve keeps its green
            following = self._green.get((name, light.next_phase_id), self._red)
            shares = [*map(min, ending.shares, following.shares)]
            self._shared[key] = ending._replace(shares=shares)
        return self._shared[key]

    def _go_on(self, second: int, services: list[Passable]) -> None:
        for signal, approaches in self._by_signal.items() if second % health.EVERY_S == 0 else ():
            for name, fault in health.check(approaches, self._tuning):
                self._warn(
                    f"Loop {name!r} of signal {self._scenario.signal_ids[signal]!r} {fault}. "
                    "While that lasts, its lane is served by the other loops and its usual flow."
                )
        for queues in self._queues if second % health.EVERY_S == 0 else ():
            queues.approach.weigh_unseen()
        for queues in self._queues:
            queues.let_leave(second, services[queues.approach.signal])
        for queues in self._queues:
            queues.let_arrive(services[queues.approach.signal])

    def _with_connected(self, vehicles: Sequence[Seen]) -> list[Seen]:
        reports = defaultdict[WatchedApproach, dict[str, VehicleReport]](dict)
        self._heard |= bool(vehicles)
        for one in vehicles:
            movement = self._number_of[(one.movements or one.lane)[0]]
            if approach := self._approach_of.get(movement):
                reports[approach][one.id] = VehicleReport(
                    one.id, movement, one.distance_m, one.speed_mps
                )
        for queues in self._queues:
            if self._heard:
                queues.take_reports(reports.get(queues.approach, {}))
        ids = self._scenario.links.ids
        counted = (car for lane in self._lanes for car in lane.cars if not car.connected)
        return [
            *vehicles,
            *(Seen(one.id, one.distance_m, one.speed_mps, (ids[one.movement],)) for one in counted),
        ]

    def _warn_of_blind_lanes(self, approaches: list[WatchedApproach]) -> None:
        blind = [
            lane.loop.movements[0]
            for one in approaches
            for lane in one.lanes
            if not (lane.has_loop or any(lane in entry.lanes for entry in one.entries))
        ]
        if blind:
            self._warn(
                f"{len(blind):,} movement(s) have no loop, and are served by their usual flow: "
                f"{some_of(blind, _MOST_NAMED)}."
            )


def _mean_rates(scenario: Scenario) -> Array:
    depart_s = scenario.vehicles.depart_s
    totals = np.bincount(scenario.visits.link, minlength=len(scenario.links.ids))
    return totals / max(int(depart_s[-1] - depart_s[0]), 60)
