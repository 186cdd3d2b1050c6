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
from hpcsignal.model.arrays import Array

GOOD_GEH = 5


class Volumes(NamedTuple):
    """Vehicles by interval and movement."""

    start_time_s: int
    interval_s: int
    counts: Array
    profile: Array  # the share of an interval's vehicles in each equal part, perhaps by movement


def hourly_volumes(movements: list[UtdfMovement]) -> Volumes:
    """The second quarter of the hour has the peak that each movement's peak-hour factor implies."""
    volumes = np.array([movement.volume_vph for movement in movements])
    quarters = 3600 // QUARTER_S
    peak = 1 / (quarters * np.array([movement.peak_factor for movement in movements]))
    profile = np.tile((1 - peak) / (quarters - 1), (quarters, 1))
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
    part_s = volumes.interval_s / len(volumes.profile)
    for part, counts in enumerate(_whole_counts(volumes)):
        turns = random.permutation(np.repeat(np.arange(len(movements)), counts))
        chains = [*_chains(_paired(ways[turns, 1], ways[turns, 0], random))]
        made = turns.tolist()
        paths = sorted([made[turn] for turn in chain] for chain in chains)
        for place, path in zip(random.random(len(paths)).tolist(), paths, strict=True):
            yield int((part + place) * part_s), path


def geh(modelled_vph: Array, counted_vph: Array) -> Array:
    return np.sqrt(
        2 * (modelled_vph - counted_vph) ** 2 / np.maximum(modelled_vph + counted_vph, 1e-9)
    )


def _whole_counts(volumes: Volumes) -> Array:
    """Return the vehicles by part and movement.

    Fractions are carried over, so that the totals are right. The busiest part is rounded first.
    """
    counts = np.diff(np.rint(np.cumsum(volumes.counts, axis=0)), axis=0, prepend=0)
    profile = volumes.profile.reshape(len(volumes.profile), -1)
    order = np.argsort(-profile.sum(axis=1), kind="stable")
    totals = np.rint(counts[:, None] * np.cumsum(profile[order], axis=0))
    by_part = np.diff(totals, axis=1, prepend=0)[:, np.argsort(order)]
    return by_part.reshape(-1, counts.shape[1]).astype(int)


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
