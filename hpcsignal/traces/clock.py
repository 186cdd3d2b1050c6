"""The street's local time, and the days and hours that the user chose."""

import re
from collections.abc import Collection, Sequence
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from hpcsignal.errors import InputError, suggestion
from hpcsignal.formats.date_times import DAY_S
from hpcsignal.model.arrays import Array

_HOUR_S = 3600
_EPOCH = date(1970, 1, 1)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SETS = {"weekdays": "mon-fri", "weekends": "sat-sun"}
_HOURS = re.compile(r"(\d\d?)(?::([0-5]\d))? ?- ?(\d\d?)(?::([0-5]\d))?")


class LocalClock(NamedTuple):
    """How far local time is ahead of UTC, from each of some hours on."""

    from_hour: Array
    zone_s: Array

    def local_s(self, points: Array) -> Array:
        """Return each point's seconds since 1970 on the street's clock."""
        times_s = points["time_s"].copy()
        zoned = ~np.isnan(points["zone_s"])
        utc_s = times_s[zoned] - points["zone_s"][zoned]
        since = np.searchsorted(self.from_hour, utc_s // _HOUR_S, "right") - 1
        times_s[zoned] = utc_s + self.zone_s[np.maximum(since, 0)]
        return times_s


class Choice(NamedTuple):
    """The days and hours to take. With no weekdays and no dates, that is every day."""

    weekdays: frozenset[int] = frozenset()
    dates: tuple[tuple[int, int], ...] = ()  # first and last, in days since 1970
    hours_s: tuple[int, int] | None = None  # the end is above a day if it is after midnight

    def takes(self, local_s: Array) -> Array:
        from_s, to_s = self.hours_s or (0, DAY_S)
        days, since_s = np.divmod(local_s - from_s, DAY_S)
        taken = since_s < to_s - from_s
        if self.weekdays:
            taken &= np.isin(weekday_of(days), [*self.weekdays])
        if self.dates:
            taken &= np.any([(first <= days) & (days <= last) for first, last in self.dates], 0)
        return taken


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"--time-zone {name!r} is not known.{suggestion(name, available_timezones())} "
            "Write a name such as Europe/Berlin or America/Chicago."
        ) from None


def local_clock(
    zones: Collection[tuple[int, int]], zone: ZoneInfo | None, warnings: list[str]
) -> LocalClock:
    """Take the zone that the user names, or else the one that the times are written in."""
    if not zones:
        if zone:
            warnings.append("--time-zone changes nothing: times that name no zone are local.")
        return LocalClock(np.zeros(1), np.zeros(1))
    by_hour = {hour: zone_s for hour, zone_s in sorted(zones) if zone_s}
    if zone:
        offsets = {
            hour: datetime.fromtimestamp(hour * _HOUR_S, zone).utcoffset() for hour, _ in zones
        }
        by_hour = {
            hour: offset.seconds + offset.days * DAY_S
            for hour, offset in offsets.items()
            if offset is not None
        }
    elif any(zone_s == 0 for _, zone_s in zones):
        taken = "the zone of the other times" if by_hour else "UTC"
        warnings.append(
            f"Some or all times are in UTC, and the street's clock is taken to be {taken}. "
            "If it is another, name it with --time-zone, or the times of day will be wrong."
        )
    pairs = np.array(sorted(by_hour.items()) or [(0, 0)])
    return LocalClock(pairs[:, 0], pairs[:, 1])


def choice_of(days: Sequence[str], hours: str | None) -> Choice:
    weekdays = set[int]()
    dates = []
    for word in re.findall(r"[^\s,]+", " ".join(days).lower()):
        if word[0].isdigit():
            dates.append(_dates(word))
        else:
            weekdays |= _weekdays(_SETS.get(word, word))
    return Choice(frozenset(weekdays), tuple(dates), _hours_s(hours) if hours else None)


def weekday_of(days: Array) -> Array:
    """Monday is 0."""
    return (days + _EPOCH.weekday()) % 7


def date_of(day: int) -> str:
    return date.fromordinal(_EPOCH.toordinal() + day).isoformat()


def on_the_clock(time_s: float) -> str:
    minutes = round(time_s / 60)
    hours = minutes // 60 if minutes <= 24 * 60 else minutes // 60 % 24
    return f"{hours:02}:{minutes % 60:02}"


def _dates(word: str) -> tuple[int, int]:
    first, _, last = word.partition("..")
    try:
        ends = [(date.fromisoformat(one) - _EPOCH).days for one in (first, last or first)]
    except ValueError:
        raise _not_a_day(word) from None
    return min(ends), max(ends)


def _weekdays(word: str) -> set[int]:
    ends = []
    for part in word.split("-", 1):
        alike = [number for number, name in enumerate(_WEEKDAYS) if name.startswith(part)]
        if len(alike) != 1:
            raise _not_a_day(word)
        ends += alike
    return {(ends[0] + later) % 7 for later in range((ends[-1] - ends[0]) % 7 + 1)}


def _not_a_day(word: str) -> InputError:
    return InputError(
        f"--days {word!r} is not a day. Write 2025-10-14, 2025-10-13..2025-10-17, tue, tue-thu, "
        "weekdays or weekends."
    )


def _hours_s(text: str) -> tuple[int, int]:
    found = _HOURS.fullmatch(text.strip())
    numbers = [int(part or 0) for part in found.groups()] if found else [0] * 4
    from_s = numbers[0] * _HOUR_S + numbers[1] * 60
    to_s = numbers[2] * _HOUR_S + numbers[3] * 60
    if from_s == to_s or from_s >= DAY_S or to_s > DAY_S:
        raise InputError(f"--hours {text!r} is no span of a day. Write 7-9, or 16:30-18:00.")
    return from_s, to_s if to_s > from_s else to_s + DAY_S
