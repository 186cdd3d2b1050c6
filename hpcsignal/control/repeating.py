"""Running a scenario's signals under repeating timings, each as its controller would."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcsignal.compile.groups import with_groups
from hpcsignal.compile.stages import Control, plain_control
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.ring_barrier import (
    CONTROLLER,
    PEDESTRIANS,
    RING,
    SLOT,
    RingControllers,
)
from hpcsignal.control.stepped import NO_ROADS, load_stepped
from hpcsignal.dnl.capacity import Lights
from hpcsignal.dnl.lights import greens_in, lights_of_plan, palette_of
from hpcsignal.dnl.standard import GATE, Loading, new_loading
from hpcsignal.dnl.traffic import MOVER, Network, Traffic, empty_state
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
from hpcsignal.signals.signal import Signal, as_existing, signals_of
from hpcsignal.signals.timing import Cycles, greens_ds, steady, together, unrolled

# SUMO's actuated programs end a green at a gap of 3 s.
_PLAIN_PASSAGE_DS = 30


class RepeatingControl:
    """All of a scenario's signals."""

    def __init__(self, scenario: Scenario, options: Options, full_lags: bool = False) -> None:
        """With `full_lags`, a phase that lags a coordinated one always runs its full split."""
        self.scenario = scenario
        self.palette = palette_of(scenario)
        self._full_lags = full_lags
        self.signals = signals_of(scenario, options)
        self._first = offsets([len(signal.ids) for signal in self.signals])
        self.actuated = np.array([signal.actuated for signal in self.signals], bool)
        self._free = np.array([signal.runs_free for signal in self.signals], bool)

    def cycles(self, timing: Array, horizon_s: int) -> list[Cycles]:
        """Lay out each signal's plans from second 0 on."""
        return [
            _from_second_0(signal, rows, horizon_s)
            for signal, rows in zip(self.signals, by_signal(timing), strict=True)
        ]

    def fixed_plan(self, cycles: list[Cycles], horizon_s: int) -> Plan:
        """Return the rows of some signals at their full splits."""
        signals = [self.signals[one.series["signal"][0]] for one in cycles]
        parts = [
            _plain_rows(signal, one)
            for signal, one in zip(signals, cycles, strict=True)
            if not signal.has_rings
        ]
        ringed = [one for signal, one in zip(signals, cycles, strict=True) if signal.has_rings]
        if ringed:
            lights = Lights(np.zeros((len(self.signals), horizon_s), np.int16), 0)
            loading = new_loading(empty_state(NO_ROADS, 0), np.zeros(0, MOVER), horizon_s)
            system = self.system(together(ringed), actuated=False)
            parts.append(load_stepped(NO_ROADS, self.palette, system, lights, loading, True).rows)
        return cut_at(_merged(parts), horizon_s)

    def at_full_splits(self, others: Plan, cycles: list[Cycles]) -> Plan:
        """Add to the other signals' rows those of some cycles in which no green ends early."""
        return _merged([others.rows, self.fixed_plan(cycles, self.scenario.horizon_s).rows])

    def answering(self, others: Plan, cycles: list[Cycles], traffic: Traffic) -> Plan:
        """Add to the other signals' rows those that actuated controllers show to some traffic."""
        if not cycles:
            return others
        horizon_s = self.scenario.horizon_s
        network = traffic.network
        lights = lights_of_plan(self.palette, others, 0, horizon_s)
        loading = new_loading(empty_state(network, 0), traffic.departures, horizon_s)
        actuated = self.load(network, together(cycles), lights, loading, log=True)
        return _merged([others.rows, actuated.rows])

    def load(
        self, network: Network, cycles: Cycles, lights: Lights, loading: Loading, log: bool = False
    ) -> Plan:
        """Load some lights, with the signals of some cycles actuated in their place."""
        system = self.system(cycles, actuated=True)
        return load_stepped(network, self.palette, system, lights, loading, log)

    def existing(self) -> list[Cycles]:
        """Lay out the existing timing at each signal that answers traffic."""
        return [
            _as_it_runs(signal, timing, self.scenario.horizon_s)
            for signal in self.signals
            if (timing := signal.existing_actuated()) is not None
        ]

    def existing_cycles(self, number: int) -> Cycles:
        """Lay out the existing plans of a controller with rings."""
        signal = self.signals[number]
        return _as_it_runs(signal, signal.existing_plans(), self.scenario.horizon_s)

    def system(self, cycles: Cycles, actuated: bool) -> RingControllers:
        """Return the controllers of some cycles, as the kernels read them."""
        series = cycles.series
        slots = self._slots(cycles, actuated)
        first = np.flatnonzero(np.diff(series["signal"], prepend=-1))
        controllers = np.zeros(len(first), CONTROLLER)
        signals = series["signal"][first]
        controllers["signal"] = signals
        controllers["actuated"] = actuated
        controllers["series"] = first
        controllers["end_series"] = np.append(first[1:], len(series))
        controllers["rings"] = np.maximum.reduceat(slots["ring"], series["first"][first]) + 1
        controllers["coordinated"] = ~(actuated & (self._free | ~self.actuated)[signals])
        overruns = slots["min_green_ds"] > slots["green_ds"]
        overruns = np.logical_or.reduceat(overruns, series["first"][first])
        controllers["coordinated"] &= ~(overruns & self._free[signals])
        return RingControllers(
            series,
            slots,
            self._detectors[0],
            controllers,
            rings=np.zeros((len(first), controllers["rings"].max()), RING),
            pedestrians=np.zeros((len(first), np.diff(self._first).max()), PEDESTRIANS),
            gates=np.zeros(0, GATE),
        )

    def _slots(self, cycles: Cycles, actuated: bool) -> Array:
        series, splits = cycles
        ring_phase = self._first[splits["signal"]] + splits["phase"]
        slots = self._phases[ring_phase]
        slots["start_ds"] = splits["start_ds"]
        slots["green_ds"] = greens_ds(splits)
        slots["yellow_ds"] = splits["yellow_ds"]
        slots["clearance_ds"] = splits["yellow_ds"] + splits["all_red_ds"]
        for column in ("min_green_ds", "walk_ds"):
            slots[column] = np.minimum(slots[column], slots["green_ds"])
        # An actuated controller times a whole walk, however short the split.
        rows = self._rows[ring_phase]
        crossing_ds = rows["crossing_ds"] * rows["actuated"]
        recalled_ds = crossing_ds * (rows["recall"] == PEDESTRIAN_RECALL)
        slots["min_green_ds"] = np.maximum(slots["min_green_ds"], recalled_ds)
        slots["walk_ds"] = np.maximum(slots["walk_ds"], crossing_ds if actuated else recalled_ds)
        if not actuated:
            slots["recalled"] = slots["full"] = True
            slots["floating"] = slots["end_detector"] = 0
        _mark_barriers(slots, series)
        if self._full_lags and actuated:
            lags = _lagging(slots, self._coordinated[ring_phase])
            slots["recalled"] |= lags
            slots["full"] |= lags
        return slots

    @cached_property
    def _detectors(self) -> tuple[Array, Array]:
        """Return the links that call the signals' ring phases, and where each phase's begin.

        A signal without rings has a detector on each link, for each phase that serves it best.
        """
        scenario = self.scenario
        shares = scenario.shares()
        rings = scenario.rings
        signal_of_pair = rings.rows["signal"][rings.detectors[:, 0]]
        parts = [np.zeros((0, 2), np.int64)]
        for signal in self.signals:
            first = self._first[signal.number]
            if signal.has_rings:
                pairs = rings.detectors[signal_of_pair == signal.number]
                parts.append(np.add(pairs, [first - rings.of(signal.number).start, 0]))
            elif signal.existing_actuated() is not None:
                links = np.flatnonzero(scenario.links.signal == signal.number)
                parts.append(np.add(best_served(shares[links], links), [first, 0]))
        phase, link = np.concatenate(parts).T
        return link.astype(np.int32), np.searchsorted(phase, range(self._first[-1] + 1))

    @cached_property
    def _rows(self) -> Array:
        return np.concatenate([one.rows for one in self.signals])

    @cached_property
    def _coordinated(self) -> Array:
        return np.concatenate([one.coordinated for one in self.signals])

    @cached_property
    def _phases(self) -> Array:
        """Each ring phase as a slot that has no place in a cycle yet."""
        slots = joined(map(_as_slots, self.signals), SLOT).copy()
        slots["first_detector"] = self._detectors[1][:-1]
        slots["end_detector"] = self._detectors[1][1:]
        return slots


def with_existing_plan(scenario: Scenario, options: Options) -> Scenario:
    """Let the controllers with rings run, so that the field plan is theirs for these vehicles."""
    rings = scenario.rings
    field = scenario.field_plan
    ringed = np.unique(rings.rows["signal"])
    if not len(ringed) or (not field and len(ringed) < len(scenario.signal_ids)):
        return scenario
    if field and not rings.actuated and not len(rings.later):
        return scenario
    controllers = RepeatingControl(scenario, as_existing(options))
    horizon_s = scenario.horizon_s
    cycles = {signal: controllers.existing_cycles(signal) for signal in ringed}
    pretimed = [cycles[signal] for signal in ringed if not controllers.actuated[signal]]
    others = field.rows[~np.isin(field.rows["signal"], ringed)] if field else np.zeros(0, ROW)
    fixed = _merged([others, controllers.fixed_plan(pretimed, horizon_s).rows])
    actuated = [cycles[signal] for signal in np.flatnonzero(controllers.actuated)]
    traffic = build_traffic(scenario, options.permissive)
    return replace(scenario, field_plan=controllers.answering(fixed, actuated, traffic))


def at_full_splits(scenario: Scenario, options: Options, plan: Plan, timing: Array) -> Plan | None:
    """Return a plan with its actuated controllers at the full splits of a timing.

    With no timing, the existing one is taken if the plan is its work. Otherwise there is none.
    """
    if not scenario.rings.actuated or not (
        len(timing) or plan == with_existing_plan(scenario, options).field_plan
    ):
        return None
    controllers = RepeatingControl(scenario, options)
    horizon_s = scenario.horizon_s
    timings = by_signal(timing) or [
        one.existing_plans() if one.actuated else timing for one in controllers.signals
    ]
    cycles = [
        controllers.signals[s].cycles(timings[s], horizon_s)
        for s in np.flatnonzero(controllers.actuated)
    ]
    others = plan.rows[~controllers.actuated[plan.rows["signal"]]]
    return controllers.at_full_splits(Plan(others), cycles)


def build_control(scenario: Scenario, options: Options) -> Control:
    """Return the searches' tables. A signal that keeps its timing shows its field plan."""
    control = with_groups(plain_control(scenario, options), scenario, options)
    kept = np.flatnonzero(control.signals["kept"])
    if not len(kept):
        return control
    if scenario.field_plan:
        rows = cut_at(scenario.field_plan, scenario.horizon_s).rows
        return keeping(control, scenario, Plan(rows[np.isin(rows["signal"], kept)]))
    controllers = RepeatingControl(scenario, options)
    cycles = [controllers.existing_cycles(signal) for signal in kept.tolist()]
    return keeping(control, scenario, controllers.fixed_plan(cycles, scenario.horizon_s))


def keeping(control: Control, scenario: Scenario, plan: Plan) -> Control:
    greens = greens_in(palette_of(scenario), plan)
    return control._replace(kept=plan.rows.copy(), kept_greens=greens.copy())


def _as_it_runs(signal: Signal, timing: Array, horizon_s: int) -> Cycles:
    if timing["from_s"].any():
        return signal.cycles(timing, horizon_s)
    return steady(timing, 0, horizon_s)


def _from_second_0(signal: Signal, timing: Array, horizon_s: int) -> Cycles:
    """A signal whose first green would be too long starts out of step instead."""
    cycles = signal.cycles(timing, horizon_s)
    if not signal.has_rings:
        opening = signal.cycles(timing[timing["from_s"] == 0], int(timing["cycle_ds"][0]) // DS)
        first = _plain_rows(signal, opening)[0]
        if DS * min(first["green_s"], horizon_s) > signal.most_green_ds[first["phase"]]:
            return signal.cycles(timing, horizon_s, offset_ds=0)
    return cycles


def _plain_rows(signal: Signal, cycles: Cycles) -> Array:
    return unrolled(cycles, signal.least_green_ds[cycles.splits["phase"]] // DS).rows


def _merged(parts: list[Array]) -> Plan:
    rows = joined(parts, ROW)
    return Plan(rows[np.argsort(rows["signal"], kind="stable")])


def _as_slots(signal: Signal) -> Array:
    rows = signal.rows
    slots = np.zeros(len(signal.rows), SLOT)
    slots["phase"] = np.arange(len(rows))
    slots["barrier"] = rows["barrier"]
    slots["ring"] = np.searchsorted(np.unique(rows["ring"]), rows["ring"])
    if not signal.has_rings:
        slots["min_green_ds"] = signal.least_green_ds
        slots["passage_ds"] = _PLAIN_PASSAGE_DS
        slots["recalled"] = True
        return slots
    slots["walk_ds"] = np.maximum(np.maximum(rows["min_green_ds"], rows["crossing_ds"]), DS)
    slots["min_green_ds"] = np.maximum(rows["min_green_ds"], DS)
    # A hold, or a phase for pedestrians, has no vehicles to extend it and lasts its whole time.
    whole_ds = np.where(rows["role"] != FOR_VEHICLES, signal.least_green_ds, 0)
    walks = rows["recall"] == PEDESTRIAN_RECALL
    for column in ("min_green_ds", "walk_ds"):
        slots[column] = np.maximum(np.where(walks, slots["walk_ds"], slots[column]), whole_ds)
    slots["passage_ds"] = rows["passage_ds"]
    slots["dual_entry"] = rows["dual_entry"]
    slots["full"] = always_full(rows)
    slots["recalled"] = always_full(rows) | (rows["recall"] != NO_RECALL)
    slots["floating"] = (rows["floating"] > 0) & (rows["reference"] == 0)
    calls = rows["pedestrian_calls"]
    slots["pedestrian_gap_ds"] = np.where(calls > 0, 3600 * DS // np.maximum(calls, 1), 0)
    for opposed in signal.opposed_turns:
        crossed = rows["barrier"][signal.alone(opposed.oncoming_goes)]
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
