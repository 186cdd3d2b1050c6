"""Which of a table's columns hold a trace's id, time, position and speed."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hpcsignal.errors import InputError, some_of

# Spellings without their spaces, marks and capitals. Of several in one file, the first counts.
_TRIP = ("trip", "journey", "trace", "track", "trajectory", "traj", "ride", "order", "session")
_VEHICLE = ("vehicle", "veh", "device", "probe", "car", "taxi", "unit", "user", "driver", "asset")
_TIME = (
    *("timestamp", "datetime", "capturedtimestamp", "capturedate", "recordedat", "gpstime"),
    *("eventtime", "locationtimestamp", "localtime", "time", "unixtime", "epoch", "ts", "t", "utc"),
)
_TIME_UNITS = ("", "utc", "local", "iso", "s", "ms", "us", "ns", "seconds", "millis", "epoch")
_LATITUDE = ("latitude", "lat")
_LONGITUDE = ("longitude", "lon", "lng", "long")
_MPS_A_UNIT = {
    **dict.fromkeys(("kph", "kmh", "kmph"), 1 / 3.6),
    **dict.fromkeys(("mps", "ms"), 1.0),
    **dict.fromkeys(("knots", "kn"), 0.5144),
    "mph": 0.44704,
    # A speed only tells who stands, and in this unit it says so least often.
    "": 1.0,
}


class TraceColumns(NamedTuple):
    """The positions of a file's columns."""

    ids: tuple[int, ...]  # a trip's number may count only within its vehicle
    time: int
    date: int | None  # if it stands apart from the time
    x: int
    y: int
    speed: int | None
    mps_a_unit: float
    in_degrees: bool  # whether the names say so
    in_utc: bool  # whether the time's name says so

    @property
    def positions(self) -> list[int]:
        apart = (position for position in (self.date, self.speed) if position is not None)
        return sorted({*self.ids, self.time, self.x, self.y, *apart})


def columns_of(path: Path, header: Sequence[str]) -> TraceColumns:
    names = [re.sub(r"[\W_]+", "", cell.lower()) for cell in header]

    def first(stems: Sequence[str], endings: Sequence[str] = ("",)) -> int | None:
        spellings = (stem + ending for stem in stems for ending in endings)
        name = next((spelling for spelling in spellings if spelling in names), None)
        if name and names.count(name) > 1:
            raise InputError(f"{path}: it has two columns {header[names.index(name)]!r}. Drop one.")
        return names.index(name) if name else None

    named = (first(stems, ("id", "uuid", "no", "number", "")) for stems in (_TRIP, _VEHICLE))
    ids: list[int | None] = [position for position in named if position is not None]
    ids = ids or [first(["id"])]
    time = first(_TIME, _TIME_UNITS)
    date = first(["date"])
    x = first(_LONGITUDE, ("", "deg", "degrees"))
    y = first(_LATITUDE, ("", "deg", "degrees"))
    in_degrees = x is not None or y is not None
    if not in_degrees:
        x = first(["x", "easting", "utmx"], ("", "m"))
        y = first(["y", "northing", "utmy"], ("", "m"))
    if time is None:
        time, date = date, None
    if ids[0] is None or time is None or x is None or y is None:
        needed = {"trip_id": ids[0], "timestamp": time, "latitude": y, "longitude": x}
        missing = " or ".join(name for name, position in needed.items() if position is None)
        has_header = not any(name.isdigit() for name in names)
        found = f"It has {some_of(header, 12)}." if has_header else "It has no header."
        raise InputError(
            f"{path}: no column {missing}. {found} The header must name trip_id, timestamp, "
            "latitude and longitude, or x and y in a projection that --crs names."
        )
    speed = first(["speed", "velocity"], [*_MPS_A_UNIT])
    unit = "" if speed is None else re.sub("^(speed|velocity)", "", names[speed])
    return TraceColumns(
        ids=tuple(position for position in ids if position is not None),
        time=time,
        date=date if names[time].startswith(("time", "localtime")) else None,
        x=x,
        y=y,
        speed=speed,
        mps_a_unit=_MPS_A_UNIT[unit],
        in_degrees=in_degrees,
        in_utc="utc" in names[time],
    )
