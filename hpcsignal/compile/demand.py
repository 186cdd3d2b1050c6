"""A scenario under more or less traffic."""

from hpcsignal.model.demand import with_scaled_vehicles
from hpcsignal.model.scenario import Scenario


def with_demand(scenario: Scenario, demand: float, seed: int) -> Scenario:
    return with_scaled_vehicles(scenario, demand, seed)
