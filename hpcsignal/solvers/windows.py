"""Revising a schedule in windows of time, which are the fixed units of parallel work.

The problem and the iteration alone decide the windows and their seeds. Ranks and threads only
decide who runs them, so the plan is the same on any number of either.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsignal.loading.traffic import Network, State, departing
from hpcsignal.model.arrays import Array, joined
from hpcsignal.parallel.team import Desk
from hpcsignal.phasetime.anneal import anneal
from hpcsignal.phasetime.control import Control
from hpcsignal.phasetime.draft import Window, cost_ms, new_draft, revised_switches
from hpcsignal.phasetime.queue_search import retime_signal
from hpcsignal.phasetime.schedule import SWITCH, by_controller
from hpcsignal.solvers.problem import Problem
import os
def E(k,d): return float(os.environ.get(k,d))
_PERIOD_S = int(E("PERIOD",500))
# Windows are revised at the same time, so a gap lets one's effects fade before the next.
_GAP_S = int(E("GAP",100))
_RUN_OUT_S = int(E("RUNOUT",200))
_MARGIN_S = 300
_ALWAYS_MS = 2**60


class Span(NamedTuple):
    """Switches may change from `first_s` up to `end_s`; the loading starts at `start_s`."""

    start_s: int
    first_s: int
    end_s: int


class Treatment(NamedTuple):
    sweeps: int  # of the queue-aware search, over every signal
    forced: bool  # whether the first sweep's proposals are taken even if they are worse
    work_per_visit: float  # of annealing
    hot_ms: float
    cold_ms: float


class Revision(NamedTuple):
    span: Span
    switches: Array
    gain_ms: int


class _Workshop(NamedTuple):
    network: Network
    control: Control
    wait_limit_s: int


class _Unit(NamedTuple):
    window: Window
    treatment: Treatment
    work: int
    seed: Sequence[int]


class Windows:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.traffic = problem, problem.target.traffic
        control = problem.control._replace(penalty_ms=problem.control.penalty_ms * problem.copies)
        problem.team.hold("workshop", _Workshop(self.traffic.network, control, problem.target.wait_limit_s))
        self._clearance_s = int(control.stages["clearance_s"].max(initial=0))

    def spans(self, iteration: int, busy_until_s: int) -> list[Span]:
        """Cut the horizon up. The cuts move on by the golden ratio, so the gaps move too."""
        count = round(busy_until_s / _PERIOD_S)
        count += count % 2 if count > 1 else 0
        period_s, horizon_s = busy_until_s / max(count, 1), self.problem.scenario.horizon_s
        shift = (iteration * 0.6180339887) % 1
        cuts_s = [int((cut + shift) * period_s) for cut in range(count if count > 1 else 0)]
        # The quiet end of the horizon is cut too, so that no window grows with it.
        cuts_s += range(int(busy_until_s + (0.3 + shift) * _PERIOD_S), horizon_s, 4 * _PERIOD_S)
        edges_s = [0, *(s for s in cuts_s if s > _GAP_S + 20 and s + self._clearance_s < horizon_s - 20)]
        ends_s = [*(s - _GAP_S for s in edges_s[1:]), horizon_s + self._clearance_s + 1]
        spans = [Span(s, s + self._clearance_s * (s > 0), e) for s, e in zip(edges_s, ends_s, strict=True)]
        return [span for span in spans if span.first_s < span.end_s]

    def revise(
        self, schedule: Array, spans: list[Span], states: dict[int, State], treatment: Treatment, iteration: int
    ) -> list[Revision]:
        problem, steps = self.problem, self.traffic.network.steps
        paths = by_controller(problem.control, schedule)
        units, costs_s = [], []
        for number, span in enumerate(spans):
            window = self._window(paths, span, states[span.start_s])
            own = departing(window.departures, 0, span.end_s)
            visits = steps["links_left"][own["step"]].sum() + len(window.state.movers)
            seconds = (span.end_s - span.first_s) * len(problem.control.signals)
            work = int(treatment.work_per_visit * (visits + seconds / 10))
            units.append(_Unit(window, treatment, work, [problem.options.seed, iteration, number]))
            costs_s.append(5e-8 * work + 1e-5 * treatment.sweeps * (seconds + visits))
        done = problem.team.map("refinement", _revise, units, costs_s, problem.check)
        return [Revision(span, *one) for span, one in zip(spans, done, strict=True)]

    def _window(self, paths: list[Array], span: Span, state: State) -> Window:
        control = self.problem.control
        until_s = min(span.end_s + _RUN_OUT_S, control.horizon_s)
        margin_s = _MARGIN_S if self.problem.options.generalized else 0
        own, cuts_s = [], []
        for path in paths:
            starts_s = path["start_s"]
            first = max(bisect_left(starts_s, span.start_s - margin_s) - 2, 0)
            end = bisect_left(starts_s, until_s + margin_s) + 2
            own.append(path[first:end])
            cuts_s.append(control.horizon_s)
            if end < len(path):
                cuts_s[-1] = starts_s[end] - control.stages["clearance_s"][path["stage"][end - 1]]
        departures = departing(self.traffic.departures, span.start_s, until_s)
        return Window(span.first_s, span.end_s, state, departures, until_s, own, cuts_s)


def spliced(schedule: Array, revisions: Sequence[Revision]) -> Array:
    """Put the revisions, which are in order of time, in the place of what they revise."""
    edges_s = [second for revision in revisions for second in revision.span[1:]]
    outside = np.searchsorted(edges_s, schedule["start_s"], side="right") % 2 == 0
    parts = [schedule.compress(outside), *(revision.switches for revision in revisions)]
    switches = joined(parts, SWITCH)
    keys = (switches["controller"].astype(np.int64) << 32) + switches["start_s"]
    return switches.take(np.argsort(keys, kind="stable"))


def _revise(desk: Desk, unit: _Unit) -> tuple[Array, int]:
    network, control, wait_limit_s = desk.held["workshop"]
    random, treatment = np.random.default_rng(unit.seed), unit.treatment
    draft, ledger = new_draft(network, control, unit.window, wait_limit_s, int(random.integers(2**31)))
    before_ms = cost_ms(control, draft, ledger)
    for sweep in range(treatment.sweeps):
        worst_ms = _ALWAYS_MS if treatment.forced and sweep == 0 else 0
        for signal in random.permutation(np.flatnonzero(control.signals["phases"] > 1)).tolist():
            retime_signal(control, draft, ledger, signal, random.uniform(0.2, 0.9), worst_ms)
    anneal(control, draft, ledger, unit.work, treatment.hot_ms, treatment.cold_ms)
    return revised_switches(draft), before_ms - cost_ms(control, draft, ledger)
