"""Equation (12'): what each light earns at the current prices, as prefix sums over time."""

from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.dnl.capacity import VEHICLE
from hpcsignal.dnl.change import light_count
from hpcsignal.dnl.incidents import incidents_of, left_of
from hpcsignal.dnl.traffic import Network
from hpcsignal.jit import kernel
from hpcsignal.model.arrays import Array, offsets


class Gains(NamedTuple):
    """One cohort's earnings in milliseconds. Lights with equal capacities share a row."""

    before: Array  # by row, the sum over all seconds before each second
    row: Array  # by signal of the cohort, and light


class Pricing:
    """Turns prices, by signal link and second, into each cohort's gains."""

    def __init__(self, network: Network, control: Control) -> None:
        self.control = control
        signal = network.links["signal"]
        self.links = np.flatnonzero(signal >= 0)
        self._incidents = incidents_of(network.links[self.links], network.caps)
        self._signals = []
        for index, count in enumerate(light_count(control.signals["all_phases"])):
            links = np.flatnonzero(signal[self.links] == index)
            first_cap = network.links["first_cap"][self.links[links]]
            caps = network.caps[first_cap + np.arange(count)[:, None]]
            distinct, row = np.unique(caps, axis=0, return_inverse=True)
            self._signals.append((links, np.ascontiguousarray(distinct), row.ravel()))

    def under_incidents(self, prices_ms: Array) -> Array:
        """Lower the prices, so that whole capacities earn what those that are left would.

        Rounding up can only lower the bound, so the bound stays valid.
        """
        lowered_ms = prices_ms.copy() if len(self._incidents) else prices_ms
        for row, from_s, to_s, per_mille in self._incidents.tolist():
            caps = np.hstack([caps[:, links == row].ravel() for links, caps, _ in self._signals])
            during_ms = prices_ms[row, from_s:to_s].astype(np.int64)
            by_cap = [-(-during_ms * left_of(cap, per_mille) // cap) for cap in {*caps} - {0}]
            lowered_ms[row, from_s:to_s] = np.max([0 * during_ms, *by_cap], axis=0)
        return lowered_ms

    def gains(self, cohort: int, prices_ms: Array) -> Gains:
        first, count = self.control.cohorts[cohort].tolist()[:2]
        members = self._signals[first : first + count]
        first_row = offsets([len(caps) for _, caps, _ in members])
        before = np.zeros((first_row[-1], prices_ms.shape[1] + 1), np.int64)
        rows = np.zeros((count, max(len(row) for _, _, row in members)), np.int64)
        for member, (links, caps, row) in enumerate(members):
            _accumulate(prices_ms, links, caps, before[first_row[member] : first_row[member + 1]])
            rows[member, : len(row)] = first_row[member] + row
        return Gains(before, rows)


@kernel
def _accumulate(prices_ms: Array, links: Array, caps: Array, before: Array) -> None:
    for row in range(len(caps)):
        earned = before[row, 1:]
        for column, link in enumerate(links):
            cap = caps[row, column]
            price_ms = prices_ms[link]
            if cap:
                for second in range(len(earned)):
                    earned[second] += cap * price_ms[second]
        for second in range(len(earned)):
            # Rounding the gain up can only lower the bound, so the bound stays valid.
            earned[second] = before[row, second] + (earned[second] + VEHICLE - 1) // VEHICLE
