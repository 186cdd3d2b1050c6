"""Pinning the penetration by turning counts at a signal or more."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from hpcsignal.errors import InputError
from hpcsignal.formats.counts.log import Log
from hpcsignal.formats.counts.merging import Counted
from hpcsignal.formats.counts.reader import CountFiles, counted_intervals
from hpcsignal.formats.date_times import DAY_S
from hpcsignal.model.arrays import Array
from hpcsignal.traces.clock import on_the_clock
from hpcsignal.traces.days import RecordedDays
from hpcsignal.traces.penetration import Penetration, counted_penetration
from hpcsignal.traces.roads import RoadGraph, RoadNames
from hpcsignal.traces.signals import visits_by_signal

# In degrees from north.
_BEARINGS = {"NB": 0, "NE": 45, "EB": 90, "SE": 135, "SB": 180, "SW": 225, "WB": 270, "NW": 315}
_MOST_SKEW = 70
_TURNS = {"s": "T", "l": "L", "L": "L", "r": "R", "R": "R", "t": "U", "T": "U"}
_FEWEST_PROBES = 10


class _Signals(NamedTuple):
    """Finds a counted junction by the id of its signal."""

    ids: set[str]

    def named_in(self, text: str) -> str:
        named = self.ids.intersection([text.strip(), *re.findall(r"[\w#.-]+", text)])
        return named.pop() if len(named) == 1 else ""

    def is_a_site(self, text: str) -> bool:
        return False

    def find(self, number: str, name: str) -> str:
        return self.named_in(name) or number or name


def read_counts(
    files: CountFiles, signal_ids: Collection[str], notes: Counter[str], warnings: list[str]
) -> list[Counted]:
    try:
        return counted_intervals(files, _Signals({*signal_ids}), Log(notes, warnings))
    except InputError as error:
        raise InputError(str(error).replace("the UTDF file", "the map")) from None


def bearing_of(graph: RoadGraph, edge: int) -> float:
    """Return where an edge heads at its end, in degrees from north."""
    last = graph.segments[np.searchsorted(graph.segments["arc"], edge, "right") - 1]
    return math.degrees(math.atan2(last["dx"], last["dy"])) % 360


def bound_of(bearing: float) -> str:
    return min(_BEARINGS, key=lambda bound: _skew(bearing, _BEARINGS[bound]))


def penetration_by(
    counts: list[Counted], visits: Array, days: RecordedDays, graph: RoadGraph, names: RoadNames
) -> Penetration:
    """Set the probes against the counts, at those movements and times of day that both cover."""
    by_signal = visits_by_signal(visits, names)
    vehicles = a_day = 0.0
    met = dict[str, Array]()
    for count in counts:
        own = by_signal.get(count.entry.junction, visits[:0])
        # One signal may run two junctions, and a counter sees each vehicle once.
        own = own[np.diff(own["trip"], prepend=-1) != 0]
        start_s = count.start_s + DAY_S * (count.start_s < days.starts_s)
        from_s = max(start_s, days.from_s)
        to_s = min(start_s + count.length_s, days.to_s)
        counted = {name: number for name, number in count.counts.items() if not math.isnan(number)}
        if from_s >= to_s or not len(own):
            continue
        turns, movements = _counted_turns(own, counted, graph, names)
        _, times_s = days.split(own["cross_s"])
        within = (from_s <= times_s) & (times_s < to_s) & np.isin(own["turn"], turns)
        vehicles += sum(counted[name] for name in movements) * (to_s - from_s) / count.length_s
        a_day += (1 / days.covering_at(times_s[within])).sum()
        met[count.entry.junction] = met.get(count.entry.junction, False) | within
    probes = sum(int(within.sum()) for within in met.values())
    if probes < _FEWEST_PROBES or not vehicles:
        raise InputError(
            f"The counts cannot pin the penetration: only {probes} traces pass where and when "
            f"{vehicles:,.0f} vehicles were counted. The traces run from "
            f"{on_the_clock(days.from_s)} to {on_the_clock(days.to_s)}. "
            "Check the counts' times, and --time-zone."
        )
    if a_day > 1.25 * vehicles:
        raise InputError(
            f"The traces have {a_day:,.0f} vehicles a day where only {vehicles:,.0f} were counted. "
            "Check that the counts are of this signal, and of all its traffic."
        )
    return counted_penetration(probes, vehicles, probes / a_day)


def _counted_turns(
    visits: Array, counted: Mapping[str, float], graph: RoadGraph, names: RoadNames
) -> tuple[list[int], list[str]]:
    """Pair the approaches with the counted directions. Return the turns and movements of both."""
    turns, probes = np.unique(visits["turn"], return_counts=True)
    approach = graph.arcs["before"][turns]
    edges = np.unique(approach).tolist()
    bounds = sorted({name[:2] for name in counted} & {*_BEARINGS})
    skews = np.array([[_skew(bearing_of(graph, e), _BEARINGS[b]) for b in bounds] for e in edges])
    # Of two edges that head the same way, the busier is the approach.
    shares = np.array([probes[approach == edge].sum() / probes.sum() for edge in edges])
    found = list[int]()
    movements = list[str]()
    for row, column in zip(*linear_sum_assignment(skews**2 - 2000 * shares[:, None]), strict=True):
        if skews[row, column] > _MOST_SKEW:
            continue
        own = [name for name in counted if name[:2] == bounds[column]]
        letters = {name[2:3] for name in own}
        kinds = {
            turn: _TURNS.get(names.turns[turn].direction, "T")
            for turn in turns[approach == edges[row]].tolist()
        }
        # A counter and a map may call a slight turn by different names.
        is_whole = len(letters - {"U"}) >= len({*kinds.values()} - {"U"})
        found += [turn for turn, kind in kinds.items() if kind in letters or is_whole]
        movements += own
    return found, movements


def _skew(bearing: float, other: float) -> float:
    return abs((bearing - other + 180) % 360 - 180)
