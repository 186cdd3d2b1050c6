"""Optimise a scenario's signals, or resume an unfinished run.

examples:
  hpcsignal run peachtree --out runs/first
  mpiexec -n 2 hpcsignal run jobs/peachtree.toml --out runs/long --time-limit 40
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.flags import (
    add_control_rules,
    add_no_report,
    add_samples,
    add_sight,
    add_street,
    job_of,
    joined_pool,
    options_from,
)
from hpcsignal.cli.messages import DONE, RESUMABLE, say, warn
from hpcsignal.cli.report import refresh_report
from hpcsignal.errors import InputError
from hpcsignal.model.methods import METHODS
from hpcsignal.parallel.stop import catch_signals

if TYPE_CHECKING:
    from hpcsignal.parallel.pool import RankPool

_CHECKPOINT_EVERY_S = 60


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "job", type=Path, metavar="JOB|SCENARIO", help="a job file or a scenario folder"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run's folder")
    parser.add_argument("--fresh", action="store_true", help="replace any run in that folder")
    add_no_report(parser)
    add_street(parser)
    add_control_rules(parser)
    add_sight(parser)
    group = parser.add_argument_group("search")
    group.add_argument(
        "--method",
        metavar="M",
        help=f"{', '.join(METHODS)}; the first is the default",
    )
    group.add_argument("--iterations", type=int, metavar="N", help="stop after N iterations")
    group.add_argument(
        "--time-limit",
        dest="time_limit_s",
        type=float,
        metavar="S",
        help="stop after S seconds of solving",
    )
    group.add_argument(
        "--gap",
        type=float,
        metavar="G",
        help="stop once a gap of at most G is proven, such as 0.15",
    )
    add_samples(group)
    group.add_argument(
        "--arterial",
        dest="along",
        nargs="+",
        metavar="SIGNAL",
        help="for maxband: its signals, in order",
    )
    group.add_argument(
        "--cycle", type=int, metavar="S", help="for cyclic and maxband: the common cycle"
    )
    group.add_argument("--days", type=int, metavar="K", help="for cyclic: the days to tune on")
    group.add_argument(
        "--coordinate", nargs="+", metavar="SIGNAL", help="for cyclic: these no longer run free"
    )
    group.add_argument(
        "--threads", type=int, metavar="N", help="threads a rank (default: its share of the cores)"
    )
    group.add_argument("--start-from", type=Path, metavar="PLAN", help="a plan to improve")
    group.add_argument(
        "--checkpoint-every",
        type=float,
        metavar="S",
        help=f"seconds between checkpoints (default {_CHECKPOINT_EVERY_S})",
    )


def main(arguments: argparse.Namespace) -> int:
    catch_signals()
    pool = joined_pool(arguments)
    catch_signals()  # some MPI libraries set handlers of their own as they start
    return pool.led_by(lambda: _lead(pool, arguments))


def _lead(pool: "RankPool", arguments: argparse.Namespace) -> int:
    from hpcsignal.cli.display import progress_display, show_outcome
    from hpcsignal.driver.run import INTERRUPTED, Run, Watcher
    from hpcsignal.driver.warm_up import warm_up
    from hpcsignal.formats.plan_csv import read_plan
    from hpcsignal.formats.run_folder import RunFolder
    from hpcsignal.parallel.threads import binding_warning

    job = job_of(arguments, arguments.job)
    if (arguments.method or job.options.get("method")) != "maxband":
        arguments.cycle_s, arguments.cycle = arguments.cycle, None
    for key, value in (("signals", arguments.along), ("cycle_s", arguments.cycle)):
        if value is not None:
            job.options["arterial"] = job.options.get("arterial", {}) | {key: value}
    options = options_from(arguments, job.options)
    if not (out := arguments.out or job.out):
        raise InputError("No folder is named for the results. Add --out DIR.")
    intervals_s = (arguments.checkpoint_every, job.checkpoint_every_s, _CHECKPOINT_EVERY_S)
    every_s = next(interval_s for interval_s in intervals_s if interval_s is not None)
    if not every_s >= 0:
        raise InputError(f"--checkpoint-every is {every_s}, but must be a number of seconds.")
    scenario = job.read_scenario()
    options = options.for_scenario(scenario)
    start_path = arguments.start_from or job.start_from
    start_from = read_plan(start_path, scenario) if start_path else None

    folder = RunFolder(out, arguments.fresh)
    with folder.locked():
        earlier = folder.earlier_run(scenario, options, start_from, warn)
        run = Run(pool, scenario, options, start_from, earlier)
        say(
            f"{scenario.name}: {len(scenario.signal_ids):,} signals, "
            f"{len(scenario.vehicles.ids):,} vehicles, {scenario.horizon_s:,} s"
        )
        say(f"Method {options.method} on {pool.size} rank(s), {pool.threads} thread(s) each")
        if warning := binding_warning(pool.threads, pool.cores):
            warn(warning)
        if earlier:
            say(f"Resuming from iteration {earlier.summary['iterations']}")
        warm_up(pool, options, announce=say)
        with progress_display(options) as (on_step, on_batch):
            result = run.finish(Watcher(on_step, folder.save, every_s, on_batch))
        folder.publish(result)
        summary = result.summary
        if summary["stop_reason"] == INTERRUPTED:
            say(
                f"Interrupted. The checkpoint is in {out}; the same command, "
                "without --fresh, resumes."
            )
            return RESUMABLE
        refresh_report(arguments, out, result)
    show_outcome(result)
    say(
        f"Stopped after {summary['iterations']} iterations and "
        f"{summary['solve_s']:.1f} s: {summary['stop_reason']}"
    )
    say(f"Results are in {out}")
    return DONE
