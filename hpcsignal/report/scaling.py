"""A scaling study's tables and plots: the counterpart of the paper's Fig. 18."""

import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal import __version__
from hpcsignal.formats.files import replacing
from hpcsignal.formats.latex import write_latex
from hpcsignal.formats.table import as_text, write_table
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.clock import ACTIVITIES
from hpcsignal.parallel.projection import BYTES_A_SECOND, SECONDS_A_MESSAGE
from hpcsignal.parallel.usage import Usage, processor_name
from hpcsignal.report.activity_times import activity_times
from hpcsignal.report.scaling_plots import Series, scaling_plot
from hpcsignal.report.style import save_for_print, styled

_MEASURED = "scaling"
_PROJECTED = "projection"
_MOST_APART = 1.5  # of one core's times, as measured and as projected


class TimedRun(NamedTuple):
    """One measured run."""

    summary: dict[str, Any]
    usage: Usage


class Projected(NamedTuple):
    """One projected run."""

    ranks: int
    solve_s: float
    busiest_s: float
    summary: dict[str, Any]


class ScalingReport(NamedTuple):
    """The files of one job's study. Its measurements and projections may come from two commands."""

    folder: Path
    job: str  # the digest of what is run
    weak: bool
    warn: Callable[[str], None]

    def write_measured(self, repeats: list[list[TimedRun]]) -> list[str]:
        """Compare each layout's median time with the first's. Return a table to print.

        `repeats` has each layout's runs.
        """
        by_time = [sorted(runs, key=lambda run: run.summary["solve_s"]) for runs in repeats]
        # The median is the mean of these one or two, and so are the figures beside it.
        middles = [runs[(len(runs) - 1) // 2 : len(runs) // 2 + 1] for runs in by_time]
        firsts = [runs[0].summary for runs in middles]
        stages_s = np.array([np.mean([*map(_stages_s, runs)], axis=0) for runs in middles])
        series = Series(
            job=self.job,
            weak=self.weak,
            title=self._title(firsts[0]),
            origin=_measured_on(repeats),
            layouts=[f"{run['ranks']}x{run['threads']}" for run in firsts],
            cores=[run["ranks"] * run["threads"] for run in firsts],
            solve_s=[_mean(run.summary["solve_s"] for run in runs) for runs in middles],
            fastest_s=[runs[0].summary["solve_s"] for runs in by_time],
            slowest_s=[runs[-1].summary["solve_s"] for runs in by_time],
        )
        counts = ("ranks", "threads", "vehicles", "iterations", "total_delay_s")
        columns: dict[str, Any] = {key: [run[key] for run in firsts] for key in counts}
        columns |= {"solve_s": series.solve_s, "speed_up": series.speed_up}
        columns["efficiency"] = series.efficiency
        columns |= {f"{name}_s": stages_s[:, n] for n, name in enumerate(ACTIVITIES)}
        columns |= {"fastest_s": series.fastest_s, "slowest_s": series.slowest_s}
        columns["repeats"] = [len(runs) for runs in repeats]
        columns["core_hours"] = series.core_hours
        columns["wall_s"] = [_mean(run.usage.wall_s for run in runs) for runs in middles]
        columns["wall_core_hours"] = np.array(columns["wall_s"]) * series.cores / 3600
        for name in ("peak_rank_memory_mb", "peak_node_memory_mb", "nodes"):
            columns[name] = [
                round(max(getattr(run.usage, name) for run in runs)) for runs in repeats
            ]
        for name in ("processor", "mpi"):
            columns[name] = as_text(
                _distinct(getattr(run.usage, name) for run in runs) for runs in repeats
            )

        shown = {"layout": series.layouts, **_shown(series)}
        shown["MB a rank"] = [f"{mb:,}" for mb in columns["peak_rank_memory_mb"]]
        self._write(_MEASURED, series, columns, shown)
        with styled():
            save_for_print(activity_times(series.layouts, stages_s), self.folder / "stages")
        ends_s = zip(series.fastest_s, series.slowest_s, strict=True)
        shown["fastest to slowest"] = [f"{low_s:.2f} to {high_s:.2f}" for low_s, high_s in ends_s]
        return [series.origin, *_aligned(shown)]

    def write_projected(self, runs: Sequence[Projected]) -> list[str]:
        """Compare each projection with the first. Return a table to print."""
        solve_s = [run.solve_s for run in runs]
        series = Series(
            job=self.job,
            weak=self.weak,
            title=self._title(runs[0].summary),
            origin=(
                "A projection, not a measurement: work and messages were timed on one core of "
                f"{processor_name()}. It assumes {BYTES_A_SECOND / 1e9:g} GB/s, "
                f"{SECONDS_A_MESSAGE * 1e6:g} microseconds a message, and cores that do not slow "
                "each other."
            ),
            layouts=[f"{run.ranks}x1" for run in runs],
            cores=[run.ranks for run in runs],
            solve_s=solve_s,
            fastest_s=solve_s,
            slowest_s=solve_s,
        )
        columns = {
            "ranks": series.cores,
            "projected_solve_s": solve_s,
            "projected_speed_up": series.speed_up,
            "projected_efficiency": series.efficiency,
            "projected_busiest_rank_s": [run.busiest_s for run in runs],
            "total_delay_s": [run.summary["total_delay_s"] for run in runs],
            "projected_core_hours": series.core_hours,
            "vehicles": [run.summary["vehicles"] for run in runs],
            "processor": as_text([processor_name()] * len(runs)),
        }
        shown = {"projected on": series.layouts, **_shown(series)}
        self._write(_PROJECTED, series, columns, shown)
        return [series.origin, *_aligned(shown)]

    def _title(self, summary: dict[str, Any]) -> str:
        vehicles = f"{summary['vehicles']:,} vehicles"
        if self.weak:
            vehicles += " in the first layout"
        method = summary["method"].rpartition("/")[2]
        return f"{summary['scenario']}; {vehicles}; {method}, {summary['iterations']} iteration(s)"

    def _write(
        self, name: str, series: Series, columns: dict[str, Any], shown: dict[str, list[str]]
    ) -> None:
        rows = ([*map(_rounded, row)] for row in zip(*columns.values(), strict=True))
        write_table(self.folder / f"{name}.csv", [*columns], rows)
        table = zip(*shown.values(), strict=True)
        write_latex(self.folder / f"{name}.tex", [*shown], table, 1, [series.title, series.origin])
        with replacing(self.folder / f"{name}.json") as draft:
            draft.write_text(json.dumps(series._asdict(), indent=2) + "\n", "utf-8")
        measured = self._stored(_MEASURED)
        projected = self._stored(_PROJECTED)
        with styled():
            figure = scaling_plot(measured, projected)
        if measured:
            save_for_print(figure, self.folder / "speed_up")
        if projected:
            save_for_print(figure, self.folder / "projection")
        if measured and projected:
            self._compare_one_core(measured, projected)

    def _compare_one_core(self, measured: Series, projected: Series) -> None:
        """That is the same work in both, so a difference is the machines'."""
        if 1 not in measured.cores:
            return
        times_s = measured.solve_s[measured.cores.index(1)], projected.solve_s[0]
        if max(times_s) > _MOST_APART * min(times_s):
            self.warn(
                f"One core took {times_s[0]:,.2f} s as measured, and {times_s[1]:,.2f} s of "
                "processor time in the projection, so their times do not compare. Measure on "
                "idle cores, and project on the same kind of processor."
            )

    def _stored(self, name: str) -> Series | None:
        """Return what this command or an earlier one found, if it is of this job."""
        path = self.folder / f"{name}.json"
        try:
            series = Series(**json.loads(path.read_text("utf-8")))
            if series.job == self.job and np.isfinite(series.speed_up).all():
                return series
        except (OSError, ValueError, TypeError, IndexError):
            pass
        if path.with_suffix(".csv").exists():
            self.warn(
                f"{path.with_suffix('.csv')} is not known to be of this job and release, so it "
                "is left as it is, and is not in the new plot."
            )
        return None


def _stages_s(run: TimedRun) -> Array:
    """Share out a run's time as its ranks spent it. Their clocks start and stop a moment apart."""
    seconds = np.array([run.summary["stage_s"][name] for name in ACTIVITIES])
    return seconds * run.summary["solve_s"] / seconds.sum()


def _measured_on(repeats: list[list[TimedRun]]) -> str:
    usages = [run.usage for runs in repeats for run in runs]
    mpi = _distinct(usage.mpi for usage in usages) or "no MPI"
    return (
        f"Measured on {_distinct(usage.processor for usage in usages)}, on up to "
        f"{max(usage.nodes for usage in usages)} node(s), with {mpi} and hpcsignal {__version__}. "
        f"A layout is ranks x threads; its time is the median of {min(map(len, repeats))} run(s)."
    )


def _shown(series: Series) -> dict[str, list[str]]:
    return {
        "cores": [f"{count:,}" for count in series.cores],
        "seconds": [f"{seconds:,.2f}" for seconds in series.solve_s],
        "speed-up": [f"{factor:,.2f}" for factor in series.speed_up],
        "efficiency": [f"{share:.0%}" for share in series.efficiency],
        "core-hours": [_significant(hours, 3) for hours in series.core_hours],
    }


def _aligned(columns: dict[str, list[str]]) -> list[str]:
    cells = [[title, *column] for title, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return ["  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True)]


def _distinct(names: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, names)))


def _mean(values: Iterable[float]) -> float:
    return float(np.mean([*values]))


def _rounded(cell: Any) -> Any:
    return _significant(cell, 8) if isinstance(cell, float) else cell


def _significant(number: float, digits: int) -> str:
    return np.format_float_positional(number, digits, fractional=False, trim="-")
