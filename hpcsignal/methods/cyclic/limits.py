"""What the search pays for taking a movement past a limit that the existing timing keeps it in.

These prices only steer. `repair` holds the timing that is written to the limits themselves.
"""

import numpy as np

from hpcsignal.evaluation.movements import LEVELS_S, MovementFigures
from hpcsignal.evaluation.volumes import busy_hours, peak_flows_vph
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS
from hpcsignal.model.roads import bay_name
from hpcsignal.model.scenario import MS, Scenario
from hpcsignal.signals.timing import greens_ds


class Limits:
    """Those of one period. The arrays are by lane group."""

    def __init__(
        self,
        scenario: Scenario,
        caps: Array,
        span_s: tuple[int, int],
        existing: tuple[Array, list[MovementFigures]],
        tuning: CyclicTuning,
    ) -> None:
        """`existing` has the timing, if it repeats, and its movements during the period."""
        (timing, movements) = existing
        links = scenario.links
        groups: dict[str, list[MovementFigures]] = {}
        for one in (one for one in movements if one.signal_id and one.volume_vph):
            groups.setdefault(one.link_id, []).append(one)
        number = {name: link for link, name in enumerate(links.ids)}
        self._scenario = scenario
        self._tuning = tuning
        self._link = link = np.array([number[name] for name in groups], int)
        self._bay = np.array([number.get(bay_name(name), -1) for name in groups], int)
        self._caps = caps[link]
        self.signal = links.signal[link]
        first = [group[0] for group in groups.values()]
        load = np.array([one.volume_over_capacity for one in first])
        self._peak_vph = peak_flows_vph(scenario, span_s)[link]
        self._most_load = np.where(load > 1, np.inf, np.maximum(load, tuning.most_load))
        # Actuation gives some greens more than their splits, and that is taken to stay so.
        self._bonus_vph = np.zeros(len(link))
        if len(timing):
            self._bonus_vph = self._peak_vph / load - self._capacities_vph(timing)
        self._bay_held = np.array([one.has_bay and not one.overflows for one in first], bool)
        delay_s = np.array([max(one.mean_delay_s for one in group) for group in groups.values()])
        most_s = np.where(delay_s > LEVELS_S[-1], np.inf, np.maximum(delay_s, tuning.most_delay_s))
        vehicles = slice(*np.searchsorted(scenario.vehicles.depart_s, span_s))
        hours = busy_hours(scenario, span_s)
        self._hours = min(hours, tuning.window_s / 3600)
        self._most_waits_s = most_s * _weights(scenario, vehicles)[link] * self._hours / hours

    def most_loads(self, flows_vph: Array) -> Array:
        """Return by link the most load that its mean flow may have."""
        most = np.full(len(flows_vph), np.inf)
        most[self._link] = self._most_load * np.maximum(flows_vph[self._link], 1) / self._peak_vph
        return most

    def prices_s(self, timing: Array, waits_s: Array) -> Array:
        """Price a timing by lane group, given the waits for each link on a tuning day."""
        tuning = self._tuning
        bay_s = np.append(waits_s, 0)[self._bay]
        load = self._peak_vph / np.maximum(self._capacities_vph(timing) + self._bonus_vph, 1)
        overload = np.maximum(load - self._most_load, 0) * self._peak_vph * self._hours
        too_long_s = np.maximum(waits_s[self._link] + bay_s - self._most_waits_s, 0)
        return (
            tuning.overload_s * overload
            + tuning.long_delay_weight * too_long_s
            + tuning.full_bay_weight * bay_s * self._bay_held
        )

    def _capacities_vph(self, timing: Array) -> Array:
        """Estimate them from the splits."""
        scenario = self._scenario
        at = (timing["signal"], timing["phase"])
        green, yellow = np.zeros((2, len(scenario.signal_ids), self._caps.shape[1] - 1))
        green[at] = (greens_ds(timing) - DS * scenario.startup_lost_s) / timing["cycle_ds"]
        yellow[at] = timing["yellow_ds"] / timing["cycle_ds"]
        time = green[self.signal] + scenario.yellow_factors[self._link, None] * yellow[self.signal]
        on_red = self._caps[:, -1]
        return 3600 * (on_red + (np.maximum(self._caps[:, :-1].T - on_red, 0).T * time).sum(axis=1))


def _weights(scenario: Scenario, vehicles: slice) -> Array:
    """Sum the weights of some vehicles on each link."""
    routes = scenario.routes
    all_of = scenario.vehicles
    weights = all_of.weight_ms[vehicles] / MS
    by_route = np.bincount(all_of.route[vehicles], weights, len(routes.first) - 1)
    driven = np.repeat(by_route, np.diff(routes.first))
    return np.bincount(routes.links, driven, len(scenario.links.ids))
