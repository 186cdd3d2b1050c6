"""Building a plan forward in time: solve the next two minutes, keep their start, and go on.

A step's subproblem has an open end, so no later plan holds its search back. That is why a forward
pass finds better plans than revising a finished one does in the same time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control, clearances_before, longest_clearance_s
from hpcsignal.dnl.standard import end_state, load, new_loading
from hpcsignal.dnl.traffic import FOR_EVER_S, State, departing
from hpcsignal.model.arrays import Array
from hpcsignal.phasetime.joining import extended
from hpcsignal.phasetime.schedule import between, in_order
from hpcsignal.search.busy_periods import Arrivals
from hpcsignal.search.jams import Jams, with_jams
from hpcsignal.search.pressure import Pressure, weighed
from hpcsignal.search.solution import with_lights
from hpcsignal.search.subproblem import Setting, Span, SpanCutter, Subproblem, subproblem_of


class Front(NamedTuple):
    """How far a forward pass has come."""

    state: State
    switches: Array  # those from the state's second on are only pencilled in


class Pace(NamedTuple):
    """How a forward pass steps through time."""

    ahead_s: int  # what a step solves
    keep_s: int  # and what it keeps
    pressure: Pressure | None = None
    jams: Jams = Jams()
    arrivals: Arrivals | None = None  # with these, jams are priced


def advanced(
    setting: Setting,
    departures: Array,
    front: Front,
    end_s: int,
    pace: Pace,
    solver: Callable[[Subproblem], Array],
    has_time: Callable[[], bool] = lambda: True,
) -> Front:
    """Take steps until one reaches `end_s`, all have left, or time is up. Timing is independent."""
    state, switches = front
    kept = [between(switches, 0, state.second)]
    while state.second < end_s and not emptied(state, departures):
        subproblem = open_ended(setting, departures, Front(state, switches), pace.ahead_s)
        priced = weighed(subproblem, pace.pressure) if pace.pressure else subproblem
        if pace.arrivals:
            priced = with_jams(priced, setting.network.steps, state, pace.jams, pace.arrivals)
        switches = solver(priced)
        next_s = min(state.second + pace.keep_s, setting.control.horizon_s)
        kept.append(between(switches, state.second, next_s))
        loading = new_loading(state, departing(departures, state.second, next_s), next_s)
        solved = subproblem._replace(switches=switches, span=Span(state.second, next_s, next_s))
        load(setting.network, with_lights(solved).lights, loading)
        state = end_state(loading)
        if not has_time():
            break
    return Front(state, in_order([*kept, between(switches, state.second, FOR_EVER_S)]))


def emptied(state: State, departures: Array) -> bool:
    return not len(state.movers) and not len(departing(departures, state.second, FOR_EVER_S))


def open_ended(setting: Setting, departures: Array, front: Front, ahead_s: int) -> Subproblem:
    """Return the subproblem of the next seconds, as if the horizon came after them."""
    until_s = min(front.state.second + ahead_s, setting.control.horizon_s)
    control = setting.control._replace(horizon_s=until_s)
    end_s = until_s + longest_clearance_s(control) + 1
    cutter = SpanCutter(control, extended(control, _begun(control, front.switches)), departures)
    excerpt = cutter.cut(front.state, Span(front.state.second, end_s, until_s))
    return subproblem_of(setting._replace(control=control), excerpt)


def _begun(control: Control, switches: Array) -> Array:
    """Drop the changes that do not begin before the horizon."""
    clearance_s = clearances_before(control, switches)["clearance_s"]
    first = np.diff(switches["cohort"], prepend=-1) != 0
    return switches.compress(first | (switches["start_s"] - clearance_s < control.horizon_s))
