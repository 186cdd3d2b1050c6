"""A throw-away Slurm of two nodes on loopback, with its own key, ports and folders."""

import getpass
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.cases import ROOT

PATIENCE_S = 900  # enough to compile on a loaded machine
CONFIG = """\
ClusterName=throwaway
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ReturnToService=2
KillOnBadExit=1
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd-%n.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd-%n.log
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=1
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=1
PartitionName=test Nodes=n1,n2 Default=YES State=UP
"""


class Cluster:
    def __init__(self, home):
        self.home = home
        self.environment = os.environ | {
            "PATH": f"{os.environ['PATH']}:/usr/sbin",
            "SLURM_CONF": str(home / "slurm.conf"),
            "HPCSIGNAL_PYTHON": sys.executable,
        }

    def call(self, *words):
        done = subprocess.run(
            map(str, words),
            cwd=ROOT,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=120,
        )
        return done.stdout.strip()

    def submit(self, script, *arguments, flags=()):
        """Set the account and the partition, as a user does, and leave the script as it is."""
        log = f"--output={self.home}/job-%j.log"
        return self.call(
            "sbatch",
            "--parsable",
            "--account=test",
            "--partition=test",
            log,
            *flags,
            Path("slurm", script),
            *arguments,
        )

    def field(self, job, name):
        """Return nothing if the controller was too busy to answer."""
        found = re.search(rf"\s{name}=(\S+)", self.call("scontrol", "show", "job", job))
        return found[1] if found else ""

    def has_ended(self, job):
        return self.field(job, "JobState") in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")

    def log(self, job):
        path = self.home / f"job-{job}.log"
        return path.read_text() if path.exists() else ""

    def wait(self, condition, seconds=PATIENCE_S):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "\n".join(
                path.read_text()[-1500:] for path in sorted(self.home.glob("*.log"))
            )
            time.sleep(0.3)

    def wait_during(self, job, condition):
        """Fail at once if the job ends first."""
        self.wait(lambda: condition() or self.has_ended(job))
        assert condition(), self.log(job)

    def finish(self, job):
        self.wait(lambda: self.has_ended(job))
        return self.field(job, "JobState")

    def clear(self):
        self.call("scancel", "--partition=test")
        self.wait(self.is_idle)

    def is_idle(self):
        return self.call("sinfo", "--noheader", "--format=%D %t") == "2 idle"


def free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for _ in range(count)
        ]


@pytest.fixture
def cluster(started_cluster):
    """No test meets a job that another has left."""
    started_cluster.clear()
    return started_cluster


@pytest.fixture(scope="session")
def started_cluster():
    # A socket's path must be short, and munged wants all to be able to reach it.
    home = Path(tempfile.mkdtemp(prefix="slurm-"))
    home.chmod(0o755)
    own, daemons = Cluster(home), []
    values = {
        "host": socket.gethostname().split(".")[0],
        "user": getpass.getuser(),
        "ports": free_ports(3),
    }
    (home / "slurm.conf").write_text(CONFIG.format(home=home, **values))
    (home / "munge.key").write_bytes(os.urandom(128))
    (home / "munge.key").chmod(0o600)

    def start(*words):
        daemons.append(
            subprocess.Popen(
                words, env=own.environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
        )

    try:
        files = (f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed", "log"))
        start("munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files)
        own.wait((home / "munge.socket").exists, 60)
        start("slurmctld", "-D")
        for node in ("n1", "n2"):
            start("slurmd", "-D", "-N", node)
        own.wait(own.is_idle, 120)
        yield own
    finally:
        if len(daemons) > 1 and daemons[1].poll() is None:
            own.call("scancel", "--partition=test")
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait(30)
        shutil.rmtree(home)
