"""Make a seeded corridor or grid of any size, load and length.

examples:
  hpcsignal generate corridor --signals 20 --hours 24 --out day
  hpcsignal generate grid --rows 3 --columns 4 --hours 0.5 --load 1.3 --out grid
"""

import argparse
from dataclasses import fields
from pathlib import Path

from hpcsignal.cli.flags import add_kind
from hpcsignal.cli.messages import DONE, say


def configure(parser: argparse.ArgumentParser) -> None:
    shapes = parser.add_subparsers(dest="shape", required=True)
    corridor = add_kind(parser, shapes, "corridor", "an arterial with side streets")
    corridor.add_argument(
        "--signals", dest="columns", type=int, default=10, metavar="N", help="default 10"
    )
    corridor.set_defaults(rows=1)
    grid = add_kind(parser, shapes, "grid", "two-way streets in rows and columns")
    grid.add_argument("--rows", type=int, default=3, metavar="N", help="default 3")
    grid.add_argument("--columns", type=int, default=3, metavar="N", help="default 3")
    for shape in (corridor, grid):
        shape.add_argument(
            "--hours", type=float, default=0.5, help="how long vehicles depart (default 0.5)"
        )
        shape.add_argument(
            "--load", type=float, default=1.0, help="demand; 1 is busy, 1.7 congested"
        )
        shape.add_argument(
            "--peaks",
            action=argparse.BooleanOptionalAction,
            help="let demand follow the time of day (default: when longer than 3 hours)",
        )
        shape.add_argument(
            "--start-hour", type=float, default=0.0, help="the clock at second 0 (default 0)"
        )
        shape.add_argument("--seed", type=int, default=0, metavar="N", help="default 0")
        shape.add_argument(
            "--out", type=Path, metavar="DIR", required=True, help="a new or empty folder"
        )


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.compile.synthetic import Recipe, synthetic
    from hpcsignal.formats.files import new_folder
    from hpcsignal.formats.scenario_writer import write_scenario

    recipe = Recipe(**{field.name: getattr(arguments, field.name) for field in fields(Recipe)})
    with new_folder(arguments.out):
        scenario = synthetic(recipe)
        write_scenario(arguments.out, scenario)
    say(f"Wrote {arguments.out}: {scenario.name}, {len(scenario.vehicles.ids):,} vehicles.")
    return DONE
