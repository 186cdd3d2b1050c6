"""Rules 2 and 3 of the model: what a link can pass in each second. This is equation (3').

A table gives each link's capacity under each light of its signal, as `change` numbers them. An
incident leaves a link only a share of that for a time.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.dnl.change import NO_PHASE, STARTUP, change_part, new_change
from hpcsignal.jit import formula, helper, kernel, routine
from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import GREEN, ROW, Plan
from hpcsignal.model.scenario import FULL_CAPACITY

# What one vehicle adds to a link's debt. Capacities are in vehicles an hour.
VEHICLE = 3600


class Lights(NamedTuple):
    """What each signal shows in each second of some time."""

    shown: Array  # by signal, and second from `start_s`
    start_s: int


@formula
def yellow_share(share: Any, keep: Any, yellow_factor: float) -> Any:
    """Rule 3 in a yellow. `keep` is the lesser of a link's shares before and after the change."""
    return keep + yellow_factor * (share - keep)


def factors(share: Array, yellow_factor: float) -> Array:
    """Rule 3: return a link's factor under each light, from its share in each phase."""
    keep = np.minimum.outer(share, np.concatenate([[0.0], share]))
    yellow = yellow_share(share[:, None], keep, yellow_factor)
    return np.concatenate([share, yellow.ravel(), keep.ravel(), keep.ravel()])


def looks_green(share: Array) -> Array:
    """Say under which lights a link's drivers see green."""
    green = factors(share, yellow_factor=0) > 0
    starting = np.tile(np.concatenate([[0.0], share]), len(share)) > 0
    green[-len(starting) :] = starting
    return green


@helper
def capacity(caps: Array, link: Any, lights: Lights, second: int) -> int:
    place = link["first_cap"]
    if link["signal"] >= 0:
        place += lights.shown[np.uintp(link["signal"]), np.uintp(second - lights.start_s)]
    if link["incidents"]:
        return under_incidents(caps, link["incidents"], caps[np.uintp(place)], second)
    return caps[np.uintp(place)]


@routine
def under_incidents(caps: Array, incidents: int, cap: int, second: int) -> int:
    """Return what is left of a capacity in some second. A link that is not closed keeps some.

    The list at `caps[incidents]` has its count, and then each one's start, end and thousandths.
    """
    for at in range(incidents + 1, incidents + 1 + 3 * caps[incidents], 3):
        if caps[at] <= second < caps[at + 1]:
            return (np.int64(cap) * caps[at + 2] + FULL_CAPACITY - 1) // FULL_CAPACITY
    return cap


@helper
def debt_at(caps: Array, link: Any, lights: Lights, debt: int, since_s: int, second: int) -> int:
    """Rule 2: pay off a debt from `since_s` to the start of `second`."""
    if link["signal"] < 0 and not link["incidents"]:
        return max(0, debt - caps[link["first_cap"]] * (second - since_s))
    while debt > 0 and since_s < second:
        debt -= capacity(caps, link, lights, since_s)
        since_s += 1
    return max(0, debt)


@helper
def backlog_after(backlog: int, arrivals: int, cap: int) -> int:
    """Rule 2 for one second of a link that nothing blocks.

    The backlog is the link's debt plus VEHICLE for each vehicle that waits. A debt stays below
    VEHICLE, so `backlog // VEHICLE` vehicles wait.
    """
    return max(0, backlog + VEHICLE * arrivals - cap)


def greens_of(plan: Plan, phase_counts: Array, startup_lost_s: int) -> Array:
    rows = plan.rows
    greens = np.empty(len(rows), GREEN)
    for column in ROW.names or ():
        greens[column] = rows[column]
    follows = rows["signal"][1:] == rows["signal"][:-1]
    greens["previous"] = greens["following"] = NO_PHASE
    greens["previous"][1:] = np.where(follows, rows["phase"][:-1], NO_PHASE)
    greens["following"][:-1] = np.where(follows, rows["phase"][1:], NO_PHASE)
    greens["phase_count"] = phase_counts[rows["signal"]]
    greens["startup_s"] = startup_lost_s
    return greens


def paint(greens: Array, signal_count: int, start_s: int, end_s: int) -> Lights:
    lights = Lights(np.zeros((signal_count, end_s - start_s), np.int16), start_s)
    _paint(greens, lights)
    return lights


def paint_over(greens: Array, lights: Lights) -> None:
    """Paint some signals' greens over what the lights show."""
    if len(greens):
        _paint(greens, lights)


@kernel
def _paint(greens: Array, lights: Lights) -> None:
    for green in greens:
        paint_green(green, lights)


@helper
def paint_green(green: Any, lights: Lights) -> None:
    """Paint one row of a plan. Its start-up lasts no longer than its green."""
    signal = green["signal"]
    phase = green["phase"]
    count = green["phase_count"]
    start_s = green["start_s"]
    end_s = green["start_s"] + green["green_s"]
    _fill(lights, signal, start_s, end_s, phase)
    if green["previous"] != NO_PHASE:
        opening = new_change(green["previous"], phase, count, start_s, 0, 0, green["startup_s"])
        light, from_s, to_s = change_part(opening, STARTUP)
        _fill(lights, signal, from_s, min(to_s, end_s), light)
    clearance_s = green["yellow_s"] + green["all_red_s"]
    ending = new_change(phase, green["following"], count, end_s, green["yellow_s"], clearance_s, 0)
    for part in range(STARTUP):
        light, from_s, to_s = change_part(ending, part)
        _fill(lights, signal, from_s, to_s, light)


@helper
def _fill(lights: Lights, signal: int, start_s: int, end_s: int, light: int) -> None:
    first = max(start_s - lights.start_s, 0)
    shown = lights.shown[signal, first : max(end_s - lights.start_s, first)]
    for offset in range(len(shown)):
        shown[offset] = light
