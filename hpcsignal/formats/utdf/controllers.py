"""A UTDF file's controllers: their junctions, rings, actuation and existing timing."""

from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from hpcsignal.formats.utdf.lanes import NO_MOVEMENTS, phases_of
from hpcsignal.formats.utdf.sheet import Block, Sheet
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import (
    DS,
    FOR_PEDESTRIANS,
    HOLD,
    MAXIMUM_RECALL,
    PEDESTRIAN_RECALL,
    RING_PHASE,
    clearance_ds,
    phase_sets,
    starts_ds,
    timing_fault,
)
from hpcsignal.model.scenario import MOST_PHASES_A_SIGNAL

PRETIMED, ACTUATED, SEMI_ACTUATED, COORDINATED = range(4)  # of `Control Type`
_REST_IN_WALK = 4  # of `Recall`
_LONGEST_S = 3600
_USUAL_PASSAGE_S = 3


@dataclass
class UtdfController:
    """A controller of the file, with a row of `RING_PHASE` for each phase in use."""

    id: str
    phase_ids: list[str]
    rows: Array
    plan: Block
    phases: Block
    columns: list[str]  # of its phases in [Phases]

    def tenths(self, record: str, default: float | None = 0) -> Array:
        return np.rint(DS * self.numbers(record, default, _LONGEST_S)).astype(int)

    def numbers(self, record: str, default: float | None, most: float) -> Array:
        return np.array([self.phases.number(record, c, default, most=most) for c in self.columns])

    def given(self, record: str) -> Array:
        return np.array([bool(self.phases.text(record, column)) for column in self.columns])


def owners(sheet: Sheet, warnings: list[str]) -> dict[str, str]:
    """Return each junction's controller. One that has a controller of its own id keeps that."""
    claims: dict[str, list[str]] = {}
    for name in sheet.records["Timeplans"]:
        for junction in (
            _junctions(sheet, name) if phases_in_use(sheet.block("Phases", name)) else ()
        ):
            claims.setdefault(junction, []).append(name)
    found = {
        junction: junction if junction in names else names[0] for junction, names in claims.items()
    }
    warnings += [
        f"Junction {junction} is claimed by controllers {' and '.join(names)}. "
        f"It is given to {found[junction]}."
        for junction, names in claims.items()
        if len(names) > 1
    ]
    return found


def phases_in_use(phases: Block) -> list[str]:
    return [column for column in phases.columns("MaxGreen") if column[1:].isdigit()]


def read_controller(sheet: Sheet, name: str, start_time_s: int) -> UtdfController:
    """What is wrong with it goes to the sheet's faults."""
    plan = sheet.block("Timeplans", name)
    phases = sheet.block("Phases", name)
    known = sheet.faults.count
    places = {
        column: round(phases.number("BRP", column, None, 111, 999))
        for column in phases_in_use(phases)
    }
    phases.require("MinGreen")
    columns = sorted(places, key=places.__getitem__)
    rows = np.zeros(len(columns), RING_PHASE)
    ids = [column[1:].lstrip("0") for column in columns]
    rows["barrier"], rows["ring"] = np.divmod([places[column] // 10 for column in columns], 10)
    controller = UtdfController(name, ids, rows, plan, phases, columns)
    _read_limits(controller)
    _read_operation(controller)
    _read_roles(controller, sheet)
    cycle_ds = round(DS * plan.number("Cycle Length", default=None, least=1, most=_LONGEST_S))
    # The starts are on the system's clock, and already hold the offset.
    start_ds = controller.tenths("Start", None)
    end_ds = controller.tenths("End", None)
    rows["cycle_ds"] = cycle_ds
    rows["start_ds"] = (start_ds - DS * start_time_s) % cycle_ds
    rows["split_ds"] = (end_ds - start_ds - 1) % cycle_ds + 1
    yield_ds = controller.tenths("Yield")
    if sheet.faults.count > known:
        return controller
    if not rows["ring"].all() or Counter(places.values()).most_common(1)[0][1] > 1:
        phases.fault("BRP", "each phase needs a barrier, a ring and a position of its own.")
    elif (
        len(rows) > MOST_PHASES_A_SIGNAL // 2
        or sum(map(len, phase_sets(rows))) > MOST_PHASES_A_SIGNAL
    ):
        phases.fault("BRP", f"its rings make over {MOST_PHASES_A_SIGNAL} sets of phases.")
    else:
        _check_timing(controller, start_ds, end_ds, yield_ds)
    return controller


def _junctions(sheet: Sheet, name: str) -> list[str]:
    plan = sheet.block("Timeplans", name)
    listed = (plan.id(f"Node {number}") for number in range(len(plan.records)))
    return [*dict.fromkeys(takewhile(lambda junction: junction not in ("", "0"), listed))] or [name]


def _read_limits(controller: UtdfController) -> None:
    rows = controller.rows
    tenths = controller.tenths
    rows["min_green_ds"] = tenths("MinGreen")
    rows["min_split_ds"] = tenths("MinSplit")
    rows["yellow_ds"] = tenths("Yellow", None)
    rows["all_red_ds"] = tenths("AllRed")
    rows["flashing_ds"] = tenths("DontWalk")
    rows["crossing_ds"] = tenths("Walk") + rows["flashing_ds"]


def _read_operation(controller: UtdfController) -> None:
    rows = controller.rows
    plan = controller.plan
    kind = plan.number("Control Type", most=COORDINATED)
    references = map(str, divmod(int(plan.number("Reference Phase")), 100))
    rows["reference"] = np.isin(controller.phase_ids, [*references])
    rows["reference_point"] = plan.number("Referenced To", most=4)
    rows["locked"] = plan.number("Lock Timings") > 0
    rows["master"] = plan.number("Master") > 0
    rows["actuated"] = kind != PRETIMED
    rows["runs_free"] = kind in (ACTUATED, SEMI_ACTUATED)
    recall = controller.numbers("Recall", 0, most=_REST_IN_WALK)
    rows["recall"] = np.where(recall == _REST_IN_WALK, PEDESTRIAN_RECALL, recall)
    if kind == SEMI_ACTUATED:  # its main street has no detectors
        rows["recall"][rows["reference"] > 0] = MAXIMUM_RECALL
    rows["passage_ds"] = controller.tenths("VehExt", _USUAL_PASSAGE_S)
    even = [int(name) % 2 == 0 for name in controller.phase_ids]
    rows["dual_entry"] = np.where(
        controller.given("DualEntry"), controller.numbers("DualEntry", 0, 1), even
    )
    rows["floating"] = controller.numbers("InhibitMax", 1, most=1) == 0
    rows["pedestrian_calls"] = np.where(
        rows["crossing_ds"] > 0, np.ceil(controller.numbers("PedCalls", 0, 1e5)), 0
    )


def _read_roles(controller: UtdfController, sheet: Sheet) -> None:
    """A phase with a crossing and no movement is the pedestrians', whether listed so or not."""
    listed: dict[str, set[str]] = {"PED": set(), "HOLD": set(), "": set()}
    for junction in _junctions(sheet, controller.id):
        lanes = sheet.block("Lanes", junction)
        for column in {*lanes.columns("Phase1"), *lanes.columns("PermPhase1")}:
            listed[column if column in NO_MOVEMENTS else ""].update(*phases_of(lanes, column))
    walks, holds, drives = (np.isin(controller.phase_ids, [*names]) for names in listed.values())
    rows = controller.rows
    rows["role"][(walks | (rows["crossing_ds"] > 0)) & ~drives] = FOR_PEDESTRIANS
    rows["role"][holds] = HOLD


def _check_timing(
    controller: UtdfController, start_ds: Array, end_ds: Array, yield_ds: Array
) -> None:
    """Name the record that is wrong. Other programs leave Yield blank, which follows from End."""
    rows = controller.rows
    phases = controller.phases
    cycle_ds = controller.rows["cycle_ds"][0]
    apart_ds = (yield_ds + clearance_ds(rows) - end_ds + 1) % cycle_ds - 1
    wrong = np.flatnonzero((apart_ds > 1) & controller.given("Yield"))
    fault = timing_fault(rows)
    _, (implied_ds, *_) = starts_ds(rows, controller.tenths("MaxGreen") + clearance_ds(rows))
    other = rows.copy()
    other["cycle_ds"] = implied_ds
    other["start_ds"] = start_ds
    other["split_ds"] = (end_ds - start_ds - 1) % max(implied_ds, 1) + 1
    # Under a wrong cycle the times may still fit, with another split for the phase that wraps.
    local_ds = controller.tenths("LocalStart") - start_ds
    shifts = [len({*(local_ds % max(one_ds, 1)).tolist()}) for one_ds in (implied_ds, cycle_ds)]
    suspect = (
        wrong.size or fault or (controller.given("LocalStart").all() and shifts[0] == 1 < shifts[1])
    )
    if suspect and implied_ds not in (0, cycle_ds) and not timing_fault(other):
        controller.plan.fault(
            "Cycle Length",
            f"it is {cycle_ds / DS:g} s, but the phases' times fill {implied_ds / DS:g} s.",
        )
    elif wrong.size:
        phases.fault(
            "Yield",
            f"{controller.columns[wrong[0]]} and its Yellow and AllRed do not add up to its End.",
        )
    elif fault:
        phases.fault("Start", f"{fault}. Open the file in Synchro, and write it again.")
