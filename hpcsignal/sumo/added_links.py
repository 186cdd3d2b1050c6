"""Adding links to a scenario after its own, so that those keep their numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.scenario import Scenario
from hpcsignal.sumo.lights import PERMISSIVE, PROTECTED


def with_links(scenario: Scenario, added: ScenarioBuilder, lights: Mapping[str, str]) -> Scenario:
    """`lights` names the added links in order, each with its light in its signal's phases."""
    if not lights:
        return scenario
    links = scenario.links
    phases = scenario.phases
    new = added.links(scenario.signal_ids, tuple(lights))
    grown: dict[str, Any] = {
        name: old + getattr(new, name)
        if isinstance(old, tuple)
        else np.append(old, getattr(new, name)).astype(old.dtype)
        for name, old in vars(links).items()
    }

    def served(old: Array, by: str) -> Array:
        pairs = [
            (phases.first[new.signal[link]] + phase, len(links.ids) + link)
            for link, shown in enumerate(lights.values())
            for phase, light in enumerate(shown)
            if light in by
        ]
        return np.vstack([old, np.array(pairs, old.dtype).reshape(-1, 2)])

    phases = replace(
        phases,
        protected=served(phases.protected, PROTECTED),
        permissive=served(phases.permissive, PERMISSIVE),
    )
    return replace(scenario, links=replace(links, **grown), phases=phases)
