"""Setting timings against each other on days that none of them was tuned on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from hpcsignal.dnl.days import running_loss_s
from hpcsignal.evaluation.compare import Gain, compare
from hpcsignal.evaluation.measures import Measures, pooled
from hpcsignal.evaluation.movements import demand_under
from hpcsignal.simulators.whole_days import Candidate, DayTotals, Operation, Runner

Span = tuple[int, int]


class UnseenOrder(NamedTuple):
    """A unit of work: the arguments of `Runner.unseen`."""

    day: int
    operations: list[Operation]
    span_s: Span | None


# It returns the totals of each order, or none at all if the run is being stopped.
Loader = Callable[[list[UnseenOrder]], list[list[DayTotals]]]


class UnseenDays:
    """Every timing meets the same days, and is loaded on each only once."""

    def __init__(self, runner: Runner, count: int, loader: Loader | None = None) -> None:
        self._runner = runner
        self._count = count
        self._loader = loader or (lambda orders: [runner.unseen(*order) for order in orders])
        # An operation is kept beside its totals, so that no other can get its id.
        self._known: dict[tuple[int, Span | None], tuple[Operation, list[DayTotals]]] = {}

    def totals(
        self, operations: Sequence[Operation], span_s: Span | None = None
    ) -> list[list[DayTotals]]:
        """Return each operation's days: whole, or with only the traffic of some span."""
        new = {id(one): one for one in operations if (id(one), span_s) not in self._known}
        if new:
            orders = [UnseenOrder(day, [*new.values()], span_s) for day in range(self._count)]
            days = self._loader(orders)
            for place, (key, operation) in enumerate(new.items()):
                self._known[key, span_s] = operation, [day[place] for day in days]
        return [self._known[id(one), span_s][1] for one in operations]

    def figures(self, written: Candidate, starts_s: Sequence[int]) -> dict[str, Any]:
        """Return `unseen_days` of summary.json. Periods begin at `starts_s`."""
        runner = self._runner
        scenario = runner.scenario
        sides = [one for one in (written, runner.field) if one]
        operations = [one.operation for one in sides]
        if not (measures := self._pooled(operations)):
            return {}
        if scenario.rings.actuated:
            stuck = self._pooled([runner.with_stuck_detectors(one) for one in operations])
            for place, one in enumerate(stuck):
                measures[place] = replace(measures[place], stuck_mean_delay_s=one.mean_delay_s)
        figures = {"count": self._count, "running_loss_s": running_loss_s(scenario)}
        busy_s = dict(demand_under(scenario, starts_s))
        spans_s = [one for one in pairwise([*starts_s, scenario.horizon_s]) if one[0] in busy_s]
        periods = [
            {"from_s": span_s[0], **_compared(*found)}
            for span_s in (spans_s if len(spans_s) > 1 else ())
            if (found := self._pooled(operations, span_s))
        ]
        return figures | _compared(*measures) | ({"periods": periods} if periods else {})

    def _pooled(self, operations: list[Operation], span_s: Span | None = None) -> list[Measures]:
        totals = self.totals(operations, span_s)
        return [pooled([day.measures() for day in days]) for days in totals] if all(totals) else []


def stated_gain(figures: dict[str, Any], days: int) -> Gain | None:
    """Read the gain of `unseen_days`, or of one of its periods."""
    return Gain(figures["gain"], figures["std_gain"], days) if "gain" in figures else None


def _compared(after: Measures, before: Measures | None = None) -> dict[str, Any]:
    if not before:
        return after.as_summary()
    gain = compare(before, after).gain or Gain(0.0, 0.0, len(after.total_delays_s))
    return after.as_summary() | {
        "field_plan": before.as_summary(),
        "gain": gain.share,
        "std_gain": gain.spread,
        "gain_is_noise": gain.is_noise,
    }
