"""The values that the searches were tuned to, as one argument of a run."""

from dataclasses import dataclass, field

from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.lagrangian.tuning import BoundTuning
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.methods.hybrid.tuning import HybridTuning


@dataclass(frozen=True)
class Tuning:
    """Each search owns its record. Benchmarks and tests pass others than these."""

    bound: BoundTuning = field(default_factory=BoundTuning)
    cyclic: CyclicTuning = field(default_factory=CyclicTuning)
    hybrid: HybridTuning = field(default_factory=HybridTuning)
    live: LiveTuning = field(default_factory=LiveTuning)
