"""Rebuild a run's report.html, also while the run is under way, and save its plots.

examples:
  hpcsignal report runs/first
  hpcsignal report runs/first --route 14th 12th 11th --start 0 --duration 900 --plots png
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.messages import DONE, say, warn

if TYPE_CHECKING:
    from hpcsignal import Result


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run's folder")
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
    parser.add_argument("--plots", choices=["png", "svg"], help="also save each plot, in RUN/plots")


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.formats.run_folder import REPORT, read_result
    from hpcsignal.report.page import DURATION_S, Report

    result = read_result(arguments.run)
    for warning in result.warnings:
        warn(warning)
    folder = arguments.run if arguments.run.is_dir() else arguments.run.parent
    duration_s = DURATION_S if arguments.duration is None else arguments.duration
    report = Report(result, arguments.route, arguments.start, duration_s)
    report.write_page(folder / REPORT)
    say(f"Wrote {folder / REPORT}")
    if arguments.plots:
        report.write_plots(folder / "plots", arguments.plots)
        say(f"Wrote {len(report.figures)} plots to {folder / 'plots'}")
    return DONE


def refresh_report(arguments: argparse.Namespace, folder: Path, result: "Result") -> None:
    """Write the report of a run that has just ended."""
    if not arguments.no_report:
        from hpcsignal.formats.run_folder import REPORT
        from hpcsignal.report.page import Report

        Report(result).write_page(folder / REPORT)
