"""Checkpoints, signals and kills."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from hpcsignal import Options, read_result, read_scenario, solve
from hpcsignal.driver.result import record_of
from hpcsignal.formats.files import locked
from hpcsignal.formats.run_folder import RunFolder
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.parallel import pool
from tests.support.cases import PEACHTREE, corridor
from tests.support.command import MPIEXEC, command, contents, edit, launch, summary

pytestmark = pytest.mark.long

ITERATIONS = 9


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    write_scenario(folder, corridor(minutes=45))
    return folder


@pytest.fixture(scope="module")
def unbroken(street):
    return solve(read_scenario(street), Options(iterations=ITERATIONS, threads=1))


def started(street, out, ranks, iterations=ITERATIONS):
    """Start a run, and return once it has written a new checkpoint."""
    file = out / "result.h5"
    before = file.exists() and file.stat().st_mtime_ns
    arguments = ("run", street, "--out", out, "--iterations", iterations, "--checkpoint-every", 0)
    process = subprocess.Popen(
        command(*arguments, "--threads", 1, ranks=ranks), stdout=subprocess.DEVNULL
    )
    while process.poll() is None:
        try:
            if file.stat().st_mtime_ns != before:
                break
        except FileNotFoundError:
            pass
        time.sleep(0.01)
    return process


def family(pid):
    children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    return [pid, *(member for child in children.split() for member in family(int(child)))]


@pytest.mark.parametrize(
    ("number", "ranks", "target"),
    [
        pytest.param(signal.SIGTERM, 1, 0, marks=pytest.mark.long),
        pytest.param(signal.SIGTERM, 2, 0, marks=pytest.mark.long),
        (signal.SIGUSR1, 2, -1),
    ],
)
def test_a_signal_ends_with_a_checkpoint_that_resumes_to_the_same_plan(
    number, ranks, target, street, unbroken, tmp_path, cli
):
    process = started(street, tmp_path, ranks, iterations=10**6)
    os.kill(family(process.pid)[target], number)
    assert process.wait(60) == 75
    assert summary(tmp_path)["stop_reason"] == "interrupted"
    assert "Resuming" in cli("run", street, "--out", tmp_path, "--iterations", ITERATIONS).out
    assert read_result(tmp_path).plan == unbroken.plan


def test_after_kills_on_other_rank_counts_the_run_ends_at_the_same_plan(street, unbroken, tmp_path):
    for ranks, pause_s in ((2, 0.3), (1, 0.45), (3, 0.2)):
        process = started(street, tmp_path, ranks)
        members = family(process.pid)
        time.sleep(pause_s)
        for pid in members:
            os.kill(pid, signal.SIGKILL)
        assert process.wait() != 0
        time.sleep(0.3)
    assert (
        launch("run", street, "--out", tmp_path, "--iterations", ITERATIONS, ranks=2).returncode
        == 0
    )
    assert read_result(tmp_path).plan == unbroken.plan


def test_a_checkpoint_inside_an_iteration_resumes_to_the_same_plan(
    street, unbroken, tmp_path, cli, monkeypatch
):
    monkeypatch.setattr(pool, "_BATCH_S", 1e-3)
    save, deaths = RunFolder.save, set()

    def save_and_die(folder, result):
        save(folder, result)
        memory = record_of(result).progress.memory or {"fronts": (), "gains_ms": ()}
        begun = (result.summary["iterations"], len(memory["fronts"]), len(memory["gains_ms"]))
        if begun in ((2, 2, 0), (6, 0, 2)) and begun not in deaths:
            deaths.add(begun)
            raise KeyboardInterrupt

    monkeypatch.setattr(RunFolder, "save", save_and_die)
    arguments = (
        "run",
        street,
        "--out",
        tmp_path,
        "--iterations",
        ITERATIONS,
        "--threads",
        1,
        "--checkpoint-every",
        0,
    )
    assert [cli(*arguments).status for _ in range(3)] == [130, 130, 0]
    assert read_result(tmp_path).plan == unbroken.plan


@pytest.mark.parametrize("method", ["paper", "lagrangian"])
def test_the_multipliers_survive_a_restart(method, tmp_path, cli, peachtree):
    for iterations in (3, 8):
        cli("run", PEACHTREE, "--out", tmp_path, "--method", method, "--iterations", iterations)
    whole, resumed = solve(peachtree, Options(method=method, iterations=8)), read_result(tmp_path)
    assert (
        record_of(resumed).progress.multipliers_ms == record_of(whole).progress.multipliers_ms
    ).all()
    assert [step.iteration for step in resumed.history] == list(range(9))


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: data[:60_000] + b"\xff" * 64 + data[60_064:],
    ],
)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(damage, street, unbroken, tmp_path, cli):
    cli("run", street, "--out", tmp_path, "--iterations", 7, "--checkpoint-every", 0)
    (tmp_path / "result.h5").write_bytes(damage((tmp_path / "result.h5").read_bytes()))
    done = cli("run", street, "--out", tmp_path, "--iterations", ITERATIONS)
    assert "damaged" in done.err
    assert read_result(tmp_path).plan == unbroken.plan
    assert read_result(tmp_path / "result.previous.h5").summary["iterations"] == 7


def test_a_full_disk_is_explained_and_loses_nothing(street, tmp_path, cli, monkeypatch):
    cli("run", street, "--out", tmp_path, "--iterations", 1)
    before = contents(tmp_path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "fsync", full)
    for flags in ((), ("--fresh",)):
        done = cli("run", street, "--out", tmp_path, "--iterations", 2, *flags)
        assert (done.status, "No space left" in done.err) == (2, True)
        assert contents(tmp_path) == before


def test_another_problem_is_refused_unless_fresh(folder, tmp_path, cli):
    run = ("run", folder, "--out", tmp_path / "out", "--method", "actuated")
    cli(*run)
    before = contents(tmp_path / "out")
    assert "seed changed" in cli(*run, "--seed", 1).err
    assert "holds a run" in cli("evaluate", folder, folder / "field_plan.csv", *run[2:4]).err
    edit(folder / "vehicles.csv", "\n11,0,", "\n11,1,")
    done = cli(*run)
    assert (done.status, "scenario's vehicles changed" in done.err) == (2, True)
    assert contents(tmp_path / "out") == before
    assert cli(*run, "--fresh").status == 0


def test_a_users_own_plan_csv_is_not_overwritten(tmp_path, cli):
    (tmp_path / "plan.csv").write_text("mine")
    assert cli("run", PEACHTREE, "--out", tmp_path).status == 2
    assert contents(tmp_path) == {"plan.csv": b"mine"}


def test_a_second_job_on_one_folder_is_refused(tmp_path, cli):
    with locked(tmp_path):
        done = cli("run", PEACHTREE, "--out", tmp_path, "--fresh")
    assert (done.status, "another job" in done.err) == (2, True)


def test_a_launcher_that_starts_separate_worlds_is_refused(tmp_path):
    environment = os.environ | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    done = launch("run", PEACHTREE, "--out", tmp_path / "out", env=environment)
    assert (done.returncode, "separate worlds" in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("rank", [0, 1])
def test_a_failing_rank_ends_the_job(rank, tmp_path):
    script = (
        "import os, sys; from hpcsignal.cli import main; from hpcsignal.parallel import slices\n"
        f"if os.environ['PMI_RANK'] == '{rank}': slices.load_stretches = None\n"
        f"sys.exit(main(['run', {str(PEACHTREE)!r}, '--out', {str(tmp_path)!r}]))"
    )
    done = subprocess.run(
        [MPIEXEC, "-n", "2", sys.executable, "-c", script],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode != 0
    assert done.stderr.count("Traceback") == 1
