"""SUMO's drivers are held to what an incident leaves of a link's capacity."""

import json

import pytest

from tests.support.utdf import PRETIMED, street

pytestmark = pytest.mark.long

LANES = {"EBT": (2, 0, "", 3540, 2, "", 700), "NBT": (1, 0, "", 1800, 4, "", 100)}
PHASES = {2: (111, 40, 4, 1, 5, "", ""), 4: (211, 20, 4, 1, 5, "", "")}


@pytest.fixture
def replayed(cli, tmp_path):
    """Return the existing timing's entry of replay.json."""

    def run(folder):
        out = tmp_path / f"replay{len([*tmp_path.iterdir()])}.json"
        done = cli("replay", folder, "--controllers", "shipped", "--seeds", 1, "--out", out)
        assert done.status == 0, done.err
        return json.loads(out.read_text())["controllers"]["shipped"]

    return run


def with_incident(folder, row):
    (folder / "incidents.csv").write_text(f"link_id,from_s,to_s,capacity_factor\n{row}\n")
    return folder


@pytest.mark.parametrize(
    "row",
    ["1_EBT,600,1500,0.2", "100_1,600,1500,0.1", "100_1,600,1300,0"],
    ids=["at a stop line", "on a road", "a closure that outlasts SUMO's patience"],
)
def test_an_incident_costs_as_much_in_sumo_as_in_the_model(row, imported, replayed):
    folder = imported(street(1, LANES, PHASES, 1, control=PRETIMED)).folder
    before = replayed(folder)
    after = replayed(with_incident(folder, row))
    in_model_s = after["model_mean_delay_s"] - before["model_mean_delay_s"]
    assert in_model_s > 20
    assert after["mean_delay_s"] - before["mean_delay_s"] == pytest.approx(in_model_s, rel=0.15)
    assert (after["teleports"], after["collisions"], after["unfinished"]) == (0, 0, 0)


def test_an_incident_that_sumo_has_no_place_for_is_named(imported, cli, tmp_path):
    folder = with_incident(imported(street(1)).folder, "1_EBL_bay,0,60,0.5")
    done = cli("replay", folder, "--controllers", "shipped", "--seeds", 1, "--out", tmp_path / "r")
    assert "'1_EBL_bay' has an incident, but SUMO's network has no place" in done.out + done.err


def test_an_export_says_that_it_lacks_the_incidents(imported, cli, tmp_path):
    folder = with_incident(imported(street(1, LANES, PHASES)).folder, "1_EBT,0,60,0.5")
    done = cli("export", "sumo", folder, "--out", tmp_path / "sumo")
    assert done.status == 0
    assert "lack the scenario's incidents" in done.out + done.err
