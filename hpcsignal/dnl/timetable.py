"""A standard loading written out link by link, in the form that `incremental` keeps up to date.

Each vehicle has steps of its own here, in the vehicles' order, so a step's number names a visit.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.dnl.capacity import VEHICLE, Lights, debt_at
from hpcsignal.dnl.penalties import penalty_s
from hpcsignal.dnl.standard import NOBODY, Loading, load, new_loading
from hpcsignal.dnl.traffic import LINK, OUTSIDE, Network, State
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, offsets, records
from hpcsignal.model.scenario import MS

NOT_DUE = -1
_DEAREST_MS = 10**7

# A place in a link's order. `debt` is the link's debt just after this entry, and `leave_s` is when
# the vehicle reaches the link's end.
SLOT = records("ready_s", "visit", "enter_s", "debt", "leave_s")
# `last` is the vehicle's last visit, and `to_last_s` the free-flow time from this entry to that.
# A second of waiting for the link costs this vehicle `wait_ms`.
VISIT = records(
    "slot", "link", "previous", "travel_s", "last", "to_last_s", "due_s", "weight_ms", "wait_ms"
)
# A link's slots, its sorted exit times, and the slots that are to be solved again. The slot before
# `first` holds the link's state at the start.
LINK_ORDER = records(
    "first", "end", "room", "first_exit", "end_exit", "stale", "stale_end", *(LINK.names or ())
)
TOTALS = records(
    "start_s",
    "end_s",
    "wait_limit_s",
    "late_ms",
    "early_ms",
    "cost_ms",
    "edits",
    "most_edits",
    "head",
    "tail",
    "work",
    kind=np.int64,
)
# An edit to a slot, or to the exit `-1 - index`, whose old time is then in `enter_s`.
EDIT = records("index", *(SLOT.names or ()))

# A change that takes more edits than this to follow is given up.
_EDITS_A_SLOT = 24
_MOST_EDITS = 2**21


class ExitPrices(NamedTuple):
    """What it costs that a vehicle leaves its last link at another time than it is due to."""

    due_s: Array  # by vehicle, or NOT_DUE
    late_ms: int  # for each second
    early_ms: int


class Timetable(NamedTuple):
    """A loading's entries, link by link, kept so that a change of lights can mend them."""

    caps: Array
    links: Array
    slots: Array
    visits: Array
    exits_s: Array
    signal_first: Array  # signal s has `signal_links[signal_first[s]:signal_first[s + 1]]`
    signal_links: Array
    stale_links: Array  # a circular queue of the links to solve again
    journal: Array
    totals: Array


def new_timetable(
    network: Network, lights: Lights, start: State, wait_limit_s: int, prices: ExitPrices
) -> Timetable:
    """Load as far as the lights reach. The cost starts at zero, for only its changes matter."""
    end_s = lights.start_s + lights.shown.shape[1]
    steps = network.steps
    loading = new_loading(start, start.movers[:0], end_s, log=len(steps))
    load(network, lights, loading)
    timetable, exits = blank_timetable(network, lights, start, wait_limit_s, prices)
    _write_out(steps, start, prices.due_s, loading, lights, timetable, exits)
    return timetable


def blank_timetable(
    network: Network, lights: Lights, start: State, wait_limit_s: int, prices: ExitPrices
) -> tuple[Timetable, Array]:
    """Make room for a loading. Also return the number of exits that each link has room for."""
    end_s = lights.start_s + lights.shown.shape[1]
    steps = network.steps
    links = np.zeros(len(network.links), LINK_ORDER)
    columns = links.view(np.int32).reshape(len(links), -1)
    columns[:, -len(LINK.names or ()) :] = network.links.view(np.int32).reshape(len(links), -1)
    sizes, exits, inside = (
        np.bincount(column + 1, minlength=len(links) + 1)[1:]
        for column in (steps["link"], steps["previous"], steps["previous"][start.movers["step"]])
    )
    links["first"] = links["end"] = np.cumsum(sizes + 1) - sizes
    links["room"] = links["storage_veh"] - inside
    # A link that has room for all its visits never fills, and needs no exits.
    exits[sizes <= links["room"]] = 0
    links["first_exit"] = links["end_exit"] = np.cumsum(exits) - exits

    signal = links["signal"]
    used = np.flatnonzero((signal >= 0) & (sizes > 0))
    slot_count = int(sizes.sum()) + len(links)
    most_edits = min(_EDITS_A_SLOT * slot_count + 1024, _MOST_EDITS)
    totals = (start.second, end_s, wait_limit_s, *prices[1:], 0, 0, most_edits, 0, 0, 0)
    timetable = Timetable(
        caps=network.caps,
        links=links,
        slots=np.zeros(slot_count, SLOT),
        visits=np.zeros(len(steps), VISIT),
        exits_s=np.empty(exits.sum(), np.int32),
        signal_first=offsets(np.bincount(signal[used], minlength=len(lights.shown))),
        signal_links=used[np.argsort(signal[used], kind="stable")],
        stale_links=np.empty(1 << len(links).bit_length(), np.int32),
        # Solving one visit may move it along one link's order, and along two lists of exits.
        journal=np.empty(most_edits + sizes.max(initial=0) + 2 * exits.max(initial=0) + 8, EDIT),
        totals=np.array([totals], TOTALS),
    )
    return timetable, exits


@helper
def wait_cost_ms(timetable: Timetable, road: Any, visit: Any, wait_s: int) -> int:
    limit_s = timetable.totals[0]["wait_limit_s"]
    return wait_s * visit["wait_ms"] + MS * penalty_s(road, wait_s, limit_s)


@helper
def exit_cost_ms(timetable: Timetable, visit: Any, leave_s: int) -> int:
    totals = timetable.totals[0]
    if visit["due_s"] == NOT_DUE:
        return 0
    late_s = min(leave_s, totals["end_s"]) - visit["due_s"]
    price_ms = totals["late_ms"] if late_s > 0 else totals["early_ms"]
    return abs(late_s) * (price_ms * visit["weight_ms"] // MS)


@helper
def first_to_enter(timetable: Timetable, road: Any, second: int) -> int:
    """Return the link's first slot that enters at or after `second`."""
    index = road["first"] - 1
    size = road["end"] - road["first"] + 1
    while size > 1:
        half = size >> 1
        index += half * (timetable.slots[index + half]["enter_s"] < second)
        size -= half
    return index + 1


@kernel
def _write_out(
    steps: Array,
    start: State,
    due_s: Array,
    loading: Loading,
    lights: Lights,
    timetable: Timetable,
    exits: Array,
) -> None:
    """List the visits that entered, then those that wait, and then those that are not reached."""
    links = timetable.links
    slots = timetable.slots
    visits = timetable.visits
    end_s = timetable.totals[0]["end_s"]
    for link, road in enumerate(links):
        before = slots[road["first"] - 1]
        before["ready_s"] = -1
        before["enter_s"] = start.second
        before["debt"] = start.debts[link]
    for index, mover in enumerate(start.movers):
        _describe_visits(steps, links, mover, due_s[index], visits)
        driving_on = steps[mover["step"]]["previous"]
        if driving_on != OUTSIDE:
            earlier = slots[links[driving_on]["first"] - 1]
            earlier["leave_s"] = max(earlier["leave_s"], mover["ready_s"])

    for entry in loading.entries[: loading.tally[0]["entries"]]:
        road = links[steps[entry["step"]]["link"]]
        before = slots[road["end"] - 1]
        slot = _add_slot(timetable, entry["step"])
        slot["enter_s"] = entry["enter_s"]
        slot["leave_s"] = entry["leave_s"]
        slot["debt"] = VEHICLE + debt_at(
            timetable.caps, road, lights, before["debt"], before["enter_s"], slot["enter_s"]
        )
    for gate in loading.gates:
        index = gate["head"]
        while index != NOBODY:
            _add_slot(timetable, loading.movers[index]["step"])
            index = loading.places[index]["behind"]

    for mover in start.movers:
        number = mover["step"]
        ready_s = min(mover["ready_s"], end_s)
        for step in steps[number : number + steps[number]["links_left"] + 1]:
            exit_s = ready_s
            if step["link"] != OUTSIDE:
                if visits[number]["slot"] == NOBODY:
                    _add_slot(timetable, number)
                slot = slots[visits[number]["slot"]]
                slot["ready_s"] = ready_s
                exit_s = slot["enter_s"]
                ready_s = min(slot["leave_s"], end_s)
            if step["previous"] != OUTSIDE and exits[step["previous"]]:
                road = links[step["previous"]]
                timetable.exits_s[road["end_exit"]] = exit_s
                road["end_exit"] += 1
            number += 1
    for road in links:
        _sort(timetable.exits_s[road["first_exit"] : road["end_exit"]])


@helper
def _describe_visits(steps: Array, links: Array, mover: Any, due_s: int, visits: Array) -> None:
    last = mover["step"] + steps[mover["step"]]["links_left"] - 1
    to_last_s = 0
    for number in range(last, mover["step"] - 1, -1):
        visit = visits[number]
        step = steps[number]
        to_last_s += step["travel_s"] if number < last else 0
        visit["slot"] = NOBODY
        visit["link"] = step["link"]
        visit["previous"] = step["previous"]
        visit["travel_s"] = step["travel_s"]
        visit["last"] = last
        visit["to_last_s"] = to_last_s
        visit["due_s"] = due_s
        visit["weight_ms"] = step["weight_ms"]
        visit["wait_ms"] = min(
            links[step["link"]]["wait_ms"] * step["weight_ms"] // MS, _DEAREST_MS
        )


@helper
def _add_slot(timetable: Timetable, number: int) -> Any:
    """Put a visit at the end of its link's order, as one that has not entered by the end."""
    visit = timetable.visits[number]
    end_s = timetable.totals[0]["end_s"]
    road = timetable.links[visit["link"]]
    slot = timetable.slots[road["end"]]
    visit["slot"] = road["end"]
    slot["visit"] = number
    slot["enter_s"] = end_s
    slot["leave_s"] = end_s + visit["travel_s"]
    road["end"] += 1
    return slot


@helper
def _sort(values: Array) -> None:
    """Shell's sort, for a kernel cannot allocate."""
    gap = len(values)
    while gap > 1:
        gap = max(gap * 4 // 11, 1)
        for index in range(gap, len(values)):
            value = values[index]
            while index >= gap and values[index - gap] > value:
                values[index] = values[index - gap]
                index -= gap
            values[index] = value
