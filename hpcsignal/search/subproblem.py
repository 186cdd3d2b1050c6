"""The one subproblem: some signals, a span of time, a starting state and a price for leaving late.

It holds all that solving it needs, and nothing of the network or the time around it. So what it
costs to send, to hold and to solve depends on its own size alone.
"""

from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control, clearances_between, independent
from hpcsignal.dnl.timetable import NOT_DUE, ExitPrices
from hpcsignal.dnl.traffic import MOVER, OUTSIDE, Network, State, departing
from hpcsignal.jit import kernel
from hpcsignal.model.arrays import Array, joined, ranges
from hpcsignal.phasetime.schedule import switch_keys

# Under generalized timing, a span also needs the start and end of each signal's own green.
_GENERALIZED_MARGIN_S = 300


class Span(NamedTuple):
    """Lights may change from `start_s`, by switches before `end_s`. Delay counts to `until_s`."""

    start_s: int
    end_s: int
    until_s: int


class Subproblem(NamedTuple):
    """Some signals over a span of time, with all that it takes to retime them alone."""

    span: Span
    network: Network  # each vehicle has steps of its own, in the vehicles' order
    start: State  # its movers include those that have yet to enter
    control: Control
    free: Array  # the cohorts that may change; the others' lights are frozen
    switches: Array  # the plan to improve, with a margin on both sides of the span
    cuts_s: Array  # by cohort, when the last of those greens ends
    wait_limit_s: int
    exit_prices: ExitPrices
    size: int  # the visits that its free signals answer for, which its work is in proportion to
    left_ms: Array = np.zeros(0, np.int64)  # by link, if any: the price of each vehicle not served


class Setting(NamedTuple):
    """What all subproblems of a run are cut from. Every worker holds it."""

    network: Network
    control: Control
    wait_limit_s: int


class Excerpt(NamedTuple):
    """The vehicles and the plan of one span. With the setting, it makes a subproblem."""

    span: Span
    start: State
    departures: Array
    switches: Array
    cuts_s: Array


def subproblem_of(setting: Setting, excerpt: Excerpt) -> Subproblem:
    """Return the subproblem of the whole network."""
    movers = joined([excerpt.start.movers, excerpt.departures], MOVER)
    steps = _own_steps(setting.network.steps, movers, excerpt.span)
    return Subproblem(
        span=excerpt.span,
        network=setting.network._replace(steps=steps),
        start=excerpt.start._replace(movers=movers),
        control=setting.control,
        free=np.flatnonzero(setting.control.cohorts["phases"] > 1),
        switches=excerpt.switches,
        cuts_s=excerpt.cuts_s,
        wait_limit_s=setting.wait_limit_s,
        exit_prices=ExitPrices(np.full(len(movers), NOT_DUE, np.int32), 0, 0),
        size=len(steps) - len(movers) + len(excerpt.switches),
    )


class SpanCutter:
    """Cuts excerpts out of one schedule."""

    def __init__(self, control: Control, schedule: Array, departures: Array) -> None:
        self._control = control
        self._departures = departures
        self._schedule = schedule
        self._keys = switch_keys(schedule)
        self._bases = np.arange(len(control.cohorts) + 1) << 32
        self._first = np.searchsorted(self._keys, self._bases)

    def cut(self, start: State, span: Span) -> Excerpt:
        departures = departing(self._departures, span.start_s, span.until_s)
        return Excerpt(span, start, departures, *self._around(span))

    def _around(self, span: Span) -> tuple[Array, Array]:
        control = self._control
        schedule = self._schedule
        margin_s = 0 if independent(control) else _GENERALIZED_MARGIN_S
        first, end = (
            np.searchsorted(self._keys, self._bases[:-1] + max(second, 0))
            for second in (span.start_s - margin_s, max(span.end_s, span.until_s) + margin_s)
        )
        first = np.maximum(first - 2, self._first[:-1])
        end = np.minimum(end + 2, self._first[1:])
        following = schedule[np.minimum(end, len(schedule) - 1)]
        ending = clearances_between(control, schedule["stage"][end - 1], following["stage"])
        green_ends_s = following["start_s"] - ending["clearance_s"]
        cuts_s = np.where(end < self._first[1:], green_ends_s, control.horizon_s)
        return schedule.take(ranges(first, end - first)), cuts_s.astype(np.int64)


def _own_steps(routes: Array, movers: Array, span: Span) -> Array:
    """Copy out as much of each mover's route as it can reach, and point the mover at the copy."""
    span = Span(*map(int, span))
    steps = np.empty(_copy_routes(routes, movers, span, routes[:0].copy()), routes.dtype)
    _copy_routes(routes, movers, span, steps)
    return steps


@kernel
def _copy_routes(routes: Array, movers: Array, span: Span, steps: Array) -> int:
    """Return the number of steps. With no room for them, only count."""
    count = 0
    for mover in movers:
        first = mover["step"]
        left_s = span.until_s - max(mover["ready_s"], span.start_s)
        links = 0
        while left_s > 0 and routes[first + links]["links_left"]:
            left_s -= routes[first + links]["travel_s"]
            links += 1
        if len(steps):
            for number in range(links + 1):
                steps[count + number] = routes[first + number]
                steps[count + number]["links_left"] = links - number
            steps[count + links]["link"] = OUTSIDE
            steps[count + links]["travel_s"] = 0
            mover["step"] = count
        count += links + 1
    return count
