"""The search of one signal's timings for the least cost of its queues.

A node is a second and a phase, and its labels carry the queues' backlogs. Where a node has too
many, a proof merges the surplus into labels that are at least as good, which only lowers the cost.
A search for a timing drops them, and so keeps a path but proves nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.dnl.capacity import VEHICLE, backlog_after
from hpcsignal.dnl.change import Change, light_at, new_change
from hpcsignal.jit import helper, kernel, routine
from hpcsignal.lagrangian.queues import QueueCosts, waiting_cost
from hpcsignal.model.arrays import Array, records

# `queued` has a bit for each queue with a backlog; queues beyond the bits share them. A label's
# path ends at `green` in the trail. If it has just changed, it goes on from there by its `way`.
LABEL = records("cost", "since_s", "rank", "queued", "green", "way", kind=np.int64)
CHANGE = records("phase", "following", "yellow_s", "clearance_s")
GREEN = records("phase", "start_s", "before", "way")
_WAY = records("phase", "following", "yellow_s", "clearance_s", "seconds")
_KNOWN = records("second", "before", "after", "cost", kind=np.int64)
_TALLY = records("least", "last_green", "greens", kind=np.int64)

_UNFINISHED = 2**62
_NONE = -1
# For ranking alone, a waiting vehicle is taken to wait this much longer.
_FURTHER_WAIT_S = 8
_SECONDS_A_CALL = 300


class Rules(NamedTuple):
    """What a signal may do in a stretch of time, which is counted from 0."""

    phases: Array  # their minimum and maximum greens
    changes: Array  # all that the signal may make
    all_phases: int  # by which its lights are numbered
    startup_s: int
    penalty: int
    lead_s: int  # the first green may have started this late
    opening: bool  # whether it starts at second 0, and so has to last its minimum


class _Search(NamedTuple):
    """Labels are by second (in a ring), phase and number. The last row is the node in hand."""

    rules: Rules
    queues: QueueCosts
    seconds: int
    width: int
    counts: Array
    labels: Array
    backlogs: Array
    order: Array  # the numbers of the labels by rank, and those ranks
    ways: Array
    way_caps: Array  # by way, queue and second
    alike: Array  # by way and queue, the first way with just those capacities
    known: Array  # by way and queue, the latest backlog that was carried through it
    trail: Array  # the greens of all paths; a proof keeps none
    tally: Array


def least_cost(rules: Rules, queues: QueueCosts, width: int, check: Callable[[], None]) -> int:
    """Return a lower bound on the cost of any timing. It is exact if `width` labels a node suffice.

    `check` is called often, and may raise to stop the work.
    """
    return int(_searched(rules, queues, width, False, check).tally["least"][0])


def good_timing(
    rules: Rules, queues: QueueCosts, width: int, check: Callable[[], None]
) -> tuple[Array, Array]:
    """Return the greens of a timing of low cost, and its light in each second."""
    search = _searched(rules, queues, width, True, check)
    greens = np.empty(search.seconds + 1, GREEN)
    lights = np.zeros(search.seconds, np.int64)
    last = search.tally["last_green"][0]
    count = _trace_back(rules, search.ways, search.trail, last, greens, lights)
    return greens[:count][::-1], lights


def _searched(
    rules: Rules, queues: QueueCosts, width: int, traced: bool, check: Callable[[], None]
) -> _Search:
    count = len(rules.phases)
    seconds = queues.cells.shape[1] - 1
    ways = _ways(rules, seconds)
    ring = int(ways["seconds"].max()) + 1
    way_caps = np.empty((len(ways), len(queues.caps), ring - 1), np.int32)
    alike = np.empty(way_caps.shape[:2], np.int64)
    _tabulate(rules, queues, ways, way_caps, alike)
    ways_in = 1 + np.bincount(rules.changes["following"], minlength=1).max()
    shape = ring * count + 1, width * ways_in
    search = _Search(
        rules,
        queues,
        seconds,
        width,
        counts=np.zeros(shape[0], np.int64),
        labels=np.empty(shape, LABEL),
        backlogs=np.empty((*shape, len(queues.caps)), np.int32),
        order=np.empty((2, shape[1]), np.int64),
        ways=ways,
        way_caps=way_caps,
        alike=alike,
        known=np.full(alike.shape, -1, _KNOWN),
        trail=np.empty((seconds + 1) * count * width + 1 if traced else 0, GREEN),
        tally=np.array([(_UNFINISHED, _NONE, 1)], _TALLY),
    )
    search.counts[:count] = 1
    search.backlogs[:count, 0] = 0
    search.labels[:count, 0] = 0, rules.lead_s, 0, 0, _NONE, _NONE
    search.labels["way"][:count, 0] = len(rules.changes) + np.arange(count)
    for from_s in range(0, seconds, _SECONDS_A_CALL):
        check()
        _advance(search, from_s, min(from_s + _SECONDS_A_CALL, seconds))
    return search


def _ways(rules: Rules, seconds: int) -> Array:
    """List each change with the minimum green after it, and then a second of each green."""
    least_s = rules.phases["min_green_s"].tolist()
    ways = [
        (phase, following, yellow_s, clearance_s, min(clearance_s + least_s[following], seconds))
        for phase, following, yellow_s, clearance_s in rules.changes.tolist()
    ]
    return np.array(ways + [(phase, phase, 0, 0, 1) for phase in range(len(least_s))], _WAY)


@kernel
def _tabulate(rules: Rules, queues: QueueCosts, ways: Array, way_caps: Array, alike: Array) -> None:
    for number, way in enumerate(ways):
        change = _change_from(rules, way, 0)
        for queue, caps in enumerate(way_caps[number]):
            for second in range(len(caps)):
                shown = second < way["seconds"]
                caps[second] = queues.caps[queue, light_at(change, second)] if shown else -1
            for other in range(number, -1, -1):
                differs = False
                for second in range(len(caps)):
                    differs |= way_caps[other, queue, second] != caps[second]
                if not differs:
                    alike[number, queue] = other


@helper
def _change_from(rules: Rules, way: Any, second: int) -> Change:
    return new_change(
        way["phase"],
        way["following"],
        rules.all_phases,
        second,
        way["yellow_s"],
        way["clearance_s"],
        rules.startup_s,
    )


@kernel
def _advance(search: _Search, from_s: int, to_s: int) -> None:
    rules = search.rules
    for second in range(from_s, to_s):
        for phase in range(len(rules.phases)):
            kept = _thin_out(search, phase, second)
            if kept == 0:
                continue
            _extend(search, kept, len(rules.changes) + phase, second)
            if rules.opening and second < rules.phases[phase]["min_green_s"]:
                continue
            for number, change in enumerate(rules.changes):
                if change["phase"] == phase:
                    _extend(search, kept, number, second)


@routine
def _extend(search: _Search, kept: int, way: int, second: int) -> None:
    """Grow the labels in hand by one of the ways."""
    rules = search.rules
    step = search.ways[way]
    phase = step["phase"]
    following = step["following"]
    start_s = second + step["clearance_s"]
    staying = phase == following
    until_s = min(second + step["seconds"], search.seconds)
    node = _node(search, until_s, following)
    sources = search.order[0]
    grown = 0
    labels = search.labels[node, search.counts[node] :]
    backlogs = search.backlogs[node, search.counts[node] :]
    penalty = 0 if staying or start_s >= search.seconds else rules.penalty
    for number in range(kept):
        old = search.labels[-1, number]
        label = labels[grown]
        if not staying or second - old["since_s"] < rules.phases[phase]["max_green_s"]:
            label["cost"] = old["cost"] + penalty
            label["since_s"] = old["since_s"] if staying else start_s
            label["green"] = old["green"]
            label["way"] = _NONE if staying else way
            sources[grown] = number
            grown = grown + 1
    olds = search.backlogs[-1]
    for queue in range(len(search.queues.caps)):
        # Labels agree in most of their queues, and many ways are alike to a queue.
        known = search.known[np.uintp(search.alike[way, queue]), queue]
        before = known["before"]
        after = known["after"]
        cost = known["cost"]
        before = before if known["second"] == second else -1
        for number in range(grown):
            backlog = olds[np.uintp(sources[number]), queue]
            if backlog != before:
                before = backlog
                caps = search.way_caps[way, queue, : until_s - second]
                after, cost = _served(search.queues, caps, second, queue, before)
                if number == 0:
                    known["second"] = second
                    known["before"] = before
                    known["after"] = after
                    known["cost"] = cost
            backlogs[number, queue] = after
            labels[number]["cost"] += cost
    if until_s < search.seconds:
        search.counts[node] += grown
        return
    for label in labels[:grown]:
        if label["cost"] < search.tally[0]["least"]:
            _note_change(search, label, following, 0)
            search.tally[0]["least"] = label["cost"]
            search.tally[0]["last_green"] = label["green"]


@helper
def _served(
    queues: QueueCosts, caps: Array, from_s: int, queue: int, backlog: int
) -> tuple[int, int]:
    """Carry one queue through some seconds. Return its backlog, and the cost of its waits."""
    cells = queues.cells[np.uintp(queue)]
    cost = 0
    arrived = cells[np.uintp(from_s)]["arrived"]
    if backlog == 0 and cells[np.uintp(from_s + len(caps))]["arrived"] == arrived:
        return 0, 0
    for offset, cap in enumerate(caps):
        cell = cells[np.uintp(from_s + offset + 1)]
        backlog = backlog_after(backlog, cell["arrived"] - arrived, cap)
        arrived = cell["arrived"]
        cost = cost + waiting_cost(queues, cell, backlog)
    return backlog, cost


@routine
def _thin_out(search: _Search, phase: int, second: int) -> int:
    """Move a node's labels to the last row, less the dominated and the surplus. Count them."""
    node = _node(search, second, phase)
    labels = search.labels[node]
    backlogs = search.backlogs[node]
    order = search.order[0]
    ranks = search.order[1]
    for number in range(search.counts[node]):
        # A label ranks behind all that dominate it.
        _appraise(search.queues, second, labels[number], backlogs[number])
        rank = labels[number]["rank"]
        place = number
        while place and ranks[place - 1] > rank:
            order[place] = order[place - 1]
            ranks[place] = ranks[place - 1]
            place -= 1
        order[place] = number
        ranks[place] = rank

    kept = 0
    ages_matter = search.rules.phases[phase]["max_green_s"] < search.seconds
    for number in order[: search.counts[node]]:
        label = labels[number]
        ours = backlogs[number]
        if _dominated(search, kept, label, ours, ages_matter):
            continue
        if kept < search.width:
            if label["way"] != _NONE and len(search.trail):
                _note_change(search, label, phase, search.tally[0]["greens"])
                search.tally[0]["greens"] += 1
            search.labels[-1, kept] = label
            theirs = search.backlogs[-1, kept]
            for queue in range(len(ours)):
                theirs[queue] = ours[queue]
            kept += 1
        elif len(search.trail):
            break
        else:
            _merge(search, second, label, ours)
    search.counts[node] = 0
    return kept


@helper
def _note_change(search: _Search, label: Array, phase: int, place: int) -> None:
    """Write the green that a label has just started into the trail."""
    if label["way"] != _NONE and len(search.trail):
        green = search.trail[place]
        green["phase"] = phase
        green["start_s"] = label["since_s"]
        green["before"] = label["green"]
        green["way"] = label["way"]
        label["green"] = place


@helper
def _appraise(queues: QueueCosts, second: int, label: Array, backlogs: Array) -> None:
    outlook = queued = np.int64(0)
    for queue in range(len(backlogs)):
        outlook += _outlook(queues, second, queue, backlogs[queue])
        queued |= np.int64(backlogs[queue] > 0) << (queue & 31)
    label["rank"] = label["cost"] * VEHICLE + outlook
    label["queued"] = queued


@helper
def _outlook(queues: QueueCosts, second: int, queue: int, backlog: int) -> int:
    cell = queues.cells[np.uintp(queue), np.uintp(second)]
    return _FURTHER_WAIT_S * VEHICLE * waiting_cost(queues, cell, backlog) + backlog


@helper
def _dominated(
    search: _Search, kept: int, label: Array, backlogs: Array, ages_matter: bool
) -> bool:
    for number in range(kept):
        other = search.labels[-1, number]
        if (
            (other["queued"] & ~label["queued"] == 0)
            & (other["cost"] <= label["cost"])
            & ((other["since_s"] >= label["since_s"]) | (not ages_matter))
        ):
            longer = False
            theirs = search.backlogs[-1, number]
            for queue in range(len(backlogs)):
                longer |= theirs[queue] > backlogs[queue]
            if not longer:
                return True
    return False


@routine
def _merge(search: _Search, second: int, label: Array, backlogs: Array) -> None:
    """Give the best of a label's parts to the kept one that then looks least promising."""
    best = 0
    highest = -1
    for number in range(search.width - 1, -1, -1):
        other = search.labels[-1, number]
        theirs = search.backlogs[-1, number]
        if other["rank"] < highest:  # a merger ranks no higher than its parts
            continue
        rank = min(other["cost"], label["cost"]) * VEHICLE
        for queue in range(len(backlogs)):
            rank += _outlook(search.queues, second, queue, min(theirs[queue], backlogs[queue]))
        if rank >= highest:
            best = number
            highest = rank
    target = search.labels[-1, best]
    theirs = search.backlogs[-1, best]
    target["cost"] = min(target["cost"], label["cost"])
    target["since_s"] = max(target["since_s"], label["since_s"])
    for queue in range(len(backlogs)):
        theirs[queue] = min(theirs[queue], backlogs[queue])
    _appraise(search.queues, second, target, theirs)


@helper
def _node(search: _Search, second: int, phase: int) -> int:
    return second % (search.way_caps.shape[2] + 1) * len(search.rules.phases) + phase


@kernel
def _trace_back(
    rules: Rules, ways: Array, trail: Array, place: int, greens: Array, lights: Array
) -> int:
    """Copy a path's greens, the last first, and paint them. Return how many they are."""
    count = 0
    end_s = len(lights)
    while place != _NONE:
        green = trail[place]
        greens[count] = green
        count += 1
        place = green["before"]
        # Two phases may have several changes between them, so a green names the one that it took.
        way = ways[green["way"]]
        from_s = 0 if place == _NONE else green["start_s"] - way["clearance_s"]
        change = _change_from(rules, way, from_s)
        for second in range(from_s, end_s):
            lights[second] = light_at(change, second)
        end_s = from_s
    return count
