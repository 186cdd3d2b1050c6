"""What a signal shows in SUMO, second by second, in each green and each change of phase.

The export and closed-loop control both take their lights from here. A change that the shipped
program has is shown as it was. One that it lacks is made of each light's own ending and start.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, product
from typing import NamedTuple

from hpcsignal.errors import InputError
from hpcsignal.model.scenario import Scenario

PROTECTED = "GO"
PERMISSIVE = "gso"
GREEN = "Gg"
YELLOW = "yY"
CHANGING = "yYu"
_RISING = "rsogOG"
_STEP = re.compile(r"([rugGyYsoO]+):(\d{1,5})")

Step = tuple[str, int]  # a state, and its seconds


@dataclass
class Stage:
    """A phase as SUMO shows it. Within its green, only crossings start or end."""

    green: list[Step]
    main: int = 0  # the step that a longer green lengthens
    changes: dict[int, list[Step]] = field(default_factory=dict)  # shipped ones, by next phase

    @property
    def state(self) -> str:
        return self.green[self.main][0]

    @property
    def fixed_s(self) -> int:
        return sum(time_s for _, time_s in self.green) - self.green[self.main][1]

    def text(self, phase_ids: Sequence[str]) -> str:
        """Return the cell of `sumo_steps`: the green, and then `>NEXT` and a change for each."""
        words = [f"{state}:{time_s}" for state, time_s in self.green]
        for following, steps in self.changes.items():
            words += [f">{phase_ids[following]}", *(f"{state}:{s}" for state, s in steps)]
        return " ".join(words)


class _Course(NamedTuple):
    """One light through a change: a letter a second from its start, and up to its end."""

    ending: str
    between: str
    starting: str


class _Change(NamedTuple):
    """All lights through a change of phase, at its shortest."""

    courses: list[_Course]
    yellow_s: int  # until the last yellow ends
    all_red_s: int


class SignalLights:
    """One signal's greens and changes, in SUMO's letters."""

    def __init__(self, name: str, stages: list[Stage]) -> None:
        self.name = name
        self.stages = stages
        self._changes: dict[tuple[int, int], _Change] = {}

    def green(self, phase: int, green_s: int) -> list[Step]:
        stage = self.stages[phase]
        if green_s <= stage.fixed_s:
            raise InputError(
                f"Signal {self.name!r} has a green of {green_s} s, but its crossings need more "
                f"than {stage.fixed_s} s. Keep to the min_green_s that the import wrote."
            )
        steps = list(stage.green)
        steps[stage.main] = stage.state, green_s - stage.fixed_s
        return steps

    def open_green(self, phase: int, min_green_s: int, age_s: int) -> str:
        """Return the state in a green whose end is unknown. Crossings clear within its minimum."""
        for state, time_s in self.green(phase, min_green_s):
            age_s -= time_s
            if age_s < 0:
                return state
        return state

    def needs_s(self, phase: int, following: int) -> tuple[int, int]:
        """Return the least yellow and all-red of a change."""
        return self._change(phase, following)[1:]

    def change(self, phase: int, following: int, yellow_s: int, all_red_s: int) -> list[str]:
        """Return the state in each second of a change."""
        courses, least_yellow_s, least_red_s = self._change(phase, following)
        if yellow_s < least_yellow_s or all_red_s < least_red_s:
            raise InputError(
                f"Signal {self.name!r} has a change with {yellow_s} s of yellow and {all_red_s} s "
                f"of all-red, where its shipped program needs {least_yellow_s} and {least_red_s}. "
                "Keep to the clearances that the import wrote."
            )
        more_s = yellow_s - least_yellow_s
        columns = []
        for before, (ending, between, starting) in zip(
            self.stages[phase].green[-1][0], courses, strict=True
        ):
            if before not in GREEN or between in GREEN:
                ending = ending[:1] * more_s + ending if ending[:1] == "r" else ending
            elif found := re.match(f"[{GREEN}]*[{YELLOW}]+|[{GREEN}]*", ending):
                ending = found[0] + "y" * more_s + ending[found.end() :]
            rest_s = yellow_s + all_red_s - len(ending) - len(starting)
            columns.append(ending + between * rest_s + starting)
        return ["".join(lights) for lights in zip(*columns, strict=True)]

    def _change(self, phase: int, following: int) -> _Change:
        if (phase, following) not in self._changes:
            make = self._shipped if following in self.stages[phase].changes else self._made_up
            self._changes[phase, following] = make(phase, following)
        return self._changes[phase, following]

    def _ends(self, phase: int, following: int) -> list[tuple[str, str]]:
        before = self.stages[phase].green[-1][0]
        after = self.stages[following].green[0][0]
        return list(zip(before, after, strict=True))

    def _shipped(self, phase: int, following: int) -> _Change:
        steps = self.stages[phase].changes[following]
        ends = self._ends(phase, following)
        shown = ["".join(state[i] * time_s for state, time_s in steps) for i in range(len(ends))]
        courses = [_course(*pair, letters) for pair, letters in zip(ends, shown, strict=True)]
        # A light that both phases show stays, unless the change lets others pass in between.
        if not any(
            re.search(f"[^{GREEN}][{GREEN}]", b + c.ending)
            for (b, _), c in zip(ends, courses, strict=True)
        ):
            courses = [
                _Course("", before, "")
                if before == after in GREEN and {*letters} - {*GREEN}
                else course
                for (before, after), letters, course in zip(ends, shown, courses, strict=True)
            ]
        yellow_s = max(map(_yellow_end_s, shown))
        return _Change(courses, yellow_s, len(shown[0]) - yellow_s)

    def _made_up(self, phase: int, following: int) -> _Change:
        ends = self._ends(phase, following)
        habits = self._habits
        lags_s = {
            light: _lag_s(course.ending)
            for other in self.stages[phase].changes
            for light, course in enumerate(self._change(phase, other).courses)
            if ends[light][0] in GREEN and course.between not in GREEN
        }
        starters = [i for i, (before, after) in enumerate(ends) if _starts(before, after)]
        courses = []
        total_s = 0
        for light, (before, after) in enumerate(ends):
            ending = ""
            prelude = habits.preludes.get(light, "")
            if before in GREEN and after not in GREEN:
                lag_s = lags_s.get(light, max(lags_s.values(), default=0))
                ending = before * lag_s + habits.endings.get(light, "")
                gaps_s = (habits.gaps_s.get((light, other), habits.gap_s) for other in starters)
                total_s = max(total_s, lag_s + max(gaps_s, default=habits.gap_s))
            if before in GREEN or after not in GREEN:
                prelude = ""
            total_s = max(total_s, len(ending), len(prelude))
            courses.append(_Course(ending, lesser_light(before, after), prelude))
        yellow_s = max(_yellow_end_s(course.ending) for course in courses)
        return _Change(courses, yellow_s, total_s - yellow_s)

    @cached_property
    def _habits(self) -> "_Habits":
        habits = _Habits()
        for phase, stage in enumerate(self.stages):
            for following, steps in stage.changes.items():
                change = self._change(phase, following)
                total_s = sum(s for _, s in steps)
                habits.learn(self._ends(phase, following), change.courses, total_s)
        return habits


class _Habits:
    """How each light ends and starts in the shipped changes, and the time between any two."""

    def __init__(self) -> None:
        self.endings: dict[int, str] = {}
        self.preludes: dict[int, str] = {}
        self.gaps_s: dict[tuple[int, int], int] = {}
        self.gap_s = 0  # for two lights that never follow each other: the longest usual gap

    def learn(self, ends: list[tuple[str, str]], courses: list[_Course], total_s: int) -> None:
        ends_s = {}
        starts_s = {}
        for light, ((before, after), course) in enumerate(zip(ends, courses, strict=True)):
            if before in GREEN and course.between not in GREEN:
                ends_s[light] = _lag_s(course.ending)
                ending = re.split(f"[{GREEN}]", course.ending.lstrip(GREEN))[0].rstrip("r")
                self.endings[light] = max(self.endings.get(light, ""), ending, key=len)
            if after in GREEN and (course.between not in GREEN or _starts(before, after)):
                prelude = course.starting.rstrip(GREEN)
                starts_s[light] = total_s - len(course.starting) + len(prelude)
                self.preludes[light] = max(self.preludes.get(light, ""), prelude, key=len)
        gaps_s = {(i, j): starts_s[j] - ends_s[i] for i, j in product(ends_s, starts_s) if i != j}
        for pair, gap_s in gaps_s.items():
            self.gaps_s[pair] = max(self.gaps_s.get(pair, 0), gap_s)
        usual_s = min(starts_s.values(), default=total_s) - max(ends_s.values(), default=total_s)
        self.gap_s = max(self.gap_s, usual_s)


def signal_lights(scenario: Scenario) -> list[SignalLights]:
    """Read each signal's `sumo_state` and `sumo_steps`."""
    phases = scenario.phases
    found = []
    for signal, name in enumerate(scenario.signal_ids):
        of_signal = slice(*phases.first[signal : signal + 2])
        ids = scenario.phase_ids(signal)
        states = phases.sumo_states[of_signal]
        if len({*map(len, states)}) > 1 or not all(states) or {*"".join(states)} - {*_RISING}:
            raise InputError(
                f"Signal {name!r} has no valid sumo_state for each phase in phases.csv. "
                "Use a scenario from `hpcsignal import sumo`, or add that column."
            )
        try:
            stages = [
                _parsed(*cells, ids)
                for cells in zip(states, phases.sumo_steps[of_signal], strict=True)
            ]
        except ValueError:
            raise InputError(
                f"The sumo_steps of signal {name!r} in phases.csv do not fit its phases and their "
                "sumo_state. Import it again, or empty that column to get plain changes."
            ) from None
        found.append(SignalLights(name, stages))
    return found


def lesser_light(one: str, other: str) -> str:
    return min(one, other, key=_RISING.index)


def greater_light(one: str, other: str) -> str:
    return max(one, other, key=_RISING.find)


def steps_of(states: Sequence[str]) -> list[Step]:
    return [(state, len([*run])) for state, run in groupby(states)]


def change_steps(before: str, after: str, yellow_s: int, clearance_s: int) -> list[Step]:
    """Return a plain change: a yellow for each light that ends, and then an all-red."""
    kept = "".join(map(lesser_light, before, after))
    yellow = "".join(
        "y" if was in GREEN and now not in GREEN else now
        for was, now in zip(before, kept, strict=True)
    )
    steps = [(yellow, max(int(yellow_s), 1)), (kept, int(clearance_s - yellow_s))]
    return [(state, time_s) for state, time_s in steps if time_s > 0]


def whole_steps(steps: Sequence[tuple[str, float]]) -> list[Step]:
    """Round up, so that no clearance gets shorter."""
    return [(state, math.ceil(round(time_s, 3))) for state, time_s in steps]


def _parsed(state: str, text: str, phase_ids: Sequence[str]) -> Stage:
    stage = Stage([])
    steps = stage.green
    for word in text.split() or [f"{state}:1"]:
        if word.startswith(">"):
            steps = stage.changes[phase_ids.index(word[1:])] = []
        elif (found := _STEP.fullmatch(word)) and len(found[1]) == len(state):
            steps.append((found[1], int(found[2])))
        else:
            raise ValueError(word)
    stage.main = [shown for shown, _ in stage.green].index(state)
    return stage


def _course(before: str, after: str, shown: str) -> _Course:
    """Split one light's shipped change where more time may be put in."""
    if before in GREEN and after in GREEN and not {*shown} - {*GREEN}:
        return _Course("", min(before + shown + after, key=_RISING.index), "")
    ending = shown.rstrip(GREEN).rstrip("u") if after in GREEN else shown
    rest = ending[-1:] or before
    if rest in GREEN + CHANGING:
        rest = "r"
    return _Course(ending, rest, shown[len(ending) :])


def _starts(before: str, after: str) -> bool:
    return after in GREEN and _RISING.index(after) > _RISING.index(before)


def _lag_s(ending: str) -> int:
    return len(ending) - len(ending.lstrip(GREEN))


def _yellow_end_s(shown: str) -> int:
    return max(map(shown.rfind, YELLOW)) + 1
