"""Small Synchro files, each with the figures that the Highway Capacity Manual's formulas give."""

import csv
from pathlib import Path

import numpy as np
import pytest

from benchmarks.capacity_manual import Crossroads, by_loading, by_the_manual
from hpcsignal.evaluation.control_delay import filtering_factor, incremental_delay_s
from hpcsignal.evaluation.queues import queue_95_veh
from tests.support.utdf import PRETIMED, link, measured, street, with_records

CASES = Path(__file__).parent / "cases"


def case(name):
    return (CASES / f"{name}.csv").read_text()


def assert_like(row, load, delay_s, level):
    assert row.volume_over_capacity == pytest.approx(load, abs=0.01)
    assert row.peak_delay_s == pytest.approx(delay_s, rel=0.15)
    assert row.level_of_service == level


def test_the_level_goes_by_the_delay_of_the_peak_15_minutes(imported):
    rows = measured(imported(case("los-whole-period")).scenario)
    assert_like(rows["1_EBT"], 0.96, 38.8, "D")
    assert_like(rows["1_NBT"], 0.915, 40.5, "D")
    assert rows["1_EBT"].mean_delay_s < 35


def test_with_counts_it_goes_by_their_busiest_quarter(imported):
    done = imported(case("los-whole-period"), counts=case("los-whole-period-counts"))
    rows = measured(done.scenario)
    assert_like(rows["1_EBT"], 1540 / 1600, 40.0, "D")
    assert_like(rows["1_NBT"], 740 / 800, 41.8, "D")


def test_the_table_of_movements_has_the_delay_that_the_level_goes_by(imported, cli, tmp_path):
    cli("evaluate", imported(case("peak-delay-understated")).folder, "--out", tmp_path / "run")
    rows = csv.DictReader((tmp_path / "run" / "movements.csv").read_text().splitlines())
    (row,) = (row for row in rows if row["movement"] == "1_EBT")
    assert float(row["volume_over_capacity"]) == pytest.approx(0.95, abs=0.01)
    assert float(row["peak_delay_s"]) == pytest.approx(43.2, rel=0.15)
    assert row["level_of_service"] == "D"


def test_each_movement_has_its_own_peak_hour_factor(imported):
    rows = measured(imported(case("phf-by-movement")).scenario)
    assert rows["1_NBT"].volume_over_capacity == pytest.approx(300 / 0.55 / 500, abs=0.01)
    assert rows["1_NBT"].level_of_service == "F"
    assert rows["1_EBT"].volume_over_capacity == pytest.approx(0.67, abs=0.01)


def test_a_short_green_passes_all_that_its_seconds_allow(imported):
    done = imported(case("vc-short-green"))
    assert_like(measured(done.scenario)["1_NBT"], 132 / 144, 101, "F")
    assert "capacity" not in done.err


def test_a_saturation_flow_that_is_worked_out_allows_for_uneven_lanes(imported):
    scenario = imported(case("lane-utilisation")).scenario
    assert link(scenario, "1_EBT", "capacity_vph") == 5074
    assert link(scenario, "1_NBT", "capacity_vph") == 3547


def test_so_does_that_of_two_turning_lanes(imported):
    lanes = {"EBL": (2, 0, "", "", 2, "", 200), "NBR": (2, 0, "", "", 4, "", 200)}
    phases = {2: (111, 45, 4, 1, 5, "", ""), 4: (211, 45, 4, 1, 5, "", "")}
    text = street(1, lanes, phases, control=PRETIMED)
    scenario = imported(with_records(text, "Lanes", 1, IdealFlow=[1900] * 12)).scenario
    assert link(scenario, "1_EBL", "capacity_vph") == round(3800 * 0.95 * 0.971)
    assert link(scenario, "1_NBR", "capacity_vph") == round(3800 * 0.85 * 0.885)


def test_a_walk_is_timed_in_full_whatever_the_maximum_green(imported):
    scenario = imported(case("walk-cut-at-max-green")).scenario
    rows = scenario.field_plan.rows[1:-1]
    assert {*rows["green_s"][rows["phase"] == scenario.phase_ids("1").index("4")]} == {7 + 28}
    through = measured(scenario)["1_EBT"]
    assert through.volume_over_capacity == pytest.approx(0.89, abs=0.03)
    assert through.mean_delay_s == pytest.approx(26, rel=0.15)
    assert through.level_of_service == "C"


def test_the_manuals_terms_by_hand():
    assert incremental_delay_s(800, 800, 0.5, 1) == pytest.approx(225 * (4 / 200) ** 0.5)
    assert filtering_factor(np.array([0, 0.5, 2])) == pytest.approx([1, 0.858, 0.09], abs=0.001)
    queues_veh = queue_95_veh(np.array([1, 25, 25]), np.array([0.5, 0.9, 1.5]), 0.5, 1)
    assert queues_veh == pytest.approx([1.8, 33.2, 41.7], abs=0.05)


@pytest.mark.parametrize(
    "signal",
    [
        Crossroads(90, 1, 0.5, False),
        Crossroads(120, 2, 0.8, False, peak_factor=0.75),
        Crossroads(100, 1, 0.8, False, peak_factor=0.9, green_s=8),
        Crossroads(90, 1, 0.5, True),
        Crossroads(120, 2, 0.8, True),
    ],
)
def test_a_lone_signals_delay_queue_and_load_are_near_the_manuals(signal, tmp_path):
    ours = np.mean(by_loading(signal, 4, tmp_path), axis=0)
    delay_s, queue_veh, load = by_the_manual(signal)
    assert ours[0] == pytest.approx(delay_s, rel=0.15)
    assert ours[1] == pytest.approx(queue_veh, rel=0.25)
    assert ours[2] == pytest.approx(load, abs=0.03)
