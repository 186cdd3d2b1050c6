"""What a release stored opens whole. The samples are never rewritten."""

import shutil

import h5py
import pytest

from hpcsignal import InputError, evaluate, read_plan, read_result, read_scenario
from tests.support.cases import ROOT
from tests.support.command import summary

STORED = ROOT / "tests" / "stored" / "format_1"


def test_a_stored_scenario_plan_and_result_still_agree():
    scenario, result = read_scenario(STORED / "scenario"), read_result(STORED / "run")
    plan = read_plan(STORED / "run" / "plan.csv", scenario)
    assert (result.plan, result.summary) == (plan, summary(STORED / "run"))
    again = evaluate(scenario, plan)
    assert again.total_delay_s == result.total_delay_s
    assert list(again.trajectories()) == list(result.trajectories())


def test_a_stored_checkpoint_resumes_and_reports(tmp_path, cli):
    run = shutil.copytree(STORED / "run", tmp_path / "run")
    done = cli("run", STORED / "scenario", "--out", run, "--iterations", 4, report=True)
    assert "Resuming from iteration 2" in done.out
    assert summary(run)["objective_s"] <= summary(STORED / "run")["objective_s"]


def test_a_result_from_a_later_release_is_refused(tmp_path):
    with h5py.File(tmp_path / "result.h5", "w") as file:
        file.attrs["format"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        read_result(tmp_path)
