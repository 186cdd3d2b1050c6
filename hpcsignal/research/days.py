"""One episode's day of traffic, in the queue model or in SUMO."""

import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from hpcsignal.control.fixed import FixedPlan
from hpcsignal.control.guarded import GuardedSignals
from hpcsignal.control.interface import Combined, SignalController
from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.control.ring_stepper import RingBarrier
from hpcsignal.control.stop_lines import lengths_m
from hpcsignal.dnl.traffic import OUTSIDE, Network
from hpcsignal.errors import InputError
from hpcsignal.evaluation.measures import Measures
from hpcsignal.jit import kernel
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.research.observations import FULL_SPEED, MOVEMENT, QUEUED, SPEED, VEHICLE
from hpcsignal.simulators.loop import Simulator
from hpcsignal.simulators.queue_model import QueueModel
from hpcsignal.sumo.config import CONFIG, write_config
from hpcsignal.sumo.connection import started
from hpcsignal.sumo.day import Day, config_for
from hpcsignal.sumo.outcome import QUIET, output_flags, read_records
from hpcsignal.sumo.simulator import SumoSimulator
from hpcsignal.sumo.trials import CLOSED_LOOP, SumoTrial, ring_controller

# In the queue model a vehicle waits until it crosses the stop line. In SUMO it creeps up to it.
_QUEUEING_MPS = 4
_NO_MOVEMENT = -1
# By step of a route: the next movement, the metres from its link's start to that stop line, and
# the length and the time of the link before.
_AHEAD, _BEYOND_M, _LENGTH_M, _TRAVEL_S = range(4)


class EpisodeDay(Protocol):
    """A simulator, and what an environment needs of it besides the loop."""

    @property
    def simulator(self) -> Simulator: ...

    @property
    def street(self) -> Scenario:
        """What its controllers are set up on. It has the scenario's vehicles, and not the day's."""

    def with_kept(self, controller: SignalController, signals: GuardedSignals) -> SignalController:
        """Have the signals that a controller leaves alone run as they do without it."""

    def sightings(self) -> Array:
        """Return a row for each vehicle in range of its next stop line."""

    def close(self) -> None: ...

    def measures(self) -> Measures:
        """End the day. A vehicle that is under way counts with its delay so far."""


class ModelDay:
    """A day in the queue model."""

    def __init__(self, scenario: Scenario, day: Scenario, options: Options, end_s: int) -> None:
        self.street = scenario
        self._end_s = end_s
        self.simulator = QueueModel(replace(day, horizon_s=end_s), options)
        self._ways = _ways_ahead(scenario, self.simulator.traffic.network)
        self._range_m = float(options.range_m or np.inf)
        self._sightings = np.zeros((len(day.vehicles.ids), 4), np.int32)

    def with_kept(self, controller: SignalController, signals: GuardedSignals) -> SignalController:
        """They show the field plan if it lasts, and answer the day's traffic if they have rings."""
        if not signals.kept:
            return controller
        scenario = self.street
        kept = signals.kept.signals
        controllers = [controller]
        if (field := scenario.field_plan) and self._end_s <= scenario.horizon_s:
            rows = field.rows[np.isin(field.rows["signal"], kept)]
            controllers.append(FixedPlan(scenario, Plan(rows)))
        control = RepeatingControl(scenario, Options())
        actuated = (control.signals[signal] for signal in kept if control.actuated[signal])
        if cycles := [signal.cycles(signal.existing_plans(), self._end_s) for signal in actuated]:
            controllers.append(RingBarrier(control, cycles, range(self._end_s)))
        return Combined(controllers)

    def sightings(self) -> Array:
        model = self.simulator
        count = _sight(model.movers, self._ways, model.second, self._range_m, self._sightings)
        return self._sightings[:count]

    def close(self) -> None:
        pass

    def measures(self) -> Measures:
        model = self.simulator
        links_left = model.traffic.network.steps["links_left"][model.movers["step"]]
        return Measures(
            vehicles=model.departed,
            unfinished=int(np.count_nonzero(links_left)),
            mean_delay_s=model.total_delay_s / max(model.departed, 1),
        )


def _ways_ahead(scenario: Scenario, network: Network) -> Array:
    steps = network.steps
    link = steps["link"]
    link_m = np.append(lengths_m(scenario), 0)
    stops = np.flatnonzero((link == OUTSIDE) | (scenario.links.signal[link] >= 0))
    stop = stops[np.searchsorted(stops, np.arange(len(link)))]
    driven_m = offsets(np.rint(link_m[link]).astype(np.int64))
    ways = np.empty((len(link), 4))
    # As in SUMO, nobody sees a vehicle that waits outside for room on its first road.
    is_hidden = (steps["previous"] == OUTSIDE) & (stop != np.arange(len(link)))
    ways[:, _AHEAD] = np.where(is_hidden | (link[stop] == OUTSIDE), _NO_MOVEMENT, link[stop])
    ways[:, _BEYOND_M] = driven_m[stop] - driven_m[:-1]
    ways[:, _LENGTH_M] = link_m[steps["previous"]]
    ways[:, _TRAVEL_S] = np.maximum(np.roll(steps["travel_s"], 1), 1)
    return ways


@kernel
def _sight(movers: Array, ways: Array, second: int, range_m: float, sightings: Array) -> int:
    """A vehicle that waits stands at its link's end."""
    count = 0
    for mover in movers:
        way = ways[mover["step"]]
        left = min(max(mover["ready_s"] - second, 0) / way[_TRAVEL_S], 1)
        if way[_AHEAD] != _NO_MOVEMENT and way[_BEYOND_M] + left * way[_LENGTH_M] <= range_m:
            is_queued = mover["ready_s"] < second
            sightings[count, VEHICLE] = mover["number"]
            sightings[count, MOVEMENT] = way[_AHEAD]
            sightings[count, QUEUED] = is_queued
            sightings[count, SPEED] = 0 if is_queued else FULL_SPEED
            count += 1
    return count


class SumoDay:
    """A day in SUMO, which writes only to a temporary folder."""

    def __init__(self, scenario: Scenario, day: Scenario, options: Options, end_s: int) -> None:
        if (libsumo := sys.modules.get("libsumo")) and libsumo.isLoaded():
            raise InputError(
                "This process is running SUMO already, and can run only one. Close the other "
                "environment, or give each a process of its own."
            )
        driven = Day(day, config_for(scenario), end_s=scenario.start_time_s + end_s)
        driven.check()
        self._trial = SumoTrial(driven, CLOSED_LOOP, options.seed, options)
        self._range_m = options.range_m or np.inf
        self._link_of = {name: link for link, name in enumerate(scenario.links.ids)}
        self._number_of = dict[str, int]()
        self._work = tempfile.TemporaryDirectory()
        self._running = ExitStack()
        try:
            folder = Path(self._work.name)
            self._source = driven.set_up(folder)
            config = folder / f"day_{CONFIG}"
            write_config(config, self._source)
            flags = ["-c", config, "--seed", options.seed % 2**31, *QUIET, *output_flags(folder)]
            self._sumo = self._running.enter_context(started([*flags, "--xml-validation", "never"]))
            self.simulator = SumoSimulator(scenario, self._sumo, options, driven.end_s)
        except BaseException:
            self.close()
            raise
        self.street = self.simulator.matching.scenario

    def with_kept(self, controller: SignalController, signals: GuardedSignals) -> SignalController:
        if not signals.kept:
            return controller
        signals.kept.clock_s = self.simulator.second
        kept = [signals.ids[signal] for signal in signals.kept.signals]
        rings = ring_controller(self._trial, kept, self.simulator.second)
        self.simulator.untouched = {*kept} - {*(rings.signal_ids if rings else ())}
        return Combined([controller, rings]) if rings else controller

    def sightings(self) -> Array:
        rows = []
        numbers = self._number_of
        for one in self.simulator.sensors.approaching():
            # A turn that no vehicle of the scenario makes has no place in an observation.
            if one.distance_m <= self._range_m and one.movements[0] in self._link_of:
                share = one.speed_mps / max(self._sumo.vehicle.getAllowedSpeed(one.id), 0.1)
                number = numbers.setdefault(one.id, len(numbers))
                link = self._link_of[one.movements[0]]
                is_queued = one.speed_mps < _QUEUEING_MPS
                rows.append((number, link, is_queued, round(FULL_SPEED * min(share, 1))))
        return np.array(rows, np.int32).reshape(-1, 4)

    def close(self) -> None:
        self._running.close()
        self._work.cleanup()

    def measures(self) -> Measures:
        self._running.close()  # SUMO writes its records as it ends
        classes = self._trial.day.classes(self._source)
        return read_records(Path(self._work.name), classes).measures
