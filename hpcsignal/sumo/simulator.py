"""A running SUMO as a simulator: one second at a time, under any controller's lights."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from hpcsignal.control.messages import Light, Seen
from hpcsignal.errors import InputError
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.signal import signals_of
from hpcsignal.sumo.config import YES
from hpcsignal.sumo.connection import option_of
from hpcsignal.sumo.display import PhaseDisplay, RingDisplay
from hpcsignal.sumo.incidents import SumoIncidents
from hpcsignal.sumo.lights import signal_lights
from hpcsignal.sumo.movements import Matching, matching_of
from hpcsignal.sumo.reference_run import RUN_OUT_S, to_come
from hpcsignal.sumo.sensors import SumoSensors
from hpcsignal.sumo.watch import MovementWatch


class SumoSimulator:
    """Runs until `end_s` on SUMO's clock, or until all have arrived or are given up on.

    `sumo` is `libsumo`, `traci` or a traci connection, after its start. `options` say what the
    sensors see. A signal that gets no light, or is among `untouched`, runs SUMO's own program.
    """

    def __init__(
        self,
        scenario: Scenario,
        sumo: Any,
        options: Options,
        end_s: float | None = None,
        watched: bool = False,
    ) -> None:
        check_simulation(sumo)
        self._sumo = sumo
        self._end_s = math.inf if end_s is None else end_s
        self._given_up_s = self.time_s + RUN_OUT_S
        self._steps_a_second = round(1 / sumo.simulation.getDeltaT())
        self._start_time_s = scenario.start_time_s
        self.matching = matching_of(scenario, sumo)
        self.sensors = SumoSensors(self.matching, sumo, options, sees_people=options.sees_everybody)
        self.watch = MovementWatch(self.matching, sumo) if watched else None
        self._incidents = SumoIncidents(self.matching, sumo)
        self.untouched: Collection[str] = ()
        self._displays = _displays_of(self.matching)
        # Of the second that was simulated last. Only a watched drive notes who approached.
        self.states = dict[str, str]()
        self.approaching = list[Seen]()

    @property
    def time_s(self) -> float:
        """SUMO's clock."""
        return self._sumo.simulation.getTime()

    @property
    def second(self) -> int:
        """The same on the scenario's clock."""
        return round(self.time_s) - self._start_time_s

    def is_over(self) -> bool:
        now_s = self.time_s
        if now_s >= self._end_s or not self._sumo.simulation.getMinExpectedNumber():
            return True
        return now_s >= self._given_up_s and not to_come(self._sumo)

    def advance(self, lights: Mapping[str, Light]) -> None:
        self._show(lights)
        self._incidents.hold(self.second)
        if self.watch:
            self.approaching = self.sensors.approaching()
            self.watch.add(self.approaching)
        for _ in range(self._steps_a_second):
            self._sumo.simulationStep()
            self._note_departures()
            if self.sensors.loops:
                self.sensors.loops.read()

    def _show(self, lights: Mapping[str, Light]) -> None:
        before = self.states
        self.states = {
            name: self._displays[name].step(light)
            for name, light in lights.items()
            if name in self._displays and name not in self.untouched
        }
        for name, state in self.states.items():
            if state != before.get(name):
                self._sumo.trafficlight.setRedYellowGreenState(self.matching.sumo_ids[name], state)

    def _note_departures(self) -> None:
        simulation = self._sumo.simulation
        for name in {*simulation.getDepartedIDList()} - {*simulation.getArrivedIDList()}:
            planned_s = self.time_s - self._sumo.vehicle.getDepartDelay(name)
            self._given_up_s = max(self._given_up_s, planned_s + RUN_OUT_S)


def check_simulation(sumo: Any) -> None:
    """Refuse a SUMO whose signals cannot be run second by second."""
    try:
        step_s = sumo.simulation.getDeltaT()
    except Exception as error:  # libsumo and traci each raise classes of their own
        raise InputError(
            f"connection is not a running SUMO ({error}). Pass libsumo, traci or a traci "
            "connection, after its start."
        ) from None
    if not math.isclose(round(1 / step_s) * step_s, 1):
        raise InputError(
            f"SUMO's step of {step_s} s does not divide a second. Use 1, 0.5, 0.25, 0.2 or 0.1."
        )
    if option_of(sumo, "mesosim", "false").lower() in YES:
        raise InputError(
            "SUMO is mesoscopic here, and so cannot say who approaches a signal. Drop --mesosim."
        )


def _displays_of(matching: Matching) -> dict[str, PhaseDisplay | RingDisplay]:
    """Return a display for each signal that SUMO has."""
    displays = dict[str, PhaseDisplay | RingDisplay]()
    signals = signals_of(matching.scenario, Options(method="rolling"))
    for signal, lights in zip(signals, signal_lights(matching.lit), strict=True):
        if signal.name not in matching.sumo_ids:
            continue
        ids = matching.scenario.phase_ids(signal.number)
        if signal.has_rings:
            states = [stage.state for stage in lights.stages]
            displays[signal.name] = RingDisplay(ids, signal, states)
        else:
            displays[signal.name] = PhaseDisplay(ids, signal.rules, lights)
    return displays
