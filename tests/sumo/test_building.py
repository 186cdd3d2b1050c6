"""The SUMO network that is built from a scenario's lanes: its volumes, flows and lights."""

import json
from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest

from hpcsignal import read_result, read_scenario
from hpcsignal.compile.realism import for_the_street
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.sumo.building.wiring import Wiring
from hpcsignal.sumo.config import EXTRAS
from hpcsignal.sumo.tools import elements
from tests.support.cases import PEACHTREE, ROOT, corridor
from tests.support.command import edit, summary
from tests.support.in_sumo import simulate
from tests.support.rings import greens_by_second
from tests.support.utdf import FREE, LANES, PHASES, PRETIMED, cells, changed, street, with_records

pytestmark = pytest.mark.long


@pytest.fixture
def driven(cli, tmp_path):
    """Export a scenario, and run it in SUMO."""

    def run(folder, *more, end_s=None):
        out = tmp_path / f"sumo{len([*tmp_path.iterdir()])}"
        done = cli("export", "sumo", folder, "--out", out)
        assert done.status == 0, done.err
        flags = ["--vehroute-output", "routes.xml", "--vehroute-output.exit-times"]
        flags += ["--end", end_s] if end_s else []
        seen = simulate(out / "scenario.sumocfg", out / "work", *more, flags=flags)
        seen.err, seen.folder, seen.crossings = done.err, out, []
        for vehicle in elements(out / "work" / "routes.xml"):
            route = vehicle.find("route").attrib
            roads = [edge.partition("#")[0] for edge in route["edges"].split()]
            for pair, left_s in zip(pairwise(roads), route["exitTimes"].split(), strict=False):
                seen.crossings += [(*pair, float(left_s))] if pair[0] != pair[1] else []
        return seen

    return run


def shown(scenario, seen, link_id, seconds):
    """Return a lane group's light in SUMO, second by second."""
    link = scenario.links.ids.index(link_id)
    lane = next(one for one in Wiring(scenario).connections if one.turn.group == link)
    states = seen.states[scenario.signal_ids[lane.signal]]
    return "".join(states[scenario.start_time_s + second][lane.light] for second in seconds)


def test_every_counted_turn_is_driven_and_nobody_is_lost(imported, driven):
    done = imported(street(2))
    seen = driven(done.folder)
    turns = Counter(crossing[:2] for crossing in seen.crossings)
    for before, after, column in [
        ("100_1", "1_2", "EBT"),
        ("1_2", "2_302", "EBL"),
        ("1_2", "2_202", "EBR"),
        ("202_2", "2_1", "NBL"),
        ("301_1", "1_100", "SBR"),
    ]:
        assert turns[before, after] == pytest.approx(LANES[column][-1], abs=1)
    assert seen.trips.keys() == {*done.scenario.vehicles.ids}
    assert not any(word in seen.printed for word in ("Teleporting", "collision", "Missing yellow"))


@pytest.mark.parametrize("through_vph", [1650, 1850])
def test_a_queue_leaves_at_the_files_saturation_flow(through_vph, imported, driven):
    flows_vph = {"EBT": 2 * through_vph, "NBL": 0.95 * through_vph, "WBR": 0.85 * through_vph}
    lanes = {
        name: (
            2 if name == "EBT" else 1,
            0,
            "",
            round(flow),
            4 if name == "NBL" else 2,
            "",
            round(flow * 0.6),
        )
        for name, flow in flows_vph.items()
    }
    phases = {2: (111, 36, 4, 2, 5, "", ""), 4: (211, 36, 4, 2, 5, "", "")}
    seen = driven(imported(street(1, lanes, phases, 1, control=PRETIMED)).folder, end_s=1200)
    passed = Counter(road for road, _, second in seen.crossings if 288 <= second < 1008)
    for road, name in (("100_1", "EBT"), ("201_1", "NBL"), ("101_1", "WBR")):
        assert passed[road] == pytest.approx(10 * 30 * flows_vph[name] / 3600, rel=0.1)


def test_pretimed_lights_are_the_files_to_the_second(imported, driven):
    text = street(2, control=PRETIMED)
    done = imported(text)
    seen = driven(done.folder, end_s=400)
    for column in ("EBT", "EBL", "NBL", "SBT"):
        phase = LANES[column][4]
        start_s, yield_s = (
            float(cells(text, "Phases", n, 2)[phase - 1]) for n in ("Start", "Yield")
        )
        lights = shown(done.scenario, seen, f"2_{column}", range(360))
        green = [
            (second - start_s + 1e-6) % 120 < (yield_s - start_s) % 120 for second in range(360)
        ]
        assert [light == "G" for light in lights] == green
        assert {len([*run]) for light, run in groupby(lights.strip("y")) if light == "y"} == {
            round(PHASES[phase][2])
        }


@pytest.mark.parametrize("control", [3, FREE])
def test_actuated_controllers_are_actuated_and_give_the_greens_that_ours_do(
    control, imported, driven
):
    done = imported(street(2, control=control))
    seen, seconds = driven(done.folder, end_s=3600), range(120, 3600)
    ours = greens_by_second(done.scenario, done.scenario.field_plan, 1)[120:3600]
    for column in ("EBT", "WBL", "NBT", "SBL"):
        lights = shown(done.scenario, seen, f"2_{column}", seconds)
        in_model = np.mean([str(LANES[column][4]) in phases for phases in ours])
        assert lights.count("G") / len(lights) == pytest.approx(in_model, abs=0.04)
        greens_s = [len([*run]) for light, run in groupby(lights.strip("G")) if light == "G"]
        assert len({*greens_s}) > 2
        assert min(greens_s) >= PHASES[LANES[column][4]][4]


def test_a_controller_that_nema_cannot_run_is_still_actuated_and_in_step(imported, driven):
    lanes = {
        name: (1, 0, "", 1800, phase, "", vph)
        for name, phase, vph in (("EBT", 2, 500), ("NBT", 4, 90), ("SBT", 8, 90))
    }
    phases = {
        phase: (place, 30, 4, 1, 6, "", "") for phase, place in ((2, 111), (4, 211), (8, 311))
    }
    done = imported(street(1, lanes, phases))
    seen = driven(done.folder, end_s=1800)
    side, main = (shown(done.scenario, seen, name, range(90, 1800)) for name in ("1_NBT", "1_EBT"))
    assert 0.03 < side.count("G") / len(side) < 0.2
    assert {(90 + at + 1) % 90 for at in range(len(main)) if main[at : at + 2] == "Gy"} == {48}


def test_a_street_that_drives_on_the_left_gives_way_on_the_other_side(imported, driven):
    lanes = {"EBR": (1, 0, 250, 1770, "", 2, 100), "EBT": (2, 0, "", 3540, 2, "", 500)}
    lanes |= {"WBT": (2, 0, "", 3540, 6, "", 900), "NBT": (1, 0, "", 1800, 4, "", 100)}
    done = imported(street(1, lanes), "--drives-on", "left")
    seen = driven(done.folder, end_s=600)
    assert 'lefthand="true"' in (seen.folder / "network.net.xml").read_text()
    assert {*shown(done.scenario, seen, "1_EBR", range(600))} == {"g", "y", "r"}
    assert "collision" not in seen.printed


def test_a_retimed_controller_runs_its_new_cycle_in_sumo(imported, driven, cli, tmp_path):
    done = imported(with_records(street(2), "Phases", 1, Recall=[0, 3, 0, 1, 0, 3, 0, 1]))
    flags = ("--method", "cyclic", "--iterations", 1, "--days", 2, "--cycle", 96)
    cli("run", done.folder, *flags, "--out", tmp_path / "run")
    cli("export", "sumo", tmp_path / "run", "--out", tmp_path / "plan.xml")
    result, seen = (
        read_result(tmp_path / "run"),
        driven(done.folder, tmp_path / "plan.xml", end_s=900),
    )
    lights, ours = (
        shown(done.scenario, seen, "1_EBT", range(900)),
        greens_by_second(done.scenario, result.plan, 0),
    )
    ends_s = [at for at in range(100, 899) if lights[at : at + 2] == "Gy"]
    ours_s = [at for at in range(100, 899) if "2" in ours[at] - ours[at + 1]]
    # Ours goes on for longer in a cycle in which nobody calls the phase after it.
    assert ends_s[0] % 96 == pytest.approx(np.median(np.mod(ours_s, 96)), abs=1)
    assert {*np.diff(ends_s)} == {96}


def test_peachtrees_plan_for_the_street_gains_in_sumo(cli, tmp_path):
    job = ROOT / "jobs" / "peachtree_street.toml"
    cli("run", job, "--iterations", 1, "--samples", 4, "--out", tmp_path)
    done = cli("replay", tmp_path, "--seeds", 1, "--controllers", "plan", "shipped")
    plan, shipped = json.loads((tmp_path / "replay.json").read_text())["controllers"].values()
    assert plan["mean_delay_s"] < 0.65 * shipped["mean_delay_s"]
    assert (plan["teleports"], plan["collisions"], plan["unfinished"]) == (0, 0, 0)
    assert "in SUMO" in done.out


def test_the_street_changes_the_model_of_a_scenario_but_not_its_network(peachtree, cli, tmp_path):
    street_like = for_the_street(peachtree)
    assert (street_like.startup_lost_s, street_like.yellow_factor) == (2, 0)
    assert (peachtree.startup_lost_s, peachtree.yellow_factor) == (0, 0.5)
    write_scenario(tmp_path / "street", street_like)
    for name, folder in (("one", PEACHTREE), ("other", tmp_path / "street")):
        cli("export", "sumo", folder, "--out", tmp_path / name)
    one, other = ((tmp_path / name / "programs.add.xml").read_text() for name in ("one", "other"))
    assert one == other


def test_a_generated_street_with_odd_ids_is_replayed_and_controlled(cli, tmp_path):
    scenario = corridor(signals=2, minutes=4)
    vehicles = replace(
        scenario.vehicles, ids=tuple(f"<car|{name}>" for name in scenario.vehicles.ids)
    )
    write_scenario(
        tmp_path / "s", replace(scenario, vehicles=vehicles, signal_ids=("Straße&1", "_b;"))
    )
    done = cli("replay", tmp_path / "s", "--seeds", 1, "--controllers", "shipped", "actuated")
    assert "no existing timing" in done.err
    outcomes = json.loads((tmp_path / "s" / "replay.json").read_text())["controllers"]
    assert outcomes["actuated"]["seeds"][0]["vehicles"] == len(vehicles.ids)
    assert cli("control", tmp_path / "s", "--out", tmp_path / "drive", "--no-report").status == 0
    drive = summary(tmp_path / "drive")
    assert (drive["vehicles"], drive["unfinished"]) == (len(vehicles.ids), 0)
    assert drive["mean_delay_s"] < outcomes["actuated"]["mean_delay_s"]


def test_closed_loop_leaves_a_locked_controller_to_its_program(imported, cli, tmp_path):
    quiet = {name: (*group[:-1], group[-1] // 10) for name, group in LANES.items()}
    scenario = imported(changed(street(2, quiet), "Timeplans", "Lock Timings", 1, 0, 1)).scenario
    vehicles = scenario.vehicles
    early = replace(vehicles, depart_s=vehicles.depart_s // 12)
    write_scenario(tmp_path / "s", replace(scenario, vehicles=early))
    assert cli("control", tmp_path / "s", "--out", tmp_path / "drive").status == 0
    drive = summary(tmp_path / "drive")
    assert (drive["unfinished"], drive["collisions"]) == (0, 0)
    assert any("is locked" in warning for warning in drive["warnings"])


def test_a_detectors_length_is_that_of_its_loops_in_sumo(imported, cli, tmp_path):
    folder = imported(street(1)).folder
    edit(folder / "detectors.csv", "1_EBL,15", "1_EBL,25")
    cli("export", "sumo", folder, "--out", tmp_path / "sumo")
    loops = {loop.get("id"): loop.get("length") for loop in elements(tmp_path / "sumo" / EXTRAS)}
    assert (loops["1_EBL#2.0"], loops["1_WBL#2.0"]) == ("25.00", "15.00")


def test_what_keeps_a_scenario_out_of_sumo_is_named(folder, cli, tmp_path):
    assert "a scenario has no plan" in cli("replay", folder, "--controllers", "plan").err
    assert "not an empty folder" in cli("export", "sumo", folder, "--out", folder).err
    (folder / "nodes.csv").unlink()
    assert "Add it to nodes.csv" in cli("export", "sumo", folder, "--out", tmp_path / "out").err
    edit(folder / "links.csv", ",lanes,", ",unknown,")
    assert read_scenario(folder)
    for words in (("replay", folder), ("run", folder, "--street", "--out", tmp_path / "out")):
        assert "in the column lanes" in cli(*words).err
    assert not (tmp_path / "out").exists()
