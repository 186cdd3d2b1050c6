"""Closed-loop control of a SUMO that the caller runs."""

import math
from collections.abc import Collection
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.compile_cache import without_collector
from hpcsignal.control.loops.layout import vehicle_range_m
from hpcsignal.control.loops.rule import RuleOnLoops
from hpcsignal.control.loops.sight import Estimator
from hpcsignal.control.messages import Light, Seen
from hpcsignal.control.predictive.controller import Controller, closed_loop_options
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.rules import Rule, RuleController
from hpcsignal.errors import InputError, suggestion
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import rules_of
from hpcsignal.sumo.display import PhaseDisplay
from hpcsignal.sumo.lights import signal_lights, steps_of
from hpcsignal.sumo.loop_layout import write_loops
from hpcsignal.sumo.loops import SumoLoops
from hpcsignal.sumo.movements import matching_of
from hpcsignal.sumo.reloading import is_at_its_begin
from hpcsignal.sumo.sensors import PEDESTRIAN, SumoSensors
from hpcsignal.sumo.simulator import check_simulation

_TOLERANCE_S = 1e-6
_LONGEST_STRIDE_S = 30
_PROGRAM_IDS = _EACH_SECOND, _AHEAD = "online", "hpcsignal_live"  # SUMO names the first itself
_FOR_EVER_S = 10**6


class SumoControl:
    """Runs a scenario's signals in SUMO. Call `step` before each of SUMO's steps, or every few.

    `connection` is `libsumo`, `traci` or a traci connection, after its start. `signals` names
    those to run, if not all. The next arguments are those of `Controller`; people are seen if all
    vehicles are. `rule` takes the place of our own search. SUMO's vehicles may be others than the
    scenario's. For a scenario with lanes, start SUMO on what `hpcsignal export sumo` writes.

    If SUMO lacks the loops that are to be seen, it is loaded again, with its options and them.
    """

    def __init__(
        self,
        scenario: Scenario,
        connection: Any,
        sees: str = "routes",
        range_m: float | None = None,
        *,
        share: float = 1.0,
        options: Options | None = None,
        deadline_s: float | None = None,
        signals: Collection[str] | None = None,
        sees_people: bool | None = None,
        rule: Rule | None = None,
        estimator: Estimator | None = None,
        tuning: LiveTuning | None = None,
    ) -> None:
        options = closed_loop_options(scenario, options, sees, range_m, share)
        self._options = for_sumo(scenario, options, signals)
        self._scenario = scenario
        self._sumo = connection
        self._rule = rule
        self._estimator = estimator
        self._sees_people = options.sees_everybody if sees_people is None else sees_people
        self._deadline_s = deadline_s
        self._tuning = tuning
        self._released: set[str] = set()
        self._start_episode()

    def _start_episode(self) -> None:
        sumo = self._sumo
        options = self._options
        check_simulation(sumo)
        matching = matching_of(self._scenario, sumo)
        self.matching = matching
        scenario = matching.scenario
        self._sensors = SumoSensors(matching, sumo, options, self._sees_people)
        self.loops = self._sensors.loops.loops if self._sensors.loops else []
        self.controller = closed_loop_controller(
            scenario,
            options,
            self._rule,
            self._sees_people,
            self._deadline_s,
            self._tuning,
            self._sensors.loops,
            self._estimator,
        )
        self._guards = dict(zip(scenario.signal_ids, self.controller.signals.guards, strict=True))
        lights = signal_lights(matching.lit)
        # A signal that has to keep its timing is left to SUMO's own program.
        self._displays = {
            name: PhaseDisplay(scenario.phase_ids(signal), rules, lights[signal])
            for signal, rules in enumerate(rules_of(scenario, options))
            if not rules.kept and (name := scenario.signal_ids[signal]) in matching.sumo_ids
        }
        self.lights: dict[str, Light] = {}
        self.vehicles: list[Seen] = []  # all that approach a stop line; under loops alone, none
        self.people: list[Seen] = []
        self.states: dict[str, str] = {}  # what each signal shows, as SUMO writes it
        self._courses: dict[str, list[str]] = {}  # and what it shows from `_decided_s` on
        self._called_s = self._decided_s = -math.inf
        self._ahead_s = self._pause_s = 1
        self._strides = False

    @property
    def warnings(self) -> list[str]:
        return self.controller.warnings

    def write_loops(self, path: str | PathLike[str]) -> None:
        """Write the loops as an additional file. A SUMO that starts with it is not loaded again."""
        if not self._sensors.loops:
            raise InputError(f"There are no loops to write, for sees is {self._options.sees!r}.")
        write_loops(Path(path), self._sensors.loops.sites)

    def release(self, signal_id: str) -> None:
        """Leave a signal to the caller, as for an ambulance, until `take_back`."""
        self._released.add(self._controlled(signal_id))

    def take_back(self, signal_id: str) -> None:
        """Run a signal again. What it shows then is cleared first."""
        self._released.discard(self._controlled(signal_id))

    @without_collector()
    def step(self) -> None:
        """Decide, if the seconds that were decided last have passed."""
        now_s = self._sumo.simulation.getTime()
        if now_s < self._called_s - _TOLERANCE_S:
            self._start_episode()
        pause_s = now_s - self._called_s
        self._called_s = now_s
        if self._sensors.loops:
            self._sensors.loops.read()
        if now_s < self._decided_s + self._ahead_s - _TOLERANCE_S:
            self.states = {name: self._due(name, now_s) for name in self._courses}
            return
        overruled = self._overruled(now_s)
        self._catch_up(now_s)
        self._learn_stride(1 if overruled.keys() - self._released else pause_s)
        signals = self.controller.signals
        for name, shown in overruled.items():
            phase, after_s = self._displays[name].take_over(shown, self._guards[name].phase)
            signals.take_over(signals.ids.index(name), phase, after_s)
        if vehicle_range_m(self._options):
            self.vehicles = self._sensors.approaching()
            self.people = self._sensors.people()
        self.lights = self.controller.decide(self._sensors)
        courses = {name: [state] for name, state in self._states(self.lights).items()}
        for _ in range(self._ahead_s - 1):
            for name, state in self._states(self.controller.coast()).items():
                courses[name].append(state)
        self._show(courses, overruled)
        self._decided_s = now_s

    def _controlled(self, signal_id: str) -> str:
        if signal_id not in self._displays:
            raise InputError(f"{signal_id!r} is none of the signals {', '.join(self._displays)}.")
        return signal_id

    def _due(self, name: str, time_s: float) -> str:
        course = self._courses[name]
        return course[min(max(int(time_s - self._decided_s + _TOLERANCE_S), 0), len(course) - 1)]

    def _overruled(self, now_s: float) -> dict[str, str]:
        """Return each state that SUMO has shown last, and that was not ours."""
        sumo = self._sumo
        found = dict[str, str]()
        if not self._courses and is_at_its_begin(sumo):
            return found
        for name in self._displays:
            sumo_id = self.matching.sumo_ids[name]
            shown = sumo.trafficlight.getRedYellowGreenState(sumo_id)
            ours = name in self._courses and sumo.trafficlight.getProgram(sumo_id) in _PROGRAM_IDS
            if not ours or shown not in (self._due(name, now_s - 1e-3), self._due(name, now_s)):
                found[name] = shown
        return found

    def _catch_up(self, now_s: float) -> None:
        """Pass over the seconds in which SUMO ran the end of our last program."""
        signals = self.controller.signals
        if math.isinf(self._decided_s) and signals.kept:
            signals.kept.clock_s = round(now_s) - self._scenario.start_time_s
        if self._strides:
            late_s = int(now_s - self._decided_s + _TOLERANCE_S) - self._ahead_s
            for _ in range(min(late_s, 10 * _LONGEST_STRIDE_S)):
                self._states(signals.show(None))

    def _learn_stride(self, pause_s: float) -> None:
        """After two long pauses between calls, decide as many seconds at once."""
        whole_s = 1 if math.isinf(pause_s) else max(int(pause_s + _TOLERANCE_S), 1)
        self._strides |= whole_s > 1
        self._ahead_s = min(whole_s, self._pause_s, _LONGEST_STRIDE_S)
        self._pause_s = whole_s

    def _states(self, lights: dict[str, Light]) -> dict[str, str]:
        return {name: display.step(lights[name]) for name, display in self._displays.items()}

    def _show(self, courses: dict[str, list[str]], overruled: Collection[str]) -> None:
        """A caller who skips seconds leaves SUMO a program for them, which ends in a green."""
        lights = self._sumo.trafficlight
        before = self.states
        self._courses = {name: one for name, one in courses.items() if name not in self._released}
        self.states = {name: course[0] for name, course in self._courses.items()}
        for name, course in self._courses.items():
            sumo_id = self.matching.sumo_ids[name]
            if self._strides:
                course += self._displays[name].rest(self.controller.second, self._guards[name])
                steps = [*steps_of(course), (course[-1], _FOR_EVER_S)]
                phases = [lights.Phase(time_s, state) for state, time_s in steps]
                lights.setProgramLogic(sumo_id, lights.Logic(_AHEAD, 0, 0, phases))
                lights.setProgram(sumo_id, _AHEAD)
                lights.setPhase(sumo_id, 0)
            elif name in overruled or before.get(name) != course[0]:
                lights.setRedYellowGreenState(sumo_id, course[0])


def closed_loop_controller(
    scenario: Scenario,
    options: Options,
    rule: Rule | type | None,
    sees_people: bool,
    deadline_s: float | None = None,
    tuning: LiveTuning | None = None,
    loops: SumoLoops | None = None,
    estimator: Estimator | None = None,
) -> Controller | RuleController:
    """Return the controller of a rule, or with none our own. `loops` are those of the sensors."""
    laid = loops.loops if loops else None
    controller: Controller | RuleController
    if rule and (loops or estimator):
        controller = RuleOnLoops(scenario, options, rule, None, laid, estimator)
    elif rule:
        controller = RuleController(scenario, options, rule)
    else:
        controller = Controller(
            scenario,
            options.sees,
            options.range_m,
            share=options.share,
            options=options,
            deadline_s=deadline_s,
            sees_people=sees_people,
            loops=laid,
            estimator=estimator,
            tuning=tuning,
        )
    controller.warnings[:0] = loops.warnings if loops else []
    return controller


def for_sumo(scenario: Scenario, options: Options, signals: Collection[str] | None) -> Options:
    """Check the names in the options, and have the signals that are not named keep their timing."""
    from sumolib.net.lane import SUMO_VEHICLE_CLASSES

    signals = [signals] if isinstance(signals, str) else signals
    for name in (*(signals or ()), *options.keep):
        if name not in scenario.signal_ids:
            hint = (
                suggestion(str(name), scenario.signal_ids)
                or f" It has {', '.join(scenario.signal_ids)}."
            )
            raise InputError(f"The scenario has no signal {name!r}.{hint}")
    classes = {*scenario.classes, *SUMO_VEHICLE_CLASSES, "ignoring", PEDESTRIAN}
    for name in sorted(options.weights.keys() - classes):
        raise InputError(
            f"weights names {name!r}, which is no class of vehicles. "
            f"The scenario's are: {', '.join(scenario.classes)}."
        )
    if options.priority:
        raise InputError(
            "priority needs each vehicle's whole route. In SUMO, give weights by class."
        )
    others = [] if signals is None else np.setdiff1d(scenario.signal_ids, [*signals]).tolist()
    return replace(options, keep=(*options.keep, *others))
