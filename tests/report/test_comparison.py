import numpy as np
import pytest

from tests.report.pages import (
    LEADING,
    LONGER,
    RETIMED,
    by_hand,
    named_street,
    of_class,
    plot_texts,
    read_page,
    table_of,
    text_of,
)
from tests.support.cases import PEACHTREE
from tests.support.command import summary

EDITED = RETIMED | {(2, 0): (80, LEADING)}


@pytest.fixture
def scenario(imported):
    return imported(named_street()).folder


def compared(cli, run, other):
    done = cli("report", run, "--against", other)
    assert done.status == 0, done.err
    return read_page(run / "comparison.html"), done.err


def test_two_timings_are_compared_on_the_same_unseen_days(scenario, cli, tmp_path):
    first = by_hand(cli, scenario, RETIMED, tmp_path / "first")
    second = by_hand(cli, scenario, EDITED, tmp_path / "second")
    report = (second / "report.html").read_bytes()
    page, warnings = compared(cli, second, first)
    assert (second / "report.html").read_bytes() == report
    assert "like for like" not in warnings + text_of(page)
    assert "Run A is first (a given timing). Run B is second" in text_of(page)
    assert str(tmp_path) not in (second / "comparison.html").read_text()
    was_s, now_s = (
        np.array(summary(run)["unseen_days"]["total_delays_s"]) for run in (first, second)
    )
    gain, hours, _ = map(text_of, of_class(page, "tiles")[0])
    assert gain.startswith(f"{np.mean(now_s / was_s - 1):.1%} more delay in Run B than in Run A")
    assert hours.startswith(f"{np.mean(now_s - was_s) / 3600:.1f} vehicle-hours lost")
    settings = table_of(of_class(page, "sheet")[1], "settings")
    assert [row[2] for row in settings.values()] == ["34.0", "80.0"]


def test_a_period_begins_wherever_either_run_changes_plan(scenario, cli, tmp_path):
    first = by_hand(cli, scenario, RETIMED | {(1, 1800): (5, LONGER)}, tmp_path / "first")
    page, _ = compared(cli, by_hand(cli, scenario, RETIMED, tmp_path / "second"), first)
    sheets = of_class(page, "sheet")[::3]
    cycles_s = [[row[1] for row in table_of(one, "settings").values()] for one in sheets]
    assert cycles_s == [["110", "110"], ["130", "110"]]
    assert "From 00:30" in text_of(sheets[1])


def test_runs_with_other_traffic_are_said_not_to_be_like_for_like(
    scenario, imported, cli, tmp_path
):
    first = by_hand(cli, scenario, RETIMED, tmp_path / "first")
    redrawn = imported(named_street(), "--seed", 1).folder
    for name, street, flags in (("busier", scenario, ("--demand", 1.2)), ("redrawn", redrawn, ())):
        page, warnings = compared(
            cli, by_hand(cli, street, RETIMED, tmp_path / name, *flags), first
        )
        assert "not like for like. The traffic differs" in warnings
        assert "These runs are not like for like" in text_of(page.find("body/header"))
        assert text_of(of_class(page, "tiles")[0][1]).startswith("No saving given")


def test_runs_with_other_seeds_are_compared_on_their_own_day(scenario, cli, tmp_path):
    first = by_hand(cli, scenario, RETIMED, tmp_path / "first")
    page, _ = compared(
        cli, by_hand(cli, scenario, RETIMED, tmp_path / "second", "--seed", 4), first
    )
    assert "With seeds 0 and 4, the runs were tried on different unseen days" in text_of(page)
    assert text_of(of_class(page, "tiles")[0][0]).startswith("0.0% less")


def test_runs_of_any_method_and_any_network_can_be_compared(scenario, cli, tmp_path):
    actuated, optimised = tmp_path / "actuated", tmp_path / "optimised"
    cli("run", PEACHTREE, "--out", actuated, "--method", "actuated")
    cli("run", PEACHTREE, "--out", optimised, "--iterations", 1)
    page, _ = compared(cli, optimised, actuated)
    delays_s = [f"{summary(run)['mean_delay_s']:.1f}" for run in (actuated, optimised)]
    assert table_of(page, "totals")["Delay a vehicle, s"][:2] == delays_s
    assert "Only Run B was fitted to each vehicle of this one day" in text_of(page)
    *_, texts = plot_texts((optimised / "comparison.html").read_text())
    assert {"Run A: 14th to 10th", "Run B: 14th to 10th"} <= {*texts}

    elsewhere = by_hand(cli, scenario, RETIMED, tmp_path / "elsewhere")
    for pair in ((elsewhere, actuated), (actuated, elsewhere)):
        assert "The networks differ" in text_of(compared(cli, *pair)[0])


def test_a_run_is_not_compared_with_itself_or_with_nothing(cli, tmp_path):
    cli("evaluate", PEACHTREE, PEACHTREE / "field_plan.csv", "--out", tmp_path)
    for other, cause in ((tmp_path, "names the run itself"), (tmp_path / "x", "no result.h5")):
        done = cli("report", tmp_path, "--against", other)
        assert done.status == 2
        assert cause in done.err
    assert not (tmp_path / "comparison.html").exists()
    assert "--units has no effect" in cli("report", tmp_path, "--units", "feet").err
