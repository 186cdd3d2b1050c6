"""What a plan achieves, measured on the trajectories of its standard loading."""

from typing import Any

import numpy as np

from hpcsignal.loading.capacity import greens_of, looks_green, paint
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

NEVER = -1  # the entry time of a link that the vehicle has not reached by the horizon


def entry_times(scenario: Scenario, entries: Array) -> Array:
    """Turn a loading's log into the entry time of each of the scenario's visits."""
    route = scenario.vehicles.route
    first_step = scenario.routes.first[route] + route
    visit = (scenario.visits.first[:-1] - first_step)[entries["number"]] + entries["step"]
    enter_s = np.full(len(scenario.visits.link), NEVER, np.int32)
    enter_s[visit] = entries["enter_s"]
    return enter_s


def waits(scenario: Scenario, enter_s: Array) -> tuple[Array, Array]:
    """Rule 1: return each visit's ready time and wait, both cut off at the horizon."""
    visits, horizon_s = scenario.visits, scenario.horizon_s
    enter_s = np.where(enter_s == NEVER, horizon_s, enter_s)
    ready_s = np.roll(enter_s + visits.travel_s, 1)
    ready_s[visits.first[:-1]] = scenario.vehicles.depart_s
    ready_s = np.minimum(ready_s, horizon_s)
    return ready_s, enter_s - ready_s


def queue_changes(queue: Array, joins_s: Array, leaves_s: Array) -> tuple[Array, Array, Array]:
    """Follow some waits. Return each change's queue and second, and that queue's new length."""
    seconds, joins = np.append(joins_s, leaves_s).astype(np.int64), np.repeat([1, 0], len(queue))
    events = np.sort((np.tile(queue, 2).astype(np.int64) << 32) + 2 * seconds + joins)
    return events >> 32, (events & 0xFFFFFFFF) >> 1, np.cumsum(2 * (events & 1) - 1)


def arrives_on_green(scenario: Scenario, plan: Plan, permissive: bool, ready_s: Array) -> Array:
    """Say of each visit whether it reaches a signal link before the horizon, on green."""
    signal, counts = scenario.links.signal, np.diff(scenario.phases.first)
    green = [
        looks_green(share[: counts[its_signal]]) if its_signal != NO_SIGNAL else np.zeros(1, bool)
        for share, its_signal in zip(scenario.shares(permissive), signal, strict=True)
    ]
    greens = greens_of(plan, counts, scenario.startup_lost_s)
    lights = paint(greens, len(counts), 0, scenario.horizon_s)
    arrives = (signal != NO_SIGNAL)[scenario.visits.link] & (ready_s < scenario.horizon_s)
    link = scenario.visits.link[arrives]
    light = lights.shown[signal[link], ready_s[arrives]]
    arrives[arrives] = np.concatenate(green)[
        offsets([len(of_link) for of_link in green])[link] + light
    ]
    return arrives


def measure(
    scenario: Scenario, plan: Plan, enter_s: Array, permissive: bool, max_wait_s: int | None
) -> dict[str, Any]:
    """Return the traffic measures of `summary.json`."""
    visits, vehicles, horizon_s = scenario.visits, scenario.vehicles, scenario.horizon_s
    ready_s, wait_s = waits(scenario, enter_s)
    last = visits.first[1:] - 1
    finished = enter_s[last] != NEVER
    leave_s = enter_s[last] + visits.travel_s[last]
    travel_s = np.maximum(np.where(finished, leave_s, horizon_s) - vehicles.depart_s, 0)
    at_signal = (scenario.links.signal != NO_SIGNAL)[visits.link]
    arrivals = np.count_nonzero(at_signal & (ready_s < horizon_s))
    on_green = np.count_nonzero(arrives_on_green(scenario, plan, permissive, ready_s))
    measures: dict[str, Any] = {
        "vehicles": len(vehicles.ids),
        "unfinished": int(np.count_nonzero(~finished)),
        "total_delay_s": int(wait_s.sum()),
        "mean_delay_s": float(wait_s.sum() / len(vehicles.ids)),
        "total_travel_time_s": int(travel_s.sum()),
        "max_wait_s": int(wait_s[at_signal].max(initial=0)),
        "arrivals_on_green": float(on_green / arrivals) if arrivals else 1.0,
    }
    if max_wait_s is not None:
        too_long = visits.vehicle[at_signal & (wait_s > max_wait_s)]
        measures["vehicles_over_max_wait"] = len(np.unique(too_long))
    observed = finished & ~np.isnan(vehicles.observed_travel_s)
    if observed.any():
        # One intersection is an approach, a movement and an exit, whether it has a signal or not.
        several = np.diff(visits.first) > 3
        measures["observed"] = {
            name: {
                "vehicles": int(chosen.sum()),
                "modelled_mean_travel_s": float(travel_s[chosen].mean()),
                "observed_mean_travel_s": float(vehicles.observed_travel_s[chosen].mean()),
            }
            for name, chosen in (("all", observed), ("several_intersections", observed & several))
            if chosen.any()
        }
    return measures
