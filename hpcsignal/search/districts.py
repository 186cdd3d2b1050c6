"""Cutting a district's subproblem out of the whole network's, and putting its plan back.

Vehicles come in when the whole network's loading has them come, and are due to leave when it has
them leave. Under an unchanged plan the district thus loads just as the whole does.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hpcsignal.compile.stages import SWITCH
from hpcsignal.dnl.standard import load, new_loading
from hpcsignal.dnl.timetable import NOT_DUE, ExitPrices
from hpcsignal.dnl.traffic import MOVER, OUTSIDE, STEP, Network, State
from hpcsignal.jit import kernel
from hpcsignal.model.arrays import Array, joined, offsets, ranges, records
from hpcsignal.search.district_map import Place
from hpcsignal.search.solution import with_lights
from hpcsignal.search.solver import Effort, Task
from hpcsignal.search.subproblem import Subproblem

# A step's times in the whole's loading, and whether it is its vehicle's first.
_TIMES = records("ready_s", "enter_s", "first")


class DistrictCutter:
    """Cuts districts out of one subproblem of the whole network, and puts their plans back."""

    def __init__(self, whole: Subproblem, late_ms: int, early_ms: int) -> None:
        self.whole = whole
        self._prices_ms = (late_ms, early_ms)
        links, _, steps = whole.network
        movers = whole.start.movers
        until_s = whole.span.until_s
        loading = new_loading(whole.start, movers[:0], until_s, log=len(steps))
        load(whole.network, with_lights(whole).lights, loading)
        entries = loading.entries[: loading.tally["entries"][0]]
        times = self._times = np.zeros(len(steps), _TIMES)
        times["ready_s"] = times["enter_s"] = until_s
        times["ready_s"][entries["step"] + 1] = entries["leave_s"]
        times["ready_s"][movers["step"]] = movers["ready_s"]
        times["enter_s"][entries["step"]] = entries["enter_s"]
        ending = steps["link"] == OUTSIDE
        times["enter_s"][ending] = times["ready_s"][ending]
        times["first"][movers["step"]] = True
        # Each step is listed under the link that it enters, and under the link that it leaves.
        keys = np.concatenate([steps["link"], steps["previous"]]) + 1
        self._by_link = np.argsort(keys.astype(np.min_scalar_type(len(links))), kind="stable")
        self._by_link %= len(steps)
        self._first_step = offsets(np.bincount(keys, minlength=len(links) + 1))[1:]
        self._first_switch = offsets(np.bincount(whole.switches["cohort"]))
        self._renumbered = np.full(len(links) + 1, OUTSIDE, np.int32)

    def has_traffic(self, place: Place) -> bool:
        return bool((self._first_step[place.links + 1] > self._first_step[place.links]).any())

    def cut(self, place: Place) -> Subproblem:
        whole = self.whole
        steps, movers, due_s = self._trips(place)
        table = place.link_table.copy()
        for column in ("wait_ms", "real"):  # a step may have changed what the links' waits cost
            table[column] = whole.network.links[column][place.links]
        switches = whole.switches.take(_runs(self._first_switch, place.signals))
        switches["cohort"] = np.searchsorted(place.signals, switches["cohort"])
        switches["stage"] -= place.stage_shift[switches["cohort"]]
        kept = whole.control.kept_greens
        if len(kept):
            kept = kept.compress(np.isin(kept["signal"], place.signals))
            kept["signal"] = np.searchsorted(place.signals, kept["signal"])
        return Subproblem(
            span=whole.span,
            network=Network(table, place.caps, steps),
            start=State(whole.start.second, movers, whole.start.debts[place.links]),
            control=place.control._replace(horizon_s=whole.control.horizon_s, kept_greens=kept),
            free=place.free,
            switches=switches,
            cuts_s=whole.cuts_s[place.signals],
            wait_limit_s=whole.wait_limit_s,
            exit_prices=ExitPrices(due_s, *self._prices_ms),
            # Equal work makes districts end together. Their ring is no reason for more of it.
            size=whole.size * len(place.free) // len(whole.free),
        )

    def solved(
        self,
        places: list[Place],
        effort: Effort,
        seed: Sequence[int],
        solve_all: Callable[[list[Task]], Iterable[Array]],
    ) -> Array:
        """Solve some districts from the same plan. Return the whole's switches with theirs in."""
        tasks = [Task(self.cut(place), effort, [*seed, n]) for n, place in enumerate(places)]
        return with_paths(self.whole.switches, [*map(free_switches, places, solve_all(tasks))])

    def _trips(self, place: Place) -> tuple[Array, Array, Array]:
        whole = self.whole.network.steps
        until_s = self.whole.span.until_s
        chosen = np.sort(self._by_link[_runs(self._first_step, place.links)])
        steps, movers, due_s = (np.empty(len(chosen), kind) for kind in (STEP, MOVER, np.int32))
        self._renumbered[place.links] = np.arange(len(place.links))
        written, trips = _write_trips(
            whole, self._times, self._renumbered, chosen, int(until_s), steps, movers, due_s
        )
        self._renumbered[place.links] = OUTSIDE
        return steps[:written], movers[:trips], due_s[:trips]


@kernel
def _write_trips(
    whole: Array,
    times: Array,
    renumbered: Array,
    chosen: Array,
    until_s: int,
    steps: Array,
    movers: Array,
    due_s: Array,
) -> tuple[int, int]:
    """Make each stay of a vehicle in a district a trip of its own. Count the steps and the trips.

    `chosen` lists in order the whole's steps that touch the district, some of them twice.
    """
    first = end = trips = number = 0
    before = -1
    for step in chosen:
        if step == before:
            continue
        before = step
        steps[end] = whole[step]
        copy = steps[end]
        end = end + 1
        copy["link"] = renumbered[copy["link"]]
        copy["previous"] = renumbered[copy["previous"]]
        if copy["link"] != OUTSIDE:
            continue
        arrival = times[step - (end - 1 - first)]
        leaving = times[step]
        # A vehicle that the link beyond holds back stays on its last link for that much longer.
        held_s = max(leaving["enter_s"] - leaving["ready_s"], 0)
        ready_s = arrival["ready_s"]
        copy["travel_s"] = 0
        if end - first > 1:
            steps[end - 2]["travel_s"] += held_s
        else:
            ready_s += held_s
        if ready_s < until_s or arrival["first"]:
            for position in range(first, end):
                steps[position]["links_left"] = end - 1 - position
            mover = movers[trips]
            mover["number"] = number
            mover["step"] = first
            mover["ready_s"] = ready_s
            due_s[trips] = NOT_DUE if whole[step]["link"] == OUTSIDE else leaving["enter_s"]
            first = end
            trips = trips + 1
        end = first
        number = number + 1
    return first, trips


def free_switches(place: Place, switches: Array) -> Array:
    """Return the switches of a district's free signals, in the whole's numbers."""
    free = np.zeros(len(place.signals), bool)
    free[place.free] = True
    kept = switches.compress(free[switches["cohort"]])
    kept["stage"] += place.stage_shift[kept["cohort"]]
    kept["cohort"] = place.signals[kept["cohort"]]
    return kept


def with_paths(switches: Array, paths: list[Array]) -> Array:
    """Give some cohorts new paths."""
    new = joined(paths, SWITCH)
    kept = switches.compress(~np.isin(switches["cohort"], new["cohort"]))
    both = joined([kept, new], SWITCH)
    return both.take(np.argsort(both["cohort"], kind="stable"))


def _runs(first: Array, chosen: Array) -> Array:
    return ranges(first[chosen], first[chosen + 1] - first[chosen])
