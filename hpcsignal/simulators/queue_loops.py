"""What loops would report of the queue model's vehicles."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from hpcsignal.control.loops.layout import Loop
from hpcsignal.control.messages import LoopEvent, Seen
from hpcsignal.model.roads import SPACING_M


class QueueLoops:
    """It is read once a second.

    The model's queues have no length. So an advance loop counts a vehicle only once there is room
    for it before the stop line, and is occupied until then.
    """

    def __init__(self, loops: Sequence[Loop]) -> None:
        self._loops = loops
        self._entry_of = {name: one for one in loops if one.is_advance for name in one.movements}
        self._movement_of = dict[str, str]()  # by vehicle
        self._counted = set[str]()
        self._occupied = set[str]()

    def events(self, vehicles: list[Seen], calling: Callable[[str], bool]) -> list[LoopEvent]:
        """`vehicles` are all, with their turns. `calling` says whether one waits at a stop line."""
        before = self._movement_of
        self._movement_of = {one.id: one.movements[0] for one in vehicles}
        gone = {name: way for name, way in before.items() if self._movement_of.get(name) != way}
        crossed = Counter(gone.values())
        self._counted -= gone.keys()
        counts, occupied = self._at_advance_loops(vehicles)
        for loop in self._loops:
            if not loop.is_advance:
                waiting = calling(loop.movements[0])
                occupied |= {loop.id} if waiting else set()
                arrived = crossed[loop.movements[0]] + waiting - (loop.id in self._occupied)
                counts[loop.id] = max(arrived, 0)
        changed = occupied ^ self._occupied
        self._occupied = occupied
        return [
            LoopEvent(loop.id, loop.id in occupied, counts[loop.id])
            for loop in self._loops
            if counts[loop.id] or loop.id in changed
        ]

    def memory(self) -> list[Any]:
        return [self._movement_of, sorted(self._counted), sorted(self._occupied)]

    def recall(self, memory: list[Any]) -> None:
        self._movement_of, counted, occupied = memory
        self._counted = {*counted}
        self._occupied = {*occupied}

    def _at_advance_loops(self, vehicles: list[Seen]) -> tuple[Counter[str], set[str]]:
        """Return how many have passed each, and those that somebody stands on."""
        passed = Counter[str]()
        inside = Counter(self._entry_of[self._movement_of[name]].id for name in self._counted)
        occupied = set()
        for one in vehicles:
            loop = self._entry_of.get(one.movements[0])
            if not loop or one.id in self._counted:
                continue
            if one.distance_m > loop.distance_m and one.speed_mps:
                continue
            if inside[loop.id] < loop.lanes * loop.distance_m / SPACING_M:
                inside[loop.id] += 1
                passed[loop.id] += 1
                self._counted.add(one.id)
            else:
                occupied.add(loop.id)
        for name in {*passed, *occupied}:  # a vehicle is counted as it comes onto the loop
            passed[name] += (name in occupied) - (name in self._occupied)
        return passed, occupied
