import random
import re
from pathlib import Path

import pytest

from hpcsignal import read_scenario
from tests.support import plain
from tests.support.cases import PEACHTREE

EPOCH_MS = 1_163_030_400_000
# Id, first frame, frames, origin and destination. Id 7 comes again in the next recording.
VEHICLES = [
    (7, 10, 30, 101, 214),
    (8, 55, 12, 102, 223),
    (9, 60, 5, 0, 214),
    (10, 70, 5, 101, 201),
    (7, 9010, 8, 114, 213),
]
NAMES = [
    "Vehicle_ID",
    "Frame_ID",
    "Total_Frames",
    "Global_Time",
    "Local_X",
    "Local_Y",
    "Global_X",
    "Global_Y",
    "v_Length",
    "v_Width",
    "v_Class",
    "v_Vel",
    "v_Acc",
    "Lane_ID",
    "O_Zone",
    "D_Zone",
    "Int_ID",
    "Section_ID",
    "Direction",
    "Movement",
    "Preceding",
    "Following",
    "Space_Headway",
    "Time_Headway",
]


def rows():
    table = [
        [number, frame, frames, EPOCH_MS + 100 * frame, *[1.5] * 10, origin, destination, *[0] * 8]
        for number, first, frames, origin, destination in VEHICLES
        for frame in range(first, first + frames)
    ]
    return random.Random(0).sample(table * 2, 2 * len(table))


def text(table, delimiter):
    return "\n".join(delimiter.join(map(str, row)) for row in table)


def portal():
    ours = [[*row[:3], f'"{row[3]:,}"', *row[4:], "peachtree"] for row in rows()]
    freeway = [[7, 1, 9, EPOCH_MS, *[1] * 10, "", "", *[0] * 8, "us-101"]]
    return text([[*NAMES, "Location"], *freeway, *ours], ",")


LAYOUTS = {
    "text": lambda: text(rows(), "   "),
    "renamed": lambda: (
        text([NAMES, *rows()], ",")
        .replace("Global_Time", "Epoch_ms")
        .replace("O_Zone,D_Zone", "Org_Zone,Dest_Zone")
    ),
    "portal": portal,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_ngsim_layout_gives_the_same_vehicles(layout, tmp_path, cli):
    (tmp_path / "in.txt").write_text(LAYOUTS[layout]())
    said = cli(
        "import", "ngsim", tmp_path / "in.txt", "--network", PEACHTREE, "--out", tmp_path / "out"
    ).out
    assert "1 vehicles with no origin" in said
    assert "1 vehicles with no path" in said
    scenario = read_scenario(tmp_path / "out")
    assert scenario.vehicles.ids == ("7", "8", "7.2")
    assert scenario.vehicles.depart_s.tolist() == [0, 5, 900]
    assert scenario.vehicles.observed_travel_s.tolist() == [3.0, 1.2, 0.8]
    assert [scenario.links.ids[link] for link in plain.paths(scenario)[1]] == [
        "in_10th_E",
        "10th_wbT",
        "out_10th_W",
    ]
    assert scenario.field_plan is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: text([row[:18] for row in rows()], " "), "freeway"),
        (lambda: portal().replace(",,,", ",101,214,", 1), "--location"),
        (lambda: text([NAMES, [*rows()[0][:3], "1.16303E+12", *rows()[0][4:]]], ","), "line 2"),
        (lambda: "hello", "not an NGSIM"),
    ],
)
def test_a_file_that_cannot_be_used_is_explained(content, message, tmp_path, cli):
    (tmp_path / "in.txt").write_text(content())
    done = cli(
        "import", "ngsim", tmp_path / "in.txt", "--network", PEACHTREE, "--out", tmp_path / "out"
    )
    assert (done.status, message in done.err) == (2, True)


@pytest.mark.parametrize("kind", ["trips", "ngsim"])
def test_a_table_of_trips_finds_the_paths_that_peachtree_has(kind, tmp_path, cli, peachtree):
    zone_of = dict(zip(peachtree.places.zone_link.tolist(), peachtree.places.zone_ids, strict=True))
    paths = [
        p
        for p in plain.paths(peachtree)
        if all(peachtree.links.ids[link].startswith(("in", "out")) for link in (p[0], p[-1]))
    ]
    table = [[second, zone_of[path[0]], zone_of[path[-1]]] for second, path in enumerate(paths)]
    (tmp_path / "t.csv").write_text(
        text([["Departure", "Origin zone", "Destination zone"], *table], ";")
    )
    cli("import", kind, tmp_path / "t.csv", "--network", PEACHTREE, "--out", tmp_path / "out")
    assert plain.paths(read_scenario(tmp_path / "out")) == paths


CASES = Path(__file__).parent / "trips_cases"


def test_two_ngsim_recordings_whose_clocks_start_in_seconds_stay_apart(tmp_path, cli):
    cli("import", "ngsim", CASES / "trajectories.csv", "--network", PEACHTREE, "--out", tmp_path)
    scenario = read_scenario(tmp_path)
    depart_s = scenario.vehicles.depart_s
    assert (len(depart_s), depart_s[50] - depart_s[0]) == (106, 11_400)
    assert depart_s[49] < 1200
    assert scenario.start_time_s == 1_163_019_100


@pytest.mark.parametrize(
    "written",
    [r"\1-\2-\3 ", r"\1-\2-\3T", r"\3.\2.\1 ", r"\2/\3/\1 ", r"\3/\2/\1 "],
)
def test_trips_may_depart_at_a_date_and_time(written, tmp_path, cli):
    table = re.sub(r"(2025)-(10)-(14) ", written, (CASES / "trips.csv").read_text())
    (tmp_path / "t.csv").write_text(table)
    cli("import", "trips", tmp_path / "t.csv", "--network", PEACHTREE, "--out", tmp_path / "out")
    scenario = read_scenario(tmp_path / "out")
    assert (len(scenario.vehicles.ids), scenario.vehicles.depart_s[-1]) == (60, 1463)
    assert scenario.start_time_s == 7 * 3600 + 50 * 60 + 29


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("2025-10-14", "03/04/2025", "day first"), ("2025-10-14 07:51:01", "61", "line 3")],
)
def test_a_doubtful_date_of_a_trip_is_refused(old, new, message, tmp_path, cli):
    (tmp_path / "t.csv").write_text((CASES / "trips.csv").read_text().replace(old, new))
    done = cli(
        "import", "trips", tmp_path / "t.csv", "--network", PEACHTREE, "--out", tmp_path / "o"
    )
    assert (done.status, message in done.err) == (2, True)
