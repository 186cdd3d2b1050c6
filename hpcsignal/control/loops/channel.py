"""One loop as the controller knows it: what it reports, its mean flow, and whether to trust it."""

from dataclasses import dataclass

from hpcsignal.control.loops.layout import Loop
from hpcsignal.control.loops.tuning import LoopTuning

STUCK = "is stuck on"
DEAD = "is dead"
CHATTERING = "chatters"

BURST_S = 10
_MOST_A_SECOND = 1.1  # that a lane can pass, over a burst
_LATELY_S = 120
_MOST_ON_RED = 6


@dataclass(slots=True)
class Channel:
    """A loop's state. What is noted "since" counts from its last change."""

    rate: float  # vehicles a second
    weight_s: float  # of the observations behind that rate
    occupied: bool = False
    entered: int = 0  # these two are of the last second
    left: int = 0
    still_s: int = 0  # since
    green_s: float = 0  # since
    lost: float = 0  # vehicles since, which the road's other loops say that it should have seen
    expected: float = 0  # vehicles since, by its share of its signal's traffic
    burst: float = 0  # these three are counts that fade
    lately: float = 0
    on_red: float = 0
    fault: str = ""
    named: str = ""

    @property
    def works(self) -> bool:
        return not self.fault

    def read(self, count: int, occupied: bool, tuning: LoopTuning) -> None:
        """Take in one second."""
        count = max(count, occupied and not self.occupied)
        self.entered = count
        self.left = count + self.occupied - occupied
        self.occupied = occupied
        self.burst += count - self.burst / BURST_S
        self.lately += count - self.lately / _LATELY_S
        self.on_red -= self.on_red / _LATELY_S
        self.still_s += 1
        if count or self.left:
            self.still_s = 0
            self.green_s = self.lost = self.expected = 0
            self.fault = self.fault if self.fault == CHATTERING else ""
        if self.works:
            self.weight_s = min(self.weight_s + 1, tuning.memory_s)
            self.rate += (count - self.rate) / self.weight_s

    def is_empty_for(self, time_s: int) -> bool:
        return self.works and not self.occupied and self.still_s >= time_s

    def chatters(self, loop: Loop, most_lately: float) -> bool:
        """Say whether it counts what no traffic could. It is trusted again well below that."""
        margin = 0.5 if self.fault == CHATTERING else 1
        return (
            self.burst > margin * _MOST_A_SECOND * BURST_S * loop.lanes
            or self.on_red > margin * _MOST_ON_RED * loop.lanes
            or self.lately > margin * most_lately
        )
