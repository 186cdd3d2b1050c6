"""Run SUMO under closed-loop control, on a scenario's vehicles or on another day's.

examples:
  hpcsignal control town --out runs/live
  hpcsignal control town --out runs/tuesday --routes tuesday.rou.xml --sees turns --range 200
"""

import argparse
import logging
import tempfile
from pathlib import Path
from typing import Any

from hpcsignal.cli.flags import (
    add_config,
    add_control_rules,
    add_no_report,
    add_sight,
    config_of,
    options_from,
)
from hpcsignal.cli.messages import DONE, RESUMABLE, say, warn
from hpcsignal.parallel.stop import catch_signals


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", type=Path, metavar="SCENARIO", help="one with lanes, or from `import sumo`"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", required=True, help="the results' folder"
    )
    parser.add_argument("--fresh", action="store_true", help="replace an earlier drive there")
    parser.add_argument("--routes", type=Path, metavar="FILE", help="another day's SUMO routes")
    parser.add_argument(
        "--seed", type=int, metavar="N", help="SUMO's, and the search's (default 1)"
    )
    parser.add_argument("--threads", type=int, metavar="N", help="for a city's districts")
    parser.add_argument("--gui", action="store_true", help="watch it in sumo-gui")
    add_config(parser)
    add_no_report(parser)
    add_sight(parser)
    add_control_rules(parser)


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.cli.display import progress_bar
    from hpcsignal.driver.warm_up import warm_up
    from hpcsignal.formats.drive_folder import LightLog, check_folder, publish
    from hpcsignal.formats.run_folder import REPORT
    from hpcsignal.formats.scenario_folder import read_scenario
    from hpcsignal.parallel.pool import RankPool
    from hpcsignal.report.drive_page import DriveReport
    from hpcsignal.sumo.building.scenario import write_sumo_scenario
    from hpcsignal.sumo.config import CONFIG
    from hpcsignal.sumo.drive import COUNTS, TRIPS, Moment, drive
    from hpcsignal.sumo.tools import sumo_home

    catch_signals()
    sumo_home()
    scenario = read_scenario(arguments.scenario)
    options = options_from(arguments, {"method": "rolling", "seed": 1})
    config = config_of(arguments, scenario)
    check_folder(arguments.out, arguments.fresh)
    warm_up(RankPool(), options, announce=say)
    # The summary lists the controller's warnings, so they need not break into the progress bar.
    logging.getLogger("hpcsignal").addHandler(logging.NullHandler())
    say(f"{scenario.name}: {len(scenario.signal_ids):,} signals under closed-loop control")
    log, report = LightLog(), DriveReport(scenario)
    with tempfile.TemporaryDirectory() as work:
        if config is None:
            config = Path(work, CONFIG)
            write_sumo_scenario(config.parent, scenario)
        with progress_bar("driving", int(scenario.vehicles.depart_s[-1]) + 1) as show:

            def on_second(moment: Moment) -> None:
                log.add(moment.time_s, moment.lights, moment.states)
                report.add(moment.time_s, moment.lights, moment.vehicles)
                show(log.seconds)

            outcome = drive(
                scenario, options, config, arguments.routes, Path(work), on_second, arguments.gui
            )
        sight = {key: getattr(options, key) for key in ("sees", "range_m", "share", "seed")}
        routes = arguments.routes and str(arguments.routes)
        summary = {**sight, "routes": routes, "phase_changes": log.changes, **outcome}
        publish(arguments.out, [Path(work, TRIPS), Path(work, COUNTS)], log, summary)
    if not arguments.no_report:
        report.write(arguments.out / REPORT, summary)
    _show(summary)
    say(f"Results are in {arguments.out}")
    if summary["stop_reason"] == "interrupted":
        warn(
            f"The drive was stopped after {log.seconds:,} s, and its figures cover only those. "
            "SUMO cannot resume it: run the command again with --fresh."
        )
        return RESUMABLE
    return DONE


def _show(summary: dict[str, Any]) -> None:
    say(
        "Mean delay {mean_delay_s:.1f} s for {vehicles:,} vehicles; {unfinished:,} unfinished, "
        "{teleports:,} teleports, {collisions:,} collisions".format(**summary)
    )
    say(
        "{decisions:,} decisions of {median_decision_ms:.1f} ms, and {p99_decision_ms:.1f} ms at "
        "the 99th percentile, with the reading of SUMO's vehicles".format(**summary)
    )
    for warning in summary["warnings"]:
        warn(warning)
