"""Writing a scenario's folder."""

import math
import os
import shutil
import tempfile
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from hpcsignal.compile.recompile import compiled_street_of
from hpcsignal.errors import InputError
from hpcsignal.formats.changes_csv import write_changes
from hpcsignal.formats.existing_plans import write_later_plans
from hpcsignal.formats.files import replacing
from hpcsignal.formats.incidents_csv import write_incidents
from hpcsignal.formats.network_csv import LINK_COLUMNS, NODE_COLUMNS, PHASE_COLUMNS, ZONE_COLUMNS
from hpcsignal.formats.plan_csv import write_plan
from hpcsignal.formats.rings_csv import write_rings
from hpcsignal.formats.scenario_folder import (
    FORMAT,
    LINKS_ALONE_FORMAT,
    SETTINGS,
    UTDF_FILE,
    read_scenario,
)
from hpcsignal.formats.street_csv import write_street
from hpcsignal.formats.street_links import links_digest
from hpcsignal.formats.table import as_text, exact_text, write_table
from hpcsignal.formats.toml_file import toml_text
from hpcsignal.formats.upgrade import was_imported
from hpcsignal.formats.vehicles_csv import VEHICLE_COLUMNS
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import LINK_FLAGS, LINK_LISTS, LINK_NUMBERS, MS, NO_CLASS, Scenario


def write_checked(folder: Path, scenario: Scenario, beside: Path | None = None) -> None:
    """Write a scenario only if it can be read again, with a copy of the folder `beside`."""
    with tempfile.TemporaryDirectory() as draft:
        write_scenario(Path(draft), scenario)
        try:
            read_scenario(draft)
        except InputError as error:
            cause = str(error).replace(draft, scenario.name)
            raise InputError(f"This scenario is beyond what can be run: {cause}") from None
    try:
        if beside:
            shutil.copytree(beside, folder / beside.name, copy_function=shutil.copyfile)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error}). Choose another --out.") from None
    write_scenario(folder, scenario)


def write_scenario(folder: Path, scenario: Scenario) -> None:
    """A scenario whose links are not those of its street is written with its links alone."""
    street = scenario.street if compiled_street_of(scenario) else None
    if street:
        write_street(folder, street)
    _write_network(folder, scenario)
    _write_vehicles(folder / "vehicles.csv", scenario)
    places = scenario.places
    if places.node_ids:
        rows = zip(as_text(places.node_ids), *map(_cells, places.coordinates.T), strict=True)
        write_table(folder / "nodes.csv", NODE_COLUMNS, rows)
    if places.zone_ids:
        link_ids = as_text(scenario.links.ids[link] for link in places.zone_link)
        zones = zip(as_text(places.zone_ids), link_ids, strict=True)
        write_table(folder / "zones.csv", ZONE_COLUMNS, zones)
    write_changes(folder, scenario)
    write_incidents(folder, scenario)
    write_rings(folder, scenario)
    write_later_plans(folder, scenario)
    if len(scenario.utdf):
        with replacing(folder / UTDF_FILE) as draft:
            draft.write_bytes(scenario.utdf.tobytes())
    if scenario.field_plan:
        write_plan(folder / "field_plan.csv", scenario.field_plan, scenario)
    # This file comes last, so that a folder cut short by a full disk is not taken for a scenario.
    settings = {"format": FORMAT if street else LINKS_ALONE_FORMAT, "name": scenario.name}
    settings |= {
        key: value
        for key in SETTINGS
        if (value := getattr(scenario, key)) != getattr(Scenario, key, None)
    }
    if scenario.sumo_config:
        settings["sumo_config"] = os.path.relpath(scenario.sumo_config, folder)
    if scenario.drives_on_left:
        settings["drives_on"] = "left"
    if not scenario.demand:
        settings["has_demand"] = False
    if not scenario.horizon_stated:
        del settings["horizon_s"]
    if street or scenario.lane_blocking != was_imported(scenario):
        settings["lane_blocking"] = scenario.lane_blocking
    if street:
        settings["links_digest"] = links_digest(scenario.links, scenario.signal_ids)
    with replacing(folder / "scenario.toml") as draft:
        draft.write_text(toml_text(settings), "utf-8")


def _write_network(folder: Path, scenario: Scenario) -> None:
    links = scenario.links
    phases = scenario.phases
    signal_ids = [*as_text(scenario.signal_ids), ""]
    columns = [
        *map(as_text, (links.ids, links.from_node_ids, links.to_node_ids)),
        *map(_exact_cells, (links.free_flow_s, links.capacity_vph, links.storage_veh)),
        [signal_ids[signal] for signal in links.signal],
    ]
    optional = {name: _exact_cells(getattr(links, name)) for name in LINK_NUMBERS}
    optional |= {name: _flags(getattr(links, name)) for name in LINK_FLAGS}
    optional |= {name: as_text(getattr(links, name)) for name in LINK_LISTS}
    _write_columns(folder / "links.csv", LINK_COLUMNS, columns, optional)

    def listed(pairs: Array) -> list[str]:
        served = (pairs[pairs[:, 0] == phase, 1] for phase in range(len(phases.ids)))
        return as_text(" ".join(links.ids[link] for link in some) for some in served)

    columns = [
        [signal_ids[s] for s, ends in enumerate(pairwise(phases.first)) for _ in range(*ends)],
        as_text(phases.ids),
        *map(_cells, (phases.min_green_s, phases.max_green_s, phases.yellow_s, phases.all_red_s)),
        listed(phases.protected),
        listed(phases.permissive),
    ]
    optional = {
        "fixed_sequence": _flags(phases.fixed_sequence),
        "sumo_state": as_text(phases.sumo_states),
        "sumo_steps": as_text(phases.sumo_steps),
        "extends_to_s": [str(time_s or "") for time_s in phases.extends_to_s.tolist()],
    }
    _write_columns(folder / "phases.csv", PHASE_COLUMNS, columns, optional)


def _write_vehicles(path: Path, scenario: Scenario) -> None:
    vehicles = scenario.vehicles
    routes = scenario.routes
    paths = []
    times = []
    for first, end in pairwise(routes.first):
        links = routes.links[first:end]
        times_s = routes.travel_s[first:end].tolist()
        paths += as_text([" ".join(scenario.links.ids[link] for link in links)])
        usual = times_s == scenario.links.free_flow_s[links].tolist()
        times.append("" if usual else " ".join(map(str, times_s)))
    columns = [as_text(vehicles.ids), _cells(vehicles.depart_s), [paths[r] for r in vehicles.route]]
    optional = {
        "observed_travel_s": _cells(vehicles.observed_travel_s),
        "link_times_s": [times[route] for route in vehicles.route],
    }
    if scenario.classes != (NO_CLASS,):
        names = as_text(scenario.classes)
        optional["class"] = [names[number] for number in vehicles.vehicle_class.tolist()]
    if vehicles.weighted:
        # Three decimals could be read as thousands.
        optional["weight"] = [
            f"{ms / MS:.4f}" if ms % 10 else f"{ms / MS:g}" for ms in vehicles.weight_ms.tolist()
        ]
    _write_columns(path, VEHICLE_COLUMNS, columns, optional)


def _write_columns(
    path: Path, header: Sequence[str], columns: list[list[str]], optional: dict[str, list[str]]
) -> None:
    used = {name: cells for name, cells in optional.items() if any(cells)}
    write_table(path, [*header, *used], zip(*columns, *used.values(), strict=True))


def _flags(values: Array) -> list[str]:
    return ["1" if value else "" for value in values]


def _exact_cells(numbers: Array) -> list[str]:
    return [*map(exact_text, numbers.tolist())]


def _cells(numbers: Array) -> list[str]:
    # Two decimals are plenty, and three could be read as thousands.
    return [
        "" if math.isnan(number) else f"{number:.2f}".rstrip("0").rstrip(".")
        for number in numbers.tolist()
    ]
