"""Making tracks of loose points: in the map's metres, in the order of time, and cut at breaks."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyproj

from hpcsignal.model.arrays import Array
from hpcsignal.traces.clock import Choice, LocalClock
from hpcsignal.traces.matching import Tracks

NOT_CHOSEN = "points on other days or at other hours"
OUTSIDE_AREA = "points outside the area"
REPEATED = "points that repeat the id and time of another"
PARKED = "points of parked vehicles"
GAPS = "gaps or reused ids that split a trip"

DEGREES = "EPSG:4326"
PARKED_S = 300
_PARKED_M = 20
# A device may be silent for a whole red, as long as it stays where it is.
_GAP_S = 60
_MOVED_M = 40
_LONGEST_TRACK = 20_000  # points, which bounds the matcher's memory


class Area(NamedTuple):
    """A rectangle in degrees."""

    west: float
    south: float
    east: float
    north: float

    def holds(self, longitude: Array, latitude: Array) -> Array:
        across = (self.west <= longitude) & (longitude <= self.east)
        return across & (self.south <= latitude) & (latitude <= self.north)

    def meets(self, other: "Area") -> bool:
        across = self.west <= other.east and other.west <= self.east
        return across and self.south <= other.north and other.south <= self.north

    def with_all_of(self, other: "Area") -> "Area":
        return Area(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))

    def __str__(self) -> str:
        return (
            f"latitudes {self.south:.2f} to {self.north:.2f} and "
            f"longitudes {self.west:.2f} to {self.east:.2f}"
        )


@dataclass(frozen=True)
class MapProjection:
    """From the traces' coordinates to the map's. With no `source`, they are the map's already."""

    source: str | None
    target: str = DEGREES
    shift_m: tuple[float, float] = (0, 0)

    def __reduce__(self) -> tuple[object, ...]:
        return MapProjection, (self.source, self.target, self.shift_m)

    def __call__(self, x: Array, y: Array) -> tuple[Array, Array]:
        if self.source is None:
            return x, y
        # Lists of one number keep pyproj from taking an array for a scalar.
        pair = (x, y) if len(x) > 1 else ([*x], [*y])
        x, y = self._transformer.transform(pair[0], pair[1])
        return np.asarray(x) + self.shift_m[0], np.asarray(y) + self.shift_m[1]

    @cached_property
    def _transformer(self) -> pyproj.Transformer:
        return pyproj.Transformer.from_crs(self.source, self.target, always_xy=True)


class Selection(NamedTuple):
    """Which points to take, and how to place them."""

    clock: LocalClock
    choice: Choice
    area: Area | None
    to_map: MapProjection


def tracks_of(points: Array, selection: Selection, notes: Counter[str]) -> tuple[Tracks, Array]:
    """Return the tracks, and each of their points' speed."""
    points = _selected(points, selection, notes)
    points = _in_order(points, notes)
    parked = _parked(points)
    notes[PARKED] += int(parked.sum())
    points = points[~parked]
    x, y, time_s = (np.ascontiguousarray(points[name]) for name in ("x", "y", "time_s"))
    pause_s = np.diff(time_s)
    moved = np.hypot(np.diff(x), np.diff(y)) > _MOVED_M
    same_id = np.diff(points["id"]) == 0
    gap = same_id & (pause_s > np.where(moved, _GAP_S, PARKED_S))
    notes[GAPS] += int(gap.sum())
    starts = np.append(True, gap | ~same_id)[: len(x)]
    since = np.arange(len(x)) - np.maximum.accumulate(np.arange(len(x)) * starts)
    first = np.append(np.flatnonzero(since % _LONGEST_TRACK == 0), len(x))
    return Tracks(x, y, time_s, first), points["speed"]


def _selected(points: Array, selection: Selection, notes: Counter[str]) -> Array:
    points["time_s"] = selection.clock.local_s(points)
    chosen = selection.choice.takes(points["time_s"])
    notes[NOT_CHOSEN] += int((~chosen).sum())
    points = points[chosen]
    if selection.area:
        inside = selection.area.holds(
            *MapProjection(selection.to_map.source)(points["x"], points["y"])
        )
        notes[OUTSIDE_AREA] += int((~inside).sum())
        points = points[inside]
    # What cannot be projected is far from every road.
    placed = selection.to_map(points["x"], points["y"])
    points["x"], points["y"] = (np.clip(np.nan_to_num(one, nan=1e9), -1e9, 1e9) for one in placed)
    return points


def _in_order(points: Array, notes: Counter[str]) -> Array:
    points = points[np.lexsort((points["time_s"], points["id"]))]
    repeats = (np.diff(points["id"]) == 0) & (np.diff(points["time_s"]) == 0)
    if not repeats.any():
        return points
    # Which one stays must not depend on the order of the rows.
    points = points[np.lexsort([points[name] for name in ("speed", "y", "x", "time_s", "id")])]
    notes[REPEATED] += int(repeats.sum())
    return points[np.append(True, ~repeats)]


def _parked(points: Array) -> Array:
    """Mark the points of a vehicle that stays in one place for longer than any red."""
    count = len(points)
    ids = points["id"]
    # Whole milliseconds add up exactly, whatever other trips come before.
    steps_ms = np.round(1000 * np.diff(points["time_s"], prepend=points["time_s"][:1]))
    clock_ms = np.cumsum(np.clip(steps_ms, 0, 1000 * PARKED_S))
    later = np.minimum(np.searchsorted(clock_ms, clock_ms + 1000 * PARKED_S), count - 1)
    stays = (ids[later] == ids) & (points["time_s"][later] - points["time_s"] >= PARKED_S)
    for other in (later, (np.arange(count) + later) // 2):
        apart_m = np.hypot(points["x"][other] - points["x"], points["y"][other] - points["y"])
        stays &= apart_m < _PARKED_M
    changes = np.append(stays, 0) - np.bincount(later[stays] + 1, minlength=count + 1)
    return np.cumsum(changes)[:-1] > 0
