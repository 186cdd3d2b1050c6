"""Run a strong or weak scaling study over ranks and threads.

Each run has 8 iterations, unless --iterations or the job says otherwise.

examples:
  hpcsignal scale strong --layouts 1x1 1x2 2x1 --out runs/strong
  hpcsignal scale weak --layouts 1x1 2x1 4x1 --launcher 'srun -n {ranks}' --out runs/weak
  hpcsignal scale strong jobs/peachtree.toml --layouts 1x1 2x1 --project 16 64 --out runs/both
"""

import argparse
import re
from dataclasses import replace
from functools import cache
from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcsignal.cli.flags import add_optional_path
from hpcsignal.cli.messages import DONE, RESUMABLE, say, warn
from hpcsignal.cli.run_options import add_run_options, job_with_flags
from hpcsignal.errors import InputError
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.parallel.world import launched_size

if TYPE_CHECKING:
    from hpcsignal.formats.job import Job
    from hpcsignal.report.scaling import ScalingReport, TimedRun
    from hpcsignal.studies.scaling import Layout, Scaling

_MOST_CORES = 65_536
_ITERATIONS = 8
# The defaults of the flags that only the generated corridor needs, and only measured layouts.
_OF_THE_CORRIDOR = {"signals": 10, "hours": 2.0}
_OF_MEASURING = {"repeats": 3, "ranks_per_node": 1, "launcher": None}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study",
        choices=["strong", "weak"],
        help="one problem for all, or one that grows with the cores",
    )
    add_optional_path(
        parser, "job", "JOB|SCENARIO", "for a strong study (default: a generated corridor)"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="the study's folder")
    parser.add_argument(
        "--layouts",
        nargs="+",
        metavar="RxT",
        help="ranks x threads to measure (default 1x1 1x2 2x1, or with --project none)",
    )
    parser.add_argument(
        "--project",
        type=int,
        nargs="+",
        metavar="CORES",
        help="project the study to so many cores, a rank each, on one core of this machine",
    )
    parser.add_argument("--repeats", type=int, metavar="N", help="runs of each layout (default 3)")
    parser.add_argument("--fresh", action="store_true", help="time finished layouts again")
    parser.add_argument(
        "--signals",
        type=int,
        metavar="N",
        help="of the generated corridor (default 10)",
    )
    parser.add_argument(
        "--hours",
        type=float,
        help="of that corridor; in a weak study, for each core (default 2)",
    )
    parser.add_argument(
        "--ranks-per-node",
        type=int,
        metavar="N",
        help="gives the launcher's {nodes} (default 1)",
    )
    parser.add_argument(
        "--launcher",
        metavar="COMMAND",
        help="starts {ranks} ranks of {threads} threads (default: mpiexec)",
    )
    add_run_options(parser)


def main(arguments: argparse.Namespace) -> int:
    texts = arguments.layouts or ([] if arguments.project else ["1x1", "1x2", "2x1"])
    layouts = [*dict.fromkeys(map(_layout, texts))]
    if launched_size() != 1:
        raise InputError("scale starts its own ranks. Run it once, and give it --launcher.")
    if arguments.job and arguments.study == "weak":
        raise InputError(
            "A weak study generates its scenarios. Drop the job, and set --signals and --hours."
        )
    if not all(1 <= cores <= _MOST_CORES for cores in arguments.project or ()):
        raise InputError(f"--project takes numbers of cores from 1 to {_MOST_CORES:,}.")
    _fill_in(arguments, _OF_THE_CORRIDOR, idle="with a job" if arguments.job else None)
    _fill_in(arguments, _OF_MEASURING, idle=None if layouts else "without --layouts")
    if not 1 <= arguments.repeats <= 100:
        raise InputError("--repeats must be from 1 to 100.")
    try:
        _study(arguments, layouts)
    except Interrupted:
        say("Interrupted. The same command, without --fresh, keeps the runs that were timed.")
        return RESUMABLE
    say(f"Results are in {arguments.out}")
    return DONE


def _fill_in(arguments: argparse.Namespace, defaults: dict[str, Any], idle: str | None) -> None:
    """Give some flags their defaults. `idle` says why they would have no effect, if so."""
    for name, default in defaults.items():
        if getattr(arguments, name) is None:
            setattr(arguments, name, default)
        elif idle:
            warn(f"--{name.replace('_', '-')} has no effect {idle}.")


def _job(arguments: argparse.Namespace) -> "Job":
    from hpcsignal.compile.synthetic import Recipe
    from hpcsignal.formats.job import Job, read_job
    from hpcsignal.model.methods import METHODS
    from hpcsignal.model.options import Options

    corridor = Recipe(1, arguments.signals, arguments.hours, load=0.8, peaks=False)
    job = job_with_flags(read_job(arguments.job) if arguments.job else Job(corridor), arguments)
    if METHODS[Options(**job.options).method].takes("iterations"):
        job.options.setdefault("iterations", _ITERATIONS)
    if job.checkpoint_every_s != Job.checkpoint_every_s:
        warn("Each run is timed whole, so the time between checkpoints has no effect.")
    return job


def _study(arguments: argparse.Namespace, layouts: list[tuple[int, int]]) -> None:
    from hpcsignal.formats.files import locked
    from hpcsignal.report.scaling import ScalingReport
    from hpcsignal.studies.scaling import Launcher, Layout, Scaling

    scaling = Scaling(
        job=_job(arguments),
        layouts=[*starmap(Layout, layouts)],
        counts=arguments.project or (),
        weak=arguments.study == "weak",
        launcher=Launcher(arguments.launcher, arguments.ranks_per_node),
        out=arguments.out,
        warn=cache(warn),
    )
    with locked(scaling.out):
        report = ScalingReport(scaling.out, scaling.check(), scaling.weak, scaling.warn)
        if layouts:
            _measure(scaling, report, arguments.repeats, arguments.fresh)
        if scaling.counts:
            _project(scaling, report)


def _measure(scaling: "Scaling", report: "ScalingReport", repeats: int, fresh: bool) -> None:
    runs: dict[Layout, list[TimedRun]] = {}
    plans = set()
    table = None
    for layout, run, plan, is_new in scaling.timed(repeats, fresh, say):
        runs.setdefault(layout, []).append(run)
        plans.add(plan)
        table = report.write_measured([*runs.values()]) if is_new else None
    for line in table or report.write_measured([*runs.values()]):
        say(line)
    if any(run.summary["stop_reason"] == "time_limit" for some in runs.values() for run in some):
        warn("The job's time limit cut some runs short, so theirs is no time to solution.")
    elif not scaling.weak and len(plans) > 1:
        warn("The plans differ, so the layouts did not do the same work.")
    elif not scaling.weak:
        say("Every layout gave the same plan.")


def _project(scaling: "Scaling", report: "ScalingReport") -> None:
    from hpcsignal.driver.warm_up import warm_up
    from hpcsignal.model.options import Options
    from hpcsignal.parallel.pool import RankPool

    warm_up(RankPool(), replace(Options(**scaling.job.options), threads=1), announce=say)
    runs = []
    for run in scaling.projected():
        say(f"{run.ranks} core(s) replayed ...")
        runs.append(run)
    for line in report.write_projected(runs):
        say(line)


def _layout(text: str) -> tuple[int, int]:
    if not (parts := re.fullmatch(r"([1-9]\d{0,5})(?:x([1-9]\d{0,3}))?", text)):
        raise InputError(f"The layout {text!r} is not ranks x threads. Write it like 4x2.")
    return int(parts[1]), int(parts[2] or 1)
