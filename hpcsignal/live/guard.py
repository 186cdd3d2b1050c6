"""The rules of safety, which hold whatever the search wishes for.

The guard owns what each signal shows. It keeps minimum and maximum greens, clearances, the order of
phases and each link's longest red, and shares no code with the search.
"""

import numpy as np

from hpcsignal.live.messages import ALL_RED, GREEN, YELLOW
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.tables import Control

Step = tuple[int, str, int]  # a phase, its interval, and the next phase


class SignalGuard:
    """One signal. `phase` has its green from `green_s` on; before that, `previous` is clearing."""

    def __init__(
        self,
        limits: list[tuple[int, int, int, int]],
        in_sequence: bool,
        serving: dict[int, frozenset[int]],
        longest_red_s: dict[int, int],
    ) -> None:
        """`limits` has each phase's minimum and maximum green, yellow and clearance."""
        self._limits, self._in_sequence, self._serving = limits, in_sequence, serving
        # A round of all phases at their minimum is the shortest red that can be promised.
        self.round_s = sum(least_s + clearance_s for least_s, _, _, clearance_s in limits)
        self.longest_red_s = {link: max(s, self.round_s) for link, s in longest_red_s.items()}
        self.phase = self.previous = self.green_s = 0
        self.due_s = dict(self.longest_red_s)  # by link that is red, when it must have green
        self._calm_until_s = 0

    def step(self, second: int, wish: int) -> Step:
        """Show the phase wished for if that is safe, and otherwise the safest one."""
        if second == 0:
            safe = 0 <= wish < len(self._limits) and self._can_serve_all(wish, 0, 0, self.due_s)
            self._start(wish if safe else 0, 0, self.due_s)
        least_s, most_s, _, clearance_s = self._limits[self.phase]
        age_s = second - self.green_s
        if age_s >= least_s and len(self._limits) > 1:
            following = self._following(second, wish, may_stay=age_s < most_s)
            if following != self.phase:
                self._start(
                    following, second + clearance_s, self._ended(self.phase, second, self.due_s)
                )
        if second >= self.green_s:
            return self.phase, GREEN, self.phase
        _, _, yellow_s, clearance_s = self._limits[self.previous]
        yellow = second < self.green_s - clearance_s + yellow_s
        return self.previous, YELLOW if yellow else ALL_RED, self.phase

    def in_turn(self, second: int, green_s: int) -> int:
        """Return the wish of a plain cycle."""
        return (self.phase + (second - self.green_s >= green_s)) % len(self._limits)

    def _following(self, second: int, wish: int, may_stay: bool) -> int:
        phase, count = self.phase, len(self._limits)
        if wish != phase and wish in ([(phase + 1) % count] if self._in_sequence else range(count)):
            start_s, due_s = second + self._limits[phase][3], self._ended(phase, second, self.due_s)
            if self._can_serve_all(wish, start_s, start_s, due_s):
                return wish
        if may_stay and (
            second < self._calm_until_s
            or self._can_serve_all(phase, self.green_s, second + 1, self.due_s)
        ):
            return phase
        return self._most_urgent(phase, self.due_s)

    def _start(self, phase: int, green_s: int, due_s: dict[int, int]) -> None:
        self.previous, self.phase, self.green_s = self.phase, phase, green_s
        self.due_s = {link: s for link, s in due_s.items() if phase not in self._serving[link]}
        self._calm_until_s = min(self.due_s.values(), default=2**31) - self.round_s - 1

    def _ended(self, phase: int, second: int, due_s: dict[int, int]) -> dict[int, int]:
        """Return the deadlines once a green has ended."""
        served = (link for link, phases in self._serving.items() if phase in phases)
        return due_s | {link: second + self.longest_red_s[link] for link in served}

    def _most_urgent(self, phase: int, due_s: dict[int, int]) -> int:
        count = len(self._limits)
        if self._in_sequence or not due_s:
            return (phase + 1) % count
        phases = self._serving[min(due_s, key=due_s.__getitem__)]
        return min(phases, key=lambda other: (other - phase) % count)

    def _can_serve_all(self, phase: int, green_s: int, end_s: int, due_s: dict[int, int]) -> bool:
        """Say whether all deadlines can be met after a green that lasts at least until `end_s`."""
        while True:
            if green_s > min(due_s.values(), default=green_s):
                return False
            due_s = {link: s for link, s in due_s.items() if phase not in self._serving[link]}
            if not due_s:
                return True
            least_s, _, _, clearance_s = self._limits[phase]
            green_s = max(green_s + least_s, end_s) + clearance_s
            phase = self._most_urgent(phase, due_s)


def guards_of(
    scenario: Scenario, control: Control, permissive: bool, usual_red_s: int
) -> list[SignalGuard]:
    shares, guards = scenario.shares(permissive), []
    reds_s = np.nan_to_num(scenario.links.max_red_s, nan=usual_red_s).astype(int).tolist()
    limits = control.stages[["min_green_s", "max_green_s", "yellow_s", "clearance_s"]].tolist()
    links: list[list[int]] = [[] for _ in scenario.signal_ids]
    for link in np.flatnonzero((scenario.links.signal >= 0) & shares.any(axis=1)).tolist():
        links[scenario.links.signal[link]].append(link)
    for signal, (_, first, count, _) in enumerate(control.signals.tolist()):
        serving = {link: frozenset(np.flatnonzero(shares[link]).tolist()) for link in links[signal]}
        own_s = {link: reds_s[link] for link in serving}
        guards.append(
            SignalGuard(limits[first : first + count], control.reach[signal] == 1, serving, own_s)
        )
    return guards
