"""From an OpenStreetMap extract to a SUMO network.

netconvert takes a file's elements in the usual order only, and drops roads without a word if they
come in another. So it gets a tidy copy of the roads in the area, and its result is checked.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

from hpcsignal.errors import InputError, some_of
from hpcsignal.sumo.config import write_elements
from hpcsignal.sumo.tools import elements, run_tool
from hpcsignal.traces.tracks import Area

_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_ROADS = {
    *_MAIN_ROADS,
    *(f"{kind}_link" for kind in _MAIN_ROADS),
    *("unclassified", "residential", "living_street", "service", "road", "busway"),
}
# A way this short may well lie inside a junction that was joined from several nodes.
_WITHIN_A_JUNCTION_M = 50
_METRES_A_DEGREE = 111_195
_FLAGS = (
    *("--geometry.remove", "--roundabouts.guess", "--junctions.join", "--osm.turn-lanes"),
    # These make one signal of a junction that is tagged on each approach.
    *("--tls.guess-signals", "--tls.discard-simple", "--tls.join"),
    *("--tls.default-type", "static", "--tls.allred.time", 1),
    *("--output.original-names", "--output.street-names", "--no-warnings"),
)
# SUMO's own types close a service road to cars, and do not know these two kinds.
_TYPES = {"service": 5.56, "road": 13.89, "busway": 13.89}

Tags = dict[str, str]


class _Node(NamedTuple):
    """A place, in degrees."""

    longitude: float
    latitude: float
    tags: Tags


class _Way(NamedTuple):
    """A road."""

    nodes: list[int]
    tags: Tags


class _Restriction(NamedTuple):
    """A turn that is banned, or the only one allowed."""

    members: list[tuple[str, int, str]]  # kind, id and role
    tags: Tags


@dataclass
class Extract:
    """The roads of an OpenStreetMap file."""

    nodes: dict[int, _Node] = field(default_factory=dict)
    ways: dict[int, _Way] = field(default_factory=dict)
    restrictions: dict[int, _Restriction] = field(default_factory=dict)
    bounds: Area | None = None  # of all of the file's roads, also those outside the area

    def add_way(self, number: int, way: _Way, places: dict[int, _Node], area: Area) -> None:
        """Keep a way if its nodes come near the area."""
        known = {node: places[node] for node in way.nodes if node in places}
        if not known:
            self.ways[number] = way
            return
        longitudes, latitudes, _ = zip(*known.values(), strict=True)
        own = Area(min(longitudes), min(latitudes), max(longitudes), max(latitudes))
        self.bounds = own.with_all_of(self.bounds or own)
        if own.meets(area):
            self.ways[number] = way
            self.nodes |= {node: self.nodes.get(node, place) for node, place in known.items()}


def read_extract(path: Path, area: Area) -> Extract:
    return _from_pbf(path, area) if is_pbf(path) else _from_xml(path, area)


def is_pbf(path: Path) -> bool:
    with open(path, "rb") as file:
        return b"OSMHeader" in file.read(32)


def build_network(
    extract: Extract, path: Path, drives_on_left: bool, notes: Counter[str], warnings: list[str]
) -> set[str]:
    """Write the network. Return the edges whose number of lanes is netconvert's guess."""
    folder = path.parent
    pieces = [*_whole_pieces(extract, notes)]
    # netconvert takes no negative id, which an editor gives to what is new.
    shift = 1 + max(map(abs, [*extract.nodes, *extract.ways]))
    ids = [number if number > 0 else shift - number for number, _ in pieces]
    ids = [2 * shift + at if at and one == ids[at - 1] else one for at, one in enumerate(ids)]
    ways = dict(zip(ids, (way for _, way in pieces), strict=True))
    write_elements(folder / "tidy.osm", "osm", _tidy(extract, ways, shift))
    types = (
        Element(
            "type",
            id=f"highway.{kind}",
            numLanes="1",
            priority="1",
            speed=str(speed),
            oneway="false",
            disallow="tram rail ship",
        )
        for kind, speed in _TYPES.items()
    )
    write_elements(folder / "types.xml", "types", types)
    flags = ["--type-files", "${SUMO_HOME}/data/typemap/osmNetconvert.typ.xml,types.xml"]
    flags += ["--lefthand"] * drives_on_left
    run_tool(
        "netconvert", "--osm-files", "tidy.osm", *_FLAGS, *flags, "-o", path.name, folder=folder
    )
    ways_of = {edge.attrib["id"]: _ways_in(edge) for edge in elements(path) if edge.tag == "edge"}
    built = set[int]().union(*ways_of.values())
    lost = [(number, way) for at, (number, way) in enumerate(pieces) if ids[at] not in built]
    long = [str(number) for number, way in lost if _length_m(extract, way) > _WITHIN_A_JUNCTION_M]
    notes["short ways of the map that became part of a junction"] += len(lost) - len(long)
    if long:
        warnings.append(
            f"netconvert left out {len(long):,} road(s) of the map, so trips on them are split: "
            f"way {some_of(long, 10)}. Check their tags."
        )
    tagged = {
        number for number, way in ways.items() if any(key.startswith("lanes") for key in way.tags)
    }
    return {edge for edge, numbers in ways_of.items() if not numbers <= tagged}


def _is_road(tags: Any) -> bool:
    return tags.get("highway") in _ROADS and tags.get("area") != "yes"


def _from_xml(path: Path, area: Area) -> Extract:
    """Read the ways first, so that of a large file only the roads' nodes are kept."""
    extract = Extract()
    ways = dict[int, _Way]()
    places = dict[int, _Node]()
    try:
        for one, tags in _living(path, ("way", "relation")):
            number = int(one.attrib["id"])
            if one.tag == "way" and _is_road(tags):
                ways[number] = _Way([int(node.attrib["ref"]) for node in one.iter("nd")], tags)
            elif tags.get("type") == "restriction":
                parts = (part.attrib for part in one.iter("member"))
                members = [(part["type"], int(part["ref"]), part["role"]) for part in parts]
                extract.restrictions[number] = _Restriction(members, tags)
        needed = {node for way in ways.values() for node in way.nodes}
        for one, tags in _living(path, ("node",)):
            if (number := int(one.attrib["id"])) in needed:
                # An export may repeat a node without its tags.
                tags = places[number].tags | tags if number in places else tags
                places[number] = _Node(float(one.attrib["lon"]), float(one.attrib["lat"]), tags)
    except (KeyError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: an element lacks its id or position ({error}).") from None
    for number, way in ways.items():
        extract.add_way(number, way, places, area)
    return extract


def _living(path: Path, kinds: tuple[str, ...]) -> Iterator[tuple[Element, Tags]]:
    """An editor's file still holds what was deleted."""
    for one in elements(path):
        if one.tag in kinds and one.get("action") != "delete" and one.get("visible") != "false":
            yield one, {tag.attrib["k"]: tag.attrib["v"] for tag in one.iter("tag")}


def _from_pbf(path: Path, area: Area) -> Extract:
    import osmium

    extract = Extract()
    tagged = dict[int, Tags]()
    file = osmium.io.File(str(path), "pbf")
    wanted = osmium.filter.KeyFilter("highway", "restriction")
    try:
        places = osmium.index.create_map("flex_mem")
        osmium.apply(osmium.io.Reader(file, osmium.osm.NODE), osmium.NodeLocationsForWays(places))
        for one in osmium.FileProcessor(file).with_locations(places).with_filter(wanted):
            if one.is_node():
                tagged[one.id] = dict(one.tags)
            elif one.is_relation():
                kinds = {"n": "node", "w": "way", "r": "relation"}
                members = [(kinds[part.type], part.ref, part.role) for part in one.members]
                extract.restrictions[one.id] = _Restriction(members, dict(one.tags))
            elif _is_road(one.tags):
                known = {n.ref: _Node(n.lon, n.lat, {}) for n in one.nodes if n.location.valid()}
                extract.add_way(
                    one.id, _Way([n.ref for n in one.nodes], dict(one.tags)), known, area
                )
    except RuntimeError as error:
        raise InputError(f"{path}: cannot be read ({error}). Is the file whole?") from None
    for number in tagged.keys() & extract.nodes.keys():
        extract.nodes[number].tags.update(tagged[number])
    return extract


def _whole_pieces(extract: Extract, notes: Counter[str]) -> Iterator[tuple[int, _Way]]:
    """Cut a way where the extract lacks its nodes."""
    for number, way in sorted(extract.ways.items()):
        runs = [[*run] for known, run in groupby(way.nodes, extract.nodes.__contains__) if known]
        notes["ways of the map that lack some of their nodes, and are cut there"] += runs != [
            way.nodes
        ]
        yield from ((number, way._replace(nodes=run)) for run in runs if len(run) > 1)


def _tidy(extract: Extract, ways: dict[int, _Way], shift: int) -> Iterator[Element]:
    def positive(number: int) -> str:
        return str(number if number > 0 else shift - number)

    def with_tags(element: Element, tags: Tags) -> Element:
        element.extend(Element("tag", k=key, v=value) for key, value in sorted(tags.items()))
        return element

    for number, (longitude, latitude, tags) in sorted(extract.nodes.items()):
        place = {"lon": f"{longitude:.7f}", "lat": f"{latitude:.7f}"}
        yield with_tags(Element("node", place, id=positive(number)), tags)
    for number, way in ways.items():
        element = Element("way", id=str(number))
        element.extend(Element("nd", ref=positive(node)) for node in way.nodes)
        yield with_tags(element, way.tags)
    for number, (members, tags) in sorted(extract.restrictions.items()):
        if all(
            one in (extract.ways if kind == "way" else extract.nodes) for kind, one, _ in members
        ):
            element = Element("relation", id=positive(number))
            for kind, one, role in members:
                SubElement(element, "member", type=kind, ref=positive(one), role=role)
            yield with_tags(element, tags)


def _ways_in(edge: Element) -> set[int]:
    names = [one.get("value", "") for one in edge.iter("param") if one.get("key") == "origId"]
    names += [] if edge.get("function") else [edge.attrib["id"]]
    numbers = (word.lstrip("-").partition("#")[0] for name in names for word in name.split())
    return {int(number) for number in numbers if number.isdigit()}


def _length_m(extract: Extract, way: _Way) -> float:
    places = [extract.nodes[node] for node in way.nodes]
    narrowing = math.cos(math.radians(places[0].latitude))
    return _METRES_A_DEGREE * sum(
        math.hypot(narrowing * (a.longitude - b.longitude), a.latitude - b.latitude)
        for a, b in pairwise(places)
    )
