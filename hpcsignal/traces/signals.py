"""All that one signal's visits tell. The ranks share the signals."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.worker import Worker
from hpcsignal.traces.days import RecordedDays
from hpcsignal.traces.evidence import Evidence, lights_of
from hpcsignal.traces.penetration import QueueEvidence, queue_evidence
from hpcsignal.traces.performance import Performance, ProbeTotals, free_pace, measured
from hpcsignal.traces.probes import Probes
from hpcsignal.traces.programs import Setup
from hpcsignal.traces.roads import RoadGraph, RoadNames
from hpcsignal.traces.timing import ControlKind, TimingInForce, estimated_timing

_MOST_SHOWN = 600


class SignalFindings(NamedTuple):
    """What the probes found at a signal."""

    timing: TimingInForce
    measured: Performance
    by_day: list[ProbeTotals]
    queues: QueueEvidence
    shown: Evidence  # some of its visits, for the report


class _Street(NamedTuple):
    """What each rank holds while it studies signals."""

    arcs: Array
    names: RoadNames
    days: RecordedDays
    pace: float
    passing: Counter[int]  # by edge, the probes that leave it by a signal


class _Order(NamedTuple):
    """A signal to study."""

    setup: Setup
    visits: Array
    familiar_s: frozenset[float] = frozenset()


def visits_by_signal(visits: Array, names: RoadNames) -> dict[str, Array]:
    signal_ids = sorted({turn.signal_id for turn in names.turns.values()})
    number = {name: at for at, name in enumerate(signal_ids)}
    signal_of = np.zeros(max(names.turns) + 1, np.int32)
    signal_of[[*names.turns]] = [number[turn.signal_id] for turn in names.turns.values()]
    signal = signal_of[visits["turn"]]
    parts = np.split(np.argsort(signal, kind="stable"), np.cumsum(np.bincount(signal))[:-1])
    return {name: visits[rows] for name, rows in zip(signal_ids, parts, strict=False) if len(rows)}


def findings_of(
    pool: RankPool,
    probes: Probes,
    setups: Mapping[str, Setup],
    graph: RoadGraph,
    names: RoadNames,
    days: RecordedDays,
) -> dict[str, SignalFindings]:
    """Study each signal, and then again those with no cycle, knowing the cycles of the others."""
    visits = probes.visits
    passing = _passing(probes, graph, names)
    pool.hold("street", _Street(graph.arcs, names, days, free_pace(visits), passing))
    orders = {
        name: _Order(setups[name], own)
        for name, own in visits_by_signal(visits, names).items()
        if name in setups
    }
    found = _studied(pool, orders)
    plans = [plan for one in found.values() for plan in one.timing.plans]
    familiar_s = frozenset(plan.cycle_s for plan in plans if plan.has_cycle)
    # In a city, some signal has almost any cycle.
    if 0 < len(familiar_s) <= 6:
        unknown = (
            name for name in found if found[name].timing.main_plan.control is ControlKind.UNKNOWN
        )
        found |= _studied(
            pool, {name: orders[name]._replace(familiar_s=familiar_s) for name in unknown}
        )
    return found


def _passing(probes: Probes, graph: RoadGraph, names: RoadNames) -> Counter[int]:
    ends = graph.arcs[["before", "after"]].tolist()
    signalled = {ends[arc] for arc, turn in names.turns.items() if turn.signal_id}
    passing = Counter[int]()
    for route, trips in zip(
        probes.routes, np.bincount(probes.trips["route"]).tolist(), strict=False
    ):
        for edge, _ in signalled.intersection(pairwise(route)):
            passing[edge] += trips
    return passing


def _studied(pool: RankPool, orders: dict[str, _Order]) -> dict[str, SignalFindings]:
    costs = [1000 + min(len(order.visits), 5000) for order in orders.values()]
    found = pool.map("coordination", _study, [*orders.values()], costs)
    return dict(zip(orders, found, strict=True))


def _study(worker: Worker, order: _Order) -> SignalFindings:
    arcs, names, days, pace, passing = worker.held["street"]
    timing = order.setup.timing
    turns = np.unique(order.visits["turn"]).tolist()
    approach = {turn: int(arcs["before"][turn]) for turn in turns}
    lights = {turn: lights_of(timing.steps, names.turns[turn].lights) for turn in turns}
    evidence = Evidence(order.visits, days, approach, lights)
    if not order.setup.is_settled:
        timing = estimated_timing(evidence, timing, days, order.familiar_s)
    queues = queue_evidence(evidence, timing, days, names.turns, arcs["length_m"], passing)
    some = order.visits[:: -(-len(order.visits) // _MOST_SHOWN)]
    shown = Evidence(some, days, approach, lights)
    return SignalFindings(timing, *measured(evidence, timing, pace), queues, shown)
