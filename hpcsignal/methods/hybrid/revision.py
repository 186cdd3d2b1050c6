"""A round of revision on the ranks. Its units are spans x districts x proposals.

Each proposal returns the edits that gained. These are merged on that span's own loading,
and the whole standard loading then judges the spans.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from hpcsignal.methods.hybrid.cuts import Cuts
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.worker import Shared, Worker
from hpcsignal.phasetime.schedule import between, in_order, is_legal
from hpcsignal.search.district_map import Place
from hpcsignal.search.districts import DistrictCutter, free_switches
from hpcsignal.search.edits import Edit, gainful_edits, merged
from hpcsignal.search.solver import Effort, Focus, Task, cost_s, solve
from hpcsignal.search.subproblem import Excerpt, Span, SpanCutter, Subproblem, subproblem_of


class _Proposal(NamedTuple):
    """One search of one span, or of a district in it."""

    part: Shared[Excerpt | Subproblem]  # of the whole network, or of a district
    effort: Effort
    seed: Sequence[int]
    focus: Focus | None


class Round:
    """Searches some spans of a schedule again, and keeps the edits that gain."""

    def __init__(
        self, cuts: Cuts, spans: list[Span], effort: Effort, seed: Sequence[int], focused: bool
    ) -> None:
        self._cuts = cuts
        self._effort = effort
        self._seed = seed
        self.spans = spans
        self._foci: list[tuple[Sequence[Focus | None], float]] = [
            cuts.foci(span, np.random.default_rng([*seed, span.start_s]))
            if focused
            else ([None], 1)
            for span in spans
        ]

    def go_on(self, base: Array, done: int) -> tuple[Scored, list[tuple[Array, int]]]:
        """Revise the next batch of spans. Return the scored base, and their switches and gains."""
        cuts = self._cuts
        pool = self._cuts.problem.pool
        costs_s = [cost_s(self._effort, cuts.visits(*span[:2])) for span in self.spans[done:]]
        parts = cuts.districts * max(len(foci) for foci, _ in self._foci)
        batch = range(done, done + pool.batch_size(costs_s, parts))
        # The base is loaded for each batch, so that a checkpoint need not hold its states.
        scored, loaded = cuts.problem.load(base, [self.spans[n].start_s for n in batch])
        cutter = SpanCutter(cuts.setting.control, base, cuts.departures)
        excerpts = [cutter.cut(loaded.states[self.spans[n].start_s], self.spans[n]) for n in batch]

        places = cuts.places(self._seed) if cuts.city else []
        cut: list[Sequence[Excerpt | Subproblem]] = [[excerpt] for excerpt in excerpts]
        if places:
            orders = [(excerpt, places, cuts.tuning.revision_exit_ms) for excerpt in excerpts]
            cut = pool.map("refinement", _districts, orders)
        proposals = [
            self._proposals(number, of_span) for number, of_span in zip(batch, cut, strict=True)
        ]
        shares_s = [
            total_s / len(of_span)
            for total_s, of_span in zip(costs_s, proposals, strict=False)
            for _ in of_span
        ]
        found = iter(
            pool.map(
                "refinement", _propose, [one for of_span in proposals for one in of_span], shares_s
            )
        )

        merges = []
        for excerpt, of_span in zip(excerpts, proposals, strict=True):
            edits = [
                _in_the_whole(places[number % len(places)], edit) if places else edit
                for number, some in enumerate(islice(found, len(of_span)))
                for edit in some
            ]
            merges.append((excerpt, sorted(edits, key=lambda edit: -edit.gain_ms)))
        if len(merges) == 1:  # sending its edits away would take as long as merging them
            return scored, pool.run("refinement", _merge, merges)
        return scored, pool.map("refinement", _merge, merges, costs_s[: len(batch)])

    def _proposals(self, number: int, parts: Sequence[Excerpt | Subproblem]) -> list[_Proposal]:
        foci, overlap = self._foci[number]
        annealing = self._effort.annealing / max(overlap, 1)
        effort = self._effort._replace(
            annealing=annealing,
            heat_ms=self._effort.heat_ms * min(1, annealing / self._cuts.tuning.hot_effort) ** 0.5,
            sweeps=self._effort.sweeps + int(annealing // self._cuts.tuning.annealing_a_sweep),
        )
        shared = list(map(Shared, parts))
        return [
            _Proposal(part, effort, [*self._seed, number, first, second], focus)
            for first, focus in enumerate(foci)
            for second, part in enumerate(shared)
        ]

    def accepted(self, base: Scored, revised: Array, gains_ms: Array) -> Scored:
        """Take all the revised spans at once, or if the whole does not gain, half by half."""
        problem: Problem = self._cuts.problem
        pending = [[self.spans[number] for number in np.argsort(-gains_ms, kind="stable")]]
        for _ in range(self._cuts.tuning.most_attempts):
            if not pending:
                break
            chosen = pending.pop(0)
            schedule = _spliced(base.schedule, revised, chosen)
            scored = problem.score(schedule) if is_legal(problem.control, schedule) else None
            if scored and scored.score_ms <= base.score_ms:
                base = scored
            elif len(chosen) > 1:
                pending += [chosen[: len(chosen) // 2], chosen[len(chosen) // 2 :]]
        return base


def _spliced(schedule: Array, revised: Array, spans: Sequence[Span]) -> Array:
    """Take the switches inside some spans from `revised`, and the others from `schedule`."""
    edges_s = [second for span in sorted(spans) for second in span[:2]]

    def inside(switches: Array) -> Array:
        return np.searchsorted(edges_s, switches["start_s"], side="right") % 2 == 1

    return in_order([schedule.compress(~inside(schedule)), revised.compress(inside(revised))])


def _in_the_whole(place: Place, edit: Edit) -> Edit:
    switches = free_switches(place, edit.switches)
    return edit._replace(cohorts=place.signals[edit.cohorts], switches=switches)


def _districts(
    worker: Worker, order: tuple[Excerpt, list[Place], tuple[int, int]]
) -> list[Subproblem]:
    excerpt, places, exit_ms = order
    cutter = DistrictCutter(subproblem_of(worker.held["setting"], excerpt), *exit_ms)
    return cutter.cut_all(places)


def _propose(worker: Worker, proposal: _Proposal) -> list[Edit]:
    shared, effort, seed, focus = proposal
    part = shared.value
    subproblem = subproblem_of(worker.held["setting"], part) if isinstance(part, Excerpt) else part
    # No one heat suits every stretch of traffic, so each proposal draws its own.
    heat_ms = effort.heat_ms * (0.6 + 1.6 * np.random.default_rng([*seed, 0]).random() ** 2)
    task = Task(subproblem, effort._replace(heat_ms=heat_ms), seed, focus)
    return gainful_edits(subproblem, solve(task, worker.in_time))


def _merge(worker: Worker, order: tuple[Excerpt, list[Edit]]) -> tuple[Array, int]:
    excerpt, edits = order
    switches, adopted = merged(subproblem_of(worker.held["setting"], excerpt), edits)
    return between(switches, *excerpt.span[:2]), sum(edit.gain_ms for edit in adopted)
