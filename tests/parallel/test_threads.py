import os
import subprocess
import sys

import pytest

from hpcsignal.parallel import threads
from hpcsignal.parallel.threads import binding_warning, cores_of_rank
from hpcsignal.parallel.world import launched_size
from tests.support.cases import PEACHTREE
from tests.support.command import MPIEXEC, command


@pytest.fixture(autouse=True)
def eight_cores(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda process=0: {*range(8)})
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


def test_omp_num_threads_limits_the_default_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert cores_of_rank(None) == 3


def test_ranks_outside_the_communicator_get_their_share_of_the_cores(monkeypatch):
    monkeypatch.setenv("MPI_LOCALNRANKS", "4")
    assert cores_of_rank(None) == 2
    monkeypatch.delenv("MPI_LOCALNRANKS")
    monkeypatch.setenv("SLURM_STEP_TASKS_PER_NODE", "2(x12),1")
    assert cores_of_rank(None) == 4


def test_open_mpis_binding_is_named(monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    monkeypatch.setenv("OMPI_COMM_WORLD_LOCAL_SIZE", "2")
    assert not binding_warning(4, cores_of_rank(None))
    monkeypatch.setattr(threads, "usable_cores", lambda process=0: {*range(8 if process else 1)})
    assert "1 of its 4 cores. Open MPI binds" in binding_warning(1, cores_of_rank(None))


def test_a_command_typed_in_a_job_shell_runs_alone_but_a_launch_from_it_does_not(monkeypatch):
    for name, value in {"PTY_PORT": 4000, "STEP_NUM_TASKS": 4, "PROCID": 0}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    ends = os.openpty()
    for stdin, size in ((ends[1], 1), (subprocess.PIPE, 4)):
        with subprocess.Popen(["sleep", "60"], stdin=stdin) as task:
            monkeypatch.setenv("SLURM_TASK_PID", str(task.pid))
            found = launched_size()
            task.kill()
        assert found == size
    for end in ends:
        os.close(end)
    monkeypatch.setenv("SLURM_TASK_PID", str(os.getpid()))
    assert launched_size() == 4


def test_ranks_with_different_folders_are_refused(tmp_path):
    one, other = (command("run", PEACHTREE, "--out", tmp_path / name) for name in "ab")
    done = subprocess.run(
        [MPIEXEC, "-n", "1", *one, ":", "-n", "1", *other],
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (done.returncode, [*tmp_path.iterdir()]) == (2, [])
    assert f"Rank 1 has out = {tmp_path / 'b'}" in done.stderr


def test_solve_leaves_numbas_threads_to_the_caller():
    program = f"""
import hpcsignal, numba, pytest
options = hpcsignal.Options(method="lagrangian", iterations=1, threads=2)
hpcsignal.solve(hpcsignal.read_scenario({str(PEACHTREE)!r}), options)
assert numba.config.THREADING_LAYER == "default"
pytest.raises(ValueError, numba.threading_layer)
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=300).returncode == 0
