"""The paper's standard DNL, or dynamic network loading: constraints (3') to (7), for a given plan.

Every vehicle moves as soon as rules 1 to 5 of docs/method.md let it (rule 6).

Each link has one queue of the vehicles that are ready to enter it, ordered by ready time and then
by vehicle. That order keeps every turn first-in-first-out, constraint (6). All in a queue are held
by the same capacity, (3') or (4), and the same storage, (5), so the outcome of a second does not
depend on the order in which links are served.

Indices on the hot path are made unsigned, which spares numba's test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.dnl.capacity import VEHICLE, Lights, capacity, debt_at
from hpcsignal.dnl.penalties import NO_WAIT_LIMIT, penalty_s
from hpcsignal.dnl.traffic import ENTRY, MOVER, OUTSIDE, Network, State
from hpcsignal.jit import helper, kernel, routine
from hpcsignal.model.arrays import Array, joined, records
from hpcsignal.model.roads import GAP_S
from hpcsignal.model.scenario import MS

NOBODY = -1
GONE = -1  # the step of a vehicle that has left
IDLE = -2  # the `next_link` of a link that is not on the agenda
LONG_AGO_S = -(10**7)
STOP_S = 3  # a shorter wait is only a slowing down
_GAP_S = int(GAP_S)

GATE = records(
    "head",
    "tail",
    "occupancy",
    "debt",
    "debt_s",
    "next_link",
    "full_s",
    "waiting",
    "leave_s",
    "waited_s",  # weighted
    "stops",
    "entered_s",  # when the last vehicle did
    "sleeps",  # whether its queue sleeps through a red of unknown length, until `wake`
)
PLACE = records("ahead", "behind")
TALLY = records(
    "start_s",
    "end_s",
    "wait_limit_s",
    "delay_s",
    "weighted_ms",  # each vehicle's delay, times its weight
    "penalty_s",
    "last_move_s",
    "entries",
    kind=np.int64,
)
SUMS = ("delay_s", "weighted_ms", "penalty_s")


class Loading(NamedTuple):
    """A loading of the seconds from `start_s` up to `end_s`, which the tally holds."""

    movers: Array
    places: Array  # each mover's neighbours, in a queue or in the calendar
    gates: Array  # each link's queue, occupancy and debt
    calendar: Array  # by second, the first of the movers that become ready then
    agenda: Array  # by second, the first of the links whose queue is looked at then
    freed: Array  # a stack of links that were full earlier in this second
    entries: Array  # the log of moves, kept if it has room
    tally: Array


def new_loading(
    state: State, departures: Array, end_s: int, wait_limit_s: int = NO_WAIT_LIMIT, log: int = 0
) -> Loading:
    movers = joined([state.movers, departures], MOVER)
    gates = np.zeros(len(state.debts), GATE)
    gates["debt"] = state.debts
    tally = np.zeros(1, TALLY)
    tally["start_s"] = state.second
    tally["end_s"] = end_s
    tally["wait_limit_s"] = wait_limit_s
    return Loading(
        movers=movers,
        places=np.empty(len(movers), PLACE),
        gates=gates,
        calendar=np.empty(end_s - state.second, np.int32),
        agenda=np.empty(end_s - state.second, np.int32),
        freed=np.empty(len(gates) + 1, np.int32),
        entries=np.empty(log, ENTRY),
        tally=tally,
    )


def end_state(loading: Loading) -> State:
    movers = loading.movers.compress(loading.movers["step"] != GONE)
    return State(int(loading.tally["end_s"][0]), movers, loading.gates["debt"].copy())


@kernel
def load(network: Network, lights: Lights, loading: Loading) -> None:
    begin(network, loading)
    for second in range(loading.tally[0]["start_s"], loading.tally[0]["end_s"]):
        advance(network, lights, loading, second, loading.tally[0]["end_s"])
    finish(network, lights, loading)


@helper
def finish(network: Network, lights: Lights, loading: Loading) -> None:
    for link, gate in enumerate(loading.gates):
        _pay(network, lights, link, gate, loading.tally[0]["end_s"])


@helper
def wake(loading: Loading, link: int, second: int) -> None:
    """Have a queue that sleeps looked at, for its light has changed."""
    gate = loading.gates[np.uintp(link)]
    if gate["head"] != NOBODY and gate["next_link"] == IDLE:
        _put_on_agenda(loading, link, second)


@kernel
def still_waiting(network: Network, state: State, wait_limit_s: int) -> tuple[int, int, int]:
    """Return the SUMS of the waits that are under way in a state."""
    delay_s = weighted_ms = penalties_s = 0
    for mover in state.movers:
        wait_s = state.second - mover["ready_s"]
        step = network.steps[mover["step"]]
        if wait_s > 0:
            road = network.links[step["link"]]
            delay_s += wait_s * road["real"]
            weighted_ms += wait_s * road["real"] * step["weight_ms"]
            penalties_s += penalty_s(road, wait_s, wait_limit_s)
    return delay_s, weighted_ms, penalties_s


def sums_of(network: Network, tally: Array, end: State) -> list[int]:
    """Return the SUMS of a whole loading, with the waits that its end cut off."""
    cut_off = still_waiting(network, end, int(tally["wait_limit_s"][0]))
    return [int(tally[name][0]) + more for name, more in zip(SUMS, cut_off, strict=True)]


@routine
def begin(network: Network, loading: Loading) -> None:
    start_s = loading.tally[0]["start_s"]
    for offset in range(len(loading.calendar)):
        loading.calendar[offset] = loading.agenda[offset] = NOBODY
    for gate in loading.gates:
        gate["head"] = gate["tail"] = gate["full_s"] = NOBODY
        gate["debt_s"] = start_s
        gate["next_link"] = IDLE
        gate["entered_s"] = LONG_AGO_S
    for index, mover in enumerate(loading.movers):
        step = network.steps[mover["step"]]
        if step["previous"] != OUTSIDE:
            gate = loading.gates[step["previous"]]
            gate["occupancy"] += 1
            gate["leave_s"] = max(gate["leave_s"], mover["ready_s"])
        if mover["ready_s"] < start_s:
            _join_queue(loading, step["link"], index, start_s)
        else:
            _book(loading, index)


@helper
def advance(network: Network, lights: Lights, loading: Loading, second: int, known_s: int) -> None:
    """Load one second. The lights are known up to `known_s`, so a queue can sleep through a red."""
    tally = loading.tally[0]
    index = loading.calendar[np.uintp(second - tally["start_s"])]
    while index != NOBODY:
        following = loading.places[np.uintp(index)]["behind"]
        step = network.steps[np.uintp(loading.movers[np.uintp(index)]["step"])]
        if step["link"] == OUTSIDE:
            loading.gates[step["previous"]]["occupancy"] -= 1
            loading.movers[index]["step"] = GONE
        else:
            _join_queue(loading, step["link"], index, second)
        index = following

    link = loading.agenda[np.uintp(second - tally["start_s"])]
    while link != NOBODY:
        gate = loading.gates[np.uintp(link)]
        following = gate["next_link"]
        gate["next_link"] = IDLE
        _serve_with_those_behind(network, lights, loading, link, second)
        if gate["head"] != NOBODY:
            road = network.links[np.uintp(link)]
            next_s = second + 1
            if not gate["sleeps"]:
                while next_s < known_s and capacity(network.caps, road, lights, next_s) == 0:
                    next_s += 1
                _put_on_agenda(loading, link, next_s)
            elif road["incidents"] or capacity(network.caps, road, lights, second) > 0:
                # No change of light would wake it at the end of an incident.
                _put_on_agenda(loading, link, next_s)
        link = following


@helper
def _serve_with_those_behind(
    network: Network, lights: Lights, loading: Loading, link: int, second: int
) -> None:
    """Serve a link, and then each full link in which that has made room."""
    pending = 0
    while pending >= 0:
        pending = _serve(network, lights, loading, np.uintp(link), second, pending) - 1
        link = loading.freed[np.uintp(max(pending, 0))]


@helper
def _serve(
    network: Network, lights: Lights, loading: Loading, link: Any, second: int, pending: int
) -> int:
    """Let vehicles onto a link. Return the new height of the stack of freed links."""
    road = network.links[link]
    gate = loading.gates[link]
    cap = capacity(network.caps, road, lights, second)
    if cap == 0 or (road["to_oncoming"] and _has_no_gap(network, lights, loading, link, second)):
        return pending
    _pay(network, lights, link, gate, second)
    while gate["head"] != NOBODY and gate["debt"] < cap:
        if gate["occupancy"] >= road["storage_veh"]:
            gate["full_s"] = second
            break
        index = np.uintp(gate["head"])
        mover = loading.movers[index]
        step = network.steps[np.uintp(mover["step"])]
        gate["head"] = loading.places[index]["behind"]
        if gate["head"] == NOBODY:
            gate["tail"] = NOBODY
        else:
            loading.places[np.uintp(gate["head"])]["ahead"] = NOBODY
        gate["debt"] += VEHICLE
        gate["occupancy"] += 1
        gate["waiting"] -= 1
        gate["entered_s"] = second
        waited_s = ((second - mover["ready_s"]) * step["weight_ms"] + MS // 2) // MS
        gate["waited_s"] = min(gate["waited_s"] + waited_s, 2**31 - 1)
        gate["stops"] += second - mover["ready_s"] >= STOP_S
        if step["previous"] != OUTSIDE:
            behind = loading.gates[np.uintp(step["previous"])]
            behind["occupancy"] -= 1
            if behind["full_s"] == second:
                # Rule 4: space freed in a second can be used in that second.
                behind["full_s"] = NOBODY
                loading.freed[pending] = step["previous"]
                pending += 1
        leave_s = second + step["travel_s"]
        if road["single_file"]:
            # The time lost behind a slower vehicle is no wait, but the search should see it.
            loading.tally[0]["penalty_s"] += max(gate["leave_s"] - leave_s, 0)
            leave_s = gate["leave_s"] = max(gate["leave_s"], leave_s)
        _record(loading, mover, road, step["weight_ms"], second, leave_s)
        mover["step"] += 1
        mover["ready_s"] = leave_s
        _book(loading, index)
    return pending


@helper
def _has_no_gap(network: Network, lights: Lights, loading: Loading, link: Any, second: int) -> bool:
    """The loading cannot see who is about to come, so it measures a gap from who came last."""
    oncoming = np.intp(link) + network.links[link]["to_oncoming"]
    gate = loading.gates[oncoming]
    busy = gate["waiting"] > 0 or second - gate["entered_s"] < _GAP_S
    return busy and capacity(network.caps, network.links[oncoming], lights, second) > 0


@helper
def _record(
    loading: Loading, mover: Any, road: Any, weight_ms: int, second: int, leave_s: int
) -> None:
    tally = loading.tally[0]
    wait_s = second - mover["ready_s"]
    if road["real"]:
        tally["last_move_s"] = second
    if wait_s:
        tally["delay_s"] += wait_s * road["real"]
        tally["weighted_ms"] += wait_s * road["real"] * weight_ms
        tally["penalty_s"] += penalty_s(road, wait_s, tally["wait_limit_s"])
    if tally["entries"] < len(loading.entries):
        entry = loading.entries[tally["entries"]]
        entry["number"] = mover["number"]
        entry["step"] = mover["step"]
        entry["enter_s"] = second
        entry["leave_s"] = leave_s
        tally["entries"] += 1


@helper
def _pay(network: Network, lights: Lights, link: Any, gate: Any, second: int) -> None:
    road = network.links[link]
    gate["debt"] = debt_at(network.caps, road, lights, gate["debt"], gate["debt_s"], second)
    gate["debt_s"] = second


@helper
def _book(loading: Loading, index: Any) -> None:
    offset = np.uintp(loading.movers[index]["ready_s"] - loading.tally[0]["start_s"])
    if offset < np.uintp(len(loading.calendar)):
        loading.places[index]["behind"] = loading.calendar[offset]
        loading.calendar[offset] = index


@helper
def _join_queue(loading: Loading, link: int, index: int, second: int) -> None:
    gate = loading.gates[np.uintp(link)]
    places = loading.places
    movers = loading.movers
    ready_s = movers[np.uintp(index)]["ready_s"]
    place = places[np.uintp(index)]
    ahead = gate["tail"]
    behind = NOBODY
    while ahead != NOBODY and (
        movers[ahead]["ready_s"] > ready_s
        or (movers[ahead]["ready_s"] == ready_s and ahead > index)
    ):
        behind = ahead
        ahead = places[ahead]["ahead"]
    place["ahead"] = ahead
    place["behind"] = behind
    if ahead == NOBODY:
        gate["head"] = index
    else:
        places[ahead]["behind"] = index
    if behind == NOBODY:
        gate["tail"] = index
    else:
        places[behind]["ahead"] = index
    gate["waiting"] += 1
    if gate["next_link"] == IDLE:
        _put_on_agenda(loading, link, second)


@helper
def _put_on_agenda(loading: Loading, link: int, second: int) -> None:
    offset = np.uintp(second - loading.tally[0]["start_s"])
    gate = loading.gates[np.uintp(link)]
    gate["next_link"] = NOBODY
    if offset < np.uintp(len(loading.agenda)):
        gate["next_link"] = loading.agenda[offset]
        loading.agenda[offset] = link
