"""What the user sees of a run: its progress, and then its outcome."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from hpcsignal.cli.messages import say, warn
from hpcsignal.driver.result import Result, Step, gap_of
from hpcsignal.model.options import Options

_HEADER = f"{'iteration':>9} {'seconds':>9} {'best plan':>13} {'bound':>13} {'gap':>6}  improved"
_LINE_EVERY_S = 0.5
_QUIET_LINE_EVERY_S = 10.0
_SLOW_S = 2.0


@contextmanager
def progress_display(options: Options) -> Iterator[tuple[Callable[[Step], None], ...]]:
    """Yield what to call after a step, and within one. A terminal also gets a moving bar."""
    say(_HEADER)
    lines = _Lines()
    with progress_bar("solving", options.time_limit_s or options.iterations) as move:

        def show(step: Step) -> None:
            lines.add(step)
            move(step.solve_s if options.time_limit_s else step.iteration)

        def show_if_slow(step: Step) -> None:
            if step.solve_s >= _SLOW_S:
                show(step)

        yield show, show_if_slow
    lines.flush()


@contextmanager
def progress_bar(title: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yield what to call with the amount done. Only a terminal shows anything."""
    if not (sys.stdout.isatty() and os.environ.get("TERM") != "dumb"):
        yield lambda done: None
        return
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = (title, BarColumn(), TimeElapsedColumn())
    with Progress(*columns, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)


class _Lines:
    """The table of progress. It holds lines back that come too quickly to read."""

    def __init__(self) -> None:
        self._printed = -_QUIET_LINE_EVERY_S
        self._held: Step | None = None

    def add(self, step: Step) -> None:
        if self._held and not step.improved:
            step = step._replace(improved=self._held.improved)
        self._held = step
        every_s = _LINE_EVERY_S if step.improved else _QUIET_LINE_EVERY_S
        if time.monotonic() - self._printed >= every_s:
            self.flush()

    def flush(self) -> None:
        if step := self._held:
            bound = "-"
            gap = "-"
            if step.lower_bound_s is not None:
                bound = f"{step.lower_bound_s:,.0f}"
                gap = f"{gap_of(step.lower_bound_s, step.objective_s):.0%}"
            say(
                f"{step.iteration:>9} {step.solve_s:>9.1f} {step.objective_s:>13,.0f} {bound:>13} "
                f"{gap:>6}  {step.improved}".rstrip()
            )
            self._printed = time.monotonic()
            self._held = None


def show_outcome(result: Result) -> None:
    summary = result.summary
    say()
    _line(
        "Total delay", f"{result.total_delay_s:,} s, or {summary['mean_delay_s']:.1f} s a vehicle"
    )
    _line("Vehicles", f"{summary['vehicles']:,}, of which {result.unfinished:,} unfinished")
    _line("Longest wait", f"{summary['max_wait_s']} s")
    _line("Arrivals on green", f"{summary['arrivals_on_green']:.0%}")
    _line(
        "Objective", f"{result.objective_s:,.0f} s, with {summary['phase_changes']:,} phase changes"
    )
    if result.lower_bound_s is not None:
        _line("Lower bound", f"{int(result.lower_bound_s):,} s, a gap of {result.gap:.1%}")
    elif "paper_estimate_s" in summary:
        _line("Lower bound", f"none; the paper's estimate is {summary['paper_estimate_s']:,.0f} s")
    if samples := summary.get("samples"):
        _show_samples(samples)
    for plan in summary.get("plans", ()):
        remark = "" if plan.get("counted", True) else ", for a time with no counts"
        _line(f"Plan from {plan['from_s']:,} s", f"a cycle of {plan['cycle_s']:g} s{remark}")
    if days := summary.get("unseen_days"):
        _line(
            f"On {days['count']} unseen days",
            f"{days['mean_delay_s']:.1f} s a vehicle, "
            f"standard deviation {days['std_delay_s']:.1f} s",
        )
        if days.get("running_loss_s"):
            _line("Of that, while driving", f"{days['running_loss_s']:.1f} s, under any timing")
        if "gain" in days:
            spread = f"standard deviation {days['std_gain']:.1%}"
            gain = f"{days['gain']:.1%} of the field plan's delay, {spread}"
            is_noise = days.get("gain_is_noise") and days["std_gain"]
            _line("Gain on those days", f"none beyond the noise ({gain})" if is_noise else gain)
        if stuck_s := days.get("stuck_mean_delay_s"):
            was_s = days.get("field_plan", {}).get("stuck_mean_delay_s")
            was = f", and {was_s:.1f} s under the field plan" if was_s else ""
            _line("Detectors stuck on", f"{stuck_s:.1f} s a vehicle{was}")
    for name, baseline in summary.get("baselines", {}).items():
        remark = "" if baseline["obeys_rules"] else " (it breaks the control rules)"
        _line(
            f"Against {name.replace('_', ' ')}", f"{baseline['total_delay_s']:,} s of delay{remark}"
        )
    if margin := summary.get("error_margin"):
        _line("If the demand is off", margin["in_words"])
    if summary["method"] == "evaluate":
        for name, group in summary.get("observed", {}).items():
            _show_observed(name, group)
    for warning in result.warnings:
        warn(warning)


def _show_samples(samples: dict[str, Any]) -> None:
    if "departure_error_s" in samples:
        _line(
            "Errors",
            f"up to {samples['departure_error_s']:g} s in departures, "
            f"and {samples['speed_error']:.0%} in speeds",
        )
    if samples["count"]:
        _line(
            f"On {samples['count']} samples",
            f"{samples['mean_delay_s']:,.0f} s of delay, on average",
        )
    _line(
        f"On {samples['fresh_count']} fresh {'ones' if samples['count'] else 'samples'}",
        f"{samples['fresh_mean_delay_s']:,.0f} s, standard deviation "
        f"{samples['fresh_std_delay_s']:,.0f} s",
    )


def _show_observed(name: str, group: dict[str, Any]) -> None:
    who = "vehicles" if name == "all" else "that cross more than one intersection"
    _line(
        "Mean travel time",
        f"{group['modelled_mean_travel_s']:.1f} s modelled, "
        f"{group['observed_mean_travel_s']:.1f} s observed, for {group['vehicles']:,} {who}",
    )


def _line(label: str, value: str) -> None:
    say(f"{label:<21} {value}")
