"""Stored plans, new days, shared warnings, and the tables and plots of a study."""

import logging
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest

import hpcsignal
from hpcsignal import InputError, Options, evaluate, read_scenario, solve, write_plan
from hpcsignal.driver.result import Step
from hpcsignal.formats.latex import write_latex
from hpcsignal.model.demand import another_day
from hpcsignal.studies import execution, histories
from hpcsignal.studies.identity import scenario_digest
from hpcsignal.studies.reading import read_design
from tests.support.cases import ROOT
from tests.support.command import summary


def test_a_stored_plan_stands_beside_the_methods_and_meets_each_new_day(
    street, tmp_path, cli, started
):
    scenario = read_scenario(street)
    cli("run", street, "--method", "fixed-time", "--out", tmp_path / "run")
    plan = hpcsignal.read_result(tmp_path / "run").plan
    rivals = ["actuated", {"name": "stored", "plan": tmp_path / "run"}, {"plan": plan}]
    study = {"scenario": street, "new_day": True, "vary": {"method": rivals, "seed": [1, 2]}}
    runs = hpcsignal.study(study, tmp_path / "out", report=False)
    days = [another_day(scenario, seed) for seed in (1, 2)]
    stored_s = [evaluate(day, plan).total_delay_s for day in days]
    actuated_s = [solve(day, Options(method="actuated")).total_delay_s for day in days]
    assert runs["method"][::2].tolist() == ["actuated", "stored", "plan"]
    assert runs["total_delay_s"].tolist() == [*actuated_s, *stored_s, *stored_s]
    delays = runs.means["measure"] == "mean_delay_s"
    assert (runs.means["ci_high"][delays] > runs.means["mean"][delays]).all()

    started.clear()
    other = solve(scenario, Options(method="max-pressure")).plan
    write_plan(tmp_path / "run" / "plan.csv", other, scenario)
    runs = hpcsignal.study(study, tmp_path / "out", report=False)
    assert (len(started), runs["total_delay_s"][2]) == (2, evaluate(days[0], other).total_delay_s)


@pytest.mark.long
def test_a_stored_timing_gives_the_figures_of_evaluate(tmp_path, cli):
    stored = ROOT / "tests/stored/cyclic_5"
    cli("evaluate", stored / "scenario", stored / "run" / "timing.csv", "--out", tmp_path / "one")
    study = {"scenario": stored / "scenario", "plan": stored / "run", "store": "runs"}
    runs = hpcsignal.study(study, tmp_path / "out", report=False)
    assert runs["total_delay_s"].tolist() == [summary(tmp_path / "one")["total_delay_s"]]
    assert (tmp_path / "out" / runs["folder"][0] / "timing.csv").exists()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"plan": "nowhere.csv"}, "nowhere.csv"),
        ({"plan": 3}, "must be the path"),
        ({"plan": ROOT / "inputs/peachtree/field_plan.csv"}, "unknown signal"),
        ({"new_day": 1}, "true or false"),
        ({"new_day": True, "controller": "shipped", "routes": "a.xml"}, "routes names them"),
        ({"method": "nowhere.py:search"}, "cannot be loaded"),
    ],
)
def test_a_bad_plan_day_or_method_is_refused_before_any_run(keys, cause, street, tmp_path):
    with pytest.raises(InputError, match=cause):
        hpcsignal.study({"scenario": street, **keys}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["plan", "rule", "parameters", "bound", "new_day"])
def test_a_name_that_has_since_become_a_key_still_names_tables(name):
    tables = [{"name": "one", "method": "actuated"}, {"iterations": 2}]
    design = read_design({"scenario": "street", "vary": {name: tables}}, {})
    assert [design.case(n)[0].job.options for n in (0, 1)] == [
        {"method": "actuated"},
        {"iterations": 2},
    ]


def test_a_scenarios_later_fields_count_only_where_they_are_filled(peachtree):
    assert scenario_digest(peachtree) == "a72775b864f7b0dc"  # as release 0.3.0 made it
    assert (
        scenario_digest(replace(peachtree, later_utdf=np.ones(1, np.uint8))) != "a72775b864f7b0dc"
    )


def test_a_warning_that_runs_share_is_given_once(street, tmp_path, monkeypatch, caplog):
    run = execution._summary

    def noisy(pool, order):
        logging.getLogger("hpcsignal").warning("A queue of %d vehicles.", 500 * order.seed)
        if order.seed > 1:
            warnings.warn("Mine.", stacklevel=1)
        return run(pool, order)

    monkeypatch.setattr(execution, "_summary", noisy)
    study = {"scenario": street, "method": "actuated", "demand": 0.9, "vary": {"seed": [1, 2, 3]}}
    runs = hpcsignal.study(study, tmp_path / "out", report=False)
    expected = ["3 run(s), with figures that differ: A queue of 500 vehicles.", "2 run(s): Mine."]
    assert caplog.messages == expected
    assert runs["warnings"][2] == "A queue of 1500 vehicles. Mine."


def test_the_table_for_a_paper_has_the_means_and_their_differences(tmp_path):
    stored = ROOT / "tests/stored/study_1"
    out = shutil.copytree(stored, tmp_path / "out")
    runs = hpcsignal.study(stored / "study.toml", out, report=False)
    actuated_s, pressure_s = runs["mean_delay_s"][::2]
    lines = (out / "means.tex").read_text().splitlines()
    assert [line for line in lines if "&" in line] == [
        r"method & mean delay, s & against actuated \\",
        rf"actuated & ${actuated_s:.1f} \pm 0.0$ &  \\",
        rf"max-pressure & ${pressure_s:.1f} \pm 0.0$ & ${pressure_s - actuated_s:+.1f} \pm 0.0$ \\",
    ]


def test_users_text_stays_text_in_latex(tmp_path):
    rows = [["[a_b] 5% & \\input{x}\n--$~", "-1,200.5 ± 0.3"]]
    write_latex(tmp_path / "table.tex", ["#1", "^"], rows, 1, notes=["one\n\\two"])
    note, _, _, header, _, row, *_ = (tmp_path / "table.tex").read_text().splitlines()
    assert (note, header) == (r"% one \two", r"\#1 & \textasciicircum{} \\")
    assert row == (
        r"{[}a\_b] 5\% \& \textbackslash{}input\{x\} -{}-\$\textasciitilde{} & "
        r"$-1{,}200.5 \pm 0.3$ \\"
    )


def test_a_long_history_is_thinned_and_a_run_that_stopped_keeps_its_last_figures():
    steps = histories.kept_steps([Step(n, n, 5000 - n, None, "") for n in range(1235)])
    assert [step[0] for step in steps[99:]] == [99, *range(100, 1000, 10), 1000, 1100, 1200, 1234]
    short = np.array([[0, 0, 10, 1], [1, 1, 8, 2]], float)
    long = np.array([[0, 0, 20, 1], [1, 1, 12, 2], [2, 3, 4, 4]], float)
    assert histories._mean([short, long]).tolist() == [[0, 0, 15, 1], [1, 1, 10, 2], [2, 2, 6, 3]]
