"""What an import makes of real traces.

    python -m benchmarks.real_traces chicago FOLDER
    python -m benchmarks.real_traces dlr FOLDER

For `chicago`, unpack maps_chicago.zip and tracks_chicago.zip of pfoser/mapconstruction in FOLDER.
For `dlr`, unpack DLR's Urban Traffic dataset there. The wheel tasi 0.15.3 holds 15 minutes of it.
"""

import argparse
import json
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pandas as pd
import pyproj
from scipy.spatial import KDTree

from benchmarks.common import hpcsignal
from hpcsignal.sumo.config import write_elements

Places = dict[int, tuple[float, float]]

_CHICAGO = "EPSG:32616"
_BUSY_POINTS = 200  # within 25 m of a crossroads
_BRUNSWICK = "EPSG:32632"
# DLR's junction and the ends of its four arms, as read from a plot of the tracks.
_JUNCTION = {1: (70, 92), 2: (-60, 76), 3: (190, 140), 4: (42, 170), 5: (116, -25)}
_JUNCTION_FROM_M = 604_700, 5_792_700
_LANES = {
    "lanes:forward": "4",
    "turn:lanes:forward": "left|through|through|right",
    "lanes:backward": "2",
    "lanes": "6",
}
_GREEN = 5


def _map_elements(
    places: Places, crs: str, signals: set[int], ways: list[list[int]], tags: dict[str, str]
) -> Iterator[Element]:
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326")
    for number, place in places.items():
        latitude, longitude = to_degrees.transform(*place)
        node = Element("node", id=str(number), lat=str(latitude), lon=str(longitude))
        if number in signals:
            SubElement(node, "tag", k="highway", v="traffic_signals")
        yield node
    for number, nodes in enumerate(ways, 1):
        way = Element("way", id=str(number))
        way.extend(Element("nd", ref=str(node)) for node in nodes)
        way.extend(Element("tag", k=k, v=v) for k, v in {"highway": "secondary", **tags}.items())
        yield way


def _estimate(points: pd.DataFrame, work: Path, name: str, *flags: object) -> dict[str, Any]:
    points.to_csv(work / "points.csv", index=False)
    files = work / "points.csv", "--map", work / "map.osm", "--out", work / name
    hpcsignal("import", "traces", *files, "--no-report", *flags)
    return json.loads((work / name / "estimate.json").read_text())


def _plans(signal: dict[str, Any]) -> str:
    plans = (f"{plan['from']} {plan['cycle_s'] or plan['control']}" for plan in signal["plans"])
    return f"{', '.join(plans)} ({signal['visits']} visits)"


def chicago(folder: Path, work: Path) -> None:
    """The map has no signals, so each busy crossroads gets one. Both halves should agree."""
    trips = {
        path.stem: pd.read_csv(path, sep=" ", names=["x", "y", "time"])
        for path in sorted(folder.rglob("trip_*.txt"))
    }
    points = pd.concat(trips, names=["trip_id"]).reset_index(level=0)
    vertices = np.loadtxt(folder / "chicago_vertices_osm.txt", delimiter=",")
    edges = np.loadtxt(folder / "chicago_edges_osm.txt", int, delimiter=",")[:, 1:3]
    edges = np.unique(np.sort(edges), axis=0)
    numbers = vertices[:, 0].astype(int)
    near = KDTree(points[["x", "y"]]).query_ball_point(vertices[:, 1:], 25, return_length=True)
    arms = np.bincount(edges.ravel(), minlength=numbers.max() + 1)[numbers]
    signals = {*numbers[(arms >= 4) & (near >= _BUSY_POINTS)].tolist()}
    places = dict(zip(numbers.tolist(), map(tuple, vertices[:, 1:]), strict=True))
    parts = _map_elements(places, _CHICAGO, signals, edges.tolist(), {})
    write_elements(work / "map.osm", "osm", parts)
    is_early = points["time"] < points["time"].median()
    flags = "--crs", _CHICAGO, "--time-zone", "America/Chicago", "--penetration", 1
    early = _estimate(points[is_early], work, "early", *flags)
    late = _estimate(points[~is_early], work, "late", *flags)
    print(f"{len(trips)} traces; {early['trips']} and {late['trips']} trips matched")
    for name in sorted(early["signals"].keys() & late["signals"].keys()):
        both = [half["signals"][name] for half in (early, late)]
        if any(plan["cycle_s"] for half in both for plan in half["plans"]):
            print(f"{name}: {' | '.join(map(_plans, both))}")
    for half in (early, late):
        print(Counter(signal["control"] for signal in half["signals"].values()))


def dlr(folder: Path, work: Path) -> None:
    """Cameras saw every vehicle, so the true penetration is the share that is kept."""
    tracks = pd.read_csv(next(folder.rglob("trajectories_*.csv")))
    motor = tracks.filter(regex="_(car|van|truck)$").sum(axis=1) > 0.5
    points = tracks[motor].rename(columns={"center_easting": "x", "center_northing": "y"})
    points = points[points.groupby("id").cumcount() % 20 == 0][["id", "timestamp", "x", "y"]]
    lights = pd.read_csv(next(folder.rglob("traffic-lights_*.csv")))
    times = pd.to_datetime(lights["timestamp"], format="ISO8601")
    lights["time_s"] = (times - times.dt.normalize()).dt.total_seconds()
    for group, own in lights.groupby("id"):
        green = own["state"] == _GREEN
        starts_s = own["time_s"][green & ~green.shift(fill_value=True)]
        if len(starts_s) > 2:
            cycle_s = round(starts_s.diff().mean())
            start_s = (starts_s % cycle_s).median()
            green_s = green.mean() * cycle_s
            print(f"light {group}: every {cycle_s} s, at {start_s:.0f} s, for {green_s:.0f} s")
    east_m, north_m = _JUNCTION_FROM_M
    places: Places = {n: (east_m + x, north_m + y) for n, (x, y) in _JUNCTION.items()}
    parts = _map_elements(places, _BRUNSWICK, {1}, [[2, 1], [3, 1], [4, 1], [5, 1]], _LANES)
    write_elements(work / "map.osm", "osm", parts)
    vehicles = points["id"].unique()
    for one_in in (1, 2, 5):
        some = points[points["id"].isin(vehicles[::one_in])]
        found = _estimate(some, work, str(one_in), "--crs", _BRUNSWICK, "--time-zone", "UTC")
        signal = found["signals"]["1"]
        print(
            f"one vehicle in {one_in}: {_plans(signal)}, offset {signal['offset_s']}, greens "
            f"{signal['greens_s']}; penetration {found['penetration']:.2f} "
            f"{found['penetration_interval']}",
            *found["cautions"][2:],
            sep="\n  ",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=("chicago", "dlr"))
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        (chicago if arguments.data == "chicago" else dlr)(arguments.folder, Path(work))


if __name__ == "__main__":
    main()
