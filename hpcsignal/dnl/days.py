"""Other days with the same kind of demand, for plans that have to serve every day.

Each origin's departures are cut into blocks of five minutes. Each is replaced by what departed
there a little earlier or later. That keeps the origin's bursts and the time of day, but changes how
many come, and when against the other origins and the cycle.
"""

from collections.abc import Sequence

import numpy as np

from hpcsignal.dnl.samples import sampled
from hpcsignal.dnl.traffic import Traffic
from hpcsignal.model.arrays import ranges
from hpcsignal.model.scenario import Scenario

_BLOCK_S = 300
_SHIFTS_S = (30, 300)


def running_loss_s(scenario: Scenario) -> float:
    """Return what a vehicle of such a day loses, on average, by driving below its free speed."""
    trips_s = scenario.routes.trip_s[scenario.vehicles.route]
    return float(trips_s.mean() * (1 / scenario.speed_share - 1))


def redrawn(
    traffic: Traffic, scenario: Scenario, seed: Sequence[int], span_s: tuple[int, int]
) -> Traffic:
    """Draw the departures of a span of time, and their speeds."""
    random = np.random.default_rng(seed)
    movers = traffic.departures
    start_s, end_s = scenario.demand_s
    movers = movers[movers["ready_s"] < end_s]
    origins, origin = np.unique(traffic.network.steps["link"][movers["step"]], return_inverse=True)
    # The demand is laid out twice, so that a block may run over its end into its start.
    whole_s = end_s - start_s
    base = origin.astype(np.int64) << 32
    keys = np.concatenate([base + movers["ready_s"] - start_s + turn * whole_s for turn in (0, 1)])
    order = np.argsort(keys, kind="stable")
    keys = keys[order]

    blocks_s = np.arange(max(span_s[0], start_s), min(span_s[1], end_s), _BLOCK_S)
    lengths_s = np.minimum(_BLOCK_S, min(span_s[1], end_s) - blocks_s)
    shape = (len(origins), len(blocks_s))
    shifts_s = random.integers(*_SHIFTS_S, shape, endpoint=True) * random.choice([-1, 1], shape)
    froms = (np.arange(len(origins))[:, None] << 32) + (blocks_s - start_s + shifts_s) % whole_s
    first, end = (np.searchsorted(keys, edges.ravel()) for edges in (froms, froms + lengths_s))
    taken = ranges(first, end - first)
    drawn = movers[order[taken] % max(len(movers), 1)]
    drawn["ready_s"] = keys[taken] + np.repeat((blocks_s - froms).ravel(), end - first)
    return sampled(traffic._replace(departures=drawn), scenario, [*seed, 1], 1)
