"""The method `cyclic`: Webster's designs for many cycles, then annealing, then polishing."""

from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from hpcsignal.methods.cyclic.moves import Design
from hpcsignal.methods.cyclic.periods import busier_half, periods_s
from hpcsignal.methods.cyclic.search import Rival, Search
from hpcsignal.methods.cyclic.tables import Tables
from hpcsignal.methods.cyclic.tuning import TUNING
from hpcsignal.methods.cyclic.units import HELD, Period, Street
from hpcsignal.methods.cyclic.verdict import verdict
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.options import MS
from hpcsignal.signals.timing import TIMING


class Cyclic:
    def __init__(self, problem: Problem) -> None:
        scenario, self.problem = problem.scenario, problem
        self._tables, periods = Tables(scenario, problem.options), []
        for span_s in periods_s(scenario):
            flows = self._tables.flows(*busier_half(scenario, span_s))
            periods.append(Period(span_s, self._tables.rules(flows), flows))
        self._cycles_s = self._tables.cycles_s(periods[0].rules)
        start_s, end_s = scenario.demand_s
        visits = len(scenario.visits.link) * min(
            len(periods) * TUNING.window_s / (end_s - start_s), 1
        )
        days = problem.options.days or int(
            np.clip(TUNING.visits_in_all_days / visits, *TUNING.days)
        )
        self._street = Street(self._tables, problem.nominal.traffic, periods, days)
        self._search = Search(problem, self._street)
        self._stages = TUNING.city_annealing if self._search.city else TUNING.annealing
        problem.pool.hold(HELD, self._street)

    def open(self, progress: Progress) -> Progress:
        rivals = self._search.judged(self._first_rivals(), days=2)
        rivals = _best(rivals, self._stages[0][0])
        return self._after(progress, self._search.judged(rivals, self._street.day_count), "cycle")

    def step(self, progress: Progress) -> Progress:
        search, rivals, stage = self._search, _rivals(progress.memory), progress.iteration
        seed, days = [self.problem.options.seed, stage], self._street.day_count
        if stage < len(self._stages):
            kept, moves = self._stages[stage]
            found = search.annealed(_best(rivals, kept), moves, stage == 0, seed)
            found = _best(search.judged(found, max(days // 4, 2)), kept, each=2)
            return self._after(
                progress, _best(rivals + search.judged(found, days), len(rivals)), "annealing"
            )
        step = stage - len(self._stages)
        early = max(map(len, search.groups)) == 1 and step < TUNING.rival_steps * len(search.groups)
        rivals = search.polished(_best(rivals, TUNING.rivals if early else 1), step, seed)
        return self._after(progress, rivals, "polishing")

    def stop_reason(self, progress: Progress) -> str | None:
        options, scores_ms = self.problem.options, progress.memory["scores_ms"][len(self._stages) :]
        if not self._search.groups:
            return "done"
        steps, gain = TUNING.stall_steps, TUNING.stall_gain
        if options.time_limit_s:
            steps, gain = TUNING.patient_steps, 0
        steps *= len(self._search.groups)
        stalled = len(scores_ms) > steps and scores_ms[-1] >= scores_ms[-1 - steps] * (1 - gain)
        return "stalled" if stalled and not options.iterations else None

    def conclude(self, progress: Progress) -> Progress:
        rivals = _rivals(progress.memory) if progress.memory else self._first_rivals()
        return verdict(self.problem, self._street, progress, self._timing(_best(rivals, 1)))

    def _first_rivals(self) -> list[Rival]:
        """The cycles that are nearest to 90 s come first, in case no time is left to choose."""
        return [
            Rival(number, self._tables.webster(period.rules, cycle_s, lean))
            for number, period in enumerate(self._street.periods)
            for cycle_s in sorted(self._cycles_s, key=lambda cycle_s: abs(cycle_s - 90))
            for lean in (False, True)[: 1 + period.rules.signals["may_drop"].any()]
        ]

    def _timing(self, rivals: list[Rival]) -> Array:
        parts = []
        for signal, kept in enumerate(self._tables.kept):
            for rival in rivals[: 1 if kept else None]:
                parts.append(self._tables.timing(rival.design, signal))
                parts[-1]["from_s"] = self._street.periods[rival.period].span_s[0] * (
                    rival.period > 0
                )
        return joined(parts, TIMING)

    def _after(self, progress: Progress, rivals: list[Rival], source: str) -> Progress:
        """The score is the cost of a mean tuning day, with each period at its full length."""
        score_ms = 0
        for rival in _best(rivals, 1):
            start_s, end_s = self._street.periods[rival.period].span_s
            score_ms += round(MS * rival.cost_s * max((end_s - start_s) / TUNING.window_s, 1))
        memory = {
            "period": np.array([rival.period for rival in rivals]),
            "cost_s": np.array([rival.cost_s for rival in rivals]),
            "scores_ms": np.append(
                progress.memory.get("scores_ms", np.zeros(0, np.int64)), score_ms
            ),
        }
        for name in Design._fields:
            memory[name] = np.array([getattr(rival.design, name) for rival in rivals])
        return replace(
            progress,
            iteration=progress.iteration + 1,
            memory=memory,
            best=progress.best._replace(score_ms=score_ms, objective_ms=score_ms),
            improved=source
            * bool(not progress.memory or score_ms < progress.memory["scores_ms"][-1]),
        )


def _rivals(memory: dict[str, Any]) -> list[Rival]:
    designs = map(Design, memory["cycle_s"].tolist(), memory["clocks"], memory["slots"])
    return list(map(Rival, memory["period"].tolist(), designs, memory["cost_s"].tolist()))


def _best(rivals: list[Rival], cycles: int, each: int = 1) -> list[Rival]:
    """Keep each period's best few cycles, with the best designs of each."""
    kept = []
    for _, own in groupby(sorted(rivals, key=lambda r: (r.period, r.cost_s)), lambda r: r.period):
        by_cycle: dict[int, list[Rival]] = {}
        for rival in own:
            by_cycle.setdefault(rival.design.cycle_s, []).append(rival)
        kept += [rival for some in [*by_cycle.values()][:cycles] for rival in some[:each]]
    return kept
