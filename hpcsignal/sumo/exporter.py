"""Writing a run's plan, or the existing timing, as SUMO programs."""

import math
from functools import partial
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from hpcsignal.control.repeating import RepeatingControl, with_existing_plan
from hpcsignal.driver.result import Result, record_of, timing_of_run
from hpcsignal.formats.files import replacing
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import by_signal, row_ends_s
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import SignalRules
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.timing import by_plan, greens_ds, steady
from hpcsignal.sumo.building.wiring import Wiring, sumo_id
from hpcsignal.sumo.lights import SignalLights, Step, signal_lights, steps_of
from hpcsignal.sumo.ring_programs import (
    fits_nema,
    nema_program,
    shown_steps,
    staged_program,
    whole_splits,
)

PROGRAM_ID = "hpcsignal"
EXISTING_ID = "in_force"
_PLAIN_GREEN_S = 20

_Green = tuple[int, int, int, int]  # a phase, with its green, yellow and all-red


def write_programs(path: Path, result: Result) -> list[str]:
    """Write one program a signal, and return what to note of them.

    A plan is followed until the model's last vehicle has passed. After that it only idles, and may
    skip phases, so a vehicle that is late in SUMO is better served by a plain cycle. A plan that
    repeats all day is written as its cycle alone, and an actuated controller as one.
    """
    scenario = result.scenario
    wiring = None
    if not any(scenario.phases.sumo_states):
        wiring = Wiring(scenario)
        scenario = wiring.with_states()
    writer = _Writer(scenario, result.options, wiring, PROGRAM_ID)
    root = Element("additional")
    busy_until_s = scenario.horizon_s if result.unfinished else int(record_of(result).enter_s.max())
    timings = dict(enumerate(by_signal(timing_of_run(result))))
    field = with_existing_plan(result.scenario, result.options).field_plan
    for signal, rows in zip(writer.controllers.signals, result.plan.by_signal(), strict=True):
        timing = timings.get(signal.number)
        if timing is None and signal.has_rings and (signal.rules.kept or result.plan == field):
            timing = signal.existing()
        if timing is not None and (signal.actuated or not timing["from_s"].any()):
            root.extend(writer.repeating(signal, timing))
        else:
            root.extend(writer.planned(signal, rows, busy_until_s))
    ElementTree.indent(root)
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
    return writer.notes()


def existing_programs(wiring: Wiring) -> tuple[list[Element], list[str]]:
    """Return the programs of a network that was built from lanes, and what to note of them."""
    scenario = wiring.with_states()
    programs = []
    writer = _Writer(scenario, Options(), wiring, EXISTING_ID)
    plan = scenario.field_plan
    field = [*plan.by_signal()] if plan else None
    notes = []
    for signal in writer.controllers.signals:
        if signal.has_rings:
            programs += writer.repeating(signal, signal.existing())
        elif field:
            programs += writer.planned(signal, field[signal.number], scenario.horizon_s)
        else:
            programs += writer.unplanned(signal)
            notes = ["The scenario has no existing timing, so SUMO actuates its phases, in order."]
    for program in programs:
        ElementTree.indent(program)
    if scenario.rings.rows["pedestrian_calls"].any():
        notes.append("SUMO's controllers get no calls from pedestrians, which the model's do.")
    return programs, notes + writer.notes()


class _Writer:
    def __init__(
        self, scenario: Scenario, options: Options, wiring: Wiring | None, program_id: str
    ) -> None:
        self.controllers = RepeatingControl(scenario, options)
        self._scenario = scenario
        self._wiring = wiring
        self._program_id = program_id
        self._lights = signal_lights(scenario)
        self._staged: dict[str, None] = {}

    def notes(self) -> list[str]:
        names = ", ".join(self._staged)
        return (
            [f"SUMO's NEMA type cannot run these signals, so their rings change together: {names}."]
            if names
            else []
        )

    def repeating(self, signal: Signal, timing: Array) -> list[Element]:
        if signal.actuated:
            return self._actuated(signal, timing)
        number, _, cycle_ds, offset_ds, *_ = timing[0].tolist()
        lights = self._lights[number]
        start_time_s = self._scenario.start_time_s
        if signal.has_rings:
            # A cycle with a fraction repeats in whole seconds only after several.
            period_s = cycle_ds // math.gcd(cycle_ds, DS)
            rows = self.controllers.fixed_plan([steady(timing, 0, 4 * period_s)], 4 * period_s).rows
            from_s = int(rows["start_s"][rows["start_s"] >= period_s][0])
            rows = rows[(rows["start_s"] >= from_s) & (row_ends_s(rows) <= from_s + period_s)]
            steps = shown_steps(signal, self._states(signal), rows)
            return self._static(signal, [], steps, (from_s + start_time_s) % period_s)
        if len(timing) == 1:
            return self._static(signal, [], lights.green(0, cycle_ds // DS))
        times_s = (
            np.column_stack([greens_ds(timing), timing["yellow_ds"], timing["all_red_ds"]]) // DS
        )
        greens = np.column_stack([timing["phase"], times_s]).tolist()
        offset_s = (offset_ds // DS + start_time_s) % (cycle_ds // DS)
        return self._static(signal, [], _shown(lights, [*greens, greens[0]]), offset_s)

    def planned(self, signal: Signal, rows: Array, busy_until_s: int) -> list[Element]:
        """The program starts at second 0 of SUMO's clock, so it is right whenever SUMO begins."""
        if rows["phase"].max() >= signal.rules.count or signal.rules.kept:
            steps = shown_steps(signal, self._states(signal), rows)
            return self._static(signal, [], steps, self._scenario.start_time_s)
        busy = rows[rows["start_s"] <= busy_until_s]
        return self._static(
            signal, *_steps(self._scenario, signal.rules, self._lights[signal.number], busy)
        )

    def unplanned(self, signal: Signal) -> list[Element]:
        rules = signal.rules
        lights = self._lights[signal.number]
        programs = self._static(signal, [], _plain_cycle(rules, lights, rules.round[0]))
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

    def _actuated(self, signal: Signal, timing: Array) -> list[Element]:
        """Write a program for each plan of the day, and SUMO's switch between them."""
        plans = by_plan(timing)
        programs = []
        states = self._states(signal)
        start_time_s = self._scenario.start_time_s
        for number, plan in enumerate(plans):
            splits = whole_splits(signal, plan, start_time_s)
            for program in self._new_program(
                signal, f"{self._program_id}_{number + 1}" if number else self._program_id
            ):
                if self._wiring and not fits_nema(signal, states):
                    staged_program(
                        program,
                        signal,
                        splits,
                        states,
                        partial(self._wiring.detectors_of, signal.number),
                    )
                    if len({*signal.rows["ring"]}) > 1:
                        self._staged[signal.name] = None
                else:
                    nema_program(program, signal, splits, states)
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
        self, signal: Signal, once: list[Step], cycle: list[Step], offset_s: int = 0
    ) -> list[Element]:
        programs = self._new_program(signal, self._program_id)
        for program in programs:
            program.set("offset", str(offset_s))
            for state, duration_s in once + cycle:
                step = SubElement(program, "phase", duration=str(duration_s), state=state)
            if once:
                step.set("next", str(len(once)))
        return programs

    def _new_program(self, signal: Signal, program_id: str) -> list[Element]:
        """Return an empty program, or none for a signal that the network lacks."""
        if self._wiring and not self._wiring.is_wired(signal.number):
            return []
        name = sumo_id(signal.name) if self._wiring else signal.name
        return [Element("tlLogic", id=name, type="static", programID=program_id)]

    def _states(self, signal: Signal) -> list[str]:
        return [stage.state for stage in self._lights[signal.number].stages]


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
