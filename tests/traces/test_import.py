import random
import re
import shutil
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pyproj
import pytest

import hpcsignal
from hpcsignal.formats.estimate_json import cautions_in
from hpcsignal.traces.before_after import RecordedPeriod, before_and_after, period_in
from tests.support.cases import ROOT
from tests.support.command import launch, summary
from tests.support.traces import MAP, TRACES, TRUTH, example_rows, write_rows

SPLITS = """signal_id,from_s,phase_id,split_s,controller_offset_s
1,0,p2,30,10
1,0,p1,50,
1,1800,p1,60,25
1,1800,p2,40,25
"""


def files_in(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def same_scenario(folder, other):
    """netconvert writes the time into its network."""
    one, two = (
        {k: v for k, v in files_in(f).items() if ".net" not in k.name} for f in (folder, other)
    )
    return one == two


@pytest.mark.oldest
def test_the_example_gives_its_secret_timing_and_its_traffic(example):
    estimate = example.estimate
    for name, (cycle_s, offset_s, greens_s) in TRUTH.items():
        signal = estimate["signals"][name]
        assert (signal["control"], signal["cycle_s"]) == ("fixed", cycle_s)
        assert signal["offset_s"] == pytest.approx(offset_s, abs=2)
        assert [*signal["greens_s"].values()] == pytest.approx(greens_s, abs=3)
        for figure in ("stopped", "arrivals_on_green"):
            assert signal["modelled"][figure] == pytest.approx(signal["measured"][figure], abs=0.15)
    low, high = estimate["penetration_interval"]
    assert low < 0.05 < high
    scenario = hpcsignal.read_scenario(example.folder)
    assert len(scenario.vehicles.ids) == pytest.approx(1800, rel=0.15)
    assert (scenario.start_time_s, bool(scenario.street)) == (7 * 3600, True)
    assert "An engineer has to check" in " ".join(scenario.notes)


def test_the_scenario_holds_no_id_and_no_coordinate(example):
    text = b"".join(files_in(example.folder).values()).decode()
    assert "phone" not in text
    assert not {cell for row in example_rows() for cell in row[2:4]} & {
        *re.findall(r"-?\d+\.\d{6}\b", re.sub("<location.*", "", text))
    }


def test_neither_the_order_of_the_rows_nor_the_files_matter(example, traced, tmp_path):
    rows = random.Random(0).sample(example_rows(), len(example_rows()))
    (tmp_path / "traces").mkdir()
    for part in range(3):
        write_rows(tmp_path / "traces" / f"{part}.csv", rows[part::3])
    assert same_scenario(traced(files=[tmp_path / "traces"]).folder, example.folder)


@pytest.mark.long
def test_the_number_of_ranks_does_not_matter(example, tmp_path):
    flags = "--map", MAP, "--no-report", "--out", tmp_path / "street"
    done = launch("import", "traces", TRACES, *flags, ranks=3)
    assert done.stdout.count("Wrote") == 1, done.stderr
    assert same_scenario(tmp_path / "street", example.folder)


@pytest.mark.long
def test_projected_traces_on_a_sumo_network_for_some_days_and_hours(example, traced, tmp_path):
    utm = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:32625")
    rows = [(*row[:2], *utm.transform(*map(float, row[2:4]))) for row in example_rows()]
    files = [write_rows(tmp_path / "t.csv", rows, "id,time,x,y")]
    assert "--crs" in traced(files=files, on=example.net).err
    flags = (
        "--crs",
        "EPSG:32625",
        "--days",
        "tue-thu",
        "--hours",
        "7:15-7:45",
        "--penetration",
        "5%",
    )
    done = traced(*flags, files=files, on=example.net)
    assert done.estimate["days"] == ["2025-10-14", "2025-10-15", "2025-10-16"]
    assert (done.estimate["from_s"], done.estimate["to_s"]) == (26_100, 27_900)
    assert done.estimate["signals"]["2"]["cycle_s"] == 99
    vehicles = len(hpcsignal.read_scenario(done.folder).vehicles.ids)
    assert vehicles == pytest.approx(done.estimate["trips"] / 3 / 0.05, rel=0.05)


@pytest.mark.parametrize(
    ("changed", "flags", "message"),
    [
        (lambda row: (*row[:2], row[3], row[2], row[4]), [], "swapped"),
        (lambda row: (*row[:2], float(row[2]) + 1, *row[3:]), [], "miss the map"),
        (lambda row: (row[0], row[1][11:], *row[2:]), [], "needs its date"),
        (tuple, ["--hours", "9-10"], "other hours"),
        (tuple, ["--days", "someday"], "is not a day"),
        (tuple, ["--penetration", "5"], "0.05 or 5%"),
        (tuple, ["--time-zone", "Europe/Berlim"], "Europe/Berlin"),
        (tuple, ["--area", "39", "-31", "41", "-29"], "WEST SOUTH"),
        (tuple, ["--crs", "EPSG:32625"], "have latitude and longitude"),
        (tuple, ["--before", "."], "no estimate.json"),
    ],
)
def test_bad_input_is_explained(changed, flags, message, traced, tmp_path, example):
    files = [write_rows(tmp_path / "t.csv", map(changed, example_rows()[:2000]))]
    done = traced(*flags, files=files, on=example.net)
    assert (done.status, message in done.err) == (2, True), done.err


@pytest.mark.long
def test_few_traces_leave_the_timing_unknown_and_say_so(traced, tmp_path):
    done = traced(files=[write_rows(tmp_path / "t.csv", example_rows()[:300])])
    assert [one["cycle_s"] for one in done.estimate["signals"].values()] == [None] * 3
    assert "more day(s)" in done.out
    assert "little more than a guess" in done.err


@pytest.mark.long
@pytest.mark.parametrize("columns", ["NBL,NBT,NBR,SBL,SBT,SBR,EBL,EBT,EBR,WBL,WBT,WBR", "EBT,WBT"])
def test_a_count_at_one_signal_pins_the_penetration(columns, example, traced, tmp_path):
    routes = ElementTree.parse(example.folder / "sumo" / "routes.rou.xml").iter("route")
    through = {("100#1", "100#2"), ("-100#2", "-100#1")}
    vehicles = sum(
        turn in through
        if columns == "EBT,WBT"
        else turn[0] in ("100#1", "-100#2", "102#0", "-102#1")
        for route in routes
        for turn in pairwise(route.get("edges").split())
    )
    each = vehicles / 2 / 4 / len(columns.split(","))
    rows = [
        ("2", f"07:{minute:02}", *[round(each)] * len(columns.split(",")))
        for minute in (0, 15, 30, 45)
    ]
    done = traced("--counts", write_rows(tmp_path / "counts.csv", rows, f"INTID,TIME,{columns}"))
    assert done.estimate["penetration_source"] == "counts"
    assert done.estimate["penetration"] == pytest.approx(
        2 * example.estimate["penetration"], rel=0.12
    )


@pytest.mark.long
def test_known_plans_are_taken_and_sumo_shows_what_the_scenario_says(traced, tmp_path, cli):
    (tmp_path / "timing.csv").write_text(SPLITS)
    done = traced("--timing", tmp_path / "timing.csv")
    signals = done.estimate["signals"]
    assert [
        (p["from"], p["control"], p["cycle_s"], p["offset_s"]) for p in signals["1"]["plans"]
    ] == [
        ("07:00", "given", 80, 40),
        ("07:30", "given", 100, 25),
    ]
    assert signals["2"]["cycle_s"] == 99
    cli("import", "sumo", done.folder / "sumo" / "scenario.sumocfg", "--out", tmp_path / "again")
    ours, sumos = (
        hpcsignal.read_scenario(f).field_plan.rows for f in (done.folder, tmp_path / "again")
    )
    assert ours[ours["start_s"] < 3600].tolist() == sumos[sumos["start_s"] < 3600].tolist()


@pytest.mark.long
@pytest.mark.parametrize("kind", ["static", "actuated"])
def test_known_sumo_programs_are_taken(kind, example, traced, tmp_path):
    logic = ElementTree.parse(example.net).find("tlLogic[@id='3']")
    logic.attrib |= {"offset": "33", "type": kind}
    ElementTree.ElementTree(logic).write(tmp_path / "known.add.xml")
    done = traced("--timing", tmp_path / "known.add.xml", on=example.net)
    signal = done.estimate["signals"]["3"]
    expected = (90, 33) if kind == "static" else (None, None)
    assert (signal["control"], signal["cycle_s"], signal["offset_s"]) == ("given", *expected)
    assert f'type="{kind}"' in (done.folder / "sumo" / "programs.add.xml").read_text()


@pytest.mark.long
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,0,p2", "9,0,p2", "no signal '9'"),
        ("p2,30", "p2,3", "no green"),
        ("40,25", "40,9", "one offset"),
    ],
)
def test_a_wrong_known_timing_is_explained(old, new, message, traced, tmp_path):
    (tmp_path / "timing.csv").write_text(SPLITS.replace(old, new))
    assert message in traced("--timing", tmp_path / "timing.csv").err


@pytest.mark.long
def test_the_report_ranks_the_signals_compares_periods_and_keeps_text_as_text(
    example, traced, tmp_path
):
    (tmp_path / "map.osm").write_text(MAP.read_text().replace("Alder", "&lt;b&gt;$A$"))
    done = traced("--before", example.folder, on=tmp_path / "map.osm", report=True)
    page = (done.folder / "report.html").read_text()
    savings = [*map(float, re.findall(r"</a></th>\s*<td>([-\d.]+)", page))]
    assert (len(savings), savings) == (3, sorted(savings, reverse=True))
    assert (page.count("<img"), page.count("no clear change")) == (4, 4)
    assert ("&lt;b&gt;$A$ Street" in page, "<b>$A$" in page) == (True, False)


@pytest.mark.long
def test_a_retiming_from_traces_gains_in_sumo_and_repeats_the_cautions(example, tmp_path, cli):
    street = shutil.copytree(example.folder, tmp_path / "street")
    cli(
        "run",
        street,
        "--method",
        "cyclic",
        "--iterations",
        1,
        "--out",
        tmp_path / "run",
        report=True,
    )
    assert any("guessed from the map" in one for one in summary(tmp_path / "run")["warnings"])
    assert "guessed from the map" in (tmp_path / "run" / "report.html").read_text()
    said = cli("replay", tmp_path / "run", "--seeds", 1, "--controllers", "shipped", "plan").out
    assert int(re.search(r"gain is (-?\d+)% in SUMO", said)[1]) > 10


def test_a_stored_estimate_still_gives_its_cautions_and_its_days():
    stored = ROOT / "tests" / "stored" / "estimate_1"
    assert "estimated 4.4%" in cautions_in(stored)[0]
    change = before_and_after(period_in(stored), period_in(stored)).overall
    assert (change.before_s > 5, change.after_s, change.verdict) == (
        True,
        change.before_s,
        "no clear change",
    )


def test_before_and_after_intervals_hold_the_true_change_nineteen_times_in_twenty():
    rng = np.random.default_rng(0)

    def period(mean_s):
        weather_s = rng.normal(0, 3, (5, 1))
        delays_s = mean_s + weather_s + rng.normal(0, 20, (2, 5, 40))
        totals = [np.full((2, 5), 40), delays_s.sum(2), (delays_s**2).sum(2), np.ones((2, 5))]
        return RecordedPeriod(
            [*"abcde"], (0, 3600), dict(zip("12", np.stack(totals, 2), strict=True))
        )

    changes = [before_and_after(period(40), period(30)).overall for _ in range(400)]
    assert np.mean([one.low_s < -10 < one.high_s for one in changes]) == pytest.approx(
        0.95, abs=0.03
    )
    assert np.mean([one.verdict == "better" for one in changes]) > 0.8
