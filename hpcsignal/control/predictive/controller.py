"""The closed-loop controller."""

import json
import logging
import math
import time
from collections.abc import Collection, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from hpcsignal.compile.stages import kept_plan
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.compile_cache import without_collector
from hpcsignal.control.guarded import GuardedSignals
from hpcsignal.control.interface import Sensors
from hpcsignal.control.loops.layout import Loop, vehicle_range_m
from hpcsignal.control.loops.sight import Estimator, LoopSight
from hpcsignal.control.messages import Light, LoopEvent, Seen
from hpcsignal.control.predictive.flows import LearntFlows
from hpcsignal.control.predictive.gap_out import GapOut
from hpcsignal.control.predictive.intake import EVERY_SIGNAL, NO_SIGNAL, Intake, as_seen
from hpcsignal.control.predictive.planner import Planner, WaitPrices
from hpcsignal.control.predictive.saturation import Saturation
from hpcsignal.control.predictive.tracker import Mover, Sighting, Tracker
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.predictive.walkers import Walkers
from hpcsignal.control.repeating import build_control
from hpcsignal.control.stop_lines import StopLines
from hpcsignal.errors import InputError
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.threads import cores_of_rank
from hpcsignal.signals.rules import kept_warnings

_FOR_EVER_S = 2**30


class Controller:
    """Decides each second what every signal of a scenario shows, from the vehicles that are seen.

    `sees` says how much is known of a vehicle, `range_m` from how far before its stop line, and
    `share` of what part of all vehicles. `options` gives the control rules, the seed and the
    threads. With `deadline_s`, the search stops once a decision has taken that long.
    With `sees_people`, the people at the scenario's crossings are among those that are seen.

    With `sees="loops"` it is told the events of `loops`, which by default lie at each stop line and
    `range_m` before it. `estimator` takes the place of our own estimate of their queues.

    The scenario's vehicles supply mean flows to start from. With `queue_model`, the street is the
    scenario's own loading: its vehicles start and stop at once, and no flow is known in advance.
    `tuning` is for experiments, and no part of the released interface.
    """

    def __init__(
        self,
        scenario: Scenario,
        sees: str = "routes",
        range_m: float | None = None,
        *,
        share: float = 1.0,
        options: Options | None = None,
        deadline_s: float | None = None,
        sees_people: bool = False,
        queue_model: bool = False,
        loops: Iterable[Loop] | None = None,
        estimator: Estimator | None = None,
        tuning: LiveTuning | None = None,
    ) -> None:
        tuning = tuning or LiveTuning()
        self._tuning = tuning
        options = closed_loop_options(scenario, options, sees, range_m, share)
        if deadline_s is not None and not (isinstance(deadline_s, Real) and deadline_s > 0):
            raise InputError(f"deadline_s is {deadline_s!r}, but must be seconds above 0, or None.")
        self.warnings: list[str] = []
        self._scenario = scenario
        self._deadline_s = deadline_s or math.inf
        acceleration = 0 if queue_model else tuning.acceleration
        control = build_control(scenario, options)
        known = kept_plan(control) if queue_model else None
        self.signals = GuardedSignals(scenario, options, tuning, sees_people, known)
        for warning in () if queue_model else kept_warnings(scenario, options):
            self._warn(warning)
        control = control._replace(horizon_s=_FOR_EVER_S)
        # Nobody tells a controller on the street of an incident.
        untold = replace(scenario, incidents=scenario.incidents[:0])
        network = build_traffic(untold, options.permissive).network
        stop_lines = StopLines(scenario)
        self._sight: LoopSight | None = None
        reach_m = np.full(len(network.links), range_m or math.inf)
        self._intake = Intake(stop_lines, sees, vehicle_range_m(options), options.weights)
        self._estimates = Intake(stop_lines, "turns", math.inf, options.weights)
        self._hears_vehicles = bool(vehicle_range_m(options)) or sees_people
        if options.sees_loops or loops is not None or estimator is not None:
            self._sight = LoopSight(
                scenario, options, loops, estimator, self._warn, queue_model, tuning.loops
            )
            reach_m = self._sight.reach_m
            share = 1  # loops count everybody
        flows = LearntFlows(stop_lines, options.seed, tuning)
        if not queue_model:
            flows.assume(scenario, share, reach_m)
        self._guards = self.signals.guards
        self._walkers = Walkers(scenario, stop_lines, self._guards, sees_people, tuning)
        self._saturation = Saturation(scenario, stop_lines, self._guards, share, tuning)
        self._gap_out = GapOut(scenario, options, self._guards, tuning)
        self._tracker = Tracker(stop_lines, flows, acceleration, share, reach_m, tuning)
        if self._sight:
            self._tracker.expect_hold_ups()
        if sees == "routes":
            self._tracker.expect_whole_paths()
        self._planner = Planner(
            scenario, options, network, control, stop_lines, self._guards, tuning
        )
        self._network = network
        self._seen_s = -1
        self._plain_until_s = [0] * len(self._guards)
        self._warn_of_short_reds()

    @property
    def second(self) -> int:
        """The seconds that have been decided so far."""
        return self.signals.second

    @property
    def loops(self) -> list[Loop]:
        """Those whose events it takes."""
        return [*self._sight.loops] if self._sight else []

    # A decision frees nearly all that it makes. A collection in its midst would take those
    # objects for long-lived, and so bring on full ones, which last many decisions.
    @without_collector()
    def step(
        self,
        vehicles: Iterable[Seen] | None = (),
        *,
        events: Iterable[LoopEvent] | None = (),
        age_s: float = 0,
        missing: Collection[str] = (),
    ) -> dict[str, Light]:
        """Return what each signal shows for the next second.

        `events` are the loops' since the last step. They, or without loops `vehicles`, are None if
        no data came. `age_s` is how old the data is, and `missing` names the signals whose
        detectors are out. Such signals run a plain cycle, as do those that are told something
        senseless.
        """
        until = time.perf_counter() + self._deadline_s
        second = self.second
        if self._sight:
            sightings, faults = self._estimated(self._sight, events, vehicles)
        else:
            sightings, faults = self._intake.checked(vehicles)
            if events is not None and events != () and events != []:
                self._warn("Some data is ignored: events are for sees='loops'.")
        if not (isinstance(age_s, Real) and 0 <= age_s <= self._tuning.late_s):
            sightings = []
            faults[EVERY_SIGNAL] = "its data is late"
        missing = [missing] if isinstance(missing, str) else missing
        for signal, name in enumerate(self._scenario.signal_ids if missing else ()):
            if name in missing:
                faults[signal] = "its data is missing"
        self._fall_back(faults)

        movers = self._movers(sightings)
        self._seen_s = second
        if not self._guards:
            return self.signals.show([])
        if kept := self.signals.kept:
            kept.look_ahead(second)
            self._planner.expect(kept.greens)
        if self.signals.overruled:
            self._planner.follow(second)
        blocked = np.flatnonzero(self._tracker.still_s >= self._tuning.blocked_s)
        prices = WaitPrices(blocked, self._saturation.prices(self._tracker.queues))
        self._planner.plan(second, movers, self._tracker.debts, prices, until)
        return self.coast()

    def decide(self, sensors: Sensors) -> dict[str, Light]:
        """`step`, as a simulator's loop calls it."""
        return self.step(sensors.vehicles(), events=sensors.loop_events())

    def coast(self) -> dict[str, Light]:
        """Go on by a second on the plan that was last made, with no new data."""
        second = self.second
        wishes = self._planner.wishes(self.second)
        for signal, phase in self._gap_out.wishes(
            self._tracker.queues, self._walkers.waiting
        ).items():
            if wishes[signal] == self._guards[signal].phase:
                wishes[signal] = phase
        for signal in self._saturation.held(second, self._tracker.queues):
            wishes[signal] = self._guards[signal].phase
        for signal, guard in enumerate(self._guards):
            if second < self._plain_until_s[signal]:
                wishes[signal] = guard.in_turn(second, self._tuning.fallback_green_s)
        walks = set[int]()
        if self._walkers.crosswalks:
            walks = self._walkers.wishes(second, self._planner.green_ends_s(second))
        lights = self.signals.show(wishes, walks)
        self._planner.follow(second)
        return lights

    def _estimated(
        self, sight: LoopSight, events: Iterable[LoopEvent] | None, vehicles: Iterable[Seen] | None
    ) -> tuple[list[Sighting], dict[int, str]]:
        """Return what the loops suggest. They can do without any vehicle whose data is bad."""
        connected, faults = self._intake.checked(() if vehicles is None else vehicles)
        for cause in faults.values():
            self._warn(f"Some data of connected vehicles is ignored: {cause}.")
        if self._intake.was_told and not self._hears_vehicles:
            self._warn("Some data is ignored: vehicles are for sees='loops+turns'.")
        told = sight.checked(events)
        seen = [as_seen(one, self._scenario.links.ids) for one in connected]
        sightings, faults = self._estimates.checked(sight.seen(told or [], seen, self.signals))
        if told is None:
            faults[EVERY_SIGNAL] = "its data is missing"
        return sightings, faults

    def _movers(self, sightings: list[Sighting]) -> list[Mover]:
        second = self.second
        links = self._network.links
        people = list[Sighting]()
        if crosswalks := self._walkers.crosswalks:
            people = [one for one in sightings if (one.known or one.lane)[0] in crosswalks]
            sightings = [one for one in sightings if (one.known or one.lane)[0] not in crosswalks]
        phase = self.signals.green[links["signal"]]
        gap_s = second - self._seen_s
        caps = np.where(
            phase >= 0, self._network.caps[links["first_cap"] + np.maximum(phase, 0)], 0
        )
        self._tracker.follow(second, sightings, caps, gap_s)
        protected = caps >= np.rint(self._scenario.links.capacity_vph)
        movers = self._tracker.movers(second, (caps > 0).tolist(), protected)
        return movers + self._walkers.follow(second, people, gap_s)

    def _fall_back(self, faults: dict[int, str]) -> None:
        for signal, cause in faults.items():
            if signal == NO_SIGNAL:
                self._warn(f"Some data is ignored: {cause}.")
                continue
            every = signal == EVERY_SIGNAL
            for each in range(len(self._guards)) if every else [signal]:
                self._plain_until_s[each] = self.second + self._tuning.fallback_s
            who = "Every signal" if every else f"Signal {self._scenario.signal_ids[signal]!r}"
            self._warn(f"{who} falls back to a plain cycle while {cause}.")

    def _warn_of_short_reds(self) -> None:
        for name, guard in zip(self._scenario.signal_ids, self._guards, strict=True):
            links = [*guard.longest_red_s.keys() - self._walkers.crosswalks]
            if (self._scenario.links.max_red_s[links] < guard.round_s).any():
                self._warn(
                    f"Signal {name!r} needs {guard.round_s} s to show every phase, so its reds may "
                    "last that long, although max_red_s asks for less."
                )

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            logging.getLogger("hpcsignal").warning(text)


def memory_of(controller: Controller) -> str:
    """Return all that a controller has learnt and planned, as JSON. This is no released format."""
    mine = controller.warnings, controller._seen_s, controller._plain_until_s
    lights = controller.signals.lights  # the estimate from loops reads those of the second before
    return json.dumps([mine, [part.memory() for part in _parts(controller)], lights])


def recall(controller: Controller, memory: str) -> None:
    """Have a new controller go on where one with the same arguments stopped."""
    mine, memories, *more = json.loads(memory)
    for lights in more:  # the checkpoints of release 0.3.0 have none
        controller.signals.lights = {name: Light(*light) for name, light in lights.items()}
    controller.warnings, controller._seen_s, controller._plain_until_s = mine
    for part, its_memory in zip(_parts(controller), memories, strict=True):
        part.recall(its_memory)


def _parts(controller: Controller) -> list[Any]:
    names = ("signals", "_intake", "_tracker", "_planner", "_walkers", "_saturation")
    of_loops = [controller._sight, controller._estimates] if controller._sight else []
    return [*(getattr(controller, name) for name in names), *of_loops]


def closed_loop_options(
    scenario: Scenario, options: Options | None, sees: str, range_m: float | None, share: float
) -> Options:
    """Check a controller's arguments, and gather them."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario is a {type(scenario).__name__}. Get one from read_scenario.")
    if not isinstance(options, Options | None):
        raise InputError(f"options is {options!r}, but must be an Options, or None.")
    options = replace(
        options or Options(), method="rolling", samples=0, sees=sees, range_m=range_m, share=share
    )
    return replace(options, threads=options.threads or cores_of_rank(None))
