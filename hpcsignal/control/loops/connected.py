"""Matching connected vehicles with the cars that the loops' counts have put on an approach."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from hpcsignal.control.loops.approach import (
    DISTANCE,
    NEAR_M,
    SAME_VEHICLE_M,
    SLOW_MPS,
    Car,
    WatchedApproach,
    WatchedLane,
)

_OTHER_LANE_M = 8.0  # what a lane that does not fit adds to the distance between two places


class VehicleReport(NamedTuple):
    """What a connected vehicle says of itself."""

    id: str
    movement: int
    distance_m: float
    speed_mps: float


class ConnectedCars:
    """`time_s` says how long a car takes to the stop line, from its distance and its speed."""

    def __init__(self, approach: WatchedApproach, time_s: Callable[[float, float], float]) -> None:
        self._lanes = approach.lanes
        self._has_entries = bool(approach.entries)
        self._time_s = time_s
        edges_m = [one.loop.distance_m + one.loop.length_m for one in approach.entries]
        self._counted_from_m = min(edges_m, default=2 * NEAR_M)
        self._second = 0

    def take_reports(self, second: int, reports: Mapping[str, VehicleReport]) -> None:
        """Let each connected vehicle take the place of the car that stood for it."""
        self._second = second
        waiting = dict(reports)
        for lane in self._lanes:
            for car in [one for one in lane.cars if one.connected]:
                if report := waiting.pop(car.id, None):
                    self._place(lane, car, report)
                else:
                    self._lose_touch(car)
        for report in sorted(waiting.values(), key=DISTANCE):
            self._identify(report)
        for lane in self._lanes:
            lane.cars.sort(key=DISTANCE)

    def _identify(self, report: VehicleReport) -> None:
        """Find the car that a connected vehicle is. Until it reaches a loop, there may be none."""
        passed = report.distance_m <= self._counted_from_m
        if not passed and report.speed_mps > SLOW_MPS:
            return
        candidates = [
            (
                abs(car.distance_m - report.distance_m)
                + _OTHER_LANE_M * (report.movement not in lane.turns),
                number,
                place,
            )
            for number, lane in enumerate(self._lanes)
            for place, car in enumerate(lane.cars)
            if not car.connected and (passed or car.beyond or not self._has_entries)
        ]
        if candidates and min(candidates)[0] <= SAME_VEHICLE_M:
            _, number, place = min(candidates)
            lane = self._lanes[number]
            self._place(lane, lane.cars[place], report)
        elif passed:
            lane = next(one for one in self._lanes if report.movement in one.turns)
            lane.cars.append(Car(report.id, report.movement, 0, 0, self._second))
            self._place(lane, lane.cars[-1], report)

    def _place(self, lane: WatchedLane, car: Car, report: VehicleReport) -> None:
        car.id, car.movement, car.distance_m, car.speed_mps = report
        car.connected = True
        if car.speed_mps > SLOW_MPS and car.due_s > self._second:
            car.due_s = self._second + self._time_s(car.distance_m, car.speed_mps)
        if car.movement not in lane.turns:
            lane.cars.remove(car)
            fitting = [one for one in self._lanes if car.movement in one.turns]
            min(fitting, key=lambda one: len(one.cars)).cars.append(car)

    def _lose_touch(self, car: Car) -> None:
        """One that has just crossed is kept for its loop to count. Any other has turned off."""
        lane = next(one for one in self._lanes if car in one.cars)
        if car.distance_m < NEAR_M + car.speed_mps + 2 and lane.channel.occupied:
            car.connected = False
            car.id = f"{car.id} leaving"
            car.distance_m = 0
            car.due_s = min(car.due_s, self._second)
        else:
            lane.cars.remove(car)
