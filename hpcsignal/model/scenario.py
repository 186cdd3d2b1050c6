"""The network, its signals and its vehicles.

Links and signals are sorted by id, and vehicles by departure and then id, so that no result depends
on the order of a file's rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcsignal.errors import InputError, some_of
from hpcsignal.model.arrays import Array, FrozenArrays, offsets, ranges, records
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import Rings, Turns
from hpcsignal.model.street import Street

NO_SIGNAL = -1
LONGEST_HORIZON_S = 14 * 86_400
EPOCH_S = 10**9  # a departure this late is probably a Unix time
MOST_PHASES_A_SIGNAL = 64
MOST_VEHICLES = 20_000_000
# Objectives are summed in whole milliseconds, so that no sum depends on its order.
MS = 1000
WEIGHTS = (0.001, 1000)
NO_CLASS = "other"
_VEHICLES_A_PART = 100_000

# The optional columns of links.csv. A number that is not given is NaN, and a list is empty text.
LINK_NUMBERS = {
    "length_m": (0, 10**7),
    "permissive_factor": (0, 1),
    "yellow_factor": (0, 1),
    "max_red_s": (10, 10**6),
    "walk_wait_s": (0, 10**4),
    "flashing_s": (0, 600),
    "lanes": (0, 20),
    "bay_m": (0, 10**5),
    "bay_lanes": (1, 20),
    "speed_mps": (0.5, 100),
}
LINK_FLAGS = ("keep_clear", "single_file", "gives_way")
LINK_LISTS = ("oncoming", "bends")
# These say what the street looks like, and change no loading.
OF_THE_LANES = ("lanes", "bay_m", "bay_lanes", "speed_mps", "bends")
# A change of phase that takes longer than its first phase's own clearance.
CHANGE = records("phase", "following", "yellow_s", "all_red_s")
# From `from_s` up to `to_s`, a link has only `per_mille` thousandths of its capacity. A scenario's
# incidents are sorted, and no two of one link overlap.
INCIDENT = records("link", "from_s", "to_s", "per_mille")
FULL_CAPACITY = 1000


@dataclass(frozen=True, eq=False)
class Links(FrozenArrays):
    """The links of the queue model, by column."""

    ids: tuple[str, ...]
    from_node_ids: tuple[str, ...]
    to_node_ids: tuple[str, ...]
    free_flow_s: Array
    capacity_vph: Array
    storage_veh: Array
    signal: Array
    length_m: Array
    permissive_factor: Array  # these two are NaN where the scenario's holds
    yellow_factor: Array
    oncoming: tuple[str, ...]  # the links whose traffic a turn crosses, as ids
    # These guide the search, and change no loading of the scenario's own day.
    max_red_s: Array
    walk_wait_s: Array  # it marks a crossing: a person's mean wait there, under the existing timing
    flashing_s: Array  # how long before the end of its green a crossing's walk ends
    keep_clear: Array
    single_file: Array
    gives_way: Array
    # These describe the street that the links stand for.
    lanes: Array
    bay_m: Array
    bay_lanes: Array
    speed_mps: Array
    bends: tuple[str, ...]  # the nodes that a road passes, as ids

    def equals(self, other: "Links") -> bool:
        return all(
            np.array_equal(column, getattr(other, name), equal_nan=True)
            if isinstance(column, np.ndarray)
            else column == getattr(other, name)
            for name, column in vars(self).items()
        )

    @property
    def crosswalks(self) -> Array:
        """The links on which people cross a road at a signal."""
        return np.flatnonzero(~np.isnan(self.walk_wait_s) & (self.signal != NO_SIGNAL))

    @property
    def guarded(self) -> bool:
        """Whether some link asks the search for more than a low delay."""
        return bool(self.keep_clear.any() or not np.isnan(self.max_red_s).all())


@dataclass(frozen=True, eq=False)
class Phases(FrozenArrays):
    """All signals' phases. Signal s has those from `first[s]` up to `first[s + 1]`, in sequence."""

    ids: tuple[str, ...]
    first: Array
    min_green_s: Array
    max_green_s: Array
    yellow_s: Array
    all_red_s: Array
    protected: Array  # rows of (phase, link)
    permissive: Array
    fixed_sequence: Array  # whether the phase's signal keeps its order whatever the options say
    sumo_states: tuple[str, ...]  # these two are only carried for the export, and may be empty
    sumo_steps: tuple[str, ...]
    extends_to_s: Array  # how long traffic can keep the existing green going; 0 if it is fixed
    changes: Array = field(default_factory=lambda: np.zeros(0, CHANGE))  # sorted
    # If a signal's heads are known, used or not: for each phase, 1 for each that is green, else 0.
    green_heads: tuple[str, ...] = ()

    def heads_served(self, signal: int, phases: int) -> list[list[bool]]:
        """Say of each head of a signal whether it is green in each of its first phases."""
        shown = self.green_heads[self.first[signal] :][:phases]
        return [[light == "1" for light in head] for head in zip(*shown, strict=False)]


@dataclass(frozen=True, eq=False)
class Routes(FrozenArrays):
    """The distinct paths. Route r drives `links[first[r]:first[r + 1]]`."""

    first: Array
    links: Array
    travel_s: Array  # on each of those links: its free-flow time, or the vehicles' own

    @property
    def trip_s(self) -> Array:
        return np.diff(offsets(self.travel_s)[self.first])

    @property
    def reached_s(self) -> Array:
        """How long after departing a vehicle that never waits enters each of `links`."""
        driven_s = offsets(self.travel_s)
        return driven_s[:-1] - np.repeat(driven_s[self.first[:-1]], np.diff(self.first))

    def total(self, per_link: Array) -> Array:
        """Sum a quantity of the links along each route."""
        return np.diff(offsets(per_link[self.links])[self.first])


@dataclass(frozen=True, eq=False)
class Vehicles(FrozenArrays):
    """The vehicles, by column."""

    ids: tuple[str, ...]
    depart_s: Array
    route: Array
    observed_travel_s: Array  # NaN where not given
    vehicle_class: Array  # a number among the scenario's classes
    weight_ms: Array  # what a second of its delay adds to the objective

    @property
    def weighted(self) -> bool:
        return bool((self.weight_ms != MS).any())


@dataclass(frozen=True, eq=False)
class Places(FrozenArrays):
    """Node coordinates and zones. Both are optional, and neither changes a result."""

    node_ids: tuple[str, ...] = ()
    coordinates: Array = field(default_factory=lambda: np.zeros((0, 2)))
    zone_ids: tuple[str, ...] = ()
    zone_link: Array = field(default_factory=lambda: np.zeros(0, np.int32))


@dataclass(frozen=True, eq=False)
class Visits(FrozenArrays):
    """Each vehicle's links in driving order. Vehicle v's are `first[v]` up to `first[v + 1]`."""

    first: Array
    vehicle: Array
    link: Array
    travel_s: Array
    free_flow_entry_s: Array  # when the vehicle would enter, had it never waited


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A network with its signals and vehicles. Get one from `read_scenario`."""

    name: str
    horizon_s: int
    signal_ids: tuple[str, ...]
    links: Links
    phases: Phases
    routes: Routes
    vehicles: Vehicles
    horizon_stated: bool = True
    start_time_s: int = 0
    permissive_factor: float = 0.5
    yellow_factor: float = 0.5
    startup_lost_s: int = 0
    speed_spread: float = 0.1  # these two are the samples'
    speed_share: float = 1.0
    samples: int = 0  # this and the next hold unless a run's options say otherwise
    max_wait_s: int | None = None
    sumo_config: str = ""  # the path of the configuration that `replay` runs
    places: Places = field(default_factory=Places)
    field_plan: Plan | None = None
    notes: tuple[str, ...] = ()  # what the reader rounded or found suspicious
    sumo_lead_in_s: int = 0  # how long before second 0 an export has to serve traffic
    rings: Rings = field(default_factory=Rings)
    turns: Turns = field(default_factory=Turns)
    utdf: Array = field(default_factory=lambda: np.zeros(0, np.uint8))  # the file it came from
    drives_on_left: bool = False
    classes: tuple[str, ...] = (NO_CLASS,)
    # Its traffic over that of its files. With 0, its vehicles only stand for the network's turns.
    demand: float = 1.0
    source: str = ""  # the folder that it was read from
    street: Street | None = None  # what its links were compiled from; None if it has links alone
    lane_blocking: bool = False  # whether bays and shared lanes are links, which can fill
    incidents: Array = field(default_factory=lambda: np.zeros(0, INCIDENT))
    # The files of its later periods, end to end, and for each a row of (from_s, its last byte + 1).
    later_utdf: Array = field(default_factory=lambda: np.zeros(0, np.uint8))
    later_utdf_ends: Array = field(default_factory=lambda: np.zeros((0, 2), np.int64))

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name!r}: {len(self.signal_ids)} signals, {len(self.links.ids)} "
            f"links, {len(self.vehicles.ids)} vehicles, {self.horizon_s} s>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is worked out again when it is needed, for `visits` are large."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def signal_number(self, signal: int | str) -> int:
        """Return the place among `signal_ids` of a signal that is named by its id, or by that."""
        ids = self.signal_ids
        if isinstance(signal, str) and signal in ids:
            return ids.index(signal)
        if isinstance(signal, int | np.integer) and 0 <= signal < len(ids):
            return int(signal)
        raise InputError(
            f"Scenario {self.name!r} has no signal {signal!r}. Name one by its place, from 0 to "
            f"{len(ids) - 1}, or by its id as text: {some_of(ids)}."
        )

    def phase_ids(self, signal: int | str) -> tuple[str, ...]:
        signal = self.signal_number(signal)
        return self.phases.ids[self.phases.first[signal] : self.phases.first[signal + 1]]

    def fixed_sequences(self, sequence: str) -> Array:
        """Say of each signal whether it has to show its phases in order."""
        marked = np.diff(offsets(self.phases.fixed_sequence)[self.phases.first]) > 0
        return marked | (sequence == "fixed")

    @property
    def demand_s(self) -> tuple[int, int]:
        """When departures begin and end."""
        depart_s = self.vehicles.depart_s
        start_s = min(int(depart_s[0]), self.horizon_s - 1)
        return start_s, min(int(depart_s[-1]) + 1, self.horizon_s)

    @cached_property
    def oncoming(self) -> Array:
        """Rows of (turn, link whose traffic it crosses)."""
        links = self.links
        number = {name: link for link, name in enumerate(links.ids)} if any(links.oncoming) else {}
        pairs = [
            (turn, number[name])
            for turn, names in enumerate(links.oncoming)
            for name in names.split()
        ]
        return np.array(pairs, np.int32).reshape(-1, 2)

    @property
    def yellow_factors(self) -> Array:
        return np.nan_to_num(self.links.yellow_factor, nan=self.yellow_factor)

    @cached_property
    def visits(self) -> Visits:
        """These take some 200 bytes a vehicle. Code that may meet a long horizon uses `parts`."""
        route = self.vehicles.route
        counts = np.diff(self.routes.first)[route]
        position = ranges(self.routes.first[route], counts)
        depart_s = np.repeat(self.vehicles.depart_s, counts)
        return Visits(
            first=offsets(counts),
            vehicle=np.repeat(np.arange(len(route), dtype=np.int32), counts),
            link=self.routes.links[position],
            travel_s=self.routes.travel_s[position],
            free_flow_entry_s=self.routes.reached_s[position] + depart_s,
        )

    @property
    def first_visits(self) -> Array:
        """`visits.first`, without the rest."""
        return offsets(np.diff(self.routes.first)[self.vehicles.route])

    def route_counts(self, vehicles: slice | Array = slice(None)) -> Array:
        """Count each route's vehicles, of all or of some."""
        return np.bincount(self.vehicles.route[vehicles], minlength=len(self.routes.first) - 1)

    def link_counts(self, vehicles: slice = slice(None)) -> Array:
        """Count how often each link is driven, by all vehicles or by some."""
        routes = self.routes
        driven = np.repeat(self.route_counts(vehicles), np.diff(routes.first))
        return np.bincount(routes.links, driven, len(self.links.ids)).astype(np.int64)

    def parts(self) -> Iterator["Scenario"]:
        """Yield the scenario with some of its vehicles at a time, in order."""
        if len(self.vehicles.ids) <= _VEHICLES_A_PART:
            yield self
            return
        for start in range(0, len(self.vehicles.ids), _VEHICLES_A_PART):
            columns = vars(self.vehicles).values()
            vehicles = Vehicles(*(column[start : start + _VEHICLES_A_PART] for column in columns))
            yield replace(self, vehicles=vehicles)

    def shares(self, permissive: bool = True) -> Array:
        """Return the paper's m: each link's share of its capacity in each phase of its signal."""
        phases = self.phases
        share = np.zeros((len(self.links.ids), np.diff(phases.first).max(initial=1)))
        yielding = phases.permissive
        if not permissive:
            yielding = yielding[~np.isin(yielding[:, 1], phases.protected[:, 1])]
        factor = np.nan_to_num(self.links.permissive_factor, nan=self.permissive_factor)
        for pairs, value in ((yielding, factor[yielding[:, 1]]), (phases.protected, 1.0)):
            phase, link = pairs.T
            share[link, phase - phases.first[self.links.signal[link]]] = value
        return share


def blank_link_columns(count: int) -> dict[str, Any]:
    """Return the optional columns of so many links, with nothing given."""
    return {
        **{name: np.full(count, np.nan) for name in LINK_NUMBERS},
        **{name: np.zeros(count, bool) for name in LINK_FLAGS},
        **dict.fromkeys(LINK_LISTS, ("",) * count),
    }


# A path's links, and the time on each.
Course = tuple[tuple[int, ...], tuple[int, ...]]


def id_order(name: str) -> tuple[int, str]:
    """Sort ids so that '9' comes before '10'."""
    return len(name), name


def departure_order(ids: Sequence[str], depart_s: Array) -> Array:
    """Sort by departure and then by `id_order`, with no Python call for each vehicle."""
    lengths = np.fromiter(map(len, ids), np.int32, len(ids))
    by_text = np.argsort(np.array(ids, object), kind="stable")
    return by_text[np.lexsort((lengths[by_text], depart_s[by_text]))]


def numbered_classes(names: Sequence[str]) -> tuple[tuple[str, ...], Array]:
    """Return the distinct classes of some vehicles, and the number of each one's."""
    classes = tuple(sorted({name or NO_CLASS for name in {*names}}))
    number = {name: classes.index(name or NO_CLASS) for name in {*names}}
    return classes, np.fromiter(map(number.__getitem__, names), np.int16, len(names))


def distinct_routes(courses: Sequence[Course]) -> tuple[Routes, Array]:
    """Return the routes of some courses, and the number of each course's."""
    distinct = sorted({*courses})
    route_of = {course: route for route, course in enumerate(distinct)}
    routes = Routes(
        first=offsets([len(links) for links, _ in distinct]),
        links=np.array([link for links, _ in distinct for link in links], np.int32),
        travel_s=np.array([s for _, times_s in distinct for s in times_s], np.int32),
    )
    return routes, np.array([route_of[course] for course in courses], np.int32)


def sorted_vehicles(
    ids: Sequence[str],
    depart_s: Array,
    courses: Sequence[Course],
    course: Array,
    observed_travel_s: Array,
    vehicle_class: Array | None = None,
    weights: Array | None = None,
) -> tuple[Routes, Vehicles]:
    """Put vehicles in order, and gather their distinct paths. Each drives `courses[course]`."""
    order = departure_order(ids, depart_s)
    routes, route = distinct_routes(courses)
    vehicle_class = np.zeros(len(ids), np.int16) if vehicle_class is None else vehicle_class
    weights = np.ones(len(ids)) if weights is None else weights
    return routes, Vehicles(
        ids=tuple(np.array(ids, object)[order]),
        depart_s=depart_s[order],
        route=route[course[order]],
        observed_travel_s=observed_travel_s[order],
        vehicle_class=vehicle_class[order],
        weight_ms=np.rint(MS * weights[order]).astype(np.int32),
    )
