"""What SUMO did with the user's scenario: ordering the reference run, and its findings."""

import json
import math
import re
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from hpcsignal.sumo.config import (
    CONFIG,
    TRAVELLERS,
    VEHICLES,
    Source,
    with_includes,
    write_config,
    write_elements,
)
from hpcsignal.sumo.tools import elements, run_words, seconds

_ROUTE_OPTIONS = ("exit-times", "last-route", "intended-depart", "write-unfinished")
_UNTIMED = ("triggered", "containerTriggered", "split")
# What SUMO settles for each vehicle as it departs, and a replay leaves to SUMO again.
_LEFT_OPEN = ("departLane", "departPos", "departSpeed", "departPosLat", "speedFactor")
_DIVERTING = ("rerouter", "calibrator")
_REACTING = re.compile(r"device\.rerouting\..*|max-depart-delay|max-num-vehicles")
_NOT_MODELLED = {
    **dict.fromkeys(
        TRAVELLERS, "persons, containers and their flows, which are no vehicles of the model"
    ),
    "variableSpeedSign": "variable speed signs, as the model has one limit for each road",
    "closingLaneReroute": "closures of a lane by a rerouter, which the model leaves open",
    "closingReroute": "closures of a road by a rerouter: the model has only the routes around them",
    "calibrator": "calibrators: the model has the vehicles that they added, but not their speeds",
}


class StateChange(NamedTuple):
    """A signal's light, from some time on."""

    time_s: float
    program_id: str
    step: int
    state: str


@dataclass
class Survey:
    """What the files say that SUMO's outputs do not."""

    triggered: list[str]
    left_open: dict[str, dict[str, str]]  # by vehicle or flow
    places: dict[str, dict[str, str]]  # the attributes of each stopping place
    switches_s: dict[str, list[float]]  # by signal, when a WAUT changes its program
    nema: dict[tuple[str, str], list[ElementTree.Element]]  # by signal and program
    has_vehicles: bool = False
    diverts: bool = False
    reroutes: bool = False  # whether some vehicle has a device for that


@dataclass
class Observation:
    """All that the reference run found."""

    survey: Survey
    findings: dict[str, Any]
    driven: Path  # SUMO's record of each vehicle
    lights: dict[str, list[StateChange]]


def observe(source: Source, folder: Path, notes: Counter[str]) -> Observation:
    """Run a scenario that has no outputs. What SUMO refuses is an error with SUMO's message."""
    survey = _survey(source, notes)
    order = folder / "order.json"
    driven = folder / "driven.xml"
    lights = folder / "lights.xml"
    event = ElementTree.Element("timedEvent", type="SaveTLSSwitchStates", dest=lights.name)
    saving = write_elements(folder / "saving.add.xml", "additional", iter([event]))
    write_config(folder / CONFIG, replace(source, additional=[*source.additional, saving]))
    flags = ["-c", CONFIG, "--no-step-log", "--no-warnings"]
    flags += ["--xml-validation", "local", "--vehroute-output", driven.name]
    flags += [f"--vehroute-output.{name}" for name in _ROUTE_OPTIONS]
    reacts = survey.diverts or survey.reroutes or any(map(_REACTING.fullmatch, source.settings))
    if not survey.reroutes and not any(
        key.startswith("device.rerouting") for key in source.settings
    ):
        # A trip would otherwise go round the old timing's queues, which a new one does not have.
        flags += ["--device.rerouting.adaptation-interval", "0"]
    order.write_text(json.dumps({"flags": flags, "triggered": survey.triggered, "reacts": reacts}))
    command = [sys.executable, "-m", "hpcsignal.sumo.reference_run", order]
    run_words(command, folder, "SUMO refuses this scenario")
    shown = defaultdict[str, list[StateChange]](list)
    for switch in elements(lights) if lights.exists() else ():
        values = switch.attrib
        shown[values["id"]].append(
            StateChange(
                float(values["time"]), values["programID"], int(values["phase"]), values["state"]
            )
        )
    return Observation(survey, json.loads(order.read_text()), driven, shown)


def _survey(source: Source, notes: Counter[str]) -> Survey:
    survey = Survey([], {}, {}, defaultdict(list), {})
    wauts = dict[str, list[float]]()
    begin_s = source.begin_s or 0
    end_s = math.inf if source.end_s is None else source.end_s
    for _, logic in with_includes([source.net, *source.additional]):
        key = logic.get("id", ""), logic.get("programID", "")
        if logic.tag == "tlLogic" and (logic.get("type") == "NEMA" or key in survey.nema):
            survey.nema.setdefault(key, []).append(logic)
    for path, outer in with_includes([*source.additional, *source.routes]):
        name = outer.get("id", "")
        if outer.tag == "WAUT":
            wauts[name] = _switches_s(outer, path)
        elif outer.tag == "wautJunction":
            survey.switches_s[outer.get("junctionID", "")] += wauts.get(outer.get("wautID", ""), [])
        elif outer.get("lane") and outer.tag.endswith(("Stop", "Area", "Station")):
            survey.places[name] = dict(outer.attrib)
        for element in outer.iter():
            survey.diverts |= element.tag in _DIVERTING
            survey.reroutes |= "rerouting" in element.get("key", "")
            if element.tag in _NOT_MODELLED:
                notes[_NOT_MODELLED[element.tag]] += 1
            if element.tag not in VEHICLES or not (name := element.get("id", "")):
                continue
            survey.has_vehicles = True
            values = element.attrib
            depart = element.get("depart", "")
            if left_open := {key: values[key] for key in _LEFT_OPEN if key in values}:
                survey.left_open[name] = left_open
            if depart in _UNTIMED:
                survey.triggered.append(name)
            elif depart[:1].isdigit() and not begin_s <= seconds(depart, path) < end_s:
                notes["vehicles that depart outside the time window"] += 1
    return survey


def _switches_s(waut: ElementTree.Element, path: Path) -> list[float]:
    """A WAUT that repeats may switch at any time, which NaN stands for."""
    if seconds(waut.get("period", "0"), path) > 0:
        return [math.nan]
    reference_s = seconds(waut.get("refTime", "0"), path)
    return [reference_s + seconds(one.get("time", ""), path) for one in waut.iter("wautSwitch")]
