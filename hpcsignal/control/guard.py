"""The rules of safety, which hold whatever the search wishes for.

The guard owns what each signal shows. It keeps minimum and maximum greens, clearances, the order of
phases and each link's longest red, and shares no code with the search.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.control.messages import ALL_RED, GREEN, YELLOW, WalkTime
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import SignalRules, rules_of
from hpcsignal.signals.walks import fair_red_s

_NEVER_S = 2**31
Step = tuple[int, str, int]  # a phase, its interval, and the next phase


class Walk(NamedTuple):
    """A crossing. If its people are not seen, it has the mean wait that they were promised."""

    flashing_s: int
    mean_wait_s: float | None


class SignalGuard:
    """One signal. `phase` has its green from `green_s` on; before that, `previous` is clearing.

    The green's crossings began their latest walk at `walk_s`, and have cleared by `held_s`.
    """

    def __init__(
        self,
        rules: SignalRules,
        serving: dict[int, frozenset[int]],
        longest_red_s: dict[int, int],
        walks: dict[int, Walk],
    ) -> None:
        self.phases = rules.count
        self.has_walks = bool(walks)
        self._walks = walks
        self._flashing_s = [
            max(
                (walk.flashing_s for link, walk in walks.items() if phase in serving[link]),
                default=0,
            )
            for phase in range(rules.count)
        ]
        self._least_s = rules.min_green_s.tolist()
        self._most_s = rules.max_green_s.tolist()
        self._all_red_s = rules.all_red_s.tolist()
        self._clearance_s = rules.clearance_s.tolist()
        self._allowed = rules.allowed.tolist()
        self._toward = rules.toward.tolist()
        self._usual = rules.usual
        self._serving = serving
        # A round of all phases at their minimum is the shortest red that can be promised.
        rounds_s = rules.min_green_s + (rules.clearance_s * rules.allowed).max(axis=1)
        self.round_s = int(rounds_s[rules.max_green_s > 0].sum())
        self.longest_red_s = {link: max(s, self.round_s) for link, s in longest_red_s.items()}
        self._served = [
            [link for link, phases in serving.items() if phase in phases]
            for phase in range(rules.count)
        ]
        # Where any phase may follow any other, one round meets every deadline that is a round away.
        is_free = rules.allowed.sum() == rules.count * (rules.count - 1) and not walks
        self._leeway_s = (
            min(self.longest_red_s.values(), default=0) - self.round_s if is_free else 0
        )
        self.phase = self.previous = self.green_s = self.walk_s = self.held_s = 0
        self.due_s = dict(self.longest_red_s)  # by link that is red, when it must have green
        self._calm_until_s = 0

    def memory(self) -> list[Any]:
        times_s = self.green_s, self.walk_s, self.held_s, self._calm_until_s
        return [self.phase, self.previous, *times_s, [*self.due_s.items()]]

    def recall(self, memory: list[Any]) -> None:
        self.phase, self.previous, self.green_s, self.walk_s, self.held_s = memory[:5]
        self._calm_until_s = memory[5]
        self.due_s = dict(memory[6])

    def step(self, second: int, wish: int, walk: bool = False) -> Step:
        """Show the phase, and the walk, wished for if that is safe. Otherwise show the safest."""
        if not self.held_s:
            safe = 0 <= wish < self.phases and self._most_s[wish] > 0
            self._start(
                wish if safe and self._can_serve_all(wish, 0, 0, self.due_s) else 0, 0, self.due_s
            )
        if self._may_change(second):
            may_stay = second - self.green_s < self._most_s[self.phase]
            if (following := self._following(second, wish, may_stay)) != self.phase:
                start_s = second + self._clearance_s[self.phase][following]
                self._start(following, start_s, self._ended(self.phase, second, self.due_s))
        if walk and wish == self.phase and second >= self.green_s:
            self._walk_on(second)
        return self.shown(second)

    def steady_until_s(self, second: int, wish: int) -> int:
        """After a step, return the next second that needs one if the wish stays the same."""
        if second < self.green_s:
            red_s = self.green_s - self._all_red_s[self.previous][self.phase]
            return red_s if second < red_s else self.green_s
        if self.has_walks:
            return second + 1
        if wish != self.phase:
            return self.held_s if self.held_s > second else second + 1
        rest_s = min(self._calm_until_s, self.green_s + self._most_s[self.phase])
        return max(self.held_s, rest_s, second + 1)

    def take_over(self, second: int, phase: int, green_s: int) -> None:
        """Go on from lights that somebody else set: some phase has its green from `green_s` on."""
        self._start(phase, green_s, self._ended(self.phase, second, {}) | self.due_s)
        leading = (other for other in range(self.phases) if self._allowed[other][phase])
        self.previous = next(leading, phase)

    def _may_change(self, second: int) -> bool:
        return second >= self.held_s and any(self._allowed[self.phase])

    def on_the_way_to(self, phase: int) -> int:
        """Return the phase to wish for in order to get to another."""
        following = self._toward[self.phase][phase]
        return following if phase != self.phase and following >= 0 else self.phase

    def serves(self, link: int) -> bool:
        return self.phase in self._serving.get(link, ())

    def call(self, link: int, due_s: int) -> None:
        """Bring the deadline of a link that is red forward."""
        if due_s < self.due_s.get(link, due_s):
            self.due_s[link] = due_s
            self._calm_until_s = min(self._calm_until_s, due_s - self.round_s - 1)

    def walk_time(self, second: int) -> WalkTime:
        return WalkTime(second - self.walk_s, self.held_s - self.walk_s)

    def walk_fits(self, second: int, left_s: int) -> bool:
        """Say whether a walk that is shown now could clear within so many seconds."""
        return self._cleared_s(second) <= second + left_s

    def _cleared_s(self, second: int) -> int:
        """Return when the crossings would have cleared, if the walk went on or began again."""
        flashing_s = self._flashing_s[self.phase]
        if second + flashing_s <= self.held_s:
            return max(self.held_s, second + 1 + flashing_s)
        return second + self._least_s[self.phase] if second >= self.held_s else _NEVER_S

    def _walk_on(self, second: int) -> None:
        cleared_s = self._cleared_s(second)
        if (
            self._flashing_s[self.phase]
            and cleared_s - self.green_s <= self._most_s[self.phase]
            and self._can_serve_all(self.phase, self.green_s, cleared_s, self.due_s)
        ):
            self.walk_s = second if second >= self.held_s else self.walk_s
            self.held_s = cleared_s

    def shown(self, second: int) -> Step:
        if second >= self.green_s:
            return self.phase, GREEN, self.phase
        yellow = second < self.green_s - self._all_red_s[self.previous][self.phase]
        return self.previous, YELLOW if yellow else ALL_RED, self.phase

    def in_turn(self, second: int, green_s: int) -> int:
        """Return the wish of a plain cycle."""
        return self._usual[self.phase] if second - self.green_s >= green_s else self.phase

    def _following(self, second: int, wish: int, may_stay: bool) -> int:
        phase = self.phase
        if 0 <= wish < self.phases and self._allowed[phase][wish]:
            start_s = second + self._clearance_s[phase][wish]
            if start_s <= self._calm_until_s and start_s - second < self._leeway_s:
                return wish
            due_s = self._ended(phase, second, self.due_s)
            if self._can_serve_all(wish, start_s, start_s, due_s):
                return wish
        if may_stay and (
            second < self._calm_until_s
            or self._can_serve_all(phase, self.green_s, second + 1, self.due_s)
        ):
            return phase
        return self._most_urgent(phase, self.due_s)

    def _start(self, phase: int, green_s: int, due_s: dict[int, int]) -> None:
        self.previous = self.phase
        self.phase = phase
        self.green_s = green_s
        self.walk_s = green_s
        self.held_s = green_s + self._least_s[phase]
        self.due_s = due_s
        for link in self._served[phase]:
            due_s.pop(link, None)
        self._calm_until_s = (min(due_s.values()) if due_s else _NEVER_S) - self.round_s - 1

    def _ended(self, phase: int, second: int, due_s: dict[int, int]) -> dict[int, int]:
        """Return the deadlines once a green has ended."""
        due_s = due_s.copy()
        for link in self._served[phase]:
            if self.has_walks:
                due_s[link] = self._deadline_s(link, second)
            else:
                due_s[link] = second + self.longest_red_s[link]
        return due_s

    def _deadline_s(self, link: int, second: int) -> int:
        """Return when a link whose green ends now must have green again."""
        flashing_s, mean_wait_s = self._walks.get(link, (0, None))
        if mean_wait_s is None:
            return second + self.longest_red_s[link]
        from_s, to_s = (
            (self.walk_s, self.held_s - flashing_s) if flashing_s else (self.green_s, second)
        )
        return to_s + min(
            int(fair_red_s(mean_wait_s, max(to_s - from_s, 0))), self.longest_red_s[link]
        )

    def _most_urgent(self, phase: int, due_s: dict[int, int]) -> int:
        """Return the next phase on the way to the link whose deadline comes first."""
        if not due_s:
            return self._usual[phase]
        phases = self._serving[min(due_s, key=due_s.__getitem__)]
        toward = self._toward[phase]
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


def guards_of(
    scenario: Scenario, options: Options, usual_red_s: int, sees_people: bool = False
) -> list[SignalGuard]:
    links = scenario.links
    shares = scenario.shares(options.permissive)
    guards = []
    reds_s = np.nan_to_num(links.max_red_s, nan=usual_red_s).astype(int).tolist()
    walks = {}
    for link in links.crosswalks.tolist():
        mean_wait_s = None if sees_people else float(links.walk_wait_s[link])
        walks[link] = Walk(int(np.nan_to_num(links.flashing_s[link])), mean_wait_s)
        reds_s[link] = usual_red_s if sees_people else reds_s[link]
    for signal, rules in enumerate(rules_of(scenario, options)):
        of_signal = np.flatnonzero(links.signal == signal)
        serves = (shares[of_signal, : rules.count] > 0) & (rules.max_green_s > 0)
        serving = {
            link: frozenset(np.flatnonzero(phases).tolist())
            for link, phases in zip(of_signal.tolist(), serves, strict=True)
            if phases.any()
        }
        its_walks = {link: walks[link] for link in serving if link in walks}
        guards.append(
            SignalGuard(rules, serving, {link: reds_s[link] for link in serving}, its_walks)
        )
    return guards
