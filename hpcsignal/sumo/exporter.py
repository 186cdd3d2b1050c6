"""Writing a plan as SUMO programs."""

from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hpcsignal.driver.result import Result, record_of, timing_of_run
from hpcsignal.formats.files import replacing
from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import by_signal
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.sumo.lights import SignalLights, Step, signal_lights, steps_of

PROGRAM_ID = "hpcsignal"
_PLAIN_GREEN_S = 20

_Green = tuple[int, int, int, int]  # a phase, with its green, yellow and all-red


def write_programs(path: Path, result: Result) -> None:
    """Write one program a signal: the plan, and then a plain cycle that repeats for ever.

    The plan is followed until the model's last vehicle has passed. After that it only idles, and
    may skip phases, so a vehicle that is late in SUMO is better served by the cycle. The program
    starts at second 0 of SUMO's clock, so that it is right whenever SUMO begins.

    A plan that repeats all day is written as its cycle alone.
    """
    scenario, root = result.scenario, ElementTree.Element("additional")
    busy_until_s = scenario.horizon_s if result.unfinished else int(record_of(result).enter_s.max())
    timing = timing_of_run(result)
    timings = by_signal(timing) if not timing["from_s"].any() else []
    for signal, (lights, rows) in enumerate(
        zip(signal_lights(scenario), result.plan.by_signal(), strict=True)
    ):
        if timings:
            steps, (cycle, offset_s) = list[Step](), _repeating(scenario, lights, timings[signal])
        else:
            steps, cycle = _steps(scenario, signal, lights, rows[rows["start_s"] <= busy_until_s])
            offset_s = 0
        program = ElementTree.SubElement(
            root,
            "tlLogic",
            id=lights.name,
            type="static",
            programID=PROGRAM_ID,
            offset=str(offset_s),
        )
        for state, duration_s in steps + cycle:
            step = ElementTree.SubElement(program, "phase", duration=str(duration_s), state=state)
        if steps:
            step.set("next", str(len(steps)))
    ElementTree.indent(root)
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)


def _repeating(scenario: Scenario, lights: SignalLights, timing: Array) -> tuple[list[Step], int]:
    """Return the steps of one cycle, and its offset on SUMO's clock."""
    signal, _, cycle_ds, offset_ds, *_ = timing[0].tolist()
    if len(timing) == 1:
        return lights.green(0, cycle_ds // DS), 0
    own = scenario.phases.first[signal] + timing["phase"]
    yellow_s, all_red_s = scenario.phases.yellow_s[own], scenario.phases.all_red_s[own]
    columns = timing["phase"], timing["split_ds"] // DS - yellow_s - all_red_s, yellow_s, all_red_s
    greens = np.column_stack(columns).tolist()
    offset_s = (offset_ds // DS + scenario.start_time_s) % (cycle_ds // DS)
    return _shown(lights, [*greens, greens[0]]), offset_s


def _steps(
    scenario: Scenario, signal: int, lights: SignalLights, rows: Array
) -> tuple[list[Step], list[Step]]:
    table, count = scenario.phases, len(lights.stages)
    own = slice(*table.first[signal : signal + 2])
    if count == 1:
        return [], lights.green(0, scenario.horizon_s)
    least = np.stack([table.min_green_s[own], table.yellow_s[own], table.all_red_s[own]], axis=1)
    plain_s = np.clip(_PLAIN_GREEN_S, table.min_green_s[own], table.max_green_s[own]).tolist()

    def plain(phase: int) -> _Green:
        _, yellow_s, all_red_s = least[phase % count].tolist()
        return phase % count, plain_s[phase % count], yellow_s, all_red_s

    greens = rows[["phase", "green_s", "yellow_s", "all_red_s"]].tolist()
    # The horizon may have cut the last row short.
    last, *times_s = greens[-1]
    greens[-1] = (last, *np.maximum(times_s, least[last]).tolist())
    ending = [plain(last + 1 + ahead) for ahead in range(count + 1)]
    greens.append(ending[0])

    # A field plan may begin within its first row. That row is made whole before the start.
    first, green_s, *clearance_s = greens[0]
    first_end_s = scenario.start_time_s + green_s + sum(clearance_s)
    if not green_s:
        clearance_s = np.maximum(clearance_s, lights.needs_s(first, greens[1][0])).tolist()
    opening = [(first, max(green_s, lights.stages[first].fixed_s + 1), *clearance_s)]
    early_s = sum(opening[0][1:]) - (first_end_s - scenario.start_time_s)
    if scenario.sumo_lead_in_s:
        opening[0] = (first, max(opening[0][1], least[first, 0]), *clearance_s)
    while scenario.sumo_lead_in_s > early_s:
        opening.insert(0, plain(opening[0][0] - 1))
        early_s += sum(opening[0][1:])
    before = _ending_at(_shown(lights, [*opening, greens[1]]), first_end_s)
    return before + _shown(lights, greens[1:]), _shown(lights, ending)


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
