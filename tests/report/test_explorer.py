"""What explore.html holds. tests/report/browser checks what it draws."""

import base64
import json
import re
import zlib
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, read_result, solve
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.driver.compared import RunPlans
from hpcsignal.model.scenario import Places
from hpcsignal.report.explorer.library import with_needed_charts
from hpcsignal.report.explorer.packing import packed_numbers
from hpcsignal.report.explorer.traffic import HeldTraffic
from hpcsignal.report.page import Choices, Report
from hpcsignal.report.view import streets
from tests.support.cases import PEACHTREE, ROOT
from tests.support.command import summary


def inflated(text):
    return zlib.decompress(base64.b64decode(text))


def numbers(text):
    width, *planes = inflated(text)
    return 256 ** np.arange(width) @ np.array(planes, np.int64).reshape(width, -1)


def data_in(path):
    data = json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])
    return json.loads(inflated(data["setting"])), data["traffic"]


def delays_s(traffic):
    return {
        name: sum(numbers(waits).sum() for waits, *_ in plan["quarters"].values())
        for name, plan in traffic["plans"].items()
    }


@pytest.fixture(scope="module")
def hours():
    return solve(synthetic(Recipe(1, 2, 2, 0.3, start_hour=6)), Options(iterations=1))


@pytest.mark.parametrize("values", [[], [0], [255, 256], [0, 70_000, 2**31 - 1]])
def test_numbers_of_any_size_come_back(values):
    assert numbers(packed_numbers(np.array(values, np.int64))).tolist() == values


def test_only_the_librarys_list_of_all_charts_is_changed():
    names = [b"$%d" % number for number in range(40)]
    others = b"p.register([a(),b()]);p.register([%b]);" % b",".join(b"r(%b)" % n for n in names)
    listed = b"p.register([%b])" % b",".join(name + b"()" for name in names)
    chosen = b"p.register(neededCharts([%b]))" % b",".join(names)
    assert with_needed_charts(others + listed) == others + chosen


@pytest.mark.oldest
def test_a_run_writes_a_small_page_with_every_wait_and_only_its_own_coordinates(
    tmp_path, cli, peachtree
):
    cli("run", PEACHTREE, "--out", tmp_path, "--method", "actuated", report=True)
    path = tmp_path / "explore.html"
    setting, traffic = data_in(path)
    assert delays_s(traffic) == {"plan": summary(tmp_path)["total_delay_s"], "field_plan": 21_907}
    points = {tuple(point) for shape in setting["links"]["shape"] for point in shape}
    assert points == {*map(tuple, peachtree.places.coordinates.tolist())}
    assert path.stat().st_size < 3e6
    assert not re.search(r"https?:|\b(src|href)=", path.read_text("utf-8"))
    assert 'href="explore.html"' in (tmp_path / "report.html").read_text()

    cli("report", tmp_path, "--route", "12th", "11th", "--start", 700, "--duration", 50)
    setting, _ = data_in(path)
    signals = np.array(setting["links"]["signal"])[setting["ways"][0]["links"]]
    assert [setting["signal_ids"][signal] for signal in signals if signal >= 0] == ["12th", "11th"]
    assert setting["stretch_s"] == [700, 750]

    cli("run", PEACHTREE, "--out", tmp_path, "--method", "actuated", "--fresh")
    assert not path.exists()


def test_a_scenario_without_coordinates_gets_none(hours, tmp_path):
    bare = replace(hours, scenario=replace(hours.scenario, places=Places()))
    Report(bare).write_explorer(tmp_path / "explore.html")
    assert not any(data_in(tmp_path / "explore.html")[0]["links"]["shape"])


def test_further_plans_go_first_and_then_the_time_far_from_the_focus(hours):
    plans = RunPlans(hours)
    names = [*plans.intervals]
    found = []
    for most in (10**6, 12_000, 8000, 4000, 0):
        held = HeldTraffic(plans, names, 4000, most)
        traffic = held.as_json()
        texts = re.findall(r'"(e[\w+/=]{10,})"', json.dumps(traffic))
        assert sum(map(len, texts)) <= most or held.span_s == (3600, 4500)
        assert held.span_s[0] <= 4000 < held.span_s[1]
        found.append((len(traffic["plans"]), held.span_s[1] - held.span_s[0]))
    assert found[0] == (4, hours.scenario.horizon_s)
    assert found[-1] == (2, 900)
    assert found == sorted(found, reverse=True)
    assert len({*found}) >= 4
    assert all(count == 2 for count, held_s in found if held_s < hours.scenario.horizon_s)


def test_a_page_that_is_cut_short_says_so_and_follows_start(hours, tmp_path, monkeypatch):
    monkeypatch.setattr("hpcsignal.report.explorer.page.MOST_BYTES", 0)
    path = tmp_path / "explore.html"
    time, plans = Report(hours, Choices(start_s=5500)).write_explorer(path)
    assert "only from 07:30 to 07:45" in time in path.read_text("utf-8")
    assert plans.endswith("Actuated, Max-pressure.")
    setting, traffic = data_in(path)
    assert {*traffic["plans"]} == {"plan", "fixed-time"}
    assert (
        sum(setting["plans"]["actuated"]["delay_s"])
        == (hours.summary["baselines"]["actuated"]["total_delay_s"])
    )


def test_a_baseline_that_now_loads_to_another_delay_is_not_played(tmp_path):
    result = read_result(ROOT / "tests" / "stored" / "format_5" / "run")
    intervals = RunPlans(result).intervals
    intervals["actuated"].delay_s[0, 0] += 1
    result = replace(result, _record=replace(result._record, intervals=intervals))
    (omission,) = Report(result).write_explorer(tmp_path / "explore.html")
    assert omission.endswith("for: Actuated.")
    assert {*data_in(tmp_path / "explore.html")[1]["plans"]} == {*intervals} - {"actuated"}


def test_each_street_of_a_grid_is_offered_once_in_both_directions():
    scenario = synthetic(Recipe(2, 3, 0.2))
    found = []
    for routes in streets(scenario, None):
        there, back = ([s for s in scenario.links.signal[route] if s >= 0] for route in routes)
        assert there == back[::-1]
        found.append(sorted(there))
    assert sorted(found) == [[0, 1, 2], [0, 3], [1, 4], [2, 5], [3, 4, 5]]
