"""A SUMO scenario's files, and the self-contained copy that an imported scenario keeps of them."""

import math
import os
import re
import shutil
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import quote, unquote
from xml.etree import ElementTree

from hpcsignal.errors import InputError
from hpcsignal.sumo.tools import elements, run_tool, seconds

CONFIG = "scenario.sumocfg"
ROUTES = "routes.rou.xml"
TYPES = "types.add.xml"
PROGRAMS = "programs.add.xml"
EXTRAS = "extras.add.xml"
WALKERS = "walkers.rou.xml"
TRAVELLERS = {"person", "personFlow", "container", "containerFlow"}
YES = ("true", "1", "yes", "on", "t", "x")  # as SUMO reads a switch
VEHICLES = {"vehicle", "trip", "flow"}

# Options that only record or display a run are dropped, and so is the mesoscopic mode, which
# hardly heeds signals. Every other one is passed to SUMO.
_RECORDING = re.compile(
    r"output|report|gui_only|traci_server|mesoscopic|(vehroutes|tripinfo|fcd|ssm)_device"
)
_RECORDING_OPTION = re.compile(r".*output|device\.\w+\.file|random")
_INPUTS = re.compile(r"weight-files|load-state|astar\..*|phemlight-path|device\.fcd-replay\.files?")
# These shape the demand, which the copy holds as it was driven.
_SHAPING = re.compile(
    rf"scale.*|seed|random-depart-offset|load-state.*|device\.rerouting\..*|{_INPUTS.pattern}"
)
_TYPES = {"vType", "vTypeDistribution"}
_WRAPPERS = {"add", "additional", "additionals", "routes", "tlLogics"}
_DEEPEST_INCLUDE = 20
_USUAL_FLOW_S = 86_400  # how long SUMO lets a flow with no end last


@dataclass
class Source:
    """The files and settings of a SUMO configuration."""

    net: Path
    routes: list[Path]
    additional: list[Path] = field(default_factory=list)
    begin_s: float | None = None
    end_s: float | None = None
    settings: dict[str, str] = field(default_factory=dict)


def read_config(path: Path) -> Source:
    """Have SUMO read a configuration, and write it back under its options' full names."""
    for _ in elements(path):  # a file that is missing or broken gets our plainer message
        pass
    said = run_tool("sumo", "-c", f"./{path.name}", "-C", "stdout", folder=path.parent)
    root = ElementTree.fromstring(said[said.index("<?xml") : said.rindex(">") + 1])
    values = {
        option.tag: _filled_in(option.get("value", ""))
        for section in root
        for option in section
        if not (_RECORDING.fullmatch(section.tag) or _RECORDING_OPTION.fullmatch(option.tag))
    }

    def files(key: str) -> list[Path]:
        # SUMO writes the configuration's folder before any space that follows a comma.
        names = (
            unquote(name).removeprefix("./").strip() for name in values.pop(key, "").split(",")
        )
        return [(path.parent / os.path.expanduser(name)).absolute() for name in names if name]

    nets, routes, additional = map(files, ("net-file", "route-files", "additional-files"))
    for key, ignored in (
        ("ignore.routeelements", routes),
        ("ignore.additionalelements", additional),
    ):
        if values.pop(key, "").lower() in YES:
            ignored.clear()
    if not nets:
        raise InputError(
            f"{path}: no net-file is named. Give a .sumocfg, or a .net.xml with --routes."
        )
    for key in [*filter(_INPUTS.fullmatch, values)]:
        values[key] = _listed(files(key))
    begin_s, end_s = (
        seconds(values.pop(key), path) if values.get(key) else None for key in ("begin", "end")
    )
    end_s = end_s if end_s is not None and end_s >= 0 else None
    return Source(nets[0], routes, additional, begin_s, end_s, values)


def write_config(path: Path, source: Source) -> None:
    """Write a configuration. It names the files in its own folder by their names alone."""
    files = {
        "net-file": [source.net],
        "route-files": source.routes,
        "additional-files": source.additional,
    }
    values = {
        key: _listed([Path(one.name) if one.parent == path.parent else one for one in paths])
        for key, paths in files.items()
        if paths
    }
    times_s = {"begin": source.begin_s, "end": source.end_s}
    values |= {key: str(second) for key, second in times_s.items() if second is not None}
    root = ElementTree.Element("configuration")
    for key, value in (values | source.settings).items():
        ElementTree.SubElement(root, key, value=value)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8")


def with_includes(paths: list[Path], depth: int = 0) -> Iterator[tuple[Path, ElementTree.Element]]:
    """Yield each child of some files' roots, with all that it includes in place."""
    for path in paths:
        if depth > _DEEPEST_INCLUDE:
            raise InputError(f"{path}: its includes go round in a circle. Remove one.")
        for element in elements(path):
            yield from _expanded(path, element, depth)


def write_elements(path: Path, root: str, parts: Iterator[ElementTree.Element]) -> Path:
    with open(path, "wb") as file:
        file.write(f"<{root}>\n".encode())
        for element in parts:
            element.tail = "\n"
            file.write(ElementTree.tostring(element))
        file.write(f"</{root}>\n".encode())
    return path


def without_outputs(source: Source, folder: Path) -> Source:
    """Return the same scenario, set up in a folder so that it writes nothing anywhere else."""
    net = folder / ("network.net.xml.gz" if source.net.suffix == ".gz" else "network.net.xml")
    shutil.copyfile(source.net, net)
    kept = (part for _, part in with_includes(source.additional) if part.tag != "timedEvent")
    additional = write_elements(folder / "all.add.xml", "additional", map(_silenced, kept))
    return replace(source, net=net, additional=[additional])


def copy_source(source: Source, folder: Path) -> Source:
    """Copy all of a scenario that has no outputs, but for the demand and what shapes it."""
    programs = {"tlLogic", "WAUT", "wautJunction"}
    demand = {*VEHICLES, *TRAVELLERS, "interval"}

    def chosen(paths: list[Path], tags: set[str], wanted: bool) -> Iterator[ElementTree.Element]:
        parts = (part for _, part in with_includes(paths) if (part.tag in tags) == wanted)
        return (part for part in map(_silenced, parts) if _stripped(part))

    parts = {
        TYPES: chosen([*source.additional, *source.routes], _TYPES, True),
        EXTRAS: chosen(source.additional, {*programs, *demand, *_TYPES, "calibrator"}, False),
        PROGRAMS: chosen(source.additional, programs, True),
    }
    walkers = sorted(_walkers(source), key=lambda pair: pair[0])
    others = (
        [write_elements(folder / WALKERS, "routes", (one for _, one in walkers))] if walkers else []
    )
    return Source(
        Path(shutil.copyfile(source.net, folder / source.net.name)),
        [folder / ROUTES, *others],
        [write_elements(folder / name, "additional", of_file) for name, of_file in parts.items()],
        source.begin_s,
        settings={
            key: value for key, value in source.settings.items() if not _SHAPING.fullmatch(key)
        },
    )


def start_of(person: ElementTree.Element, path: Path) -> float:
    """Return when a person or a flow starts, or NaN if that waits for a trigger."""
    start = person.get("depart") or person.get("begin", "0")
    return seconds(start, path) if start[:1].isdigit() else math.nan


def _walkers(source: Source) -> Iterator[tuple[float, ElementTree.Element]]:
    """Yield the start of each person who needs no vehicle or named route, and that person."""
    begin_s = source.begin_s or 0
    end_s = source.end_s or math.inf
    for path, person in with_includes([*source.additional, *source.routes]):
        on_foot = person.tag in ("person", "personFlow") and all(
            stage.tag in ("walk", "personTrip", "stop", "param")
            and not {"route", "modes", "vTypes"} & {*stage.attrib}
            for stage in person
        )
        if not on_foot:
            continue
        person = deepcopy(person)
        if person.tag == "personFlow" and not _cut_to_window(person, begin_s, end_s, path):
            continue
        if begin_s <= (start_s := start_of(person, path)) < end_s:
            yield start_s, person


def _cut_to_window(flow: ElementTree.Element, begin_s: float, end_s: float, path: Path) -> bool:
    """Keep the part of a flow that lies in a window, at the same rate. Say whether there is any."""
    values = flow.attrib
    from_s = start_of(flow, path)
    to_s = seconds(values["end"], path) if "end" in values else from_s + _USUAL_FLOW_S
    if not from_s < end_s:
        return False
    if "number" in values:
        if from_s >= begin_s:
            return True
        count = int(values.pop("number"))
        if (period_s := _period_s(values, path)) is None:
            values["period"] = str((to_s - from_s) / max(count, 1))
        else:
            to_s = from_s + count * period_s
        if not count:
            return False
    from_s = max(from_s, begin_s)
    to_s = min(to_s, end_s)
    values.update(begin=str(from_s), end=str(to_s))
    return from_s < to_s


def _period_s(values: dict[str, str], path: Path) -> float | None:
    """Return the mean time between a flow's departures, if it states a rate."""
    period = values.get("period", "")
    if period.startswith("exp("):
        return 1 / float(period[4:-1])
    if period:
        return seconds(period, path)
    for key, unit_s in (("probability", 1), ("perHour", 3600), ("personsPerHour", 3600)):
        if key in values:
            return unit_s / float(values[key])
    return None


def _filled_in(value: str) -> str:
    return re.sub(r"\$\{(.+?)\}", lambda found: os.environ.get(found[1], ""), value)


def _listed(paths: list[Path]) -> str:
    return ",".join(quote(str(path), safe="/:\\") for path in paths)


def _expanded(
    path: Path, element: ElementTree.Element, depth: int
) -> Iterator[tuple[Path, ElementTree.Element]]:
    if element.tag == "include":
        yield from with_includes([path.parent / element.get("href", "")], depth + 1)
        return
    if element.tag in _WRAPPERS:
        yield from (part for child in element for part in _expanded(path, child, depth))
        return
    if element.tag in ("rerouter", "variableSpeedSign", "calibrator") and element.get("file"):
        ElementTree.SubElement(element, "include", href=element.attrib.pop("file"))
    if element.find(".//include") is not None:
        element[:] = [part for child in element for _, part in _expanded(path, child, depth)]
    yield path, element


def _silenced(element: ElementTree.Element) -> ElementTree.Element:
    for part in element.iter():
        for key in {"file", "output"} & {*part.attrib}:
            part.set(key, "NUL")
        if part.tag == "param" and part.get("key", "").rpartition(".")[2] == "file":
            part.set("value", "NUL")
    return element


def _stripped(element: ElementTree.Element) -> bool:
    """Take out what would scale or divert the driven routes again. Say whether anything is left."""
    for kind in element.iter("vType"):
        kind.attrib.pop("scale", None)
    if element.tag != "rerouter":
        return True
    for interval in element:
        interval[:] = interval.findall("closingLaneReroute")
    return any(map(len, element))
