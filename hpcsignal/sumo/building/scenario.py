"""Writing a whole SUMO scenario for one of ours: its network, its vehicles and its timing."""

import shutil
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from hpcsignal.errors import InputError
from hpcsignal.formats.files import new_folder
from hpcsignal.model.layout import Approach
from hpcsignal.model.scenario import Scenario
from hpcsignal.sumo.building.drivers import TYPE_ID, Drivers
from hpcsignal.sumo.building.network import NetworkWriter
from hpcsignal.sumo.building.wiring import Wiring, sumo_id
from hpcsignal.sumo.config import (
    CONFIG,
    EXTRAS,
    PROGRAMS,
    ROUTES,
    TYPES,
    Source,
    write_config,
    write_elements,
)
from hpcsignal.sumo.exporter import existing_programs
from hpcsignal.sumo.incidents import export_notes
from hpcsignal.sumo.scaled_routes import write_scaled_routes

NETWORK = "network.net.xml"
# Behind a long red, a vehicle can stand for longer than SUMO's usual 300 s.
_TELEPORT_S = 600


def export_scenario(folder: Path, scenario: Scenario) -> list[str]:
    """Fill an empty folder with a scenario's SUMO files. Return what to note of them."""
    with new_folder(folder), tempfile.TemporaryDirectory() as draft:
        config = Path(scenario.sumo_config or Path(draft, CONFIG))
        notes = [] if scenario.sumo_config else write_sumo_scenario(Path(draft), scenario)
        if not config.is_file():
            raise InputError(f"{config}: no such file. Import the scenario again.")
        try:
            # The configuration comes last, so that a folder cut short is not taken for whole.
            for path in sorted(config.parent.iterdir(), key=config.__eq__):
                if path.name == ROUTES and scenario.sumo_config and scenario.demand not in (0, 1):
                    write_scaled_routes(folder / ROUTES, path, scenario)
                else:
                    shutil.copyfile(path, folder / path.name)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be written ({error.strerror}). Choose another --out."
            ) from None
    return notes + export_notes(scenario)


def write_sumo_scenario(folder: Path, scenario: Scenario) -> list[str]:
    """Write the configuration and its files, and return what to note of them."""
    wiring = Wiring(scenario)
    drivers = Drivers(scenario, wiring.layout)
    network = NetworkWriter(wiring, drivers)
    with tempfile.TemporaryDirectory() as work:
        network.write(folder / NETWORK, Path(work))
    programs, notes = existing_programs(wiring)
    additional = [
        write_elements(folder / TYPES, "additional", iter([drivers.vehicle_type()])),
        write_elements(folder / EXTRAS, "additional", _detectors(wiring, network)),
        write_elements(folder / PROGRAMS, "additional", iter(programs)),
    ]
    routes = write_elements(folder / ROUTES, "routes", _vehicles(wiring, network))
    settings = {"time-to-teleport": str(_TELEPORT_S)}
    write_config(
        folder / CONFIG,
        Source(folder / NETWORK, [routes], additional, scenario.start_time_s, None, settings),
    )
    return notes


def _detectors(wiring: Wiring, network: NetworkWriter) -> Iterator[Element]:
    for name, (road, lane, wanted_m) in wiring.detectors.items():
        edge = network.edges[road][-1]
        length_m = min(wanted_m, edge.length_m - 1)
        place = {
            "lane": f"{edge.id}_{lane}",
            "pos": f"{edge.length_m - length_m - 0.5:.2f}",
            "length": f"{length_m:.2f}",
        }
        yield Element("inductionLoop", place, id=name, period="86400", file="NUL")


def _vehicles(wiring: Wiring, network: NetworkWriter) -> Iterator[Element]:
    """A vehicle enters a road that was drawn longer that much earlier, or further along it."""
    scenario = wiring.scenario
    roads = wiring.layout.roads
    routes = scenario.routes
    vehicles = scenario.vehicles
    paths = [
        [roads[link] for link in routes.links[first:end].tolist() if link in roads]
        for first, end in pairwise(routes.first)
    ]
    earlier_s = [network.added_m[path[0]] / path[0].speed_mps for path in paths]
    departures = zip(vehicles.depart_s.tolist(), vehicles.route.tolist(), vehicles.ids, strict=True)
    for depart_s, route, name in sorted(
        (s - earlier_s[route], route, name) for s, route, name in departures
    ):
        path = paths[route]
        late_s = max(round(depart_s), 0) - depart_s
        vehicle = Element(
            "vehicle", id=sumo_id(name), type=TYPE_ID, departLane="best", departSpeed="max"
        )
        vehicle.set("depart", str(scenario.start_time_s + max(round(depart_s), 0)))
        if depart_s < 0:
            room_m = network.edges[path[0]][0].length_m
            vehicle.set("departPos", f"{min(late_s * path[0].speed_mps, room_m):.2f}")
        SubElement(vehicle, "route", edges=" ".join(_edges(path, network)))
        if path[-1].turns:  # it leaves before the queue, as at a driveway
            vehicle.set("arrivalPos", f"{network.edges[path[-1]][0].length_m / 2:.2f}")
        yield vehicle


def _edges(path: list[Approach], network: NetworkWriter) -> list[str]:
    last = network.edges[path[-1]][: 1 if path[-1].turns else None]
    return [
        edge.id for edges in (*(network.edges[road] for road in path[:-1]), last) for edge in edges
    ]
