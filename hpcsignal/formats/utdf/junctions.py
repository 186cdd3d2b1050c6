"""Which of a UTDF file's junctions and controllers an import takes.

A few that are at fault are left out, so that the others can still be retimed.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from hpcsignal.errors import Faults, InputError
from hpcsignal.formats.utdf.controllers import UtdfController, owners, read_controller
from hpcsignal.formats.utdf.lanes import Lanes, lane_groups, seems_to_drive_on_left
from hpcsignal.formats.utdf.layout import SIGNAL
from hpcsignal.formats.utdf.sheet import Sheet, plain_id
from hpcsignal.formats.utdf.street_plan import StreetPlan

# With more of its controllers at fault than this, a file as a whole is in doubt.
MOST_FAULTY = 0.25


class Junctions(NamedTuple):
    """The part of a file that is taken."""

    plan: StreetPlan
    groups: list[Lanes]
    controllers: list[tuple[UtdfController, list[Lanes]]]  # those that stop some lane group
    drives_on_left: bool


def read_junctions(
    sheet: Sheet,
    signals: Sequence[str],
    drives_on: str | None,
    notes: Counter[str],
    warnings: list[str],
) -> Junctions:
    plan = StreetPlan(sheet)
    signal_of, junctions = _chosen(plan, owners(sheet, warnings), signals, notes, warnings)
    on_left = drives_on == "left" if drives_on else seems_to_drive_on_left(plan, junctions)
    if on_left and not drives_on:
        warnings.append(
            "By its phases, this street drives on the left. If not, add --drives-on right."
        )
    groups_at = {name: lane_groups(plan, name, on_left, notes) for name in junctions}
    served = defaultdict[str, list[Lanes]](list)
    for junction, name in signal_of.items():
        served[name] += groups_at[junction]
    controllers = {name: read_controller(sheet, name) for name in served if served[name]}
    faulty = defaultdict[str, list[str]](list)
    for name, controller in controllers.items():
        for fault in controller.faults:
            faulty[name].append(fault)
    for junction in junctions:
        for fault in sheet.faults_of(junction, "Lanes"):
            faulty[signal_of.get(junction, junction)].append(fault)
            groups_at[junction] = []
    _check_share(sheet, faulty, len({signal_of.get(name, name) for name in junctions}))
    warnings += [
        f"{'Signal' if name in served else 'Junction'} {name} is left out: it stops nobody here, "
        f"is not retimed, and may fall out of step. {' '.join(faults)}"
        for name, faults in faulty.items()
    ]
    groups = [group for some in groups_at.values() for group in some]
    if faulty:
        used = {run for one in groups for turn in one.movements for run in (turn.road, turn.onward)}
        plan.roads = {way: run for way, run in plan.roads.items() if run in used}
    taken = []
    for name, controller in controllers.items():
        if name not in faulty:
            for group in served[name]:
                _keep_phases_in_use(group, controller, warnings)
            if any(group.stopped for group in served[name]):
                taken.append((controller, served[name]))
                warnings += [locked_warning(name, controller.doubts)] if controller.doubts else []
    if not taken:
        raise InputError(f"{sheet.path}: none of these signals has phases that serve a movement.")
    return Junctions(plan, groups, taken, on_left)


def locked_warning(name: str, reasons: list[str]) -> str:
    return f"Signal {name} is locked, for no new timing is sure to be safe. {' '.join(reasons)}"


def _check_share(sheet: Sheet, faulty: dict[str, list[str]], count: int) -> None:
    if len(faulty) <= MOST_FAULTY * count:
        return
    faults = Faults()
    for fault in dict.fromkeys(fault for some in faulty.values() for fault in some):
        faults.add_whole(sheet.path, fault)
    if len(faulty) < count:
        faults.add(sheet.path, None, "To take only the other signals, name them with --signals.")
    faults.raise_any()


def _chosen(
    plan: StreetPlan,
    signal_of: dict[str, str],
    signals: Sequence[str],
    notes: Counter[str],
    warnings: list[str],
) -> tuple[dict[str, str], list[str]]:
    """Return the controller of each junction that is to have one, and all junctions to take."""
    junctions = [name for name, kind in plan.kinds.items() if kind == SIGNAL]
    plain = plan.unsignalled()
    named = {*map(plain_id, signals)}
    if unknown := sorted(named - {*junctions, *signal_of.values()}):
        raise InputError(
            f"{plan.sheet.path}: it has no signal {unknown[0]}. "
            f"Give --signals some of {', '.join(junctions)}."
        )
    if named:
        named |= {signal_of[name] for name in named & signal_of.keys()}
        junctions = [name for name in junctions if {name, signal_of.get(name)} & named]
        plain = plan.between(junctions)
    warnings += [
        f"Signal {name} has no phases in use, and is taken as never stopping anybody."
        for name in junctions
        if name not in signal_of
    ]
    notes["junctions without a signal, where nobody is made to give way"] += len(plain)
    return {name: signal_of[name] for name in junctions if name in signal_of}, junctions + plain


def _keep_phases_in_use(group: Lanes, controller: UtdfController, warnings: list[str]) -> None:
    first = group.movements[0]
    phases = group.protected | group.permitted
    if group.stopped:
        group.protected &= {*controller.phase_ids}
        group.permitted &= {*controller.phase_ids}
    if not (group.protected | group.permitted) and any(one.volume_vph for one in group.movements):
        cause = (
            f"only phases that are not in use ({', '.join(sorted(phases))})"
            if phases
            else "no phase"
        )
        warnings.append(
            f"At signal {controller.id}, {first.name} has traffic but {cause}. "
            "It is taken as never stopped."
        )
    elif unused := sorted(phases - group.protected - group.permitted):
        said = f"{group.block.place('Phase1')} {first.name} names phase {unused[0]}, not in use."
        group.block.sheet.note_odd("Lanes", "phases", first.name, f"{said} That is left out.")
