"""The baseline `fixed-time`: Webster's splits, then a search over the cycle and the offsets.

As in practice, a day has a few time-of-day plans, each tuned on the busiest hour of its period.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control, independent
from hpcsignal.dnl.capacity import Lights, greens_of, paint, paint_over
from hpcsignal.dnl.standard import Loading, load, new_loading
from hpcsignal.dnl.traffic import Network, departing, empty_state
from hpcsignal.methods.baselines.cycles import cycle_of, packed, repeated, repeating
from hpcsignal.methods.baselines.offsets import best_shifts_s, pair_delays
from hpcsignal.methods.city import CITY_SIGNALS
from hpcsignal.methods.cyclic.periods import changes_s, periods_s
from hpcsignal.methods.neighbours import (
    answerable,
    costs_near,
    far_apart,
    nearest,
    neighbours,
    waits_by_link,
)
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.methods.time_of_day import changed_over, design_periods
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.plan import Plan, by_signal
from hpcsignal.model.rings import DS
from hpcsignal.parallel.slices import held_traffic
from hpcsignal.parallel.worker import Worker
from hpcsignal.phasetime.fit import nearest_schedule
from hpcsignal.phasetime.schedule import is_legal, plan_of
from hpcsignal.signals.rules import rules_of
from hpcsignal.signals.webster import SLOT, share_out

_CYCLES_S = (24, 30, 36, 42, 50, 60, 70, 80, 90, 105, 120, 150, 180)
# An offset is moved by these sixths of the cycle, and then by these eighteenths.
_OFFSET_STEPS = (-2, -1, 1, 2, 3)
_CYCLE_PARTS = (6, 18)
_PAIR_ROUNDS = 2
_PEAK_S = 3600
_RUN_OUT_S = 900


class _Rounds(NamedTuple):
    """The phases that each signal shows in turn, laid end to end, before they have splits."""

    timing: Array
    ratios: Array  # the critical flow ratios
    min_green_s: Array
    max_green_s: Array


class _Peak(NamedTuple):
    """The busiest hour, moved to start at second 0."""

    departures: Array
    control: Control
    signal_of: Array  # by link, the signal that its waits are put down to
    rounds: dict[bool, _Rounds]  # by whether needless phases are left out


class CyclesAndOffsets(NamedTuple):
    """Each signal's cycle, and its offset from second 0."""

    cycles: Array
    offsets_s: Array


def fixed_time(problem: Problem) -> Iterator[Scored]:
    """Yield the busiest hour's plan, run all day, and then any time-of-day plans."""
    problem.pool.check()
    activity = problem.pool.worker.clock.activity
    with activity("baselines"):
        tuner = Tuner(problem)
        peak_plan = tuner.tune()
        schedule = repeating(problem.control, *peak_plan)
    if is_legal(problem.control, schedule):
        yield problem.score(schedule)
    spans_s = periods_s(problem.scenario, problem.tuning.cyclic)
    if len(spans_s) > 1:
        with activity("baselines"):
            schedule = _by_time_of_day(problem, spans_s, tuner, peak_plan)
        if is_legal(problem.control, schedule):
            yield problem.score(schedule)


def _by_time_of_day(
    problem: Problem, spans_s: list[tuple[int, int]], peak: "Tuner", peak_plan: CyclesAndOffsets
) -> Array:
    """Tune a plan for each kind of period, and return the schedule that runs them in turn."""
    designs = design_periods(problem.scenario, spans_s, problem.tuning.cyclic.most_plans)
    rows_under = {}
    for design in dict.fromkeys(designs):
        tuner = Tuner(problem, spans_s[design])
        plan = peak_plan if tuner.hour_s == peak.hour_s else tuner.tune()
        rows_under[design] = [*repeated(problem.control, *plan).by_signal()]
    signals = rows_under[designs[0]]
    for design, from_s in zip(designs[1:], changes_s(spans_s)[0][1:], strict=True):
        pairs = zip(signals, rows_under[design], strict=True)
        signals = [changed_over(old, new, from_s) for old, new in pairs]
    return nearest_schedule(problem.control, [(rows["start_s"], rows["phase"]) for rows in signals])


class Tuner:
    """Makes Webster's cycles for a problem's flows, and improves their offsets."""

    def __init__(self, problem: Problem, span_s: tuple[int, int] | None = None) -> None:
        """It tunes on the busiest hour of the departures in `span_s`, or else of all."""
        self.problem = problem
        self.traffic = problem.nominal.traffic
        depart_s = problem.scenario.vehicles.depart_s
        if span_s:
            depart_s = depart_s[slice(*np.searchsorted(depart_s, span_s))]
        self._section = f"fixed-time from {span_s[0]}" if span_s else "fixed-time"
        horizon_s = problem.scenario.horizon_s
        within = np.searchsorted(depart_s, depart_s + _PEAK_S) - np.arange(len(depart_s))
        self.start_s = min(int(depart_s[np.argmax(within)]), horizon_s - 1)
        self.end_s = min(min(self.start_s + _PEAK_S, int(depart_s[-1])) + _RUN_OUT_S, horizon_s)
        self.hour_s = (self.start_s, min(self.start_s + _PEAK_S, int(depart_s[-1]) + 1))
        peak = departing(self.traffic.departures, *self.hour_s).copy()
        peak["ready_s"] -= self.start_s
        self.traffic = self.traffic._replace(departures=peak)
        link_count = len(problem.scenario.links.ids)
        first, end = (peak["number"][0], peak["number"][-1] + 1) if len(peak) else (0, 0)
        length_s = max(int(peak["ready_s"].max(initial=0)), 60)
        self.flows_vph = problem.scenario.link_counts(slice(first, end)) * 3600 / length_s
        kept = problem.control.kept_greens.copy()
        kept["start_s"] -= self.start_s
        control = problem.control._replace(horizon_s=self.end_s - self.start_s, kept_greens=kept)
        signal_of = problem.scenario.links.signal
        self._links = np.split(
            np.argsort(signal_of, kind="stable"),
            np.cumsum(np.bincount(signal_of + 1, minlength=len(control.signals) + 1)),
        )[1:]
        self._needed = np.bincount(problem.scenario.routes.links, minlength=link_count) > 0
        self.rules = rules_of(problem.scenario, problem.options)
        self._rounds = {skip: self._round_of(skip) for skip in (False, True)}
        self._peak = _Peak(peak, control, answerable(self.traffic.network), self._rounds)

    def cycles(self, cycle_s: int, skip: bool) -> list[Array]:
        return [*by_signal(_webster(self._rounds[skip], cycle_s))]

    def best_cycles(self, skips: Sequence[bool]) -> list[Array]:
        """Choose the cycle, and whether to leave out needless phases, with all offsets zero."""
        self.problem.pool.hold("peak", self._peak)
        self.problem.journal.start(self._section)
        designs = [(cycle_s, skip) for skip in skips for cycle_s in _CYCLES_S]
        delays_s = np.array(self.problem.journal.map("baselines", _design_delays_s, designs))
        return self.cycles(*designs[int(np.argmin(delays_s.sum(axis=1)))])

    def tune(self) -> CyclesAndOffsets:
        problem = self.problem
        may_skip = problem.control.phases["successors"].max(initial=0) > 1
        best = self.best_cycles([False, True] if may_skip else [False])
        cycles = packed(best)
        cycles_s = np.array([cycle["cycle_ds"][0] // DS for cycle in best])
        is_city = np.count_nonzero(problem.control.signals["phases"] > 1) > CITY_SIGNALS
        search = self._offsets_by_pairs if is_city else self._offsets_by_loading
        return CyclesAndOffsets(cycles, search(cycles, cycles_s) + self.start_s)

    def _offsets_by_pairs(self, cycles: Array, cycles_s: Array) -> Array:
        """Move all offsets at once, a few times over. Return the best that was loaded."""
        tried = [np.zeros(len(cycles_s), np.int64)]
        totals_s = []
        for _ in range(_PAIR_ROUNDS):
            trial = (cycles, tried[-1], cycles_s)
            ((total_s, shifts_s),) = self.problem.journal.map("baselines", _shifted, [trial])
            totals_s.append(total_s)
            tried.append(tried[-1] + shifts_s)
        totals_s.append(self._delays_s([(cycles, tried[-1])]).sum())
        return tried[int(np.argmin(totals_s))]

    def _offsets_by_loading(self, cycles: Array, cycles_s: Array) -> Array:
        """Move each offset in turn. In a large network, signals far apart move at once."""
        offsets_s = np.zeros(len(cycles_s), np.int64)
        pairs = neighbours(self.problem.nominal.traffic)
        (delays_s,) = self._delays_s([(cycles, offsets_s)])
        for parts, group in product(_CYCLE_PARTS, far_apart(len(offsets_s), pairs)):
            trials = np.tile(offsets_s, (1 + len(_OFFSET_STEPS), 1))
            trials[1:, group] += np.outer(_OFFSET_STEPS, cycles_s[group]) // parts
            tried_s = np.vstack([delays_s, self._delays_s([(cycles, one) for one in trials[1:]])])
            if len(group) > 1:
                # Each mover takes the step that is best for the signals nearest to it.
                near = nearest(len(offsets_s), pairs, group)
                mixed = offsets_s.copy()
                mixed[group] = trials[costs_near(near, group, tried_s).argmin(axis=0), group]
                trials = np.vstack([trials, mixed])
                tried_s = np.vstack([tried_s, self._delays_s([(cycles, mixed)])])
            least = np.argmin(tried_s.sum(axis=1))
            offsets_s = trials[least]
            delays_s = tried_s[least]
        return offsets_s

    def _delays_s(self, trials: list[tuple[Array, Array]]) -> Array:
        return np.array(self.problem.journal.map("baselines", _delays_s, trials))

    def _flow_ratios(self, signal: int, skip: bool) -> dict[int, float]:
        """Return each phase's critical flow ratio. With `skip`, leave out needless phases."""
        links, caps, _ = self.traffic.network
        served = self._links[signal]
        rules = self.rules[signal]
        cap = caps[links["first_cap"][served][:, None] + np.arange(rules.count)].astype(float)
        needed = self._needed[served]
        phases = [*rules.round]
        flows_vph = self.flows_vph[served]
        lightest_first = sorted(phases, key=lambda phase: flows_vph @ (cap[:, phase] > 0))
        for phase in lightest_first if skip else ():
            others = [other for other in phases if other != phase]
            allowed = len(others) > 1 and rules.allowed[others, np.roll(others, -1)].all()
            if allowed and cap[needed][:, others].any(axis=1).all():
                phases = others
        cap = cap[:, phases]
        ratio = flows_vph / np.maximum(cap.sum(axis=1), 1)
        return dict(
            zip(phases, np.where(cap > 0, ratio[:, None], 0).max(axis=0, initial=0), strict=True)
        )

    def _round_of(self, skip: bool) -> _Rounds:
        timings = []
        ratios: list[float] = []
        limits_s = []
        for signal, rules in enumerate(self.rules):
            by_phase = self._flow_ratios(signal, skip)
            phases = [*by_phase]
            timings.append(cycle_of(signal, rules, phases, np.zeros(len(phases), int)))
            ratios += by_phase.values()
            limits_s += [(rules.min_green_s[one], rules.max_green_s[one]) for one in phases]
        return _Rounds(packed(timings), np.array(ratios), *np.reshape(limits_s, (-1, 2)).T)


def _webster(rounds: _Rounds, cycle_s: int) -> Array:
    """Return all signals' timings for a cycle, or the nearest one that a signal's limits allow."""
    timing = rounds.timing.copy()
    slots = np.ones(len(timing), SLOT)
    slots["ratio"] = rounds.ratios + 1e-6
    slots["clearance_ds"] = timing["yellow_ds"] + timing["all_red_ds"]
    slots["least_ds"] = DS * rounds.min_green_s + slots["clearance_ds"]
    most_s = np.minimum(rounds.max_green_s, np.maximum(rounds.min_green_s, cycle_s))
    slots["most_ds"] = DS * most_s + slots["clearance_ds"]
    first = np.flatnonzero(np.diff(timing["signal"], prepend=-1, append=-1))
    for start, end in pairwise(first.tolist()):
        share_out(slots[start:end], DS * cycle_s)
    timing["split_ds"] = slots["split_ds"] // DS * DS
    ends_ds = offsets(timing["split_ds"])
    timing["start_ds"] = ends_ds[:-1] - np.repeat(ends_ds[first[:-1]], np.diff(first))
    timing["cycle_ds"] = np.repeat(np.diff(ends_ds[first]), np.diff(first))
    return timing


def _design_delays_s(worker: Worker, design: tuple[int, bool]) -> Array:
    peak = worker.held["peak"]
    cycles = _webster(peak.rounds[design[1]], design[0])
    return _delays_s(worker, (cycles, np.zeros(len(peak.control.signals), np.int64)))


def _shifted(worker: Worker, trial: tuple[Array, Array, Array]) -> tuple[float, Array]:
    """Return the delay under some offsets, and by how much to shift each."""
    cycles, offsets_s, cycles_s = trial
    departures, control, *_ = worker.held["peak"]
    network = held_traffic(worker, "nominal", departures).network
    plan = repeated(control, cycles, offsets_s)
    loading = _loading(network, departures, control, plan, log=True)
    changing = control.signals["phases"] > 1
    cycle_s = int(np.bincount(cycles_s[changing]).argmax())
    later = repeated(control._replace(horizon_s=3 * cycle_s), cycles, offsets_s)
    one_cycle = _lights(control, later, 2 * cycle_s, 3 * cycle_s)
    entries = loading.entries[: loading.tally["entries"][0]]
    pairs = pair_delays(network, entries, one_cycle, changing & (cycles_s == cycle_s))
    return float(waits_by_link(network, loading).sum()), best_shifts_s(pairs, len(offsets_s))


def _delays_s(worker: Worker, trial: tuple[Array, Array]) -> Array:
    """Return the peak's delay that no signal answers for, and then each signal's."""
    departures, control, signal_of, _ = worker.held["peak"]
    network = held_traffic(worker, "nominal", departures).network
    if independent(control):
        plan = repeated(control, *trial)
    elif is_legal(control, schedule := repeating(control, *trial)):
        plan = plan_of(control, schedule)
    else:
        return np.full(len(control.signals) + 1, np.inf)
    loading = _loading(network, departures, control, plan, log=False)
    return np.bincount(signal_of + 1, waits_by_link(network, loading), len(control.signals) + 1)


def _lights(control: Control, plan: Plan, start_s: int, end_s: int) -> Lights:
    greens = greens_of(plan, control.signals["all_phases"], control.startup_s)
    lights = paint(greens, len(control.signals), start_s, end_s)
    paint_over(control.kept_greens, lights)
    return lights


def _loading(
    network: Network, departures: Array, control: Control, plan: Plan, log: bool
) -> Loading:
    span_s = control.horizon_s
    departures = departing(departures, 0, span_s)
    moves = int(network.steps["links_left"][departures["step"]].sum()) if log else 0
    loading = new_loading(empty_state(network, 0), departures, span_s, log=moves)
    load(network, _lights(control, plan, 0, span_s), loading)
    return loading
