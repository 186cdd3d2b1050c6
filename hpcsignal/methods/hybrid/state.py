"""Where `hybrid` stands between two steps. The checkpoint stores exactly this."""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.compile.stages import SWITCH
from hpcsignal.dnl.traffic import State
from hpcsignal.model.arrays import Array
from hpcsignal.search.forward import Front


class HybridState(NamedTuple):
    """What is done so far, and how far the iteration in hand has come."""

    untuned: dict[str, float]  # the unfinished baselines, and any time limit that cut each
    oversaturated: bool = False
    bottlenecks: bool = False  # whether it is a city, and they cause much of its delay
    passes: int = 0  # the forward passes that are done
    other_way: bool = False  # whether passes use pressure just when not oversaturated
    first_try_ms: int = 0  # the score of a first pass that is being repeated the other way
    pass_s: float = 0  # the core-seconds of the latest pass
    annealing: int = 0  # and its annealing
    next_annealing: int = 0  # that of the pass in hand
    seams_s: Array = np.zeros(0, np.int64)  # those of the last pass, until they are revised
    scores_ms: Array = np.zeros(0, np.int64)  # the best score before each round of revision

    # The iteration in hand.
    base: Array = np.zeros(0, SWITCH)  # the schedule that it starts from
    settled: Array = np.zeros(0, SWITCH)  # the best schedule before it
    pieces: int = 1
    fronts: tuple[Front, ...] = ()  # of the pieces that a forward pass has begun
    revised: Array = np.zeros(0, SWITCH)  # the switches of the spans that are done
    gains_ms: Array = np.zeros(0, np.int64)

    @property
    def under_way(self) -> bool:
        return bool(self.fronts or len(self.gains_ms))


def memory_of(state: HybridState) -> dict[str, Any]:
    fronts = {
        str(number): front.state._asdict() | {"switches": front.switches}
        for number, front in enumerate(state.fronts)
    }
    return state._asdict() | {"fronts": fronts}


def state_from(memory: dict[str, Any]) -> HybridState:
    stored = (memory["fronts"][str(number)] for number in range(len(memory["fronts"])))
    fronts = (Front(State(*map(one.get, State._fields)), one["switches"]) for one in stored)
    return HybridState(**memory)._replace(fronts=tuple(fronts))
