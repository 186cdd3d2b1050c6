"""Cutting a long horizon into the periods of a few time-of-day plans."""

from itertools import pairwise

import numpy as np

from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import Scenario

_BINS_A_DAY = 96


def periods_s(scenario: Scenario, tuning: CyclicTuning) -> list[tuple[int, int]]:
    """Cut the demand where that leaves the movements' flows most even within each period."""
    start_s, end_s = scenario.demand_s
    bins = -(-(end_s - start_s) // tuning.bin_s)
    shortest = tuning.shortest_plan_s // tuning.bin_s
    if bins < 2 * shortest:
        return [(start_s, end_s)]
    costs = _unevenness(_counts(scenario, bins, tuning))
    costs[np.subtract(*np.indices(costs.shape)[::-1]) < shortest] = np.inf
    # Chance alone makes any further cut gain a little: about one bin's worth of what is left.
    best, starts = costs[0], list[Array]()
    days = -(-bins // _BINS_A_DAY)
    least_gain = tuning.plan_gain * costs[0, -1] / days**2
    for _ in range(tuning.most_plans * days - 1):
        totals = best[:, None] + costs
        if not best[-1] - totals[:, -1].min() > max(least_gain, 3 * best[-1] / bins):
            break
        best = totals.min(axis=0)
        starts.append(totals.argmin(axis=0))
    cuts = [bins]
    for last_start in reversed(starts):
        cuts.insert(0, int(last_start[cuts[0]]))
    return list(pairwise([start_s, *(start_s + cut * tuning.bin_s for cut in cuts[:-1]), end_s]))


def busier_half(
    scenario: Scenario, span_s: tuple[int, int], tuning: CyclicTuning
) -> tuple[Array, int]:
    """Return the vehicles that a period's first designs are made for, and the time they span."""
    depart_s, length_s = scenario.vehicles.depart_s, span_s[1] - span_s[0]
    vehicles = np.arange(*np.searchsorted(depart_s, span_s))
    if length_s < 2 * tuning.window_s:
        return vehicles, max(length_s, 60)
    in_bin = (depart_s[vehicles] - span_s[0]) // tuning.bin_s
    counts = np.bincount(in_bin, minlength=length_s // tuning.bin_s)
    busy = np.argsort(-counts, kind="stable")[: len(counts) // 2]
    return vehicles[np.isin(in_bin, busy)], len(busy) * tuning.bin_s


def _counts(scenario: Scenario, bins: int, tuning: CyclicTuning) -> Array:
    """Count each signal link's vehicles in each bin of departure, as flows."""
    visits, (start_s, end_s) = scenario.visits, scenario.demand_s
    depart_s = scenario.vehicles.depart_s[visits.vehicle]
    counted = (scenario.links.signal[visits.link] >= 0) & (depart_s < end_s)
    used, link = np.unique(visits.link[counted], return_inverse=True)
    cell = (depart_s[counted] - start_s) // tuning.bin_s * len(used) + link
    counts = np.bincount(cell, minlength=bins * len(used)).reshape(bins, -1)
    lengths_s = np.clip(
        end_s - start_s - tuning.bin_s * np.arange(bins), tuning.bin_s / 2, tuning.bin_s
    )
    return counts / lengths_s[:, None]


def _unevenness(flows: Array) -> Array:
    """Return the sum of squares about the mean, from each bin up to each other."""
    sums = np.vstack([np.zeros(flows.shape[1]), np.cumsum(flows, axis=0)])
    squares, products = np.append(0, np.cumsum((flows**2).sum(axis=1))), sums @ sums.T
    between = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products
    lengths = np.maximum(np.subtract(*np.indices(between.shape)[::-1]), 1)
    return squares - squares[:, None] - between / lengths
