"""The share of the vehicles that leave traces.

A probe that comes during a red stands behind all who came earlier in that red, and its distance
from the line says how many they are. Folded on the cycle, all days' probes say how many of them are
probes. One who comes later stands only if the queue is long, and would make the share seem too low.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.stats import theilslopes

from hpcsignal.model.arrays import Array
from hpcsignal.model.roads import QUEUE_VPH
from hpcsignal.traces.days import RecordedDays
from hpcsignal.traces.evidence import Evidence
from hpcsignal.traces.roads import TurnFacts
from hpcsignal.traces.timing import TimingInForce

ESTIMATED = "estimated"
_Z = 1.96
_SURELY_STOPS_S = 6  # one who comes this long before the green
_SHORTEST_APPROACH_M = 30  # before a shorter edge, the queue stands in other lanes
_WINDOW_S = 400  # the flow is taken to be steady for so long on each side
_MOST_QUEUES = 500
_MOST_PROBES = 4000
_OTHER_LANE = 0.15  # how much less a lane is used for each change of lane that it needs later
_HEADWAY_S = 3600 / QUEUE_VPH
_FIRST_STANDS_M = 0.5
_POSITION_ERROR_M = 3
_USUAL_SPACING_M = 7.0
# Relative errors: of the usual spacing and headway, and of one approach however many probes it has.
_SPACING_ERROR = 0.12
_HEADWAY_ERROR = 0.07
_ONE_LANE_ERROR = 0.15
_LANES_ERROR = 0.25
_NO_CYCLE_ERROR = 0.4
_NO_CYCLE_BIAS = 0.2
_GUESSED_LANES_BIAS = 0.35  # one lane too few, of two, halves the traffic
# With next to no queues to go by, this is what vendors' data mostly have.
_USUAL_SHARE = 0.05
_USUAL_SHARE_ERROR = 1.2
_MOST_LANE_VPH = 2200


class Penetration(NamedTuple):
    """A share, with its 95% interval."""

    share: float
    low: float
    high: float
    source: str


class ProbeQueues(NamedTuple):
    """Sums over the probes that stood on one approach."""

    probes: int
    ahead_m: float  # from each of them to the line
    probes_ahead: float  # that are expected there
    error: float
    has_cycle: bool


class QueueEvidence(NamedTuple):
    """What one signal says of the penetration."""

    queues: list[ProbeQueues]
    discharges: Array  # how far back a probe stood, and how long after its green it crossed
    least_share: float  # with less, more would have crossed than a green can pass


def queue_evidence(
    evidence: Evidence,
    timing: TimingInForce,
    days: RecordedDays,
    turns: Mapping[int, TurnFacts],
    lengths_m: Array,
    passing: Mapping[int, int],
) -> QueueEvidence:
    """`passing` has by edge the probes that leave it, also those with no point beyond its line."""
    visits = evidence.visits
    approach = np.array([edge for edge, _ in evidence.movements], int)[evidence.movement]
    protected = np.array(["g" not in letters for letters in evidence.lights], bool)
    clean = evidence.stood & protected[evidence.movement] & (visits["stops"] == 1)
    in_red = clean & (evidence.green_s - evidence.arrive_s > _SURELY_STOPS_S)
    queues = []
    for edge in np.unique(approach).tolist():
        rows = np.flatnonzero(approach == edge)
        standing = rows[in_red[rows] & (visits["stand_m"][rows] < lengths_m[edge] + 10)]
        if len(standing) and lengths_m[edge] >= _SHORTEST_APPROACH_M:
            seen = _queues(evidence, timing, days, turns, standing, rows)
            seen = seen._replace(probes_ahead=seen.probes_ahead * passing[edge] / len(rows))
            queues.append(_from_the_line(seen, visits["stand_m"][rows[evidence.stood[rows]]]))
    discharges = _discharges(evidence, timing, clean)
    return QueueEvidence(queues, discharges, _least_share(evidence, timing, days, turns))


def estimated_penetration(signals: Sequence[QueueEvidence], guessed: float = 0) -> Penetration:
    """`guessed` is the share of the visits on approaches whose lanes the map does not give."""
    queues = [one for signal in signals for one in signal.queues]
    precision = np.array([1 / (1.5 / one.probes + one.error**2) for one in queues])
    guesses = [(_USUAL_SHARE, _USUAL_SHARE_ERROR)]
    if probes_a_metre := _probes_a_metre(queues, precision):
        spacing_m, spacing_error = _spacing_m(np.vstack([one.discharges for one in signals]))
        no_cycle = precision @ [not one.has_cycle for one in queues] / precision.sum()
        biases = no_cycle * _NO_CYCLE_BIAS, guessed * _GUESSED_LANES_BIAS
        error = math.hypot(precision.sum() ** -0.5, spacing_error, *biases)
        guesses.append((probes_a_metre * spacing_m, error))
    share, error = _combined(guesses)
    least = min(max(one.least_share for one in signals), 1)
    share = min(max(share, least), 1)
    low = max(share * math.exp(-_Z * error), least)
    return Penetration(share, low, min(share * math.exp(_Z * error), 1), ESTIMATED)


def counted_penetration(probes: int, vehicles: float, days: float) -> Penetration:
    """`vehicles` were counted on one day, where and when so many days had `probes`."""
    share = min(probes / (vehicles * days), 1)
    # A day's traffic differs from the usual by a few percent.
    error = math.sqrt((1 - share) / probes + 1 / vehicles + 0.03**2)
    high = min(share * math.exp(_Z * error), 1)
    return Penetration(share, share * math.exp(-_Z * error), high, "counts")


def _from_the_line(queues: ProbeQueues, stands_m: Array) -> ProbeQueues:
    """Measure from the street's stop line, if that lies clearly before the map's.

    A crosswalk often moves it by two cars' lengths. Each queue has a first vehicle, which stands at
    the line, so the nearest stops show it.
    """
    longest_m = 2 * (stands_m.mean() - np.quantile(stands_m, 0.1)) + _USUAL_SPACING_M
    first = _USUAL_SPACING_M / max(longest_m, _USUAL_SPACING_M)  # their share of the stops
    error_m = math.hypot(_POSITION_ERROR_M, _USUAL_SPACING_M / 2) / math.sqrt(first * len(stands_m))
    setback_m = float(np.quantile(stands_m, first / 2)) - _FIRST_STANDS_M
    if setback_m < _Z * error_m:
        return queues
    ahead_m = queues.ahead_m - queues.probes * setback_m
    error = error_m / max(ahead_m / queues.probes, error_m)
    return queues._replace(ahead_m=ahead_m, error=math.hypot(queues.error, error))


def _probes_a_metre(queues: Sequence[ProbeQueues], precision: Array) -> float:
    """Pool the approaches, each by the inverse of its relative variance. Return 0 if they cannot.

    This is Huber's estimate, for a lane that is blocked holds any number of probes.
    """
    probes, ahead_m, probes_ahead, *_ = np.reshape(queues, (-1, len(ProbeQueues._fields))).T
    weight = precision / probes
    if weight @ ahead_m <= 0:
        return 0
    usual_m = np.maximum(ahead_m, probes * ahead_m.sum() / probes.sum())
    density = weight @ probes_ahead / (weight @ ahead_m)
    for _ in range(10):
        most = _Z * density * usual_m / np.sqrt(precision)
        density += (
            weight @ np.clip(probes_ahead - density * ahead_m, -most, most) / (weight @ ahead_m)
        )
    return float(density)


def _combined(guesses: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Take the geometric mean of some values by their relative errors, and give its error."""
    values, errors = np.array(guesses).T
    return math.exp(np.average(np.log(values), weights=errors**-2)), (errors**-2).sum() ** -0.5


def _queues(
    evidence: Evidence,
    timing: TimingInForce,
    days: RecordedDays,
    turns: Mapping[int, TurnFacts],
    standing: Array,
    others: Array,
) -> ProbeQueues:
    standing = standing[:: math.ceil(len(standing) / _MOST_QUEUES)]
    one_in = math.ceil(len(others) / _MOST_PROBES)
    others = others[::one_in]
    lanes = _lane_shares(evidence.visits[np.append(standing, others)], turns)
    own_lanes = lanes[: len(standing)]
    same_lane = one_in * (own_lanes @ lanes[len(standing) :].T) * (standing[:, None] != others)
    arrive_s = timing.on_one_clock(evidence.arrive_s, evidence.day)
    waits_s = (evidence.green_s - evidence.arrive_s)[standing]
    earlier_s = arrive_s[standing, None] - arrive_s[others]
    same_lane *= np.abs(earlier_s) < _WINDOW_S
    recorded_s = days.recorded_s(arrive_s[standing] - _WINDOW_S, arrive_s[standing] + _WINDOW_S)
    plans = [timing.plans[number] for number in timing.plan_at(evidence.cross_s[standing])]
    cycle_s = np.array([plan.cycle_s for plan in plans])
    has_cycle = np.array([plan.has_cycle for plan in plans])
    # Moved by whole cycles to just before a probe, another is ahead if it has not crossed yet.
    late_s = (evidence.cross_s - evidence.arrive_s)[others]
    stays_s = late_s - earlier_s % cycle_s[:, None]
    ahead = np.maximum(np.ceil(stays_s / cycle_s[:, None]), 0)
    # With no cycle, as much of a red has gone when a probe comes, on average, as is still left.
    red_s = np.where(
        has_cycle[:, None], ahead * cycle_s[:, None], waits_s[:, None] - _SURELY_STOPS_S
    )
    expected = (same_lane * red_s).sum(axis=1) / np.maximum(recorded_s, _WINDOW_S)
    error = _ONE_LANE_ERROR if own_lanes.max(axis=1).mean() > 0.9 else _LANES_ERROR
    return ProbeQueues(
        probes=len(standing),
        ahead_m=float((evidence.visits["stand_m"][standing] - _FIRST_STANDS_M).sum()),
        probes_ahead=float(expected.sum()),
        error=error if has_cycle.mean() > 0.5 else _NO_CYCLE_ERROR,
        has_cycle=bool(has_cycle.mean() > 0.5),
    )


def _lane_shares(visits: Array, turns: Mapping[int, TurnFacts]) -> Array:
    """Return by visit and lane how likely it is there. Drivers get in lane for the turns ahead."""

    @cache
    def shares(path: tuple[int, ...]) -> list[float]:
        changes = dict[int, int]()
        for turn in reversed([turn for turn in path if turn >= 0]):
            later = changes
            changes = {}
            for lane, to in turns[turn].lanes:
                needed = min((n + abs(other - to) for other, n in later.items()), default=0)
                changes[lane] = min(needed, changes.get(lane, needed))
        odds = [_OTHER_LANE ** changes[lane] if lane in changes else 0 for lane in range(width)]
        return [one / sum(odds) for one in odds]

    width = 1 + max(lane for turn in {*visits["turn"].tolist()} for lane, _ in turns[turn].lanes)
    paths = np.column_stack([visits["turn"], visits["onward"]]).tolist()
    return np.array([shares(tuple(path)) for path in paths])


def _discharges(evidence: Evidence, timing: TimingInForce, clean: Array) -> Array:
    back_m = evidence.visits["stand_m"]
    green_s = timing.on_one_clock(evidence.green_s, evidence.day)
    plan_at = timing.plan_at(evidence.cross_s)
    found = [np.zeros((0, 2))]
    for number, plan in enumerate(timing.plans):
        rows = np.flatnonzero(clean & (back_m > 10) & (plan_at == number) & plan.has_cycle)
        rows = rows[:: math.ceil(len(rows) / _MOST_QUEUES) or 1]
        starts_s = plan.offset_s + np.cumsum([0, *plan.steps_s[:-1]])
        apart_s = (green_s[rows, None] - starts_s + plan.cycle_s / 2) % plan.cycle_s
        apart_s -= plan.cycle_s / 2
        opens = np.array(
            [
                [now == "G" != letters[at - 1] for at, now in enumerate(letters)]
                for letters in evidence.lights
            ],
            bool,
        ).reshape(-1, len(starts_s))
        apart_s[~opens[evidence.movement[rows]]] = np.inf
        off_s = apart_s[np.arange(len(rows)), np.abs(apart_s).argmin(axis=1)]
        after_s = off_s + (evidence.cross_s - evidence.green_s)[rows]
        found.append(np.column_stack([back_m[rows], after_s])[np.abs(off_s) < 8])
    return np.vstack(found)


def _spacing_m(discharges: Array) -> tuple[float, float]:
    """A queue passes a vehicle in each headway, so its pace gives the spacing of its vehicles."""
    guesses = [(_USUAL_SPACING_M, _SPACING_ERROR)]
    if len(discharges) >= 20:
        some = discharges[:: math.ceil(len(discharges) / _MOST_PROBES * 4)]
        pace = theilslopes(some[:, 1], some[:, 0])
        if pace.low_slope > 0:
            error = math.log(pace.high_slope / pace.low_slope) / (2 * _Z)
            guesses.append((_HEADWAY_S / pace.slope, math.hypot(error, _HEADWAY_ERROR)))
    return _combined(guesses)


def _least_share(
    evidence: Evidence, timing: TimingInForce, days: RecordedDays, turns: Mapping[int, TurnFacts]
) -> float:
    hours = float(days.recorded_s(days.from_s, days.to_s)) / 3600
    least = 0.0
    for movement, letters in enumerate(evidence.lights):
        own = evidence.visits["turn"][evidence.movement == movement]
        lanes = {lane for turn in {*own.tolist()} for lane, _ in turns[turn].lanes}
        open_share = max(
            np.dot([letter != "r" for letter in letters], plan.steps_s) / plan.cycle_s
            if plan.has_cycle and plan.fits
            else 1
            for plan in timing.plans
        )
        most = hours * len(lanes) * _MOST_LANE_VPH * (open_share or 1)
        least = max(least, (len(own) - _Z * math.sqrt(len(own))) / most)
    return least
