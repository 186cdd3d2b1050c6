"""The terms of the Highway Capacity Manual's control delay, for a lane group's peak 15 minutes.

That delay is d1, of cycles that start without a queue, and d2, of the queues that chance and
overload leave behind. A loading has both, with the real platoons, greens and blocking. But one
day's d2 is mostly luck, so the manual's formula takes its place. Equation numbers are those of the
manual's 7th edition.
"""

import numpy as np

from hpcsignal.dnl.capacity import VEHICLE
from hpcsignal.evaluation.queues import QUARTER_S
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS, always_full
from hpcsignal.model.scenario import Scenario

# Arrivals are random again this far behind a signal.
ISOLATED_M = 966
_PRETIMED_K = 0.5
_LEAST_K = 0.04
_LEAST_FILTERING = 0.09
_HOURS = QUARTER_S / 3600


def left_over_veh(ready_s: Array, caps: Array, cycle_starts_s: Array) -> Array:
    """Return for each vehicle the queue that is left after the green of the cycle it comes in.

    The queue is that of a stop line with these capacities by second, at which nothing else holds
    anybody up.
    """
    # The link's own cycles start with its first green in each of the signal's. The end of the
    # seconds may cut the last of those greens short.
    red = caps == caps.min()
    greens_s = 1 + np.flatnonzero(red[:-1] & ~red[1:])
    first = np.unique(np.searchsorted(cycle_starts_s, greens_s, "right"), return_index=True)[1]
    starts_s = np.append(0, greens_s[first][:-1])
    ready_s = np.maximum(ready_s, 0)
    surplus = np.cumsum(VEHICLE * np.bincount(ready_s, minlength=len(caps))[: len(caps)] - caps)
    backlog = surplus - np.minimum(np.minimum.accumulate(surplus), 0)
    least_veh = np.minimum.reduceat(backlog // VEHICLE, starts_s)
    return least_veh[np.searchsorted(starts_s, ready_s, "right") - 1]


def incremental_delay_s(flow_vph: float, capacity_vph: float, k: float, filtering: float) -> float:
    """Return d2, equation 19-26."""
    load = flow_vph / capacity_vph
    chance = 8 * k * filtering * load / (capacity_vph * _HOURS)
    return 900 * _HOURS * (load - 1 + ((load - 1) ** 2 + chance) ** 0.5)


def filtering_factor(upstream_load: Array) -> Array:
    """Return I, equation 19-6: a busy signal evens out what comes to the next."""
    return np.maximum(1 - 0.91 * np.minimum(upstream_load, 1) ** 2.68, _LEAST_FILTERING)


def incremental_factors(scenario: Scenario, load: Array) -> Array:
    """Return each link's k, equations 19-22 and 19-23: a green that traffic extends leaves less."""
    phase, link = scenario.rings.detectors.T
    rows = scenario.rings.rows[phase]
    passage_s = rows["passage_ds"] / DS
    least = -0.375 + 0.354 * passage_s - 0.0910 * passage_s**2 + 0.00889 * passage_s**3
    least = np.where(always_full(rows), _PRETIMED_K, np.clip(least, _LEAST_K, _PRETIMED_K))
    k = np.full(len(load), _PRETIMED_K)
    np.minimum.at(k, link, np.maximum((1 - 2 * least) * (load[link] - 0.5) + least, least))
    return k
