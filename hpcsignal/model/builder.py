"""Putting a scenario together by name, for code that makes one. It trusts what it is given."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.scenario import (
    NO_SIGNAL,
    Links,
    Phases,
    Places,
    Scenario,
    id_order,
    sorted_vehicles,
)


class ScenarioBuilder:
    def __init__(self) -> None:
        self._links: dict[str, tuple] = {}
        self._phases: dict[str, list[tuple]] = {}
        self._vehicles: list[tuple[str, int, tuple]] = []
        self._nodes: dict[str, tuple[float, float]] = {}

    def add_node(self, node_id: str, x: float, y: float) -> None:
        self._nodes[node_id] = (x, y)

    def add_link(
        self,
        link_id: str,
        nodes: tuple[str, str],
        free_flow_s: int,
        capacity_vph: float,
        storage_veh: int,
        signal_id: str = "",
        length_m: float = math.nan,
        permissive_factor: float = math.nan,
    ) -> None:
        self._links[link_id] = (
            *nodes,
            free_flow_s,
            capacity_vph,
            storage_veh,
            signal_id,
            length_m,
            permissive_factor,
        )

    def add_phase(
        self,
        signal_id: str,
        phase_id: str,
        limits_s: Sequence[int],
        protected: Iterable[str],
        permissive: Iterable[str] = (),
        fixed_sequence: bool = False,
        sumo_state: str = "",
    ) -> None:
        """`limits_s` is the minimum green, maximum green, yellow and all-red."""
        self._phases.setdefault(signal_id, []).append(
            (phase_id, limits_s, protected, permissive, fixed_sequence, sumo_state)
        )

    def add_vehicle(
        self, vehicle_id: str, depart_s: int, path: Sequence[str], times_s: Sequence[int] = ()
    ) -> None:
        self._vehicles.append((vehicle_id, depart_s, (tuple(path), tuple(times_s))))

    def build(self, name: str, horizon_s: int = 0) -> Scenario:
        link_ids, signal_ids = sorted(self._links, key=id_order), sorted(self._phases, key=id_order)
        link_of = {link_id: link for link, link_id in enumerate(link_ids)}
        signal_of = {"": NO_SIGNAL} | {
            signal_id: index for index, signal_id in enumerate(signal_ids)
        }
        columns = list(zip(*(self._links[link_id] for link_id in link_ids), strict=True))
        links = Links(
            ids=tuple(link_ids),
            from_node_ids=columns[0],
            to_node_ids=columns[1],
            free_flow_s=np.array(columns[2], np.int32),
            capacity_vph=np.array(columns[3], float),
            storage_veh=np.array(columns[4], np.int32),
            signal=np.array([signal_of[signal_id] for signal_id in columns[5]], np.int32),
            length_m=np.array(columns[6], float),
            permissive_factor=np.array(columns[7], float),
        )
        rows = [row for signal_id in signal_ids for row in self._phases[signal_id]]

        def served(column: int) -> Array:
            pairs = {
                (phase, link_of[name]) for phase, row in enumerate(rows) for name in row[column]
            }
            return np.array(sorted(pairs), np.int32).reshape(-1, 2)

        limits_s = np.array([row[1] for row in rows], np.int32).reshape(-1, 4).T.copy()
        phases = Phases(
            ids=tuple(row[0] for row in rows),
            first=offsets([len(self._phases[signal_id]) for signal_id in signal_ids]),
            min_green_s=limits_s[0],
            max_green_s=limits_s[1],
            yellow_s=limits_s[2],
            all_red_s=limits_s[3],
            protected=served(2),
            permissive=served(3),
            fixed_sequence=np.array([row[4] for row in rows], bool),
            sumo_states=tuple(row[5] for row in rows),
        )
        ids, depart_s, named = zip(*self._vehicles, strict=True)
        paths = {}
        for names, times_s in {*named}:
            path = [link_of[name] for name in names]
            paths[names, times_s] = tuple(path), times_s or tuple(links.free_flow_s[path].tolist())
        routes, vehicles = sorted_vehicles(
            ids,
            np.array(depart_s, np.int32),
            [paths[path] for path in named],
            np.full(len(ids), np.nan),
        )
        node_ids = tuple(sorted(self._nodes))
        places = Places(node_ids, np.array([self._nodes[node] for node in node_ids]).reshape(-1, 2))
        return Scenario(
            name, horizon_s, tuple(signal_ids), links, phases, routes, vehicles, places=places
        )
