"""Sharing the vehicles' delays among the signals, and adding up the signals' own bounds."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from hpcsignal.bounds.queue_bound import CHANGE, Queues, least_cost_ms
from hpcsignal.loading.capacity import VEHICLE
from hpcsignal.loading.change import light_count
from hpcsignal.loading.traffic import Network
from hpcsignal.model.arrays import Array, offsets, records
from hpcsignal.model.options import MS, Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.worker import Worker
from hpcsignal.signals.tables import Control

# A vehicle's delay is shared out in quarters. Each quarter goes to the signal at one of these
# places along its path, from 0 for its first signal to 1 for its last.
_PARTS = 4
_SHARINGS = ((0, 0, 1, 1), (0, 1 / 3, 2 / 3, 1))
# A little under a twentieth of a time limit, for the work in hand takes a moment to end.
_SHARE_OF_LIMIT = 0.047
_NARROW, _WIDE = 8, 96
_SMALL_SIGNAL_SECONDS = 20_000
_STRETCH_S, _RUN_OUT_S = 3600, 600
_SECONDS_A_LABEL = 2e-8
_VISIT = records("link", "first_cap", "ready_s", "weight")
_NOTHING = np.zeros(0, np.int32)


class Bounded(Protocol):
    """What a bound needs of a method's problem."""

    pool: RankPool
    scenario: Scenario
    options: Options
    control: Control
    network: Network


class _Unit(NamedTuple):
    """One signal over one stretch of time, counted from 0."""

    queues: Queues  # as yet without its columns
    visits: Array
    caps: Array
    seconds: int
    width: int


def bound_budget_s(problem: Bounded) -> float:
    return _SHARE_OF_LIMIT * (problem.options.time_limit_s or math.inf)


def signal_bound_ms(problem: Bounded) -> tuple[int, bool]:
    """Return a proven lower bound on the objective: the best of a few ways to share.

    Also say whether all was done before the deadline. A part that is left out counts as zero.
    """
    pool, scenario = problem.pool, problem.scenario
    small = scenario.horizon_s * len(scenario.signal_ids) <= _SMALL_SIGNAL_SECONDS
    width = _WIDE if small else 2 * _NARROW
    sharings: list[list[_Unit]] = []
    bounds_ms = []
    for places in _SHARINGS:
        sharings.append(list(_units(problem, _weights(problem, places))))
        if 2 * len(_SHARINGS) * len(sharings[0]) > pool.size * pool.threads:
            bound_ms, whole = _bound_ms(problem, sharings[-1])
            bounds_ms.append(bound_ms)
            if not whole or pool.seconds_left() <= 0:
                return max(bounds_ms), False
    if not bounds_ms:
        return _in_one_round(problem, sharings, width)
    wide_ms, whole = _bound_ms(problem, _widened(sharings[int(np.argmax(bounds_ms))], width))
    return max(*bounds_ms, wide_ms), whole


def _in_one_round(problem: Bounded, sharings: list[list[_Unit]], width: int) -> tuple[int, bool]:
    """With a core for each unit, widen every sharing before the best is known. Keep only that."""
    units = [unit for sharing in sharings for unit in (*sharing, *_widened(sharing, width))]
    done = problem.pool.attempt("bound", _solve, units)
    parts_ms = np.array([done.get(number, 0) for number in range(len(units))], np.int64)
    bounds_ms = parts_ms.reshape(len(sharings), 2, -1).sum(axis=2)
    return int(bounds_ms[np.argmax(bounds_ms[:, 0])].max()), len(done) == len(units)


def _widened(units: list[_Unit], width: int) -> list[_Unit]:
    return [unit._replace(width=width) for unit in units]


def _bound_ms(problem: Bounded, units: list[_Unit]) -> tuple[int, bool]:
    costs_s, total_ms = [_cost_s(unit) for unit in units], 0
    while units:
        size = problem.pool.batch_size(costs_s)
        done = problem.pool.attempt("bound", _solve, units[:size], costs_s[:size])
        total_ms += sum(done.values())
        if len(done) < size:
            return total_ms, False
        units, costs_s = units[size:], costs_s[size:]
    return total_ms, True


def _weights(problem: Bounded, places: tuple[float, ...]) -> Array:
    """Give each visit its quarters of the vehicle's delay; no vehicle gives more than four."""
    scenario = problem.scenario
    visits = scenario.visits
    at_signal = np.flatnonzero(scenario.links.signal[visits.link] >= 0)
    counts = np.bincount(visits.vehicle[at_signal], minlength=len(scenario.vehicles.ids))
    first, counts = offsets(counts)[:-1][counts > 0], counts[counts > 0]
    weights = np.zeros(len(visits.link), np.int32)
    for place in places:
        weights[at_signal[first + np.rint(place * (counts - 1)).astype(int)]] += 1
    return weights


def _units(problem: Bounded, weights: Array) -> Iterator[_Unit]:
    scenario, control, network = problem.scenario, problem.control, problem.network
    chosen = np.flatnonzero(weights)
    visits = np.empty(len(chosen), _VISIT)
    visits["link"], visits["weight"] = scenario.visits.link[chosen], weights[chosen]
    visits["ready_s"] = scenario.visits.free_flow_entry_s[chosen]
    visits["first_cap"] = network.links["first_cap"][visits["link"]]
    keys = (scenario.links.signal[visits["link"]].astype(np.int64) << 32) + visits["ready_s"]
    order = np.argsort(keys)
    visits, keys = visits.take(order), keys[order]
    # Little is left to count long after the last arrival, and stopping early is always valid.
    until_s = min(scenario.horizon_s, int(visits["ready_s"].max(initial=0)) + _RUN_OUT_S)
    stretches = max(1, round(until_s / _STRETCH_S))
    edges_s = np.linspace(0, until_s, stretches + 1).astype(int).tolist()
    for signal, (_, first_phase, count, _, all_phases, kept) in enumerate(control.signals.tolist()):
        if kept:  # leaving a signal out is always valid
            continue
        changes = _changes(control, signal)
        for start_s, end_s in pairwise(edges_s):
            # A stretch may begin inside a clearance, so it ignores what arrives that early.
            lead_s = int(changes["clearance_s"].max(initial=0)) if start_s else 0
            first, end = np.searchsorted(keys, (signal << 32) + np.array([start_s + lead_s, end_s]))
            in_stretch = visits[first:end].copy()
            in_stretch["ready_s"] -= start_s
            queues = Queues(
                arrivals=_NOTHING,
                caps=_NOTHING,
                weights_ms=_NOTHING,
                phases=control.phases[first_phase : first_phase + count],
                changes=changes,
                all_phases=all_phases,
                startup_s=control.startup_s,
                # Changes at one moment count once, so they cannot be counted signal by signal.
                penalty_ms=0 if problem.options.generalized else control.penalty_ms,
                lead_s=lead_s,
                opening=not start_s,
            )
            yield _Unit(queues, in_stretch, network.caps, end_s - start_s, _NARROW)


def _changes(control: Control, signal: int) -> Array:
    """List a signal's changes. Under generalized timing, one may have several clearances."""
    cohort, first_phase = control.signals[signal].tolist()[:2]
    first_signal, _, first, _, count = control.cohorts[cohort].tolist()
    phases = control.local[first : first + count, signal - first_signal].tolist()
    rows = map(tuple, control.clearances[first : first + count].tolist())
    found = []
    for phase, clearances in sorted({*zip(phases, rows, strict=True)}):
        row = first_phase + phase
        for following in control.successors[row, : control.phases["successors"][row]].tolist():
            found.append((phase, following, *clearances[min(following, len(clearances) - 1)]))
    return np.array(found, CHANGE)


def _cost_s(unit: _Unit) -> float:
    return unit.seconds * len(unit.queues.phases) ** 2 * unit.width * _SECONDS_A_LABEL


def _solve(worker: Worker, unit: _Unit) -> int:
    # A link has one queue for each weight on it, of the vehicles with at least that weight.
    columns, counts = [], []
    for link in np.unique(unit.visits["link"]):
        link_visits = unit.visits.compress(unit.visits["link"] == link)
        for below, level in pairwise([0, *np.unique(link_visits["weight"])]):
            columns.append((link_visits["first_cap"][0], (level - below) * MS // _PARTS))
            counts.append(
                np.bincount(
                    link_visits["ready_s"][link_visits["weight"] >= level], minlength=unit.seconds
                )
            )
    first_cap, weights_ms = np.array(columns, np.int32).reshape(-1, 2).T
    arrivals = np.array(counts, np.int32).reshape(-1, unit.seconds).T.copy()
    # Leaving vehicles out keeps the bound valid, and this keeps a backlog within 32 bits.
    arrivals[np.cumsum(arrivals, axis=0) >= 2**31 // VEHICLE] = 0
    caps = unit.caps[first_cap + np.arange(light_count(unit.queues.all_phases))[:, None]]
    queues = unit.queues._replace(arrivals=arrivals, caps=caps, weights_ms=weights_ms.copy())
    return least_cost_ms(queues, unit.width, worker.check)
