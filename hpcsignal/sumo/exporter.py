"""Writing a run's plan, or the timing in force, as SUMO programs."""

import math
from functools import partial
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from hpcsignal.driver.result import Result, record_of, timing_of_run
from hpcsignal.formats.files import replacing
from hpcsignal.loading.controllers.cabinets import Cabinets, with_timing_in_force
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import by_signal, row_ends_s
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import SignalRules
from hpcsignal.signals.timing import Cabinet, by_plan
from hpcsignal.signals.unrolling import greens_ds, steady
from hpcsignal.sumo.building.wiring import Wiring, sumo_id
from hpcsignal.sumo.lights import SignalLights, Step, signal_lights, steps_of
from hpcsignal.sumo.ring_programs import (
    fits_nema,
    nema_program,
    shown_steps,
    staged_program,
    whole_splits,
)

PROGRAM_ID, IN_FORCE_ID = "hpcsignal", "in_force"
_PLAIN_GREEN_S = 20

_Green = tuple[int, int, int, int]  # a phase, with its green, yellow and all-red


def write_programs(path: Path, result: Result) -> list[str]:
    """Write one program a signal, and return what to note of them.

    A plan is followed until the model's last vehicle has passed. After that it only idles, and may
    skip phases, so a vehicle that is late in SUMO is better served by a plain cycle. A plan that
    repeats all day is written as its cycle alone, and an actuated controller as one.
    """
    scenario, wiring = result.scenario, None
    if not any(scenario.phases.sumo_states):
        wiring = Wiring(scenario)
        scenario = wiring.with_states()
    writer, root = _Writer(scenario, result.options, wiring, PROGRAM_ID), Element("additional")
    busy_until_s = scenario.horizon_s if result.unfinished else int(record_of(result).enter_s.max())
    timings = dict(enumerate(by_signal(timing_of_run(result))))
    field = with_timing_in_force(result.scenario, result.options).field_plan
    for cabinet, rows in zip(writer.cabinets.each, result.plan.by_signal(), strict=True):
        timing = timings.get(cabinet.signal)
        if timing is None and cabinet.has_rings and (cabinet.rules.kept or result.plan == field):
            timing = cabinet.in_force()
        if timing is not None and (cabinet.actuated or not timing["from_s"].any()):
            root.extend(writer.repeating(cabinet, timing))
        else:
            root.extend(writer.planned(cabinet, rows, busy_until_s))
    ElementTree.indent(root)
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
    return writer.notes()


def programs_in_force(wiring: Wiring) -> tuple[list[Element], list[str]]:
    """Return the programs of a network that was built from lanes, and what to note of them."""
    scenario, programs = wiring.with_states(), []
    writer, plan = _Writer(scenario, Options(), wiring, IN_FORCE_ID), scenario.field_plan
    field, notes = [*plan.by_signal()] if plan else None, []
    for cabinet in writer.cabinets.each:
        if cabinet.has_rings:
            programs += writer.repeating(cabinet, cabinet.in_force())
        elif field:
            programs += writer.planned(cabinet, field[cabinet.signal], scenario.horizon_s)
        else:
            programs += writer.unplanned(cabinet)
            notes = ["The scenario has no timing in force, so SUMO actuates its phases, in order."]
    for program in programs:
        ElementTree.indent(program)
    if scenario.rings.rows["pedestrian_calls"].any():
        notes.append("SUMO's controllers get no calls from pedestrians, which the model's do.")
    return programs, notes + writer.notes()


class _Writer:
    def __init__(
        self, scenario: Scenario, options: Options, wiring: Wiring | None, program_id: str
    ) -> None:
        self.cabinets, self._scenario = Cabinets(scenario, options), scenario
        self._wiring, self._program_id, self._lights = wiring, program_id, signal_lights(scenario)
        self._staged: dict[str, None] = {}

    def notes(self) -> list[str]:
        names = ", ".join(self._staged)
        return (
            [f"SUMO's NEMA type cannot run these signals, so their rings change together: {names}."]
            if names
            else []
        )

    def repeating(self, cabinet: Cabinet, timing: Array) -> list[Element]:
        if cabinet.actuated:
            return self._actuated(cabinet, timing)
        signal, _, cycle_ds, offset_ds, *_ = timing[0].tolist()
        lights, start_time_s = self._lights[signal], self._scenario.start_time_s
        if cabinet.has_rings:
            # A cycle with a fraction repeats in whole seconds only after several.
            period_s = cycle_ds // math.gcd(cycle_ds, DS)
            rows = self.cabinets.fixed_plan([steady(timing, 0, 4 * period_s)], 4 * period_s).rows
            from_s = int(rows["start_s"][rows["start_s"] >= period_s][0])
            rows = rows[(rows["start_s"] >= from_s) & (row_ends_s(rows) <= from_s + period_s)]
            steps = shown_steps(cabinet, self._states(cabinet), rows)
            return self._static(cabinet, [], steps, (from_s + start_time_s) % period_s)
        if len(timing) == 1:
            return self._static(cabinet, [], lights.green(0, cycle_ds // DS))
        times_s = (
            np.column_stack([greens_ds(timing), timing["yellow_ds"], timing["all_red_ds"]]) // DS
        )
        greens = np.column_stack([timing["phase"], times_s]).tolist()
        offset_s = (offset_ds // DS + start_time_s) % (cycle_ds // DS)
        return self._static(cabinet, [], _shown(lights, [*greens, greens[0]]), offset_s)

    def planned(self, cabinet: Cabinet, rows: Array, busy_until_s: int) -> list[Element]:
        """The program starts at second 0 of SUMO's clock, so it is right whenever SUMO begins."""
        if rows["phase"].max() >= cabinet.rules.count or cabinet.rules.kept:
            steps = shown_steps(cabinet, self._states(cabinet), rows)
            return self._static(cabinet, [], steps, self._scenario.start_time_s)
        busy = rows[rows["start_s"] <= busy_until_s]
        return self._static(
            cabinet, *_steps(self._scenario, cabinet.rules, self._lights[cabinet.signal], busy)
        )

    def unplanned(self, cabinet: Cabinet) -> list[Element]:
        rules, lights = cabinet.rules, self._lights[cabinet.signal]
        programs = self._static(cabinet, [], _plain_cycle(rules, lights, rules.round[0]))
        for program in programs if rules.count > 1 else ():
            program.set("type", "actuated")
            steps = iter(program)
            for phase in rules.round:
                green = next(
                    step for step in steps if step.get("state") == lights.stages[phase].state
                )
                green.attrib |= {
                    "minDur": str(rules.min_green_s[phase]),
                    "maxDur": str(rules.max_green_s[phase]),
                }
        return programs

    def _actuated(self, cabinet: Cabinet, timing: Array) -> list[Element]:
        """Write a program for each plan of the day, and SUMO's switch between them."""
        plans, programs = by_plan(timing), []
        states, start_time_s = self._states(cabinet), self._scenario.start_time_s
        for number, plan in enumerate(plans):
            splits = whole_splits(cabinet, plan, start_time_s)
            for program in self._new_program(
                cabinet, f"{self._program_id}_{number + 1}" if number else self._program_id
            ):
                if self._wiring and not fits_nema(cabinet, states):
                    staged_program(
                        program,
                        cabinet,
                        splits,
                        states,
                        partial(self._wiring.detectors_of, cabinet.signal),
                    )
                    if len({*cabinet.rows["ring"]}) > 1:
                        self._staged[cabinet.name] = None
                else:
                    nema_program(program, cabinet, splits, states)
                programs.append(program)
        if len(programs) < 2:
            return programs
        signal_id = programs[0].get("id", "")
        switch = Element(
            "WAUT", id=f"{signal_id}_{self._program_id}", refTime="0", startProg=self._program_id
        )
        for plan, program in zip(plans[1:], programs[1:], strict=True):
            SubElement(
                switch,
                "wautSwitch",
                time=str(start_time_s + plan["from_s"][0]),
                to=program.get("programID", ""),
            )
        return [
            *programs,
            switch,
            Element("wautJunction", wautID=switch.get("id", ""), junctionID=signal_id),
        ]

    def _static(
        self, cabinet: Cabinet, once: list[Step], cycle: list[Step], offset_s: int = 0
    ) -> list[Element]:
        programs = self._new_program(cabinet, self._program_id)
        for program in programs:
            program.set("offset", str(offset_s))
            for state, duration_s in once + cycle:
                step = SubElement(program, "phase", duration=str(duration_s), state=state)
            if once:
                step.set("next", str(len(once)))
        return programs

    def _new_program(self, cabinet: Cabinet, program_id: str) -> list[Element]:
        """Return an empty program, or none for a signal that the network lacks."""
        if self._wiring and not self._wiring.is_wired(cabinet.signal):
            return []
        name = sumo_id(cabinet.name) if self._wiring else cabinet.name
        return [Element("tlLogic", id=name, type="static", programID=program_id)]

    def _states(self, cabinet: Cabinet) -> list[str]:
        return [stage.state for stage in self._lights[cabinet.signal].stages]


def _plain(rules: SignalRules, phase: int) -> _Green:
    green_s = np.clip(_PLAIN_GREEN_S, rules.min_green_s[phase], rules.max_green_s[phase])
    change = phase, rules.usual[phase]
    return phase, int(green_s), int(rules.yellow_s[change]), int(rules.all_red_s[change])


def _plain_cycle(rules: SignalRules, lights: SignalLights, first: int) -> list[Step]:
    if rules.count == 1:
        return lights.green(0, _PLAIN_GREEN_S)
    phases = np.roll(rules.round, -rules.round.index(first)).tolist()
    return _shown(lights, [_plain(rules, phase) for phase in (*phases, first)])


def _steps(
    scenario: Scenario, rules: SignalRules, lights: SignalLights, rows: Array
) -> tuple[list[Step], list[Step]]:
    """Return the steps that show some rows, and those of the plain cycle after them."""
    if rules.count == 1:
        return [], lights.green(0, scenario.horizon_s)
    greens = rows[["phase", "green_s", "yellow_s", "all_red_s"]].tolist()
    # The horizon may have cut the last row short, and the plain cycle may not be what it led to.
    last, *times_s = greens[-1]
    least_s = rules.min_green_s[last], *_plain(rules, last)[2:]
    greens[-1] = (last, *np.maximum(times_s, least_s).tolist())
    greens.append(_plain(rules, rules.usual[last]))
    while greens[-1][0] not in rules.round:
        greens.append(_plain(rules, rules.usual[greens[-1][0]]))

    # A field plan may begin within its first row. That row is made whole before the start.
    first, green_s, *clearance_s = greens[0]
    first_end_s = scenario.start_time_s + green_s + sum(clearance_s)
    if not green_s:
        clearance_s = np.maximum(clearance_s, lights.needs_s(first, greens[1][0])).tolist()
    opening = [(first, max(green_s, lights.stages[first].fixed_s + 1), *clearance_s)]
    early_s = sum(opening[0][1:]) - (first_end_s - scenario.start_time_s)
    if scenario.sumo_lead_in_s:
        opening[0] = (first, max(opening[0][1], rules.min_green_s[first]), *clearance_s)
    while scenario.sumo_lead_in_s > early_s and opening[0][0] in rules.round:
        opening.insert(0, _plain(rules, rules.round[rules.round.index(opening[0][0]) - 1]))
        early_s += sum(opening[0][1:])
    before = _ending_at(_shown(lights, [*opening, greens[1]]), first_end_s)
    return before + _shown(lights, greens[1:]), _plain_cycle(rules, lights, greens[-1][0])


def _shown(lights: SignalLights, greens: list[_Green]) -> list[Step]:
    steps = []
    for (phase, green_s, *clearance_s), (following, *_) in pairwise(greens):
        steps += lights.green(phase, green_s) if green_s else []
        steps += steps_of(lights.change(phase, following, *clearance_s))
    return steps


def _ending_at(steps: list[Step], end_s: int) -> list[Step]:
    """Lengthen the first step, or cut steps off the front, so that they fill the time from 0."""
    kept = []
    for state, duration_s in reversed(steps):
        if end_s > 0:
            kept.append((state, min(duration_s, end_s)))
            end_s -= kept[-1][1]
    kept[-1] = kept[-1][0], kept[-1][1] + end_s
    return kept[::-1]
