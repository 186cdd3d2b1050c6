"""The phases of a signal with rings: the sets of ring phases that its controller can show."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hpcsignal.model.arrays import Array
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.rings import DS, least_green_ds, phase_sets, set_name
from hpcsignal.signals.rules import ring_clearances_s

# Of the methods that choose each green.
_MAX_GREEN_S = 120


class SetLights(NamedTuple):
    """What some ring phases show together."""

    by_link: dict[str, str]  # G if protected, g if permitted, or r
    sumo_state: str = ""


def add_ring_sets(
    builder: ScenarioBuilder,
    signal_id: str,
    ids: Sequence[str],
    rows: Array,
    lights_of: Callable[[tuple[int, ...]], SetLights],
) -> None:
    """A set gets the least clearance of its changes. Its rings lengthen that."""
    whole, transient = phase_sets(rows)
    sets = [*whole, *transient]
    yellows_s, all_reds_s = ring_clearances_s(rows, sets)
    for phase, members in enumerate(sets):
        others = [other for other in range(len(whole)) if {*members} - {*sets[other]}] or [-1]
        least_s = math.ceil(least_green_ds(rows[[*members]]).max(initial=DS) / DS)
        clearance_s = yellows_s[phase, others].min(), all_reds_s[phase, others].min()
        by_link, state = lights_of(members)
        builder.add_phase(
            signal_id,
            set_name(ids, members),
            (least_s, max(_MAX_GREEN_S, least_s), *clearance_s),
            protected=[link for link, light in by_link.items() if light == "G"],
            permissive=[link for link, light in by_link.items() if light == "g"],
            sumo_state=state,
        )
