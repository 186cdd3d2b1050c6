"""The flags of a run, which `run` and `scale` share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.flags import (
    add_control_rules,
    add_samples,
    add_sight,
    add_street,
    add_traffic,
    given_options,
    with_flags,
)
from hpcsignal.errors import InputError
from hpcsignal.model.methods import METHODS

if TYPE_CHECKING:
    from hpcsignal.formats.job import Job


def add_run_options(parser: argparse.ArgumentParser) -> None:
    add_street(parser)
    add_traffic(parser)
    add_control_rules(parser)
    add_sight(parser)
    group = parser.add_argument_group("search")
    group.add_argument(
        "--method",
        metavar="M",
        help=f"{', '.join(METHODS)}, or your own as FILE.py:NAME; the first is the default",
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
    group.add_argument(
        "--bound",
        action=argparse.BooleanOptionalAction,
        help="for hybrid: prove a lower bound beside the plan (default)",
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
        "--start-from",
        type=Path,
        metavar="PLAN",
        help="a plan to improve; for cyclic, a timing.csv",
    )
    group.add_argument(
        "--checkpoint-every",
        type=float,
        metavar="S",
        help="seconds between checkpoints (default 60)",
    )
    group.add_argument(
        "--priority", nargs="+", metavar="SIGNAL", help="a route whose traffic weighs more"
    )
    group.add_argument("--priority-weight", type=float, metavar="W", help="how much (default 3)")
    _add_variations(parser)
    add_signal_choices(parser)
    group = parser.add_argument_group("repeating plans")
    group.add_argument("--cycle", type=int, metavar="S", help="the common cycle, also for maxband")
    group.add_argument(
        "--cycle-range", type=int, nargs=2, metavar=("LOW", "HIGH"), help="the cycles to try"
    )
    group.add_argument(
        "--schedule", nargs="+", metavar="HH:MM", help="the times of day at which plans begin"
    )
    group.add_argument("--days", type=int, metavar="K", help="the days to tune on")
    group.add_argument(
        "--mend-crossings",
        action="store_const",
        const=True,
        help="lengthen each green that is too short to cross in",
    )
    group.add_argument(
        "--allow-overload",
        action="store_const",
        const=True,
        help="let a movement go over its capacity, or past its bay",
    )


def _add_variations(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("your own ideas")
    group.add_argument(
        "--parameter",
        dest="parameters",
        action="extend",
        nargs="+",
        metavar="NAME=VALUE",
        help="for your own method, which finds it in options.parameters",
    )
    group.add_argument(
        "--rule", metavar="FILE.py:NAME", help="for rolling: your own rule runs the signals"
    )
    group.add_argument(
        "--step-rule",
        metavar="R",
        help="for paper and paper-corrected: harmonic (default), square-root, geometric, constant, "
        "polyak, or your own as FILE.py:NAME",
    )
    group.add_argument(
        "--step-size", dest="step_size_s", type=float, metavar="S", help="the first step"
    )


def add_signal_choices(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("signals")
    group.add_argument("--keep", nargs="+", metavar="SIGNAL", help="these keep the existing timing")
    group.add_argument(
        "--coordinate", nargs="+", metavar="SIGNAL", help="for cyclic: these no longer run free"
    )
    group.add_argument(
        "--free", nargs="+", metavar="SIGNAL", help="for cyclic: these run free from now on"
    )


def job_with_flags(job: "Job", arguments: argparse.Namespace) -> "Job":
    """Put the flags that were given in the place of a job's keys."""
    job = with_flags(job, arguments)
    if (arguments.method or job.options.get("method")) != "maxband":
        arguments.cycle_s = arguments.cycle
        arguments.cycle = None
    for key, value in (("signals", arguments.along), ("cycle_s", arguments.cycle)):
        if value is not None:
            job.options["arterial"] = job.options.get("arterial", {}) | {key: value}
    job.options = given_options(arguments, job.options)
    job.start_from = arguments.start_from or job.start_from
    if (every_s := arguments.checkpoint_every) is not None:
        if not every_s >= 0:
            raise InputError(f"--checkpoint-every is {every_s}, but must be a number of seconds.")
        job.checkpoint_every_s = every_s
    return job
