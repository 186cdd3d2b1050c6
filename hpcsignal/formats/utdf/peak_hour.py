"""The volumes of a period as Synchro takes them: those of its busiest hour."""

from typing import NamedTuple

import numpy as np

from hpcsignal.evaluation.movements import movement_numbers
from hpcsignal.evaluation.queues import QUARTER_S
from hpcsignal.model.scenario import Scenario

_QUARTERS = 3600 // QUARTER_S


class PeakHour(NamedTuple):
    """The busiest hour of the whole street, or as much of an hour as has traffic."""

    from_s: int
    until_s: int
    volumes_vph: dict[str, int]  # by movement
    peak_factors: dict[str, float]


def peak_hour(scenario: Scenario, from_s: int, until_s: int) -> PeakHour | None:
    """A vehicle counts when it departs, as in the import. With none there is no such hour."""
    visits = scenario.visits
    turns = scenario.turns
    names = [*dict.fromkeys(turns.ids)]
    depart_s = scenario.vehicles.depart_s[visits.vehicle]
    at = np.flatnonzero(
        np.isin(visits.link, turns.link) & (depart_s >= from_s) & (depart_s < until_s)
    )
    if not len(at):
        return None
    quarters = (depart_s[at] - from_s) // QUARTER_S
    counts = np.zeros((quarters.max() + 1, len(names) + 1))
    np.add.at(counts, (quarters, movement_numbers(scenario, turns.link, at)), 1)
    totals = counts.sum(axis=1)
    by_start = np.convolve(totals, np.ones(_QUARTERS))[_QUARTERS - 1 :]
    first = int(np.argmax(by_start * (totals > 0)))
    busy = first + np.flatnonzero(totals[first : first + _QUARTERS])
    starts_s = from_s + QUARTER_S * busy
    lengths_s = np.minimum(until_s - starts_s, QUARTER_S)
    hour = counts[busy, :-1]
    volumes_vph = hour.sum(axis=0) * 3600 / lengths_s.sum()
    peaks_vph = np.maximum(hour.max(axis=0) * _QUARTERS, np.maximum(volumes_vph, 1))
    factors = np.where(volumes_vph > 0, volumes_vph / peaks_vph, 1)
    return PeakHour(
        int(starts_s[0]),
        int(starts_s[-1] + lengths_s[-1]),
        dict(zip(names, np.rint(volumes_vph).astype(int).tolist(), strict=True)),
        dict(zip(names, factors.tolist(), strict=True)),
    )
