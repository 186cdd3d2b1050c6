"""A SUMO signal's crosswalks, as a scenario has them."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcsignal.compile.links import add_crosswalk
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.scenario import LINK_NUMBERS, Scenario
from hpcsignal.model.street import Crosswalk
from hpcsignal.signals.walks import waits_in
from hpcsignal.sumo.added_links import with_links
from hpcsignal.sumo.lights import GREEN, Stage, signal_lights
from hpcsignal.sumo.network import link_id

Crosswalks = dict[str, dict[int, str]]  # by signal and light, the crossing's edge


def crosswalk_id(edge_id: str, light: int) -> str:
    return link_id(edge_id, f"walk{light}")


def is_crosswalk(edge_id: str) -> bool:
    return edge_id.startswith(":") and edge_id.rpartition("_")[2].startswith("c")


def crosswalks_in(net: Any) -> Crosswalks:
    return {
        signal.getID(): {
            light: lane.getEdge().getID()
            for before, after, light in signal.getConnections()
            for lane in (before, after)
            if lane.getEdge().getFunction() == "crossing"
        }
        for signal in net.getTrafficLights()
    }


def with_crosswalks(scenario: Scenario, crosswalks: Crosswalks) -> Scenario:
    """Add the crosswalks that a scenario lacks, with the waits of the shipped program."""
    builder = ScenarioBuilder()
    added = []
    shown_in_phases = {}
    for signal, lights in enumerate(signal_lights(scenario)):
        ringed = signal in scenario.rings.rows["signal"]
        cycle = [] if ringed else _shipped_cycle(lights.stages)
        for light, edge_id in crosswalks.get(lights.name, {}).items():
            name = crosswalk_id(edge_id, light)
            walks = np.array([state[light] in GREEN for state in cycle])
            serving = [
                [state[light] in GREEN for state in _states(stage)] for stage in lights.stages
            ]
            if name in scenario.links.ids or not any(map(any, serving)) or not walks.any():
                continue
            mean_s, longest_s = waits_in(walks)
            crosswalk = Crosswalk(
                name,
                lights.name,
                walk_wait_s=round(float(mean_s), 2),
                flashing_s=max(shown[::-1].index(True) for shown in serving if any(shown)),
                max_red_s=max(longest_s, LINK_NUMBERS["max_red_s"][0]),
            )
            added.append(crosswalk)
            add_crosswalk(builder, crosswalk)
            shown_in_phases[name] = "".join("G" if any(shown) else "r" for shown in serving)
    if street := scenario.street:
        street = replace(street, crosswalks=(*street.crosswalks, *added))
    return replace(with_links(scenario, builder, shown_in_phases), street=street)


def _states(stage: Stage) -> list[str]:
    return [state for state, time_s in stage.green for _ in range(time_s)]


def _shipped_cycle(stages: list[Stage]) -> list[str]:
    """Return the state in each second of a cycle through all phases."""
    cycle = []
    for phase, stage in enumerate(stages):
        change = stage.changes.get((phase + 1) % len(stages)) or next(
            iter(stage.changes.values()), []
        )
        cycle += _states(stage) + _states(Stage(change))
    return cycle
