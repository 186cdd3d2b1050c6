"""Writing a run's plan, or the existing timing, as SUMO programs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import pairwise, starmap
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from hpcsignal.control.messages import ALL_RED, GREEN, YELLOW, Light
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
from hpcsignal.sumo.display import RingDisplay
from hpcsignal.sumo.lights import SignalLights, Step, signal_lights, steps_of
from hpcsignal.sumo.plan_changes import PlanProgram, with_changes
from hpcsignal.sumo.ring_programs import NemaProgram, fits_nema, state_of
from hpcsignal.sumo.staged_program import StagedProgram
from hpcsignal.sumo.whole_splits import whole_splits

PROGRAM_ID = "hpcsignal"
EXISTING_ID = "in_force"
NO_EXISTING_TIMING = "The scenario has no existing timing, so SUMO actuates its phases, in order."
_PLAIN_GREEN_S = 20
_LONGEST_YELLOW_S = 60

# What an actuated program cannot keep. Each is followed by the signals that it holds for.
_NO_PEDESTRIAN_CALLS = "SUMO's controllers get no calls from pedestrians, which these signals have"
_RINGS_TOGETHER = "SUMO's NEMA type cannot run these signals, so their rings change together"
_ROUNDED_UP = (
    "SUMO takes whole seconds, so these signals' yellows, all-reds and minimum greens are rounded "
    "up, out of their longest greens"
)
_OTHER_CYCLE = "In whole seconds, these signals' cycles are not those of the timing"
_DWELLS = (
    "At a change of plan, these signals hold their coordinated green until the new plan is in "
    "step, and do not stretch their cycles"
)
_FIRST_PLAN_ONLY = (
    "SUMO cannot change these signals' plans safely, for none of their greens is ever sure. "
    "Their later plans are written, but the first runs all day"
)

_Green = tuple[int, int, int, int]  # a phase, with its green, yellow and all-red


def write_programs(path: Path, result: Result, with_actuated: bool = True) -> list[str]:
    """Write a run's programs as an additional file, and return what to note of them."""
    programs, notes = plan_programs(result, with_actuated)
    root = Element("additional")
    root.extend(programs)
    ElementTree.indent(root)
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
    return notes


def plan_programs(result: Result, with_actuated: bool = True) -> tuple[list[Element], list[str]]:
    """Return each signal's programs, and what to note of them.

    A plan is followed until the model's last vehicle has passed. After that it only idles, and may
    skip phases, so a vehicle that is late in SUMO is better served by a plain cycle. A plan that
    repeats all day is written as its cycle alone, and an actuated controller as one, or not at all.
    """
    scenario = result.scenario
    wiring = None
    if not any(scenario.phases.sumo_states):
        wiring = Wiring(scenario)
        scenario = wiring.with_states()
    writer = _ProgramWriter(scenario, result.options, wiring, PROGRAM_ID)
    busy_until_s = scenario.horizon_s if result.unfinished else int(record_of(result).enter_s.max())
    timings = repeating_timings(result, writer.controllers.signals)
    programs = []
    for signal, rows in zip(writer.controllers.signals, result.plan.by_signal(), strict=True):
        timing = timings.get(signal.number)
        if timing is None or (timing["from_s"].any() and not signal.actuated):
            programs += writer.planned(signal, rows, busy_until_s)
        elif with_actuated or not signal.actuated:
            programs += writer.repeating(signal, timing)
    return programs, writer.notes()


def repeating_timings(result: Result, signals: Sequence[Signal]) -> dict[int, Array]:
    """Return, by signal, the timing that a run gives it or leaves it, if it has one."""
    if timings := by_signal(timing_of_run(result)):
        return dict(enumerate(timings))
    is_existing = result.plan == with_existing_plan(result.scenario, result.options).field_plan
    return {
        signal.number: signal.existing_plans()
        for signal in signals
        if signal.has_rings and (signal.rules.kept or is_existing)
    }


def existing_programs(wiring: Wiring) -> tuple[list[Element], list[str]]:
    """Return the programs of a network that was built from lanes, and what to note of them."""
    scenario = wiring.with_states()
    programs = []
    writer = _ProgramWriter(scenario, Options(), wiring, EXISTING_ID)
    field = [*scenario.field_plan.by_signal()] if scenario.field_plan else None
    for signal in writer.controllers.signals:
        if signal.has_rings and (signal.actuated or len(signal.plans) == 1):
            programs += writer.repeating(signal, signal.existing_plans())
        elif signal.has_rings:
            cycles = writer.controllers.existing_cycles(signal.number)
            rows = writer.controllers.fixed_plan([cycles], scenario.horizon_s).rows
            programs += writer.planned(signal, rows, scenario.horizon_s)
        elif field:
            programs += writer.planned(signal, field[signal.number], scenario.horizon_s)
        else:
            programs += writer.unplanned(signal)
    for program in programs:
        ElementTree.indent(program)
    notes = [NO_EXISTING_TIMING] if lacks_existing_timing(scenario) else []
    return programs, notes + writer.notes()


def lacks_existing_timing(scenario: Scenario) -> bool:
    with_rings = len({*scenario.rings.rows["signal"].tolist()})
    return not scenario.field_plan and with_rings < len(scenario.signal_ids)


class _ProgramWriter:
    """Makes a scenario's programs under one id, and gathers what they cannot keep."""

    def __init__(
        self, scenario: Scenario, options: Options, wiring: Wiring | None, program_id: str
    ) -> None:
        self.controllers = RepeatingControl(scenario, options)
        self._scenario = scenario
        self._wiring = wiring
        self._program_id = program_id
        self._lights = signal_lights(scenario)
        # By what is lost and by signal, the ring phases that lose it, if not all do.
        self._losses = defaultdict[str, dict[str, set[str]]](dict)

    def notes(self) -> list[str]:
        return [
            f"{loss}: {'; '.join(starmap(_in_words, places.items()))}."
            for loss, places in self._losses.items()
        ]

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
            steps = self._steps_in_a_loop(signal, rows)
            return self._static(signal, [], steps, (from_s + start_time_s) % period_s)
        if len(timing) == 1:
            return self._static(signal, [], lights.green(0, cycle_ds // DS))
        times_ds = np.column_stack([greens_ds(timing), timing["yellow_ds"], timing["all_red_ds"]])
        greens = np.column_stack([timing["phase"], times_ds // DS]).tolist()
        offset_s = (offset_ds // DS + start_time_s) % (cycle_ds // DS)
        return self._static(signal, [], _shown(lights, [*greens, greens[0]]), offset_s)

    def planned(self, signal: Signal, rows: Array, busy_until_s: int) -> list[Element]:
        """The program starts at second 0 of SUMO's clock, so it is right whenever SUMO begins."""
        if rows["phase"].max() >= signal.rules.count or signal.rules.kept:
            steps = self._steps_in_a_loop(signal, rows)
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
        """Write a program for each plan of the day, and the changes between them."""
        start_time_s = self._scenario.start_time_s
        elements = []
        plans = []
        for number, plan in enumerate(by_plan(timing)):
            program_id = f"{self._program_id}_{number + 1}" if number else self._program_id
            for element in self._new_program(signal, program_id):
                program = self._actuated_program(signal, plan)
                program.fill_in(element)
                elements.append(element)
                if sure := program.sure_green():
                    plans.append(PlanProgram(element, start_time_s + int(plan["from_s"][0]), sure))
        if len(elements) < 2:
            return elements
        if len(plans) < len(elements):
            self._note(_FIRST_PLAN_ONLY, signal)
            return elements[::-1]  # SUMO runs the program that it reads last
        self._note(_DWELLS, signal)
        return with_changes(plans, all_red=state_of(signal, self._states(signal), ()))

    def _actuated_program(self, signal: Signal, plan: Array) -> NemaProgram | StagedProgram:
        """Choose the type of a plan's program, and note what it cannot keep."""
        splits = whole_splits(signal, plan, self._scenario.start_time_s)
        states = self._states(signal)
        staged = self._wiring is not None and not fits_nema(signal, states)
        times_ds = plan["yellow_ds"], plan["all_red_ds"], signal.rows["min_green_ds"][plan["phase"]]
        for loss, holds in (
            (_NO_PEDESTRIAN_CALLS, signal.rows["pedestrian_calls"].any()),
            (_ROUNDED_UP, (np.array(times_ds) % DS).any()),
            (_OTHER_CYCLE, DS * splits.cycle_s != plan["cycle_ds"][0] and not signal.runs_free),
            (_RINGS_TOGETHER, staged and len({*signal.rows["ring"]}) > 1),
        ):
            if holds:
                self._note(loss, signal)
        if self._wiring and staged:
            detectors_of = partial(self._wiring.detectors_of, signal.number)
            return StagedProgram(signal, splits, states, detectors_of)
        program = NemaProgram(signal, splits, states)
        for loss, phase_ids in program.losses():
            self._note(loss, signal, phase_ids)
        return program

    def _note(self, loss: str, signal: Signal, phase_ids: Sequence[str] = ()) -> None:
        self._losses[loss].setdefault(signal.name, set()).update(phase_ids)

    def _steps_in_a_loop(self, signal: Signal, rows: Array) -> list[Step]:
        """Return the steps of some rows, the last of which leads back to the first."""
        ids = self._scenario.phase_ids(signal.number)
        lights = list[Light]()
        following = np.roll(rows["phase"], -1).tolist()
        for row, after in zip(rows.tolist(), following, strict=True):
            _, phase, _, green_s, yellow_s, all_red_s = row
            lights += [Light(ids[phase], GREEN, ids[phase])] * green_s
            lights += [Light(ids[phase], YELLOW, ids[after])] * yellow_s
            lights += [Light(ids[phase], ALL_RED, ids[after])] * all_red_s
        display = RingDisplay(ids, signal, self._states(signal))
        for light in lights[-_LONGEST_YELLOW_S:]:  # their yellows may go on into the first row
            display.step(light)
        return steps_of([*map(display.step, lights)])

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


def _in_words(signal_id: str, phase_ids: set[str]) -> str:
    return f"{', '.join(sorted(phase_ids))} at signal {signal_id}" if phase_ids else signal_id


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
