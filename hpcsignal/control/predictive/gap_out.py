"""Ending a green that nobody needs, for somebody whose own green is several changes away.

The search sees no gain in a change if the green that it leads to lies beyond its look ahead, or
behind a phase that serves nobody. So there, a green gaps out as it does under actuated control.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hpcsignal.control.guard import SignalGuard
from hpcsignal.control.predictive.tracker import SeenQueues
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import SignalRules, rules_of


class _Detour(NamedTuple):
    """The way from a phase, through one or more others, to a green for some link."""

    time_s: int  # with each phase at its minimum
    following: int
    link: int
    ended: list[int]  # the links that lose by the first change


class GapOut:
    """By signal and phase, the links that no single change can serve."""

    def __init__(
        self, scenario: Scenario, options: Options, guards: list[SignalGuard], tuning: LiveTuning
    ) -> None:
        self._guards = guards
        self._tuning = tuning
        shares = scenario.shares(options.permissive)
        self._detours = dict[int, list[list[_Detour]]]()
        for signal, rules in enumerate(rules_of(scenario, options)):
            links = np.flatnonzero(scenario.links.signal == signal).tolist()
            by_phase = [_detours(rules, shares, links, phase) for phase in range(rules.count)]
            if any(by_phase):
                self._detours[signal] = by_phase

    def wishes(self, queues: SeenQueues, walking: Collection[int]) -> dict[int, int]:
        """Return by signal the phase to go on to. People wait at the crosswalks `walking`."""
        found = {}
        for signal, by_phase in self._detours.items():
            detours = by_phase[self._guards[signal].phase]
            called = [one for one in detours if self._is_called(one, queues, walking)]
            if called:
                found[signal] = max(called, key=lambda one: queues.waited_s[one.link]).following
        return found

    def _is_called(self, detour: _Detour, queues: SeenQueues, walking: Collection[int]) -> bool:
        tuning = self._tuning
        next_s = min((queues.soonest_s[link] for link in detour.ended), default=np.inf)
        if detour.time_s < tuning.far_s:  # the search may have its reasons, for a while
            waited = queues.waited_s[detour.link] >= tuning.unheard_s
            return waited and next_s > tuning.unheard_s
        coming = queues.soonest_s[detour.link] <= detour.time_s or detour.link in walking
        return coming and next_s > tuning.gap_out_s


def _detours(rules: SignalRules, shares: Array, links: list[int], phase: int) -> list[_Detour]:
    found = []
    for link in (one for one in links if not shares[one, phase]):
        serving = np.flatnonzero((shares[link, : rules.count] > 0) & (rules.max_green_s > 0))
        ways = [_way(rules, phase, int(one)) for one in serving if rules.toward[phase, one] >= 0]
        if ways and not rules.allowed[phase, serving].any():
            time_s, following = min(ways)
            ended = [one for one in links if shares[one, following] < shares[one, phase]]
            found.append(_Detour(time_s, following, link, ended))
    return found


def _way(rules: SignalRules, phase: int, target: int) -> tuple[int, int]:
    """Return how soon a target can have green, and the first phase on the way."""
    first = int(rules.toward[phase, target])
    time_s = -int(rules.min_green_s[target])
    while phase != target:
        following = rules.toward[phase, target]
        time_s += int(rules.clearance_s[phase, following] + rules.min_green_s[following])
        phase = following
    return time_s, first
