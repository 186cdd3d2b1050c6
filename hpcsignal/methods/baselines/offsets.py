"""A city's offsets, from one loading: what each pair of signals gains by a shift between them.

Vehicles leave a signal when the loading had them leave, and wait out any red at the next. That
gives the pair's delay for every shift at once. Each signal in turn then takes its best offset.
"""

from typing import NamedTuple

import numpy as np

from hpcsignal.dnl.capacity import Lights
from hpcsignal.dnl.traffic import Network
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.scenario import MS

_MOST_SWEEPS = 8


class PairDelays(NamedTuple):
    """The pairs of signals that vehicles meet in a row."""

    first: Array
    second: Array
    delays_s: Array  # by pair, and by how many seconds the first shifts against the second


def pair_delays(network: Network, entries: Array, one_cycle: Lights, timed: Array) -> PairDelays:
    """Judge the signals that are `timed` on the common cycle, from a loading's log."""
    links, caps, steps = network
    cycle_s = one_cycle.shown.shape[1]
    signal_of = np.append(links["signal"], -1)
    entries = entries.compress(np.append(timed, False)[signal_of[steps["link"]]][entries["step"]])
    entries = entries.take(np.argsort(entries["number"], kind="stable"))
    in_a_row = entries["number"][1:] == entries["number"][:-1]
    before = entries[:-1].compress(in_a_row)
    step = entries["step"][1:][in_a_row]
    driven_s = offsets(steps["travel_s"])
    ready_s = before["enter_s"] + driven_s[step] - driven_s[before["step"]]
    keys = signal_of[steps["link"][before["step"]]].astype(np.int64) * len(links)
    keys, stream = np.unique(keys + steps["link"][step], return_inverse=True)
    cell = stream * cycle_s + (ready_s - one_cycle.start_s) % cycle_s
    arrivals = np.bincount(cell, steps["weight_ms"][step] / MS, len(keys) * cycle_s)

    first, link = np.divmod(keys, len(links))
    second = signal_of[link]
    is_open = caps[links["first_cap"][link, None] + one_cycle.shown[second]] > 0
    spectrum = np.fft.rfft(arrivals.reshape(-1, cycle_s)).conj() * np.fft.rfft(_reds_s(is_open))
    return PairDelays(first, second, np.rint(np.fft.irfft(spectrum, cycle_s)).astype(np.int64))


def _reds_s(is_open: Array) -> Array:
    """Return for each second of a cycle how long it is until a link opens."""
    cycle_s = is_open.shape[1]
    seconds = np.arange(2 * cycle_s)
    opens_s = np.where(np.tile(is_open, 2), seconds, seconds + cycle_s)
    return (np.minimum.accumulate(opens_s[:, ::-1], axis=1)[:, ::-1] - seconds)[:, :cycle_s]


def best_shifts_s(pairs: PairDelays, signal_count: int) -> Array:
    """Shift one signal after another to where its pairs have the least delay."""
    cycle_s = pairs.delays_s.shape[1]
    # Each pair is listed under both of its signals, by that signal's shift against the other's.
    own = np.concatenate([pairs.first, pairs.second])
    other = np.concatenate([pairs.second, pairs.first])
    delays_s = np.vstack([pairs.delays_s, pairs.delays_s[:, -np.arange(cycle_s)]])
    order = np.flatnonzero(own != other)
    order = order[np.argsort(own[order], kind="stable")]
    rows_of = np.split(order, offsets(np.bincount(own[order], minlength=signal_count))[1:-1])
    shifts_s = np.zeros(signal_count, np.int64)
    for _ in range(_MOST_SWEEPS):
        before_s = shifts_s.copy()
        for signal, rows in enumerate(rows_of):
            against_s = np.arange(cycle_s) - shifts_s[other[rows], None]
            totals_s = delays_s[rows[:, None], against_s].sum(axis=0)
            if totals_s.min() < totals_s[shifts_s[signal]]:
                shifts_s[signal] = totals_s.argmin()
        if (shifts_s == before_s).all():
            break
    return shifts_s
