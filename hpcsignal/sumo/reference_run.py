"""Running the user's scenario once, so that SUMO itself says what it drives and shows.

This is a program of its own, because a process has only one libsumo and SUMO may crash. It takes
an order as a JSON file, and writes its findings over that file. SUMO writes the routes and lights.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

from hpcsignal.errors import InputError
from hpcsignal.sumo.connection import option_of, started

RUN_OUT_S = 1800  # how long vehicles are followed after the last departure
PROBE = "hpcsignal.probe."
WEIGHT_PARAMETER = "hpcsignal.weight"
_DAY_S = 86_400
LONGEST_STOP_S = 4 * 3600
_LONGEST_PAUSE_S = 14 * _DAY_S
_NO_LIMIT = 1000.0
# After so much driving, vehicles are only seen to depart. The larger takes about a minute, and is
# for scenarios in which traffic can change a route or a light.
_MOST_VEHICLE_STEPS = (1_000_000, 8_000_000)


def to_come(sumo: Any, untimed: int = 0) -> bool:
    """Say whether SUMO expects others than those under way and those that wait to get in."""
    vehicle = sumo.vehicle
    simulation = sumo.simulation
    here = vehicle.getIDCount() + len(vehicle.getTeleportingIDList()) + sumo.person.getIDCount()
    waiting = int(simulation.getParameter("", "stats.vehicles.waiting"))
    return simulation.getMinExpectedNumber() > here + waiting + untimed


class _Traffic:
    """Follows the run's vehicles, and ends a run that would go on for too long."""

    def __init__(self, sumo: Any, triggered: list[str], reacts: bool) -> None:
        self._sumo = sumo
        self.triggered = {*triggered}
        end_s = sumo.simulation.getEndTime()
        self._end_s = end_s if end_s >= 0 else math.inf
        self.now_s = self._last_s = sumo.simulation.getTime()
        self._under_way = set[str]()
        self._steps_left = _MOST_VEHICLE_STEPS[reacts]
        self.loaded = {*sumo.simulation.getLoadedIDList()} - {*sumo.vehicle.getIDList()}
        self.late: list[str] = []  # those that depart after the end
        self.cut_short: list[str] = []
        self.departed_s: dict[str, float] = {}

    def follow(self) -> None:
        simulation = self._sumo.simulation
        while self.now_s < self._end_s and self._may_have_more():
            self._step()
        self.loaded -= {*self._sumo.vehicle.getLoadedIDList()}
        dropped = set(self.loaded)
        simulation.setScale(0)
        while self._anybody() and self.now_s < self._last_s + LONGEST_STOP_S:
            self._step()
        self.loaded = dropped

    def _may_have_more(self) -> bool:
        idle_s = self.now_s - self._last_s
        if to_come(self._sumo, len(self.triggered & self.loaded)):
            return idle_s < _LONGEST_PAUSE_S
        if self._end_s < math.inf:
            return idle_s < _DAY_S  # a calibrator adds vehicles that SUMO does not expect
        return idle_s < RUN_OUT_S and self._sumo.simulation.getMinExpectedNumber() > 0

    def _anybody(self) -> bool:
        waiting = self._sumo.simulation.getParameter("", "stats.vehicles.waiting")
        return bool(self._under_way or int(waiting))

    def _step(self) -> None:
        sumo = self._sumo
        simulation = self._sumo.simulation
        sumo.simulationStep()
        arrived = {*simulation.getArrivedIDList()}
        self.loaded.update(simulation.getLoadedIDList())
        for name in simulation.getDepartedIDList():
            self.departed_s[name] = self.now_s
            self.loaded.discard(name)
            self.triggered.discard(name)
            if name in arrived:
                continue
            planned_s = self.now_s - sumo.vehicle.getDepartDelay(name)
            if planned_s >= self._end_s:
                self.late.append(name)
                sumo.vehicle.remove(name)
                continue
            self._last_s = max(self._last_s, planned_s)
            self._under_way.add(name)
        self._under_way -= arrived
        self.now_s = simulation.getTime()
        self._steps_left -= len(self._under_way)
        if self.now_s > self._last_s + RUN_OUT_S or self._steps_left < 0:
            self._clear_the_roads()

    def _clear_the_roads(self) -> None:
        """End a jam, so that those who wait to get in can depart and show their routes."""
        for name in sorted(self._under_way):
            if not self._sumo.vehicle.getStops(name):
                self._sumo.vehicle.remove(name)
                self._under_way.remove(name)
                self.cut_short.append(name)


def _programs(sumo: Any) -> dict[str, Any]:
    lights = sumo.trafficlight
    found = {}
    for signal_id in lights.getIDList():
        for logic in lights.getAllProgramLogics(signal_id):
            if logic.programID == lights.getProgram(signal_id):
                steps = [
                    (step.state, step.duration, step.next, step.minDur, step.maxDur)
                    for step in logic.phases
                ]
                found[signal_id] = (logic.programID, logic.type, steps, lights.getPhase(signal_id))
    return found


def _kinds(sumo: Any) -> dict[str, Any]:
    """Describe each vehicle type. Its top speed shows only on a road without a limit."""
    types = sumo.vehicletype
    lane_id = next(lane for lane in sumo.lane.getIDList() if lane[0] != ":")
    sumo.lane.setMaxSpeed(lane_id, _NO_LIMIT)
    sumo.lane.setAllowed(lane_id, ["all"])
    sumo.route.add(PROBE, [sumo.lane.getEdgeID(lane_id)])
    found = {}
    for name in types.getIDList():
        drives = types.getVehicleClass(name) != "pedestrian" and name != "DEFAULT_CONTAINERTYPE"
        top_speed = _top_speed(sumo, name, lane_id) if drives else types.getMaxSpeed(name)
        found[name] = {
            "vehicle_class": types.getVehicleClass(name),
            "length_m": types.getLength(name),
            "gap_m": types.getMinGap(name),
            "acceleration": types.getAccel(name),
            "top_speed": top_speed,
            "speed_factor": types.getSpeedFactor(name),
            "speed_deviation": types.getSpeedDeviation(name),
            "weight": types.getParameter(name, WEIGHT_PARAMETER),
        }
    return found


def _top_speed(sumo: Any, type_id: str, lane_id: str) -> float:
    name = PROBE + type_id
    try:
        sumo.vehicle.add(name, PROBE, type_id, departSpeed="0")
        sumo.vehicle.moveTo(name, lane_id, 0)
        sumo.vehicle.setSpeedFactor(name, 1)
        top_speed = sumo.vehicle.getAllowedSpeed(name)
        sumo.vehicle.remove(name)
    except Exception:  # a type with a device may not be able to drive alone
        return sumo.vehicletype.getMaxSpeed(type_id)
    return top_speed


def _watch(sumo: Any, order: dict[str, Any]) -> dict[str, Any]:
    simulation = sumo.simulation
    findings = {"begin_s": simulation.getTime(), "programs": _programs(sumo)}
    # Older releases have no such option, and start a vehicle at rest.
    findings["depart_speed"] = option_of(sumo, "default.departspeed", "0")
    findings["time_to_teleport"] = option_of(sumo, "time-to-teleport", "-1")
    findings["under_way"] = sumo.vehicle.getIDList()
    findings["reacts"] = order["reacts"] or any(
        program[1] for program in findings["programs"].values()
    )
    traffic = _Traffic(sumo, order["triggered"], findings["reacts"])
    traffic.follow()
    findings["until_s"] = math.ceil(traffic.now_s) + 2 * RUN_OUT_S
    while simulation.getTime() < findings["until_s"]:
        sumo.simulationStep()
        traffic.late += simulation.getDepartedIDList()
        for name in {*simulation.getDepartedIDList()} - {*simulation.getArrivedIDList()}:
            sumo.vehicle.remove(name)
    findings |= {
        "inserted": int(simulation.getParameter("", "stats.vehicles.inserted")),
        "departed_s": traffic.departed_s,
        "late": traffic.late,
        "cut_short": traffic.cut_short,
        "never_triggered": len(traffic.triggered),
        "dropped": len(traffic.loaded - traffic.triggered),
        "kinds": _kinds(sumo),
    }
    return findings


if __name__ == "__main__":
    path = Path(sys.argv[1])
    asked = json.loads(path.read_text())
    try:
        with started(asked["flags"]) as running:
            path.write_text(json.dumps(_watch(running, asked)))
    except InputError as error:
        sys.exit(f"Error: {str(error).removeprefix('SUMO stopped: ')}")
