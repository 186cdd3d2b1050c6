"""Putting report.html, comparison.html and explore.html together."""

import base64
import html
import json
import re
from collections.abc import Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from hpcsignal import __version__
from hpcsignal.driver.compared import RunPlans
from hpcsignal.driver.result import FIELD_PLAN, OWN_PLAN, Result, timing_of_run
from hpcsignal.evaluation.timings import clock
from hpcsignal.formats.files import replacing
from hpcsignal.formats.run_folder import EXPLORER
from hpcsignal.report.client_report import ClientReport
from hpcsignal.report.comparability import same_links
from hpcsignal.report.explorer.page import explorer_values
from hpcsignal.report.plan_report import PlanReport
from hpcsignal.report.replays import NO_REPLAY, PLAN, SHIPPED, Replay
from hpcsignal.report.sides import EXISTING, PROPOSED, THIS_RUN, Side, existing_side
from hpcsignal.report.style import PAPER_IN, rendered, save, styled
from hpcsignal.report.time_of_day import plan_title, time_of_day
from hpcsignal.report.time_space import time_space
from hpcsignal.report.totals import in_sumo
from hpcsignal.report.view import View, before, directions, stretch_s

DURATION_S = 400
_CHOICES = re.compile(r'<meta name="choices" content="([^"]*)">')


class Choices(NamedTuple):
    """What the user asked a report to show. A page keeps them, so that it can be written again."""

    route: Sequence[str] | None = None
    start_s: int | None = None
    duration_s: int | None = None
    units: str | None = None


_DEFAULTS = Choices()


def choices_in(page: Path) -> Choices:
    found = _CHOICES.search(page.read_text("utf-8", errors="replace"))
    try:
        return Choices(**json.loads(html.unescape(found[1]))) if found else _DEFAULTS
    except (TypeError, ValueError):
        return _DEFAULTS


def write_html(path: Path, template: str, figures: dict[str, Figure], **values: Any) -> None:
    with styled():
        images = {
            name: base64.b64encode(rendered(figure, "svg")).decode()
            for name, figure in figures.items()
        }
    page = _templates().get_template(template).render(images=images, version=__version__, **values)
    with replacing(path) as draft:
        draft.write_text(page, "utf-8")


class Report:
    """A run's page and plots.

    A repeating timing, and any run that is set `against` another, get the report for a client.
    """

    def __init__(
        self,
        result: Result,
        choices: Choices = _DEFAULTS,
        replay: Replay = NO_REPLAY,
        against: Side | None = None,
        source: str = "",
    ) -> None:
        self._result = result
        self._choices = choices
        self._against = against
        self._own = Side(THIS_RUN if against else PROPOSED, result, replay, source)
        self._routes = directions(result.scenario, choices.route)
        duration_s = DURATION_S if choices.duration_s is None else choices.duration_s
        self._stretch_s = stretch_s(result.scenario, choices.start_s, duration_s)
        self.for_client = against is not None or len(timing_of_run(result)) > 0

    def write_page(self, path: Path) -> None:
        choices = json.dumps(self._choices._asdict())
        values: dict[str, Any] = {"choices": choices, "stretch_s": self._stretch_s}
        if self.for_client:
            figures = self._client.figures | self._time_of_day | self._trajectories
            write_html(path, "client.html", figures, **values, **self._client.values())
        else:
            replay = self._own.replay
            values |= {"replay": replay, "sumo_gain": in_sumo(*map(replay.get, (SHIPPED, PLAN)))}
            values["stretch_clock"] = clock(self._result.scenario, self._stretch_s[0])
            values["explorer"] = EXPLORER if path.with_name(EXPLORER).exists() else ""
            write_html(path, "page.html", self._plan.figures, **values, **self._plan.values())

    def write_explorer(self, path: Path) -> list[str]:
        """Return what the page had to leave out."""
        values = explorer_values(self._result, self._choices.route, self._stretch_s)
        write_html(path, "explorer/page.html", {}, **values)
        return values["left_out"]

    def write_plots(self, folder: Path, kind: str) -> int:
        """Save the page's plots, and those of a run's single greens. Return how many there are."""
        if self._against:
            shown = self._client.figures | self._time_of_day | self._trajectories
            figures = {f"comparison_{name}": figure for name, figure in shown.items()}
        else:
            figures = self._plan.figures | (self._client.figures if self.for_client else {})
        for name, figure in figures.items():
            save(figure, folder / f"{name}.{kind}")
        return len(figures)

    @cached_property
    def _plan(self) -> PlanReport:
        with styled():
            return PlanReport(self._result, self._routes, self._stretch_s)

    @cached_property
    def _client(self) -> ClientReport:
        earlier = self._against or existing_side(self._result)
        with styled():
            return ClientReport(earlier, self._own, self._routes, self._choices.units)

    @cached_property
    def _time_of_day(self) -> dict[str, Figure]:
        """Another run is drawn beside this one only if both have one clock and the same signals."""
        scenario = self._result.scenario
        own = RunPlans(self._result).intervals
        by_plan = {self._own.name: own[OWN_PLAN]}
        if other := self._against:
            alike = other.scenario.signal_ids == scenario.signal_ids
            if not alike or other.scenario.start_time_s != scenario.start_time_s:
                return {}
            by_plan[other.name] = RunPlans(other.result).intervals[OWN_PLAN]
        else:
            for name in (name for name in own if name != OWN_PLAN):
                by_plan[EXISTING if name == FIELD_PLAN else plan_title(name)] = own[name]
        with styled():
            return time_of_day(scenario, by_plan, self._routes[0], PAPER_IN)

    @cached_property
    def _trajectories(self) -> dict[str, Figure]:
        """A client sees single vehicles only on request, or where there are no bands to draw."""
        asked = (self._choices.start_s, self._choices.duration_s) != (None, None)
        repeats = len(self._own.timing) > 0
        other = self._against
        if repeats and not asked:
            return {}
        earlier = None if other else before(self._result)
        if other and same_links(other.scenario, self._own.scenario):
            lasts = other.scenario.horizon_s >= self._stretch_s[1]
            earlier = View(other.name, other.result) if lasts else None
        views = [view for view in (earlier, View(self._own.name, self._result)) if view]
        with styled():
            return {"time_space": time_space(views, self._routes, self._stretch_s, repeats)}


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("hpcsignal.report", "."), autoescape=True, undefined=StrictUndefined
    )
    templates.filters["n"] = lambda number, digits=0: f"{number:,.{digits}f}"
    templates.filters["signed"] = _signed
    return templates


def _signed(number: float, digits: int = 0) -> str:
    """What rounds to nothing has no sign."""
    text = f"{abs(number):,.{digits}f}"
    if not round(number, digits):
        return text
    return ("+" if number > 0 else "\N{MINUS SIGN}") + text
