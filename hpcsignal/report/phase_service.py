"""Which of a controller's phases serve which movements."""

from collections import defaultdict
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import FOR_PEDESTRIANS, HOLD
from hpcsignal.model.scenario import Scenario
from hpcsignal.report.sides import Side
from hpcsignal.report.streets import Named, Streets
from hpcsignal.signals.signal import Signal

_ROLES = {HOLD: ["hold"], FOR_PEDESTRIANS: ["pedestrians"]}


class Service(NamedTuple):
    """Both are by ring phase."""

    goes: Array
    gives_way: Array


def service(side: Side, signal: Signal, link: int) -> Service:
    """A turn on red goes under every phase, and is not counted as served by them."""
    phases = side.scenario.phases
    shares = side.shares[link]
    protecting = phases.protected[phases.protected[:, 1] == link, 0] - phases.first[signal.number]
    protected = np.zeros(len(shares), bool)
    protected[protecting] = True
    on_red = () in signal.sets and shares[signal.sets.index(())] > 0
    goes = signal.alone(protected if on_red and protected.any() else shares > 0)
    return Service(goes, goes & ~signal.alone(protected))


def movements_by_phase(side: Side, streets: Streets) -> dict[str, dict[str, list[str]]]:
    """Return the words that label each phase of each signal of a repeating timing."""
    scenario = side.scenario
    driven = _driven_by_link(scenario)
    found = {}
    for signal_id, signal in side.signals.items() if len(side.timing) else ():
        served: list[list[tuple[Named, bool]]] = [[] for _ in signal.ids]
        idle: list[list[tuple[Named, bool]]] = [[] for _ in signal.ids]
        for link in np.flatnonzero(scenario.links.signal == signal.number).tolist():
            goes, gives_way = service(side, signal, link)
            for phase in np.flatnonzero(goes):
                served[phase] += [(streets.named(one), gives_way[phase]) for one in driven[link]]
                idle[phase].append((streets.named(scenario.links.ids[link]), gives_way[phase]))
        # A phase that nobody uses is known by its lanes.
        served = [some or lanes for some, lanes in zip(served, idle, strict=True)]
        several = len({name.junction for some in served for name, _ in some}) > 1
        phases = zip(signal.ids, signal.rows["role"].tolist(), served, strict=True)
        found[signal_id] = {
            phase_id: _ROLES.get(role, []) + _words(some, several)
            for phase_id, role, some in phases
        }
    return found


def _driven_by_link(scenario: Scenario) -> defaultdict[int, list[str]]:
    """List the movements that have traffic, each under its own lane group.

    A file has a column for every turn, also for one the wrong way up a ramp.
    """
    turns = scenario.turns
    if not turns.ids:
        return defaultdict(list, {link: [name] for link, name in enumerate(scenario.links.ids)})
    routes = scenario.routes
    paths = (routes.links[first:end].tolist() for first, end in pairwise(routes.first))
    steps = {step for path in paths for step in pairwise(path)}
    own_link: dict[str, int] = {}
    driven = defaultdict[int, list[str]](list)
    for name, link, onward in zip(turns.ids, turns.link.tolist(), turns.onward, strict=True):
        names = driven[own_link.setdefault(name, link)]
        if (link, onward) in steps and name not in names:
            names.append(name)
    return driven


def _words(served: list[tuple[Named, bool]], name_junctions: bool) -> list[str]:
    """Through movements come first. Those that give way come last, in brackets."""

    def rank(pair: tuple[Named, bool]) -> tuple[str, bool, bool]:
        name, gives_way = pair
        return name.junction, gives_way, name.movement != f"{name.approach}T"

    words = []
    for junction, some in groupby(sorted(served, key=rank), lambda pair: pair[0].junction):
        if name_junctions and junction:
            words.append(f"{junction}:")
        words += [f"({name.movement})" if gives_way else name.movement for name, gives_way in some]
    return words
