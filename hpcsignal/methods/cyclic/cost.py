"""What `cyclic` minimises. The search, the repair and the verdict all rank timings by this."""

from typing import Any

from hpcsignal.dnl.objective import Objective
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.scenario import MS


def cost_s(tuning: CyclicTuning, weighted_s: Any, stops: Any, penalty_s: Any = 0) -> Any:
    """Add up weighted delay, stops and the penalty for long waits: of a day, or by link.

    The limits of the existing timing are constraints beside it, which `limits` prices.
    """
    objective = Objective(stop_ms=MS * tuning.stop_s)
    return objective.cost_ms(MS * (weighted_s + penalty_s), stops=stops) / MS
