"""Run every combination of a study's values, or go on with those that are left.

examples:
  mpiexec -n 2 hpcsignal study jobs/studies/methods.toml --out runs/methods
  hpcsignal study jobs/studies/sight.toml --set scenario=town.sumocfg --out runs/sight
"""

import argparse
import tomllib
from math import isclose, isnan
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcsignal.cli.flags import add_no_report, joined_world
from hpcsignal.cli.messages import DONE, RESUMABLE, say, warn
from hpcsignal.errors import InputError
from hpcsignal.parallel.stop import catch_signals

if TYPE_CHECKING:
    from hpcsignal.studies.design import StudyDesign
    from hpcsignal.studies.tables import Columns

_MOST_ROWS = 40


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="a job file with a table [vary]")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the study's folder")
    parser.add_argument("--fresh", action="store_true", help="forget the runs that were done there")
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="KEY=VALUE",
        help="replace a key of the study; a list, or a key that is set again, varies",
    )
    add_no_report(parser)


def main(arguments: argparse.Namespace) -> int:
    catch_signals()
    comm = joined_world(arguments)
    catch_signals()  # some MPI libraries set handlers of their own as they start
    from hpcsignal.studies.progress import StudyProgress
    from hpcsignal.studies.study import Request, run_study

    request = Request(
        source=arguments.study,
        out=arguments.out,
        fresh=arguments.fresh,
        report=not arguments.no_report,
        progress=StudyProgress(say, warn),
        changes=_changes(arguments.set),
        on_end=_show,
    )
    runs = run_study(request, comm)
    if {*runs["status"]} == {"failed"}:
        raise InputError(f"Every run failed. The first one's cause: {runs['cause'][0]}")
    return RESUMABLE if runs.interrupted else DONE


def _changes(words: list[str]) -> dict[str, Any]:
    given: dict[str, list[Any]] = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not (key and equals):
            raise InputError(f"--set has {word!r}. Write a key and a value, as in seed=[1,2,3].")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            if text.startswith(("[", "{")):
                raise InputError(
                    f"--set has {word!r}, whose value is not TOML. Put text in quotes, as in "
                    """'method=["actuated", "hybrid"]', or set the key once for each value."""
                ) from None
            value = text
        given.setdefault(key, []).append(value)
    return {key: values[0] if len(values) == 1 else values for key, values in given.items()}


def _show(design: "StudyDesign", out: Path, runs: "Columns") -> None:
    if runs.means.size:
        _show_means(design, runs.means)
    if failed := [*runs["status"]].count("failed"):
        warn(f"{failed:,} run(s) failed, and are in no mean. runs.csv has each one's cause.")
    if runs.interrupted:
        say("Interrupted. The same command, without --fresh, resumes.")
    say(f"Results are in {out}")


def _show_means(design: "StudyDesign", means: "Columns") -> None:
    """Print the first measure of each case."""
    measure = means["measure"][0]
    keys = [axis.key for axis in design.factors]
    rows = [row for row in range(means.size) if means["measure"][row] == measure]
    against = f"against {design.reference.label}" if design.reference else ""
    lines = [[*keys, measure, against]]
    for row in rows[:_MOST_ROWS]:
        mean = _interval(means["mean"][row], means["ci_high"][row], sign="-")
        difference = _interval(means["difference"][row], means["difference_ci_high"][row], sign="+")
        lines.append([*(str(means[key][row]) for key in keys), mean, difference])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for cells in lines:
        say("  ".join(map(str.ljust, cells, widths)).rstrip())
    if len(rows) > _MOST_ROWS:
        say(f"and {len(rows) - _MOST_ROWS:,} more")
    if measure.endswith("delay_s") and any(
        isclose(means["mean"][row], means["ci_high"][row]) and means["mean"][row] for row in rows
    ):
        say("Where ± is 0, every seed met the same vehicles. new_day = true draws a day for each.")


def _interval(mean: float, high: float, sign: str) -> str:
    from hpcsignal.report.intervals import digits_to_show

    if isnan(mean):
        return ""
    digits = max(1 if abs(mean) >= 1 else 2, digits_to_show(high - mean))
    margin = "" if isnan(high) else f" ± {high - mean:,.{digits}f}"
    return f"{mean:{sign},.{digits}f}{margin}"
