"""Ring-barrier controllers that any simulator can step.

They run the compiled code that `stepped` runs beside the loading when a timing is tuned. Only their
detectors are the simulator's. Pedestrians call at their phases' rates, as they do there.
"""

from collections.abc import Sequence

import numpy as np

from hpcsignal.control.interface import Sensors
from hpcsignal.control.messages import ALL_RED, GREEN, NO_PHASE_ID, YELLOW, Light
from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.control.ring_barrier import OCCUPIED_DS
from hpcsignal.control.stepped import NO_ROADS, new_recorder, step_alone
from hpcsignal.dnl.change import NO_PHASE
from hpcsignal.dnl.standard import GATE
from hpcsignal.model.rings import DS
from hpcsignal.signals.timing import Cycles, together

_LONGEST_GAP_S = 10**6


class RingBarrier:
    """Runs the signals of some cycles, actuated, through some of the scenario's seconds."""

    def __init__(self, control: RepeatingControl, cycles: Sequence[Cycles], seconds: range) -> None:
        self._scenario = control.scenario
        link_ids = self._scenario.links.ids
        begun = together([_begun_before(one, seconds.start) for one in cycles])
        system = control.system(begun, actuated=True)
        self._system = system._replace(gates=np.zeros(len(link_ids), GATE))
        self._recorder = new_recorder(NO_ROADS, control.palette, system, seconds, log=False)
        self._second = seconds.start
        self.signal_ids = [self._scenario.signal_ids[n] for n in system.controllers["signal"]]
        signals = self._scenario.links.signal[system.detectors]
        self._links = np.unique(system.detectors[np.isin(signals, system.controllers["signal"])])
        self._movements = [link_ids[link] for link in self._links]

    def decide(self, sensors: Sensors) -> dict[str, Light]:
        self._read(sensors)
        step_alone(self._system, self._recorder, self._second)
        lights = self._lights()
        self._second += 1
        return lights

    def _read(self, sensors: Sensors) -> None:
        """Put each detector's reading as the loading would have it."""
        detections = [*map(sensors.detector, self._movements)]
        gaps_s = np.rint([min(one.gap_s, _LONGEST_GAP_S) for one in detections])
        gates = self._system.gates
        gates["waiting"][self._links] = [one.calling for one in detections]
        gates["entered_s"][self._links] = self._second - gaps_s - OCCUPIED_DS // DS

    def _lights(self) -> dict[str, Light]:
        lights = {}
        rows = self._recorder.rows[
            ["signal", "phase", "start_s", "green_s", "yellow_s", "following"]
        ]
        for signal, phase, start_s, green_s, yellow_s, following in rows.tolist():
            ids = self._scenario.phase_ids(signal)
            age_s = self._second - start_s
            if age_s < green_s:
                light = Light(ids[phase], GREEN, ids[phase])
            else:
                interval = YELLOW if age_s < green_s + yellow_s else ALL_RED
                next_id = NO_PHASE_ID if following == NO_PHASE else ids[following]
                light = Light(ids[phase], interval, next_id)
            lights[self._scenario.signal_ids[signal]] = light
        return lights


def _begun_before(cycles: Cycles, second: int) -> Cycles:
    """Put more of a signal's first cycle in front, for a start before the scenario's second 0."""
    series = cycles.series.copy()
    more = max(-(DS * second // series["cycle_ds"][0]), 0)
    series["start_ds"][0] -= more * series["cycle_ds"][0]
    series["count"][0] += more
    return cycles._replace(series=series)
