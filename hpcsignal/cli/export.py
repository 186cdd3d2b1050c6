"""Write a run's trajectories, or its plan or problem for another program.

examples:
  hpcsignal export trajectories runs/first --out trajectories.csv
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.messages import DONE, say, warn
from hpcsignal.errors import InputError

if TYPE_CHECKING:
    from hpcsignal.solvers.result import Result


def configure(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True)
    for name, (_, meaning) in _KINDS.items():
        kind = kinds.add_parser(name, help=meaning, description=meaning)
        kind.add_argument("run", type=Path, metavar="RUN", help="a run's folder")
        kind.add_argument(
            "--out", type=Path, metavar="FILE", required=True, help="the file to write"
        )


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.formats.run_folder import OWN_FILES, read_result

    folder = arguments.run if arguments.run.is_dir() else arguments.run.parent
    if arguments.out.resolve() in [(folder / name).resolve() for name in OWN_FILES]:
        raise InputError(
            f"{arguments.out}: this is one of the run's own files. Choose another --out."
        )
    result = read_result(arguments.run)
    for warning in result.warnings:
        warn(warning)
    _KINDS[arguments.kind][0](arguments.out, result)
    if arguments.out.is_file():
        say(f"Wrote {arguments.out}")
    return DONE


def _trajectories(path: Path, result: "Result") -> None:
    from hpcsignal.formats.table import as_text, write_table

    ids = (*result.scenario.vehicles.ids, *result.scenario.links.ids)
    text = dict(zip(ids, as_text(ids), strict=True))
    rows = ((text[vehicle], text[link], second) for vehicle, link, second in result.trajectories())
    write_table(path, ["vehicle_id", "link_id", "enter_s"], rows)


_KINDS = {"trajectories": (_trajectories, "when each vehicle enters each link, as CSV")}
