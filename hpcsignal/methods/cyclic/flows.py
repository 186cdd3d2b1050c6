"""A scenario's mean flows, as the flow profiles take them."""

from functools import cached_property

import numpy as np

from hpcsignal.methods.cyclic.profiles import FEED, FLOW, SPAN, Flows
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.scenario import MS, Scenario

# A signal's timing bears on a movement two signals on, if this much of its flow comes its way.
_ONWARD_SHARE = 0.4


class FlowMaker:
    """Counts the flows of any of a scenario's vehicles."""

    def __init__(
        self, scenario: Scenario, caps: Array, in_step: Array, tuning: CyclicTuning
    ) -> None:
        """`caps` has each link's vehicles a second under each ring phase, and last under none."""
        self.scenario = scenario
        self._caps = caps
        self._tuning = tuning
        self._in_step = in_step

    def flows(self, vehicles: Array, span_s: int) -> Flows:
        """Make the mean flows of some vehicles that depart within so many seconds."""
        scenario = self.scenario
        links = self.scenario.links
        routes = self.scenario.routes
        drivers = scenario.route_counts(vehicles)
        route = np.repeat(np.arange(len(drivers)), np.diff(routes.first))
        at = np.flatnonzero((links.signal[routes.links] >= 0) & (drivers[route] > 0))
        rate = drivers[route[at]] / span_s
        used = np.unique(routes.links[at])
        used = used[np.argsort(links.signal[used], kind="stable")]
        number = np.zeros(len(links.ids), np.int64)
        number[used] = np.arange(len(used))
        movement = number[routes.links[at]]
        rows = np.zeros(len(used), FLOW)
        rows["link"] = used
        rows["signal"] = links.signal[used]
        rows["all"] = np.bincount(movement, rate, len(used))
        heavier = scenario.vehicles.weight_ms[vehicles] / MS - 1
        more = np.bincount(scenario.vehicles.route[vehicles], heavier, len(drivers))[route[at]]
        rows["weight"] = 1 + np.bincount(movement, more / span_s, len(used)) / rows["all"]

        follows = np.flatnonzero(route[at[1:]] == route[at[:-1]])
        trip_s = np.diff(offsets(routes.travel_s)[at])[follows] / scenario.speed_share
        keys, pair = np.unique(
            (movement[follows + 1] << 32) + movement[follows], return_inverse=True
        )
        target = keys >> 32
        fed = np.bincount(pair, rate[follows])
        travel_s = np.bincount(pair, rate[follows] * trip_s) / fed
        all_fed = np.bincount(target, fed, len(rows))
        mean_s = np.bincount(target, fed * travel_s, len(rows)) / np.maximum(all_fed, 1e-9)
        rows["spread_s"] = 0.5 + 0.6 * scenario.speed_spread * mean_s
        rows["unfed"] = np.maximum(rows["all"] - all_fed, 0)
        rows["randomness"] = 1 - (1 - self._tuning.metered_randomness) * all_fed / rows["all"]
        rows["first_feed"], rows["end_feed"] = (
            np.searchsorted(target, np.arange(len(rows)) + n) for n in (0, 1)
        )
        rows["on_red"] = self._caps[used, -1]
        rows["storage"] = self._storage_veh[used]
        rows["yellow_factor"] = scenario.yellow_factors[used]
        feeds = np.zeros(len(keys), FEED)
        feeds["source"] = keys & 0xFFFFFFFF
        feeds["lag_s"] = np.rint(travel_s - rows["spread_s"][target])
        feeds["share"] = fed / rows["all"][feeds["source"]]
        settings = (min(span_s / 3600, 1.0), float(self._tuning.stop_s))
        reach = self._reach(rows, feeds["source"], target, fed / rows["all"][target])
        return Flows(
            rows,
            self._caps[used],
            feeds,
            *reach,
            self._in_step,
            scenario.startup_lost_s,
            *settings,
            self._tuning.overflow_weight,
        )

    def _reach(
        self, rows: Array, source: Array, target: Array, part: Array
    ) -> tuple[Array, Array, Array]:
        spans = np.zeros(len(self.scenario.signal_ids), SPAN)
        reached = list[int]()
        near = list[int]()
        from_signal = rows["signal"][source]
        to_signal = rows["signal"][target]
        for signal in range(len(spans)):
            first, end = np.searchsorted(rows["signal"], [signal, signal + 1])
            next_on = np.unique(target[from_signal == signal])
            onward = np.isin(source, next_on) & (part >= _ONWARD_SHARE)
            movements = [*range(first, end), *next_on, *np.setdiff1d(target[onward], next_on)]
            others = {*to_signal[from_signal == signal], *from_signal[to_signal == signal]}
            spans[signal] = (
                first,
                end,
                len(reached),
                len(reached) + len(movements),
                len(near),
                len(near) + len(others),
            )
            reached += movements
            near += sorted(others)
        return spans, np.array(reached, np.int32), np.array(near, np.int32)

    @cached_property
    def _storage_veh(self) -> Array:
        """Return how many can queue for each link before they reach the signal before it."""
        links = self.scenario.links
        routes = self.scenario.routes
        position = np.arange(len(routes.links))
        held = offsets(links.storage_veh[routes.links])
        start = np.repeat(routes.first[:-1], np.diff(routes.first))
        latest = np.maximum.accumulate(np.where(links.signal[routes.links] >= 0, position, -1))
        before = np.append(-1, latest[:-1])
        storage = np.full(len(links.ids), 1e9)
        inside = before >= start
        np.minimum.at(
            storage, routes.links[inside], (held[position] - held[before])[inside].astype(float)
        )
        return storage
