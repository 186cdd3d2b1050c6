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

from hpcsignal.dnl.capacity import VEHICLE, Lights, capacity, debt_at
from hpcsignal.dnl.timetable import Timetable, exit_cost_ms, first_to_enter, wait_cost_ms
from hpcsignal.dnl.traffic import OUTSIDE
from hpcsignal.jit import helper, routine
from hpcsignal.model.scenario import MS


@helper
def _entry(
    timetable: Timetable, lights: Lights, road: Any, index: int, before_s: int, debt: int
) -> tuple[int, int]:
    """Solve one visit's equation, given the entry before it. Return its second and its debt."""
    end_s = timetable.totals[0]["end_s"]
    second = max(timetable.slots[index]["ready_s"], before_s)
    making_room = index - road["first"] - road["room"]
    if making_room >= 0:
        second = max(second, timetable.exits_s[road["first_exit"] + making_room])
    debt = debt_at(timetable.caps, road, lights, debt, before_s, second)
    while second < end_s:
        cap = capacity(timetable.caps, road, lights, second)
        if debt < cap:
            return second, debt + VEHICLE
        debt -= cap
        second += 1
    return end_s, 0


@routine
def touch_signal(timetable: Timetable, lights: Lights, signal: int, from_s: int, to_s: int) -> int:
    """Note that a signal's lights have changed between two seconds.

    Return a hopeful guess at the change in cost: a vehicle that passes sooner keeps all its gain,
    and one that passes later first uses up the waits that it has further on.
    """
    guess_ms = 0
    slots = timetable.slots
    for position in range(timetable.signal_first[signal], timetable.signal_first[signal + 1]):
        link = timetable.signal_links[position]
        road = timetable.links[link]
        first = first_to_enter(timetable, road, from_s)
        if first == road["end"]:
            continue
        # Nobody from here on could enter before the change, so the search can start there.
        second = from_s
        before = slots[first - 1]
        debt = debt_at(timetable.caps, road, lights, before["debt"], before["enter_s"], from_s)
        if debt == 0 and slots[first]["ready_s"] >= to_s:
            continue
        for index in range(first, road["end"]):
            slot = slots[index]
            second, debt = _entry(timetable, lights, road, index, second, debt)
            timetable.totals[0]["work"] += 1
            if second == slot["enter_s"] and debt == slot["debt"]:
                if second >= to_s:
                    break
                continue
            _mark(timetable, link, index, index + 1)
            visit = timetable.visits[slot["visit"]]
            guess_ms += wait_cost_ms(timetable, road, visit, second - slot["ready_s"])
            guess_ms -= wait_cost_ms(timetable, road, visit, slot["enter_s"] - slot["ready_s"])
            if second > slot["enter_s"]:
                last_s = slots[timetable.visits[visit["last"]]["slot"]]["enter_s"]
                spare_s = max(last_s - visit["to_last_s"], slot["enter_s"])
                guess_ms -= visit["wait_ms"] * (min(second, spare_s) - slot["enter_s"])
    return guess_ms


@routine
def settle(timetable: Timetable, lights: Lights) -> bool:
    """Follow the noted changes through the network. False means that the journal is full."""
    totals = timetable.totals[0]
    slots = timetable.slots
    while totals["head"] != totals["tail"]:
        road = _next_stale(timetable)
        index = road["stale"]
        stale_end = road["stale_end"]
        road["stale_end"] = 0
        while index < road["end"]:
            if totals["edits"] >= totals["most_edits"]:
                return False
            slot = slots[index]
            before = slots[index - 1]
            second, debt = _entry(timetable, lights, road, index, before["enter_s"], before["debt"])
            totals["work"] += 1
            leave_s = second + timetable.visits[slot["visit"]]["travel_s"]
            if road["single_file"] and second < totals["end_s"]:
                leave_s = max(leave_s, before["leave_s"])
            if second != slot["enter_s"] or debt != slot["debt"] or leave_s != slot["leave_s"]:
                _enter_at(timetable, road, index, second, debt, leave_s)
            elif index + 1 >= stale_end:
                break
            index += 1
    return True


@helper
def keep(timetable: Timetable) -> None:
    timetable.totals[0]["edits"] = 0


@routine
def take_back(timetable: Timetable, cost_ms: int) -> None:
    """Undo all since the last `keep`, when the cost was `cost_ms`."""
    totals = timetable.totals[0]
    while totals["head"] != totals["tail"]:
        _next_stale(timetable)["stale_end"] = 0
    for position in range(totals["edits"] - 1, -1, -1):
        edit = timetable.journal[position]
        if edit["index"] < 0:
            timetable.exits_s[-1 - edit["index"]] = edit["enter_s"]
        else:
            _put(timetable, edit["index"], edit)
    totals["edits"] = 0
    totals["cost_ms"] = cost_ms


@helper
def _enter_at(
    timetable: Timetable, road: Any, index: int, second: int, debt: int, leave_s: int
) -> None:
    slot = timetable.slots[index]
    totals = timetable.totals[0]
    was_s = slot["enter_s"]
    left_s = slot["leave_s"]
    number = slot["visit"]
    _note(timetable, index)
    slot["enter_s"] = second
    slot["debt"] = debt
    slot["leave_s"] = leave_s
    if second == was_s and leave_s == left_s:
        return
    visit = timetable.visits[number]
    totals["cost_ms"] += MS * (leave_s - second - (left_s - was_s))  # lost in single file
    totals["cost_ms"] += wait_cost_ms(timetable, road, visit, second - slot["ready_s"])
    totals["cost_ms"] -= wait_cost_ms(timetable, road, visit, was_s - slot["ready_s"])
    if visit["previous"] != OUTSIDE:
        behind = timetable.links[visit["previous"]]
        # A vehicle leaves a link at about the place in its order at which it entered.
        place = timetable.visits[number - 1]["slot"] - behind["end"] if number else 0
        _move_exit(timetable, visit["previous"], place, was_s, second)
    onward_s = min(leave_s, totals["end_s"])
    if number == visit["last"]:
        left_s = min(left_s, totals["end_s"])
        totals["cost_ms"] += exit_cost_ms(timetable, visit, leave_s)
        totals["cost_ms"] -= exit_cost_ms(timetable, visit, left_s)
        _move_exit(timetable, visit["link"], index - road["end"], left_s, onward_s)
    else:
        _move_ready(timetable, number + 1, onward_s)


@helper
def _move_ready(timetable: Timetable, number: int, ready_s: int) -> None:
    """Give a visit a new ready time, and move it to its place in its link's order."""
    slots = timetable.slots
    visit = timetable.visits[number]
    link = visit["link"]
    was = visit["slot"]
    road = timetable.links[link]
    was_s = slots[was]["ready_s"]
    enter_s = slots[was]["enter_s"]
    if ready_s == was_s:
        return
    timetable.totals[0]["cost_ms"] += wait_cost_ms(timetable, road, visit, enter_s - ready_s)
    timetable.totals[0]["cost_ms"] -= wait_cost_ms(timetable, road, visit, enter_s - was_s)
    moved = _note(timetable, was)
    index = was
    step = 1 if ready_s > was_s else -1
    while road["first"] <= index + step < road["end"]:
        other = slots[index + step]
        tied = other["ready_s"] == ready_s
        if (other["visit"] - number if tied else other["ready_s"] - ready_s) * step > 0:
            break
        _put(timetable, index, other)
        index += step
        _note(timetable, index)
    _put(timetable, index, moved)
    slots[index]["ready_s"] = ready_s
    _mark(timetable, link, min(index, was), max(index, was) + 1 + (index != was))


@helper
def _move_exit(timetable: Timetable, link: int, from_end: int, was_s: int, second: int) -> None:
    """Replace one of a link's sorted exit times, looking for it `from_end` of the list."""
    road = timetable.links[link]
    exits_s = timetable.exits_s
    first = road["first_exit"]
    last = road["end_exit"] - 1
    if last < first or second == was_s:
        return
    index = min(max(last + 1 + from_end, first), last)
    while exits_s[index] != was_s:
        index += 1 if exits_s[index] < was_s else -1
    step = 1 if second > was_s else -1
    placed = False
    while not placed:
        placed = not first <= index + step <= last or (exits_s[index + step] - second) * step >= 0
        old_s = exits_s[index]
        new_s = second if placed else exits_s[index + step]
        edit = timetable.journal[timetable.totals[0]["edits"]]
        timetable.totals[0]["edits"] += 1
        edit["index"] = -1 - index
        edit["enter_s"] = old_s
        exits_s[index] = new_s
        waiting = road["first"] + road["room"] + index - first
        # A link that starts with more than its storage lets nobody in for its first exits.
        present = road["first"] <= waiting < road["end"]
        if present and timetable.slots[waiting]["ready_s"] < max(old_s, new_s):
            _mark(timetable, link, waiting, waiting + 1)
        index += step


@helper
def _mark(timetable: Timetable, link: int, first: int, end: int) -> None:
    road = timetable.links[link]
    totals = timetable.totals[0]
    if road["stale_end"]:
        road["stale"] = min(road["stale"], first)
        road["stale_end"] = max(road["stale_end"], end)
    else:
        road["stale"] = first
        road["stale_end"] = end
        timetable.stale_links[totals["tail"] & (len(timetable.stale_links) - 1)] = link
        totals["tail"] += 1


@helper
def _next_stale(timetable: Timetable) -> Any:
    totals = timetable.totals[0]
    totals["head"] += 1
    return timetable.links[
        timetable.stale_links[(totals["head"] - 1) & (len(timetable.stale_links) - 1)]
    ]


@helper
def _note(timetable: Timetable, index: int) -> Any:
    """Copy a slot to the journal before it changes, and return the copy."""
    edit = timetable.journal[timetable.totals[0]["edits"]]
    timetable.totals[0]["edits"] += 1
    edit["index"] = index
    _copy(timetable.slots[index], edit)
    return edit


@helper
def _put(timetable: Timetable, index: int, source: Any) -> None:
    _copy(source, timetable.slots[index])
    timetable.visits[source["visit"]]["slot"] = index


@helper
def _copy(source: Any, target: Any) -> None:
    target["ready_s"] = source["ready_s"]
    target["visit"] = source["visit"]
    target["enter_s"] = source["enter_s"]
    target["debt"] = source["debt"]
    target["leave_s"] = source["leave_s"]
