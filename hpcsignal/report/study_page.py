"""The report of a study: a plot for each varied key, and the table of means."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.report.page import write_html
from hpcsignal.report.study_plots import Factor, Plot, study_plot
from hpcsignal.report.style import save, styled

_MOST_ROWS = 300
_MOST_CAUSES = 20
_TITLES = {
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
# These are in the table only if they were asked for.
_OTHER_TITLES = {
    "total_delay_s": "total delay, s",
    "total_travel_time_s": "total travel time, s",
    "solve_s": "time of the search, s",
}


class Findings(NamedTuple):
    """All that a study's page shows, as arrays."""

    name: str
    factors: list[Factor]
    seeds: Sequence[int | None]
    cubes: Mapping[str, Array]  # each measure to plot, by factor and last by seed
    runs: Mapping[str, Array]
    means: Mapping[str, Array]
    reference: tuple[str, Any] | None


class _Case(NamedTuple):
    """One row of the page's table."""

    labels: tuple[Any, ...]
    means: dict[str, dict[str, Any]]  # by measure, its row of the table of means

    @property
    def runs(self) -> int:
        return max(row["runs"] for row in self.means.values())

    @property
    def pairs(self) -> int:
        return max(row["pairs"] for row in self.means.values())


def write_study_page(path: Path, plot_folder: Path, findings: Findings) -> None:
    runs = findings.runs
    factors = findings.factors
    with styled():
        plots = [*_plots(findings)]
    for plot in plots:
        name = re.sub(r"[^\w.-]", "_", f"{plot.measure}_by_{plot.key}")
        save(plot.figure, plot_folder / f"{name}.png")
        plot.figure.set_layout_engine("none")  # the page's copy keeps the layout that was found
    present = {*findings.means["measure"]}
    measures = [name for name in (*findings.cubes, *_TITLES) if name in present]
    write_html(
        path,
        "study.html",
        {str(number): plot.figure for number, plot in enumerate(plots)},
        scenario={"name": findings.name},
        factors=factors,
        seeds=len(findings.seeds),
        statuses=Counter(runs["status"]),
        causes=Counter(filter(None, runs["cause"])).most_common(_MOST_CAUSES),
        warnings=Counter(filter(None, runs.get("warnings", ()))).most_common(_MOST_CAUSES),
        in_sumo="teleports" in runs,
        plots=plots,
        titles={name: _title(name) for name in measures},
        digits={name: _digits(findings.means, name) for name in measures},
        rows=[*islice(_cases(findings), _MOST_ROWS)],
        cases=math.prod(len(factor.labels) for factor in factors),
        reference=findings.reference,
    )


def _plots(findings: Findings) -> Iterator[Plot]:
    factors = [*findings.factors, Factor("seed", [*findings.seeds])]
    for along, factor in enumerate(factors):
        if factor.labels != [None]:
            for measure, cube in findings.cubes.items():
                yield study_plot(factors, along, measure, _title(measure), cube)


def _title(measure: str) -> str:
    titles = _TITLES | _OTHER_TITLES
    group, _, figure = measure.rpartition(".")
    if group.startswith("classes."):
        return f"{group.removeprefix('classes.')}: {titles.get(figure, figure)}"
    return titles.get(measure, measure)


def _digits(means: Mapping[str, Array], measure: str) -> int:
    """Give a whole column the decimals that its typical figure needs."""
    values = np.abs(means["mean"][means["measure"] == measure])
    if np.median(values) >= 1000 or not (values % 1).any():
        return 0
    return 1 if np.median(values) >= 5 else 2


def _cases(findings: Findings) -> Iterator[_Case]:
    means = findings.means
    rows = (dict(zip(means, cells, strict=True)) for cells in zip(*means.values(), strict=True))

    def labels_of(row: dict[str, Any]) -> tuple[Any, ...]:
        return tuple(row[factor.key] for factor in findings.factors)

    for labels, its_rows in groupby(rows, labels_of):
        yield _Case(labels, {row["measure"]: row for row in its_rows})
