"""Flags that several verbs share. One that is not given leaves the job's value alone."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcsignal.errors import InputError
from hpcsignal.parallel.world import join_world, require_same

if TYPE_CHECKING:
    from hpcsignal import Options, Scenario
    from hpcsignal.formats.job import Job
    from hpcsignal.parallel.pool import RankPool


def add_kind(verb: argparse.ArgumentParser, kinds: Any, name: str, meaning: str) -> Any:
    """Add a word that follows a verb. Its help repeats the verb's examples that use it."""
    examples = [line for line in (verb.epilog or "").splitlines() if f"{verb.prog} {name} " in line]
    return kinds.add_parser(
        name,
        help=meaning,
        description=meaning,
        epilog="\n".join(["example:", *examples]),
        formatter_class=verb.formatter_class,
    )


def add_control_rules(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("control rules")
    group.add_argument(
        "--timing",
        metavar="independent|generalized",
        help="signals change when they like (default), or in the paper's generalized phases",
    )
    group.add_argument(
        "--sequence", metavar="free|fixed", help="any next phase (default), or only the next row"
    )
    switch = argparse.BooleanOptionalAction
    group.add_argument("--max-green", action=switch, help="keep each signal's maximum greens")
    group.add_argument(
        "--permissive", action=switch, help="let protected turns also go permissively"
    )
    group.add_argument(
        "--max-wait", dest="max_wait_s", type=int, metavar="S", help="longest wait at one signal"
    )
    group.add_argument(
        "--switch-penalty",
        dest="switch_penalty_s",
        type=float,
        metavar="S",
        help="seconds of delay that one change of phase is worth (default 1)",
    )


def add_sight(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what closed-loop control sees")
    group.add_argument(
        "--sees",
        metavar="routes|turns|positions",
        help="a vehicle's whole path (default), its next turn, or only its lane",
    )
    group.add_argument(
        "--range",
        dest="range_m",
        type=float,
        metavar="M",
        help="how far before a stop line (default: any distance)",
    )
    group.add_argument(
        "--share", type=float, metavar="P", help="the part of all vehicles that is seen (default 1)"
    )


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="the scenario.sumocfg of `import sumo`, if it has moved, or of `export sumo`",
    )


def config_of(arguments: argparse.Namespace, scenario: "Scenario") -> Path | None:
    """Return a scenario's SUMO configuration, or None if one is to be built from its lanes."""
    from hpcsignal.model.layout import require_lanes

    if not scenario.sumo_config and not any(scenario.phases.sumo_states):
        require_lanes(scenario)
        if not arguments.config:
            return None
    config = arguments.config or Path(scenario.sumo_config)
    if not config.is_file():
        raise InputError(
            f"{config}: no such file. If the scenario has moved, name the file with --config."
        )
    return config


def add_street(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--street",
        action=argparse.BooleanOptionalAction,
        help="model a scenario with lanes as the street runs it, not as the paper assumes",
    )


def job_of(arguments: argparse.Namespace, path: Path) -> "Job":
    from hpcsignal.formats.job import read_job

    job = read_job(path)
    if arguments.street is not None:
        job.street = arguments.street
    return job


def add_no_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-report", action="store_true", help="skip report.html")


def add_samples(parser: Any) -> None:
    parser.add_argument(
        "--seed", type=int, metavar="N", help="seed of all random choices (default 0)"
    )
    parser.add_argument(
        "--samples", type=int, metavar="K", help="use K perturbations of departures and speeds"
    )


def options_from(arguments: argparse.Namespace, job_options: dict[str, Any]) -> "Options":
    from hpcsignal.model.options import Options

    given = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    return Options(
        **job_options | {name: value for name, value in given.items() if value is not None}
    )


def joined_pool(arguments: argparse.Namespace) -> "RankPool":
    """Join the launcher's world, whose ranks must all have been given this command."""
    comm, values = join_world(), vars(arguments)
    require_same(comm, {name: value for name, value in values.items() if name != "main"})
    from hpcsignal.parallel.pool import RankPool

    return RankPool(comm)
