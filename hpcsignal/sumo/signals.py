"""An imported scenario's signals: which are timed, and their phases."""

import math
from collections import Counter
from typing import Any

import numpy as np

from hpcsignal.errors import InputError, listed
from hpcsignal.model.arrays import joined
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.rings import DS, RING_PHASE, Rings, best_served
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.ring_sets import SetLights, add_ring_sets
from hpcsignal.sumo.demand import Trip
from hpcsignal.sumo.field_plan import require_one_program, shown_rows
from hpcsignal.sumo.junctions import SumoJunctions
from hpcsignal.sumo.lights import GREEN, PERMISSIVE, PROTECTED, SignalLights, Stage
from hpcsignal.sumo.nema import NEMA, RingProgram, ring_program
from hpcsignal.sumo.network import movement_id
from hpcsignal.sumo.observation import Observation
from hpcsignal.sumo.programs import (
    USUAL_YELLOW_S,
    WALKING_SPEED,
    Program,
    UntimeableError,
    program_of,
)

# A saturated signal needs long greens, for each change loses its clearance.
_MIN_GREEN_S = 5
_MAX_GREEN_S = 90
_VEHICLE_M = 5
_CLEARING_SPEED = 8
_MOST_NAMED = 5


def timed_junctions(
    net: Any, observed: Observation, trips: list[Trip], notes: Counter[str], on_left: bool
) -> tuple[SumoJunctions, dict[str, Program | RingProgram]]:
    """Return the junctions with the signals that can be timed. The others count as unsignalled."""
    programs = dict[str, Program | RingProgram]()
    kept = dict[str, str]()
    for signal_id in observed.findings["programs"]:
        try:
            programs[signal_id] = _program(observed, signal_id, crosswalk_lengths_m(net, signal_id))
        except UntimeableError as error:
            kept[signal_id] = str(error)

    def junctions_of() -> SumoJunctions:
        states = {name: program.states for name, program in programs.items() if name not in kept}
        return SumoJunctions(net, trips, states, on_left)

    junctions = junctions_of()
    for (edge, following), movement in junctions.movements.items():
        if movement.signal_id and not movement.lights.strip("r"):
            cause = f"with no green for the vehicles from {edge!r} to {following!r}"
            kept.setdefault(movement.signal_id, cause)
    if kept.keys() & junctions.signal_ids():
        junctions = junctions_of()
    idle = programs.keys() - kept.keys() - {*junctions.signal_ids()}
    causes = _by_cause(kept | dict.fromkeys(sorted(idle), "that no vehicle passes"))
    if not junctions.signal_ids():
        raise InputError(
            f"No vehicle passes a signal that can be timed.{listed('Not timed', causes)} "
            "Check the routes and programs."
        )
    notes.update({f"{what}: each keeps its own program": count for what, count in causes.items()})
    return junctions, {name: programs[name] for name in junctions.signal_ids()}


def add_ring_phases(
    builder: ScenarioBuilder, junctions: SumoJunctions, signal_id: str, program: RingProgram
) -> None:
    lights_of = _lights_by_link(junctions, signal_id)
    sets = program.sets

    def shown(members: tuple[int, ...]) -> SetLights:
        by_link = {link: lights[sets.index(members)] for link, lights in lights_of.items()}
        return SetLights(by_link, program.state_of(members))

    add_ring_sets(builder, signal_id, program.phase_ids, program.rows, shown)


def rings_of(scenario: Scenario, programs: dict[str, RingProgram]) -> Rings:
    """A link calls the ring phases that serve it best."""
    ids = list[str]()
    parts = []
    detectors = []
    shares = scenario.shares()
    for signal_id, program in programs.items():
        signal = scenario.signal_ids.index(signal_id)
        rows = program.rows.copy()
        rows["signal"] = signal
        rows["start_ds"] = (
            rows["start_ds"] - DS * scenario.start_time_s % rows["cycle_ds"][0].item()
        ) % rows["cycle_ds"]
        alone = [program.sets.index((phase,)) for phase in range(len(rows))]
        links = np.flatnonzero(scenario.links.signal == signal)
        detectors.append(best_served(shares[links][:, alone], links) + np.array([len(ids), 0]))
        ids += program.phase_ids
        parts.append(rows)
    pairs = np.concatenate([np.zeros((0, 2), int), *detectors]).astype(np.int32)
    return Rings(tuple(ids), joined(parts, RING_PHASE), pairs)


def add_phases(
    builder: ScenarioBuilder, junctions: SumoJunctions, signal_id: str, program: Program
) -> None:
    stages = program.stages
    crosswalks_m = crosswalk_lengths_m(junctions.net, signal_id)
    ids = [f"p{phase + 1}" for phase in range(len(stages))]
    lights_of = _lights_by_link(junctions, signal_id)
    shown = SignalLights(signal_id, stages)
    for phase, stage in enumerate(stages):
        shipped_s = stage.fixed_s + stage.green[stage.main][1]
        stated_least_s, stated_most_s = program.limits_s.get(phase, (0, 0))
        least_s = max(_min_green_s(stage, crosswalks_m), stated_least_s)
        least_s = max(least_s, shipped_s) if phase in program.clearing else least_s
        extends_to_s = stated_most_s if program.reacts else 0
        others = stage.changes if program.in_sequence else {*range(len(stages))} - {phase}
        needs_s = {other: _clearance_s(junctions, shown, phase, other) for other in others}
        yellow_s, all_red_s = map(min, zip(*needs_s.values(), strict=True)) if others else (0, 0)
        for other, times_s in needs_s.items():
            if times_s != (yellow_s, all_red_s):
                builder.add_change(signal_id, ids[phase], ids[other], *times_s)
        builder.add_phase(
            signal_id,
            ids[phase],
            (least_s, max(_MAX_GREEN_S, shipped_s, least_s, extends_to_s), yellow_s, all_red_s),
            protected=[link for link, lights in lights_of.items() if lights[phase] == "G"],
            permissive=[link for link, lights in lights_of.items() if lights[phase] == "g"],
            fixed_sequence=program.in_sequence,
            sumo_state=stage.state,
            sumo_steps=stage.text(ids),
            extends_to_s=extends_to_s,
        )


def _program(
    observed: Observation, signal_id: str, crosswalks_m: dict[int, float]
) -> Program | RingProgram:
    program_id, kind, *_ = found = observed.findings["programs"][signal_id]
    if kind == NEMA:
        require_one_program(program_id, observed, signal_id)
        return ring_program(observed.survey.nema[signal_id, program_id], crosswalks_m)
    program = program_of(found, crosswalks_m)
    require_one_program(program_id, observed, signal_id)
    shown_rows(program, observed, signal_id)
    return program


def _lights_by_link(junctions: SumoJunctions, signal_id: str) -> dict[str, str]:
    return {
        movement_id(movement): movement.lights
        for movement in junctions.movements.values()
        if movement.signal_id == signal_id
    }


def _clearance_s(
    junctions: SumoJunctions, lights: SignalLights, phase: int, following: int
) -> tuple[int, int]:
    """Return a change's yellow and all-red. One that the program makes takes its shipped time."""
    stage = lights.stages[phase]
    yellow_s, all_red_s = lights.needs_s(phase, following)
    ends = [*zip(stage.green[-1][0], lights.stages[following].green[0][0], strict=True)]
    if not yellow_s + all_red_s and any(now in GREEN and then not in GREEN for now, then in ends):
        yellow_s = USUAL_YELLOW_S
    if following not in stage.changes:
        if any(now in PROTECTED and then in PERMISSIVE for now, then in ends):
            # A turn that loses its right of way has to clear before the oncoming traffic starts.
            shipped_s = (lights.needs_s(phase, other) for other in stage.changes)
            usual_s = max(shipped_s, key=sum, default=(0, 0))
            usual_s = usual_s if sum(usual_s) else (USUAL_YELLOW_S, 0)
            yellow_s = max(yellow_s, usual_s[0])
            all_red_s = max(all_red_s, sum(usual_s) - yellow_s)
        # Skipping a phase makes changes that the program never had, and never had to clear.
        all_red_s = max(all_red_s, _crossing_s(junctions, lights.name, phase) - yellow_s)
    return yellow_s, all_red_s


def _by_cause(kept: dict[str, str]) -> Counter[str]:
    counts = Counter[str]()
    for cause in dict.fromkeys(kept.values()):
        names = [repr(name) for name, why in kept.items() if why == cause]
        named = ", ".join(names if len(names) <= _MOST_NAMED else [*names[:_MOST_NAMED], "..."])
        counts[f"signals {cause} ({named})"] = len(names)
    return counts


def crosswalk_lengths_m(net: Any, signal_id: str) -> dict[int, float]:
    """Return the length of each crossing, by the index of a light that only pedestrians see."""
    signal = next((one for one in net.getTrafficLights() if one.getID() == signal_id), None)
    found = {}
    driven = set()
    for before, after, index in signal.getConnections() if signal else ():
        lanes = [lane for lane in (before, after) if lane.getEdge().getFunction() == "crossing"]
        if lanes:
            found[index] = lanes[0].getLength()
        else:
            driven.add(index)
    return {index: length_m for index, length_m in found.items() if index not in driven}


def _min_green_s(stage: Stage, crosswalks_m: dict[int, float]) -> int:
    """Leave time to walk across, and all the time that the shipped green has around that."""
    walking = [length_m for index, length_m in crosswalks_m.items() if stage.state[index] in GREEN]
    main_s = stage.green[stage.main][1]
    later = "".join(state for state, _ in stage.green[stage.main + 1 :])
    if any(
        b in GREEN and a not in GREEN for a, b in zip(stage.state * len(later), later, strict=False)
    ):
        return stage.fixed_s + main_s  # a shorter one would bring that later start forward
    walk_s = math.ceil(max(_MIN_GREEN_S, max(walking, default=0) / WALKING_SPEED))
    return max(_MIN_GREEN_S, stage.fixed_s + min(walk_s, main_s))


def _crossing_s(junctions: SumoJunctions, signal_id: str, phase: int) -> int:
    """Return how long the junction takes to clear, if turns wait inside it during a phase."""
    served = [
        movement
        for movement in junctions.movements.values()
        if movement.signal_id == signal_id and movement.lights[phase] != "r"
    ]
    if not any(movement.lights[phase] == "g" for movement in served):
        return 0
    turns = {turn for movement in served for turn in movement.turns}
    longest_m = max(sum(length_m for length_m, _ in junctions.inside(turn)) for turn in turns)
    return int((longest_m + _VEHICLE_M) / _CLEARING_SPEED)
