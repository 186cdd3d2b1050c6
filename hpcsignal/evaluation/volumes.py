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


def busy_hours(scenario: Scenario, span_s: tuple[int, int]) -> float:
    """Return the length of a span, without the pauses in which nobody departs."""
    busy_s = np.diff(np.clip(busy_spans_s(scenario), *span_s)).sum()
    return max(int(busy_s), _SHORTEST_DEMAND_S) / 3600


def peak_flows_vph(scenario: Scenario, span_s: tuple[int, int]) -> Array:
    """Return each link's flow in its busiest quarter of an hour, by the vehicles' departures."""
    return peak_quarters(scenario, span_s)[0]


def peak_quarters(scenario: Scenario, span_s: tuple[int, int]) -> tuple[Array, Array]:
    """Return each link's peak flow, and the second at which its quarter of an hour starts."""
    edges_s = np.arange(span_s[0] // QUARTER_S * QUARTER_S, span_s[1] + QUARTER_S, QUARTER_S)
    first = np.searchsorted(scenario.vehicles.depart_s, np.clip(edges_s, *span_s))
    counts = np.array([scenario.link_counts(one) for one in map(slice, first, first[1:])])
    mean_vph = counts.sum(axis=0) / busy_hours(scenario, span_s)
    flows_vph = np.maximum(counts.max(axis=0) * 3600 / QUARTER_S, mean_vph)
    return flows_vph, edges_s[counts.argmax(axis=0)]


class Showing:
    """What a plan's signals show during some span of time."""

    def __init__(
        self, scenario: Scenario, plan: Plan, permissive: bool, span_s: tuple[int, int]
    ) -> None:
        self._scenario = scenario
        self._shares = scenario.shares(permissive)
        self._yellow_factors = scenario.yellow_factors
        self._shown = lights_of_plan(palette_of(scenario), plan, *span_s).shown

    def capacities_vph(self) -> Array:
        """Return each link's mean capacity. Over whole cycles, it does not move with the offset."""
        links = self._scenario.links
        times = [np.bincount(row) / len(row) for row in map(_whole_cycles, self._shown)]
        capacity_vph = links.capacity_vph.copy()
        for link in np.flatnonzero(links.signal != NO_SIGNAL).tolist():
            time = times[links.signal[link]]
            capacity_vph[link] *= self._factors(link)[: len(time)] @ time
        return capacity_vph

    def caps(self, link: int) -> Array:
        """Return a signal link's capacity in each second."""
        links = self._scenario.links
        by_light = np.rint(links.capacity_vph[link] * self._factors(link)).astype(np.int64)
        return by_light[self._shown[links.signal[link]]]

    def cycle_starts_s(self, flows_vph: Array) -> list[Array]:
        """Return by signal when its busiest link that stops gets green, from the span's start."""
        links = self._scenario.links
        found = [np.zeros(0, np.int64)] * len(self._shown)
        for link in np.argsort(-flows_vph, kind="stable"):
            if (signal := links.signal[link]) != NO_SIGNAL and len(found[signal]) < 2:
                green = looks_green(self._share(link))[self._shown[signal]]
                found[signal] = 1 + np.flatnonzero(green[1:] & ~green[:-1])
        return found

    def _factors(self, link: int) -> Array:
        return factors(self._share(link), self._yellow_factors[link])

    def _share(self, link: int) -> Array:
        first = self._scenario.phases.first
        signal = self._scenario.links.signal[link]
        return self._shares[link, : first[signal + 1] - first[signal]]


def _whole_cycles(lights: Array) -> Array:
    """Cut a signal's lights from one change to the last like it, if that keeps most of them."""
    at = 1 + np.flatnonzero(lights[1:] != lights[:-1])
    changes = (lights[at - 1].astype(np.int64) << 16) + lights[at]
    alike = at[changes == changes[:1]]
    keeps_most = len(alike) and 2 * (alike[-1] - alike[0]) > len(lights)
    return lights[alike[0] : alike[-1]] if keeps_most else lights
