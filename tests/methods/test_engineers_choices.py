"""What the engineer may decide of a retiming, and the limits that it keeps unless told not to."""

import pytest

from hpcsignal import read_result
from tests.support.command import summary
from tests.support.problems import tune
from tests.support.retiming import QUICK, by_movement, by_phase
from tests.support.utdf import LANES, PHASES, PRETIMED, cells, changed, street


@pytest.fixture
def retimed(imported, cli, tmp_path, monkeypatch):
    tune(monkeypatch, cyclic=QUICK)

    def run(text, *flags, counts="", iterations=3):
        folder = imported(text, counts=counts).folder
        words = "--method", "cyclic", "--days", 2, "--iterations", iterations, *flags
        done = cli("run", folder, *words, "--out", folder / "run")
        done.run, done.existing = folder / "run", folder / "in_force"
        cli("evaluate", folder, "--out", done.existing)
        return done

    return run


def test_the_cycle_stays_in_its_range_and_each_one_tried_has_its_delay(retimed):
    done = retimed(street(2), "--cycle-range", 130, 140)
    assert all(130 <= row["cycle_s"] <= 140 for row in by_phase(done.run).values())
    tried_s = [point["cycle_s"] for point in summary(done.run)["cycles"]]
    assert (tried_s[0], tried_s[-1], len(tried_s) >= 4) == (130, 140, True)
    assert "Raise --cycle-range" in retimed(street(2), "--cycle-range", 30, 50).err


def test_an_overloaded_signal_gets_no_cycle_that_an_agency_would_refuse(retimed):
    heavy = {name: (*lane[:-1], 2 * lane[-1]) for name, lane in LANES.items()}
    usual, wide = (retimed(street(1, heavy), *flags) for flags in ((), ("--cycle-range", 60, 300)))
    assert by_phase(usual.run)[1, 2]["cycle_s"] <= 150 < by_phase(wide.run)[1, 2]["cycle_s"]


def test_a_quiet_controller_gets_no_half_cycle_below_the_range(retimed):
    lanes = {"EBT": (1, 0, "", 1800, 2, "", 150), "NBT": (1, 0, "", 1800, 4, "", 150)}
    phases = {2: (111, 45, 4, 1, 5, "", ""), 4: (211, 45, 4, 1, 5, "", "")}
    text = street(1, lanes, phases, control=PRETIMED)
    usual, short = (retimed(text, *flags) for flags in ((), ("--cycle-range", 30, 80)))
    assert [by_phase(done.run)[1, 2]["cycle_s"] < 60 for done in (usual, short)] == [False, True]


def test_of_cycles_within_the_noise_the_shortest_wins(retimed, monkeypatch):
    heavy = {name: (*lane[:-1], 2 * lane[-1]) for name, lane in LANES.items()}
    cycles_s = []
    for noise in (0, 10):
        tune(monkeypatch, cyclic=QUICK | {"noise": noise})
        done = retimed(street(1, heavy), "--cycle-range", 126, 180, "--allow-overload")
        cycles_s.append(by_phase(done.run)[1, 2]["cycle_s"])
    assert cycles_s[0] > cycles_s[1] == 126


def test_one_signal_is_kept_and_another_set_free(retimed, cli, tmp_path):
    done = retimed(street(3), "--keep", 1, "--free", 3)
    was, now = by_phase(done.existing), by_phase(done.run)
    assert [now[key] == was[key] for key in ((1, 2), (1, 7), (2, 2))] == [True, True, False]
    assert [now[signal, 2]["runs_free"] for signal in (1, 2, 3)] == [0, 0, 1]
    cli("export", "utdf", done.run, "--out", tmp_path / "new.csv")
    text = (tmp_path / "new.csv").read_text()
    assert [cells(text, "Timeplans", "Control Type", n) for n in (1, 3)] == [["3"], ["1"]]
    assert cells(text, "Timeplans", "Lock Timings", 1) == ["0"]
    assert "no controller with rings" in retimed(street(3), "--keep", 9).err


def test_a_short_crossing_is_mended_on_request(retimed):
    text = changed(street(1), "Phases", "DontWalk", 1, 3, 33)
    left, mended = retimed(text), retimed(text, "--mend-crossings")
    assert (summary(left.run)["short_crossings"], "--mend-crossings" in left.err) == (["1"], True)
    assert by_phase(mended.run)[1, 4]["green_s"] >= 40
    assert not summary(mended.run)["short_crossings"]


def test_a_route_with_priority_waits_less(retimed):
    def waits_s(*route):
        flags = ("--priority", *route, "--priority-weight", 10) if route else ()
        # At this cycle the side streets' capacity would leave little green to give.
        flags = "--cycle", 100, "--allow-overload", *flags
        rows = by_movement(retimed(street(3), *flags, iterations=6).run)
        return {
            way: sum(float(rows[f"{signal}_{way}"]["mean_delay_s"]) for signal in (1, 2, 3))
            for way in ("EBT", "WBT")
        }

    plain, east, west = waits_s(), waits_s(1, 2, 3), waits_s(3, 2, 1)
    # With no priority, this street already has a fair green wave both ways.
    assert east["EBT"] < min(plain["EBT"], 0.8 * west["EBT"])
    assert west["WBT"] < min(plain["WBT"], 0.8 * east["WBT"])


def harmed(done):
    """Name the movements that were within their capacity and their bay, and no longer are."""

    def beyond(row):
        full = row["has_bay"] == "1" and float(row["queue_95_m"]) > float(row["storage_m"])
        return float(row["volume_over_capacity"]) > 1, full

    was, now = by_movement(done.existing), by_movement(done.run)
    return [
        name
        for name in now
        if any(
            new and not old for old, new in zip(beyond(was[name]), beyond(now[name]), strict=True)
        )
    ]


# The main street is far over its capacity, and would gain from the side street's green.
JAMMED = LANES | {"EBT": (2, 2, "", 3500, 2, "", 2100), "NBL": (1, 0, 200, 1770, 3, "", 105)}


def test_no_movement_goes_over_its_capacity_or_past_its_bay_unless_that_is_allowed(retimed):
    text = street(1, JAMMED, control=PRETIMED)
    held, lifted = (
        retimed(text, "--cycle", 120, *flags, iterations=8) for flags in ((), ("--allow-overload",))
    )
    assert (harmed(held), bool(harmed(lifted))) == ([], True)
    gains = [summary(done.run)["unseen_days"]["gain"] for done in (held, lifted)]
    assert 0 < gains[0] < gains[1]


def test_a_limit_that_cannot_be_kept_is_named_with_the_reason(retimed):
    done = retimed(street(1, JAMMED, control=PRETIMED), "--cycle-range", 280, 300)
    assert harmed(done)
    assert all(by_movement(done.run)[name]["link_id"] in done.err for name in harmed(done))
    assert "Try another cycle" in done.err


def test_each_counted_peak_has_its_own_plan_and_figures_and_the_pause_none(retimed, cli, tmp_path):
    lines = [
        f"{hour:02}{minute:02},1,{vehicles}"
        for hours, vehicles in (((7, 8), 330), ((16, 17), 120))
        for hour in hours
        for minute in (0, 15, 30, 45)
    ]
    done = retimed(street(1), counts="\n".join(["TIME,INTID,EBT", *lines]), iterations=2)
    plans = summary(done.run)["plans"]
    assert [(plan["from_s"] / 3600, plan["counted"]) for plan in plans] == [
        (0, True),
        (2, False),
        (9, True),
    ]
    pause = by_phase(done.run, 7200)
    assert [pause[1, phase]["split_s"] for phase in PHASES] == [row[1] for row in PHASES.values()]
    volumes_vph = [by_movement(done.run, s)["1_EBT"]["volume_vph"] for s in (0, 9 * 3600)]
    assert [*map(float, volumes_vph)] == pytest.approx([1320, 480], rel=0.01)
    assert "number 1 of 3" in cli("export", "utdf", done.run, "--out", tmp_path / "new.csv").err
    assert read_result(done.run).unfinished == 0
