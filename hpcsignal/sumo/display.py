"""Turning what a controller decides for one signal into SUMO's states, second by second."""

from hpcsignal.control.guard import SignalGuard
from hpcsignal.control.messages import GREEN, YELLOW, Light, WalkTime
from hpcsignal.model.rings import DS
from hpcsignal.signals.rules import SignalRules
from hpcsignal.signals.signal import Signal
from hpcsignal.sumo import lights as letters
from hpcsignal.sumo.lights import SignalLights, lesser_light
from hpcsignal.sumo.programs import USUAL_YELLOW_S


class PhaseDisplay:
    """A signal that goes from one whole phase to the next, with the changes of its program."""

    def __init__(self, ids: tuple[str, ...], rules: SignalRules, lights: SignalLights) -> None:
        self._lights = lights
        self._ids = ids
        self._rules = rules
        self._change: list[str] = []  # the states that are still to come
        self._green_s = 0  # how long the green has lasted
        self._clearing = ""  # the latest state, if that was a part of a change

    def step(self, light: Light) -> str:
        phase = self._ids.index(light.phase_id)
        if light.interval == GREEN:
            walk = light.walk or WalkTime(self._green_s, int(self._rules.min_green_s[phase]))
            self._green_s += 1
            self._change = []
            self._clearing = ""
            return self._green(phase, walk)
        if not (self._change or self._clearing):
            self._change = self._change_to(phase, light.next_phase_id)
        self._green_s = 0
        if self._change:
            self._clearing = self._change.pop(0)
        return self._clearing

    def rest(self, second: int, guard: SignalGuard) -> list[str]:
        """Return the states from a second on if no change begins. The last one can stay."""
        from_s = second + len(self._change)
        seconds = range(from_s, max(guard.held_s, from_s) + 1)
        return [*self._change, *(self._green(guard.phase, guard.walk_time(s)) for s in seconds)]

    def take_over(self, shown: str, following: int) -> tuple[int, int]:
        """Lead from any state to a green, by default `following`. Return it, and the time taken."""
        rules = self._rules
        stages = self._lights.stages[: rules.count]
        self._clearing = ""
        for phase, stage in enumerate(stages):
            if rules.max_green_s[phase] and any(shown == state for state, _ in stage.green):
                self._change = []
                return phase, 0
        # The most time that any light, a crossing's too, gets to clear after its yellow.
        clearing_s = int(max(rules.all_red_s.max(axis=1) + [stage.fixed_s for stage in stages]))
        yellow = "".join("r" if light in "rus" else "y" for light in shown)
        self._change = [yellow] * max(USUAL_YELLOW_S, int(rules.yellow_s.max()))
        self._change += ["r" * len(shown)] * max(clearing_s, 1)
        return following, len(self._change)

    def _change_to(self, phase: int, next_id: str) -> list[str]:
        following = self._ids.index(next_id) if next_id else self._rules.usual[phase]
        yellow_s = int(self._rules.yellow_s[phase, following])
        all_red_s = int(self._rules.all_red_s[phase, following])
        return self._lights.change(phase, following, yellow_s, all_red_s)

    def _green(self, phase: int, walk: WalkTime) -> str:
        length_s = max(walk.length_s, self._lights.stages[phase].fixed_s + 1)
        return self._lights.open_green(phase, length_s, walk.age_s)


class RingDisplay:
    """A signal whose rings change one by one. A light that ends gets its ring phase's yellow."""

    def __init__(self, ids: tuple[str, ...], signal: Signal, states: list[str]) -> None:
        self._states = dict(zip(ids, states, strict=True))
        self._members = {name: {*members} for name, members in zip(ids, signal.sets, strict=True)}
        self._yellows_s = ((signal.rows["yellow_ds"] + DS // 2) // DS).tolist()
        self._light: Light | None = None
        self._without_yellows = "r" * len(states[0])
        self._green_members = set[int]()
        self._ending = list[int]()  # the lights that the latest `Light` ended
        self._yellow_left_s = dict[int, int]()  # by light

    def step(self, light: Light) -> str:
        if light != self._light:
            self._take(light)
        yellow = {*self._yellow_left_s, *(self._ending if light.interval == YELLOW else ())}
        self._yellow_left_s = {at: s - 1 for at, s in self._yellow_left_s.items() if s > 1}
        if not yellow:
            return self._without_yellows
        return "".join(
            "y" if at in yellow and letter not in letters.GREEN else letter
            for at, letter in enumerate(self._without_yellows)
        )

    def _take(self, light: Light) -> None:
        state = self._states[light.phase_id]
        members = self._members[light.phase_id]
        if light.interval != GREEN:
            following = self._states.get(light.next_phase_id, "r" * len(state))
            state = "".join(map(lesser_light, state, following))
            members = members & self._members.get(light.next_phase_id, set())
        self._ending = [
            at
            for at, (was, now) in enumerate(zip(self._without_yellows, state, strict=True))
            if was in letters.GREEN and now not in letters.GREEN
        ]
        ended = self._green_members - members
        if yellow_s := max((self._yellows_s[phase] for phase in ended), default=0):
            self._yellow_left_s |= dict.fromkeys(self._ending, yellow_s)
        self._light = light
        self._without_yellows = state
        self._green_members = members
