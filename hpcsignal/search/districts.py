"""Cutting a district's subproblem out of the whole network's, and putting its plan back.

Vehicles come in when the whole network's loading has them come, and are due to leave when it has
them leave. Under an unchanged plan the district thus loads just as the whole does.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import SWITCH
from hpcsignal.dnl.standard import load, new_loading
from hpcsignal.dnl.timetable import NOT_DUE, ExitPrices
from hpcsignal.dnl.traffic import MOVER, OUTSIDE, STEP, Network, State
from hpcsignal.jit import kernel, side_by_side
from hpcsignal.model.arrays import Array, copied, joined, offsets, ranges, records
from hpcsignal.search.district_map import Place
from hpcsignal.search.solution import with_lights
from hpcsignal.search.solver import Effort, Task
from hpcsignal.search.subproblem import Subproblem

# A step's times in the whole's loading, and whether it is its vehicle's first.
_TIMES = records("ready_s", "enter_s", "first")


class _Holders(NamedTuple):
    """All districts' links laid end to end, and for each link a chain of its places there."""

    first: Array  # by link, and one more for OUTSIDE
    following: Array
    links: Array
    districts: Array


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
        self._times = np.empty(len(steps), _TIMES)
        self._visited = np.zeros(len(links) + 1, bool)  # the last entry stands for OUTSIDE
        _note_times(steps, movers, entries, int(until_s), self._times, self._visited)
        self._first_switch = offsets(np.bincount(whole.switches["cohort"]))

    def has_traffic(self, place: Place) -> bool:
        return bool(self._visited[place.links].any())

    def cut(self, place: Place) -> Subproblem:
        return self.cut_all([place])[0]

    def cut_all(self, places: Sequence[Place], threads: int = 1) -> list[Subproblem]:
        """Cut several districts, for little more than the cost of one."""
        links, _, steps = self.whole.network
        held = np.concatenate([np.zeros(0, int), *(place.links for place in places)])
        holder = np.repeat(np.arange(len(places)), [len(place.links) for place in places])
        holders = _Holders(np.full(len(links) + 1, -1), np.empty(len(held), int), held, holder)
        ends = np.zeros(len(places), int)
        _list_steps(steps, holders, ends, np.zeros(0, np.int32))
        first = offsets(ends)
        chosen = np.empty(first[-1], np.int32)
        _list_steps(steps, holders, first[:-1].copy(), chosen)
        parts = [*zip(places, np.split(chosen, first[1:-1]), strict=False)]
        return side_by_side(lambda part: self._cut(*part), parts, threads)

    def _cut(self, place: Place, chosen: Array) -> Subproblem:
        whole = self.whole
        steps, movers, due_s = self._trips(place, chosen)
        table = copied(place.link_table)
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
            left_ms=whole.left_ms[place.links] if len(whole.left_ms) else whole.left_ms,
        )

    def new_paths(
        self,
        places: Mapping[int, Place],
        effort: Effort,
        seed: Sequence[int],
        solve_all: Callable[[list[Task]], Iterable[Array]],
        threads: int = 1,
    ) -> Array:
        """Solve some districts, by number, from the same plan. Return their own signals' paths."""
        parts = zip(places, self.cut_all([*places.values()], threads), strict=True)
        tasks = [Task(part, effort, [*seed, number]) for number, part in parts]
        return joined(map(free_switches, places.values(), solve_all(tasks)), SWITCH)

    def _trips(self, place: Place, chosen: Array) -> tuple[Array, Array, Array]:
        whole = self.whole.network.steps
        until_s = self.whole.span.until_s
        steps, movers, due_s = (np.empty(len(chosen), kind) for kind in (STEP, MOVER, np.int32))
        renumbered = np.full(len(self._visited), OUTSIDE, np.int32)
        renumbered[place.links] = np.arange(len(place.links))
        written, trips = _write_trips(
            whole, self._times, renumbered, chosen, int(until_s), steps, movers, due_s
        )
        return steps[:written], movers[:trips], due_s[:trips]


@kernel
def _note_times(
    steps: Array, movers: Array, entries: Array, until_s: int, times: Array, visited: Array
) -> None:
    for time in times:
        time["ready_s"] = time["enter_s"] = until_s
        time["first"] = False
    for mover in movers:
        times[mover["step"]]["ready_s"] = mover["ready_s"]
        times[mover["step"]]["first"] = True
    for entry in entries:
        times[entry["step"]]["enter_s"] = entry["enter_s"]
        times[entry["step"] + 1]["ready_s"] = entry["leave_s"]
    for number, step in enumerate(steps):
        visited[step["link"]] = visited[step["previous"]] = True
        if step["link"] == OUTSIDE:
            times[number]["enter_s"] = times[number]["ready_s"]


@kernel
def _list_steps(steps: Array, holders: _Holders, ends: Array, chosen: Array) -> None:
    """Add each step to the lists of the districts that it touches. With no room, only count."""
    for link in holders.links:
        holders.first[link] = -1
    for number, link in enumerate(holders.links):
        holders.following[number] = holders.first[link]
        holders.first[link] = number
    for number, step in enumerate(steps):
        for link in (step["link"], step["previous"]):
            held = holders.first[link]
            while held >= 0:
                district = holders.districts[held]
                if len(chosen):
                    chosen[ends[district]] = number
                ends[district] += 1
                held = holders.following[held]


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
