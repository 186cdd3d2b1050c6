"""Seeded perturbations of departures and speeds.

Several samples are laid side by side as copies of the network that share its signals, so one
loading of the whole gives the sum of their delays, and every search works on it unchanged.
"""

from collections.abc import Sequence

import numpy as np

from hpcsignal.dnl.traffic import OUTSIDE, Network, Traffic
from hpcsignal.model.arrays import Array, offsets, ranges
from hpcsignal.model.scenario import Scenario

# Equally likely speeds, as shares of the spread: the middles of a bell curve's ninths.
_SPEED_CLASSES = np.array([-1, -0.61, -0.37, -0.18, 0, 0.18, 0.37, 0.61, 1])
USUAL_DEPARTURE_ERROR_S = 1.5


def sampled(
    traffic: Traffic,
    scenario: Scenario,
    seed: Sequence[int],
    count: int,
    departure_error_s: float | None = None,
) -> Traffic:
    """Return `count` samples of a scenario's traffic as one."""
    error_s = USUAL_DEPARTURE_ERROR_S if departure_error_s is None else departure_error_s
    links, caps, steps = traffic.network
    random = np.random.default_rng(seed)
    movers = np.tile(traffic.departures, (count, 1))
    speeds = scenario.speed_share * (1 + scenario.speed_spread * _SPEED_CLASSES)
    speed_class = (_stratified(random, movers.shape) * len(speeds)).astype(int)
    jitter_s = np.rint((2 * _stratified(random, movers.shape) - 1) * error_s)
    movers["ready_s"] = np.maximum(movers["ready_s"] + jitter_s, 0)

    # A route's steps are copied once for each sample and speed that some vehicle drives it in.
    shape = (count, len(speeds), len(steps))
    keys = np.ravel_multi_index((np.arange(count)[:, None], speed_class, movers["step"]), shape)
    distinct, route = np.unique(keys.ravel(), return_inverse=True)
    sample, speed_class, first = np.unravel_index(distinct, shape)
    lengths = steps["links_left"][first] + 1
    copied_steps = steps.take(ranges(first, lengths))
    copied_steps["travel_s"] = _travel_s(copied_steps, np.repeat(speeds[speed_class], lengths))
    for column in ("link", "previous"):
        inside = copied_steps[column] != OUTSIDE
        copied_steps[column] += inside * np.repeat(sample * len(links), lengths)

    movers = movers.ravel()
    movers["step"] = offsets(lengths)[route]
    departures = movers.take(np.argsort(movers["ready_s"], kind="stable"))
    departures["number"] = np.arange(len(departures))
    copied_links = np.tile(links, count)
    copied_links["single_file"] = np.tile(scenario.links.single_file, count)
    longest_trip_s = int(traffic.longest_trip_s / speeds[0]) + 1
    return Traffic(Network(copied_links, caps, copied_steps), departures, longest_trip_s)


def _stratified(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw from 0 to 1 by sample and vehicle, so that each vehicle's draws cover that range evenly.

    With independent draws, a few samples would take some vehicles for always fast or always slow.
    """
    strata = random.permuted(np.indices(shape)[0], axis=0)
    return (strata + random.random(shape[1])) / shape[0]


def _travel_s(steps: Array, speeds: Array) -> Array:
    """Scale each route's times. The running total is rounded, so short links still add up."""
    driven_s = np.cumsum(steps["travel_s"]) - steps["travel_s"]
    driven_s -= np.maximum.accumulate(np.where(steps["previous"] == OUTSIDE, driven_s, 0))
    scaled_s = np.rint((driven_s + steps["travel_s"]) / speeds) - np.rint(driven_s / speeds)
    return np.where(steps["link"] == OUTSIDE, 0, np.maximum(scaled_s, 1))
