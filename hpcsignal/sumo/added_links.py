"""Adding links to a scenario that came from SUMO, after its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.model.scenario import Scenario, blank_link_columns
from hpcsignal.sumo.lights import PERMISSIVE, PROTECTED


class AddedLink(NamedTuple):
    id: str
    nodes: tuple[str, str]
    free_flow_s: int
    capacity_vph: float
    storage_veh: int
    signal: int
    length_m: float
    lights: str = ""  # in each of its signal's phases
    columns: Mapping[str, float] = {}  # optional ones of links.csv


def with_links(scenario: Scenario, added: Sequence[AddedLink]) -> Scenario:
    if not added:
        return scenario
    links = scenario.links
    phases = scenario.phases
    new: dict[str, Any] = blank_link_columns(len(added))
    new["ids"] = tuple(link.id for link in added)
    new["from_node_ids"], new["to_node_ids"] = zip(*(link.nodes for link in added), strict=True)
    for column in ("free_flow_s", "capacity_vph", "storage_veh", "signal", "length_m"):
        new[column] = [getattr(link, column) for link in added]
    for number, link in enumerate(added):
        for column, value in link.columns.items():
            new[column][number] = value
    grown: dict[str, Any] = {
        name: old + new[name]
        if isinstance(old, tuple)
        else np.append(old, new[name]).astype(old.dtype)
        for name, old in vars(links).items()
    }

    def served(old: Any, by: str) -> Any:
        pairs = [
            (phases.first[link.signal] + phase, number)
            for number, link in enumerate(added, len(links.ids))
            for phase, light in enumerate(link.lights)
            if light in by
        ]
        return np.vstack([old, np.array(pairs, old.dtype).reshape(-1, 2)])

    phases = replace(
        phases,
        protected=served(phases.protected, PROTECTED),
        permissive=served(phases.permissive, PERMISSIVE),
    )
    return replace(scenario, links=replace(links, **grown), phases=phases)
