"""The workers' side of the bound: one signal over one stretch of time, for given multipliers."""

import time
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.dnl.change import light_count
from hpcsignal.dnl.traffic import Network
from hpcsignal.lagrangian.multipliers import WHOLE
from hpcsignal.lagrangian.passages import Passages
from hpcsignal.lagrangian.queues import lateness_s, new_queues
from hpcsignal.lagrangian.signal_search import CHANGE, Rules, good_timing, least_cost
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import MS
from hpcsignal.parallel.worker import Worker

HELD = "bound"
_NO_LIMIT = 2**31 - 1
_LATEST_S = 2**16 - 1
_MOST_LAYERS = 40


class Signals(NamedTuple):
    """What every worker holds."""

    passages: Passages
    rules: list[Rules]
    network: Network
    bands_s: Array


class Stretch(NamedTuple):
    """A signal's passages from `first` up to `end`, and the seconds in which it is timed."""

    signal: int
    first: int
    end: int
    start_s: int
    end_s: int


class Unit(NamedTuple):
    stretch: Stretch
    multipliers: Array  # those of its passages
    labels: int
    layered: bool
    proves: bool


class Solved(NamedTuple):
    work_s: float
    cost: int = 0  # from a proof
    late_s: Array | None = None  # from a timing: by passage
    greens: Array | None = None  # and its phases, and the seconds at which they start


def signal_rules(control: Control, signal: int, generalized: bool) -> Rules:
    """Return a signal's rules from second 0. In a cohort, a change may have several clearances."""
    cohort, first_phase, count, _, all_phases, _ = control.signals[signal].tolist()
    first_signal, _, first, _, stages = control.cohorts[cohort].tolist()
    phases = control.local[first : first + stages, signal - first_signal].tolist()
    rows = map(tuple, control.clearances[first : first + stages].tolist())
    changes = []
    for phase, clearances in sorted({*zip(phases, rows, strict=True)}):
        row = first_phase + phase
        for following in control.successors[row, : control.phases["successors"][row]].tolist():
            changes.append((phase, following, *clearances[min(following, len(clearances) - 1)]))
    return Rules(
        phases=control.phases[first_phase : first_phase + count].copy(),
        changes=np.array(changes, CHANGE),
        all_phases=all_phases,
        startup_s=control.startup_s,
        # Changes at one moment count once, so they cannot be counted signal by signal.
        penalty=0 if generalized else control.penalty_ms * (WHOLE // MS),
        lead_s=0,
        opening=True,
    )


def lead_in_s(rules: Rules) -> int:
    """A later stretch may begin inside a clearance, so its proof ignores who comes that early."""
    return int(rules.changes["clearance_s"].max(initial=0))


def forced_cost(rules: Rules, seconds: int) -> int:
    """Return the penalties that maximum greens force on any so many seconds after the first."""
    return rules.penalty * (seconds // (int(rules.phases["max_green_s"].max()) + lead_in_s(rules)))


def solve(worker: Worker, unit: Unit) -> Solved:
    started = time.perf_counter()
    signals = worker.held[HELD]
    stretch = unit.stretch
    unit = unit._replace(multipliers=_weighted(signals.passages, unit))
    rules = signals.rules[stretch.signal]
    if stretch.start_s:
        rules = rules._replace(lead_s=lead_in_s(rules), opening=False)
    caps, counts, members, multipliers = _lined_up(signals, unit)
    ready_s = signals.passages.ready_s[stretch.first : stretch.end][members] - stretch.start_s
    bands_s = signals.bands_s[: multipliers.shape[1]]
    seconds = stretch.end_s - stretch.start_s
    queues = new_queues(caps, counts, ready_s, multipliers, bands_s, seconds)
    if unit.proves:
        cost = least_cost(rules, queues, unit.labels, worker.check)
        return Solved(time.perf_counter() - started, cost)

    greens, lights = good_timing(rules, queues, unit.labels, worker.check)
    # The subgradient of layers is the lateness when the heaviest vehicle goes first.
    ranks = multipliers[:, 0].copy() if unit.layered else np.zeros(0, np.int32)
    late_s = np.empty(len(members), np.uint16)
    late_s[members] = np.minimum(lateness_s(caps, counts, ready_s, lights, ranks), _LATEST_S)
    starts = np.stack([greens["phase"], greens["start_s"] + stretch.start_s])
    return Solved(time.perf_counter() - started, 0, late_s, starts)


def _weighted(passages: Passages, unit: Unit) -> Array:
    """Return the multipliers times their vehicles' weights. Rounding down keeps a bound valid."""
    if not len(passages.weight_ms):
        return unit.multipliers.astype(np.int32)
    weight_ms = passages.weight_ms[unit.stretch.first : unit.stretch.end, None]
    return (unit.multipliers * weight_ms.astype(np.int64) // MS).astype(np.int32)


def _lined_up(signals: Signals, unit: Unit) -> tuple[Array, Array, Array, Array]:
    """Put the passages into queues. Return their capacities and counts, vehicles and multipliers.

    A queue is a file that is in order, or with layers a busy link. All others wait in pools, which
    have no limit but their reds. Order then does not matter.
    """
    file = signals.passages.file[unit.stretch.first : unit.stretch.end]
    files = signals.passages.files[file]
    limited = files["busy" if unit.layered else "in_order"] > 0
    keys = np.where(limited, files["link"] if unit.layered else file, -1 - files["pool"])
    members = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[members], prepend=_NO_LIMIT))
    heads = members[starts]
    counts = np.diff(starts, append=len(members))
    lights = np.arange(light_count(signals.rules[unit.stretch.signal].all_phases))
    first_caps = signals.network.links["first_cap"][files["link"][heads]]
    caps = signals.network.caps[first_caps[:, None] + lights]
    caps[(caps > 0) & ~limited[heads, None]] = _NO_LIMIT
    if not (unit.layered and unit.proves and len(members)):
        return caps, counts, members, unit.multipliers[members]

    layers = []
    for queue, vehicles in enumerate(np.split(members, starts[1:])):
        one_file = files["in_order"][vehicles[0]] and (file[vehicles] == file[vehicles[0]]).all()
        if one_file or not limited[vehicles[0]]:
            layers.append((queue, vehicles, unit.multipliers[vehicles]))
        else:
            layers += [(queue, *layer) for layer in _layers(vehicles, unit.multipliers[vehicles])]
    queues, parts, multipliers = zip(*layers, strict=True)
    counts = np.array([*map(len, parts)])
    return caps[[*queues]], counts, np.concatenate(parts), np.concatenate(multipliers)


def _layers(vehicles: Array, multipliers: Array) -> Iterator[tuple[Array, Array]]:
    """A *layer* holds the vehicles with at least some multiplier.

    They all weigh the same in it, so their order does not matter. Leaving out a level only rounds
    some multipliers down.
    """
    levels = np.unique(multipliers).tolist()
    levels = levels[:: -(-len(levels) // _MOST_LAYERS)]
    for below, level in pairwise([0, *(levels[1:] if levels[0] == 0 < levels[-1] else levels)]):
        layer = vehicles[multipliers[:, 0] >= level]
        yield layer, np.full((len(layer), 1), level - below, np.int32)
