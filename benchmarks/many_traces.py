"""How fast an import of traces is, and how it spreads over ranks.

    python -m benchmarks.many_traces WORK NETWORK [--points N]

WORK holds the days that `benchmarks.traces` recorded on that SUMO network. They are repeated, week
after week, until there are enough points. Times are of the processor, from start to scenario.
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks import secret_timing as made
from benchmarks.common import MPIEXEC
from benchmarks.traces import DAYS

_USAGE = """
import json, resource, sys
from mpi4py import MPI
from hpcsignal.cli import main
status = main(sys.argv[1:])
own, tools = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
used = own.ru_utime + own.ru_stime + tools.ru_utime + tools.ru_stime, own.ru_maxrss / 2**20
if ranks := MPI.COMM_WORLD.gather(used):
    print(json.dumps(ranks))
sys.exit(status)
"""


def write_points(work: Path, net: Path, wanted: int) -> tuple[Path, int]:
    path = made.write_traces(work / "many.csv", net, work, DAYS, made.Sampling(share=0.2))
    week = pd.read_csv(path, dtype=str)
    weeks = -(-wanted // len(week))
    text = week.to_csv(header=False, index=False)
    dates = pd.date_range(made.FIRST_DAY, periods=DAYS)
    with open(path, "a") as file:
        for later in range(1, weeks):
            moved = text
            for day, date in reversed([*enumerate(dates)]):
                moved = moved.replace(f"{date:%F}", f"{date + pd.Timedelta(weeks=later):%F}")
                moved = ("\n" + moved).replace(f"\n{day}-", f"\nw{later}-{day}-")[1:]
            file.write(moved)
    return path, weeks * len(week)


def usage(path: Path, net: Path, ranks: int) -> tuple[float, float, str]:
    """Return the busiest rank's seconds, the most memory of a rank in GiB, and the estimate."""
    out = path.with_suffix("")
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-c", _USAGE, "import", "traces", path, "--map", net]
    words = ["env", "OMP_NUM_THREADS=1", MPIEXEC, "-n", ranks, *command, "--no-report"]
    said = subprocess.check_output([*map(str, words), "--out", out], text=True)
    seconds, memory = zip(*json.loads(said.splitlines()[-1]), strict=True)
    return max(seconds), max(memory), (out / "estimate.json").read_text()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=lambda text: Path(text).absolute())
    parser.add_argument("network", type=lambda text: Path(text).absolute())
    parser.add_argument("--points", type=int, default=10**7)
    arguments = parser.parse_args()
    path, points = write_points(arguments.work, arguments.network, arguments.points)
    alone_s, alone_gib, estimate = usage(path, arguments.network, 1)
    print(f"{points:,} points on one core: {points / alone_s:,.0f} a second, {alone_gib:.2f} GiB")
    busiest_s, most_gib, same = usage(path, arguments.network, 16)
    assert estimate == same
    print(
        f"{alone_s:.1f} s alone, {alone_s / busiest_s:.1f} times that of the busiest of 16 ranks, "
        f"which need up to {most_gib:.2f} GiB"
    )


if __name__ == "__main__":
    main()
