"""What a signal shows under a plan or under one cycle of a timing, in the checker's one form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array, joined, records
from hpcsignal.model.plan import row_ends_s
from hpcsignal.model.rings import DS
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.timing import greens_ds

# A green of a ring phase. It is `whole` unless the start or the end of the plan may have cut it.
RING_GREEN = records("phase", "start_ds", "end_ds", "whole", kind=np.int64)


class Actuation(NamedTuple):
    """What lets a plan count as the work of actuated controllers, which end and skip greens."""

    link: Array  # each wait at a signal
    from_s: Array
    to_s: Array
    longest_cycle_s: float = 0


class Shown(NamedTuple):
    """A plan has whole seconds, so a limit in tenths is rounded in its favour to `step_ds`."""

    greens: Array  # in the order of their starts
    step_ds: int
    has_green: Callable[[Array], Array]  # from the sets in which a link goes, to the steps of time
    actuation: Actuation | None = None


def under_plan(signal: Signal, rows: Array, horizon_s: int, actuation: Actuation | None) -> Shown:
    """Join a signal's rows of a plan into the greens of its ring phases."""
    ends_s = rows["start_s"] + rows["green_s"]
    parts = []
    for phase in range(len(signal.ids)):
        showing = np.array([phase in members for members in signal.sets])[rows["phase"]]
        edges = np.diff(showing.astype(np.int8), prepend=0, append=0)
        greens = np.zeros(np.count_nonzero(edges > 0), RING_GREEN)
        greens["phase"] = phase
        greens["start_ds"] = DS * rows["start_s"][edges[:-1] > 0]
        greens["end_ds"] = DS * ends_s[edges[1:] < 0]
        parts.append(greens)
    greens = joined(parts, RING_GREEN)
    greens = greens[np.argsort(greens["start_ds"], kind="stable")]
    if signal.has_rings:
        # In a clearance that the horizon cuts, a plan does not say which greens go on.
        greens["whole"] = (greens["start_ds"] > 0) & (greens["end_ds"] < DS * ends_s[-1])
    else:
        greens["whole"] = greens["end_ds"] < DS * horizon_s

    def has_green(goes: Array) -> Array:
        now = goes[rows["phase"]]
        carried = now & np.append(now[1:], False)
        lengths_s = np.column_stack([rows["green_s"], row_ends_s(rows) - ends_s])
        return np.repeat(np.column_stack([now, carried]).ravel(), lengths_s.ravel())

    return Shown(greens, DS, has_green, actuation if signal.actuated else None)


def under_cycle(signal: Signal, timing: Array) -> Shown:
    """Lay a cycle out twice at its full splits, so that each of its changes is there."""
    greens = np.zeros(2 * len(timing), RING_GREEN)
    greens["phase"] = np.tile(timing["phase"], 2)
    greens["start_ds"] = np.append(timing["start_ds"], timing["start_ds"] + timing["cycle_ds"])
    greens["end_ds"] = greens["start_ds"] + np.tile(greens_ds(timing), 2)
    greens["whole"][: len(timing)] = not signal.shows_one_green
    if len(timing) == 1:
        greens = greens[:1]

    def has_green(goes: Array) -> Array:
        return np.tile(signal.has_green(timing, signal.alone(goes)), 2)

    return Shown(greens[np.argsort(greens["start_ds"], kind="stable")], 1, has_green)
