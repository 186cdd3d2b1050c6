"""What a lane group passes: on green, when it gives way, and in its yellow."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from hpcsignal.formats.utdf.controllers import UtdfController
from hpcsignal.formats.utdf.lanes import Lanes, Movement
from hpcsignal.model.rings import DS, existing_green_ds
from hpcsignal.model.roads import gap_capacity_vph

# Drivers lose 2 s at the start of a green, and use 2 s of its yellow. The model lets a vehicle
# pass as its headway begins, where the Highway Capacity Manual has it half-way, so one lost second
# and no yellow pass as many. Any share of the yellow would let a lone vehicle through at its end.
STARTUP_S = 1
_USUAL_LANE_VPH = 1800
_LEAST_SHARE = 0.01
# The Manual's factors for a lane that turns across traffic, and one that turns along the kerb.
_CROSSING_FACTOR = 0.95
_KERBSIDE_FACTOR = 0.85


class Rates(NamedTuple):
    capacity_vph: float
    permissive_factor: float  # these two are NaN if they do not apply
    yellow_factor: float


class Rater:
    def __init__(
        self, groups: list[Lanes], volumes_vph: dict[Movement, float], notes: Counter[str]
    ) -> None:
        self._volumes_vph = volumes_vph
        self._notes = notes
        self._at_junction: dict[str, list[Lanes]] = {}
        for group in groups:
            self._at_junction.setdefault(group.block.junction, []).append(group)

    def oncoming(self, group: Lanes) -> list[Lanes]:
        """List the groups whose through traffic some turn of a group crosses."""
        way_back = group.movements[0].road.nodes[::-1]
        turns = (*group.movements, *group.guests)
        if not any(
            turn.crosses and (turn is turns[0] or self._volumes_vph[turn]) for turn in turns
        ):
            return []
        return [
            other
            for other in self._at_junction[group.block.junction]
            if any(
                one.turn == "T" and one.onward.nodes[1] == way_back[1] for one in other.movements
            )
            and other is not group
        ]

    def only_crosses(self, group: Lanes) -> bool:
        """Say whether a group's lanes are all for turning across traffic."""
        return all(turn.crosses for turn in (*group.movements, *group.guests))

    def rates(self, group: Lanes, controller: UtdfController | None) -> Rates:
        """The file's flows already allow for lanes, turns, heavy vehicles and opposing traffic."""
        protected_vph = group.number("SatFlow") or self._worked_out_vph(group)
        if not (group.stopped and controller):
            return Rates(protected_vph, math.nan, math.nan)
        permitted_vph = group.number("SatFlowPerm") or self._giving_way_vph(group, protected_vph)
        capacity_vph = protected_vph if group.protected else permitted_vph
        yielding_vph = math.nan
        if group.on_red_vph:
            yielding_vph = group.on_red_vph
        elif group.permitted:
            capacity_vph = max(protected_vph, permitted_vph)
            yielding_vph = permitted_vph
        share = float(np.clip(round(yielding_vph / capacity_vph, 2), _LEAST_SHARE, 1))
        yellow_factor, scale = self._end_of_green(group, controller)
        return Rates(capacity_vph * scale, share, yellow_factor)

    def _worked_out_vph(self, group: Lanes) -> float:
        first = group.movements[0]
        ideal_vph = group.number("IdealFlow")
        if not ideal_vph:
            self._notes[f"lane groups with no SatFlow, which get {_USUAL_LANE_VPH:,} a lane"] += 1
            return (
                group.count * _USUAL_LANE_VPH / (1 + group.number("HeavyVehicles", most=100) / 100)
            )
        self._notes[
            "lane groups with no SatFlow, which get it from IdealFlow, turns and heavy vehicles"
        ] += 1
        turning = (
            1 if first.turn == "T" else _CROSSING_FACTOR if first.crosses else _KERBSIDE_FACTOR
        )
        return (
            group.count * ideal_vph * turning / (1 + group.number("HeavyVehicles", most=100) / 100)
        )

    def _giving_way_vph(self, group: Lanes, protected_vph: float) -> float:
        """Work out from the opposing flow what a group passes while its turn is only permitted."""
        oncoming = self.oncoming(group)
        if not (group.permitted and oncoming):
            return protected_vph
        self._notes["permitted turns with no SatFlowPerm, which get it from the opposing flow"] += 1
        road = oncoming[0].movements[0].road
        network = group.block.sheet.block("Network")
        opposing_vph = sum(
            self._volumes_vph[movement]
            for other in self._at_junction[group.block.junction]
            for movement in other.movements
            if movement.road is road and not movement.crosses and other.stopped
        )
        gap_s, follow_s = (
            network.number(name, default=usual_s, least=1, most=20)
            for name, usual_s in (("criticalgap", 4.5), ("followuptime", 2.5))
        )
        lane_vph = protected_vph / group.count
        slower = lane_vph / min(gap_capacity_vph(opposing_vph, gap_s, follow_s), lane_vph)
        volumes_vph = [(self._volumes_vph[one], one.crosses) for one in group.movements]
        total_vph = sum(volume for volume, _ in volumes_vph)
        turning = (
            sum(volume for volume, crosses in volumes_vph if crosses) / total_vph
            if total_vph
            else 1
        )
        return protected_vph / (1 + turning * (slower - 1))

    def _end_of_green(self, group: Lanes, controller: UtdfController) -> tuple[float, float]:
        """Return the share of its yellow that a group uses, and a factor on its capacity.

        The factor stands for that part of the Lost Time Adjust which the yellow cannot.
        """
        rows = controller.rows[
            np.isin(controller.phase_ids, [*(group.protected or group.permitted)])
        ]
        longest = rows[rows["split_ds"].argmax()]
        yellow_s = longest["yellow_ds"] / DS
        adjust_s = group.number("Lost Time Adjust", -10, 10)
        if group.has("LostTime") and not group.has("Lost Time Adjust"):
            adjust_s = group.number("LostTime", most=60) - yellow_s - longest["all_red_ds"] / DS
        wanted_s = -adjust_s
        used_s = min(max(wanted_s, 0), yellow_s)
        green_s = max(existing_green_ds(rows).sum() / DS - STARTUP_S + used_s, 1)
        scale = max(1 + (wanted_s - used_s) / green_s, 0.1)
        return round(used_s / math.floor(yellow_s + 0.5), 2) if used_s >= 0.5 else 0, scale
