"""The people at crossings: when they have to be served, and when a green shows its walk.

Each person who is seen earns their crossing some waiting time, a little less than the timing in
force would take from them. The crossing is due when those who wait have used that up.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from hpcsignal.control.guard import SignalGuard
from hpcsignal.control.predictive.tracker import Mover, Sighting
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.stop_lines import StopLines
from hpcsignal.model.scenario import Scenario


class Walkers:
    """Each crosswalk's waiting people, and the waiting time that it has in hand."""

    def __init__(
        self,
        scenario: Scenario,
        stop_lines: StopLines,
        guards: list[SignalGuard],
        seen: bool,
        tuning: LiveTuning,
    ) -> None:
        self._links = scenario.links
        self._stop_lines = stop_lines
        self._guards = guards
        self._seen = seen
        self._tuning = tuning
        self.crosswalks = {*scenario.links.crosswalks.tolist()}
        self._credit_s = dict.fromkeys(sorted(self.crosswalks), 0.0)
        self._came_s: dict[int, dict[str, int]] = {}  # by crossing and person

    def follow(self, second: int, people: list[Sighting], gap_s: int) -> list[Mover]:
        """Take in the people at the crossings, and tell the guards when each crossing is due."""
        before = self._came_s
        self._came_s = defaultdict(dict)
        movers = []
        for person in people:
            crosswalk = (person.known or person.lane)[0]
            came_s = before.get(crosswalk, {}).get(person.id)
            if came_s is None:
                came_s = second
                most_s = self._tuning.walkers_in_credit * self._earned_s(crosswalk)
                self._credit_s[crosswalk] = min(
                    self._credit_s[crosswalk] + self._earned_s(crosswalk), most_s
                )
            elif person.speed_mps < self._tuning.waiting_mps:
                self._credit_s[crosswalk] -= gap_s
            self._came_s[crosswalk][person.id] = came_s
            movers.append((self._stop_lines.route((crosswalk,), person.weight_ms), came_s))
        for crosswalk, came in self._came_s.items():
            first_s = min(came.values())
            earned_s = self._earned_s(crosswalk)
            self._credit_s[crosswalk] = max(self._credit_s[crosswalk], -earned_s)
            due_s = max(second + self._credit_s[crosswalk] / len(came), first_s + earned_s / 2)
            due_s = min(due_s, first_s + self._links.max_red_s[crosswalk])  # a NaN is never less
            self._guards[self._links.signal[crosswalk]].call(crosswalk, int(due_s))
        return movers

    @property
    def waiting(self) -> Collection[int]:
        """The crosswalks at which somebody is seen."""
        return self._came_s.keys()

    def wishes(self, second: int, green_ends_s: list[int]) -> set[int]:
        """Return the signals whose green should show its walk, given when each is to end."""
        signals = self._links.signal
        wanted = set()
        for crosswalk in self.crosswalks:
            guard = self._guards[signals[crosswalk]]
            left_s = green_ends_s[signals[crosswalk]] - second
            if not guard.serves(crosswalk):
                continue
            if crosswalk in self._came_s:
                # A walk that people keep going would never let the green end.
                if guard.walk_fits(second, left_s) or second >= guard.held_s:
                    wanted.add(int(signals[crosswalk]))
            elif not self._seen:
                overdue = second - guard.held_s >= self._links.walk_wait_s[crosswalk]
                if guard.walk_fits(second, left_s) or overdue:
                    wanted.add(int(signals[crosswalk]))
        return wanted

    def memory(self) -> list[Any]:
        return [[*self._credit_s.items()], [*self._came_s.items()]]

    def recall(self, memory: list[Any]) -> None:
        self._credit_s, self._came_s = map(dict, memory)

    def _earned_s(self, crosswalk: int) -> float:
        return self._tuning.walk_wait_share * float(self._links.walk_wait_s[crosswalk])
