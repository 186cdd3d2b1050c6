"""Naming vehicles, so that one that has left a signal has the same id at the next."""

from collections import defaultdict, deque
from typing import Any

from hpcsignal.control.loops.approach import WatchedApproach
from hpcsignal.control.stop_lines import StopLines

# A vehicle takes so much longer than at free flow: usually, at the least, and at the most.
_USUAL_S = 2
_EARLIEST_S = -5
_LATEST_S = 25
_MOST_UNDER_WAY = 200  # from one movement


class Handover:
    """Those who have crossed a stop line, and have not been counted since."""

    def __init__(self, stop_lines: StopLines, approaches: list[WatchedApproach]) -> None:
        self._made = 0
        self._left = defaultdict[int, deque[tuple[int, str]]](lambda: deque(maxlen=_MOST_UNDER_WAY))
        approach_of = {link: one for one in approaches for link in one.movements}
        # By approach and movement upstream, the time from stop line to stop line.
        self._ways_s = {one: dict[int, int]() for one in approaches}
        for movement, ways in stop_lines.ways.items():
            for following in filter(approach_of.__contains__, ways):
                self._ways_s[approach_of[following]][movement] = stop_lines.way_s(
                    movement, following
                )
        self._longest_s = max(
            (time_s for ways_s in self._ways_s.values() for time_s in ways_s.values()), default=0
        )

    def crossed(self, second: int, name: str, movement: int) -> None:
        left = self._left[movement]
        while left and left[0][0] < second - self._longest_s - _LATEST_S:
            left.popleft()
        left.append((second, name))

    def name_for(self, approach: WatchedApproach, due_s: float) -> str:
        """Return the id of whoever is likeliest to be due at a stop line then, or a new one."""
        candidates = [
            (abs(late_s - _USUAL_S), movement, one)
            for movement, way_s in self._ways_s[approach].items()
            for one in self._left.get(movement, ())
            if _EARLIEST_S <= (late_s := due_s - one[0] - way_s) <= _LATEST_S
        ]
        if not candidates:
            self._made += 1
            return f"counted {self._made}"
        _, movement, one = min(candidates)
        self._left[movement].remove(one)
        return one[1]

    def memory(self) -> list[Any]:
        return [self._made, [(movement, [*left]) for movement, left in self._left.items()]]

    def recall(self, memory: list[Any]) -> None:
        self._made, left = memory
        self._left.clear()
        for movement, those in left:
            self._left[movement].extend(map(tuple, those))
