"""A SUMO signal's pedestrian crossings, as links of a scenario."""

import math
from typing import Any

import numpy as np

from hpcsignal.model.scenario import LINK_NUMBERS, Scenario
from hpcsignal.signals.walks import waits_in
from hpcsignal.sumo.added_links import AddedLink, with_links
from hpcsignal.sumo.lights import GREEN, Stage, signal_lights
from hpcsignal.sumo.network import link_id

Crosswalks = dict[str, dict[int, str]]  # by signal and light, the crossing's edge
_AMPLE_VPH = 36_000
_AMPLE_PERSONS = 1000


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
    """Give each crossing that lacks one a link, with the waits of the shipped program."""
    added = []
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
            columns = {
                "walk_wait_s": round(mean_s, 2),
                "max_red_s": max(longest_s, LINK_NUMBERS["max_red_s"][0]),
                "flashing_s": max(shown[::-1].index(True) for shown in serving if any(shown)),
            }
            phases = "".join("G" if any(shown) else "r" for shown in serving)
            nodes = (f"{name}|from", f"{name}|to")
            added.append(
                AddedLink(
                    name, nodes, 1, _AMPLE_VPH, _AMPLE_PERSONS, signal, math.nan, phases, columns
                )
            )
    return with_links(scenario, added)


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
