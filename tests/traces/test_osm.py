import gzip
from collections import Counter
from xml.etree import ElementTree

import osmium
import pytest

from hpcsignal.sumo.importer import read_net
from hpcsignal.traces.osm import build_network, read_extract
from hpcsignal.traces.tracks import Area
from tests.support.traces import MAP

pytestmark = pytest.mark.oldest

WORLD = Area(-180, -90, 180, 90)


def built(path, area=WORLD):
    notes, warnings = Counter(), []
    net = path.parent / "built.net.xml"
    guessed = build_network(read_extract(path, area), net, False, notes, warnings)
    return read_net(net), guessed, +notes, warnings


def shape_of(net):
    return sorted(round(e.getLength()) for e in net.getEdges(False)), len(net.getTrafficLights())


def rewritten(path, change):
    root = ElementTree.parse(MAP).getroot()
    change(root)
    ElementTree.ElementTree(root).write(path)
    return path


def backwards_and_twice(root):
    root[:] = [*root[::-1], *root]


def as_an_editor_saves_it(root):
    for element in root.iter():
        element.attrib |= {key: f"-{element.get(key)}" for key in ("id", "ref") if element.get(key)}
    road = '<nd ref="-6"/><nd ref="-8"/><tag k="highway" v="primary"/>'
    gone = f'<way id="7" action="delete">{road}</way>'
    root.append(ElementTree.fromstring(gone))


def as_pbf(path):
    with osmium.SimpleWriter(path.with_suffix(".pbf")) as writer:
        osmium.apply(MAP, writer)
    return path.with_suffix(".pbf")


def gzipped(path):
    path.write_bytes(gzip.compress(MAP.read_bytes()))
    return path


@pytest.mark.parametrize(
    "write",
    [
        as_pbf,
        gzipped,
        lambda path: rewritten(path, backwards_and_twice),
        lambda path: rewritten(path, as_an_editor_saves_it),
    ],
)
def test_each_form_of_a_map_gives_all_its_roads_and_signals(write, tmp_path, example):
    net, guessed, notes, warnings = built(write(tmp_path / "map.osm"))
    assert shape_of(net) == shape_of(read_net(example.net))
    assert {net.getEdge(edge).getName() for edge in guessed} == {
        f"{tree} Street" for tree in ("Alder", "Birch", "Cedar")
    }
    assert (notes, warnings) == ({}, [])


def test_a_junction_that_is_tagged_on_each_approach_is_one_signal(tmp_path):
    def tag_the_approaches(root):
        middle = root.find("node[@id='2']")
        lon, lat = (float(middle.get(key)) for key in ("lon", "lat"))
        for way, steps in (("100", (0.00015, 0)), ("102", (0, 0.00012))):
            refs = root.find(f"way[@id='{way}']")
            at = [one.get("ref") for one in refs].index("2")
            for sign in (1, -1):
                place = {"lon": str(lon + sign * steps[0]), "lat": str(lat + sign * steps[1])}
                ElementTree.SubElement(root, "node", place, id=f"{way}{sign + 1}").extend(middle)
                refs.insert(at + (sign > 0), ElementTree.Element("nd", ref=f"{way}{sign + 1}"))
        middle[:] = []

    net, *_ = built(rewritten(tmp_path / "map.osm", tag_the_approaches))
    assert [len(signal.getEdges()) for signal in net.getTrafficLights()] == [4, 4, 4]


def test_a_way_that_lacks_a_node_is_cut_there_and_counted(tmp_path):
    path = rewritten(tmp_path / "map.osm", lambda root: root.remove(root.find("node[@id='6']")))
    net, _, notes, _ = built(path)
    assert (len(net.getEdges(False)), [*notes.values()]) == (18, [1])


def test_a_road_that_netconvert_drops_is_named(tmp_path):
    def close(root):
        ElementTree.SubElement(root.find("way[@id='101']"), "tag", k="lanes", v="0")

    *_, warnings = built(rewritten(tmp_path / "map.osm", close))
    assert "way 101" in "".join(warnings)


def test_the_area_cuts_the_map(tmp_path):
    net, *_ = built(gzipped(tmp_path / "map.osm"), Area(-30.001, 39.99, -29.995, 40.01))
    assert {edge.getName() for edge in net.getEdges(False)} == {"Main Street", "Alder Street"}
