"""Matching a running SUMO's signal connections with a scenario's movements.

SUMO's vehicles may take turns that the scenario's never did. Each such turn gets a road and a
movement of its own, so that the controller serves it like any other.
"""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.compile.realism import for_the_street
from hpcsignal.errors import InputError
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.roads import MOVING_VPH, QUEUE_VPH
from hpcsignal.model.scenario import LINK_NUMBERS, NO_SIGNAL, Scenario
from hpcsignal.sumo.added_links import with_links
from hpcsignal.sumo.building.wiring import Wiring, sumo_id
from hpcsignal.sumo.connection import option_of
from hpcsignal.sumo.lights import PERMISSIVE, PROTECTED
from hpcsignal.sumo.network import USABLE_STORAGE, link_id
from hpcsignal.sumo.tools import seconds
from hpcsignal.sumo.walks import Crosswalks, crosswalk_id, is_crosswalk, with_crosswalks

_ROAD_M = 400.0
_ROAD_S = 32
_CROSSING_M = 20.0
_CROSSING_S = 2
# The usual limits on reds already keep within the usual time.
_USUAL_TELEPORT_S = 300
_TELEPORT_MARGIN_S = 8


class Connection(NamedTuple):
    """What one index of a signal's state controls."""

    lane_id: str
    edge_id: str
    onward_id: str
    movement_id: str


Connections = dict[tuple[str, int], list[Connection]]  # by signal and index


class Matching(NamedTuple):
    """A scenario, and which of its links each of a running SUMO's lights controls."""

    scenario: Scenario  # as closed loop models it
    lit: Scenario  # with SUMO's state for each phase
    sumo_ids: dict[str, str]  # of the signals that SUMO has
    connections: Connections
    crosswalks: dict[str, dict[str, str]]  # by a crossing's edge and the edge before it, its link


def matching_of(scenario: Scenario, sumo: Any) -> Matching:
    if any(scenario.phases.sumo_states):
        found = _imported(scenario, sumo)
    else:
        wiring = Wiring(scenario)
        names = enumerate(scenario.signal_ids)
        sumo_ids = {name: sumo_id(name) for signal, name in names if wiring.is_wired(signal)}
        found = Matching(
            for_the_street(scenario), wiring.with_states(), sumo_ids, _wired(wiring, sumo), {}
        )
    teleport_s = seconds(option_of(sumo, "time-to-teleport", "-1"), Path("time-to-teleport"))
    return found._replace(scenario=_with_reds_below(found.scenario, teleport_s))


def longest_red_s(teleport_s: float) -> float | None:
    """Return the limit on reds under which SUMO lifts no vehicle over one, if one is needed."""
    if not 0 < teleport_s < _USUAL_TELEPORT_S:
        return None
    return max(math.floor(teleport_s) - _TELEPORT_MARGIN_S, LINK_NUMBERS["max_red_s"][0])


def _with_reds_below(scenario: Scenario, teleport_s: float) -> Scenario:
    links = scenario.links
    most_s = longest_red_s(teleport_s)
    if not most_s:
        return scenario
    driven = (links.signal != NO_SIGNAL) & np.isnan(links.walk_wait_s)
    max_red_s = np.where(driven, np.fmin(links.max_red_s, most_s), links.max_red_s)
    return replace(scenario, links=replace(links, max_red_s=max_red_s))


def _imported(scenario: Scenario, sumo: Any) -> Matching:
    """Give the scenario all of SUMO's turns and crossings."""
    links = scenario.links
    phases = scenario.phases
    served = scenario.shares() > 0
    connections = Connections()
    added = ScenarioBuilder()
    added_lights = dict[str, str]()
    walked = Crosswalks()
    crosswalks = defaultdict[str, dict[str, str]](dict)
    for signal, signal_id in enumerate(scenario.signal_ids):
        states = phases.sumo_states[phases.first[signal] : phases.first[signal + 1]]
        _require_signal(sumo, signal_id, len(states[0]))
        of_signal = np.flatnonzero(links.signal == signal).tolist()
        for index, controlled in enumerate(sumo.trafficlight.getControlledLinks(signal_id)):
            lights = "".join(state[index] for state in states)
            green = [light in PROTECTED + PERMISSIVE for light in lights]
            for lane_id, onward_id, _ in controlled:
                edge_id, to_id = (name.rpartition("_")[0] for name in (lane_id, onward_id))
                for crosswalk in filter(is_crosswalk, (edge_id, to_id)):
                    walked.setdefault(signal_id, {})[index] = crosswalk
                    # A crossing's second light, if it has one, is listed the other way round.
                    crosswalks[crosswalk][to_id if crosswalk == edge_id else edge_id] = (
                        crosswalk_id(crosswalk, index)
                    )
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
                    added_lights |= _add_turn(added, name, signal_id, lights)
                connections.setdefault((signal_id, index), []).append(
                    Connection(lane_id, edge_id, to_id, name)
                )
    # The import leaves a margin in each road's storage, which vehicles that are seen do not need.
    storage_veh = np.where(links.signal < 0, links.storage_veh / USABLE_STORAGE, links.storage_veh)
    whole = replace(scenario, links=replace(links, storage_veh=storage_veh.astype(np.int32)))
    whole = with_crosswalks(with_links(whole, added, added_lights), walked)
    modelled = {*whole.links.ids}
    timed = {edge: ways for edge, ways in crosswalks.items() if modelled.issuperset(ways.values())}
    return Matching(
        whole, scenario, {name: name for name in scenario.signal_ids}, connections, timed
    )


def _add_turn(builder: ScenarioBuilder, name: str, signal_id: str, lights: str) -> dict[str, str]:
    """Add a road and its stop line. Return the lights of the two."""
    road, start, stop, end = (f"{name}|{part}" for part in ("road", "start", "stop", "end"))
    builder.add_link(road, (start, stop), _ROAD_S, MOVING_VPH, 100, "", _ROAD_M)
    builder.add_link(name, (stop, end), _CROSSING_S, QUEUE_VPH, 3, signal_id, _CROSSING_M)
    return {road: "", name: lights}


def _wired(wiring: Wiring, sumo: Any) -> Connections:
    """Return each connection's movement, in a network that was built from a scenario's lanes."""
    scenario = wiring.scenario
    connections = Connections()
    controlled = {}
    for signal in filter(wiring.is_wired, range(len(scenario.signal_ids))):
        name = sumo_id(scenario.signal_ids[signal])
        _require_signal(sumo, name, len(wiring.states[signal][0]))
        controlled[signal] = name, sumo.trafficlight.getControlledLinks(name)
    for one in wiring.connections:
        if one.signal != NO_SIGNAL and not one.only_calls:
            name, by_light = controlled[one.signal]
            lane_ids = by_light[one.light][0][:2]
            edge_id, to_id = (lane_id.rpartition("_")[0] for lane_id in lane_ids)
            movement_id = scenario.links.ids[one.turn.group]
            connections[name, one.light] = [Connection(lane_ids[0], edge_id, to_id, movement_id)]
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
