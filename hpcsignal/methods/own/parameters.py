"""The options that a user's own method takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hpcsignal.methods.hybrid.parameters import HybridParameters


@dataclass(frozen=True, kw_only=True)
class OwnParameters(HybridParameters):
    """Each plan that it yields is an iteration. With samples, plans rank by their mean on those."""

    parameters: Mapping[str, Any]  # which only the method itself reads
