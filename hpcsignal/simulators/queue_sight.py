"""Where the queue model's vehicles would be seen, for the model gives them only times."""

from bisect import bisect_left
from collections import defaultdict

import numpy as np

from hpcsignal.control.loops.layout import vehicle_range_m
from hpcsignal.control.messages import Seen, is_connected
from hpcsignal.control.stop_lines import lengths_m
from hpcsignal.dnl.traffic import OUTSIDE, Network
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import MS, Scenario

_MOVING_MPS = (1.0, 99)  # the least and the most speed of a vehicle that does not wait
_SOONEST_S = 0.3  # at which a vehicle that is due now reaches its stop line

_Names = tuple[str, ...]


class QueueSight:
    """Tells of the vehicles what the options let the signals see."""

    def __init__(self, scenario: Scenario, network: Network, options: Options) -> None:
        self._scenario = scenario
        self._network = network
        self._sees = options.sees
        self._range_m = vehicle_range_m(options)
        self._visible = np.array(
            [is_connected(name, options.share, options.seed) for name in scenario.vehicles.ids]
        )
        links = scenario.links
        link = network.steps["link"]
        self._lengths_m = np.append(lengths_m(scenario), 0)
        # The steps that cross a stop line or end a route, and for each step the next of those.
        self._stops = np.flatnonzero((link == OUTSIDE) | (links.signal[link] >= 0))
        self._next_stop = self._stops[np.searchsorted(self._stops, np.arange(len(link)))]
        self._driven_s = offsets(network.steps["travel_s"])
        self._driven_mm = offsets(np.rint(1000 * self._lengths_m[link]).astype(np.int64))
        self._told: dict[int, tuple[_Names, _Names]] = {}
        self._movements_from = defaultdict[str, list[str]](list)  # by node
        for movement in np.flatnonzero(links.signal >= 0):
            self._movements_from[links.from_node_ids[movement]].append(links.ids[movement])

    def seen(self, movers: Array, second: int) -> list[Seen]:
        steps = self._network.steps
        movers = movers.take(np.argsort(movers["ready_s"], kind="stable"))
        step = movers["step"]
        stop = self._next_stop[step]
        left_s = np.maximum(movers["ready_s"] - second, 0)
        waiting = movers["ready_s"] < second
        beyond_m = (self._driven_mm[stop] - self._driven_mm[step]) / 1000
        distance_m = beyond_m + self._to_link_end_m(step, left_s, waiting)
        time_s = left_s + self._driven_s[stop] - self._driven_s[step]
        moving_mps = np.clip(distance_m / np.maximum(time_s, _SOONEST_S), *_MOVING_MPS)
        speed_mps = np.where(waiting, 0, moving_mps)
        shown = (steps["link"][stop] != OUTSIDE) & self._visible[movers["number"]]
        shown &= distance_m <= self._range_m
        columns = movers["number"], distance_m, speed_mps, stop, steps["weight_ms"][step] / MS
        ids = self._scenario.vehicles.ids
        return [
            Seen(ids[number], metres, speed, *self._known(next_stop), weight)
            for number, metres, speed, next_stop, weight in zip(
                *(column[shown].tolist() for column in columns), strict=True
            )
        ]

    def _to_link_end_m(self, step: Array, left_s: Array, waiting: Array) -> Array:
        """The model's queues have no length, so each is laid back from its link's end."""
        steps = self._network.steps
        link = steps["previous"][step]
        order = np.argsort(link, kind="stable")
        place = np.empty(len(link))
        place[order] = np.arange(len(link)) - np.searchsorted(link[order], link[order])
        queued = (place + 0.1) / self._network.links["storage_veh"][link]
        driving = left_s / np.maximum(steps["travel_s"][step - 1], 1)
        distance_m = self._lengths_m[link] * np.minimum(np.where(waiting, queued, driving), 0.999)
        distance_m[link == OUTSIDE] += 0.01
        return distance_m

    def _known(self, stop: int) -> tuple[_Names, _Names]:
        """Return a vehicle's movements and its lane. The model's roads are not split into lanes."""
        if stop in self._told:
            return self._told[stop]
        links = self._scenario.links
        steps = self._network.steps
        first = bisect_left(self._stops, stop)
        end = bisect_left(self._stops, stop + steps["links_left"][stop])
        ahead = steps["link"][self._stops[first:end]].tolist()
        if self._sees == "positions":
            self._told[stop] = (), tuple(self._movements_from[links.from_node_ids[ahead[0]]])
        else:
            known = ahead if self._sees == "routes" else ahead[:1]
            self._told[stop] = tuple(links.ids[link] for link in known), ()
        return self._told[stop]
