import gzip
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from hpcsignal import InputError
from hpcsignal.traces.clock import choice_of, local_clock, zone_named
from hpcsignal.traces.spool import _written
from tests.support.traces import example_rows, points_in, write_rows

pytestmark = pytest.mark.oldest

ROWS = example_rows()[:300]
TIMES = [datetime.fromisoformat(row[1]) for row in ROWS]
LOCAL_S = [time.replace(tzinfo=UTC).timestamp() for time in TIMES]
SUMMER = timezone(timedelta(hours=2))


def with_times(written):
    return [(row[0], written(time), *row[2:]) for row, time in zip(ROWS, TIMES, strict=True)]


def recoded(encoding, line_end="\n", title=""):
    def write(path):
        text = title + write_rows(path, ROWS).read_text()
        path.write_bytes(text.replace("\n", line_end).encode(encoding))

    return write


def gzipped(path):
    path.write_bytes(gzip.compress(write_rows(path, ROWS).read_bytes()))


def european(path):
    rows = with_times(lambda time: time.strftime("%d.%m.%Y;%H:%M:%S"))
    rows = [(*row[:2], *(cell.replace(".", ",") for cell in row[2:])) for row in rows]
    write_rows(path, rows, "Journey ID;Date;Time;Lat;Lng;Speed (km/h)", ";")


def parquet(path):
    ids, _, *numbers = zip(*ROWS, strict=True)
    columns = [ids, TIMES, *(np.array(column, float) for column in numbers)]
    names = ["vehicleId", "captured_timestamp", "lat", "lon", "speed_kmh"]
    pyarrow.parquet.write_table(pa.table([*map(pa.array, columns)], names), path, 50)


def gpx(path):
    tracks = {}
    for name, time, lat, lon, speed in ROWS:
        inside = f"<time>{time}</time><speed>{float(speed) / 3.6}</speed>"
        tracks[name] = tracks.get(name, "") + f'<trkpt lat="{lat}" lon="{lon}">{inside}</trkpt>'
    segments = "".join(f"<trk><trkseg>{points}</trkseg></trk>" for points in tracks.values())
    path.write_text(f'<gpx xmlns="http://www.topografix.com/GPX/1/1">{segments}</gpx>')


FORMS = {
    "gzip": gzipped,
    "windows": recoded("utf-8-sig", "\r\n", title="Export of October\n\n"),
    "old mac": recoded("ascii", "\r"),
    "utf-16": recoded("utf-16"),
    "european": european,
    "american": lambda path: write_rows(path, with_times(lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}")),
    "compact": lambda path: write_rows(path, with_times(lambda t: f"{t:%Y%m%d%H%M%S}")),
    "parquet": parquet,
    "gpx": gpx,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_file_gives_the_same_points(form, tmp_path):
    FORMS[form](tmp_path / "traces")
    points, notes = points_in(tmp_path / "traces")
    assert not notes
    assert points["time_s"].tolist() == LOCAL_S
    assert np.isnan(points["zone_s"]).all()
    assert points[["y", "x"]].tolist() == [(float(row[2]), float(row[3])) for row in ROWS]
    assert points["speed"] * 3.6 == pytest.approx([float(row[4]) for row in ROWS], abs=1e-3)
    ids = np.array([row[0] for row in ROWS])
    assert ((points["id"][:, None] == points["id"]) == (ids[:, None] == ids)).all()


@pytest.mark.parametrize("write", [lambda path: write_rows(path, ROWS), gzipped, parquet])
@pytest.mark.parametrize("stripes", [1, 2, 5])
def test_the_stripes_of_a_file_have_each_row_once(write, stripes, tmp_path, monkeypatch):
    write(tmp_path / "traces")
    whole = points_in(tmp_path / "traces")[0][["id", "time_s"]].tolist()
    monkeypatch.setattr("hpcsignal.traces.files._ROWS_A_BLOCK", 20)
    for block_bytes in (30, 48, 1000):  # less than a line, and about one
        monkeypatch.setattr("hpcsignal.traces.files.BLOCK_BYTES", block_bytes)
        found = points_in(tmp_path / "traces", stripes)[0][["id", "time_s"]].tolist()
        assert sorted(found) == sorted(whole)


def in_utc(time):
    return time.replace(tzinfo=SUMMER).astimezone(UTC)


@pytest.mark.parametrize(
    ("written", "zone", "warns"),
    [
        (lambda time: time.replace(tzinfo=SUMMER).isoformat(), None, False),
        (lambda time: f"{in_utc(time):%Y-%m-%dT%H:%M:%SZ}", "Europe/Berlin", False),
        (lambda time: f"{in_utc(time):%Y-%m-%d %H:%M:%S} UTC", "Europe/Berlin", False),
        (lambda time: int(in_utc(time).timestamp()), "Europe/Berlin", False),
        (lambda time: int(in_utc(time).timestamp()) * 1000, "Europe/Berlin", False),
        (
            lambda time: in_utc(time) if time.second % 2 else in_utc(time).astimezone(SUMMER),
            None,
            True,
        ),
        (lambda time: time.replace(tzinfo=UTC).timestamp(), None, True),
    ],
)
def test_times_in_any_zone_come_to_the_streets_clock(written, zone, warns, tmp_path):
    points, _ = points_in(write_rows(tmp_path / "t.csv", with_times(written)))
    warnings = []
    zones = _written(points, tmp_path / "chunk").zones
    clock = local_clock(zones, zone and zone_named(zone), warnings)
    assert clock.local_s(points).tolist() == LOCAL_S
    assert bool(warnings) == warns


def test_rows_that_lack_something_are_counted(tmp_path):
    name, time, lat, lon, speed = ROWS[0]
    bad = [("", time, lat, lon, 0), (name, "noon", lat, lon, 0), (name, time, 0, 0, 0)]
    bad += [(name, time, "", lon, speed), (name, time)]
    points, notes = points_in(write_rows(tmp_path / "t.csv", [*bad, *ROWS]))
    assert (len(points), sorted(notes.values())) == (len(ROWS), [1, 1, 1, 2])


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_text(""), "empty"),
        (
            lambda path: write_rows(path, ROWS, "a,when,latitude,longitude,b"),
            "trip_id or timestamp",
        ),
        (lambda path: write_rows(path, ROWS, "id,time,lat,lon,lat"), "two columns 'lat'"),
        (lambda path: write_rows(path, with_times(lambda t: f"03/04/2025 {t:%X}")), "day first"),
        (lambda path: write_rows(path, with_times(lambda t: "1.76034E+09")), "rounded"),
        (lambda path: path.write_bytes(gzip.compress(b"id,time,lat,lon\n" * 99)[:-9]), "whole"),
        (lambda path: path.write_text("<osm></osm>"), "not GPX"),
    ],
)
def test_a_file_that_cannot_be_read_for_certain_is_refused(write, message, tmp_path):
    write(tmp_path / "traces")
    with pytest.raises(InputError, match=message):
        points_in(tmp_path / "traces")


@pytest.mark.parametrize(
    ("days", "hours", "taken"),
    [
        (["tue-thu"], None, [1, 2, 3]),
        (["weekends,Monday"], None, [0, 5, 6]),
        (["2025-10-14..2025-10-18", "weekdays"], "0:30-2", [1, 2, 3, 4]),
        (["fri"], "22-2", [5]),  # the night after Friday
        ([], "7-9", []),
    ],
)
def test_days_and_hours_choose_the_points(days, hours, taken):
    monday_s = datetime(2025, 10, 13, 1, tzinfo=UTC).timestamp()
    chosen = choice_of(days, hours).takes(monday_s + 86_400 * np.arange(7))
    assert np.flatnonzero(chosen).tolist() == taken
