"""A UTDF file's controllers: their junctions, rings, actuation and existing timing."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from hpcsignal.formats.utdf.lanes import NO_MOVEMENTS, phases_of
from hpcsignal.formats.utdf.sheet import VALUE, Block, Sheet
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import (
    DS,
    FOR_PEDESTRIANS,
    HOLD,
    MAXIMUM_RECALL,
    PEDESTRIAN_RECALL,
    RING_PHASE,
    clearance_ds,
    existing_green_ds,
    phase_sets,
    reference_ds,
    starts_ds,
    timing_fault,
)
from hpcsignal.model.scenario import MOST_PHASES_A_SIGNAL

PRETIMED, ACTUATED, SEMI_ACTUATED, COORDINATED = range(4)  # of `Control Type`
_REST_IN_WALK = 4  # of `Recall`
_LONGEST_S = 3600
_LONGEST_SETTING_S = 255  # that a controller takes
_LONGEST_CLEARANCE_S = 60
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

    def tenths(self, record: str, default: float | None = 0, most_s: float = _LONGEST_S) -> Array:
        return np.rint(DS * self.numbers(record, default, most_s)).astype(int)

    def numbers(
        self, record: str, default: float | None, most: float, whole: bool = False
    ) -> Array:
        return np.array(
            [self.phases.number(record, one, default, 0, most, whole) for one in self.columns]
        )

    def rows_of(self, phase_ids: Sequence[str]) -> Array:
        """Return a copy of its rows, in another order of its phases."""
        return self.rows[[*map(self.phase_ids.index, phase_ids)]]

    def offset_ds(self) -> int:
        """Return the `Offset` that its phases' times imply."""
        rows = self.rows
        start_ds, _ = starts_ds(rows, rows["split_ds"])
        instant_ds = reference_ds(rows, start_ds, existing_green_ds(rows), rows["split_ds"])
        return int(rows["start_ds"][0] + instant_ds) % int(rows["cycle_ds"][0])

    @property
    def faults(self) -> list[str]:
        return self.plan.sheet.faults_of(self.id, "Timeplans", "Phases")

    @property
    def doubts(self) -> list[str]:
        """Why its limits are unsure, so that it must not be retimed."""
        return [*dict.fromkeys(self.plan.sheet.doubts.get(self.id, ()))]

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


def read_controller(sheet: Sheet, name: str) -> UtdfController:
    """Its starts are on the system's clock. Use it only if it has no `faults`."""
    plan = sheet.block("Timeplans", name)
    phases = sheet.block("Phases", name)
    places = {
        column: round(phases.number("BRP", column, None, 111, 999, whole=True))
        for column in phases_in_use(phases)
    }
    phases.require("MinGreen")
    columns = sorted(places, key=places.__getitem__)
    rows = np.zeros(len(columns), RING_PHASE)
    ids = [column[1:].lstrip("0") for column in columns]
    rows["barrier"], rows["ring"] = np.divmod([places[column] // 10 for column in columns], 10)
    controller = UtdfController(name, ids, rows, plan, phases, columns)
    cycle_ds = round(DS * plan.number("Cycle Length", default=None, least=1, most=_LONGEST_S))
    _read_limits(controller, cycle_ds / DS)
    _read_operation(controller)
    _read_roles(controller, sheet)
    # The starts are on the system's clock, and already hold the offset.
    start_ds = controller.tenths("Start", None)
    end_ds = controller.tenths("End", None)
    rows["cycle_ds"] = cycle_ds
    rows["start_ds"] = start_ds % cycle_ds
    rows["split_ds"] = (end_ds - start_ds - 1) % cycle_ds + 1
    # A phase whose minimum or crossing is not known in full gets no less than it has.
    is_whole = (controller.given("Walk") == controller.given("DontWalk")) | (
        rows["crossing_ds"] == 0
    )
    rows["min_split_ds"] = np.where(
        controller.given("MinGreen") & is_whole, rows["min_split_ds"], rows["split_ds"]
    )
    yield_ds = controller.tenths("Yield")
    rows["locked"] |= bool(controller.doubts)
    if controller.faults:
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
    junctions = [*dict.fromkeys(takewhile(lambda junction: junction not in ("", "0"), listed))]
    for number, junction in enumerate(junctions):
        if not junction.isdecimal():
            plan.fault(f"Node {number}", f"it is {junction!r}. Write a junction's number.")
    return [*filter(str.isdecimal, junctions)] or [name]


def _read_limits(controller: UtdfController, cycle_s: float) -> None:
    rows = controller.rows
    tenths = controller.tenths
    rows["min_green_ds"] = tenths("MinGreen", most_s=cycle_s)
    rows["min_split_ds"] = tenths("MinSplit")
    rows["yellow_ds"] = tenths("Yellow", None, _LONGEST_CLEARANCE_S)
    rows["all_red_ds"] = tenths("AllRed", most_s=_LONGEST_CLEARANCE_S)
    rows["flashing_ds"] = tenths("DontWalk", most_s=max(cycle_s, _LONGEST_SETTING_S))
    rows["crossing_ds"] = tenths("Walk", most_s=max(cycle_s, _LONGEST_SETTING_S))
    rows["crossing_ds"] += rows["flashing_ds"]
    phases = controller.phases
    for record, other in (("Walk", "DontWalk"), ("DontWalk", "Walk")):
        if not phases.record(record) and tenths(other).any():
            phases.odd(record, VALUE, f"Add this record, which belongs with {other}.")
    for column in {*phases.columns("Start")} - {*controller.columns}:
        if phases.text("Yellow", column) and phases.id("Start", column) != phases.id("End", column):
            controller.plan.sheet.doubts[controller.id].append(
                f"{phases.place('MaxGreen')} {column} of {controller.id} has times, but no "
                "MaxGreen. Fill that in, or clear its times."
            )


def _read_operation(controller: UtdfController) -> None:
    rows = controller.rows
    plan = controller.plan
    kind = plan.number("Control Type", most=COORDINATED, whole=True)
    references = map(str, divmod(int(plan.number("Reference Phase", whole=True)), 100))
    rows["reference"] = np.isin(controller.phase_ids, [*references])
    rows["reference_point"] = plan.number("Referenced To", most=4, whole=True)
    rows["locked"] = plan.number("Lock Timings") > 0
    rows["master"] = plan.number("Master", most=1, whole=True) > 0
    rows["actuated"] = kind != PRETIMED
    rows["runs_free"] = kind in (ACTUATED, SEMI_ACTUATED)
    recall = controller.numbers("Recall", 0, most=_REST_IN_WALK, whole=True)
    rows["recall"] = np.where(recall == _REST_IN_WALK, PEDESTRIAN_RECALL, recall)
    if kind == SEMI_ACTUATED:  # its main street has no detectors
        rows["recall"][rows["reference"] > 0] = MAXIMUM_RECALL
    rows["passage_ds"] = controller.tenths("VehExt", _USUAL_PASSAGE_S, _LONGEST_SETTING_S)
    even = [int(name) % 2 == 0 for name in controller.phase_ids]
    dual_entry = controller.numbers("DualEntry", 0, 1, whole=True)
    rows["dual_entry"] = np.where(controller.given("DualEntry"), dual_entry, even)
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
