"""Grouping the signals that share much traffic into districts, and what each district holds.

That is the roads to and from its own signals, and a ring of frozen signals at the ends of the roads
out.
"""

import heapq
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.dnl.change import light_count
from hpcsignal.dnl.incidents import incidents_of, with_incidents
from hpcsignal.dnl.traffic import OUTSIDE, Traffic, route_starts
from hpcsignal.model.arrays import Array, offsets, ranges


class Place(NamedTuple):
    """What a district holds at any time. Its own numbers are positions in these lists."""

    links: Array
    signals: Array
    free: Array  # in its own numbers, as are the rest
    link_table: Array
    caps: Array
    control: Control
    stage_shift: Array  # by signal, the whole's stage numbers less its own


class DistrictMap:
    """Which signals share traffic, and which links each needs. Timing must be independent."""

    def __init__(self, traffic: Traffic, control: Control) -> None:
        self._network = traffic.network._replace(steps=traffic.network.steps[:0])
        self._control = control
        links, _, steps = traffic.network
        signal = np.where(steps["link"] == OUTSIDE, -1, links["signal"][steps["link"]])
        position = np.arange(len(steps))
        route_start = route_starts(steps)
        latest = np.maximum.accumulate(np.where(signal >= 0, position, -1))
        before = np.where(np.roll(latest, 1) >= route_start, signal[np.roll(latest, 1)], -1)
        before[route_start == position] = -1
        stops = np.flatnonzero((signal >= 0) | (steps["link"] == OUTSIDE))
        ahead = signal[stops[np.searchsorted(stops, position)]]
        vehicles = np.bincount(traffic.departures["step"], minlength=len(steps))[route_start]

        count = len(control.signals)
        self._passages = np.bincount(signal + 1, vehicles, count + 1)[1:]
        needs = np.concatenate([before, ahead]), np.tile(steps["link"], 2)
        self._links = _pairs(*needs, count, np.ones(2 * len(steps)))
        meeting = np.concatenate([before, signal]), np.concatenate([signal, before])
        self._neighbours = _pairs(*meeting, count, np.tile(vehicles, 2))

    def places(self, count: int, random: np.random.Generator) -> list[Place]:
        """Cut the signals that can change into so many districts, anew for each draw."""
        return [self.place(members) for members in self.partition(count, random)]

    def partition(self, count: int, random: np.random.Generator) -> list[list[int]]:
        """Grow each district by the signal that shares the most with it, beside the one before."""
        able = np.flatnonzero(self._control.signals["phases"] > 1)
        left = set(able.tolist())
        spare = random.permutation(able).tolist()
        beside: list[int] = []
        districts = []
        for wanted in np.diff(np.arange(count + 1) * len(able) // count).tolist():
            members: list[int] = []
            shared: dict[int, float] = {}
            best: list[tuple[float, int]] = []
            while len(members) < wanted:
                if best:
                    signal = heapq.heappop(best)[1]
                else:
                    beside = [signal for signal in beside if signal in left]
                    # The most hemmed in goes first, which leaves few signals stranded.
                    signal = min(beside, key=lambda s: self._exits(s, left), default=-1)
                    signal = signal if beside else spare.pop()
                if signal in left:
                    left.remove(signal)
                    members.append(signal)
                    for other, flow in zip(*self._neighbours[signal], strict=True):
                        if other in left:
                            beside += [] if other in beside else [other]
                            shared[other] = shared.get(other, 0) + flow * random.uniform(0.5, 1)
                            heapq.heappush(best, (-shared[other], other))
            districts.append(sorted(members))
        return districts

    def work(self, members: list[int]) -> float:
        """Guess a district's share of a search: some for its traffic, and some for its size."""
        passages = self._passages[members].sum() / max(self._passages.sum(), 1)
        return float(3 * passages + len(members) / len(self._passages)) / 4

    def _exits(self, signal: int, left: set[int]) -> int:
        return len(left.intersection(self._neighbours[signal][0]))

    def place(self, members: list[int]) -> Place:
        links = np.unique(np.concatenate([self._links[signal][0] for signal in members])).astype(
            int
        )
        table = self._network.links.take(links)
        incidents = incidents_of(table, self._network.caps)
        signalled = table["signal"] >= 0
        signals = np.union1d(members, table["signal"][signalled])
        phases = self._control.signals["all_phases"][table["signal"]]
        first_caps, first, row = np.unique(
            table["first_cap"], return_index=True, return_inverse=True
        )
        lengths = np.where(signalled, light_count(phases), 1)[first]
        table["first_cap"] = offsets(lengths)[row]
        table["signal"][signalled] = np.searchsorted(signals, table["signal"][signalled])
        caps = self._network.caps[ranges(first_caps, lengths)]
        table, caps = with_incidents(table, caps, incidents)
        control = _control_of(self._control, signals)
        return Place(
            links=links,
            signals=signals,
            free=np.searchsorted(signals, members),
            link_table=table,
            caps=caps,
            control=control,
            stage_shift=self._control.cohorts["first_stage"][signals]
            - control.cohorts["first_stage"],
        )


class Partition:
    """One way to cut a network into districts. A rank works out only those that it asks for."""

    def __init__(self, district_map: DistrictMap, districts: list[list[int]]) -> None:
        self._map = district_map
        self._districts = districts
        self._places: dict[int, Place] = {}
        self.works = [*map(district_map.work, districts)]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_places": {}}

    def place(self, number: int) -> Place:
        if number not in self._places:
            self._places[number] = self._map.place(self._districts[number])
        return self._places[number]


def _pairs(
    signal: Array, other: Array, count: int, weights: Array
) -> list[tuple[list[int], list[float]]]:
    """List by signal the distinct others that it is paired with, and each pair's total weight."""
    valid = (signal >= 0) & (other >= 0)
    keys, pair = np.unique(
        (signal[valid].astype(np.int64) << 32) + other[valid], return_inverse=True
    )
    totals = np.bincount(pair, weights[valid], len(keys))
    first = np.searchsorted(keys, np.arange(count + 1) << 32)
    return [
        ((keys[low:high] & 0xFFFFFFFF).tolist(), totals[low:high].tolist())
        for low, high in pairwise(first)
    ]


def _control_of(control: Control, signals: Array) -> Control:
    rows = control.signals.take(signals)
    cohorts = control.cohorts.take(signals)
    first = offsets(rows["phases"])[:-1]
    chosen = ranges(cohorts["first_stage"], rows["phases"])
    stages = control.stages.take(chosen)
    stages["base"] = np.arange(len(stages))
    phases = control.phases.take(ranges(rows["first_phase"], rows["phases"]))
    rows["cohort"] = cohorts["first_signal"] = np.arange(len(signals))
    rows["first_phase"] = cohorts["first_stage"] = first
    return control._replace(
        cohorts=cohorts,
        signals=rows,
        phases=phases,
        stages=stages,
        local=control.local[chosen],
        clearances=control.clearances[chosen],
        successors=control.successors[chosen],
        toward=control.toward[chosen],
        kept=control.kept[:0],
        kept_greens=control.kept_greens[:0],
    )
