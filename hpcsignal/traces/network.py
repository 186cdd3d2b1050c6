"""The map as a SUMO network, and the way from the traces' coordinates to its own."""

import math
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj

from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.sumo.config import YES
from hpcsignal.sumo.importer import read_net
from hpcsignal.sumo.tools import elements, root_of
from hpcsignal.traces.osm import build_network, is_pbf, read_extract
from hpcsignal.traces.spool import Spool
from hpcsignal.traces.tracks import DEGREES, Area, MapProjection

MAPS_OWN = "map"  # as a CRS: the coordinates of the SUMO network itself
_MARGIN_DEGREES = 0.003  # about 300 m, so that a junction at the edge keeps all its roads
_OUTLIERS = 0.0005


class MapNetwork(NamedTuple):
    """The roads that the traces are matched to."""

    path: Path
    net: Any
    to_map: MapProjection
    guessed_lanes: set[str] | None  # the edges that the map gives no lanes; None for SUMO's own


class MapChoice(NamedTuple):
    """What the user says of the map."""

    path: Path
    crs: str | None = None
    area: Area | None = None
    drives_on: str | None = None

    def is_sumo_network(self) -> bool:
        try:
            if is_pbf(self.path):
                return False
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read ({error.strerror}).") from None
        for element in elements(self.path):
            if element.tag in ("location", "edge", "node", "way", "relation"):
                return element.tag in ("location", "edge")
        raise InputError(f"{self.path}: this is no OpenStreetMap extract, and no SUMO network.")

    def check(self) -> None:
        """Find what faults can be found before the traces are read."""
        if self.crs == MAPS_OWN and (self.area or not self.is_sumo_network()):
            raise InputError(f"--crs {MAPS_OWN} needs a SUMO network as the map, and no --area.")
        if self.is_sumo_network() and self.drives_on:
            on_left = root_of(self.path).get("lefthand", "false").lower() in YES
            if on_left != (self.drives_on == "left"):
                raise InputError(f"{self.path}: it was built for the other side. Drop --drives-on.")
        if self.crs not in (None, MAPS_OWN):
            try:
                pyproj.CRS.from_user_input(self.crs)
            except pyproj.exceptions.CRSError:
                raise InputError(
                    f"--crs {self.crs!r} is not known. Write a code such as EPSG:32616."
                ) from None


def network_for(
    choice: MapChoice, spool: Spool, work: Path, notes: Counter[str], warnings: list[str]
) -> MapNetwork:
    source = _source_crs(choice.crs, spool)
    degrees = MapProjection(source)(spool.sample["x"], spool.sample["y"])
    path = choice.path.absolute()
    guessed_lanes = None
    if not choice.is_sumo_network():
        extract = read_extract(choice.path, choice.area or _area_of(*degrees))
        if not extract.bounds:
            raise InputError(f"{choice.path}: the map has no roads for cars.")
        _require_overlap(choice, extract.bounds, *degrees)
        if not extract.nodes:
            raise InputError(f"{choice.path}: it has no road in the area of the traces.")
        path = work / "network.net.xml"
        guessed_lanes = build_network(extract, path, choice.drives_on == "left", notes, warnings)
    net = read_net(path)
    if not net.getTrafficLights():
        raise InputError(
            f"{choice.path}: it has no signal in this area, so there is nothing to time."
        )
    if source is None:
        return MapNetwork(path, net, MapProjection(None), guessed_lanes)
    target = next(one for one in elements(path) if one.tag == "location").get("projParameter", "!")
    if len(target) < 2:
        raise InputError(
            f"{choice.path}: the network does not say where on the earth it is. Build it with "
            f"a projection, or give the traces in its own x and y, with --crs {MAPS_OWN}."
        )
    shift_m = np.array(net.getLocationOffset())
    corners = np.reshape(net.getBoundary(), (2, 2)) - shift_m
    longitudes, latitudes = MapProjection(target)(*corners.T)
    _require_overlap(choice, _area_of(longitudes, latitudes), *degrees)
    return MapNetwork(
        path, net, MapProjection(source, target, tuple(shift_m.tolist())), guessed_lanes
    )


def _source_crs(crs: str | None, spool: Spool) -> str | None:
    in_degrees = crs != MAPS_OWN and pyproj.CRS.from_user_input(crs or DEGREES).is_geographic
    if True in spool.in_degrees and not in_degrees:
        raise InputError(f"Some traces have latitude and longitude, which --crs {crs} has not.")
    if in_degrees and np.median(np.abs([spool.sample["x"], spool.sample["y"]]).max(axis=0)) > 180:
        raise InputError(
            "The traces' positions are not in degrees. Call the columns x and y, and name their "
            f"projection, as in --crs EPSG:32616, or --crs {MAPS_OWN} for a SUMO network's own."
        )
    return None if crs == MAPS_OWN else crs or DEGREES


def _area_of(longitudes: Array, latitudes: Array) -> Area:
    ends = [_OUTLIERS, 1 - _OUTLIERS]
    west, east = np.quantile(np.clip(longitudes, -360, 360), ends).tolist()
    south, north = np.quantile(np.clip(latitudes, -180, 180), ends).tolist()
    across = _MARGIN_DEGREES / max(math.cos(math.radians(south)), 0.1)
    return Area(west - across, south - _MARGIN_DEGREES, east + across, north + _MARGIN_DEGREES)


def _require_overlap(choice: MapChoice, bounds: Area, longitudes: Array, latitudes: Array) -> None:
    traces = _area_of(longitudes, latitudes)
    swapped = (
        bounds.holds(latitudes, longitudes).sum() > 10 * bounds.holds(longitudes, latitudes).sum()
    )
    if swapped:
        raise InputError(
            "The traces' latitude and longitude are swapped: they lie on the map only the other "
            "way round. Swap the names of those two columns."
        )
    if not bounds.meets(traces):
        remedy = "Check --crs, and the map." if choice.crs else "Choose another map."
        raise InputError(
            f"The traces miss the map. They lie at {traces}, and it at {bounds}. {remedy}"
        )
    if choice.area and not (choice.area.meets(bounds) and choice.area.meets(traces)):
        raise InputError(
            f"--area misses the map or the traces. It is {choice.area}, and the traces lie at "
            f"{traces}. Its order is WEST SOUTH EAST NORTH."
        )
