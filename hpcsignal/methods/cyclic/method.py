"""The method `cyclic`: Webster's designs for many cycles, then annealing, then polishing."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from hpcsignal.evaluation.movements import MovementFigures, demand_under
from hpcsignal.evaluation.volumes import peak_flows_vph
from hpcsignal.methods.cyclic.designs import Designs
from hpcsignal.methods.cyclic.flows import FlowMaker
from hpcsignal.methods.cyclic.limits import Limits
from hpcsignal.methods.cyclic.moves import Design
from hpcsignal.methods.cyclic.parameters import CyclicParameters
from hpcsignal.methods.cyclic.periods import busier_half
from hpcsignal.methods.cyclic.repair import Repair
from hpcsignal.methods.cyclic.retiming import Entrant, Retiming
from hpcsignal.methods.cyclic.schedule import PlanTime, plan_times, starts_of
from hpcsignal.methods.cyclic.tables import Tables
from hpcsignal.methods.cyclic.units import HELD, Days, Period, mean_delay_s
from hpcsignal.methods.cyclic.unused_time import UnusedTime
from hpcsignal.methods.cyclic.verdict import Verdict
from hpcsignal.methods.neighbours import neighbours
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import MS
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.signals.timing import timing_at
from hpcsignal.simulators.whole_days import Runner

_LIKELY_CYCLE_S = 90


class Cyclic:
    """Each iteration anneals or polishes a few entrants; `conclude` repairs and judges the best."""

    def __init__(self, problem: Problem) -> None:
        scenario = problem.scenario
        options = problem.options
        traffic = problem.nominal.traffic
        self.problem = problem
        self._parameters = CyclicParameters.of(options)
        tuning = problem.tuning.cyclic
        self._runner = Runner(scenario, options, traffic)
        controllers = self._runner.controllers
        pairs = neighbours(traffic)
        if controllers.actuated.any():
            tuning = tuning.under_actuation()
        self._tuning = tuning
        times = plan_times(scenario, self._parameters.schedule, tuning)
        starts_s = starts_of(scenario, times)
        # The movements under the existing timing, whose limits a new one has to keep.
        self._before: list[MovementFigures] = []
        if self._runner.field and not self._parameters.allow_overload:
            self._before = self._runner.movements(self._runner.field, starts_s)
        periods = self._periods(times, dict(demand_under(scenario, starts_s)), pairs)
        self._cycles_s = [period.designs.cycles_s(period.rules) for period in periods]
        self._days = Days(self._runner, periods, tuning)
        self._retiming = Retiming(problem, self._days, pairs)
        self._stages = tuning.city_annealing if self._retiming.city else tuning.annealing
        problem.pool.hold(HELD, self._days)

    def open(self, progress: Progress) -> Progress:
        self.problem.journal.start("opening")
        entrants = self._retiming.judged(self._first_entrants(progress.timing), days=2)
        entrants = self._best(entrants, self._stages[0][0], annealed=False)
        return self._after(progress, self._retiming.judged(entrants, self._days.count), "cycle")

    def step(self, progress: Progress) -> Progress:
        if not progress.memory:  # an earlier release's checkpoint
            return self.open(progress)
        retiming = self._retiming
        entrants = _entrants(progress.memory)
        tuning = self._tuning
        stage = len(progress.memory["scores_ms"]) - 1
        days = self._days.count
        seed = [self._parameters.seed, stage]
        self.problem.journal.start(f"stage {stage}")
        if stage < len(self._stages):
            kept, moves = self._stages[stage]
            found = retiming.annealed(self._best(entrants, kept), moves, stage == 0, seed)
            found = self._best(retiming.judged(found, max(days // 4, 2)), kept, each=2)
            if stage == 0:
                progress = replace(progress, summary={"cycles": self._scan(found)})
            entrants = self._best(entrants + retiming.judged(found, days), len(entrants))
            return self._after(progress, entrants, "annealing")
        step = stage - len(self._stages)
        groups = retiming.groups
        early = max(map(len, groups)) == 1 and step < tuning.entrant_steps * len(groups)
        entrants = retiming.polished(
            self._best(entrants, tuning.entrants if early else 1), step, seed
        )
        return self._after(progress, entrants, "polishing")

    def stop_reason(self, progress: Progress) -> str | None:
        tuning = self._tuning
        if not self._retiming.groups:
            return "done"
        scores_ms = progress.memory.get("scores_ms", ())[len(self._stages) :]
        steps = tuning.stall_steps
        gain = tuning.stall_gain
        if self.problem.options.time_limit_s:
            steps = tuning.patient_steps
            gain = 0
        steps *= len(self._retiming.groups)
        stalled = len(scores_ms) > steps and scores_ms[-1] >= scores_ms[-1 - steps] * (1 - gain)
        return "stalled" if stalled and not self._parameters.iterations else None

    def conclude(self, progress: Progress, final: bool) -> Progress:
        entrants = (
            _entrants(progress.memory) if progress.memory else self._first_entrants(progress.timing)
        )
        designs = [entrant.design for entrant in self._best(entrants, 1)]
        if final and self._before:
            with suppress(Interrupted):
                designs = Repair(self.problem, self._days, self._before).repaired(designs)
        done = Verdict(self.problem, self._days, self._before).on(progress, designs)
        return replace(done, summary=done.summary | {"cycles": progress.summary.get("cycles", [])})

    def _periods(
        self, times: list[PlanTime], spans_s: dict[int, tuple[int, int]], pairs: Array
    ) -> list[Period]:
        """`spans_s` has the span of the traffic from each change of plan on."""
        scenario = self.problem.scenario
        tuning = self._tuning
        field = self._runner.field
        periods: list[Period] = []
        for time in times:
            signals = [one.during(*time[:2]) for one in self._runner.controllers.signals]
            if not periods or len(scenario.rings.plan_starts_s) > 1:
                tables = Tables(scenario, self.problem.options, signals, tuning)
                designs = Designs(tables, tuning, pairs)
                in_step = np.array([not one.runs_free for one in signals], np.int32)
                flow_maker = FlowMaker(scenario, tables.caps, in_step, tuning)
            flows = flow_maker.flows(*busier_half(scenario, time.busy_s, tuning))
            rules = tables.rules(flows)
            limits = {}
            for from_s in (s for s in spans_s if time.from_s <= s < time.until_s):
                before = [one for one in self._before if one.from_s == from_s]
                if field and before:
                    limits[from_s] = Limits(scenario, spans_s[from_s], before, tuning)
                    existing = timing_at(field.timing, from_s)
                    limits[from_s].set_least_caps(signals, rules, flows, existing)
            peaks_vph = peak_flows_vph(scenario, time.span_s)[flows.rows["link"]]
            unused = UnusedTime(signals, rules, flows, peaks_vph)
            periods.append(Period(time, designs, rules, flows, limits, unused))
        return periods

    def _scan(self, entrants: list[Entrant]) -> list[dict[str, float]]:
        """Return the delay of each cycle's best design, now that all have had the same effort."""
        best = self._best(entrants, len(entrants))
        best.sort(key=lambda entrant: (entrant.period, entrant.design.cycle_s))
        days = range(max(self._days.count // 4, 2))
        orders = [(entrant.period, day, entrant.design) for entrant in best for day in days]
        found = self.problem.pool.map("standard_loading", mean_delay_s, orders)
        delays_s = np.reshape(found, (len(best), -1)).mean(axis=1).tolist()
        return [
            {
                "from_s": self._days.periods[entrant.period].time.from_s,
                "cycle_s": entrant.design.cycle_s,
                "mean_delay_s": delay_s,
            }
            for entrant, delay_s in zip(best, delays_s, strict=True)
        ]

    def _first_entrants(self, earlier: Array) -> list[Entrant]:
        """The likeliest designs come first, in case no time is left to choose.

        An earlier release's checkpoint holds no designs, but may hold a timing.
        """
        entrants = []
        earlier = earlier if len(earlier) else self.problem.start_timing
        asked = self._parameters
        for number, (time, designs, rules, *_) in enumerate(self._days.periods):
            now_s = designs.existing_cycle_s()
            likely_s = now_s or _LIKELY_CYCLE_S
            cycles_s = sorted(self._cycles_s[number], key=lambda s: abs(s - likely_s))
            low_s, high_s = asked.cycles_s or (min(cycles_s), math.inf)
            if len(earlier):
                found = designs.like(rules, timing_at(earlier, time.span_s[0]))
                if low_s <= found.cycle_s <= high_s:
                    entrants.append(Entrant(number, found))
            if now_s in cycles_s:
                entrants.append(Entrant(number, designs.webster(rules, now_s, False, as_now=True)))
            leans = (False, True) if rules.signals["may_drop"].any() else (False,)
            entrants += [
                Entrant(number, designs.webster(rules, cycle_s, lean))
                for cycle_s in cycles_s
                for lean in leans
            ]
        return self._retiming.handed_back(entrants)

    def _best(
        self, entrants: list[Entrant], cycles: int, each: int = 1, annealed: bool = True
    ) -> list[Entrant]:
        """Keep each period's best few cycles, with the best designs of each.

        Once they are `annealed`, carrying the traffic at the splits comes before any cost.
        The very best is the shortest of those that are within the noise of the least cost.
        """

        def rank(entrant: Entrant) -> tuple[int, float]:
            period = self._days.periods[entrant.period]
            return annealed and period.short_signals(entrant.design), entrant.cost_s

        kept = []
        ranked = sorted(entrants, key=lambda entrant: (entrant.period, rank(entrant)))
        for _, of_period in groupby(ranked, lambda entrant: entrant.period):
            by_cycle: dict[int, list[Entrant]] = {}
            for entrant in of_period:
                by_cycle.setdefault(entrant.design.cycle_s, []).append(entrant)
            short, least_s = rank(next(iter(by_cycle.values()))[0])
            most = short, least_s * (1 + self._tuning.noise)
            close = [cycle_s for cycle_s, some in by_cycle.items() if rank(some[0]) < most]
            order = [*dict.fromkeys([*sorted(close)[:1], *by_cycle])]
            kept += [entrant for cycle_s in order[:cycles] for entrant in by_cycle[cycle_s][:each]]
        return kept

    def _after(self, progress: Progress, entrants: list[Entrant], source: str) -> Progress:
        """The score is the cost of a mean tuning day, with each period at its full length."""
        score_ms = 0
        for entrant in self._best(entrants, 1):
            length_s = self._days.periods[entrant.period].time.length_s
            score_ms += round(MS * entrant.cost_s * max(length_s / self._tuning.window_s, 1))
        before_ms = progress.memory.get("scores_ms", np.zeros(0, np.int64))
        memory = {
            "period": np.array([entrant.period for entrant in entrants]),
            "cost_s": np.array([entrant.cost_s for entrant in entrants]),
            "scores_ms": np.append(before_ms, score_ms),
        }
        for name in Design._fields:
            memory[name] = np.array([getattr(entrant.design, name) for entrant in entrants])
        self.problem.journal.results.clear()
        return replace(
            progress,
            iteration=progress.iteration + 1,
            memory=memory,
            best=progress.best._replace(score_ms=score_ms, objective_ms=score_ms),
            improved=source if not len(before_ms) or score_ms < before_ms[-1] else "",
        )


def _entrants(memory: dict[str, Any]) -> list[Entrant]:
    designs = map(Design, memory["cycle_s"].tolist(), memory["clocks"], memory["slots"])
    return list(map(Entrant, memory["period"].tolist(), designs, memory["cost_s"].tolist()))
