"""Make the files of `hpcsignal example traces`: python -m benchmarks.example_traces

A made-up main street has three signals. SUMO drives five mornings under a secret timing.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from benchmarks.common import ROOT
from benchmarks.secret_timing import Sampling, prepared, site_with_random_trips, write_traces
from hpcsignal.traces.osm import build_network, read_extract
from hpcsignal.traces.tracks import Area

FOLDER = ROOT / "inputs" / "traces"
_CROSS_STREETS = {"Alder Street": 300, "Birch Street": 620, "Cedar Street": 900}  # m from the west
_LENGTH_M = 1200
_ORIGIN = (-30.0, 40.0)  # in the open sea, so that nobody takes it for a real street
_METRES_A_DEGREE = (85_394, 111_035)


def _map() -> Iterator[Element]:
    nodes = list[Element]()

    def node(east_m: float, north_m: float, is_signal: bool = False) -> str:
        degrees = zip(_ORIGIN, (east_m, north_m), _METRES_A_DEGREE, strict=True)
        lon, lat = (f"{start + way_m / scale:.7f}" for start, way_m, scale in degrees)
        nodes.append(Element("node", id=str(len(nodes) + 1), lon=lon, lat=lat))
        if is_signal:
            SubElement(nodes[-1], "tag", k="highway", v="traffic_signals")
        return nodes[-1].attrib["id"]

    def way(number: int, refs: list[str], **tags: str) -> Element:
        element = Element("way", id=str(number))
        element.extend(Element("nd", ref=ref) for ref in refs)
        element.extend(Element("tag", k=key, v=value) for key, value in tags.items())
        return element

    signals = [node(east_m, 0, is_signal=True) for east_m in _CROSS_STREETS.values()]
    main = [node(0, 0), *signals, node(_LENGTH_M, 0)]
    ways = [way(100, main, highway="primary", name="Main Street", lanes="4", maxspeed="50")]
    for signal, (name, east_m) in zip(signals, _CROSS_STREETS.items(), strict=True):
        refs = [node(east_m - 20, -220), signal, node(east_m + 20, 220)]
        ways.append(way(100 + int(signal), refs, highway="tertiary", name=name, maxspeed="40"))
    yield from (*nodes, *ways)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    root = Element("osm", version="0.6")
    root.extend(_map())
    indent(root)
    ElementTree(root).write(FOLDER / "map.osm", "utf-8", xml_declaration=True)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        net = work / "net.net.xml"
        extract = read_extract(FOLDER / "map.osm", Area(-180, -90, 180, 90))
        build_network(extract, net, False, Counter(), [])
        site = site_with_random_trips(net, work, vehicles=1800)
        print(prepared(site, work, days=5, seed=4))
        write_traces(FOLDER / "traces.csv.gz", net, work, 5, Sampling(with_speed=True))


if __name__ == "__main__":
    main()
