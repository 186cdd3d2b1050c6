"""Changing a scenario's traffic: how much of it there is, and what each vehicle's delay weighs."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.model.horizon import with_ample_horizon
from hpcsignal.model.options import Options, is_number
from hpcsignal.model.plan import row_ends_s
from hpcsignal.model.scenario import MOST_VEHICLES, MS, Scenario, Vehicles, departure_order

DEMANDS = (0.01, 100)
# A further vehicle is a copy of one that departs up to this much earlier or later.
_SHIFT_S = 300
_COPY = "~"
_SHORTEST_PAUSE_S = 1800


def weighted(scenario: Scenario, options: Options) -> Scenario:
    """Give the vehicles the weights that the options set, by class and by route."""
    if not (options.weights or options.priority):
        return scenario
    vehicles = scenario.vehicles
    weight_ms = vehicles.weight_ms.copy()
    for number, name in enumerate(scenario.classes):
        if name in options.weights:
            weight_ms[vehicles.vehicle_class == number] = round(MS * options.weights[name])
    if options.priority:
        favoured = _follows(scenario, [*map(scenario.signal_ids.index, options.priority)])
        if not favoured.any():
            raise InputError(
                f"No vehicle drives from one to the next of {', '.join(options.priority)}. "
                "Give priority the signals of a route, in the order in which they are passed."
            )
        least_ms = round(MS * options.weight_of_priority) * favoured[vehicles.route]
        weight_ms = np.maximum(weight_ms, least_ms).astype(np.int32)
    return replace(scenario, vehicles=replace(vehicles, weight_ms=weight_ms))


def busy_spans_s(scenario: Scenario) -> list[tuple[int, int]]:
    """Cut the time of the demand where nobody departs for long, as between two counted peaks."""
    start_s, end_s = scenario.demand_s
    depart_s = scenario.vehicles.depart_s[: np.searchsorted(scenario.vehicles.depart_s, end_s)]
    last = np.flatnonzero(np.diff(depart_s) >= _SHORTEST_PAUSE_S)
    starts_s = depart_s[last + 1].tolist()
    ends_s = (depart_s[last] + 1).tolist()
    return [*zip([start_s, *starts_s], [*ends_s, end_s], strict=True)]


def check_demand(demand: Any, vehicles: int = 0) -> None:
    least, most = DEMANDS
    if not (is_number(demand) and least <= demand <= most):
        raise InputError(
            f"demand is {demand!r}, but must be a number from {least} to {most}, "
            "such as 1.3 for 30% more traffic."
        )
    if demand * vehicles > MOST_VEHICLES:
        raise InputError(
            f"A demand of {demand:g} makes {demand * vehicles:,.0f} vehicles, above the limit of "
            f"{MOST_VEHICLES:,}. Lower it."
        )


def with_scaled_vehicles(scenario: Scenario, demand: float, seed: int) -> Scenario:
    """Return so many times the vehicles. Under one seed, more traffic holds all of less."""
    count = len(scenario.vehicles.ids)
    wanted = max(round(demand * count), 1)
    drawn = []
    for copy in range(-(-wanted // count)):
        random = np.random.default_rng([seed, copy])
        chosen = random.permutation(count)[: wanted - copy * count]
        drawn.append(_copies(scenario, chosen, copy, random))
    scaled = replace(_with_vehicles(scenario, drawn), demand=float(demand))
    return scaled if scenario.horizon_stated else _with_new_horizon(scaled)


def another_day(scenario: Scenario, seed: int = 0) -> Scenario:
    """Return a day of the same kind: a random half of the vehicles, each moved and taken twice."""
    originals, depart_s = drawn_day(scenario, seed)
    half = originals[: len(originals) // 2]
    ids = _copy_ids(scenario, half, 1) + _copy_ids(scenario, half, 2)
    return _with_vehicles(scenario, [(ids, depart_s, originals)])


def drawn_day(scenario: Scenario, seed: int) -> tuple[Array, Array]:
    """Return the originals and the departures of `another_day`'s vehicles, in no order."""
    count = len(scenario.vehicles.ids)
    random = np.random.default_rng(seed)
    half = random.permutation(count)[: -(-count // 2)]
    return np.tile(half, 2), np.concatenate([_moved_s(scenario, random)[half] for _ in range(2)])


def is_redrawn(scenario: Scenario) -> bool:
    """Say whether the vehicles are other than those that the scenario came with."""
    if scenario.demand != 1:
        return scenario.demand != 0
    return all(_COPY in name for name in scenario.vehicles.ids)


def original_id(vehicle_id: str) -> str:
    """Return the id of the vehicle that another is a copy of, or nothing if it is no copy."""
    return vehicle_id.rpartition(_COPY)[0].rstrip(_COPY)


def _follows(scenario: Scenario, signals: list[int]) -> Array:
    """Say of each route whether it goes from one of some signals straight to the next."""
    routes = scenario.routes
    wanted = {*pairwise(signals)}
    passed = (scenario.links.signal[routes.links[a:b]] for a, b in pairwise(routes.first))
    return np.array([not wanted.isdisjoint(pairwise(one[one >= 0].tolist())) for one in passed])


def _copies(
    scenario: Scenario, chosen: Array, copy: int, random: np.random.Generator
) -> tuple[list[str], Array, Array]:
    """Return the ids, departures and originals of some copies. Copy 0 is the vehicle itself."""
    vehicles = scenario.vehicles
    if not copy:
        return [vehicles.ids[vehicle] for vehicle in chosen], vehicles.depart_s[chosen], chosen
    return _copy_ids(scenario, chosen, copy), _moved_s(scenario, random)[chosen], chosen


def _copy_ids(scenario: Scenario, chosen: Array, copy: int) -> list[str]:
    ids = scenario.vehicles.ids
    mark = _COPY * (1 + max(name.count(_COPY) for name in ids))
    return [f"{ids[vehicle]}{mark}{copy}" for vehicle in chosen]


def _moved_s(scenario: Scenario, random: np.random.Generator) -> Array:
    depart_s = scenario.vehicles.depart_s
    first_s = int(depart_s[0])
    span_s = max(int(depart_s[-1] - depart_s[0]), 1)
    moved_s = depart_s + random.integers(-_SHIFT_S, _SHIFT_S + 1, len(depart_s)) - first_s
    # One that would leave the time of the demand is mirrored back into it.
    return first_s + span_s - np.abs(moved_s % (2 * span_s) - span_s)


def _with_vehicles(scenario: Scenario, drawn: list[tuple[list[str], Array, Array]]) -> Scenario:
    ids = [name for names, _, _ in drawn for name in names]
    depart_s, original = (np.concatenate([part[column] for part in drawn]) for column in (1, 2))
    order = departure_order(ids, depart_s)
    old = scenario.vehicles
    vehicles = Vehicles(
        ids=tuple(ids[vehicle] for vehicle in order),
        depart_s=depart_s[order].astype(np.int32),
        route=old.route[original[order]],
        observed_travel_s=np.full(len(ids), np.nan),
        vehicle_class=old.vehicle_class[original[order]],
        weight_ms=old.weight_ms[original[order]],
    )
    return replace(scenario, vehicles=vehicles)


def _with_new_horizon(scenario: Scenario) -> Scenario:
    scenario = with_ample_horizon(scenario)
    field = scenario.field_plan
    if field and min(row_ends_s(rows)[-1] for rows in field.by_signal()) < scenario.horizon_s:
        note = "The field plan is left out: it ends before this demand has left."
        return replace(scenario, field_plan=None, notes=(*scenario.notes, note))
    return scenario
