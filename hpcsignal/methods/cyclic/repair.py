"""Shifting green to each movement that a new timing takes past a limit it was within.

It is judged on the scenario's own day, by the very figures of movements.csv.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hpcsignal.evaluation.harms import LEVEL, Harm, harms
from hpcsignal.evaluation.movements import MovementFigures
from hpcsignal.methods.cyclic.moves import Design, mutate, new_rng
from hpcsignal.methods.cyclic.retiming import take
from hpcsignal.methods.cyclic.units import Days, measured
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array

# A movement past its limit counts as this share of all delay, and as much again for each tenth.
_PRICE = 0.03
_MOST_DRAWS = 400
_BOLDNESS_S = 7

Place = tuple[int, int]  # a period and a signal
Figures = list[MovementFigures]


class Repair:
    """Each list of designs has one for each period."""

    def __init__(self, problem: Problem, days: Days, before: Figures) -> None:
        self._problem = problem
        self._days = days
        self._before = before
        self._period = {period.from_s: number for number, period in enumerate(days.periods)}
        self._signal = {name: signal for signal, name in enumerate(days.scenario.signal_ids)}
        self._price_s = _PRICE * max(sum(map(_delay_s, before)), 1)

    def mended(self, designs: list[Design]) -> list[Design]:
        tuning = self._days.tuning
        (figures,) = self._measured([designs])
        visits = self._days.scenario.first_visits[-1] * tuning.repair_trials
        for number in range(int(np.clip(tuning.repair_visits // visits, *tuning.repair_rounds))):
            if not (troubled := self._troubled(figures)):
                break
            trials = self._trials(designs, troubled, number)
            found = [figures, *self._measured(trials)]
            trials = [designs, *trials]
            local_s = [self._local_costs_s(one, self._more_at_f(figures) > 0) for one in found]
            mixed = [design.copied() for design in designs]
            for period, signal in troubled:
                best = np.argmin([costs_s[period, signal] for costs_s in local_s])
                take(
                    self._days.periods[period].rules, mixed[period], trials[best][period], [signal]
                )
            entrants = zip([*trials, mixed], [*found, *self._measured([mixed])], strict=True)
            designs, figures = min(entrants, key=lambda entrant: self._cost_s(entrant[1]))
        return designs

    def _measured(self, trials: list[list[Design]]) -> list[Figures]:
        timings = [*map(self._days.timing, trials)]
        return self._problem.pool.map("standard_loading", measured, timings)

    def _more_at_f(self, figures: Figures) -> int:
        return max(_at_level_f(figures) - _at_level_f(self._before), 0)

    def _harms(self, figures: Figures, of_levels: bool) -> Iterator[Harm]:
        """One movement may fall to level F for each that rises from it."""
        return (harm for harm in harms(self._before, figures) if of_levels or harm.kind != LEVEL)

    def _troubled(self, figures: Figures) -> dict[Place, list[int]]:
        """Return the harmed links of each signal that may be retimed."""
        found = defaultdict[Place, list[int]](list)
        links = self._days.scenario.links
        for harm in self._harms(figures, self._more_at_f(figures) > 0):
            if self._days.periods[0].rules.signals["tuned"][self._signal[harm.now.signal_id]]:
                found[self._place(harm.now)].append(links.ids.index(harm.now.link_id))
        return found

    def _place(self, movement: MovementFigures) -> Place:
        return self._period.get(movement.from_s, 0), self._signal.get(movement.signal_id, -1)

    def _local_costs_s(self, figures: Figures, of_levels: bool) -> dict[Place, float]:
        costs_s = defaultdict[Place, float](float)
        for movement in figures:
            costs_s[self._place(movement)] += _delay_s(movement)
        for harm in self._harms(figures, of_levels):
            costs_s[self._place(harm.now)] += self._price_s * (1 + 10 * harm.excess)
        return costs_s

    def _cost_s(self, figures: Figures) -> float:
        costs_s = self._local_costs_s(figures, of_levels=False)
        return sum(costs_s.values()) + self._price_s * self._more_at_f(figures)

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
        """Yield moves that give some harmed link more green. Later rounds chain several."""
        (period, signal) = place
        days = self._days
        rules = days.periods[period].rules
        state = new_rng(self._problem.options.seed, number, *place)
        slots = slice(*rules.signals[signal].tolist()[:2])
        seen = set[bytes]()

        def served(one: Design) -> Array:
            phases = rules.phases["number"][one.slots["phase"][slots]]
            shares = one.slots["split_ds"][slots] / one.clocks["cycle_s"][signal]
            return days.designs.caps[np.ix_(links, phases)] @ shares

        now = served(design)
        moved = design.copied()
        if number == 0 and (old := days.designs.with_existing_splits(rules, design, signal)):
            yield old
        for draw in range(_MOST_DRAWS):
            steps = range(1 + draw % (1 + min(number, 2)))
            legal = all(mutate(rules, moved, signal, state, _BOLDNESS_S) for _ in steps)
            more = served(moved) - now if legal else np.zeros(1)
            if more.max() > 1e-6 and (key := moved.slots[slots].tobytes()) not in seen:
                seen.add(key)
                yield moved
            take(rules, moved, design, [signal])


def _at_level_f(figures: Figures) -> int:
    return sum(movement.level_of_service == "F" for movement in figures)


def _delay_s(movement: MovementFigures) -> float:
    return movement.volume_vph * movement.mean_delay_s
