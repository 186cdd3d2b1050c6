"""Building a mixed integer program for HiGHS, a whole series of rows at a time."""

from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np

from hpcsignal.model.arrays import Array

ABSENT = -1

# A series has one variable for each second, or ABSENT, which counts as zero.
Term = tuple[Array, Any]


def delayed(series: Array, seconds: int) -> Array:
    """Return the series whose value at t is this one's at `t - seconds`."""
    index = np.arange(len(series)) - seconds
    return np.where((index >= 0) & (index < len(series)), series[index % len(series)], ABSENT)


def negated(terms: Iterable[Term]) -> list[Term]:
    return [(series, -factor) for series, factor in terms]


class LinearProgram:
    """Variables and rows, gathered a series of seconds at a time."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._names: list[str] = []
        self._upper: list[float] = []
        self._whole: list[bool] = []
        self._costs: list[Term] = []
        self._entries: list[Array] = []
        self._factors: list[Array] = []
        self._bounds: list[Array] = []
        self._rows = 0

    def series(
        self,
        name: str,
        length: int,
        first: int = 0,
        end: int | None = None,
        upper: float = 1,
        whole: bool = False,
    ) -> Array:
        """Add variables from 0 to `upper`, for the seconds from `first` up to `end`."""
        seconds = range(first, length if end is None else min(end, length))
        series = np.full(length, ABSENT)
        series[list(seconds)] = len(self._names) + np.arange(len(seconds))
        self._names += [f"{name}_{second}" for second in seconds]
        self._upper += [upper] * len(seconds)
        self._whole += [whole] * len(seconds)
        return series

    def cost(self, series: Array, factor: Any) -> None:
        self._costs.append((series, factor))

    def require(self, terms: Iterable[Term], least: Any = -np.inf, most: Any = np.inf) -> None:
        """Add a row for each second: the terms' sum lies between the two bounds."""
        length = 0
        for series, factor in terms:
            length = len(series)
            present = np.flatnonzero(series != ABSENT)
            self._entries.append(np.stack([self._rows + present, series[present]]))
            self._factors.append(np.broadcast_to(factor, length)[present])
        self._bounds.append(np.stack([np.broadcast_to(bound, length) for bound in (least, most)]))
        self._rows += length

    def solver(self) -> highspy.Highs:
        """Hand the program to a new, silent solver, which minimises."""
        count = len(self._names)
        row, column = np.concatenate(self._entries, axis=1)
        keys, position = np.unique(row * count + column, return_inverse=True)
        factors = np.bincount(position, np.concatenate(self._factors))
        keys = keys[factors != 0]
        factors = factors[factors != 0]
        used, starts = np.unique(keys // count, return_index=True)
        costs = np.zeros(count + 1)
        for series, factor in self._costs:
            np.add.at(costs, series, factor)

        program = highspy.HighsLp()
        program.num_col_ = count
        program.num_row_ = len(used)
        program.offset_ = self.offset
        program.col_cost_ = costs[:-1]
        program.col_names_ = self._names
        program.col_lower_ = np.zeros(count)
        program.col_upper_ = np.array(self._upper, float)
        program.row_lower_, program.row_upper_ = np.concatenate(self._bounds, axis=1)[:, used]
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        program.integrality_ = [kinds[whole] for whole in self._whole]
        matrix = program.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_ = np.append(starts, len(keys))
        matrix.index_ = keys % count
        matrix.value_ = factors
        solver = highspy.Highs()
        solver.silent()
        solver.setOptionValue("mip_rel_gap", 0.0)
        if solver.passModel(program) == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the program")
        return solver
