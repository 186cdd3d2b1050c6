"""The baselines that choose among whole phases second by second, inside the standard loading.

One is max-pressure. The other ends a green at a gap in its traffic, and goes on to the next phase
that is called. That is no ring-barrier controller: it has no rings, cycle or recalls, sees vehicles
before they reach the stop line, and obeys any control rules, generalized timing too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import (
    FREE,
    SWITCH,
    Control,
    clearance_of,
    independent,
    may_last,
    shortest_stage_s,
)
from hpcsignal.control.max_pressure import (
    QueueWeights,
    most_pressed,
    new_queues,
    subtract_onward,
)
from hpcsignal.control.max_pressure import turn_shares as turn_shares
from hpcsignal.dnl.capacity import Lights, paint_over
from hpcsignal.dnl.change import NO_PHASE, light_at, new_change
from hpcsignal.dnl.standard import GONE, NOBODY, Loading, advance, begin, new_loading
from hpcsignal.dnl.traffic import OUTSIDE, Network, Traffic, departing, empty_state
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, offsets, ranges, records
from hpcsignal.model.scenario import MS

_LINK_SECONDS_A_CALL = 2_000_000  # between two looks at the clock
# Those who are about to wait for a link, as they were counted in second `seen_s`.
_COMING = records("seen_s", "vehicles", "weight_ms", kind=np.int64)
# Nothing is decided before `held_s`, nor before `idle_s` unless a vehicle has `called`. From
# `steady_s` on, the lights stay as they are, and they are painted so up to `painted_s`.
_PACE = records("held_s", "idle_s", "steady_s", "painted_s", "called")
_PAINT_AHEAD_S = 32


class Detectors(NamedTuple):
    """How a signal sees traffic and decides. Only max-pressure uses the last two."""

    look_ahead_s: int
    reluctance: float  # another phase's pressure must be this many times the green's
    turns: Array


class _Signals(NamedTuple):
    """What the signals have chosen so far, and what they see now."""

    paths: Array  # by cohort
    counts: Array
    since_s: Array  # by signal, when its own green began
    queues: QueueWeights
    demand: Array  # by link
    coming: Array  # by link
    paces: Array  # by cohort
    turns: Array  # the detectors', by signal
    first_turn: Array
    alone: bool  # whether timing is independent
    weighted: bool  # whether any vehicle weighs other than 1


def control_loop(
    traffic: Traffic,
    control: Control,
    detectors: Detectors,
    pressure: bool,
    check: Callable[[], None] = lambda: None,
) -> Array:
    """Return the switches that the signals choose. Under generalized timing they may be illegal.

    Under independent timing they end once the last vehicle has left.
    """
    network = traffic.network
    horizon_s = control.horizon_s
    shortest_s = min(shortest_stage_s(control), horizon_s)
    turning = network.links["signal"][detectors.turns["link"]]
    signals = _Signals(
        paths=np.zeros((len(control.cohorts), horizon_s // shortest_s + 2), SWITCH),
        counts=np.ones(len(control.cohorts), np.int64),
        since_s=np.zeros(len(control.signals), np.int64),
        queues=new_queues(network, len(control.signals)),
        demand=np.zeros(len(network.links), np.int64),
        coming=np.zeros(len(network.links), _COMING),
        paces=np.zeros(len(control.cohorts), _PACE),
        turns=detectors.turns.take(np.argsort(turning, kind="stable")),
        first_turn=offsets(np.bincount(turning, minlength=len(control.signals))),
        alone=independent(control),
        weighted=bool((network.steps["weight_ms"] != MS).any()),
    )
    signals.paths["cohort"][:, 0] = np.arange(len(control.cohorts))
    signals.paths["stage"][:, 0] = control.cohorts["first_stage"]
    lights = Lights(np.zeros((len(control.signals), horizon_s), np.int16), 0)
    paint_over(control.kept_greens, lights)
    departures = departing(traffic.departures, 0, horizon_s)
    loading = new_loading(empty_state(network, 0), departures, horizon_s)
    call_s = _LINK_SECONDS_A_CALL // len(network.links) + 1
    for from_s in range(0, horizon_s, call_s):
        check()
        seconds = (from_s, min(from_s + call_s, horizon_s))
        _run(network, control, lights, loading, detectors, signals, pressure, *seconds)
        if independent(control) and (loading.movers["step"] == GONE).all():
            break
    firsts = signals.paths.shape[1] * np.arange(len(signals.counts))
    return signals.paths.ravel().take(ranges(firsts, signals.counts))


@kernel
def _run(
    network: Network,
    control: Control,
    lights: Lights,
    loading: Loading,
    detectors: Detectors,
    signals: _Signals,
    pressure: bool,
    from_s: int,
    to_s: int,
) -> None:
    if from_s == 0:
        begin(network, loading)
    for second in range(from_s, to_s):
        _look_ahead(network, control, loading, detectors, signals, second)
        for cohort, pace in enumerate(signals.paces):
            if second >= pace["held_s"] and (pace["called"] or second >= pace["idle_s"]):
                _detect(network, control, loading, signals, cohort, second)
                _decide(network, control, detectors, signals, cohort, second, pressure)
                _set_pace(control, signals, cohort)
            if second <= pace["steady_s"]:
                _show(control, lights, signals, cohort, second)
                pace["painted_s"] = second + 1
            elif second >= pace["painted_s"] and not control.signals[cohort]["kept"]:
                pace["painted_s"] = min(second + _PAINT_AHEAD_S, control.horizon_s)
                for later_s in range(second, pace["painted_s"]):
                    lights.shown[cohort, later_s] = lights.shown[cohort, second - 1]
        advance(network, lights, loading, second, second + 1)


@helper
def _set_pace(control: Control, signals: _Signals, cohort: int) -> None:
    """A lone signal rests between its vehicles. Any other cohort is looked at in every second."""
    pace = signals.paces[cohort]
    pace["steady_s"] = control.horizon_s
    if signals.alone:
        now = signals.paths[cohort, signals.counts[cohort] - 1]
        stage = control.stages[now["stage"]]
        longest_s = min(stage["max_green_s"], control.phases[now["stage"]]["max_green_s"])
        pace["held_s"] = now["start_s"] + stage["min_green_s"]
        pace["idle_s"] = min(now["start_s"] + longest_s, control.horizon_s)
        pace["steady_s"] = now["start_s"] + control.startup_s


@helper
def _look_ahead(
    network: Network,
    control: Control,
    loading: Loading,
    detectors: Detectors,
    signals: _Signals,
    second: int,
) -> None:
    """Count who is about to wait for each signal's links."""
    for index in loading.calendar[second : second + detectors.look_ahead_s + 1]:
        while index != NOBODY:
            step = network.steps[loading.movers[index]["step"]]
            signal = -1 if step["link"] == OUTSIDE else network.links[step["link"]]["signal"]
            if signal >= 0:
                signals.paces[control.signals[signal]["cohort"]]["called"] = True
                coming = signals.coming[step["link"]]
                if coming["seen_s"] != second:
                    coming["seen_s"] = second
                    coming["vehicles"] = coming["weight_ms"] = 0
                coming["vehicles"] += 1
                coming["weight_ms"] += step["weight_ms"]
            index = loading.places[index]["behind"]


@helper
def _detect(
    network: Network,
    control: Control,
    loading: Loading,
    signals: _Signals,
    cohort: int,
    second: int,
) -> None:
    """Count who waits for a cohort's links or is about to. Weigh that against queues further on."""
    queues = signals.queues
    first = control.cohorts[cohort]["first_signal"]
    end = first + control.cohorts[cohort]["signals"]
    called = False
    for link in queues.links[queues.first_link[first] : queues.first_link[end]]:
        gate = loading.gates[link]
        coming = signals.coming[link]
        is_seen = coming["seen_s"] == second
        signals.demand[link] = gate["waiting"] + is_seen * coming["vehicles"]
        queues.weight[link] = MS * gate["waiting"] + is_seen * coming["weight_ms"]
        called |= signals.demand[link] > 0
        index = gate["head"] if signals.weighted else NOBODY
        while index != NOBODY:
            queues.weight[link] += network.steps[loading.movers[index]["step"]]["weight_ms"] - MS
            index = loading.places[index]["behind"]
    signals.paces[cohort]["called"] = called
    turns = signals.turns[signals.first_turn[first] : signals.first_turn[end]]
    subtract_onward(queues, turns, loading.gates)


@helper
def _decide(
    network: Network,
    control: Control,
    detectors: Detectors,
    signals: _Signals,
    cohort: int,
    second: int,
    pressure: bool,
) -> None:
    owner = control.cohorts[cohort]
    now = signals.paths[cohort, signals.counts[cohort] - 1]
    stage = control.stages[now["stage"]]
    age_s = second - now["start_s"]
    if not may_last(control, now["stage"], age_s):
        return
    start_s = second + stage["longest_clearance_s"]
    following = stage["base"]
    overdue = age_s == stage["max_green_s"]
    fallback = stage["base"]
    for member in range(owner["signals"]):
        signal = owner["first_signal"] + member
        row = control.signals[signal]
        phase = control.local[now["stage"], member]
        limits = control.phases[row["first_phase"] + phase]
        green_s = second - signals.since_s[signal]
        if row["phases"] == 1 or green_s < limits["min_green_s"]:
            continue
        wish, next_best = _choose(network, control, detectors, signals, signal, phase, pressure)
        fallback += row["stride"] * (next_best - phase)
        overdue |= green_s >= limits["max_green_s"]
        following += row["stride"] * (wish - phase)
    if following == stage["base"] and not overdue:
        return
    # A signal that stays has to last through this clearance and the next stage's green.
    for member in range(owner["signals"]):
        row = control.signals[owner["first_signal"] + member]
        phase = control.local[now["stage"], member]
        stayed_s = start_s + stage["min_green_s"] - signals.since_s[owner["first_signal"] + member]
        too_long = stayed_s > control.phases[row["first_phase"] + phase]["max_green_s"]
        if too_long and control.local[following, member] == phase:
            following += row["stride"] * (control.local[fallback, member] - phase)
    following = fallback if following == stage["base"] else following
    following = stage["following"] if stage["following"] != FREE else following
    if following != now["stage"]:
        switch = signals.paths[cohort, signals.counts[cohort]]
        start_s = second + clearance_of(control, now["stage"], following)["clearance_s"]
        switch["cohort"] = cohort
        switch["start_s"] = start_s
        switch["stage"] = following
        signals.counts[cohort] += 1
        for member in range(owner["signals"]):
            if control.local[following, member] != control.local[now["stage"], member]:
                signals.since_s[owner["first_signal"] + member] = start_s


@helper
def _choose(
    network: Network,
    control: Control,
    detectors: Detectors,
    signals: _Signals,
    signal: int,
    phase: int,
    pressure: bool,
) -> tuple[int, int]:
    """Return the phase that a signal wants, and the one it would take if it had to change."""
    row = control.signals[signal]["first_phase"] + phase
    toward = control.toward[row, : control.signals[signal]["phases"]]
    usual = control.phases[row]["usual"]
    demand = 0
    queues = signals.queues
    for link in queues.links[queues.first_link[signal] : queues.first_link[signal + 1]]:
        demand += signals.demand[link]
    if demand == 0:
        return phase, usual
    if pressure:
        best, change = most_pressed(network, queues, signal, phase, toward, detectors.reluctance)
    else:
        best, change = _first_called(network, signals, signal, phase, toward)
    following = usual if best == NO_PHASE else toward[best]
    return following if change else phase, following


@helper
def _first_called(
    network: Network, signals: _Signals, signal: int, phase: int, toward: Array
) -> tuple[int, bool]:
    """Return the next phase that is called, or NO_PHASE, and whether the green has a gap."""
    for ahead in range(1, len(toward)):
        other = (phase + ahead) % len(toward)
        if toward[other] >= 0 and _is_called(network, signals, signal, other, phase):
            return other, not _is_called(network, signals, signal, phase, phase)
    return NO_PHASE, False


@helper
def _is_called(network: Network, signals: _Signals, signal: int, phase: int, green: int) -> bool:
    """Say whether a phase would serve somebody, and better than the green if it is another."""
    called = False
    queues = signals.queues
    for link in queues.links[queues.first_link[signal] : queues.first_link[signal + 1]]:
        caps = network.caps[network.links[link]["first_cap"] :]
        served_now = caps[green] if phase != green else 0
        called |= signals.demand[link] > 0 and caps[phase] > served_now
    return called


@helper
def _show(control: Control, lights: Lights, signals: _Signals, cohort: int, second: int) -> None:
    owner = control.cohorts[cohort]
    count = signals.counts[cohort]
    now = signals.paths[cohort, count - 1]
    before = signals.paths[cohort, max(count - 2, 0)]
    ending = clearance_of(control, before["stage"], now["stage"])
    for member in range(owner["signals"]):
        signal = owner["first_signal"] + member
        if control.signals[signal]["kept"]:
            continue
        change = new_change(
            control.local[before["stage"], member],
            control.local[now["stage"], member],
            control.signals[signal]["all_phases"],
            now["start_s"] - ending["clearance_s"],
            ending["yellow_s"],
            ending["clearance_s"],
            control.startup_s,
        )
        lights.shown[signal, second] = light_at(change, second)
