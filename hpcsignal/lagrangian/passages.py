"""Every vehicle's passage of every signal, and which of them are known to keep their order."""

from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.dnl.change import light_count
from hpcsignal.dnl.traffic import Network
from hpcsignal.lagrangian.multipliers import PassagesByVehicle
from hpcsignal.model.arrays import Array, offsets, ranges, records
from hpcsignal.model.scenario import Routes, Scenario

# A *file* holds some of a link's vehicles. It is `in_order` if they have shared their path and its
# times from the start, so that none can overtake another, and are enough to hold each other up. A
# link's other vehicles make one file. The link is `busy` if all its files together are enough, and
# `pool` is its signal's first link that is red at just the same times.
FILE = records("link", "in_order", "busy", "pool")


class Passages(NamedTuple):
    """Sorted by signal, then by free-flow arrival, and then by vehicle."""

    first: Array  # by signal
    ready_s: Array
    file: Array
    files: Array  # sorted by link
    weight_ms: Array  # of each one's vehicle; empty if all weigh 1


def passages_of(
    scenario: Scenario, network: Network, control: Control, least_load: float
) -> tuple[Passages, PassagesByVehicle]:
    """List the passages that could be made in time. Leaving out a kept signal is always valid."""
    counted = control.signals["kept"] == 0
    routes = scenario.routes
    signal = scenario.links.signal[routes.links]
    places = np.flatnonzero(np.append(counted, False)[signal])  # in the routes
    first_place = np.searchsorted(places, routes.first)
    route = np.repeat(np.arange(len(routes.first) - 1), np.diff(first_place))
    after_s = routes.reached_s[places]
    drivers = scenario.route_counts()[route]
    start_s, end_s = scenario.demand_s
    loads = drivers * 3600 / (end_s - start_s) / scenario.links.capacity_vph[routes.links[places]]
    files, file = _files(routes, places, loads, least_load)
    files["pool"] = _pools(network, control, files["link"])

    def keyed(part: Scenario) -> tuple[Array, Array, Array]:
        """Return the passages' sort keys and files, and each vehicle's count of them."""
        counts = np.diff(first_place)[part.vehicles.route]
        place = ranges(first_place[part.vehicles.route], counts)
        ready_s = after_s[place] + np.repeat(part.vehicles.depart_s, counts)
        in_time = ready_s < scenario.horizon_s
        keys = signal[places[place]].astype(np.int64) << 32 | ready_s
        return keys[in_time], file[place[in_time]], np.diff(offsets(in_time)[offsets(counts)])

    keys, file_of, counts = map(np.concatenate, zip(*map(keyed, scenario.parts()), strict=True))
    order = np.argsort(keys, kind="stable").astype(np.int32)
    keys.sort()
    by_vehicle = np.empty(len(order), np.int32)
    by_vehicle[order] = np.arange(len(order), dtype=np.int32)
    first = np.searchsorted(keys, np.arange(len(counted) + 1) << 32)
    weight_ms = scenario.vehicles.weight_ms
    weight_ms = np.repeat(weight_ms, counts)[order] if scenario.vehicles.weighted else weight_ms[:0]
    passages = Passages(first, keys.astype(np.int32), file_of[order], files, weight_ms)
    return passages, PassagesByVehicle(offsets(counts), by_vehicle)


def _files(routes: Routes, places: Array, loads: Array, least_load: float) -> tuple[Array, Array]:
    """Return the files, and that of each place. A load is a flow over its link's capacity."""
    link = routes.links[places].astype(np.int64)
    history = _histories(routes)[places]
    in_order = np.bincount(history, loads)[history] >= least_load
    keys, file = np.unique(link << 32 | np.where(in_order, history + 1, 0), return_inverse=True)
    files = np.zeros(len(keys), FILE)
    files["link"] = keys >> 32
    files["in_order"] = keys.astype(np.int32) > 0
    files["busy"] = np.bincount(link, loads)[files["link"]] >= least_load
    return files, file.astype(np.int32)


def _pools(network: Network, control: Control, links: Array) -> list[int]:
    first_links = dict[tuple[int, bytes], int]()
    counts = light_count(control.signals["all_phases"])
    return [
        first_links.setdefault(
            (signal, (network.caps[first:][: counts[signal]] > 0).tobytes()), link
        )
        for link, (signal, first) in zip(
            links.tolist(), network.links[["signal", "first_cap"]][links].tolist(), strict=True
        )
    ]


def _histories(routes: Routes) -> Array:
    """Number the routes' places. Two are equal if the links, and the times up to them, are."""
    history = np.arange(len(routes.links))
    places = routes.first[:-1]
    ends = routes.first[1:]
    before = np.zeros((2, len(places)), np.int64)
    while len(places):
        keys = np.vstack([before, routes.links[places]])
        order = np.lexsort(keys)
        places = places[order]
        ends = ends[order]
        keys = keys[:, order]
        new = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
        history[places] = places[new][np.cumsum(new) - 1]
        # A route that is alone stays so, and its places keep their own numbers.
        going = ~(new & np.append(new[1:], True)) & (places + 1 < ends)
        places = places[going]
        ends = ends[going]
        before = np.stack([history[places], routes.travel_s[places]])
        places = places + 1
    return history
