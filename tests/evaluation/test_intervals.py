import csv
import shutil
from collections import Counter
from dataclasses import replace

import h5py
import pandas
import pytest

from hpcsignal import Options, evaluate, read_result, solve
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.driver.compared import RunPlans
from hpcsignal.evaluation.timings import day_and_clock
from hpcsignal.formats.result_h5 import FORMAT
from hpcsignal.formats.run_folder import RunFolder
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.model.builder import ScenarioBuilder
from tests.support.cases import PEACHTREE, ROOT, random_network, random_plan
from tests.support.command import summary
from tests.support.utdf import street


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def sums(rows, column, *keys):
    found = Counter()
    for row in rows:
        found[tuple(row[key] for key in keys)] += int(row[column])
    return found


def assert_adds_up(run):
    figures = {"plan": summary(run)} | summary(run).get("baselines", {})
    totals = sums(rows_of(run / "intervals.csv"), "total_delay_s", "plan")
    assert dict(totals) == {(name,): one["total_delay_s"] for name, one in figures.items()}


def assert_agrees_with_the_trajectories(cli, run):
    cli("export", "trajectories", run, "--unfinished", "--out", run / "t.csv")
    visits = [
        row | {"from_s": str(int(row["ready_s"]) // 900 * 900)} for row in rows_of(run / "t.csv")
    ]
    own = [row for row in rows_of(run / "intervals.csv") if row["plan"] == "plan"]
    keys = ("from_s", "signal_id")
    assert sums(own, "total_delay_s", *keys) == sums(visits, "wait_s", *keys)
    return own, visits


def test_each_plan_has_a_row_for_each_quarter_hour_and_signal_and_they_add_up(tmp_path, cli):
    write_scenario(tmp_path / "street", synthetic(Recipe(1, 2, 0.6, start_hour=23.75)))
    run = tmp_path / "run"
    cli("run", tmp_path / "street", "--out", run, "--iterations", 1)
    assert len(summary(run)["baselines"]) == 3
    assert_adds_up(run)
    own, visits = assert_agrees_with_the_trajectories(cli, run)
    assert [(row["from_s"], row["day"], row["clock"], row["signal_id"]) for row in own[:4]] == [
        ("0", "1", "23:45", "r1c1"),
        ("0", "1", "23:45", "r1c2"),
        ("0", "1", "23:45", ""),
        ("900", "2", "00:00", "r1c1"),
    ]
    at_signals = [row for row in own if row["signal_id"]]
    keys = ("from_s", "signal_id")
    assert sums(at_signals, "vehicles", *keys) == sums(visits, "stop_line", *keys)
    assert sums(own, "vehicles", "signal_id")["",] == summary(run)["vehicles"]

    with h5py.File(run / "result.h5") as file:
        table = file["intervals"][()]
    texts = [
        [cell.decode() if isinstance(cell, bytes) else str(cell) for cell in row]
        for row in table.tolist()
    ]
    stored = [dict(zip(table.dtype.names, row, strict=True)) for row in texts]
    assert stored == rows_of(run / "intervals.csv")


def test_pandas_reads_the_tables_of_a_result_without_our_code(folder, tmp_path, cli):
    for path in folder.iterdir():
        path.write_text(path.read_text("utf-8").replace("10th", "Zürich_東"), "utf-8")
    run = tmp_path / "run"
    cli("run", folder, "--out", run, "--method", "actuated")
    written = pandas.read_csv(run / "intervals.csv", keep_default_na=False)
    assert {"Zürich_東", ""} < {*written["signal_id"]}
    assert {*written["plan"]} == {"plan", "field_plan"}
    assert pandas.read_hdf(run / "result.h5", "intervals").equals(written)

    # This way needs no PyTables.
    with h5py.File(run / "result.h5") as file:
        table = pandas.DataFrame(file["intervals"][()])
    for column in ("plan", "signal_id", "clock"):
        table[column] = table[column].str.decode("utf-8")
    assert table.to_dict("records") == written.to_dict("records")

    greens = pandas.read_hdf(run / "result.h5", "plan")
    assert greens["green_s"].tolist() == pandas.read_csv(run / "plan.csv")["green_s"].tolist()
    history = pandas.read_hdf(run / "result.h5", "history")
    assert history["objective_s"].iloc[-1] == summary(run)["objective_s"]


def test_a_unix_time_as_the_start_is_on_day_1(peachtree):
    late = replace(peachtree, start_time_s=13_460 * 86_400 + 23 * 3600 + 50 * 60)
    assert [day_and_clock(late, second) for second in (0, 900)] == [(1, "23:50"), (2, "00:05")]


@pytest.mark.parametrize("seed", range(8))
def test_odd_networks_add_up_with_the_waits_that_the_horizon_cuts_off(seed, tmp_path, cli):
    scenario = random_network(seed, vehicles=60, horizon_s=40)
    result = evaluate(scenario, random_plan(scenario, seed))
    assert result.unfinished
    RunFolder(tmp_path, fresh=False).publish(result)
    assert_adds_up(tmp_path)
    _, visits = assert_agrees_with_the_trajectories(cli, tmp_path)
    assert (
        "--unfinished" in cli("export", "trajectories", tmp_path, "--out", tmp_path / "t.csv").err
    )
    assert rows_of(tmp_path / "t.csv") == [
        {key: cell for key, cell in row.items() if key != "from_s"}
        for row in visits
        if row["enter_s"]
    ]


def test_delay_away_from_signals_has_its_own_rows_and_a_joined_signal_counts_a_vehicle_once():
    builder = ScenarioBuilder()
    builder.add_link("in", ("a", "b"), 1, 36_000, 9)
    builder.add_link("first", ("b", "c"), 1, 36_000, 9, "signal")
    builder.add_link("second", ("c", "d"), 1, 36_000, 9, "signal")
    builder.add_link("narrow", ("d", "e"), 1, 360, 9)
    builder.add_phase("signal", "green", (1, 9999, 0, 0), ["first", "second"])
    for name, second in (("a", 0), ("b", 0), ("c", 890), ("d", 890), ("e", 899)):
        builder.add_vehicle(name, second, ["in", "first", "second", "narrow"])
    result = solve(builder.build("", horizon_s=1000), Options(method="actuated"))
    vehicles, delay_s = RunPlans(result).intervals["plan"]
    assert vehicles.tolist() == [[4, 5], [1, 0]]
    # The narrow road takes one in 10 s. The wait of d begins before second 900, and e's after it.
    assert delay_s.tolist() == [[0, 20], [0, 11]]


def test_a_queue_that_backs_out_of_its_bay_counts_for_the_signal(imported, cli, tmp_path):
    run = tmp_path / "run"
    cli("evaluate", imported(street(1)).folder, "--out", run)
    assert_adds_up(run)
    _, visits = assert_agrees_with_the_trajectories(cli, run)
    # A gate lies two links before its stop lines, where a single lane forks into bays.
    backed_up = [row for row in visits if row["link_id"].endswith("_gate") and int(row["wait_s"])]
    assert backed_up
    assert {row["signal_id"] for row in backed_up} == {"1"}


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_result_of_an_earlier_release_gets_its_intervals(version, tmp_path, cli):
    run = shutil.copytree(ROOT / "tests" / "stored" / f"format_{version}" / "run", tmp_path / "run")
    RunFolder(run, fresh=False).publish(read_result(run))
    assert_adds_up(run)


def test_an_old_baseline_that_loads_to_another_delay_is_left_out():
    result = read_result(ROOT / "tests" / "stored" / "format_5" / "run")
    result.summary["baselines"]["actuated"]["total_delay_s"] += 1
    assert {*RunPlans(result).intervals} == {"plan", *result.summary["baselines"]} - {"actuated"}


def test_a_stored_result_needs_no_loading_for_its_intervals(tmp_path, cli, monkeypatch):
    monkeypatch.delattr("hpcsignal.driver.compared.entry_times")
    cli("run", PEACHTREE, "--out", tmp_path, "--method", "actuated")
    result = read_result(tmp_path)
    found = RunPlans(result).intervals
    assert found["field_plan"].delay_s.sum() == 21_907
    assert found["plan"].delay_s.sum() == result.total_delay_s
