"""What a plan achieves, measured on the trajectories of its standard loading."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcsignal.dnl.capacity import Lights, greens_of, looks_green, paint
from hpcsignal.dnl.penalties import NO_WAIT_LIMIT
from hpcsignal.dnl.standard import STOP_S
from hpcsignal.dnl.stretches import load_stretches
from hpcsignal.dnl.traffic import Traffic, empty_state
from hpcsignal.evaluation.measures import Measures, Observed
from hpcsignal.model.arrays import Array, offsets, records
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import MS, NO_CLASS, NO_SIGNAL, Scenario
from hpcsignal.signals.walks import walk_waits_s

NEVER = -1  # the entry time of a link that the vehicle has not reached by the horizon
_VEHICLES_A_LOG = 100_000
_TRIP = records(
    "finished", "travel_s", "delay_s", "longest_wait_s", "stops", "arrivals", "on_green"
)


class Driven(NamedTuple):
    """Some vehicles' trajectories. Each array is by visit of `scenario`, which has only them."""

    scenario: Scenario
    first_vehicle: int
    enter_s: Array
    ready_s: Array
    wait_s: Array


def entry_times(scenario: Scenario, traffic: Traffic, lights: Lights) -> Array:
    """Load some lights, and return the entry time of each of the scenario's visits.

    The log of moves is four times that size, so it is kept for only some vehicles at a time.
    """
    first = scenario.first_visits
    shift = first[:-1] - traffic.departures["step"]
    enter_s = np.full(first[-1], NEVER, np.int32)
    cuts_s = np.minimum(
        scenario.vehicles.depart_s[_VEHICLES_A_LOG::_VEHICLES_A_LOG], scenario.horizon_s
    )
    state = empty_state(traffic.network, 0)
    for end_s in sorted({*cuts_s.tolist(), scenario.horizon_s}):
        ((state, _, log),) = load_stretches(traffic, lights, [state], [end_s], NO_WAIT_LIMIT, True)
        enter_s[shift[log["number"]] + log["step"]] = log["enter_s"]
    return enter_s


def driven(scenario: Scenario, enter_s: Array) -> Iterator[Driven]:
    """Yield the trajectories of some vehicles at a time, to spare a long horizon's memory."""
    first_vehicle = first_visit = 0
    for part in scenario.parts():
        its_enter_s = enter_s[first_visit : first_visit + len(part.visits.link)]
        yield Driven(part, first_vehicle, its_enter_s, *waits(part, its_enter_s))
        first_vehicle += len(part.vehicles.ids)
        first_visit += len(its_enter_s)


def waits(scenario: Scenario, enter_s: Array) -> tuple[Array, Array]:
    """Rule 1: return each visit's ready time and wait, both cut off at the horizon."""
    visits = scenario.visits
    horizon_s = scenario.horizon_s
    enter_s = np.where(enter_s == NEVER, horizon_s, enter_s)
    ready_s = np.roll(enter_s + visits.travel_s, 1)
    ready_s[visits.first[:-1]] = scenario.vehicles.depart_s
    ready_s = np.minimum(ready_s, horizon_s)
    return ready_s, enter_s - ready_s


def queue_lengths(
    queue: Array, joins_s: Array, leaves_s: Array
) -> Iterator[tuple[int, Array, Array]]:
    """Follow some waits. Yield each queue, the seconds at which it changes, and its new lengths."""
    order = np.argsort(queue, kind="stable")
    counts = np.bincount(queue)
    for number, waits_in in enumerate(np.split(order, np.cumsum(counts)[:-1])):
        if len(waits_in):
            events = np.sort(np.append(2 * joins_s[waits_in] + 1, 2 * leaves_s[waits_in]))
            yield number, events >> 1, np.cumsum(2 * (events & 1) - 1)


class GreenArrivals:
    """Tells who reaches a signal link before the horizon, on green."""

    def __init__(self, scenario: Scenario, plan: Plan, permissive: bool) -> None:
        self._signal = scenario.links.signal
        counts = np.diff(scenario.phases.first)
        # Links of one kind have as many phases, and the same share in each.
        links = np.column_stack([np.append(counts, 0)[self._signal], scenario.shares(permissive)])
        kinds, kind = np.unique(links, axis=0, return_inverse=True)
        green = [
            looks_green(row[1 : 1 + int(row[0])]) if row[0] else np.zeros(1, bool) for row in kinds
        ]
        self._green = np.concatenate(green)
        self._first = offsets([*map(len, green)])[kind.ravel()]
        greens = greens_of(plan, counts, scenario.startup_lost_s)
        self._shown = paint(greens, len(counts), 0, scenario.horizon_s).shown

    def by_visit(self, part: Driven) -> Array:
        link = part.scenario.visits.link
        arrives = (self._signal != NO_SIGNAL)[link] & (part.ready_s < part.scenario.horizon_s)
        light = self._shown[self._signal[link[arrives]], part.ready_s[arrives]]
        arrives[arrives] = self._green[self._first[link[arrives]] + light]
        return arrives


def measure(
    scenario: Scenario,
    plan: Plan,
    enter_s: Array,
    permissive: bool,
    max_wait_s: int | None,
    on_part: Callable[[Driven], None] = lambda part: None,
) -> Measures:
    """Measure a plan's traffic, given when each vehicle enters each link.

    Whoever counts other things can see the trajectories too, through `on_part`.
    """
    greens = GreenArrivals(scenario, plan, permissive)
    vehicles = scenario.vehicles
    trips = np.empty(len(vehicles.ids), _TRIP)
    for part in driven(scenario, enter_s):
        _sum_up(part, greens, trips[part.first_vehicle :][: len(part.scenario.vehicles.ids)])
        on_part(part)
    arrivals = trips["arrivals"].sum()
    classes = {}
    if scenario.classes != (NO_CLASS,):
        classes = {
            scenario.classes[number]: _of_trips(scenario, trips, vehicles.vehicle_class == number)
            for number in np.unique(vehicles.vehicle_class)
        }
    walk_wait_s = None
    if len(scenario.links.crosswalks):
        walk_wait_s = float(walk_waits_s(scenario, plan).mean())
    over_max_wait = None
    if max_wait_s is not None:
        over_max_wait = int(np.count_nonzero(trips["longest_wait_s"] > max_wait_s))
    return replace(
        _of_trips(scenario, trips, slice(None)),
        weighted_delay_s=int(trips["delay_s"].astype(np.int64) @ vehicles.weight_ms) / MS,
        arrivals_on_green=float(trips["on_green"].sum() / arrivals) if arrivals else 1.0,
        classes=classes,
        walk_wait_s=walk_wait_s,
        vehicles_over_max_wait=over_max_wait,
        observed=_observed(scenario, trips),
    )


def _of_trips(scenario: Scenario, trips: Array, chosen: Array | slice) -> Measures:
    start_s, end_s = scenario.demand_s
    trips = trips[chosen]
    arrival_s = scenario.vehicles.depart_s[chosen] + trips["travel_s"]
    through = np.count_nonzero((trips["finished"] > 0) & (arrival_s < end_s))
    delay_s = int(trips["delay_s"].sum())
    return Measures(
        vehicles=len(trips),
        unfinished=int(np.count_nonzero(trips["finished"] == 0)),
        total_delay_s=delay_s,
        mean_delay_s=delay_s / len(trips),
        p95_delay_s=float(np.percentile(trips["delay_s"], 95)),
        stops_a_vehicle=float(trips["stops"].mean()),
        throughput_vph=3600 * int(through) / max(end_s - start_s, 1),
        total_travel_time_s=int(trips["travel_s"].sum()),
        max_wait_s=int(trips["longest_wait_s"].max()),
    )


def _observed(scenario: Scenario, trips: Array) -> dict[str, Observed]:
    observed_s = scenario.vehicles.observed_travel_s
    known = (trips["finished"] > 0) & ~np.isnan(observed_s)
    # One intersection is an approach, a movement and an exit, whether it has a signal or not.
    several = np.diff(scenario.routes.first)[scenario.vehicles.route] > 3
    return {
        name: Observed(
            vehicles=int(chosen.sum()),
            modelled_mean_travel_s=float(trips["travel_s"][chosen].mean()),
            observed_mean_travel_s=float(observed_s[chosen].mean()),
        )
        for name, chosen in (("all", known), ("several_intersections", known & several))
        if chosen.any()
    }


def _sum_up(part: Driven, greens: GreenArrivals, trips: Array) -> None:
    scenario = part.scenario
    enter_s = part.enter_s
    visits = scenario.visits
    horizon_s = scenario.horizon_s
    first = visits.first[:-1]
    last = visits.first[1:] - 1
    at_signal = (scenario.links.signal != NO_SIGNAL)[visits.link]
    finished = enter_s[last] != NEVER
    leave_s = np.where(finished, enter_s[last] + visits.travel_s[last], horizon_s)
    trips["finished"] = finished
    trips["travel_s"] = np.maximum(leave_s - scenario.vehicles.depart_s, 0)
    trips["delay_s"] = np.add.reduceat(part.wait_s, first)
    trips["longest_wait_s"] = np.maximum.reduceat(np.where(at_signal, part.wait_s, 0), first)
    trips["stops"] = np.add.reduceat(part.wait_s >= STOP_S, first)
    trips["arrivals"] = np.add.reduceat(at_signal & (part.ready_s < horizon_s), first)
    trips["on_green"] = np.add.reduceat(greens.by_visit(part), first)
