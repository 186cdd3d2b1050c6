"""The report of a study: a plot for each varied key, and the table of means."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from hpcsignal.report.page import write_html
from hpcsignal.report.study_convergence import convergence_plots
from hpcsignal.report.study_findings import (
    USUAL_TITLES,
    Factor,
    Findings,
    case_rows,
    digits_of,
    title_of,
)
from hpcsignal.report.study_plots import Plot, study_plot
from hpcsignal.report.style import save_for_print, styled

_MOST_ROWS = 300
_MOST_CAUSES = 20
_LONGEST_NAME = 60  # letters, of up to four bytes each


def write_study_page(path: Path, plot_folder: Path, findings: Findings) -> None:
    runs = findings.runs
    factors = findings.factors
    with styled():
        plots = [*_plots(findings)]
        curves = [*convergence_plots(factors, findings.histories, findings.sampled)]
    figures = [plot.figure for plot in plots] + [one.figure for one in curves]
    names = [f"{plot.measure}_by_{plot.key}" for plot in plots]
    names += [f"convergence_by_{one.key}" for one in curves]
    for name, figure in zip(_file_names(names), figures, strict=True):
        save_for_print(figure, plot_folder / name)
    present = {*findings.means["measure"]}
    measures = [name for name in (*findings.cubes, *USUAL_TITLES) if name in present]
    write_html(
        path,
        "study.html",
        {str(number): figure for number, figure in enumerate(figures)},
        scenario={"name": findings.name},
        factors=factors,
        seeds=len(findings.seeds),
        statuses=Counter(runs["status"]),
        causes=Counter(filter(None, runs["cause"])).most_common(_MOST_CAUSES),
        warnings=findings.warnings[:_MOST_CAUSES],
        in_sumo="teleports" in runs,
        plots=plots,
        curves=curves,
        titles={name: title_of(name) for name in measures},
        digits={name: digits_of(findings.means, name) for name in measures},
        rows=[*islice(case_rows(findings), _MOST_ROWS)],
        cases=math.prod(len(factor.labels) for factor in factors),
        reference=findings.reference,
    )


def _file_names(names: list[str]) -> Iterator[str]:
    """Users' keys may hold any letter, and may differ only in those that a file's name cannot."""
    seen = Counter[str]()
    for name in names:
        plain = re.sub(r"[^\w.-]", "_", name)
        plain = plain if len(plain.encode()) <= 4 * _LONGEST_NAME else plain[:_LONGEST_NAME]
        seen[plain] += 1
        yield plain if seen[plain] == 1 else f"{plain}_{seen[plain]}"


def _plots(findings: Findings) -> Iterator[Plot]:
    factors = [*findings.factors, Factor("seed", [*findings.seeds])]
    for along, factor in enumerate(factors):
        if factor.labels != [None]:
            for measure, cube in findings.cubes.items():
                yield study_plot(factors, along, measure, title_of(measure), cube)
