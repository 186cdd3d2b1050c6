"""Rank 0's side of the bound, a Lagrangian decomposition by signals. docs/method.md has the proof.

A vehicle's delay is at least its lateness at any one signal, and so at least any weighted mean of
them. For given weights, the multipliers, each signal can be timed alone. A *round* does that on all
ranks, and then moves the multipliers. Some rounds also prove a bound for their running mean.
"""

import math
import time
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.dnl.lights import palette_of
from hpcsignal.dnl.objective import Objective
from hpcsignal.dnl.traffic import Network
from hpcsignal.lagrangian.conflict_groups import ConflictGroup, conflict_groups, unchecked_start_s
from hpcsignal.lagrangian.multipliers import WHOLE, even_multipliers, mixed, stepped, within_budget
from hpcsignal.lagrangian.passages import passages_of
from hpcsignal.lagrangian.signal_search import Rules
from hpcsignal.lagrangian.stretches import (
    HELD,
    HeldSignals,
    Solved,
    Stretch,
    Unit,
    forced_cost,
    lead_in_s,
    signal_rules,
    solve,
    with_any_last_clearance,
)
from hpcsignal.lagrangian.tuning import BoundTuning
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import MS, Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.stop import Interrupted

_TO_DO = -1
# A first guess of a unit's time, for each second and pair of phases. It is measured from then on.
_SECONDS_A_NODE = 5e-7
# Up to each of these rounds, every so many prove.
_PROOF_STRIDES = ((6, 3), (9, 10), (30, 5), (100, 10), (300, 25), (math.inf, 100))


class Dual(NamedTuple):
    """Where the decomposition stands between two batches. The checkpoint stores exactly this."""

    rounds: int = 0  # those that are whole. Round 0 only proves, and chooses between the queues.
    layered: bool = True
    multipliers: Array = np.zeros((0, 1), np.uint16)
    mean: Array = np.zeros((0, 1), np.float32)
    proofs_ms: Array = np.zeros(0, np.int64)  # each whole proof so far
    spent_s: float = 0
    # The round in hand: each unit's cost, if it is done, and the lateness at each passage.
    costs: Array = np.zeros(0, np.int64)
    late_s: Array = np.zeros(0, np.uint16)
    greens: Array = np.zeros((3, 0), np.int32)  # by signal, phase and start; kept in some rounds
    # Earlier releases proved their bounds for whole sets of ring phases alone, and lack this.
    covers_rings: bool = False


class _Ahead(NamedTuple):
    """How far the rounds have been taken from some start, before they were asked for."""

    start: Dual
    dual: Dual
    bound_ms: int


class Decomposition:
    """It cuts the horizon into units, deals them to the ranks, and adds up what comes back."""

    def __init__(
        self,
        pool: RankPool,
        scenario: Scenario,
        options: Options,
        control: Control,
        network: Network,
        tuning: BoundTuning,
    ) -> None:
        self._pool = pool
        self._tuning = tuning
        self._is_wanted = options.bound
        self._last_round = 0
        self._ahead: _Ahead | None = None
        counted = control.signals["kept"] == 0
        passages, self._trips = passages_of(scenario, network, control, tuning.least_load)
        rules = [signal_rules(control, n, options.generalized) for n in range(len(counted))]
        self._counted = np.flatnonzero(counted).tolist()
        self._rings = scenario.rings
        groups = self._conflict_groups(scenario, network, rules)
        proof_rules = {signal: rules[signal] for signal in self._counted if signal not in groups}
        if scenario.rings.ids:  # a legal plan then need not be a path at any signal
            proof_rules = {n: with_any_last_clearance(one) for n, one in proof_rules.items()}
        bare = network._replace(steps=network.steps[:0])
        bands_s = np.array(tuning.bands_s)
        self._signals = HeldSignals(passages, rules, proof_rules, groups, bare, bands_s)
        pool.hold(HELD, self._signals)
        self._grain_ms = Objective(control.penalty_ms).grain_ms(scenario.vehicles.weight_ms)

        # Little is left to count long after the last arrival, and stopping early is always valid.
        last_s = int(passages.ready_s.max(initial=0))
        self._until_s = min(scenario.horizon_s, last_s + tuning.run_out_s)
        idle_s = scenario.horizon_s - self._until_s
        self._idle_cost = sum(forced_cost(one, idle_s) for one in proof_rules.values())
        self._signal_seconds = self._until_s * len(self._counted)
        self.small = self._signal_seconds <= tuning.small_signal_seconds
        self._proofs = self._cut(self._until_s, tuning.proof_stretch_s, None)
        length_s = int(
            np.clip(self._signal_seconds / tuning.timing_stretches, *tuning.timing_stretch_s)
        )
        # Layers serve where queues stand, which a short stretch would forget.
        self._timings = {
            layered: self._cut(min(last_s + 1, self._until_s), stretch_s, tuning.overlap_s)
            for layered, stretch_s in ((False, length_s), (True, tuning.proof_stretch_s))
        }
        self._work_s: dict[tuple[Stretch, bool, bool], float] = {}
        self._units: tuple[tuple[int, bool, bool], list[Unit]] | None = None

    def step(self, dual: Dual, last_round: int = 0) -> tuple[Dual, int]:
        """Take the round in hand a batch further. Return also a proven bound, which may be low.

        Where the rounds go on without a break to some `last_round`, only the last proof is made.
        """
        ahead, self._ahead = self._ahead, None
        if ahead and ahead.start is dual:
            return ahead.dual, ahead.bound_ms
        self._last_round = last_round
        started = time.perf_counter()
        pool = self._pool
        units = self._units_of(dual)
        if len(dual.costs) != len(units):  # it was begun with a bound and goes on without, or so
            dual = dual._replace(costs=dual.costs[:0])
        costs = dual.costs.copy() if len(dual.costs) else np.full(len(units), _TO_DO)
        waiting = np.flatnonzero(costs == _TO_DO).tolist()
        works_s = [
            self._expected_s(units[n].stretch, units[n].layered, units[n].proves) for n in waiting
        ]
        size = pool.batch_size(works_s) if waiting else 0
        batch = [units[number] for number in waiting[:size]]
        done = pool.attempt("bound", solve, batch, works_s[:size], measured=True)
        if size and not done and pool.signalled:
            raise Interrupted
        with pool.worker.clock.activity("multiplier_update"):
            dual = self._with_results(dual, units, costs, {waiting[n]: done[n] for n in done})
            proven = costs[: len(self._proofs)] if self._proves(dual.rounds) else costs[:0]
            # A part that is yet to be done counts as zero.
            bound_ms = self._rounded_up_ms(self._idle_cost + sum(np.maximum(proven, 0).tolist()))
            if _TO_DO not in costs:
                dual = self._ended(dual, bound_ms)
        spent_s = dual.spent_s + time.perf_counter() - started
        return dual._replace(spent_s=spent_s, covers_rings=True), bound_ms

    def work_ahead(self, dual: Dual, last_round: int) -> None:
        """Do rounds for as long as the pool allows. The next `step` from `dual` gives them all."""
        ahead = self._ahead if self._ahead and self._ahead.start is dual else _Ahead(dual, dual, 0)
        while next_proof(ahead.dual.rounds) <= last_round:
            self._pool.check()
            reached, bound_ms = self.step(ahead.dual, last_round)
            ahead = self._ahead = _Ahead(dual, reached, max(bound_ms, ahead.bound_ms))

    def has_stalled(self, dual: Dual) -> bool:
        proofs_ms = dual.proofs_ms
        count = self._tuning.stall_proofs
        if len(proofs_ms) <= count:
            return False
        return bool(proofs_ms.max() <= proofs_ms[:-count].max() * (1 + self._tuning.stall_gain))

    def next_proof_s(self, dual: Dual) -> float:
        """Estimate the time until the next proof is whole, on the ranks at hand."""
        timing_s, proof_s = (
            sum(self._expected_s(stretch, dual.layered, proof) for stretch, _ in stretches)
            for stretches, proof in ((self._timings[dual.layered], False), (self._proofs, True))
        )
        rounds = next_proof(dual.rounds) - dual.rounds + 1
        to_do = np.mean(dual.costs == _TO_DO) if len(dual.costs) else 1
        work_s = to_do * (timing_s + proof_s) if rounds == 1 else rounds * timing_s + proof_s
        return float(work_s) / (self._pool.size * self._pool.threads)

    def _proves(self, number: int) -> bool:
        """With no bound wanted, the first proof is still needed to choose between the queues."""
        is_last = next_proof(number + 1) > self._last_round
        return proves(number) and ((self._is_wanted and is_last) or not number)

    def _conflict_groups(
        self, scenario: Scenario, network: Network, rules: list[Rules]
    ) -> dict[int, list[ConflictGroup]]:
        rings = scenario.rings
        palette = palette_of(scenario)
        return {
            signal: conflict_groups(rows, palette, network, rules[signal].penalty)
            for signal in self._counted
            if len(rows := rings.with_shortest_splits(signal))
        }

    def _ignored_s(self, signal: int, from_s: int) -> int:
        """Return for how long a proof that starts at some second ignores who arrives."""
        if signal in self._signals.groups:
            return unchecked_start_s(self._rings.rows[self._rings.of(signal)])
        return lead_in_s(self._signals.proof_rules[signal]) if from_s else 0

    def _cut(
        self, until_s: int, length_s: int, overlap_s: tuple[int, int] | None
    ) -> list[tuple[Stretch, Stretch]]:
        """Return each stretch to solve, and the part of it that counts."""
        passages = self._signals.passages
        found = []
        count = max(round(until_s / length_s), 1)
        edges_s = np.linspace(0, until_s, count + 1).astype(int).tolist()
        before_s, after_s = overlap_s or (0, 0)
        for signal in self._counted:
            first = int(passages.first[signal])
            ready_s = passages.ready_s[first : passages.first[signal + 1]]
            for start_s, end_s in pairwise(edges_s):
                from_s = max(start_s - before_s, 0)
                to_s = min(end_s + after_s, self._until_s)
                ignored_s = 0 if overlap_s else self._ignored_s(signal, from_s)
                taken_s = min(from_s + ignored_s, to_s)
                seconds = np.array([taken_s, to_s, start_s, end_s], ready_s.dtype)
                ends = (first + np.searchsorted(ready_s, seconds)).tolist()
                whole = Stretch(signal, ends[0], ends[1], from_s, to_s)
                found.append((whole, Stretch(signal, ends[2], ends[3], start_s, end_s)))
        return found

    def _units_of(self, dual: Dual) -> list[Unit]:
        """List a round's units: any proof's, and then the trial's or the timings'."""
        key = (dual.rounds, dual.layered, self._proves(dual.rounds))
        if self._units and self._units[0] == key:
            return self._units[1]
        tuning = self._tuning
        units = list[Unit]()
        fewest, most = tuning.proof_labels
        timing_labels = tuning.timing_labels
        if self.small:
            fewest = tuning.small_proof_labels
            timing_labels = tuning.small_timing_labels
        elif self._signal_seconds >= tuning.large_signal_seconds and not dual.rounds:
            fewest = tuning.first_large_proof_labels
        labels = min(max(dual.rounds, fewest), most)

        def add(stretches: list[tuple[Stretch, Stretch]], multipliers: Array, *how: Any) -> None:
            units.extend(Unit(one, multipliers[one.first : one.end], *how) for one, _ in stretches)

        with self._pool.worker.clock.activity("multiplier_update"):
            mean = dual.mean if dual.rounds else even_multipliers(self._trips, 1)
            if self._proves(dual.rounds):
                parts = tuning.layers if dual.layered else WHOLE
                multipliers = within_budget(self._trips, mean, parts)
                add(self._proofs, multipliers, labels, dual.layered, True)
            if dual.rounds:
                timings = self._timings[dual.layered]
                add(timings, dual.multipliers, timing_labels, dual.layered, False)
            else:
                add(self._proofs[self._trial()], multipliers, labels, False, True)
        self._units = key, units
        return units

    def _trial(self) -> slice:
        """Choose the stretches on which files are compared with layers."""
        if len(self._trips.passages) > self._tuning.most_banded_passages:
            return slice(0)
        # An odd stride does not pick the same hour at every signal of a day.
        return slice(None, None, len(self._proofs) // self._tuning.trial_stretches | 1)

    def _expected_s(self, stretch: Stretch, layered: bool, proof: bool) -> float:
        if (work_s := self._work_s.get((stretch, layered, proof))) is not None:
            return work_s
        seconds = stretch.end_s - stretch.start_s
        phases = self._signals.rules[stretch.signal].phases
        return seconds * len(phases) ** 2 * _SECONDS_A_NODE * (2 if proof else 1)

    def _with_results(
        self, dual: Dual, units: list[Unit], costs: Array, done: dict[int, Solved]
    ) -> Dual:
        timings = self._timings[dual.layered]
        begun = len(dual.costs) > 0
        late_s = dual.late_s.copy() if begun else np.zeros(len(dual.multipliers), np.uint16)
        greens = [dual.greens if begun else dual.greens[:, :0]]
        for number, solved in done.items():
            unit = units[number]
            costs[number] = solved.cost
            self._work_s[unit.stretch, unit.layered, unit.proves] = solved.work_s
            if solved.late_s is not None and solved.greens is not None:
                whole, part = timings[number - len(units)]
                skipped = part.first - whole.first
                late_s[part.first : part.end] = solved.late_s[skipped : part.end - whole.first]
                if proves(dual.rounds) or dual.rounds == 1:
                    greens.append(_greens_within(part, solved.greens))
        return dual._replace(costs=costs, late_s=late_s, greens=np.hstack(greens))

    def _ended(self, dual: Dual, bound_ms: int) -> Dual:
        tuning = self._tuning
        number = dual.rounds
        if self._proves(number):
            dual = dual._replace(proofs_ms=np.append(dual.proofs_ms, bound_ms))
        if number:
            first_step = tuning.layered_step if dual.layered else tuning.step
            step = first_step / number**tuning.step_decay
            bands_s = self._signals.bands_s[: dual.multipliers.shape[1]]
            multipliers = stepped(self._trips, dual.multipliers, bands_s, dual.late_s, step)
            mean = mixed(dual.mean, multipliers, (tuning.recency + 1) / (tuning.recency + number))
        else:
            of_layers, of_files = np.split(dual.costs, [len(self._proofs)])
            needed = tuning.least_of_layers * of_layers[self._trial()].sum()
            dual = dual._replace(layered=bool(not len(of_files) or of_files.sum() < needed))
            multipliers = even_multipliers(self._trips, 1 if dual.layered else len(tuning.bands_s))
            mean = multipliers.astype(np.float32)
        self._units = None
        return dual._replace(
            rounds=number + 1,
            multipliers=multipliers,
            mean=mean,
            costs=dual.costs[:0],
            late_s=dual.late_s[:0],
        )

    def _rounded_up_ms(self, cost: int) -> int:
        return -(-cost // (WHOLE // MS * self._grain_ms)) * self._grain_ms


def proves(number: int) -> bool:
    """Say whether a round proves. A proof takes longer than a timing, and gains ever less."""
    return number % next(stride for last, stride in _PROOF_STRIDES if number <= last) == 0


def next_proof(number: int) -> int:
    """Return the first round from this one on that proves."""
    while not proves(number):
        number += 1
    return number


def _greens_within(part: Stretch, greens: Array) -> Array:
    """Keep the greens that start in a part. The first of all parts starts at second 0."""
    inside = (greens[1] >= part.start_s) & (greens[1] < part.end_s)
    return np.vstack([np.full(inside.sum(), part.signal), greens[:, inside]]).astype(np.int32)
