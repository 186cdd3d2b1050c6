"""How long each signal will stay overloaded, and which of its movements decide that.

A step of a forward pass sees two minutes, but a bottleneck's *busy period* may last half an hour.
Green that is lost early in it delays everybody who comes before its end. Who will come is known
from the plan in hand, so that end can be foreseen as an engineer would: by critical movements.
"""

from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.dnl.capacity import VEHICLE, paint
from hpcsignal.dnl.penalties import NO_WAIT_LIMIT
from hpcsignal.dnl.stretches import load_stretches
from hpcsignal.dnl.traffic import Network, Traffic, departing, empty_state
from hpcsignal.model.arrays import Array

_BIN_S = 20
# A busy period is tested for each of these lengths, in bins.
_LENGTHS = np.array([2, 3, 5, 7, 10, 15, 20, 30, 40, 55, 75, 100])
_STRETCH_S = 90 * _BIN_S  # loaded at a time, which bounds the log's memory


class Arrivals(NamedTuple):
    """When vehicles reach the links that compete for green. Links are by signal and *group*.

    A group's links can all have green together, so the one that needs the most is critical.
    """

    links: Array
    headway_s: Array
    group: Array  # by link, counted from 0
    signal: Array  # by group, counted from 0
    # By bin and link, all who came before. Only differences are used, so these may wrap around.
    counts: Array
    first_bin: int = 0

    def between(self, start_s: int, end_s: int) -> "Arrivals":
        """Keep only what the steps that start within some time need."""
        first = start_s // _BIN_S - self.first_bin
        end = end_s // _BIN_S - self.first_bin + _LENGTHS[-1] + 1
        return self._replace(counts=self.counts[first:end], first_bin=start_s // _BIN_S)


def arrivals_under(traffic: Traffic, control: Control, greens: Array) -> Arrivals:
    """Load a plan, and count who reaches the signals when."""
    links, headway_s, group, signal = _grouped(traffic.network, control)
    steps = traffic.network.steps
    column_of = np.full(len(traffic.network.links) + 1, -1)  # the last entry stands for OUTSIDE
    column_of[links] = np.arange(len(links))
    column_of = column_of[steps["link"]]
    counts = np.zeros((control.horizon_s // _BIN_S + 2, len(links)), np.uint16)
    state = empty_state(traffic.network, 0)
    for start_s in range(0, control.horizon_s, _STRETCH_S):
        end_s = min(start_s + _STRETCH_S, control.horizon_s)
        lights = paint(greens, len(control.signals), start_s, end_s)
        ((state, _, log),) = load_stretches(traffic, lights, [state], [end_s], NO_WAIT_LIMIT, True)
        departures = departing(traffic.departures, start_s, end_s)
        column = column_of[np.append(departures["step"], log["step"] + 1)]
        second = np.append(departures["ready_s"], log["leave_s"])
        counted = (column >= 0) & (second < control.horizon_s)
        cells = (second[counted] // _BIN_S + 1) * np.int64(len(links)) + column[counted]
        np.add.at(counts.ravel(), cells, np.uint16(1))
    return Arrivals(links, headway_s, group, signal, np.cumsum(counts, axis=0, dtype=np.uint16))


def busy_periods_s(
    arrivals: Arrivals, queues: Array, second: int, green_share: float
) -> tuple[Array, Array]:
    """Return for each of the arrivals' links its signal's busy period, and how critical it is.

    The period ends when the critical links' queues and arrivals fit in `green_share` of its time.
    A link's criticality is the green that it needs until then, over the most that its group does.
    """
    now = second // _BIN_S - arrivals.first_bin
    later = np.minimum(now + _LENGTHS, len(arrivals.counts) - 1)
    vehicles = arrivals.counts[later] - arrivals.counts[now] + queues[arrivals.links]
    link_s = vehicles * arrivals.headway_s  # by length and link
    group_s = np.maximum.reduceat(link_s, _firsts(arrivals.group), axis=1)
    signal_s = np.add.reduceat(group_s, _firsts(arrivals.signal), axis=1) / green_share
    overloaded = signal_s > _BIN_S * _LENGTHS[:, None]
    longest = len(_LENGTHS) - 1 - overloaded[::-1].argmax(axis=0)
    busy_s = signal_s[longest, np.arange(len(longest))] * overloaded.any(axis=0)
    signal = arrivals.signal[arrivals.group]
    own_s = link_s[longest[signal], np.arange(len(signal))]
    return busy_s[signal], own_s / np.maximum(group_s[longest[signal], arrivals.group], 1)


def _firsts(numbers: Array) -> Array:
    return np.flatnonzero(np.diff(numbers, prepend=-1))


def _grouped(network: Network, control: Control) -> tuple[Array, Array, Array, Array]:
    """Return the first four columns of `Arrivals`. Links that need no green are left out.

    A signal's links come up in turn, the busiest first. Each joins the first group with which it
    shares a phase. A phase counts for a link if it gives it at least half of its best capacity.
    """
    table, caps, steps = network
    routes = np.bincount(steps["link"] + 1, minlength=len(table) + 1)[1:] * table["real"]
    links = np.flatnonzero((table["signal"] >= 0) & (routes > 0))
    links = links[np.argsort(-routes[links], kind="stable")]
    phase = np.arange(control.signals["phases"].max(initial=1))
    exists = phase < control.signals["phases"][table["signal"][links], None]
    by_phase = caps[table["first_cap"][links, None] + phase * exists] * exists
    best = by_phase.max(axis=1)
    goes = (2 * by_phase >= best[:, None]) & exists
    competes = (goes != exists).any(axis=1)
    links = links[competes]
    signals = table["signal"][links]

    shared_phases: dict[int, list[int]] = {}  # by signal and group, as bits
    number = np.zeros(len(links), int)
    rows = zip(signals.tolist(), np.packbits(goes[competes], axis=1).tolist(), strict=True)
    for position, (signal, row) in enumerate(rows):
        bits = int.from_bytes(row)
        groups = shared_phases.setdefault(signal, [])
        found = next((n for n, shared in enumerate(groups) if shared & bits), len(groups))
        if found == len(groups):
            groups.append(bits)
        groups[found] &= bits
        number[position] = found

    order = np.lexsort((number, signals))
    keys, group = np.unique((signals * np.int64(len(phase)) + number)[order], return_inverse=True)
    signal_of_group = np.unique(keys // len(phase), return_inverse=True)[1]
    return links[order], VEHICLE / best[competes][order], group, signal_of_group
