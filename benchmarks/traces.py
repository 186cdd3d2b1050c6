"""How well an import of traces finds a secret timing, and what a retiming from it gains in SUMO.

    python -m benchmarks.traces WORK MAP [--actuated] [--retime]

MAP is a .sumocfg, whose traffic is used, or an OpenStreetMap extract, which gets random trips.
WORK keeps the recorded days, for the next time.
"""

import argparse
import json
import shutil
import statistics
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import secret_timing as made
from benchmarks.common import hpcsignal, run
from hpcsignal.formats.date_times import DAY_S
from hpcsignal.sumo.importer import read_net
from hpcsignal.traces.clock import Choice, local_clock
from hpcsignal.traces.completion import completed
from hpcsignal.traces.files import Stripe, blocks_of
from hpcsignal.traces.osm import build_network, read_extract
from hpcsignal.traces.probes import pooled_probes, probes_of
from hpcsignal.traces.roads import road_graph
from hpcsignal.traces.tracks import DEGREES, Area, MapProjection, Selection, tracks_of

DAYS = 5
SAMPLES = 4
_ENOUGH_VISITS = 50
_OTHER_DAYS = (11, 12, 13)


def site_of(arguments: argparse.Namespace) -> made.Site:
    if arguments.map.suffix == ".sumocfg":
        return made.site_of_config(arguments.map, arguments.work)
    net = arguments.work / "net.net.xml"
    build_network(read_extract(arguments.map, Area(*arguments.area)), net, False, Counter(), [])
    return made.site_with_random_trips(net, arguments.work, arguments.vehicles)


def matched_right(site: made.Site, work: Path, every_s: int) -> tuple[float, float]:
    """Return the share of the trips that get exactly their turns at signals.

    The second share asks only for the turns between a trace's first point and its last.
    """
    path = made.write_traces(work / "t.csv", site.net, work, DAYS, made.Sampling(every_s=every_s))
    net = read_net(site.net)
    graph, names = road_graph(net)
    ids, trace = np.unique(np.loadtxt(path, str, delimiter=",")[1:, 0], return_inverse=True)
    points = np.concatenate([block.points for block in blocks_of(Stripe(path), Counter())])
    times_s = [points["time_s"][trace == number] % DAY_S for number in range(len(ids))]
    # The import keeps no id, so each trace is marked by a fraction of a second.
    points["time_s"] += trace / 10_000
    to_map = MapProjection(DEGREES, net.getGeoProj().srs, tuple(net.getLocationOffset()))
    selection = Selection(local_clock([], None, []), Choice(), None, to_map)
    signalled = np.zeros(len(graph.arcs), bool)
    signalled[[arc for arc, turn in names.turns.items() if turn.signal_id]] = True
    lines = {tuple(names.edge_ids[e] for e in arc.tolist()[:2]) for arc in graph.arcs[signalled]}
    tracks = tracks_of(points, selection, Counter())
    probes = pooled_probes([probes_of(graph, signalled, *tracks, Counter())])
    marks = np.round(probes.trips["depart_s"] % 1 * 10_000).astype(int)
    probes = completed(probes, graph)
    found = defaultdict[int, list[Any]](list)
    for mark, route in zip(marks.tolist(), probes.trips["route"], strict=True):
        turns = pairwise(names.edge_ids[edge] for edge in probes.routes[route])
        found[mark] += [turn for turn in turns if turn in lines]
    truth = made.true_movements(site.net, work, DAYS)
    exactly = within = 0
    for number, name in enumerate(ids):
        exactly += found[number] == [turn for turn, _ in truth[name]]
        first_s, last_s = times_s[number][[0, -1]]
        seen = [turn for turn, time_s in truth[name] if first_s < time_s < last_s - 2]
        got = found[number]
        within += any(got[at : at + len(seen)] == seen for at in range(len(got) + 1))
    return exactly / len(ids), within / len(ids)


def imported(site: made.Site, work: Path, sample: int, *flags: object) -> Path:
    path = made.write_traces(work / "t.csv", site.net, work, DAYS, made.Sampling(seed=sample))
    out = work / "-".join(map(str, ("import", sample, *flags)))
    shutil.rmtree(out, ignore_errors=True)
    hpcsignal("import", "traces", path, "--map", site.net, "--out", out, "--no-report", *flags)
    return out


def show_timings(estimates: list[dict[str, Any]], truth: made.Truth, is_fixed: bool) -> None:
    signals = [(one, truth[name]) for each in estimates for name, one in each["signals"].items()]
    right = [(one, true) for one, true in signals if is_fixed and one["cycle_s"] == true["cycle_s"]]
    busy = [one for one, _ in signals if one["visits"] >= _ENOUGH_VISITS]
    busy_right = sum(one["visits"] >= _ENOUGH_VISITS for one, _ in right)
    stated = sum(one["cycle_s"] is not None for one, _ in signals)
    print(f"cycles right, with {_ENOUGH_VISITS} visits: {busy_right} of {len(busy)}")
    print(f"cycles stated and wrong: {stated - len(right)} of {stated}")
    print("controls:", dict(Counter(one["control"] for one, _ in signals)))
    errors_s = defaultdict[str, list[float]](list)
    for one, true in right:
        half_s = true["cycle_s"] / 2
        errors_s["offsets"].append(
            (one["offset_s"] - true["offset_s"] + half_s) % (2 * half_s) - half_s
        )
        greens_s = true["greens_s"]
        if len(greens_s) == len(one["greens_s"] or ()):
            errors_s["splits"] += np.subtract([*one["greens_s"].values()], greens_s).tolist()
    for what, errors in errors_s.items():
        mean_s, most_s = np.mean(np.abs(errors)), np.quantile(np.abs(errors), [0.9, 1])
        print(f"{what}: off by {mean_s:.1f} s; nine in ten, and all, within {most_s}")
    share = made.Sampling().share
    for each in estimates:
        low, high = np.divide(each["penetration_interval"], share)
        ratio = each["penetration"] / share
        print(f"penetration over the true: {ratio:.2f} ({low:.2f} to {high:.2f})")


def delay_in_sumo_s(site: made.Site, work: Path, programs: Path) -> float:
    days = {day: made.write_day(site, day, work / f"day{day}.rou.xml") for day in _OTHER_DAYS}
    return statistics.fmean(made.drive(site, routes, programs, day) for day, routes in days.items())


def retimed(scenario: Path) -> Path:
    out = scenario.with_name(f"{scenario.name}-run")
    run(scenario, out, "--method", "cyclic", "--iterations", 3, "--threads", 1)
    hpcsignal("export", "sumo", out, "--out", out / "programs.add.xml")
    return out / "programs.add.xml"


def show_retimings(site: made.Site, work: Path, estimated: Path) -> None:
    secret = work / "secret.add.xml"
    known = work / "known"
    shutil.rmtree(known, ignore_errors=True)
    files = "--routes", work / "day0.rou.xml", "--additional", secret
    hpcsignal("import", "sumo", site.net, *files, "--begin", site.begin_s, "--out", known)
    print(f"delay in SUMO under the secret timing: {delay_in_sumo_s(site, work, secret):.1f} s")
    known_s = delay_in_sumo_s(site, work, retimed(known))
    print(f"  retimed with every vehicle known: {known_s:.1f} s")
    given = imported(site, work, 0, "--penetration", made.Sampling().share)
    for how, scenario in (("given", given), ("estimated", estimated)):
        delay_s = delay_in_sumo_s(site, work, retimed(scenario))
        print(
            f"  from traces, penetration {how}: {delay_s:.1f} s, or {delay_s / known_s:.2f} times"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=lambda text: Path(text).absolute())
    parser.add_argument("map", type=lambda text: Path(text).absolute())
    parser.add_argument("--area", type=float, nargs=4, default=(-180, -90, 180, 90))
    parser.add_argument("--vehicles", type=int, default=2000, help="an hour, on an extract")
    parser.add_argument("--seed", type=int, default=1, help="of the secret timing")
    parser.add_argument("--actuated", action="store_true", help="SUMO actuates the signals")
    parser.add_argument("--retime", action="store_true", help="also retime, and drive other days")
    arguments = parser.parse_args()
    work = arguments.work
    work.mkdir(parents=True, exist_ok=True)
    site = site_of(arguments)
    kind = "actuated" if arguments.actuated else "static"
    truth = made.prepared(site, work, DAYS, arguments.seed, kind)
    for every_s in (3, 15):
        exactly, within = matched_right(site, work, every_s)
        print(f"trips right at {every_s} s a point: {exactly:.1%}; between its ends, {within:.1%}")
    folders = [imported(site, work, sample) for sample in range(SAMPLES)]
    estimates = [json.loads((folder / "estimate.json").read_text()) for folder in folders]
    show_timings(estimates, truth, is_fixed=not arguments.actuated)
    if arguments.retime:
        show_retimings(site, work, folders[0])


if __name__ == "__main__":
    main()
