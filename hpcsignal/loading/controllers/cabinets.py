"""Running a scenario's signals under repeating timings, each as its controller would."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcsignal.loading.capacity import Lights
from hpcsignal.loading.controllers.ring_barrier import (
    CONTROLLER,
    PEDESTRIANS,
    RING,
    SLOT,
    RingControllers,
)
from hpcsignal.loading.controllers.stepped import load_stepped
from hpcsignal.loading.painting import greens_in, painted_plan, palette_of
from hpcsignal.loading.standard import GATE, Loading, new_loading
from hpcsignal.loading.traffic import (
    LINK,
    MOVER,
    STEP,
    Network,
    Traffic,
    build_traffic,
    empty_state,
)
from hpcsignal.model.arrays import Array, joined, offsets
from hpcsignal.model.options import Options
from hpcsignal.model.plan import ROW, Plan, by_signal, cut_at
from hpcsignal.model.rings import (
    DS,
    FOR_VEHICLES,
    NO_RECALL,
    PEDESTRIAN_RECALL,
    always_full,
    best_served,
)
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.groups import with_groups
from hpcsignal.signals.tables import Control, plain_control
from hpcsignal.signals.timing import Cabinet, as_in_force, cabinets_of
from hpcsignal.signals.unrolling import Cycles, greens_ds, steady, together, unrolled

_NO_ROADS = Network(np.zeros(0, LINK), np.zeros(0, np.int32), np.zeros(0, STEP))
# SUMO's actuated programs end a green at a gap of 3 s.
_PLAIN_PASSAGE_DS = 30


class Cabinets:
    """All of a scenario's signals."""

    def __init__(self, scenario: Scenario, options: Options, full_lags: bool = False) -> None:
        """With `full_lags`, a phase that lags a coordinated one always runs its full split."""
        self.scenario, self.palette, self._full_lags = scenario, palette_of(scenario), full_lags
        self.each = cabinets_of(scenario, options)
        self._first = offsets([len(cabinet.ids) for cabinet in self.each])
        self.actuated = np.array([cabinet.actuated for cabinet in self.each], bool)
        self._free = np.array([cabinet.runs_free for cabinet in self.each], bool)

    def cycles(self, timing: Array, horizon_s: int) -> list[Cycles]:
        """Lay out each signal's plans from second 0 on."""
        return [
            _from_second_0(cabinet, rows, horizon_s)
            for cabinet, rows in zip(self.each, by_signal(timing), strict=True)
        ]

    def fixed_plan(self, cycles: list[Cycles], horizon_s: int) -> Plan:
        """Return the rows of some signals at their full splits."""
        cabinets = [self.each[one.series["signal"][0]] for one in cycles]
        parts = [
            _plain_rows(cabinet, one)
            for cabinet, one in zip(cabinets, cycles, strict=True)
            if not cabinet.has_rings
        ]
        ringed = [one for cabinet, one in zip(cabinets, cycles, strict=True) if cabinet.has_rings]
        if ringed:
            lights = Lights(np.zeros((len(self.each), horizon_s), np.int16), 0)
            loading = new_loading(empty_state(_NO_ROADS, 0), np.zeros(0, MOVER), horizon_s)
            system = self._system(together(ringed), actuated=False)
            parts.append(load_stepped(_NO_ROADS, self.palette, system, lights, loading, True).rows)
        return cut_at(_merged(parts), horizon_s)

    def at_full_splits(self, others: Plan, cycles: list[Cycles]) -> Plan:
        """Add to the other signals' rows those of some cycles in which no green ends early."""
        return _merged([others.rows, self.fixed_plan(cycles, self.scenario.horizon_s).rows])

    def answering(self, others: Plan, cycles: list[Cycles], traffic: Traffic) -> Plan:
        """Add to the other signals' rows those that actuated controllers show to some traffic."""
        if not cycles:
            return others
        horizon_s, network = self.scenario.horizon_s, traffic.network
        lights = painted_plan(self.palette, others, 0, horizon_s)
        loading = new_loading(empty_state(network, 0), traffic.departures, horizon_s)
        return _merged(
            [others.rows, self.load(network, together(cycles), lights, loading, True).rows]
        )

    def load(
        self, network: Network, cycles: Cycles, lights: Lights, loading: Loading, log: bool = False
    ) -> Plan:
        """Load some lights, with the signals of some cycles actuated in their place."""
        system = self._system(cycles, actuated=True)
        return load_stepped(network, self.palette, system, lights, loading, log)

    def in_force(self) -> list[Cycles]:
        """Lay out the timing in force at each signal that answers traffic."""
        timings = (cabinet.actuated_in_force() for cabinet in self.each)
        return [steady(one, 0, self.scenario.horizon_s) for one in timings if one is not None]

    def _system(self, cycles: Cycles, actuated: bool) -> RingControllers:
        series, splits = cycles
        slots = self._phases[self._first[splits["signal"]] + splits["phase"]]
        slots["start_ds"], slots["green_ds"] = splits["start_ds"], greens_ds(splits)
        slots["yellow_ds"] = splits["yellow_ds"]
        slots["clearance_ds"] = splits["yellow_ds"] + splits["all_red_ds"]
        for column in ("min_green_ds", "walk_ds"):
            slots[column] = np.minimum(slots[column], slots["green_ds"])
        if not actuated:
            slots["recalled"] = slots["full"] = True
            slots["floating"] = slots["end_detector"] = 0
        _mark_barriers(slots, series)
        if self._full_lags and actuated:
            lags = _lagging(
                slots, self._coordinated[self._first[splits["signal"]] + splits["phase"]]
            )
            slots["recalled"] |= lags
            slots["full"] |= lags
        first = np.flatnonzero(np.diff(series["signal"], prepend=-1))
        controllers, signals = np.zeros(len(first), CONTROLLER), series["signal"][first]
        controllers["signal"], controllers["actuated"] = signals, actuated
        controllers["series"], controllers["end_series"] = first, np.append(first[1:], len(series))
        controllers["rings"] = np.maximum.reduceat(slots["ring"], series["first"][first]) + 1
        controllers["coordinated"] = ~(actuated & (self._free | ~self.actuated)[signals])
        return RingControllers(
            series,
            slots,
            self._detectors[0],
            controllers,
            rings=np.zeros((len(first), controllers["rings"].max()), RING),
            pedestrians=np.zeros((len(first), np.diff(self._first).max()), PEDESTRIANS),
            gates=np.zeros(0, GATE),
        )

    @cached_property
    def _detectors(self) -> tuple[Array, Array]:
        """Return the links that call the signals' ring phases, and where each phase's begin.

        A signal without rings has a detector on each link, for each phase that serves it best.
        """
        scenario, shares = self.scenario, self.scenario.shares()
        rings, parts = scenario.rings, []
        for cabinet in self.each:
            if cabinet.has_rings:
                phases = rings.of(cabinet.signal)
                pairs = rings.detectors[
                    rings.rows["signal"][rings.detectors[:, 0]] == cabinet.signal
                ]
                parts.append(np.add(pairs, [self._first[cabinet.signal] - phases.start, 0]))
            elif cabinet.actuated_in_force() is not None:
                links = np.flatnonzero(scenario.links.signal == cabinet.signal)
                parts.append(
                    np.add(best_served(shares[links], links), [self._first[cabinet.signal], 0])
                )
        pairs = np.concatenate([np.zeros((0, 2), np.int64), *parts])
        return pairs[:, 1].astype(np.int32), np.searchsorted(
            pairs[:, 0], range(self._first[-1] + 1)
        )

    @cached_property
    def _coordinated(self) -> Array:
        return np.concatenate([one.coordinated for one in self.each])

    @cached_property
    def _phases(self) -> Array:
        """Each ring phase as a slot that has no place in a cycle yet."""
        slots = joined(map(_as_slots, self.each), SLOT).copy()
        slots["first_detector"], slots["end_detector"] = (
            self._detectors[1][:-1],
            self._detectors[1][1:],
        )
        return slots


def with_timing_in_force(scenario: Scenario, options: Options) -> Scenario:
    """Let the controllers with rings run, so that the field plan is theirs for these vehicles."""
    rings, field = scenario.rings, scenario.field_plan
    ringed = np.unique(rings.rows["signal"])
    if not len(ringed) or (not field and len(ringed) < len(scenario.signal_ids)):
        return scenario
    if field and not rings.actuated:
        return scenario
    cabinets, horizon_s = Cabinets(scenario, as_in_force(options)), scenario.horizon_s
    cycles = {signal: steady(cabinets.each[signal].in_force(), 0, horizon_s) for signal in ringed}
    pretimed = [cycles[signal] for signal in ringed if not cabinets.actuated[signal]]
    others = field.rows[~np.isin(field.rows["signal"], ringed)] if field else np.zeros(0, ROW)
    fixed = _merged([others, cabinets.fixed_plan(pretimed, horizon_s).rows])
    actuated = [cycles[signal] for signal in np.flatnonzero(cabinets.actuated)]
    traffic = build_traffic(scenario, options.permissive)
    return replace(scenario, field_plan=cabinets.answering(fixed, actuated, traffic))


def at_full_splits(scenario: Scenario, options: Options, plan: Plan, timing: Array) -> Plan | None:
    """Return a plan with its actuated controllers at the full splits of a timing.

    With no timing, that in force is taken if the plan is its work. Otherwise there is none.
    """
    if not scenario.rings.actuated or not (
        len(timing) or plan == with_timing_in_force(scenario, options).field_plan
    ):
        return None
    cabinets, horizon_s = Cabinets(scenario, options), scenario.horizon_s
    timings = by_signal(timing) or [
        one.in_force() if one.actuated else timing for one in cabinets.each
    ]
    cycles = [
        cabinets.each[s].cycles(timings[s], horizon_s) for s in np.flatnonzero(cabinets.actuated)
    ]
    others = plan.rows[~cabinets.actuated[plan.rows["signal"]]]
    return cabinets.at_full_splits(Plan(others), cycles)


def build_control(scenario: Scenario, options: Options) -> Control:
    """Return the searches' tables. A signal that keeps its timing shows its field plan."""
    control = with_groups(plain_control(scenario, options), scenario, options)
    kept = np.flatnonzero(control.signals["kept"])
    if not len(kept):
        return control
    if scenario.field_plan:
        rows = cut_at(scenario.field_plan, scenario.horizon_s).rows
        return keeping(control, scenario, Plan(rows[np.isin(rows["signal"], kept)]))
    cabinets = Cabinets(scenario, options)
    cycles = [steady(cabinets.each[signal].in_force(), 0, scenario.horizon_s) for signal in kept]
    return keeping(control, scenario, cabinets.fixed_plan(cycles, scenario.horizon_s))


def keeping(control: Control, scenario: Scenario, plan: Plan) -> Control:
    greens = greens_in(palette_of(scenario), plan)
    return control._replace(kept=plan.rows.copy(), kept_greens=greens.copy())


def _from_second_0(cabinet: Cabinet, timing: Array, horizon_s: int) -> Cycles:
    """A signal whose first green would be too long starts out of step instead."""
    cycles = cabinet.cycles(timing, horizon_s)
    if not cabinet.has_rings:
        opening = cabinet.cycles(timing[timing["from_s"] == 0], int(timing["cycle_ds"][0]) // DS)
        first = _plain_rows(cabinet, opening)[0]
        if DS * min(first["green_s"], horizon_s) > cabinet.most_green_ds[first["phase"]]:
            return cabinet.cycles(timing, horizon_s, offset_ds=0)
    return cycles


def _plain_rows(cabinet: Cabinet, cycles: Cycles) -> Array:
    return unrolled(cycles, cabinet.least_green_ds[cycles.splits["phase"]] // DS).rows


def _merged(parts: list[Array]) -> Plan:
    rows = joined(parts, ROW)
    return Plan(rows[np.argsort(rows["signal"], kind="stable")])


def _as_slots(cabinet: Cabinet) -> Array:
    rows, slots = cabinet.rows, np.zeros(len(cabinet.rows), SLOT)
    slots["phase"], slots["barrier"] = np.arange(len(rows)), rows["barrier"]
    slots["ring"] = np.searchsorted(np.unique(rows["ring"]), rows["ring"])
    if not cabinet.has_rings:
        slots["min_green_ds"], slots["passage_ds"] = cabinet.least_green_ds, _PLAIN_PASSAGE_DS
        slots["recalled"] = True
        return slots
    slots["walk_ds"] = np.maximum(np.maximum(rows["min_green_ds"], rows["crossing_ds"]), DS)
    slots["min_green_ds"] = np.maximum(rows["min_green_ds"], DS)
    # A hold, or a phase for pedestrians, has no vehicles to extend it and lasts its whole time.
    whole_ds = np.where(rows["role"] != FOR_VEHICLES, cabinet.least_green_ds, 0)
    walks = rows["recall"] == PEDESTRIAN_RECALL
    for column in ("min_green_ds", "walk_ds"):
        slots[column] = np.maximum(np.where(walks, slots["walk_ds"], slots[column]), whole_ds)
    slots["passage_ds"], slots["dual_entry"] = rows["passage_ds"], rows["dual_entry"]
    slots["full"] = always_full(rows)
    slots["recalled"] = always_full(rows) | (rows["recall"] != NO_RECALL)
    slots["floating"] = (rows["floating"] > 0) & (rows["reference"] == 0)
    calls = rows["pedestrian_calls"]
    slots["pedestrian_gap_ds"] = np.where(calls > 0, 3600 * DS // np.maximum(calls, 1), 0)
    for crossing in cabinet.crossings:
        crossed = rows["barrier"][cabinet.alone(crossing.oncoming_goes)]
        slots["may_trap"] |= np.isin(rows["barrier"], crossed)
    return slots


def _lagging(slots: Array, coordinated: Array) -> Array:
    follows = (np.diff(slots["barrier_end"]) == 0) & (np.diff(slots["ring"]) == 0)
    return np.append(False, follows & coordinated[:-1])


def _mark_barriers(slots: Array, series: Array) -> None:
    """Fill in where each slot's barrier ends, among the slots and in time."""
    new = np.diff(slots["barrier"], prepend=-1) != 0
    new[series["first"]] = True
    first = np.flatnonzero(new)
    counts = np.diff(first, append=len(slots))
    slots["barrier_end"] = np.repeat(first + counts, counts)
    ends_ds = slots["start_ds"] + slots["green_ds"] + slots["clearance_ds"]
    last = np.append(new[1:] | (np.diff(slots["ring"]) != 0), True)
    slots["rest_ds"] = np.where(
        last, np.repeat(np.maximum.reduceat(ends_ds, first), counts) - ends_ds, 0
    )
