"""All signals under their guards: whoever makes the wishes, this says what is shown."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hpcsignal.control.guard import guards_of
from hpcsignal.control.kept import KeptSignals
from hpcsignal.control.messages import GREEN, Light, green_light
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import rules_of


class GuardedSignals:
    """A guard for each signal, and the lights of those that keep their timing."""

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        tuning: LiveTuning,
        sees_people: bool,
        known: Plan | None = None,
    ) -> None:
        """`known` is what the signals that keep their timing are going to show."""
        usual_red_s = (
            tuning.longest_red_s if options.sees_everybody else tuning.longest_red_unseen_s
        )
        self.second = 0
        self.guards = guards_of(scenario, options, usual_red_s, sees_people)
        kept = [signal for signal, rules in enumerate(rules_of(scenario, options)) if rules.kept]
        self.kept = KeptSignals(scenario, options, kept, known) if kept else None
        self.ids = scenario.signal_ids
        self.phase_ids = [*map(scenario.phase_ids, range(len(self.guards)))]
        self.lights: dict[str, Light] = {}
        self.overruled = False  # whether the lights have gone their own way since the last wish
        # By signal, the phase that has green, if one has. The last entry stands for no signal.
        self.green = np.full(len(self.guards) + 1, -1)

    def show(self, wishes: Sequence[int] | None, walks: Collection[int] = ()) -> dict[str, Light]:
        """Go on by a second. With no wishes, no change begins. Some signals wish for a walk."""
        second = self.second
        self.lights = {}
        self.overruled = wishes is None
        kept = self.kept.lights_at(second) if self.kept else {}
        for signal, name in enumerate(self.ids):
            light = kept.get(name) or self._guarded_light(signal, wishes, signal in walks)
            is_green = light.interval == GREEN
            self.green[signal] = self.phase_ids[signal].index(light.phase_id) if is_green else -1
            self.lights[name] = light
        self.second += 1
        return self.lights

    def _guarded_light(self, signal: int, wishes: Sequence[int] | None, walk: bool) -> Light:
        guard = self.guards[signal]
        ids = self.phase_ids[signal]
        if wishes is None:
            phase, interval, following = guard.shown(self.second)
        else:
            phase, interval, following = guard.step(self.second, wishes[signal], walk)
        if interval == GREEN:
            return green_light(ids[phase], guard.walk_time(self.second))
        return Light(ids[phase], interval, ids[following])

    def take_over(self, signal: int, phase: int, after_s: int) -> None:
        """Go on from lights that somebody else set. Some phase has green after so many seconds."""
        self.guards[signal].take_over(self.second, phase, self.second + after_s)
        self.overruled = True

    def memory(self) -> list[Any]:
        return [self.second, self.green.tolist(), [guard.memory() for guard in self.guards]]

    def recall(self, memory: list[Any]) -> None:
        self.second, self.green[:], of_guards = memory
        for guard, its_memory in zip(self.guards, of_guards, strict=True):
            guard.recall(its_memory)
