"""Run a plan in SUMO, beside the existing timing and SUMO's own controllers.

examples:
  hpcsignal replay runs/town --seeds 5
  hpcsignal replay peachtree
  hpcsignal replay runs/town --controllers actuated closed_loop --sees turns --range 200
"""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.flags import add_config, add_controllers, add_sight, joined_pool, options_from
from hpcsignal.cli.messages import DONE, say, warn
from hpcsignal.cli.report import show_replay
from hpcsignal.errors import InputError

if TYPE_CHECKING:
    from hpcsignal.model.options import Options
    from hpcsignal.parallel.pool import RankPool
    from hpcsignal.sumo.replay import ReplayRow, Subject


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run",
        type=Path,
        metavar="RUN|SCENARIO",
        help="a scenario that has lanes or came from SUMO, or a run of one",
    )
    parser.add_argument(
        "--seeds", type=int, default=3, metavar="N", help="SUMO's seeds 1 to N (default 3)"
    )
    add_controllers(parser, "the first five")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="default: replay.json, in the folder named"
    )
    add_config(parser)
    add_sight(parser)


def main(arguments: argparse.Namespace) -> int:
    pool = joined_pool(arguments)
    return pool.led_by(lambda: _lead(pool, arguments))


def _lead(pool: "RankPool", arguments: argparse.Namespace) -> int:
    from hpcsignal.formats.files import replacing
    from hpcsignal.formats.run_folder import OWN_FILES, REPLAY, folder_of
    from hpcsignal.sumo.day import Day, config_for
    from hpcsignal.sumo.replay import replay
    from hpcsignal.sumo.tools import sumo_home

    sumo_home()
    subject = _subject(arguments.run)
    if not 1 <= arguments.seeds <= 1000:
        raise InputError("--seeds must be from 1 to 1,000.")
    folder = folder_of(arguments.run)
    path = arguments.out or folder / REPLAY
    if path.name != REPLAY and path.resolve() in [(folder / n).resolve() for n in OWN_FILES]:
        raise InputError(f"{path}: this is one of the run's own files. Choose another --out.")
    day = Day(subject.scenario, config_for(subject.scenario, arguments.config))
    controllers = _controllers(arguments, subject)
    sight = _sight(arguments, subject)
    for note in subject.notes(with_plan="plan" in controllers):
        warn(note)
    say(f"Mean delay a vehicle in SUMO, over {arguments.seeds} seed(s); the counts are totals.")
    say(
        f"{'controller':<12} {'delay, s':>9} {'spread':>7} {'model, s':>9} "
        f"{'teleports':>10} {'collisions':>11} {'unfinished':>11}"
    )
    rows = [*replay(pool, subject, day, arguments.seeds, controllers, sight)]
    for row in rows:
        _show(row)
    _explain(subject, {row.name: row for row in rows if not row.failure})
    summary = {"format": 1, "controllers": {row.name: row.as_summary() for row in rows}}
    with replacing(path) as draft:
        draft.write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
    say(f"Wrote {path}")
    if subject.result and path.resolve() == (folder / REPLAY).resolve():
        show_replay(folder, subject.result)
    return DONE


def _subject(path: Path) -> "Subject":
    from hpcsignal.formats.edits import read_unedited
    from hpcsignal.formats.job import read_job
    from hpcsignal.formats.run_folder import names_a_scenario
    from hpcsignal.sumo.replay import Subject

    if names_a_scenario(path):
        return Subject(read_job(path).read_scenario())
    result = read_unedited(path)
    return Subject(result.scenario, result)


def _controllers(arguments: argparse.Namespace, subject: "Subject") -> dict[str, str]:
    from hpcsignal.sumo.trials import OF_PROGRAMS, PLAN, checked_controller

    names = arguments.controllers or [
        name for name in OF_PROGRAMS if subject.result or name != PLAN
    ]
    controllers = {name: checked_controller(name, Path()) for name in names}
    if PLAN in names and not subject.result:
        raise InputError(f"{arguments.run}: a scenario has no plan. Name a run, or drop plan.")
    if {*controllers.values()} <= {*OF_PROGRAMS}:
        unnamed = "are for closed_loop, which --controllers does not name."
        if (arguments.sees, arguments.range_m, arguments.share) != (None, None, None):
            warn(f"--sees, --range and --share {unnamed}")
        if arguments.failed_loops or arguments.count_errors:
            warn(f"--failed-loops and --count-errors {unnamed}")
    return controllers


def _sight(arguments: argparse.Namespace, subject: "Subject") -> "Options":
    """Closed loop keeps to the rules that the run's plan had to keep to."""
    rules = {}
    if subject.result:
        options = subject.result.options
        rules = {key: getattr(options, key) for key in ("sequence", "weights", "keep")}
    return options_from(arguments, {"method": "rolling", **rules})


def _explain(subject: "Subject", rows: dict[str, "ReplayRow"]) -> None:
    from hpcsignal.evaluation.compare import compare, sentences

    drives = (drive for row in rows.values() for drive in row.drives)
    for warning in dict.fromkeys(text for drive in drives for text in drive.warnings):
        warn(warning)
    plan = rows.get("plan")
    shipped = rows.get("shipped")
    if plan and shipped:
        gain, regressions = compare(shipped.measures, plan.measures)
        claimed = subject.claimed_gain
        claim = "" if claimed is None else f", and {claimed:z.0%} in the model"
        if gain:
            say(f"Against the shipped timing, the plan's gain is {gain.share:z.0%} in SUMO{claim}.")
        for sentence in sentences(regressions, "the shipped timing"):
            warn(sentence)
    if plan and not subject.repeats:
        say("The plan knows the demand in advance; actuated, delay_based and closed_loop do not.")
    say(
        "SUMO's delay also counts braking, accelerating and driving below the "
        "limit; the model's only waits."
    )


def _show(row: "ReplayRow") -> None:
    if row.failure:
        warn(f"{row.name} is left out. {row.failure}")
        return
    measures = row.measures
    spread = _in_tenths(measures.std_delay_s)
    model = _in_tenths(row.model_mean_delay_s)
    say(
        f"{row.name:<12} {measures.mean_delay_s:>9.1f} {spread:>7} {model:>9} "
        f"{measures.teleports:>10} {measures.collisions:>11} {measures.unfinished:>11}"
    )


def _in_tenths(time_s: float | None) -> str:
    return "-" if time_s is None else f"{time_s:.1f}"
