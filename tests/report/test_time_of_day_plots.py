import csv
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.evaluation.intervals import Intervals
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.report import plan_report
from hpcsignal.report.style import PAPER_IN
from hpcsignal.report.time_of_day import time_of_day
from tests.report.pages import RETIMED, by_hand, counts_text, named_street, plot_texts


def ticks(axes):
    return dict(
        zip(axes.get_xticks(), (one.get_text() for one in axes.get_xticklabels()), strict=True)
    )


def test_the_report_draws_the_figures_of_intervals_csv_on_the_scenarios_clock(
    tmp_path, cli, monkeypatch
):
    figures = {}
    monkeypatch.setattr(
        plan_report, "time_of_day", lambda *given: figures.update(time_of_day(*given)) or figures
    )
    write_scenario(tmp_path / "street", synthetic(Recipe(1, 2, 0.75, 0.3, start_hour=23.6)))
    cli("run", tmp_path / "street", "--out", tmp_path, "--iterations", 1, report=True)
    with (tmp_path / "intervals.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if int(row["from_s"]) < 3600]
    titles = {
        "plan": "This plan",
        "actuated": "Actuated",
        "fixed-time": "Fixed-time",
        "max-pressure": "Max-pressure",
    }
    for texts in plot_texts((tmp_path / "report.html").read_text())[:2]:
        assert {*titles.values(), "23:45", "time of day"} <= {*texts}

    demand, total, mean = figures["time_of_day"].axes
    assert ticks(mean) == {540: "23:45", 1440: "00:00\nday 2", 2340: "00:15", 3240: "00:30"}
    panels = figures["signals_by_hours"].axes
    for name, steps, panel in zip(titles, total.patches, panels, strict=False):
        vehicles, delay_s = (
            np.array([int(row[key]) for row in rows if row["plan"] == name]).reshape(4, 3)
            for key in ("vehicles", "total_delay_s")
        )
        assert steps.get_label() == panel.get_title("left") == titles[name]
        assert 3600 * steps.get_data().values == pytest.approx(delay_s.sum(axis=1))
        assert demand.patches[0].get_data().values.tolist() == vehicles[:, 2].tolist()
        columns = [int(one.get_text()[-1]) - 1 for one in panel.get_yticklabels()]
        drawn_s = panel.images[0].get_array().T[:3]
        assert drawn_s.tolist() == (delay_s[:3] / vehicles[:3])[:, columns].tolist()
    assert len({panel.images[0].get_clim() for panel in panels[:4]}) == 1


def test_a_clients_report_and_a_comparison_have_the_time_of_day_too(imported, cli, tmp_path):
    street = imported(named_street(), counts=counts_text(3, quarters=3)).folder
    run = by_hand(cli, street, RETIMED, tmp_path / "run")
    cli("evaluate", street, "--out", tmp_path / "other")
    cli("report", run, "--against", tmp_path / "other")
    for page, titles in (("report", {"Existing", "Proposed"}), ("comparison", {"Run A", "Run B"})):
        plots = plot_texts((run / f"{page}.html").read_text())
        assert sum({*titles, "07:30", "time of day"} <= {*texts} for texts in plots) == 2


def test_a_week_of_many_signals_shows_the_worst_and_names_its_days():
    scenario = synthetic(Recipe(1, 60, 0.6, 0.01))
    scenario = replace(scenario, start_time_s=6 * 3600)
    delay_s = np.tile(np.arange(61), (7 * 96, 1))
    week = Intervals(np.ones_like(delay_s), delay_s)
    short = Intervals(*(table[:9] for table in week))
    for width_in, count in ((11, 40), (PAPER_IN, 25)):
        figure = time_of_day(scenario, {"a": week, "b": short}, [], width_in)["signals_by_hours"]
        first, second, _ = figure.axes
        names = [one.get_text() for one in first.get_yticklabels()]
        assert names == [*scenario.signal_ids[-count:]]
        assert figure.texts[0].get_text() == f"The {count} signals with the most delay, of 60"
        assert ticks(second)[18 * 3600] == "00:00\nday 2"
        assert second.images[0].get_array().mask[:, 9:].all()
    assert figure.get_figheight() < 9.3
