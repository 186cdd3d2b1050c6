"""What the explorer needs of a scenario's links and streets."""

from functools import cache
from typing import Any

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import NO_SIGNAL, Scenario
from hpcsignal.report.time_space import colours, distances


def links_of(scenario: Scenario, permissive: bool) -> dict[str, Any]:
    """Return the links by column. A link's `colours` have a digit for each light of its signal."""
    links = scenario.links
    counts = np.diff(scenario.phases.first)
    digits = cache(lambda share: "".join(map(str, colours(np.array(share)).tolist())))
    of_links = [
        "" if signal == NO_SIGNAL else digits(tuple(share[: counts[signal]]))
        for share, signal in zip(scenario.shares(permissive).tolist(), links.signal, strict=True)
    ]
    numbers = {one: number for number, one in enumerate(dict.fromkeys(of_links))}
    return {
        "ids": links.ids,
        "signal": links.signal.tolist(),
        "lanes": _stated(links.lanes),
        "length_m": _stated(links.length_m),
        "free_flow_s": links.free_flow_s.tolist(),
        "shape": _shapes(scenario),
        "kind": [numbers[one] for one in of_links],
        "colours": [*numbers],
    }


def ways_of(scenario: Scenario, streets: list[list[list[int]]]) -> list[dict[str, Any]]:
    """Return each direction of each street."""
    return [
        {"street": number, "links": route, "at": distances(scenario.links, route).tolist()}
        for number, routes in enumerate(streets)
        for route in routes
    ]


def _shapes(scenario: Scenario) -> list[list[list[float]] | None]:
    """Return the points that each link passes, or None if one of its ends has no place."""
    links = scenario.links
    where = dict(zip(scenario.places.node_ids, scenario.places.coordinates.tolist(), strict=True))
    return [
        [where[node] for node in (start, *bends.split(), end) if node in where]
        if start in where and end in where
        else None
        for start, bends, end in zip(
            links.from_node_ids, links.bends, links.to_node_ids, strict=True
        )
    ]


def _stated(column: Array) -> list[float]:
    return np.nan_to_num(column).tolist()
