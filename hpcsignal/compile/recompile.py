"""Giving a scenario another street, and with it other links."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpcsignal.compile.links import CompiledStreet, compile_street
from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import Turns
from hpcsignal.model.scenario import Course, Routes, Scenario, distinct_routes
from hpcsignal.model.street import Street

# Takes a route's old links and its times on them, and returns the new ones.
Rerouting = Callable[[Sequence[int], Sequence[int]], Course]


def compiled_street_of(scenario: Scenario) -> CompiledStreet | None:
    """Return None for a scenario of links alone, and for one whose links were changed since."""
    if not scenario.street:
        return None
    compiled = compile_street(scenario.street, scenario.lane_blocking)
    current = compiled.signal_ids == scenario.signal_ids and compiled.links.equals(scenario.links)
    return compiled if current else None


def with_street(
    scenario: Scenario, street: Street, compiled: CompiledStreet, rerouted: Rerouting | None = None
) -> Scenario:
    """Whatever named a link names the new one of that id, or is dropped if there is none.

    An incident is never dropped.
    """
    number = {name: link for link, name in enumerate(compiled.links.ids)}
    renumbered = np.array([number.get(name, -1) for name in scenario.links.ids], np.int32)
    signal_of = {name: signal for signal, name in enumerate(scenario.signal_ids)}
    signals = np.array([*map(signal_of.__getitem__, compiled.signal_ids), -1], np.int32)

    def pairs(old: Array) -> Array:
        new = np.column_stack([old[:, 0], renumbered[old[:, 1]]])
        return np.unique(new[new[:, 1] >= 0], axis=0).astype(np.int32)

    def same_links(links: Sequence[int], times_s: Sequence[int]) -> Course:
        return tuple(renumbered[links].tolist()), tuple(times_s)

    routes, route = _rerouted(scenario, rerouted or same_links)
    phases = scenario.phases
    places = scenario.places
    turns = scenario.turns
    zones = np.flatnonzero(renumbered[places.zone_link] >= 0)
    if rerouted:  # its movements may now go on over other links
        turns = Turns()
    return replace(
        scenario,
        street=street,
        links=replace(compiled.links, signal=signals[compiled.links.signal]),
        phases=replace(
            phases, protected=pairs(phases.protected), permissive=pairs(phases.permissive)
        ),
        incidents=_moved_incidents(scenario, renumbered),
        routes=routes,
        vehicles=replace(scenario.vehicles, route=route),
        places=replace(
            compiled.places,
            zone_ids=tuple(places.zone_ids[zone] for zone in zones),
            zone_link=renumbered[places.zone_link[zones]],
        ),
        rings=replace(scenario.rings, detectors=pairs(scenario.rings.detectors)),
        turns=replace(turns, link=renumbered[turns.link], onward=renumbered[turns.onward]),
    )


def _moved_incidents(scenario: Scenario, renumbered: Array) -> Array:
    incidents = scenario.incidents.copy()
    incidents["link"] = renumbered[incidents["link"]]
    for link in scenario.incidents["link"][incidents["link"] < 0].tolist():
        raise InputError(
            f"Link {scenario.links.ids[link]!r} has an incident, but is no road and no stop line, "
            "so the street does not have it. In incidents.csv, name one of those."
        )
    return np.sort(incidents)


def _rerouted(scenario: Scenario, rerouted: Rerouting) -> tuple[Routes, Array]:
    """Return the new routes, and each vehicle's."""
    old = scenario.routes
    driven, route = np.unique(scenario.vehicles.route, return_inverse=True)
    spans = map(slice, old.first[driven].tolist(), old.first[driven + 1].tolist())
    courses = [rerouted(old.links[span].tolist(), old.travel_s[span].tolist()) for span in spans]
    routes, numbers = distinct_routes(courses)
    return routes, numbers[route]
