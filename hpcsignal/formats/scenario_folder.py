"""Reading and checking a scenario's folder."""

import os
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.errors import Faults, InputError, suggestion
from hpcsignal.formats.changes_csv import CHANGE_COLUMNS, read_changes
from hpcsignal.formats.estimate_json import cautions_in
from hpcsignal.formats.existing_plans import with_later_plans
from hpcsignal.formats.incidents_csv import INCIDENT_COLUMNS, notes_on_incidents, read_incidents
from hpcsignal.formats.network_csv import (
    LINK_COLUMNS,
    NODE_COLUMNS,
    OPTIONAL_LINK_COLUMNS,
    OPTIONAL_PHASE_COLUMNS,
    PHASE_COLUMNS,
    ZONE_COLUMNS,
    read_nodes,
    read_phases,
    with_zones,
)
from hpcsignal.formats.plan_csv import read_plan
from hpcsignal.formats.rings_csv import (
    OPTIONAL_RING_COLUMNS,
    RING_COLUMNS,
    TURN_COLUMNS,
    read_rings,
    read_turns,
)
from hpcsignal.formats.street_csv import street_columns
from hpcsignal.formats.street_links import (
    FolderLinks,
    check_detectors,
    folder_links,
    notes_on_paths,
    with_current_paths,
)
from hpcsignal.formats.table import Table, read_table
from hpcsignal.formats.toml_file import read_toml
from hpcsignal.formats.upgrade import was_imported, with_green_heads
from hpcsignal.formats.utdf.upgrade import with_safety_rules
from hpcsignal.formats.vehicles_csv import OPTIONAL_VEHICLE_COLUMNS, VEHICLE_COLUMNS, read_vehicles
from hpcsignal.model.horizon import with_ample_horizon
from hpcsignal.model.limits import check_horizon, check_visits
from hpcsignal.model.plausibility import implausibilities
from hpcsignal.model.scenario import LONGEST_HORIZON_S, Scenario

FORMAT = 2
LINKS_ALONE_FORMAT = 1

# Each table's required and optional columns.
_TABLES: dict[str, tuple[Sequence[str], Sequence[str]]] = {
    "links": (LINK_COLUMNS, OPTIONAL_LINK_COLUMNS),
    "phases": (PHASE_COLUMNS, OPTIONAL_PHASE_COLUMNS),
    "vehicles": (VEHICLE_COLUMNS, OPTIONAL_VEHICLE_COLUMNS),
    "nodes": (NODE_COLUMNS, ()),
    "zones": (ZONE_COLUMNS, ()),
    "rings": (RING_COLUMNS, OPTIONAL_RING_COLUMNS),
    "changes": (CHANGE_COLUMNS, ()),
    "turns": (TURN_COLUMNS, ()),
    "incidents": (INCIDENT_COLUMNS, ()),
}
_STREET_TABLES = street_columns()
_MAIN_STREET_FILES = ("roads.csv", "lane_groups.csv")
UTDF_FILE = "source.utdf"

# Each setting's type and range.
SETTINGS = {
    "horizon_s": (int, 1, LONGEST_HORIZON_S),
    "start_time_s": (int, 0, 10**10),
    "permissive_factor": (float, 0, 1),
    "yellow_factor": (float, 0, 1),
    "startup_lost_s": (int, 0, 60),
    "speed_spread": (float, 0, 0.5),
    "speed_share": (float, 0.5, 1),
    "samples": (int, 0, 256),
    "max_wait_s": (int, 0, 10**6),
    "sumo_lead_in_s": (int, 0, LONGEST_HORIZON_S),
}
_OTHER_KEYS = ("name", "sumo_config", "drives_on", "has_demand", "lane_blocking", "links_digest")


def read_scenario(folder: str | PathLike[str]) -> Scenario:
    """Read a scenario's folder. An `InputError` lists its faults, with file, line and remedy."""
    folder = Path(folder)
    if not (folder / "scenario.toml").is_file():
        raise InputError(
            f"{folder}: no scenario.toml here. Name a folder that holds scenario.toml, phases.csv, "
            "vehicles.csv and a network; `hpcsignal example peachtree --out DIR` writes one."
        )
    scenario = _checked(folder)
    if not scenario.horizon_stated:
        scenario = with_ample_horizon(scenario)
    check_horizon(scenario, folder)
    scenario = with_later_plans(scenario, folder)
    notes = [
        *scenario.notes,
        *cautions_in(folder),
        *implausibilities(scenario),
        *notes_on_incidents(scenario),
    ]
    if (folder / "field_plan.csv").exists():
        try:
            whole = replace(scenario, horizon_stated=True)
            scenario = replace(scenario, field_plan=read_plan(folder / "field_plan.csv", whole))
        except InputError as error:
            # It is only there for comparison, and a longer horizon alone outdates it.
            notes.append(f"The field plan is left out: {error}")
    return replace(scenario, notes=tuple(notes))


def _checked(folder: Path) -> Scenario:
    """Read every file that can be read, and only then raise the faults of them all."""
    faults = Faults()
    settings, notes = _read_settings(folder / "scenario.toml", faults)
    has_street = settings.pop("format", None) == FORMAT
    digest = settings.pop("links_digest", "")
    tables = _read_tables(folder, has_street, faults)
    if ("roads" if has_street else "links") not in tables:
        faults.raise_any()  # the other tables name links, and cannot be checked without them
    if not has_street and all((folder / name).exists() for name in _MAIN_STREET_FILES):
        notes.append(f"The street's tables are not used, unless you set format = {FORMAT}.")
    places = read_nodes(tables.get("nodes"))
    found = folder_links(folder, tables, places, settings.get("lane_blocking", False), digest)
    links = found.links
    if "phases" in tables:
        phases = read_phases(tables["phases"], links, found.signal_ids)
    if "vehicles" in tables:
        routes, vehicles, classes, rounded = read_vehicles(
            with_current_paths(tables["vehicles"], found), links, "horizon_s" in settings
        )
    places = with_zones(
        found.compiled.places if found.compiled else places, tables.get("zones"), links
    )
    if not {"phases", "vehicles"} <= tables.keys():
        faults.raise_any()
    scenario = Scenario(
        signal_ids=found.signal_ids,
        links=links,
        phases=phases,
        routes=routes,
        vehicles=vehicles,
        places=places,
        classes=classes,
        source=os.path.normpath(folder),
        horizon_stated="horizon_s" in settings,
        notes=(*notes, *found.notes, *rounded),
        street=found.street,
        **{"name": folder.resolve().name, "horizon_s": 0, **settings},
    )
    check_visits(scenario, folder)
    _check_service(scenario, found)
    scenario = _with_optional_files(with_green_heads(scenario), folder, tables)
    faults.raise_any()
    if found.street and found.compiled:
        notes = notes_on_paths(scenario, found.compiled)
        notes += check_detectors(scenario, found.street, folder / "rings.csv")
        scenario = replace(scenario, notes=(*scenario.notes, *notes))
    if not has_street and "lane_blocking" not in settings:
        scenario = replace(scenario, lane_blocking=was_imported(scenario))
    if "rings" in tables and "actuated" not in tables["rings"].cells:
        return with_safety_rules(scenario, folder / UTDF_FILE)
    return scenario


def _with_optional_files(scenario: Scenario, folder: Path, tables: dict[str, Table]) -> Scenario:
    if "changes" in tables:
        changes, overruled = read_changes(tables["changes"], scenario)
        phases = replace(scenario.phases, changes=changes)
        scenario = replace(scenario, phases=phases, notes=(*scenario.notes, *overruled))
    if "rings" in tables:
        scenario = replace(scenario, rings=read_rings(tables["rings"], scenario))
    if "turns" in tables:
        scenario = replace(scenario, turns=read_turns(tables["turns"], scenario))
    if "incidents" in tables:
        scenario = replace(scenario, incidents=read_incidents(tables["incidents"], scenario))
    if (folder / UTDF_FILE).is_file():
        scenario = replace(scenario, utdf=np.fromfile(folder / UTDF_FILE, np.uint8))
    return scenario


def _read_tables(folder: Path, has_street: bool, faults: Faults) -> dict[str, Table]:
    """Return the tables that can be read, and add a fault for each of the others."""
    tables = {}
    needed = ("roads" if has_street else "links", "phases", "vehicles")
    for name, (required, optional) in (_TABLES | _STREET_TABLES if has_street else _TABLES).items():
        path = folder / f"{name}.csv"
        if path.exists() or name in needed:
            try:
                tables[name] = read_table(path, required, faults, optional)
            except InputError as error:
                faults.add_whole(path, str(error))
    return tables


def _read_settings(path: Path, faults: Faults) -> tuple[dict[str, Any], list[str]]:
    try:
        file = read_toml(path)
    except InputError as error:
        faults.add_whole(path, str(error))
        return {}, []
    settings: dict[str, Any] = {}
    notes = []
    if file.values.get("format") not in (LINKS_ALONE_FORMAT, FORMAT):
        stated = f"is {file.values['format']!r}" if "format" in file.values else "is missing"
        remedy = (
            f"Write format = {LINKS_ALONE_FORMAT} for links.csv alone, or {FORMAT} for a street's "
            "tables, or upgrade hpcsignal."
        )
        faults.add(path, file.line_of("format"), f"format {stated}. {remedy}")
    for key, value in file.values.items():
        if key == "format":
            settings[key] = value
        elif key in ("name", "links_digest"):
            settings[key] = str(value)
        elif key == "sumo_config":
            settings[key] = os.path.abspath(path.parent / str(value))
        elif key == "drives_on":
            settings["drives_on_left"] = value == "left"
            if value not in ("left", "right"):
                faults.add(path, file.line_of(key), f'{key} is {value!r}. Write "right" or "left".')
        elif key in ("has_demand", "lane_blocking"):
            if key == "has_demand":
                settings["demand"] = float(value is not False)
            else:
                settings[key] = value is True
            if not isinstance(value, bool):
                faults.add(path, file.line_of(key), f"{key} is {value!r}. Write true or false.")
        elif key in SETTINGS:
            kind, least, most = SETTINGS[key]
            if type(value) in (int, float) and least <= value <= most and kind(value) == value:
                settings[key] = kind(value)
            else:
                wanted = f"a {'whole ' if kind is int else ''}number from {least} to {most:,}"
                faults.add(path, file.line_of(key), f"{key} is {value!r}. Write {wanted}.")
        else:
            hint = suggestion(key, [*SETTINGS, *_OTHER_KEYS])
            notes.append(f"{path.name}: the unknown key {key!r} is ignored.{hint}")
    return settings, notes


def _check_service(scenario: Scenario, found: FolderLinks) -> None:
    """Find the signals without phases, and the needed signal links that never get green."""
    links = scenario.links
    phase_counts = np.diff(scenario.phases.first)
    for signal in np.flatnonzero(phase_counts == 0):
        table, row = found.sources[links.ids[np.argmax(links.signal == signal)]]
        table.fault(
            row,
            f"signal {scenario.signal_ids[signal]!r} has no phases. Add them to phases.csv.",
        )
    closed = np.rint(links.capacity_vph * scenario.shares().max(axis=1)) == 0
    closed &= np.isin(links.signal, np.flatnonzero(phase_counts))
    for link in np.intersect1d(np.flatnonzero(closed), scenario.routes.links):
        vehicle = scenario.visits.vehicle[np.argmax(scenario.visits.link == link)]
        table, row = found.sources[links.ids[link]]
        table.fault(
            row,
            f"vehicle {scenario.vehicles.ids[vehicle]!r} needs link {links.ids[link]!r}, but no "
            f"phase of signal {scenario.signal_ids[links.signal[link]]!r} serves it. In "
            "phases.csv, list it as protected, or as permissive with a permissive_factor above 0.",
        )
