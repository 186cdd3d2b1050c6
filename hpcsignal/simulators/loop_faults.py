"""Spoiling what simulated loops report: some fail, and some counts are missed or doubled."""

import hashlib
from collections.abc import Sequence

from hpcsignal.control.loops.channel import CHATTERING, DEAD, STUCK
from hpcsignal.control.loops.layout import Loop
from hpcsignal.control.messages import LoopEvent
from hpcsignal.errors import some_of
from hpcsignal.model.options import Options

_KINDS = (STUCK, DEAD, CHATTERING)
_MOST_CHATTER = 3  # false counts in a second


class LoopFaults:
    """Each draw depends only on the seed, the loop and the second, so restarts change nothing."""

    def __init__(self, loops: Sequence[Loop], options: Options) -> None:
        self._seed = options.seed
        self._errors = options.count_errors
        self._lanes = {loop.id: loop.lanes for loop in loops}
        ids = sorted(self._lanes, key=self._draw)
        count = round(options.failed_loops * len(ids)) or int(options.failed_loops > 0)
        first = int(self._draw("kind") * len(_KINDS))
        # By id, the fault of each loop that has failed. The kinds take turns.
        self.failed = {
            name: _KINDS[number % len(_KINDS)] for number, name in enumerate(ids[:count], first)
        }

    @property
    def warnings(self) -> list[str]:
        """Say which loops have failed, for holding against those that a controller names."""
        failed = [f"{name!r} {fault}" for name, fault in self.failed.items()]
        counted = f"{len(failed):,} of {len(self._lanes):,} loops have failed"
        return [f"As failed_loops asks, {counted}: {some_of(failed)}."] if failed else []

    def spoilt(self, events: list[LoopEvent], second: int, gap_s: int = 1) -> list[LoopEvent]:
        """Return what is reported of some true events, which cover so many seconds."""
        found = [self._miscounted(one, second) for one in events if one.loop not in self.failed]
        for name, fault in self.failed.items():
            if fault == STUCK:
                found.append(LoopEvent(name, True, 0))
            elif fault == CHATTERING:
                count = int(self._draw(name, second) * (_MOST_CHATTER + 1)) * self._lanes[name]
                found.append(LoopEvent(name, self._draw(name, second, "on") < 0.5, count * gap_s))
        return found

    def _miscounted(self, event: LoopEvent, second: int) -> LoopEvent:
        if not (self._errors and event.count):
            return event
        draws = [self._draw(event.loop, second, number) for number in range(event.count)]
        missed = sum(draw < self._errors / 2 for draw in draws)
        doubled = sum(draw < self._errors for draw in draws) - missed
        return event._replace(count=event.count - missed + doubled)

    def _draw(self, *keys: str | int) -> float:
        digest = hashlib.blake2b(repr((self._seed, *keys)).encode(), digest_size=4).digest()
        return int.from_bytes(digest) / 2**32
