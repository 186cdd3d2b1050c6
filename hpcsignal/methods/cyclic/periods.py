"""Cutting a long horizon into the periods of a few time-of-day plans."""

from itertools import pairwise

import numpy as np

from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.arrays import Array
from hpcsignal.model.demand import busy_spans_s
from hpcsignal.model.scenario import Scenario

_BINS_A_DAY = 96
_ROUND_S = 300


def periods_s(scenario: Scenario, tuning: CyclicTuning) -> list[tuple[int, int]]:
    """Return the span of each plan's demand. A long pause in the demand lies in none."""
    return [
        span_s for busy_s in busy_spans_s(scenario) for span_s in _cut(scenario, busy_s, tuning)
    ]


def changes_s(spans_s: list[tuple[int, int]]) -> tuple[list[int], list[int]]:
    """Return when each period's plan begins, and when each pause does."""
    starts_s = [0]
    pauses_s = []
    for (_, end_s), (start_s, _) in pairwise(spans_s):
        starts_s.append(start_s if start_s == end_s else start_s // _ROUND_S * _ROUND_S)
        pauses_s += [-(-end_s // _ROUND_S) * _ROUND_S] if start_s > end_s else []
    return starts_s, pauses_s


def _cut(
    scenario: Scenario, span_s: tuple[int, int], tuning: CyclicTuning
) -> list[tuple[int, int]]:
    """Cut a span where that leaves the movements' flows most even within each period."""
    start_s, end_s = span_s
    bins = -(-(end_s - start_s) // tuning.bin_s)
    shortest = tuning.shortest_plan_s // tuning.bin_s
    if bins < 2 * shortest:
        return [(start_s, end_s)]
    costs = _unevenness(_counts(scenario, span_s, bins, tuning))
    costs[np.subtract(*np.indices(costs.shape)[::-1]) < shortest] = np.inf
    # Chance alone makes any further cut gain a little: about one bin's worth of what is left.
    best = costs[0]
    starts = list[Array]()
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
    scenario: Scenario, busy_s: list[tuple[int, int]], tuning: CyclicTuning
) -> tuple[Array, int]:
    """Return the vehicles that a period's first designs are made for, and the time they span."""
    depart_s = scenario.vehicles.depart_s
    start_s = busy_s[0][0]
    length_s = int(np.diff(busy_s).sum())
    vehicles = np.arange(*np.searchsorted(depart_s, [start_s, busy_s[-1][1]]))
    if length_s < 2 * tuning.window_s:
        return vehicles, max(length_s, 60)
    in_bin = (depart_s[vehicles] - start_s) // tuning.bin_s
    bins = length_s // tuning.bin_s
    busy = np.argsort(-np.bincount(in_bin, minlength=bins), kind="stable")[: bins // 2]
    return vehicles[np.isin(in_bin, busy)], len(busy) * tuning.bin_s


def _counts(scenario: Scenario, span_s: tuple[int, int], bins: int, tuning: CyclicTuning) -> Array:
    """Count each signal link's vehicles in each bin of departure, as flows."""
    (start_s, end_s) = span_s
    edges_s = np.minimum(start_s + tuning.bin_s * np.arange(bins + 1), end_s)
    firsts = np.searchsorted(scenario.vehicles.depart_s, edges_s)
    counts = np.array([scenario.link_counts(slice(*vehicles)) for vehicles in pairwise(firsts)])
    counts = counts[:, (scenario.links.signal >= 0) & counts.any(axis=0)]
    lengths_s = np.clip(
        end_s - start_s - tuning.bin_s * np.arange(bins), tuning.bin_s / 2, tuning.bin_s
    )
    return counts / lengths_s[:, None]


def _unevenness(flows: Array) -> Array:
    """Return the sum of squares about the mean, from each bin up to each other."""
    sums = np.vstack([np.zeros(flows.shape[1]), np.cumsum(flows, axis=0)])
    squares = np.append(0, np.cumsum((flows**2).sum(axis=1)))
    products = sums @ sums.T
    between = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products
    lengths = np.maximum(np.subtract(*np.indices(between.shape)[::-1]), 1)
    return squares - squares[:, None] - between / lengths
