"""The rules of safety, which hold whatever the search wishes for.

The guard owns what each signal shows. It keeps minimum and maximum greens, clearances, the order of
phases and each link's longest red, and shares no code with the search.
"""

from typing import Any

import numpy as np

from hpcsignal.live.messages import ALL_RED, GREEN, YELLOW
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import SignalRules, rules_of

Step = tuple[int, str, int]  # a phase, its interval, and the next phase


class SignalGuard:
    """One signal. `phase` has its green from `green_s` on; before that, `previous` is clearing."""

    def __init__(
        self,
        rules: SignalRules,
        serving: dict[int, frozenset[int]],
        longest_red_s: dict[int, int],
    ) -> None:
        self._least_s, self._most_s = rules.min_green_s.tolist(), rules.max_green_s.tolist()
        self._yellow_s, self._clearance_s = rules.yellow_s.tolist(), rules.clearance_s.tolist()
        self._allowed, self._toward = rules.allowed.tolist(), rules.toward.tolist()
        self._usual, self._serving = rules.usual, serving
        # A round of all phases at their minimum is the shortest red that can be promised.
        rounds_s = rules.min_green_s + (rules.clearance_s * rules.allowed).max(axis=1)
        self.round_s = int(rounds_s[rules.max_green_s > 0].sum())
        self.longest_red_s = {link: max(s, self.round_s) for link, s in longest_red_s.items()}
        self.phase = self.previous = self.green_s = 0
        self.due_s = dict(self.longest_red_s)  # by link that is red, when it must have green
        self._calm_until_s = 0

    def memory(self) -> list[Any]:
        return [self.phase, self.previous, self.green_s, self._calm_until_s, [*self.due_s.items()]]

    def recall(self, memory: list[Any]) -> None:
        self.phase, self.previous, self.green_s, self._calm_until_s, due_s = memory
        self.due_s = dict(due_s)

    def step(self, second: int, wish: int) -> Step:
        """Show the phase wished for if that is safe, and otherwise the safest one."""
        if second == 0:
            safe = 0 <= wish < len(self._most_s) and self._most_s[wish] > 0
            self._start(
                wish if safe and self._can_serve_all(wish, 0, 0, self.due_s) else 0, 0, self.due_s
            )
        age_s = second - self.green_s
        if age_s >= self._least_s[self.phase] and any(self._allowed[self.phase]):
            following = self._following(second, wish, may_stay=age_s < self._most_s[self.phase])
            if following != self.phase:
                start_s = second + self._clearance_s[self.phase][following]
                self._start(following, start_s, self._ended(self.phase, second, self.due_s))
        if second >= self.green_s:
            return self.phase, GREEN, self.phase
        yellow_s, clearance_s = (
            times_s[self.previous][self.phase] for times_s in (self._yellow_s, self._clearance_s)
        )
        yellow = second < self.green_s - clearance_s + yellow_s
        return self.previous, YELLOW if yellow else ALL_RED, self.phase

    def in_turn(self, second: int, green_s: int) -> int:
        """Return the wish of a plain cycle."""
        return self._usual[self.phase] if second - self.green_s >= green_s else self.phase

    def _following(self, second: int, wish: int, may_stay: bool) -> int:
        phase = self.phase
        if 0 <= wish < len(self._most_s) and self._allowed[phase][wish]:
            start_s, due_s = (
                second + self._clearance_s[phase][wish],
                self._ended(phase, second, self.due_s),
            )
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
        """Return the next phase on the way to the link whose deadline comes first."""
        if not due_s:
            return self._usual[phase]
        phases, toward = self._serving[min(due_s, key=due_s.__getitem__)], self._toward[phase]
        # Going straight there is best, and otherwise the nearest row.
        return toward[
            min(phases, key=lambda other: (toward[other] != other, (other - phase) % len(toward)))
        ]

    def _can_serve_all(self, phase: int, green_s: int, end_s: int, due_s: dict[int, int]) -> bool:
        """Say whether all deadlines can be met after a green that lasts at least until `end_s`."""
        while True:
            if green_s > min(due_s.values(), default=green_s):
                return False
            due_s = {link: s for link, s in due_s.items() if phase not in self._serving[link]}
            if not due_s:
                return True
            following = self._most_urgent(phase, due_s)
            green_s = (
                max(green_s + self._least_s[phase], end_s) + self._clearance_s[phase][following]
            )
            phase = following


def guards_of(scenario: Scenario, options: Options, usual_red_s: int) -> list[SignalGuard]:
    shares, guards = scenario.shares(options.permissive), []
    reds_s = np.nan_to_num(scenario.links.max_red_s, nan=usual_red_s).astype(int).tolist()
    links: list[list[int]] = [[] for _ in scenario.signal_ids]
    for link in np.flatnonzero(scenario.links.signal >= 0).tolist():
        links[scenario.links.signal[link]].append(link)
    for rules, its_links in zip(rules_of(scenario, options), links, strict=True):
        serves = (shares[its_links, : rules.count] > 0) & (rules.max_green_s > 0) & (not rules.kept)
        serving = {
            link: frozenset(np.flatnonzero(phases).tolist())
            for link, phases in zip(its_links, serves, strict=True)
            if phases.any()
        }
        guards.append(SignalGuard(rules, serving, {link: reds_s[link] for link in serving}))
    return guards
