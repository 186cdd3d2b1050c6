"""A SUMO program of the type NEMA, read as a ring-barrier controller."""

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import (
    DS,
    FIRST_END,
    FIRST_GREEN,
    MAXIMUM_RECALL,
    MINIMUM_RECALL,
    RING_PHASE,
    phase_sets,
    rings_by_barrier,
    starts_ds,
)
from hpcsignal.sumo.lights import GREEN, greater_light
from hpcsignal.sumo.programs import WALKING_SPEED, UntimeableError

NEMA = 4  # SUMO's number for this kind of program
_TRUE = ("1", "yes", "true", "on", "x", "t")
_PLACES_A_BARRIER = 2
_READ = {
    *("ring1", "ring2", "barrierPhases", "barrier2Phases", "coordinatePhases", "controllerType"),
    *("coordinate-mode", "total-cycle-length", "cycle-length", "cycleTime", "fixForceOff"),
    *("minRecall", "maxRecall"),
}
_WITHOUT_EFFECT = {"ignore-errors", "show-detectors", "whetherOutputState", "file", "freq"}


@dataclass
class RingProgram:
    """A NEMA program as ring phases."""

    id: str
    phase_ids: list[str]
    rows: Array  # their starts are on SUMO's clock
    alone: list[str]  # each ring phase's state
    unread: list[str]  # the parameters that the model has no place for

    def state_of(self, members: tuple[int, ...]) -> str:
        state = "r" * len(self.alone[0])
        for member in members:
            state = "".join(map(greater_light, state, self.alone[member]))
        return state

    @property
    def sets(self) -> list[tuple[int, ...]]:
        whole, transient = phase_sets(self.rows)
        return [*whole, *transient]

    @property
    def states(self) -> list[str]:
        return [*map(self.state_of, self.sets)]


def ring_program(definitions: list[Element], crosswalks_m: dict[int, float]) -> RingProgram:
    """Read a program that SUMO has accepted. A later definition changes its offset or settings."""
    settings = {
        param.get("key", ""): param.get("value", "")
        for element in definitions
        for param in element.iter("param")
    }
    steps = {
        _digits(step.get("name", "")): step
        for element in definitions
        for step in reversed(element.findall("phase"))
    }
    places = _places(settings)
    ids = [name for *_, name in places]
    rows = np.zeros(len(ids), RING_PHASE)
    alone = [steps[name].get("state", "") for name in ids]
    rows["barrier"], rows["ring"] = np.transpose([place[:2] for place in places])
    for row, name, state in zip(rows, ids, alone, strict=True):
        _read_times(row, steps[name])
        walked_m = [length_m for light, length_m in crosswalks_m.items() if state[light] in GREEN]
        row["crossing_ds"] = DS * math.ceil(max(walked_m, default=0) / WALKING_SPEED)
    _read_actuation(rows, ids, settings)
    offsets = [element.attrib["offset"] for element in definitions if "offset" in element.attrib]
    _place_in_cycle(rows, settings, offsets[-1] if offsets else "0")
    unread = sorted(settings.keys() - _READ - _WITHOUT_EFFECT)
    return RingProgram(definitions[0].get("programID", ""), ids, rows, alone, unread)


def _places(settings: dict[str, str]) -> list[tuple[int, int, str]]:
    """List each phase's barrier, ring and name. One that both rings show counts for one of them."""
    places = []
    rings = [_digits(settings[key]) for key in ("ring1", "ring2")]
    if any(ring[2 * _PLACES_A_BARRIER :].strip("0") for ring in rings):
        raise UntimeableError("of the type NEMA with more than two barriers")
    for barrier in range(2):
        first, second = (
            ring[barrier * _PLACES_A_BARRIER :][:_PLACES_A_BARRIER].replace("0", "")
            for ring in rings
        )
        if first == second:
            second = ""
        places += [(barrier + 1, 1, name) for name in first]
        places += [(barrier + 1, 2, name) for name in second]
    if len({name for *_, name in places}) < len(places):
        raise UntimeableError("of the type NEMA whose rings share only part of a barrier")
    return places


def _read_times(row: Array, step: Element) -> None:
    least_ds = _tenths(step.get("minDur") or step.get("duration", "0"))
    most_ds = max(_tenths(step.get("maxDur") or step.get("duration", "0")), least_ds, DS)
    row["min_green_ds"] = least_ds
    row["passage_ds"] = _tenths(step.get("vehext", "0"))
    row["yellow_ds"], row["all_red_ds"] = (_tenths(step.get(key, "0")) for key in ("yellow", "red"))
    row["split_ds"] = most_ds + row["yellow_ds"] + row["all_red_ds"]


def _read_actuation(rows: Array, ids: list[str], settings: dict[str, str]) -> None:
    def listed(*keys: str, default: str = "") -> Array:
        text = next((settings[key] for key in keys if key in settings), default)
        return np.isin(ids, [*_digits(text)])

    rows["actuated"] = True
    rows["runs_free"] = not _is_true(settings, "coordinate-mode")
    rows["floating"] = not _is_true(settings, "fixForceOff")
    rows["reference"] = listed("coordinatePhases", "barrier2Phases")
    rows["dual_entry"] = rows["reference"] | listed("barrierPhases")
    rows["recall"][listed("minRecall", default="12345678")] = MINIMUM_RECALL
    rows["recall"][listed("maxRecall")] = MAXIMUM_RECALL


def _place_in_cycle(rows: Array, settings: dict[str, str], offset: str) -> None:
    """The last phase of a ring that is shorter than its barrier stays green until the barrier."""
    for rings in rings_by_barrier(rows):
        lengths_ds = np.array([rows["split_ds"][ring].sum() for ring in rings])
        rows["split_ds"][[ring[-1] for ring in rings]] += lengths_ds.max() - lengths_ds
    start_ds, rows["cycle_ds"] = starts_ds(rows, rows["split_ds"])
    rows["reference_point"] = (
        FIRST_END if "170" in settings.get("controllerType", "") else FIRST_GREEN
    )
    if not rows["runs_free"].any():
        keys = ("total-cycle-length", "cycle-length", "cycleTime")
        if _tenths(next((settings[k] for k in keys if k in settings), "60")) != rows["cycle_ds"][0]:
            raise UntimeableError("of the type NEMA whose splits do not add up to their cycle")
        instants_ds = start_ds + np.where(rows["reference_point"] == FIRST_END, rows["split_ds"], 0)
        start_ds = start_ds + _tenths(offset) - instants_ds[rows["reference"] > 0].min()
    rows["start_ds"] = start_ds % rows["cycle_ds"]


def _digits(text: str) -> str:
    """SUMO takes each digit of a list for a phase."""
    return "".join(filter(str.isdigit, text))


def _is_true(settings: dict[str, str], key: str) -> bool:
    return settings.get(key, "").lower() in _TRUE


def _tenths(text: str) -> int:
    try:
        return math.ceil(round(DS * float(text), 3))
    except ValueError:
        raise UntimeableError(f"of the type NEMA with {text!r} for a number of seconds") from None
