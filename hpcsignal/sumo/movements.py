"""Matching a running SUMO's signal connections with a scenario's movements.

SUMO's vehicles may take turns that the scenario's never did. Each such turn gets a road and a
movement of its own, so that the controller serves it like any other.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.model.roads import MOVING_VPH, QUEUE_VPH
from hpcsignal.model.scenario import NO_SIGNAL, Scenario, blank_link_columns
from hpcsignal.sumo.building.wiring import Wiring, sumo_id
from hpcsignal.sumo.lights import PERMISSIVE, PROTECTED
from hpcsignal.sumo.network import USABLE_STORAGE, link_id

_ROAD_M, _ROAD_S, _CROSSING_M, _CROSSING_S = 400.0, 32, 20.0, 2


class Connection(NamedTuple):
    """What one index of a signal's state controls."""

    lane_id: str
    edge_id: str
    movement_id: str


Connections = dict[tuple[str, int], list[Connection]]  # by signal and index


def matched(scenario: Scenario, sumo: Any) -> tuple[Scenario, Connections]:
    """Return an imported scenario with all of SUMO's turns, and each connection's movement."""
    links, phases = scenario.links, scenario.phases
    served, connections = scenario.shares() > 0, Connections()
    added: dict[str, tuple[int, list[str]]] = {}
    for signal, signal_id in enumerate(scenario.signal_ids):
        states = phases.sumo_states[phases.first[signal] : phases.first[signal + 1]]
        _require_signal(sumo, signal_id, len(states[0]))
        of_signal = np.flatnonzero(links.signal == signal).tolist()
        for index, controlled in enumerate(sumo.trafficlight.getControlledLinks(signal_id)):
            lights = [state[index] for state in states]
            green = [light in PROTECTED + PERMISSIVE for light in lights]
            for lane_id, onward_id, _ in controlled:
                edge_id, to_id = (name.rpartition("_")[0] for name in (lane_id, onward_id))
                if edge_id.startswith(":") or not any(green):
                    continue
                name = link_id(edge_id, to_id)
                alike = [
                    links.ids[link]
                    for link in of_signal
                    if links.ids[link].startswith(link_id(edge_id, ""))
                    and served[link, : len(states)].tolist() == green
                ]
                if name not in alike:
                    name = alike[0] if alike else f"{name}|{index}"
                if not alike:
                    added[name] = signal, lights
                connections.setdefault((signal_id, index), []).append(
                    Connection(lane_id, edge_id, name)
                )
    # The import leaves a margin in each road's storage, which vehicles that are seen do not need.
    storage_veh = np.where(links.signal < 0, links.storage_veh / USABLE_STORAGE, links.storage_veh)
    scenario = replace(scenario, links=replace(links, storage_veh=storage_veh.astype(np.int32)))
    return _with_movements(scenario, added) if added else scenario, connections


def wired(wiring: Wiring, sumo: Any) -> Connections:
    """Return each connection's movement, in a network that was built from a scenario's lanes."""
    scenario, connections = wiring.scenario, Connections()
    controlled = {}
    for signal in filter(wiring.is_wired, range(len(scenario.signal_ids))):
        name = sumo_id(scenario.signal_ids[signal])
        _require_signal(sumo, name, len(wiring.states[signal][0]))
        controlled[signal] = name, sumo.trafficlight.getControlledLinks(name)
    for one in wiring.connections:
        if one.signal != NO_SIGNAL and not one.only_calls:
            name, by_light = controlled[one.signal]
            lane_id = by_light[one.light][0][0]
            connections[name, one.light] = [
                Connection(lane_id, lane_id.rpartition("_")[0], scenario.links.ids[one.turn.group])
            ]
    return connections


def _require_signal(sumo: Any, signal_id: str, lights: int) -> None:
    signals = sumo.trafficlight
    if signal_id not in signals.getIDList() or (
        len(signals.getRedYellowGreenState(signal_id)) != lights
    ):
        raise InputError(
            f"SUMO has no signal {signal_id!r} with {lights} lights, as the scenario does. Start "
            "SUMO on the network that `import sumo` read, or that `export sumo` wrote."
        )


def _with_movements(scenario: Scenario, added: dict[str, tuple[int, list[str]]]) -> Scenario:
    links, phases, rows = scenario.links, scenario.phases, []
    pairs: dict[bool, list[tuple[int, int]]] = {True: [], False: []}
    for name, (signal, lights) in added.items():
        start, stop, end = (f"{name}|{node}" for node in ("start", "stop", "end"))
        rows.append((f"{name}|road", start, stop, _ROAD_S, MOVING_VPH, 100, NO_SIGNAL, _ROAD_M))
        for phase, light in enumerate(lights, phases.first[signal]):
            if light in PROTECTED + PERMISSIVE:
                pairs[light in PROTECTED].append((phase, len(links.ids) + len(rows)))
        rows.append((name, stop, end, _CROSSING_S, QUEUE_VPH, 3, signal, _CROSSING_M))
    given = dict(zip(vars(links), zip(*rows, strict=True), strict=False))
    added_columns = blank_link_columns(len(rows)) | given
    grown: dict[str, Any] = {
        name: old + added_columns[name]
        if isinstance(old, tuple)
        else np.append(old, added_columns[name]).astype(old.dtype)
        for name, old in vars(links).items()
    }
    protected, permissive = (
        np.vstack([old, np.array(pairs[protects], old.dtype).reshape(-1, 2)])
        for protects, old in ((True, phases.protected), (False, phases.permissive))
    )
    phases = replace(phases, protected=protected, permissive=permissive)
    return replace(scenario, links=replace(links, **grown), phases=phases)
