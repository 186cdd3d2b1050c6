"""A standard loading written out link by link, in the form that `incremental` keeps up to date."""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.jit import helper, kernel
from hpcsignal.loading.capacity import VEHICLE, Lights, debt_at
from hpcsignal.loading.penalties import penalty_s
from hpcsignal.loading.standard import load, new_loading
from hpcsignal.loading.traffic import LINK, OUTSIDE, Network, State
from hpcsignal.model.arrays import Array, offsets, ranges, records

# A place in a link's order. `debt` is the link's debt just after this entry, and `leave_s` is when
# the vehicle reaches the link's end.
SLOT = records("ready_s", "visit", "enter_s", "debt", "leave_s")
# `last` is the vehicle's last visit, and `to_last_s` the free-flow time from this entry to that.
VISIT = records("slot", "link", "previous", "travel_s", "last", "to_last_s")
# A link's slots, its sorted exit times, and the slots that are to be solved again. The slot before
# `first` holds the link's state at the start.
LINE = records(
    "first", "end", "room", "first_exit", "end_exit", "stale", "stale_end", *(LINK.names or ())
)
BOOKS = records(
    "start_s", "end_s", "wait_limit_s", "cost_s", "edits", "head", "tail", "work", kind=np.int64
)
# An edit to a slot, or to the exit `-1 - index`, whose old time is then in `enter_s`.
EDIT = records("index", *(SLOT.names or ()))

_EDITS_A_SLOT = 24


class Ledger(NamedTuple):
    caps: Array
    lines: Array
    slots: Array
    visits: Array
    exits_s: Array
    signal_first: Array  # signal s has `signal_links[signal_first[s]:signal_first[s + 1]]`
    signal_links: Array
    stale_links: Array  # a ring of the links to solve again
    journal: Array
    books: Array


class _Trips(NamedTuple):
    """What is left of the vehicles' trips, by visit. A time beyond the end is cut off there."""

    movers: Array
    steps: Array
    first: Array  # each mover's first visit
    ready_s: Array
    enter_s: Array
    leave_s: Array  # not cut off


def new_ledger(
    network: Network, lights: Lights, state: State, departures: Array, wait_limit_s: int
) -> Ledger:
    """Load as far as the lights reach."""
    links, end_s = network.links, lights.start_s + lights.shown.shape[1]
    trips = _loaded_trips(network, lights, state, departures, end_s)
    lines = _lines(network, trips)
    visits, slots = _visits_in_slots(network, lines, trips, state)
    exits_s = _list_exits(network, lines, trips, end_s)
    used = np.flatnonzero((links["signal"] >= 0) & (lines["end"] > lines["first"]))
    books = np.zeros(1, BOOKS)
    books["start_s"], books["end_s"], books["wait_limit_s"] = state.second, end_s, wait_limit_s
    ledger = Ledger(
        caps=network.caps,
        lines=lines,
        slots=slots,
        visits=visits,
        exits_s=exits_s,
        signal_first=offsets(np.bincount(links["signal"][used], minlength=len(lights.shown))),
        signal_links=used[np.argsort(links["signal"][used], kind="stable")],
        stale_links=np.empty(1 << len(links).bit_length(), np.int32),
        journal=np.empty(_EDITS_A_SLOT * len(slots) + 1024, EDIT),
        books=books,
    )
    _open_books(ledger, lights)
    return ledger


@helper
def wait_cost(ledger: Ledger, line: Any, wait_s: int) -> int:
    return wait_s * line["real"] + penalty_s(line, wait_s, ledger.books[0]["wait_limit_s"])


@helper
def first_to_enter(ledger: Ledger, line: Any, second: int) -> int:
    """Return the link's first slot that enters at or after `second`."""
    index, size = line["first"] - 1, line["end"] - line["first"] + 1
    while size > 1:
        half = size >> 1
        index += half * (ledger.slots[index + half]["enter_s"] < second)
        size -= half
    return index + 1


def _loaded_trips(
    network: Network, lights: Lights, state: State, departures: Array, end_s: int
) -> _Trips:
    loading = new_loading(state, departures, end_s)
    movers = loading.movers.copy()
    counts = network.steps["links_left"][movers["step"]]
    first = offsets(counts)
    loading = loading._replace(entries=np.empty(first[-1], loading.entries.dtype))
    load(network, lights, loading)

    steps = network.steps[ranges(movers["step"], counts)]
    entries = loading.entries[: loading.tally["entries"][0]]
    mover = np.searchsorted(movers["number"].copy(), entries["number"])
    made = first[mover] + entries["step"] - movers["step"][mover]
    enter_s = np.full(len(steps), end_s)
    leave_s = enter_s + steps["travel_s"]
    enter_s[made], leave_s[made] = entries["enter_s"], entries["leave_s"]
    ready_s = np.roll(leave_s, 1)
    ready_s[first[:-1][counts > 0]] = movers["ready_s"][counts > 0]
    return _Trips(movers, steps, first, np.minimum(ready_s, end_s), enter_s, leave_s)


def _lines(network: Network, trips: _Trips) -> Array:
    links = network.links
    lines = np.zeros(len(links), LINE)
    for column in LINK.names or ():
        lines[column] = links[column]
    sizes = np.bincount(trips.steps["link"], minlength=len(links))
    lines["end"] = np.cumsum(sizes + 1)
    lines["first"] = lines["end"] - sizes
    on_link = network.steps["previous"][trips.movers["step"]]
    lines["room"] = links["storage_veh"] - np.bincount(on_link + 1, minlength=len(links) + 1)[1:]
    return lines


def _visits_in_slots(
    network: Network, lines: Array, trips: _Trips, state: State
) -> tuple[Array, Array]:
    steps = trips.steps
    visits = np.empty(len(steps), VISIT)
    for column in ("link", "previous", "travel_s"):
        visits[column] = steps[column]
    visits["last"] = np.repeat(trips.first[1:] - 1, np.diff(trips.first))
    driven_s = offsets(steps["travel_s"])
    visits["to_last_s"] = driven_s[visits["last"]] - driven_s[:-1]
    order = np.argsort(_keys(steps["link"], trips.ready_s), kind="stable")
    visits["slot"][order] = np.arange(len(order)) + steps["link"][order] + 1

    slots = np.zeros(len(visits) + len(lines), SLOT)
    slots["visit"][visits["slot"]] = np.arange(len(visits))
    for column in ("ready_s", "enter_s", "leave_s"):
        slots[column][visits["slot"]] = getattr(trips, column)
    before = lines["first"] - 1
    slots["ready_s"][before], slots["enter_s"][before] = -1, state.second
    slots["debt"][before] = state.debts
    on_link = network.steps["previous"][trips.movers["step"]]
    inside = on_link != OUTSIDE
    np.maximum.at(slots["leave_s"], before[on_link[inside]], trips.movers["ready_s"][inside])
    return visits, slots


def _list_exits(network: Network, lines: Array, trips: _Trips, end_s: int) -> Array:
    """Return the sorted exit times of each link in turn, and note in `lines` where they are."""
    steps, last = trips.steps, trips.steps["links_left"] == 1
    arriving = trips.movers[np.diff(trips.first) == 0]
    left = np.concatenate(
        [steps["previous"], steps["link"][last], network.steps["previous"][arriving["step"]]]
    )
    left_s = np.concatenate([trips.enter_s, trips.leave_s[last], arriving["ready_s"]])
    # A link that has room for all its visits never fills, and needs no exits.
    tracked = (left != OUTSIDE) & (lines["end"] - lines["first"] > lines["room"])[left]
    exits = offsets(np.bincount(left[tracked], minlength=len(lines)))
    lines["first_exit"], lines["end_exit"] = exits[:-1], exits[1:]
    keys = np.sort(_keys(left[tracked], np.minimum(left_s[tracked], end_s)))
    return (keys & (2**31 - 1)).astype(np.int32)


def _keys(link: Array, second: Array) -> Array:
    return (link.astype(np.int64) << 31) + second


@kernel
def _open_books(ledger: Ledger, lights: Lights) -> None:
    """Fill in the debts. The cost starts at zero, for only its changes matter."""
    for line in ledger.lines:
        for index in range(line["first"], line["end"]):
            slot, before = ledger.slots[index], ledger.slots[index - 1]
            if slot["enter_s"] < ledger.books[0]["end_s"]:
                slot["debt"] = VEHICLE + debt_at(
                    ledger.caps, line, lights, before["debt"], before["enter_s"], slot["enter_s"]
                )
