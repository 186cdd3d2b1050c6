"""Write a run's trajectories, its plan for SUMO or Synchro, a scenario for SUMO, or a MILP.

examples:
  hpcsignal export trajectories runs/first --out trajectories.csv
  hpcsignal export sumo runs/town --out plan.add.xml
  hpcsignal export sumo peachtree --out peachtree-sumo
  hpcsignal export utdf runs/street --out street-new.csv
  hpcsignal export mps jobs/experiment_one/scenario_two.toml --out two.mps
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.flags import add_control_rules, add_kind, options_from
from hpcsignal.cli.messages import DONE, say, warn
from hpcsignal.errors import InputError

if TYPE_CHECKING:
    from hpcsignal import Result, Scenario

_ALL = "all"


def configure(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True)
    for name, write, source, meaning in (
        ("trajectories", _trajectories, "RUN", "each vehicle's links and waits, as CSV"),
        (
            "sumo",
            _sumo,
            "RUN|SCENARIO",
            "a run's plan as an additional file, or a whole scenario as a folder",
        ),
        ("utdf", _utdf, "RUN", "the imported UTDF file, with the timing of a cyclic run"),
        ("mps", _mps, "RUN|JOB|SCENARIO", "the MILP, for another solver"),
    ):
        kind = add_kind(parser, kinds, name, meaning)
        kind.add_argument("source", type=Path, metavar=source)
        out = "FILE|DIR" if name == "sumo" else "FILE"
        kind.add_argument("--out", type=Path, metavar=out, required=True, help="what to write")
        kind.set_defaults(write=write)
        if name == "trajectories":
            kind.add_argument(
                "--unfinished",
                action="store_true",
                help="add a row, with no enter_s, for each wait that the horizon cuts off",
            )
        if name == "mps":
            add_control_rules(kind)
        if name == "utdf":
            kind.add_argument(
                "--plan",
                metavar="N|all",
                help="which time-of-day plan (default: the busiest); all writes a file for each",
            )
            kind.add_argument(
                "--keep-volumes",
                action="store_true",
                help="leave the file's volumes, and do not write those of the plan's peak hour",
            )


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.formats.run_folder import OWN_FILES, folder_of

    folder = folder_of(arguments.source)
    if arguments.out.resolve() in [(folder / name).resolve() for name in OWN_FILES]:
        raise InputError(
            f"{arguments.out}: this is one of the run's own files. Choose another --out."
        )
    arguments.write(arguments)
    if arguments.out.is_file() and vars(arguments).get("plan") != _ALL:
        say(f"Wrote {arguments.out}")
    return DONE


def _result(run: Path) -> "Result":
    from hpcsignal.formats.edits import read_unedited

    result = read_unedited(run)
    for warning in result.warnings:
        warn(warning)
    return result


def _trajectories(arguments: argparse.Namespace) -> None:
    from hpcsignal.driver.result import record_of
    from hpcsignal.formats.trajectories_csv import write_trajectories

    result = _result(arguments.source)
    enter_s = record_of(result).enter_s
    write_trajectories(arguments.out, result.scenario, enter_s, arguments.unfinished)
    if result.unfinished and not arguments.unfinished:
        warn("A wait that the horizon cuts off has no row. To have those too, add --unfinished.")


def _sumo(arguments: argparse.Namespace) -> None:
    from hpcsignal.driver.assess import unreported_breaches
    from hpcsignal.formats.job import read_job
    from hpcsignal.formats.run_folder import names_a_scenario
    from hpcsignal.sumo.building.scenario import export_scenario
    from hpcsignal.sumo.config import CONFIG
    from hpcsignal.sumo.exporter import write_programs

    if names_a_scenario(arguments.source):
        notes = export_scenario(arguments.out, read_job(arguments.source).read_scenario())
        say(f"Wrote {arguments.out / CONFIG}")
    else:
        result = _result(arguments.source)
        notes = write_programs(arguments.out, result) + unreported_breaches(result)
    for note in notes:
        warn(note)


def _utdf(arguments: argparse.Namespace) -> None:
    from hpcsignal.driver.result import timing_of_run
    from hpcsignal.formats.counts.clock import on_the_clock
    from hpcsignal.formats.utdf.exporter import write_utdf
    from hpcsignal.formats.utdf.peak_hour import peak_hour
    from hpcsignal.signals.timing import plan_starts_s, timing_at

    result = _result(arguments.source)
    scenario = result.scenario
    timing = timing_of_run(result)
    if not len(timing):
        raise InputError(
            f"{arguments.source}: this run has no repeating plan. Use --method cyclic."
        )
    starts_s = plan_starts_s(timing)
    edges_s = [*starts_s, scenario.horizon_s]
    out = arguments.out
    for number in _plan_numbers(arguments.plan, scenario, starts_s):
        from_s, until_s = edges_s[number - 1 : number + 1]
        hour = peak_hour(scenario, from_s, until_s) if scenario.turns.ids else None
        path = out.with_stem(f"{out.stem}-{number}") if arguments.plan == _ALL else out
        second = hour.from_s if hour else from_s
        volumes = None if arguments.keep_volumes else hour
        plan = timing_at(timing, from_s)
        if write_utdf(path, scenario, plan, result.options, second, volumes) and hour:
            times = (on_the_clock(scenario.start_time_s + s) for s in (hour.from_s, hour.until_s))
            say(f"Plan {number} has the volumes of its peak hour, {' to '.join(times)}.")
        elif not hour and len(starts_s) > 1:
            warn(f"There is no traffic under plan {number}, so its file keeps its own volumes.")
        if path != out:
            say(f"Wrote {path}, which runs from {on_the_clock(scenario.start_time_s + from_s)}")


def _plan_numbers(asked: str | None, scenario: "Scenario", starts_s: list[int]) -> list[int]:
    from hpcsignal.evaluation.movements import busiest_plan_s

    count = len(starts_s)
    if asked == _ALL:
        return [*range(1, count + 1)]
    if asked is not None:
        if not (asked.isdecimal() and 1 <= int(asked) <= count):
            raise InputError(f"--plan is {asked}, but the run has plans 1 to {count}.")
        return [int(asked)]
    number = starts_s.index(busiest_plan_s(scenario, starts_s)) + 1
    if count > 1:
        warn(
            f"A UTDF file holds one plan. This is number {number} of {count}, "
            "the busiest; --plan picks another, or all."
        )
    return [number]


def _mps(arguments: argparse.Namespace) -> None:
    from hpcsignal.formats.job import read_job
    from hpcsignal.formats.mps import write_mps
    from hpcsignal.formats.run_folder import RESULT

    if (arguments.source / RESULT).exists():
        result = _result(arguments.source)
        scenario = result.scenario
        options = vars(result.options)
    else:
        job = read_job(arguments.source)
        scenario = job.read_scenario()
        options = job.options
    if arguments.max_wait_s is not None:
        warn("The MILP has no limit on waits, so --max-wait has no effect.")
    write_mps(arguments.out, scenario, options_from(arguments, options))
