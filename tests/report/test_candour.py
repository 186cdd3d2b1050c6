"""The report says what we do not know and what was lost, and nothing that is not there."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from hpcsignal import read_result
from hpcsignal.evaluation.agreement import Sides, on_existing_delay, on_gain
from hpcsignal.evaluation.compare import Gain
from hpcsignal.evaluation.measures import Measures
from hpcsignal.formats.estimate_json import write_estimate
from hpcsignal.report.sides import Side, existing_side
from hpcsignal.traces.estimate import Estimate
from hpcsignal.traces.penetration import ESTIMATED
from hpcsignal.traces.timing import ControlKind
from tests.report.pages import (
    LEADING,
    RETIMED,
    by_hand,
    counts_text,
    named_street,
    of_class,
    plot_texts,
    read_page,
    table_of,
    text_of,
)
from tests.support.command import summary
from tests.support.utdf import FREE, LANES, PHASES, PRETIMED, changed, street

EXISTING = {phase: PHASES[phase][1] for phase in LEADING}


def losses(page):
    lists = of_class(page, "setbacks")
    return dict(text_of(item).split(": ", 1) for item in lists[0]) if lists else {}


@pytest.mark.parametrize(
    ("gain", "is_noise"),
    [
        (Gain(0.016, 0.019, 10), True),
        (Gain(-0.016, 0.019, 10), True),
        (Gain(0.02, 0.019, 10), False),
        (Gain(0.049, 0.02, 3), True),  # Student's t is 4.30, so the interval is 0.0497
        (Gain(0.05, 0.02, 3), False),
        (Gain(0.001, None, 1), False),
    ],
)
def test_a_gain_within_its_spread_or_its_interval_is_noise(gain, is_noise):
    assert gain.is_noise == is_noise


def test_a_gain_within_the_noise_is_none_and_the_advice_is_to_keep_the_timing(
    imported, cli, tmp_path
):
    # A signal on its own gains nothing by another offset.
    run = by_hand(cli, imported(street(1)).folder, {(1, 0): (102.5, EXISTING)}, tmp_path / "run")
    found = summary(run)
    assert found["unseen_days"]["gain_is_noise"]
    assert found["unseen_days"]["gain"] != 0
    assert any("Keep the existing timing" in warning for warning in found["warnings"])
    page = read_page(run / "report.html").find("body/header")
    assert [text_of(tile[0]) for tile in of_class(page, "tiles")[0][:2]] == ["No gain", "No saving"]
    assert "Keep the existing timing" in text_of(page)


def test_stuck_detectors_give_the_delay_of_the_same_splits_pretimed(imported, cli, tmp_path):
    plans = {(1, 0): (11.5, LEADING)}
    actuated, pretimed = (
        by_hand(cli, imported(street(1, **control)).folder, plans, tmp_path / f"run{len(control)}")
        for control in ({}, {"control": PRETIMED})
    )
    days, fixed = (summary(run)["unseen_days"] for run in (actuated, pretimed))
    stuck_s = [one["stuck_mean_delay_s"] for one in (days["field_plan"], days)]
    assert stuck_s == pytest.approx([one["mean_delay_s"] for one in (fixed["field_plan"], fixed)])
    assert stuck_s[1] > days["mean_delay_s"]
    assert "stuck_mean_delay_s" not in fixed
    totals = table_of(read_page(actuated / "report.html"), "totals")
    shown = totals["Delay a vehicle with all detectors stuck on, s"]
    assert shown[:2] == [f"{delay_s:.1f}" for delay_s in stuck_s]


def simulated(*delays_s):
    return Measures(
        mean_delay_s=sum(delays_s), signal_delays_s=dict(zip("abc", delays_s, strict=True))
    )


def test_a_disagreement_names_the_signals_that_it_comes_from():
    model = Sides(simulated(20, 50, 30), simulated(15, 25, 25))
    alike = Sides(simulated(25, 60, 35), simulated(20, 30, 30))
    assert (on_existing_delay(model, alike), on_gain(model, alike)) == (None, None)
    jammed = Sides(simulated(25, 55, 90), simulated(19, 54, 82))
    assert on_existing_delay(model, jammed) == (100, 170, ["c"])
    assert on_gain(model, jammed) == (pytest.approx(0.35), pytest.approx(15 / 170), ["b"])
    assert on_gain(model, jammed._replace(after=None)) is None


def test_the_first_page_says_where_sumo_disagrees(imported, cli, tmp_path):
    run = by_hand(cli, imported(named_street()).folder, RETIMED, tmp_path / "run")
    result = read_result(run)
    days = result.summary["unseen_days"]
    sides = {"shipped": existing_side(result), "plan": Side("", result)}
    means_s = {"shipped": days["field_plan"]["mean_delay_s"], "plan": days["mean_delay_s"]}

    def first_page(**more_s):
        """Let SUMO find what the model does, and some seconds a vehicle more at one signal."""
        controllers = {}
        for name, side in sides.items():
            signal_id, extra_s = more_s.get(name, ("1", 0))
            delays_s = dict(side.signal_delays_s)
            delays_s[signal_id] += extra_s * result.summary["vehicles"]
            controllers[name] = {
                "seeds": [{"mean_delay_s": means_s[name] + extra_s}],
                "signal_delays_s": delays_s,
                "model_mean_delay_s": result.summary["mean_delay_s"],
                **dict.fromkeys(("teleports", "collisions", "unfinished"), 0),
            }
        (run / "replay.json").write_text(json.dumps({"controllers": controllers}))
        assert cli("report", run).status == 0
        return text_of(read_page(run / "report.html").find("body/header"))

    assert "disagree" not in first_page()
    said = first_page(shipped=("2", 30), plan=("3", 60))
    figures = f"{means_s['shipped'] + 30:.1f} s a vehicle against {means_s['shipped']:.1f} s"
    assert f"disagree on the existing delay: {figures}, mostly at signal 2 (Birch Rd);" in said
    assert "mostly at signal 3 (Cedar Ave). Do not rely" in said


def test_a_lost_band_got_worse_and_both_diagrams_and_the_map_show(imported, cli, tmp_path):
    """The existing offsets are 23 s apart, and the blocks take 22 s and 30 s.

    So the band is the green of 47.8 s, less 1 s at signal 2 and 6 s at signal 3.
    """
    folder = imported(named_street()).folder
    run = by_hand(cli, folder, {(2, 0): (5, EXISTING)}, tmp_path / "run")
    page = read_page(run / "report.html")
    lost = losses(page)["Progression bands that are lost or much narrower"]
    assert lost == "Eastbound, Alder St to Cedar Ave (41 to 0 s)."
    assert [text_of(one) for one in of_class(page, "diagram")[0].iter("h3")] == [
        "Existing",
        "Proposed",
    ]
    _by_quarter, _by_signal, on_map, was, now = plot_texts((run / "report.html").read_text())
    assert {"Alder St (1)", "Birch Rd (2)", "retimed", "timing not changed", "N"} <= {*on_map}
    assert ("47" in was, "47" in now) == (True, False)


def test_a_band_is_lost_too_if_its_signals_are_no_longer_in_step(imported, cli, tmp_path):
    run = by_hand(cli, imported(street(2)).folder, {(2, 0): (5, LEADING)}, tmp_path / "run")
    lost = losses(read_page(run / "report.html"))[
        "Progression bands that are lost or much narrower"
    ]
    assert "Eastbound, Signal 1 to Signal 2 (47 to 0 s)" in lost


@pytest.mark.parametrize(
    ("control", "splits_s", "warns"),
    [(3, LEADING, True), (3, EXISTING, False), (FREE, LEADING, False)],
)
def test_leaving_the_cycle_of_a_coordinated_signal_outside_is_warned_of(
    control, splits_s, warns, imported, cli, tmp_path
):
    text = changed(named_street(), "Timeplans", "Control Type", 2, 0, control)
    folder = imported(text, "--signals", 1).folder
    run = by_hand(cli, folder, {(1, 0): (5, splits_s)}, tmp_path / "run")
    said = [one for one in summary(run)["warnings"] if "leaves the cycle of 120 s" in one]
    page = read_page(run / "report.html")
    named = losses(page).get("Signals that fall out of step with a coordinated neighbour")
    assert (bool(said), bool(named)) == (warns, warns)
    if warns:
        assert "2 on Main St (next to 1)" in said[0]
        assert "--cycle 120" in said[0]
        assert "with signal 2 on Main St (which stays at 120 s)" in named
        assert "Progression on their streets is lost" in text_of(page)
        assert "--" not in text_of(page.find("body"))


def test_neighbours_with_a_cycle_for_each_period_are_named_with_its_time(imported, cli, tmp_path):
    evening = {
        phase: (own[0], own[1] + 10 * (phase in (2, 6)), *own[2:]) for phase, own in PHASES.items()
    }
    (tmp_path / "pm.csv").write_text(street(2, phases=evening))
    flags = "--signals", 1, "--existing", "07:30", tmp_path / "pm.csv"
    folder = imported(street(2), *flags, counts=counts_text(1, quarters=2)).folder
    run = by_hand(cli, folder, {(1, 0): (5, LEADING)}, tmp_path / "run")
    early, late = (one for one in summary(run)["warnings"] if "leaves the cycle" in one)
    assert early.startswith("This timing from 07:15 leaves the cycle of 120 s")
    assert late.startswith("This timing from 07:30 leaves the cycle of 130 s")
    assert late.endswith("run with --keep 1.")
    page = read_page(run / "report.html")
    named = losses(page)["Signals that fall out of step with a coordinated neighbour"]
    assert "plan 1 from 07:30 (which stays at 130 s)" in named


def test_every_caution_of_traces_is_kept_and_the_gravest_are_on_the_first_page(
    imported, cli, tmp_path
):
    plans = [SimpleNamespace(control=one, fits=False, shifts_s=[3]) for one in ControlKind]
    doubtful = SimpleNamespace(
        timing=SimpleNamespace(plans=plans),
        disagrees=True,
        modelled=SimpleNamespace(delay_s=20),
        findings=SimpleNamespace(measured=SimpleNamespace(delay_s=50)),
    )
    week = SimpleNamespace(dates=np.arange(7))
    cautions = Estimate(week, 0, 0, (0.05, 0.01, 0.2, ESTIMATED), {"1": doubtful}, True).cautions()
    folder = imported(street(1)).folder
    write_estimate(folder, {"cautions": cautions})
    run = by_hand(cli, folder, {(1, 0): (0, LEADING)}, tmp_path / "run")
    page = read_page(run / "report.html")
    assert [one for one in cautions if one not in text_of(page.find("body"))] == []
    first = " ".join(one for one in cautions if one in text_of(page.find("body/header")))
    for words in ("are guessed", "is unknown", "greens vary", "disagree"):
        assert words in first
    assert "weekends" not in first


def test_no_turn_without_traffic_is_listed_and_a_near_empty_one_is_no_failure(
    imported, cli, tmp_path
):
    lanes = LANES | {"WBR": (0, "", "", 0, "", "", 0), "SBL": (*LANES["SBL"][:-1], 6)}
    long_cycle = {1: 40, 2: 120, 5: 40, 6: 120, 3: 40, 4: 60, 7: 11, 8: 89}
    run = by_hand(cli, imported(street(1, lanes)).folder, {(1, 0): (0, long_cycle)}, tmp_path / "r")
    page = read_page(run / "report.html")
    assert "WBR" not in text_of(page.find("body"))
    levels = {name: row[6] for name, row in table_of(page, "movements").items()}
    assert levels["SBL"] == "(F)"
    failures = table_of(page, "totals")["Movements at level of service F"][1]
    assert int(failures) == sum(level == "F" for level in levels.values()) > 0
    assert "SBL" not in text_of(page.find("body/header"))


def test_a_plan_that_is_unchanged_takes_no_pages(imported, cli, tmp_path):
    folder = imported(street(1), counts=counts_text(1, quarters=2)).folder
    plans = {(1, 0): (42.5, EXISTING), (1, 900): (0, LEADING)}
    page = read_page(by_hand(cli, folder, plans, tmp_path / "run") / "report.html")
    assert [sheet.get("id") for sheet in of_class(page, "sheet")] == ["sheet-2-1"]
    shown = table_of(page, "plans")
    assert shown["Plan 1, from 07:15"][-1] == "Unchanged"
    assert shown["Plan 2, from 07:30"][:2] == ["120", "110"]
