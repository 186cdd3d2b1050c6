"""Algorithm Two, printed or mended: the plan that prices buy, and the subgradient."""

from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import SWITCH
from hpcsignal.dnl.capacity import VEHICLE, Lights, capacity, paint
from hpcsignal.jit import helper, kernel
from hpcsignal.lagrangian.sliced_search import SlicedSearch, SomePrices, slice_count
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.options import Options
from hpcsignal.phasetime.gains import Pricing
from hpcsignal.phasetime.schedule import plan_of
from hpcsignal.phasetime.search import needs_ages, shortest_path

DEFAULT_ITERATIONS = 200
_HIGHEST_PRICE_MS = 10**7


class Demand(NamedTuple):
    """How many vehicles enter a signal link in a second, wherever any do, in order of time."""

    rows: Array
    seconds: Array
    counts: Array


def default_stop(options: Options, iteration: int) -> str | None:
    """End a run that was given no limit of its own."""
    unlimited = not (options.iterations or options.time_limit_s)
    return "iterations" if unlimited and iteration >= DEFAULT_ITERATIONS else None


class SignalProblem:
    """Rank 0's side of the decomposition. Prices are in ms, by signal link and second."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.control = problem.control
        self.network = problem.nominal.traffic.network
        self.pricing = Pricing(self.network, self.control)
        self._links = self.network.links[self.pricing.links]
        # The search cannot see what a kept timing earns. With no price, it earns nothing.
        self._kept = self.control.signals["kept"][self._links["signal"]] > 0
        pool = problem.pool
        self._sliced = (
            SlicedSearch(pool, self.pricing) if slice_count(pool, self.pricing) > 1 else None
        )
        cohorts = range(len(self.control.cohorts))
        self.needs_ages = any(needs_ages(self.control, index) for index in cohorts)

    def no_prices(self) -> Array:
        return np.zeros((len(self.pricing.links), self.control.horizon_s), np.int32)

    def search(
        self, prices_ms: Array, ages: bool, priced: tuple[Array, Array] | None = None
    ) -> tuple[int, Array] | None:
        """Step 3 of Algorithm Two: return the least of (12') and its schedule, if one survives.

        `priced` may give the rows and seconds of all prices above zero, sorted by second.
        """
        worker = self.problem.pool.worker
        if self._sliced:
            rows, seconds = priced or np.nonzero(prices_ms.T)[::-1]
            return self._sliced.shortest_path(
                SomePrices(rows, seconds, prices_ms[rows, seconds]), ages
            )
        with worker.clock.activity("phase_time_search"):
            paths = worker.on_threads(
                lambda index: shortest_path(
                    self.control, index, self.pricing.gains(index, prices_ms), ages
                ),
                range(len(self.control.cohorts)),
            )
        if any(path is None for path in paths):
            return None
        return sum(path.cost_ms for path in paths), joined((p.switches for p in paths), SWITCH)

    def stepped(self, prices_ms: Array, entries: Array, schedule: Array, step_ms: float) -> Array:
        """Steps 6 and 7, mended: move every price along the subgradient, (14) to (16)."""
        with self.problem.pool.worker.clock.activity("multiplier_update"):
            counts = np.zeros_like(prices_ms)
            np.add.at(counts, (entries[:, 0], entries[:, 1]), 1)
            _step(
                self._links, self.network.caps, self._lights(schedule), prices_ms, counts, step_ms
            )
            counts[self._kept] = 0
            return counts

    def raised(self, prices_ms: Array, demand: Demand, schedule: Array, step_ms: float) -> Array:
        """Steps 6 and 7 as printed: raise the prices where more vehicles come than may enter."""
        with self.problem.pool.worker.clock.activity("multiplier_update"):
            raised_ms = prices_ms.copy()
            _raise(
                self._links, self.network.caps, self._lights(schedule), demand, raised_ms, step_ms
            )
            raised_ms[self._kept] = 0
            return raised_ms

    def _lights(self, schedule: Array) -> Lights:
        greens = self.problem.greens(plan_of(self.control, schedule))
        return paint(greens, len(self.control.signals), 0, self.control.horizon_s)


@kernel
def _raise(
    links: Array, caps: Array, lights: Lights, demand: Demand, prices_ms: Array, step_ms: float
) -> None:
    for row, second, count in zip(demand.rows, demand.seconds, demand.counts):  # noqa: B905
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
