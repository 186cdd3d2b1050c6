"""Joining the MPI world that a launcher started, if one did."""

import os
import re
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

from hpcsignal.errors import InputError

# Where launchers state the number of tasks, and each task's rank. Inside a Slurm job, mpiexec's
# own variables come first: it starts its helpers with srun, whose step counts nodes.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "PALS_RANKID")
# Where they state the number of tasks on this node. All but the last are set by an mpiexec.
_LOCAL_SIZES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",
)
INTERRUPTED_TWICE = 130  # the exit status that shells give a Ctrl-C
# A rank that sleeps notices a message late. So it stays awake for a while, and for longer if it
# has a core of its own, which no other rank is waiting for.
_SPIN_S = 200e-6
_OWN_CORE_SPIN_S = 0.05
_LONGEST_NAP_S = 2e-3
_claimed: list[bool] = []


def claim_process() -> None:
    """Note that this process is our own command, and no caller's program."""
    _claimed.append(True)


def owns_process() -> bool:
    return bool(_claimed)


def launched_size() -> int | None:
    """Return the launcher's task count: 1 without a launcher, None if it does not say."""
    if _typed_in_a_job_shell():
        return 1
    for name in _SIZES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return None if any(name in os.environ for name in _RANKS) else 1


def launched_rank() -> int:
    in_step = "SLURM_STEP_NUM_TASKS" in os.environ
    for name in (*_RANKS, "SLURM_PROCID") if in_step else _RANKS:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 0


def ranks_on_this_node() -> int:
    """Slurm writes its counts as in 4(x2),3. The largest is taken."""
    stated = next(filter(None, map(os.environ.get, _LOCAL_SIZES)), "")
    counts = re.findall(r"(?<![x\d])\d+", "" if _typed_in_a_job_shell() else stated)
    return max([1, *map(int, counts)])


def _typed_in_a_job_shell() -> bool:
    """Under `srun --pty` the shell is the task, and a command only inherits its variables."""
    task = os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_PTY_PORT" not in os.environ or task == str(os.getpid()):
        return False
    if any(name in os.environ for name in _LOCAL_SIZES[:-1]):
        return False
    try:
        # An srun from that shell hands the port on, but its tasks have no terminal.
        return os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
    except OSError:
        return True


def require_same(comm: Any, values: dict[str, Any]) -> None:
    """Refuse ranks that were given different commands. All ranks must call this."""
    for rank, theirs in enumerate(everyone := comm.allgather(values) if comm else []):
        if differing := [name for name in values if theirs.get(name) != everyone[0].get(name)]:
            name = differing[0]
            raise InputError(
                f"Rank {rank} has {name} = {theirs.get(name)}, but rank 0 has "
                f"{everyone[0].get(name)}. All ranks work on one run, so launch each run by itself."
            )


def outside_any_world() -> dict[str, str]:
    """Return the environment for a child process that is no rank of this job."""
    hidden = {*_SIZES, *_RANKS}
    return {name: value for name, value in os.environ.items() if name not in hidden}


def join_world() -> Any:
    """Return the world's communicator, or None when alone. Alone, no MPI library is needed."""
    expected = launched_size()
    if expected == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(
            "This job was started on several ranks, but mpi4py finds no MPI library. Load your "
            "site's MPI module, or install the extra: pip install 'hpcsignal[mpich]'."
        ) from None
    if expected is not None and MPI.COMM_WORLD.size != expected:
        raise InputError(
            f"The launcher started {expected} tasks, but MPI sees separate worlds of "
            f"{MPI.COMM_WORLD.size}, which would all write one folder. Use the mpiexec of the MPI "
            "library that mpi4py loads, or srun --mpi=pmi2 (or pmix, as your site's MPI needs)."
        )
    return MPI.COMM_WORLD


def mpi_library() -> str:
    """Name the MPI library that `join_world` has loaded."""
    from mpi4py import MPI

    first_line = MPI.Get_library_version().strip("\0 \n").partition("\n")[0]
    return " ".join(first_line.partition(", package")[0].replace("Version:", "").split())


def wait_until(ready: Callable[[], Any], on_own_core: bool = False) -> None:
    """Sleep through a long wait, in which MPI's own blocking calls would burn a core."""
    started = time.perf_counter()
    while not ready():
        waited_s = time.perf_counter() - started
        if waited_s > (_OWN_CORE_SPIN_S if on_own_core else _SPIN_S):
            time.sleep(_nap_s(waited_s))


def mean_lateness_s(waited_s: float) -> float:
    """Say how late, on average, a rank on a core of its own notices the end of a wait."""
    return _nap_s(waited_s) / 2 if waited_s > _OWN_CORE_SPIN_S else 0.0


def _nap_s(waited_s: float) -> float:
    return min(waited_s / 8, _LONGEST_NAP_S)


def abort(comm: Any) -> NoReturn:
    """Show the current exception and end every rank, so that none waits for this one."""
    status = INTERRUPTED_TWICE if isinstance(sys.exception(), KeyboardInterrupt) else 1
    if status == 1:
        traceback.print_exc()
        sys.stderr.flush()
    comm.Abort(status)
    raise SystemExit(status)
