"""Running a few fixed plans by the time of day: which periods share one, and how it takes over."""

from collections.abc import Sequence

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import row_ends_s
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

# A few stray vehicles in a moment are no heavy flow.
_SHORTEST_S = 900


def design_periods(scenario: Scenario, spans_s: Sequence[tuple[int, int]], most: int) -> list[int]:
    """Return for each period the one that its plan is made for.

    A street has only so many plans, however many days it runs them. So periods with like flows
    share a plan, which is made for the busiest of them.
    """
    depart_s = scenario.vehicles.depart_s
    at_signal = scenario.links.signal != NO_SIGNAL
    counts = [scenario.link_counts(slice(*np.searchsorted(depart_s, one))) for one in spans_s]
    flows = np.array(counts)[:, at_signal] / np.maximum(np.diff(spans_s), _SHORTEST_S)
    totals = flows.sum(axis=1)
    # Start with the busiest period, and keep adding the one that is least like any so far.
    distances = [np.abs(flows - flows[totals.argmax()]).sum(axis=1)]
    for _ in range(min(most, len(spans_s)) - 1):
        unlike = np.min(distances, axis=0).argmax()
        distances.append(np.abs(flows - flows[unlike]).sum(axis=1))
    group = np.argmin(distances, axis=0)
    return [int(np.where(group == own, totals, -1).argmax()) for own in group]


def changed_over(old: Array, new: Array, from_s: int) -> Array:
    """Join two plans' rows of one signal. Only their phases and starts then count.

    As a controller that dwells does, the signal runs its old plan up to its main phase, and holds
    that green until it ends under the new plan.
    """
    shared = new[np.isin(new["phase"], old["phase"]) & (new["start_s"] > 0)]
    if not len(shared):
        return np.concatenate([old[old["start_s"] < from_s], new[new["start_s"] >= from_s]])
    main = shared["phase"][np.argmax(row_ends_s(shared) - shared["start_s"])]
    held = np.flatnonzero((old["phase"] == main) & (old["start_s"] >= from_s))
    if not len(held):
        return old
    ending = np.flatnonzero((new["phase"] == main) & (new["start_s"] >= old["start_s"][held[0]]))
    if not len(ending):
        return old
    return np.concatenate([old[: held[0] + 1], new[ending[0] + 1 :]])
