"""Checking what a controller is told. Nothing that it is told may crash it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hpcsignal.control.messages import Seen
from hpcsignal.control.predictive.tracker import Sighting
from hpcsignal.control.stop_lines import StopLines
from hpcsignal.model.scenario import MS, WEIGHTS

EVERY_SIGNAL = -1
NO_SIGNAL = -2
_FASTEST_MPS = 100
_FARTHEST_M = 1e6
_MOST_AT_A_MOVEMENT = 5000
# A vehicle that is said to move, but stays at one spot for this long, comes from a stuck feed.
_STUCK_S = 5
_MOVING_MPS = 3


class Intake:
    """Turns what the caller reports into sightings, and notices a feed that has stuck."""

    def __init__(
        self, stop_lines: StopLines, sees: str, range_m: float, weights: Mapping[str, float]
    ) -> None:
        self._weights = weights
        self._stop_lines = stop_lines
        self._range_m = range_m
        self._known = None if sees == "routes" else 1
        self._numbers: dict[Any, tuple[int, ...]] = {}
        self._spots: dict[str, tuple[float, int]] = {}

    def checked(self, vehicles: Iterable[Any] | None) -> tuple[list[Sighting], dict[int, str]]:
        """Return the sightings that make sense, and by signal what was wrong with the others."""
        try:
            vehicles = list(vehicles)  # type: ignore[arg-type]
        except Exception:  # the caller's own iterator may fail in any way
            return [], {EVERY_SIGNAL: "its data is missing"}
        sightings = {}
        faults = {}
        spots = {}
        counts = [0] * len(self._stop_lines.signal_of)
        for vehicle in vehicles:
            signal = NO_SIGNAL
            try:
                name, distance_m, speed_mps, movements, lane = vehicle
                known = self._numbered(movements)[: self._known]
                choices = () if known else self._numbered(lane)
                movement = (known or choices)[0]
                signal = self._stop_lines.signal_of[movement]
                weight = getattr(vehicle, "weight", 1)
                if self._weights:
                    weight = self._weights.get(getattr(vehicle, "vehicle_class", ""), weight)
                weight_ms = MS if weight == 1 else round(MS * float(weight))
                name = str(name)
                distance_m = float(distance_m)
                speed_mps = float(speed_mps)
            except (TypeError, ValueError, LookupError, OverflowError):
                faults[signal] = (
                    "a vehicle has no known movement, or no number for its place, speed or weight"
                )
                continue
            was_m, stuck_s = self._spots.get(name, (-1, 0))
            stuck_s = stuck_s + 1 if was_m == distance_m and speed_mps > _MOVING_MPS else 0
            spots[name] = distance_m, stuck_s
            counts[movement] += 1
            if not (0 <= distance_m <= _FARTHEST_M and 0 <= speed_mps <= _FASTEST_MPS):
                faults[signal] = "a vehicle's distance or speed is impossible"
            elif not 0 < weight_ms <= MS * WEIGHTS[1]:
                faults[signal] = "a vehicle's weight is impossible"
            elif stuck_s >= _STUCK_S:
                faults[signal] = "its data has stopped changing"
            elif counts[movement] > _MOST_AT_A_MOVEMENT:
                faults[signal] = "it is told of more vehicles than its roads can hold"
            elif distance_m <= self._range_m:
                sightings[name] = Sighting(distance_m, speed_mps, name, known, choices, weight_ms)
        self._spots = spots
        return list(sightings.values()), faults

    @property
    def was_told(self) -> bool:
        """Whether the last data held anybody, in range or not."""
        return bool(self._spots)

    def memory(self) -> dict[str, Any]:
        return self._spots

    def recall(self, memory: dict[str, Any]) -> None:
        self._spots = memory

    def _numbered(self, movements: Any) -> tuple[int, ...]:
        names = (movements,) if isinstance(movements, str) else tuple(movements)
        if (numbers := self._numbers.get(names)) is None:
            if len(self._numbers) > 100_000:
                self._numbers.clear()
            numbers = self._numbers[names] = tuple(
                self._stop_lines.number_of[name] for name in names
            )
        return numbers


def as_seen(sighting: Sighting, link_ids: Sequence[str]) -> Seen:
    distance_m, speed_mps, name, known, lane, weight_ms = sighting
    movements = tuple(link_ids[link] for link in known)
    allowed = tuple(link_ids[link] for link in lane)
    return Seen(name, distance_m, speed_mps, movements, allowed, weight_ms / MS)
