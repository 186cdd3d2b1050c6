"""Turning a controller's lights into the loading's, with no knowledge of the seconds to come."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsignal.control import messages
from hpcsignal.control.messages import NO_PHASE_ID, Light
from hpcsignal.dnl.capacity import Lights
from hpcsignal.dnl.change import ALL_RED, NO_PHASE, YELLOW
from hpcsignal.dnl.lights import Palette, begin_yellows, light_in_row, palette_of
from hpcsignal.errors import InputError
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, records
from hpcsignal.model.plan import GREEN
from hpcsignal.model.scenario import Scenario

_OPEN_S = 2**29  # a green or a yellow whose end is not known yet
_IN_GREEN = -1
_PARTS = {messages.GREEN: _IN_GREEN, messages.YELLOW: YELLOW, messages.ALL_RED: ALL_RED}
_ASKED = records("phase", "part", "following")


class Painter:
    """Gives each second the lights that the whole plan of those seconds would give it."""

    def __init__(self, scenario: Scenario) -> None:
        self._palette = palette_of(scenario)
        self._signals = [
            (signal, name, {NO_PHASE_ID: NO_PHASE} | _numbered(scenario.phase_ids(signal)))
            for signal, name in enumerate(scenario.signal_ids)
        ]
        self.rows = np.zeros(len(scenario.signal_ids), GREEN)  # by signal, the plan's row in hand
        self.rows["signal"] = np.arange(len(self.rows))
        self.rows["phase"] = NO_PHASE
        self.rows["phase_count"] = np.diff(scenario.phases.first)
        self.rows["startup_s"] = scenario.startup_lost_s
        self.yellow_ends_s = np.zeros_like(self._palette.yellows_s)
        self._asked = np.zeros(len(self.rows), _ASKED)
        self._latest = dict[str, Light]()
        self._changes = list[int]()  # since the last painting

    def note(self, second: int, lights: Mapping[str, Light]) -> None:
        """Take the lights that hold from some second on."""
        if lights == self._latest:
            return
        latest = self._latest
        try:
            for signal, name, numbers in self._signals:
                light = lights[name]
                if not latest or light is not latest[name]:  # to ask the same again changes nothing
                    phase_id, interval, next_id = light
                    asked = second, signal, numbers[phase_id], _PARTS[interval], numbers[next_id]
                    self._changes += asked
        except KeyError:
            if name not in lights:
                raise InputError(f"The controller gives signal {name!r} no light.") from None
            raise
        self._latest = {**lights}

    def paint(self, start_s: int, end_s: int) -> Lights:
        """Return the lights of the seconds that have been noted since the last call."""
        changes = np.fromiter(self._changes, np.int32, len(self._changes))
        self._changes = []
        shown = np.empty((len(self.rows), end_s - start_s), np.int16)
        _paint(self._palette, changes, self._asked, self.rows, self.yellow_ends_s, shown, start_s)
        return Lights(shown, start_s)


def _numbered(ids: tuple[str, ...]) -> dict[str, int]:
    return {name: number for number, name in enumerate(ids)}


@kernel
def _paint(
    palette: Palette,
    changes: Array,
    asked: Array,
    rows: Array,
    yellow_ends_s: Array,
    shown: Array,
    start_s: int,
) -> None:
    """Each change is five numbers: a second, a signal, and what is asked of it from then on."""
    at = 0
    for second in range(start_s, start_s + shown.shape[1]):
        while at < len(changes) and changes[at] == second:
            light = asked[changes[at + 1]]
            light["phase"] = changes[at + 2]
            light["part"] = changes[at + 3]
            light["following"] = changes[at + 4]
            at += 5
        for signal, row in enumerate(rows):
            _follow(palette, row, asked[signal], yellow_ends_s[signal], second)
            light_shown = light_in_row(palette, row, yellow_ends_s[signal], second)
            shown[signal, second - start_s] = light_shown


@helper
def _follow(palette: Palette, row: Any, light: Any, yellow_ends_s: Array, second: int) -> None:
    """Bring a signal's row up to date with what is asked of it in a second."""
    green_again = light["part"] == _IN_GREEN and row["green_s"] != _OPEN_S
    if light["phase"] != row["phase"] or green_again:
        _begin_row(palette, row, light["phase"], yellow_ends_s, second)
    age_s = second - row["start_s"]
    if light["part"] != _IN_GREEN:
        row["green_s"] = min(row["green_s"], age_s)
        row["following"] = light["following"]
    if light["part"] == ALL_RED:
        row["yellow_s"] = min(row["yellow_s"], age_s - row["green_s"])


@helper
def _begin_row(palette: Palette, row: Any, phase: int, yellow_ends_s: Array, second: int) -> None:
    if row["phase"] != NO_PHASE:
        first = palette.first_phase[row["signal"]]
        ended = palette.sets[first + row["phase"]] & ~palette.sets[first + phase]
        green_end_s = min(row["start_s"] + row["green_s"], second)
        begin_yellows(palette, row["signal"], ended, yellow_ends_s, green_end_s)
    row["previous"] = row["phase"]
    row["phase"] = phase
    row["following"] = NO_PHASE
    row["start_s"] = second
    row["green_s"] = _OPEN_S
    row["yellow_s"] = _OPEN_S
