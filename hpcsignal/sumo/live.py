"""Closed-loop control of a SUMO that the caller runs."""

import math
from collections import defaultdict
from typing import Any

from hpcsignal.errors import InputError
from hpcsignal.live.controller import Controller, closed_loop_options
from hpcsignal.live.messages import GREEN, Light, Seen, is_connected
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.model.street import for_the_street
from hpcsignal.signals.rules import SignalRules, rules_of
from hpcsignal.sumo.building.wiring import Wiring, sumo_id
from hpcsignal.sumo.lights import SignalLights, signal_lights
from hpcsignal.sumo.movements import matched, wired
from hpcsignal.sumo.signals import USUAL_YELLOW_S

_TOLERANCE_S = 1e-6


class _Display:
    """Turns one signal's lights, as the controller gives them each second, into SUMO's states."""

    def __init__(self, ids: tuple[str, ...], rules: SignalRules, lights: SignalLights) -> None:
        self._lights, self._ids, self._rules = lights, ids, rules
        self._age_s, self._phase, self._change = 0, -1, list[str]()
        self.yellow_s = int(rules.yellow_s.max())
        # The most time that any light, a crossing's too, gets to clear after its yellow.
        fixed_s = [stage.fixed_s for stage in lights.stages[: rules.count]]
        self.clearing_s = int(max(rules.all_red_s.max(axis=1) + fixed_s))

    def step(self, light: Light) -> str:
        phase = self._ids.index(light.phase_id)
        if light.interval == GREEN:
            self._age_s, self._phase = self._age_s + 1 if phase == self._phase else 0, phase
            return self._lights.open_green(phase, int(self._rules.min_green_s[phase]), self._age_s)
        if not self._change:
            following = self._ids.index(light.next_phase_id)
            times_s = (
                self._rules.yellow_s[phase, following],
                self._rules.all_red_s[phase, following],
            )
            self._change = self._lights.change(phase, following, *map(int, times_s))
        return self._change.pop(0)


class SumoControl:
    """Runs a scenario's signals in SUMO. Call `step` before each of SUMO's steps.

    `connection` is `libsumo`, `traci` or a traci connection, after its start. The other arguments
    are those of `Controller`. SUMO's vehicles may be others than the scenario's. For a scenario
    with lanes, start SUMO on what `hpcsignal export sumo` writes.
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
    ) -> None:
        self._options = closed_loop_options(scenario, options, sees, range_m, share)
        _check_step_length(connection)
        self._sumo_ids = {name: name for name in scenario.signal_ids}
        if any(scenario.phases.sumo_states):
            lit, (scenario, self._connections) = scenario, matched(scenario, connection)
        else:
            wiring = Wiring(scenario)
            lit, self._connections = wiring.with_states(), wired(wiring, connection)
            scenario = for_the_street(scenario)
            names = enumerate(scenario.signal_ids)
            self._sumo_ids = {name: sumo_id(name) for n, name in names if wiring.is_wired(n)}
        signals = zip(rules_of(scenario, self._options), signal_lights(lit), strict=True)
        # A signal that has to keep its timing is left to SUMO's own program.
        self._displays = {
            lights.name: _Display(scenario.phase_ids(signal), rules, lights)
            for signal, (rules, lights) in enumerate(signals)
            if not rules.kept and lights.name in self._sumo_ids
        }
        self.controller = Controller(
            scenario, sees, range_m, share=share, options=options, deadline_s=deadline_s
        )
        self.lights: dict[str, Light] = {}
        self.vehicles: list[Seen] = []  # all that approach a stop line, whether seen or not
        self.states: dict[str, str] = {}  # what each signal shows, as SUMO writes it
        self._sumo, self._next_s = connection, -math.inf
        self._handover_s = (
            max([USUAL_YELLOW_S, *(display.yellow_s for display in self._displays.values())]),
            max((display.clearing_s for display in self._displays.values()), default=0),
        )
        self._handover: list[dict[str, str]] | None = None
        # The movements of each lane and edge, as the keys of a dictionary, which keeps their order.
        self._allowed = defaultdict[str, dict[str, None]](dict)
        for of_light in self._connections.values():
            for lane_id, edge_id, movement_id in of_light:
                self._allowed[lane_id][movement_id] = self._allowed[edge_id][movement_id] = None

    @property
    def warnings(self) -> list[str]:
        return self.controller.warnings

    def step(self) -> None:
        """Decide, if a second has passed since the last decision."""
        now_s = self._sumo.simulation.getTime()
        if now_s < self._next_s - _TOLERANCE_S:
            return
        late_s, self._next_s = now_s - self._next_s if self.lights else 0, now_s + 1
        if self._handover is None:
            self._handover = self._clearing()
        if self._handover:
            self._show(self._handover.pop(0))
            return
        self.vehicles = self._approaching()
        self.lights = self.controller.step(self._visible(), age_s=max(late_s, 0))
        self._show(
            {name: display.step(self.lights[name]) for name, display in self._displays.items()}
        )

    def _clearing(self) -> list[dict[str, str]]:
        """If anybody is under way, end what SUMO's programs show with a yellow and an all-red."""
        if not self._sumo.vehicle.getIDCount() and not self._sumo.person.getIDCount():
            return []
        yellow, red = {}, {}
        for signal_id in self._displays:
            state = self._sumo.trafficlight.getRedYellowGreenState(self._sumo_ids[signal_id])
            yellow[signal_id] = "".join("r" if light in "rus" else "y" for light in state)
            red[signal_id] = "r" * len(state)
        return [yellow] * self._handover_s[0] + [red] * max(self._handover_s[1], 1)

    def _approaching(self) -> list[Seen]:
        vehicle, connections, found = self._sumo.vehicle, self._connections, []
        for name in vehicle.getIDList():
            ahead = [stop for stop in vehicle.getNextTLS(name) if stop[:2] in connections]
            if not ahead:
                continue
            first, lane = connections[ahead[0][:2]], ""
            if len(first) > 1 or self._options.sees == "positions":
                lane = vehicle.getLaneID(name)
            connection = next((one for one in first if one.lane_id == lane), first[0])
            movements = (
                connection.movement_id,
                *(connections[stop[:2]][0].movement_id for stop in ahead[1:]),
            )
            here = lane if lane.rpartition("_")[0] == connection.edge_id else ""
            choices = self._allowed.get(here) or self._allowed[connection.edge_id]
            found.append(
                Seen(
                    name,
                    max(ahead[0][2], 0),
                    max(vehicle.getSpeed(name), 0),
                    movements,
                    (*choices,),
                )
            )
        return found

    def _visible(self) -> list[Seen]:
        options = self._options
        known, range_m = (
            {"routes": None, "turns": 1, "positions": 0}[options.sees],
            options.range_m or math.inf,
        )
        return [
            one._replace(movements=one.movements[:known])
            for one in self.vehicles
            if one.distance_m <= range_m and is_connected(one.id, options.share, options.seed)
        ]

    def _show(self, states: dict[str, str]) -> None:
        for signal_id, state in states.items():
            if self.states.get(signal_id) != state:
                self._sumo.trafficlight.setRedYellowGreenState(self._sumo_ids[signal_id], state)
        self.states = states


def _check_step_length(connection: Any) -> None:
    try:
        step_s = connection.simulation.getDeltaT()
    except Exception as error:  # libsumo and traci each raise classes of their own
        raise InputError(
            f"connection is not a running SUMO ({error}). Pass libsumo, traci or a traci "
            "connection, after its start."
        ) from None
    if not math.isclose(round(1 / step_s) * step_s, 1):
        raise InputError(
            f"SUMO's step of {step_s} s does not divide a second. Use 1, 0.5, 0.25, 0.2 or 0.1."
        )
