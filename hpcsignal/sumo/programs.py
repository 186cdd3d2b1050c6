"""A signal's program in SUMO, and the phases that it is made of.

A phase is a time in which the vehicles' lights stand still. Whatever lies between two phases is
their change, even if some lights are green in it.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

from hpcsignal.model.scenario import MOST_PHASES_A_SIGNAL
from hpcsignal.sumo.lights import CHANGING, GREEN, Stage, whole_steps

# SUMO's numbers for the kinds of program that are a list of steps.
STATIC = 0
_ACTUATED = 3
_DELAY_BASED = 5
# Up to this long, a time in which some lights have ended, or not yet started, belongs to a change.
_STAGGER_S = 8
_SHORTEST_PHASE_S = 4
_LONGEST_CHANGE_S = 60
_LONGEST_STEP_S = 86_400
USUAL_YELLOW_S = 3
_USUAL_ALL_RED_S = 2
_USUAL_GREEN_S = 30
_LONG_YELLOW_S = 6
_LONGEST_YELLOW_S = 15
_LONGEST_GREEN_S = 600  # for an actuated one with no maxDur
WALKING_SPEED = 1.2
_LEVELS = {"G": 3, "O": 3, "g": 2}


class UntimeableError(Exception):
    """A signal has to keep its own program. The message completes "signals ..."."""


@dataclass
class Program:
    """A SUMO program of steps, read as phases."""

    id: str
    reacts: bool
    stages: list[Stage]
    # By step of SUMO's program: the phase that it shows or ends, and whether it is of its green.
    roles: dict[int, tuple[int, bool]]
    step_states: dict[int, str]
    clearing: set[int]  # phases in which nothing starts, and whose length may be a clearance
    in_sequence: bool
    limits_s: dict[int, tuple[int, int]]  # the least and most green of the phases that state them
    placeholders: bool  # whether some steps were given usual times

    @property
    def states(self) -> list[str]:
        return [stage.state for stage in self.stages]

    def role(self, step: int, state: str) -> tuple[int, bool]:
        """A step that runs only once, before the cycle, counts as the one that looks like it."""
        if step not in self.roles:
            alike = [other for other, shown in self.step_states.items() if shown == state]
            if not alike:
                raise UntimeableError("that start with lights which their cycle lacks")
            step = max(alike, key=lambda other: self.roles[other][1])
        return self.roles[step]


@dataclass(eq=False)
class _Run:
    """Steps in which the vehicles' lights stand still."""

    positions: list[int]
    levels: list[int]  # the most that each light shows
    time_s: float

    def within(self, other: "_Run") -> bool:
        pairs = zip(self.levels, other.levels, strict=True)
        return self.levels != other.levels and all(level <= theirs for level, theirs in pairs)


def program_of(found: Sequence[Any], crosswalks: Collection[int]) -> Program:
    """Find the phases of a program as the reference run describes it."""
    name, kind, listed, step = found
    if kind not in (STATIC, _ACTUATED, _DELAY_BASED):
        raise UntimeableError("of a kind that is no list of phases, such as a railway's")
    order = _from_a_change(_cycle(listed, step, kind == STATIC), listed, crosswalks)
    cycle = _as_meant([listed[step][:2] for step in order])
    runs = _phases_among(_runs(cycle, crosswalks))
    placeholders = cycle != [tuple(listed[step][:2]) for step in order]
    if not runs or (len(runs) == 1 and max(listed[step][1] for step in order) > _LONGEST_STEP_S):
        raise UntimeableError("that are off, or rest for days")
    after = dict(zip(runs, [*runs[1:], runs[0]], strict=True))
    clearing = [after[run] for run in runs if after[run].within(run)]
    branches = len({*order}) < len(order)
    in_sequence = len(runs) > 2 and bool(crosswalks or clearing) and not branches

    greens = {run: _joined([cycle[at] for at in run.positions]) for run in runs}
    keys = {run: run if in_sequence else tuple(state for state, _ in greens[run]) for run in runs}
    for run in runs:
        if after[run].levels == run.levels and len({tuple(one.levels) for one in runs}) > 1:
            # The same green comes twice in a row.
            keys = {one: keys[run] if key == keys[after[run]] else key for one, key in keys.items()}
    phase_of = {run: [*dict.fromkeys(keys.values())].index(keys[run]) for run in runs}
    stages = dict[int, Stage]()
    roles = dict[int, tuple[int, bool]]()
    limits_s = dict[int, tuple[int, int]]()
    for run, phase in phase_of.items():
        if stated_s := _stated_limits_s([listed[order[at]] for at in run.positions], kind):
            limits_s[phase] = max(limits_s.get(phase, stated_s), stated_s)
        stage = stages.setdefault(phase, Stage(greens[run], _main_step(greens[run])))
        stage.green = max(stage.green, greens[run], key=_total_s)
        stage.main = _main_step(stage.green)
        count = (after[run].positions[0] - run.positions[-1] - 1) % len(cycle)
        change = [(run.positions[-1] + 1 + ahead) % len(cycle) for ahead in range(count)]
        roles |= {order[at]: (phase, at not in change) for at in (*run.positions, *change)}
        steps = _joined([cycle[at] for at in change])
        following = phase_of[after[run]]
        if steps and all(one.levels == run.levels for one in runs):
            raise UntimeableError("with one green and a red between, such as a ramp meter")
        if _total_s(steps) > _LONGEST_CHANGE_S:
            raise UntimeableError(f"that take over {_LONGEST_CHANGE_S} s to change their phase")
        if following != phase:
            stage.changes[following] = max(stage.changes.get(following, []), steps, key=_total_s)
    if len(stages) > MOST_PHASES_A_SIGNAL:
        raise UntimeableError(f"with over {MOST_PHASES_A_SIGNAL} phases")
    states = {step: listed[step][0] for step in order}
    held = {phase_of[run] for run in clearing}
    return Program(
        name,
        kind != STATIC,
        [*stages.values()],
        roles,
        states,
        held,
        in_sequence,
        limits_s,
        placeholders,
    )


def _as_meant(cycle: Sequence[Sequence[Any]]) -> list[tuple[str, float]]:
    """Where a script switches the lights, a program's times may be mere placeholders."""
    yellows_s = [time_s for state, time_s in cycle if {*state} & {*CHANGING}]
    endless_yellow = max(yellows_s, default=0) > _LONGEST_YELLOW_S
    # One time for every step, greens and yellows alike, is meant only if a yellow could have it.
    all_alike = (
        bool(yellows_s)
        and len({time_s for _, time_s in cycle}) == 1
        and not USUAL_YELLOW_S <= yellows_s[0] <= _LONG_YELLOW_S
    )
    meant = []
    for state, time_s in cycle:
        too_long = time_s > _LONGEST_YELLOW_S
        if {*state} & {*CHANGING}:
            time_s = USUAL_YELLOW_S if too_long or all_alike else time_s
        elif {*state} == {"r"}:
            time_s = _USUAL_ALL_RED_S if (too_long and endless_yellow) or all_alike else time_s
        elif {*state} & {*GREEN} and time_s > _LONGEST_STEP_S:
            time_s = _USUAL_GREEN_S
        elif all_alike:
            time_s = max(time_s, _USUAL_GREEN_S)
        meant.append((state, time_s))
    return meant


def _stated_limits_s(steps: Sequence[Any], kind: int) -> tuple[int, int] | None:
    """Add up a green's minDur and maxDur. Where a file has none, SUMO gives the duration."""
    if kind == STATIC and all(least_s == most_s for *_, least_s, most_s in steps):
        return None
    least_s, most_s = (math.ceil(round(sum(step[at] for step in steps), 3)) for at in (3, 4))
    return least_s, max(min(most_s, _LONGEST_GREEN_S), least_s)


def _cycle(listed: Sequence[Any], step: int, static: bool) -> list[int]:
    """Follow each step's `next` from the current one, and return the steps that repeat."""
    onward = []
    for number, (_, _, listed_next, *_) in enumerate(listed):
        others = [later for later in listed_next if later >= 0]
        others = others[:1] if static else [later for later in others if later != number] or others
        onward.append(others or [(number + 1) % len(listed)])
    seen: dict[int, int] = {}
    while step not in seen:
        seen[step] = len(seen)
        step = onward[step][0]
    return _round_trip(onward, min([*seen][seen[step] :]))


def _round_trip(onward: list[list[int]], first: int) -> list[int]:
    """Go from a step back to it, and take every branch on the way from which one can return."""
    walk = [first]
    taken = set[tuple[int, int]]()
    returning = {step for step in range(len(onward)) if first in _ways_from(onward, step)}
    while True:
        ways = _ways_from(onward, walk[-1])
        untaken = (
            (step, later)
            for step in ways
            for later in onward[step]
            if later in returning and (step, later) not in taken
        )
        if (branch := next(untaken, None)) is None:
            return (walk + ways[first])[:-1]
        walk += [*ways[branch[0]], branch[1]]
        taken.update(pairwise(walk))


def _ways_from(onward: list[list[int]], start: int) -> dict[int, list[int]]:
    """Return the shortest way to each step that can be reached, the nearest first."""
    ways = {start: list[int]()}
    pending = [start]
    for step in pending:
        for later in onward[step]:
            if later not in ways:
                ways[later] = [*ways[step], later]
                pending.append(later)
    return ways


def _traffic_lights(state: str, crosswalks: Collection[int]) -> str:
    """Return what tells one run from the next: the vehicles' lights, or with none green, all."""
    seen = "".join(light for index, light in enumerate(state) if index not in crosswalks)
    return seen if {*seen} & {*GREEN} and not {*state} & {*CHANGING} else state + "!"


def _from_a_change(
    order: list[int], listed: Sequence[Any], crosswalks: Collection[int]
) -> list[int]:
    """Turn a cycle so that its start does not cut a run in two."""
    keys = [_traffic_lights(listed[step][0], crosswalks) for step in order]
    back = next((n for n in range(len(keys)) if keys[-1 - n] != keys[0]), 0)
    return order[len(order) - back :] + order[: len(order) - back]


def _runs(cycle: Sequence[tuple[str, float]], crosswalks: Collection[int]) -> list[_Run]:
    runs = []
    for _, group in groupby(
        range(len(cycle)), lambda at: _traffic_lights(cycle[at][0], crosswalks)
    ):
        positions = list(group)
        states = [cycle[at][0] for at in positions]
        if {*states[0]} & {*GREEN} and not {*states[0]} & {*CHANGING}:
            levels = [
                max(_LEVELS.get(light, 0) for light in lights)
                for lights in zip(*states, strict=True)
            ]
            runs.append(_Run(positions, levels, sum(cycle[at][1] for at in positions)))
    return runs


def _phases_among(runs: list[_Run]) -> list[_Run]:
    """Drop the runs that are part of a change, the shortest first."""
    for _ in range(2):
        for run in sorted(runs, key=lambda run: run.time_s):
            at = runs.index(run)
            others = [other for other in runs if other is not run]
            within = [run.within(runs[at - 1]), run.within(runs[(at + 1) % len(runs)])]
            needed = any(
                level and not any(other.levels[light] for other in others)
                for light, level in enumerate(run.levels)
            )
            short = run.time_s < _SHORTEST_PHASE_S or (any(within) and run.time_s <= _STAGGER_S)
            # Nothing starts or ends in it: at most, turns that were waiting get to clear.
            beside = zip(
                run.levels, runs[at - 1].levels, runs[(at + 1) % len(runs)].levels, strict=True
            )
            short |= (
                len(runs) > 2
                and run.time_s <= _STAGGER_S
                and all(one and other for level, one, other in beside if level)
            )
            if not needed and (short or (all(within) and len(runs) > 2)):
                runs = others
    return runs


def _joined(steps: Sequence[tuple[str, float]]) -> list[tuple[str, int]]:
    runs = groupby(steps, lambda step: step[0])
    return whole_steps([(state, sum(time_s for _, time_s in run)) for state, run in runs])


def _main_step(green: list[tuple[str, int]]) -> int:
    states = [state for state, _ in green]
    return states.index(max(states, key=lambda state: sum(map(state.count, GREEN))))


def _total_s(steps: Sequence[tuple[str, int]]) -> int:
    return sum(time_s for _, time_s in steps)
