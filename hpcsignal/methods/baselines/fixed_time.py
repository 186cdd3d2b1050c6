"""The baseline `fixed-time`: Webster's splits, then a search over the cycle and the offsets.

As in practice, it is tuned on the busiest hour.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcsignal.loading.capacity import greens_of, paint
from hpcsignal.loading.standard import load, new_loading
from hpcsignal.loading.traffic import departing, empty_state
from hpcsignal.methods.baselines.cycles import Cycle, Cycles, packed, repeating, unrolled
from hpcsignal.methods.neighbours import (
    answerable,
    costs_near,
    far_apart,
    nearest,
    neighbours,
    waits_by_link,
)
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.slices import held_traffic
from hpcsignal.parallel.worker import Worker
from hpcsignal.phasetime.schedule import is_legal, plan_of
from hpcsignal.signals.tables import Control, independent

_CYCLES_S = (24, 30, 36, 42, 50, 60, 70, 80, 90, 105, 120, 150, 180)
# An offset is moved by these sixths of the cycle, and then by these eighteenths.
_OFFSET_STEPS, _CYCLE_PARTS = (-2, -1, 1, 2, 3), (6, 18)
_PEAK_S, _RUN_OUT_S = 3600, 900


class _Peak(NamedTuple):
    """The busiest hour, moved to start at second 0."""

    departures: Array
    control: Control
    signal_of: Array  # by link, the signal that its waits are put down to


def fixed_time(problem: Problem) -> Iterator[Scored]:
    with problem.pool.worker.clock.activity("baselines"):
        schedule = Tuner(problem).tune()
    if is_legal(problem.control, schedule):
        yield problem.score(schedule)


class Tuner:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.traffic = problem, problem.nominal.traffic
        depart_s, horizon_s = problem.scenario.vehicles.depart_s, problem.scenario.horizon_s
        within = np.searchsorted(depart_s, depart_s + _PEAK_S) - np.arange(len(depart_s))
        self.start_s = min(int(depart_s[np.argmax(within)]), horizon_s - 1)
        self.end_s = min(min(self.start_s + _PEAK_S, int(depart_s[-1])) + _RUN_OUT_S, horizon_s)
        peak = departing(self.traffic.departures, self.start_s, self.start_s + _PEAK_S).copy()
        peak["ready_s"] -= self.start_s
        self.traffic = self.traffic._replace(departures=peak)
        visits, link_count = problem.scenario.visits, len(problem.scenario.links.ids)
        first, end = (peak["number"][0], peak["number"][-1] + 1) if len(peak) else (0, 0)
        links = visits.link[visits.first[first] : visits.first[end]]
        span_s = max(int(peak["ready_s"].max(initial=0)), 60)
        self.flows_vph = np.bincount(links, minlength=link_count) * 3600 / span_s
        control = problem.control._replace(horizon_s=self.end_s - self.start_s)
        self._peak = _Peak(peak, control, answerable(self.traffic.network))
        signal_of = problem.scenario.links.signal
        self._links = np.split(
            np.argsort(signal_of, kind="stable"),
            np.cumsum(np.bincount(signal_of + 1, minlength=len(control.signals) + 1)),
        )[1:]
        self._needed = np.bincount(problem.scenario.routes.links, minlength=link_count) > 0
        signals = range(len(problem.scenario.signal_ids))
        self._ratios = {
            skip: [self._flow_ratios(s, skip) for s in signals] for skip in (False, True)
        }

    def cycles(self, cycle_s: int, skip: bool) -> list[Cycle]:
        return [
            self._webster(signal, own, cycle_s) for signal, own in enumerate(self._ratios[skip])
        ]

    def best_cycles(self, skips: Sequence[bool]) -> list[Cycle]:
        """Choose the cycle, and whether to leave out needless phases, with all offsets zero."""
        self.problem.pool.hold("peak", self._peak)
        designs = []
        for skip, cycle_s in product(skips, _CYCLES_S):
            self.problem.pool.check()
            designs.append(self.cycles(cycle_s, skip))
        table, zeros_s = self.problem.scenario.phases, np.zeros(len(designs[0]), np.int64)
        delays_s = self._delays_s([(packed(table, design), zeros_s) for design in designs])
        return designs[int(np.argmin(delays_s.sum(axis=1)))]

    def tune(self) -> Array:
        """Move each offset in turn. In a large network, signals far apart move at once."""
        problem = self.problem
        may_skip = problem.control.reach.max(initial=0) > 1
        cycles = packed(problem.scenario.phases, self.best_cycles([False, True][: 1 + may_skip]))
        offsets_s, pairs = (
            np.zeros(len(cycles.cycle_s), np.int64),
            neighbours(problem.nominal.traffic),
        )
        (delays_s,) = self._delays_s([(cycles, offsets_s)])
        for parts, group in product(_CYCLE_PARTS, far_apart(len(offsets_s), pairs)):
            trials = np.tile(offsets_s, (1 + len(_OFFSET_STEPS), 1))
            trials[1:, group] += np.outer(_OFFSET_STEPS, cycles.cycle_s[group]) // parts
            tried_s = np.vstack([delays_s, self._delays_s([(cycles, one) for one in trials[1:]])])
            if len(group) > 1:
                # Each mover takes the step that is best for the signals nearest to it.
                near = nearest(len(offsets_s), pairs, group)
                mixed = offsets_s.copy()
                mixed[group] = trials[costs_near(near, group, tried_s).argmin(axis=0), group]
                trials = np.vstack([trials, mixed])
                tried_s = np.vstack([tried_s, self._delays_s([(cycles, mixed)])])
            best = np.argmin(tried_s.sum(axis=1))
            offsets_s, delays_s = trials[best], tried_s[best]
        return repeating(problem.control, cycles, offsets_s + self.start_s)

    def _delays_s(self, trials: list[tuple[Cycles, Array]]) -> Array:
        return np.array(self.problem.pool.map("baselines", _delays_s, trials))

    def _flow_ratios(self, signal: int, skip: bool) -> dict[int, float]:
        """Return each phase's critical flow ratio. With `skip`, leave out needless phases."""
        links, caps, _ = self.traffic.network
        own = self._links[signal]
        count = self.problem.control.signals["phases"][signal]
        cap = caps[links["first_cap"][own][:, None] + np.arange(count)].astype(float)
        needed = self._needed[own]
        phases = list(range(count))
        skip &= self.problem.control.reach[signal] > 1
        lightest_first = sorted(phases, key=lambda phase: self.flows_vph[own] @ (cap[:, phase] > 0))
        for phase in lightest_first if skip else ():
            others = [other for other in phases if other != phase]
            if len(others) > 1 and cap[needed][:, others].any(axis=1).all():
                phases = others
        cap = cap[:, phases]
        ratio = self.flows_vph[own] / np.maximum(cap.sum(axis=1), 1)
        return dict(zip(phases, (ratio[:, None] * (cap > 0)).max(axis=0), strict=True))

    def _webster(self, signal: int, ratios: dict[int, float], cycle_s: int) -> Cycle:
        """Share the cycle's green in proportion to the flow ratios, within the limits."""
        table = self.problem.scenario.phases
        own = table.first[signal] + np.array(list(ratios))
        clearance_s = table.yellow_s[own] + table.all_red_s[own]
        least_s, most_s = table.min_green_s[own], self.problem.control.phases["max_green_s"][own]
        spare_s = max(cycle_s - int((least_s + clearance_s).sum()), 0)
        # Each spare second goes to the phase with the most flow for the green that it has so far.
        greens_s = least_s[:, None] + np.arange(spare_s)
        need = (
            (np.array(list(ratios.values()))[:, None] + 1e-6)
            / greens_s
            * (greens_s < most_s[:, None])
        )
        given = np.argsort(-need.ravel(), kind="stable")[: min(spare_s, np.count_nonzero(need))]
        green_s = least_s + np.bincount(given // max(spare_s, 1), minlength=len(own))
        return Cycle(np.array(list(ratios)), green_s + clearance_s)


def _delays_s(worker: Worker, trial: tuple[Cycles, Array]) -> Array:
    """Return the peak's delay that no signal answers for, and then each signal's."""
    departures, control, signal_of = worker.held["peak"]
    network, span_s = held_traffic(worker, "nominal", departures).network, control.horizon_s
    if independent(control):
        plan = unrolled(*trial, span_s)
    elif is_legal(control, schedule := repeating(control, *trial)):
        plan = plan_of(control, schedule)
    else:
        return np.full(len(control.signals) + 1, np.inf)
    greens = greens_of(plan, control.signals["phases"], control.startup_s)
    loading = new_loading(empty_state(network, 0), departing(departures, 0, span_s), span_s)
    load(network, paint(greens, len(control.signals), 0, span_s), loading)
    return np.bincount(signal_of + 1, waits_by_link(network, loading), len(control.signals) + 1)
