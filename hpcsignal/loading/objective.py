"""What a plan costs: equation (1). Every score and every reported objective comes from here."""

import math
from typing import Any, NamedTuple

from hpcsignal.model.options import MS


class Objective(NamedTuple):
    """What a change of phase and a stop are worth, beside the delay."""

    change_ms: int = 0
    stop_ms: int = 0

    @property
    def grain_ms(self) -> int:
        """Every objective is a multiple of this."""
        return math.gcd(MS, self.change_ms, self.stop_ms)

    def cost_ms(self, delay_s: Any, changes: Any = 0, stops: Any = 0) -> Any:
        return MS * delay_s + self.change_ms * changes + self.stop_ms * stops
