"""People on foot wait no longer than under the existing timing.

People who are not seen are taken to come at even intervals. A red of r seconds then holds them
for r² / 2 in all, so their mean wait is known from the lights alone.
"""

from typing import Any

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import Plan, cut_at, row_ends_s
from hpcsignal.model.scenario import Scenario


def fair_red_s(mean_wait_s: Any, walk_s: Any) -> Any:
    """Return the longest red that, after a walk of some length, keeps to a mean wait."""
    return mean_wait_s + np.sqrt(mean_wait_s**2 + 2 * mean_wait_s * walk_s)


def waits_in(walks: Array) -> tuple[float, int]:
    """Return the mean and the longest wait, given which seconds of a cycle show the walk."""
    shown = np.flatnonzero(walks)
    reds_s = (
        np.diff(shown, append=shown[:1] + len(walks)) - 1 if len(shown) else np.array([len(walks)])
    )
    return float(reds_s @ reds_s / 2 / len(walks)), int(reds_s.max())


def walk_waits_s(scenario: Scenario, plan: Plan) -> Array:
    """Return each crossing's mean wait under a plan, while vehicles depart."""
    links = scenario.links
    (start_s, end_s) = scenario.demand_s
    by_signal = [*cut_at(plan, scenario.horizon_s).by_signal()]
    served = scenario.shares() > 0
    found = []
    for link in links.crosswalks:
        rows = by_signal[links.signal[link]]
        goes = served[link, rows["phase"]]
        flashing_s = int(np.nan_to_num(links.flashing_s[link]))
        ends_s = rows["start_s"] + rows["green_s"] - flashing_s
        if not flashing_s:
            ends_s = np.where(np.append(goes[1:], False), row_ends_s(rows), ends_s)
        starts_s = np.append(rows["start_s"][goes], scenario.horizon_s)
        ends_s = ends_s[goes]
        arrivals_s = np.arange(start_s, end_s) + 0.5
        waits_s = starts_s[np.searchsorted(ends_s, arrivals_s)] - arrivals_s
        found.append(np.maximum(waits_s, 0).mean())
    return np.array(found)


def greens_for_walkers_s(scenario: Scenario, signal: int, field: Array) -> Array:
    """Return by phase the longest green that holds nobody longer than the field plan does.

    It is 0 where there is no such limit.
    """
    links = scenario.links
    count = len(scenario.phase_ids(signal))
    crosswalks = links.crosswalks[links.signal[links.crosswalks] == signal]
    longest_s = np.zeros(count, np.int64)
    if len(crosswalks):
        np.maximum.at(longest_s, field["phase"], field["green_s"])
        longest_s[(scenario.shares()[crosswalks, :count] > 0).all(axis=0)] = 0
    return longest_s
