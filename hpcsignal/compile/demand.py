"""A scenario under more or less traffic."""

from dataclasses import replace

from hpcsignal.compile.links import compile_street
from hpcsignal.compile.recompile import compiled_street_of
from hpcsignal.model.demand import check_demand, with_scaled_vehicles
from hpcsignal.model.limits import check_horizon, check_visits
from hpcsignal.model.scenario import Scenario


def with_demand(scenario: Scenario, demand: float, seed: int) -> Scenario:
    """Return so many times the traffic. Turns that give way then find fewer gaps, or more."""
    check_demand(demand, len(scenario.vehicles.ids))
    if demand == 1:
        return scenario
    place = f"{scenario.name}, at a demand of {demand:g}"
    check_visits(scenario, place, demand)
    street = scenario.street and scenario.street.scaled(demand)
    if street and street != scenario.street and compiled_street_of(scenario):
        # Volumes change what links pass, and never which links there are.
        links = compile_street(street, scenario.lane_blocking).links
        scenario = replace(scenario, street=street, links=links)
    scenario = with_scaled_vehicles(scenario, demand, seed)
    check_horizon(scenario, place)
    return scenario
