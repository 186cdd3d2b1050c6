"""How a problem is cut up: into pieces and spans of time, and into districts.

The problem and the iteration alone decide the cuts and the seeds. Ranks and threads only decide who
runs each unit, so the plan is the same on any number of either.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import independent, longest_clearance_s
from hpcsignal.dnl.traffic import FOR_EVER_S, State, empty_state
from hpcsignal.methods.hybrid.parameters import HybridParameters
from hpcsignal.methods.hybrid.tuning import IDLE_VISITS
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array, scattered
from hpcsignal.parallel.worker import Shared, Worker
from hpcsignal.phasetime.schedule import plan_of
from hpcsignal.search.busy_periods import Arrivals, arrivals_under
from hpcsignal.search.district_map import DistrictMap, Partition, Place
from hpcsignal.search.solver import Focus
from hpcsignal.search.subproblem import Setting, Span

_SHORTEST_S = 20


class Piece(NamedTuple):
    """A part of the horizon that a forward pass can begin without the part before it."""

    start_s: int
    end_s: int
    guess: State  # a little before its start


class Cuts:
    """How one problem is cut up: into pieces and spans of time, and into districts."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        control = problem.control
        traffic = problem.target.traffic
        self.parameters = HybridParameters.of(problem.options)
        self.tuning = problem.tuning.hybrid
        searched = control._replace(penalty_ms=control.penalty_ms * problem.copies)
        self.setting = Setting(traffic.network, searched, problem.target.wait_limit_s)
        self.departures = traffic.departures
        problem.pool.hold("setting", self.setting)

        signals = int(np.count_nonzero(control.signals["phases"] > 1))
        self.city = independent(control) and signals > self.tuning.city_signals
        self.signals = signals
        self.districts = self.district_count(self.tuning.district_signals[1])

        depart_s = problem.scenario.vehicles.depart_s
        self._demand_s = max(min(int(depart_s[-1]), control.horizon_s) - int(depart_s[0]), 1)
        piece_s = self.tuning.city_piece_s if self.city else self.tuning.piece_s
        # A long horizon of a smaller network has districts too, and so needs fewer seams.
        is_long = independent(control) and self._demand_s > self.tuning.long_demand_s
        fitting = signals // self.tuning.district_signals[0]
        self.piece_districts = max(fitting, 1) if is_long and not self.city else 1
        piece_s *= min(self.piece_districts, 2)
        most = self.tuning.most_pieces // self.piece_districts
        self.pieces = min(max(self._demand_s // (2 * piece_s) * 2, 1), most)
        self._clearance_s = longest_clearance_s(control)
        # The links driven up to each second.
        links = traffic.network.steps["links_left"][self.departures["step"]]
        driven = np.bincount(self.departures["ready_s"], links, control.horizon_s)
        self._driven = np.append(0, np.cumsum(driven[: control.horizon_s]))
        self.busy_until(control.horizon_s)

    def busy_until(self, second: int, idle_visits: float = IDLE_VISITS) -> None:
        """Note when the last vehicle moves, for a backlog can outlast the departures.

        Until then a signal's second is as much work as `idle_visits`, even with nobody there.
        """
        seconds = np.arange(len(self._driven))
        self._busy_s = second
        idle = np.minimum(seconds, second) * idle_visits + seconds / 100
        self._work = self._driven + len(self.problem.control.signals) * idle

    def visits(self, start_s: int, end_s: int) -> float:
        return float(self._work[min(end_s, len(self._work) - 1)] - self._work[start_s])

    def second_after(self, start_s: int, visits: float) -> int:
        """Return the second by which so many visits are done."""
        return int(np.searchsorted(self._work, self._work[start_s] + visits))

    def district_count(self, most_signals: int) -> int:
        usual = min(self.tuning.districts, self.signals // self.tuning.district_signals[0])
        return max(usual, round(self.signals / most_signals)) if self.city else 1

    def places(self, seed: Sequence[int]) -> list[Place]:
        return self._map.places(self.districts, np.random.default_rng(seed))

    def partitions(self, seed: Sequence[int], count: int) -> list[Partition]:
        """Cut the network into so many districts, in several ways."""
        shared = Shared(self._map)
        orders = [(shared, count, [*seed, number]) for number in range(self.tuning.partitions)]
        found = self.problem.pool.map("refinement", _partition, orders)
        return [Partition(self._map, districts) for districts in found]

    @cached_property
    def _map(self) -> DistrictMap:
        return DistrictMap(self.problem.target.traffic, self.setting.control)

    def arrivals(self, base: Array) -> Arrivals:
        problem = self.problem
        greens = problem.greens(plan_of(problem.control, base))
        with problem.pool.worker.clock.activity("standard_loading"):
            return arrivals_under(problem.target.traffic, problem.control, greens)

    def pieces_of(self, base: Array, count: int) -> list[Piece]:
        """Cut the horizon into pieces of equal work, which a forward pass builds side by side.

        A piece starts a little early, from the state that the base has then. Where queues stand,
        that wrong guess would last, so the cut is moved a little, or else not made.
        """
        control = self.setting.control
        early_s = self.tuning.warm_up_s
        wished_s = self._spaced(
            np.searchsorted(self._work, np.arange(1, count) / count * self._work[-1])
        )
        states = {0: empty_state(self.setting.network, 0)}
        for shift_s in self.tuning.cut_shifts_s:
            tried_s = {
                second: start_s
                for second in wished_s
                if 0 < (start_s := second + shift_s - early_s) < control.horizon_s
            }
            found = self.problem.load(base, [*tried_s.values()])[1].states if tried_s else {}
            states |= {s: found[s] for s in tried_s.values() if self._flowing(found[s])}
            wished_s = [second for second in wished_s if tried_s.get(second) not in states]
        cuts_s = self._spaced(np.array(sorted(states)[1:], int) + early_s)
        return [
            Piece(start_s, end_s, states[max(start_s - early_s, 0)])
            for start_s, end_s in pairwise([0, *cuts_s, control.horizon_s])
        ]

    def spans(self, iteration: int) -> list[Span]:
        """Cut the horizon into spans of equal work. The cuts move on in each iteration."""
        count = round(
            self._demand_s / (self.tuning.city_span_s if self.city else self.tuning.span_s)
        )
        shares = (np.arange(count if count > 1 else 0) + scattered(iteration)) / max(count, 1)
        starts_s = [0, *self._spaced(np.searchsorted(self._work, shares * self._work[-1]))]
        ends_s = [*(second - self.tuning.gap_s for second in starts_s[1:]), FOR_EVER_S]
        return list(map(self._span, starts_s, ends_s))

    def around(self, seams_s: Sequence[int]) -> list[Span]:
        before_s, after_s = self.tuning.seam_s
        return [self._span(max(second - before_s, 0), second + after_s) for second in seams_s]

    def foci(self, span: Span, random: np.random.Generator) -> tuple[list[Focus], float]:
        """Place a span's proposals. Return them, and how many cover each second on average."""
        low = self._work[span.start_s]
        visits = self.visits(span.start_s, span.end_s)
        width = min(self._driven[-1] / self._demand_s * self.tuning.focus_s / visits, 1) or 1
        wanted = min(self.tuning.proposals, self._work[-1] / self.tuning.visits_a_proposal)
        wanted = (
            max(wanted, self.tuning.fewest_proposals) * visits / self._work[-1] / self.districts
        )
        count = max(round(max(wanted, 1 / width)), 1)
        if count == 1:
            return [Focus(span.start_s, span.end_s, 1)], 1
        # Equal widths make the proposals end together.
        firsts = np.clip((np.arange(count) + random.random()) / count - width / 2, 0, 1 - width)
        edges_s = np.searchsorted(self._work, low + visits * np.stack([firsts, firsts + width]))
        starts_s = np.clip(edges_s[0], span.start_s, min(span.end_s, span.until_s) - 1)
        ends_s = np.clip(edges_s[1], starts_s + 1, span.end_s)
        ends_s[firsts + width > 1 - 1e-9] = span.end_s
        edges = zip(starts_s.tolist(), ends_s.tolist(), strict=True)
        foci = [Focus(start_s, end_s, width) for start_s, end_s in edges]
        return self._with_idle_end(foci, span), count * width

    def _with_idle_end(self, foci: list[Focus], span: Span) -> list[Focus]:
        """Sweeps also pay for empty seconds, so a long empty end is left to one light proposal."""
        last = foci[-1]
        idle_s = self._busy_s + self.tuning.gap_s
        if not last.start_s < self._busy_s < span.until_s - self.tuning.gap_s - self.tuning.focus_s:
            return foci
        busy = [focus._replace(end_s=min(focus.end_s, idle_s)) for focus in foci[:-1]]
        return [*busy, Focus((last.start_s + self._busy_s) // 2, last.end_s, last.share / 4)]

    def _span(self, start_s: int, end_s: int) -> Span:
        """A span that reaches the horizon may also change a clearance that the horizon cuts."""
        horizon_s = self.problem.control.horizon_s
        if end_s >= horizon_s - self._clearance_s:
            return Span(start_s, horizon_s + self._clearance_s + 1, horizon_s)
        return Span(start_s, end_s, min(end_s + self.tuning.run_out_s, horizon_s))

    def _spaced(self, cuts_s: Array) -> list[int]:
        """Drop the cuts that lie too close to the one before, or to the horizon."""
        kept = [0]
        last_s = self.problem.control.horizon_s - self._clearance_s - _SHORTEST_S
        least_s = max(sum(self.tuning.seam_s), self.tuning.gap_s) + self._clearance_s + _SHORTEST_S
        for second in cuts_s.tolist():
            if kept[-1] + least_s <= second < last_s:
                kept.append(second)
        return kept[1:]

    def _flowing(self, state: State) -> bool:
        waits_s = np.maximum(state.second - state.movers["ready_s"], 0)
        return bool(waits_s.sum() <= self.tuning.most_seam_wait_s * len(waits_s))


def _partition(_: Worker, order: tuple[Shared[DistrictMap], int, Sequence[int]]) -> list[list[int]]:
    shared, count, seed = order
    return shared.value.partition(count, np.random.default_rng(seed))
