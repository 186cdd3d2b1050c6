"""A run that is stopped again and again ends as an unbroken one does."""

import os
import subprocess

import pytest

from hpcsignal import Options, read_result, read_scenario, solve
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.parallel import pool, stop
from hpcsignal.parallel.worker import Worker
from tests.support.cases import ROOT, corridor
from tests.support.command import summary

pytestmark = pytest.mark.long

LONG = pytest.mark.long


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    write_scenario(folder, corridor(minutes=6))
    return folder


def in_short_jobs(cli, patch, arguments, checks):
    """Send each job a signal once it has looked for one so often. Return how many jobs it took."""
    check, count = Worker.check, [0]

    def counted(worker):
        count[0] += 1
        if count[0] == checks:
            stop._received.append(10)
        check(worker)

    patch.setattr(Worker, "check", counted)
    patch.setattr(pool, "_BATCH_S", 1e-3)
    for jobs in range(1, 40):
        count[0] = 0
        patch.setattr(stop, "_received", [])
        if cli(*arguments, "--threads", 1, "--no-report").status == 0:
            patch.undo()
            return jobs
    pytest.fail("the run never ends")


@pytest.mark.parametrize(
    ("options", "checks"),
    [
        ({"method": "hybrid", "iterations": 1}, 70),
        ({"method": "lagrangian", "iterations": 3}, 25),
        ({"method": "fixed-time"}, 20),
        ({"method": "max-pressure"}, 6),
        pytest.param(
            {"method": "cyclic", "iterations": 1, "days": 2, "cycle_s": 60}, 20, marks=LONG
        ),
        pytest.param({"method": "rolling"}, 130, marks=LONG),
        ({"method": "rolling", "sees": "positions", "range_m": 90, "share": 0.6}, 130),
    ],
    ids=str,
)
def test_every_method_goes_on_from_where_it_stopped(
    options, checks, street, tmp_path, cli, monkeypatch
):
    job = tmp_path / "job.toml"
    keys = {"scenario": str(street), **options}
    job.write_text("".join(f"{key} = {value!r}\n" for key, value in keys.items()))
    with monkeypatch.context() as patch:
        assert in_short_jobs(cli, patch, ("run", job, "--out", tmp_path / "out"), checks) > 2
    unbroken, resumed = (
        solve(read_scenario(street), Options(**options)),
        read_result(tmp_path / "out"),
    )
    assert (resumed.plan, resumed.lower_bound_s) == (unbroken.plan, unbroken.lower_bound_s)


@LONG
def test_a_longer_limit_never_gives_rolling_a_worse_plan(street, tmp_path, cli):
    whole, objectives_s = solve(read_scenario(street), Options(method="rolling")), []
    for limit_s in (*(whole.summary["solve_s"] * share for share in (0.2, 0.4, 0.6)), 1000):
        cli("run", street, "--method", "rolling", "--time-limit", limit_s, "--out", tmp_path)
        objectives_s.append(summary(tmp_path)["objective_s"])
    assert objectives_s == sorted(objectives_s, reverse=True)
    assert objectives_s[-1] == whole.objective_s


def test_the_long_script_requeues_after_progress_and_gives_up_without(street, tmp_path, cli):
    """Slurm's commands are stand-ins here. Each job ends with a real summary, and status 75."""
    for name, text in {
        "srun": f'cp "$NEXT" {tmp_path}/out/summary.json; exit 75',
        "scontrol": 'echo "$@"',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "out").mkdir()
    cli("run", street, "--iterations", 1, "--out", tmp_path / "1")
    cli("run", street, "--iterations", 2, "--out", tmp_path / "2")
    slurm = {"SLURM_SUBMIT_DIR": str(ROOT), "SLURM_JOB_ID": "7", "SLURM_CPUS_ON_NODE": "2"}
    environment = os.environ | slurm | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    jobs = [
        subprocess.run(
            ["bash", ROOT / "slurm" / "long.sbatch", street, tmp_path / "out"],
            env=environment | {"NEXT": str(tmp_path / run / "summary.json")},
            capture_output=True,
            text=True,
        )
        for run in "122"
    ]
    assert [job.stdout for job in jobs] == ["requeue 7\n", "requeue 7\n", ""]
    assert (jobs[2].returncode, "made no progress" in jobs[2].stderr) == (1, True)
