"""Made-up GPS traces whose truth is known: SUMO drives some days under a secret timing."""

import datetime
import gzip
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import sumolib

from hpcsignal.sumo.config import write_elements
from hpcsignal.sumo.tools import elements, run_tool

FIRST_DAY = datetime.datetime(2025, 10, 13)  # a Monday
_DRIFT_S = 20  # how long the error of a position lasts
_SHIFT_S = 300
_RECORDED = 0.2  # the share of the vehicles whose positions are kept, to draw samples from

Turn = tuple[str, str]
Truth = dict[str, dict[str, Any]]  # by signal, its cycle_s, offset_s and greens_s


class Site(NamedTuple):
    """A network, and an hour of its traffic: each vehicle's departure, and its edges."""

    net: Path
    begin_s: int
    trips: list[tuple[float, str]]
    vehicle: dict[str, str]  # the attributes of its one vType


class Sampling(NamedTuple):
    """How a vendor records traces."""

    share: float = 0.05
    every_s: int = 3
    error_m: float = 4
    with_speed: bool = False
    seed: int = 0


def secret_programs(net: Path, path: Path, seed: int, kind: str = "static") -> Truth:
    """Give the map's phases other cycles, splits and offsets. Return each signal's timing."""
    rng = np.random.default_rng(seed)
    common_s = int(rng.integers(70, 111))
    programs = [one for one in elements(net) if one.tag == "tlLogic"]
    truth: Truth = {}
    for program in programs:
        cycle_s = common_s if rng.random() < 0.7 else int(rng.integers(60, 121))
        steps = program.findall("phase")
        times_s = np.array([round(float(step.attrib["duration"])) for step in steps])
        states = [step.attrib["state"] for step in steps]
        green = np.array(["y" not in state and "g" in state.lower() for state in states])
        weights = (times_s[green] - 3) * rng.uniform(0.6, 1.6, green.sum())
        spare_s = cycle_s - times_s[~green].sum() - 5 * green.sum()
        ends_s = np.round(np.cumsum(weights) / weights.sum() * spare_s)
        times_s[green] = 5 + np.diff(ends_s, prepend=0)
        offset_s = int(rng.integers(cycle_s))
        program.attrib |= {"type": kind, "programID": "secret", "offset": str(offset_s)}
        for step, time_s, is_green in zip(steps, times_s, green, strict=True):
            step.attrib = {"duration": str(time_s), "state": step.attrib["state"]}
            if kind != "static" and is_green:
                step.attrib |= {"minDur": "5", "maxDur": str(time_s + 15)}
        truth[program.attrib["id"]] = {
            "cycle_s": cycle_s,
            "offset_s": offset_s,
            "greens_s": times_s[green].tolist(),
        }
    write_elements(path, "additional", iter(programs))
    return truth


def write_day(site: Site, day: int, path: Path) -> Path:
    """Draw a day of the same kind: each trip a Poisson number of times, some minutes apart."""
    rng = np.random.default_rng([7, day])
    drawn = np.repeat(np.arange(len(site.trips)), rng.poisson(1, len(site.trips)))
    departs_s = np.array([depart_s for depart_s, _ in site.trips])[drawn] - site.begin_s
    departs_s = site.begin_s + (departs_s + rng.uniform(-_SHIFT_S, _SHIFT_S, len(drawn))) % 3600
    parts = [ElementTree.Element("vType", site.vehicle, id="car")]
    for number, at in enumerate(np.argsort(departs_s)):
        values = {"id": str(number), "type": "car", "depart": f"{departs_s[at]:.1f}"}
        vehicle = ElementTree.Element("vehicle", values, departLane="best", departSpeed="max")
        ElementTree.SubElement(vehicle, "route", edges=site.trips[drawn[at]][1])
        parts.append(vehicle)
    return write_elements(path, "routes", iter(parts))


def drive(site: Site, routes: Path, programs: Path, seed: int, *flags: object) -> float:
    """Return the mean delay of a day in SUMO."""
    figures = routes.with_suffix(".statistics.xml")
    run_tool(
        "sumo",
        *("-n", site.net, "-r", routes, "-a", programs, "--seed", seed, "--no-warnings"),
        *("-b", site.begin_s, "-e", site.begin_s + 5400, "--no-step-log", *flags),
        *("--tripinfo-output", "NUL", "--tripinfo-output.write-unfinished"),
        *("--tripinfo-output.write-undeparted", "--statistic-output", figures),
        folder=routes.parent,
    )
    found = ElementTree.parse(figures).find("vehicleTripStatistics")
    assert found is not None
    return float(found.attrib["timeLoss"]) + float(found.attrib["departDelay"])


def record_days(site: Site, programs: Path, days: int) -> None:
    """Drive the days, and keep the exact positions of some vehicles beside the programs."""
    for day in range(days):
        kept = programs.parent / f"day{day}.npy"
        if kept.exists():
            continue
        routes = write_day(site, day, kept.with_suffix(".rou.xml"))
        record = kept.with_suffix(".csv")
        flags = ("--fcd-output", record, "--fcd-output.attributes", "x,y,speed")
        flags += ("--device.fcd.probability", _RECORDED, "--fcd-output.skip-empty")
        flags += ("--vehroute-output", kept.with_suffix(".driven.xml"))
        flags += ("--vehroute-output.exit-times", "--vehroute-output.write-unfinished")
        drive(site, routes, programs, day, *flags)
        rows = np.loadtxt(record, delimiter=";", skiprows=1)  # time, vehicle, x, y, speed
        np.save(kept, rows[np.lexsort((rows[:, 0], rows[:, 1]))])
        record.unlink()


def sampled_points(folder: Path, day: int, sampling: Sampling) -> Iterator[np.ndarray]:
    """Yield each sampled vehicle's rows, with errors. Seeds 0 to 3 share no vehicle at 5%."""
    rows = np.load(folder / f"day{day}.npy")
    tracks = np.split(rows, np.flatnonzero(np.diff(rows[:, 1])) + 1)
    lots = (np.random.default_rng(day).random(len(tracks)) - sampling.seed / 4) % 1
    rng = np.random.default_rng([sampling.seed, day])
    kept = np.exp(-sampling.every_s / _DRIFT_S)
    for track, lot in zip(tracks, lots, strict=True):
        points = track[rng.integers(sampling.every_s) :: sampling.every_s].copy()
        if lot >= sampling.share / _RECORDED or not len(points):
            continue
        error_m = rng.normal(0, sampling.error_m, 2)
        for point in points:
            error_m = kept * error_m + rng.normal(0, sampling.error_m * (1 - kept**2) ** 0.5, 2)
            point[2:4] += error_m
        points[:, 4] = np.abs(points[:, 4] + rng.normal(0, 0.2, len(points)))
        yield points


def write_traces(path: Path, net: Path, folder: Path, days: int, sampling: Sampling) -> Path:
    network = sumolib.net.readNet(str(net))
    lines = ["trip_id,timestamp,latitude,longitude" + ",speed_kph" * sampling.with_speed]
    for day in range(days):
        for points in sampled_points(folder, day, sampling):
            degrees = network.convertXY2LonLat(points[:, 2].copy(), points[:, 3].copy())
            for (time_s, vehicle, *_, speed), lon, lat in zip(points, *degrees, strict=True):
                time = FIRST_DAY + datetime.timedelta(day, time_s)
                line = f"{day}-{vehicle:.0f},{time.isoformat()},{lat:.6f},{lon:.6f}"
                lines.append(line + f",{3.6 * speed:.0f}" * sampling.with_speed)
    content = "\n".join([*lines, ""]).encode()
    path.write_bytes(gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)
    return path


def site_of_config(config: Path, work: Path) -> Site:
    """Take a SUMO scenario's hour of traffic, with its routes for empty roads."""
    values = {one.tag: one.get("value", "") for one in ElementTree.parse(config).iter()}
    net = config.parent / values["net-file"]
    begin_s = int(values["begin"])
    flags = ("-n", net, "-r", config.parent / values["route-files"], "--ignore-errors")
    flags += ("-b", begin_s, "-e", begin_s + 3600, "-o", "routed.xml")
    run_tool("duarouter", *flags, folder=work)
    types = [one.attrib for one in elements(work / "routed.xml") if one.tag == "vType"]
    sizes = {
        key: types[0][key] for key in ("length", "minGap") if len(types) == 1 and key in types[0]
    }
    return Site(net, begin_s, _trips_in(work / "routed.xml"), sizes)


def site_with_random_trips(net: Path, work: Path, vehicles: int, begin_s: int = 25_200) -> Site:
    """Most trips go from one edge of the map to another, and prefer fast roads of many lanes."""
    flags = ("-n", net, "-b", begin_s, "-e", begin_s + 3600, "--insertion-rate", vehicles)
    flags += ("--fringe-factor", 100, "--lanes", "--speed-exponent", 2, "--min-distance", 300)
    run_tool("randomTrips.py", *flags, "--seed", 1, "-r", "routed.xml", folder=work)
    return Site(net, begin_s, _trips_in(work / "routed.xml"), {})


def true_movements(net: Path, folder: Path, days: int) -> dict[str, list[tuple[Turn, float]]]:
    """Return the turns at signals that each trip made, and when."""
    network = sumolib.net.readNet(str(net))
    signalled = {
        (before.getEdge().getID(), after.getEdge().getID())
        for signal in network.getTrafficLights()
        for before, after, _ in signal.getConnections()
    }
    found = {}
    for day in range(days):
        for vehicle in elements(folder / f"day{day}.driven.xml"):
            for route in vehicle.iter("route"):
                turns = pairwise(route.attrib["edges"].split())
                times_s = map(float, route.attrib["exitTimes"].split())
                made = [one for one in zip(turns, times_s, strict=False) if one[0] in signalled]
                found[f"{day}-{vehicle.get('id')}"] = [one for one in made if one[1] >= 0]
    return found


def prepared(site: Site, folder: Path, days: int, seed: int, kind: str = "static") -> Truth:
    """Record a site's days under a secret timing, unless the folder has them. Return the timing."""
    truth = secret_programs(site.net, folder / "secret.add.xml", seed, kind)
    record_days(site, folder / "secret.add.xml", days)
    return truth


def _trips_in(path: Path) -> list[tuple[float, str]]:
    return [
        (float(one.attrib["depart"]), one[0].attrib["edges"])
        for one in elements(path)
        if one.tag == "vehicle"
    ]
