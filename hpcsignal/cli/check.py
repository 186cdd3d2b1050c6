"""List all of a scenario's faults, and warn of what looks suspicious.

example:
  hpcsignal check peachtree
"""

import argparse
from pathlib import Path

from hpcsignal.cli.messages import DONE, say, warn


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", type=Path, metavar="SCENARIO", help="a scenario folder, or a job file"
    )


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.formats.job import read_job

    scenario = read_job(arguments.scenario).read_scenario()
    for note in scenario.notes:
        warn(note)
    say(
        f"{scenario.name}: no faults. {len(scenario.signal_ids):,} signals, "
        f"{len(scenario.phases.ids):,} phases, {len(scenario.links.ids):,} links, "
        f"{len(scenario.vehicles.ids):,} vehicles, a horizon of {scenario.horizon_s:,} s."
    )
    return DONE
