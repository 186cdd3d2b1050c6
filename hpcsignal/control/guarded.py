"""All signals under their guards: whoever makes the wishes, this says what is shown."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hpcsignal.control.guard import guards_of
from hpcsignal.control.kept import KeptSignals
from hpcsignal.control.messages import GREEN, Light
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import rules_of


class GuardedSignals:
    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        tuning: LiveTuning,
        sees_people: bool,
        known: Plan | None = None,
    ) -> None:
        """`known` is what the signals that keep their timing are going to show."""
        usual_red_s = tuning.longest_red_s if options.share == 1 else tuning.longest_red_unseen_s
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
        kept = self.kept.step(second) if self.kept else {}
        for signal, (guard, ids) in enumerate(zip(self.guards, self.phase_ids, strict=True)):
            if signal in kept:
                step = kept[signal]
            elif wishes is None:
                step = guard.shown(second)
            else:
                step = guard.step(second, wishes[signal], signal in walks)
            phase, interval, following = step
            self.green[signal] = phase if interval == GREEN else -1
            self.lights[self.ids[signal]] = Light(ids[phase], interval, ids[following])
        self.second += 1
        return self.lights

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
