"""The queue-aware search: one signal's phase-time network, with labels that carry its queues.

The signal's arrivals are held as the solution's loading has them. A label grows by a second of
green, or by a clearance and a minimum green. Each second keeps only its few best labels, so the
result is a proposal, which the solution's loading judges.
"""

from typing import Any

import numpy as np

from hpcsignal.compile.stages import Control, clearance_of, may_last
from hpcsignal.dnl.capacity import VEHICLE, capacity, debt_at
from hpcsignal.dnl.change import PARTS, change_part, new_change
from hpcsignal.dnl.penalties import NO_WAIT_LIMIT, penalty_s
from hpcsignal.dnl.timetable import Timetable, first_to_enter
from hpcsignal.jit import helper, kernel, routine
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import MS
from hpcsignal.phasetime.schedule import green_end_s
from hpcsignal.search.labels import (
    NO_COST,
    SIGNALS_AHEAD,
    Beam,
    LabelStore,
    ahead_ms,
    new_store,
    offer,
    penalties_ms,
    serve,
    take,
    trace_back,
)
from hpcsignal.search.solution import ALWAYS_MS, Solution, judge, propose, random_below


def sweep(
    control: Control,
    solution: Solution,
    timetable: Timetable,
    signals: Array,
    beam: Beam,
    worst_ms: int = 0,
) -> None:
    """Retime independent signals in turn. Adopt each timing that costs at most `worst_ms` more."""
    search = new_store(
        timetable, beam, int(control.signals["phases"].max()), solution.before.shape[1]
    )
    _sweep(control, solution, timetable, search, signals, worst_ms)


@kernel
def _sweep(
    control: Control,
    solution: Solution,
    timetable: Timetable,
    search: LabelStore,
    signals: Array,
    worst_ms: int,
) -> None:
    now = search.now[0]
    beam = search.beam
    for signal in range(len(control.signals)):
        _measure_reds(solution, timetable, search, signal)
    for signal in signals:
        if beam.calm_s and _is_calm(timetable, signal, beam.calm_s):
            continue
        now["signal"] = signal
        now["share"] = 256 * beam.least_share
        now["share"] += random_below(solution, int(256 * (beam.most_share - beam.least_share)))
        count = _retime(control, solution, timetable, search)
        if (
            count
            and propose(control, solution, timetable, count)
            and judge(control, solution, timetable, worst_ms, ALWAYS_MS)
        ):
            _measure_reds(solution, timetable, search, signal)


@helper
def _is_calm(timetable: Timetable, signal: int, calm_s: int) -> bool:
    until_s = timetable.totals[0]["start_s"] + calm_s
    for position in range(timetable.signal_first[signal], timetable.signal_first[signal + 1]):
        road = timetable.links[timetable.signal_links[position]]
        for slot in timetable.slots[road["first"] : road["end"]]:
            if slot["ready_s"] >= until_s:
                break
            if slot["enter_s"] > slot["ready_s"]:
                return False
    return True


@helper
def _measure_reds(
    solution: Solution, timetable: Timetable, search: LabelStore, signal: int
) -> None:
    lights = solution.lights
    for link in timetable.signal_links[
        timetable.signal_first[signal] : timetable.signal_first[signal + 1]
    ]:
        red_s = search.red_s[link]
        road = timetable.links[link]
        left_s = 0
        for offset in range(len(red_s) - 2, -1, -1):
            red = capacity(timetable.caps, road, lights, lights.start_s + offset) == 0
            red &= offset < len(red_s) - 1 - search.beam.unsure_s
            left_s = min(left_s + 1, 2**15 - 1) * red
            red_s[np.uintp(offset)] = left_s


@routine
def _retime(control: Control, solution: Solution, timetable: Timetable, search: LabelStore) -> int:
    """Write the best path that is found to the first trial. Return its length, or 0."""
    now = search.now[0]
    scope = solution.scope[0]
    until_s = timetable.totals[0]["end_s"]
    extent = solution.extents[now["signal"]]
    owner = control.cohorts[now["signal"]]
    path = solution.paths[now["signal"], : extent["count"]]
    # `path[first]` is the green that is under way, or that a change under way leads to.
    first = end = 0
    for position in range(1, len(path)):
        first += green_end_s(control, path, position - 1) < scope["start_s"]
        end += path[position]["start_s"] < scope["end_s"]
    # The green that crosses the end of the open stretch keeps its phase and its end.
    last_stage = path[end]["stage"]
    last_end_s = extent["cut_s"]
    end = end + 1
    if end < len(path):
        last_end_s = green_end_s(control, path, end - 1)
    open_end = scope["end_s"] > control.horizon_s
    last_s = min(last_end_s, until_s)
    stage = control.stages[path[first]["stage"]]
    started_s = path[first]["start_s"] + min(control.startup_s, stage["min_green_s"]) * (first > 0)
    start_s = now["start_s"] = max(scope["start_s"], started_s)
    if start_s >= last_s or first >= end:
        return 0
    now["closing_s"] = (
        last_s - stage["longest_clearance_s"]
        if open_end
        else min(last_s, scope["end_s"]) - 2 * (stage["longest_clearance_s"] + stage["min_green_s"])
    )

    _prepare(control, solution, timetable, search)
    label = search.labels[-1]
    for phase in range(owner["phases"]):
        if start_s == 0 or owner["first_stage"] + phase == path[first]["stage"]:
            label["cost"] = 0
            label["served_ms"] = 0
            label["parent"] = -1
            label["phase"] = phase
            label["since_s"] = path[first]["start_s"]
            offer(timetable, search, start_s)
    for second in range(start_s, last_s):
        for number in range(search.counts[second - start_s]):
            _grow(control, solution, timetable, search, second, number)

    best = -1
    least = NO_COST
    for number in range(search.counts[last_s - start_s]):
        index = take(search, last_s, number)
        stage_number = owner["first_stage"] + label["phase"]
        if open_end or (
            stage_number == last_stage
            and may_last(control, stage_number, last_end_s - label["since_s"])
        ):
            out_s = min(last_s + search.beam.run_out_s, until_s)
            for second in range(last_s, out_s):
                light = solution.lights.shown[now["signal"], second - solution.lights.start_s]
                serve(timetable, search, int(light), second, second + 1)
            cost = label["cost"] + penalties_ms(timetable, search, out_s, 0)
            if cost < least:
                best = index
                least = cost
    if best < 0:
        return 0
    return trace_back(search, owner["first_stage"], best, path, solution.trials[0], first, end)


@routine
def _prepare(
    control: Control, solution: Solution, timetable: Timetable, search: LabelStore
) -> None:
    now = search.now[0]
    slots = timetable.slots
    signal = now["signal"]
    start_s = now["start_s"]
    count = 0
    links = timetable.signal_links[
        timetable.signal_first[signal] : timetable.signal_first[signal + 1]
    ]
    now["columns"] = len(links)
    now["guarded"] = False
    for offset in range(len(search.counts)):
        search.counts[offset] = 0
    for number, link in enumerate(links):
        road = timetable.links[link]
        column = search.columns[number]
        column["link"] = link
        column["first_cap"] = road["first_cap"]
        column["incidents"] = road["incidents"]
        column["first"] = count
        column["weighted"] = False
        heavier = 0
        left_ms = solution.left_ms[link] if len(solution.left_ms) else 0
        column["guarded"] = penalty_s(road, NO_WAIT_LIMIT, timetable.totals[0]["wait_limit_s"]) > 0
        now["guarded"] |= column["guarded"]
        waiting = index = first_to_enter(timetable, road, start_s)
        for offset in range(timetable.totals[0]["end_s"] - start_s + 1):
            while index < road["end"] and slots[index]["ready_s"] < start_s + offset:
                vehicle = search.vehicles[count]
                _look_ahead(timetable, search, slots[index], vehicle)
                vehicle["usual_ms"] += left_ms
                vehicle["heavier"] = heavier = heavier + vehicle["weight_ms"] - MS
                column["weighted"] |= heavier != 0
                index = index + 1
                count = count + 1
            search.supply[offset, number] = VEHICLE * (index - waiting)
        before = slots[waiting - 1]
        search.served[-1, number] = -debt_at(
            timetable.caps, road, solution.lights, before["debt"], before["enter_s"], start_s
        )
        owner = control.cohorts[signal]
        for phase in range(owner["phases"]):
            stage = control.stages[owner["first_stage"] + phase]
            cap = timetable.caps[road["first_cap"] + phase]
            half_ms = road["wait_ms"] * VEHICLE // (2 * cap) if cap else road["wait_ms"] // 2
            red_ms = road["wait_ms"] * (stage["longest_clearance_s"] + stage["min_green_s"])
            search.queue_ms[phase, 0, number] = -half_ms if cap else red_ms
            search.queue_ms[phase, 1, number] = half_ms


@helper
def _look_ahead(timetable: Timetable, search: LabelStore, slot: Any, vehicle: Any) -> None:
    """Note the next few signal links on a vehicle's way."""
    number = slot["visit"]
    signals = 0
    travel_s = 0
    visit = timetable.visits[number]
    vehicle["weight_ms"] = visit["weight_ms"]
    vehicle["wait_ms"] = visit["wait_ms"]
    while number < timetable.visits[number]["last"] and signals < SIGNALS_AHEAD:
        travel_s += timetable.visits[number]["travel_s"]
        number += 1
        link = timetable.visits[number]["link"]
        if timetable.links[link]["signal"] >= 0:
            vehicle["link"][signals] = link
            vehicle["travel_s"][signals] = travel_s
            signals = signals + 1
            travel_s = 0
    vehicle["ready_s"] = slot["ready_s"]
    vehicle["signals"] = signals
    # Only differences from this usual cost are charged, so that a label that has let a vehicle go
    # ranks fairly against one that still holds it.
    total_ms = 0
    ready_s = max(slot["ready_s"], search.now[0]["start_s"])
    for wait_s in range(0, 40, 10):
        total_ms += ahead_ms(timetable, search, vehicle, ready_s + wait_s)
    vehicle["usual_ms"] = total_ms // 4


@helper
def _grow(
    control: Control,
    solution: Solution,
    timetable: Timetable,
    search: LabelStore,
    second: int,
    number: int,
) -> None:
    now = search.now[0]
    label = search.labels[-1]
    until_s = timetable.totals[0]["end_s"]
    owner = control.cohorts[now["signal"]]
    index = take(search, second, number)
    phase = label["phase"]
    age_s = second - label["since_s"]
    rank = search.labels[index]["rank"]
    stage = control.stages[owner["first_stage"] + phase]
    pressed = age_s >= stage["max_green_s"] or second >= now["closing_s"]
    if age_s < stage["max_green_s"]:
        serve(timetable, search, phase, second, second + 1)
        offer(timetable, search, second + 1)

    if not may_last(control, owner["first_stage"] + phase, age_s):
        return
    better = 0
    for other in range(index - number, index - number + search.counts[second - now["start_s"]]):
        better += search.labels[other]["rank"] < rank
    if better >= search.beam.changing and not pressed:
        return
    first_stage = owner["first_stage"]
    signal = control.signals[now["signal"]]
    choices = control.phases[first_stage + phase]["successors"]
    for choice in range(choices):
        following = control.successors[first_stage + phase, choice]
        ending = clearance_of(control, first_stage + phase, first_stage + following)
        start_s = second + ending["clearance_s"]
        if start_s >= min(solution.scope[0]["end_s"], until_s):
            continue
        end_s = min(
            start_s + control.stages[owner["first_stage"] + following]["min_green_s"], until_s
        )
        if not (pressed or choices == 1 or _called(timetable, search, index, following, end_s)):
            continue
        change = new_change(
            phase,
            following,
            signal["all_phases"],
            second,
            ending["yellow_s"],
            ending["clearance_s"],
            min(control.startup_s, end_s - start_s),
        )
        take(search, second, number)
        for part in range(PARTS):
            light, from_s, to_s = change_part(change, part)
            serve(timetable, search, light, from_s, to_s)
        serve(timetable, search, following, change.started_s, end_s)
        label["cost"] += control.penalty_ms
        label["phase"] = following
        label["since_s"] = start_s
        label["parent"] = index
        offer(timetable, search, end_s)


@helper
def _called(
    timetable: Timetable, search: LabelStore, index: int, following: int, end_s: int
) -> bool:
    """Say whether another phase would serve somebody by `end_s` better than a label's own."""
    phase = search.labels[index]["phase"]
    supply = search.supply[end_s - search.now[0]["start_s"]]
    for number in range(search.now[0]["columns"]):
        if supply[number] - search.served[index, number] >= VEHICLE:
            first_cap = search.columns[number]["first_cap"]
            if timetable.caps[first_cap + following] > timetable.caps[first_cap + phase]:
                return True
    return False
