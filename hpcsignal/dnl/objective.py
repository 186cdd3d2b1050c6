"""What a plan costs: equation (1). Every score and every reported objective comes from here."""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array


class Objective(NamedTuple):
    """What a change of phase and a stop are worth, beside the weighted delay."""

    change_ms: int = 0
    stop_ms: int = 0

    def grain_ms(self, weights_ms: Array) -> int:
        """Every objective of vehicles with these weights is a multiple of this."""
        return math.gcd(int(np.gcd.reduce(weights_ms)), self.change_ms, self.stop_ms)

    def cost_ms(self, weighted_ms: Any, changes: Any = 0, stops: Any = 0) -> Any:
        return weighted_ms + self.change_ms * changes + self.stop_ms * stops
