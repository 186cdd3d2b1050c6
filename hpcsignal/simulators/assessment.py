"""What a summary says of a repeating timing, whether `cyclic` found it or a user wrote it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from hpcsignal.evaluation.compare import compare, sentences
from hpcsignal.evaluation.regressions import OF_CAPACITY, Regression
from hpcsignal.evaluation.timings import crossing_warning, plans_of, short_crossings
from hpcsignal.signals.timing import plan_starts_s
from hpcsignal.simulators.whole_days import Candidate, DayTotals, Runner, unseen_figures

_EXISTING = "the existing timing"


class Assessment(NamedTuple):
    """`overloads` are the regressions that the warnings name."""

    summary: dict[str, Any]
    warnings: list[str]
    overloads: list[Regression]


def assessed(
    runner: Runner,
    written: Candidate,
    timed: Sequence[int],
    unseen: Sequence[DayTotals] | None,
    existing_unseen: Sequence[DayTotals] | None,
) -> Assessment:
    """`timed` are the signals of the common cycle. The last two are the totals of unseen days."""
    summary: dict[str, Any] = {}
    if unseen:
        summary["unseen_days"] = unseen_figures(runner.scenario, unseen, existing_unseen)
    summary["plans"] = plans_of(runner.scenario, written.timing, timed)
    summary["short_crossings"] = short_crossings(runner.controllers.signals, written.timing)
    overloads = []
    if runner.field:
        summary["worse"] = []
    if runner.field and written is not runner.field:
        starts_s = plan_starts_s(written.timing)
        comparison = compare(*(runner.measures(one, starts_s) for one in (runner.field, written)))
        summary["worse"] = sentences(comparison.regressions, _EXISTING)
        overloads = comparison.of_kinds(OF_CAPACITY)
    warnings = [*crossing_warning(summary["short_crossings"]), *sentences(overloads, _EXISTING)]
    return Assessment(summary, warnings, overloads)
