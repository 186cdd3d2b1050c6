"""Turning what a controller decides for one signal into SUMO's states, second by second."""

from hpcsignal.control.guard import SignalGuard
from hpcsignal.control.messages import GREEN, Light
from hpcsignal.signals.rules import SignalRules
from hpcsignal.sumo.lights import SignalLights
from hpcsignal.sumo.programs import USUAL_YELLOW_S


class Display:
    def __init__(
        self, ids: tuple[str, ...], rules: SignalRules, lights: SignalLights, guard: SignalGuard
    ) -> None:
        self._lights = lights
        self._ids = ids
        self._rules = rules
        self._guard = guard
        self._change: list[str] = []

    def step(self, second: int, light: Light) -> str:
        if light.interval == GREEN:
            return self._green(second)
        if not self._change:
            change = self._ids.index(light.phase_id), self._ids.index(light.next_phase_id)
            times_s = self._rules.yellow_s[change], self._rules.all_red_s[change]
            self._change = self._lights.change(*change, *map(int, times_s))
        return self._change.pop(0)

    def rest(self, second: int) -> list[str]:
        """Return the states from a second on if no change begins. The last one can stay."""
        from_s = second + len(self._change)
        greens = map(self._green, range(from_s, max(self._guard.held_s, from_s) + 1))
        return [*self._change, *greens]

    def take_over(self, shown: str) -> tuple[int, int]:
        """Lead from any state to a green. Return its phase, and how long that takes."""
        rules = self._rules
        stages = self._lights.stages[: self._rules.count]
        for phase, stage in enumerate(stages):
            if rules.max_green_s[phase] and any(shown == state for state, _ in stage.green):
                self._change = []
                return phase, 0
        # The most time that any light, a crossing's too, gets to clear after its yellow.
        clearing_s = int(max(rules.all_red_s.max(axis=1) + [stage.fixed_s for stage in stages]))
        yellow = "".join("r" if light in "rus" else "y" for light in shown)
        self._change = [yellow] * max(USUAL_YELLOW_S, int(rules.yellow_s.max()))
        self._change += ["r" * len(shown)] * max(clearing_s, 1)
        return self._guard.phase, len(self._change)

    def _green(self, second: int) -> str:
        guard = self._guard
        return self._lights.open_green(
            guard.phase, guard.held_s - guard.walk_s, second - guard.walk_s
        )
