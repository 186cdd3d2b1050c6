"""The vehicles that are thought to be on one approach, second by second.

An advance loop's count adds a vehicle, which drives to the back of a queue. A count at the stop
line takes one away. The loops' presence then corrects the picture: an occupied stop line has a
vehicle, an empty one has no queue, and a queue that covers an advance loop goes on beyond it. So a
wrong count lasts only until its queue has cleared.
"""

import math
from collections.abc import Mapping, Sequence
from operator import mul
from typing import NamedTuple

from hpcsignal.control.loops.approach import (
    DISTANCE,
    FIRST_M,
    NEAR_M,
    SAME_VEHICLE_M,
    SLOW_MPS,
    AdvanceLoop,
    Car,
    WatchedApproach,
    WatchedLane,
)
from hpcsignal.control.loops.connected import ConnectedCars, VehicleReport
from hpcsignal.control.loops.handover import Handover
from hpcsignal.control.loops.layout import Loop
from hpcsignal.control.loops.tuning import LoopTuning

_EXPLAINED = 0.04  # what each vehicle that both loops saw takes from the doubt about a third
_ELSEWHERE = 0.3  # of a vehicle that is lost, one that may be in the next lane counts so much
_BLIND = 0.5  # a lane that gets this share of its flow unseen is not watched by its advance loops


class Passable(NamedTuple):
    """What the lights let pass in one second, by link."""

    shares: Sequence[float]  # of its capacity: 1 on a protected green, and 0 on red
    capacities: Sequence[float]  # vehicles a second
    known: bool  # whether those are the lights that were really shown


class ApproachQueues:
    """With `instant`, vehicles start and stop at once, as in the standard loading."""

    def __init__(
        self, approach: WatchedApproach, handover: Handover, instant: bool, tuning: LoopTuning
    ) -> None:
        self.approach = approach
        self._lanes = approach.lanes
        self._handover = handover
        self._instant = instant
        self._tuning = tuning
        self._connected = ConnectedCars(approach, self._time_s)
        self._second = 0

    def let_leave(self, second: int, service: Passable) -> None:
        """The first half of a second: vehicles drive on, and some cross the stop line."""
        self._second = second
        for lane in self._lanes:
            self._note_light(lane, service)
            if lane.cars:
                self._drive(lane, service)
        for entry in self.approach.entries:
            if entry.channel.occupied and service.known:
                entry.channel.green_s += all(lane.green_s > 0 for lane in entry.lanes)
        for lane in self._lanes:
            if self._counts(lane):
                for _ in range(lane.channel.left):
                    self._cross(lane, self._first_of(lane))
            else:
                self._discharge(lane, service)

    def let_arrive(self, service: Passable) -> None:
        """The second half: vehicles come, and the loops' presence corrects the queues."""
        for entry in self.approach.entries:
            if entry.channel.occupied or entry.channel.still_s <= self._tuning.gap_s:
                self._read_entry(entry)
        for lane in self._lanes:
            if lane.channel.works and lane.channel.occupied:
                self._hold_at_the_line(lane, service)
        for lane in self._lanes:
            if lane.cars and self._is_clear(lane, self._tuning.gap_s):
                self._drop_overdue(lane)
            while lane.dropped and lane.dropped[0].due_s < self._second - self._tuning.regret_s:
                del lane.dropped[0]
        self._add_unseen()

    def take_reports(self, reports: Mapping[str, VehicleReport]) -> None:
        self._connected.take_reports(self._second, reports)

    def _place_m(self, loop: Loop) -> float:
        """Return how much of the road a vehicle takes in a queue."""
        return self._tuning.spacing_m / loop.lanes

    def _counts(self, lane: WatchedLane) -> bool:
        """A loop that is longer than a vehicle cannot tell those of a queue apart."""
        short = self._instant or lane.loop.length_m <= self._tuning.vehicle_m
        return lane.channel.works and short

    def _note_light(self, lane: WatchedLane, service: Passable) -> None:
        shares = [service.shares[movement] for movement in lane.turns]
        lane.green_s = max(lane.green_s, 0) + 1 if any(shares) else min(lane.green_s, 0) - 1
        if service.known and lane.channel.occupied:
            lane.channel.green_s += sum(map(mul, lane.turns.values(), shares))
        if service.known and lane.green_s < -2 * self._tuning.gap_s:
            lane.channel.on_red += lane.channel.left

    def _drive(self, lane: WatchedLane, service: Passable) -> None:
        tuning = self._tuning
        top_mps = self.approach.speed_mps
        place_m = self._place_m(lane.loop)
        stopping = False
        for place, car in enumerate(lane.cars):
            room_m = max(car.distance_m - FIRST_M - place * place_m, 0)
            stopping = stopping or not service.shares[car.movement]
            speed_mps = top_mps
            if not self._instant:
                speed_mps = min(car.speed_mps + tuning.acceleration, top_mps)
                if stopping:
                    speed_mps = min(speed_mps, math.sqrt(2 * tuning.braking * room_m) * 0.8 + 0.5)
            car.speed_mps = min(speed_mps, room_m)
            car.distance_m -= car.speed_mps
            stopping = stopping or car.speed_mps < 1

    def _discharge(self, lane: WatchedLane, service: Passable) -> None:
        """With no count to go by, a queue leaves as fast as its light allows."""
        channel = lane.channel
        if channel.works and channel.left and not channel.occupied:
            lane.served = 0
            self._cross(lane, self._first_of(lane))
            return
        if lane.green_s <= (0 if self._instant else self._tuning.start_up_s):
            lane.served = 0
            return
        movement = lane.cars[0].movement if lane.cars else next(iter(lane.turns))
        lanes = sum(other.loop.lanes for other in self._lanes if movement in other.turns)
        flow = service.shares[movement] * service.capacities[movement] * lane.loop.lanes / lanes
        lane.served = min(lane.served + flow, max(1, 2 * flow))
        stays = channel.works and channel.occupied
        while lane.served >= 1 and len(lane.cars) > stays and lane.cars[0].distance_m < 2 * NEAR_M:
            if lane.cars[0].connected:
                return
            lane.served -= 1
            self._cross(lane, lane.cars[0])

    def _cross(self, lane: WatchedLane, car: Car) -> None:
        lane.cars.remove(car)
        self._handover.crossed(self._second, car.id, car.movement)
        self._doubt(self._lanes, -_EXPLAINED)
        self._doubt(self.approach.entries, -_EXPLAINED)

    def _first_of(self, lane: WatchedLane) -> Car:
        """Return the car that a stop-line loop has found, which may have changed lanes."""
        now_s = self._second
        match_s = self._tuning.match_s
        own = next((car for car in lane.cars if self._may_be_at_the_line(car)), None)
        if own and (own.due_s <= now_s + match_s or own.connected):
            return own
        candidates = [
            (abs(car.due_s + 1 - now_s), number, place)
            for number, other in enumerate(self._lanes)
            if other is not lane
            for place, car in enumerate(other.cars)
            if (place or not other.channel.occupied)
            and self._may_be_at_the_line(car)
            and (car.movement in lane.turns or not car.connected)
            and car.due_s <= now_s + match_s
            and (car.due_s >= now_s - 2 * match_s or car.movement in lane.turns)
        ]
        if candidates:
            _, number, place = min(candidates)
            car = self._lanes[number].cars.pop(place)
            car.movement = car.movement if car.movement in lane.turns else self._turn_in(lane)
        elif lane.dropped:
            car, *behind = lane.dropped
            lane.dropped = []
            self._doubt(self._lanes, -1 - len(behind))
            for place, one in enumerate(behind, 1):
                one.distance_m = FIRST_M + place * self._place_m(lane.loop)
            lane.cars[:0] = behind
        else:
            car = self._new_car(lane, FIRST_M, 0)
            self._doubt(self._lanes, -1)
            self._doubt([one for one in self.approach.entries if lane in one.lanes], 1)
        lane.cars.insert(0, car)
        return car

    def _may_be_at_the_line(self, car: Car) -> bool:
        if car.connected:
            return car.distance_m < 2 * NEAR_M + car.speed_mps
        return not (car.beyond or car.on) or car.distance_m < 3 * NEAR_M

    def _hold_at_the_line(self, lane: WatchedLane, service: Passable) -> None:
        if lane.loop.length_m > NEAR_M and lane.cars and lane.channel.still_s < self._tuning.gap_s:
            return  # somebody may still be driving over a long loop
        car = self._first_of(lane)
        if car is not lane.cars[0]:
            lane.cars.remove(car)
            lane.cars.insert(0, car)
        if car.connected:
            return
        car.distance_m = min(car.distance_m, NEAR_M - 1)
        car.due_s = min(car.due_s, self._second)
        car.beyond = car.on = ""
        share = service.shares[car.movement]
        car.stood_s = car.stood_s + 1 if share and car.stood_s >= 0 else min(car.stood_s, 0)
        if car.stood_s >= self._tuning.wrong_turn_s and self._counts(lane):
            held = [movement for movement in lane.turns if service.shares[movement] < share]
            if held:
                car.movement = max(held, key=lane.turns.__getitem__)
                car.stood_s = 0

    def _is_clear(self, lane: WatchedLane, gap_s: int) -> bool:
        """Say whether a lane's loop proves that it has no queue."""
        watched = lane.shows_queue or lane.green_s > gap_s + self._tuning.start_up_s
        return watched and lane.channel.is_empty_for(gap_s)

    def _drop_overdue(self, lane: WatchedLane) -> None:
        """Nobody has come. They stand in a lane beside it, have turned off, or never were."""
        tuning = self._tuning
        first = lane.cars[0]
        arriving = first.distance_m > NEAR_M or first.speed_mps > 1
        if arriving and first.due_s + 4 * tuning.late_s > self._second:
            return
        if lane.cars[-1].beyond and not self._is_clear(lane, tuning.jammed_gap_s):
            return
        beside = [one for one in self._lanes if not self._is_clear(one, tuning.gap_s)]
        for car in [one for one in lane.cars if one.due_s + tuning.late_s <= self._second]:
            if car.beyond or car.on:
                continue
            # One that has queued in this lane would have shown itself in another long ago.
            just_come = car.due_s + 2 * tuning.match_s >= self._second
            queueing = [
                other
                for other in beside
                if (car.movement in other.turns or (just_come and not car.connected))
                and (other.channel.occupied or not other.shows_queue or other.cars)
                and self._has_room(other)
                and (just_come or car.connected or not other.channel.works)
            ]
            if car.connected and not queueing:
                continue
            lane.cars.remove(car)
            if queueing:
                self._change_lanes(car, max(queueing, key=lambda other: other.channel.rate))
            else:
                car.due_s = self._second
                lane.dropped.append(car)
            for entry in self.approach.entries:
                if entry.loop.id == car.entry:
                    self._doubt(entry.lanes, _ELSEWHERE if queueing else 1)

    def _change_lanes(self, car: Car, lane: WatchedLane) -> None:
        place = sum(other.due_s <= car.due_s for other in lane.cars)
        place = max(place, min(len(lane.cars), 1))
        car.movement = car.movement if car.movement in lane.turns else self._turn_in(lane)
        if not car.connected:
            car.distance_m = FIRST_M + place * self._place_m(lane.loop)
        lane.cars.insert(place, car)

    def _read_entry(self, entry: AdvanceLoop) -> None:
        loop = entry.loop
        channel = entry.channel
        cars = [car for lane in self._lanes for car in lane.cars if loop.id in (car.on, car.beyond)]
        for car in cars:
            if car.on and (channel.left or not channel.works):
                car.on = ""
                car.speed_mps = max(car.speed_mps, SLOW_MPS)
                car.due_s = self._second + self._time_s(car.distance_m, car.speed_mps)
            elif car.on:
                self._keep_behind(car, loop.distance_m - NEAR_M)
        beyond = sorted((car for car in cars if car.beyond), key=DISTANCE)
        for place, car in enumerate(beyond):
            self._keep_behind(car, loop.distance_m + NEAR_M + place * self._place_m(loop))
        if not channel.works or channel.is_empty_for(self._tuning.gap_s):
            entry.unseen = 0
            for lane in self._lanes if beyond else ():
                lane.cars = [one for one in lane.cars if one.beyond != loop.id or one.connected]
            for car in beyond:
                car.beyond = ""
            return
        for number in range(channel.entered):
            car = beyond.pop(0) if beyond else self._counted_at(entry)
            car.beyond = ""
            car.entry = loop.id
            car.on = loop.id if channel.occupied and number == channel.entered - 1 else ""
            car.due_s = self._second + self._time_s(loop.distance_m, max(car.speed_mps, SLOW_MPS))
        covered = channel.occupied and channel.still_s >= self._tuning.covered_s
        if covered or beyond:
            self._queue_beyond(entry, len(beyond))
        if covered and channel.still_s == 2 * self._tuning.covered_s:
            self._fill_up_to(entry)

    def _keep_behind(self, car: Car, distance_m: float) -> None:
        if car.distance_m < distance_m and not car.connected:
            car.speed_mps = max(car.speed_mps - (distance_m - car.distance_m), 0)
            car.distance_m = distance_m

    def _counted_at(self, entry: AdvanceLoop) -> Car:
        """Return a new car. If no lane has room for it, the counts have run ahead of the truth."""
        top_mps = self.approach.speed_mps
        passed_m = 0 if entry.channel.occupied or self._instant else top_mps / 2
        distance_m = max(entry.loop.distance_m - passed_m, FIRST_M)
        lane = self._lane_from(entry)
        car = self._new_car(lane, distance_m, top_mps)
        lane = next(filter(self._has_room, (lane, *entry.lanes)), lane)
        if not self._has_room(lane):
            lane.cars.remove(next(one for one in reversed(lane.cars) if not one.beyond))
        car.movement = car.movement if car.movement in lane.turns else self._turn_in(lane)
        lane.cars.insert(sum(not one.beyond for one in lane.cars), car)
        return car

    def _has_room(self, lane: WatchedLane) -> bool:
        entries = self.approach.entries
        length_m = max((one.loop.distance_m for one in entries if lane in one.lanes), default=0)
        fit = lane.loop.lanes * ((length_m or self._farthest_m()) / self._tuning.tightest_m + 1)
        return sum(not car.beyond for car in lane.cars) < fit

    def _farthest_m(self) -> float:
        return min(max(self.approach.room_m, SAME_VEHICLE_M), self._tuning.farthest_m)

    def _queue_beyond(self, entry: AdvanceLoop, waiting: int) -> None:
        tuning = self._tuning
        loop = entry.loop
        entry.unseen += tuning.growth * max(entry.channel.rate, entry.usual_rate)
        distance_m = loop.distance_m + (waiting + 1) * self._place_m(loop)
        if entry.unseen >= 1:
            entry.unseen -= 1
            if distance_m <= self._farthest_m():
                lane = self._lane_from(entry)
                car = self._new_car(lane, distance_m, 0)
                car.beyond = loop.id
                lane.cars.append(car)

    def _fill_up_to(self, entry: AdvanceLoop) -> None:
        """Make up for missed counts, in a queue that stands from the stop line to the loop."""
        standing = [one for one in entry.lanes if one.channel.occupied and one.green_s < 0]
        if not standing:
            return
        lane = max(standing, key=lambda one: len(one.cars))
        place_m = self._place_m(lane.loop)
        counted = sum(not car.beyond for one in entry.lanes for car in one.cars)
        for place in range(counted, int(0.85 * entry.loop.distance_m / place_m)):
            car = self._new_car(lane, FIRST_M + place * place_m, 0)
            lane.cars.append(car)
        lane.cars.sort(key=DISTANCE)

    def _add_unseen(self) -> None:
        """Add those who pass no working advance loop, where the stop line cannot show them."""
        tuning = self._tuning
        for lane in self._lanes:
            channel = lane.channel
            if channel.is_empty_for(1) and lane.shows_queue:
                continue
            rate = lane.unseen_rate
            blind = rate > _BLIND * channel.rate
            if not lane.shows_queue:
                rate = max(rate, 1 / tuning.recall_s if not lane.cars else 0)
            elif lane.green_s > 0 and blind and channel.left and len(lane.cars) <= channel.occupied:
                lane.unseen = max(lane.unseen, 1)  # a queue is leaving, and its end is not known
            lane.unseen += rate
            if lane.unseen >= 1:
                lane.unseen -= 1
                if self._has_room(lane):
                    place = sum(car.due_s <= self._second and not car.beyond for car in lane.cars)
                    distance_m = FIRST_M + max(place, 1) * self._place_m(lane.loop)
                    speed_mps = SLOW_MPS * (lane.green_s > 0)
                    car = self._new_car(lane, distance_m, speed_mps)
                    car.due_s = self._second
                    lane.cars.insert(place, car)

    def _lane_from(self, entry: AdvanceLoop) -> WatchedLane:
        """Share a loop's vehicles out among the lanes in proportion to their flows.

        A vehicle that goes to an empty lane shows itself there in a few seconds. So until then it
        is taken to go the likeliest way, and calls no phase for nobody.
        """
        entries = self.approach.entries
        odds = {
            number: lane.channel.rate
            * (1 if lane in entry.lanes else self._tuning.changing_lanes)
            / max(sum(lane in other.lanes for other in entries), 1)
            + 1e-9
            for number, lane in enumerate(self._lanes)
        }
        lane = self._lanes[_next_in_turn(odds, entry.owed)]
        if lane.channel.is_empty_for(1):
            return self._lanes[max(odds, key=odds.__getitem__)]
        return lane

    def _turn_in(self, lane: WatchedLane) -> int:
        return _next_in_turn(lane.turns, lane.owed)

    def _new_car(self, lane: WatchedLane, distance_m: float, speed_mps: float) -> Car:
        due_s = self._second + distance_m / self.approach.speed_mps
        name = self._handover.name_for(self.approach, due_s)
        return Car(name, self._turn_in(lane), distance_m, speed_mps, due_s)

    def _time_s(self, distance_m: float, speed_mps: float) -> float:
        top_mps = self.approach.speed_mps
        slow_mps = 0 if self._instant else max(top_mps - speed_mps, 0)
        return (distance_m + slow_mps**2 / (2 * self._tuning.acceleration)) / top_mps

    def _doubt(self, parts: Sequence[WatchedLane | AdvanceLoop], vehicles: float) -> None:
        for part in parts:
            part.channel.lost = max(part.channel.lost + vehicles, 0)


def _next_in_turn(odds: Mapping[int, float], owed: dict[int, float]) -> int:
    """Choose so that, over time, each key is chosen in proportion to its odds."""
    total = sum(odds.values())
    for key, odd in odds.items():
        owed[key] = owed.get(key, 0) + odd / total
    chosen = max(odds, key=owed.__getitem__)
    owed[chosen] -= 1
    return chosen
