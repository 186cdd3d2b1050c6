"""How far a run has come: all that a restart needs."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from hpcsignal.lagrangian.decomposition import Dual
from hpcsignal.methods.problem import Scored
from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import MS
from hpcsignal.signals.timing import TIMING

NO_BOUND = -1


@dataclass(frozen=True, eq=False)
class Progress:
    """A method's step returns a new one, so a step that is interrupted changes nothing."""

    best: Scored
    iteration: int = -1  # the opening is iteration 0
    bound_ms: int = NO_BOUND
    improved: str = ""  # what the last step improved
    multipliers_ms: Array = field(default_factory=lambda: np.zeros((0, 0), np.int32))
    dual: Dual = field(default_factory=Dual)
    memory: dict[str, Any] = field(default_factory=dict)  # the method's own numbers and arrays
    baselines: dict[str, Plan] = field(default_factory=dict)  # plans to compare with
    summary: dict[str, Any] = field(default_factory=dict)  # the method's own keys and warnings
    # The driver sets these: the units that are done of the next step, and a count of all work.
    journal: dict[str, Any] = field(default_factory=dict)
    batches: int = 0
    # From `conclude`: a plan to write in the place of the best schedule's, and its timing.
    plan: Plan | None = None
    timing: Array = field(default_factory=lambda: np.zeros(0, TIMING))

    @property
    def bound_s(self) -> float | None:
        return None if self.bound_ms == NO_BOUND else self.bound_ms / MS

    def with_plan(self, scored: Scored, source: str) -> "Progress":
        """Keep a plan if it is the best so far."""
        if scored.score_ms >= self.best.score_ms:
            return self
        return replace(self, best=scored, improved=source)

    def with_bound(self, bound_ms: int) -> "Progress":
        if max(bound_ms, 0) <= self.bound_ms:
            return self
        return replace(self, bound_ms=max(bound_ms, 0), improved=self.improved or "bound")

    def with_bound_of(self, earlier: "Progress") -> "Progress":
        """Leave out any bound that a step came by on the way to its plan."""
        summary = {key: value for key, value in self.summary.items() if key != "lagrangian_bound_s"}
        improved = "" if self.improved == "bound" else self.improved
        return replace(self, bound_ms=earlier.bound_ms, summary=summary, improved=improved)

    def with_dual(self, dual: Dual, bound_ms: int) -> "Progress":
        return replace(self.with_bound(bound_ms), dual=dual)


class Method(Protocol):
    """What the driver asks of a method. It keeps nothing that `Progress` lacks."""

    def open(self, progress: Progress) -> Progress:
        """Do iteration 0, or a part of it, and count it once it is whole."""

    def step(self, progress: Progress) -> Progress:
        """Do the next iteration, or a part of it, and count it once it is whole."""

    def stop_reason(self, progress: Progress) -> str | None:
        """Say why the method would stop here of its own accord."""


@runtime_checkable
class Pending(Protocol):
    """A method with work between its iterations."""

    def has_pending_work(self, progress: Progress) -> bool:
        """Say whether a step is due before the run may end at this iteration."""


@runtime_checkable
class Concluding(Protocol):
    """A method whose plan is no schedule."""

    def conclude(self, progress: Progress, final: bool) -> Progress:
        """Set the plan to write, and its timing. Unless that is `final`, be quick."""
