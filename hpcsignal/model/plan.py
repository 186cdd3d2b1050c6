"""A signal plan: each signal's greens and clearances, in order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcsignal.model.arrays import Array, FrozenArrays, records

ROW = records("signal", "phase", "start_s", "green_s", "yellow_s", "all_red_s")
# A row with all that is needed to paint it alone.
GREEN = records(*(ROW.names or ()), "previous", "following", "phase_count", "startup_s")


@dataclass(frozen=True, eq=False)
class Plan(FrozenArrays):
    """One row a green, sorted by signal and start.

    `signal` indexes the scenario's `signal_ids`, and `phase` counts that signal's phases from 0.
    """

    rows: Array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and np.array_equal(self.rows, other.rows)

    def by_signal(self) -> Iterator[Array]:
        """Yield each signal's rows."""
        yield from by_signal(self.rows)


def by_signal(rows: Array) -> list[Array]:
    """Split a table that is sorted by signal."""
    return np.split(rows, np.flatnonzero(np.diff(rows["signal"])) + 1) if len(rows) else []


def row_ends_s(rows: Array) -> Array:
    return rows["start_s"] + rows["green_s"] + rows["yellow_s"] + rows["all_red_s"]


def cut_at(plan: Plan, horizon_s: int) -> Plan:
    rows = plan.rows.compress(plan.rows["start_s"] < horizon_s)
    for column in ("all_red_s", "yellow_s", "green_s"):
        rows[column] -= np.clip(row_ends_s(rows) - horizon_s, 0, rows[column])
    return Plan(rows)


def count_changes(plan: Plan, horizon_s: int, generalized: bool) -> int:
    """Count the greens that start after second 0: the third term of equation (1)."""
    starts = plan.rows["start_s"]
    starts = starts[(starts > 0) & (starts < horizon_s)]
    return len(np.unique(starts) if generalized else starts)
