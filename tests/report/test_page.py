import csv
import re
from dataclasses import replace

import pytest

from hpcsignal import Options, evaluate, read_plan, read_result, read_scenario, solve
from hpcsignal.formats.files import locked
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.report.page import Report
from hpcsignal.report.view import View, directions
from tests.report.pages import plot_texts
from tests.support.cases import PEACHTREE, corridor, random_network, random_plan
from tests.support.command import summary


def test_a_run_writes_one_page_with_the_answer_first_and_every_plot(tmp_path, cli):
    flags = ("--timing", "generalized", "--iterations", 2)
    cli("run", PEACHTREE, "--out", tmp_path, *flags, report=True)
    page = (tmp_path / "report.html").read_text()
    top = page[: page.index("<img")]
    for figure in (
        summary(tmp_path)["total_delay_s"],
        21_907,
        int(summary(tmp_path)["lower_bound_s"]),
    ):
        assert f"{figure:,}" in top
    assert len(plot_texts(page)) == 7
    assert {"Field plan: 14th to 10th", "This plan: 10th to 14th"} <= {*plot_texts(page)[0]}
    assert not re.search(r"<script|https?:", page)


def test_the_report_is_rebuilt_while_a_run_holds_the_folder(tmp_path, cli):
    cli("run", PEACHTREE, "--out", tmp_path, "--method", "actuated")
    with locked(tmp_path):
        assert cli("report", tmp_path, "--route", "12th", "11th", "--plots", "png").status == 0
    assert "This plan: 12th to 11th" in plot_texts((tmp_path / "report.html").read_text())[0]
    assert (tmp_path / "plots" / "time_space.png").read_bytes().startswith(b"\x89PNG")
    for flags in (("--route", "10th", "14th"), ("--route", "nowhere"), ("--start", 1400)):
        assert cli("report", tmp_path, *flags).status == 2


def test_hostile_ids_stay_text_and_read_back(folder, tmp_path, cli):
    for path in folder.iterdir():
        text = path.read_text()
        for old, new in (
            ("10th", "=1+1"),
            ("11th", "$x^$"),
            ("12th", "<script>"),
            ("Atlanta", "<b>"),
        ):
            text = text.replace(old, new)
        path.write_text(text)
    out = tmp_path / "out"
    assert cli("run", folder, "--out", out, "--method", "actuated", report=True).status == 0
    page = (out / "report.html").read_text()
    assert "<script>" not in page
    assert "Street, &lt;b&gt;" in page
    assert {"=1+1", "$x^$", "<script>"} <= {*plot_texts(page)[0]}
    cli("export", "trajectories", out, "--out", out / "t.csv")
    for name in ("plan.csv", "t.csv"):
        cells = {cell for row in csv.reader((out / name).read_text().splitlines()) for cell in row}
        assert any(cell.startswith("'=1+1") for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
    assert read_plan(out / "plan.csv", read_scenario(folder)) == read_result(out).plan


def test_the_busiest_route_is_the_street_in_both_directions(peachtree):
    there, back = (
        [peachtree.links.ids[link] for link in route] for route in directions(peachtree, None)
    )
    assert {"11th_nbT", "12th_nbT"} <= {*there} or {"11th_sbT", "12th_sbT"} <= {*there}
    assert len(there) == len(back) == 11
    assert not {*there} & {*back}


def test_a_route_runs_through_a_joined_signal_in_both_directions():
    builder, ways = ScenarioBuilder(), {"east": "ABBC", "west": "CBBA"}
    for way, signals in ways.items():
        for place, signal in enumerate(signals):
            nodes = (f"{way}{place}", f"{way}{place + 1}")
            builder.add_link(f"{way}{place}", nodes, 5, 1800, 9, signal)
            builder.add_phase(signal, f"{way}{place}", (5, 9, 1, 1), [f"{way}{place}"])
        builder.add_vehicle(way, 0, [f"{way}{place}" for place in range(4)])
    for named in (None, ["A", "B", "C"]):
        assert directions(builder.build("joined", 99), named) == [[0, 1, 2, 3], [4, 5, 6, 7]]


def test_the_longest_queue_is_the_most_that_wait_in_any_second(peachtree):
    view = View("", evaluate(peachtree, peachtree.field_plan))
    (part,), signal_of = view.parts(), peachtree.links.signal
    at, enter_s = signal_of[peachtree.visits.link], part.ready_s + part.wait_s
    expected = [
        max(((at == signal) & (part.ready_s <= s) & (s < enter_s)).sum() for s in range(1400))
        for signal in range(4)
    ]
    assert view.longest_queues(signal_of[view.link], 4).tolist() == expected


def test_a_queue_that_backs_out_of_a_block_counts_for_the_signal_that_holds_it():
    builder = ScenarioBuilder()
    builder.add_link("block", ("a", "b"), 1, 3600, 1)
    builder.add_link("through", ("b", "c"), 1, 900, 9, "signal")
    builder.add_link("exit", ("c", "d"), 1, 600, 9)
    builder.add_phase("signal", "green", (1, 99, 0, 0), ["through"])
    for number in range(5):
        builder.add_vehicle(str(number), 0, ["block", "through", "exit"])
    view = View("", solve(builder.build("", horizon_s=60), Options(method="actuated")))
    block, exit_, through = (view.wait_s[view.link == link].sum() for link in (1, 0, 2))
    assert min(block, exit_, through) > 0
    assert view.signal_delays_s.tolist() == [block + through]


@pytest.mark.parametrize("seed", range(3))
def test_odd_networks_get_a_report(seed, tmp_path):
    scenario = random_network(seed, vehicles=(1, 5, 60)[seed])
    result = (
        evaluate(scenario, random_plan(scenario, 0))
        if seed
        else solve(scenario, Options(iterations=1))
    )
    Report(result).write_page(tmp_path / "report.html")
    assert plot_texts((tmp_path / "report.html").read_text())


def test_a_run_writes_the_same_files_when_it_takes_few_vehicles_at_a_time(
    tmp_path, cli, monkeypatch
):
    write_scenario(tmp_path / "street", replace(corridor(minutes=10), horizon_stated=False))
    found = []
    for out in (tmp_path / "whole", tmp_path / "parts"):
        cli("run", tmp_path / "street", "--out", out, "--iterations", 1, "--max-wait", 20)
        figures = {
            key: value for key, value in summary(out).items() if key not in ("solve_s", "stage_s")
        }
        view = View("", read_result(out))
        drawn = view.signal_delays_s, view.on_green, view.arrivals([0, 1], (50, 400))
        found.append(
            [figures, (out / "movements.csv").read_text(), *(one.tolist() for one in drawn)]
        )
        monkeypatch.setattr("hpcsignal.model.scenario._VEHICLES_A_PART", 37)
        monkeypatch.setattr("hpcsignal.evaluation.trajectories._VEHICLES_A_LOG", 29)
        monkeypatch.setattr("hpcsignal.model.horizon._ARRIVALS_AT_ONCE", 100)
        monkeypatch.setattr("hpcsignal.formats.table._MOST_SHARED", 5)
    assert found[0] == found[1]
