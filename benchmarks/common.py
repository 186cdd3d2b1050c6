import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpcsignal import Options, Plan, Scenario
from hpcsignal.dnl.capacity import paint
from hpcsignal.dnl.standard import load, new_loading
from hpcsignal.dnl.traffic import empty_state
from hpcsignal.methods.problem import Problem
from hpcsignal.parallel.pool import RankPool

ROOT = Path(__file__).parents[1]
PEACHTREE = ROOT / "inputs" / "peachtree"
MPIEXEC = Path(sys.executable).parent / "mpiexec"


def generated_job(work: Path, **recipe: float) -> Path:
    table = ", ".join(f"{key} = {json.dumps(value)}" for key, value in recipe.items())
    (work / "job.toml").write_text(f"scenario = {{ {table} }}\n")
    return work / "job.toml"


def hpcsignal(*arguments: Any, ranks: int = 1) -> None:
    launcher = [MPIEXEC, "-n", ranks] if ranks > 1 else []
    words = [*launcher, sys.executable, "-m", "hpcsignal", *arguments]
    subprocess.run(list(map(str, words)), check=True, stdout=subprocess.DEVNULL)


def run(job: Path, out: Path, *flags: Any, ranks: int = 1) -> dict[str, Any]:
    """Run the command as a user would, and return its summary."""
    hpcsignal("run", job, "--out", out, "--fresh", "--no-report", *flags, ranks=ranks)
    return json.loads((out / "summary.json").read_text())


def fastest_s(work: Callable[[], Any], repeats: int) -> float:
    """The least of several timings, which a noisy machine disturbs least."""
    times_s = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started)
    return min(times_s)


def serial_problem(scenario: Scenario, options: Options | None = None) -> Problem:
    pool = RankPool()
    pool.start(threads=1)
    return Problem(pool, scenario, options or Options())


def loading_s(scenario: Scenario, plan: Plan, repeats: int = 30) -> float:
    """Time one standard loading on one core, from the plan's rows to the total delay."""
    problem, horizon_s = serial_problem(scenario), scenario.horizon_s
    network, departures, _ = problem.nominal.traffic

    def once() -> None:
        lights = paint(problem.greens(plan), len(scenario.signal_ids), 0, horizon_s)
        load(network, lights, new_loading(empty_state(network, 0), departures, horizon_s))

    return fastest_s(once, repeats)
