"""Laying the traces' days on top of each other."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from hpcsignal.formats.date_times import DAY_S
from hpcsignal.model.arrays import Array
from hpcsignal.traces.clock import Choice
from hpcsignal.traces.probes import Probes

STRAY = "trips on days that have hardly any"
_SLOT_S = 300
_STRAY_SHARE = 0.05  # of the mean day's trips
_NIGHT_S = 2 * 3600
# A day's record is taken to go on through a pause of so many of its mean headways.
_SILENT_HEADWAYS = 10
_LEAST_PAUSE_S = 1800


class RecordedDays(NamedTuple):
    """The days, and the hours of them that the traces cover. Times count from midnight."""

    dates: Array  # in days since 1970
    starts_s: int  # when one day ends and the next starts
    from_s: int
    to_s: int
    covering: Array  # by slot from `from_s` on, how many days have a record of it

    def split(self, local_s: Array) -> tuple[Array, Array]:
        """Return the date and the time of day of some moments."""
        date = (local_s - self.starts_s) // DAY_S
        return date.astype(int), local_s - DAY_S * date

    def recorded_s(self, from_s: Array | float, to_s: Array | float) -> Array:
        """Return for how long all days together have a record between two times of day."""
        ends_s = np.minimum(self.from_s + _SLOT_S * np.arange(len(self.covering) + 1), self.to_s)
        totals_s = np.append(0, np.cumsum(self.covering * np.diff(ends_s)))
        return np.interp(to_s, ends_s, totals_s) - np.interp(from_s, ends_s, totals_s)

    def covering_at(self, time_s: Array) -> Array:
        slot = np.clip((time_s - self.from_s) // _SLOT_S, 0, len(self.covering) - 1)
        return self.covering[slot.astype(int)]


def without_stray_days(probes: Probes, choice: Choice) -> Probes:
    """A stray trip would make its day count as a whole one."""
    departs_s = probes.trips["depart_s"]
    dates = (departs_s - _day_start_s(departs_s, choice)) // DAY_S
    _, day, counts = np.unique(dates, return_inverse=True, return_counts=True)
    kept = counts[day] >= _STRAY_SHARE * counts[day].mean()
    visits = probes.visits[kept[probes.visits["trip"]]]
    visits["trip"] = (np.cumsum(kept) - 1)[visits["trip"]]
    notes = probes.notes + Counter({STRAY: int((~kept).sum())})
    return probes._replace(trips=probes.trips[kept], visits=visits, notes=notes)


def days_of(departs_s: Array, choice: Choice) -> RecordedDays:
    starts_s = _day_start_s(departs_s, choice)
    dates, times_s = RecordedDays(np.zeros(0), starts_s, 0, 0, np.zeros(0)).split(departs_s)
    from_s = int(times_s.min() // 60 * 60)
    to_s = int(times_s.max() // 60 * 60) + 60
    covering = np.zeros(-(-(to_s - from_s) // _SLOT_S), int)
    middles_s = np.minimum(from_s + _SLOT_S * (np.arange(len(covering)) + 0.5), to_s)
    order = np.argsort(times_s)
    dates, times_s = dates[order], times_s[order]
    for date in np.unique(dates):
        covering += _covered(times_s[dates == date], middles_s, times_s)
    return RecordedDays(np.unique(dates), starts_s, from_s, to_s, np.maximum(covering, 1))


def _covered(own_s: Array, middles_s: Array, pooled_s: Array) -> Array:
    """Say which slots a day has a record of: all, but where it is silent and the others are not.

    Its own times and the pooled ones are in order.
    """
    edges_s = np.concatenate([[-np.inf], own_s, [np.inf]])
    others = np.diff(np.searchsorted(pooled_s, edges_s))
    # Its share of the trips while it does record. The median is blind to the silences.
    headway = max(float(np.median(others[1:-1])) / np.log(2), 1) if len(own_s) > 1 else np.inf
    lengths_s = np.diff(np.clip(edges_s, pooled_s[0], pooled_s[-1]))
    silent = (others > _SILENT_HEADWAYS * headway) & (lengths_s > 2 * _SLOT_S)
    return ~silent[np.searchsorted(edges_s, middles_s) - 1]


def _day_start_s(departs_s: Array, choice: Choice) -> int:
    """A day starts at midnight, unless the record goes through that and pauses at another time."""
    if choice.hours_s:
        return choice.hours_s[0] if choice.hours_s[1] > DAY_S else 0
    times_s = np.sort(departs_s % DAY_S)
    pauses_s = np.diff(times_s, append=times_s[0] + DAY_S)
    if pauses_s[-1] > _LEAST_PAUSE_S or pauses_s.max() < _NIGHT_S:
        return 0
    longest = int(pauses_s.argmax())
    return int(times_s[longest] + pauses_s[longest] / 2)
