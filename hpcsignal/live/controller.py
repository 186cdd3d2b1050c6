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

from hpcsignal.errors import InputError
from hpcsignal.live.flows import LearntFlows
from hpcsignal.live.guard import guards_of
from hpcsignal.live.intake import EVERY_SIGNAL, NO_SIGNAL, Intake
from hpcsignal.live.kept import KeptSignals
from hpcsignal.live.messages import GREEN, Light, Seen
from hpcsignal.live.planner import Planner
from hpcsignal.live.stop_lines import StopLines
from hpcsignal.live.tracker import Tracker
from hpcsignal.live.tuning import LiveTuning
from hpcsignal.loading.controllers.cabinets import build_control
from hpcsignal.loading.traffic import build_traffic
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.threads import cores_of_rank
from hpcsignal.signals.rules import kept_warnings

_FOR_EVER_S = 2**30


class Controller:
    """Decides each second what every signal of a scenario shows, from the vehicles that are seen.

    `sees` says how much is known of a vehicle, `range_m` from how far before its stop line, and
    `share` of what part of all vehicles. `options` gives the control rules, the seed and the
    threads. With `deadline_s`, the search stops once a decision has taken that long.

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
        queue_model: bool = False,
        tuning: LiveTuning | None = None,
    ) -> None:
        self._tuning = tuning = tuning or LiveTuning()
        options = closed_loop_options(scenario, options, sees, range_m, share)
        if deadline_s is not None and not (isinstance(deadline_s, Real) and deadline_s > 0):
            raise InputError(f"deadline_s is {deadline_s!r}, but must be seconds above 0, or None.")
        self.second = 0
        self.warnings: list[str] = []
        self._scenario, self._deadline_s = scenario, deadline_s or math.inf
        reach_m, acceleration = range_m or math.inf, 0 if queue_model else tuning.acceleration
        control = build_control(scenario, options)
        self._kept = None
        if kept := np.flatnonzero(control.signals["kept"]).tolist():
            known = Plan(control.kept) if queue_model else None
            self._kept = KeptSignals(scenario, options, kept, known)
            for warning in () if queue_model else kept_warnings(scenario, options):
                self._warn(warning)
        control = control._replace(horizon_s=_FOR_EVER_S)
        network, stop_lines = (
            build_traffic(scenario, options.permissive).network,
            StopLines(scenario),
        )
        flows = LearntFlows(stop_lines, options.seed, tuning)
        if not queue_model:
            flows.assume(scenario, share, reach_m)
        self._guards = guards_of(
            scenario, options, tuning.longest_red_s if share == 1 else tuning.longest_red_unseen_s
        )
        self._intake = Intake(stop_lines, sees, reach_m)
        self._tracker = Tracker(stop_lines, flows, acceleration, share, reach_m, tuning)
        if sees == "routes":
            self._tracker.expect_whole_paths()
        self._planner = Planner(
            scenario, options, network, control, stop_lines, self._guards, tuning
        )
        self._network, self._phase_ids = (
            network,
            [*map(scenario.phase_ids, range(len(self._guards)))],
        )
        self._shown = np.full(len(self._guards) + 1, -1)  # the phase that has green, if one has
        self._plain_until_s = [0] * len(self._guards)
        self._warn_of_short_reds()

    def step(
        self, vehicles: Iterable[Seen] | None, *, age_s: float = 0, missing: Collection[str] = ()
    ) -> dict[str, Light]:
        """Return what each signal shows for the next second.

        `vehicles` is None if no data came, `age_s` is how old they are, and `missing` names the
        signals whose detectors are out. Such signals run a plain cycle, as do those that are told
        something senseless.
        """
        until, second = time.perf_counter() + self._deadline_s, self.second
        sightings, faults = self._intake.checked(vehicles)
        if not (isinstance(age_s, Real) and 0 <= age_s <= self._tuning.late_s):
            sightings, faults[EVERY_SIGNAL] = [], "its data is late"
        for signal, name in enumerate(self._scenario.signal_ids if missing else ()):
            if name == missing if isinstance(missing, str) else name in missing:
                faults[signal] = "its data is missing"
        self._fall_back(faults)

        links, lights = self._network.links, dict[str, Light]()
        phase = self._shown[links["signal"]]
        caps = np.where(
            phase >= 0, self._network.caps[links["first_cap"] + np.maximum(phase, 0)], 0
        )
        self._tracker.follow(second, sightings, caps)
        protected = caps >= np.rint(self._scenario.links.capacity_vph)
        movers = self._tracker.movers(second, (caps > 0).tolist(), protected)
        blocked = np.flatnonzero(self._tracker.still_s >= self._tuning.blocked_s)
        if not self._guards:
            return lights
        kept = self._kept.step(second) if self._kept else {}
        if self._kept:
            self._planner.expect(self._kept.greens)
        wishes = self._planner.wishes(second, movers, self._tracker.debts, blocked, until)
        for signal, (guard, wish) in enumerate(zip(self._guards, wishes, strict=True)):
            if second < self._plain_until_s[signal]:
                wish = guard.in_turn(second, self._tuning.fallback_green_s)
            shown, interval, following = kept.get(signal) or guard.step(second, wish)
            self._shown[signal], ids = shown if interval == GREEN else -1, self._phase_ids[signal]
            lights[self._scenario.signal_ids[signal]] = Light(ids[shown], interval, ids[following])
        self._planner.follow(second)
        self.second += 1
        return lights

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
            if (self._scenario.links.max_red_s[[*guard.longest_red_s]] < guard.round_s).any():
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
    mine = (
        controller.second,
        controller.warnings,
        controller._shown.tolist(),
        controller._plain_until_s,
    )
    return json.dumps([mine, [part.memory() for part in _parts(controller)]])


def recall(controller: Controller, memory: str) -> None:
    """Have a new controller go on where one with the same arguments stopped."""
    mine, memories = json.loads(memory)
    controller.second, controller.warnings, controller._shown[:], controller._plain_until_s = mine
    for part, its_memory in zip(_parts(controller), memories, strict=True):
        part.recall(its_memory)


def _parts(controller: Controller) -> list[Any]:
    return [controller._intake, controller._tracker, controller._planner, *controller._guards]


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
