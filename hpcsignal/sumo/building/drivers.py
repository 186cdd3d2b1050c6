"""SUMO's drivers, set so that a queue leaves each stop line at the scenario's capacity."""

from xml.etree.ElementTree import Element

import numpy as np

from hpcsignal.compile.realism import USUAL_DEVIATION
from hpcsignal.model.layout import NO_GROUP, LaidTurn, StreetLayout
from hpcsignal.model.roads import USUAL_LANE_VPH
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

TYPE_ID = "car"
_LENGTH_M = 5.0
_GAP_M = 2.5
_DAWDLING = 0.2
# A queue crosses the stop line at about this speed, whatever the limit.
_DISCHARGE_MPS = 13.0
_TIME_GAPS_S = (1.0, 2.5)
_SLOWEST_MPS = 4.0
_CROSSING_MPS = 12.0
_KERBSIDE_MPS = 9.5
# Through lanes that are this much below the usual one are slowed down to their capacity.
_SLOW_LANE = 0.85


class Drivers:
    """A queue's headway is the drivers' time gap, and the time to move up by one vehicle."""

    def __init__(self, scenario: Scenario, layout: StreetLayout) -> None:
        self._links = scenario.links
        self._lane_use = {group.id: group.lane_use or 1 for group in layout.street.lane_groups}
        through = [turn for turn in layout.turns.values() if turn.straight and self._lane_vph(turn)]
        gaps_s = [
            3600 / self._lane_vph(turn) - _moving_up_s(turn.road.speed_mps) for turn in through
        ]
        weights = [turn.vehicles + 1 for turn in through]
        usual_s = 3600 / USUAL_LANE_VPH - _moving_up_s(_DISCHARGE_MPS)
        self.time_gap_s = float(
            np.clip(np.average(gaps_s, weights=weights) if through else usual_s, *_TIME_GAPS_S)
        )

    def vehicle_type(self) -> Element:
        values = {"length": _LENGTH_M, "minGap": _GAP_M, "tau": self.time_gap_s, "sigma": _DAWDLING}
        values["speedDev"] = USUAL_DEVIATION
        return Element("vType", {key: f"{value:.2f}" for key, value in values.items()}, id=TYPE_ID)

    def speed_across_mps(self, turn: LaidTurn) -> float:
        """Return the speed at which a turn's lanes pass their capacity."""
        limit_mps = min(turn.road.speed_mps, turn.onward.speed_mps)
        fitting_mps = limit_mps
        if lane_vph := self._lane_vph(turn):
            spare_s = max(3600 / lane_vph - self.time_gap_s, 0.1)
            fitting_mps = max((_LENGTH_M + _GAP_M) / spare_s, _SLOWEST_MPS)
        if turn.straight:
            slow = lane_vph and lane_vph < _SLOW_LANE * 3600 / (
                self.time_gap_s + _moving_up_s(limit_mps)
            )
            return (
                min(fitting_mps, limit_mps)
                if slow
                else max(turn.road.speed_mps, turn.onward.speed_mps)
            )
        alone = all(len(lane.turns) == 1 for lane in turn.road.lanes if turn in lane.turns)
        usual_mps = _CROSSING_MPS if turn.crosses else _KERBSIDE_MPS
        return (
            min(fitting_mps, _CROSSING_MPS, limit_mps)
            if alone and lane_vph
            else min(usual_mps, limit_mps)
        )

    def _lane_vph(self, turn: LaidTurn) -> float:
        """Return what each lane of a turn's group can pass, or 0 without a signal.

        SUMO's drivers choose their own lanes, so uneven use is left to them.
        """
        if turn.group == NO_GROUP or self._links.signal[turn.group] == NO_SIGNAL:
            return 0
        lanes = sum(any(one.group == turn.group for one in lane.turns) for lane in turn.road.lanes)
        lane_use = self._lane_use[self._links.ids[turn.group]]
        return float(self._links.capacity_vph[turn.group]) / lanes / lane_use


def _moving_up_s(speed_mps: float) -> float:
    return (_LENGTH_M + _GAP_M) / min(speed_mps, _DISCHARGE_MPS)
