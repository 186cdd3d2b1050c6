"""Setting a new timing against the existing one, on days that neither was tuned on."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from hpcsignal.errors import some_of
from hpcsignal.evaluation.measures import MovementFigures
from hpcsignal.evaluation.regressions import Regression, is_further_over_a_split
from hpcsignal.evaluation.timings import common_cycle_s
from hpcsignal.methods.cyclic.cost import cost_s
from hpcsignal.methods.cyclic.moves import Design
from hpcsignal.methods.cyclic.schedule import idle_times
from hpcsignal.methods.cyclic.units import Days, Period, unseen
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.signals.checker import timing_breaches
from hpcsignal.signals.timing import plan_starts_s, timing_at
from hpcsignal.simulators.assessment import assessed
from hpcsignal.simulators.unseen_days import UnseenDays, UnseenOrder
from hpcsignal.simulators.whole_days import Candidate, DayTotals


class Verdict:
    """Chooses the timing to write: the new one, unless an older one is better."""

    def __init__(self, problem: Problem, days: Days, before: list[MovementFigures]) -> None:
        """`before` has the movements whose limits hold, under the existing timing."""
        self._problem = problem
        self._days = days
        self._runner = days.runner
        self._before = before
        self._overloaded = False  # whether only that spoke against the new timing
        self._unseen = UnseenDays(days.runner, days.tuning.unseen_days, self._loaded)
        self._timed = sorted({signal for one in days.periods for signal in one.designs.timed})

    def on(self, progress: Progress, designs: list[Design]) -> Progress:
        """Return the progress with the plan to write."""
        written = self._chosen(designs)
        found = assessed(self._runner, written, self._timed, self._unseen)
        summary = {"kept_timing_in_force": written is self._legal, **found.summary}
        if "unseen_days" in summary:
            summary["unseen_days"]["tuning_days"] = self._days.count
        summary["warnings"] = [
            *self._of_choice(written, summary.get("unseen_days", {})),
            *self._of_plans(written),
            *found.warnings,
            *self._why_overloaded(found.overloads, written),
        ]
        return replace(progress, plan=written.plan, timing=written.timing, summary=summary)

    def _chosen(self, designs: list[Design]) -> Candidate:
        chosen = self._with_good_plans_kept(designs)
        if self._start and self._has_cycle_asked(self._start):
            chosen = self._better(chosen, self._start)
        if self._legal and self._has_cycle_asked(self._legal):
            chosen = self._better(chosen, self._legal)
            is_new = chosen is not self._legal and chosen is not self._start
            self._overloaded = is_new and self._overloads(chosen)
            return self._legal if self._overloaded else chosen
        return chosen

    def _with_good_plans_kept(self, designs: list[Design]) -> Candidate:
        """A period keeps its existing plan, unless the new one costs less."""
        days = self._days
        legal = self._legal
        new = self._runner.running(days.timing(designs))
        has_rings = all(one.has_rings for one in self._runner.controllers.signals)
        if not (legal and has_rings and len(designs) > 1):
            return new
        better = [
            not _has_cycle_asked(period, legal.timing)
            or self._costs_no_more(new, legal, (period.time.from_s, period.time.until_s))
            for period in days.periods
        ]
        if all(better) or not any(better):
            return new if all(better) else legal
        kept = [design if gains else None for design, gains in zip(designs, better, strict=True)]
        return self._runner.running(days.timing(kept))

    def _better(self, new: Candidate, old: Candidate) -> Candidate:
        """No method may return a plan whose reported objective is above the existing timing's."""
        score_ms = self._problem.plan_score_ms
        wins = self._costs_no_more(new, old) and score_ms(new.plan) <= score_ms(old.plan)
        return new if wins else old

    def _costs_no_more(
        self, new: Candidate, old: Candidate, span_s: tuple[int, int] | None = None
    ) -> bool:
        new_s, old_s = (
            sum(cost_s(self._days.tuning, day.weighted_s, day.stops, day.penalty_s) for day in days)
            for days in self._unseen.totals([new.operation, old.operation], span_s)
        )
        return new_s <= old_s

    def _overloads(self, new: Candidate) -> bool:
        """One signal does not cost a city its retiming. A warning names it."""
        field = self._runner.field
        is_city = len(self._timed) > self._days.tuning.city_signals
        if is_city or not (self._before and field and len(field.timing)):
            return False
        movements = self._runner.movements(new, self._days.starts_s)
        return is_further_over_a_split(self._before, movements)

    def _loaded(self, orders: list[UnseenOrder]) -> list[list[DayTotals]]:
        try:
            return self._problem.pool.map("standard_loading", unseen, orders)
        except Interrupted:
            return []

    @cached_property
    def _start(self) -> Candidate | None:
        timing = self._problem.start_timing
        return self._runner.running(timing) if len(timing) else None

    @cached_property
    def _legal(self) -> Candidate | None:
        """The field plan or else its cycle under our clearances, if the rules allow that."""
        problem = self._problem
        runner = self._runner
        field = runner.field
        pairs = zip(runner.controllers.signals, runner.existing.signals, strict=True)
        if not field or any(now.runs_free != was.runs_free for now, was in pairs):
            return None
        if timing_breaches(runner.scenario, field.timing, problem.options):
            return None
        if not problem.breaches(field.plan, actuated=True):
            return field
        if not len(field.timing):
            return None
        repaired = runner.running(field.timing, existing=True)
        return None if problem.breaches(repaired.plan, actuated=True) else repaired

    def _has_cycle_asked(self, candidate: Candidate) -> bool:
        return all(_has_cycle_asked(period, candidate.timing) for period in self._days.periods)

    def _of_choice(self, written: Candidate, figures: dict[str, Any]) -> Iterator[str]:
        if self._start and not self._has_cycle_asked(self._start):
            yield "The timing to start from has another cycle than was asked for, and is not kept."
        if written is self._legal:
            kept = "No better repeating plan was found, so the existing timing is kept."
            if self._overloaded:
                kept += (
                    " One with less delay would take a movement further over capacity at its "
                    "split. To have it all the same, add --allow-overload."
                )
            if not len(written.timing):
                kept += " It does not repeat, so timing.csv is empty."
            yield kept
            return
        if written is self._start:
            yield "No better timing was found than the one to start from, so that is kept."
        if figures.get("gain", 0) >= 0 or figures["gain_is_noise"]:
            return
        loss = f"This timing has {-figures['gain']:.1%} more delay than the existing one"
        if self._runner.field and not self._has_cycle_asked(self._runner.field):
            asked = " to ".join(map(str, dict.fromkeys(self._days.parameters.cycles_s or ())))
            yield f"{loss}, which does not run the cycle of {asked} s that was asked for."
        else:
            yield (
                f"{loss}. Either the rules or your options do not allow that one, or it costs more "
                "once weights, stops and long waits count."
            )

    def _of_plans(self, written: Candidate) -> Iterator[str]:
        days = self._days
        times = [period.time for period in days.periods]
        if idle := idle_times(days.scenario, days.parameters.schedule, times):
            yield (
                f"The schedule's plans from {some_of(idle)} have no traffic in this scenario, "
                "so no new plan is made for them."
            )
        if written is self._legal or written is self._start:
            return
        apart = {}
        for time, designs, *_ in days.periods if len(written.timing) else ():
            cycle_s = common_cycle_s(timing_at(written.timing, time.from_s), designs.timed)
            apart[cycle_s] = designs.out_of_step(cycle_s)
        yield from (
            f"The locked signals {some_of(names)} cannot stay in step with their neighbours' "
            f"cycle of {cycle_s:g} s. Unlock them, or choose a --cycle that fits."
            for cycle_s, names in apart.items()
            if names
        )

    def _why_overloaded(self, overloads: list[Regression], written: Candidate) -> list[str]:
        """Say why a limit that the search keeps to is passed all the same."""
        if self._days.parameters.allow_overload or written is self._legal:
            return []
        by_reason = defaultdict[str, list[str]](list)
        for name in dict.fromkeys(one.signal_id for one in overloads):
            by_reason[self._reason(name, written)].append(name)
        return [
            f"A limit is newly passed at signal {some_of(names)}. {reason}"
            for reason, names in by_reason.items()
        ]

    def _reason(self, name: str, written: Candidate) -> str:
        signal = self._days.scenario.signal_ids.index(name)
        if written is self._start:
            return "That comes with the timing to start from."
        if not any(period.rules.signals["tuned"][signal] for period in self._days.periods):
            return "Its timing is kept, but its traffic now arrives at other moments."
        has_rings = self._runner.controllers.signals[signal].has_rings
        return (
            "Each shift of green that was tried broke a minimum, left it so, or did more harm "
            f"elsewhere. Try another cycle{', or --keep the signal' if has_rings else ''}."
        )


def _has_cycle_asked(period: Period, timing: Array) -> bool:
    from_s, until_s, _ = period.time
    later_s = [s for s in plan_starts_s(timing) if from_s < s < until_s]
    return all(period.designs.has_cycle_asked(timing_at(timing, s)) for s in (from_s, *later_s))
