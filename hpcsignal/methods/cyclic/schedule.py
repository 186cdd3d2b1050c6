"""When each new plan runs: by the user's schedule, by the existing one, or as the traffic goes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.methods.cyclic.parameters import seconds_of_day
from hpcsignal.methods.cyclic.periods import changes_s, periods_s
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.demand import busy_spans_s
from hpcsignal.model.scenario import Scenario

_DAY_S = 86_400


class PlanTime(NamedTuple):
    """The time of one new plan. Between two of them, the existing timing runs."""

    from_s: int
    until_s: int
    busy_s: list[tuple[int, int]]  # the spans of it that have traffic

    @property
    def span_s(self) -> tuple[int, int]:
        return self.busy_s[0][0], self.busy_s[-1][1]

    @property
    def length_s(self) -> int:
        """That of its traffic."""
        return sum(end_s - start_s for start_s, end_s in self.busy_s)

    def window_s(self, share: float, longest_s: int) -> tuple[int, int]:
        """Return a stretch of its traffic. As `share` goes from 0 to 1, they cover all of it."""
        at_s = share * self.length_s
        for start_s, end_s in self.busy_s:
            length_s = end_s - start_s
            if at_s < length_s:
                break
            at_s -= length_s
        start_s += int(at_s / length_s * max(length_s - longest_s, 0))
        return start_s, min(start_s + longest_s, end_s)


def plan_times(scenario: Scenario, schedule: Sequence[str], tuning: CyclicTuning) -> list[PlanTime]:
    """A part of a schedule that has no traffic gets no new plan."""
    if schedule:
        starts_s = sorted({0, *(s for time in schedule for s in _seconds(scenario, time))})
    elif len(scenario.rings.plan_starts_s) > 1:
        starts_s = scenario.rings.plan_starts_s
    else:
        return _by_traffic(scenario, tuning)
    busy_s = busy_spans_s(scenario)
    times = []
    for from_s, until_s in pairwise([*starts_s, scenario.horizon_s]):
        spans_s = [(max(start_s, from_s), min(end_s, until_s)) for start_s, end_s in busy_s]
        if spans_s := [span_s for span_s in spans_s if _has_traffic(scenario, span_s)]:
            times.append(PlanTime(from_s, until_s, spans_s))
    return times or _by_traffic(scenario, tuning)


def idle_times(scenario: Scenario, schedule: Sequence[str], times: list[PlanTime]) -> list[str]:
    """Return the times of a schedule at which no new plan begins."""
    starts_s = {time.from_s for time in times}
    used = {time for time in schedule if starts_s.intersection(_seconds(scenario, time))}
    if schedule and 0 in starts_s:  # the plan that is under way when the scenario begins
        used.add(min(schedule, key=lambda t: (scenario.start_time_s - seconds_of_day(t)) % _DAY_S))
    return [time for time in schedule if time not in used]


def pauses_s(times: list[PlanTime], horizon_s: int) -> list[tuple[int, int]]:
    """Return the spans that no new plan covers."""
    ends_s = [0, *(time.until_s for time in times)]
    starts_s = [*(time.from_s for time in times), horizon_s]
    return [
        (end_s, next_s) for end_s, next_s in zip(ends_s, starts_s, strict=True) if end_s < next_s
    ]


def starts_of(scenario: Scenario, times: list[PlanTime]) -> list[int]:
    """Return each second at which the new timing or the existing one changes plan."""
    starts_s = {
        *scenario.rings.plan_starts_s,
        *(s for one in times for s in (one.from_s, one.until_s)),
    }
    return sorted(s for s in starts_s if s < scenario.horizon_s)


def _seconds(scenario: Scenario, time: str) -> range:
    """Return the seconds of a scenario at which the clock shows some time."""
    first_s = (seconds_of_day(time) - scenario.start_time_s) % _DAY_S
    return range(first_s, scenario.horizon_s, _DAY_S)


def _has_traffic(scenario: Scenario, span_s: tuple[int, int]) -> bool:
    first, end = np.searchsorted(scenario.vehicles.depart_s, span_s)
    return bool(end > first)


def _by_traffic(scenario: Scenario, tuning: CyclicTuning) -> list[PlanTime]:
    spans_s = periods_s(scenario, tuning)
    starts_s, pauses_s = changes_s(spans_s)
    until_s = dict(pairwise(sorted([*starts_s, *pauses_s])))
    return [
        PlanTime(from_s, until_s.get(from_s, scenario.horizon_s), [span_s])
        for from_s, span_s in zip(starts_s, spans_s, strict=True)
    ]
