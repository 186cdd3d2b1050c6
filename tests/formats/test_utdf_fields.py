"""Each field of a UTDF file that changes delay is used, or named as left out."""

import re

import pytest

from hpcsignal import evaluate
from tests.support.utdf import (
    COLUMNS,
    LANES,
    PRETIMED,
    cells,
    changed,
    link,
    measured,
    street,
    with_records,
)

TWO_PHASES = {phase: (place, 50, 4, 1, 10, "", "") for phase, place in ((2, 111), (6, 121))}
TWO_PHASES |= {phase: (place, 40, 4, 1, 10, "", "") for phase, place in ((4, 211), (8, 221))}


def without(text, *names):
    return re.sub(rf"^((?:{'|'.join(names)}),\d+),.*", r"\1,", text, flags=re.MULTILINE)


def test_the_timing_in_force_is_loaded_as_its_controller_runs_it(imported):
    lanes = {"EBT": (2, 0, "", 3540, 2, "", 1200), "NBT": (1, 0, "", 1800, 4, "", 60)}
    phases = {2: (111, 35, 4, 1, 10, "", ""), 4: (211, 85, 4, 1, 10, "", "")}
    actuated = imported(street(1, lanes, phases, peak_factor=1))
    through = measured(actuated.scenario)["1_EBT"]
    assert (through.volume_over_capacity, through.mean_delay_s < 10) == (
        pytest.approx(0.43, abs=0.05),
        True,
    )
    assert not actuated.err
    assert "1_EBT 1.36" in imported(street(1, lanes, phases, 1, control=PRETIMED)).err


def test_a_turn_that_also_uses_the_shared_lane_beside_it_fills_both(imported):
    lanes = {"SBL": (1, 0, "", 1680, 4, "", 560), "SBT": (1, 1, "", 1690, 4, "", 20)}
    lanes |= {"EBT": (2, 0, "", 3540, 2, "", 800)}
    phases = {2: (111, 69, 4, 1, 10, "", ""), 4: (211, 31, 4, 1, 10, "", "")}
    text = street(1, lanes, phases, peak_factor=1, control=PRETIMED)
    done = imported(with_records(text, "Lanes", 1, Traffic_in_shared_lane={"SBL": 48}))
    rows = measured(done.scenario)
    loads = [rows[name].volume_over_capacity for name in ("1_SBL", "1_SBT")]
    assert loads == pytest.approx([291 / (1680 * 0.26), 289 / (1690 * 0.26)], abs=0.01)
    assert (rows["1_SBL"].volume_vph, done.err) == (pytest.approx(560, abs=2), "")


@pytest.mark.parametrize(("adjust_s", "green_s"), [(0, 11.7), (-2, 13.7), (2, 9.7), (-5, 16.7)])
def test_a_lost_time_adjustment_changes_the_effective_green(adjust_s, green_s, imported):
    text = street(
        1, LANES | {"WBL": (1, 0, 250, 1770, 1, "", 120)}, peak_factor=1, control=PRETIMED
    )
    done = imported(with_records(text, "Lanes", 1, Lost_Time_Adjust={"WBL": adjust_s}))
    load = measured(done.scenario)["1_WBL"].volume_over_capacity
    assert load == pytest.approx(120 / (1770 * green_s / 120), rel=0.05)


@pytest.mark.parametrize(("turn", "side"), [("EBL", "right"), ("EBR", "left")])
def test_a_permitted_turn_with_no_rate_gets_one_from_the_opposing_flow(turn, side, imported):
    lanes = {turn: (1, 0, 250, 1770, "", 2, 300), "EBT": (2, 0, "", 3540, 2, "", 500)}
    lanes |= {"WBT": (2, 0, "", 3540, 6, "", 1500), "NBT": (1, 0, "", 1800, 4, "", 100)}
    text = without(street(1, lanes, TWO_PHASES, 1, control=PRETIMED), "SatFlow", "SatFlowPerm")
    done = imported(text, "--drives-on", side)
    turn_vph = link(done.scenario, f"1_{turn}", "capacity_vph")
    assert turn_vph * link(done.scenario, f"1_{turn}", "permissive_factor") == pytest.approx(
        360, rel=0.1
    )
    assert measured(done.scenario)[f"1_{turn}"].volume_over_capacity > 1
    assert (link(done.scenario, f"1_{turn}", "gives_way"), "opposing flow" in done.out) == (
        True,
        True,
    )


def test_a_file_with_no_yield_has_the_same_greens_and_exports(imported, cli):
    ours, theirs = (imported(text) for text in (street(2), without(street(2), "Yield", "Yield170")))
    assert ours.scenario.field_plan == theirs.scenario.field_plan
    flags = ("--method", "cyclic", "--iterations", 1, "--days", 2, "--cycle", 100)
    cli("run", theirs.folder, *flags, "--out", theirs.folder / "run")
    cli("export", "utdf", theirs.folder / "run", "--out", theirs.folder / "new.csv")
    assert imported((theirs.folder / "new.csv").read_text()).status == 0


@pytest.mark.parametrize(("stated", "time_s"), [("33.0", 22), ("*33.0", 33)])
def test_a_time_that_disagrees_with_distance_and_speed_counts_only_if_set_by_hand(
    stated, time_s, imported
):
    done = imported(changed(street(2), "Links", "Time", 2, 2, stated))
    way = ("1_2", "1_2_gate", "2_EBT_bay", "2_EBT")
    found_s = sum(link(done.scenario, name, "free_flow_s") for name in way)
    assert found_s == pytest.approx(time_s, abs=1)
    assert ("Time disagrees" in done.err) == (time_s == 22)


@pytest.mark.parametrize(
    ("section", "name", "value", "words"),
    [
        ("Timeplans", "Offset", 88, "Offset is 88 s, where they give 65.5"),
        ("Phases", "MaxGreen", 20, "MaxGreen of phase 1 is 20 s, where they give 11.7"),
        ("Lanes", "SatFlow", 177, "SatFlow is unusual"),
    ],
)
def test_an_edit_that_other_fields_contradict_is_named(section, name, value, words, imported):
    assert words in imported(changed(street(2), section, name, 2, 0, value)).err


def test_a_growth_typed_as_a_factor_is_refused(imported):
    done = imported(changed(street(1), "Lanes", "Growth", 1, COLUMNS.index("EBT"), 1.05))
    assert (done.status, "is a percentage. Write 105" in done.err) == (2, True)


@pytest.mark.parametrize(("section", "name"), [("Lanes", "Midblock"), ("Phases", "TimeToReduce")])
def test_a_field_that_the_model_lacks_is_named(section, name, imported):
    assert name in imported(with_records(street(1), section, 1, **{name: [20, 20]})).out


def test_a_wrong_cycle_is_blamed_and_not_the_phases(imported):
    err = imported(changed(street(1), "Timeplans", "Cycle Length", 1, 0, 110)).err
    assert "Cycle Length of 1: it is 110 s, but the phases' times fill 120 s" in err


def test_one_bad_controller_is_left_out_and_many_name_the_way_round_them(imported):
    def broken(signals):
        text = street(signals)
        return imported(
            changed(text, "Phases", "Yield", 2, 1, float(cells(text, "Phases", "Yield", 2)[1]) + 9)
        )

    few = broken(5)
    assert (few.scenario.signal_ids, "Signal 2 is left out" in few.err) == ((*"1345",), True)
    assert evaluate(few.scenario, few.scenario.field_plan).unfinished == 0
    assert "--signals" in broken(2).err
