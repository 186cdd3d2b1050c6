"""Trying changes at many signals in one loading, and telling which change did what."""

import numpy as np

from hpcsignal.control.reactive import turn_shares
from hpcsignal.dnl.standard import Loading
from hpcsignal.dnl.traffic import OUTSIDE, Network, Traffic
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import MS

# Up to this many signals, they are changed one at a time.
_FEW_SIGNALS = 12


def neighbours(traffic: Traffic) -> Array:
    """List, both ways round, the pairs of signals that some vehicle meets in a row."""
    turns = turn_shares(traffic)
    pairs = traffic.network.links["signal"][np.column_stack([turns["link"], turns["onward"]])]
    return np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)


def answerable(network: Network, links_ahead: int = 1) -> Array:
    """Return the signal that the waits for each link are put down to: the next one ahead."""
    links, _, steps = network
    signal_of = links["signal"].copy()
    inside = steps.compress((steps["link"] != OUTSIDE) & (steps["previous"] != OUTSIDE))
    for _ in range(links_ahead):
        feeding = (signal_of[inside["link"]] >= 0) & (signal_of[inside["previous"]] < 0)
        signal_of[inside["previous"][feeding]] = signal_of[inside["link"][feeding]]
    return signal_of


def waits_by_link(network: Network, loading: Loading) -> Array:
    """Sum a finished loading's weighted waits for each link, with those that its end cut off."""
    movers = loading.movers
    end_s = loading.tally["end_s"][0]
    waiting = movers.compress((movers["step"] >= 0) & (movers["ready_s"] < end_s))
    steps = network.steps.take(waiting["step"])
    waits_s = (end_s - waiting["ready_s"]) * (steps["weight_ms"] / MS)
    return loading.gates["waited_s"] + np.bincount(steps["link"], waits_s, len(network.links))


def far_apart(count: int, pairs: Array) -> list[list[int]]:
    """Group the signals so that no two in a group are neighbours, or share one."""
    if count <= _FEW_SIGNALS:
        return [[signal] for signal in range(count)]
    around = [{signal} for signal in range(count)]
    for signal, other in pairs.tolist():
        around[signal].add(other)
    groups: list[tuple[list[int], set[int]]] = []
    for signal, near in enumerate(around):
        if not (group := next((group for group in groups if not group[1] & near), None)):
            groups.append(group := ([], set()))
        group[0].append(signal)
        group[1].update(near)
    return [members for members, _ in groups]


def nearest(count: int, pairs: Array, group: list[int]) -> Array:
    """Return each signal's nearest place in a group, or the group's length if none is near."""
    nearest = np.full(count, len(group))
    nearest[group] = np.arange(len(group))
    for _ in range(2):
        open_ = pairs[nearest[pairs[:, 0]] == len(group)]
        np.minimum.at(nearest, open_[:, 0], nearest[open_[:, 1]])
    return nearest


def costs_near(near: Array, group: list[int], costs_s: Array) -> Array:
    """Sum each trial's costs by `nearest` member of a group. The first column is no signal's."""
    return np.array([np.bincount(near, trial_s[1:], len(group) + 1)[:-1] for trial_s in costs_s])
