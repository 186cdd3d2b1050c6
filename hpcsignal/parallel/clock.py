"""Where a rank's time goes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

# The first four are the stages of the paper's Fig. 18.
STAGES = (
    "customized_loading",
    "phase_time_search",
    "multiplier_update",
    "standard_loading",
    "refinement",
    "bound",
    "baselines",
    "coordination",
    "checkpoint",
    "communication",
    "waiting",
)


class Clock:
    """Charges each moment to the innermost stage that is open."""

    def __init__(self) -> None:
        self.seconds = np.zeros(len(STAGES))
        self._open: list[int] = []
        self._since = 0.0

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.charge()
        self._open.append(STAGES.index(name))
        try:
            yield
        finally:
            self.charge()
            self._open.pop()

    def charge(self) -> None:
        now = time.perf_counter()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now
