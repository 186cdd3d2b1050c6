"""A lower bound from each signal's own queueing problem. docs/method.md has the proof.

A vehicle's delay is at least its lateness at any one signal, so it is at least any weighted mean of
them. Each signal then faces known arrivals, at free-flow times, and its least weighted lateness is
bounded by a search whose surplus labels are merged into one that is at least as good as each.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.jit import helper, kernel, routine
from hpcsignal.loading.capacity import VEHICLE, backlog_after
from hpcsignal.loading.change import (
    light_at,
    new_change,
)
from hpcsignal.model.arrays import Array, records

# `queued` has a bit for each column with a backlog; columns beyond the bits share them.
LABEL = records("cost", "since_s", "rank", "queued", kind=np.int64)
CHANGE = records("phase", "following", "yellow_s", "clearance_s")

_UNFINISHED = 2**62
# For ranking alone, a waiting vehicle is taken to wait this much longer.
_FURTHER_WAIT_S = 8
_SECONDS_A_CALL = 200


class Queues(NamedTuple):
    """One signal's problem over a stretch of time, counted from 0. A column is one queue."""

    arrivals: Array  # by second and column
    caps: Array  # by light and column
    weights_ms: Array  # what a second of one vehicle's wait costs, by column
    phases: Array  # their minimum and maximum greens
    changes: Array  # all that the signal may make
    all_phases: int  # by which its lights are numbered
    startup_s: int
    penalty_ms: int
    lead_s: int  # the first green may have started this late
    opening: bool  # whether it starts at second 0, and so has to last its minimum


class _Labels(NamedTuple):
    """Labels by second (in a ring), phase and number. The last row is the node being worked on."""

    counts: Array
    labels: Array
    backlogs: Array
    order: Array  # the numbers of the labels by rank, and those ranks
    lights: Array  # those of the step in hand, by second
    width: int


def least_cost_ms(queues: Queues, width: int, check: Callable[[], None]) -> int:
    """Return a lower bound on the problem's cost. It is exact if `width` labels a node suffice.

    `check` is called often, and may raise to stop the work.
    """
    count = len(queues.phases)
    ring = (
        int(queues.changes["clearance_s"].max(initial=0) + queues.phases["min_green_s"].max()) + 1
    )
    ring = min(ring, len(queues.arrivals) + 1)
    shape = (
        ring * count + 1,
        width * (1 + np.bincount(queues.changes["following"], minlength=1).max()),
    )
    labels = _Labels(
        counts=np.zeros(shape[0], np.int64),
        labels=np.zeros(shape, LABEL),
        backlogs=np.zeros((*shape, len(queues.weights_ms)), np.int32),
        order=np.empty((2, shape[1]), np.int64),
        lights=np.empty(ring, np.int64),
        width=width,
    )
    labels.counts[:count], labels.labels["since_s"][:count, 0] = 1, queues.lead_s
    least, seconds = _UNFINISHED, len(queues.arrivals)
    for from_s in range(0, seconds, _SECONDS_A_CALL):
        check()
        least = min(
            least, _least_cost(queues, labels, from_s, min(from_s + _SECONDS_A_CALL, seconds))
        )
    return least


@kernel
def _least_cost(queues: Queues, store: _Labels, from_s: int, to_s: int) -> int:
    count, least = len(queues.phases), _UNFINISHED
    for second in range(from_s, to_s):
        for phase in range(count):
            kept = _thin_out(queues, store, _node(store, second, phase, count), phase)
            least = min(least, _grow(queues, store, kept, phase, second))
    return least


@helper
def _grow(queues: Queues, store: _Labels, kept: int, phase: int, second: int) -> int:
    """Extend a node's labels in every way. Return the least cost of those that reach the end."""
    least = _extend(queues, store, kept, phase, phase, second, 0, 0)
    if queues.opening and second < queues.phases[phase]["min_green_s"]:
        return least
    for change in queues.changes:
        if change["phase"] == phase:
            following, yellow_s, clearance_s = (
                change["following"],
                change["yellow_s"],
                change["clearance_s"],
            )
            cost = _extend(queues, store, kept, phase, following, second, yellow_s, clearance_s)
            least = min(least, cost)
    return least


@routine
def _extend(
    queues: Queues,
    store: _Labels,
    kept: int,
    phase: int,
    following: int,
    second: int,
    yellow_s: int,
    clearance_s: int,
) -> int:
    """Grow labels by a second of green, or by a change. Return the least cost at the end."""
    seconds, count, start_s = len(queues.arrivals), len(queues.phases), second + clearance_s
    staying = phase == following
    until_s = second + 1 if staying else start_s + queues.phases[following]["min_green_s"]
    until_s = min(until_s, seconds)
    change = new_change(
        phase, following, queues.all_phases, second, yellow_s, clearance_s, queues.startup_s
    )
    lights = store.lights[: until_s - second]
    for offset in range(len(lights)):
        lights[offset] = light_at(change, second + offset)

    node, sources, grown = _node(store, until_s, following, count), store.order[0], 0
    labels, backlogs = (
        store.labels[node, store.counts[node] :],
        store.backlogs[node, store.counts[node] :],
    )
    for number in range(kept):
        old, label = store.labels[-1, number], labels[grown]
        if not staying or second - old["since_s"] < queues.phases[phase]["max_green_s"]:
            label["cost"] = old["cost"] + queues.penalty_ms * (not staying and start_s < seconds)
            label["since_s"] = old["since_s"] if staying else start_s
            sources[grown], grown = number, grown + 1
    olds = store.backlogs[-1]
    for column in range(len(queues.weights_ms)):
        before = after = waited_s = -1
        for number in range(grown):
            # Most of a node's labels agree in most of their queues.
            backlog = olds[np.uintp(sources[number]), column]
            if backlog != before:
                before = backlog
                after, waited_s = _served(queues, lights, second, column, before)
            backlogs[number, column] = after
            labels[number]["cost"] += queues.weights_ms[column] * waited_s
    if until_s < seconds:
        store.counts[node] += grown
        return _UNFINISHED
    least = _UNFINISHED
    for number in range(grown):
        least = min(least, labels[number]["cost"])
    return least


@helper
def _served(
    queues: Queues, lights: Array, from_s: int, column: Any, backlog: int
) -> tuple[int, int]:
    """Carry one queue through some lights. Return its backlog, and the seconds waited in it."""
    waited_s = 0
    for offset in range(len(lights)):
        arrivals = queues.arrivals[np.uintp(from_s + offset), column]
        backlog = backlog_after(backlog, arrivals, queues.caps[np.uintp(lights[offset]), column])
        # Unsigned division is quicker, and a backlog is never negative.
        waited_s += np.int64(np.uint32(backlog) // np.uint32(VEHICLE))  # type: ignore[assignment]
    return backlog, waited_s


@routine
def _thin_out(queues: Queues, store: _Labels, node: int, phase: int) -> int:
    """Move a node's labels to the last row, less the dominated and with the surplus merged."""
    labels, backlogs, order = store.labels[node], store.backlogs[node], store.order[0]
    ranks = store.order[1]
    for number in range(store.counts[node]):
        # A label ranks behind all that dominate it.
        label = labels[number]
        _appraise(queues, label, backlogs[number])
        rank, place = label["rank"], number
        while place and ranks[place - 1] > rank:
            order[place], ranks[place], place = order[place - 1], ranks[place - 1], place - 1
        order[place], ranks[place] = number, rank

    kept, ages_matter = 0, queues.phases[phase]["max_green_s"] < len(queues.arrivals)
    for number in order[: store.counts[node]]:
        label, ours = labels[number], backlogs[number]
        if _dominated(store, kept, label, ours, ages_matter):
            continue
        if kept < store.width:
            store.labels[-1, kept], theirs = label, store.backlogs[-1, kept]
            for column in range(len(ours)):
                theirs[column] = ours[column]
            kept += 1
            continue
        place = _nearest(queues, store, label, ours)
        target, theirs = store.labels[-1, place], store.backlogs[-1, place]
        target["cost"] = min(target["cost"], label["cost"])
        target["since_s"] = max(target["since_s"], label["since_s"])
        for column in range(len(ours)):
            theirs[column] = min(theirs[column], ours[column])
        _appraise(queues, target, theirs)
    store.counts[node] = 0
    return kept


@helper
def _appraise(queues: Queues, label: Array, backlogs: Array) -> None:
    rank = queued = np.int64(0)
    for column in range(len(backlogs)):
        rank += np.int64(backlogs[column]) * queues.weights_ms[column]
        queued |= np.int64(backlogs[column] > 0) << (column & 31)
    label["rank"], label["queued"] = label["cost"] * VEHICLE + _FURTHER_WAIT_S * rank, queued


@helper
def _dominated(store: _Labels, kept: int, label: Array, backlogs: Array, ages_matter: bool) -> bool:
    for number in range(kept):
        other = store.labels[-1, number]
        if (
            (other["queued"] & ~label["queued"] == 0)
            & (other["cost"] <= label["cost"])
            & ((other["since_s"] >= label["since_s"]) | (not ages_matter))
        ):
            longer, theirs = False, store.backlogs[-1, number]
            for column in range(len(backlogs)):
                longer |= theirs[column] > backlogs[column]
            if not longer:
                return True
    return False


@helper
def _nearest(queues: Queues, store: _Labels, label: Array, backlogs: Array) -> int:
    """Choose the kept label whose merger with this one would look least promising."""
    best, highest = 0, -1
    for number in range(store.width - 1, -1, -1):
        other, theirs = store.labels[-1, number], store.backlogs[-1, number]
        if other["rank"] < highest:  # a merger ranks no higher than its parts
            continue
        rank = 0
        for column in range(len(backlogs)):
            rank += np.int64(min(theirs[column], backlogs[column])) * queues.weights_ms[column]
        rank = min(other["cost"], label["cost"]) * VEHICLE + _FURTHER_WAIT_S * rank
        if rank >= highest:
            best, highest = number, rank
    return best


@helper
def _node(store: _Labels, second: int, phase: int, count: int) -> int:
    return second % (len(store.counts) // count - (count == 1)) * count + phase
