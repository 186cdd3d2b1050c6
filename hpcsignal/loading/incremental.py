"""The standard loading, kept up to date as lights change, at a cost that follows the change.

Each link lists its visits in the order of service: by ready time, then by vehicle. A visit enters
at the first second that is no earlier than its ready time, than the entry before it, and than the
exit that makes room for it, and in which the link has capacity. Solving these equations gives the
standard loading, so after a change only the visits whose terms have moved need solving again.
Every edit goes to a journal, so a change can be taken back.

The equations also admit a full ring of links that turns in one second, which the standard loading
leaves locked. So this loading guides the search, and never supplies a reported figure.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.jit import helper, kernel, routine
from hpcsignal.loading.capacity import VEHICLE, Lights, capacity, debt_at
from hpcsignal.loading.standard import load, new_loading
from hpcsignal.loading.traffic import OUTSIDE, Network, State
from hpcsignal.model.arrays import Array, offsets, ranges, records

# What a wait beyond --max-wait costs the search, in seconds of delay: once, and for each second.
LONG_WAIT_S = 300
EXCESS_WEIGHT = 30

# A place in a link's order. `debt` is the link's debt just after this entry.
SLOT = records("ready_s", "visit", "enter_s", "debt")
# `last` is the vehicle's last visit, and `to_last_s` the free-flow time from this entry to that.
VISIT = records("slot", "link", "previous", "travel_s", "last", "to_last_s")
# A link's slots and its sorted exit times. The slot before `first` holds the debt at the start.
LINE = records(
    "signal", "first_cap", "first", "end", "room", "first_exit", "end_exit", "stale", "stale_end"
)
BOOKS = records(
    "start_s", "end_s", "wait_limit_s", "cost_s", "edits", "head", "tail", "work", kind=np.int64
)
# An edit to a slot, or to the exit `-1 - index`, whose old time is then in `enter_s`.
EDIT = records("index", "ready_s", "visit", "enter_s", "debt")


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


def new_ledger(
    network: Network, lights: Lights, state: State, departures: Array, wait_limit_s: int
) -> Ledger:
    """Load as far as the lights reach. Times after that are cut off there."""
    steps, links = network.steps, network.links
    end_s = lights.start_s + lights.shown.shape[1]
    loading = new_loading(state, departures, end_s)
    movers = loading.movers.copy()
    counts = steps["links_left"][movers["step"]]
    first = offsets(counts)
    loading = loading._replace(entries=np.empty(first[-1], loading.entries.dtype))
    load(network, lights, loading)

    step = steps[ranges(movers["step"], counts)]
    entries = loading.entries[: loading.tally["entries"][0]]
    mover = np.searchsorted(movers["number"].copy(), entries["number"])
    enter_s = np.full(len(step), end_s)
    enter_s[first[mover] + entries["step"] - movers["step"][mover]] = entries["enter_s"]
    onward_s = np.minimum(enter_s + step["travel_s"], end_s)
    ready_s = np.roll(onward_s, 1)
    ready_s[first[:-1][counts > 0]] = np.minimum(movers["ready_s"], end_s)[counts > 0]

    visits = np.empty(len(step), VISIT)
    for column in ("link", "previous", "travel_s"):
        visits[column] = step[column]
    visits["last"] = np.repeat(first[1:] - 1, counts)
    driven_s = offsets(step["travel_s"])
    visits["to_last_s"] = driven_s[visits["last"]] - driven_s[:-1]

    lines = np.zeros(len(links), LINE)
    lines["signal"], lines["first_cap"] = links["signal"], links["first_cap"]
    sizes = np.bincount(step["link"], minlength=len(links))
    lines["end"] = np.cumsum(sizes + 1)
    lines["first"] = lines["end"] - sizes
    order = np.argsort(_keys(step["link"], ready_s), kind="stable")
    visits["slot"][order] = np.arange(len(order)) + step["link"][order] + 1
    slots = np.zeros(len(order) + len(links), SLOT)
    slots["visit"][visits["slot"]] = np.arange(len(order))
    slots["ready_s"][visits["slot"]], slots["enter_s"][visits["slot"]] = ready_s, enter_s
    before = lines["first"] - 1
    slots["ready_s"][before], slots["enter_s"][before] = -1, state.second
    slots["debt"][before] = state.debts

    on_link = steps["previous"][movers["step"]]
    lines["room"] = links["storage_veh"] - np.bincount(on_link + 1, minlength=len(links) + 1)[1:]
    last = step["links_left"] == 1
    left = np.concatenate([step["previous"], step["link"][last], on_link[counts == 0]])
    left_s = np.concatenate([enter_s, onward_s[last], movers["ready_s"][counts == 0]])
    # A link that has room for all its visits never fills, and needs no exits.
    tracked = (left != OUTSIDE) & (sizes > lines["room"])[left]
    exits = offsets(np.bincount(left[tracked], minlength=len(links)))
    lines["first_exit"], lines["end_exit"] = exits[:-1], exits[1:]
    exits_s = np.sort(_keys(left[tracked], np.minimum(left_s[tracked], end_s))) & (2**31 - 1)

    used = np.flatnonzero((links["signal"] >= 0) & (sizes > 0))
    books = np.zeros(1, BOOKS)
    books["start_s"], books["end_s"], books["wait_limit_s"] = state.second, end_s, wait_limit_s
    ledger = Ledger(
        caps=network.caps,
        lines=lines,
        slots=slots,
        visits=visits,
        exits_s=exits_s.astype(np.int32),
        signal_first=offsets(np.bincount(links["signal"][used], minlength=len(lights.shown))),
        signal_links=used[np.argsort(links["signal"][used], kind="stable")],
        stale_links=np.empty(1 << len(links).bit_length(), np.int32),
        journal=np.empty(24 * len(slots) + 1024, EDIT),
        books=books,
    )
    _open_books(ledger, lights)
    return ledger


def _keys(link: Array, second: Array) -> Array:
    return (link.astype(np.int64) << 31) + second


@kernel
def _open_books(ledger: Ledger, lights: Lights) -> None:
    for line in ledger.lines:
        for index in range(line["first"], line["end"]):
            slot, before = ledger.slots[index], ledger.slots[index - 1]
            if slot["enter_s"] < ledger.books[0]["end_s"]:
                slot["debt"] = VEHICLE + debt_at(
                    ledger.caps, line, lights, before["debt"], before["enter_s"], slot["enter_s"]
                )
            ledger.books[0]["cost_s"] += wait_cost(ledger, line, slot["enter_s"] - slot["ready_s"])


@helper
def wait_cost(ledger: Ledger, line: Any, wait_s: int) -> int:
    excess_s = wait_s - ledger.books[0]["wait_limit_s"]
    if excess_s > 0 and line["signal"] >= 0:
        return wait_s + LONG_WAIT_S + EXCESS_WEIGHT * excess_s
    return wait_s


@helper
def first_to_enter(ledger: Ledger, line: Any, second: int) -> int:
    """Return the link's first slot that enters at or after `second`."""
    index, size = line["first"] - 1, line["end"] - line["first"] + 1
    while size > 1:
        half = size >> 1
        index += half * (ledger.slots[index + half]["enter_s"] < second)
        size -= half
    return index + 1


@helper
def _entry(
    ledger: Ledger, lights: Lights, line: Any, index: int, before_s: int, debt: int
) -> tuple[int, int]:
    """Solve one visit's equation, given the entry before it. Return its second and its debt."""
    end_s = ledger.books[0]["end_s"]
    second = max(ledger.slots[index]["ready_s"], before_s)
    making_room = index - line["first"] - line["room"]
    if making_room >= 0:
        second = max(second, ledger.exits_s[line["first_exit"] + making_room])
    debt = debt_at(ledger.caps, line, lights, debt, before_s, second)
    while second < end_s:
        cap = capacity(ledger.caps, line, lights, second)
        if debt < cap:
            return second, debt + VEHICLE
        debt -= cap
        second += 1
    return end_s, 0


@routine
def touch_signal(ledger: Ledger, lights: Lights, signal: int, from_s: int, to_s: int) -> int:
    """Note that a signal's lights have changed between two seconds.

    Return a hopeful guess at the change in cost: a vehicle that passes sooner keeps all its gain,
    and one that passes later first uses up the waits that it has further on.
    """
    guess_s, slots, end_s = 0, ledger.slots, ledger.books[0]["end_s"]
    for position in range(ledger.signal_first[signal], ledger.signal_first[signal + 1]):
        link = ledger.signal_links[position]
        line = ledger.lines[link]
        first = first_to_enter(ledger, line, from_s)
        if first == line["end"]:
            continue
        # Nobody from here on could enter before the change, so the search can start there.
        second, before = from_s, slots[first - 1]
        debt = debt_at(ledger.caps, line, lights, before["debt"], before["enter_s"], from_s)
        if debt == 0 and slots[first]["ready_s"] >= to_s:
            continue
        for index in range(first, line["end"]):
            slot = slots[index]
            second, debt = _entry(ledger, lights, line, index, second, debt)
            ledger.books[0]["work"] += 1
            if second == slot["enter_s"] and debt == slot["debt"]:
                if second >= to_s:
                    break
                continue
            _mark(ledger, link, index, index + 1)
            guess_s += wait_cost(ledger, line, second - slot["ready_s"])
            guess_s -= wait_cost(ledger, line, slot["enter_s"] - slot["ready_s"])
            if second > slot["enter_s"]:
                visit = ledger.visits[slot["visit"]]
                last_s = slots[ledger.visits[visit["last"]]["slot"]]["enter_s"]
                spare_s = last_s - visit["to_last_s"] if last_s < end_s else end_s
                guess_s -= min(second, spare_s) - slot["enter_s"]
    return guess_s


@routine
def settle(ledger: Ledger, lights: Lights) -> bool:
    """Follow the noted changes through the network. False means that the journal is full."""
    books, slots = ledger.books[0], ledger.slots
    while books["head"] != books["tail"]:
        line = _next_stale(ledger)
        index, stale_end = line["stale"], line["stale_end"]
        line["stale_end"] = 0
        while index < line["end"]:
            if books["edits"] + len(slots) + len(ledger.exits_s) * 2 >= len(ledger.journal):
                return False
            before = slots[index - 1]
            second, debt = _entry(ledger, lights, line, index, before["enter_s"], before["debt"])
            books["work"] += 1
            if second != slots[index]["enter_s"] or debt != slots[index]["debt"]:
                _enter_at(ledger, line, index, second, debt)
            elif index + 1 >= stale_end:
                break
            index += 1
    return True


@helper
def keep(ledger: Ledger) -> None:
    ledger.books[0]["edits"] = 0


@routine
def take_back(ledger: Ledger, cost_s: int) -> None:
    """Undo all since the last `keep`, when the cost was `cost_s`."""
    books = ledger.books[0]
    while books["head"] != books["tail"]:
        _next_stale(ledger)["stale_end"] = 0
    for position in range(books["edits"] - 1, -1, -1):
        edit = ledger.journal[position]
        if edit["index"] < 0:
            ledger.exits_s[-1 - edit["index"]] = edit["enter_s"]
        else:
            _put(
                ledger, edit["index"], edit["ready_s"], edit["visit"], edit["enter_s"], edit["debt"]
            )
    books["edits"], books["cost_s"] = 0, cost_s


@helper
def _enter_at(ledger: Ledger, line: Any, index: int, second: int, debt: int) -> None:
    slot, books = ledger.slots[index], ledger.books[0]
    was_s, number = slot["enter_s"], slot["visit"]
    _note(ledger, index)
    slot["enter_s"], slot["debt"] = second, debt
    if second == was_s:
        return
    books["cost_s"] += wait_cost(ledger, line, second - slot["ready_s"])
    books["cost_s"] -= wait_cost(ledger, line, was_s - slot["ready_s"])
    visit = ledger.visits[number]
    if visit["previous"] != OUTSIDE:
        behind = ledger.lines[visit["previous"]]
        # A vehicle leaves a link at about the place in its order at which it entered.
        place = ledger.visits[number - 1]["slot"] - behind["end"] if number else 0
        _move_exit(ledger, visit["previous"], place, was_s, second)
    onward_s = min(second + visit["travel_s"], books["end_s"])
    if number == visit["last"]:
        was_s = min(was_s + visit["travel_s"], books["end_s"])
        _move_exit(ledger, visit["link"], index - line["end"], was_s, onward_s)
    else:
        _move_ready(ledger, number + 1, onward_s)


@helper
def _move_ready(ledger: Ledger, number: int, ready_s: int) -> None:
    """Give a visit a new ready time, and move it to its place in its link's order."""
    slots, link = ledger.slots, ledger.visits[number]["link"]
    line, was = ledger.lines[link], ledger.visits[number]["slot"]
    was_s, enter_s = slots[was]["ready_s"], slots[was]["enter_s"]
    if ready_s == was_s:
        return
    ledger.books[0]["cost_s"] += wait_cost(ledger, line, enter_s - ready_s)
    ledger.books[0]["cost_s"] -= wait_cost(ledger, line, enter_s - was_s)
    index, debt, step = was, slots[was]["debt"], 1 if ready_s > was_s else -1
    while line["first"] <= index + step < line["end"]:
        other = slots[index + step]
        ahead = (
            other["ready_s"] - ready_s if other["ready_s"] != ready_s else other["visit"] - number
        )
        if ahead * step > 0:
            break
        _note(ledger, index)
        _put(ledger, index, other["ready_s"], other["visit"], other["enter_s"], other["debt"])
        index += step
    _note(ledger, index)
    _put(ledger, index, ready_s, number, enter_s, debt)
    _mark(ledger, link, min(index, was), max(index, was) + 1 + (index != was))


@helper
def _move_exit(ledger: Ledger, link: int, from_end: int, was_s: int, second: int) -> None:
    """Replace one of a link's sorted exit times, looking for it `from_end` of the list."""
    line, exits_s = ledger.lines[link], ledger.exits_s
    first, last = line["first_exit"], line["end_exit"] - 1
    if last < first or second == was_s:
        return
    index = min(max(last + 1 + from_end, first), last)
    while exits_s[index] != was_s:
        index += 1 if exits_s[index] < was_s else -1
    step = 1 if second > was_s else -1
    placed = False
    while not placed:
        placed = not first <= index + step <= last or (exits_s[index + step] - second) * step >= 0
        old_s, new_s = exits_s[index], second if placed else exits_s[index + step]
        edit = ledger.journal[ledger.books[0]["edits"]]
        ledger.books[0]["edits"] += 1
        edit["index"], edit["enter_s"] = -1 - index, old_s
        exits_s[index] = new_s
        waiting = line["first"] + line["room"] + index - first
        if waiting < line["end"] and ledger.slots[waiting]["ready_s"] < max(old_s, new_s):
            _mark(ledger, link, waiting, waiting + 1)
        index += step


@helper
def _mark(ledger: Ledger, link: int, first: int, end: int) -> None:
    line, books = ledger.lines[link], ledger.books[0]
    if line["stale_end"]:
        line["stale"], line["stale_end"] = min(line["stale"], first), max(line["stale_end"], end)
    else:
        line["stale"], line["stale_end"] = first, end
        ledger.stale_links[books["tail"] & (len(ledger.stale_links) - 1)] = link
        books["tail"] += 1


@helper
def _next_stale(ledger: Ledger) -> Any:
    books = ledger.books[0]
    books["head"] += 1
    return ledger.lines[ledger.stale_links[(books["head"] - 1) & (len(ledger.stale_links) - 1)]]


@helper
def _note(ledger: Ledger, index: int) -> None:
    slot, edit = ledger.slots[index], ledger.journal[ledger.books[0]["edits"]]
    ledger.books[0]["edits"] += 1
    edit["index"], edit["ready_s"], edit["visit"] = index, slot["ready_s"], slot["visit"]
    edit["enter_s"], edit["debt"] = slot["enter_s"], slot["debt"]


@helper
def _put(ledger: Ledger, index: int, ready_s: int, visit: int, enter_s: int, debt: int) -> None:
    slot = ledger.slots[index]
    slot["ready_s"], slot["visit"], slot["enter_s"], slot["debt"] = ready_s, visit, enter_s, debt
    ledger.visits[visit]["slot"] = index
