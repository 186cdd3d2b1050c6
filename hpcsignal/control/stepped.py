"""The standard loading with ring-barrier controllers stepped beside it.

What the controllers show is written down as a plan's rows while they run, and the lights come from
those rows. So the standard loading of the plan moves every vehicle just as this loading did.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.control.ring_barrier import (
    NEVER_DS,
    NONE,
    RingControllers,
    green_at_least_until_ds,
    step,
    switch_on,
)
from hpcsignal.dnl.capacity import Lights
from hpcsignal.dnl.change import NO_PHASE
from hpcsignal.dnl.lights import Palette, begin_yellows, light_in_row, phase_of_set
from hpcsignal.dnl.standard import GONE, Loading, advance, begin, finish, new_loading, wake
from hpcsignal.dnl.traffic import LINK, MOVER, STEP, Network, empty_state
from hpcsignal.jit import helper, kernel, routine
from hpcsignal.model.arrays import Array, offsets, records
from hpcsignal.model.plan import GREEN, ROW, Plan
from hpcsignal.model.rings import DS

NO_ROADS = Network(np.zeros(0, LINK), np.zeros(0, np.int32), np.zeros(0, STEP))
_OPEN_S = 2**29  # the green of a row whose end is not known yet
_EMPTY_CHECK_S = 32
# The ring phases that have green, the light, and the second from which that light stays as it is.
_DISPLAY = records("green", "light", "steady_s", kind=np.int64)


class Recorder(NamedTuple):
    """What the controllers show from `start_s` up to `end_s`, as the rows of a plan."""

    palette: Palette
    start_s: int
    end_s: int
    displays: Array  # these three are by controller
    rows: Array  # the one in hand
    yellow_ends_s: Array
    first_link: Array  # by signal
    links: Array
    log: Array  # the finished rows, if it has room
    logged: Array


def load_stepped(
    network: Network,
    palette: Palette,
    system: RingControllers,
    lights: Lights,
    loading: Loading,
    log: bool = False,
) -> Plan:
    """Load the seconds of some lights, and paint the controllers' signals into them.

    With `log`, return those signals' rows. Without, the loading ends once everybody has left.
    """
    seconds = range(lights.start_s, lights.start_s + lights.shown.shape[1])
    recorder = new_recorder(network, palette, system, seconds, log)
    loading.gates["sleeps"] = np.isin(network.links["signal"], system.controllers["signal"])
    _load(network, system._replace(gates=loading.gates), recorder, lights, loading)
    rows = recorder.log[: recorder.logged[0]]
    return Plan(rows[np.argsort(rows["signal"], kind="stable")])


def step_alone(system: RingControllers, recorder: Recorder, second: int) -> None:
    """Decide one second with no traffic, from what the caller has put into the system's gates."""
    # They would sleep until their detectors could next end a green, were those the loading's.
    system.controllers["asleep_until_ds"] = -NEVER_DS
    signals = len(recorder.first_link) - 1
    lights = Lights(np.zeros((signals, 1), np.int16), second)
    loading = new_loading(empty_state(NO_ROADS, second), np.zeros(0, MOVER), second + 1)
    _load(NO_ROADS, system, recorder, lights, loading)


def new_recorder(
    network: Network, palette: Palette, system: RingControllers, seconds: range, log: bool
) -> Recorder:
    count = len(system.controllers)
    signal = network.links["signal"]
    controlled = np.flatnonzero(signal >= 0)
    return Recorder(
        palette,
        seconds.start,
        seconds.stop,
        displays=np.zeros(count, _DISPLAY),
        rows=np.zeros(count, GREEN),
        yellow_ends_s=np.zeros((count, palette.yellows_s.shape[1]), np.int32),
        first_link=offsets(np.bincount(signal[controlled], minlength=len(palette.yellows_s))),
        links=controlled[np.argsort(signal[controlled], kind="stable")],
        log=np.empty(count * len(seconds) if log else 0, ROW),
        logged=np.zeros(1, np.int64),
    )


@kernel
def _load(
    network: Network, system: RingControllers, recorder: Recorder, lights: Lights, loading: Loading
) -> None:
    start_s = loading.tally[0]["start_s"]
    end_s = loading.tally[0]["end_s"]
    begin(network, loading)
    if start_s == recorder.start_s:
        _catch_up(system, recorder)
    for second in range(start_s, end_s):
        for number, controller in enumerate(system.controllers):
            display = recorder.displays[number]
            if DS * second >= controller["asleep_until_ds"]:
                green = step(system, number, DS * second)
                if green != display["green"] or second == recorder.start_s:
                    _record(system, recorder, number, green, second)
            if second <= display["steady_s"]:
                _show(recorder, loading, number, second)
            lights.shown[controller["signal"], second - start_s] = display["light"]
        advance(network, lights, loading, second, end_s)
        if second % _EMPTY_CHECK_S == 0 and not len(recorder.log) and _all_gone(loading):
            break
    for row in recorder.rows:
        _log(recorder, row, end_s)
    finish(network, lights, loading)


@helper
def _catch_up(system: RingControllers, recorder: Recorder) -> None:
    """Run each controller from its first cycle up to the first second that is recorded."""
    for number in range(len(system.controllers)):
        for second in range(switch_on(system, number), recorder.start_s):
            step(system, number, DS * second)
        system.controllers[number]["asleep_until_ds"] = -NEVER_DS
        recorder.rows[number]["phase"] = NO_PHASE


@helper
def _all_gone(loading: Loading) -> bool:
    for index in range(len(loading.movers) - 1, -1, -1):
        if loading.movers[index]["step"] != GONE:
            return False
    return True


@helper
def _show(recorder: Recorder, loading: Loading, number: int, second: int) -> None:
    """Work out a signal's light. If it is a new one, its queues have to be looked at."""
    row = recorder.rows[number]
    display = recorder.displays[number]
    light = light_in_row(recorder.palette, row, recorder.yellow_ends_s[number], second)
    if light != display["light"]:
        display["light"] = light
        signal = row["signal"]
        for link in recorder.links[recorder.first_link[signal] : recorder.first_link[signal + 1]]:
            wake(loading, link, second)


@routine
def _record(
    system: RingControllers, recorder: Recorder, number: int, green: int, second: int
) -> None:
    """Some ring phases have started or ended. Begin the row's clearance, or a new row."""
    palette = recorder.palette
    row = recorder.rows[number]
    display = recorder.displays[number]
    signal = system.controllers[number]["signal"]
    before = display["green"]
    display["green"] = green
    if row["phase"] != NO_PHASE:
        if row["green_s"] == _OPEN_S and not green & ~before:
            _begin_clearance(system, recorder, number, before, second)
            if row["green_s"] != _OPEN_S:
                return
        phase = _phase_showing(system, palette, number, green)
        ended = palette.sets[palette.first_phase[signal] + row["phase"]] & ~green
        green_end_s = min(row["start_s"] + row["green_s"], second)
        last_s = begin_yellows(palette, signal, ended, recorder.yellow_ends_s[number], green_end_s)
        display["steady_s"] = max(display["steady_s"], last_s)
        if phase == row["phase"]:
            return
        _log(recorder, row, second)
    row["signal"] = signal
    row["previous"] = row["phase"]
    row["phase"] = _phase_showing(system, palette, number, green)
    row["following"] = NO_PHASE
    row["start_s"] = second
    row["green_s"] = _OPEN_S
    row["yellow_s"] = 0
    row["all_red_s"] = 0
    row["phase_count"] = palette.first_phase[signal + 1] - palette.first_phase[signal]
    row["startup_s"] = palette.startup_s
    display["steady_s"] = max(display["steady_s"], second + palette.startup_s)


@routine
def _begin_clearance(
    system: RingControllers, recorder: Recorder, number: int, before: int, second: int
) -> None:
    """Give the row a yellow and an all-red, if it is certain that only new greens come next.

    A link that both rows serve then stays green. Otherwise the next row is a transient one.
    """
    controller = system.controllers[number]
    row = recorder.rows[number]
    rings = system.rings[number, : controller["rings"]]
    next_s = _OPEN_S
    following = 0
    for ring in rings:
        if ring["coming"] != NONE:
            next_s = min(next_s, _whole_s(ring["coming_ds"]))
    ended = before & ~recorder.displays[number]["green"]
    yellow_end_s = second
    clear_s = second
    for ring in rings:
        if ring["slot"] != NONE:
            if _whole_s(green_at_least_until_ds(system, number, ring)) <= next_s:
                return
            following |= 1 << system.slots[ring["slot"]]["phase"]
            continue
        if ring["coming"] != NONE and _whole_s(ring["coming_ds"]) == next_s:
            following |= 1 << system.slots[ring["coming"]]["phase"]
        if ring["last"] != NONE and ended >> system.slots[ring["last"]]["phase"] & 1:
            slot = system.slots[ring["last"]]
            yellow_end_s = max(yellow_end_s, _whole_s(ring["until_ds"] + slot["yellow_ds"]))
            clear_s = max(clear_s, _whole_s(ring["until_ds"] + slot["clearance_ds"]))
    if next_s > clear_s or following & ended:
        return
    row["green_s"] = second - row["start_s"]
    row["yellow_s"] = min(yellow_end_s, next_s) - second
    row["all_red_s"] = next_s - second - row["yellow_s"]
    if next_s < recorder.end_s:
        row["following"] = phase_of_set(recorder.palette, controller["signal"], following)
    recorder.displays[number]["steady_s"] = max(recorder.displays[number]["steady_s"], next_s)


@routine
def _phase_showing(system: RingControllers, palette: Palette, number: int, green: int) -> int:
    """A signal without rings has no transient phases, so between two it counts as in the next."""
    phase = phase_of_set(palette, system.controllers[number]["signal"], green)
    return system.slots[system.rings[number, 0]["coming"]]["phase"] if phase == NO_PHASE else phase


@helper
def _log(recorder: Recorder, row: Any, end_s: int) -> None:
    if recorder.logged[0] < len(recorder.log):
        entry = recorder.log[recorder.logged[0]]
        left_s = end_s - row["start_s"]
        entry["signal"] = row["signal"]
        entry["phase"] = row["phase"]
        entry["start_s"] = row["start_s"]
        entry["green_s"] = min(row["green_s"], left_s)
        entry["yellow_s"] = min(row["yellow_s"], left_s - entry["green_s"])
        entry["all_red_s"] = left_s - entry["green_s"] - entry["yellow_s"]
        recorder.logged[0] += 1


@helper
def _whole_s(instant_ds: int) -> int:
    """Return the first second whose instant is not before one."""
    return -(-instant_ds // DS)
