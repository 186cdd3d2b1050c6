"""A street through the signals in both directions, and what driving along it takes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsignal.dnl.standard import STOP_S
from hpcsignal.driver.result import record_of
from hpcsignal.evaluation.trajectories import driven
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.scenario import NO_SIGNAL, Scenario
from hpcsignal.report.sides import Side
from hpcsignal.report.streets import Streets


class Station(NamedTuple):
    """A stop line of the first direction. Those of the way back are drawn at these too."""

    signal_id: str
    name: str  # its cross street, or else its signal
    at: float  # in metres, or in seconds of driving if the scenario has no lengths


class Way(NamedTuple):
    """One direction. Its lists are by stop line, in driving order."""

    heading: str
    link_ids: list[str]
    stations: list[int]
    reached_s: list[int]  # by a vehicle that never waits


class CorridorTrip(NamedTuple):
    """The mean drive from the first stop line's queue past the last."""

    travel_s: float
    stops: float


class Corridor:
    """The signals of one route, and the ways along it."""

    def __init__(self, scenario: Scenario, routes: list[list[int]], streets: Streets) -> None:
        links = scenario.links
        there = routes[0]
        stops = np.flatnonzero(links.signal[there] != NO_SIGNAL)
        link_ids = [links.ids[there[stop]] for stop in stops]
        self.street = streets.along(link_ids)
        self.stations = []
        self.ways = list[Way]()
        self.has_lengths = False
        if not len(stops):
            return
        inner = there[stops[0] : stops[-1]]
        self.has_lengths = bool(np.sum(links.length_m[inner]) > 0)  # a missing one is NaN
        lengths = links.length_m if self.has_lengths else links.free_flow_s
        at = np.append(0, np.cumsum(lengths[inner]))[stops - stops[0]].tolist()
        for stop, link_id, distance in zip(stops, link_ids, at, strict=True):
            signal_id = scenario.signal_ids[links.signal[there[stop]]]
            name = streets.across(streets.named(link_id).junction, self.street)
            self.stations.append(Station(signal_id, name or f"Signal {signal_id}", distance))
        self.ways = [self._way(scenario, route, route is there, streets) for route in routes]

    def ends(self, way: Way) -> str:
        first, last = (self.stations[way.stations[end]].name for end in (0, -1))
        return first if first == last else f"{first} to {last}"

    def _way(self, scenario: Scenario, route: list[int], first: bool, streets: Streets) -> Way:
        links = scenario.links
        stops = np.flatnonzero(links.signal[route] != NO_SIGNAL)
        link_ids = [links.ids[route[stop]] for stop in stops]
        stations = [*range(len(stops))]
        if not first:
            signals = links.signal[route][stops]
            stations = self._stations_back([scenario.signal_ids[signal] for signal in signals])
        reached_s = offsets(links.free_flow_s[route])[stops].tolist()
        return Way(streets.heading(link_ids), link_ids, stations, reached_s)

    def _stations_back(self, signal_ids: list[str]) -> list[int]:
        """A signal with several stop lines meets them in the opposite order."""
        found: list[int] = []
        for signal_id in signal_ids:
            own = [n for n, station in enumerate(self.stations) if station.signal_id == signal_id]
            found.append(max((n for n in own if n not in found), default=own[0]))
        return found


def trips(side: Side, way: Way, starts_s: Sequence[int]) -> list[CorridorTrip | None]:
    """Measure a drive from the first stop line's queue past the last, under each plan.

    Few vehicles drive a whole corridor. So this adds up, block by block, the means of those that
    come from the stop line before. There is no trip if some block has no such vehicle.
    """
    if not {*way.link_ids} <= side.link_numbers.keys():
        return [None] * len(starts_s)
    count = len(way.link_ids)
    links = side.scenario.links
    place_of = np.full(len(links.ids), -1)
    place_of[[side.link_numbers[link_id] for link_id in way.link_ids]] = range(count)
    sums = np.zeros((3, len(starts_s) * count))
    for part in driven(side.scenario, record_of(side.result).enter_s):
        visits = part.scenario.visits
        at = np.flatnonzero(links.signal[visits.link] != NO_SIGNAL)
        vehicle = visits.vehicle[at]
        place = place_of[visits.link[at]]
        waited_s = offsets(part.wait_s)
        passed_s = (part.ready_s + part.wait_s)[at]
        since = np.maximum(np.append(0, at[:-1] + 1)[: len(at)], visits.first[vehicle])
        delay_s = waited_s[at + 1] - waited_s[since]
        follows = (np.diff(vehicle, prepend=-1) == 0) & (np.diff(place, prepend=-1) == 1)
        counted = ((place == 0) | follows) & (passed_s < side.scenario.horizon_s)
        time_s = np.where(place == 0, delay_s, np.diff(passed_s, prepend=0))
        plan = np.searchsorted(starts_s, part.scenario.vehicles.depart_s[vehicle], "right") - 1
        cell = (plan * count + place)[counted]
        for total, weights in zip(sums, (counted, time_s, delay_s >= STOP_S), strict=True):
            total += np.bincount(cell, weights[counted], len(total))
    by_plan: Array = sums.reshape(3, len(starts_s), count).swapaxes(0, 1)
    return [
        CorridorTrip(float(np.sum(time_s / vehicles)), float(np.sum(stops / vehicles)))
        if vehicles.all()
        else None
        for vehicles, time_s, stops in by_plan
    ]
