"""Turning a plan into the lights that it shows, with the yellows of ring phases.

A row of a plan has one yellow, but rings change one by one. So a ring phase's yellow may go on
into the rows that follow. There the signal shows the light of a yellow that ends that ring phase
and keeps the others, and rule 3 gives its links their share.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.dnl.capacity import Lights, greens_of, paint
from hpcsignal.dnl.change import ALL_RED, NO_PHASE, STARTUP, YELLOW, change_light
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, joined, offsets
from hpcsignal.model.plan import GREEN, Plan, by_signal
from hpcsignal.model.rings import DS, phase_sets
from hpcsignal.model.scenario import Scenario


class Palette(NamedTuple):
    """What it takes to paint a scenario's plans. A signal without rings counts as one ring."""

    first_phase: Array  # by signal, and one more
    sets: Array  # by phase, its ring phases as bits
    yellows_s: Array  # by signal and ring phase; 0 where no link makes use of them
    startup_s: int


def palette_of(scenario: Scenario) -> Palette:
    first = scenario.phases.first
    rings = scenario.rings
    counts = np.diff(first)
    sets = np.int64(1) << np.arange(first[-1]) - np.repeat(first[:-1], counts)
    yellows_s = np.zeros((len(counts), counts.max(initial=1)), np.int32)
    uses_yellow = scenario.links.signal[(scenario.yellow_factors > 0) | scenario.links.gives_way]
    for signal in np.unique(rings.rows["signal"]).tolist():
        rows = rings.rows[rings.of(signal)]
        whole, transient = phase_sets(rows)
        bits = [sum(1 << phase for phase in members) for members in (*whole, *transient)]
        sets[first[signal] : first[signal + 1]] = bits
        if signal in uses_yellow:
            yellows_s[signal, : len(rows)] = (rows["yellow_ds"] + DS // 2) // DS
    return Palette(offsets(counts), sets, yellows_s, scenario.startup_lost_s)


def greens_in(palette: Palette, plan: Plan) -> Array:
    """Return a plan's rows, ready to paint. Where yellows go on, each row is one light."""
    greens = greens_of(plan, np.diff(palette.first_phase), palette.startup_s)
    if not palette.yellows_s.any():
        return greens
    parts = (
        _light_by_light(palette, rows) if palette.yellows_s[rows["signal"][0]].any() else rows
        for rows in by_signal(greens)
    )
    return joined(parts, GREEN)


def lights_of_plan(palette: Palette, plan: Plan, start_s: int, end_s: int) -> Lights:
    return paint(greens_in(palette, plan), len(palette.first_phase) - 1, start_s, end_s)


@helper
def phase_of_set(palette: Palette, signal: int, bits: int) -> int:
    """Return the phase that shows some ring phases, or NO_PHASE."""
    first = palette.first_phase[signal]
    for phase in range(palette.first_phase[signal + 1] - first):
        if palette.sets[first + phase] == bits:
            return phase
    return NO_PHASE


@helper
def begin_yellows(palette: Palette, signal: int, ended: int, ends_s: Array, second: int) -> int:
    """Note until when some ring phases show yellow. Return when the last of them ends."""
    last_s = second
    for phase in range(len(ends_s)):
        if ended >> phase & 1:
            ends_s[phase] = second + palette.yellows_s[signal, phase]
            last_s = max(last_s, ends_s[phase])
    return last_s


@helper
def light_in_row(palette: Palette, green: Any, yellow_ends_s: Array, second: int) -> int:
    """Return the light in a second of a row, given when each ring phase's last yellow ends."""
    signal = green["signal"]
    phase = green["phase"]
    count = green["phase_count"]
    age_s = second - green["start_s"]
    first = palette.first_phase[signal]
    if age_s >= green["green_s"] + green["yellow_s"]:
        return change_light(ALL_RED, phase, green["following"], count)
    shown = with_yellows = palette.sets[first + phase]
    for other in range(len(yellow_ends_s)):
        with_yellows |= np.int64(yellow_ends_s[other] > second) << other
    wider = phase_of_set(palette, signal, with_yellows) if with_yellows != shown else NO_PHASE
    if age_s >= green["green_s"]:
        return change_light(
            YELLOW, phase if wider == NO_PHASE else wider, green["following"], count
        )
    if green["previous"] != NO_PHASE and age_s < green["startup_s"]:
        some_start = shown & ~palette.sets[first + green["previous"]] != 0
        if some_start or wider == NO_PHASE:
            return change_light(STARTUP, green["previous"], phase, count)
    return phase if wider == NO_PHASE else change_light(YELLOW, wider, phase, count)


def _light_by_light(palette: Palette, greens: Array) -> Array:
    _, _, start_s, *times_s = greens[-1].tolist()[:6]
    first_s = int(greens["start_s"][0])
    shown = np.zeros(start_s + sum(times_s) - first_s, np.int32)
    _paint_rows(palette, greens, np.zeros(palette.yellows_s.shape[1], np.int32), shown)
    starts_s = np.flatnonzero(np.diff(shown, prepend=-1))
    rows = np.zeros(len(starts_s), GREEN)
    rows["signal"] = greens["signal"][0]
    rows["phase"] = shown[starts_s]
    rows["start_s"] = first_s + starts_s
    rows["green_s"] = np.diff(starts_s, append=len(shown))
    rows["previous"] = rows["following"] = NO_PHASE
    return rows


@kernel
def _paint_rows(palette: Palette, greens: Array, yellow_ends_s: Array, shown: Array) -> None:
    for green in greens:
        signal = green["signal"]
        green_end_s = green["start_s"] + green["green_s"]
        sets = palette.sets[palette.first_phase[signal] :]
        for second in range(green["start_s"], green_end_s + green["yellow_s"] + green["all_red_s"]):
            light = light_in_row(palette, green, yellow_ends_s, second)
            shown[second - greens[0]["start_s"]] = light
        if green["following"] != NO_PHASE:
            ended = sets[green["phase"]] & ~sets[green["following"]]
            begin_yellows(palette, signal, ended, yellow_ends_s, green_end_s)
