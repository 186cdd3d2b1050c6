"""A street whose existing plan changes by time of day, from its files and back into them."""

import numpy as np
import pytest

import hpcsignal
from hpcsignal.formats.utdf.exporter import write_utdf
from hpcsignal.model.options import Options
from hpcsignal.signals.checker import cycle_breach
from hpcsignal.signals.signal import signals_of
from tests.support import plain
from tests.support.command import edit
from tests.support.counts import text as as_text
from tests.support.utdf import COLUMNS, LANES, PHASES, PRETIMED, cells, changed, street

AM_LANES = {column: (*own[:-1], own[-1] // 10) for column, own in LANES.items()}
PM_LANES = AM_LANES | {"WBT": (*LANES["WBT"][:-1], 240)}
# A cycle of 90 s, in which phase 1 lags, and phase 4 is too short for its crossing.
SPLITS_S = {1: 12, 2: 38, 3: 15, 4: 25, 5: 13, 6: 37, 7: 14, 8: 26}
PM_PHASES = {
    phase: ({1: 112, 2: 111}.get(phase, own[0]), SPLITS_S[phase], *own[2:])
    for phase, own in PHASES.items()
}
AM, PM = street(2, AM_LANES), street(2, PM_LANES, PM_PHASES)
SHARES = {"07:00": 1, "07:15": 2, "07:30": 1, "07:45": 1, "08:00": 3, "08:15": 5, "08:30": 4}
COUNTS = as_text(
    [
        ["TIME", "INTID", *COLUMNS],
        *(
            [time, junction, *(share * (1 + place % 3) for place in range(12))]
            for time, share in (SHARES | {"08:45": 4, "09:00": 4}).items()
            for junction in (1, 2)
        ),
    ]
)


@pytest.fixture
def day(imported, tmp_path):
    def run(am=AM, pm=PM, flags=("--existing", "08:00", "pm.csv"), counts=COUNTS):
        (tmp_path / "pm.csv").write_text(pm)
        flags = [tmp_path / flag if flag.endswith(".csv") else flag for flag in flags]
        return imported(am, *flags, counts=counts)

    return run


def numbers(text, section, name, junction=1):
    return [float(cell) for cell in cells(text, section, name, junction) if cell]


def exported(cli, folder, *timing):
    assert cli("evaluate", folder, *timing, "--out", folder / "run").status == 0
    done = cli("export", "utdf", folder / "run", "--plan", "all", "--out", folder / "new.csv")
    return done.out, *((folder / f"new-{plan}.csv").read_text() for plan in (1, 2))


def test_each_periods_greens_are_those_of_its_file_on_the_systems_clock(day):
    am, pm = (street(2, AM_LANES, phases, control=PRETIMED) for phases in (PHASES, PM_PHASES))
    done = day(am, pm)
    scenario = done.scenario
    assert "Existing plan from 08:00 to 09:15" in done.out
    open_s = np.array(plain.capacities(scenario, scenario.field_plan.rows.tolist())) > 0
    for text, cycle_s, seconds in ((am, 120, range(3000, 3600)), (pm, 90, range(4200, 4800))):
        start_s, end_s = (numbers(text, "Phases", name, 2)[0] for name in ("Start", "Yield"))
        into_s = (np.array(seconds) + 7 * 3600 - start_s) % cycle_s
        due = (into_s >= scenario.startup_lost_s) & (into_s < (end_s - start_s) % cycle_s)
        assert open_s[scenario.links.ids.index("2_WBL"), seconds].tolist() == due.tolist()
    assert hpcsignal.evaluate(scenario, scenario.field_plan).summary["obeys_rules"]


def test_a_new_plan_has_to_be_as_safe_as_the_one_that_it_replaces(day):
    scenario = day().scenario
    signal = signals_of(scenario, Options())[0]
    evening = signal.existing(3600)
    assert "phase 4 19.3 s" in cycle_breach(signal, evening, scenario.start_time_s)
    evening["from_s"] = 3600
    assert cycle_breach(signal, evening, scenario.start_time_s) == ""


def test_each_period_is_exported_into_its_own_file_with_its_peak_hours_volumes(day, cli):
    out, am, pm = exported(cli, day().folder)
    assert "Plan 2 has the volumes of its peak hour, 08:15 to 09:15" in out
    assert numbers(am, "Lanes", "Volume") == [5, 10, 15] * 4
    assert numbers(pm, "Lanes", "Volume") == [17, 34, 51] * 4
    assert ({*numbers(am, "Lanes", "PHF")}, {*numbers(pm, "Lanes", "PHF")}) == ({0.62}, {0.85})
    for ours, theirs in ((am, AM), (pm, PM)):
        assert ours.partition("[Timeplans]")[2] == theirs.partition("[Timeplans]")[2]


def test_without_counts_each_file_gives_an_hour_of_traffic_and_comes_back_as_it_was(day, cli):
    flags = ("--existing", "07:00", "street.csv", "--existing", "8:30", "pm.csv")
    done = day(flags=flags, counts="")
    scenario = done.scenario
    turn = scenario.turns.link[scenario.turns.ids.index("1_WBT")]
    depart_s = scenario.vehicles.depart_s[scenario.visits.vehicle[scenario.visits.link == turn]]
    assert np.histogram(depart_s, [0, 3600, 5400, 9000])[0].tolist() == [65 + 5, 0, 240 + 5]
    assert exported(cli, done.folder)[1:] == (AM, PM)
    assert "Give" in day(flags=flags[3:], counts="").err


def test_a_retimed_period_refers_to_its_own_files_phases_and_keeps_the_longest_yellow(
    day, tmp_path
):
    longer = PHASES | {3: (211, 15, 3.5, 2, 5, "", "")}
    pm = changed(PM, "Timeplans", "Reference Phase", 1, 0, 4)
    done = day(street(2, AM_LANES, longer), pm)
    assert "Yellow differs at signals 1, 2. The longest holds all day." in done.err
    timing = np.concatenate([one.existing(3600) for one in signals_of(done.scenario, Options())])
    timing["offset_ds"] = (timing["offset_ds"] + 70) % 900
    write_utdf(tmp_path / "new.csv", done.scenario, timing, Options(), second=3600)
    new = (tmp_path / "new.csv").read_text()
    starts_s = numbers(new, "Phases", "Start")
    assert starts_s == [(start_s + 7) % 90 for start_s in numbers(PM, "Phases", "Start")]
    assert numbers(new, "Timeplans", "Offset") == [starts_s[3]]
    assert (numbers(new, "Phases", "Yellow")[2], numbers(new, "Phases", "MaxGreen")[2]) == (
        3.5,
        9.5,
    )


def test_a_turn_that_is_permitted_in_one_period_only_locks_its_signal(day):
    done = day(pm=changed(PM, "Lanes", "PermPhase1", 2, COLUMNS.index("EBL"), 2))
    assert [one.locked for one in signals_of(done.scenario, Options())] == [False, True]
    assert "serves 2_EBL in other phases" in done.err
    assert hpcsignal.evaluate(done.scenario, done.scenario.field_plan).summary["obeys_rules"]


def test_the_day_may_begin_under_another_files_plan_and_a_later_plan_can_be_edited(day, cli):
    done = day(flags=("--existing", "5:00", "pm.csv", "--existing", "08:00", "street.csv"))
    signal = signals_of(done.scenario, Options())[0]
    assert [signal.existing(second)["cycle_ds"][0] for second in (0, 3600)] == [900, 1200]
    edit(done.folder / "later_plans.csv", "1,3600,120,", "1,3600,110,")
    assert "later_plans.csv, line 3" in cli("check", done.folder).err


def test_files_and_times_that_do_not_fit_are_named(day):
    assert "does not fit" in day(pm=street(1)).err
    assert "its plan is not used" in day(flags=("--existing", "15:00", "pm.csv")).err
    assert "as in 03:30 or 15:30" in day(flags=("--existing", "3:30", "pm.csv")).err
