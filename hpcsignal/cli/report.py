"""Rebuild a run's pages, also while the run is under way, or compare it with another run.

examples:
  hpcsignal report runs/first
  hpcsignal report runs/by-hand --against runs/retimed --units metres
  hpcsignal report runs/first --route 14th 12th 11th --start 0 --duration 900 --plots png
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.messages import DONE, say, warn
from hpcsignal.errors import InputError

if TYPE_CHECKING:
    from hpcsignal import Result
    from hpcsignal.report.sides import Side


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run's folder")
    parser.add_argument(
        "--against",
        type=Path,
        metavar="OTHER",
        help="another run: write RUN/comparison.html, with OTHER as the before",
    )
    parser.add_argument(
        "--units",
        choices=["feet", "metres"],
        help="of queues and distances (default: the UTDF file's, or else metres)",
    )
    parser.add_argument(
        "--route", nargs="+", metavar="ID", help="its signals, or its links, in order"
    )
    parser.add_argument(
        "--start",
        type=int,
        metavar="S",
        help="the first second drawn (default: the busiest stretch)",
    )
    parser.add_argument("--duration", type=int, metavar="S", help="the seconds drawn (default 400)")
    parser.add_argument(
        "--plots", choices=["png", "svg", "pdf"], help="also save each plot, in RUN/plots"
    )


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.formats.edits import read_unedited
    from hpcsignal.formats.run_folder import COMPARISON, EXPLORER, REPORT, folder_of
    from hpcsignal.report.page import Choices, Report
    from hpcsignal.report.replays import read_replay

    result = read_unedited(arguments.run)
    folder = folder_of(arguments.run)
    for warning in result.warnings:
        warn(warning)
    other = _other_run(arguments.against, arguments.run, result) if arguments.against else None
    choices = Choices(arguments.route, arguments.start, arguments.duration, arguments.units)
    report = Report(result, choices, read_replay(folder, result), other, _title(arguments.run))
    if arguments.units and not report.for_client:
        warn(
            "--units has no effect: only a repeating timing's report, or a comparison, has lengths."
        )
    if not other:
        for omission in report.write_explorer(folder / EXPLORER):
            warn(f"{EXPLORER}: {omission}")
        say(f"Wrote {folder / EXPLORER}")
    path = folder / (COMPARISON if other else REPORT)
    report.write_page(path)
    say(f"Wrote {path}")
    if arguments.plots:
        count = report.write_plots(folder / "plots", arguments.plots)
        say(f"Wrote {count} plots to {folder / 'plots'}")
    return DONE


def _other_run(path: Path, run: Path, result: "Result") -> "Side":
    from hpcsignal.formats.edits import read_unedited
    from hpcsignal.formats.run_folder import folder_of
    from hpcsignal.report.comparability import unlike
    from hpcsignal.report.replays import read_replay
    from hpcsignal.report.sides import OTHER_RUN, THIS_RUN, Side

    its_result = read_unedited(path)
    if path.samefile(run):
        raise InputError(f"{path}: --against names the run itself. Name another run.")
    # Two folders of one name are told apart by their paths.
    title = str(path) if _title(path) == _title(run) else _title(path)
    other = Side(OTHER_RUN, its_result, read_replay(folder_of(path), its_result), title)
    for difference in unlike(other, Side(THIS_RUN, result)):
        warn(f"The runs are not like for like. {difference}")
    return other


def _title(run: Path) -> str:
    """A page that goes to a client names the run's folder, but not where that is."""
    from hpcsignal.formats.run_folder import folder_of

    return folder_of(run).resolve().name


def refresh_report(arguments: argparse.Namespace, folder: Path, result: "Result") -> None:
    """Write the pages of a run that has just ended."""
    if not arguments.no_report:
        from hpcsignal.formats.run_folder import EXPLORER, REPORT
        from hpcsignal.report.page import Report

        report = Report(result)
        report.write_explorer(folder / EXPLORER)
        report.write_page(folder / REPORT)


def show_replay(folder: Path, result: "Result") -> None:
    """Write a run's report again, if it has one, with SUMO's check and as it was last asked for."""
    from hpcsignal.formats.run_folder import REPORT

    if (path := folder / REPORT).exists():
        from hpcsignal.report.page import Report, choices_in
        from hpcsignal.report.replays import read_replay

        Report(result, choices_in(path), read_replay(folder, result)).write_page(path)
        say(f"Wrote {path}")
