"""Algorithm Two, printed or mended: the plan that prices buy, and the subgradient."""

import numpy as np

from hpcsignal.jit import kernel
from hpcsignal.loading.capacity import VEHICLE, Lights, capacity, paint
from hpcsignal.methods.problem import Problem
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.options import Options
from hpcsignal.phasetime.gains import Pricing
from hpcsignal.phasetime.schedule import plan_of
from hpcsignal.phasetime.search import needs_ages, shortest_path
from hpcsignal.signals.tables import SWITCH

DEFAULT_ITERATIONS = 200
_HIGHEST_PRICE_MS = 10**7


def default_stop(options: Options, iteration: int) -> str | None:
    """End a run that was given no limit of its own."""
    unlimited = not (options.iterations or options.time_limit_s)
    return "iterations" if unlimited and iteration >= DEFAULT_ITERATIONS else None


class SignalProblem:
    """Rank 0's side of the decomposition. Prices are in ms, by signal link and second."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.control = problem, problem.control
        self.network = problem.nominal.traffic.network
        self.pricing = Pricing(self.network, self.control)
        cohorts = range(len(self.control.cohorts))
        self.needs_ages = any(needs_ages(self.control, index) for index in cohorts)

    def no_prices(self) -> Array:
        return np.zeros((len(self.pricing.links), self.control.horizon_s), np.int32)

    def search(self, prices_ms: Array, ages: bool) -> tuple[int, Array] | None:
        """Step 3 of Algorithm Two: return the least of (12') and its schedule, if one survives."""
        worker = self.problem.pool.worker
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

    def stepped(
        self, prices_ms: Array, entries: Array, schedule: Array, step_ms: float, as_printed: bool
    ) -> Array:
        """Steps 6 and 7: move the prices along the subgradient, (14) to (16)."""
        with self.problem.pool.worker.clock.activity("multiplier_update"):
            greens = self.problem.greens(plan_of(self.control, schedule))
            lights = paint(greens, len(self.control.signals), 0, self.control.horizon_s)
            counts = np.zeros_like(prices_ms)
            np.add.at(counts, (entries[:, 0], entries[:, 1]), 1)
            links = self.network.links[self.pricing.links]
            _step(links, self.network.caps, lights, prices_ms, counts, step_ms, as_printed)
            # The search cannot see what a kept timing earns. With no price, it earns nothing.
            counts[self.control.signals["kept"][links["signal"]] > 0] = 0
            return counts


@kernel
def _step(
    links: Array,
    caps: Array,
    lights: Lights,
    prices_ms: Array,
    counts: Array,
    step_ms: float,
    as_printed: bool,
) -> None:
    """Replace each count of entries by the new price."""
    seconds = prices_ms.shape[1]
    for row, link in enumerate(links):
        price_ms = prices_ms[row]
        for second in range(seconds):
            excess = VEHICLE * counts[row, second] - capacity(caps, link, lights, second)
            if as_printed:
                excess = max(excess, 0)
            else:
                # The debt that minimises the Lagrangian is full wherever the price has just fallen.
                next_ms = price_ms[second + 1] if second + 1 < seconds else 0
                excess += (VEHICLE - 1) * (second > 0 and price_ms[second] < price_ms[second - 1])
                excess -= (VEHICLE - 1) * (next_ms < price_ms[second])
            moved_ms = price_ms[second] + round(step_ms * excess / VEHICLE)
            counts[row, second] = min(max(moved_ms, 0), _HIGHEST_PRICE_MS)
