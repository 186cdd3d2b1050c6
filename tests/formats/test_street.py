"""A scenario's street: stored, edited, and compiled again under another demand."""

import csv
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import InputError, read_result, read_scenario
from hpcsignal.compile.demand import with_demand
from hpcsignal.compile.realism import for_the_street
from hpcsignal.compile.upgrade import layout_of
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.studies.identity import scenario_digest
from tests.support.cases import corridor
from tests.support.command import edit
from tests.support.utdf import LANES, link, street, with_records

# The eastbound left turn is also permitted, against 650 + 50 vehicles an hour.
PERMITTED = LANES | {"EBL": (1, 0, 250, 1770, 5, 2, 80)}


def permitted_left(growth=100):
    text = street(1, PERMITTED)
    return with_records(text, "Lanes", 1, SatFlowPerm={}, Growth=[growth] * 12)


def siegloch_vph(opposing_vph, gap_s=4.5, follow_s=2.5):
    return 3600 / follow_s * math.exp(-opposing_vph / 3600 * (gap_s - follow_s / 2))


def rewrite(path, change):
    """Replace a table's rows with what a function makes of them."""
    rows = change([*csv.DictReader(path.read_text().splitlines())])
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, [*{key: None for row in rows for key in row}])
        writer.writeheader()
        writer.writerows(rows)


def set_cells(path, name, **cells):
    rewrite(
        path,
        lambda rows: [row | cells if name == next(iter(row.values())) else row for row in rows],
    )


def drop_row(path, name):
    rewrite(path, lambda rows: [row for row in rows if name != next(iter(row.values()))])


def paths(scenario):
    routes = scenario.routes
    return {
        " ".join(scenario.links.ids[link] for link in links)
        for links in np.split(routes.links, routes.first[1:-1])
    }


@pytest.fixture
def junction(imported):
    """The folder of one imported junction."""
    return imported(permitted_left()).folder


def test_twice_the_demand_has_the_capacities_of_an_import_with_twice_the_traffic(imported):
    usual = imported(permitted_left()).scenario
    twice = with_demand(usual, 2, seed=0)
    assert link(usual, "1_EBL", "permissive_factor") == round(siegloch_vph(700) / 1770, 2)
    assert link(twice, "1_EBL", "permissive_factor") == round(siegloch_vph(1400) / 1770, 2)
    assert twice.links.equals(imported(permitted_left(growth=200)).scenario.links)


def test_without_a_signal_the_capacity_itself_follows_the_opposing_flow(junction):
    (junction / "links.csv").unlink()
    cells = {"yields": "steady", "opposing": "1_WBT", "gap_s": 6, "follow_s": 3}
    set_cells(junction / "road_movements.csv", "1_SBR", **cells)
    set_cells(junction / "lane_groups.csv", "1_SBR", signal_id="")
    drop_row(junction / "detectors.csv", "1_SBR")
    for name in ("phases.csv", "rings.csv"):
        (junction / name).write_text((junction / name).read_text().replace("1_SBR", ""))
    scenario = read_scenario(junction)
    for demand in (1, 1.5):
        capacity_vph = link(with_demand(scenario, demand, 0), "1_SBR", "capacity_vph")
        assert capacity_vph == round(siegloch_vph(650 * demand, 6, 3))


def test_links_that_were_replaced_are_not_compiled_away(junction, tmp_path):
    scenario = read_scenario(junction)
    halved = replace(scenario.links, capacity_vph=scenario.links.capacity_vph / 2)
    scenario = replace(scenario, links=halved)
    assert with_demand(scenario, 2, 0).links.equals(halved)
    write_scenario(tmp_path / "copy", scenario)
    again = read_scenario(tmp_path / "copy")
    assert again.links.equals(halved)
    assert (again.street, again.lane_blocking) == (None, True)


@pytest.mark.parametrize("made", [corridor, lambda: for_the_street(corridor())])
def test_a_street_is_read_as_it_was_written_with_or_without_links_csv(made, tmp_path):
    scenario = made()
    write_scenario(tmp_path, scenario)
    with_links = read_scenario(tmp_path)
    (tmp_path / "links.csv").unlink()
    for again in (with_links, read_scenario(tmp_path)):
        assert again.street == scenario.street
        assert again.links.equals(scenario.links)
        assert paths(again) == paths(scenario)
        assert again.notes == ()


def test_a_run_keeps_its_street(junction, cli, tmp_path):
    cli("evaluate", junction, junction / "field_plan.csv", "--out", tmp_path / "run")
    stored = read_result(tmp_path / "run").scenario
    assert stored.street == read_scenario(junction).street
    assert stored.lane_blocking


def test_an_edit_of_the_street_changes_the_links(junction):
    set_cells(junction / "lane_groups.csv", "1_EBT", lanes=3)
    scenario = read_scenario(junction)
    assert link(scenario, "1_EBT", "capacity_vph") == 5250
    assert "links.csv is out of date" in scenario.notes[0]
    assert "1_EBT" in scenario.notes[0]


def test_paths_follow_the_bays_that_an_edit_adds_and_takes_away(junction):
    assert "100_1 100_1_gate 1_EBT_bay 1_EBT 1_101" in paths(read_scenario(junction))
    set_cells(junction / "roads.csv", "100_1", lane_queues="")
    before = paths(read_scenario(junction))
    assert {"100_1 1_EBL_bay 1_EBL 1_301", "100_1 1_EBT 1_101"} <= before
    set_cells(junction / "lane_groups.csv", "1_EBL", bay_m="")
    set_cells(junction / "lane_groups.csv", "1_EBT", lanes=3, bay_m=30, bay_lanes=1)
    scenario = read_scenario(junction)
    assert {"100_1 1_EBL 1_301", "100_1 1_EBT_bay 1_EBT 1_101"} <= paths(scenario)
    assert link(scenario, "1_EBT_bay", "storage_veh") == 4
    (junction / "links.csv").unlink()
    assert paths(read_scenario(junction)) == paths(scenario)


def test_a_vehicle_keeps_its_own_times_when_a_bay_is_added(tmp_path):
    write_scenario(tmp_path, corridor(signals=1))
    own = {"path": "r1c0E r1c1E_L r1c1N", "link_times_s": "50 7 60"}
    rewrite(tmp_path / "vehicles.csv", lambda rows: [rows[0] | own])
    edit(tmp_path / "scenario.toml", "lane_blocking = false", "lane_blocking = true")
    scenario = read_scenario(tmp_path)
    assert paths(scenario) == {"r1c0E r1c1E_L_bay r1c1E_L r1c1N"}
    assert scenario.routes.travel_s.tolist() == [50, 1, 7, 60]
    assert "link_times_s" in scenario.notes[0]


def test_an_edit_of_links_csv_takes_effect_and_sets_the_street_aside(junction):
    set_cells(junction / "links.csv", "1_EBL", permissive_factor=0.333)
    scenario = read_scenario(junction)
    assert link(with_demand(scenario, 2, 0), "1_EBL", "permissive_factor") == 0.333
    assert "links.csv was edited, at 1_EBL." in scenario.notes[0]
    assert for_the_street(scenario).links is scenario.links


def test_edits_of_both_are_refused_and_each_remedy_works(junction, tmp_path):
    set_cells(junction / "links.csv", "1_EBT", capacity_vph=3000)
    set_cells(junction / "lane_groups.csv", "1_EBT", lane_vph=2000)
    with pytest.raises(InputError, match=r"disagree, at .*1_EBT.*delete links.csv.*format = 1"):
        read_scenario(junction)
    other = shutil.copytree(junction, tmp_path / "other")
    (junction / "links.csv").unlink()
    edit(other / "scenario.toml", "format = 2", "format = 1")
    assert link(read_scenario(junction), "1_EBT", "capacity_vph") == 4000
    assert link(read_scenario(other), "1_EBT", "capacity_vph") == 3000
    assert "street's tables are not used" in read_scenario(other).notes[0]


def test_an_edit_that_shows_in_no_link_still_changes_a_studys_identity(junction):
    before = read_scenario(junction)
    set_cells(junction / "road_movements.csv", "1_WBT", volume_vph=651)
    after = read_scenario(junction)
    assert after.links.equals(before.links)
    assert scenario_digest(after) != scenario_digest(before)


@pytest.mark.parametrize(
    ("file", "name", "cells", "said"),
    [
        ("roads", "100_1", {"speed_mps": "", "free_flow_s": ""}, "the road has no time"),
        ("roads", "100_1", {"lanes": ""}, "the road has no size"),
        ("roads", "100_1", {"lanes": 1.5}, "whole number"),
        ("roads", "1_100", {"road_id": "1_101"}, "is taken"),
        ("roads", "1_100", {"road_id": "1_EBL_bay"}, "is taken"),
        ("lane_groups", "1_EBT", {"road_id": "100_11"}, "Did you mean '100_1'"),
        ("lane_groups", "1_EBT", {"lane_vph": "1,750"}, "thousands"),
        ("lane_groups", "1_EBT", {"lanes": ""}, "lanes is empty"),
        ("lane_groups", "1_EBT", {"bay_lanes": 1}, "needs the bay's length"),
        ("lane_groups", "1_EBL", {"bay_lanes": 2}, "above lanes"),
        ("lane_groups", "1_EBT", {"shared_id": "kerb"}, "go together"),
        ("lane_groups", "1_EBT", {"gives_way": 1}, "gives_way needs"),
        ("road_movements", "1_EBL", {"yields": "always"}, "steady or platoons"),
        ("road_movements", "1_EBL", {"yields": ""}, "need a rule"),
        ("road_movements", "1_EBL", {"volume_vph": ""}, "Give it a volume_vph"),
        ("road_movements", "1_EBL", {"opposing": "1_WB"}, "unknown movement"),
        ("road_movements", "1_EBR", {"lane_group_id": "1_WBT"}, "is on road"),
        ("road_movements", "1_EBR", {"lane_group_id": ""}, "do not meet"),
        ("road_movements", "1_EBR", {"onward_road_id": "100_1"}, "start at one node"),
        ("road_movements", "1_EBR", {"movement_id": "1_EBT"}, "listed already"),
        ("detectors", "1_EBT", {"lane_group_id": "1_EBL"}, "has a detector already"),
    ],
)
def test_a_fault_in_a_streets_table_is_named_with_its_line(file, name, cells, said, junction):
    set_cells(junction / f"{file}.csv", name, **cells)
    with pytest.raises(InputError, match=rf"{file}.csv, line \d+: .*{said}"):
        read_scenario(junction)


def test_a_detector_that_a_controller_needs_cannot_be_dropped(junction):
    drop_row(junction / "detectors.csv", "1_EBL")
    with pytest.raises(InputError, match=r"rings.csv: it lists detectors on 1_EBL"):
        read_scenario(junction)


def test_vehicles_on_a_movement_that_was_dropped_are_noted_and_cannot_be_laid_out(junction):
    drop_row(junction / "road_movements.csv", "1_EBR")
    scenario = read_scenario(junction)
    assert "no movement: from 1_EBT to 1_201" in scenario.notes[1]
    with pytest.raises(InputError, match="100_1 100_1_gate 1_EBT_bay 1_EBT 1_201"):
        layout_of(scenario)


def test_trips_on_a_street_keep_to_its_movements(junction, cli, tmp_path):
    (junction / "zones.csv").write_text("zone_id,link_id\nwest,100_1\nnorth,1_301\n")
    (tmp_path / "trips.csv").write_text("depart_s,origin_zone,destination_zone\n0,west,north\n")
    cli("import", "trips", tmp_path / "trips.csv", "--network", junction, "--out", tmp_path / "new")
    assert paths(read_scenario(tmp_path / "new")) == {"100_1 100_1_gate 1_EBL_bay 1_EBL 1_301"}


def test_the_street_guessed_from_links_has_the_lanes_of_the_stored_one(junction):
    def lanes(scenario):
        return {
            link: [(lane.bay_m, [turn.links for turn in lane.turns]) for lane in road.lanes]
            for link, road in layout_of(scenario).roads.items()
        }

    scenario = read_scenario(junction)
    assert lanes(replace(scenario, street=None)) == lanes(scenario)
    assert [bay_m for bay_m, _ in lanes(scenario)[scenario.links.ids.index("100_1")]] == [
        0,
        0,
        76.2,
    ]


def test_a_crosswalk_is_kept_for_the_street(tmp_path):
    write_scenario(tmp_path, corridor(signals=1))
    (tmp_path / "crosswalks.csv").write_text("crosswalk_id,signal_id,walk_wait_s\nnorth,r1c1,25\n")
    edit(tmp_path / "phases.csv", "r1c1E_R ", "north r1c1E_R ")
    scenario = read_scenario(tmp_path)
    for one in (scenario, replace(scenario, street=None)):
        driven = for_the_street(one)
        (crosswalk,) = driven.links.crosswalks
        assert driven.links.walk_wait_s[crosswalk] == 25
        assert driven.shares()[crosswalk].tolist() == [1, 0, 0, 0]
