"""Signals that head for the phases last asked of them, under their guards."""

from collections.abc import Sequence

from hpcsignal.control.guard import Step
from hpcsignal.control.guarded import GuardedSignals
from hpcsignal.control.interface import Sensors
from hpcsignal.control.messages import GREEN, Light, green_light


class WishedPhases:
    """The controller of an agent that acts every few seconds.

    It shows what a rule would that names the same phases in every second. But it steps a guard only
    when that has something to decide, for a learner spends most of its time here.
    """

    def __init__(self, signals: GuardedSignals) -> None:
        self.signals = signals
        self._guards = signals.guards
        kept = signals.kept.signals if signals.kept else ()
        self._free = [signal for signal in range(len(self._guards)) if signal not in kept]
        self._targets = [0] * len(self._guards)
        self._due_s = [0] * len(self._guards)  # by signal, when its guard next needs a step
        self._next_s = 0
        self._made: list[dict[Step, Light]] = [{} for _ in self._guards]

    def wish(self, signals: Sequence[int], phases: Sequence[int | None]) -> None:
        """Have some signals head for some phases, from the next second on. None changes nothing."""
        for signal, phase in zip(signals, phases, strict=True):
            if phase is not None and phase != self._targets[signal]:
                self._targets[signal] = phase
                guard = self._guards[signal]
                heeded_s = 0 if guard.has_walks else guard.held_s
                if heeded_s < self._due_s[signal]:
                    self._due_s[signal] = heeded_s
                    self._next_s = 0

    def decide(self, sensors: Sensors) -> dict[str, Light]:
        signals = self.signals
        second = signals.second
        signals.second += 1
        if second >= self._next_s:
            signals.lights = signals.lights.copy()
            due_s = self._due_s
            next_s = 2**31
            for signal in self._free:
                if due_s[signal] <= second:
                    self._step(signal, second)
                if due_s[signal] < next_s:
                    next_s = due_s[signal]
            self._next_s = next_s
        if signals.kept:
            signals.lights = signals.lights | signals.kept.lights_at(second)
        return signals.lights

    def _step(self, signal: int, second: int) -> None:
        guard = self._guards[signal]
        target = self._targets[signal]
        if second < guard.held_s and not guard.has_walks:
            shown = guard.shown(second)
        else:
            wish = guard.on_the_way_to(target)
            shown = guard.step(second, wish, wish == guard.phase)
        self._due_s[signal] = guard.steady_until_s(second, target)
        light = self._made[signal].get(shown) or self._light(signal, second, shown)
        self.signals.lights[self.signals.ids[signal]] = light

    def _light(self, signal: int, second: int, shown: Step) -> Light:
        """Make a light. It is kept, unless it has to tell how far a walk has come."""
        phase, interval, following = shown
        ids = self.signals.phase_ids[signal]
        guard = self._guards[signal]
        if interval == GREEN and guard.has_walks:
            return green_light(ids[phase], guard.walk_time(second))
        light = self._made[signal][shown] = Light(ids[phase], interval, ids[following])
        return light
