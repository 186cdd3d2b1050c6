"""Other rules of closed-loop control, run under the same guards: max-pressure, or a user's own."""

import runpy
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.control.guarded import GuardedSignals
from hpcsignal.control.messages import GREEN, Light, Seen
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.stop_lines import StopLines
from hpcsignal.errors import InputError
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario

# For max-pressure, a vehicle is in a queue if it is this slow, or this soon at its stop line.
_QUEUEING_MPS = 4
_SOON_S = 4
_RELUCTANCE = 2  # another phase's pressure has to be this many times the green's


class Situation(NamedTuple):
    """What a rule is told each second."""

    second: int
    vehicles: list[Seen]
    lights: dict[str, Light]  # of the second before; empty at first
    serves: dict[str, dict[str, frozenset[str]]]  # by signal and phase, the movements that may go
    scenario: Scenario


Rule = Callable[[Situation], Mapping[str, str]]


class RuleController:
    """It has the methods of `Controller` that `SumoControl` calls."""

    def __init__(self, scenario: Scenario, options: Options, rule: Any) -> None:
        """A rule that is a class is made afresh, with no arguments."""
        self.signals = GuardedSignals(scenario, options, LiveTuning(), sees_people=False)
        self.warnings: list[str] = []
        self._scenario = scenario
        self._rule = rule() if isinstance(rule, type) else rule
        links = scenario.links
        shares = scenario.shares(options.permissive)
        self._serves = {
            name: {
                phase_id: frozenset(
                    links.ids[n]
                    for n in np.flatnonzero((links.signal == signal) & (shares[:, phase] > 0))
                )
                for phase, phase_id in enumerate(scenario.phase_ids(signal)[: guard.phases])
            }
            for signal, (name, guard) in enumerate(
                zip(scenario.signal_ids, self.signals.guards, strict=True)
            )
        }
        self._wanted: Mapping[str, str] = {}

    @property
    def second(self) -> int:
        return self.signals.second

    def step(self, vehicles: Iterable[Seen]) -> dict[str, Light]:
        signals = self.signals
        situation = Situation(
            self.second, [*vehicles], signals.lights, self._serves, self._scenario
        )
        self._wanted = self._checked(self._rule(situation))
        return self.coast()

    def coast(self) -> dict[str, Light]:
        signals = self.signals
        wishes = [
            guard.on_the_way_to(ids.index(self._wanted[name]))
            if name in self._wanted
            else guard.phase
            for name, ids, guard in zip(signals.ids, signals.phase_ids, signals.guards, strict=True)
        ]
        resting = {n for n, guard in enumerate(signals.guards) if wishes[n] == guard.phase}
        return signals.show(wishes, walks=resting)

    def _checked(self, wanted: Any) -> Mapping[str, str]:
        if not isinstance(wanted, Mapping):
            raise InputError(
                f"The controller returned {wanted!r}, and not a dict of a phase id by signal id."
            )
        for name, phase_id in wanted.items():
            if name not in self._serves:
                raise InputError(
                    f"The controller names the signal {name!r}. The signals are "
                    f"{', '.join(self._serves)}."
                )
            if phase_id not in [*self._serves[name]]:
                raise InputError(
                    f"The controller asks signal {name!r} for phase {phase_id!r}. "
                    f"Its phases are {', '.join(self._serves[name])}."
                )
        return wanted


class MaxPressure:
    """Varaiya's rule: serve the phase whose queues most exceed those that they feed."""

    def __init__(self) -> None:
        self._onward: dict[str, list[str]] = {}
        self._rates: dict[tuple[str, str], float] = {}  # by phase and movement

    def __call__(self, situation: Situation) -> dict[str, str]:
        if not self._rates:
            self._learn(situation.scenario)
        queues = Counter[str]()
        for one in situation.vehicles:
            if one.speed_mps < _QUEUEING_MPS or one.distance_m < _SOON_S * one.speed_mps:
                choices = one.movements[:1] or one.lane
                queues.update(dict.fromkeys(choices, one.weight / len(choices)))
        wanted = {}
        for name, phases in situation.serves.items():
            pressures = {
                phase_id: sum(
                    self._rates[phase_id, one] * self._excess(queues, one)
                    for one in sorted(movements)
                )
                for phase_id, movements in phases.items()
            }
            best = max(pressures, key=pressures.__getitem__)
            light = situation.lights.get(name)
            now = pressures.get(light.next_phase_id, 0) if light else 0
            if pressures[best] > _RELUCTANCE * now and (not light or light.interval == GREEN):
                wanted[name] = best
        return wanted

    def _excess(self, queues: Counter[str], movement: str) -> float:
        if not queues[movement]:
            return 0
        onward = self._onward[movement]
        fed = sum(queues[name] for name in onward) / max(len(onward), 1)
        # A lone vehicle is served in the end, whatever lies ahead of it.
        return max(queues[movement] - fed, 0.01)

    def _learn(self, scenario: Scenario) -> None:
        links = scenario.links
        shares = scenario.shares()
        for movement, ways in StopLines(scenario).ways.items():
            name = links.ids[movement]
            self._onward[name] = [links.ids[link] for link in ways]
            for phase, phase_id in enumerate(scenario.phase_ids(links.signal[movement])):
                self._rates[phase_id, name] = links.capacity_vph[movement] * shares[movement, phase]


def names_a_rule(name: str) -> bool:
    return ":" in name


def load_rule(name: str, folder: Path) -> Rule:
    """Find the callable that FILE.py:NAME or MODULE:NAME stands for."""
    place, _, attribute = name.rpartition(":")
    try:
        if place.endswith(".py"):
            path = (folder / place).resolve()
            sys.path.append(str(path.parent))  # it may import the files beside it
            rule = runpy.run_path(str(path))[attribute]
        else:
            rule = resolve_name(name)
    except Exception as error:  # the user's own code may fail in any way
        cause = f"it has no {attribute!r}" if error.args == (attribute,) else repr(error)
        raise InputError(f"The controller {name!r} cannot be loaded: {cause}.") from None
    if not callable(rule):
        raise InputError(f"The controller {name!r} is no function or class.")
    return rule
