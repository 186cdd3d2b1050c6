"""The two kinds of iteration: annealing flow profiles, and polishing by loading.

The problem, the seed and the iteration alone fix the units, so any ranks give the same timing.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from hpcsignal.methods.cyclic.annealing import MOVES_A_VISIT
from hpcsignal.methods.cyclic.moves import Design, MoveRules, mutate, new_rng, rearrange
from hpcsignal.methods.cyclic.units import Annealing, DayOrder, Days, annealed, tried
from hpcsignal.methods.neighbours import costs_near, far_apart, nearest
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array
from hpcsignal.search.district_map import DistrictMap

_MOST_DRAWS = 40


class Entrant(NamedTuple):
    """A period's design, with its mean cost on the tuning days."""

    period: int
    design: Design
    cost_s: float = 0


class Retiming:
    """Deals the work of an iteration out to the ranks, and puts their results together."""

    def __init__(self, problem: Problem, days: Days, neighbours: Array) -> None:
        self._problem = problem
        self._journal = problem.journal
        self._days = days
        self._rules = days.periods[0].rules
        self._tuning = days.tuning
        self._pairs = neighbours
        self._tuned = [period.rules.signals["tuned"] > 0 for period in days.periods]
        tuned = np.flatnonzero(np.any(self._tuned, axis=0))
        # The flow profiles know nothing of a signal that runs free, so only polishing tunes it.
        self._in_step = tuned[self._rules.signals["in_step"][tuned] > 0]
        self.city = len(self._in_step) > self._tuning.city_signals
        groups = (
            np.intersect1d(group, tuned)
            for group in far_apart(len(self._rules.signals), neighbours)
        )
        self.groups = [group.tolist() for group in groups if len(group)]

    def judged(self, entrants: Sequence[Entrant], days: int) -> list[Entrant]:
        costs_s = self._costs_s(entrants, range(days)).sum(axis=1).tolist()
        return [
            entrant._replace(cost_s=cost_s)
            for entrant, cost_s in zip(entrants, costs_s, strict=True)
        ]

    def annealed(
        self, entrants: list[Entrant], moves: int, fresh: bool, seed: list[int]
    ) -> list[Entrant]:
        """Anneal some copies of each entrant. In a city, each round has other districts."""
        districts = (
            max(round(len(self._in_step) / self._tuning.district_signals), 1) if self.city else 1
        )
        copies = max(self._tuning.units // (len(entrants) * districts), 1)
        # Half of the copies start hot, and so forget where they came from.
        warmth = [1 if fresh or copy % 2 else self._tuning.reheat for copy in range(copies)] * len(
            entrants
        )
        entrants = [
            entrant._replace(design=entrant.design.copied())
            for entrant in entrants
            for _ in range(copies)
        ]
        rounds = self._tuning.rounds if self.city else 1
        visits = np.array_split(np.linspace(0, 1, max(moves // MOVES_A_VISIT, rounds)), rounds)
        hot, cold = self._tuning.heat
        for number, places in enumerate(visits):
            parts = self._districts(districts, [*seed, number])
            units = [
                Annealing(
                    *entrant[:2],
                    part[self._tuned[entrant.period][part]],
                    share * hot * (cold / share / hot) ** places,
                    [*seed, number, n, m],
                )
                for n, (entrant, share) in enumerate(zip(entrants, warmth, strict=True))
                for m, part in enumerate(parts)
            ]
            costs_s = [unit.design.cycle_s * len(unit.signals) for unit in units]
            for unit, design in zip(
                units, self._journal.map("refinement", annealed, units, costs_s), strict=True
            ):
                take(self._rules, unit.design, Design(*design), unit.signals)
        return self.handed_back(entrants)

    def handed_back(self, entrants: list[Entrant]) -> list[Entrant]:
        periods = self._days.periods
        return [
            entrant._replace(design=periods[entrant.period].unused.handed_back(entrant.design))
            for entrant in entrants
        ]

    def polished(self, entrants: list[Entrant], step: int, seed: list[int]) -> list[Entrant]:
        """Try moves at some signals far apart, each judged by the signals nearest to it.

        The moves are screened on some of the days. The best are put together, and must gain on all.
        """
        group = self.groups[step % len(self.groups)]
        days = self._days.count
        stride = min(self._tuning.screening, days)
        count = self._tuning.trials + 1
        trials = [
            entrant._replace(design=design)
            for number, entrant in enumerate(entrants)
            for design in self._trials(entrant, group, new_rng(*seed, number))
        ]
        costs_s = self._costs_s(trials, range(step // len(self.groups) % stride, days, stride))
        near = nearest(len(self._rules.signals), self._pairs, group)
        finalists = []
        for first in range(0, len(trials), count):
            entrant_s = costs_s[first : first + count]
            local_s = entrant_s.sum(axis=1, keepdims=True)
            if len(group) > 1:
                local_s = costs_near(near, group, entrant_s)
            designs = [trial.design for trial in trials[first : first + count]]
            finalists += [
                trials[first]._replace(design=mixed)
                for mixed in self._mixed(designs, local_s, group)
            ]
        return self._confirmed(entrants, finalists, group, near)

    def _confirmed(
        self, entrants: list[Entrant], finalists: list[Entrant], group: list[int], near: Array
    ) -> list[Entrant]:
        """Keep each signal's move only if it gains on all days, and the whole only if that does."""
        days = range(self._days.count)
        count = len(finalists) // len(entrants)
        costs_s = self._costs_s(finalists, days).reshape(len(entrants), count, -1)
        best = []
        for number, entrant_s in enumerate(costs_s):
            shortlist = finalists[number * count : (number + 1) * count]
            totals_s = entrant_s.sum(axis=1)
            best.append(shortlist[totals_s.argmin()]._replace(cost_s=float(totals_s.min())))
            if len(group) > 1:
                local_s = costs_near(near, group, entrant_s)
                mixed = self._picked(
                    [one.design for one in shortlist], local_s.argmin(axis=0), group
                )
                entrants[number] = entrants[number]._replace(design=mixed)
        if len(group) == 1:
            return best
        pairs = zip(best, self.judged(entrants, len(days)), strict=True)
        return [min(pair, key=lambda entrant: entrant.cost_s) for pair in pairs]

    def _trials(self, entrant: Entrant, group: list[int], rng: Array) -> list[Design]:
        """Return the design itself, and then others with a new move at each signal of a group."""
        period = self._days.periods[entrant.period]
        rules = period.rules
        designs = [entrant.design]
        seen = {_key(rules, entrant.design, signal) for signal in group}
        for trial in range(self._tuning.trials):
            designs.append(design := entrant.design.copied())
            for signal in (one for one in group if self._tuned[entrant.period][one]):
                afresh = trial < self._tuning.rearranged and self._days.controllers.actuated[signal]
                for draw in range(_MOST_DRAWS):
                    if afresh and draw < _MOST_DRAWS // 2:
                        legal = rearrange(rules, design, signal, rng)
                    else:
                        legal = mutate(rules, design, signal, rng, self._tuning.boldness_s)
                    legal = legal and period.admits(design, entrant.design, signal)
                    if legal and (key := _key(rules, design, signal)) not in seen:
                        seen.add(key)
                        break
                    take(rules, design, entrant.design, [signal])
        return designs

    def _mixed(self, designs: list[Design], local_s: Array, group: list[int]) -> list[Design]:
        """Return the design itself, one with each signal's best move, one with its second, etc."""
        ranked = 1 + np.argsort(local_s[1:], axis=0, kind="stable")[: self._tuning.finalists]
        return [designs[0], *(self._picked(designs, picks, group) for picks in ranked)]

    def _picked(self, designs: list[Design], picks: Array, group: list[int]) -> Design:
        design = designs[0].copied()
        for signal, pick in zip(group, picks, strict=True):
            take(self._rules, design, designs[pick], [signal])
        return design

    def _costs_s(self, entrants: Sequence[Entrant], days: range) -> Array:
        """Return each entrant's mean daily cost, by signal. A unit is a day and some entrants."""
        size = max(len(entrants) * len(days) // (2 * self._tuning.units), 1)
        batches: list[list[Entrant]] = []
        for entrant in entrants:
            if not batches or len(batches[-1]) == size or batches[-1][0].period != entrant.period:
                batches.append([])
            batches[-1].append(entrant)
        units = [
            DayOrder(batch[0].period, day, [entrant.design for entrant in batch])
            for batch in batches
            for day in days
        ]
        costs_s = [len(unit.designs) for unit in units]
        found = iter(self._journal.map("standard_loading", tried, units, costs_s))
        return np.vstack([np.mean([*islice(found, len(days))], axis=0) for _ in batches])

    def _districts(self, count: int, seed: list[int]) -> list[Array]:
        if count == 1:
            return [self._in_step]
        parts = self._map.partition(count, np.random.default_rng(seed))
        return [np.intersect1d(part, self._in_step) for part in parts]

    @cached_property
    def _map(self) -> DistrictMap:
        return DistrictMap(self._days.traffic, self._problem.control)


def take(rules: MoveRules, design: Design, source: Design, signals: Sequence[int] | Array) -> None:
    """Give some signals of a design their timing in another."""
    for signal in signals:
        slots = slice(*rules.signals[signal].tolist()[:2])
        design.clocks[signal], design.slots[slots] = source.clocks[signal], source.slots[slots]


def _key(rules: MoveRules, design: Design, signal: int) -> tuple[int, bytes, bytes]:
    slots = slice(*rules.signals[signal].tolist()[:2])
    return signal, design.clocks[signal].tobytes(), design.slots[slots].tobytes()
