"""The route file of an imported scenario whose vehicles were scaled or drawn anew."""

from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from xml.etree.ElementTree import Element

from hpcsignal.model.demand import original_id
from hpcsignal.model.scenario import Scenario
from hpcsignal.sumo.config import write_elements
from hpcsignal.sumo.tools import elements, seconds


def write_scaled_routes(path: Path, own: Path, scenario: Scenario) -> Path:
    """Write each vehicle like the one in the `own` routes that it is a copy of."""
    known = {one.get("id", ""): deepcopy(one) for one in elements(own) if one.tag == "vehicle"}

    def vehicles() -> Iterator[Element]:
        for name, depart_s in zip(
            scenario.vehicles.ids, scenario.vehicles.depart_s.tolist(), strict=True
        ):
            original = name
            while original and original not in known:  # a copy may be of another copy
                original = original_id(original)
            if original == name:
                yield known[name]
            elif original:
                yield _moved(deepcopy(known[original]), name, scenario.start_time_s + depart_s, own)

    in_order = sorted(vehicles(), key=lambda one: float(one.get("depart", 0)))
    return write_elements(path, "routes", iter(in_order))


def _moved(vehicle: Element, name: str, depart_s: int, path: Path) -> Element:
    later_s = depart_s - float(vehicle.get("depart", 0))
    vehicle.attrib |= {"id": name, "depart": str(depart_s)}
    for stop in vehicle.iter("stop"):
        for key in {"until", "arrival"} & stop.attrib.keys():
            stop.set(key, f"{max(seconds(stop.attrib[key], path) + later_s, 0):.2f}")
    return vehicle
