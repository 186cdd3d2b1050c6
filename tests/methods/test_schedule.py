"""A day's plans begin when the user or the street says, and each replaces its own existing plan."""

from dataclasses import replace

import pytest

from hpcsignal import InputError, Options, read_result
from hpcsignal.driver.result import timing_of_run
from hpcsignal.methods.cyclic.schedule import PlanTime, idle_times, plan_times
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.methods.cyclic.units import Days
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.signals.checker import timing_breaches
from tests.report.pages import of_class, read_page, table_of, text_of
from tests.support.command import summary
from tests.support.problems import tune
from tests.support.retiming import QUICK, by_phase
from tests.support.utdf import LANES, PHASES, changed, street

HOUR_S = 3600
LIGHT = {column: (*own[:-1], own[-1] // 3) for column, own in LANES.items()}
# A cycle of 90 s in which phase 1 lags, and phase 4 is too short for its crossing.
SPLITS_S = {1: 12, 2: 38, 3: 15, 4: 25, 5: 13, 6: 37, 7: 14, 8: 26}
EVENING = {
    phase: ({1: 112, 2: 111}.get(phase, own[0]), SPLITS_S[phase], *own[2:])
    for phase, own in PHASES.items()
}


def counted(*hours):
    """Return a scenario from 06:00 on, with traffic in some of its hours."""
    builder = ScenarioBuilder()
    builder.add_link("road", ("a", "b"), 5, 3600, 99)
    for second in (s for hour in hours for s in range(hour * HOUR_S, (hour + 1) * HOUR_S, 60)):
        builder.add_vehicle(str(second), second, ["road"])
    return replace(builder.build("day", (hours[-1] + 2) * HOUR_S), start_time_s=6 * HOUR_S)


@pytest.mark.parametrize(
    ("hours", "schedule", "expected", "idle"),
    [
        ((0, 1, 2), ["07:30", "5:00"], [(0, 1.5), (1.5, 4)], []),
        ((0, 1), ["07:00", "22:00", "04:00"], [(0, 1), (1, 3)], ["22:00"]),
        ((0, 9), ["06:00", "09:00", "15:00:00"], [(0, 3), (9, 11)], ["09:00"]),
        ((0, 4, 9), ["06:00", "14:00"], [(0, 8), (8, 11)], []),
        ((0, 1, 24, 25), ["06:00", "07:00"], [(0, 1), (1, 24), (24, 25), (25, 27)], []),
    ],
)
def test_a_plan_runs_from_its_time_to_the_next_if_it_has_traffic(hours, schedule, expected, idle):
    scenario = counted(*hours)
    times = plan_times(scenario, schedule, CyclicTuning())
    assert [(one.from_s / HOUR_S, one.until_s / HOUR_S) for one in times] == expected
    assert idle_times(scenario, schedule, times) == idle


def test_a_plan_is_tuned_on_all_of_its_traffic_and_on_no_pause():
    time = PlanTime(0, 9000, [(0, 1000), (5000, 8000)])
    windows_s = [time.window_s(share, 1000) for share in (0, 0.2, 0.25, 0.625, 0.9999)]
    assert windows_s == [(0, 1000), (0, 1000), (5000, 6000), (6000, 7000), (6999, 7999)]


@pytest.mark.parametrize("schedule", [["630"], ["24:00"], ["6:30 pm"], ["06:30", "6:30"], "06:30"])
def test_a_schedule_that_is_unclear_is_refused(schedule):
    with pytest.raises(InputError, match="schedule"):
        Options(method="cyclic", schedule=schedule)


@pytest.fixture
def retimed(imported, cli, tmp_path, monkeypatch):
    tune(monkeypatch, cyclic=QUICK | {"unseen_days": 4})

    def run(morning, evening, *flags):
        (tmp_path / "pm.csv").write_text(evening)
        files = ("--existing", "07:00", tmp_path / "street.csv")
        folder = imported(morning, *files, "--existing", "16:00", tmp_path / "pm.csv").folder
        words = "--method", "cyclic", "--days", 2, "--iterations", 3, *flags
        done = cli("run", folder, *words, "--out", folder / "run", report=True)
        assert done.status == 0, done.err
        done.run = folder / "run"
        result = read_result(done.run)
        assert not timing_breaches(result.scenario, timing_of_run(result), result.options)
        return done

    return run


@pytest.mark.long
def test_each_period_replaces_its_own_plan_and_a_locked_signal_keeps_all_of_them(retimed):
    morning, evening = (
        changed(street(2, LANES, phases), "Timeplans", "Lock Timings", 2, 0, 1)
        for phases in (PHASES, EVENING)
    )
    done = retimed(morning, evening, "--sequence", "fixed")
    found = summary(done.run)
    assert [(plan["from_s"], plan["cycle_s"]) for plan in found["plans"]] == [
        (0, 120),
        (9 * HOUR_S, 90),
    ]
    early, late = by_phase(done.run), by_phase(done.run, 9 * HOUR_S)
    assert {phase: late[2, phase]["split_s"] for phase in PHASES} == SPLITS_S
    assert {phase: late[1, phase]["split_s"] for phase in PHASES} != SPLITS_S
    assert [plan[1, 1]["start_s"] > plan[1, 2]["start_s"] for plan in (early, late)] == [
        False,
        True,
    ]
    assert (early[1, 4]["green_s"] >= 22, late[1, 4]["green_s"] >= 19.3) == (True, True)
    days = found["unseen_days"]
    for side in (lambda one: one, lambda one: one["field_plan"]):
        parts_s = [side(period)["total_delay_s"] for period in days["periods"]]
        assert sum(parts_s) == pytest.approx(side(days)["total_delay_s"], rel=0.06)
    shown = table_of(read_page(done.run / "report.html"), "plans")["Plan 2, from 16:00"]
    assert shown[0] == "90"
    assert shown[2] == f"{days['periods'][1]['field_plan']['mean_delay_s']:.1f}"


@pytest.mark.long
def test_a_period_whose_plan_cannot_be_beaten_keeps_it_and_takes_no_pages(retimed, monkeypatch):
    """The evening's new plan is given offsets at which every platoon meets red."""
    timing = Days.timing

    def spoilt(days, designs):
        if designs[-1]:
            designs[-1].clocks["offset_s"] = [0, 68]
        return timing(days, designs)

    monkeypatch.setattr(Days, "timing", spoilt)
    one_way = {
        name: (*own[:-1], own[-1] * (name[2] == "T" and name != "WBT"))
        for name, own in LANES.items()
    }
    evening = street(2, one_way, EVENING)
    done = retimed(street(2), evening, "--cycle-range", 90, 120)
    assert not summary(done.run)["kept_timing_in_force"]
    late = by_phase(done.run, 9 * HOUR_S)
    assert all(late[key]["split_s"] == SPLITS_S[key[1]] for key in late)
    page = read_page(done.run / "report.html")
    assert table_of(page, "plans")["Plan 2, from 16:00"][-1] == "Unchanged"
    assert [sheet.get("id") for sheet in of_class(page, "sheet")] == ["sheet-1-1", "sheet-1-2"]


@pytest.mark.long
def test_a_schedule_of_ones_own_may_cut_across_the_existing_one(retimed):
    schedule = "--schedule", "06:00", "07:30", "20:00", "--cycle", 100
    done = retimed(street(1, LIGHT), street(1, LIGHT, EVENING), *schedule)
    found = summary(done.run)
    assert [(plan["from_s"], plan["cycle_s"]) for plan in found["plans"]] == [(0, 100), (1800, 100)]
    assert [one["from_s"] for one in found["unseen_days"]["periods"]] == [0, 1800, 9 * HOUR_S]
    assert "plans from 20:00 have no traffic" in done.err
    page = read_page(done.run / "report.html")
    cycles = {title: row[:2] for title, row in table_of(page, "plans").items()}
    assert cycles["Plan 2, from 07:30"] == ["120", "100"]
    assert cycles["Plan 2, continued from 16:00"] == ["90", "100"]
    assert "--" not in text_of(page.find("body"))
