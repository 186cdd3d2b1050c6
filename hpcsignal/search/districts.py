"""Cutting a district's subproblem out of the whole network's, and putting its plan back.

Vehicles come in when the whole network's loading has them come, and are due to leave when it has
them leave. Under an unchanged plan the district thus loads just as the whole does.
"""

import numpy as np

from hpcsignal.loading.standard import load, new_loading
from hpcsignal.loading.timetable import NOT_DUE, ExitPrices
from hpcsignal.loading.traffic import MOVER, OUTSIDE, STEP, Network, State
from hpcsignal.model.arrays import Array, joined, offsets, ranges
from hpcsignal.phasetime.schedule import SWITCH
from hpcsignal.search.district_map import Place
from hpcsignal.search.solution import painted
from hpcsignal.search.subproblem import Subproblem


class DistrictCutter:
    """Cuts districts out of one subproblem of the whole network, and puts their plans back."""

    def __init__(self, whole: Subproblem, late_ms: int, early_ms: int) -> None:
        self._whole, self._prices_ms = whole, (late_ms, early_ms)
        (links, _, steps), movers, until_s = whole.network, whole.start.movers, whole.span.until_s
        loading = new_loading(whole.start, movers[:0], until_s, log=len(steps))
        load(whole.network, painted(whole).lights, loading)
        entries = loading.entries[: loading.tally["entries"][0]]
        self._ready_s, self._enter_s = np.full((2, len(steps)), until_s, np.int32)
        self._ready_s[entries["step"] + 1] = entries["leave_s"]
        self._ready_s[movers["step"]] = movers["ready_s"]
        self._enter_s[entries["step"]] = entries["enter_s"]
        ending = steps["link"] == OUTSIDE
        self._enter_s[ending] = self._ready_s[ending]
        self._starts = np.zeros(len(steps), bool)
        self._starts[movers["step"]] = True
        # Each step is listed under the link that it enters, and under the link that it leaves.
        keys = np.concatenate([steps["link"], steps["previous"]]) + 1
        self._by_link = np.argsort(keys.astype(np.min_scalar_type(len(links))), kind="stable")
        self._by_link %= len(steps)
        self._first_step = offsets(np.bincount(keys, minlength=len(links) + 1))[1:]
        self._first_switch = offsets(np.bincount(whole.switches["controller"]))
        self._renumbered = np.full(len(links) + 1, OUTSIDE, np.int32)

    def has_traffic(self, place: Place) -> bool:
        return bool((self._first_step[place.links + 1] > self._first_step[place.links]).any())

    def cut(self, place: Place) -> Subproblem:
        whole = self._whole
        steps, movers, due_s = self._trips(place)
        table = place.link_table.copy()
        table["wait_ms"] = whole.network.links["wait_ms"][place.links]
        switches = whole.switches.take(_runs(self._first_switch, place.signals))
        switches["controller"] = np.searchsorted(place.signals, switches["controller"])
        switches["stage"] -= place.stage_shift[switches["controller"]]
        return Subproblem(
            span=whole.span,
            network=Network(table, place.caps, steps),
            start=State(whole.start.second, movers, whole.start.debts[place.links]),
            control=place.control._replace(horizon_s=whole.control.horizon_s),
            free=place.free,
            switches=switches,
            cuts_s=whole.cuts_s[place.signals],
            wait_limit_s=whole.wait_limit_s,
            exit_prices=ExitPrices(due_s, *self._prices_ms),
            # Equal work makes districts end together. Their ring is no reason for more of it.
            size=whole.size * len(place.free) // len(whole.free),
        )

    def _trips(self, place: Place) -> tuple[Array, Array, Array]:
        """Make each stay of a vehicle in the district a trip of its own."""
        whole, until_s = self._whole.network.steps, self._whole.span.until_s
        chosen = np.sort(self._by_link[_runs(self._first_step, place.links)])
        chosen = chosen[np.diff(chosen, prepend=-1) > 0]
        steps = whole.take(chosen)
        self._renumbered[place.links] = np.arange(len(place.links))
        for column in ("link", "previous"):
            steps[column] = self._renumbered[steps[column]]
        self._renumbered[place.links] = OUTSIDE

        last = np.flatnonzero(steps["link"] == OUTSIDE)
        first = np.append(0, last + 1)[:-1]
        steps["links_left"] = np.repeat(last, last - first + 1) - np.arange(len(steps))
        movers = np.empty(len(first), MOVER)
        movers["number"], movers["step"] = np.arange(len(first)), first
        # A vehicle that the link beyond holds back stays on its last link for that much longer.
        out = chosen[last]
        held_s = np.maximum(self._enter_s[out] - self._ready_s[out], 0)
        steps["travel_s"][last] = 0
        steps["travel_s"][last[last > first] - 1] += held_s[last > first]
        movers["ready_s"] = self._ready_s[chosen[first]] + held_s * (last == first)
        due_s = np.where(whole["link"][out] == OUTSIDE, NOT_DUE, self._enter_s[out])

        kept = (movers["ready_s"] < until_s) | self._starts[chosen[first]]
        counts = (last - first + 1)[kept]
        movers = movers.compress(kept)
        movers["step"] = offsets(counts)[:-1]
        steps = joined([steps.take(ranges(first[kept], counts))], STEP)
        return steps, movers, due_s[kept].astype(np.int32)


def own_switches(place: Place, switches: Array) -> Array:
    """Return the switches of a district's free signals, in the whole's numbers."""
    free = np.zeros(len(place.signals), bool)
    free[place.free] = True
    own = switches.compress(free[switches["controller"]])
    own["stage"] += place.stage_shift[own["controller"]]
    own["controller"] = place.signals[own["controller"]]
    return own


def with_paths(switches: Array, paths: list[Array]) -> Array:
    """Give some controllers new paths."""
    new = joined(paths, SWITCH)
    kept = switches.compress(~np.isin(switches["controller"], new["controller"]))
    both = joined([kept, new], SWITCH)
    return both.take(np.argsort(both["controller"], kind="stable"))


def _runs(first: Array, chosen: Array) -> Array:
    return ranges(first[chosen], first[chosen + 1] - first[chosen])
