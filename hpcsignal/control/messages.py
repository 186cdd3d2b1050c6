"""What a controller is told, and what it answers."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

GREEN = "green"
YELLOW = "yellow"
ALL_RED = "all_red"
NO_PHASE_ID = ""  # what follows a clearance at the end of a plan


class _Sighted(NamedTuple):
    """The items of a `Seen`."""

    id: str
    distance_m: float  # to its next stop line
    speed_mps: float
    movements: Sequence[str] = ()  # those that it is known to make, the next one first
    lane: Sequence[str] = ()  # if none is known: the movements that its lane allows


class Seen(_Sighted):
    """A vehicle on its way to a stop line, or a person at a crossing.

    A movement is the id of a link that has a signal. `weight` and `vehicle_class` are no items of
    the tuple, so that it unpacks into five.
    """

    weight: float = 1
    vehicle_class: str = ""

    def __new__(
        cls,
        id: str,
        distance_m: float,
        speed_mps: float,
        movements: Sequence[str] = (),
        lane: Sequence[str] = (),
        weight: float = 1,
        vehicle_class: str = "",
    ) -> "Seen":
        seen = tuple.__new__(cls, (id, distance_m, speed_mps, movements, lane))
        if weight != 1 or vehicle_class:
            seen.weight = weight
            seen.vehicle_class = vehicle_class
        return seen

    def _replace(self, /, **changes: Any) -> "Seen":
        return Seen(**self._asdict() | vars(self) | changes)


class LoopEvent(NamedTuple):
    """What a loop reports. One that reports nothing is as it was, and has counted nobody."""

    loop: str
    occupied: bool
    count: int | None = None  # type: ignore[assignment]  # by default 1 if it has just turned on


class WalkTime(NamedTuple):
    """How long ago a green's walk began, and how long it lasts until the crosswalks are clear."""

    age_s: int
    length_s: int


class _Shown(NamedTuple):
    """The items of a `Light`."""

    phase_id: str
    interval: str  # "green", or the "yellow" or "all_red" that ends this phase
    next_phase_id: str  # during a green, the phase itself


class Light(_Shown):
    """What a signal shows for one second.

    `walk` is no item of the tuple. Without it, a green shows one walk, within its minimum.
    """

    walk: WalkTime | None = None


def green_light(phase_id: str, walk: WalkTime) -> Light:
    light = Light(phase_id, GREEN, phase_id)
    light.walk = walk
    return light


def is_connected(vehicle_id: str, share: float, seed: int) -> bool:
    """Draw, from its id alone, whether a simulated vehicle is among those that can be seen."""
    if share >= 1:
        return True
    digest = hashlib.blake2b(f"{seed} {vehicle_id}".encode(), digest_size=4).digest()
    return int.from_bytes(digest) < share * 2**32
