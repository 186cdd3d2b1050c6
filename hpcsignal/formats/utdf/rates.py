"""What a lane group passes: on green, when it gives way, and in its yellow."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.capacities import yielding_lane_vph
from hpcsignal.formats.utdf.controllers import UtdfController
from hpcsignal.formats.utdf.lane_choice import lane_choice
from hpcsignal.formats.utdf.lanes import Lanes, UtdfMovement
from hpcsignal.model.rings import DS, existing_green_ds
from hpcsignal.model.roads import USUAL_LANE_VPH, permitted_share
from hpcsignal.model.street import TO_STEADY_FLOW, Movement

# By the Highway Capacity Manual, drivers lose 2 s at the start of a green, and use 2 s of its
# yellow. The green alone passes as many. Any share of the yellow would let a lone vehicle through
# at its end.
STARTUP_S = 0
# The Manual's factors for a lane that turns across traffic, and one that turns along the kerb.
_CROSSING_FACTOR = 0.95
_KERBSIDE_FACTOR = 0.85
# Its lane utilisation factors by the number of lanes, Exhibit 19-15. The last holds for more.
_THROUGH_USE = (1, 0.952, 0.908)
_CROSSING_USE = (1, 0.971)
_KERBSIDE_USE = (1, 0.885)


class Rates(NamedTuple):
    """What a lane group passes, in the terms of `LaneGroup`."""

    saturation_vph: float  # of all its lanes
    movements: list[Movement]  # its own, with their volumes and any rule of yielding
    capacity_factor: float = 1
    permissive_factor: float | None = None  # None if it follows from the movements, or has no use
    yellow_factor: float = 0


class Rater:
    """Reads the rates of a file's lane groups, and works out those that it lacks."""

    def __init__(
        self, groups: list[Lanes], volumes_vph: dict[UtdfMovement, float], notes: Counter[str]
    ) -> None:
        self._volumes_vph = volumes_vph
        self._notes = notes
        self._at_junction: dict[str, list[Lanes]] = {}
        for group in groups:
            self._at_junction.setdefault(group.block.junction, []).append(group)
        self._lane_use, guests = lane_choice(groups, volumes_vph)
        for group, shares in guests.items():
            moved = sum(abs(share - group.guests[one]) > 0.005 for one, share in shares.items())
            notes["turns whose Traffic in shared lane changes, to suit their next turn"] += moved
            group.guests |= shares

    def lane_use(self, group: Lanes) -> float | None:
        """Return what is left of a group's capacity, if its drivers crowd into some lanes."""
        lane_use = round(self._lane_use[group], 2)
        crowded = lane_use < 1
        self._notes["lane groups that pass less, for their turns crowd into some lanes"] += crowded
        return lane_use if crowded else None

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
        movements = [
            Movement(one.name, one.road.name, one.onward.name, group.name, self._volumes_vph[one])
            for one in group.movements
        ]
        if not (group.stopped and controller):
            return Rates(protected_vph, movements)
        yellow_factor, capacity_factor = self._end_of_green(group, controller)
        rates = Rates(protected_vph, movements, capacity_factor, None, yellow_factor)
        permitted_vph = group.number("SatFlowPerm")
        if not permitted_vph and group.permitted and self.oncoming(group):
            yielding = self._yielding(group, movements)
            if not group.on_red_vph:
                return rates._replace(movements=yielding)
            # Its one permissive factor is for its turn on red, so this rate is fixed here.
            volumes_vph = {one.name: volume for one, volume in self._volumes_vph.items()}
            lane_vph = yielding_lane_vph(protected_vph / group.count, yielding, volumes_vph)
            permitted_vph = group.count * lane_vph
        permitted_vph = permitted_vph or protected_vph
        if group.on_red_vph:
            green_vph = protected_vph if group.protected else permitted_vph
            share = permitted_share(group.on_red_vph, green_vph)
        elif group.permitted:
            green_vph = max(protected_vph, permitted_vph)
            share = permitted_share(permitted_vph, green_vph)
        else:
            return rates
        return rates._replace(saturation_vph=green_vph, permissive_factor=share)

    def _worked_out_vph(self, group: Lanes) -> float:
        first = group.movements[0]
        ideal_vph = group.number("IdealFlow")
        heavy = 1 + group.number("HeavyVehicles", most=100) / 100
        if not ideal_vph:
            self._notes[f"lane groups with no SatFlow, which get {USUAL_LANE_VPH:,} a lane"] += 1
            return group.count * USUAL_LANE_VPH / heavy
        self._notes[
            "lane groups with no SatFlow, which get it from IdealFlow, lanes, turns and heavy "
            "vehicles"
        ] += 1
        use = (
            _THROUGH_USE if first.turn == "T" else _CROSSING_USE if first.crosses else _KERBSIDE_USE
        )
        lanes = group.count * use[min(group.count, len(use)) - 1]
        if first.turn == "T":
            return lanes * ideal_vph / heavy
        turning = _CROSSING_FACTOR if first.crosses else _KERBSIDE_FACTOR
        return lanes * ideal_vph * turning / heavy

    def _yielding(self, group: Lanes, movements: list[Movement]) -> list[Movement]:
        """Make a group's turns across traffic give way to the opposing approach."""
        self._notes["permitted turns with no SatFlowPerm, which get it from the opposing flow"] += 1
        road = self.oncoming(group)[0].movements[0].road
        opposing = tuple(
            movement.name
            for other in self._at_junction[group.block.junction]
            for movement in other.movements
            if movement.road is road and not movement.crosses and other.stopped
        )
        network = group.block.sheet.block("Network")
        gap_s = network.number("criticalgap", default=4.5, least=1, most=20)
        follow_s = network.number("followuptime", default=2.5, least=1, most=20)
        # The only traffic of a group with none of its own is a neighbour's turn.
        idle = not any(row.volume_vph for row in movements)
        return [
            row._replace(yields=TO_STEADY_FLOW, opposing=opposing, gap_s=gap_s, follow_s=follow_s)
            if movement.crosses or idle
            else row
            for movement, row in zip(group.movements, movements, strict=True)
        ]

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
        whole_yellow_s = math.floor(yellow_s + 0.5)
        used_s = min(max(wanted_s, 0), yellow_s, whole_yellow_s)
        green_s = max(existing_green_ds(rows).sum() / DS - STARTUP_S + used_s, 1)
        scale = np.clip(1 + (wanted_s - used_s) / green_s, 0.1, 10)
        share = round(used_s / whole_yellow_s, 2) if used_s >= 0.5 else 0
        return float(share), float(scale)
