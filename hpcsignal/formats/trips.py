"""Trips between zones, turned into the vehicles of a scenario by shortest path."""

import heapq
import shutil
from collections import Counter, defaultdict
from dataclasses import replace
from math import nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.links import link_pairs
from hpcsignal.compile.recompile import compiled_street_of
from hpcsignal.errors import Faults, InputError, listed
from hpcsignal.formats.date_times import (
    AMBIGUOUS,
    DAY_S,
    AmbiguousDateError,
    has_day_first,
    parsed_date_time,
)
from hpcsignal.formats.scenario_folder import read_scenario
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.formats.table import Table, read_table
from hpcsignal.model.arrays import Array
from hpcsignal.model.horizon import with_ample_horizon
from hpcsignal.model.scenario import (
    LONGEST_HORIZON_S,
    NO_CLASS,
    NO_SIGNAL,
    Scenario,
    sorted_vehicles,
)

_COLUMNS = ("depart_s", "origin_zone", "destination_zone")
_SPELLINGS = {
    **dict.fromkeys(("depart", "departure", "departure_s", "departure_time", "time"), "depart_s"),
    **dict.fromkeys(("origin", "origin_zone_id", "from_zone"), "origin_zone"),
    **dict.fromkeys(("destination", "destination_zone_id", "to_zone"), "destination_zone"),
}


class ZoneTrips(NamedTuple):
    """Trips from zone to zone, by column."""

    ids: list[str]
    depart_s: Array
    origins: list[str]
    destinations: list[str]
    observed_travel_s: Array
    start_time_s: int | None = None


def is_trips_table(path: Path) -> bool:
    try:
        return path.stat().st_size < 2**26 and bool(
            read_table(path, _COLUMNS, Faults(), spellings=_SPELLINGS)
        )
    except (InputError, OSError):
        return False


def read_trips(path: Path) -> ZoneTrips:
    faults = Faults()
    table = read_table(path, _COLUMNS, faults, ["vehicle_id", "observed_travel_s"], _SPELLINGS)
    numbered = [str(number + 1) for number in range(len(table))]
    depart_s, start_time_s = _departures(table)
    trips = ZoneTrips(
        ids=table.ids("vehicle_id", unique=True) if "vehicle_id" in table.cells else numbered,
        depart_s=depart_s,
        origins=table.text("origin_zone"),
        destinations=table.text("destination_zone"),
        observed_travel_s=table.numbers("observed_travel_s", 0, 10**7, optional=True),
        start_time_s=start_time_s,
    )
    faults.raise_any()
    return trips


def _departures(table: Table) -> tuple[Array, int | None]:
    """Read seconds, or dates with times. Those count from the first, whose time of day follows."""
    cells = table.cells["depart_s"]
    day_first = has_day_first(cells)
    try:
        parsed = [
            parsed_date_time(cell, day_first) if ":" in cell else (nan, nan) for cell in cells
        ]
    except AmbiguousDateError:
        raise InputError(f"{table.path}: {AMBIGUOUS}.") from None
    local_s, zone_s = np.reshape(parsed, (-1, 2)).T
    if np.isnan(local_s).all():
        return table.numbers("depart_s", 0, LONGEST_HORIZON_S), None
    # A time with no zone is in that of the first one that has a zone.
    usual_s = next(iter(zone_s[~np.isnan(zone_s)]), 0)
    times_s = local_s - np.nan_to_num(zone_s, nan=usual_s)
    first = int(np.nanargmin(times_s))
    depart_s = times_s - np.floor(times_s[first])
    for row in np.flatnonzero(~(depart_s <= LONGEST_HORIZON_S)).tolist():
        table.fault(
            row,
            f"the departure is {cells[row]!r}. Write a date and a time within 14 days of the "
            f"first, which is {cells[first]!r}.",
        )
    return depart_s, int(local_s[first] % DAY_S)


def import_trips(
    trips: ZoneTrips, source: Path, network: Path, folder: Path, notes: Counter[str]
) -> Scenario:
    """Write a scenario with the network's links and phases, and these trips as its vehicles."""
    scenario = read_scenario(network)
    if not scenario.places.zone_ids:
        raise InputError(
            f"{network}: no zones.csv here. Add one, with the columns zone_id and link_id."
        )
    router = _Router(scenario)
    kept = []
    courses = []
    for row, pair in enumerate(zip(trips.origins, trips.destinations, strict=True)):
        path = router.path(
            *(zone if zone in router.zones else zone.removesuffix(".0") for zone in pair)
        )
        if isinstance(path, str):
            notes[path] += 1
        else:
            kept.append(row)
            courses.append((path, tuple(scenario.links.free_flow_s[list(path)].tolist())))
    if not kept:
        causes = listed("Left out", notes)
        raise InputError(
            f"{source}: no vehicles to import.{causes} Check the zones against zones.csv."
        )
    depart_s = np.floor(trips.depart_s[kept] + 0.5).astype(np.int32)
    rounded = depart_s != trips.depart_s[kept]
    notes["departures that were rounded to whole seconds"] += int(rounded.sum())
    ids = [trips.ids[row] for row in kept]
    observed_s = trips.observed_travel_s[kept]
    routes, vehicles = sorted_vehicles(ids, depart_s, courses, np.arange(len(kept)), observed_s)
    # The network's field plan and SUMO files belong to its own vehicles and its own day.
    scenario = replace(
        scenario,
        name=f"{source.name} on {network.resolve().name}",
        routes=routes,
        vehicles=vehicles,
        classes=(NO_CLASS,),
        demand=1.0,
        start_time_s=scenario.start_time_s if trips.start_time_s is None else trips.start_time_s,
        field_plan=None,
        sumo_config="",
    )
    scenario = with_ample_horizon(scenario)
    write_scenario(folder, scenario)
    if (network / "README.md").is_file():
        shutil.copyfile(network / "README.md", folder / "NETWORK.md")  # its credit goes with it
    return scenario


class _Router:
    """Finds the quickest paths. On a street, they keep to its movements."""

    def __init__(self, scenario: Scenario) -> None:
        self.links = scenario.links
        self.zones = defaultdict[str, list[int]](list)
        self._leaving = defaultdict[str, list[int]](list)
        places = scenario.places
        for zone, link in zip(places.zone_ids, places.zone_link.tolist(), strict=True):
            self.zones[zone].append(link)
        open_links = (self.links.signal == NO_SIGNAL) | scenario.shares().any(axis=1)
        for link in np.flatnonzero(open_links).tolist():
            self._leaving[self.links.from_node_ids[link]].append(link)
        compiled = compiled_street_of(scenario)
        self._movements = link_pairs(compiled.ways) if compiled else None
        self._trees: dict[str, dict[int, tuple[int, int]]] = {}

    def path(self, origin: str, destination: str) -> tuple[int, ...] | str:
        """Return the quickest path, or else the kind of vehicle that has none."""
        if {origin, destination} & {"", "0"} - {*self.zones}:
            return "vehicles with no origin or no destination (zone 0)"
        if origin not in self.zones or destination not in self.zones:
            return "vehicles with a zone that is not in zones.csv"
        if {*self.zones[origin]} & {*self.zones[destination]}:
            return "vehicles that stay within one link"
        if origin not in self._trees:
            self._trees[origin] = self._tree(self.zones[origin])
        tree = self._trees[origin]
        reached = [(tree[link][0], link) for link in self.zones[destination] if link in tree]
        if not reached:
            return "vehicles with no path, such as those that leave by the leg they came from"
        path = [min(reached)[1]]
        while tree[path[-1]][1] >= 0:
            path.append(tree[path[-1]][1])
        return tuple(path[::-1])

    def _onward(self, link: int) -> list[int]:
        ids = self.links.ids
        leaving = self._leaving[self.links.to_node_ids[link]]
        if self._movements is None:
            return leaving
        return [onward for onward in leaving if (ids[link], ids[onward]) in self._movements]

    def _tree(self, sources: list[int]) -> dict[int, tuple[int, int]]:
        """Dijkstra's search: each link's time to its end, and the link before it."""
        times_s = self.links.free_flow_s.tolist()
        tree = {}
        heap = sorted((times_s[link], link, -1) for link in sources)
        while heap:
            time_s, link, before = heapq.heappop(heap)
            if link not in tree:
                tree[link] = time_s, before
                for onward in self._onward(link):
                    heapq.heappush(heap, (time_s + times_s[onward], onward, link))
        return tree
