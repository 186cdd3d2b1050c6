"""MAXBAND (Little, Kelson and Gartner, 1981): offsets for the widest two-way green band.

The cycle, the splits and the travel times are given, as in the paper's Appendix A. Signals off the
arterial run Webster's splits on the same cycle.
"""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import highspy
import numpy as np

from hpcsignal.errors import InputError, suggestion
from hpcsignal.methods.baselines.cycles import cycle_of, packed, repeating
from hpcsignal.methods.baselines.fixed_time import Tuner
from hpcsignal.methods.baselines.parameters import MaxbandParameters
from hpcsignal.methods.baselines.tuned import Baseline
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.phasetime.schedule import is_legal
from hpcsignal.signals.rules import SignalRules
from hpcsignal.signals.timing import greens_ds


class Direction(NamedTuple):
    """One way along the arterial: its link at each signal, and the times between them."""

    links: list[int]
    travel_s: list[int]
    vehicles: int


class Maxband(Baseline):
    """The method `maxband`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        scenario = problem.scenario
        self.arterial = MaxbandParameters.of(problem.options).read()
        names = self.arterial.signals
        self.signals = [_signal_named(scenario, name) for name in names]
        for signal in (
            signal for signal in self.signals if problem.control.signals["kept"][signal]
        ):
            raise InputError(
                f"Signal {scenario.signal_ids[signal]!r} has to keep its timing, so MAXBAND cannot "
                "move it. Leave it out of the arterial, or use method cyclic."
            )
        self.outbound = _direction(scenario, self.signals)
        self.inbound = _direction(scenario, self.signals[::-1])
        if self.outbound is None:
            raise InputError(
                f"No vehicles drive from signal to signal along {names}. "
                "List neighbouring signals, in the order of travel."
            )

    def open(self, progress: Progress) -> Progress:
        problem = self.problem
        (cycle_s, cycles) = self._cycles()
        assert self.outbound is not None
        offsets_s = [0] * len(cycles)
        out = [self._green(cycles, link) for link in self.outbound.links]
        solved = None
        if self.inbound:
            back = [self._green(cycles, link) for link in self.inbound.links[::-1]]
            loops_s = np.add(self.outbound.travel_s, self.inbound.travel_s[::-1]).tolist()
            solved = widest_bands(
                cycle_s, out, back, loops_s, self.inbound.vehicles / self.outbound.vehicles
            )
        # With no way back, or no band that fits both ways, the outbound band is all there is.
        bands_s, lags_s = solved or ((min(length for _, length in out), 0), [0] * len(out))
        arrivals_s = lags_s[0] + out[0][0] + np.cumsum([0, *self.outbound.travel_s])
        for signal, arrival_s, lag_s, (start_s, _) in zip(
            self.signals, arrivals_s, lags_s, out, strict=True
        ):
            offsets_s[signal] = int(arrival_s - lag_s - start_s) % cycle_s
        schedule = repeating(problem.control, packed(cycles), np.array(offsets_s))
        if not is_legal(problem.control, schedule):
            raise InputError("MAXBAND's offsets break the control rules. Use --timing independent.")
        summary = {
            "cycle_s": cycle_s,
            "outbound_band_s": bands_s[0],
            "inbound_band_s": bands_s[1],
            "offsets_s": {problem.scenario.signal_ids[s]: offsets_s[s] for s in self.signals},
        }
        best = problem.score(schedule)
        return replace(
            progress, iteration=0, best=best, improved="maxband", summary={"maxband": summary}
        )

    def _cycles(self) -> tuple[int, list[Array]]:
        scenario = self.problem.scenario
        tuner = Tuner(self.problem)
        _, cycle_s, splits_s = self.arterial
        named = {_signal_named(scenario, name): splits for name, splits in splits_s.items()}
        given = {
            signal: self._given_cycle(signal, tuner.rules[signal], splits)
            for signal, splits in named.items()
        }
        if cycle_s is None:
            tuned = given.values() or map(
                tuner.best_cycles(skips=[False]).__getitem__, self.signals
            )
            cycle_s = max(int(cycle["cycle_ds"][0]) // DS for cycle in tuned)
        cycles = [
            given.get(signal, cycle)
            for signal, cycle in enumerate(tuner.cycles(cycle_s, skip=False))
        ]
        for signal in self.signals:
            if (total_s := cycles[signal]["cycle_ds"][0] // DS) != cycle_s:
                raise InputError(
                    f"Signal {scenario.signal_ids[signal]!r} has a cycle of {total_s} s, not "
                    f"{cycle_s} s. Choose a cycle that its splits and its green limits allow."
                )
        return cycle_s, cycles

    def _given_cycle(self, signal: int, rules: SignalRules, splits_s: Any) -> Array:
        name = self.problem.scenario.signal_ids[signal]
        phases = [*rules.round]
        clearance_s = rules.clearance_s[phases, np.roll(phases, -1)]
        least_s = (rules.min_green_s[phases] + clearance_s).tolist()
        most_s = (rules.max_green_s[phases] + clearance_s).tolist()
        fits = isinstance(splits_s, list | tuple) and len(splits_s) == len(least_s)
        if not fits or not all(
            type(split_s) is int and low <= split_s <= high
            for split_s, low, high in zip(splits_s, least_s, most_s, strict=True)
        ):
            raise InputError(
                f"Signal {name!r} has the splits {splits_s!r}. Give each of its {len(least_s)} "
                "phases whole seconds, clearance included, within its green limits (or add "
                "--no-max-green)."
            )
        return cycle_of(signal, rules, phases, np.array(splits_s))

    def _green(self, cycles: list[Array], link: int) -> tuple[int, int]:
        """Return the start, within the cycle, and the length of a link's longest green."""
        scenario = self.problem.scenario
        cycle = cycles[scenario.links.signal[link]]
        served = scenario.shares(self.problem.options.permissive)[link, cycle["phase"]] > 0
        if served.all():
            return 0, int(cycle["cycle_ds"][0]) // DS
        greens = []
        for first in np.flatnonzero(served & ~np.roll(served, 1)):
            count = int(np.argmin(np.roll(served, -first)))
            splits = cycle[(first + np.arange(count)) % len(served)]
            length_ds = splits["split_ds"][:-1].sum() + greens_ds(splits)[-1]
            greens.append((int(cycle["start_ds"][first]) // DS, int(length_ds) // DS))
        return max(greens, key=lambda green: green[1])


def widest_bands(
    cycle_s: int,
    out: list[tuple[int, int]],
    back: list[tuple[int, int]],
    loops_s: list[int],
    ratio: float,
) -> tuple[tuple[int, int], list[int]] | None:
    """Return both bands' widths, and how long after each outbound green's start its band begins.

    Each green is a start and a length. `loops_s` is the round trip between neighbours, and `ratio`
    is Little's k, the inbound flow over the outbound.
    """
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 0.0)
    band = solver.addIntegral()
    inbound = solver.addIntegral()
    lags = []
    leads = []
    for (start_s, length_s), (back_start_s, back_length_s) in zip(out, back, strict=True):
        lag = solver.addIntegral()
        back_lag = solver.addIntegral()
        solver.addConstrs(lag + band <= length_s, back_lag + inbound <= back_length_s)
        lags.append(lag)
        leads.append(lag - back_lag + (start_s - back_start_s))
    for (here, there), loop_s in zip(pairwise(leads), loops_s, strict=True):
        cycles = solver.addIntegral(lb=-(loop_s // cycle_s) - 6, ub=6)
        solver.addConstr(there - here - cycle_s * cycles == loop_s)
    # The lighter direction gets at least its share, and equal flows get equal bands.
    if ratio <= 1:
        solver.addConstr(inbound >= ratio * band)
    if ratio >= 1:
        solver.addConstr(inbound <= ratio * band)
    solver.maximize(band + ratio * inbound)
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    widths_s = round(solver.val(band)), round(solver.val(inbound))
    return widths_s, [round(solver.val(lag)) for lag in lags]


def _signal_named(scenario: Scenario, name: str) -> int:
    if name not in scenario.signal_ids:
        hint = suggestion(name, scenario.signal_ids)
        raise InputError(f"The arterial names the unknown signal {name!r}.{hint}")
    return scenario.signal_ids.index(name)


def _direction(scenario: Scenario, signals: list[int]) -> Direction | None:
    """Find the chain of links, one at each signal, that carries the most vehicles."""
    visits = scenario.visits
    at = np.flatnonzero(scenario.links.signal[visits.link] >= 0)
    link = visits.link[at]
    same = np.diff(visits.vehicle[at]) == 0
    travel_s = np.diff(visits.free_flow_entry_s[at])
    hops = Counter(map(tuple, np.column_stack([link[:-1], link[1:], travel_s])[same].tolist()))
    signal_of = scenario.links.signal.tolist()
    chains = {
        link: Direction([link], [], 0)
        for link, signal in enumerate(signal_of)
        if signal == signals[0]
    }
    for signal in signals[1:]:
        longer: dict[int, Direction] = {}
        for (here, there, travel_s), count in sorted(hops.items()):
            if here in chains and signal_of[there] == signal:
                links, times_s, vehicles = chains[here]
                if there not in longer or vehicles + count > longer[there].vehicles:
                    longer[there] = Direction(
                        [*links, there], [*times_s, travel_s], vehicles + count
                    )
        chains = longer
    return max(chains.values(), key=lambda chain: chain.vehicles, default=None)
