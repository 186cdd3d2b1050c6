"""A signal's cycles, and the times of day at which they hold, from the starts of its greens.

Arrivals can repeat with the cycle of the signal upstream. The moment at which a queue starts to
move belongs to this signal, so only those moments are folded. A cycle's score is the logarithm of
how much likelier they are with it than at random, less what its free parameters could give by luck.
"""

import math
from collections.abc import Collection, Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import circulant

from hpcsignal.model.arrays import Array

SHORTEST_S = 30
LONGEST_S = 240
SURE = 12.0  # the score from which a cycle is stated
SPREAD_S = 2.5
_FAMILIAR = 4.0  # what a cycle gains if other signals have it
_LEAD = 4.0  # over the next best cycle
_LEAD_OVER_HALF = 7.0  # a few starts can all fall into every other cycle by luck
# An actuated signal can keep time by luck for a quarter of an hour. So a cycle that holds for less
# than this share of the record needs twice the score.
_MOST_OF_THE_TIME = 0.7
# One that mostly runs its minimum greens looks much like a clock that drifts from day to day.
_SURE_OF_DRIFT = 4 * SURE
# The share of starts that are no start of a green, as after a gap in oncoming traffic.
_STRAY = 0.25
_FRACTION_COST = 4.0
_SHORTEST_PLAN_S = 900
_FEWEST_STARTS = 6
_MOST_STARTS = 2000
_PEAKS = 3
_PARTS = 4
_SAME_S = 0.75
_WINDOW_S = 3600


class GreenStarts(NamedTuple):
    """Moments at which some movement seems to have got its green, by time of day."""

    time_s: Array
    day: Array  # from 0
    weight: Array
    movement: Array  # one approach's turns that always see the same light
    phase: Array  # movements that start together, if the map's phases are right

    def only(self, chosen: Array | slice) -> "GreenStarts":
        return GreenStarts(*(column[chosen] for column in self))


class Cycle(NamedTuple):
    """A cycle that some starts show."""

    cycle_s: float
    score: float
    first_s: float  # the first and the last start that it explains
    last_s: float
    shifts_s: Array | None  # by day, if the signal's clock is not set again each day
    on_time: float  # the share of those starts that come at their usual second


def cycles_in(
    starts: GreenStarts, familiar_s: Collection[float] = (), record_s: float | None = None
) -> list[Cycle]:
    """Take the cycle that explains the most, and then look before and after its time."""
    if len(starts.time_s) < _FEWEST_STARTS:
        return []
    record_s = record_s or float(np.ptp(starts.time_s))
    best, *others = ranked_cycles(starts, familiar_s)
    rival = next(one for one in others if abs(one.cycle_s - best.cycle_s) > _SAME_S)
    overlaps = rival.first_s < best.last_s and best.first_s < rival.last_s
    shortest_s = min(_SHORTEST_PLAN_S, record_s / 2)
    lasts_s = best.last_s - best.first_s
    needed = SURE if lasts_s >= _MOST_OF_THE_TIME * record_s else 2 * SURE
    if best.shifts_s is not None:
        needed = _SURE_OF_DRIFT
    if best.score < needed or lasts_s < shortest_s:
        return []
    if overlaps and rival.score > best.score - _LEAD:
        return []
    halves = (one for one in others if abs(2 * one.cycle_s - best.cycle_s) <= _SAME_S)
    if any(one.score > best.score - _LEAD_OVER_HALF for one in halves):
        return []
    earlier, later = (
        cycles_in(starts.only(side), familiar_s, record_s)
        if np.ptp(starts.time_s[side]) > shortest_s
        else []
        for side in (starts.time_s <= best.first_s, starts.time_s >= best.last_s)
    )
    return [*earlier, best, *later]


def ranked_cycles(starts: GreenStarts, familiar_s: Collection[float] = ()) -> list[Cycle]:
    """Try every whole cycle, and the periods that stand out, the best first."""
    days = int(starts.day.max()) + 1
    starts = starts.only(slice(None, None, math.ceil(len(starts.time_s) / _MOST_STARTS)))
    found = [_fitted(starts, cycle_s, None) for cycle_s in range(SHORTEST_S, LONGEST_S + 1)]
    for cycle_s in _periods_s(starts):
        found.append(_fitted(starts, cycle_s, None))
        if days > 1:
            found.append(_fitted(starts, cycle_s, _shifts_s(starts, cycle_s, days)))
    found = _with_two_offsets(starts, found)
    found = [
        one._replace(score=one.score + _FAMILIAR * (one.cycle_s in familiar_s)) for one in found
    ]
    return sorted(found, key=lambda one: -one.score)


def _with_two_offsets(starts: GreenStarts, found: list[Cycle]) -> list[Cycle]:
    """Plans with one cycle blur each other's fold, so the best cycles also start from a part.

    If their offsets are half a cycle apart, that half explains both. It is dropped if the two plans
    together explain more.
    """
    ends = np.linspace(0, len(starts.time_s), _PARTS + 1).astype(int).tolist()
    parts = [slice(*two) for two in pairwise(ends)]
    for one in sorted(found, key=lambda one: -one.score)[:_PEAKS]:
        found += [_fitted(starts, one.cycle_s, one.shifts_s, part) for part in parts]
    best = max(found, key=lambda one: one.score)
    for cycle_s in (times * best.cycle_s for times in (2, 3) if times * best.cycle_s <= LONGEST_S):
        early, late = (_fitted(starts, cycle_s, None, part) for part in (parts[0], parts[-1]))
        if early.last_s < late.first_s and early.score + late.score > best.score + SURE:
            score = max(early.score, late.score)
            return [early, late, *(one for one in found if one.score < score - _LEAD)]
    return found


def _fitted(
    starts: GreenStarts, cycle_s: float, shifts_s: Array | None, part: slice = slice(None)
) -> Cycle:
    """Fold a part of the starts, find the span of time which that explains, and fold again."""
    times_s = starts.time_s if shifts_s is None else starts.time_s - shifts_s[starts.day]
    bins = _bins(times_s, cycle_s)
    a_parameter = math.log(cycle_s / (2.5 * SPREAD_S))
    cost = _FRACTION_COST * (cycle_s % 1 != 0)
    if shifts_s is not None:
        cost += a_parameter * (len(np.unique(starts.day)) - 1)
    best = None
    for group in (starts.phase, starts.movement):
        span = part
        for _ in range(2):
            scores = _scores(bins, starts.weight, group, span, round(cycle_s))
            span = _best_span(scores)
            if scores[span].sum() < SURE:
                break
        score = scores[span].sum() - cost - a_parameter * np.count_nonzero(np.bincount(group[span]))
        if best is None or score > best.score:
            on_time = starts.weight[span] @ (scores[span] > 0) / starts.weight[span].sum()
            first_s, last_s = starts.time_s[span][[0, -1]].tolist()
            best = Cycle(float(cycle_s), float(score), first_s, last_s, shifts_s, float(on_time))
    assert best
    return best


def _bins(times_s: Array, cycle_s: float) -> Array:
    count = round(cycle_s)
    return (times_s % cycle_s * (count / cycle_s)).astype(int) % count


@cache
def _log_ratios(count: int) -> Array:
    """By the bin of a start and that of its green, how much likelier it is than at random."""
    apart_s = np.minimum(np.arange(count), count - np.arange(count))
    density = np.exp(-0.5 * (apart_s / SPREAD_S) ** 2) / (SPREAD_S * math.sqrt(2 * math.pi))
    return circulant(np.log(_STRAY + (1 - _STRAY) * count * density)).astype(np.float32)


def _folded(bins: Array, weight: Array, group: Array, groups: int, count: int) -> Array:
    return np.bincount(group * count + bins, weight, groups * count).reshape(groups, count)


def _scores(bins: Array, weight: Array, group: Array, span: slice, count: int) -> Array:
    """Give each group the second that suits its starts in a span. Return every start's score."""
    ratios = _log_ratios(count)
    folded = _folded(bins[span], weight[span], group[span], group.max() + 1, count)
    usual = (folded.astype(np.float32) @ ratios).argmax(axis=1)
    return weight * ratios[bins, usual[group]]


def _best_span(scores: Array) -> slice:
    """Return the run with the largest sum."""
    totals = np.append(0, np.cumsum(scores))
    end = max(int((totals - np.minimum.accumulate(totals)).argmax()), 1)
    return slice(int(totals[:end].argmin()), end)


def _periods_s(starts: GreenStarts) -> Iterator[float]:
    """Yield the strongest periods of the busiest hour, with each day and movement on its own."""
    ends = np.searchsorted(starts.time_s, starts.time_s + _WINDOW_S)
    first = int((ends - np.arange(len(ends))).argmax())
    hour = starts.only(slice(first, ends[first]))
    found = set[float]()
    rates = np.arange(1 / LONGEST_S, 1 / SHORTEST_S, 0.125 / _WINDOW_S)
    power = _power(hour, rates)
    peaks = 1 + np.flatnonzero((power[:-2] < power[1:-1]) & (power[1:-1] >= power[2:]))
    for peak in peaks[np.argsort(-power[peaks])[:_PEAKS]]:
        # A train of starts has as much power at a half or a third of its cycle.
        for rough_s in (one for one in np.arange(1, 4) / rates[peak] if one <= LONGEST_S):
            near_s = np.round(rough_s, 1) + np.arange(-5, 6) / 10
            harmonics = [_power(starts, times / near_s) for times in (1, 2, 3)]
            cycle_s = near_s[np.sum(harmonics, axis=0).argmax()]
            found |= {round(float(cycle_s), 1), float(round(cycle_s))}
    yield from sorted(found)


def _power(starts: GreenStarts, rates: Array) -> Array:
    series = starts.day * (starts.movement.max() + 1) + starts.movement
    order = np.argsort(series, kind="stable")
    turns = np.exp(2j * np.pi * np.outer(starts.time_s[order], rates)) * starts.weight[order, None]
    _, first, counts = np.unique(series[order], return_index=True, return_counts=True)
    return (np.abs(np.add.reduceat(turns, first)) ** 2 / counts[:, None]).sum(axis=0)


def _shifts_s(starts: GreenStarts, cycle_s: float, days: int) -> Array:
    """Turn each day's fold until it fits the others', the fullest day first."""
    count = round(cycle_s)
    movements = starts.movement.max() + 1
    series = starts.day * movements + starts.movement
    folds = _folded(_bins(starts.time_s, cycle_s), starts.weight, series, days * movements, count)
    spectra = np.fft.rfft(folds.reshape(days, movements, count))
    turn = 2j * np.pi * np.arange(spectra.shape[-1]) / count
    blur = np.exp((turn * SPREAD_S) ** 2).real
    shifts = np.zeros(days)
    placed = np.zeros_like(spectra)
    for day in np.tile(np.argsort(-spectra[:, :, 0].real.sum(axis=1), kind="stable"), 2):
        placed[day] = 0
        agreement = (spectra[day] * placed.sum(axis=0).conj()).sum(axis=0) * blur
        shifts[day] = np.fft.irfft(agreement, count).argmax()
        placed[day] = spectra[day] * np.exp(turn * shifts[day])
    return shifts * cycle_s / count
