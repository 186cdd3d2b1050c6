"""Reading NGSIM arterial trajectories as trips. The file is streamed, as it can hold gigabytes."""

import csv
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.formats.table import column_name
from hpcsignal.formats.text import encodings_of
from hpcsignal.formats.trips import ZoneTrips
from hpcsignal.model.scenario import LONGEST_HORIZON_S

_NEEDED = {
    "vehicle_id": ("vehicle_id", "veh_id"),
    "global_time": ("global_time", "epoch_ms"),
    "o_zone": ("o_zone", "org_zone", "origin_zone"),
    "d_zone": ("d_zone", "dest_zone", "destination_zone"),
}
_OPTIONAL = {
    "frame_id": ("frame_id",),
    "total_frames": ("total_frames", "tot_frames"),
    "location": ("location",),
}
# The arterial text files have no header.
_TEXT_LAYOUT = {
    "vehicle_id": 0,
    "frame_id": 1,
    "total_frames": 2,
    "global_time": 3,
    "o_zone": 14,
    "d_zone": 15,
}
_ARTERIAL_COLUMNS = 24
_FREEWAY_COLUMNS = 18
_FRAME_MS = 100
# An id is used again in each recording period. Rows this far apart are different vehicles.
_APART_MS = 120_000
# The published Peachtree file starts each recording's clock at its epoch time in seconds, and then
# counts milliseconds. True milliseconds since 1970 are a thousand times as many.
_EPOCH_SECONDS = range(10**9, 2 * 10**9)


class _Key(NamedTuple):
    """What all the rows of one vehicle share."""

    site: str
    number: int
    origin: int
    destination: int
    frames: int
    recording: int  # the time of its frame 0, if its clock starts in seconds


class _Vehicle(NamedTuple):
    """When a vehicle was first and last seen."""

    first_ms: int
    key: _Key
    last_ms: int


def read_ngsim(path: Path, location: str | None, notes: Counter[str]) -> ZoneTrips:
    try:
        with open(path, "rb") as file:
            encoding = encodings_of(file.read(4))[0]
        with open(path, encoding=encoding, errors="replace") as text:
            seen = _sightings(path, text)
    except (OSError, csv.Error) as error:
        raise InputError(
            f"{path}: cannot be read ({getattr(error, 'strerror', error)}). Check the path."
        ) from None
    vehicles = sorted(
        _Vehicle(first_ms, key, last_ms)
        for key, spans in seen.items()
        for first_ms, last_ms in _passages(spans)
    )
    vehicles = _on_one_clock(vehicles)
    site = _chosen_site(path, vehicles, location)
    notes["vehicles at other sites"] += sum(vehicle.key.site != site for vehicle in vehicles)
    return _trips(path, [vehicle for vehicle in vehicles if vehicle.key.site == site], notes)


def _on_one_clock(vehicles: list[_Vehicle]) -> list[_Vehicle]:
    """Move each recording whose clock starts in seconds to its true time."""
    starts = dict[int, int]()
    moved = []
    for first_ms, key, last_ms in vehicles:
        shift_ms = 999 * starts.setdefault(key.recording, first_ms) if key.recording else 0
        moved.append(_Vehicle(first_ms + shift_ms, key, last_ms + shift_ms))
    return sorted(moved)


def _chosen_site(path: Path, vehicles: list[_Vehicle], location: str | None) -> str:
    sites = sorted({key.site for _, key, _ in vehicles if key.origin or key.destination})
    if not sites:
        raise InputError(
            f"{path}: no vehicle has zones. Use the Peachtree or Lankershim arterial data."
        )
    site = (location or sites[0]).lower()
    if site not in sites or (location is None and len(sites) > 1):
        raise InputError(f"{path}: its sites with zones are {sites}. Choose one with --location.")
    return site


def _trips(path: Path, vehicles: list[_Vehicle], notes: Counter[str]) -> ZoneTrips:
    uses = Counter[int]()
    ids = []
    for number in (vehicle.key.number for vehicle in vehicles):
        uses[number] += 1
        ids.append(str(number) if uses[number] == 1 else f"{number}.{uses[number]}")
    notes["vehicles that reuse an id, and get a suffix such as .2"] += len(ids) - len(uses)
    start_s = vehicles[0].first_ms // 1000
    depart_s = np.array([vehicle.first_ms for vehicle in vehicles]) / 1000 - start_s
    if depart_s[-1] > LONGEST_HORIZON_S:
        raise InputError(
            f"{path}: its times span more than 14 days. Keep one recording, in milliseconds."
        )
    # A file may hold only some of a vehicle's rows, but each row counts all its frames.
    travel_ms = [key.frames * _FRAME_MS or last - first or np.nan for first, key, last in vehicles]
    return ZoneTrips(
        ids=ids,
        depart_s=depart_s,
        origins=[str(vehicle.key.origin) for vehicle in vehicles],
        destinations=[str(vehicle.key.destination) for vehicle in vehicles],
        observed_travel_s=np.array(travel_ms) / 1000,
        start_time_s=start_s,
    )


def _sightings(path: Path, text: TextIO) -> dict[_Key, dict[int, list[int]]]:
    """Return when each vehicle is first and last seen, in each minute. Rows may be in any order."""
    layout, rows = _rows(path, text)
    columns = [
        layout.get(name)
        for name in ("vehicle_id", "o_zone", "d_zone", "total_frames", "frame_id", "global_time")
    ]
    seen = defaultdict[_Key, dict[int, list[int]]](dict)
    for line, row in rows:
        try:
            number, origin, destination, frames, frame, time_ms = (
                _whole(row[c]) if c is not None else 0 for c in columns
            )
            site = row[layout["location"]].strip().lower() if "location" in layout else ""
        except (ValueError, IndexError, OverflowError):
            number = time_ms = 0
        if not number or not time_ms:
            raise InputError(
                f"{path}, line {line}: the vehicle, time or zones are missing or not whole "
                "numbers. Use the file as published; a spreadsheet may have rounded its times."
            )
        recording = time_ms - _FRAME_MS * frame if frame and time_ms in _EPOCH_SECONDS else 0
        minutes = seen[_Key(site, number, origin, destination, frames, recording)]
        span = minutes.setdefault(time_ms // 60_000, [time_ms, time_ms])
        span[:] = min(span[0], time_ms), max(span[1], time_ms)
    return seen


def _passages(spans: dict[int, list[int]]) -> list[list[int]]:
    passages: list[list[int]] = []
    for first, last in sorted(spans.values()):
        if passages and first - passages[-1][1] < _APART_MS:
            passages[-1][1] = last
        else:
            passages.append([first, last])
    return passages


def _rows(path: Path, text: TextIO) -> tuple[dict[str, int], Iterator[tuple[int, list[str]]]]:
    """Find the layout, and return it with the numbered rows that follow any header."""
    head = list(islice(text, 20))
    for skipped, line in enumerate(head):
        delimiter = max(",;\t", key=line.count)
        delimiter = delimiter if line.count(delimiter) > 2 else ""
        cells = [column_name(cell) for cell in next(_split([line], delimiter), [])]
        layout = {
            name: cells.index(spelling)
            for name, spellings in (_NEEDED | _OPTIONAL).items()
            for spelling in spellings
            if spelling in cells
        }
        numeric = bool(cells) and cells[0].replace(".", "").isdigit()
        if len(cells) == _FREEWAY_COLUMNS and (numeric or "o_zone" not in layout):
            raise InputError(
                f"{path}: this is a freeway file, which has no zones. Use arterial data."
            )
        if numeric and len(cells) == _ARTERIAL_COLUMNS:
            layout = _TEXT_LAYOUT
        elif {*_NEEDED} <= {*layout}:
            skipped += 1
        else:
            continue
        rows = enumerate(_split(chain(head[skipped:], text), delimiter), start=skipped + 1)
        return layout, ((number, row) for number, row in rows if "".join(row).strip(" \x1a"))
    raise InputError(
        f"{path}: not an NGSIM arterial file. It needs 24 columns and no header, or a header with "
        "Vehicle_ID, Global_Time, O_Zone and D_Zone."
    )


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """With no delimiter, split at spaces."""
    return csv.reader(lines, delimiter=delimiter) if delimiter else map(str.split, lines)


def _whole(cell: str) -> int:
    """The portal writes thousands marks, and leaves a freeway's zones empty."""
    if cell.isdigit():
        return int(cell)
    if "e" in cell.lower() and len(cell) < 14:
        raise ValueError(cell)
    plain = cell.strip().removesuffix(",0").replace(",", "")
    number = 0 if plain in ("", "NA") else float(plain)
    if number % 1:
        raise ValueError(cell)
    return int(number)
