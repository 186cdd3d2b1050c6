"""One odd value in a UTDF file costs as little as is safe, and is always named."""

import re
from pathlib import Path

import numpy as np
import pytest

from hpcsignal.formats.utdf.exporter import write_utdf
from hpcsignal.model.options import Options
from hpcsignal.signals.signal import signals_of
from tests.support.command import contents
from tests.support.utdf import COLUMNS, LANES, changed, link, street, with_records

CASES = Path(__file__).parent / "utdf_cases"
QUIET = {column: (*own[:-1], own[-1] // 20) for column, own in LANES.items()}
EBT = COLUMNS.index("EBT")


def without_section(text, *names):
    return re.sub(rf"\[({'|'.join(names)})\][^\[]*", "", text)


def tables(done):
    return {name: data for name, data in contents(done.folder).items() if name != "source.utdf"}


def test_a_negative_lost_time_is_named_and_its_adjustment_still_counts(imported):
    done = imported((CASES / "negative-lost-time.csv").read_text())
    assert "LostTime of 1_EBT is '-4'" in done.err
    assert link(done.scenario, "1_EBT", "yellow_factor") == 1


def test_a_file_of_lanes_and_timings_alone_gets_its_roads_from_the_lanes(imported):
    done = imported((CASES / "lanes-only.csv").read_text())
    scenario = done.scenario
    turn = scenario.turns.link[scenario.turns.ids.index("2_EBL")]
    assert (scenario.visits.link == turn).sum() == 70
    assert link(scenario, "1_2", "length_m") == pytest.approx(1320 * 0.3048, abs=0.01)
    place = dict(zip(scenario.places.node_ids, scenario.places.coordinates, strict=True))
    assert place["2"] - place["1"] == pytest.approx([402.3, 0], abs=0.1)
    assert place["922"] - place["2"] == pytest.approx([0, 182.9], abs=0.1)
    assert "feet and mph, as the travel times show" in done.err


def test_units_that_the_file_does_not_state_follow_from_its_times(imported):
    text = with_records(street(1, QUIET), "Links", 1, Time=[96, 96, 81, 118.8])
    done = imported(text.replace("Metric,0", "Metric,yes").replace("vehLength,25\n", ""))
    assert link(done.scenario, "100_1", "length_m") == 900
    assert "metres and km/h" in done.err


def test_missing_nodes_follow_from_the_links(imported):
    whole, bare = (
        imported(t) for t in (street(2, QUIET), without_section(street(2, QUIET), "Nodes"))
    )
    ours, theirs = tables(whole), tables(bare)
    assert ours["links.csv"] == theirs["links.csv"]
    assert ours["vehicles.csv"] == theirs["vehicles.csv"]


@pytest.mark.parametrize(
    ("section", "name", "column", "value"),
    [
        ("Lanes", "PHF", "EBT", 92),
        ("Lanes", "Storage", "EBL", -250),
        ("Lanes", "LostTime", "EBT", 99),
        ("Lanes", "Lost Time Adjust", "EBT", "#REF!"),
        ("Links", "Speed", "EB", 0.01),
        ("Links", "Distance", "EB", "far"),
        ("Phases", "VehExt", "D4", "inf"),
        ("Phases", "Yield", "D4", -3),
    ],
)
def test_an_odd_value_that_has_a_stand_in_is_named_and_taken_as_blank(
    section, name, column, value, imported
):
    text = street(1, QUIET)
    stated = re.search(rf"^{name},1,(.*)", text.partition(f"[{section}]")[2], re.MULTILINE)
    header = text.partition(f"[{section}]")[2].split("\n")[2].split(",")[2:]
    cells = dict(zip(header, stated[1].split(","), strict=True)) if stated else {}
    odd, blank = (
        imported(with_records(text, section, 1, **{name: cells | {column: cell}}))
        for cell in (value, "")
    )
    assert re.search(rf"line \d+: in .{section}., {name} of 1_{column} is '{value}'", odd.err)
    assert tables(odd) == tables(blank)


def test_a_link_with_no_distance_has_that_of_its_time_and_speed(imported):
    done = imported(changed(street(2, QUIET), "Links", "Distance", 2, 2, ""))
    assert link(done.scenario, "1_2", "length_m") == pytest.approx(1320 * 0.3048, rel=0.01)
    assert "Distance is blank" in done.err


@pytest.mark.parametrize(
    ("section", "name", "position", "value"),
    [
        ("Phases", "DontWalk", 3, "15 s"),
        ("Phases", "MinGreen", 3, 600),
        ("Phases", "Recall", 3, 2.5),
        ("Timeplans", "Lock Timings", 0, "yes"),
        ("Timeplans", "Referenced To", 0, 7),
    ],
)
def test_an_odd_limit_locks_its_controller_and_the_export_leaves_it_alone(
    section, name, position, value, imported, tmp_path
):
    text = changed(street(2, QUIET), section, name, 2, position, value)
    done = imported(text)
    signals = signals_of(done.scenario, Options())
    assert [one.locked for one in signals] == [False, True]
    assert re.search(rf"Signal 2 is locked.* line \d+: .* {name} of 2.* is '{value}'", done.err)
    timing = np.concatenate([one.existing() for one in signals])
    write_utdf(tmp_path / "new.csv", done.scenario, timing, Options())
    assert (tmp_path / "new.csv").read_text() == text


def test_a_limit_that_went_missing_makes_no_green_shorter(imported):
    misspelt = imported(street(1, QUIET).replace("\nWalk,1,", "\nWlak,1,"))
    assert signals_of(misspelt.scenario, Options())[0].locked
    blank = imported(changed(street(1, QUIET), "Phases", "MinGreen", 1, 0, ""))
    assert signals_of(blank.scenario, Options())[0].least_green_ds[0] == 164 - 47


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: changed(text, "Lanes", "Volume", 3, EBT, "many"),
        lambda text: changed(text, "Lanes", "Dest Node", 3, EBT, 77),
        lambda text: changed(text, "Lanes", "Phase1", 3, EBT, 2.5),
        lambda text: changed(text, "Lanes", "SatFlow", 3, EBT, "3,500,,,"),
        lambda text: changed(text, "Phases", "Yellow", 3, 1, ""),
        lambda text: text.replace("\nDontWalk,3,", "\nDontWalk,?,"),
    ],
    ids=["volume", "node", "phase", "shifted cells", "yellow", "whose row"],
)
def test_a_junction_at_fault_is_left_out_and_the_others_are_taken(spoil, imported):
    done = imported(spoil(street(4, QUIET)))
    assert done.scenario.signal_ids == ("1", "2", "4")
    assert re.search(r"Signal 3 is left out.* line \d+", done.err)


def test_a_fault_outside_the_chosen_signals_does_no_harm(imported):
    text = street(3, QUIET).replace("\nVolume,3,", "\nVolume,3,,,,,,,,,1,")
    done = imported(text, "--signals", 1)
    assert (done.scenario.signal_ids, done.err) == (("1",), "")


def test_a_column_of_remarks_is_no_movement(imported):
    text = street(1, QUIET)
    noted = with_records(
        text.replace(",PED,HOLD", ",PED,Remarks"),
        "Lanes",
        1,
        PermPhase1={"SBR": 4, "Remarks": "checked"},
    )
    assert tables(imported(noted)) == tables(imported(text))


@pytest.mark.parametrize("adjust_s", [-9, -5.4, 25])
def test_no_lost_time_adjustment_breaks_the_tables_that_the_import_writes(adjust_s, imported):
    text = with_records(street(1, QUIET), "Lanes", 1, **{"Lost Time Adjust": {"EBT": adjust_s}})
    scenario = imported(text).scenario  # the yellow of 4.3 s is 4 whole seconds
    assert np.nan_to_num(link(scenario, "1_EBT", "yellow_factor")) == (adjust_s < 0)
