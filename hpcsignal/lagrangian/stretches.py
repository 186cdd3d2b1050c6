"""The workers' side of the bound: one signal over one stretch of time, for given multipliers."""

import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.dnl.change import light_count
from hpcsignal.dnl.traffic import Network
from hpcsignal.lagrangian.conflict_groups import ConflictGroup
from hpcsignal.lagrangian.multipliers import WHOLE
from hpcsignal.lagrangian.passages import Passages
from hpcsignal.lagrangian.queues import QueueCosts, lateness_s, new_queues
from hpcsignal.lagrangian.signal_search import CHANGE, Rules, good_timing, least_cost
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import MS
from hpcsignal.parallel.worker import Worker

HELD = "bound"
_NO_LIMIT = 2**31 - 1
_LATEST_S = 2**16 - 1
_MOST_LAYERS = 40


class HeldSignals(NamedTuple):
    """What every worker holds."""

    passages: Passages
    rules: list[Rules]  # by signal, for its timings
    proof_rules: dict[int, Rules]  # of each signal without rings
    groups: dict[int, list[ConflictGroup]]  # of each signal with rings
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
    """One stretch to prove, or to time."""

    stretch: Stretch
    multipliers: Array  # those of its passages
    labels: int
    layered: bool
    proves: bool


class Solved(NamedTuple):
    """A worker's answer to a unit."""

    work_s: float
    cost: int = 0  # from a proof
    late_s: Array | None = None  # from a timing: by passage
    greens: Array | None = None  # and its phases, and the seconds at which they start


class _Lineup(NamedTuple):
    """Some of a stretch's passages, in queues."""

    caps: Array  # by queue and light
    counts: Array  # by queue
    members: Array  # the passages, by queue and arrival
    multipliers: Array  # by member and band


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


def with_any_last_clearance(rules: Rules) -> Rules:
    """The checker lets a plan end in a phase's longest yellow and then its longest all-red."""
    longest = []
    for phase in np.unique(rules.changes["phase"]):
        changes = rules.changes[rules.changes["phase"] == phase]
        yellow_s = changes["yellow_s"].max()
        clearance_s = yellow_s + (changes["clearance_s"] - changes["yellow_s"]).max()
        if clearance_s > changes["clearance_s"].max():
            longest.append((phase, changes["following"][0], yellow_s, clearance_s))
    return rules._replace(changes=np.append(rules.changes, np.array(longest, CHANGE)))


def solve(worker: Worker, unit: Unit) -> Solved:
    started = time.perf_counter()
    signals = worker.held[HELD]
    unit = unit._replace(multipliers=_weighted(signals.passages, unit))
    if unit.proves:
        cost = _proven_cost(worker, signals, unit)
        return Solved(time.perf_counter() - started, cost)
    late_s, greens = _timing(worker, signals, unit)
    return Solved(time.perf_counter() - started, 0, late_s, greens)


def _proven_cost(worker: Worker, signals: HeldSignals, unit: Unit) -> int:
    """Return a cost that no legal plan is below. Under rings, it is a sum over conflict groups."""
    stretch = unit.stretch
    if stretch.signal in signals.groups:
        parts = [
            (group.rules, _group_lineup(signals, unit, group))
            for group in signals.groups[stretch.signal]
        ]
    else:
        rules = _rules_in(stretch, signals.proof_rules[stretch.signal])
        parts = [(rules, _signal_lineup(signals, unit))]
    return sum(
        least_cost(rules, _queues(signals, stretch, lineup), unit.labels, worker.check)
        for rules, lineup in parts
    )


def _timing(worker: Worker, signals: HeldSignals, unit: Unit) -> tuple[Array, Array]:
    """Time a signal as a method may. Return each passage's lateness, and the greens."""
    stretch = unit.stretch
    rules = _rules_in(stretch, signals.rules[stretch.signal])
    lineup = _signal_lineup(signals, unit)
    queues = _queues(signals, stretch, lineup)
    greens, lights = good_timing(rules, queues, unit.labels, worker.check)
    # The subgradient of layers is the lateness when the heaviest vehicle goes first.
    ranks = lineup.multipliers[:, 0].copy() if unit.layered else np.zeros(0, np.int32)
    ready_s = _ready_s(signals, stretch, lineup)
    by_member_s = lateness_s(lineup.caps, lineup.counts, ready_s, lights, ranks)
    late_s = np.empty(len(ready_s), np.uint16)
    late_s[lineup.members] = np.minimum(by_member_s, _LATEST_S)
    return late_s, np.stack([greens["phase"], greens["start_s"] + stretch.start_s])


def _rules_in(stretch: Stretch, rules: Rules) -> Rules:
    return rules._replace(lead_s=lead_in_s(rules), opening=False) if stretch.start_s else rules


def _ready_s(signals: HeldSignals, stretch: Stretch, lineup: _Lineup) -> Array:
    return signals.passages.ready_s[stretch.first : stretch.end][lineup.members] - stretch.start_s


def _queues(signals: HeldSignals, stretch: Stretch, lineup: _Lineup) -> QueueCosts:
    ready_s = _ready_s(signals, stretch, lineup)
    bands_s = signals.bands_s[: lineup.multipliers.shape[1]]
    seconds = stretch.end_s - stretch.start_s
    return new_queues(lineup.caps, lineup.counts, ready_s, lineup.multipliers, bands_s, seconds)


def _weighted(passages: Passages, unit: Unit) -> Array:
    """Return the multipliers times their vehicles' weights. Rounding down keeps a bound valid."""
    if not len(passages.weight_ms):
        return unit.multipliers.astype(np.int32)
    weight_ms = passages.weight_ms[unit.stretch.first : unit.stretch.end, None]
    return (unit.multipliers * weight_ms.astype(np.int64) // MS).astype(np.int32)


def _signal_lineup(signals: HeldSignals, unit: Unit) -> _Lineup:
    network = signals.network
    lights = np.arange(light_count(signals.rules[unit.stretch.signal].all_phases))

    def caps_of(links: Array) -> Array:
        return network.caps[network.links["first_cap"][links, None] + lights]

    return _lineup(signals.passages, unit, np.arange(len(unit.multipliers)), caps_of)


def _group_lineup(signals: HeldSignals, unit: Unit, group: ConflictGroup) -> _Lineup:
    """The groups that count a link share its multipliers evenly."""
    passages = signals.passages
    link = passages.files["link"][passages.file[unit.stretch.first : unit.stretch.end]]
    chosen = np.flatnonzero(np.isin(link, group.links))
    multipliers = unit.multipliers.copy()
    multipliers[chosen] //= group.sharers[np.searchsorted(group.links, link[chosen]), None]

    def caps_of(links: Array) -> Array:
        return group.caps[np.searchsorted(group.links, links)]

    return _lineup(passages, unit._replace(multipliers=multipliers), chosen, caps_of)


def _lineup(
    passages: Passages, unit: Unit, chosen: Array, caps_of: Callable[[Array], Array]
) -> _Lineup:
    """Put some of a unit's passages into queues.

    A queue is a file that is in order, or with layers a busy link. All others wait in pools, which
    have no limit but their reds. Order then does not matter.
    """
    file = passages.file[unit.stretch.first : unit.stretch.end]
    files = passages.files[file]
    limited = files["busy" if unit.layered else "in_order"] > 0
    keys = np.where(limited, files["link"] if unit.layered else file, -1 - files["pool"])
    members = chosen[np.argsort(keys[chosen], kind="stable")]
    starts = np.flatnonzero(np.diff(keys[members], prepend=_NO_LIMIT))
    heads = members[starts]
    caps = caps_of(files["link"][heads])
    caps[(caps > 0) & ~limited[heads, None]] = _NO_LIMIT
    if not (unit.layered and unit.proves and len(members)):
        counts = np.diff(starts, append=len(members))
        return _Lineup(caps, counts, members, unit.multipliers[members])

    layers = []
    for queue, vehicles in enumerate(np.split(members, starts[1:])):
        one_file = files["in_order"][vehicles[0]] and (file[vehicles] == file[vehicles[0]]).all()
        if one_file or not limited[vehicles[0]]:
            layers.append((queue, vehicles, unit.multipliers[vehicles]))
        else:
            layers += [(queue, *layer) for layer in _layers(vehicles, unit.multipliers[vehicles])]
    queues, parts, multipliers = zip(*layers, strict=True)
    counts = np.array([*map(len, parts)])
    return _Lineup(caps[[*queues]], counts, np.concatenate(parts), np.concatenate(multipliers))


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
