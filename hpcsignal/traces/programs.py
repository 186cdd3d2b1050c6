"""The signals' programs: the map's, those that the user knows, and those that SUMO is to run."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from hpcsignal.errors import Faults, InputError, suggestion
from hpcsignal.formats.table import Table, read_table
from hpcsignal.sumo.config import with_includes
from hpcsignal.sumo.lights import Step
from hpcsignal.sumo.observation import Observation, StateChange, Survey
from hpcsignal.sumo.programs import STATIC, UntimeableError, program_of
from hpcsignal.sumo.signals import crosswalk_lengths_m
from hpcsignal.sumo.tools import elements, seconds
from hpcsignal.traces.greens import variable_steps
from hpcsignal.traces.timing import ControlKind, SignalPlan, TimingInForce

PROGRAM_ID = "from_traces"
_OF_STEPS = ("static", "actuated", "delay_based")
_COLUMNS = ("signal_id", "phase_id", "split_s")
_OPTIONAL = ("cycle_s", "from_s", "controller_offset_s", "offset_s")
_USUAL_TELEPORT_S = "300"


class Setup(NamedTuple):
    """What is known of a signal before its traces are looked at."""

    timing: TimingInForce
    as_written: Element | None = None  # a program that only SUMO can run
    crosswalks: tuple[int, ...] = ()  # their lights

    @property
    def is_settled(self) -> bool:
        return self.as_written is not None or self.timing.plans[0].control is ControlKind.GIVEN


def setups_of(net: Any, path: Path) -> dict[str, Setup]:
    """Take the phases of the map's programs, whose times count only where nothing else does."""
    logics = {one.attrib["id"]: one for one in elements(path) if one.tag == "tlLogic"}
    return {
        name: _setup(logic, path, tuple(crosswalk_lengths_m(net, name)), ControlKind.UNKNOWN)
        for name, logic in logics.items()
    }


def with_known_timing(setups: dict[str, Setup], path: Path, start_s: int) -> dict[str, Setup]:
    """Read SUMO programs, or a table of splits like a run's timing.csv."""
    read = _from_programs if ".xml" in path.name.lower() else _from_splits
    known = read(setups, path, start_s)
    if not known:
        raise InputError(f"{path}: it has no signal's timing.")
    return setups | known


def programs_of(setups: Mapping[str, Setup], from_s: int, until_s: int) -> Iterator[Element]:
    """Several plans become one long program, for a WAUT would later switch off an export's."""
    for name, (timing, as_written, _) in setups.items():
        logic = Element("tlLogic", id=name, type="static", programID=PROGRAM_ID)
        if as_written is not None:
            logic.attrib = as_written.attrib | {"programID": PROGRAM_ID}
            logic.extend(as_written)
            yield logic
            continue
        offset_s = timing.plans[0].offset_s
        steps = [*enumerate(timing.plans[0].steps_s)]
        if len(timing.plans) > 1:
            shown = [*timing.shown(from_s, until_s)]
            steps = [(step, later_s - time_s) for (time_s, step), (later_s, _) in pairwise(shown)]
            steps.append((shown[-1][1], timing.plans[-1].steps_s[-1]))
            offset_s = shown[0][0] % sum(time_s for _, time_s in steps)
        logic.set("offset", f"{offset_s:.10g}")
        for step, time_s in steps:
            SubElement(logic, "phase", duration=f"{time_s:.6g}", state=timing.steps[step][0])
        yield logic


def observation_of(setups: Mapping[str, Setup], from_s: int, until_s: int) -> Observation:
    """Return what SUMO would show of programs that heed no traffic."""
    programs = {}
    lights = {}
    for name, (timing, *_) in setups.items():
        states = [state for state, _ in timing.steps]
        programs[name] = _as_found([*zip(states, timing.main_plan.steps_s, strict=True)])
        shown = [*timing.shown(from_s, until_s)]
        first = sum(time_s <= from_s for time_s, _ in shown) - 1
        lights[name] = [
            StateChange(max(time_s, from_s), PROGRAM_ID, step, states[step])
            for time_s, step in shown[first:]
            if time_s < until_s
        ]
    findings = {"begin_s": from_s, "until_s": until_s, "programs": programs}
    findings["time_to_teleport"] = _USUAL_TELEPORT_S
    return Observation(Survey([], {}, {}, {}, {}, has_vehicles=True), findings, Path(), lights)


def phase_of_steps(setup: Setup) -> list[int] | None:
    """Return for each step the scenario's phase that it shows or ends, if the signal is timed."""
    try:
        roles = program_of(_as_found(setup.timing.steps), setup.crosswalks).roles
    except UntimeableError:
        return None
    return [roles[step][0] for step in range(len(setup.timing.steps))]


def _as_found(steps: list[Step] | list[tuple[str, float]]) -> tuple[Any, ...]:
    return PROGRAM_ID, STATIC, [(state, s, (), s, s) for state, s in steps], 0


def _setup(logic: Element, path: Path, crosswalks: tuple[int, ...], control: ControlKind) -> Setup:
    phases = logic.findall("phase")
    steps: Any = [(one.get("state", ""), seconds(one.get("duration", ""), path)) for one in phases]
    if not steps or not all(0 < time_s < math.inf for _, time_s in steps):
        raise InputError(f"{path}: signal {logic.get('id')!r} needs phases that last some time.")
    kind = logic.get("type", "static")
    is_a_cycle = kind in _OF_STEPS and not any(one.get("next") for one in phases)
    is_given = control is ControlKind.GIVEN
    is_fixed = is_a_cycle and kind == "static" and logic.get("offset") != "begin"
    plan = SignalPlan(0, control, [time_s for _, time_s in steps], has_cycle=is_given and is_fixed)
    if is_fixed:
        plan = plan._replace(offset_s=seconds(logic.get("offset", "0"), path) % plan.cycle_s)
    timing = TimingInForce(steps, variable_steps(steps, crosswalks), [plan])
    return Setup(timing, None if (is_fixed if is_given else is_a_cycle) else logic, crosswalks)


def _from_programs(setups: dict[str, Setup], path: Path, start_s: int) -> dict[str, Setup]:
    known = {}
    for _, logic in with_includes([path]):
        name = logic.get("id", "")
        if logic.tag == "WAUT" or (logic.tag == "tlLogic" and name in known):
            raise InputError(
                f"{path}: it switches {name!r} between programs. Keep one program a signal, or "
                "write plans by time of day as a table of splits."
            )
        if logic.tag != "tlLogic":
            continue
        if name not in setups:
            raise InputError(f"{path}: the map has no signal {name!r}.{suggestion(name, setups)}")
        steps = setups[name].timing.steps
        if not len(logic):  # which only moves the offset of the map's program
            logic.extend(Element("phase", state=state, duration=str(s)) for state, s in steps)
        known[name] = _setup(logic, path, setups[name].crosswalks, ControlKind.GIVEN)
        if any(len(state) < len(steps[0][0]) for state, _ in known[name].timing.steps):
            raise InputError(
                f"{path}: signal {name!r} has {len(steps[0][0])} lights in the map, and fewer "
                "here. Use the network that these programs were made for as --map."
            )
    return known


def _from_splits(setups: dict[str, Setup], path: Path, start_s: int) -> dict[str, Setup]:
    faults = Faults()
    table = read_table(path, _COLUMNS, faults, _OPTIONAL)
    values = {name: table.numbers(name, 0, 10**6, optional=True) for name in _OPTIONAL}
    values["split_s"] = table.numbers("split_s", 1, 1000)
    values["from_s"] = np.nan_to_num(values["from_s"])
    if "controller_offset_s" not in table.cells:
        values["controller_offset_s"] = np.nan_to_num(values["offset_s"]) + start_s
    rows_of = defaultdict[tuple[str, float], list[int]](list)
    for row, key in enumerate(zip(table.ids("signal_id"), values["from_s"].tolist(), strict=True)):
        rows_of[key].append(row)
    faults.raise_any()
    plans = defaultdict[str, list[SignalPlan]](list)
    for (name, from_s), rows in sorted(rows_of.items()):
        if name not in setups:
            table.fault(rows[0], f"the map has no signal {name!r}.{suggestion(name, setups)}")
        elif plan := _plan_of_rows(setups[name], table, values, rows):
            plans[name].append(plan._replace(from_s=start_s + from_s))
    faults.raise_any()
    return {
        name: Setup(setups[name].timing._replace(plans=own), None, setups[name].crosswalks)
        for name, own in plans.items()
    }


def _plan_of_rows(
    setup: Setup, table: Table, values: dict[str, Any], rows: list[int]
) -> SignalPlan | None:
    phase_of = np.array(phase_of_steps(setup) or [])
    ids = [f"p{phase + 1}" for phase in range(len({*phase_of}))]
    written = [table.text("phase_id")[row] for row in rows]
    if not any(written == ids[at:] + ids[:at] for at in range(len(ids))):
        table.fault(rows[0], f"a plan of this signal needs a row each for {ids}, in that order.")
        return None
    steps_s = np.array([time_s for _, time_s in setup.timing.steps], float)
    for row, name in zip(rows, written, strict=True):
        own = phase_of == ids.index(name)
        green = np.argmax(steps_s * own * setup.timing.variable)
        steps_s[green] += values["split_s"][row] - steps_s[own].sum()
        if steps_s[green] < 1:
            table.fault(row, "split_s leaves no green. It includes the yellow and the all-red.")
    offsets_s = values["controller_offset_s"][rows]
    if (np.abs(values["cycle_s"][rows] - steps_s.sum()) > 0.05).any():
        table.fault(rows[0], f"the splits add up to {steps_s.sum():g} s, and not to cycle_s.")
    if len({*offsets_s[~np.isnan(offsets_s)]}) != 1:
        table.fault(rows[0], "a plan needs one offset. Write it in its first row, or in all.")
        return None
    of_first = phase_of == ids.index(written[0])
    opening = np.argmax(of_first & ~np.roll(of_first, 1))
    offset_s = (np.nanmax(offsets_s) - steps_s[:opening].sum()) % steps_s.sum()
    return SignalPlan(0, ControlKind.GIVEN, steps_s.tolist(), float(offset_s), has_cycle=True)
