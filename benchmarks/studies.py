"""What a study costs besides its runs, and how it spreads over ranks."""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import MPIEXEC, PEACHTREE, ROOT

# Each rank runs the command, and then says what it used.
_RANK = """
import resource, sys
from hpcsignal.cli import main
from hpcsignal.parallel.world import claim_process
claim_process()
status, used = main(sys.argv[1:]), resource.getrusage(resource.RUSAGE_SELF)
print("used", used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, flush=True)
sys.exit(status)
"""


def timed(study: Path, out: Path, ranks: int = 1) -> dict[str, float]:
    words = [MPIEXEC, "-n", ranks, sys.executable, "-c", _RANK, "study", study, "--out", out]
    started, found = time.perf_counter(), {"cpu_s": 0.0, "memory_mb": 0.0}
    with subprocess.Popen([*map(str, words)], stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            if " to do, on " in line:
                found["ready_s"] = time.perf_counter() - started
            elif line.startswith("used "):
                cpu_s, memory_mb = map(float, line.split()[1:3])
                found["cpu_s"], found["memory_mb"] = (
                    max(found["cpu_s"], cpu_s),
                    max(found["memory_mb"], memory_mb),
                )
    if process.returncode:
        raise SystemExit(process.returncode)
    with open(out / "runs.csv") as file:
        search_s = sum(float(row["solve_s"]) for row in csv.DictReader(file))
    return found | {"wall_s": time.perf_counter() - started, "search_s": search_s}


def written(path: Path, scenario: Path, **vary: list) -> Path:
    lines = [f"{key} = {json.dumps(values)}" for key, values in vary.items()]
    path.write_text(
        "\n".join([f"scenario = {json.dumps(str(scenario))}", "threads = 1", "[vary]", *lines])
    )
    return path


def ranks(work: Path) -> None:
    """200 runs of unequal length on Peachtree."""
    vary = {"iterations": [1, 2, 3, 4], "demand": [0.4, 0.6, 0.8, 1, 1.2], "seed": [*range(10)]}
    study = written(work / "study.toml", PEACHTREE, **vary)
    one, two, sixteen = (timed(study, work / str(count), count) for count in (1, 2, 16))
    print(
        f"One rank: {one['wall_s']:.0f} s, or {one['wall_s'] / one['search_s'] - 1:.1%} more "
        "than its searches"
    )
    print(f"Two ranks: {one['wall_s'] / two['wall_s']:.2f} times faster")
    print(
        f"One rank's processor time over the busiest of 16: {one['cpu_s'] / sixteen['cpu_s']:.1f}"
    )


def tiny(work: Path) -> None:
    """Many runs of 20 vehicles each."""
    scenario = ROOT / "inputs" / "experiment_one" / "scenario_one"
    for count in (1000, 10_000):
        study = written(work / "study.toml", scenario, method=["actuated"], seed=[*range(count)])
        first, again = (timed(study, work / str(count)) for _ in range(2))
        print(
            f"{count:,} runs: {first['wall_s']:.0f} s and {first['memory_mb']:.0f} MB; "
            f"a resume starts after {again['ready_s']:.1f} s"
        )


def main() -> None:
    parts = {part.__name__: part for part in (ranks, tiny)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as work:
            parts[name](Path(work))


if __name__ == "__main__":
    main()
