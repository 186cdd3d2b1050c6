"""Steps 6 and 7 of Algorithm Two: the subgradient, (14) to (16), and the prices' step along it.

The subgradient is the vehicles that enter a link in a second, less the link's capacity. The paper
has an equation each for a green, a yellow and an all-red. `capacity` covers all three.
"""

from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.dnl.capacity import VEHICLE, Lights, capacity
from hpcsignal.dnl.lights import Palette, lights_of_plan
from hpcsignal.dnl.traffic import Network
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.clock import Clock
from hpcsignal.phasetime.schedule import plan_of

_HIGHEST_PRICE_MS = 10**7


class Entries(NamedTuple):
    """How many vehicles enter a signal link in a second, wherever any do, in order of time."""

    rows: Array
    seconds: Array
    counts: Array


class Subgradient:
    """It returns new prices, given who entered and the schedule that the old prices bought."""

    def __init__(self, clock: Clock, network: Network, control: Control, palette: Palette) -> None:
        self._clock = clock
        self._control = control
        self._palette = palette
        self._caps = network.caps
        self._links = network.links[network.links["signal"] >= 0]
        # The search cannot see what a kept timing earns. With no price, it earns nothing.
        self._kept = control.signals["kept"][self._links["signal"]] > 0

    def raised(self, prices_ms: Array, entries: Entries, schedule: Array, step_ms: float) -> Array:
        """As printed: raise the prices where more vehicles come than may enter."""
        with self._clock.activity("multiplier_update"):
            raised_ms = prices_ms.copy()
            _raise(self._links, self._caps, self._lights(schedule), entries, raised_ms, step_ms)
            raised_ms[self._kept] = 0
            return raised_ms

    def stepped(self, prices_ms: Array, entries: Array, schedule: Array, step_ms: float) -> Array:
        """Corrected: move every price, up or down. `entries` has each entry's row and second."""
        with self._clock.activity("multiplier_update"):
            table = np.zeros_like(prices_ms)
            np.add.at(table, (entries[:, 0], entries[:, 1]), 1)
            _step(self._links, self._caps, self._lights(schedule), prices_ms, table, step_ms)
            table[self._kept] = 0
            return table

    def _lights(self, schedule: Array) -> Lights:
        plan = plan_of(self._control, schedule)
        return lights_of_plan(self._palette, plan, 0, self._control.horizon_s)


def least_debts_ms(prices_ms: Array) -> int:
    """The least that rule 2's debts add to the Lagrangian: a full debt at each fall in price."""
    falls_ms = sum(int(np.maximum(-np.diff(row, append=0), 0).sum()) for row in prices_ms)
    return -falls_ms * (VEHICLE - 1) // VEHICLE


@kernel
def _raise(
    links: Array, caps: Array, lights: Lights, entries: Entries, prices_ms: Array, step_ms: float
) -> None:
    for row, second, count in zip(entries.rows, entries.seconds, entries.counts):  # noqa: B905
        excess = max(VEHICLE * count - capacity(caps, links[row], lights, second), 0)
        prices_ms[row, second] = _moved_ms(prices_ms[row, second], excess, step_ms)


@kernel
def _step(
    links: Array, caps: Array, lights: Lights, prices_ms: Array, counts: Array, step_ms: float
) -> None:
    """Replace each count of entries by the new price."""
    seconds = prices_ms.shape[1]
    for row, link in enumerate(links):
        price_ms = prices_ms[row]
        for second in range(seconds):
            excess = VEHICLE * counts[row, second] - capacity(caps, link, lights, second)
            # The debt that minimises the Lagrangian is full wherever the price has just fallen.
            next_ms = price_ms[second + 1] if second + 1 < seconds else 0
            excess += (VEHICLE - 1) * (second > 0 and price_ms[second] < price_ms[second - 1])
            excess -= (VEHICLE - 1) * (next_ms < price_ms[second])
            counts[row, second] = _moved_ms(price_ms[second], excess, step_ms)


@helper
def _moved_ms(price_ms: int, excess: int, step_ms: float) -> int:
    return min(max(price_ms + round(step_ms * excess / VEHICLE), 0), _HIGHEST_PRICE_MS)
