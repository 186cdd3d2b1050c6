"""A throw-away Slurm of two nodes on loopback, with its own key, ports and folders."""

import getpass
import os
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
            f"slurm/{script}",
            *arguments,
        )

    def field(self, job, name):
        return self.call("scontrol", "show", "job", job).partition(f" {name}=")[2].split()[0]

    def log(self, job):
        path = self.home / f"job-{job}.log"
        return path.read_text() if path.exists() else ""

    def wait(self, condition, seconds=400):
        deadline = time.monotonic() + seconds
        while not condition():
            logs = "\n".join(path.read_text()[-1500:] for path in sorted(self.home.glob("*.log")))
            assert time.monotonic() < deadline, logs
            time.sleep(0.3)

    def finish(self, job):
        self.wait(lambda: not self.call("squeue", "--noheader", "--jobs", job))
        return self.field(job, "ExitCode")


def free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for _ in range(count)
        ]


@pytest.fixture(scope="session")
def cluster():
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
        own.wait((home / "munge.socket").exists, 20)
        start("slurmctld", "-D")
        for node in ("n1", "n2"):
            start("slurmd", "-D", "-N", node)
        own.wait(lambda: own.call("sinfo", "--noheader", "--format=%D %t") == "2 idle", 60)
        yield own
    finally:
        if len(daemons) > 1 and daemons[1].poll() is None:
            own.call("scancel", "--partition=test")
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait(30)
        shutil.rmtree(home)
