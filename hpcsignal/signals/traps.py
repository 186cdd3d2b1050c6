"""Yellow traps.

A driver who waits to turn across traffic, and sees his light turn yellow, takes it that those
coming the other way are stopping too. If their green goes on, he turns in front of them.
"""

from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.scenario import Scenario


class OpposedTurn(NamedTuple):
    """A turn across traffic. The last two say of each of the signal's phases who has green."""

    turn: int
    oncoming: int
    turn_goes: Array
    oncoming_goes: Array

    def springs(self) -> Array:
        """Say, by phase and next phase, whether that change springs the trap."""
        return np.outer(self.turn_goes & self.oncoming_goes, self.lasts())

    def lasts(self) -> Array:
        """Say of each phase whether a trap that is sprung goes on in it."""
        return self.oncoming_goes & ~self.turn_goes


def opposed_turns_by_signal(scenario: Scenario, permissive: bool = True) -> list[list[OpposedTurn]]:
    """List each signal's turns that have green together with the traffic that they cross."""
    found: list[list[OpposedTurn]] = [[] for _ in scenario.signal_ids]
    if not len(scenario.oncoming):
        return found
    goes = scenario.shares(permissive) > 0
    counts = np.diff(scenario.phases.first)
    for turn, oncoming in scenario.oncoming.tolist():
        signal = scenario.links.signal[turn]
        if signal >= 0 and scenario.links.signal[oncoming] == signal:
            turn_goes, oncoming_goes = goes[[turn, oncoming], : counts[signal]]
            if (turn_goes & oncoming_goes).any():
                found[signal].append(OpposedTurn(turn, oncoming, turn_goes, oncoming_goes))
    return found


def trapping(opposed_turns: list[OpposedTurn], phase_count: int) -> Array:
    """Say, by phase and next phase, whether that change springs any trap."""
    springs = np.zeros((phase_count, phase_count), bool)
    for opposed in opposed_turns:
        springs |= opposed.springs()
    return springs


def without_new_traps(
    opposed_turns: list[OpposedTurn], allowed: Array, existing: Array
) -> tuple[Array, Array]:
    """Refuse the changes that spring or prolong a trap, but for the `existing` ones.

    Return the changes that are left, and in which phases a trap can go on.
    """
    count = len(allowed)
    allowed = allowed & (existing | ~trapping(opposed_turns, count))
    trapped = np.zeros(count, bool)
    for opposed in opposed_turns:
        inside = (opposed.springs() & allowed).any(axis=0)
        lasts = opposed.lasts()
        for _ in range(count):
            inside |= existing[inside].any(axis=0) & lasts
        allowed &= existing | ~np.outer(inside, lasts)
        trapped |= inside
    return allowed, trapped


def longest_trap(turn_goes: Array, oncoming_goes: Array, counted: Array | None = None) -> int:
    """Return the longest trap, given in which steps of time each of the two has green.

    With `counted`, only those steps add to its length.
    """
    lasts = oncoming_goes & ~turn_goes
    sprung = np.flatnonzero(turn_goes[:-1] & oncoming_goes[:-1] & lasts[1:]) + 1
    ends = np.append(np.flatnonzero(~lasts), len(lasts))
    clock = offsets(np.ones(len(lasts), int) if counted is None else counted)
    return int((clock[ends[np.searchsorted(ends, sprung)]] - clock[sprung]).max(initial=0))
