"""The flags of `hpcsignal import traces`, and what it prints."""

import argparse
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.messages import say, warn
from hpcsignal.errors import InputError

if TYPE_CHECKING:
    from hpcsignal import Scenario
    from hpcsignal.parallel.pool import RankPool
    from hpcsignal.traces.importer import ImportedTraces, TraceRequest

_LIBRARIES = ("osmium", "pyarrow", "pyproj", "sumolib")
_MOST_LISTED = 30


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="CSV, gzipped CSV, Parquet or GPX; or a folder",
    )
    add(
        "--map", type=Path, required=True, help="OpenStreetMap (.osm, .gz, .pbf), or a SUMO network"
    )
    traffic = parser.add_mutually_exclusive_group()
    traffic.add_argument(
        "--penetration",
        type=_share,
        metavar="P",
        help="the share of the vehicles that leave a trace, as 0.05 or 5%% (default: estimated)",
    )
    traffic.add_argument(
        "--counts",
        type=Path,
        action="append",
        metavar="FILE",
        help="turning counts at a signal or more, which pin that share",
    )
    add(
        "--timing", type=Path, metavar="FILE", help="a known timing: SUMO programs, or a timing.csv"
    )
    add("--crs", help="the projection of x and y, as EPSG:32616; or `map` for a SUMO network's own")
    add("--time-zone", metavar="NAME", help="the street's, as Europe/Berlin, for times in UTC")
    add(
        "--days",
        nargs="+",
        default=[],
        metavar="DAY",
        help="as tue-thu, weekdays or 2025-10-13..2025-10-17",
    )
    add("--hours", metavar="FROM-TO", help="as 7-9 or 16:30-18:00")
    add(
        "--area",
        type=float,
        nargs=4,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="in degrees (default: that of the traces)",
    )
    add("--drives-on", choices=("right", "left"), help="for OpenStreetMap (default: right)")
    add("--before", type=Path, metavar="DIR", help="an import of earlier traces, to compare with")
    add("--no-report", action="store_true", help="write no report.html, and so rank no signals")


def from_traces(pool: "RankPool", arguments: argparse.Namespace) -> tuple["Scenario", Counter[str]]:
    if not all(map(find_spec, _LIBRARIES)):
        raise InputError(
            "This command needs more. Install it with: pip install 'hpcsignal[traces]'."
        )
    from hpcsignal.parallel.stop import Interrupted
    from hpcsignal.traces.importer import import_traces, note_savings

    try:
        imported = import_traces(pool, _request(arguments), arguments.out, say)
    except Interrupted:
        raise InputError("The import was stopped, and wrote nothing. Start it again.") from None
    _show(imported)
    if not arguments.no_report:
        from hpcsignal.report.traces_page import write_traces_report

        say("The scenario is written. Retiming it quickly, to rank the signals in its report.")
        try:
            note_savings(pool, imported, say)
        except (InputError, Interrupted) as error:
            warn(f"The signals are ranked by their delay alone. {error}")
        write_traces_report(arguments.out / "report.html", imported)
    return imported.scenario, imported.estimate.notes


def _share(text: str) -> float:
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = 0
    if not 0 < share <= 1:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no share above 0 and up to 1. Write 0.05 or 5%"
        )
    return share


def _request(arguments: argparse.Namespace) -> "TraceRequest":
    from hpcsignal.formats.counts.reader import CountFiles
    from hpcsignal.traces.clock import choice_of, zone_named
    from hpcsignal.traces.importer import TraceRequest
    from hpcsignal.traces.network import MapChoice
    from hpcsignal.traces.tracks import Area

    area = arguments.area and Area(*arguments.area)
    if area and not (-180 <= area.west < area.east <= 180 and -90 <= area.south < area.north <= 90):
        raise InputError("--area is no rectangle in degrees. Its order is WEST SOUTH EAST NORTH.")
    if arguments.timing and not arguments.timing.is_file():
        raise InputError(f"{arguments.timing}: no such file. Check --timing.")
    return TraceRequest(
        files=arguments.files,
        map=MapChoice(arguments.map, arguments.crs, area, arguments.drives_on),
        choice=choice_of(arguments.days, arguments.hours),
        zone=arguments.time_zone and zone_named(arguments.time_zone),
        penetration=arguments.penetration,
        counts=arguments.counts and CountFiles(arguments.counts),
        timing=arguments.timing,
        before=arguments.before,
    )


def _show(imported: "ImportedTraces") -> None:
    from hpcsignal.traces.wording import how_to_correct, penetration_in_words, timing_in_words

    estimate = imported.estimate
    say(penetration_in_words(estimate.penetration))
    for name, signal in [*estimate.signals.items()][:_MOST_LISTED]:
        say(f"  Signal {name}: {timing_in_words(signal)}")
    if len(estimate.signals) > _MOST_LISTED:
        say(f"  and {len(estimate.signals) - _MOST_LISTED:,} more, in estimate.json")
    if change := imported.study and imported.study.overall:
        say(
            f"The delay at a signal went from {change.before_s:.1f} to {change.after_s:.1f} s "
            f"({change.low_s:+.1f} to {change.high_s:+.1f} s): {change.verdict}."
        )
    for warning in [*estimate.warnings, *estimate.cautions()]:
        warn(warning)
    if estimate.guessed_phases:
        say(how_to_correct(estimate))
