"""Run a plan in SUMO, beside the existing timing and SUMO's own controllers.

examples:
  hpcsignal replay runs/town --seeds 5
  hpcsignal replay peachtree
  hpcsignal replay runs/town --controllers actuated closed_loop --sees turns --range 200
"""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcsignal.cli.flags import add_config, add_controllers, add_sight, joined_pool, options_from
from hpcsignal.cli.messages import DONE, say, warn
from hpcsignal.cli.report import show_replay
from hpcsignal.errors import InputError

if TYPE_CHECKING:
    from hpcsignal.parallel.pool import RankPool
    from hpcsignal.sumo.replay import Subject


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
    rules = dict[str, Any]()
    if subject.result:
        rules = {
            key: getattr(subject.result.options, key) for key in ("sequence", "weights", "keep")
        }
    sight = options_from(arguments, {"method": "rolling", **rules})
    for note in subject.notes():
        warn(note)
    say(f"Mean delay a vehicle in SUMO, over {arguments.seeds} seed(s); the counts are totals.")
    say(
        f"{'controller':<12} {'delay, s':>9} {'spread':>7} {'model, s':>9} "
        f"{'teleports':>10} {'collisions':>11} {'unfinished':>11}"
    )
    outcomes = {}
    for name, outcome in replay(pool, subject, day, arguments.seeds, controllers, sight):
        outcomes[name] = outcome
        _show(name, outcome)
    _explain(subject, outcomes)
    with replacing(path) as draft:
        draft.write_text(
            json.dumps({"format": 1, "controllers": outcomes}, indent=2) + "\n", "utf-8"
        )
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
    sight = arguments.sees, arguments.range_m, arguments.share
    if {*controllers.values()} <= {*OF_PROGRAMS} and sight != (None, None, None):
        warn("--sees, --range and --share are for closed_loop, which --controllers does not name.")
    return controllers


def _explain(subject: "Subject", outcomes: dict[str, dict[str, Any]]) -> None:
    plan, shipped = (outcomes.get(name, {}) for name in ("plan", "shipped"))
    if "mean_delay_s" in plan and shipped.get("mean_delay_s"):
        gain = 1 - plan["mean_delay_s"] / shipped["mean_delay_s"]
        claim = (
            "" if subject.claimed_gain is None else f", and {subject.claimed_gain:.0%} in the model"
        )
        say(f"Against the shipped timing, the plan's gain is {gain:.0%} in SUMO{claim}.")
    if plan and not subject.repeats:
        say("The plan knows the demand in advance; actuated, delay_based and closed_loop do not.")
    say(
        "SUMO's delay also counts braking, accelerating and driving below the "
        "limit; the model's only waits."
    )


def _show(name: str, outcome: dict[str, Any]) -> None:
    if "failed" in outcome:
        warn(f"{name} is left out. {outcome['failed']}")
        return
    spread, model = (
        "-" if outcome[key] is None else f"{outcome[key]:.1f}"
        for key in ("std_delay_s", "model_mean_delay_s")
    )
    say(
        f"{name:<12} {outcome['mean_delay_s']:>9.1f} {spread:>7} {model:>9} "
        f"{outcome['teleports']:>10} {outcome['collisions']:>11} {outcome['unfinished']:>11}"
    )
