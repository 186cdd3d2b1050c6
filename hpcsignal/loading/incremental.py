"""The standard loading, kept up to date as lights change, at a cost that follows the change.

Each link lists its visits in the order of service: by ready time, then by vehicle. A visit enters
at the first second that is no earlier than its ready time, than the entry before it, and than the
exit that makes room for it, and in which the link has capacity. Solving these equations gives the
standard loading, so after a change only the visits whose terms have moved need solving again.
Every edit goes to a journal, so a change can be taken back.

The equations also admit a full ring of links that turns in one second, which the standard loading
leaves locked. So this loading guides the search, and never supplies a reported figure.
"""

from typing import Any

from hpcsignal.jit import helper, routine
from hpcsignal.loading.capacity import VEHICLE, Lights, capacity, debt_at
from hpcsignal.loading.ledger import Ledger, first_to_enter, wait_cost
from hpcsignal.loading.traffic import OUTSIDE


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
            slot, before = slots[index], slots[index - 1]
            second, debt = _entry(ledger, lights, line, index, before["enter_s"], before["debt"])
            books["work"] += 1
            leave_s = second + ledger.visits[slot["visit"]]["travel_s"]
            if line["single_file"] and second < books["end_s"]:
                leave_s = max(leave_s, before["leave_s"])
            if second != slot["enter_s"] or debt != slot["debt"] or leave_s != slot["leave_s"]:
                _enter_at(ledger, line, index, second, debt, leave_s)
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
            _put(ledger, edit["index"], edit)
    books["edits"], books["cost_s"] = 0, cost_s


@helper
def _enter_at(ledger: Ledger, line: Any, index: int, second: int, debt: int, leave_s: int) -> None:
    slot, books = ledger.slots[index], ledger.books[0]
    was_s, left_s, number = slot["enter_s"], slot["leave_s"], slot["visit"]
    _note(ledger, index)
    slot["enter_s"], slot["debt"], slot["leave_s"] = second, debt, leave_s
    if second == was_s and leave_s == left_s:
        return
    books["cost_s"] += leave_s - second - (left_s - was_s)  # lost in single file
    books["cost_s"] += wait_cost(ledger, line, second - slot["ready_s"])
    books["cost_s"] -= wait_cost(ledger, line, was_s - slot["ready_s"])
    visit = ledger.visits[number]
    if visit["previous"] != OUTSIDE:
        behind = ledger.lines[visit["previous"]]
        # A vehicle leaves a link at about the place in its order at which it entered.
        place = ledger.visits[number - 1]["slot"] - behind["end"] if number else 0
        _move_exit(ledger, visit["previous"], place, was_s, second)
    onward_s = min(leave_s, books["end_s"])
    if number == visit["last"]:
        left_s = min(left_s, books["end_s"])
        _move_exit(ledger, visit["link"], index - line["end"], left_s, onward_s)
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
    moved, index, step = _note(ledger, was), was, 1 if ready_s > was_s else -1
    while line["first"] <= index + step < line["end"]:
        other = slots[index + step]
        tied = other["ready_s"] == ready_s
        if (other["visit"] - number if tied else other["ready_s"] - ready_s) * step > 0:
            break
        _put(ledger, index, other)
        index += step
        _note(ledger, index)
    _put(ledger, index, moved)
    slots[index]["ready_s"] = ready_s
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
def _note(ledger: Ledger, index: int) -> Any:
    """Copy a slot to the journal before it changes, and return the copy."""
    edit = ledger.journal[ledger.books[0]["edits"]]
    ledger.books[0]["edits"] += 1
    edit["index"] = index
    _copy(ledger.slots[index], edit)
    return edit


@helper
def _put(ledger: Ledger, index: int, source: Any) -> None:
    _copy(source, ledger.slots[index])
    ledger.visits[source["visit"]]["slot"] = index


@helper
def _copy(source: Any, target: Any) -> None:
    target["ready_s"], target["visit"] = source["ready_s"], source["visit"]
    target["enter_s"], target["debt"] = source["enter_s"], source["debt"]
    target["leave_s"] = source["leave_s"]
