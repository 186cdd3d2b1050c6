"""What goes into explore.html."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files
from itertools import islice
from typing import Any

import numpy as np

from hpcsignal.driver.compared import RunPlans
from hpcsignal.driver.result import FIELD_PLAN, OWN_PLAN, Result
from hpcsignal.evaluation.intervals import INTERVAL_S, Intervals, interval_count
from hpcsignal.evaluation.timings import DAY_S, clock
from hpcsignal.model.scenario import NO_SIGNAL, Scenario
from hpcsignal.report.explorer.library import plotly_js
from hpcsignal.report.explorer.network import links_of, ways_of
from hpcsignal.report.explorer.packing import packed_bytes, packed_json, packed_numbers
from hpcsignal.report.explorer.traffic import HeldTraffic
from hpcsignal.report.style import BLUE, GREEN, GREY, INK, RED, YELLOW
from hpcsignal.report.time_of_day import clock_title, plan_title
from hpcsignal.report.view import streets

MOST_BYTES = 29_000_000
_MOST_STREETS = 40
_MOST_CELLS = 100_000  # of a plan's figures by time and signal
_FIRST_PLANS = (OWN_PLAN, FIELD_PLAN, "fixed-time")
_SCRIPTS = ("unpack", "clock", "plots", "traffic", "overview", "diagram", "places", "map", "main")
_COLOURS = {"blue": BLUE, "green": GREEN, "grey": GREY, "ink": INK, "red": RED, "yellow": YELLOW}


def explorer_values(
    result: Result, route: Sequence[str] | None, stretch_s: tuple[int, int]
) -> dict[str, Any]:
    """Return what `page.html` takes. It opens on this route and this stretch of time."""
    scenario = result.scenario
    plans = RunPlans(result)
    names = [*dict.fromkeys(name for name in (*_FIRST_PLANS, *plans.intervals))]
    names = [name for name in names if name in plans.intervals and name in plans.plans]
    ways = ways_of(scenario, [*islice(streets(scenario, route), _MOST_STREETS)])
    on_ways = np.unique(scenario.links.signal[[link for way in ways for link in way["links"]]])
    on_ways = on_ways[on_ways != NO_SIGNAL]
    merged = 1 + interval_count(scenario) * len(on_ways) // _MOST_CELLS
    setting = {
        "colours": _COLOURS,
        "horizon_s": scenario.horizon_s,
        "start_time_s": scenario.start_time_s % DAY_S,
        "clock_title": clock_title(scenario),
        "stretch_s": stretch_s,
        "drives_on_left": scenario.drives_on_left,
        "signal_ids": scenario.signal_ids,
        "links": links_of(scenario, result.options.permissive),
        "ways": ways,
        "interval_s": INTERVAL_S,
        "departures": plans.intervals[OWN_PLAN].departures.tolist(),
        "cell_s": merged * INTERVAL_S,
        "cell_signals": on_ways.tolist(),
        "plans": {name: _figures(name, plans.intervals[name], merged, on_ways) for name in names},
    }
    library, library_digest = _library()
    data = {"library": library, "setting": packed_json(setting)}
    room = MOST_BYTES - sum(map(len, data.values()))
    traffic = HeldTraffic(plans, names, stretch_s[0], room)
    script = _script()
    summaries = {OWN_PLAN: result.summary} | result.summary.get("baselines", {})
    return {
        "scenario": scenario,
        "summary": result.summary,
        "plans": [(name, plan_title(name), summaries[name]["mean_delay_s"]) for name in names],
        "data": data | {"traffic": traffic.as_json()},
        "script": script,
        "digests": (_digest(script.encode()), library_digest),
        "left_out": [*_left_out(scenario, traffic, names)],
    }


def _figures(name: str, intervals: Intervals, merged: int, signals: Any) -> dict[str, Any]:
    vehicles, delay_s = (table[:, signals].ravel() for table in intervals.merged(merged))
    return {
        "title": plan_title(name),
        "delay_s": intervals.delay_s.sum(axis=1).tolist(),
        # By time and signal, the mean delay in tenths of a second plus 1; or 0 if nobody came.
        "cells": packed_numbers((vehicles > 0) * (1 + np.rint(10 * delay_s / vehicles.clip(1)))),
    }


def _left_out(scenario: Scenario, traffic: HeldTraffic, names: list[str]) -> Iterator[str]:
    if traffic.span_s != (0, scenario.horizon_s):
        start, end = (clock(scenario, second) for second in traffic.span_s)
        yield (
            f"To stay small, this page has single vehicles and lights only from {start} to {end}. "
            "For another time, run hpcsignal report with --start."
        )
    if unheld := [name for name in names if name not in (*traffic.by_plan, *traffic.outdated)]:
        yield (
            "To stay small, this page has no single vehicles or lights for: "
            f"{', '.join(map(plan_title, unheld))}."
        )
    if traffic.outdated:
        yield (
            "This release no longer gives these plans the delay that the run stored, so the page "
            f"has no single vehicles or lights for: {', '.join(map(plan_title, traffic.outdated))}."
        )


@cache
def _library() -> tuple[str, str]:
    """Return plotly.js, packed, and its digest."""
    source = plotly_js()
    return packed_bytes(source, level=3), _digest(source)


def _script() -> str:
    folder = files("hpcsignal.report.explorer")
    return "\n".join((folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)


def _digest(script: bytes) -> str:
    """The page's policy lets only the scripts with these digests run."""
    return f"sha256-{base64.b64encode(hashlib.sha256(script).digest()).decode()}"
