"""Working out the nodes, links and units that a UTDF file lacks, from what it does have.

[Lanes] names each approach's nodes, length and speed, so a file may do without [Network], [Nodes]
and [Links]. The same rules stand in for a single row or value that cannot be read.
"""

import math
from collections import Counter, defaultdict, deque

from hpcsignal.formats.utdf.sheet import Block, Sheet, UtdfRecord

SIGNAL = 0
EXTERNAL = 1
BEND = 2  # of a node's `TYPE`; the others are junctions without signals
_UNSIGNALLED = 3
# The seconds that one unit of length takes at one unit of speed, by the value of `Metric`.
_UNIT_TIME_S = (0.3048 / 0.44704, 3.6)
# Degrees clockwise from north.
_HEADINGS = {"NB": 0, "NE": 45, "EB": 90, "SE": 135, "SB": 180, "SW": 225, "WB": 270, "NW": 315}
_TURNS = {"T": 0, "R": 90, "R2": 135, "U": 180, "L2": 225, "L": 270}
_USUAL_LENGTH = 300  # in the file's unit, of a road whose length nothing gives


def complete_layout(sheet: Sheet) -> None:
    """Add the rows of [Links] and [Nodes] that are missing."""
    lacking = [name for name in sheet.records["Lanes"] if name not in sheet.records["Links"]]
    if derived := [name for name in lacking if _add_links(sheet, name)]:
        sheet.remark("Links", "These junctions' roads are taken from [Lanes]", derived)
    named = {*sheet.records["Links"], *sheet.records["Lanes"]}
    for name in sheet.records["Links"]:
        links = sheet.block("Links", name)
        named |= {links.id("Up ID", column) for column in links.columns("Up ID")}
    for lanes in (sheet.block("Lanes", name) for name in derived):
        named |= {lanes.id("Dest Node", column) for column in lanes.columns("Dest Node")}
    if missing := sorted(filter(str.isdecimal, named - sheet.records["Nodes"].keys()), key=int):
        sheet.remark("Nodes", "These nodes are placed by their roads' lengths", missing)
    for name in missing:
        sheet.put("Nodes", name, "", UtdfRecord(None, {}, {}))


def is_metric(sheet: Sheet) -> bool:
    """If the file does not say, its links' times show whether they are in feet or in metres."""
    network = sheet.block("Network")
    if (stated := network.number("Metric", default=-1, most=1, whole=True)) >= 0:
        return stated > 0
    votes = Counter[int]()
    for links in (sheet.block("Links", name) for name in sheet.records["Links"]):
        for column in links.columns("Time"):
            length, speed, time_s = (links.number(n, column) for n in ("Distance", "Speed", "Time"))
            for metric, unit_s in enumerate(_UNIT_TIME_S):
                fits = math.isclose(unit_s * length, time_s * speed, rel_tol=0.1)
                votes[metric] += bool(length) and fits
    metric = votes[1] > votes[0]
    units = "metres and km/h" if metric else "feet and mph"
    why = "as the travel times show" if +votes else "which nothing confirms"
    sheet.remark("Network", f"The units are taken as {units}, {why}. To say so, add", ["Metric"])
    return metric


def kind_of(sheet: Sheet, name: str) -> int:
    """Return a node's `TYPE`, or the one that its other rows imply."""
    stated = sheet.block("Nodes", name).number("", "TYPE", -1, most=9, whole=True)
    lanes = sheet.block("Lanes", name)
    if stated >= 0:
        return int(stated)
    if lanes.records:
        return SIGNAL if lanes.columns("Phase1") or lanes.columns("PermPhase1") else _UNSIGNALLED
    return BEND if len(sheet.block("Links", name).columns("Up ID")) > 1 else EXTERNAL


def places_of(sheet: Sheet) -> dict[str, complex]:
    """Return each node's x and y in the file's unit. One with none is placed from a neighbour."""
    places = {}
    for name in sheet.records["Nodes"]:
        node = sheet.block("Nodes", name)
        x, y = (node.number("", axis, math.nan, -1e9, 1e9) for axis in "XY")
        if not math.isnan(x + y):
            places[name] = complex(x, y)
    unplaced = [name for name in sheet.records["Nodes"] if name not in places]
    steps = _steps(sheet) if unplaced else {}
    pending = deque(places)
    while unplaced:
        if not pending:  # a part that no road joins to the rest goes beside it
            east = max((place.real + 2 * _USUAL_LENGTH for place in places.values()), default=0)
            places[unplaced[0]] = complex(east, 0)
            pending.append(unplaced[0])
        while pending:
            name = pending.popleft()
            for other, step in steps.get(name, {}).items():
                if other not in places:
                    places[other] = places[name] + step
                    pending.append(other)
        unplaced = [name for name in unplaced if name not in places]
    return places


def _add_links(sheet: Sheet, junction: str) -> bool:
    lanes = sheet.block("Lanes", junction)
    approaches = defaultdict[str, list[str]](list)
    for column in lanes.columns("Up Node"):
        approaches[column[:2]].append(column)
    if not approaches:
        return False
    for record, source in (
        ("Up ID", "Up Node"),
        ("Distance", "Distance"),
        ("Speed", "Speed"),
        ("Time", "TravelTime"),
    ):
        stated = lanes.record(source)
        cells = {
            way: stated.cells[column]
            for way, columns in approaches.items()
            for column in columns
            if stated and column in stated.cells
        }
        sheet.put("Links", junction, record, UtdfRecord(stated.line if stated else None, cells, {}))
    widths = {way: f"{_through_lanes(lanes, columns):g}" for way, columns in approaches.items()}
    sheet.put("Links", junction, "Lanes", UtdfRecord(None, widths, {}))
    return True


def _through_lanes(lanes: Block, columns: list[str]) -> float:
    """Count an approach's lanes that are no bays."""
    full = (column for column in columns if not lanes.number("Storage", column))
    return sum(lanes.number("Lanes", column, most=20, whole=True) for column in full)


def _steps(sheet: Sheet) -> dict[str, dict[str, complex]]:
    """Return the way from each node to each of its neighbours."""
    steps = defaultdict[str, dict[str, complex]](dict)

    def add(start: str, end: str, length: float, degrees: int) -> None:
        step = length * complex(math.sin(math.radians(degrees)), math.cos(math.radians(degrees)))
        steps[start].setdefault(end, step)
        steps[end].setdefault(start, -step)

    for name in sheet.records["Links"]:
        links = sheet.block("Links", name)
        for way in (way for way in links.columns("Up ID") if way in _HEADINGS):
            length = links.number("Distance", way) or _USUAL_LENGTH
            add(links.id("Up ID", way), name, length, _HEADINGS[way])
    for name in sheet.records["Lanes"]:  # a one-way exit is no approach of any junction
        lanes = sheet.block("Lanes", name)
        for column in lanes.columns("Dest Node"):
            if column[:2] in _HEADINGS and column[2:] in _TURNS:
                degrees = _HEADINGS[column[:2]] + _TURNS[column[2:]]
                add(name, lanes.id("Dest Node", column), _USUAL_LENGTH, degrees)
    return steps
