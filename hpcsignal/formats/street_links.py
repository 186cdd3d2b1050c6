"""A folder's links: those of links.csv, or those that its street compiles to.

A folder may hold both, and either may have been edited. Its scenario.toml has a digest of the links
as they were written, which tells which.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.links import CompiledStreet, compile_street, exit_name, gate_name, link_pairs
from hpcsignal.errors import InputError, some_of
from hpcsignal.formats.network_csv import read_links
from hpcsignal.formats.street_checks import check_street
from hpcsignal.formats.street_csv import read_street
from hpcsignal.formats.table import Table
from hpcsignal.model.roads import bay_name
from hpcsignal.model.scenario import NO_SIGNAL, Links, Places, Scenario
from hpcsignal.model.street import Street

_MOST_NAMED = 5


class FolderLinks(NamedTuple):
    """The links that count, and where they came from."""

    links: Links
    signal_ids: tuple[str, ...]
    sources: dict[str, tuple[Table, int]]  # by id, the row that describes a link
    street: Street | None = None
    compiled: CompiledStreet | None = None
    # Unless links.csv has these links, the paths in vehicles.csv may name bays and gates that are
    # gone. This has the ids of any that there were.
    former_queues: frozenset[str] | None = None
    notes: tuple[str, ...] = ()


def links_digest(links: Links, signal_ids: tuple[str, ...]) -> str:
    digest = hashlib.sha256(json.dumps(signal_ids).encode())
    for _, column in sorted(vars(links).items()):
        if isinstance(column, tuple):
            digest.update(json.dumps(column).encode())
        else:
            # Neither a NaN nor a zero has just one pattern of bits.
            digest.update((np.nan_to_num(column.astype(float), nan=-1) + 0).astype("<f8").tobytes())
    return digest.hexdigest()[:16]


def folder_links(
    folder: Path, tables: Mapping[str, Table], places: Places, lane_blocking: bool, digest: str
) -> FolderLinks:
    """With a street, raise the faults so far: one that has any cannot be compiled."""
    listed = None
    if "links" in tables:
        listed = FolderLinks(*read_links(tables["links"]), _sources(tables, links="link_id"))
    if listed and "roads" not in tables:
        return listed
    faults = tables["roads"].faults
    street = read_street(tables)
    faults.raise_any()
    check_street(street, tables)
    faults.raise_any()
    compiled = compile_street(street, lane_blocking, places)
    sources = _sources(tables, lane_groups="lane_group_id", crosswalks="crosswalk_id")
    of_street = FolderLinks(compiled.links, compiled.signal_ids, sources, street, compiled)
    if not listed:
        return of_street._replace(former_queues=frozenset())
    if listed.signal_ids == compiled.signal_ids and listed.links.equals(compiled.links):
        return of_street
    changed = some_of(_differing(listed, of_street), _MOST_NAMED)
    if links_digest(listed.links, listed.signal_ids) == digest:
        note = (
            f"The street was edited, which changes the links {changed}. links.csv is out of date "
            "and is not used: you can delete it."
        )
        if "vehicles" in tables and any(tables["vehicles"].text("link_times_s")):
            note += " Vehicles with link_times_s keep those, whatever their links' times are now."
        return of_street._replace(former_queues=_queues(listed.links), notes=(note,))
    if links_digest(compiled.links, compiled.signal_ids) == digest:
        note = (
            f"links.csv was edited, at {changed}. Its links are used, and the street's tables are "
            "not. So the capacities of turns that give way no longer follow the demand."
        )
        return listed._replace(notes=(note,))
    raise InputError(
        f"{folder}: links.csv and the street's tables disagree, at {changed}, and both seem to "
        "have been edited. To use the street, delete links.csv. To use links.csv, set format = 1 "
        "in scenario.toml."
    )


def with_current_paths(vehicles: Table, found: FolderLinks) -> Table:
    """Put into each path the bays and gates that the street has now, and take out any others."""
    if not (found.street and found.compiled) or found.former_queues is None:
        return vehicles
    paths = _Paths(found.street, found.compiled, found.former_queues)
    cells = [*zip(vehicles.text("path"), vehicles.text("link_times_s"), strict=True)]
    current = {pair: paths.current(*pair) for pair in {*cells}}
    columns = {
        "path": [current[pair][0] for pair in cells],
        "link_times_s": [current[pair][1] for pair in cells],
    }
    return replace(vehicles, cells=vehicles.cells | columns)


def notes_on_paths(scenario: Scenario, compiled: CompiledStreet) -> list[str]:
    """Find the paths that go from one road to another where the street has no movement."""
    ids = scenario.links.ids
    number = {name: link for link, name in enumerate(ids)}
    allowed = [number[one] * len(ids) + number[other] for one, other in link_pairs(compiled.ways)]
    routes = scenario.routes
    steps = routes.links[:-1].astype(np.int64) * len(ids) + routes.links[1:]
    unknown = ~np.isin(steps, allowed)
    unknown[routes.first[1:-1] - 1] = False  # from one route's end to the next one's start
    pairs = (divmod(step, len(ids)) for step in np.unique(steps[unknown]).tolist())
    named = [f"from {ids[one]} to {ids[other]}" for one, other in pairs]
    if not named:
        return []
    return [
        f"Some paths go where the street has no movement: {some_of(named, _MOST_NAMED)}. Add "
        "those to road_movements.csv, or correct vehicles.csv."
    ]


def check_detectors(scenario: Scenario, street: Street, rings_path: Path) -> list[str]:
    """Hold the street's detectors against those that rings.csv wires to phases. Return notes."""
    wired = {scenario.links.ids[link] for link in scenario.rings.detectors[:, 1].tolist()}
    laid = {detector.lane_group_id for detector in street.detectors}
    if missing := sorted(wired - laid):
        raise InputError(
            f"{rings_path}: it lists detectors on {some_of(missing, _MOST_NAMED)}, which "
            "detectors.csv does not have. Add them there, or take them out here."
        )
    if idle := some_of(sorted(laid - wired), _MOST_NAMED):
        return [f"The detectors on {idle} call no phase. List them in rings.csv."]
    return []


class _Paths:
    """Rewrites the cells of vehicles.csv. What it does not know, it leaves for the reader."""

    def __init__(self, street: Street, compiled: CompiledStreet, former: frozenset[str]) -> None:
        links = compiled.links
        self._time_s = dict(zip(links.ids, map(str, links.free_flow_s.tolist()), strict=True))
        self._before = {
            movement.lane_group_id: way[: way.index(movement.lane_group_id)]
            for movement, way in compiled.ways.items()
            if way
        }
        self._queues = {
            *former,
            *(gate_name(road.id) for road in street.roads),
            *(bay_name(group.id) for group in street.lane_groups),
            *(group.shared_id for group in street.lane_groups),
        }
        self._queues -= {
            *(road.id for road in street.roads),
            *(group.id for group in street.lane_groups),
            *(exit_name(movement.id) for movement in street.movements),
        }

    def current(self, path: str, times: str) -> tuple[str, str]:
        names = path.split()
        own_s = times.split()
        if own_s and len(own_s) != len(names):
            return path, times
        visits = list[tuple[str, str]]()
        queued_s = {}
        for name, time_s in zip(names, own_s or [""] * len(names), strict=True):
            if name in self._queues:
                queued_s[name] = time_s
                continue
            # A vehicle that starts at a stop line has no bay before it.
            before = self._before.get(name, ()) if visits or queued_s else ()
            visits += [(link, queued_s.get(link, self._time_s[link])) for link in before]
            visits.append((name, time_s))
            queued_s = {}
        visits += queued_s.items()
        path = " ".join(name for name, _ in visits)
        return path, " ".join(time_s for _, time_s in visits) if own_s else ""


def _sources(tables: Mapping[str, Table], **id_columns: str) -> dict[str, tuple[Table, int]]:
    return {
        name: (tables[file], row)
        for file, column in id_columns.items()
        if file in tables
        for row, name in enumerate(tables[file].text(column))
    }


def _queues(links: Links) -> frozenset[str]:
    """A bay or a gate is the only kind of link that has the id of its last node, and no signal."""
    rows = zip(links.ids, links.to_node_ids, links.signal.tolist(), strict=True)
    return frozenset(name for name, end, signal in rows if name == end and signal == NO_SIGNAL)


def _differing(one: FolderLinks, other: FolderLinks) -> list[str]:
    """List the links that are not the same in both."""

    def rows(found: FolderLinks) -> dict[str, tuple]:
        signal_ids = np.array([*found.signal_ids, ""])
        columns = vars(found.links) | {"signal": tuple(signal_ids[found.links.signal])}
        comparable = (
            column if isinstance(column, tuple) else np.nan_to_num(column, nan=-1).tolist()
            for column in columns.values()
        )
        return dict(zip(found.links.ids, zip(*comparable, strict=True), strict=True))

    ours = rows(one)
    theirs = rows(other)
    return [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
