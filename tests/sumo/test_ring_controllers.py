"""Actuated controllers with rings in SUMO: stepped by us in a replay, and exported as its own."""

import json
import random
import re
from itertools import groupby, pairwise, product

import libsumo
import pytest

from hpcsignal.sumo.building.wiring import Wiring
from hpcsignal.sumo.day import Day
from hpcsignal.sumo.drive import drive
from hpcsignal.sumo.trials import SumoTrial
from tests.report.pages import LAGGING, LEADING, LONGER, timing_text
from tests.support.in_sumo import intergreens, simulate
from tests.support.utdf import FREE, LANES, PHASES, street, with_records

pytestmark = pytest.mark.long

QUIET = {name: (*group[:-1], group[-1] // 4) for name, group in LANES.items()}


@pytest.fixture
def timed(cli, tmp_path):
    """Evaluate the text of a timing, and return the run's folder."""

    def run(scenario, text):
        (tmp_path / "timing.csv").write_text(text)
        done = cli("evaluate", scenario, tmp_path / "timing.csv", "--out", tmp_path / "run")
        assert done.status == 0, done.err
        return tmp_path / "run"

    return run


@pytest.fixture
def exported(cli, tmp_path):
    """Export a scenario and a run of it, and drive those files in SUMO."""

    def run(scenario, folder, *flags):
        assert cli("export", "sumo", scenario, "--out", tmp_path / "sumo").status == 0
        done = cli("export", "sumo", folder, "--out", tmp_path / "plan.xml")
        config = tmp_path / "sumo" / "scenario.sumocfg"
        seen = simulate(config, tmp_path / "work", tmp_path / "plan.xml", flags=flags)
        seen.notes = done.err
        seen.programs = (tmp_path / "plan.xml").read_text()
        return seen

    return run


def replayed(cli, folder, *controllers):
    done = cli("replay", folder, "--seeds", 1, "--controllers", *controllers)
    assert done.status == 0, done.err
    return json.loads((folder / "replay.json").read_text())["controllers"]


def busy_northbound(**records):
    """Phase 8 has maximum recall and a fixed force-off, so it takes the time that 7 leaves."""
    volumes = {"NBL": (3, 40), "NBT": (8, 650), "SBL": (7, 40), "SBT": (4, 200)}
    volumes |= {"EBT": (2, 250), "WBT": (6, 250)}
    lanes = {
        name: (1, 0, 250 if name.endswith("L") else "", 1770, phase, "", vph)
        for name, (phase, vph) in volumes.items()
    }
    places = {2: (112, 36), 4: (211, 34), 3: (212, 30), 6: (122, 36), 7: (221, 12), 8: (222, 52)}
    phases = {
        phase: (place, split_s, *((3, 1) if phase % 2 else (4, 2)), 5, "", "")
        for phase, (place, split_s) in places.items()
    }
    records = {"Recall": ["", 3, 0, 3, "", 3, 0, 3], "VehExt": ["", 2, 2, 2, "", 2, 2, 2]} | records
    records.setdefault("InhibitMax", ["", 1, 0, 1, "", 1, 0, 1])
    return with_records(street(1, lanes, phases, peak_factor=1), "Phases", 1, **records)


SHORT_8 = "signal_id,phase_id,split_s,cycle_s,controller_offset_s\n" + "".join(
    f"1,{phase},{split_s},100,0\n"
    for phase, split_s in ((2, 36), (4, 34), (3, 30), (6, 36), (7, 30), (8, 34))
)


def test_a_split_that_a_fixed_force_off_makes_up_for_changes_nothing_anywhere(
    imported, timed, exported, cli
):
    scenario = imported(busy_northbound()).folder
    run = timed(scenario, SHORT_8)
    plan, shipped = replayed(cli, run, "plan", "shipped").values()
    assert plan["model_mean_delay_s"] == pytest.approx(shipped["model_mean_delay_s"], rel=0.02)
    assert plan["mean_delay_s"] == pytest.approx(shipped["mean_delay_s"], rel=0.05)
    seen = exported(scenario, run)
    assert seen.mean_delay_s == pytest.approx(shipped["mean_delay_s"], rel=0.15)
    assert "force-off" not in seen.notes


def test_a_floating_force_off_does_not_make_up_for_it(imported, timed, exported, cli):
    scenario = imported(busy_northbound(InhibitMax=["", 1, 0, 1, "", 1, 0, 0])).folder
    run = timed(scenario, SHORT_8)
    plan, shipped = replayed(cli, run, "plan", "shipped").values()
    for key in ("model_mean_delay_s", "mean_delay_s"):
        assert plan[key] > 3 * shipped[key]
    assert exported(scenario, run).mean_delay_s > 3 * shipped["mean_delay_s"]


def side_street_greens_s(scenario, folder, controller, **settings):
    """Drive ten minutes, and return the length of each green that SUMO shows to phase 4."""
    light = lights_by_link(scenario)["1_SBT"]
    letters = []

    def observe(time_s, lights, simulator):
        letters.append(libsumo.trafficlight.getRedYellowGreenState("1")[light])

    folder.mkdir()
    day = Day(scenario, None, end_s=scenario.start_time_s + 600)
    drive(SumoTrial(day, controller, 1, **settings), folder, observe)
    return [len([*run]) for letter, run in groupby(letters) if letter == "G"][1:-1]


def test_pedestrians_call_their_crosswalk_in_a_drive(imported, tmp_path):
    greens_s = {}
    for calls in (0, 400):
        text = with_records(street(1, QUIET), "Phases", 1, PedCalls=["", "", "", calls])
        greens_s[calls] = side_street_greens_s(
            imported(text).scenario, tmp_path / str(calls), "shipped"
        )
    walk_and_flashing_s = 7 + 15
    assert max(greens_s[0]) < walk_and_flashing_s <= min(greens_s[400])


def test_a_signal_that_closed_loop_leaves_alone_runs_as_it_does_without_it(imported, tmp_path):
    text = with_records(street(2, QUIET), "Phases", 1, PedCalls=["", "", "", 400])
    scenario = imported(text).scenario
    greens_s = side_street_greens_s(scenario, tmp_path / "drive", "max_pressure", signals=("2",))
    assert min(greens_s) >= 7 + 15


def test_the_export_names_what_it_cannot_keep(imported, timed, cli, tmp_path):
    records = {"PedCalls": ["", "", "", 20], "InhibitMax": [1, 1, 1, 0, 1, 1, 1, 1]}
    scenario = imported(with_records(street(1, QUIET), "Phases", 1, **records)).folder
    run = timed(scenario, timing_text({(1, 0): (0, LAGGING)}))
    notes = cli("export", "sumo", run, "--out", tmp_path / "plan.xml").err
    for note in (
        "no calls from pedestrians, which these signals have: 1.",
        "these phases get fixed ones: 4 at signal 1.",
        "their whole split every cycle: 1 at signal 1.",
        "rounded up, out of their longest greens: 1.",
    ):
        assert note in notes


def lights_by_link(scenario):
    connections = Wiring(scenario).connections
    return {scenario.links.ids[one.turn.group]: one.light for one in connections}


def assert_clears(scenario, states, lanes, phases):
    """Each phase's own light has its minimum green, its yellow and its all-red, every time."""
    light_of = lights_by_link(scenario)
    gaps_s = intergreens(states)
    for name, group in lanes.items():
        if not group[4] or f"1_{name}" not in light_of:
            continue
        _, _, yellow_s, all_red_s, min_green_s, *_ = phases[group[4]]
        light = light_of[f"1_{name}"]
        letters = [state[light] for state in states.values()]
        runs = [(letter, len([*run])) for letter, run in groupby(letters)][1:-1]
        ends = [(one, after) for one, after in pairwise(runs) if one[0] == "G"]
        assert len(ends) > 3
        for (_, green_s), (letter, time_s) in ends:
            assert (letter, time_s >= yellow_s, green_s >= min_green_s) == ("y", True, True), name
        others = [gap_s for (first, _), gap_s in gaps_s.items() if first == light]
        assert min(others) >= yellow_s + all_red_s, name


@pytest.mark.parametrize("seed", range(8))
def test_every_green_ends_with_its_clearance_at_a_change_of_plan(seed, imported, timed, exported):
    rng = random.Random(seed)
    lanes = (LANES, QUIET)[seed % 2]
    done = imported(street(1, lanes))
    plans = {
        (1, from_s): (rng.randrange(110), rng.choice((LEADING, LAGGING, LONGER)))
        for from_s in range(0, 3000, 500)
    }
    seen = exported(done.folder, timed(done.folder, timing_text(plans)), "--end", 3400)
    assert "hold their coordinated green" in seen.notes
    assert len(re.findall("<wautSwitch", seen.programs)) == 10
    assert "Missing yellow" not in seen.printed
    assert_clears(done.scenario, seen.states["1"], lanes, PHASES)


def test_so_it_does_at_a_controller_that_nema_cannot_hold(imported, timed, exported):
    lanes = {
        name: (1, 0, "", 1800, phase, "", vph)
        for name, phase, vph in (("EBT", 2, 500), ("NBT", 4, 150), ("SBT", 8, 150))
    }
    places = {2: 111, 4: 211, 8: 311}
    phases = {phase: (place, 30, 3.5, 1.5, 6, "", "") for phase, place in places.items()}
    done = imported(street(1, lanes, phases))
    rows = ["signal_id,from_s,cycle_s,controller_offset_s,phase_id,split_s"]
    for number, phase in product(range(6), phases):
        split_s = 20 + 5 * (number % 3)
        rows.append(f"1,{400 * number},{3 * split_s},{11 * number % 60},{phase},{split_s}")
    seen = exported(done.folder, timed(done.folder, "\n".join(rows)), "--end", 2600)
    assert len(re.findall("<wautSwitch", seen.programs)) == 10
    assert_clears(done.scenario, seen.states["1"], lanes, phases)


def test_a_free_controller_has_no_sure_green_so_its_first_plan_stays(imported, timed, exported):
    done = imported(street(1, control=FREE))
    plans = {(1, 0): (0, LEADING), (1, 300): (0, LONGER)}
    seen = exported(done.folder, timed(done.folder, timing_text(plans)), "--end", 1200)
    assert "the first runs all day: 1." in seen.notes
    assert "WAUT" not in seen.programs
    assert re.findall(r'programID="(\w+)"', seen.programs)[-1] == "hpcsignal"
    assert_clears(done.scenario, seen.states["1"], LANES, PHASES)
