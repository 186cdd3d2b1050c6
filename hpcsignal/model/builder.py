"""Putting a scenario together by name, for code that makes one. It trusts what it is given."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.scenario import (
    CHANGE,
    LINK_FLAGS,
    LINK_LISTS,
    LINK_NUMBERS,
    NO_SIGNAL,
    Course,
    Links,
    Phases,
    Places,
    Routes,
    Scenario,
    Vehicles,
    id_order,
    numbered_classes,
    sorted_vehicles,
)
from hpcsignal.model.street import Street


class _Phase(NamedTuple):
    """A phase that names its links by id."""

    id: str
    limits_s: Sequence[int]
    protected: Iterable[str]
    permissive: Iterable[str]
    fixed_sequence: bool
    sumo_state: str
    sumo_steps: str
    extends_to_s: int


class ScenarioBuilder:
    """Collects links, phases and vehicles in any order. `compile.links` adds a whole street."""

    def __init__(self) -> None:
        self.street: Street | None = None
        self.lane_blocking = False
        self._links: dict[str, dict[str, Any]] = {}
        self._phases: dict[str, list[_Phase]] = {}
        self._changes: dict[tuple[str, str, str], tuple[int, int]] = {}
        self._vehicles: list[tuple[str, int, tuple, str, float]] = []
        self._nodes: dict[str, tuple[float, float]] = {}

    def add_node(self, node_id: str, x: float, y: float) -> None:
        self._nodes[node_id] = (x, y)

    def add_node_at(self, node_id: str, other_id: str) -> None:
        """Put a node where another is, if that has a place."""
        if other_id in self._nodes:
            self._nodes[node_id] = self._nodes[other_id]

    def add_link(
        self,
        link_id: str,
        nodes: tuple[str, str],
        free_flow_s: int,
        capacity_vph: float,
        storage_veh: int,
        signal_id: str = "",
        length_m: float | None = None,
        **optional: float | str | None,
    ) -> None:
        """`optional` takes the other optional columns of links.csv. None is not given."""
        self._links[link_id] = {
            "nodes": nodes,
            "free_flow_s": free_flow_s,
            "capacity_vph": capacity_vph,
            "storage_veh": storage_veh,
            "signal_id": signal_id,
            "length_m": length_m,
            **optional,
        }

    def add_phase(
        self,
        signal_id: str,
        phase_id: str,
        limits_s: Sequence[int],
        protected: Iterable[str],
        permissive: Iterable[str] = (),
        fixed_sequence: bool = False,
        sumo_state: str = "",
        sumo_steps: str = "",
        extends_to_s: int = 0,
    ) -> None:
        """`limits_s` is the minimum green, maximum green, yellow and all-red."""
        self._phases.setdefault(signal_id, []).append(
            _Phase(
                phase_id,
                limits_s,
                protected,
                permissive,
                fixed_sequence,
                sumo_state,
                sumo_steps,
                extends_to_s,
            )
        )

    def add_change(
        self, signal_id: str, phase_id: str, next_phase_id: str, yellow_s: int, all_red_s: int
    ) -> None:
        """Give one change a longer clearance than its first phase has."""
        self._changes[signal_id, phase_id, next_phase_id] = yellow_s, all_red_s

    def add_vehicle(
        self,
        vehicle_id: str,
        depart_s: int,
        path: Sequence[str],
        times_s: Sequence[int] = (),
        vehicle_class: str = "",
        weight: float = 1,
    ) -> None:
        course = tuple(path), tuple(times_s)
        self._vehicles.append((vehicle_id, depart_s, course, vehicle_class, weight))

    def build(self, name: str, horizon_s: int = 0) -> Scenario:
        signal_ids = tuple(sorted(self._phases, key=id_order))
        links = self.links(signal_ids)
        link_of = {link_id: link for link, link_id in enumerate(links.ids)}
        phases = self._built_phases(signal_ids, link_of)
        classes, routes, vehicles = self._built_vehicles(links, link_of)
        return Scenario(
            name,
            horizon_s,
            signal_ids,
            links,
            phases,
            routes,
            vehicles,
            places=self.places(),
            classes=classes,
            street=self.street,
            lane_blocking=self.lane_blocking,
        )

    def places(self) -> Places:
        node_ids = tuple(sorted(self._nodes))
        return Places(node_ids, np.array([self._nodes[node] for node in node_ids]).reshape(-1, 2))

    def signals_of_links(self) -> tuple[str, ...]:
        named = {row["signal_id"] for row in self._links.values()}
        return tuple(sorted(named - {""}, key=id_order))

    def links(self, signal_ids: tuple[str, ...], order: tuple[str, ...] = ()) -> Links:
        """Return the links sorted by id, unless another order is given."""
        ids = order or tuple(sorted(self._links, key=id_order))
        rows = [self._links[link_id] for link_id in ids]
        signal_of = {"": NO_SIGNAL} | {name: signal for signal, name in enumerate(signal_ids)}

        def column(name: str, kind: type, default: float = math.nan) -> Array:
            return np.array([row.get(name, default) for row in rows], kind)

        optional: dict[str, Any] = {name: column(name, float) for name in LINK_NUMBERS}
        optional |= {name: column(name, bool, default=False) for name in LINK_FLAGS}
        optional |= {name: tuple(row.get(name, "") for row in rows) for name in LINK_LISTS}
        return Links(
            ids=ids,
            from_node_ids=tuple(row["nodes"][0] for row in rows),
            to_node_ids=tuple(row["nodes"][1] for row in rows),
            free_flow_s=column("free_flow_s", np.int32),
            capacity_vph=column("capacity_vph", float),
            storage_veh=column("storage_veh", np.int32),
            signal=np.array([signal_of[row["signal_id"]] for row in rows], np.int32),
            **optional,
        )

    def _built_phases(self, signal_ids: tuple[str, ...], link_of: dict[str, int]) -> Phases:
        rows = [row for signal_id in signal_ids for row in self._phases[signal_id]]

        def served(lists: Iterable[Iterable[str]]) -> Array:
            pairs = {(phase, link_of[name]) for phase, names in enumerate(lists) for name in names}
            return np.array(sorted(pairs), np.int32).reshape(-1, 2)

        limits_s = np.array([row.limits_s for row in rows], np.int32).reshape(-1, 4).T.copy()
        names = ((signal_id, row.id) for signal_id in signal_ids for row in self._phases[signal_id])
        number = {name: phase for phase, name in enumerate(names)}
        changes = sorted(
            (number[signal_id, phase_id], number[signal_id, next_id], *times_s)
            for (signal_id, phase_id, next_id), times_s in self._changes.items()
        )
        return Phases(
            ids=tuple(row.id for row in rows),
            first=offsets([len(self._phases[signal_id]) for signal_id in signal_ids]),
            min_green_s=limits_s[0],
            max_green_s=limits_s[1],
            yellow_s=limits_s[2],
            all_red_s=limits_s[3],
            protected=served(row.protected for row in rows),
            permissive=served(row.permissive for row in rows),
            fixed_sequence=np.array([row.fixed_sequence for row in rows], bool),
            sumo_states=tuple(row.sumo_state for row in rows),
            sumo_steps=tuple(row.sumo_steps for row in rows),
            extends_to_s=np.array([row.extends_to_s for row in rows], np.int32),
            changes=np.array(changes, CHANGE),
        )

    def _built_vehicles(
        self, links: Links, link_of: dict[str, int]
    ) -> tuple[tuple[str, ...], Routes, Vehicles]:
        ids, depart_s, named, class_names, weights = zip(*self._vehicles, strict=True)
        number_of = dict[tuple, int]()
        courses = list[Course]()
        for names, times_s in dict.fromkeys(named):
            path = [link_of[name] for name in names]
            number_of[names, times_s] = len(courses)
            courses.append((tuple(path), times_s or tuple(links.free_flow_s[path].tolist())))
        course = np.array([number_of[path] for path in named])
        observed_s = np.full(len(ids), np.nan)
        classes, numbers = numbered_classes(class_names)
        departs_s = np.array(depart_s, np.int32)
        return classes, *sorted_vehicles(
            ids, departs_s, courses, course, observed_s, numbers, np.array(weights)
        )
