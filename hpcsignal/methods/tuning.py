"""The values that the searches were tuned to, as one argument of a run."""

from dataclasses import dataclass, field

from hpcsignal.methods.cyclic.tuning import CyclicTuning


@dataclass(frozen=True)
class Tuning:
    cyclic: CyclicTuning = field(default_factory=CyclicTuning)
