"""The limits on a scenario's size, whether it is read, generated or given more traffic."""

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.model.scenario import Scenario

MOST_VISITS = 200_000_000
MOST_LINK_SECONDS = 1_000_000_000


def check_visits(scenario: Scenario, place: object, demand: float = 1) -> None:
    """Refuse too many links driven, under so many times the traffic. Messages start at `place`."""
    visits = int(np.diff(scenario.routes.first)[scenario.vehicles.route].sum())
    _check(place, round(demand * visits), MOST_VISITS, "links driven by all vehicles together")


def check_horizon(scenario: Scenario, place: object) -> None:
    check_link_seconds(int(np.count_nonzero(scenario.links.signal >= 0)), scenario.horizon_s, place)


def check_link_seconds(signal_links: int, horizon_s: int, place: object) -> None:
    _check(place, signal_links * horizon_s, MOST_LINK_SECONDS, "signal links times seconds")


def _check(place: object, size: int, most: int, what: str) -> None:
    if size > most:
        raise InputError(
            f"{place}: {size:,} {what} is over the limit of {most:,}. "
            "Split the scenario into shorter periods or smaller areas."
        )
