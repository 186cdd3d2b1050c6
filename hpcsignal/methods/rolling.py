"""The method `rolling`: closed-loop control, with the standard loading as the street.

The controller learns of a vehicle only once it has departed and is in sight.
"""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace
from itertools import starmap
from typing import Any

import numpy as np

from hpcsignal.compile.stages import SWITCH, clearances_between
from hpcsignal.control.messages import Light, Seen, is_connected
from hpcsignal.control.predictive.controller import Controller, memory_of, recall
from hpcsignal.control.stop_lines import lengths_m
from hpcsignal.dnl.capacity import Lights, paint_over
from hpcsignal.dnl.change import Change, light_at, new_change
from hpcsignal.dnl.standard import end_state, load, new_loading
from hpcsignal.dnl.traffic import MOVER, OUTSIDE, State, departing, empty_state
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.progress import Progress
from hpcsignal.model.arrays import joined, offsets
from hpcsignal.model.scenario import MS
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.phasetime.joining import extended
from hpcsignal.phasetime.schedule import in_order

# Each batch ends with a loading of the whole horizon, so it is longer than other methods'.
_BATCH_S = 15


class Rolling:
    """The drive is iteration 0. Until it is whole, a plain cycle fills the rest of the plan."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._under_way: tuple[Controller, _ModelStreet] | None = None

    def open(self, progress: Progress) -> Progress:
        problem = self.problem
        pool = self.problem.pool
        controller, street = self._under_way = self._under_way or self._set_up(progress.memory)
        pool.check()
        with pool.worker.clock.activity("refinement"), pool.within(_BATCH_S), suppress(Interrupted):
            while street.state.second < problem.control.horizon_s:
                street.show(controller.step(street.seen()))
                pool.check()
        switches = in_order([np.array(street.switches, SWITCH)])
        scored = problem.score(extended(problem.control, switches))
        progress = replace(progress, summary={"warnings": [*controller.warnings]})
        if street.state.second < problem.control.horizon_s:
            memory = {"controller": memory_of(controller), "street": street.memory()}
            return replace(progress.with_plan(scored, "rolling"), memory=memory)
        return replace(progress, iteration=0, best=scored, improved="rolling", memory={})

    def _set_up(self, memory: dict[str, Any]) -> tuple[Controller, "_ModelStreet"]:
        problem = self.problem
        options = self.problem.options
        controller = Controller(
            problem.scenario,
            options.sees,
            options.range_m,
            share=options.share,
            options=replace(options, threads=problem.pool.threads),
            queue_model=True,
            tuning=problem.tuning.live,
        )
        street = _ModelStreet(problem)
        if memory:
            recall(controller, memory["controller"])
            street.recall(memory["street"])
        return controller, street

    def step(self, progress: Progress) -> Progress:
        return progress

    def stop_reason(self, progress: Progress) -> str | None:
        return "done"


class _ModelStreet:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        scenario = problem.scenario
        self._network, self._departures, _ = problem.nominal.traffic
        self.state: State = empty_state(self._network, 0)
        kept = np.flatnonzero(problem.control.signals["kept"]).tolist()
        self.switches = [
            (signal, 0, problem.control.cohorts["first_stage"][signal]) for signal in kept
        ]
        self._changes = [new_change(0, 0, 1, 0, 0, 0, 0)] * len(scenario.signal_ids)

        steps = self._network.steps
        self._lengths_m = np.append(lengths_m(scenario), 0)
        link = steps["link"]
        self._stops = np.flatnonzero((link == OUTSIDE) | (scenario.links.signal[link] >= 0))
        self._next_stop = self._stops[np.searchsorted(self._stops, np.arange(len(steps)))]
        self._driven_s = offsets(steps["travel_s"])
        self._driven_mm = offsets(np.rint(1000 * self._lengths_m[link]).astype(np.int64))
        share = problem.options.share
        seed = problem.options.seed
        self._visible = np.array(
            [is_connected(name, share, seed) for name in scenario.vehicles.ids]
        )
        self._told: dict[int, tuple[tuple[str, ...], tuple[str, ...]]] = {}
        self._sharing_node: dict[str, list[str]] = {}
        for movement in np.flatnonzero(scenario.links.signal >= 0):
            self._sharing_node.setdefault(scenario.links.from_node_ids[movement], []).append(
                scenario.links.ids[movement]
            )

    def memory(self) -> dict[str, Any]:
        return {
            "state": self.state._asdict(),
            "switches": np.array(self.switches, SWITCH),
            "changes": np.array(self._changes),
        }

    def recall(self, memory: dict[str, Any]) -> None:
        self.state = State(**memory["state"])
        self.switches = memory["switches"].tolist()
        self._changes = [*starmap(Change, memory["changes"])]

    def seen(self) -> list[Seen]:
        second = self.state.second
        steps = self._network.steps
        ids = self._problem.scenario.vehicles.ids
        movers = joined([self.state.movers, departing(self._departures, second, second + 1)], MOVER)
        movers = movers.take(np.argsort(movers["ready_s"], kind="stable"))
        step = movers["step"]
        left_s = np.maximum(movers["ready_s"] - second, 0)
        stop = self._next_stop[step]
        on = steps["previous"][step]
        time_s = left_s + self._driven_s[stop] - self._driven_s[step]
        beyond_m = (self._driven_mm[stop] - self._driven_mm[step]) / 1000
        # The model's queues have no length, so each is laid back from its link's end.
        waiting = movers["ready_s"] < second
        order = np.argsort(on, kind="stable")
        place = np.empty(len(on))
        place[order] = np.arange(len(on)) - np.searchsorted(on[order], on[order])
        queue = (place + 0.1) / self._network.links["storage_veh"][on]
        driving = left_s / np.maximum(steps["travel_s"][step - 1], 1)
        on_link_m = self._lengths_m[on] * np.minimum(np.where(waiting, queue, driving), 0.999)
        on_link_m[on == OUTSIDE] += 0.01
        distance_m = beyond_m + on_link_m
        speed_mps = np.where(
            waiting,
            0,
            np.clip(
                distance_m / np.maximum(time_s, 0.3), self._problem.tuning.live.standing_mps, 99
            ),
        )
        shown = (steps["link"][stop] != OUTSIDE) & self._visible[movers["number"]]
        columns = (
            column[shown].tolist() for column in (movers["number"], distance_m, speed_mps, stop)
        )
        weights = (steps["weight_ms"][step[shown]] / MS).tolist()
        return [
            Seen(ids[number], metres, speed, *self._known(next_stop), weight)
            for number, metres, speed, next_stop, weight in zip(*columns, weights, strict=True)
        ]

    def show(self, lights: dict[str, Light]) -> None:
        """Load one second under some lights."""
        scenario = self._problem.scenario
        control = self._problem.control
        second = self.state.second
        for signal, light in enumerate(lights.values()):
            if control.signals["kept"][signal]:
                continue
            ids = scenario.phase_ids(signal)
            following = ids.index(light.next_phase_id)
            change = self._changes[signal]
            first = control.cohorts["first_stage"][signal]
            if second == 0 or following != change.following:
                phase = change.following if second else following
                yellow_s, clearance_s = clearances_between(
                    control, first + phase, first + following
                ).item()
                clearance_s = clearance_s if second else 0
                self._changes[signal] = new_change(
                    phase, following, len(ids), second, yellow_s, clearance_s, control.startup_s
                )
                self.switches.append((signal, second + clearance_s, first + following))
        shown = np.array([light_at(change, second) for change in self._changes], np.int16)
        loading = new_loading(
            self.state, departing(self._departures, second, second + 1), second + 1
        )
        now = Lights(shown.reshape(-1, 1), second)
        paint_over(control.kept_greens, now)
        load(self._network, now, loading)
        self.state = end_state(loading)

    def _known(self, stop: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return a vehicle's movements and its lane. The model's roads are not split into lanes."""
        if stop not in self._told:
            links = self._problem.scenario.links
            steps = self._network.steps
            first = bisect_left(self._stops, stop)
            end = bisect_left(self._stops, stop + steps["links_left"][stop])
            ahead = steps["link"][self._stops[first:end]].tolist()
            names = tuple(links.ids[link] for link in ahead)
            lane = tuple(self._sharing_node[links.from_node_ids[ahead[0]]])
            sees = self._problem.options.sees
            self._told[stop] = (
                ((), lane)
                if sees == "positions"
                else (names[: None if sees == "routes" else 1], ())
            )
        return self._told[stop]
