"""Shifting green to each movement that a new timing takes past a limit it was within.

The limits are judged on the scenario's own day, by the very figures of movements.csv.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hpcsignal.evaluation.movements import MovementFigures
from hpcsignal.evaluation.regressions import OF_CAPACITY, OF_LOAD, Kind, Regression, of_movements
from hpcsignal.methods.cyclic.moves import Design, mutate, new_rng
from hpcsignal.methods.cyclic.retiming import take
from hpcsignal.methods.cyclic.units import Days, Judged, measured
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array

# A movement past its limit counts as this share of the whole cost, and as much again a tenth.
_PRICE = 0.03
_OVERLOADS = 10  # one that is over its capacity counts as so many
_MOST_DRAWS = 400
_BOLDNESS_S = 7

Place = tuple[int, int]  # a period and a signal


class Repair:
    """Each list of designs has one for each period."""

    def __init__(self, problem: Problem, days: Days, before: list[MovementFigures]) -> None:
        self._problem = problem
        self._days = days
        self._before = before
        self._from_s = [period.time.from_s for period in days.periods]
        self._signal = {name: signal for signal, name in enumerate(days.scenario.signal_ids)}

    def repaired(self, designs: list[Design]) -> list[Design]:
        (judged,) = self._measured([designs])
        price_s = _PRICE * max(judged.costs_s.sum(), 1)
        for number in range(self._rounds()):
            if not (troubled := self._troubled(judged)):
                break
            trials = [designs, *self._trials(designs, troubled, number)]
            found = [judged, *self._measured(trials[1:])]
            of_levels = self._more_at_f(judged) > 0
            local_s = np.array([self._priced_s(one, price_s, of_levels) for one in found])
            trials.append(self._mixed(trials, local_s, troubled))
            found += self._measured(trials[-1:])
            totals_s = [
                self._priced_s(one, price_s, False).sum() + price_s * self._more_at_f(one)
                for one in found
            ]
            best = int(np.argmin(totals_s))
            designs = trials[best]
            judged = found[best]
        return designs

    def _rounds(self) -> int:
        tuning = self._days.tuning
        visits = self._days.scenario.first_visits[-1] * tuning.repair_trials
        return int(np.clip(tuning.repair_visits // visits, *tuning.repair_rounds))

    def _measured(self, trials: list[list[Design]]) -> list[Judged]:
        return self._problem.pool.map("standard_loading", measured, trials)

    def _more_at_f(self, judged: Judged) -> int:
        """One movement may fall to level F for each that rises from it."""
        return max(_at_level_f(judged.movements) - _at_level_f(self._before), 0)

    def _past_limits(self, judged: Judged, of_levels: bool) -> list[Regression]:
        kinds = (*OF_CAPACITY, Kind.LEVEL_F) if of_levels else OF_CAPACITY
        return [one for one in of_movements(self._before, judged.movements) if one.kind in kinds]

    def _troubled(self, judged: Judged) -> dict[Place, list[int]]:
        """Return the links that are past a limit, at each signal that may be retimed."""
        found = defaultdict[Place, list[int]](list)
        links = self._days.scenario.links
        for regression in self._past_limits(judged, self._more_at_f(judged) > 0):
            period, signal = self._place(regression)
            if self._days.periods[period].rules.signals["tuned"][signal]:
                found[period, signal].append(links.ids.index(regression.link_id))
        return found

    def _place(self, regression: Regression) -> Place:
        period = max(bisect_right(self._from_s, regression.from_s) - 1, 0)
        return period, self._signal[regression.signal_id]

    def _priced_s(self, judged: Judged, price_s: float, of_levels: bool) -> Array:
        """Add to a timing's costs the price of each limit that it is past."""
        costs_s = judged.costs_s.copy()
        for regression in self._past_limits(judged, of_levels):
            period, signal = self._place(regression)
            count = _OVERLOADS if regression.kind in OF_LOAD else 1
            costs_s[period, signal + 1] += count * price_s * (1 + 10 * regression.excess)
        return costs_s

    def _mixed(
        self, trials: list[list[Design]], local_s: Array, troubled: dict[Place, list[int]]
    ) -> list[Design]:
        """Give each troubled signal its timing in the trial that costs least there."""
        mixed = [design.copied() for design in trials[0]]
        for period, signal in troubled:
            best = trials[local_s[:, period, signal + 1].argmin()]
            take(self._days.periods[period].rules, mixed[period], best[period], [signal])
        return mixed

    def _trials(
        self, designs: list[Design], troubled: dict[Place, list[int]], number: int
    ) -> list[list[Design]]:
        """Each trial has another move at each troubled signal."""
        count = self._days.tuning.repair_trials
        trials = [[design.copied() for design in designs] for _ in range(count)]
        for (period, signal), links in troubled.items():
            moves = self._moves(designs[period], (period, signal), links, number)
            for trial, moved in zip(trials, moves, strict=False):
                take(self._days.periods[period].rules, trial[period], moved, [signal])
        return trials

    def _moves(
        self, design: Design, place: Place, links: list[int], number: int
    ) -> Iterator[Design]:
        """Yield moves that give some troubled link more green. Later rounds chain several."""
        (period, signal) = place
        days = self._days
        _, designs, rules, *_ = days.periods[period]
        rng = new_rng(days.parameters.seed, number, *place)
        slots = slice(*rules.signals[signal].tolist()[:2])
        seen = set[bytes]()

        def served(one: Design) -> Array:
            phases = rules.phases["number"][one.slots["phase"][slots]]
            shares = one.slots["split_ds"][slots] / one.clocks["cycle_s"][signal]
            return designs.caps[np.ix_(links, phases)] @ shares

        now = served(design)
        moved = design.copied()
        if number == 0 and (old := designs.with_existing_splits(rules, design, signal)):
            yield old
        for draw in range(_MOST_DRAWS):
            steps = range(1 + draw % (1 + min(number, 2)))
            legal = all(mutate(rules, moved, signal, rng, _BOLDNESS_S) for _ in steps)
            if legal:
                days.periods[period].unused.hand_back(moved, signal)
            more = served(moved) - now if legal else np.zeros(1)
            if more.max() > 1e-6 and (key := moved.slots[slots].tobytes()) not in seen:
                seen.add(key)
                yield moved
            take(rules, moved, design, [signal])


def _at_level_f(movements: list[MovementFigures]) -> int:
    return sum(movement.fails for movement in movements)
