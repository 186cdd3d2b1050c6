"""Run SUMO under closed-loop control, on a scenario's vehicles or on another day's.

The shipped program is driven beside it, and each loss against that is a warning.

examples:
  hpcsignal control town --out runs/live
  hpcsignal control town --out runs/tuesday --routes tuesday.rou.xml --sees turns --range 200
"""

import argparse
import logging
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcsignal.cli.flags import (
    add_config,
    add_control_rules,
    add_controllers,
    add_no_report,
    add_sight,
    add_traffic,
    options_from,
)
from hpcsignal.cli.messages import DONE, RESUMABLE, say, warn
from hpcsignal.errors import InputError
from hpcsignal.parallel.stop import Interrupted, catch_signals

if TYPE_CHECKING:
    from hpcsignal import SumoControl
    from hpcsignal.sumo.trials import Trial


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
    parser.add_argument(
        "--signals", nargs="+", metavar="ID", help="run only these; the others keep their programs"
    )
    parser.add_argument(
        "--end", metavar="TIME", help="stop then, on SUMO's clock, in seconds or h:m:s"
    )
    add_controllers(parser, "shipped; with no name, none")
    add_traffic(parser)
    add_config(parser)
    add_no_report(parser)
    add_sight(parser)
    add_control_rules(parser)


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.cli.display import progress_bar
    from hpcsignal.driver.warm_up import warm_up
    from hpcsignal.formats.drive_folder import LightLog, check_folder, publish
    from hpcsignal.formats.run_folder import REPORT
    from hpcsignal.parallel.pool import RankPool
    from hpcsignal.report.drive_page import DriveReport
    from hpcsignal.sumo.drive import drive
    from hpcsignal.sumo.outcome import COUNTS, TRIPS

    catch_signals()
    trial, rivals = _trials(arguments)
    scenario = trial.day.scenario
    check_folder(arguments.out, arguments.fresh)
    warm_up(RankPool(), trial.options, announce=say)
    # The summary lists the controller's warnings, so they need not break into the progress bar.
    logging.getLogger("hpcsignal").addHandler(logging.NullHandler())
    count = len(trial.signals or scenario.signal_ids)
    say(f"{scenario.name}: {count:,} signal(s) under closed-loop control")
    log = LightLog()
    report = DriveReport(scenario)
    with tempfile.TemporaryDirectory() as work, ThreadPoolExecutor(1) as beside:
        others = {name: beside.submit(_rival_outcome, rival) for name, rival in rivals.items()}
        with progress_bar("driving", int(scenario.vehicles.depart_s[-1]) + 1) as show:

            def on_second(time_s: float, control: "SumoControl") -> None:
                log.add(time_s, control.lights, control.states)
                report.add(time_s, control.lights, control.vehicles)
                show(log.seconds)

            outcome = drive(
                trial.day, trial.seed, trial.driver(), Path(work), True, on_second, arguments.gui
            )
        outcome["phase_changes"] = log.changes
        summary = _summary(trial, outcome, {name: one.result() for name, one in others.items()})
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


def _trials(arguments: argparse.Namespace) -> tuple["Trial", dict[str, "Trial"]]:
    """Return the drive, and by name those to set beside it."""
    from hpcsignal.compile.demand import with_demand
    from hpcsignal.formats.scenario_folder import read_scenario
    from hpcsignal.sumo.day import Day, config_for
    from hpcsignal.sumo.live import for_sumo
    from hpcsignal.sumo.tools import seconds, sumo_home
    from hpcsignal.sumo.trials import CLOSED_LOOP, PLAN, SHIPPED, Trial, checked_controller

    sumo_home()
    options = options_from(arguments, {"method": "rolling", "seed": 1})
    scenario = read_scenario(arguments.scenario)
    scenario = with_demand(
        scenario, 1 if arguments.demand is None else arguments.demand, options.seed
    )
    signals = tuple(dict.fromkeys(arguments.signals)) if arguments.signals else None
    for_sumo(scenario, options, signals)
    end_s = seconds(arguments.end, Path("--end")) if arguments.end else None
    routes = arguments.routes and arguments.routes.absolute()
    day = Day(scenario, config_for(scenario, arguments.config), routes, end_s)
    day.check()
    trial = Trial(day, CLOSED_LOOP, options.seed, options, signals=signals)
    names = [SHIPPED] if arguments.controllers is None else arguments.controllers
    if PLAN in names:
        raise InputError("control has no plan to compare with. Use `hpcsignal replay RUN`.")
    return trial, {
        name: replace(trial, controller=checked_controller(name, Path()), watched=name == SHIPPED)
        for name in names
        if name != CLOSED_LOOP
    }


def _rival_outcome(trial: "Trial") -> dict[str, Any]:
    from hpcsignal.sumo.trials import outcome_of

    try:
        return outcome_of(trial)
    except Interrupted:
        return {"failed": "It was stopped."}
    except InputError as error:
        return {"failed": str(error)}


def _summary(
    trial: "Trial", outcome: dict[str, Any], rivals: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    from hpcsignal.driver.assess import origin
    from hpcsignal.sumo.comparison import beside_shipped, losses

    day = trial.day
    options = trial.options
    summary = {key: getattr(options, key) for key in ("sees", "range_m", "share")}
    summary |= origin(day.scenario, options) | outcome
    summary |= {
        "routes": day.routes and str(day.routes),
        "signals": trial.signals,
        "end_s": day.end_s,
    }
    summary["warnings"] += [
        f"{name} is left out. {one['failed']}" for name, one in rivals.items() if "failed" in one
    ]
    whole = outcome["stop_reason"] == "done"
    rivals = {name: one for name, one in rivals.items() if whole and "failed" not in one}
    shipped = rivals.pop("shipped", None)
    summary["movements"] = beside_shipped(summary, shipped or {})
    if shipped:
        del shipped["movements"]
        summary["warnings"] += losses(summary, shipped)
    return summary | {"shipped": shipped, "rivals": rivals}


def _show(summary: dict[str, Any]) -> None:
    shipped = {"shipped": summary["shipped"]} if summary["shipped"] else {}
    counts = "{unfinished:,} unfinished, {teleports:,} teleports, {collisions:,} collisions"
    say(
        f"Mean delay {summary['mean_delay_s']:.1f} s for {summary['vehicles']:,} vehicles; "
        f"{counts.format_map(summary)}"
    )
    for name, rival in (shipped | summary["rivals"]).items():
        say(f"Under {name}: {rival['mean_delay_s']:.1f} s; {counts.format(**rival)}")
    say(
        "{decisions:,} decisions of {median_decision_ms:.1f} ms, and {p99_decision_ms:.1f} ms at "
        "the 99th percentile, with the reading of SUMO's vehicles".format(**summary)
    )
    for warning in summary["warnings"]:
        warn(warning)
