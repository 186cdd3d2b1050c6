"""The two kinds of iteration: annealing flow profiles, and polishing by loading.

The problem, the seed and the iteration alone fix the units, so any ranks give the same timing.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from hpcsignal.methods.cyclic.annealing import MOVES_A_VISIT
from hpcsignal.methods.cyclic.moves import Design, MoveRules, dice, mutate, rearrange
from hpcsignal.methods.cyclic.units import Annealing, Days, Trial, annealed, tried
from hpcsignal.methods.neighbours import costs_near, far_apart, nearest
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array
from hpcsignal.search.district_map import DistrictMap

_MOST_DRAWS = 40


class Rival(NamedTuple):
    """A period's design, with its mean cost on the tuning days."""

    period: int
    design: Design
    cost_s: float = 0


class Retiming:
    def __init__(self, problem: Problem, days: Days, neighbours: Array) -> None:
        self._problem, self._journal, self._days = problem, problem.journal, days
        self._rules, self._tuning, self._pairs = days.periods[0].rules, days.tuning, neighbours
        tuned = np.flatnonzero(self._rules.signals["tuned"])
        # The flow profiles know nothing of a signal that runs free, so only polishing tunes it.
        self._in_step = tuned[self._rules.signals["in_step"][tuned] > 0]
        self.city = len(self._in_step) > self._tuning.city_signals
        groups = (
            np.intersect1d(group, tuned)
            for group in far_apart(len(self._rules.signals), neighbours)
        )
        self.groups = [group.tolist() for group in groups if len(group)]

    def judged(self, rivals: Sequence[Rival], days: int) -> list[Rival]:
        costs_s = self._costs_s(rivals, range(days)).sum(axis=1).tolist()
        return [
            rival._replace(cost_s=cost_s) for rival, cost_s in zip(rivals, costs_s, strict=True)
        ]

    def annealed(
        self, rivals: list[Rival], moves: int, fresh: bool, seed: list[int]
    ) -> list[Rival]:
        """Anneal some copies of each rival. In a city, each round has other districts."""
        districts = (
            max(round(len(self._in_step) / self._tuning.district_signals), 1) if self.city else 1
        )
        copies = max(self._tuning.units // (len(rivals) * districts), 1)
        # Half of the copies start hot, and so forget where they came from.
        warmth = [1 if fresh or copy % 2 else self._tuning.reheat for copy in range(copies)] * len(
            rivals
        )
        rivals = [
            rival._replace(design=rival.design.copied()) for rival in rivals for _ in range(copies)
        ]
        rounds = self._tuning.rounds if self.city else 1
        visits = np.array_split(np.linspace(0, 1, max(moves // MOVES_A_VISIT, rounds)), rounds)
        hot, cold = self._tuning.heat
        for number, places in enumerate(visits):
            parts = self._districts(districts, [*seed, number])
            units = [
                Annealing(
                    *rival[:2],
                    part,
                    share * hot * (cold / share / hot) ** places,
                    [*seed, number, n, m],
                )
                for n, (rival, share) in enumerate(zip(rivals, warmth, strict=True))
                for m, part in enumerate(parts)
            ]
            costs_s = [unit.design.cycle_s * len(unit.signals) for unit in units]
            for unit, design in zip(
                units, self._journal.map("refinement", annealed, units, costs_s), strict=True
            ):
                take(self._rules, unit.design, Design(*design), unit.signals)
        return rivals

    def polished(self, rivals: list[Rival], step: int, seed: list[int]) -> list[Rival]:
        """Try moves at some signals far apart, each judged by the signals nearest to it.

        The moves are screened on some of the days. The best are put together, and must gain on all.
        """
        group, days = self.groups[step % len(self.groups)], self._days.count
        stride, count = min(self._tuning.screening, days), self._tuning.trials + 1
        trials = [
            rival._replace(design=design)
            for number, rival in enumerate(rivals)
            for design in self._trials(rival, group, dice(*seed, number))
        ]
        costs_s = self._costs_s(trials, range(step // len(self.groups) % stride, days, stride))
        near = nearest(len(self._rules.signals), self._pairs, group)
        finalists = []
        for first in range(0, len(trials), count):
            rival_s = costs_s[first : first + count]
            local_s = rival_s.sum(axis=1, keepdims=True)
            if len(group) > 1:
                local_s = costs_near(near, group, rival_s)
            designs = [trial.design for trial in trials[first : first + count]]
            finalists += [
                trials[first]._replace(design=mixed)
                for mixed in self._mixed(designs, local_s, group)
            ]
        return self._confirmed(rivals, finalists, group, near)

    def _confirmed(
        self, rivals: list[Rival], finalists: list[Rival], group: list[int], near: Array
    ) -> list[Rival]:
        """Keep each signal's move only if it gains on all days, and the whole only if that does."""
        days, count = range(self._days.count), len(finalists) // len(rivals)
        costs_s = self._costs_s(finalists, days).reshape(len(rivals), count, -1)
        best = []
        for number, rival_s in enumerate(costs_s):
            entrants, totals_s = (
                finalists[number * count : (number + 1) * count],
                rival_s.sum(axis=1),
            )
            best.append(entrants[totals_s.argmin()]._replace(cost_s=float(totals_s.min())))
            if len(group) > 1:
                local_s = costs_near(near, group, rival_s)
                mixed = self._picked(
                    [one.design for one in entrants], local_s.argmin(axis=0), group
                )
                rivals[number] = rivals[number]._replace(design=mixed)
        if len(group) == 1:
            return best
        pairs = zip(best, self.judged(rivals, len(days)), strict=True)
        return [min(pair, key=lambda rival: rival.cost_s) for pair in pairs]

    def _trials(self, rival: Rival, group: list[int], state: Array) -> list[Design]:
        """Return the design itself, and then others with a new move at each signal of a group."""
        rules, designs = self._days.periods[rival.period].rules, [rival.design]
        seen = {_key(rules, rival.design, signal) for signal in group}
        for trial in range(self._tuning.trials):
            designs.append(design := rival.design.copied())
            for signal in group:
                afresh = trial < self._tuning.rearranged and self._days.cabinets.actuated[signal]
                for draw in range(_MOST_DRAWS):
                    if afresh and draw < _MOST_DRAWS // 2:
                        legal = rearrange(rules, design, signal, state)
                    else:
                        legal = mutate(rules, design, signal, state, self._tuning.boldness_s)
                    if legal and (key := _key(rules, design, signal)) not in seen:
                        seen.add(key)
                        break
                    take(rules, design, rival.design, [signal])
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

    def _costs_s(self, rivals: Sequence[Rival], days: range) -> Array:
        """Return each rival's mean daily cost, by signal. A unit is a day and some rivals."""
        size = max(len(rivals) * len(days) // (2 * self._tuning.units), 1)
        batches: list[list[Rival]] = []
        for rival in rivals:
            if not batches or len(batches[-1]) == size or batches[-1][0].period != rival.period:
                batches.append([])
            batches[-1].append(rival)
        units = [
            Trial(batch[0].period, day, [rival.design for rival in batch])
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
