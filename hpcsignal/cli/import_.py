"""Make a scenario from GPS traces, a SUMO scenario, a Synchro file, NGSIM data or trips.

examples:
  hpcsignal import traces october/*.csv.gz --map town.osm.pbf --days tue-thu --hours 7-9 --out town
  hpcsignal import sumo town.sumocfg --out town
  hpcsignal import sumo town.net.xml --routes cars.rou.xml buses.rou.xml --out town
  hpcsignal import utdf street.csv --counts tuesday.csv --signals 4 7 9 --out street
  hpcsignal import ngsim trajectories.csv --network peachtree --out afternoon
  hpcsignal import trips trips.csv --network peachtree --out mine
"""

import argparse
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.flags import add_kind, joined_pool
from hpcsignal.cli.import_traces import add_flags, from_traces
from hpcsignal.cli.messages import DONE, say, warn
from hpcsignal.errors import InputError

if TYPE_CHECKING:
    from hpcsignal import Scenario


def configure(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True)
    traces = add_kind(parser, kinds, "traces", "GPS traces, and a map")
    add_flags(traces)
    sumo = add_kind(parser, kinds, "sumo", "a .sumocfg, or a network with --routes")
    sumo.add_argument(
        "--routes", type=Path, nargs="+", default=[], metavar="FILE", help="route files"
    )
    sumo.add_argument(
        "--additional", type=Path, nargs="+", default=[], metavar="FILE", help="additional files"
    )
    sumo.add_argument("--begin", metavar="TIME", help="the window's start, in seconds or h:m:s")
    sumo.add_argument("--end", metavar="TIME", help="the window's end")
    utdf = add_kind(parser, kinds, "utdf", "Synchro's combined UTDF file")
    utdf.add_argument(
        "--counts",
        type=Path,
        action="append",
        metavar="FILE",
        help="turning counts (CSV or .xlsx), in the place of its volumes; repeat it for more files",
    )
    utdf.add_argument(
        "--date", metavar="DATE", help="the one date of those counts to take (default: their mean)"
    )
    utdf.add_argument(
        "--interval",
        type=int,
        metavar="MIN",
        help="the minutes that each row counts, if it does not say",
    )
    utdf.add_argument(
        "--existing",
        nargs=2,
        action="append",
        default=[],
        metavar=("TIME", "FILE"),
        help="the UTDF file whose plan runs from this time of day; repeat it for each period",
    )
    utdf.add_argument("--signals", nargs="+", default=[], metavar="ID", help="take only these")
    utdf.add_argument("--seed", type=int, default=0, metavar="N", help="draws another day")
    utdf.add_argument(
        "--drives-on",
        choices=("right", "left"),
        help="the side of the road (default: as its phases suggest)",
    )
    ngsim = add_kind(parser, kinds, "ngsim", "NGSIM arterial trajectories")
    ngsim.add_argument("--location", metavar="NAME", help="the site, if the file has several")
    trips = add_kind(
        parser, kinds, "trips", "a table with depart_s, origin_zone and destination_zone"
    )
    for kind in (ngsim, trips):
        kind.add_argument(
            "--network",
            type=Path,
            required=True,
            metavar="SCENARIO",
            help="a scenario with zones.csv",
        )
    for kind in (sumo, utdf, ngsim, trips):
        kind.add_argument("file", type=Path, metavar="FILE")
    for kind in (traces, sumo, utdf, ngsim, trips):
        kind.add_argument(
            "--out", type=Path, metavar="DIR", required=True, help="a new or empty folder"
        )


def main(arguments: argparse.Namespace) -> int:
    if arguments.kind == "traces":
        pool = joined_pool(arguments)
        return pool.led_by(lambda: _import(partial(from_traces, pool), arguments))
    read = {"sumo": _from_sumo, "utdf": _from_utdf}.get(arguments.kind, _from_zones)
    return _import(read, arguments)


def _import(
    read: Callable[[argparse.Namespace], tuple["Scenario", Counter[str]]],
    arguments: argparse.Namespace,
) -> int:
    from hpcsignal.formats.files import new_folder

    with new_folder(arguments.out):
        scenario, notes = read(arguments)
    say(
        f"Took {len(scenario.vehicles.ids):,} vehicles, {len(scenario.signal_ids):,} signals with "
        f"{len(scenario.rings.ids or scenario.phases.ids):,} phases, "
        f"and {len(scenario.links.ids):,} links, "
        f"from second {scenario.start_time_s:,} for {scenario.horizon_s:,} s."
    )
    say("Left out, or treated apart:" if notes else "Nothing was left out.")
    for what, count in notes.items():
        say(f"  {count:,} {what}")
    say(f"Wrote {arguments.out}")
    return DONE


def _from_sumo(arguments: argparse.Namespace) -> tuple["Scenario", Counter[str]]:
    from hpcsignal.sumo.config import Source, read_config
    from hpcsignal.sumo.importer import import_sumo
    from hpcsignal.sumo.tools import seconds, sumo_home

    sumo_home()
    file = arguments.file
    is_network = file.name.endswith((".net.xml", ".net.xml.gz"))
    source = Source(file.absolute(), []) if is_network else read_config(file)
    source.routes = [path.absolute() for path in arguments.routes] or source.routes
    source.additional += [path.absolute() for path in arguments.additional]
    lead_in_s = 0.0
    if arguments.begin:
        lead_in_s = seconds(arguments.begin, file) - (source.begin_s or 0)
        source.begin_s = seconds(arguments.begin, file)
    source.end_s = seconds(arguments.end, file) if arguments.end else source.end_s
    return import_sumo(source, file.name.partition(".")[0], arguments.out, lead_in_s)


def _from_utdf(arguments: argparse.Namespace) -> tuple["Scenario", Counter[str]]:
    from hpcsignal.formats.counts.reader import CountFiles
    from hpcsignal.formats.utdf.importer import import_utdf

    if arguments.seed < 0:
        raise InputError(f"--seed is {arguments.seed}, but must be a whole number from 0.")
    if (arguments.date or arguments.interval is not None) and not arguments.counts:
        raise InputError("--date and --interval are for turning counts. Name those with --counts.")
    if arguments.interval is not None and not 1 <= arguments.interval <= 1440:
        raise InputError(
            f"--interval is {arguments.interval}, but must be from 1 to 1,440 minutes."
        )
    interval_s = arguments.interval and 60 * arguments.interval
    counts = arguments.counts and CountFiles(arguments.counts, arguments.date, interval_s)
    done = import_utdf(
        arguments.file,
        arguments.out,
        counts,
        arguments.signals,
        arguments.seed,
        arguments.drives_on,
        [(time, Path(file)) for time, file in arguments.existing],
    )
    for warning in done.warnings:
        warn(warning)
    for line in done.account:
        say(line)
    return done.scenario, done.notes


def _from_zones(arguments: argparse.Namespace) -> tuple["Scenario", Counter[str]]:
    from hpcsignal.formats.ngsim import read_ngsim
    from hpcsignal.formats.trips import import_trips, is_trips_table, read_trips

    notes = Counter[str]()
    if arguments.kind == "trips" or is_trips_table(arguments.file):
        trips = read_trips(arguments.file)
    else:
        trips = read_ngsim(arguments.file, arguments.location, notes)
    return import_trips(trips, arguments.file, arguments.network, arguments.out, notes), +notes
