"""Step 3 of Algorithm Two: the schedule that earns the most at given prices, equation (12')."""

import numpy as np

from hpcsignal.compile.stages import SWITCH, Control
from hpcsignal.dnl.traffic import Network
from hpcsignal.lagrangian.sliced_search import SlicedSearch, SomePrices, slice_count
from hpcsignal.model.arrays import Array, joined
from hpcsignal.parallel.pool import RankPool
from hpcsignal.phasetime.gains import Pricing
from hpcsignal.phasetime.search import Path, needs_ages, shortest_path

# The rows and seconds of all prices above zero, sorted by second.
Priced = tuple[Array, Array]


class SignalProblem:
    """Rank 0's side of the search. Prices are in ms, by signal link and second."""

    def __init__(self, pool: RankPool, network: Network, control: Control) -> None:
        self.pool = pool
        self.control = control
        self.pricing = Pricing(network, control)
        self.needs_ages = any(needs_ages(control, cohort) for cohort in range(len(control.cohorts)))
        sliced = slice_count(pool, self.pricing) > 1
        self._sliced = SlicedSearch(pool, self.pricing) if sliced else None

    def no_prices(self) -> Array:
        return np.zeros((len(self.pricing.links), self.control.horizon_s), np.int32)

    def legal_path(self, prices_ms: Array, priced: Priced | None = None) -> Path | None:
        """Keep each signal's own limits, as Appendix B does. All of its labels may die."""
        return self.search(prices_ms, self.needs_ages, priced)

    def relaxed_path(self, prices_ms: Array, priced: Priced | None = None) -> Path:
        """Keep only the generalized phases' limits. This is exact, and may break a signal's own."""
        path = self.search(prices_ms, False, priced)
        assert path is not None
        return path

    def search(self, prices_ms: Array, ages: bool, priced: Priced | None = None) -> Path | None:
        """With `ages`, a label carries the age of each signal's own green."""
        prices_ms = self.pricing.under_incidents(prices_ms)
        if self._sliced:
            rows, seconds = priced or np.nonzero(prices_ms.T)[::-1]
            some = SomePrices(rows, seconds, prices_ms[rows, seconds])
            return self._sliced.shortest_path(some, ages)

        def path_of(cohort: int) -> Path | None:
            return shortest_path(self.control, cohort, self.pricing.gains(cohort, prices_ms), ages)

        worker = self.pool.worker
        with worker.clock.activity("phase_time_search"):
            paths = worker.on_threads(path_of, range(len(self.control.cohorts)))
        if any(path is None for path in paths):
            return None
        switches = joined((path.switches for path in paths), SWITCH)
        return Path(sum(path.cost_ms for path in paths), switches)
