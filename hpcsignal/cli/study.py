"""Run every combination of a study's values, or go on with those that are left.

examples:
  mpiexec -n 2 hpcsignal study jobs/studies/methods.toml --out runs/methods
  hpcsignal study jobs/studies/sight.toml --set scenario=town.sumocfg --out runs/sight
"""

import argparse
import time
import tomllib
from collections import Counter
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcsignal.cli.flags import add_no_report, joined_world
from hpcsignal.cli.messages import DONE, RESUMABLE, say, warn
from hpcsignal.errors import InputError
from hpcsignal.parallel.stop import catch_signals

if TYPE_CHECKING:
    from hpcsignal.studies.backlog import Headway
    from hpcsignal.studies.design import Design
    from hpcsignal.studies.tables import Columns

_LINE_EVERY_S = (2, 60)  # at first, and at most
_MOST_ROWS, _MOST_CAUSES = 40, 5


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
    from hpcsignal.studies.study import Listener, run_study

    listener, changes = Listener(say, warn, _Lines().add, _show), _changes(arguments.set)
    runs = run_study(
        arguments.study,
        arguments.out,
        changes,
        arguments.fresh,
        not arguments.no_report,
        comm,
        listener,
    )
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
            value = text
        given.setdefault(key, []).append(value)
    return {key: values[0] if len(values) == 1 else values for key, values in given.items()}


class _Lines:
    """Says how far the study is, ever less often."""

    def __init__(self) -> None:
        self._started, self._printed = time.monotonic(), -float("inf")

    def add(self, headway: "Headway") -> None:
        now, (least_s, most_s) = time.monotonic(), _LINE_EVERY_S
        if headway.done == headway.runs:
            say(
                f"{headway.done:,} of {headway.runs:,} runs done, in "
                f"{_duration(now - self._started)}"
            )
        elif now - self._printed >= min(max((now - self._started) / 10, least_s), most_s):
            say(
                f"{headway.done:,} of {headway.runs:,} runs done; about "
                f"{_duration(headway.left_s)} left"
            )
            self._printed = now


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _show(design: "Design", out: Path, runs: "Columns") -> None:
    means = runs.means
    if means.size:
        measure = means["measure"][0]
        rows = [row for row in range(means.size) if means["measure"][row] == measure]
        lines = [[*(axis.key for axis in design.factors), measure]]
        lines[0] += [f"against {design.reference[1]}"] if design.reference else []
        for row in rows[:_MOST_ROWS]:
            cells = [str(means[axis.key][row]) for axis in design.factors]
            cells.append(_interval("{:,.1f}", means["mean"][row], means["ci_high"][row]))
            if design.reference:
                cells.append(
                    _interval(
                        "{:+,.1f}", means["difference"][row], means["difference_ci_high"][row]
                    )
                )
            lines.append(cells)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for cells in lines:
            say("  ".join(map(str.ljust, cells, widths)).rstrip())
        if len(rows) > _MOST_ROWS:
            say(f"and {len(rows) - _MOST_ROWS:,} more")
    for cause, count in Counter(filter(None, runs["cause"])).most_common(_MOST_CAUSES):
        warn(f"{count:,} run(s) failed: {cause}")
    if warned := sum(map(bool, runs.get("warnings", ()))):
        say(f"{warned:,} run(s) have warnings, which runs.csv lists.")
    if runs.interrupted:
        say("Interrupted. The same command, without --fresh, resumes.")
    say(f"Results are in {out}")


def _interval(shape: str, mean: float, high: float) -> str:
    return (
        ""
        if isnan(mean)
        else shape.format(mean) + ("" if isnan(high) else f" ± {high - mean:,.1f}")
    )
