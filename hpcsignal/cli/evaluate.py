"""Load any plan or repeating timing, measure it, and warn of the control rules that it breaks.

With neither, it takes the existing timing. For controllers with rings, it then writes that as a
timing.csv to edit.

examples:
  hpcsignal evaluate street --out runs/existing
  hpcsignal evaluate peachtree peachtree/field_plan.csv --out runs/field
  hpcsignal evaluate street timing.csv --out runs/by-hand
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.flags import (
    add_control_rules,
    add_no_report,
    add_optional_path,
    add_samples,
    add_street,
    add_traffic,
    options_from,
    with_flags,
)
from hpcsignal.cli.messages import DONE, say, warn
from hpcsignal.cli.report import refresh_report
from hpcsignal.cli.run_options import add_signal_choices
from hpcsignal.errors import InputError

if TYPE_CHECKING:
    from hpcsignal import Options, Plan, Scenario
    from hpcsignal.signals.timing import Timing


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", type=Path, metavar="SCENARIO", help="a scenario folder, or a job file"
    )
    add_optional_path(parser, "plan", "PLAN|TIMING", "a plan.csv or a timing.csv")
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
    from hpcsignal.formats.run_folder import RunFolder
    from hpcsignal.signals.timing import Timing

    job = with_flags(read_job(arguments.scenario), arguments)
    scenario = job.read_scenario(arguments.seed)
    repeats = _repeats(arguments.plan, scenario)
    options = options_from(arguments, job.options | ({"method": "cyclic"} if repeats else {}))
    draws = options.for_scenario(scenario).samples or repeats or job.demand != 1
    if arguments.seed is not None and not draws:
        warn("--seed only draws samples and demand, so here it has no effect.")
    given = _given(arguments.plan, repeats, scenario, options)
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


def _repeats(path: Path | None, scenario: "Scenario") -> bool:
    from hpcsignal.formats.timing_csv import is_timing

    if path:
        return is_timing(path)
    return 0 < len({*scenario.rings.rows["signal"]}) == len(scenario.signal_ids)


def _given(
    path: Path | None, repeats: bool, scenario: "Scenario", options: "Options"
) -> "Plan | Timing":
    from hpcsignal.driver.by_hand import existing_timing
    from hpcsignal.formats.plan_csv import read_plan
    from hpcsignal.formats.timing_csv import read_timing

    if repeats:
        return read_timing(path, scenario, options) if path else existing_timing(scenario, options)
    if path:
        return read_plan(path, scenario)
    if not scenario.field_plan:
        raise InputError(
            f"Scenario {scenario.name!r} has no existing timing. Name a plan.csv or a timing.csv."
        )
    return scenario.field_plan
