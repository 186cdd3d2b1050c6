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
    from hpcsignal.control.messages import Light
    from hpcsignal.evaluation.compare import Comparison
    from hpcsignal.sumo.outcome import DriveResult
    from hpcsignal.sumo.simulator import SumoSimulator
    from hpcsignal.sumo.trials import SumoTrial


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
    from hpcsignal.formats.files import locked

    with locked(arguments.out):
        return _drive(arguments)


def _drive(arguments: argparse.Namespace) -> int:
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
        others = {name: beside.submit(_driven, rival) for name, rival in rivals.items()}
        with progress_bar("driving", int(scenario.vehicles.depart_s[-1]) + 1) as show:

            def observe(time_s: float, lights: dict[str, "Light"], sumo: "SumoSimulator") -> None:
                log.add(time_s, lights, sumo.states)
                report.add(time_s, lights, sumo.approaching)
                show(log.seconds)

            ours = drive(trial, Path(work), observe, arguments.gui)
        theirs = {name: one.result() for name, one in others.items()}
        summary, comparison = _summary(trial, ours, theirs)
        summary["phase_changes"] = log.changes
        publish(arguments.out, [Path(work, TRIPS), Path(work, COUNTS)], log, summary)
    if not arguments.no_report:
        report.write(arguments.out / REPORT, summary, comparison)
    _show(summary)
    say(f"Results are in {arguments.out}")
    if summary["stop_reason"] == "interrupted":
        warn(
            f"The drive was stopped after {log.seconds:,} s, and its figures cover only those. "
            "SUMO cannot resume it: run the command again with --fresh."
        )
        return RESUMABLE
    return DONE


def _trials(arguments: argparse.Namespace) -> tuple["SumoTrial", dict[str, "SumoTrial"]]:
    """Return the drive, and by name those to set beside it."""
    from hpcsignal.compile.demand import with_demand
    from hpcsignal.formats.scenario_folder import read_scenario
    from hpcsignal.sumo.day import Day, config_for
    from hpcsignal.sumo.live import for_sumo
    from hpcsignal.sumo.tools import seconds, sumo_home
    from hpcsignal.sumo.trials import CLOSED_LOOP, PLAN, SHIPPED, SumoTrial, checked_controller

    sumo_home()
    options = options_from(arguments, {"method": "rolling", "seed": 1})
    scenario = read_scenario(arguments.scenario)
    demand = 1 if arguments.demand is None else arguments.demand
    scenario = with_demand(scenario, demand, options.seed)
    signals = tuple(dict.fromkeys(arguments.signals)) if arguments.signals else None
    for_sumo(scenario, options, signals)
    end_s = seconds(arguments.end, Path("--end")) if arguments.end else None
    routes = arguments.routes and arguments.routes.absolute()
    day = Day(scenario, config_for(scenario, arguments.config), routes, end_s)
    day.check()
    trial = SumoTrial(day, CLOSED_LOOP, options.seed, options, signals=signals, watched=True)
    names = [SHIPPED] if arguments.controllers is None else arguments.controllers
    if PLAN in names:
        raise InputError("control has no plan to compare with. Use `hpcsignal replay RUN`.")
    return trial, {
        name: replace(trial, controller=checked_controller(name, Path()), watched=name == SHIPPED)
        for name in names
        if name != CLOSED_LOOP
    }


def _driven(trial: "SumoTrial") -> "DriveResult | str":
    """Return a rival's result, or why there is none."""
    from hpcsignal.sumo.drive import drive_apart

    try:
        return drive_apart(trial)
    except Interrupted:
        return "It was stopped."
    except InputError as error:
        return str(error)


def _summary(
    trial: "SumoTrial", ours: "DriveResult", theirs: dict[str, "DriveResult | str"]
) -> tuple[dict[str, Any], "Comparison | None"]:
    """Also return the comparison with the shipped program, if both drives are whole."""
    from hpcsignal.driver.assess import origin
    from hpcsignal.evaluation.compare import compare, sentences
    from hpcsignal.formats.drive_folder import movement_rows

    day = trial.day
    summary = {key: getattr(trial.options, key) for key in ("sees", "range_m", "share")}
    summary |= origin(day.scenario, trial.options) | ours.as_summary()
    summary["routes"] = day.routes and str(day.routes)
    summary["signals"] = trial.signals
    summary["end_s"] = day.end_s
    rivals = {}
    for name, rival in theirs.items():
        if isinstance(rival, str):
            summary["warnings"].append(f"{name} is left out. {rival}")
        elif ours.stop_reason == "done":
            rivals[name] = rival
    shipped = rivals.pop("shipped", None)
    summary["movements"] = movement_rows(ours.measures, shipped.measures if shipped else None)
    summary["shipped"] = shipped.as_summary() if shipped else None
    summary["rivals"] = {name: rival.as_summary() for name, rival in rivals.items()}
    if not shipped:
        return summary, None
    comparison = compare(shipped.measures, ours.measures)
    summary["warnings"] += sentences(comparison.regressions, "the shipped program")
    return summary, comparison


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
