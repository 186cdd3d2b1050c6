"""The lengths of a signal's greens, in the order of the map's phases and with its clearances."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import erf

from hpcsignal.model.arrays import Array
from hpcsignal.sumo.lights import CHANGING, GREEN, Step
from hpcsignal.traces.evidence import Evidence, green_starts
from hpcsignal.traces.visits import NEAR_M

_SHORTEST_GREEN_S = 4
_SHORTEST_PHASE_S = 5
# The logarithms of how unlikely it is to cross, and to stand for a second, under each letter.
_CROSSING = {"r": -3.5, "u": -2.0, "y": -0.2, "Y": -0.2}
_STANDING = {"G": -0.25, "g": -0.03, "y": -0.05, "Y": -0.05}
_LONGEST_STAND_S = 25  # a longer one counts as so much, for it may have another cause
_START_ODDS = 3.0
_SHARE_SPREAD = 0.7  # of the logarithm of a green, about the map's share of the cycle
_MOST_VISITS = 3000
_FEWEST_WAITS = 5


class Greens(NamedTuple):
    """The steps of a cycle that fit the visits best."""

    offset_s: float  # when the first step starts, on a clock that counts from midnight
    steps_s: list[float]
    on_red: float  # the share of the crossings that then fall well inside a red


def variable_steps(steps: list[Step], crosswalks: Collection[int]) -> list[bool]:
    """Tell the greens from the clearances, which include those of the crosswalks."""
    seen = ["".join(c for at, c in enumerate(state) if at not in crosswalks) for state, _ in steps]
    return [
        bool({*state} & {*GREEN})
        and not {*state} & {*CHANGING}
        and time_s >= _SHORTEST_PHASE_S
        and not (seen[at] == seen[at - 1] and time_s < steps[at - 1][1])
        for at, (state, time_s) in enumerate(steps)
    ]


def fitted_greens(
    evidence: Evidence,
    rows: Array,
    shifts_s: Array,
    cycle_s: float,
    steps: list[Step],
    variable: list[bool],
) -> Greens | None:
    """Try all offsets and splits at once, by dynamic programming over the ends of the steps.

    There are none if the map's steps do not fit into the cycle.
    """
    count = round(cycle_s)
    usual_s = np.array([time_s for _, time_s in steps], float)
    fixed_s = np.round(usual_s[~np.array(variable)]).sum()
    if count < fixed_s + _SHORTEST_GREEN_S * sum(variable) or not any(variable):
        return None
    usual_s[variable] *= (count - fixed_s) / usual_s[variable].sum()
    rows = rows[:: math.ceil(len(rows) / _MOST_VISITS)]
    folds = _Folds(evidence, rows, shifts_s[evidence.day[rows]], cycle_s)
    # By offset and by the seconds that have gone since, the best score so far.
    best = np.full((count, count + 1), -np.inf)
    best[:, 0] = 0
    second = np.add.outer(np.arange(count), np.arange(count + 1))
    chosen = []
    for step, time_s in enumerate(usual_s):
        during, at_start = folds.scores(step)
        before = np.append(0, np.cumsum(np.tile(during, 2)))[second]
        begun = best + at_start[second % count] - before
        best = np.full_like(best, -np.inf)
        chosen.append(np.zeros(best.shape, int))
        for length in range(_SHORTEST_GREEN_S, count + 1) if variable[step] else [round(time_s)]:
            oddness = (math.log(length / time_s) / _SHARE_SPREAD) ** 2 / 2 if variable[step] else 0
            ended = begun[:, : count + 1 - length] - oddness
            better = ended > best[:, length:]
            np.copyto(best[:, length:], ended, where=better)
            np.copyto(chosen[-1][:, length:], length, where=better)
        best += before
    offset = int(best[:, count].argmax())
    lengths = list[int]()
    for of_step in reversed(chosen):
        lengths.insert(0, int(of_step[offset, count - sum(lengths)]))
    steps_s = [
        float(n if free else s) for n, free, (_, s) in zip(lengths, variable, steps, strict=True)
    ]
    longest = int(np.argmax(steps_s))
    steps_s[longest] = round(steps_s[longest] + cycle_s - sum(steps_s), 3)
    return Greens(round(offset * cycle_s / count, 1), steps_s, folds.on_red(offset, lengths))


def mean_greens(
    evidence: Evidence, rows: Array, steps: list[Step], variable: list[bool]
) -> list[float]:
    """With no cycle to fold on, a red is twice the mean wait of those who come during it."""
    usual_s = np.array([time_s for _, time_s in steps], float)
    free = np.array(variable)
    waits_s = evidence.green_s - evidence.arrive_s
    waited = evidence.stood & (evidence.visits["stops"] == 1) & (waits_s > 0)
    terms = [np.diag(1 / (_SHARE_SPREAD * usual_s[free]))]
    targets = [np.full(free.sum(), 1 / _SHARE_SPREAD)]
    for movement, letters in enumerate(evidence.lights):
        own_s = waits_s[rows[waited[rows] & (evidence.movement[rows] == movement)]]
        if len(own_s) >= _FEWEST_WAITS and len(green_starts(letters)) == 1 and "g" not in letters:
            red = np.array([letter != "G" for letter in letters])
            red_s = 2 * own_s.mean()
            error_s = red_s * math.hypot(0.1, 0.6 / math.sqrt(len(own_s)))
            terms.append(red[None, free] / error_s)
            targets.append(np.array([red_s - usual_s[red & ~free].sum()]) / error_s)
    if free.any():
        bounds = _SHORTEST_PHASE_S, np.inf
        usual_s[free] = np.round(lsq_linear(np.vstack(terms), np.hstack(targets), bounds).x)
    return usual_s.tolist()


class _Folds:
    """By movement and second of the cycle: the crossings, the standing, and the starts."""

    def __init__(self, evidence: Evidence, rows: Array, shifts_s: Array, cycle_s: float) -> None:
        self._lights = evidence.lights
        count = round(cycle_s)
        seconds = np.arange(count) * cycle_s / count
        by_movement = np.eye(len(self._lights))[evidence.movement[rows]].T

        def after_s(times_s: Array) -> Array:
            """By visit, how long after its time each second starts, within half a cycle."""
            return (
                seconds - (times_s[rows] - shifts_s)[:, None] + cycle_s / 2
            ) % cycle_s - cycle_s / 2

        cross_s = after_s(evidence.cross_s)
        error_s = math.sqrt(2) * evidence.visits["cross_error_s"][rows, None]
        crosses = (erf((cross_s + 1) / error_s) - erf(cross_s / error_s)) / 2
        # The crossing of one who stood at the line is its start, which counts below.
        crosses[evidence.visits["stand_m"][rows] < NEAR_M] *= 0.25
        self._crossing = by_movement @ crosses
        stood = evidence.stood[rows]
        green_s = after_s(evidence.green_s)[stood]
        error_s = evidence.green_error_s[rows][stood, None]
        stand_s = (evidence.green_s - evidence.red_s)[rows][stood, None]
        until_s = -(green_s + 0.5) % cycle_s
        stands = (error_s < until_s) & (until_s < np.minimum(stand_s, cycle_s) - error_s)
        weight = np.minimum(_LONGEST_STAND_S / stand_s, 1)
        self._standing = by_movement[:, stood] @ (stands * weight)
        density = np.exp(-0.5 * (green_s / error_s) ** 2) / (error_s * math.sqrt(2 * math.pi))
        self._starting = by_movement[:, stood] @ np.log1p(_START_ODDS * cycle_s * density)

    def scores(self, step: int) -> tuple[Array, Array]:
        """Return by second what it scores to be in a step, and to start it."""
        crossing = [_CROSSING.get(letters[step], 0) for letters in self._lights]
        standing = [_STANDING.get(letters[step], 0) for letters in self._lights]
        starting = [_start_weight(letters, step) for letters in self._lights]
        return crossing @ self._crossing + standing @ self._standing, starting @ self._starting

    def on_red(self, offset: int, lengths: list[int]) -> float:
        step = np.roll(np.repeat(np.arange(len(lengths)), lengths), offset)
        red = np.array([[*letters] for letters in self._lights])[:, step] == "r"
        well_inside = red & np.roll(red, 3, axis=1) & np.roll(red, -3, axis=1)
        return float(self._crossing[well_inside].sum() / self._crossing.sum())


def _start_weight(letters: str, step: int) -> float:
    """A turn that has to yield starts when it finds a gap, which is only sometimes at a change."""
    if step in green_starts(letters):
        return 1.0 if letters[step] == "G" else 0.5
    return 0.3 if letters[step] == "G" and letters[step - 1] == "g" else 0.0
