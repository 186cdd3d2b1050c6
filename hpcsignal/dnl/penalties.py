"""What the search pays for a wait besides its delay. No reported delay or objective includes it."""

from typing import Any

import numpy as np

from hpcsignal.dnl.traffic import MOVER, OUTSIDE, STEP, Network, Traffic
from hpcsignal.jit import helper
from hpcsignal.model.arrays import Array, joined, ranges
from hpcsignal.model.scenario import MS, Scenario
from hpcsignal.signals.walks import fair_red_s

NO_WAIT_LIMIT = 2**30
# A wait at a signal beyond --max-wait costs this many seconds once, and this many for each second.
_LONG_WAIT_S = 300
EXCESS_WEIGHT = 30
# Merging takes this long even when there is room, so only a longer wait blocks a junction.
_MERGING_S = 2
_BLOCKING_WEIGHT = 40
_PROBE_EVERY_S = 40
_LONG_RED_WEIGHT = 100
# A crossing's probes stand for the people who may be waiting there.
_PERSON_EVERY_S = 5
_PERSON_WEIGHT = 5
_SHORTEST_WALK_S = 5
_AMPLE = 10**6


@helper
def penalty_s(link: Any, wait_s: int, wait_limit_s: int) -> int:
    """Return the penalty for one wait to enter a link, in seconds of delay."""
    total_s = link["impatience"] * max(wait_s - link["patience_s"], 0)
    if wait_s > wait_limit_s and link["signal"] >= 0 and link["real"]:
        total_s += _LONG_WAIT_S + EXCESS_WEIGHT * (wait_s - wait_limit_s)
    return total_s


def wait_limit_of(max_wait_s: int | None) -> int:
    """Return the limit that the loadings take. A limit of 0 is one too."""
    return NO_WAIT_LIMIT if max_wait_s is None else max_wait_s


def guarded(traffic: Traffic, scenario: Scenario, copies: int) -> Traffic:
    """Put the scenario's `keep_clear` and `max_red_s` into a traffic of so many samples."""
    links = keeping_clear(traffic.network.links, np.tile(scenario.links.keep_clear, copies))
    traffic = traffic._replace(network=traffic.network._replace(links=links))
    return _with_probes(traffic, scenario, copies)


def keeping_clear(links: Array, keep_clear: Array, weight: int = _BLOCKING_WEIGHT) -> Array:
    links = links.copy()
    links["patience_s"] = _MERGING_S
    links["impatience"] = weight * keep_clear
    return links


def with_probe_links(network: Network, watched: Array, patience_s: Array, copies: int) -> Network:
    """Add a twin of each watched link, which any green opens and on which only long waits cost."""
    links, caps, steps = network
    twins = links[watched]
    twins["first_cap"] += len(caps)
    twins["storage_veh"] = _AMPLE
    twins["incidents"] = 0
    twins["real"] = False
    twins["single_file"] = False
    twins["wait_ms"] = 0
    twins["patience_s"] = np.maximum(patience_s, 0)
    twins["impatience"] = _LONG_RED_WEIGHT * copies
    caps = np.concatenate([caps, np.where(caps > 0, _AMPLE, 0)], dtype=caps.dtype)
    return Network(joined([links, twins], links.dtype), caps, steps)


def _with_probes(traffic: Traffic, scenario: Scenario, copies: int) -> Traffic:
    """Give each link that has a maximum red a twin, at which a probe arrives at short intervals.

    A probe passes at any green and has no delay; only a wait that is too long costs something. As
    probes are vehicles, every loading and search heeds the limit with no code of its own.
    """
    links, _, steps = traffic.network
    watched = np.flatnonzero(~np.isnan(scenario.links.max_red_s) & (scenario.links.signal >= 0))
    if not len(watched):
        return traffic
    red_s = scenario.links.max_red_s[watched]
    walk_wait_s = scenario.links.walk_wait_s[watched]
    every_s = np.where(red_s > 1.4 * _PROBE_EVERY_S, _PROBE_EVERY_S, red_s // 4).astype(int)
    crosswalk = ~np.isnan(walk_wait_s)
    every_s[crosswalk] = _PERSON_EVERY_S
    red_s = np.fmin(red_s, fair_red_s(walk_wait_s, _SHORTEST_WALK_S))
    network = with_probe_links(traffic.network, watched, red_s - every_s, copies)
    network.links["impatience"][len(links) :][crosswalk] = _PERSON_WEIGHT * copies

    twin_links = len(links) + np.arange(len(watched))
    routes = np.zeros((len(watched), 2), STEP)
    routes["link"] = routes["previous"] = OUTSIDE
    routes["link"][:, 0] = routes["previous"][:, 1] = twin_links
    routes["travel_s"][:, 0] = routes["links_left"][:, 0] = 1
    routes["weight_ms"] = MS
    counts = -(-scenario.horizon_s // every_s)
    probes = np.zeros(counts.sum(), MOVER)
    probes["step"] = np.repeat(len(steps) + 2 * np.arange(len(watched)), counts)
    probes["ready_s"] = ranges(np.zeros_like(counts), counts) * np.repeat(every_s, counts)

    departures = joined([traffic.departures, probes], MOVER)
    departures = departures[np.argsort(departures["ready_s"], kind="stable")]
    departures["number"] = np.arange(len(departures))
    network = network._replace(steps=joined([steps, routes.ravel()], STEP))
    return traffic._replace(network=network, departures=departures)
