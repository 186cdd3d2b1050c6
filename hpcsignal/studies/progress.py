"""What a study tells its user while it runs."""

import math
from collections.abc import Callable

_LEAST_PAUSE_S = 2
_MOST_PAUSE_S = 60
_MOST_CAUSES = 5


class StudyProgress:
    """Its lines come ever less often, so that a long study's log stays short."""

    def __init__(self, say: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self.say = say
        self.warn = warn
        self._shown_s = -math.inf
        self._failures = 0
        self._causes = set[str]()

    def failed(self, cause: str) -> None:
        """Name a new cause at once, for the user may want to stop and mend it."""
        self._failures += 1
        if cause not in self._causes and len(self._causes) < _MOST_CAUSES:
            self._causes.add(cause)
            self.warn(f"A run failed: {cause}")

    def show(self, done: int, runs: int, elapsed_s: float, left_s: float) -> None:
        line = f"{done:,} of {runs:,} runs done"
        if self._failures:
            line += f" ({self._failures:,} failed)"
        pause_s = min(max(elapsed_s / 10, _LEAST_PAUSE_S), _MOST_PAUSE_S)
        if done == runs:
            self.say(f"{line}, in {_duration(elapsed_s)}")
        elif elapsed_s - self._shown_s >= pause_s:
            self.say(f"{line}; about {_duration(left_s)} left")
            self._shown_s = elapsed_s


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
