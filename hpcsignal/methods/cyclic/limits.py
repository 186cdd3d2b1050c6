"""The limits that the existing timing keeps each movement in, as the search sees them.

No move goes past a capacity. Bays and long delays have prices, which only steer. `repair` holds the
timing that is written to the measured limits themselves.
"""

import numpy as np

from hpcsignal.evaluation.movements import LEVELS_S, MovementFigures
from hpcsignal.evaluation.volumes import busy_hours, peak_flows_vph
from hpcsignal.methods.cyclic.moves import Design, MoveRules
from hpcsignal.methods.cyclic.profiles import Flows
from hpcsignal.methods.cyclic.split_capacity import shortfalls, split_cap
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import by_signal
from hpcsignal.model.rings import DS
from hpcsignal.model.roads import bay_name
from hpcsignal.model.scenario import MS, Scenario
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.webster import SLOT


class Limits:
    """Those of one period under one existing plan. The arrays are by lane group."""

    def __init__(
        self,
        scenario: Scenario,
        span_s: tuple[int, int],
        movements: list[MovementFigures],
        tuning: CyclicTuning,
    ) -> None:
        """`movements` are those of the period, under the existing timing."""
        links = scenario.links
        groups: dict[str, list[MovementFigures]] = {}
        for one in (one for one in movements if one.signal_id and one.volume_vph):
            groups.setdefault(one.link_id, []).append(one)
        number = {name: link for link, name in enumerate(links.ids)}
        self._tuning = tuning
        self._link = link = np.array([number[name] for name in groups], int)
        self._bay = np.array([number.get(bay_name(name), -1) for name in groups], int)
        self._signal = links.signal[link]
        first = [group[0] for group in groups.values()]
        self._load = np.array([one.volume_over_split_capacity for one in first])
        self._peak_vph = peak_flows_vph(scenario, span_s)[link]
        self._bay_held = np.array([one.has_bay and not one.overflows for one in first], bool)
        delay_s = np.array([max(one.mean_delay_s for one in group) for group in groups.values()])
        most_s = np.where(delay_s > LEVELS_S[-1], np.inf, np.maximum(delay_s, tuning.most_delay_s))
        vehicles = slice(*np.searchsorted(scenario.vehicles.depart_s, span_s))
        hours = busy_hours(scenario, span_s)
        tuned_hours = min(hours, tuning.window_s / 3600)
        self._most_waits_s = most_s * _weights(scenario, vehicles)[link] * tuned_hours / hours
        delays_s = sum(one.volume_vph * one.mean_delay_s for one in movements) * tuned_hours
        self._shortfall_s = tuning.shortfall_weight * delays_s

    def set_least_caps(
        self, signals: list[Signal], rules: MoveRules, flows: Flows, existing: Array
    ) -> None:
        """Give each flow the capacity that it has to keep at its splits.

        If the `existing` timing repeats, its measured loads show what `split_cap` leaves out, so
        its own splits are always within the limits.
        """
        row_of = {link: row for row, link in enumerate(flows.rows["link"].tolist())}
        plans = {rows["signal"][0]: rows for rows in by_signal(existing)}
        for link, signal, load, peak_vph in zip(
            self._link, self._signal, self._load, self._peak_vph, strict=True
        ):
            if link not in row_of or not rules.signals["tuned"][signal] or not load:
                continue
            least_cap = peak_vph / 3600 / max(load, self._tuning.most_load)
            if signal in plans:
                estimate = _cap_under(signals[signal], plans[signal], rules, flows, row_of[link])
                least_cap += estimate - peak_vph / 3600 / load
            flow = flows.rows[row_of[link]]
            flow["least_cap"] = max(flow["least_cap"], least_cap)

    def prices_s(self, rules: MoveRules, flows: Flows, design: Design, waits_s: Array) -> Array:
        """Price a design by signal, given the waits for each link on a tuning day."""
        tuning = self._tuning
        count = len(rules.signals)
        bay_s = np.append(waits_s, 0)[self._bay]
        too_long_s = np.maximum(waits_s[self._link] + bay_s - self._most_waits_s, 0)
        by_group_s = (
            tuning.long_delay_weight * too_long_s + tuning.full_bay_weight * bay_s * self._bay_held
        )
        short = np.zeros(count)
        shortfalls(rules, flows, design, short)
        return np.bincount(self._signal, by_group_s, count) + self._shortfall_s * short


def _cap_under(signal: Signal, plan: Array, rules: MoveRules, flows: Flows, movement: int) -> float:
    """Return the `split_cap` under one signal's rows of a timing."""
    slots = np.zeros(len(plan), SLOT)
    slots["phase"] = rules.signals["first"][plan["signal"]] + plan["phase"]
    slots["barrier"] = signal.rows["barrier"][plan["phase"]]
    slots["ring"] = signal.rows["ring"][plan["phase"]]
    slots["split_ds"] = plan["split_ds"]
    slots["yellow_ds"] = plan["yellow_ds"]
    slots["clearance_ds"] = plan["yellow_ds"] + plan["all_red_ds"]
    return split_cap(rules, flows, slots, round(plan["cycle_ds"][0] / DS), movement)


def _weights(scenario: Scenario, vehicles: slice) -> Array:
    """Sum the weights of some vehicles on each link."""
    routes = scenario.routes
    all_of = scenario.vehicles
    weights = all_of.weight_ms[vehicles] / MS
    by_route = np.bincount(all_of.route[vehicles], weights, len(routes.first) - 1)
    driven = np.repeat(by_route, np.diff(routes.first))
    return np.bincount(routes.links, driven, len(scenario.links.ids))
