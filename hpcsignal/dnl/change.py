"""What a signal shows, second by second, as it changes from one phase to another.

A signal shows one *light* a second: a phase's green, or a part of a change. The parts are a yellow,
an all-red, and the start-up of the next green. Loadings, searches, bounds and the MILP all take
that sequence from here.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.jit import formula

YELLOW = 0
ALL_RED = 1
STARTUP = 2
PARTS = 3
NO_PHASE = -1  # what follows a clearance that the horizon cuts short


class Change(NamedTuple):
    """Make one with `new_change`. Each time is the second at which a part begins or ends."""

    phase: Any
    following: Any
    phase_count: Any
    yellow_s: Any
    all_red_s: Any
    green_s: Any
    started_s: Any


@formula
def new_change(
    phase: int,
    following: int,
    phase_count: int,
    second: int,
    yellow_s: int,
    clearance_s: int,
    startup_s: int,
) -> Change:
    """Describe the change from a green that ends at `second`."""
    # One width for all numbers spares the compiler a copy of each caller for each mix of widths.
    second = np.int64(second)  # type: ignore[assignment]
    return Change(
        np.int64(phase),
        np.int64(following),
        np.int64(phase_count),
        second,
        second + yellow_s,
        second + clearance_s,
        second + clearance_s + startup_s,
    )


@formula
def change_part(change: Change, part: int) -> tuple[int, int, int]:
    """Return a part's light, its first second and its end."""
    light = change_light(part, change.phase, change.following, change.phase_count)
    if part == YELLOW:
        return light, change.yellow_s, change.all_red_s
    if part == ALL_RED:
        return light, change.all_red_s, change.green_s
    return light, change.green_s, change.started_s


@formula
def light_at(change: Change, second: int) -> int:
    """Return the light in any second from the end of the green before."""
    if second < change.started_s and change.phase != change.following:
        for part in range(PARTS):
            light, _, end_s = change_part(change, part)
            if second < end_s:
                return light
    return change.following


@formula
def change_light(part: int, phase: Any, following: Any, phase_count: int) -> Any:
    """Number a light of a change. Lights below `phase_count` are the phases' greens."""
    return phase_count + (part * phase_count + phase) * (phase_count + 1) + following + 1


def light_count(phase_count: Any) -> Any:
    return phase_count + PARTS * phase_count * (phase_count + 1)
