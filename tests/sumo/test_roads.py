"""How the SUMO import turns edges, lanes and vehicle types into a scenario."""

import numpy as np
import pytest

from hpcsignal import read_scenario
from hpcsignal.compile.demand import with_demand
from hpcsignal.sumo.tools import elements, run_tool
from tests.support.town import town

NODES = """<nodes><node id="w" x="-400" y="0"/><node id="bend" x="-200" y="0"/>
<node id="X" x="0" y="0" type="traffic_light"/><node id="fork" x="100" y="0"/>
<node id="e" x="300" y="0"/><node id="n" x="0" y="200"/><node id="s" x="0" y="-200"/></nodes>"""
EDGES = """<edges><edge id="far" from="w" to="bend" numLanes="2"/>
<edge id="near" from="bend" to="X" numLanes="2"/><edge id="out" from="X" to="fork" numLanes="2"/>
<edge id="end" from="fork" to="e"/><edge id="side" from="s" to="X"/>
<edge id="north" from="X" to="n"/></edges>"""
# Link 0 is the side street, and the last is the left turn.
GREENS = ("Grrr", "rGGr", "rGGG")
FLOWS = """<flow id="through" from="far" to="end" end="300" number="60"/>
<flow id="left" from="far" to="north" end="300" number="10"/>
<flow id="side" from="side" to="north" end="300" number="10"/>"""


@pytest.fixture
def imported(tmp_path, cli):
    def run(through_lanes=(0, 1), onward_lanes=(0, 1), types="", greens=GREENS):
        turns = [("near", "out", lane, lane) for lane in through_lanes]
        turns += [("near", "north", 1, 0), ("side", "north", 0, 0)]
        turns += [("out", "end", lane, 0) for lane in onward_lanes]
        connections = "".join(
            '<connection from="{}" to="{}" fromLane="{}" toLane="{}"/>'.format(*turn)
            for turn in turns
        )
        states = [green[: 1 + len(through_lanes)] + green[-1] for green in greens]
        steps = "".join(f'<phase duration="20" state="{state}"/>' for state in states)
        files = {
            "nod.xml": NODES,
            "edg.xml": EDGES,
            "con.xml": f"<connections>{connections}</connections>",
            "rou.xml": f"<routes>{types}{FLOWS}</routes>",
            "add.xml": f'<add><tlLogic id="X" type="static" programID="p">{steps}</tlLogic></add>',
        }
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        plain = ("-n", "nod.xml", "-e", "edg.xml", "-x", "con.xml")
        run_tool("netconvert", *plain, "-o", "x.net.xml", folder=tmp_path)
        out = tmp_path / f"out{len(list(tmp_path.iterdir()))}"
        more = ("--routes", tmp_path / "rou.xml", "--additional", tmp_path / "add.xml")
        done = cli("import", "sumo", tmp_path / "x.net.xml", *more, "--out", out)
        return done.err or read_scenario(out)

    return run


def column(scenario, name):
    return dict(zip(scenario.links.ids, getattr(scenario.links, name).tolist(), strict=True))


def marked(scenario, name):
    return {link for link, value in column(scenario, name).items() if value > 0}


def test_edges_that_only_continue_are_one_link_and_junctions_are_guarded(imported):
    scenario = imported()
    assert "near" not in scenario.links.ids
    assert column(scenario, "length_m")["far"] == pytest.approx(400, abs=10)
    assert marked(scenario, "keep_clear") == {"out", "north"}
    assert marked(scenario, "single_file") == {"side", "north"}
    assert marked(scenario, "max_red_s") == {"side|north", "near|north"}


def test_a_turn_with_no_lane_to_itself_shares_a_gate(imported):
    assert "near|lane0" in imported(through_lanes=(0, 1)).links.ids
    assert "near|lane0" not in imported(through_lanes=(0,)).links.ids


def test_a_lane_that_does_not_lead_on_counts_half(imported):
    capacities = [
        column(imported(onward_lanes=lanes), "capacity_vph")["near|out"] for lanes in ((0, 1), (0,))
    ]
    assert capacities == [3400, 2550]


@pytest.mark.parametrize(
    "attributes",
    ["", 'speedDev="0"', 'speedFactor="normc(1,0.2,0.2,2)"', 'vClass="truck"', 'vClass="bus"'],
)
def test_the_samples_speeds_vary_as_much_as_sumos(attributes, imported, tmp_path):
    scenario = imported(types=f'<vType id="DEFAULT_VEHTYPE" {attributes}/>')
    run_tool("sumo", "-c", scenario.sumo_config, "--tripinfo-output", "trips.xml", folder=tmp_path)
    factors = [float(trip.get("speedFactor")) for trip in elements(tmp_path / "trips.xml")]
    assert scenario.speed_spread / 1.7 == pytest.approx(np.std(factors), abs=0.025)


def test_vehicles_keep_the_types_that_a_default_distribution_gave_them(imported):
    types = '<vType id="quick"/><vType id="slow" maxSpeed="4"/>'
    scenario = imported(
        types=f'<vTypeDistribution id="DEFAULT_VEHTYPE">{types}</vTypeDistribution>'
    )
    trips_s = scenario.routes.trip_s[scenario.vehicles.route]
    assert 20 < np.count_nonzero(trips_s > 100) < 60


def test_a_signal_that_starves_a_turn_is_not_timed_and_the_message_says_why(imported):
    assert "no green for the vehicles from 'near' to 'north'" in imported(greens=GREENS[:2])


def test_a_permitted_turns_capacity_follows_the_demand(cli, tmp_path):
    def factors(vehicles, demand):
        folder = tmp_path / f"town{vehicles}"
        config = town(folder)
        flows = (
            f'<flow id="back" from="-Be" to="-wA" begin="3600" end="3900" number="{vehicles}"/>'
            '<vehicle id="left" depart="3900"><route edges="wA -anA"/></vehicle>'
        )
        (folder / "own.rou.xml").write_text(f"<routes>{flows}</routes>")
        cli("import", "sumo", config, "--routes", folder / "own.rou.xml", "--out", folder / "out")
        scenario = read_scenario(folder / "out")
        scaled = with_demand(scenario, demand, seed=0)
        return [column(one, "permissive_factor")["wA|-anA"] for one in (scenario, scaled)]

    usual, doubled = factors(20, demand=2)
    # 240 vehicles an hour oppose it, all within half of the time.
    assert usual == round(1440 * np.exp(-480 / 3600 * 3.75) / 1700, 2)
    assert doubled == factors(40, demand=1)[0] < usual
