"""A plan's traffic and delay at each signal, by the quarter hour."""

from typing import NamedTuple

import numpy as np

from hpcsignal.evaluation.trajectories import Driven, driven
from hpcsignal.model.arrays import Array, ranges
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

INTERVAL_S = 900
NO_STOP_LINE = -1


class Intervals(NamedTuple):
    """Both tables are by interval and signal. Their last column, NO_SIGNAL, is for all elsewhere.

    A vehicle counts when it reaches a signal, and in the last column when it departs. A wait
    counts in full in the interval in which it begins.
    """

    vehicles: Array
    delay_s: Array

    @property
    def departures(self) -> Array:
        return self.vehicles[:, NO_SIGNAL]

    def merged(self, count: int) -> "Intervals":
        """Add up each `count` intervals in a row."""
        firsts = np.arange(0, len(self.vehicles), count)
        return Intervals(*(np.add.reduceat(table, firsts) for table in self))


def interval_count(scenario: Scenario) -> int:
    return -(-scenario.horizon_s // INTERVAL_S)


class Approaches:
    """Tells which signal, and which of its stop lines, each wait is put down to.

    A queue that has filled a lane goes on as waits to enter the links before it. So a signal
    answers for its own links, and for those that lead to them, back to the start of the road.
    """

    def __init__(self, scenario: Scenario) -> None:
        routes = scenario.routes
        own = scenario.links.signal[routes.links]
        route = np.repeat(np.arange(len(routes.first) - 1), np.diff(routes.first))
        is_road = _roads(scenario)[routes.links]
        # These are by place in `routes.links`.
        self.stop_line = np.where(own == NO_SIGNAL, NO_STOP_LINE, routes.links)
        self._arrives = np.zeros(len(own), bool)
        places = np.flatnonzero(own != NO_SIGNAL)
        self._arrives[places] = (np.diff(own[places], prepend=NO_SIGNAL) != 0) | (
            np.diff(route[places], prepend=-1) != 0
        )
        while len(places):
            places = places[places > routes.first[route[places]]] - 1
            places = places[own[places] == NO_SIGNAL]
            self.stop_line[places] = self.stop_line[places + 1]
            places = places[~is_road[places]]
        self._signal = np.append(scenario.links.signal, NO_SIGNAL)[self.stop_line]

    def signals(self, part: Driven) -> Array:
        """Return by visit the signal that answers for its wait."""
        return self._signal[_places(part.scenario)]

    def arrivals(self, part: Driven) -> Array:
        """Say by visit whether it is an arrival at a signal. A joined signal is reached once."""
        return self._arrives[_places(part.scenario)] & (part.ready_s < part.scenario.horizon_s)


class IntervalCounter:
    """Adds up the parts of one loading."""

    def __init__(self, scenario: Scenario) -> None:
        self._approaches = Approaches(scenario)
        shape = (interval_count(scenario), len(scenario.signal_ids) + 1)
        self.intervals = Intervals(np.zeros(shape, np.int64), np.zeros(shape, np.int64))

    def add(self, part: Driven) -> None:
        vehicles, delay_s = self.intervals
        signal = self._approaches.signals(part)
        waits = np.flatnonzero(part.wait_s)
        arrivals = np.flatnonzero(self._approaches.arrivals(part))
        depart_s = part.scenario.vehicles.depart_s
        _add(delay_s, part.ready_s[waits], signal[waits], part.wait_s[waits])
        _add(vehicles, part.ready_s[arrivals], signal[arrivals])
        _add(vehicles, depart_s[depart_s < part.scenario.horizon_s], NO_SIGNAL)


def count_intervals(scenario: Scenario, enter_s: Array) -> Intervals:
    counter = IntervalCounter(scenario)
    for part in driven(scenario, enter_s):
        counter.add(part)
    return counter.intervals


def _add(table: Array, second: Array, signal: Array | int, amounts: Array | None = None) -> None:
    columns = table.shape[1]
    cell = second // INTERVAL_S * columns + signal % columns
    table += np.bincount(cell, amounts, table.size).reshape(table.shape).astype(np.int64)


def _places(scenario: Scenario) -> Array:
    """Return each visit's place in `routes.links`."""
    return ranges(scenario.routes.first[scenario.vehicles.route], np.diff(scenario.visits.first))


def _roads(scenario: Scenario) -> Array:
    """Say which links are whole roads, and not their bays or lanes. Without a street, all are."""
    if not scenario.street:
        return np.ones(len(scenario.links.ids), bool)
    road_ids = {road.id for road in scenario.street.roads}
    return np.array([link_id in road_ids for link_id in scenario.links.ids])
