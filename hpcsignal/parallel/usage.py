"""What a job ran on, and how much memory it took."""

import os
import platform
import re
import socket
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hpcsignal.compile_cache import has_compiled
from hpcsignal.parallel.world import mpi_library

_MB = 1e6


class Usage(NamedTuple):
    """A job's machine, and its use of it."""

    processor: str
    mpi: str  # empty for one rank, which loads no MPI library
    nodes: int
    peak_rank_memory_mb: float  # resident, of the rank that took most
    peak_node_memory_mb: float  # the sum of the ranks' peaks, on the node where that is largest
    compiled: bool  # if so, the compiler's time and memory are in the figures
    wall_s: float = 0  # from launch to exit, which only the launching process knows


def usage_of(comm: Any) -> Usage:
    """Every rank must call this. `comm` is None for a process that is alone."""
    own = (socket.gethostname(), processor_name(), _peak_bytes() / _MB, has_compiled())
    hosts, processors, peaks_mb, compiled = zip(
        *(comm.allgather(own) if comm else [own]), strict=True
    )
    by_node_mb = Counter[str]()
    for host, peak_mb in zip(hosts, peaks_mb, strict=True):
        by_node_mb[host] += peak_mb
    return Usage(
        processor="; ".join(dict.fromkeys(processors)),
        mpi=mpi_library() if comm else "",
        nodes=len(by_node_mb),
        peak_rank_memory_mb=max(peaks_mb),
        peak_node_memory_mb=max(by_node_mb.values()),
        compiled=any(compiled),
    )


def processor_name() -> str:
    text = ""
    with suppress(OSError):
        text = Path("/proc/cpuinfo").read_text()
        if "model name" not in text:  # as on Arm
            plain = os.environ | {"LC_ALL": "C"}
            text = subprocess.run("lscpu", capture_output=True, text=True, env=plain).stdout
    found = re.search(r"^\s*model name\s*:(.+)", text, re.IGNORECASE | re.MULTILINE)
    return " ".join(found[1].split()) if found else platform.processor() or platform.machine()


def _peak_bytes() -> int:
    """On Linux, `getrusage` would count the memory of the process that started this one."""
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024 * int(found[1])
    import resource  # which Windows lacks

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
