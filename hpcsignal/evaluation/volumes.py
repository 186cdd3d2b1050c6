"""The two sides of volume over capacity: each link's peak flow, and what its greens can pass."""

import numpy as np

from hpcsignal.dnl.capacity import factors, looks_green
from hpcsignal.dnl.lights import lights_of_plan, palette_of
from hpcsignal.evaluation.queues import QUARTER_S
from hpcsignal.model.arrays import Array
from hpcsignal.model.demand import busy_spans_s
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

_SHORTEST_DEMAND_S = 60
_CYCLES_S = (30, 240)


def busy_hours(scenario: Scenario, span_s: tuple[int, int]) -> float:
    """Return the length of a span, without the pauses in which nobody departs."""
    busy_s = np.diff(np.clip(busy_spans_s(scenario), *span_s)).sum()
    return max(int(busy_s), _SHORTEST_DEMAND_S) / 3600


def peak_flows_vph(scenario: Scenario, span_s: tuple[int, int]) -> Array:
    """Return each link's flow in its busiest quarter of an hour, by the vehicles' departures."""
    edges_s = np.arange(span_s[0] // QUARTER_S * QUARTER_S, span_s[1] + QUARTER_S, QUARTER_S)
    first = np.searchsorted(scenario.vehicles.depart_s, np.clip(edges_s, *span_s))
    counts = np.array([scenario.link_counts(one) for one in map(slice, first, first[1:])])
    mean_vph = counts.sum(axis=0) / busy_hours(scenario, span_s)
    return np.maximum(counts.max(axis=0) * 3600 / QUARTER_S, mean_vph)


class Showing:
    """What a plan's signals show during some span of time."""

    def __init__(
        self, scenario: Scenario, plan: Plan, permissive: bool, span_s: tuple[int, int]
    ) -> None:
        self._scenario = scenario
        self._shares = scenario.shares(permissive)
        self._shown = lights_of_plan(palette_of(scenario), plan, *span_s).shown

    def capacities_vph(self) -> Array:
        links = self._scenario.links
        yellow_factors = self._scenario.yellow_factors
        times = [np.bincount(row) / len(row) for row in self._shown]
        capacity_vph = links.capacity_vph.copy()
        for link in np.flatnonzero(links.signal != NO_SIGNAL).tolist():
            time = times[links.signal[link]]
            by_light = factors(self._share(link), yellow_factors[link])
            capacity_vph[link] *= by_light[: len(time)] @ time
        return capacity_vph

    def cycles_s(self, flows_vph: Array) -> Array:
        """Return each signal's mean cycle: from green to green of its busiest link that stops."""
        links = self._scenario.links
        cycles_s = np.full(len(self._shown), np.inf)
        for link in np.argsort(-flows_vph, kind="stable"):
            if (signal := links.signal[link]) != NO_SIGNAL and np.isinf(cycles_s[signal]):
                green = looks_green(self._share(link))[self._shown[signal]]
                starts_s = np.flatnonzero(green[1:] & ~green[:-1])
                cycles_s[signal] = np.diff(starts_s).mean() if len(starts_s) > 1 else np.inf
        return np.clip(cycles_s, *_CYCLES_S)

    def _share(self, link: int) -> Array:
        first = self._scenario.phases.first
        signal = self._scenario.links.signal[link]
        return self._shares[link, : first[signal + 1] - first[signal]]
