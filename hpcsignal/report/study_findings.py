"""What a study found, as its page and its table for a paper show it."""

from collections.abc import Iterator, Mapping, Sequence, Set
from itertools import groupby
from math import isnan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.formats.latex import write_latex
from hpcsignal.model.arrays import Array
from hpcsignal.report.intervals import digits_to_show

USUAL_TITLES = {
    "with_error.mean_delay_s": "mean delay with error, s",
    "mean_delay_s": "mean delay, s",
    "p95_delay_s": "95th percentile of delay, s",
    "stops_a_vehicle": "stops a vehicle",
    "throughput_vph": "throughput, vehicles an hour",
    "max_wait_s": "longest wait, s",
    "summary.max_wait_s": "longest wait, s",  # where the limit on waits is varied
    "fuel_a_vehicle_g": "fuel a vehicle, g",
    "teleports": "teleports",
    "collisions": "collisions",
    "unfinished": "unfinished",
}
# These are in the page's table only if they were asked for.
_OTHER_TITLES = {
    "total_delay_s": "total delay, s",
    "total_travel_time_s": "total travel time, s",
    "solve_s": "time of the search, s",
    "objective_s": "objective, s",
    "lower_bound_s": "lower bound, s",
}


class Factor(NamedTuple):
    """A key that a study varies, and its values."""

    key: str
    labels: list[Any]


class Findings(NamedTuple):
    """All that a study's page shows, as arrays."""

    name: str
    factors: list[Factor]
    seeds: Sequence[int | None]
    cubes: Mapping[str, Array]  # each measure to plot, by factor and last by seed
    runs: Mapping[str, Array]
    means: Mapping[str, Array]
    reference: tuple[str, Any] | None
    warnings: Sequence[str]
    # By case, a row for an iteration: its number, its time, the best objective and the bound.
    histories: Mapping[int, Array]
    sampled: Set[int]  # the cases that planned on samples of the demand


class CaseRow(NamedTuple):
    """One row of the table of cases."""

    labels: tuple[Any, ...]
    means: dict[str, dict[str, Any]]  # by measure, its row of the table of means

    @property
    def runs(self) -> int:
        return max(row["runs"] for row in self.means.values())

    @property
    def pairs(self) -> int:
        return max(row["pairs"] for row in self.means.values())


def case_rows(findings: Findings) -> Iterator[CaseRow]:
    means = findings.means
    rows = (dict(zip(means, cells, strict=True)) for cells in zip(*means.values(), strict=True))

    def labels_of(row: dict[str, Any]) -> tuple[Any, ...]:
        return tuple(row[factor.key] for factor in findings.factors)

    for labels, its_rows in groupby(rows, labels_of):
        yield CaseRow(labels, {row["measure"]: row for row in its_rows})


def title_of(measure: str) -> str:
    titles = USUAL_TITLES | _OTHER_TITLES
    group, _, figure = measure.rpartition(".")
    if group.startswith("classes."):
        return f"{group.removeprefix('classes.')}: {titles.get(figure, figure)}"
    return titles.get(measure, measure)


def digits_of(means: Mapping[str, Array], measure: str) -> int:
    """Give a whole column the decimals that its typical figure and its smallest margin need."""
    rows = means["measure"] == measure
    values = np.abs(means["mean"][rows])
    if np.median(values) >= 1000 or not (values % 1).any():
        digits = 0
    else:
        digits = 1 if np.median(values) >= 5 else 2
    margins = [means["ci_high"] - means["mean"], means["difference_ci_high"] - means["difference"]]
    return max(digits, *map(digits_to_show, np.concatenate([one[rows] for one in margins])))


def write_means_latex(path: Path, findings: Findings) -> None:
    """Write a row for each case, with the measures that are plotted."""
    digits = {measure: digits_of(findings.means, measure) for measure in findings.cubes}
    reference = findings.reference
    header = [factor.key for factor in findings.factors]
    for measure in digits:
        header += [title_of(measure), *([f"against {reference[1]}"] if reference else [])]

    def cells(case: CaseRow) -> Iterator[str]:
        yield from map(str, case.labels)
        for measure, decimals in digits.items():
            row = case.means.get(measure)
            yield _interval(row["mean"], row["ci_high"], f",.{decimals}f") if row else ""
            if reference and row:
                yield _interval(row["difference"], row["difference_ci_high"], f"+z,.{decimals}f")
            elif reference:
                yield ""

    seeds = len(findings.seeds)
    basis = f"means over {seeds} seeds, with 95% intervals" if seeds > 1 else "one run a case"
    notes = [f"{findings.name}: {basis}."]
    if reference:
        notes.append(f"Differences are from {reference[0]} = {reference[1]}, seed by seed.")
    if missing := np.count_nonzero(findings.runs["status"] != "done"):
        notes.append(f"{missing:,} run(s) failed or are not done yet, and are in no mean.")
    if digits:
        rows = ([*cells(case)] for case in case_rows(findings))
        write_latex(path, header, rows, len(findings.factors), notes)


def _interval(mean: float, high: float, form: str) -> str:
    if isnan(mean):
        return ""
    return f"{mean:{form}}" + ("" if isnan(high) else f" ± {high - mean:{form.lstrip('+')}}")
