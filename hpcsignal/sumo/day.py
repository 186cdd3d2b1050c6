"""The day that SUMO is to drive: a scenario's own vehicles, more or fewer, or other routes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from hpcsignal.compile.upgrade import require_lanes
from hpcsignal.errors import InputError
from hpcsignal.model.demand import is_redrawn
from hpcsignal.model.scenario import NO_CLASS, Scenario
from hpcsignal.sumo.building.scenario import write_sumo_scenario
from hpcsignal.sumo.building.wiring import sumo_id
from hpcsignal.sumo.config import (
    CONFIG,
    PROGRAMS,
    ROUTES,
    TYPES,
    VEHICLES,
    WALKERS,
    Source,
    read_config,
    start_of,
    with_includes,
    write_elements,
)
from hpcsignal.sumo.incidents import waiting_out_closures
from hpcsignal.sumo.scaled_routes import write_scaled_routes
from hpcsignal.sumo.tools import elements, seconds


@dataclass(frozen=True)
class Day:
    """A scenario, and the traffic that SUMO is to drive on it."""

    scenario: Scenario
    config: Path | None  # with none, the files are built from the scenario's lanes
    routes: Path | None = None
    end_s: float | None = None  # on SUMO's clock

    def check(self) -> None:
        if self.routes and not self.routes.is_file():
            raise InputError(f"{self.routes}: no such file. Name a SUMO route file with --routes.")
        if not (self.scenario.demand or self.routes):
            raise InputError(
                f"Scenario {self.scenario.name!r} came with no vehicles. Name some with --routes."
            )
        if self.config and not any(
            path.name == PROGRAMS for path in read_config(self.config).additional
        ):
            raise InputError(
                f"{self.config}: use the {CONFIG} that `import sumo` or `export sumo` wrote."
            )

    def set_up(self, work: Path) -> Source:
        """Return SUMO's files, and write those that are missing into a folder."""
        scenario = self.scenario
        if self.config is None:
            write_sumo_scenario(work, scenario)
        source = read_config(self.config or work / CONFIG)
        source.begin_s = min([scenario.start_time_s, *_first_walks_s(source)])
        if self.routes:
            source = _with_other_routes(source, self.routes.absolute(), work)
            source.settings |= (
                {"scale": str(scenario.demand)} if scenario.demand not in (0, 1) else {}
            )
        elif self.config and is_redrawn(scenario):
            source.routes[0] = write_scaled_routes(work / ROUTES, source.routes[0], scenario)
        source.settings |= waiting_out_closures(scenario, source.settings)
        if self.end_s is not None and self.end_s <= (source.begin_s or 0):
            raise InputError(
                f"The drive is to end at {self.end_s:g} s, but begins at {source.begin_s:g} s "
                "on SUMO's clock."
            )
        return source

    def classes(self, source: Source) -> Callable[[str, str], str | None]:
        """Return what gives a vehicle's class from its id and type."""
        scenario = self.scenario
        if not self.routes:
            ids = (
                scenario.vehicles.ids
                if any(scenario.phases.sumo_states)
                else map(sumo_id, scenario.vehicles.ids)
            )
            own = dict(zip(ids, scenario.vehicles.vehicle_class.tolist(), strict=True))
            return lambda name, _: scenario.classes[own[name]] if name in own else None
        parts = (
            part
            for _, outer in with_includes([*source.additional, *source.routes])
            for part in outer.iter("vType")
        )
        of_type = {
            "DEFAULT_VEHTYPE": "passenger",
            "DEFAULT_BIKETYPE": "bicycle",
            "DEFAULT_TAXITYPE": "taxi",
        }
        of_type |= {part.get("id", ""): part.get("vClass", "passenger") for part in parts}
        return lambda _, type_id: of_type.get(type_id.partition("@")[0], NO_CLASS)


def config_for(scenario: Scenario, moved_to: Path | None = None) -> Path | None:
    """Return a scenario's SUMO configuration, or None if one is to be built from its lanes."""
    if not scenario.sumo_config and not any(scenario.phases.sumo_states):
        require_lanes(scenario)
        if not moved_to:
            return None
    config = moved_to or Path(scenario.sumo_config)
    if not config.is_file():
        raise InputError(
            f"{config}: no such file. If the scenario has moved, name the file with --config."
        )
    return config.absolute()


def _first_walks_s(source: Source) -> list[int]:
    """People may start before any vehicle, and SUMO drops a whole flow that starts before it."""
    return [
        math.floor(start_of(person, path))
        for path in source.routes
        if path.name == WALKERS
        for person in islice(elements(path), 1)
    ]


def _with_other_routes(source: Source, routes: Path, work: Path) -> Source:
    """Their own types replace the scenario's, and they may start earlier."""
    theirs = set()
    first_s = []
    for path, element in with_includes([routes]):
        theirs |= {part.get("id") for part in element.iter() if part.tag.startswith("vType")}
        if element.tag in (*VEHICLES, "interval", "person", "personFlow"):
            depart = element.get("depart") or element.get("begin", "")
            first_s += [seconds(depart, path)] if depart[:1].isdigit() else []
    ours = (kind for path in source.additional if path.name == TYPES for kind in elements(path))
    kept = (kind for kind in ours if not theirs & {part.get("id") for part in kind.iter()})
    types = write_elements(work / f"other_{TYPES}", "additional", kept)
    return replace(
        source,
        routes=[routes],
        additional=[types if path.name == TYPES else path for path in source.additional],
        begin_s=math.floor(min(first_s, default=source.begin_s or 0)),
    )
