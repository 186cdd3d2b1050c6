"""What the import has to tell of a UTDF file: fields that disagree, or are left out."""

from collections import Counter

import numpy as np

from hpcsignal.formats.utdf.controllers import UtdfController
from hpcsignal.formats.utdf.lanes import Lanes
from hpcsignal.formats.utdf.street_plan import StreetPlan
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS, clearance_ds, existing_green_ds, rings_by_barrier

_MOST_NAMED = 3
_ROUNDING_DS = 2
_LANE_VPH = (1000, 2400)  # what one protected lane can pass
_AT_THE_STOP_LINE_M = 20
# Records of [Lanes] that bear on delay and that the model lacks, each with its neutral value.
_LEFT_OUT = {
    "Midblock": 0,
    "Enter Blocked": 0,
    "HeadwayFact": 1,
    "SwitchPhase": 0,
    **{f"Detect{what}{n}": 0 for what in ("Extend", "Delay", "Queue") for n in (1, 2, 3)},
}
# These are in SatFlow, and so are left out only where that is blank.
_IN_SATURATION_FLOW = ("Grade", "Peds", "Bicycles", "BusStops", "ParkingManeuvers", "CBD")


def timing_warnings(controller: UtdfController) -> list[str]:
    rows = controller.rows
    found = []
    if rows["runs_free"].any():
        found.append(
            f"Signal {controller.id} runs free, so its cycle of {rows['cycle_ds'][0] / DS:g} s and "
            "its offset are only nominal. It stays free, unless a run names it under --coordinate."
        )
    for column, what in (("min_green_ds", "minimum green"), ("crossing_ds", "pedestrian minimum")):
        greens_ds = zip(controller.phase_ids, existing_green_ds(rows), rows[column], strict=True)
        if short := [
            f"phase {name} has {green_ds / DS:g} s of {needed_ds / DS:g}"
            for name, green_ds, needed_ds in greens_ds
            if green_ds < needed_ds
        ]:
            found.append(f"Signal {controller.id} breaks a {what}: {', '.join(short)}.")
    if controller.plan.number("Reference Phase") and not rows["reference"].any():
        found.append(
            f"Signal {controller.id}'s Reference Phase is not in use, so no phase is coordinated."
        )
    if ignored := _disagreeing(controller):
        found.append(
            f"At signal {controller.id}, Start, Yield and End decide the timing. These disagree "
            f"with them, and are ignored: {'; '.join(ignored)}."
        )
    return found


def street_warnings(
    plan: StreetPlan, groups: list[Lanes], controller_at: dict[str, UtdfController]
) -> list[str]:
    odd_flows = []
    odd_lost_times = []
    odd_lengths = []
    for group in groups:
        flow_vph = group.number("SatFlow")
        first = group.movements[0]
        if flow_vph and not _LANE_VPH[0] <= flow_vph / group.count <= _LANE_VPH[1]:
            odd_flows.append(f"{group.name} has {flow_vph:g} on {group.count}")
        length_m = plan.unit_m * group.number("Distance", most=1e6)
        if (
            length_m
            and len(first.road.nodes) == 2
            and abs(length_m - first.road.length_m) > 0.05 * length_m
        ):
            odd_lengths.append(group.name)
        controller = controller_at.get(first.junction)
        if controller and group.stopped and group.has("LostTime") and group.has("Lost Time Adjust"):
            clearance_s = group.number("LostTime", most=60) - group.number(
                "Lost Time Adjust", -10, 10
            )
            if (abs(clearance_ds(controller.rows) - DS * clearance_s) > _ROUNDING_DS).all():
                odd_lost_times.append(group.name)
    kinds = {
        "Time disagrees with Distance and Speed, and with no star is ignored": plan.mistimed,
        "Distance is blank, and follows from Time and Speed or the nodes' places": plan.unmeasured,
        "SatFlow is unusual for the number of Lanes, and is taken as it is": odd_flows,
        "LostTime is not the clearance plus Lost Time Adjust, and is ignored": odd_lost_times,
        "Distance in [Lanes] disagrees with that in [Links], and is ignored": odd_lengths,
    }
    return [
        f"{what}: {', '.join(cases[:_MOST_NAMED])}"
        + (f", and {len(cases) - _MOST_NAMED:,} more." if cases[_MOST_NAMED:] else ".")
        for what, repeated in kinds.items()
        if (cases := [*dict.fromkeys(repeated)])
    ]


def left_out(
    plan: StreetPlan, groups: list[Lanes], controllers: list[UtdfController]
) -> Counter[str]:
    """Count the values that would change delay, and that the model has no place for."""
    counts = Counter[str]()
    for group in groups:
        neutral = (
            _LEFT_OUT
            if group.number("SatFlow")
            else _LEFT_OUT | dict.fromkeys(_IN_SATURATION_FLOW, 0)
        )
        for record, value in neutral.items():
            differs = group.number(record, least=-1e5) != value and group.has(record)
            counts[f"lane groups whose {record} is left out"] += differs
        far = plan.unit_m * group.number("FirstDetect") > _AT_THE_STOP_LINE_M
        counts["lane groups whose detectors ahead of the stop line are taken as at it"] += far
        shared = (
            group.stopped and group.movements[0].turn == "T" and group.number("SatFlowRTOR") > 0
        )
        counts["shared lanes whose turns on red (SatFlowRTOR) are left out"] += shared
    for controller in (
        controller for controller in controllers if controller.rows["actuated"].any()
    ):
        counts["phases whose gap reduction (TimeToReduce) is left out"] += int(
            (controller.tenths("TimeToReduce") > 0).sum()
        )
        counts[
            "actuated controllers with no record Recall, which get none"
        ] += not controller.phases.record("Recall")
        counts["controllers whose Yield point is left out: each phase is served while it fits"] += (
            controller.plan.number("Yield") > 0
        )
    return counts


def _disagreeing(controller: UtdfController) -> list[str]:
    offset_ds = controller.offset_ds()
    rows = controller.rows
    cycle_ds = controller.rows["cycle_ds"][0]
    found = []

    def differ(one_ds: Array | int, other_ds: Array | int) -> Array:
        return np.asarray((one_ds - other_ds + _ROUNDING_DS) % cycle_ds > 2 * _ROUNDING_DS)

    stated_ds = round(DS * controller.plan.number("Offset", least=-1e5))
    if controller.plan.text("Offset") and rows["reference"].any() and differ(stated_ds, offset_ds):
        found.append(f"Offset is {stated_ds / DS:g} s, where they give {offset_ds / DS:g}")
    elif (
        differ(controller.tenths("LocalStart"), controller.tenths("Start") - stated_ds)
        & controller.given("LocalStart")
    ).any():
        found.append("LocalStart is not Start less Offset")
    most_ds = controller.tenths("MaxGreen")
    green_ds = existing_green_ds(rows)
    # A ring's last green may be longer than its maximum, for it goes on until the barrier.
    waits = np.zeros(len(rows), bool)
    for rings in rings_by_barrier(rows):
        waits[[ring[-1] for ring in rings]] = len(rings) > 1
    for phase in np.flatnonzero(
        (most_ds > green_ds + _ROUNDING_DS) | ((most_ds < green_ds - _ROUNDING_DS) & ~waits)
    ):
        found.append(
            f"MaxGreen of phase {controller.phase_ids[phase]} is {most_ds[phase] / DS:g} s, "
            f"where they give {green_ds[phase] / DS:g}"
        )
    return found
