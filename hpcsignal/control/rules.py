"""A rule that names each signal's phase, such as a user's own, run under the guards."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.control.guarded import GuardedSignals
from hpcsignal.control.interface import Sensors
from hpcsignal.control.messages import Light, Seen
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.own_code import load_code, located, names_code
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario


class Situation(NamedTuple):
    """What a rule is told each second."""

    second: int
    vehicles: list[Seen]
    lights: dict[str, Light]  # of the second before; empty at first
    serves: dict[str, dict[str, frozenset[str]]]  # by signal and phase, the movements that may go
    scenario: Scenario


Rule = Callable[[Situation], Mapping[str, str]]


class RuleController:
    """Runs all signals by a rule."""

    def __init__(
        self, scenario: Scenario, options: Options, rule: Rule | type, known: Plan | None = None
    ) -> None:
        """A rule that is a class is made afresh. `known` is what any kept signals will show."""
        self.signals = GuardedSignals(scenario, options, LiveTuning(), False, known)
        self.warnings: list[str] = []
        self._scenario = scenario
        self._options = options
        self._rule: Rule = rule() if isinstance(rule, type) else rule
        shares = scenario.shares(options.permissive)
        self._serves = {
            name: _movements_by_phase(scenario, shares, signal, self.signals.guards[signal].phases)
            for signal, name in enumerate(scenario.signal_ids)
        }
        self._wanted: Mapping[str, str] = {}

    @property
    def second(self) -> int:
        return self.signals.second

    def decide(self, sensors: Sensors) -> dict[str, Light]:
        vehicles = [*map(self._as_told, sensors.vehicles())]
        lights = self.signals.lights
        situation = Situation(self.second, vehicles, lights, self._serves, self._scenario)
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

    def _as_told(self, vehicle: Seen) -> Seen:
        """Cut a vehicle's path down to what the options let be seen, and give it its weight."""
        options = self._options
        return vehicle._replace(
            movements=vehicle.movements[: None if options.sees == "routes" else 1],
            weight=options.weights.get(vehicle.vehicle_class, vehicle.weight),
        )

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


def _movements_by_phase(
    scenario: Scenario, shares: Array, signal: int, phases: int
) -> dict[str, frozenset[str]]:
    """Return the movements that may go in each of a signal's first phases."""
    links = np.flatnonzero(scenario.links.signal == signal)
    return {
        phase_id: frozenset(scenario.links.ids[link] for link in links[shares[links, phase] > 0])
        for phase, phase_id in enumerate(scenario.phase_ids(signal)[:phases])
    }


def names_a_rule(name: str) -> bool:
    return names_code(name)


def load_rule(name: str, folder: Path) -> Rule:
    """Find the callable that FILE.py:NAME or MODULE:NAME stands for."""
    return load_code(located(name, folder), "controller")
