"""Load any plan or repeating timing, measure it, and warn of the control rules that it breaks.

examples:
  hpcsignal evaluate peachtree peachtree/field_plan.csv --out runs/field
  hpcsignal evaluate street timing.csv --out runs/by-hand
"""

import argparse
from pathlib import Path

from hpcsignal.cli.flags import (
    add_control_rules,
    add_no_report,
    add_samples,
    add_street,
    add_traffic,
    options_from,
    with_flags,
)
from hpcsignal.cli.messages import DONE, say, warn
from hpcsignal.cli.report import refresh_report
from hpcsignal.cli.run_options import add_signal_choices


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", type=Path, metavar="SCENARIO", help="a scenario folder, or a job file"
    )
    parser.add_argument("plan", type=Path, metavar="PLAN|TIMING", help="a plan.csv or a timing.csv")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", required=True, help="the results' folder"
    )
    parser.add_argument("--fresh", action="store_true", help="replace any run in that folder")
    add_no_report(parser)
    add_street(parser)
    add_traffic(parser)
    add_samples(parser)
    add_control_rules(parser)
    add_signal_choices(parser)


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.cli.display import show_outcome
    from hpcsignal.driver.assess import evaluate
    from hpcsignal.driver.by_hand import evaluate_timing
    from hpcsignal.formats.files import locked
    from hpcsignal.formats.job import read_job
    from hpcsignal.formats.plan_csv import read_plan
    from hpcsignal.formats.run_folder import RunFolder
    from hpcsignal.formats.timing_csv import is_timing, read_timing
    from hpcsignal.signals.unrolling import Timing

    job, repeats = with_flags(read_job(arguments.scenario), arguments), is_timing(arguments.plan)
    options = options_from(arguments, job.options | ({"method": "cyclic"} if repeats else {}))
    scenario = job.read_scenario(options.seed)
    draws = options.for_scenario(scenario).samples or repeats or job.demand != 1
    if arguments.seed is not None and not draws:
        warn("--seed only draws samples and demand, so here it has no effect.")
    given = (
        read_timing(arguments.plan, scenario, options)
        if repeats
        else read_plan(arguments.plan, scenario)
    )
    folder = RunFolder(arguments.out, arguments.fresh)
    with locked(folder.path):
        folder.require_no_run()
        if isinstance(given, Timing):
            result = evaluate_timing(scenario, given, options)
        else:
            result = evaluate(scenario, given, options)
        folder.publish(result)
        refresh_report(arguments, arguments.out, result)
    say(scenario.name)
    show_outcome(result)
    say(f"Results are in {arguments.out}")
    return DONE
