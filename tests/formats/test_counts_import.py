"""Importing a street with counts, as a user does. The files in counts_cases/ are made up."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hpcsignal
from tests.support.cases import ROOT
from tests.support.command import contents
from tests.support.counts import EVENING, named_street, quarters, table, text, truth, workbook
from tests.support.utdf import COLUMNS

CASES, EXAMPLE = Path(__file__).parent / "counts_cases", ROOT / "inputs" / "synchro"


@pytest.fixture
def case(tmp_path, cli):
    def run(name, *flags, street=EXAMPLE / "street.csv"):
        out = tmp_path / f"out{len([*tmp_path.iterdir()])}"
        done = cli("import", "utdf", CASES / street, "--counts", CASES / name, *flags, "--out", out)
        assert out.exists() == (done.status == 0)
        done.folder, done.scenario = out, None if done.status else hpcsignal.read_scenario(out)
        return done

    return run


def turns(scenario, movement):
    (link,) = scenario.turns.link[np.array(scenario.turns.ids) == movement]
    onward = scenario.turns.onward[scenario.turns.ids.index(movement)]
    visits = scenario.visits.link
    return int(((visits[:-1] == link) & (visits[1:] == onward)).sum())


@pytest.mark.parametrize(
    ("reference", "others", "start_s", "horizon_s"),
    [
        ("ref.csv", ["t_colon.csv", "t_ampm.csv", "date_first_row_only.csv"], 25_200, 9000),
        ("60min_notitle.csv", ["60min_colon2.csv", "60min_00am.csv", "60min_am.csv"], 25_200, 9000),
        (EXAMPLE / "counts.csv", ["full_colon_notitle.csv"], 16_200, 23_400),
    ],
    ids=["quarters", "hours", "morning"],
)
def test_other_spellings_give_the_very_same_scenario(reference, others, start_s, horizon_s, case):
    done = case(reference, "--signals", 3)
    assert (done.scenario.start_time_s, done.scenario.horizon_s) == (start_s, horizon_s)
    for name in others:
        assert contents(case(name, "--signals", 3, "--date", "03/04/2025").folder) == contents(
            done.folder
        )


def test_junctions_may_differ_in_their_intervals(case):
    reference = case("ref.csv")
    assert len(reference.scenario.vehicles.ids) == 11_568
    for name, line in {
        "mixed_15_60.csv": "Junction 3: intervals of 60 minutes, 07:00 to 09:00",
        "mixed_15_5.csv": "Junction 3: intervals of 5 minutes, 07:00 to 09:00",
        "offgrid.csv": "Junction 3: intervals of 15 minutes, 07:05 to 09:05",
    }.items():
        done = case(name)
        assert line in done.out
        assert len(done.scenario.vehicles.ids) == pytest.approx(11_568, rel=0.03)
        assert turns(done.scenario, "3_EBT") == pytest.approx(
            turns(reference.scenario, "3_EBT"), rel=0.01
        )
    assert "junction 3's rows of 07:15 and 07:31" in case("typo_time.csv").err


def test_one_row_a_junction_is_an_hour_if_anything_says_so(case):
    asked = case("peakhour_only.csv")
    assert (asked.status, "--interval 60" in asked.err) == (2, True)
    for done in (
        case("peakhour_only.csv", "--interval", 60),
        case("peakhour_only_title.csv"),
        case("peakhour_title2.csv"),
    ):
        assert "Junctions 1, 2, 3, 4, 5: intervals of 60 minutes, 07:00 to 08:00" in done.out
        assert (done.scenario.horizon_s, turns(done.scenario, "1_EBT")) == (5400, 1087)


def test_each_peak_hour_runs_from_its_own_time(case):
    scenario = case("two-peak-hours.csv", street="one_signal.csv").scenario
    minutes = (scenario.start_time_s + scenario.vehicles.depart_s) // 60
    vehicles, _ = np.histogram(minutes, [0, 435, 495, 1005, 1065, 1440])
    assert vehicles.tolist() == [0, 1741, 0, 1935, 0]  # the sums of its two rows


@pytest.mark.parametrize("city", ["austin", "toronto"])
def test_a_citys_classes_are_added_and_its_legs_become_directions(city, case):
    scenario = case(f"{city}.csv", street="one_signal.csv").scenario
    assert (scenario.start_time_s, scenario.horizon_s) == (27_000, 5400)
    a_quarter = [10, 45, 12, 11, 40, 10, 18, 155, 15, 15, 140, 12]
    assert [turns(scenario, f"1_{column}") for column in COLUMNS] == [4 * n for n in a_quarter]


def test_a_sheet_with_a_header_of_two_rows_finds_its_junction_by_its_streets(case):
    done = case("two-row-header.csv", street="two_signals.csv")
    assert "Junction 1: intervals of 15 minutes, 07:00 to 08:00" in done.out
    assert "Junction 2: no counts" in done.out
    assert [turns(done.scenario, name) for name in ("1_EBT", "1_WBL")] == [1320, 72]


def test_hours_without_counts_keep_the_timing_in_force(case, cli, tmp_path):
    done = case("am-and-pm.csv", street="two_signals.csv")
    assert "07:00 to 09:00 and 16:00 to 18:00" in done.out
    flags = ("--method", "cyclic", "--iterations", 1, "--days", 4, "--threads", 1)
    assert cli("run", done.folder, *flags, "--out", tmp_path / "run").status == 0
    movements, timing = (
        [*csv.DictReader((tmp_path / "run" / name).read_text().splitlines())]
        for name in ("movements.csv", "timing.csv")
    )
    volumes = [float(row["volume_vph"]) for row in movements if row["movement"] == "1_EBT"]
    assert volumes == pytest.approx([1320, 480], rel=0.01)
    pause = [row for row in timing if (row["signal_id"], row["from_s"]) == ("1", "7200")]
    assert {row["cycle_s"] for row in pause} == {"100"}
    splits_s = {row["phase_id"]: float(row["split_s"]) for row in pause}
    assert splits_s == {"1": 18, "2": 52, "4": 30, "5": 18, "6": 52, "8": 30}


def test_counts_past_the_limit_are_refused_from_their_sum(case, tmp_path, monkeypatch):
    monkeypatch.delattr("hpcsignal.formats.utdf.importer.trips")  # so no vehicle can be made
    rows = [
        [*row[:2], *[20_000] * 12] for row in table(times=quarters(0, 96), junctions=range(1, 6))
    ]
    (tmp_path / "huge.csv").write_text(text([table()[0], *rows[1:]]))
    done = case(tmp_path / "huge.csv")
    assert done.status == 2
    assert "115,200,000 turning vehicles, above the limit of 20,000,000" in done.err


def test_several_files_and_workbooks_make_one_scenario(case, tmp_path):
    (tmp_path / "street.csv").write_text(named_street())
    (tmp_path / "one.xlsx").write_bytes(workbook({"A": table(times=EVENING, junctions=[1])}))
    (tmp_path / "two.csv").write_text(text(table(times=EVENING, junctions=[2])))
    done = case(
        tmp_path / "one.xlsx", "--counts", tmp_path / "two.csv", street=tmp_path / "street.csv"
    )
    assert f"Counts: {sum(truth(EVENING).values()):,} turning vehicles" in done.out
    for movement in ("1_NBL", "2_WBR"):
        expected = sum(n for (_, name), n in truth(EVENING).items() if name == movement)
        assert turns(done.scenario, movement) == expected


@pytest.mark.parametrize("flags", [("--date", "5/14/25"), ("--interval", 15)])
def test_a_flag_for_counts_needs_counts(flags, imported):
    assert "Name those with --counts" in imported(named_street(), *flags).err


def test_the_manual_shows_what_the_import_prints(case):
    page = (ROOT / "docs" / "counts.md").read_text()
    shown = page.partition("```text\n")[2].partition("```")[0]
    assert shown.startswith("Counts")
    assert case(EXAMPLE / "counts.csv", "--signals", 2, 3).out.startswith(shown)
