"""Runs a user's `NAME(scenario, options)`, which returns a plan or yields better and better ones.

The baselines and the bound come first, and never lend the method a plan.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.lagrangian.decomposition import next_proof
from hpcsignal.methods.baselines.tuned import BASELINES
from hpcsignal.methods.checks import broken_rules
from hpcsignal.methods.hybrid.bounding import bounded, first_bounded, first_proof_is_due
from hpcsignal.methods.hybrid.opening import Baselines, warnings_of
from hpcsignal.methods.hybrid.pacing import paced_limit_s
from hpcsignal.methods.problem import Problem, Scored
from hpcsignal.methods.progress import Progress
from hpcsignal.model.own_code import OwnCodeError, failing_as, load_code, require_arguments
from hpcsignal.model.plan import Plan, count_changes, cut_at
from hpcsignal.model.scenario import MS
from hpcsignal.phasetime.fit import legal_schedule
from hpcsignal.simulators.users_plans import PlanForm

_END = object()


class Own:
    """Each plan is an iteration. A restart calls the method again, and it repeats its first plans.

    Its memory has the best plan's `rows`, for under rings a legal plan need not be a schedule.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._name = problem.options.method
        self._search = load_code(self._name, "method")
        require_arguments(self._search, f"Method {self._name!r}", "scenario", "options")
        self._form = PlanForm(problem.scenario)
        self._plans: Iterator[Any] | None = None
        self._given = 0  # in this process

    def open(self, progress: Progress) -> Progress:
        """It ends with the first legal plan."""
        if "untuned" not in progress.memory:
            return self._with_baselines(progress)
        if self._bound_is_due(progress):
            return self._bounded(progress)
        return self._with_next_plan(progress)

    def step(self, progress: Progress) -> Progress:
        if self._bound_is_due(progress):
            return self._bounded(progress)
        return self._with_next_plan(progress)

    def stop_reason(self, progress: Progress) -> str | None:
        return "done" if progress.memory.get("ended") else None

    def has_pending_work(self, progress: Progress) -> bool:
        return self._bound_is_due(progress)

    def conclude(self, progress: Progress, final: bool) -> Progress:
        """The plan is the method's own, also where the existing timing is better."""
        memory = progress.memory
        warnings = warnings_of(memory.get("untuned", ()))
        if refused := memory.get("refused"):
            warnings.append(
                f"The checker refused {refused:,} of the method's plans that would have been its "
                f"best. {memory['first_breach']}"
            )
        plan = Plan(memory["rows"]) if "rows" in memory else None
        return replace(progress, plan=plan, summary={"warnings": warnings})

    def _with_baselines(self, progress: Progress) -> Progress:
        problem = self.problem
        compared, untuned = Baselines(problem).added(progress, BASELINES)
        if untuned and paced_limit_s(problem) == math.inf:
            return progress  # the run's time is up, and one that resumes it has to finish these
        problem.journal.results.clear()
        return replace(progress, baselines=compared.baselines, memory={"untuned": (*untuned,)})

    def _bound_is_due(self, progress: Progress) -> bool:
        """The first proof comes before the method's plans, and any further ones after them."""
        problem = self.problem
        options = problem.options
        dual = progress.dual
        if not options.bound:
            return False
        if not dual.rounds:
            return first_proof_is_due(problem, progress)
        is_over = progress.iteration >= (options.iterations or math.inf)
        if not (is_over or progress.memory.get("ended")):
            return False
        if options.gap is not None:
            return not problem.decomposition.has_stalled(dual)
        rounds = problem.tuning.hybrid.small_bound_rounds
        return problem.decomposition.small and next_proof(dual.rounds) <= rounds

    def _bounded(self, progress: Progress) -> Progress:
        return (bounded if progress.dual.rounds else first_bounded)(self.problem, progress)

    def _with_next_plan(self, progress: Progress) -> Progress:
        while True:
            self.problem.pool.check()
            with failing_as(f"Method {self._name!r}"):
                self._plans = self._plans or self._called()
                given = next(self._plans, _END)
            if given is _END:
                return self._ended(progress)
            self._given += 1
            judged = self._judged(progress, given)
            # What a restart sees again is counted already, unless the method now does better.
            if self._given > progress.memory.get("plans", 0) or judged.best is not progress.best:
                return self._counted(judged)

    def _called(self) -> Iterator[Any]:
        """Its time limit is what the baselines and the bound have left."""
        options = self.problem.options
        if options.time_limit_s:
            options = replace(options, time_limit_s=max(self.problem.pool.seconds_left(), 1e-3))
        found = self._search(self.problem.scenario, options)
        are_many = isinstance(found, Iterable) and not isinstance(found, str | Mapping | np.ndarray)
        if are_many and (returned := (yield from found)) is not None:
            yield returned
        elif not are_many:
            yield found

    def _counted(self, progress: Progress) -> Progress:
        plans = max(self._given, progress.memory.get("plans", 0))
        progress = replace(progress, memory=progress.memory | {"plans": plans})
        if "rows" in progress.memory:
            return replace(progress, iteration=plans)
        is_last = plans >= (self.problem.options.iterations or math.inf)
        return self._ended(progress) if is_last else progress

    def _ended(self, progress: Progress) -> Progress:
        memory = progress.memory
        if "first_breach" in memory and "rows" not in memory:
            raise InputError(
                f"Method {self._name!r} gave no plan that obeys the control rules. "
                f"{memory['first_breach']} `Simulator.breaches` lists what a plan breaks."
            )
        if "rows" not in memory:
            raise InputError(f"Method {self._name!r} gave no plan. Return one, or yield some.")
        return replace(progress, memory=memory | {"ended": 1})

    def _judged(self, progress: Progress, given: Any) -> Progress:
        """Keep a plan if it is the best so far. Only such a plan is worth the checker's time."""
        problem = self.problem
        memory = progress.memory
        try:
            plan = self._form.whole(given, f"Plan {self._given} of method {self._name!r}")
        except InputError as error:
            raise OwnCodeError(str(error)) from None
        plan = cut_at(plan, problem.scenario.horizon_s)
        scored = self._scored(plan, progress.best)
        if scored.score_ms >= memory.get("score_ms", math.inf):
            return progress
        if broken := broken_rules(problem, plan):
            refusals = {"refused": memory.get("refused", 0) + 1}
            return replace(progress, memory={"first_breach": broken[0]} | memory | refusals)
        if (schedule := legal_schedule(problem.control, plan)) is not None:
            scored = scored._replace(schedule=schedule)
        memory = memory | {"rows": plan.rows, "score_ms": scored.score_ms}
        return replace(progress, best=scored, improved="own plan", memory=memory)

    def _scored(self, plan: Plan, before: Scored) -> Scored:
        problem = self.problem
        loaded = problem.target.load(problem.greens(plan))
        changes = count_changes(plan, problem.scenario.horizon_s, problem.options.generalized)
        objective_ms = problem.objective.cost_ms(loaded.weighted_ms, problem.copies * changes)
        score_ms = objective_ms + MS * loaded.penalty_s
        return Scored(before.schedule, score_ms, objective_ms, loaded.last_move_s)
