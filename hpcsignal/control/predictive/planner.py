"""One decision: the forward pass's subproblem, solved from the state that was seen."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import SWITCH, Control, clearances_before, clearances_between
from hpcsignal.control.guard import SignalGuard
from hpcsignal.control.predictive.tracker import Mover
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.stop_lines import StopLines
from hpcsignal.dnl.penalties import keeping_clear, wait_limit_of, with_probe_links
from hpcsignal.dnl.traffic import MOVER, OUTSIDE, Network, State, Traffic
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.phasetime.joining import plain_cycle
from hpcsignal.phasetime.schedule import switch_keys
from hpcsignal.search.district_map import DistrictMap, Place
from hpcsignal.search.districts import DistrictCutter, with_paths
from hpcsignal.search.forward import Front, open_ended
from hpcsignal.search.pressure import weighed
from hpcsignal.search.solver import Effort, Task, solve
from hpcsignal.search.subproblem import Setting, Subproblem


class WaitPrices(NamedTuple):
    """What makes a wait for a link count more or less than its time."""

    blocked: Array  # the links whose queue does not move on green
    factors: Array  # by link


class Planner:
    """Holds the plan of the next seconds, and improves it at each decision."""

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        network: Network,
        control: Control,
        stop_lines: StopLines,
        guards: list[SignalGuard],
        tuning: LiveTuning,
    ) -> None:
        self._tuning = tuning
        # One sweep. Annealing adds nothing that the next second does not undo.
        self._effort = Effort(annealing=0, heat_ms=0, beam=tuning.beam)
        self._stop_lines = stop_lines
        self._guards = guards
        self._seed = options.seed
        reds_s = {link: s for guard in guards for link, s in guard.longest_red_s.items()}
        self._twins = dict(zip(reds_s, count(len(network.links))))
        links = keeping_clear(
            network.links, scenario.links.keep_clear, self._tuning.blocking_weight
        )
        watched = np.array([*reds_s], int)
        is_crosswalk = np.isin(watched, scenario.links.crosswalks)
        early_s = np.where(is_crosswalk, tuning.walk_early_s, tuning.early_s)
        patience_s = np.array([*reds_s.values()]) - early_s
        network = with_probe_links(network._replace(links=links), watched, patience_s, copies=1)
        limit_s = min(self._tuning.wait_limit_s, wait_limit_of(options.max_wait_s))
        self._setting = Setting(network, control, limit_s)
        self._switches = plain_cycle(control._replace(horizon_s=1))
        self._partitions = self._cut_up()
        self._threads = ThreadPoolExecutor(options.threads or 1)
        # The kernels are compiled, or loaded, now and not in the first live decision.
        no_prices = WaitPrices(watched[:0], np.ones(len(links)))
        empty = self._subproblem(0, [], np.zeros(len(links), np.int32), no_prices)
        solve(Task(empty, self._effort, [0]))

    def plan(
        self, second: int, movers: list[Mover], debts: Array, prices: WaitPrices, until: float
    ) -> None:
        """Improve the plan of the next seconds."""
        whole = self._subproblem(second, movers, debts, prices)
        effort = self._effort
        seed = [self._seed, second]
        if self._partitions:
            places = self._partitions[second % len(self._partitions)]
            cutter = DistrictCutter(whole, late_ms=0, early_ms=0)
            solve_all = partial(self._threads.map, partial(_solved, until=until))
            paths = cutter.new_paths(dict(enumerate(places)), effort, seed, solve_all)
            self._switches = with_paths(whole.switches, [paths])
        else:
            self._switches = _solved(Task(whole, effort, seed), until)

    def wishes(self, second: int) -> list[int]:
        """Return the phase that each signal should have, or begin to change to."""
        return self._planned(second)[0].tolist()

    def green_ends_s(self, second: int) -> list[int]:
        """Return when each signal's next change is to begin."""
        control = self._setting.control
        switches = self._switches
        begins_s = switches["start_s"] - clearances_before(control, switches)["clearance_s"]
        ends_s = np.full(len(control.signals), second + self._tuning.ahead_s)
        np.minimum.at(ends_s, switches["cohort"][begins_s > second], begins_s[begins_s > second])
        return ends_s.tolist()

    def memory(self) -> list[tuple[int, int, int]]:
        return self._switches.tolist()

    def recall(self, memory: list[list[int]]) -> None:
        self._switches = np.array([*map(tuple, memory)], SWITCH)

    def expect(self, kept_greens: Array) -> None:
        """Note what the signals that keep their timing are going to show."""
        control = self._setting.control._replace(kept_greens=kept_greens)
        self._setting = self._setting._replace(control=control)

    def follow(self, second: int) -> None:
        """Drop the plan of each signal whose guard did otherwise, and go on from what it shows."""
        control = self._setting.control
        shown = np.array([(guard.phase, guard.green_s) for guard in self._guards]).T
        paths = []
        for signal in np.flatnonzero((shown != self._planned(second)).any(axis=0)).tolist():
            guard = self._guards[signal]
            first = control.cohorts["first_stage"][signal]
            path = [(signal, guard.green_s, first + guard.phase)]
            if guard.green_s and guard.previous != guard.phase:
                ending = clearances_between(control, first + guard.previous, first + guard.phase)
                least_s = control.stages["min_green_s"][first + guard.previous]
                start_s = guard.green_s - ending["clearance_s"] - least_s
                path.insert(0, (signal, start_s, first + guard.previous))
            paths.append(np.array(path, SWITCH))
        if paths:
            self._switches = with_paths(self._switches, paths)

    def _planned(self, second: int) -> Array:
        """Return each signal's latest phase whose change has begun, and the start of its green."""
        control = self._setting.control
        switches = self._switches.copy()
        switches["start_s"] -= clearances_before(control, switches)["clearance_s"]
        keys = (np.arange(len(control.signals)) << 32) + second
        latest = self._switches.take(np.searchsorted(switch_keys(switches), keys, "right") - 1)
        return np.stack([latest["stage"] - control.cohorts["first_stage"], latest["start_s"]])

    def _subproblem(
        self, second: int, movers: list[Mover], debts: Array, prices: WaitPrices
    ) -> Subproblem:
        waited_s = second - min((ready_s for _, ready_s in movers), default=second)
        listed = np.array([*movers, *self._probes(second)], np.int32).reshape(-1, 2)
        table = np.empty(len(listed), MOVER)
        steps = self._stop_lines.steps
        table["number"] = np.arange(len(listed))
        table["step"], table["ready_s"] = listed.T
        # Only a wait to enter a link can have begun before now.
        leaving = steps["link"][table["step"]] == OUTSIDE
        table["ready_s"][leaving] = np.maximum(table["ready_s"][leaving], second)
        network = self._setting.network._replace(steps=steps)
        state = State(second, table, np.append(debts, np.zeros(len(self._twins), np.int32)))
        setting = self._setting._replace(network=network)
        front = Front(state, self._switches)
        whole = open_ended(setting, table[:0], front, self._tuning.ahead_s)
        whole = weighed(whole, self._tuning.pressure) if waited_s >= self._tuning.full_s else whole
        links = whole.network.links.copy()
        links["wait_ms"][: len(debts)] = np.rint(links["wait_ms"][: len(debts)] * prices.factors)
        links["wait_ms"][prices.blocked] = self._tuning.blocked_ms
        links["real"][prices.blocked] = False
        return whole._replace(network=whole.network._replace(links=links))

    def _probes(self, second: int) -> list[Mover]:
        """Let the search see the reds that the guard would otherwise have to end."""
        soon_s = second + self._tuning.ahead_s + self._tuning.early_s
        return [
            (self._stop_lines.probe(self._twins[link]), due_s - guard.longest_red_s[link])
            for guard in self._guards
            for link, due_s in guard.due_s.items()
            if due_s < soon_s
        ]

    def _cut_up(self) -> list[list[Place]]:
        """Make districts from the roads alone, as if one vehicle drove each way between signals."""
        stop_lines = self._stop_lines
        control = self._setting.control
        signals = int(np.count_nonzero(control.signals["phases"] > 1))
        if signals <= self._tuning.city_signals:
            return []
        for movement, ways in stop_lines.ways.items():
            for path in ((movement,), *((movement, following) for following in ways)):
                stop_lines.route(path)
        for twin in self._twins.values():
            stop_lines.probe(twin)
        first = np.flatnonzero(stop_lines.steps["previous"] == OUTSIDE)
        departures = np.zeros(len(first), MOVER)
        departures["step"] = first
        network = self._setting.network._replace(steps=stop_lines.steps)
        districts = DistrictMap(Traffic(network, departures, 0), control)
        count = 2 * -(-signals // (2 * self._tuning.district_signals))
        return [
            districts.places(count, np.random.default_rng(n))
            for n in range(self._tuning.partitions)
        ]


def _solved(task: Task, until: float) -> Array:
    """Past the deadline, the plan of the second before stands."""
    return solve(task, in_time=lambda: time.perf_counter() < until)
