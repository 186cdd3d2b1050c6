"""How many threads a rank runs, and whose they are."""

import os
import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba

from hpcsignal.parallel.world import owns_process, ranks_on_this_node

_LIMITS = ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS")
# Numba's built-in thread pool ends the process if two Python threads enter it at once.
_POOL_LOCK = threading.Lock()


def usable_cores(process: int = 0) -> set[int]:
    with suppress(AttributeError, OSError):
        return os.sched_getaffinity(process)
    return set(range(os.cpu_count() or 1))


def fair_share() -> int:
    """Divide the cores that the launcher has among all its ranks, whatever their communicators."""
    cores = len(usable_cores() | usable_cores(os.getppid())) // ranks_on_this_node()
    limits = (re.match(r"\s*(\d+)", os.environ.get(name, "")) for name in _LIMITS)
    return max(1, min([cores, *(int(limit[1]) for limit in limits if limit)]))


def cores_of_rank(comm: Any) -> int:
    """Say how many threads a rank should run. With more, every step waits for the scheduler."""
    return max(1, own_cores(comm))


def own_cores(comm: Any) -> int:
    """Share each core among the ranks that may run on it, and return the smallest share.

    That is 0 if there are more ranks than cores. All ranks must call this.
    """
    cores = usable_cores()
    this_rank = (socket.gethostname(), cores)
    ranks = comm.allgather(this_rank) if comm is not None else [this_rank]
    sharing = sum(host == this_rank[0] and bool(theirs & cores) for host, theirs in ranks)
    share = min(len(cores) // sharing, fair_share())
    return min(comm.allgather(share)) if comm is not None else share


def binding_warning(threads: int, cores: int) -> str:
    """Say if a rank has fewer cores than it has threads, or than Open MPI could have given it."""
    bound = "OMPI_COMM_WORLD_SIZE" in os.environ and len(usable_cores()) < fair_share()
    remedy = " Open MPI binds its ranks: add --bind-to none to mpiexec." if bound else ""
    if threads > cores:
        return f"Each rank has only {cores} core(s) to itself; more threads will be slower.{remedy}"
    return f"Each rank has only {cores} of its {fair_share()} cores.{remedy}" if bound else ""


@contextmanager
def numba_threads(count: int) -> Iterator[bool]:
    """Yield whether kernels may use numba's pool, which then has `count` threads or all it can.

    Starting the pool settles its threading layer for the whole process. So in a caller's process
    it is left alone, and the kernels run on Python's threads.
    """
    if count == 1 or not owns_process():
        yield False
        return
    with _POOL_LOCK:
        if numba.config.THREADING_LAYER == "default":
            numba.config.THREADING_LAYER = "forksafe"  # OpenMP's idle threads would spin
        numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
        yield True
