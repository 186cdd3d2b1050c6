"""What a release stored opens whole. The samples are never rewritten."""

import shutil

import h5py
import numpy as np
import pytest

from hpcsignal import InputError, evaluate, read_plan, read_result, read_scenario
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.formats.result_h5 import FORMAT
from hpcsignal.studies.identity import scenario_digest
from tests.support.cases import ROOT
from tests.support.command import summary

STORED = ROOT / "tests" / "stored"
every_format = pytest.mark.parametrize("version", range(1, FORMAT + 1))


@every_format
def test_a_stored_scenario_plan_and_result_still_agree(version):
    stored = STORED / f"format_{version}"
    scenario, result = read_scenario(stored / "scenario"), read_result(stored / "run")
    plan = read_plan(stored / "run" / "plan.csv", scenario)
    assert (result.plan, result.summary) == (plan, summary(stored / "run"))
    for name, column in vars(scenario.links).items():
        np.testing.assert_array_equal(getattr(result.scenario.links, name), column)
    again = evaluate(scenario, plan)
    assert again.total_delay_s == result.total_delay_s
    assert list(again.trajectories()) == list(result.trajectories())


@pytest.mark.oldest
@every_format
def test_a_stored_checkpoint_resumes_and_reports(version, tmp_path, cli):
    stored = STORED / f"format_{version}"
    run = shutil.copytree(stored / "run", tmp_path / "run")
    done = cli("run", stored / "scenario", "--out", run, "--iterations", 4, report=True)
    assert "Resuming from iteration 2" in done.out
    *_, last = history = read_result(run).history
    earlier = read_result(stored / "run").history
    assert history[: len(earlier)] == earlier
    assert (last.iteration, last.objective_s <= earlier[-1].objective_s) == (4, True)


def test_a_checkpoint_whose_score_came_from_other_samples_is_scored_again(tmp_path, cli):
    stored = STORED / "format_2"
    run = shutil.copytree(stored / "run", tmp_path / "run")
    with h5py.File(run / "result.h5", "r+") as file:
        file["checkpoint/best"].attrs.update(score_ms=1, objective_ms=1)
    cli("run", stored / "scenario", "--out", run, "--iterations", 3)
    assert read_result(run).history[-1].objective_s > summary(run)["samples"]["mean_delay_s"]


def test_a_result_from_a_later_release_is_refused(tmp_path):
    with h5py.File(tmp_path / "result.h5", "w") as file:
        file.attrs["format"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        read_result(tmp_path)


def test_a_stored_repeating_plan_exports_as_it_did_and_resumes(tmp_path, cli):
    stored = STORED / "cyclic_3"
    run = shutil.copytree(stored / "run", tmp_path / "run")
    scenario = read_scenario(stored / "scenario")
    assert (
        evaluate(scenario, read_plan(run / "plan.csv", scenario)).total_delay_s
        == summary(run)["total_delay_s"]
    )
    cli("export", "utdf", run, "--out", tmp_path / "new.csv")
    assert (tmp_path / "new.csv").read_bytes() == (stored / "exported.csv").read_bytes()
    flags = ("--method", "cyclic", "--days", 2, "--cycle", 90, "--iterations", 2)
    assert "Resuming from iteration 1" in cli("run", stored / "scenario", *flags, "--out", run).out
    assert summary(run)["total_delay_s"] <= summary(stored / "run")["total_delay_s"]
    for name in ("timing.csv", "movements.csv"):
        old, new = ((own / name).read_text().partition("\n")[0] for own in (stored / "run", run))
        assert new.startswith(old)


def test_a_stored_actuated_plan_gives_its_figures_and_exports_as_it_did(tmp_path, cli):
    stored = STORED / "cyclic_4"
    result, scenario = read_result(stored / "run"), read_scenario(stored / "scenario")
    assert result.scenario.rings.rows.tolist() == scenario.rings.rows.tolist()
    assert evaluate(scenario, result.plan).total_delay_s == summary(stored / "run")["total_delay_s"]
    cli("export", "utdf", stored / "run", "--out", tmp_path / "new.csv")
    assert (tmp_path / "new.csv").read_bytes() == (stored / "exported.csv").read_bytes()


@pytest.mark.parametrize("version", [3, 4, 5])
def test_a_stored_timing_can_be_evaluated_to_the_figures_that_it_gave(version, tmp_path, cli):
    stored = STORED / f"cyclic_{version}"
    cli("evaluate", stored / "scenario", stored / "run" / "timing.csv", "--out", tmp_path / "run")
    assert summary(tmp_path / "run")["total_delay_s"] == summary(stored / "run")["total_delay_s"]
    for run in (stored / "run", tmp_path / "run"):
        cli("export", "utdf", run, "--out", tmp_path / "new.csv")
        assert (tmp_path / "new.csv").read_bytes() == (stored / "exported.csv").read_bytes()


def test_a_stored_street_compiles_to_its_stored_links_and_gives_its_figures(tmp_path):
    folder = shutil.copytree(STORED / "scenario_2", tmp_path / "scenario")
    scenario = read_scenario(folder)
    assert (scenario.notes, len(scenario.street.lane_groups)) == ((), 9)
    assert evaluate(scenario, scenario.field_plan).total_delay_s == 1935
    (folder / "links.csv").unlink()
    assert read_scenario(folder).links.equals(scenario.links)


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("format_1", "e715a706acb92b49"),
        ("format_5", "2bc957fa737e599d"),
        ("cyclic_3", "f9aa577641b53255"),
        ("cyclic_5", "296d7dd22b91f086"),
    ],
)
def test_a_stored_scenario_keeps_the_digest_that_studies_know_it_by(name, digest):
    assert scenario_digest(read_scenario(STORED / name / "scenario")) == digest


def test_a_generated_scenario_keeps_the_digest_that_studies_know_it_by():
    assert scenario_digest(synthetic(Recipe(1, 2, 0.05))) == "cbc71eb5fd1bac3d"
