"""Several stretches of time, loaded at once on numba's threads."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from hpcsignal.dnl.capacity import Lights
from hpcsignal.dnl.standard import Loading, end_state, load, new_loading
from hpcsignal.dnl.traffic import Network, State, Traffic, departing
from hpcsignal.jit import side_by_side, threaded_kernel
from hpcsignal.model.arrays import Array, offsets


class LoadedStretch(NamedTuple):
    """The outcome of loading from one state to a later one."""

    end: State
    tally: Array
    entries: Array


def load_stretches(
    traffic: Traffic,
    lights: Lights,
    starts: Sequence[State],
    ends_s: Sequence[int],
    wait_limit_s: int,
    log: bool,
    pooled: bool = False,
) -> list[LoadedStretch]:
    """Load from each start to its end. With `log`, keep every move.

    Each stretch gets a thread, which with `pooled` is one of numba's.
    """
    loadings = []
    for start, end_s in zip(starts, ends_s, strict=True):
        departures = departing(traffic.departures, start.second, end_s)
        links_left = traffic.network.steps["links_left"]
        moves = sum(links_left[some["step"]].sum() for some in (start.movers, departures) if log)
        loadings.append(new_loading(start, departures, end_s, wait_limit_s, int(moves)))
    if pooled and len(loadings) > 1:
        loadings = _load_together(traffic.network, lights, loadings)
    else:
        side_by_side(partial(load, traffic.network, lights), loadings, len(loadings))
    return [
        LoadedStretch(end_state(done), done.tally, done.entries[: done.tally["entries"][0]])
        for done in loadings
    ]


def _load_together(network: Network, lights: Lights, loadings: list[Loading]) -> list[Loading]:
    # A list of arrays is slow to hand to numba, so each kind of array is laid end to end. Gaps keep
    # two threads' counters out of one cache line.
    kinds = list(zip(*loadings, strict=True))
    sizes = np.array([[len(array) for array in kind] for kind in kinds])
    first = np.array([offsets(row + 32)[:-1] for row in sizes])
    end = first + sizes
    joined = [np.empty(end[row, -1], kind[0].dtype) for row, kind in enumerate(kinds)]
    parts = [
        Loading(*(whole[first[row, chunk] : end[row, chunk]] for row, whole in enumerate(joined)))
        for chunk in range(len(loadings))
    ]
    for part, loading in zip(parts, loadings, strict=True):
        for name in ("movers", "gates", "tally"):
            getattr(part, name).view(np.uint8)[:] = getattr(loading, name).view(np.uint8)
    arguments: list[Any] = [*network, *lights, *joined, first, end]
    _load_chunks(*arguments)
    return parts


@threaded_kernel
def _load_chunks(
    links: Array,
    caps: Array,
    steps: Array,
    shown: Array,
    start_s: int,
    movers: Array,
    places: Array,
    gates: Array,
    calendar: Array,
    agenda: Array,
    freed: Array,
    entries: Array,
    tally: Array,
    first: Array,
    end: Array,
) -> None:
    # Numba cannot carry a named tuple of arrays into a parallel loop, so they come apart.
    for chunk in prange(first.shape[1]):
        loading = Loading(
            movers[first[0, chunk] : end[0, chunk]],
            places[first[1, chunk] : end[1, chunk]],
            gates[first[2, chunk] : end[2, chunk]],
            calendar[first[3, chunk] : end[3, chunk]],
            agenda[first[4, chunk] : end[4, chunk]],
            freed[first[5, chunk] : end[5, chunk]],
            entries[first[6, chunk] : end[6, chunk]],
            tally[first[7, chunk] : end[7, chunk]],
        )
        load(Network(links, caps, steps), Lights(shown, start_s), loading)
