"""What SUMO showed under the shipped programs, as a plan."""

import math

import numpy as np

from hpcsignal.model.plan import ROW, Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.sumo.lights import YELLOW
from hpcsignal.sumo.observation import Observation
from hpcsignal.sumo.programs import Program, UntimeableError

# A phase, and on SUMO's clock when its green starts, and when its green, yellow and all-red end.
_Row = tuple[int, list[float]]


def require_one_program(program_id: str, observed: Observation, signal_id: str) -> None:
    begin_s = observed.findings["begin_s"]
    until_s = observed.findings["until_s"]
    switches_s = observed.survey.switches_s.get(signal_id, [])
    if any(shown.program_id != program_id for shown in observed.lights[signal_id]) or any(
        math.isnan(time_s) or begin_s < time_s <= until_s for time_s in switches_s
    ):
        raise UntimeableError("that a WAUT switches between programs, and so would switch off ours")


def shown_rows(program: Program, observed: Observation, signal_id: str) -> list[_Row]:
    shown = observed.lights[signal_id]
    rows = list[_Row]()
    until_s = observed.findings["until_s"]
    for light, end_s in zip(shown, [*(light.time_s for light in shown[1:]), until_s], strict=True):
        phase, green = program.role(light.step, light.state)
        # A phase that comes twice in a row counts as one green.
        if not rows or (green and phase != rows[-1][0]):
            rows.append((phase, [light.time_s] * 4))
        times_s = rows[-1][1]
        clearance = 2 if {*light.state} & {*YELLOW} else 3
        first = 1 if green else clearance  # of the ends of the green, the yellow and the all-red
        times_s[first:] = [end_s] * (4 - first)
    return rows


def field_plan(
    scenario: Scenario, programs: dict[str, Program], observed: Observation
) -> Plan | None:
    """Return the rows of the signals that have a program of steps."""
    rows = []
    for signal_id, program in programs.items():
        signal = scenario.signal_ids.index(signal_id)
        for phase, times_s in shown_rows(program, observed, signal_id):
            # Instants are rounded, not lengths, so that fractions of a second do not add up.
            instants_s = np.clip(np.ceil(times_s) - scenario.start_time_s, 0, scenario.horizon_s)
            if instants_s[-1] > instants_s[0]:
                rows.append((signal, phase, instants_s[0], *np.diff(instants_s)))
    return Plan(np.array(rows, ROW)) if rows else None
