"""How a run's work spreads over ranks: measured on the cores at hand, and projected to more."""

import argparse
import csv
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import MPIEXEC, PEACHTREE, ROOT, generated_job, hpcsignal, run

# Each rank prints its processor time while solving, after a first run that loads the kernels.
CPU_TIMES = """
import json, sys, time, zlib
from pathlib import Path
from mpi4py import MPI
from hpcsignal import Options, solve
from hpcsignal.formats.job import read_job
from hpcsignal.driver.warm_up import warm_up
from hpcsignal.parallel.pool import RankPool
job = read_job(Path(sys.argv[1]))
scenario = job.read_scenario()
given = {"iterations": int(sys.argv[2]), "method": sys.argv[3], "threads": 1}
options = Options(**job.options | given | {"time_limit_s": None})
warm_up(RankPool(), options, lambda message: print(message, file=sys.stderr))
MPI.COMM_WORLD.barrier()
started = time.process_time()
result = solve(scenario, options, comm=MPI.COMM_WORLD)
if seconds := MPI.COMM_WORLD.gather(time.process_time() - started):
    print(json.dumps([max(seconds), result.total_delay_s, zlib.crc32(result.plan.rows)]))
"""


def projected(job: Path, work: Path, iterations: int, *cores: int) -> list[dict[str, float]]:
    hpcsignal(
        "scale", "strong", job, "--iterations", iterations, "--out", work, "--project", *cores
    )
    rows = csv.DictReader((work / "projection.csv").read_text().splitlines())
    numbers = ({key: cell for key, cell in row.items() if key != "processor"} for row in rows)
    return [{key.removeprefix("projected_"): float(row[key]) for key in row} for row in numbers]


def _spread(ratios: np.ndarray) -> str:
    return f"{np.median(ratios):.2f}, from {ratios.min():.2f} to {ratios.max():.2f}"


def two_cores(work: Path) -> None:
    """Take the median of several rounds, for single runs vary by a tenth."""
    job, plans = generated_job(work, columns=10, hours=2, load=0.7, peaks=False), set()
    rounds = []
    for _ in range(5):
        seconds = []
        for ranks, threads in [(2, 1), (1, 1), (1, 2)]:
            summary = run(job, work / "out", "--iterations", 4, "--threads", threads, ranks=ranks)
            seconds.append(summary["solve_s"])
            plans.add((work / "out" / "plan.csv").read_bytes())
        ranks_s, alone_s, threads_s = seconds
        projected_s = projected(job, work, 4, 2)[1]["solve_s"]
        rounds.append([alone_s / ranks_s, alone_s / threads_s, projected_s / ranks_s])
    assert len(plans) == 1
    print(f"10 signals, 2 hours, 4 iterations, the same plan, {alone_s:.1f} s alone")
    names = ("2 ranks against 1", "2 threads against 1", "Projected over measured, on 2 ranks")
    for name, ratios in zip(names, np.transpose(rounds), strict=True):
        print(f"{name}: {_spread(ratios)}")


def busiest_of_16(name: str, job: Path, iterations: int, method: str = "hybrid") -> None:
    command = [sys.executable, "-c", CPU_TIMES, job, iterations, method]
    (alone_s, *plan), (busiest_s, *same) = (
        json.loads(subprocess.check_output(list(map(str, [MPIEXEC, "-n", ranks, *command]))))
        for ranks in (1, 16)
    )
    assert plan == same
    print(
        f"{name}, {iterations} iterations, delay {plan[0]:,} s: {alone_s:.1f} s of processor "
        f"alone, {alone_s / busiest_s:.1f} times that of the busiest of 16 ranks"
    )


def sixteen_ranks(work: Path) -> None:
    busiest_of_16("Peachtree", PEACHTREE, 9)
    busiest_of_16("8 x 8 grid", generated_job(work, rows=8, columns=8, hours=0.25, seed=1), 3)


def _quickest_alone_s(job: Path, work: Path, delay_s: float, alone_s: float) -> float:
    """Find how soon one core has as good a plan, if it need not cut the work up for many."""
    too_short_s, enough_s = alone_s / 4, alone_s
    for _ in range(4):
        limit_s = math.sqrt(too_short_s * enough_s)
        summary = run(job, work / "out", "--time-limit", limit_s, "--threads", 1)
        good = summary["total_delay_s"] <= delay_s
        too_short_s, enough_s = (too_short_s, limit_s) if good else (limit_s, enough_s)
    return enough_s


def _project(
    name: str,
    job: Path,
    work: Path,
    iterations: int,
    repeats: int,
    cores: tuple[int, ...] = (16, 64, 256),
) -> None:
    runs = [projected(job, work, iterations, *cores) for _ in range(repeats)]
    speed_ups = np.array([[row["speed_up"] for row in rows[1:]] for rows in runs])
    delay_s = runs[0][0]["total_delay_s"]
    alone_s = float(np.median([rows[0]["solve_s"] for rows in runs]))
    print(f"{name}, {iterations} iterations, delay {delay_s:,.0f} s, {alone_s:.1f} s alone")
    for count, own in zip(cores, speed_ups.T, strict=True):
        print(f"Projected on {count} cores: {_spread(own)}", flush=True)
    quickest_s = _quickest_alone_s(job, work, delay_s, alone_s)
    print(
        f"One core has as good a plan after {quickest_s:.1f} s. Against that run: "
        f"{(np.median(speed_ups, axis=0) * quickest_s / alone_s).round(1)}"
    )


def peachtree(work: Path) -> None:
    _project("Peachtree", PEACHTREE, work, 9, repeats=5)


def day(work: Path) -> None:
    _project("The day", ROOT / "jobs" / "day.toml", work, 4, repeats=1)


def city(work: Path, scenario: Path) -> None:
    """Project the first pass, and then all three."""
    job = _job(work, json.dumps(str(scenario.resolve())), "hybrid")
    for iterations in (1, 3):
        folder = work / str(iterations)
        _project(scenario.name, job, folder, iterations, repeats=1, cores=(16, 64))


def city_on_16(work: Path, scenario: Path) -> None:
    busiest_of_16(scenario.name, _job(work, json.dumps(str(scenario.resolve())), "hybrid"), 1)


def decompositions(work: Path) -> None:
    """`paper` and `lagrangian` do the same work on any ranks, so no run on one is quicker."""
    busiest_of_16("lagrangian on Peachtree", PEACHTREE, 200, "lagrangian")
    speed_up = projected(_job(work, f'"{PEACHTREE}"', "lagrangian"), work, 200, 16)[1]["speed_up"]
    print(f"Projected on 16 cores: {speed_up:.1f}", flush=True)
    for method, rules in (("lagrangian", ""), ("paper", ""), ("paper", "max_green = false")):
        job = _job(work, "{ rows = 1, columns = 4, hours = 24 }", method, rules)
        busiest_of_16(f"{method} on a day of four signals {rules}".strip(), job, 15, method)
        print(
            f"Projected on 64 cores: {projected(job, work, 15, 64)[1]['speed_up']:.1f}", flush=True
        )


def _job(work: Path, scenario: str, method: str, rules: str = "") -> Path:
    (work / "job.toml").write_text(f'scenario = {scenario}\nmethod = "{method}"\n{rules}\n')
    return work / "job.toml"


def first_compile(work: Path) -> None:
    os.environ["NUMBA_CACHE_DIR"], seconds = str(work / "cache"), []
    for _ in range(2):
        started = time.perf_counter()
        run(PEACHTREE, work / "out", "--iterations", 1, "--threads", 1)
        seconds.append(time.perf_counter() - started)
    del os.environ["NUMBA_CACHE_DIR"]
    print(f"The first run takes {seconds[0] - seconds[1]:.0f} s longer than the second")


def main() -> None:
    parts = {
        one.__name__: one
        for one in (two_cores, sixteen_ranks, peachtree, day, decompositions, first_compile)
    }
    of_a_city = {one.__name__: one for one in (city, city_on_16)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts | of_a_city)
    parser.add_argument("--scenario", type=Path, help=f"for {' and '.join(of_a_city)}")
    arguments = parser.parse_args()
    if bool(arguments.scenario) != bool(of_a_city.keys() & arguments.parts):
        parser.error(f"--scenario goes with {' and '.join(of_a_city)}")
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as work:
            if name in parts:
                parts[name](Path(work))
            else:
                of_a_city[name](Path(work), arguments.scenario)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
