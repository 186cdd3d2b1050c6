"""Vehicles with paths, from turning volumes that do not balance.

Each counted turn is made by one vehicle. On each road, the turns onto it are paired at random with
the turns off it. Those left over end or start on that road, as at a driveway.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcsignal.evaluation.queues import QUARTER_S
from hpcsignal.formats.utdf.lanes import UtdfMovement
from hpcsignal.formats.utdf.street_plan import RoadRun
from hpcsignal.model.arrays import Array, scattered

GOOD_GEH = 5


class Volumes(NamedTuple):
    """Vehicles by interval and movement."""

    start_time_s: int
    interval_s: int
    counts: Array
    profile: Array  # the share of an interval's vehicles in each of its equal parts


def hourly_volumes(movements: list[UtdfMovement]) -> Volumes:
    """The second quarter of the hour has the peak that the peak-hour factors imply."""
    volumes = np.array([movement.volume_vph for movement in movements])
    peak_vph = sum(movement.volume_vph / movement.peak_factor for movement in movements)
    profile = np.full(3600 // QUARTER_S, 0.0)
    peak = peak_vph / max(volumes.sum(), 1e-9) / len(profile)
    profile[:] = (1 - peak) / (len(profile) - 1)
    profile[1] = peak
    return Volumes(0, 3600, volumes[None], profile)


def trips(
    movements: list[UtdfMovement], volumes: Volumes, seed: int
) -> Iterator[tuple[int, list[int]]]:
    """Yield each vehicle's departure, and its movements' numbers."""
    random = np.random.default_rng(seed)
    roads = dict[RoadRun, int]()
    ways = np.array(
        [
            [roads.setdefault(r, len(roads)) for r in (movement.road, movement.onward)]
            for movement in movements
        ]
    )
    # Fractions are carried over from interval to interval, so that the totals are right.
    totals = np.rint(np.cumsum(volumes.counts, axis=0)).astype(int)
    for interval, counts in enumerate(np.diff(totals, axis=0, prepend=0)):
        turns = random.permutation(np.repeat(np.arange(len(movements)), counts))
        chains = [*_chains(_paired(ways[turns, 1], ways[turns, 0], random))]
        made = turns.tolist()
        paths = sorted([made[turn] for turn in chain] for chain in chains)
        # Like paths stand together, so each gets its share of each part, and so its true peak.
        first = random.random()
        spread = [scattered(number, first) for number in range(len(paths))]
        part = np.searchsorted(np.cumsum(volumes.profile)[:-1], spread)
        places = interval + (part + random.random(len(chains))) / len(volumes.profile)
        for place, path in zip(places.tolist(), paths, strict=True):
            yield int(place * volumes.interval_s), path


def geh(modelled_vph: Array, counted_vph: Array) -> Array:
    return np.sqrt(
        2 * (modelled_vph - counted_vph) ** 2 / np.maximum(modelled_vph + counted_vph, 1e-9)
    )


def _paired(onto: Array, off: Array, random: np.random.Generator) -> list[int]:
    """Return the turn that follows each turn, or -1."""
    following = np.full(len(onto), -1)
    shuffled = random.permutation(len(off))
    comers = np.argsort(onto, kind="stable")
    goers = shuffled[np.argsort(off[shuffled], kind="stable")]
    road = onto[comers]
    place = np.searchsorted(off[goers], road) + np.arange(len(road)) - np.searchsorted(road, road)
    paired = place < np.searchsorted(off[goers], road, "right")
    following[comers[paired]] = goers[place[paired]]
    return following.tolist()


def _chains(following: list[int]) -> Iterator[list[int]]:
    """Follow the turns from each that follows none, and then open each closed loop anywhere."""
    taken = [False] * len(following)
    followers = {*following}
    for turn in sorted(range(len(following)), key=followers.__contains__):
        chain = []
        while turn >= 0 and not taken[turn]:
            taken[turn] = True
            chain.append(turn)
            turn = following[turn]
        if chain:
            yield chain
