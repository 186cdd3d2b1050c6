"""What a new plan does to movements that were within their limits."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hpcsignal.evaluation.movements import LEVELS_S, MovementFigures

CAPACITY = "goes over its capacity"
BAY = "overflows its bay"
LEVEL = "falls to level F"


class Harm(NamedTuple):
    kind: str
    was: MovementFigures
    now: MovementFigures
    excess: float  # as a share of the limit

    def __str__(self) -> str:
        was = self.was
        now = self.now
        figures = {
            CAPACITY: f"{was.volume_over_capacity:.2f} to {now.volume_over_capacity:.2f}",
            BAY: f"{was.queue_95_m / was.storage_m:.0%} to {1 + self.excess:.0%} full",
            LEVEL: f"{was.mean_delay_s:.0f} s to {now.mean_delay_s:.0f} s",
        }
        return (
            f"{now.link_id if self.kind != LEVEL else now.movement} {self.kind} "
            f"({figures[self.kind]})"
        )


def harms(before: Sequence[MovementFigures], after: Sequence[MovementFigures]) -> Iterator[Harm]:
    """Capacity and bay are a lane group's, so each group is named once for them."""
    named = set[tuple[int, str]]()
    for was, now in zip(before, after, strict=True):
        if not now.signal_id:
            continue
        if was.level_of_service != "F" and now.mean_delay_s > LEVELS_S[-1]:
            yield Harm(LEVEL, was, now, now.mean_delay_s / LEVELS_S[-1] - 1)
        if (now.from_s, now.link_id) in named:
            continue
        named.add((now.from_s, now.link_id))
        if was.volume_over_capacity <= 1 < now.volume_over_capacity:
            yield Harm(CAPACITY, was, now, now.volume_over_capacity - 1)
        if now.has_bay and now.overflows and not was.overflows:
            yield Harm(BAY, was, now, now.queue_95_m / now.storage_m - 1)
