"""The bound of the bottlenecks, which needs no search. docs/method.md has the proof.

A *stop line* is some links that together pass only so many vehicles a second, under any light.
Each vehicle is given to one stop line on its path, and arrives there at free flow. The queues
that then have to form are a bound on the delay, whichever way the vehicles were given out.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control, independent
from hpcsignal.dnl.capacity import VEHICLE, under_incidents
from hpcsignal.dnl.change import light_count
from hpcsignal.dnl.traffic import Network, Traffic, departing, route_starts
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, records
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.slices import SlicedTraffic, held_traffic
from hpcsignal.parallel.worker import Worker

# `cap` is the most that its links have together. The last two are of the vehicles that it is given.
LINE = records("cap", "links", "incidents", "least_weight_ms", "queued_s", kind=np.int64)
NO_LINE = -1

# None of these bears on the proof. The departures are cut into stretches, each proven alone.
_STRETCH_S = 3 * 3600
_RUN_OUT_S = 7200
_MOST_CELLS = 6_000_000  # lines times seconds; the least loaded lines are left out
_MOST_ROUNDS = 8
_LEAST_GAIN = 0.005
_MOST = 2**16 - 1


class _Stretch(NamedTuple):
    """Some departures, and the seconds in which their queues are counted."""

    traffic: str  # the name under which the workers hold the network
    departures: Array
    light_counts: Array  # by signal
    start_s: int
    end_s: int


class LineQueues(NamedTuple):
    """The stop lines, and by line and second what is known of their queues."""

    lines: Array
    line_of: Array  # by link
    arrivals: Array
    lasting_s: Array  # how much longer the queue stands, which is what one more vehicle adds
    start_s: int


def least_delay_ms(pool: RankPool, sliced: SlicedTraffic, control: Control) -> int:
    """Return a weighted delay that no plan is below, whatever lights it shows."""
    traffic = sliced.traffic
    horizon_s = control.horizon_s
    light_counts = light_count(control.signals["all_phases"])
    first_s, last_s = np.minimum(traffic.departures["ready_s"][[0, -1]], horizon_s - 1).tolist()
    count = max(round((last_s - first_s) / _STRETCH_S), 1)
    stretches = []
    for start_s, end_s in pairwise(np.linspace(first_s, last_s + 1, count + 1).astype(int)):
        departures = departing(traffic.departures, start_s, end_s)
        until_s = min(int(end_s) + traffic.longest_trip_s + _RUN_OUT_S, horizon_s)
        stretches.append(_Stretch(sliced.name, departures, light_counts, int(start_s), until_s))
    return sum(pool.map("bound", _proven_ms, stretches))


def forced_changes(control: Control) -> int:
    """Count the changes that maximum greens force on signals that have no rings."""
    if not (independent(control) and len(control.signals)):
        return 0
    stages = control.stages
    first = control.cohorts["first_stage"]
    green_s, clearance_s = (
        np.maximum.reduceat(stages[column], first).astype(np.int64)
        for column in ("max_green_s", "longest_clearance_s")
    )
    changing = (control.signals["phases"] > 1) & (control.signals["kept"] == 0)
    # The last row leads to no phase. It may take its yellow and its all-red from different changes.
    counts = np.maximum(control.horizon_s - 1 - clearance_s, 0) // (green_s + clearance_s)
    return int(counts[changing].sum())


def _proven_ms(worker: Worker, stretch: _Stretch) -> int:
    """Give each vehicle to the line where it adds most, until that gains little."""
    traffic = held_traffic(worker, stretch.traffic, stretch.departures)
    queues = new_queues(traffic, stretch.light_counts, stretch.start_s, stretch.end_s)
    count_queues(traffic.network, traffic.departures, queues, True)
    queues.lasting_s[:] = 0  # so each first goes to the line that had the most waiting of all
    best_ms = 0
    for _ in range(_MOST_ROUNDS):
        worker.check()
        cost_ms = count_queues(traffic.network, traffic.departures, queues, False)
        if cost_ms <= best_ms * (1 + _LEAST_GAIN):
            return max(cost_ms, best_ms)
        best_ms = cost_ms
    return best_ms


def new_queues(traffic: Traffic, light_counts: Array, start_s: int, end_s: int) -> LineQueues:
    links, _, steps = traffic.network
    drivers = np.bincount(traffic.departures["step"], minlength=len(steps))[route_starts(steps)]
    vehicles = np.bincount(steps["link"] + 1, drivers, len(links) + 1)[1:]
    lines, line_of = stop_lines(traffic.network, light_counts, vehicles)
    loads = np.bincount(line_of + 1, vehicles, len(lines) + 1)[1:] / np.maximum(lines["cap"], 1)
    loads[lines["incidents"] > 0] = np.inf
    kept = np.argsort(-loads, kind="stable")[: _MOST_CELLS // (end_s - start_s) + 1]
    renumbered = np.full(len(lines) + 1, NO_LINE, np.int32)
    renumbered[kept] = np.arange(len(kept))
    arrivals, lasting_s = np.zeros((2, len(kept), end_s - start_s), np.uint16)
    return LineQueues(lines.take(kept), renumbered[line_of], arrivals, lasting_s, start_s)


def stop_lines(network: Network, light_counts: Array, vehicles: Array) -> tuple[Array, Array]:
    """Return the lines, and that of each link with vehicles.

    A signal's links come up in turn, the busiest first. Each joins the first line whose capacity
    it does not raise. A link with no signal, or with an incident, is a line of its own.
    """
    links, caps, _ = network
    line_of = np.full(len(links), NO_LINE)
    plain = np.flatnonzero((links["signal"] < 0) & (vehicles > 0))
    line_of[plain] = np.arange(len(plain))
    most_caps = caps[links["first_cap"][plain]].tolist()
    # By signal: each line that others may join, and its capacity under each light.
    open_lines: dict[int, list[tuple[int, Array]]] = {}
    signalled = np.flatnonzero((links["signal"] >= 0) & (vehicles > 0))
    signalled = signalled[np.argsort(-vehicles[signalled], kind="stable")]
    rows = links[["signal", "first_cap", "incidents"]][signalled].tolist()
    for link, (signal, first_cap, incidents) in zip(signalled.tolist(), rows, strict=True):
        own = caps[first_cap : first_cap + light_counts[signal]].astype(np.int64)
        others = [] if incidents else open_lines.setdefault(signal, [])
        for line, together in others:
            if (together + own).max() <= most_caps[line]:
                together += own
                break
        else:
            line = len(most_caps)
            most_caps.append(int(own.max()))
            others.append((line, own))
        line_of[link] = line
    lines = np.zeros(len(most_caps), LINE)
    lines["cap"] = most_caps
    lines["links"] = np.bincount(line_of + 1, minlength=len(lines) + 1)[1:]
    lines["incidents"][line_of[vehicles > 0]] = links["incidents"][vehicles > 0]
    return lines, line_of


@kernel
def count_queues(network: Network, departures: Array, queues: LineQueues, everywhere: bool) -> int:
    """Give the vehicles out anew, and return what their queues cost.

    With `everywhere`, each joins all the lines on its path. That is a start, and no bound.
    """
    for line in queues.lines:
        line["least_weight_ms"] = 0
    for vehicle in departures:
        second = vehicle["ready_s"] - queues.start_s
        weight_ms = network.steps[vehicle["step"]]["weight_ms"]
        chosen = NO_LINE
        chosen_s = 0
        most = 0
        first = vehicle["step"]
        for step in network.steps[first : first + network.steps[first]["links_left"]]:
            number = queues.line_of[step["link"]]
            if number != NO_LINE and second < queues.arrivals.shape[1]:
                adds = _adds(queues, number, second)
                if everywhere:
                    _arrive(queues, number, second, weight_ms)
                elif adds > most:
                    most = adds
                    chosen = number
                    chosen_s = second
            second += step["travel_s"]
        if chosen != NO_LINE:
            _arrive(queues, chosen, chosen_s, weight_ms)
    cost_ms = 0
    for number, line in enumerate(queues.lines):
        if line["least_weight_ms"] or line["queued_s"]:
            line["queued_s"] = _serve(network, queues, number)
            cost_ms += line["queued_s"] * line["least_weight_ms"]
    return cost_ms


@helper
def _adds(queues: LineQueues, number: int, second: int) -> int:
    """Rank a line by what one more vehicle adds, and then by its queues at other times."""
    return np.int64(queues.lasting_s[number, second]) << 40 | queues.lines[number]["queued_s"]


@helper
def _arrive(queues: LineQueues, number: int, second: int, weight_ms: int) -> None:
    """Leaving a vehicle out keeps the bound valid."""
    line = queues.lines[number]
    if weight_ms > 0 and queues.arrivals[number, second] < _MOST:
        queues.arrivals[number, second] += 1
        if not 0 < line["least_weight_ms"] <= weight_ms:
            line["least_weight_ms"] = weight_ms


@helper
def _serve(network: Network, queues: LineQueues, number: int) -> int:
    """Use up a line's arrivals, and return the seconds that they have to wait.

    Each link has a debt of its own, so each link but one may hide a vehicle of the backlog.
    """
    line = queues.lines[number]
    arrivals = queues.arrivals[number]
    lasting_s = queues.lasting_s[number]
    backlog = 0
    queued_s = 0
    for second in range(len(arrivals)):
        cap = line["cap"]
        if line["incidents"]:
            cap = under_incidents(network.caps, line["incidents"], cap, queues.start_s + second)
        backlog = max(backlog + VEHICLE * np.int64(arrivals[second]) - cap, 0)
        arrivals[second] = 0
        waiting = max(backlog // VEHICLE - (line["links"] - 1), 0)
        queued_s += waiting
        lasting_s[second] = waiting > 0
    left_s = 0
    for second in range(len(arrivals) - 1, -1, -1):
        left_s = min(left_s + 1, _MOST) if lasting_s[second] else 0
        lasting_s[second] = left_s
    return queued_s
