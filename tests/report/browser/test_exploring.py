"""explore.html in Chromium, with no network. What it draws is checked against the run's files."""

import csv
import re
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby, pairwise

import pytest
from playwright.sync_api import expect

from hpcsignal import Options, evaluate, solve
from hpcsignal.cli import main
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.driver.compared import RunPlans
from hpcsignal.formats.run_folder import RunFolder
from hpcsignal.model.scenario import Places
from hpcsignal.report.page import Choices, Report
from tests.support.cases import random_network, random_plan

pytestmark = pytest.mark.long
expect.set_options(timeout=60_000)


class Explorer:
    """The page, as its user works it."""

    def __init__(self, page):
        self.page = page

    def settle(self):
        self.page.wait_for_selector("body[aria-busy=false]", timeout=120_000)

    def trace(self, plot, name, keys="xy"):
        self.settle()
        script = """([plot, name, keys]) => {
            const trace = document.getElementById(plot).data.find(one => one.name === name);
            return trace && keys.map(key => trace[key]);
        }"""
        return self.page.evaluate(script, [plot, name, [*keys]])

    def strokes(self, plot, name):
        points = zip(*self.trace(plot, name), strict=True)
        return [[*line] for gap, line in groupby(points, lambda one: one[0] is None) if not gap]

    def view(self, plot="diagram", axis="xaxis"):
        self.settle()
        return self.page.evaluate(f"document.getElementById('{plot}').layout.{axis}.range")

    def text(self, name):
        self.settle()
        return self.page.inner_text(f"#{name}")

    def go(self, second):
        self.page.fill("#time", str(second))

    def waiting(self):
        return int(re.search(r"network: (\d+)", self.text("map-note"))[1])

    def point_at(self, plot, across=0.5):
        box = self.page.locator(f"#{plot}").bounding_box()
        point = box["x"] + across * box["width"], box["y"] + box["height"] / 2
        self.page.mouse.move(*point)
        return point

    def until_it_moves(self, act, plot="diagram", axis="xaxis"):
        """Plotly reports a scroll or a drag a moment after its end."""
        before = self.view(plot, axis)
        act()
        for _ in range(100):
            self.page.wait_for_timeout(300)
            if (after := self.view(plot, axis)) != before:
                return before, after
        raise AssertionError(f"The {plot} has not moved.")


@contextmanager
def opened(browser, path):
    faults = []
    size = {"width": 1300, "height": 900}
    # A time zone that is not UTC must not move the clock.
    with browser.new_context(viewport=size, offline=True, timezone_id="Asia/Kathmandu") as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda one: one.url.startswith("data:") or faults.append(one.url))
        page.goto(path.as_uri())
        explorer = Explorer(page)
        explorer.settle()
        yield explorer
        explorer.settle()
    assert faults == [path.as_uri()]


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def exported(result, folder):
    """Write a run and its page, and return its trajectories."""
    RunFolder(folder, fresh=False).publish(result)
    Report(result).write_explorer(folder / "explore.html")
    main(["export", "trajectories", str(folder), "--unfinished", "--out", str(folder / "t.csv")])
    return rows_of(folder / "t.csv")


def waiting_at(visits, second):
    return [one for one in visits if 0 <= second - int(one["ready_s"]) < int(one["wait_s"])]


def stop_line(visits, visit):
    return next(one for one in visits[visits.index(visit) :] if one["stop_line"] == "1")["link_id"]


@pytest.fixture(scope="module")
def night():
    return solve(synthetic(Recipe(1, 3, 1.5, 0.8, start_hour=23)), Options(iterations=1))


def test_the_diagram_and_the_map_show_the_trajectories_and_lights_of_each_plan(
    browser, night, tmp_path
):
    scenario = night.scenario
    fixed = evaluate(scenario, RunPlans(night).plans["fixed-time"])
    visits = {"plan": exported(night, tmp_path / "plan")}
    visits["fixed-time"] = exported(fixed, tmp_path / "fixed-time")
    with opened(browser, tmp_path / "plan" / "explore.html") as explorer:
        explorer.page.select_option("#way", label="r1c1 to r1c3, 3 signals")
        for name, own in visits.items():
            explorer.page.check(f"[value={name}]")
            # The second of these lies just after a seam between the page's quarter hours.
            for second in (333, 3605):
                explorer.go(second)
                waiting = waiting_at(own, second)
                assert explorer.waiting() == len(waiting)
                (told,) = explorer.trace("map", "signals", ["hovertext"])
                queues = re.findall(r"(\w+): (\d+) waiting", " ".join(told))
                at_lines = Counter(stop_line(own, one) for one in waiting if one["signal_id"])
                assert {link: int(count) for link, count in queues} == at_lines
            assert explorer.text("clock") == "00:00:05 day 2"

            from_s, to_s = explorer.view()
            stops_y = explorer.page.evaluate("diagram.layout.yaxis.tickvals")
            passing = {
                (x, y)
                for line in explorer.strokes("diagram", "vehicles")
                for (x, y), (_, next_y) in pairwise(line)
                if y == stops_y[1] < next_y and from_s < x < to_s
            }
            entries_s = {int(one["enter_s"]) for one in own if one["link_id"] == "r1c2E_T"}
            assert passing == {(s, stops_y[1]) for s in entries_s if from_s < s < to_s} != set()

            greens = [
                row for row in rows_of(tmp_path / name / "plan.csv") if row["phase_id"] == "ew"
            ]
            planned = {
                (int(row["start_s"]), int(row["start_s"]) + int(row["green_s"]))
                for row in greens
                if row["signal_id"] == "r1c2" and from_s < int(row["start_s"]) < to_s
            }
            bars = explorer.strokes("diagram", "green")
            drawn = {(x, end) for (x, y), (end, _) in bars if y == stops_y[1] and from_s < x < to_s}
            assert drawn == planned != set()

            # While a signal shows "ew", six of its movements may go.
            start_s = min(planned)[0]
            explorer.go(start_s)
            (x,) = [
                x
                for x, text in zip(*explorer.trace("map", "signals", ["x", "text"]), strict=True)
                if text == "r1c2"
            ]
            near = [line for line in explorer.strokes("map", "green") if abs(line[0][0] - x) < 60]
            assert [one[1] == other[1] for one, other in near] == [True] * 6


def test_it_pans_zooms_and_plays_through_the_whole_horizon(browser, night, tmp_path):
    exported(night, tmp_path)
    horizon_s = night.scenario.horizon_s
    with opened(browser, tmp_path / "explore.html") as explorer:
        page = explorer.page
        mouse = page.mouse

        def drag():
            x, y = explorer.point_at("diagram")
            mouse.down()
            mouse.move(x - 300, y, steps=3)
            mouse.up()

        def scroll():
            mouse.wheel(0, -100)

        explorer.go(2000)
        before, after = explorer.until_it_moves(drag)
        width_px = page.locator("#diagram .nsewdrag").bounding_box()["width"]
        assert after[0] - before[0] == pytest.approx(400 * 300 / width_px, abs=2)
        assert after[1] - after[0] == pytest.approx(400)
        explorer.point_at("diagram")
        before, after = explorer.until_it_moves(scroll)
        assert before[0] < after[0] < after[1] < before[1]
        for plot, across, axis in (("diagram", 0.01, "yaxis"), ("map", 0.5, "xaxis")):
            explorer.point_at(plot, across)
            before, after = explorer.until_it_moves(scroll, plot, axis)
            assert before[0] < after[0] < after[1] < before[1]

        page.click("#whole")
        assert explorer.view() == [0, horizon_s]
        (means_s,) = explorer.trace("diagram", "mean delay", "z")
        rows = [row for row in rows_of(tmp_path / "intervals.csv") if row["plan"] == "plan"]
        expected = [
            int(row["total_delay_s"]) / int(row["vehicles"]) if int(row["vehicles"]) else None
            for row in rows
            if row["signal_id"] == "r1c2"
        ]
        assert means_s[1] == pytest.approx(expected, abs=0.051)
        # Heat maps are drawn, although the library has not set up most kinds of chart.
        expect(page.locator("#diagram .heatmaplayer image")).to_be_visible()
        assert "surface" not in page.evaluate("Object.keys(Plotly.PlotSchema.get().traces)")
        page.click("#closer")
        assert explorer.strokes("diagram", "vehicles")
        page.click("#closer")
        before, after = explorer.until_it_moves(
            lambda: mouse.click(*explorer.point_at("overview", 0.1))
        )
        assert after[0] < 0.1 * horizon_s < before[0]

        explorer.go(1000)
        lights = explorer.strokes("map", "green")
        page.click("#play")
        expect(page.locator("#clock")).to_have_text(re.compile("23:17:"))
        page.click("#play")
        paused = explorer.text("clock")
        assert explorer.strokes("map", "green") != lights
        page.wait_for_timeout(400)
        assert explorer.text("clock") == paused

        explorer.go(horizon_s - 20)
        page.click("#play")
        expect(page.locator("#time")).to_have_value(str(horizon_s - 1))
        expect(page.locator("#play")).to_have_text("Play")
        assert explorer.view()[1] == pytest.approx(horizon_s)


def test_users_text_stays_text_on_a_sketch_without_coordinates(browser, night, tmp_path):
    ids = ("</script><b>x</b>", "<a href='x'>&amp;</a>", "$x^2$ %{y} 東")
    name = "</title><i>street</i> & {{ co }}"
    scenario = replace(night.scenario, name=name, signal_ids=ids, places=Places())
    Report(replace(night, scenario=scenario)).write_explorer(tmp_path / "explore.html")
    with opened(browser, tmp_path / "explore.html") as explorer:
        page = explorer.page
        assert page.title() == page.inner_text("h1") == name
        assert "sketch" in explorer.text("map-note")
        assert sum(len(explorer.strokes("map", one)) for one in ("red", "yellow", "green")) == 36
        for labels in ("#diagram .ytick", "#map .textpoint"):
            assert {*page.locator(labels).all_text_contents()} == {*ids}
        assert ids[0] in explorer.text("way")
        page.click("#whole")
        explorer.settle()
        explorer.point_at("diagram")
        expect(page.locator("#diagram .hovertext")).to_contain_text(f"{ids[1]}, from 23:")


def test_a_click_on_a_signal_shows_a_street_through_it(browser, tmp_path):
    result = solve(synthetic(Recipe(3, 3, 0.1)), Options(method="actuated"))
    Report(result, Choices(["r1c1", "r1c2", "r1c3"])).write_explorer(tmp_path / "explore.html")
    with opened(browser, tmp_path / "explore.html") as explorer:
        (names,) = explorer.trace("map", "signals", ["text"])
        box = explorer.page.locator("#map .point").nth(names.index("r3c2")).bounding_box()
        explorer.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        expect(explorer.page.locator("#map .hovertext")).to_contain_text("r3c2")
        explorer.page.mouse.down()
        explorer.page.mouse.up()
        expect(explorer.page.locator("#diagram .ytick", has_text="r3c2")).to_have_count(1)


def test_a_page_that_is_cut_short_says_what_it_lacks(browser, night, tmp_path, monkeypatch):
    monkeypatch.setattr("hpcsignal.report.explorer.page.MOST_BYTES", 0)
    visits = exported(night, tmp_path)
    Report(night, Choices(start_s=1900)).write_explorer(tmp_path / "explore.html")
    with opened(browser, tmp_path / "explore.html") as explorer:
        for second in (2500, 2699):
            explorer.go(second)
            assert explorer.waiting() == len(waiting_at(visits, second))
            assert "missing" not in explorer.text("map-note")
        explorer.go(1801)
        assert "missing" in explorer.text("map-note")
        for plan, second in (("actuated", 2000), ("plan", 5000)):
            explorer.page.check(f"[value={plan}]")
            explorer.go(second)
            assert "no lights" in explorer.text("map-note")
            assert "no single vehicles" in explorer.text("diagram-note")
            assert explorer.trace("diagram", "mean delay")


@pytest.mark.parametrize("seed", range(3))
def test_odd_networks_show_the_waits_that_the_horizon_cuts_off(browser, seed, tmp_path):
    scenario = random_network(seed, vehicles=(1, 60, 60)[seed], horizon_s=40)
    visits = exported(evaluate(scenario, random_plan(scenario, seed)), tmp_path)
    with opened(browser, tmp_path / "explore.html") as explorer:
        for second in (0, 17, 39):
            explorer.go(second)
            assert explorer.waiting() == len(waiting_at(visits, second))
