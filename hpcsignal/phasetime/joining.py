"""Making whole schedules out of parts, under independent timing."""

from collections.abc import Iterable

import numpy as np

from hpcsignal.compile.stages import SWITCH, Control, clearances_between
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array
from hpcsignal.phasetime.fit import fit
from hpcsignal.phasetime.schedule import first_switches, in_order, may_follow


def plain_cycle(control: Control) -> Array:
    """Return a legal schedule that heeds no traffic."""
    switches = np.zeros(len(control.cohorts), SWITCH)
    switches["cohort"] = np.arange(len(switches))
    switches["stage"] = control.cohorts["first_stage"]
    return extended(control, switches)


def extended(control: Control, switches: Array, idle: bool = False) -> Array:
    """Carry each signal on to the horizon with maximum greens.

    It shows each phase in turn, or if `idle` as few as it may.
    """
    parts = [switches]
    following = _following(control, idle)
    last = switches.compress(np.diff(switches["cohort"], append=-1) != 0)
    while len(last):
        ends_s = last["start_s"] + control.stages["max_green_s"][last["stage"]]
        stages = following[last["stage"]]
        last = last.copy()
        last["start_s"] = ends_s + clearances_between(control, last["stage"], stages)["clearance_s"]
        last["stage"] = stages
        last = last.compress(ends_s < control.horizon_s)
        parts.append(last)
    return in_order(parts)


def _following(control: Control, idle: bool) -> Array:
    """Return by stage the one to show next."""
    first = np.repeat(control.cohorts["first_stage"], control.cohorts["phases"])
    best = first + control.phases["usual"]
    lengths_s = control.stages["max_green_s"] + control.stages["longest_clearance_s"]
    for choice in range(control.phases["successors"].max(initial=0) if idle else 0):
        other = np.where(
            choice < control.phases["successors"], first + control.successors[:, choice], best
        )
        best = np.where(lengths_s[other] > lengths_s[best], other, best)
    return best


def bridged(control: Control, parts: Iterable[Array]) -> Array:
    """Join stretches of different schedules, moving the switches after each seam to fit."""
    wishes = in_order(parts)
    paths = np.empty(len(wishes) + 1, SWITCH)
    count = _fit_all(control, wishes, first_switches(control, wishes), paths)
    return extended(control, paths[:count], idle=True)


@kernel
def _fit_all(control: Control, wishes: Array, first: Array, paths: Array) -> int:
    count = 0
    for cohort in range(len(control.cohorts)):
        wish = wishes[first[cohort] : first[cohort + 1]]
        wish = wish[: _keep_in_sequence(control, wish)]
        # With a cut beyond the horizon, `fit` adds no switches of its own.
        count += fit(control, wish, paths[count:], control.horizon_s + 1)
    return count


@helper
def _keep_in_sequence(control: Control, wish: Array) -> int:
    """Drop the switches to a phase that may not come next. Return how many are left."""
    count = 1
    for position in range(1, len(wish)):
        wish[count] = wish[position]
        count += may_follow(control, wish[0]["cohort"], wish[count - 1 : count + 1])
    return count
