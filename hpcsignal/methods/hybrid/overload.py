"""Telling whether a network is oversaturated, and which guards the search then has to drop."""

from dataclasses import replace

import numpy as np

from hpcsignal.methods.hybrid.cuts import Cuts
from hpcsignal.methods.hybrid.state import HybridState
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.methods.progress import Progress
from hpcsignal.model.scenario import MS
from hpcsignal.phasetime.schedule import changes


class Overload:
    """Dropping a guard changes the traffic that the searches see, so this holds their `cuts`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._tuning = problem.tuning.hybrid
        self.cuts = Cuts(problem)
        self._guarding = True
        passages = problem.scenario.link_counts()[problem.scenario.links.signal >= 0].sum()
        self._passages = problem.copies * max(int(passages), 1)

    def judged(self, state: HybridState, best: Scored) -> HybridState:
        """Note by the best plan so far whether waits are long, and how much of them is proven."""
        problem = self._problem
        delay_ms = self._delay_ms(best)
        wanted_ms = self._tuning.bottleneck_share * delay_ms / problem.copies
        return state._replace(
            oversaturated=delay_ms > self._tuning.oversaturated_s * MS * self._passages,
            bottlenecks=self.cuts.city and problem.bottlenecks_ms > wanted_ms,
        )

    def applied(self, progress: Progress, state: HybridState) -> Progress:
        """Under oversaturation a limit on waits cannot hold, nor in a city the links' guards."""
        if not self.drops_guards(state):
            return progress
        if self._guarding:
            self._problem.drop_guards(of_links=self.cuts.city)
            self.cuts = Cuts(self._problem)
            self._guarding = False
        return replace(progress, best=self._problem.score(progress.best.schedule))

    def warnings(self, state: HybridState) -> list[str]:
        if not self.drops_guards(state):
            return []
        dropped = "max_wait_s, max_red_s or keep_clear" if self.cuts.city else "max_wait_s"
        return [
            f"The network is oversaturated, so the search did not heed the scenario's "
            f"{dropped}. A --max-wait of your own, with another value, is always kept."
        ]

    def at_stake_ms(self, base: Scored) -> float:
        """Return the delay for each switch in traffic, which sets the scale of annealing's heat."""
        most_ms = self._passages * self._tuning.most_heating_wait_s * MS
        switches = int(np.count_nonzero(base.schedule["start_s"] <= base.last_move_s))
        each_ms = min(self._delay_ms(base), most_ms) / max(switches, 1)
        return float(each_ms + self.cuts.setting.control.penalty_ms) / self._problem.copies**0.5

    def drops_guards(self, state: HybridState) -> bool:
        scenario = self._problem.scenario
        of_links = scenario.links.guarded and self.cuts.city
        return state.oversaturated and (of_links or scenario.max_wait_s is not None)

    def _delay_ms(self, scored: Scored) -> int:
        control = self.cuts.setting.control
        return scored.objective_ms - changes(control, scored.schedule) * control.penalty_ms
