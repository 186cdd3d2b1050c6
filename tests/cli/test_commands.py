import csv
import os
import subprocess
import sys
import zipfile

import highspy
import pytest

from hpcsignal import Options, evaluate, read_plan, read_result, read_scenario, solve
from hpcsignal.formats.scenario_writer import write_scenario
from tests.support.cases import PEACHTREE, ROOT, tiny_arterial
from tests.support.command import contents, edit, summary

CONTRACT = """method iterations stop_reason ranks threads solve_s vehicles unfinished total_delay_s
mean_delay_s total_travel_time_s max_wait_s arrivals_on_green phase_changes
objective_s lower_bound_s"""


def test_a_run_writes_a_plan_whose_loading_gives_its_summary(tmp_path, cli, peachtree):
    done = cli("run", ROOT / "jobs/peachtree.toml", "--out", tmp_path / "run", "--iterations", 3)
    written = summary(tmp_path / "run")
    assert done.status == 0
    assert f"{written['total_delay_s']:,} s" in done.out
    assert {*CONTRACT.split()} <= {*written}
    cli("evaluate", PEACHTREE, tmp_path / "run/plan.csv", "--out", tmp_path / "again")
    again = summary(tmp_path / "again")
    assert all(again[key] == written[key] for key in CONTRACT.split()[6:-1])
    assert again["warnings"] == []
    assert read_result(tmp_path / "run").plan == read_plan(tmp_path / "run/plan.csv", peachtree)


def test_flags_override_a_job_whose_keys_may_be_spelt_as_flags(folder, cli):
    job = folder.parent / "job.toml"
    job.write_text(
        'scenario = "peachtree"\nmethod = "paper"\nno-permissive = true\ntime_limit = 9\nseed = 4\n'
    )
    assert cli("run", job, "--out", folder.parent / "out", "--method", "actuated").status == 0
    assert read_result(folder.parent / "out").options == Options(
        method="actuated", permissive=False, time_limit_s=9, seed=4, samples=0
    )


def test_trajectories_are_exported_for_every_link_entered(tmp_path, cli, peachtree):
    cli("evaluate", PEACHTREE, PEACHTREE / "field_plan.csv", "--out", tmp_path / "run")
    assert cli("export", "trajectories", tmp_path / "run", "--out", tmp_path / "t.csv").status == 0
    header, *rows = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    assert header[:3] == ["vehicle_id", "link_id", "enter_s"]
    expected = evaluate(peachtree, peachtree.field_plan).trajectories()
    assert [row[:3] for row in rows] == [[*ids, str(second)] for *ids, second in expected]
    assert (
        cli("export", "trajectories", tmp_path / "run", "--out", tmp_path / "run/plan.csv").status
        == 2
    )


def test_the_exported_milp_has_the_same_optimum(tmp_path, cli):
    write_scenario(tmp_path / "tiny", tiny_arterial(1))
    assert (
        cli(
            "export", "mps", tmp_path / "tiny", "--no-max-green", "--out", tmp_path / "m.mps"
        ).status
        == 0
    )
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "m.mps"))
    solver.run()
    expected = solve(tiny_arterial(1), Options(method="milp", max_green=False)).lower_bound_s
    assert solver.getObjectiveValue() == pytest.approx(expected)


def test_a_milp_out_of_time_still_gives_a_plan_and_a_bound(tmp_path, cli):
    job = ROOT / "jobs/experiment_one/scenario_four.toml"
    assert cli("run", job, "--out", tmp_path, "--time-limit", 0.5).status == 0
    written = summary(tmp_path)
    assert written["stop_reason"] == "time_limit"
    assert 0 <= written["lower_bound_s"] < written["objective_s"]


@pytest.mark.parametrize(
    "shape", [["corridor", "--signals", 2], ["grid", "--rows", 2, "--columns", 2]]
)
def test_a_generated_scenario_follows_its_seed_and_has_room_for_everyone(shape, tmp_path, cli):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli(
            "generate",
            *shape,
            "--hours",
            0.2,
            "--load",
            1.5,
            "--seed",
            seed,
            "--out",
            tmp_path / name,
        )
    assert contents(tmp_path / "a") == contents(tmp_path / "b") != contents(tmp_path / "c")
    assert solve(read_scenario(tmp_path / "a"), Options(method="actuated")).unfinished == 0
    assert cli("generate", *shape, "--out", tmp_path / "a").status == 2


def test_a_generated_day_has_peaks(tmp_path, cli):
    cli("generate", "corridor", "--signals", 1, "--hours", 24, "--load", 0.2, "--out", tmp_path)
    hours = (read_scenario(tmp_path).vehicles.depart_s // 3600).tolist()
    assert min(hours.count(7), hours.count(17)) > max(5 * hours.count(2), hours.count(10))


def test_without_a_horizon_a_plan_is_loaded_to_its_own_end(folder, cli):
    edit(folder / "scenario.toml", "horizon_s = 1400\n", "")
    cli("evaluate", folder, folder / "field_plan.csv", "--out", folder.parent / "out")
    assert summary(folder.parent / "out")["total_delay_s"] == 21_907


def test_help_has_an_example_for_each_verb_and_loads_no_compiler():
    script = (
        "import sys; from hpcsignal.cli import build_parser\n"
        "verbs = build_parser()._subparsers._group_actions[0].choices\n"
        "assert all(f'hpcsignal {verb} ' in own.epilog for verb, own in verbs.items())\n"
        "assert not {'numba', 'numpy', 'mpi4py'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("words", ["import sumo", "import trips", "export mps", "generate grid"])
def test_the_word_after_a_verb_has_its_own_example(words, cli, capsys):
    with pytest.raises(SystemExit):
        cli(*words.split(), "--help")
    examples = capsys.readouterr().out.partition("example:")[2].strip().splitlines()
    assert examples
    assert all(line.strip().startswith(f"hpcsignal {words} ") for line in examples)


@pytest.mark.long
def test_a_wheel_runs_its_bundled_example_with_no_mpi_library(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    environment = os.environ | {
        "PYTHONPATH": str(tmp_path / "site"),
        "MPI4PY_LIBMPI": "/no/such/libmpi.so",
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
    }

    def python(*arguments):
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )

    assert python("-c", "from mpi4py import MPI").returncode != 0
    assert str(tmp_path) in python("-c", "import hpcsignal; print(hpcsignal.__file__)").stdout
    assert python("-m", "hpcsignal", "example", "peachtree", "--out", "here").returncode == 0
    assert contents(tmp_path / "here") == contents(PEACHTREE)
    done = python(
        "-m", "hpcsignal", "run", "here", "--out", "run", "--method", "actuated", "--threads", "1"
    )
    assert "Compiling" in done.stdout
    assert summary(tmp_path / "run")["unfinished"] == 0


def test_a_flag_may_stand_between_the_scenario_and_the_plan(folder, cli, tmp_path):
    cli("run", folder, "--method", "actuated", "--out", tmp_path / "run")
    done = cli("evaluate", folder, "--out", tmp_path / "again", tmp_path / "run" / "plan.csv")
    assert done.status == 0, done.err
    assert (
        summary(tmp_path / "again")["total_delay_s"] == summary(tmp_path / "run")["total_delay_s"]
    )
