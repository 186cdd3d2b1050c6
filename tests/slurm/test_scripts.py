"""The shipped scripts on a real Slurm; run by `make test-slurm`."""

import csv
import json
import shlex
import sys
import time

import pytest

from hpcsignal import Options, read_result, read_scenario, solve
from hpcsignal.driver.warm_up import warm_up
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.parallel.pool import RankPool
from tests.support.cases import PEACHTREE, ROOT, corridor
from tests.support.command import summary


def stop_and_restart(cluster, job):
    # What Slurm sends, and to whom, when the time limit nears.
    cluster.call("scancel", "--signal=USR1", job)
    cluster.wait_during(job, lambda: cluster.field(job, "Restarts") == "1")
    cluster.wait_during(job, lambda: cluster.field(job, "JobState") == "PENDING")
    time.sleep(3)  # a node refuses a start in the second in which it revoked the job's credential
    cluster.call("scontrol", "update", f"JobId={job}", "StartTime=now")


def script_of(folder, rank_0, rank_1):
    """Write a batch script like long.sbatch, whose two tasks run these lines of shell."""
    script = (ROOT / "slurm" / "long.sbatch").read_text().partition("\nout=")[0]
    task = f'touch {folder}/worked; if [ "$SLURM_PROCID" = 0 ]; then {rank_0}; else {rank_1}; fi'
    script += f"\nprogress() {{ ls {folder}; }}\nrequeuing launch sh -c {shlex.quote(task)}\n"
    (folder / "script").write_text(script)
    return folder / "script"


def test_a_job_is_requeued_although_the_site_kills_on_a_bad_exit(cluster, tmp_path):
    assert "KillOnBadExit = 1" in " ".join(cluster.call("scontrol", "show", "config").split())
    job = cluster.submit(
        script_of(tmp_path, f"sleep 3; touch {tmp_path}/saved; exit 75", "exit 75")
    )
    cluster.wait_during(job, lambda: cluster.field(job, "Restarts") == "1")
    assert (tmp_path / "saved").exists()


def test_a_job_that_has_lost_a_rank_still_ends(cluster, tmp_path):
    script = script_of(tmp_path, "sleep 600", "kill -9 $$")
    job = cluster.submit(script, flags=["--export=ALL,SLURM_WAIT=2"])
    cluster.wait(lambda: cluster.has_ended(job), 120)
    assert (cluster.field(job, "JobState"), cluster.field(job, "Restarts")) == ("FAILED", "0")


def test_one_job_on_two_nodes_gives_the_serial_plan(cluster, tmp_path, peachtree):
    expected = solve(peachtree, Options(iterations=6))
    job = cluster.submit("job.sbatch", "jobs/peachtree.toml", tmp_path, "--iterations", 6)
    assert cluster.finish(job) == "COMPLETED", cluster.log(job)
    assert (summary(tmp_path)["ranks"], summary(tmp_path)["threads"]) == (2, 1)
    assert read_result(tmp_path).plan == expected.plan
    assert "\x1b" not in cluster.log(job)


def test_a_repeating_plan_on_two_nodes_is_the_serial_one(cluster, tmp_path, peachtree):
    expected = solve(peachtree, Options(method="cyclic", iterations=1, days=4))
    job = cluster.submit("cyclic.sbatch", PEACHTREE, tmp_path, "--iterations", 1, "--days", 4)
    assert cluster.finish(job) == "COMPLETED", cluster.log(job)
    assert (summary(tmp_path)["ranks"], read_result(tmp_path).plan) == (2, expected.plan)


@pytest.mark.parametrize("study", ["strong", "weak"])
def test_a_scaling_study_writes_its_table_and_plots(study, cluster, tmp_path):
    flags = ("--signals", 2, "--hours", 0.3, "--iterations", 1, "--repeats", 1)
    job = cluster.submit(f"{study}.sbatch", tmp_path, *flags)
    assert cluster.finish(job) == "COMPLETED", cluster.log(job)
    one, two = csv.DictReader((tmp_path / "scaling.csv").read_text().splitlines())
    assert (one["ranks"], two["ranks"]) == ("1", "2")
    assert int(two["vehicles"]) / int(one["vehicles"]) == pytest.approx(
        2 if study == "weak" else 1, rel=0.15
    )
    assert "MPI" in two["mpi"]
    assert (tmp_path / "stages.png").exists()


def test_a_strong_study_takes_a_job(cluster, tmp_path):
    job = cluster.submit("strong.sbatch", tmp_path, PEACHTREE, "--iterations", 1, "--repeats", 1)
    assert cluster.finish(job) == "COMPLETED", cluster.log(job)
    assert summary(tmp_path / "2x1")["scenario"].startswith("Peachtree")
    assert "no effect" not in cluster.log(job)


def test_a_long_run_checkpoints_on_the_signal_requeues_and_carries_on(cluster, tmp_path):
    write_scenario(tmp_path / "street", corridor(minutes=45))
    out, flags = tmp_path / "out", ("--iterations", 7, "--checkpoint-every", 1)
    job = cluster.submit("long.sbatch", tmp_path / "street", out, *flags)
    cluster.wait_during(job, (out / "result.h5").exists)
    stop_and_restart(cluster, job)
    assert cluster.finish(job) == "COMPLETED", cluster.log(job)
    assert "Interrupted" in cluster.log(job)
    assert "Resuming from iteration" in cluster.log(job)
    assert (
        read_result(out).plan
        == solve(read_scenario(tmp_path / "street"), Options(iterations=7)).plan
    )


def test_a_study_requeues_on_the_signal_and_repeats_no_finished_run(cluster, tmp_path):
    study, ledger = tmp_path / "study.toml", tmp_path / "out" / "ledger.jsonl"
    study.write_text(f'scenario = "{PEACHTREE}"\niterations = 3\n[vary]\nseed = {[*range(14)]}\n')
    job = cluster.submit("study.sbatch", study, tmp_path / "out")
    cluster.wait_during(job, lambda: ledger.exists() and ledger.read_text())
    stop_and_restart(cluster, job)
    assert cluster.finish(job) == "COMPLETED", cluster.log(job)
    assert "Interrupted" in cluster.log(job)
    assert "on 2 rank(s)" in cluster.log(job)
    assert ledger.read_text().count("\n") == 14
    rows = [*csv.DictReader((tmp_path / "out" / "runs.csv").read_text().splitlines())]
    expected = solve(read_scenario(PEACHTREE), Options(iterations=3, seed=2))
    assert int(rows[2]["total_delay_s"]) == expected.total_delay_s


def test_the_time_limit_itself_sends_the_signal(cluster, tmp_path):
    warm_up(RankPool(), Options(threads=1), print)  # or the job might spend its time compiling
    # The script's own signal comes two minutes before this limit, or a little sooner.
    limit = ["--time=00:03:00"]
    job = cluster.submit("long.sbatch", PEACHTREE, tmp_path, "--iterations", 10**6, flags=limit)
    cluster.wait_during(job, lambda: cluster.field(job, "Restarts") == "1")
    cluster.call("scancel", job)
    assert summary(tmp_path)["stop_reason"] == "interrupted"


def test_separate_worlds_are_refused(cluster, tmp_path):
    run = (sys.executable, "-m", "hpcsignal", "run", PEACHTREE, "--out", tmp_path / "out")
    cluster.call("srun", "--mpi=none", "--nodes=2", f"--error={tmp_path}/log", *run)
    assert (tmp_path / "log").read_text().count("separate worlds") == 1
    assert not (tmp_path / "out").exists()


def test_traces_on_two_nodes_give_the_examples_cycles(cluster, tmp_path):
    files = "inputs/traces/traces.csv.gz", "inputs/traces/map.osm", tmp_path / "street"
    job = cluster.submit("traces.sbatch", *files, "--no-report")
    assert cluster.finish(job) == "COMPLETED", cluster.log(job)
    signals = json.loads((tmp_path / "street" / "estimate.json").read_text())["signals"]
    assert [signal["cycle_s"] for signal in signals.values()] == [99, 99, 70]
