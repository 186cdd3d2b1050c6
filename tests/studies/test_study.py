import json
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest

import hpcsignal
from hpcsignal import InputError, Options, read_result, solve
from hpcsignal.compile.demand import with_demand
from hpcsignal.studies.backlog import Backlog
from hpcsignal.studies.checking import Checker
from hpcsignal.studies.crashes import Crashes
from hpcsignal.studies.ledger import open_ledger
from hpcsignal.studies.progress import StudyProgress
from hpcsignal.studies.reading import read_design
from tests.support.cases import PEACHTREE, ROOT
from tests.support.command import command, edit, launch
from tests.support.tables import rows_of

STUDY = """scenario = "street"
iterations = 2
[vary]
method = ["max-pressure", "hybrid"]
demand = [1.0, 1.3]
seed = [1, 2, 3]
"""


@pytest.fixture
def file(street, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def delays(folder):
    return [row["total_delay_s"] for row in rows_of(folder / "runs.csv")]


@pytest.mark.oldest
def test_its_figures_are_those_of_the_single_runs_and_its_intervals_are_students(file, tmp_path):
    runs, street = (
        hpcsignal.study(file, tmp_path / "out"),
        hpcsignal.read_scenario(tmp_path / "street"),
    )
    assert [*runs][:3] == ["method", "demand", "seed"]
    for method, demand, seed, delay_s in zip(
        *(runs[key] for key in ("method", "demand", "seed", "total_delay_s")), strict=True
    ):
        alone = solve(
            with_demand(street, demand, seed), Options(method=method, seed=seed, iterations=2)
        )
        assert alone.total_delay_s == delay_s
    assert delays(tmp_path / "out") == [*map(str, runs["total_delay_s"])]
    theirs, ours = runs["mean_delay_s"][3:6], runs["mean_delay_s"][9:]
    means = rows_of(tmp_path / "out" / "means.csv")
    (row,) = (row for row in means if [*row.values()][:3] == ["hybrid", "1.3", "mean_delay_s"])
    for prefix, middle, values in (
        ("", "mean", ours),
        ("difference_", "difference", ours - theirs),
    ):
        margin = 4.303 * values.std(ddof=1) / 3**0.5
        found = [float(row[key]) for key in (f"{prefix}ci_low", middle, f"{prefix}ci_high")]
        assert found == pytest.approx(values.mean() + margin * np.array([-1, 0, 1]), rel=1e-3)
    assert {row["difference"] for row in means if row["method"] == "max-pressure"} == {""}
    with h5py.File(tmp_path / "out" / "study.h5") as stored:
        assert stored["runs/total_delay_s"][:].tolist() == runs["total_delay_s"].tolist()
        assert stored["means/mean"][:].tolist() == runs.means["mean"].tolist()
    page = (tmp_path / "out" / "report.html").read_text()
    assert [f"mean_delay_s by {key}" in page for key in ("method", "demand", "seed")] == [True] * 3


def test_only_what_is_new_or_has_changed_is_run(file, tmp_path, cli, started):
    def run(*flags):
        started.clear()
        assert cli("study", file, "--out", tmp_path / "out", "--no-report", *flags).status == 0
        return len(started)

    edit(file, ', "hybrid"', "")
    assert [run(), run()] == [6, 0]
    edit(file, "[1, 2, 3]", "[4, 1, 2, 3]")
    assert (run(), {*started}) == (2, {4})
    assert run("--set", "seed=2", "demand=1") == 0
    ledger = tmp_path / "out" / "ledger.jsonl"
    ledger.write_bytes(ledger.read_bytes()[:-30])
    assert [run(), run(), run("--fresh")] == [1, 0, 8]
    edit(tmp_path / "street" / "phases.csv", ",5,60,", ",6,60,")
    assert run() == 8
    assert run("--set", "store=runs") == 8
    row = rows_of(tmp_path / "out" / "runs.csv")[0]
    assert read_result(tmp_path / "out" / row["folder"]).total_delay_s == int(row["total_delay_s"])


def test_a_run_that_fails_has_its_cause_and_the_others_go_on(tmp_path, caplog):
    study = {"scenario": PEACHTREE, "vary": {"method": ["milp", "actuated"]}}
    runs = hpcsignal.study(study, tmp_path)
    assert runs["status"].tolist() == ["failed", "done"]
    assert "MILP would have" in runs["cause"][0] in (tmp_path / "report.html").read_text()
    assert "A run failed" in caplog.text
    assert np.isnan(runs["mean_delay_s"]).tolist() == [True, False]


def test_parts_of_keys_and_bundles_vary_and_a_key_goes_only_where_it_is_used(tmp_path, started):
    vary = {
        "scenario": {"load": [0.3, 0.5]},
        "=how": [{"name": "=plain", "method": "actuated"}, {"name": "<b>", "method": "rolling"}],
        "range": [50, 200],
    }
    runs = hpcsignal.study({"scenario": {"columns": 1, "hours": 0.02}, "vary": vary}, tmp_path)
    assert ([*runs][:3], runs.size, len(started)) == (["scenario.load", "=how", "range"], 8, 6)
    assert runs["vehicles"][0] < runs["vehicles"][4]
    assert runs["solve_s"][0] == runs["solve_s"][1]
    assert rows_of(tmp_path / "runs.csv")[0]["'=how"] == "'=plain"
    assert "<b>" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"hybrid"', '"hybird"', "line 4: method is 'hybird'"),
        ("demand", "demnd", "Did you mean 'demand'"),
        ("1.3", "-1", "demand is -1"),
        ("[1, 2, 3]", "3", "must be a list"),
        ("[1, 2, 3]", "[]", "must be a list"),
        ("[1, 2, 3]", "[1, 2, 1]", "lists 1 twice"),
        ("[1, 2, 3]", str([*range(30_000)]), "120,000 runs, above the limit"),
        ("iterations = 2", "demand = 2", "set twice"),
        ("iterations = 2", "range = 50", "any use for range_m"),
        ("iterations = 2", "weight = { tram = 3 }", "names 'tram'"),
        ("iterations = 2", 'reference = "fixed-time"', "one value of one varied key"),
        ("iterations = 2", 'controller = "nobody.py:rule"', "cannot be loaded"),
        (
            'scenario = "street"\niterations = 2\n[vary]',
            '[vary]\nscenario = ["street", "gone"]',
            "gone",
        ),
        ("iterations = 2", 'durations = [{ phase = { Z = "ns" }, green_s = [9] }]', "'Z'"),
        ('"hybrid"]', '"paper"]\ntiming = ["independent"]', "with method = paper"),
    ],
    ids=lambda value: value[:20],
)
def test_the_whole_study_is_checked_before_any_run(old, new, cause, file, tmp_path, cli):
    edit(file, old, new)
    done = cli("study", file, "--out", tmp_path / "out")
    assert (done.status, cause in done.err, (tmp_path / "out").exists()) == (2, True, False), (
        done.err
    )


def test_a_varied_limit_is_not_taken_for_the_measure_of_the_same_name(file, tmp_path):
    study = {"scenario": tmp_path / "street", "method": "actuated", "measures": "max_wait_s"}
    runs = hpcsignal.study(study | {"vary": {"max_wait_s": [900, 999]}}, tmp_path / "out")
    alone = solve(hpcsignal.read_scenario(tmp_path / "street"), Options(method="actuated"))
    assert runs["max_wait_s"].tolist() == [900, 999]
    waits = np.array([name.endswith("max_wait_s") for name in runs.means["measure"]])
    assert runs.means["mean"][waits].tolist() == [alone.summary["max_wait_s"]] * 2


def test_a_repeating_plan_starts_from_a_timing_as_in_a_single_run(tmp_path):
    stored = ROOT / "tests/stored/cyclic_4"
    study = {"scenario": stored / "scenario", "start_from": stored / "run" / "timing.csv"}
    design = read_design(study | {"method": "cyclic"}, {})
    assert len(Checker(design, tmp_path, tmp_path).check().digests) == 1


def test_a_job_as_the_scenario_gives_its_keys_unless_the_study_sets_them(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(
        'scenario = { columns = 1, hours = 0.02 }\nmethod = "cyclic"\ndays = 3\nseed = 7'
    )
    runs = hpcsignal.study({"scenario": job, "method": "actuated"}, tmp_path / "out", report=False)
    assert [runs[key][0] for key in ("status", "method", "seed")] == ["done", "actuated", 7]


def test_runs_of_another_release_are_kept_with_a_warning(file, tmp_path, cli, started, monkeypatch):
    words = ("study", file, "--out", tmp_path / "out", "--no-report", "--set", "method=actuated")
    with monkeypatch.context() as older:
        older.setattr("hpcsignal.driver.assess.__version__", "0.0.1")
        cli(*words, "seed=1", "demand=1")
    assert ("1 run(s) were done by hpcsignal 0.0.1" in cli(*words).err, len(started)) == (True, 6)


def test_the_time_left_counts_on_every_rank(file, tmp_path, monkeypatch):
    design = read_design(file, {"method": "actuated", "demand": 1, "seed": [*range(40)]})
    checker, lines, now_s = Checker(design, file, tmp_path), [], 1
    monkeypatch.setattr("time.monotonic", lambda: now_s)
    with open_ledger(tmp_path / "ledger") as ledger:
        progress = StudyProgress(lines.append, lines.append)
        crashes = Crashes(tmp_path / "under_way")
        backlog = Backlog(design, checker, checker.check(), ledger, crashes, tmp_path, 10, progress)
        assert backlog.next_round() == 40
        (first,), *_ = [backlog.take() for _ in range(10)]
        now_s += 5
        backlog.done([{"key": first.key, "case": 0, "status": "done", "run_s": 5}])
    assert lines == ["1 of 40 runs done; about 15 s left"]


def test_another_kind_of_folder_is_left_alone(file, tmp_path, cli):
    assert "use `hpcsignal study`" in cli("run", file, "--out", tmp_path / "out").err
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="no study"):
        hpcsignal.study(file, tmp_path, fresh=True)


def test_the_longest_runs_go_first(file, tmp_path):
    hpcsignal.study(file, tmp_path / "out", report=False)
    lines = (tmp_path / "out" / "ledger.jsonl").read_text().splitlines()
    first, last = (json.loads(lines[end])["figures"] for end in (0, -1))
    assert (first["method"], last["method"]) == ("hybrid", "max-pressure")
    assert first["vehicles"] == max(json.loads(line)["figures"]["vehicles"] for line in lines)


def test_a_stored_study_goes_on_without_a_run(tmp_path, started):
    stored = shutil.copytree(ROOT / "tests/stored/study_1", tmp_path / "study")
    runs = hpcsignal.study(ROOT / "tests/stored/study_1/study.toml", stored, report=False)
    assert not started
    assert [*map(str, runs["total_delay_s"])] == delays(ROOT / "tests/stored/study_1")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "jobs" / "studies").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_shipped_studies_pass_their_check(path, tmp_path, monkeypatch):
    monkeypatch.setattr("hpcsignal.studies.study.farm", lambda *_: None)
    monkeypatch.setattr("hpcsignal.studies.study.warm_up", lambda *_, announce: None)
    assert {*hpcsignal.study(path, tmp_path, report=False)["status"]} == {"waiting"}


@pytest.mark.long
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_after_a_stop_on_other_ranks_it_ends_with_the_same_figures(stop, file, tmp_path):
    edit(file, "iterations = 2", "iterations = 3\ncheckpoint_every = 0.1")
    edit(file, "[1, 2, 3]", str([*range(8)]))
    hpcsignal.study(file, tmp_path / "whole", report=False)
    words, ledger = (
        ("study", file, "--out", tmp_path / "out", "--no-report"),
        tmp_path / "out" / "ledger.jsonl",
    )
    process = subprocess.Popen(command(*words), stdout=subprocess.DEVNULL)
    while process.poll() is None and not (ledger.exists() and ledger.read_text().count("\n") > 1):
        time.sleep(0.01)
    process.send_signal(stop)
    assert process.wait(60) == (75 if stop == signal.SIGTERM else -stop)
    assert launch(*words, ranks=3).returncode == 0
    assert delays(tmp_path / "out") == delays(tmp_path / "whole")
    assert ledger.read_text().count('"key"') == 32
    assert not [*(tmp_path / "out" / "runs").iterdir()]
