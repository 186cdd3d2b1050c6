"""What a scenario's files say only in the terms of the format that it was imported from."""

from dataclasses import replace

from hpcsignal.model.scenario import Scenario

_SUMO_GREENS = "Gg"


def with_green_heads(scenario: Scenario) -> Scenario:
    """Read from each phase's `sumo_state` which heads of its signal are green."""
    states = scenario.phases.sumo_states
    heads = ("".join("01"[light in _SUMO_GREENS] for light in state) for state in states)
    return replace(scenario, phases=replace(scenario.phases, green_heads=tuple(heads)))


def was_imported(scenario: Scenario) -> bool:
    """Before `lane_blocking` was stored, just the imported scenarios had it."""
    return bool(len(scenario.utdf)) or any(scenario.phases.sumo_states)
