"""The paper's Algorithm Two: Lagrangian relaxation of (3'), and the subgradient method.

The multipliers are *prices*, in ms, for entering each signal link in each second. They split the
problem in two: the vehicles' (13), and the signals' (12'). Rank 0 runs an iteration, and all ranks
share its loadings and its search. Step 8, when to stop, is up to the caller.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.dnl.lights import Palette
from hpcsignal.dnl.priced import UNPRICED, price_rows
from hpcsignal.lagrangian.signal_problem import SignalProblem
from hpcsignal.lagrangian.subgradient import Entries, Subgradient, least_debts_ms
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.slices import SlicedTraffic

Score = TypeVar("Score")
# Step 7's size, from LB and from what works out the subgradient's squared norm.
StepSize = Callable[[int, Callable[[], float]], float]

_TRIAL_STEP_MS = 100.0  # which shows the subgradient


class Iteration(NamedTuple, Generic[Score]):
    """What steps 2 to 7 give."""

    lagrangian_ms: int  # the paper's LB
    upper_bound: Score | None  # its UB; None if the search found no plan that keeps every limit
    prices_ms: Array  # for the next iteration


class AlgorithmTwo(Generic[Score]):
    """One iteration at a time, as printed or corrected. The caller keeps the prices."""

    def __init__(
        self,
        pool: RankPool,
        traffic: SlicedTraffic,
        control: Control,
        palette: Palette,
        standard_dnl: Callable[[Array], Score],
    ) -> None:
        """`standard_dnl` loads a schedule, and scores it by (1)."""
        network = traffic.traffic.network
        self._traffic = traffic
        self._standard_dnl = standard_dnl
        self._signals = SignalProblem(pool, network, control)
        self._subgradient = Subgradient(pool.worker.clock, network, control, palette)

    def first_prices(self) -> Array:
        """Step 1.5: every price starts at 0."""
        return self._signals.no_prices()

    def as_printed(self, prices_ms: Array, step_ms: StepSize) -> Iteration[Score]:
        """The customized DNL heeds no price, so it does not minimise (13), and LB is no bound."""
        # Step 2: the customized DNL, and (13).
        delay_ms, entries = self._customized_dnl
        priced = entries.rows, entries.seconds
        vehicles_ms = delay_ms + int(prices_ms[priced] @ entries.counts)

        # Step 3: the shortest path through the phase-time network, (12').
        legal = self._signals.legal_path(prices_ms, priced)
        path = legal or self._signals.relaxed_path(prices_ms, priced)

        # Step 4: LB.
        lagrangian_ms = vehicles_ms + path.cost_ms

        # Step 5: the standard DNL gives UB.
        upper_bound = self._standard_dnl(legal.switches) if legal else None

        # Steps 6 and 7: the subgradient, (14) to (16), raises the prices.
        moved = partial(self._subgradient.raised, prices_ms, entries, path.switches)
        return Iteration(lagrangian_ms, upper_bound, moved(step_ms(lagrangian_ms, _norm(moved))))

    def corrected(self, prices_ms: Array, step_ms: StepSize) -> Iteration[Score]:
        """Each part is minimised exactly, so no path through the phase-time network is below LB."""
        # Step 2: each vehicle trades waiting against the prices, which minimises (13).
        vehicles_ms, entries = self._traffic.respond(prices_ms)

        # Step 3: the shortest path, (12'). Only without Appendix B's labels is it exact.
        path = self._signals.relaxed_path(prices_ms)
        legal = self._signals.legal_path(prices_ms) if self._signals.needs_ages else path

        # Step 4: LB.
        lagrangian_ms = vehicles_ms + path.cost_ms + least_debts_ms(prices_ms)

        # Step 5: the standard DNL gives UB.
        upper_bound = self._standard_dnl(legal.switches) if legal else None

        # Steps 6 and 7: the subgradient, (14) to (16), raises some prices and lowers others.
        moved = partial(self._subgradient.stepped, prices_ms, entries, path.switches)
        return Iteration(lagrangian_ms, upper_bound, moved(step_ms(lagrangian_ms, _norm(moved))))

    @cached_property
    def _customized_dnl(self) -> tuple[int, Entries]:
        """Return the delay and the entries. They heed no price, so they never change."""
        network = self._traffic.traffic.network
        loaded = self._traffic.load_customized()
        rows = price_rows(network)[network.steps["link"][loaded.entries["step"]]]
        keys = (loaded.entries["enter_s"].astype(np.int64) << 32 | rows)[rows != UNPRICED]
        keys, counts = np.unique(keys, return_counts=True)
        entries = Entries(keys.astype(np.int32), (keys >> 32).astype(np.int32), counts)
        return loaded.weighted_ms, entries


def _norm(moved: Callable[[float], Array]) -> Callable[[], float]:
    """Return what works out the subgradient's squared norm, from the prices after a step."""
    return lambda: float(np.square((moved(_TRIAL_STEP_MS) - moved(0.0)) / _TRIAL_STEP_MS).sum())
