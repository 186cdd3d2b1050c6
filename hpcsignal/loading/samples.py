"""Seeded perturbations of departures and speeds.

Several samples are laid side by side as copies of the network that share its signals, so one
loading of the whole gives the sum of their delays, and every search works on it unchanged.
"""

from collections.abc import Sequence

import numpy as np

from hpcsignal.loading.traffic import OUTSIDE, Network, Traffic
from hpcsignal.model.arrays import Array

_SPEED_CLASSES = 5
JITTER_S = 1.5


def sampled(traffic: Traffic, seed: int, samples: Sequence[int], speed_spread: float) -> Traffic:
    """Return the numbered samples as one traffic. A sample depends on its number and the seed."""
    links, caps, steps = traffic.network
    speeds = 1 + speed_spread * np.linspace(-1, 1, _SPEED_CLASSES)
    paced = np.tile(steps, len(speeds))
    paced["travel_s"] = np.concatenate([_travel_s(steps, speed) for speed in speeds])
    all_steps, all_departures = [], []
    for copy, sample in enumerate(samples):
        own = paced.copy()
        for column in ("link", "previous"):
            own[column][own[column] != OUTSIDE] += copy * len(links)
        all_steps.append(own)
        random, movers = np.random.default_rng([seed, sample]), traffic.departures.copy()
        movers["step"] += copy * len(paced) + random.integers(len(speeds), size=len(movers)) * len(
            steps
        )
        jitter_s = np.rint(random.uniform(-JITTER_S, JITTER_S, len(movers)))
        movers["ready_s"] = np.maximum(movers["ready_s"] + jitter_s, 0)
        all_departures.append(movers)
    departures = np.concatenate(all_departures)
    departures = departures[np.argsort(departures["ready_s"], kind="stable")]
    departures["number"] = np.arange(len(departures))
    network = Network(np.tile(links, len(samples)), caps, np.concatenate(all_steps))
    return Traffic(network, departures, int(traffic.longest_trip_s / speeds[0]) + 1)


def _travel_s(steps: Array, speed: float) -> Array:
    """Scale each route's times. The running total is rounded, so short links still add up."""
    driven_s = np.cumsum(steps["travel_s"]) - steps["travel_s"]
    driven_s -= np.maximum.accumulate(np.where(steps["previous"] == OUTSIDE, driven_s, 0))
    scaled_s = np.rint((driven_s + steps["travel_s"]) / speed) - np.rint(driven_s / speed)
    return np.where(steps["link"] == OUTSIDE, 0, np.maximum(scaled_s, 1))
