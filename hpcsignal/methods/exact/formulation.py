"""The paper's MILP, equations (1) to (8), with rule 2's debts in the place of a rate.

Two changes of variable keep it sparse. A vehicle's x is summed over time, into "has entered by t".
A phase-time arc y is split into its green, which is "on" for some seconds, and its change.
"""

from collections import defaultdict
from itertools import product

import numpy as np

from hpcsignal.compile.stages import FREE, SWITCH, Control, clearances_between, independent
from hpcsignal.dnl.capacity import VEHICLE, Lights, factors, paint_over
from hpcsignal.dnl.change import NO_PHASE, light_at, new_change
from hpcsignal.dnl.incidents import left_of, left_per_mille
from hpcsignal.errors import InputError
from hpcsignal.methods.exact.linear import ABSENT, LinearProgram, Term, delayed, negated
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.demand import weighted
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import MS, NO_SIGNAL, Scenario
from hpcsignal.phasetime.schedule import changes, new_switches

MOST_VARIABLES = 500_000


def check_size(scenario: Scenario, control: Control) -> None:
    """Refuse a program that is too large, before taking any memory for it."""
    entries = np.maximum(scenario.horizon_s - scenario.visits.free_flow_entry_s, 0).sum()
    per_second = len(scenario.links.ids)
    successors = np.zeros(len(control.signals), np.int64)
    signal = np.repeat(np.arange(len(successors)), control.signals["phases"])
    np.maximum.at(successors, signal, control.phases["successors"])
    for first, signals, _, _, stages in control.cohorts.tolist():
        per_second += stages * (successors[first : first + signals] + 1).prod()
    if (size := entries + per_second * scenario.horizon_s) > MOST_VARIABLES:
        raise InputError(
            f"The MILP would have about {size:,} variables, above the limit of {MOST_VARIABLES:,}. "
            "Use --method hybrid, which also proves a bound, or fewer vehicles "
            "and a shorter horizon."
        )


class Formulation:
    """A scenario's MILP, and the way back from its solution to a schedule."""

    def __init__(self, scenario: Scenario, options: Options, control: Control) -> None:
        check_size(scenario, control)
        scenario = weighted(scenario, options)
        self.scenario = scenario
        self.control = control
        self.program = LinearProgram()
        self._seconds = scenario.horizon_s
        self._shares = scenario.shares(options.permissive)
        self._kept = Lights(np.zeros((len(control.signals), self._seconds), np.int16), 0)
        paint_over(control.kept_greens, self._kept)
        if independent(control):
            self.program.offset += changes(control, np.zeros(0, SWITCH)) * control.penalty_ms / MS
        self._firsts: dict[int, Array] = {}
        self._changes: dict[tuple[int, int], Array] = {}
        # By signal: each phase's own green, and each change by (from, to, yellow, clearance).
        self._greens: dict[int, list[Array]] = {}
        self._local_changes: dict[int, dict[tuple[int, int, int, int], Array]] = {}
        for cohort in range(len(control.cohorts)):
            self._add_phase_time_network(cohort)
        self._add_links(*self._add_vehicles())

    def schedule(self, values: Array) -> Array:
        """Read the path of each cohort from a solution."""
        chosen = np.append(values > 0.5, False)
        switches = [(0, stage) for stage, first in self._firsts.items() if chosen[first[0]]]
        for (stage, following), change in self._changes.items():
            ends_s = np.flatnonzero(chosen[change]) + self._clearance(stage, following)[1]
            switches += [(second, following) for second in ends_s.tolist()]
        paths = []
        for index, (_, _, first, _, count) in enumerate(self.control.cohorts.tolist()):
            of_cohort = sorted(switch for switch in switches if first <= switch[1] < first + count)
            paths.append(new_switches(index, *zip(*of_cohort, strict=True)))
        return joined(paths, SWITCH)

    def _clearance(self, stage: int, following: int) -> tuple[int, int]:
        return clearances_between(self.control, stage, following).item()

    def _add_vehicles(self) -> tuple[list[list[Array]], list[list[Array]]]:
        """Add (1), (6) and (7). Return, by link, who has entered and left by each second."""
        program = self.program
        scenario = self.scenario
        visits = self.scenario.visits
        entered: list[list[Array]] = [[] for _ in scenario.links.ids]
        left: list[list[Array]] = [[] for _ in scenario.links.ids]
        leader: dict[tuple, Array] = {}
        for vehicle, depart_s in enumerate(scenario.vehicles.depart_s.tolist()):
            weight = scenario.vehicles.weight_ms[vehicle] / MS
            program.offset += weight * max(self._seconds - depart_s, 0)
            driven: tuple[tuple[int, int], ...] = ()
            ready = None
            for visit in range(*visits.first[vehicle : vehicle + 2]):
                link = int(visits.link[visit])
                earliest_s = visits.free_flow_entry_s[visit]
                has = program.series(
                    f"x_{vehicle}_{len(driven)}", self._seconds, earliest_s, whole=True
                )
                program.require([(delayed(has, 1), 1), (has, -1)], most=0)
                # Delay is each second in which a vehicle is ready but has not entered.
                program.cost(has, -weight)
                if ready is not None:
                    program.require([(has, 1), (ready, -1)], most=0)
                    program.cost(ready, weight)
                    left[driven[-1][0]].append(has)
                # Vehicles that came the same way from their start, as fast, keep their order.
                driven += ((link, int(earliest_s) - depart_s),)
                if driven in leader:
                    program.require([(has, 1), (leader[driven], -1)], most=0)
                leader[driven] = has
                entered[link].append(has)
                ready = delayed(has, visits.travel_s[visit])
            assert ready is not None
            left[driven[-1][0]].append(ready)
        return entered, left

    def _add_links(self, entered: list[list[Array]], left: list[list[Array]]) -> None:
        """Add storage, (5), and capacity, (3') and (4)."""
        program = self.program
        links = self.scenario.links
        for link in (link for link, users in enumerate(entered) if users):
            inside = [(has, 1) for has in entered[link]]
            if len(inside) > links.storage_veh[link]:
                program.require(
                    inside + [(has, -1) for has in left[link]], most=links.storage_veh[link]
                )
            entering = inside + [(delayed(has, 1), -1) for has in entered[link]]
            fixed, lights = self._capacities_by_second(link)
            # Debts are multiples of this, and saying so tightens the relaxation.
            unit = int(np.gcd.reduce(np.hstack([VEHICLE, fixed, *(cap for _, cap, _ in lights)])))
            debt = program.series(f"w_{link}", self._seconds, upper=VEHICLE // unit - 1)
            program.require(
                [(series, factor * VEHICLE // unit) for series, factor in entering]
                + [(delayed(debt, 1), 1), (debt, -1)]
                + [(series, -sign * cap // unit) for series, cap, sign in lights],
                most=fixed // unit,
            )
            if lights:
                whole = [(series, -sign * np.ceil(cap / VEHICLE)) for series, cap, sign in lights]
                program.require(entering + whole, most=0)

    def _capacities_by_second(self, link: int) -> tuple[Array, list[tuple[Array, Array, int]]]:
        """Return what incidents leave of a link's capacity: without a signal, and under lights."""
        links = self.scenario.links
        left = left_per_mille(self.scenario.incidents, link, self._seconds)
        if links.signal[link] == NO_SIGNAL:
            return left_of(round(links.capacity_vph[link]), left), []
        kept = self.control.signals["kept"][links.signal[link]]
        lights = self._kept_capacities(link) if kept else self._capacities(link)
        return np.zeros_like(left), [(when, left_of(cap, left), sign) for when, cap, sign in lights]

    def _caps(self, link: int) -> Array:
        """Return a link's capacity under each light."""
        scenario = self.scenario
        count = self.control.signals["all_phases"][scenario.links.signal[link]]
        factor = factors(self._shares[link, :count], scenario.yellow_factors[link])
        return np.rint(scenario.links.capacity_vph[link] * factor).astype(int)

    def _kept_capacities(self, link: int) -> list[tuple[Array, int, int]]:
        """Like `_capacities`, at a signal that keeps its timing: its one phase is always on."""
        signal = self.scenario.links.signal[link]
        caps = self._caps(link)[self._kept.shown[signal]]
        (always,) = self._greens[signal]
        return [(np.where(caps == cap, always, ABSENT), cap, 1) for cap in {*caps.tolist()} - {0}]

    def _capacities(self, link: int) -> list[tuple[Array, int, int]]:
        """Return a link's capacity as (when a light shows, its capacity, its sign)."""
        scenario = self.scenario
        signal = self.scenario.links.signal[link]
        _, first_phase, _, _, count, _ = self.control.signals[signal].tolist()
        greens = self._greens[signal]
        caps = self._caps(link)
        lights = [(green, int(cap), 1) for green, cap in zip(greens, caps, strict=False)]
        for (phase, following, yellow_s, clearance_s), made in self._local_changes[signal].items():
            least_s = self.control.phases["min_green_s"][first_phase + following]
            times_s = (0, yellow_s, clearance_s, min(scenario.startup_lost_s, least_s))
            change = new_change(phase, following, count, *times_s)
            whole = np.arange(self._seconds) + clearance_s < self._seconds
            for when, shown in (
                (np.where(whole, made, ABSENT), change),
                (np.where(whole, ABSENT, made), change._replace(following=NO_PHASE)),
            ):
                for after_s in range(clearance_s):
                    lights.append((delayed(when, after_s), int(caps[light_at(shown, after_s)]), 1))
            for after_s in range(change.green_s, change.started_s):
                starting = delayed(made, after_s)
                lights += [
                    (starting, int(caps[light_at(change, after_s)]), 1),
                    (starting, int(caps[following]), -1),
                ]
        return [light for light in lights if light[1]]

    def _add_phase_time_network(self, cohort: int) -> None:
        """Add (8), and the third term of (1)."""
        program = self.program
        control = self.control
        seconds = self._seconds
        first_signal, signals, first, phases, count = control.cohorts[cohort].tolist()
        its_stages = range(first, first + count)
        starts = defaultdict[int, list[Term]](list)
        ends = defaultdict[int, list[Term]](list)
        for stage in its_stages[:phases]:
            self._firsts[stage] = program.series(f"first_{stage}", seconds, end=1, whole=True)
            starts[stage].append((self._firsts[stage], 1))
        program.require([(self._firsts[stage][:1], 1) for stage in its_stages[:phases]], 1, 1)
        for stage in its_stages:
            for following in self._successors(cohort, stage):
                _, clearance_s = self._clearance(stage, following)
                change = program.series(f"y_{stage}_{following}", seconds, first=1, whole=True)
                self._changes[stage, following] = change
                ends[stage].append((change, 1))
                starts[following].append((delayed(change, clearance_s), 1))
                program.cost(delayed(change, clearance_s), control.penalty_ms / MS)
        on = {}
        for stage in its_stages:
            row = control.stages[stage]
            start = self._sum(f"start_{stage}", starts[stage])
            on[stage] = self._green(
                f"on_{stage}", start, ends[stage], row["min_green_s"], row["max_green_s"]
            )
            if row["listed"]:
                listed_s = control.listed_s[row["first_listed"] :][: row["listed"]].tolist()
                self._restrict(stage, start, ends[stage], listed_s)
        for member in range(signals):
            self._add_signal(first_signal + member, member, on)

    def _successors(self, cohort: int, stage: int) -> list[int]:
        control = self.control
        row = self.control.stages[stage]
        if row["following"] != FREE:
            return [int(row["following"])]
        first_signal, signals, first, _, _ = control.cohorts[cohort].tolist()
        digits = []
        for member, phase in enumerate(control.local[stage, :signals].tolist()):
            _, first_phase, _, stride, _, _ = control.signals[first_signal + member].tolist()
            row = first_phase + phase
            successors = control.successors[row, : control.phases["successors"][row]].tolist()
            digits.append([stride * choice for choice in (phase, *successors)])
        return [first + sum(choice) for choice in product(*digits)][1:]

    def _add_signal(self, signal: int, member: int, on: dict[int, Array]) -> None:
        """Derive one signal's own greens and changes, and hold them to its own limits."""
        control = self.control
        local = self.control.local[:, member].tolist()
        _, first_phase, count, *_ = control.signals[signal].tolist()
        sums = defaultdict[tuple[int, int, int, int], list[Term]](list)
        for (stage, following), change in self._changes.items():
            if stage in on and local[stage] != local[following]:
                timing = self._clearance(stage, following)
                sums[local[stage], local[following], *timing].append((change, 1))
        made = {
            key: self._sum(f"change_{signal}_{n}", terms)
            for n, (key, terms) in enumerate(sums.items())
        }
        self._local_changes[signal] = made
        self._greens[signal] = []
        for phase, limits_s in enumerate(control.phases[first_phase:][:count].tolist()):
            stages = [stage for stage in on if local[stage] == phase]
            if len(on) == count:
                self._greens[signal].append(on[stages[0]])
                continue
            starts = [(self._firsts[stage], 1) for stage in stages if stage in self._firsts]
            starts += [
                (delayed(change, key[3]), 1) for key, change in made.items() if key[1] == phase
            ]
            ends = [(change, 1) for key, change in made.items() if key[0] == phase]
            start = self._sum(f"own_start_{signal}_{phase}", starts)
            self._greens[signal].append(
                self._green(f"own_on_{signal}_{phase}", start, ends, *limits_s[:2])
            )

    def _green(self, name: str, start: Array, ends: list[Term], least_s: int, most_s: int) -> Array:
        """Add a green that is on from each start to the next end, within its limits."""
        program = self.program
        on = self.program.series(name, self._seconds)
        program.require([(on, 1), (delayed(on, 1), -1), (start, -1), *ends], 0, 0)
        program.require([(on, 1), *self._recent(start, least_s)], least=0)
        if most_s < self._seconds:
            program.require([(on, 1), *self._recent(start, most_s)], most=0)
        return on

    def _recent(self, start: Array, seconds: int) -> list[Term]:
        return [(delayed(start, ago_s), -1) for ago_s in range(min(seconds, self._seconds))]

    def _restrict(self, stage: int, start: Array, ends: list[Term], listed_s: list[int]) -> None:
        """Appendix A: each end belongs to a start that was one of the listed greens before."""
        arcs = {
            s: self.program.series(f"green_{stage}_{s}", self._seconds, whole=True)
            for s in listed_s
        }
        self.program.require([(start, -1), *((arc, 1) for arc in arcs.values())], 0, 0)
        self.program.require(
            [*negated(ends), *((delayed(arc, s), 1) for s, arc in arcs.items())], 0, 0
        )

    def _sum(self, name: str, terms: list[Term]) -> Array:
        if len(terms) == 1:
            return terms[0][0]
        total = self.program.series(name, self._seconds)
        self.program.require([(total, -1), *terms], 0, 0)
        return total
