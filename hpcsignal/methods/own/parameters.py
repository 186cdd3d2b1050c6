"""The options that a user's own method takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hpcsignal.model.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class OwnParameters(Parameters):
    """Each plan that it yields is an iteration."""

    iterations: int | None
    gap: float | None
    seed: int
    samples: int | None  # its plans are then ranked by their mean over these
    parameters: Mapping[str, Any]  # which only the method itself reads
