"""What a summary says of a repeating timing, whether `cyclic` found it or a user wrote it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from hpcsignal.errors import some_of
from hpcsignal.evaluation.compare import compare, sentences
from hpcsignal.evaluation.regressions import OF_CAPACITY, Kind, Regression
from hpcsignal.evaluation.timings import clock, crossing_warning, plans_of, short_crossings
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.timing import plan_starts_s
from hpcsignal.simulators.unseen_days import UnseenDays
from hpcsignal.simulators.whole_days import Candidate, Runner

_EXISTING = "the existing timing"


class Assessment(NamedTuple):
    """`overloads` are the regressions that the warnings name."""

    summary: dict[str, Any]
    warnings: list[str]
    overloads: list[Regression]


def assessed(
    runner: Runner, written: Candidate, timed: Sequence[int], unseen: UnseenDays
) -> Assessment:
    """`timed` are the signals of the common cycle."""
    scenario = runner.scenario
    field = runner.field
    # Each period is set against the existing plan of its own time.
    starts_s = sorted({*plan_starts_s(written.timing), *scenario.rings.plan_starts_s})
    days = unseen.figures(written, starts_s)
    summary: dict[str, Any] = {"unseen_days": days} if days else {}
    summary["plans"] = plans_of(scenario, written.timing, timed)
    summary["short_crossings"] = short_crossings(runner.controllers.signals, written.timing)
    warnings = crossing_warning(summary["short_crossings"])
    overloads = []
    if field:
        summary["worse"] = []
    if field and written is not field:
        before, after = (
            replace(runner.measures(one, starts_s), stuck_mean_delay_s=of.get("stuck_mean_delay_s"))
            for one, of in ((field, days.get("field_plan", {})), (written, days))
        )
        comparison = compare(before, after)
        summary["worse"] = sentences(comparison.regressions, _EXISTING)
        overloads = comparison.of_kinds(OF_CAPACITY)
        warnings += sentences(overloads, _EXISTING)
        warnings += _of_neighbours(scenario, comparison.of_kinds([Kind.OUT_OF_STEP]), starts_s)
        warnings += _of_noise(days)
    return Assessment(summary, warnings, overloads)


def _of_neighbours(
    scenario: Scenario, parted: list[Regression], starts_s: list[int]
) -> Iterator[str]:
    """One --cycle cannot fit neighbours that run several, but a signal that is kept does."""
    has_one_cycle = len({*scenario.rings.neighbours["cycle_ds"].tolist()}) == 1
    parted = sorted(parted, key=lambda one: one.from_s)
    for cycle_s in dict.fromkeys(one.was for one in parted):
        own = [one for one in parted if one.was == cycle_s]
        names = [*dict.fromkeys(f"{one.name} (next to {one.signal_id})" for one in own)]
        times = [*dict.fromkeys(clock(scenario, one.from_s) for one in own)]
        when = f" from {some_of(times)}" if len(starts_s) > 1 else ""
        kept = " ".join(dict.fromkeys(one.signal_id for one in own))
        flag = f"--cycle {cycle_s:g}" if has_one_cycle else f"--keep {kept}"
        yield (
            f"This timing{when} leaves the cycle of {cycle_s:g} s of coordinated signals outside "
            f"the scenario: {some_of(names)}. Progression on their streets is lost, which no "
            f"figure here counts. To keep it, run with {flag}."
        )


def _of_noise(days: dict[str, Any]) -> list[str]:
    """A timing that is the existing one has no spread, and needs no advice."""
    if not (days.get("gain_is_noise") and days["std_gain"]):
        return []
    return [
        f"This timing shows no gain. Its delay differs from the existing timing's by "
        f"{abs(days['gain']):.1%}, which is within the noise of {days['std_gain']:.1%} from day to "
        "day. Keep the existing timing, unless it has to change for another reason."
    ]
