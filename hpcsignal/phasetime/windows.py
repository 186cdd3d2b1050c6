"""Searching a phase-time network one slice of time at a time.

All that the search does from some second on follows from its *window*: the labels of the greens
that started a little before. A slice that does not know its window starts early from blank labels.
A shortest path forgets its start, so that guess is mostly right, up to a constant in the costs.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import SWITCH, Control, longest_clearance_s
from hpcsignal.model.arrays import Array, joined
from hpcsignal.phasetime.gains import Gains
from hpcsignal.phasetime.search import NEVER, Search

# A search that is done again looks this often for the point from which it was right before.
_LOOK_EVERY_S = 100

Node = tuple[int, int]  # a stage, and the second at which its green starts


class Window(NamedTuple):
    """Its times count from its first second, and its costs from the least."""

    costs: Array  # by stage and second
    latest_ends_s: Array
    since_s: Array

    def same_as(self, other: "Window") -> bool:
        return all(map(np.array_equal, self, other))

    def digest(self) -> bytes:
        digest = hashlib.blake2b(digest_size=32)
        for array in self:
            digest.update(np.ascontiguousarray(array).data)
        return digest.digest()


class Traced(NamedTuple):
    """A slice's part of a path."""

    switches: Array
    cost_ms: int
    entered: Node | None  # the last node before the slice


def window_s(control: Control) -> int:
    return int(control.stages["max_green_s"].max()) + longest_clearance_s(control) + 1


def reach_s(control: Control) -> int:
    """Say how far beyond a slice's end the prices still bear on its labels."""
    return longest_clearance_s(control) + control.startup_s + 2


class TimeSlice:
    """The labels of the greens that start from `start_s` up to `end_s`.

    Its search has a clock of its own, which starts at `origin_s`, and `gains` follow that clock.
    """

    def __init__(
        self, control: Control, gains: Gains, ages: bool, origin_s: int, start_s: int, end_s: int
    ) -> None:
        self._window_s = window_s(control)
        self._is_last = end_s == control.horizon_s
        self._origin_s = origin_s
        self._start_s = start_s - origin_s
        self._end_s = end_s - origin_s
        self._control = control._replace(horizon_s=gains.before.shape[1] - 1)
        self._gains = gains
        self._ages = ages
        self._search = Search(self._control, 0, gains, ages)
        self._search.begin()
        self._search.advance(1, self._end_s)

    def first_window(self) -> Window:
        return self._window(self._search, self._start_s)[0]

    def last_window(self) -> Window:
        return self._window(self._search, self._end_s)[0]

    def period_s(self) -> int | None:
        """Return after how many seconds the last window repeats an earlier one, if it does."""
        search = self._search
        last = self.last_window()
        newest = search.nodes["cost"][:, : self._end_s]
        newest = np.where(newest < NEVER, newest - newest.min(axis=0), NEVER)
        alike = np.flatnonzero((newest == newest[:, -1:]).all(axis=0)) + 1
        for second in alike[(alike >= self._window_s) & (alike < self._end_s)][::-1].tolist():
            if self._window(search, second)[0].same_as(last):
                return self._end_s - second
        return None

    def start_again(self, window: Window) -> None:
        """Search from the right window, as far as that changes anything."""
        old = self._search
        new = Search(self._control, 0, self._gains, self._ages)
        first_s = self._start_s - self._window_s
        alive = window.costs < NEVER
        seconds = slice(first_s, self._start_s)
        nodes = new.nodes[:, seconds]
        nodes["cost"] = np.where(alive, window.costs + new.earned(seconds), NEVER)
        nodes["latest_end_s"] = window.latest_ends_s + first_s
        new.since_s[:, seconds] = window.since_s + first_s
        new.resume(self._start_s)
        for from_s in range(self._start_s, self._end_s, _LOOK_EVERY_S):
            new.advance(from_s, to_s := min(from_s + _LOOK_EVERY_S, self._end_s))
            if to_s + self._window_s > self._end_s or not _newest_alike(old, new, to_s):
                continue
            (was, was_ms), (now, now_ms) = (self._window(search, to_s) for search in (old, new))
            if was.same_as(now):
                nodes = new.nodes[:, :to_s]
                nodes["cost"] += np.where(nodes["cost"] < NEVER, was_ms - now_ms, 0)
                old.nodes[:, :to_s] = nodes
                old.since_s[:, :to_s] = new.since_s[:, :to_s]
                return
        self._search = new

    def traced(self, left: Node | None) -> Traced | None:
        """Follow a path back from the node at which it leaves, or without one from the best.

        Return None if no label is alive.
        """
        search = self._search
        origin_s = self._origin_s
        if self._is_last:
            if (found := search.finished()) is None:
                return None
            cost_ms, last, beyond = found
        else:
            if (last_node := left or self._best_node()) is None:
                return None
            last = (last_node[0], last_node[1] - origin_s)
            beyond = np.zeros(0, SWITCH)
            cost_ms = search.cost_to_ms(*last)
        switches, (stage, start_s) = search.trace_back(*last, self._start_s)
        switches = joined([switches, beyond], SWITCH)
        switches["start_s"] += origin_s
        if not self._start_s:
            return Traced(switches, cost_ms, None)
        cost_ms -= search.cost_to_ms(stage, start_s)
        return Traced(switches, cost_ms, (stage, start_s + origin_s))

    def _best_node(self) -> Node | None:
        costs = self.last_window().costs
        stage, second = divmod(int(costs.argmin()), costs.shape[1])
        second += self._origin_s + self._end_s - self._window_s
        return (stage, second) if costs.min() < NEVER else None

    def _window(self, search: Search, second: int) -> tuple[Window, int]:
        """Return the window before a second, and its least cost."""
        first_s = second - self._window_s
        nodes = search.nodes[:, first_s:second]
        alive = nodes["cost"] < NEVER
        costs = np.where(alive, nodes["cost"] - search.earned(slice(first_s, second)), NEVER)
        least_ms = int(costs.min())
        return Window(
            np.where(alive, costs - least_ms, NEVER),
            np.where(alive, nodes["latest_end_s"] - first_s, 0),
            np.where(alive[..., None], search.since_s[:, first_s:second] - first_s, 0),
        ), least_ms


def _newest_alike(one: Search, other: Search, second: int) -> bool:
    """Compare the last second of two windows, which is quick and mostly tells them apart."""
    costs, others = (search.nodes["cost"][:, second - 1] for search in (one, other))
    return len(np.unique((costs - others)[(costs < NEVER) | (others < NEVER)])) <= 1
