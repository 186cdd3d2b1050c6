"""What a study costs besides its runs, and how it spreads over ranks."""

import argparse
import csv
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import MPIEXEC, PEACHTREE, ROOT
from hpcsignal.formats.toml_file import toml_text

_SEARCHES = [
    {"method": "actuated"},
    {"method": "max-pressure"},
    {"method": "hybrid", "iterations": 1},
    {"method": "hybrid", "iterations": 2},
]

# Each rank runs the command, and then says what it used.
_RANK = """
import resource, sys
from hpcsignal.cli import main
from hpcsignal.parallel.world import claim_process
claim_process()
status, used = main(sys.argv[1:]), resource.getrusage(resource.RUSAGE_SELF)
print(f"used {used.ru_utime + used.ru_stime} s {used.ru_maxrss / 1024} MB", flush=True)
sys.exit(status)
"""


class Timed(NamedTuple):
    wall_s: float
    ready_s: float  # until the study is checked, and its first run could start
    search_s: float  # the sum of its runs' search times
    cpu_s: float  # of the busiest rank
    least_cpu_s: float
    memory_mb: float  # of the largest


def timed(study: Path, out: Path, ranks: int = 1) -> Timed:
    words = [MPIEXEC, "-n", ranks, sys.executable, "-c", _RANK, "study", study, "--out", out]
    started, cpu_s, memory_mb = time.perf_counter(), [], []
    with subprocess.Popen([*map(str, words)], stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            if " to do, on " in line:
                ready_s = time.perf_counter() - started
            for seconds, megabytes in re.findall(r"used ([\d.]+) s ([\d.]+) MB", line):
                cpu_s.append(float(seconds))
                memory_mb.append(float(megabytes))
    wall_s = time.perf_counter() - started
    if process.returncode:
        raise SystemExit(process.returncode)
    assert len(cpu_s) == ranks
    with open(out / "runs.csv") as file:
        search_s = sum(float(row["solve_s"]) for row in csv.DictReader(file))
    return Timed(wall_s, ready_s, search_s, max(cpu_s), min(cpu_s), max(memory_mb))


def written(path: Path, scenario: Path, **vary: list) -> Path:
    path.write_text(toml_text({"scenario": scenario, "threads": 1, "vary": vary}))
    return path


def _on_peachtree(work: Path, ranks: int) -> tuple[Timed, Timed, Timed]:
    """Time a study with next to no traffic, and then 200 runs: on one rank, and on more."""
    bare = written(work / "bare.toml", PEACHTREE, search=_SEARCHES, demand=[0.01], seed=[0])
    timed(bare, work / "compiling")
    fixed = timed(bare, work / "bare")
    vary = {"search": _SEARCHES, "demand": [0.2, 0.4, 0.6, 0.8, 1], "seed": [*range(10)]}
    study = written(work / "study.toml", PEACHTREE, **vary)
    one = timed(study, work / "one")
    print(
        f"One rank: {one.wall_s:.0f} s, or {one.wall_s / one.search_s - 1:.1%} more than its "
        f"searches, with {one.cpu_s:.0f} s of processor",
        flush=True,
    )
    return fixed, one, timed(study, work / "more", ranks)


def two_ranks(work: Path) -> None:
    """This needs two idle cores."""
    _, one, two = _on_peachtree(work, 2)
    print(f"Two ranks: {two.wall_s:.0f} s, or {one.wall_s / two.wall_s:.2f} times faster")


def sixteen_ranks(work: Path) -> None:
    fixed, one, sixteen = _on_peachtree(work, 16)
    print(
        f"16 ranks: from {sixteen.least_cpu_s:.1f} to {sixteen.cpu_s:.1f} s of processor. "
        f"One rank has {one.cpu_s / sixteen.cpu_s:.1f} times that of the busiest."
    )
    print(f"A study of four runs with next to no traffic takes {fixed.cpu_s:.1f} s of processor.")


def _tiny(work: Path, key: str) -> None:
    scenario = ROOT / "inputs" / "experiment_one" / "scenario_one"
    for count in (1000, 10_000):
        vary = {"method": ["actuated"], key: [*range(100, 100 + count)]}
        study, out = written(work / "study.toml", scenario, **vary), work / str(count)
        first, again = timed(study, out), timed(study, out)
        print(
            f"{count:,} values of {key}: {first.cpu_s:.0f} s of processor and "
            f"{first.memory_mb:.0f} MB; a resume starts after {again.ready_s:.1f} s, and takes "
            f"{again.cpu_s:.1f} s of processor in all",
            flush=True,
        )


def tiny(work: Path) -> None:
    """Many runs of 20 vehicles each, as the seeds of one case."""
    _tiny(work, "seed")


def tiny_cases(work: Path) -> None:
    """The same as so many cases, each of which has to be checked."""
    _tiny(work, "max_wait_s")


def main() -> None:
    parts = {part.__name__: part for part in (two_ranks, sixteen_ranks, tiny, tiny_cases)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as work:
            parts[name](Path(work))


if __name__ == "__main__":
    main()
