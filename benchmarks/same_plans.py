"""Hold this checkout's plans and processor time against another's, on seeded jobs of every method.

Each checkout makes its own scenarios, so the importers and the generator are compared too.

    git worktree add ../before COMMIT
    python -m benchmarks.same_plans ../before [--data DIR] [--only WORD ...] [--work DIR]
"""

import argparse
import hashlib
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.common import ROOT

SYNCHRO = ROOT / "inputs" / "synchro"
SCENARIOS = {
    "peachtree": "example peachtree",
    "corridor": "generate corridor --signals 4 --hours 0.2 --seed 3",
    "grid": "generate grid --rows 2 --columns 3 --hours 0.15 --seed 5",
    "day": "generate corridor --signals 2 --hours 9 --start-hour 3 --load 0.6",
    "synchro": f"import utdf {SYNCHRO}/street.csv",
    "counted": f"import utdf {SYNCHRO}/street.csv --counts {SYNCHRO}/counts.csv --signals 2 3",
    "cologne3": "import sumo {data}/sumo/cologne3/cologne3.sumocfg",
    "ingolstadt1": "import sumo {data}/sumo/ingolstadt1/ingolstadt1.sumocfg",
    "bullhead": "import utdf {data}/utdf/bullhead.csv",
    "peoria": "import utdf {data}/utdf/peoria.csv",
}
JOBS = (
    "peachtree --method hybrid --iterations 3",
    "peachtree --method hybrid --iterations 2 --street --samples 2",
    "peachtree --method cyclic --iterations 5 --street",
    "peachtree --method rolling --sees turns --range 200",
    "corridor --method hybrid --iterations 2 --demand 1.2",
    "corridor --method lagrangian --iterations 4",
    "corridor --method fixed-time",
    "corridor --method actuated",
    "corridor --method max-pressure",
    "corridor --method maxband --arterial r1c1 r1c2 r1c3",
    "corridor --method rolling --sees positions --street",
    "grid --method cyclic --iterations 5",
    "day --method cyclic --iterations 4 --days 4",
    "synchro --method cyclic --iterations 6",
    "synchro --method cyclic --iterations 4 --allow-overload",
    "synchro --method hybrid --iterations 1",
    "synchro --method max-pressure",
    "counted --method cyclic --iterations 4 --days 4",
    "cologne3 --method hybrid --iterations 1 --samples 2",
    "cologne3 --method cyclic --iterations 4",
    "ingolstadt1 --method rolling",
    "bullhead --method cyclic --iterations 4",
    "peoria --method cyclic --iterations 3 --days 4",
    f"{ROOT}/jobs/experiment_one/scenario_two.toml --method paper --iterations 30",
    f"{ROOT}/jobs/experiment_one/scenario_two.toml --method lagrangian --iterations 10",
    f"{ROOT}/jobs/experiment_one/scenario_one.toml --method milp",
)
FIGURES = ("total_delay_s", "objective_s", "lower_bound_s", "stop_reason")


class Outcome(NamedTuple):
    plan: str  # a digest of plan.csv
    figures: list[Any]
    processor_s: float


def command_s(checkout: Path, work: Path, words: str) -> float:
    """Run a command of some checkout, and return its processor time."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-m", "hpcsignal", *words.split()],
        cwd=work,
        env=os.environ | {"PYTHONPATH": str(checkout)},
        check=True,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def outcome_of(checkout: Path, work: Path, job: str, data: Path | None) -> Outcome:
    """A job that is in the folder already is not run again."""
    out = work / hashlib.sha256(job.encode()).hexdigest()[:12]
    note = out.with_suffix(".json")
    if not note.exists():
        work.mkdir(parents=True, exist_ok=True)
        name = job.split()[0]
        if name in SCENARIOS and not (work / name).exists():
            command_s(checkout, work, f"{SCENARIOS[name].format(data=data)} --out {name}")
        words = f"run {job} --seed 1 --threads 1 --no-report --fresh --out {out}"
        processor_s = command_s(checkout, work, words)
        summary = json.loads((out / "summary.json").read_text())
        plan = hashlib.sha256((out / "plan.csv").read_bytes()).hexdigest()
        note.write_text(json.dumps([plan, [summary[key] for key in FIGURES], processor_s]))
    return Outcome(*json.loads(note.read_text()))


def compare_checkouts(other: Path, work: Path, data: Path | None, only: list[str]) -> None:
    total_before_s = total_after_s = 0.0
    for job in JOBS:
        needs_data = "{data}" in SCENARIOS.get(job.split()[0], "")
        if (needs_data and not data) or (only and not any(word in job for word in only)):
            continue
        before = outcome_of(other, work / "before", job, data)
        after = outcome_of(ROOT, work / "after", job, data)
        total_before_s += before.processor_s
        total_after_s += after.processor_s
        verdict = "same" if before.plan == after.plan else "OTHER PLAN"
        if before.figures != after.figures:
            verdict += f": {before.figures} became {after.figures}"
        ratio = after.processor_s / before.processor_s
        print(f"{job.replace(f'{ROOT}/', ''):<75} {ratio:5.2f}  {verdict}", flush=True)
    print(f"Processor time: {total_after_s:.0f} s, against {total_before_s:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--data", type=Path, help="a folder with sumo/ and utdf/, for more jobs")
    parser.add_argument("--only", nargs="+", default=[], help="words of the jobs to run")
    parser.add_argument("--work", type=Path, help="keep the runs here, and reuse them")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        compare_checkouts(
            arguments.other.resolve(),
            (arguments.work or Path(folder)).resolve(),
            arguments.data and arguments.data.resolve(),
            arguments.only,
        )
