"""The labels of the queue-aware search: what one costs, and which of them are kept.

A label holds a phase, the start of its green, and how far each link's queue has been served. A
vehicle costs its wait here plus a share of its waits at the reds further on.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.dnl.capacity import VEHICLE, under_incidents
from hpcsignal.dnl.penalties import penalty_s
from hpcsignal.dnl.timetable import Timetable
from hpcsignal.jit import helper, routine
from hpcsignal.model.arrays import Array, records
from hpcsignal.model.scenario import MS

NO_COST = 2**62
SIGNALS_AHEAD = 3

# `cost` counts each served vehicle's wait as if the search ended now, which differs from its delay
# by the same for all labels of a second. `served_ms` is what those vehicles would cost a second.
# `parent` is the label from which this one's green was entered, as an index into all labels.
LABEL = records("rank", "cost", "served_ms", "since_s", "parent", "phase", kind=np.int64)
# A link of the signal, and the first of its vehicles in the search's list.
COLUMN = records("link", "first_cap", "incidents", "first", "guarded", "weighted")
VEHICLE_AHEAD = np.dtype(
    [
        ("ready_s", "i4"),
        ("usual_ms", "i8"),
        ("weight_ms", "i4"),
        ("wait_ms", "i4"),
        ("heavier", "i8"),  # the weight beyond 1 of its link's vehicles up to it, in thousandths
        ("signals", "i4"),
        ("link", "i4", SIGNALS_AHEAD),
        ("travel_s", "i4", SIGNALS_AHEAD),
    ]
)


class Beam(NamedTuple):
    """The tuning of the queue-aware search."""

    labels: int = 5  # kept for each second
    of_one_phase: int = 3
    changing: int = 3  # only the best so many labels of a second try a change of phase
    least_share: float = 0.2  # of a wait further on that counts; each search draws its own
    most_share: float = 0.9
    foresight_s: int = 15  # a penalty that is this near already lowers a label's rank
    run_out_s: int = 60
    unsure_s: int = 0  # reds this close to the span's end are not charged
    calm_s: int = 0  # if any: a signal at which no wait begins this soon is left as it is


class LabelStore(NamedTuple):
    """The arrays that a sweep of one signal works on."""

    beam: Beam
    red_s: Array  # by link and second, how long its red still lasts
    columns: Array
    vehicles: Array
    supply: Array  # by second and column, VEHICLE times the vehicles that are ready before it
    queue_ms: Array  # by phase, power and column: what a queue is thought to cost later
    counts: Array  # by second
    labels: Array  # by second and number; the last of all is the one that is being grown
    served: Array  # and by column: the supply less the backlog
    now: Array


NOW = records(
    "signal", "start_s", "columns", "share", "guarded", "width", "closing_s", kind=np.int64
)


def new_store(timetable: Timetable, beam: Beam, phases: int, span_s: int) -> LabelStore:
    """Make room to search any one signal with up to so many phases."""
    seconds = span_s + 1
    links = timetable.links
    columns = max(int(np.diff(timetable.signal_first).max()), 1)
    width = max(beam.labels, 2 * phases)
    labels = seconds * width + 1
    search = LabelStore(
        beam=beam,
        red_s=np.empty((len(links), seconds), np.int16),
        columns=np.empty(columns, COLUMN),
        vehicles=np.empty(columns * int((links["end"] - links["first"]).max()), VEHICLE_AHEAD),
        supply=np.empty((seconds, columns), np.int32),
        queue_ms=np.empty((phases, 2, columns), np.int32),
        counts=np.empty(seconds, np.int64),
        labels=np.empty(labels, LABEL),
        served=np.empty((labels, columns), np.int32),
        now=np.zeros(1, NOW),
    )
    search.now["width"] = width
    return search


@helper
def ahead_ms(timetable: Timetable, search: LabelStore, vehicle: Any, second: int) -> int:
    """What a vehicle that passes here at `second` is charged for the next few reds."""
    offset = second - timetable.totals[0]["start_s"]
    wait_s = 0
    for ahead in range(vehicle["signals"]):
        offset += vehicle["travel_s"][ahead]
        if offset >= search.red_s.shape[1] - 1 - search.beam.unsure_s:
            break
        red_s = search.red_s[np.uintp(vehicle["link"][ahead]), np.uintp(offset)]
        offset = offset + red_s
        wait_s = wait_s + red_s
    return wait_s * vehicle["weight_ms"] * search.now[0]["share"] >> 8


@routine
def serve(timetable: Timetable, search: LabelStore, light: int, from_s: int, to_s: int) -> None:
    """Carry the label that is being grown through some seconds of one light: rule 2."""
    if from_s >= to_s:
        return
    now = search.now[0]
    label = search.labels[-1]
    served = search.served[-1]
    start_s = now["start_s"]
    limit_s = timetable.totals[0]["wait_limit_s"]
    cost = label["cost"] - label["served_ms"] * (to_s - from_s)
    for number in range(now["columns"]):
        column = search.columns[number]
        cap = timetable.caps[np.uintp(column["first_cap"] + light)]
        done = served[number]
        if cap == 0 or done == search.supply[np.uintp(to_s - start_s), number]:
            continue
        head = _vehicles(done)
        for second in range(from_s, to_s):
            left = cap
            if column["incidents"]:
                left = under_incidents(timetable.caps, column["incidents"], cap, second)
            done = min(done + left, search.supply[np.uintp(second + 1 - start_s), number])
            while head * VEHICLE < done:
                vehicle = search.vehicles[np.uintp(column["first"] + head)]
                cost += ahead_ms(timetable, search, vehicle, second) - vehicle["usual_ms"]
                cost -= vehicle["wait_ms"] * (to_s - second)
                if column["guarded"]:
                    road = timetable.links[column["link"]]
                    cost += MS * penalty_s(road, second - vehicle["ready_s"], limit_s)
                label["served_ms"] += vehicle["wait_ms"]
                head += 1
        served[number] = done
    label["cost"] = cost


@helper
def _vehicles(amount: int) -> Any:
    """Count the vehicles that have entered once so much is served. Unsigned division is quicker."""
    return np.int64(np.uint32(amount + VEHICLE - 1) // np.uint32(VEHICLE))


@routine
def penalties_ms(timetable: Timetable, search: LabelStore, second: int, foresight_s: int) -> int:
    """Return the penalties of those who still wait, if each red lasts so much longer."""
    total_s = 0
    limit_s = timetable.totals[0]["wait_limit_s"]
    supply = search.supply[second - search.now[0]["start_s"]]
    phase = search.labels[-1]["phase"]
    for number in range(search.now[0]["columns"]):
        column = search.columns[number]
        done = search.served[-1, number]
        if column["guarded"] and supply[number] - done >= VEHICLE:
            enter_s = second + foresight_s * (timetable.caps[column["first_cap"] + phase] == 0)
            for head in range(_vehicles(done), _vehicles(supply[number])):
                wait_s = enter_s - search.vehicles[column["first"] + head]["ready_s"]
                penalty = penalty_s(timetable.links[column["link"]], wait_s, limit_s)
                if penalty == 0:
                    break
                total_s += penalty
    return MS * total_s


@routine
def offer(timetable: Timetable, search: LabelStore, second: int) -> None:
    """Give the label that is being grown a place in a second, if it ranks among the best."""
    now = search.now[0]
    label = search.labels[-1]
    served = search.served[-1]
    offset = np.uintp(second - now["start_s"])
    phase = label["phase"]
    later_ms = 0
    supply = search.supply[offset]
    queue_ms = search.queue_ms[np.uintp(phase)]
    for number in range(now["columns"]):
        waiting = np.int64(np.uint32(supply[number] - served[number]) // np.uint32(VEHICLE))
        each_ms = queue_ms[0, number] + waiting * queue_ms[1, number]
        later_ms += waiting * each_ms
        if waiting and search.columns[number]["weighted"]:
            later_ms += _heavier(search, number, supply[number], waiting) * each_ms // MS
    if now["guarded"]:
        later_ms += penalties_ms(timetable, search, second, search.beam.foresight_s)
    label["rank"] = label["cost"] + later_ms

    first = np.int64(offset) * now["width"]
    count = search.counts[offset]
    worst = first
    worst_alike = -1
    alike = 0
    for index in range(first, first + count):
        other = search.labels[np.uintp(index)]
        if other["phase"] == phase:
            if (
                other["rank"] - other["cost"] == later_ms
                and other["served_ms"] == label["served_ms"]
            ):
                # The same queues, it seems: a label that is no cheaper and no younger adds nothing.
                if other["cost"] <= label["cost"] and other["since_s"] >= label["since_s"]:
                    return
                if other["cost"] >= label["cost"] and other["since_s"] <= label["since_s"]:
                    worst_alike = index
                    alike = now["width"]
                    break
            alike += 1
            if worst_alike < 0 or other["rank"] > search.labels[worst_alike]["rank"]:
                worst_alike = index
        if other["rank"] > search.labels[worst]["rank"]:
            worst = index
    closing = second >= now["closing_s"]
    if alike >= (2 if closing else search.beam.of_one_phase):
        worst = worst_alike
    elif count < (now["width"] if closing else search.beam.labels):
        worst = first + count
        search.counts[offset] += 1
        search.labels[worst]["rank"] = NO_COST
    if label["rank"] <= search.labels[worst]["rank"]:
        _copy(search, -1, worst)


@helper
def _heavier(search: LabelStore, number: int, supply: int, waiting: Any) -> int:
    """Return how much more than 1 each the last vehicles of a queue weigh, in thousandths."""
    first = search.columns[number]["first"]
    last = first + _vehicles(supply) - 1
    before = search.vehicles[last - waiting]["heavier"] if last - waiting >= first else 0
    return search.vehicles[last]["heavier"] - before if last >= first else 0


@helper
def take(search: LabelStore, second: int, number: int) -> int:
    index = (second - search.now[0]["start_s"]) * search.now[0]["width"] + number
    _copy(search, index, -1)
    return index


@helper
def _copy(search: LabelStore, source: int, target: int) -> None:
    search.labels[target] = search.labels[source]
    served = search.served[source]
    copy = search.served[target]
    for number in range(search.now[0]["columns"]):
        copy[number] = served[number]


@helper
def trace_back(
    search: LabelStore, first_stage: int, best: int, path: Array, trial: Array, kept: int, end: int
) -> int:
    """Write `path[:kept]`, the greens that lead to a label, and `path[end:]`. Return the count."""
    labels = search.labels
    count = kept
    index = best
    while index >= 0:
        count = count + 1
        index = labels[index]["parent"]
    for position in range(kept):
        trial[position] = path[position]
    for position in range(end, len(path)):
        trial[count + position - end] = path[position]
    index = best
    for position in range(count - 1, kept - 1, -1):
        switch = trial[position]
        switch["cohort"] = path[0]["cohort"]
        switch["start_s"] = labels[index]["since_s"]
        switch["stage"] = first_stage + labels[index]["phase"]
        index = labels[index]["parent"]
    return count + len(path) - end
