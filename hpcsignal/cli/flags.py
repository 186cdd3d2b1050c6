"""Flags that several verbs share. One that is not given leaves the job's value alone."""

import argparse
import json
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcsignal.errors import InputError
from hpcsignal.parallel.world import join_world, require_same

if TYPE_CHECKING:
    from hpcsignal import Options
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


def add_optional_path(parser: argparse.ArgumentParser, name: str, shown: str, meaning: str) -> None:
    """Add a positional argument that may be left out, or may come after flags.

    With `nargs="?"`, argparse would take it for missing as soon as a flag came first.
    """
    parser.add_argument(name, type=Path, metavar=f"[{shown}]", help=meaning).required = False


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
        metavar="routes|turns|positions|loops|loops+turns",
        help="a vehicle's whole path (default), its next turn, or only its lane; only loop "
        "detectors; or loops and the turns of connected vehicles",
    )
    group.add_argument(
        "--range",
        dest="range_m",
        type=float,
        metavar="M",
        help="how far before a stop line (default: any distance); with loops, where the advance "
        "loops lie, or 0 for none (default: the street's own loops)",
    )
    group.add_argument(
        "--share", type=float, metavar="P", help="the part of all vehicles that is seen (default 1)"
    )
    group.add_argument(
        "--failed-loops", type=float, metavar="P", help="the part of the loops that is to fail"
    )
    group.add_argument(
        "--count-errors",
        type=float,
        metavar="P",
        help="the part of the loops' counts that is to be missed or doubled",
    )


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="the scenario.sumocfg of `import sumo`, if it has moved, or of `export sumo`",
    )


def add_controllers(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--controllers",
        nargs="*",
        metavar="NAME",
        help="plan, shipped, actuated, delay_based, webster, closed_loop, max_pressure, or a rule "
        f"of your own as FILE.py:NAME (default: {default})",
    )


def add_street(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--street",
        action=argparse.BooleanOptionalAction,
        help="model a scenario with lanes as the street runs it, not as the paper assumes",
    )


def with_flags(job: "Job", arguments: argparse.Namespace) -> "Job":
    if arguments.street is not None:
        job.street = arguments.street
    if arguments.demand is not None:
        job.demand = arguments.demand
    return job


def add_traffic(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("traffic")
    group.add_argument(
        "--demand", type=float, metavar="X", help="X times the traffic, drawn by the seed"
    )
    group.add_argument(
        "--weight",
        dest="weights",
        action="extend",
        nargs="+",
        metavar="CLASS=W",
        help="a second of this class's delay counts W times, as in bus=30",
    )


def add_no_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-report", action="store_true", help="write no page")


def add_samples(parser: Any) -> None:
    parser.add_argument(
        "--seed", type=int, metavar="N", help="seed of all random choices (default 0)"
    )
    parser.add_argument(
        "--samples", type=int, metavar="K", help="use K perturbations of departures and speeds"
    )
    parser.add_argument(
        "--departure-error",
        dest="departure_error_s",
        type=float,
        metavar="S",
        help="departures may be up to S seconds early or late",
    )
    parser.add_argument(
        "--speed-error", type=float, metavar="X", help="speeds may be off by this share, as in 0.2"
    )


def options_from(arguments: argparse.Namespace, job_options: dict[str, Any]) -> "Options":
    from hpcsignal.model.options import Options

    return Options(**given_options(arguments, job_options))


def given_options(arguments: argparse.Namespace, job_options: dict[str, Any]) -> dict[str, Any]:
    from hpcsignal.model.options import Options

    given = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    if given["weights"]:
        given["weights"] = job_options.get("weights", {}) | _weights(given["weights"])
    if given["parameters"]:
        given["parameters"] = job_options.get("parameters", {}) | _parameters(given["parameters"])
    return job_options | {name: value for name, value in given.items() if value is not None}


def _parameters(words: list[str]) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not (name and equals):
            raise InputError(f"--parameter has {word!r}. Write a name and a value, as in tries=20.")
        if name in parameters:
            raise InputError(f"--parameter names {name!r} twice. Remove one.")
        try:
            parameters[name] = json.loads(value)
        except ValueError:
            parameters[name] = value
    return parameters


def _weights(words: list[str]) -> dict[str, float]:
    weights: dict[str, float] = {}
    for word in words:
        name, _, number = word.rpartition("=")
        if name in weights:
            raise InputError(f"--weight names {name!r} twice. Remove one.")
        try:
            weights[name] = float(number if name else "")
        except ValueError:
            raise InputError(
                f"--weight has {word!r}. Write a class and a number, as in bus=30."
            ) from None
    return weights


def joined_world(arguments: argparse.Namespace) -> Any:
    """Join the launcher's world, whose ranks must all have been given this command."""
    comm = join_world()
    values = vars(arguments)
    require_same(comm, {name: value for name, value in values.items() if name != "main"})
    return comm


def joined_pool(arguments: argparse.Namespace) -> "RankPool":
    comm = joined_world(arguments)
    from hpcsignal.parallel.pool import RankPool

    return RankPool(comm)
