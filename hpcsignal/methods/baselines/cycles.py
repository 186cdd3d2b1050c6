"""The baselines' repeating timings. At a controller with rings, these go from set to set."""

from collections.abc import Sequence

import numpy as np

from hpcsignal.compile.stages import Control
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import DS
from hpcsignal.phasetime.fit import nearest_schedule
from hpcsignal.signals.rules import SignalRules
from hpcsignal.signals.timing import TIMING, steady, unrolled


def cycle_of(signal: int, rules: SignalRules, phases: Sequence[int], splits_s: Array) -> Array:
    """Return a signal's timing, with an offset of 0."""
    timing = np.zeros(len(phases), TIMING)
    changes = (phases, np.roll(phases, -1))
    timing["signal"] = signal
    timing["phase"] = phases
    timing["split_ds"] = DS * splits_s
    timing["start_ds"] = np.cumsum(timing["split_ds"]) - timing["split_ds"]
    timing["cycle_ds"] = timing["split_ds"].sum()
    timing["yellow_ds"] = DS * rules.yellow_s[changes]
    timing["all_red_ds"] = DS * rules.all_red_s[changes]
    return timing


def packed(cycles: Sequence[Array]) -> Array:
    return joined(cycles, TIMING)


def repeated(control: Control, timing: Array, offsets_s: Array) -> Plan:
    """Repeat each signal's cycle from its offset. The rows go on beyond the horizon."""
    timing = timing.copy()
    timing["offset_ds"] = DS * offsets_s[timing["signal"]]
    phases = control.signals["first_phase"][timing["signal"]] + timing["phase"]
    return unrolled(steady(timing, 0, control.horizon_s), control.phases["min_green_s"][phases])


def repeating(control: Control, timing: Array, offsets_s: Array) -> Array:
    """Return the schedule of repeating cycles, fitted to the rules."""
    signals = repeated(control, timing, offsets_s).by_signal()
    return nearest_schedule(control, [(rows["start_s"], rows["phase"]) for rows in signals])
