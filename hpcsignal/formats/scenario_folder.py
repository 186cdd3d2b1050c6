"""Reading and checking a scenario's folder."""

import os
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.errors import Faults, InputError, suggestion
from hpcsignal.formats.network_csv import read_links, read_phases, read_places
from hpcsignal.formats.plan_csv import read_plan
from hpcsignal.formats.toml_file import read_toml
from hpcsignal.formats.vehicles_csv import read_vehicles
from hpcsignal.model.horizon import with_ample_horizon
from hpcsignal.model.scenario import LONGEST_HORIZON_S, Scenario

FORMAT = 1
_MOST_VISITS, _MOST_LINK_SECONDS = 200_000_000, 1_000_000_000

# Each setting's type and range.
SETTINGS = {
    "horizon_s": (int, 1, LONGEST_HORIZON_S),
    "start_time_s": (int, 0, 10**10),
    "permissive_factor": (float, 0, 1),
    "yellow_factor": (float, 0, 1),
    "startup_lost_s": (int, 0, 60),
    "speed_spread": (float, 0, 0.5),
    "samples": (int, 0, 256),
    "max_wait_s": (int, 0, 10**6),
}


def read_scenario(folder: str | PathLike[str]) -> Scenario:
    """Read a scenario's folder. An `InputError` lists its faults, with file, line and remedy."""
    folder = Path(folder)
    if not (folder / "scenario.toml").is_file():
        raise InputError(
            f"{folder}: no scenario.toml here. Name a folder that holds scenario.toml, links.csv, "
            "phases.csv and vehicles.csv; `hpcsignal example peachtree --out DIR` writes one."
        )
    faults = Faults()
    settings, notes = _read_settings(folder / "scenario.toml", faults)
    links, signal_ids, link_lines = read_links(folder / "links.csv", faults)
    phases = read_phases(folder / "phases.csv", links, signal_ids, faults)
    routes, vehicles, rounded = read_vehicles(folder / "vehicles.csv", links, faults)
    scenario = Scenario(
        signal_ids=signal_ids,
        links=links,
        phases=phases,
        routes=routes,
        vehicles=vehicles,
        places=read_places(folder, links, faults),
        horizon_stated="horizon_s" in settings,
        **{"name": folder.resolve().name, "horizon_s": 0, **settings},
    )
    driven = np.diff(routes.first)[vehicles.route].sum()
    _check_size(folder, driven, _MOST_VISITS, "links driven by all vehicles together")
    _check_service(scenario, folder / "links.csv", link_lines, faults)
    faults.raise_any()
    if not scenario.horizon_stated:
        scenario = with_ample_horizon(scenario)
    link_seconds = np.count_nonzero(links.signal >= 0) * scenario.horizon_s
    _check_size(folder, link_seconds, _MOST_LINK_SECONDS, "signal links times seconds")
    notes += rounded + _suspicions(scenario)
    if (folder / "field_plan.csv").exists():
        try:
            whole = replace(scenario, horizon_stated=True)
            scenario = replace(scenario, field_plan=read_plan(folder / "field_plan.csv", whole))
        except InputError as error:
            # It is only there for comparison, and a longer horizon alone outdates it.
            notes.append(f"The field plan is left out: {error}")
    return replace(scenario, notes=tuple(notes))


def _read_settings(path: Path, faults: Faults) -> tuple[dict[str, Any], list[str]]:
    file = read_toml(path)
    settings: dict[str, Any] = {}
    notes = []
    if file.values.get("format") != FORMAT:
        stated = f"is {file.values['format']!r}" if "format" in file.values else "is missing"
        remedy = f"This release reads format = {FORMAT}: write that, or upgrade hpcsignal."
        faults.add(path, file.line_of("format"), f"format {stated}. {remedy}")
    for key, value in file.values.items():
        if key == "name":
            settings[key] = str(value)
        elif key == "sumo_config":
            settings[key] = os.path.abspath(path.parent / str(value))
        elif key in SETTINGS:
            kind, least, most = SETTINGS[key]
            if type(value) in (int, float) and least <= value <= most and kind(value) == value:
                settings[key] = kind(value)
            else:
                wanted = f"a {'whole ' * (kind is int)}number from {least} to {most:,}"
                faults.add(path, file.line_of(key), f"{key} is {value!r}. Write {wanted}.")
        elif key != "format":
            hint = suggestion(key, [*SETTINGS, "name", "sumo_config"])
            notes.append(f"{path.name}: the unknown key {key!r} is ignored.{hint}")
    return settings, notes


def _check_size(folder: Path, size: Any, most: int, what: str) -> None:
    if size > most:
        raise InputError(
            f"{folder}: {size:,} {what} is over the limit of {most:,}. "
            "Split the scenario into shorter periods or smaller areas."
        )


def _check_service(scenario: Scenario, path: Path, lines: list[int], faults: Faults) -> None:
    """Find the signals without phases, and the needed signal links that never get green."""
    links = scenario.links
    phase_counts = np.diff(scenario.phases.first)
    for signal in np.flatnonzero(phase_counts == 0):
        faults.add(
            path,
            lines[int(np.argmax(links.signal == signal))],
            f"signal {scenario.signal_ids[signal]!r} has no phases. Add them to phases.csv.",
        )
    closed = np.rint(links.capacity_vph * scenario.shares().max(axis=1)) == 0
    closed &= np.isin(links.signal, np.flatnonzero(phase_counts))
    for link in np.intersect1d(np.flatnonzero(closed), scenario.routes.links):
        vehicle = scenario.visits.vehicle[np.argmax(scenario.visits.link == link)]
        faults.add(
            path,
            lines[link],
            f"vehicle {scenario.vehicles.ids[vehicle]!r} needs link {links.ids[link]!r}, but no "
            f"phase of signal {scenario.signal_ids[links.signal[link]]!r} serves it. In "
            "phases.csv, list it as protected, or as permissive with a permissive_factor above 0.",
        )


def _suspicions(scenario: Scenario) -> list[str]:
    links, horizon_s = scenario.links, scenario.horizon_s
    notes = []
    if late := np.count_nonzero(scenario.vehicles.depart_s >= horizon_s):
        notes.append(
            f"{late:,} vehicles depart at or after the horizon of {horizon_s:,} s, and will count "
            "as unfinished. Raise horizon_s, or leave it out."
        )
    demand = np.bincount(scenario.visits.link, minlength=len(links.ids))
    for link in np.flatnonzero(demand > links.capacity_vph * horizon_s / 3600 + 1)[:5]:
        notes.append(
            f"{demand[link]:,.0f} vehicles need link {links.ids[link]!r}, more than its "
            f"{links.capacity_vph[link]:g} an hour can pass within the horizon."
        )
    return notes
