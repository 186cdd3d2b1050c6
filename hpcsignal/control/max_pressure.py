"""Max-pressure, Varaiya's rule: serve the phase whose queues most exceed those that they feed.

The baseline `max-pressure` calls its choice inside the loading. `MaxPressure` calls it from what a
simulator's sensors tell.
"""

from typing import NamedTuple

import numpy as np

from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.messages import GREEN, Light, Seen
from hpcsignal.control.rules import Situation
from hpcsignal.dnl.change import NO_PHASE
from hpcsignal.dnl.standard import GATE
from hpcsignal.dnl.traffic import OUTSIDE, Network, Traffic, route_starts
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, offsets, records
from hpcsignal.model.scenario import MOST_PHASES_A_SIGNAL, MS, Scenario

# The share of one signal link's vehicles, in thousandths, whose next signal link is `onward`.
TURN = records("link", "onward", "share")
# A signal that has green chooses among its first `phases`. One that is changing has none.
_CHOICE = records("phase", "phases", "wish")

# A vehicle that is seen is in a queue if it is this slow, or this soon at its stop line.
_QUEUEING_MPS = 4
_SOON_S = 4
_RELUCTANCE = 2.0
_LEAST_WEIGHT = 10  # so that a lone vehicle is served in the end, whatever lies ahead of it


class QueueWeights(NamedTuple):
    """Each signal's links, and by link what its queue weighs, in thousandths of a vehicle."""

    first_link: Array
    links: Array
    weight: Array


def new_queues(network: Network, signal_count: int) -> QueueWeights:
    signal = network.links["signal"]
    controlled = np.flatnonzero(signal >= 0)
    return QueueWeights(
        first_link=offsets(np.bincount(signal[controlled], minlength=signal_count)),
        links=controlled[np.argsort(signal[controlled], kind="stable")],
        weight=np.zeros(len(signal), np.int64),
    )


@helper
def subtract_onward(queues: QueueWeights, turns: Array, gates: Array) -> None:
    """Take from each queue's weight the queues that it feeds, each by its share."""
    for turn in turns:
        queues.weight[turn["link"]] -= turn["share"] * gates[turn["onward"]]["waiting"]


@helper
def most_pressed(
    network: Network,
    queues: QueueWeights,
    signal: int,
    phase: int,
    toward: Array,
    reluctance: float,
) -> tuple[int, bool]:
    """Return the other phase with the most pressure, or NO_PHASE, and whether to change to it.

    `toward` has an entry for each phase, which is below 0 if it cannot be reached. A change takes
    `reluctance` times the pressure of the phase that has green.
    """
    best = NO_PHASE
    highest = 0
    for ahead in range(1, len(toward)):
        other = (phase + ahead) % len(toward)
        pressure = _pressure(network, queues, signal, other)
        if pressure > highest and toward[other] >= 0:
            best = other
            highest = pressure
    return best, highest > reluctance * _pressure(network, queues, signal, phase)


@helper
def _pressure(network: Network, queues: QueueWeights, signal: int, phase: int) -> int:
    total = 0
    for link in queues.links[queues.first_link[signal] : queues.first_link[signal + 1]]:
        capacity = network.caps[network.links[link]["first_cap"] + phase]
        total += capacity * max(queues.weight[link], 0)
    return total


def turn_shares(traffic: Traffic) -> Array:
    links, _, steps = traffic.network
    starts = np.bincount(traffic.departures["step"], minlength=len(steps))
    route_start = route_starts(steps)
    controlled = np.flatnonzero((steps["link"] != OUTSIDE) & (links["signal"][steps["link"]] >= 0))
    link = steps["link"][controlled]
    vehicles = starts[route_start[controlled]]
    onward = route_start[controlled][1:] == route_start[controlled][:-1]
    pairs, pair = np.unique(
        (link[:-1] * np.int64(len(links)) + link[1:])[onward], return_inverse=True
    )
    turns = np.empty(len(pairs), TURN)
    turns["link"], turns["onward"] = np.divmod(pairs, len(links))
    totals = np.bincount(link, vehicles, len(links))[turns["link"]]
    turns["share"] = 1000 * np.bincount(pair.ravel(), vehicles[:-1][onward]) / np.maximum(totals, 1)
    return turns


class _Pressures(NamedTuple):
    """What the rule's kernel reads and writes."""

    network: Network
    turns: Array
    queues: QueueWeights
    gates: Array  # by link, for the count of those who wait
    least_weight: Array  # by link
    anywhere: Array  # a `toward` by which any phase is reached, for the guard finds the way
    choices: Array  # by signal


class MaxPressure:
    """Max-pressure as a rule. It takes the shares of the turns from the scenario's vehicles."""

    def __init__(self) -> None:
        self._pressures: _Pressures | None = None
        self._number_of = dict[str, int]()

    def __call__(self, situation: Situation) -> dict[str, str]:
        pressures = self._pressures or self._set_up(situation.scenario)
        self._count_queues(pressures, situation.vehicles)
        phase_ids = {name: [*phases] for name, phases in situation.serves.items()}
        pressures.choices[:] = [
            _choice(ids, situation.lights.get(name)) for name, ids in phase_ids.items()
        ]
        _choose_all(pressures)
        wishes = zip(phase_ids.items(), pressures.choices["wish"].tolist(), strict=True)
        return {name: ids[wish] for (name, ids), wish in wishes if wish != NO_PHASE}

    def _set_up(self, scenario: Scenario) -> _Pressures:
        traffic = build_traffic(scenario)
        self._number_of = {name: link for link, name in enumerate(scenario.links.ids)}
        self._pressures = _Pressures(
            traffic.network,
            turn_shares(traffic),
            new_queues(traffic.network, len(scenario.signal_ids)),
            gates=np.zeros(len(scenario.links.ids), GATE),
            least_weight=np.zeros(len(scenario.links.ids), np.int64),
            anywhere=np.zeros(MOST_PHASES_A_SIGNAL, np.int32),
            choices=np.zeros(len(scenario.signal_ids), _CHOICE),
        )
        return self._pressures

    def _count_queues(self, pressures: _Pressures, vehicles: list[Seen]) -> None:
        """A vehicle whose turn is not known counts in part for each that its lane allows."""
        weights = np.zeros(len(self._number_of))
        waiting = np.zeros(len(self._number_of))
        for one in vehicles:
            is_slow = one.speed_mps < _QUEUEING_MPS
            if is_slow or one.distance_m < _SOON_S * one.speed_mps:
                movements = one.movements[:1] or one.lane
                for link in map(self._number_of.__getitem__, movements):
                    weights[link] += one.weight / len(movements)
                    waiting[link] += is_slow / len(movements)
        pressures.queues.weight[:] = np.rint(MS * weights)
        pressures.gates["waiting"] = np.rint(waiting)
        pressures.least_weight[:] = _LEAST_WEIGHT * (weights > 0)


def _choice(phase_ids: list[str], light: Light | None) -> tuple[int, int, int]:
    if light and light.interval == GREEN and light.phase_id in phase_ids:
        return phase_ids.index(light.phase_id), len(phase_ids), NO_PHASE
    return 0, 0, NO_PHASE


@kernel
def _choose_all(pressures: _Pressures) -> None:
    queues = pressures.queues
    subtract_onward(queues, pressures.turns, pressures.gates)
    for link, least in enumerate(pressures.least_weight):
        queues.weight[link] = max(queues.weight[link], least)
    for signal, choice in enumerate(pressures.choices):
        toward = pressures.anywhere[: choice["phases"]]
        best, change = most_pressed(
            pressures.network, queues, signal, choice["phase"], toward, _RELUCTANCE
        )
        if change:
            choice["wish"] = best
