"""SUMO's own actuated programs: their limits, and the type NEMA as a ring-barrier controller."""

import json
from itertools import groupby

import pytest

from hpcsignal import read_scenario
from hpcsignal.model.rings import MAXIMUM_RECALL, NO_RECALL
from tests.support.command import summary
from tests.support.in_sumo import simulate
from tests.support.rings import greens_by_second
from tests.support.town import town

STATES = {2: "rrrGGgrrrrrr", 6: "rrrrrrrrrGGg", 4: "GGgrrrrrrrrr", 8: "rrrrrrGGgrrr"}
SETTINGS = {
    "ring1": "0,2,0,4",
    "ring2": "0,6,0,8",
    "barrierPhases": "4,8",
    "coordinatePhases": "2,6",
}
SETTINGS |= {"coordinate-mode": "true", "total-cycle-length": 60, "minRecall": "2,6"}


def nema(**settings):
    params = "".join(f'<param key="{k}" value="{v}"/>' for k, v in (SETTINGS | settings).items())
    phases = "".join(
        f'<phase name="{name}" state="{state}" duration="99" minDur="7" '
        f'maxDur="{30 if name in (2, 6) else 20}" vehext="2.5" yellow="3" red="2"/>'
        for name, state in STATES.items()
    )
    return f'<tlLogic id="A" type="NEMA" programID="mine" offset="17">{params}{phases}</tlLogic>'


@pytest.fixture
def taken(tmp_path, cli):
    def run(*flags, more=""):
        config = town(tmp_path / "town", *flags, more=more)
        done = cli("import", "sumo", config, "--out", tmp_path / "ours")
        assert done.status == 0, done.err
        done.folder, done.scenario = tmp_path / "ours", read_scenario(tmp_path / "ours")
        return done

    return run


@pytest.mark.parametrize("kind", ["TS2", "Type170"])
def test_a_coordinated_program_imports_with_its_rings_and_its_offset(kind, taken, tmp_path):
    done = taken(more=nema(controllerType=kind, maxRecall="4,8"))
    scenario, rows = done.scenario, done.scenario.rings.rows
    assert (scenario.signal_ids, scenario.rings.ids) == (("A", "B"), (*"2648",))
    assert rows[["min_green_ds", "passage_ds", "split_ds"]].tolist()[1:3] == [
        (70, 25, 350),
        (70, 25, 250),
    ]
    assert (rows["recall"][2], rows["runs_free"].any()) == (MAXIMUM_RECALL, False)
    states = simulate(done.folder / "sumo" / "scenario.sumocfg", tmp_path / "work").states["A"]
    ours = ["2" in phases for phases in greens_by_second(scenario, scenario.field_plan, 0)]
    assert ours[120:300] == [states[3600 + second][3] == "G" for second in range(120, 300)]


def test_a_retimed_program_goes_back_as_nema(taken, cli, tmp_path):
    done = taken(more=nema(latchingDetectors="4"))
    assert done.scenario.rings.rows["recall"][2] == NO_RECALL
    assert "'latchingDetectors' is left out" in done.out
    flags = ("--method", "cyclic", "--iterations", 3, "--days", 4, "--cycle", 44)
    cli("run", done.folder, *flags, "--out", tmp_path / "run")
    cli("export", "sumo", tmp_path / "run", "--out", tmp_path / "plan.xml")
    assert 'key="total-cycle-length" value="44"' in (tmp_path / "plan.xml").read_text()
    cli("replay", tmp_path / "run", "--seeds", 1, "--controllers", "plan", "shipped", "webster")
    outcomes = json.loads((tmp_path / "run" / "replay.json").read_text())["controllers"]
    assert outcomes["plan"]["mean_delay_s"] < outcomes["shipped"]["mean_delay_s"]
    assert "failed" not in outcomes["webster"]


def test_netconverts_nema_signals_are_timed_and_closed_loop_does_as_well(taken, cli, tmp_path):
    done = taken("--tls.default-type", "NEMA")
    assert done.scenario.rings.rows["runs_free"].all()
    cli("control", done.folder, "--out", tmp_path / "drive", "--sees", "turns", "--range", 200)
    shipped = simulate(
        done.folder / "sumo" / "scenario.sumocfg", tmp_path / "work", flags=["--seed", 1]
    )
    assert summary(tmp_path / "drive")["mean_delay_s"] < 1.1 * shipped.mean_delay_s


def test_a_program_whose_splits_miss_its_cycle_keeps_itself_and_says_why(taken):
    done = taken(more=nema(**{"total-cycle-length": 70, "ignore-errors": "true"}))
    assert (done.scenario.signal_ids, "do not add up" in done.out) == (("B",), True)


def test_no_green_is_shorter_than_its_min_dur(taken, cli, tmp_path):
    steps = [("rrrGGgrrrGGg", 20), ("rrryyyrrryyy", 0), ("GGgrrrGGgrrr", 12), ("yyyrrryyyrrr", 0)]
    phases = "".join(
        f'<phase state="{state}" duration="30" minDur="{s}" maxDur="50"/>'
        if s
        else f'<phase state="{state}" duration="3"/>'
        for state, s in steps
    )
    done = taken(more=f'<tlLogic id="A" type="actuated" programID="mine">{phases}</tlLogic>')
    assert done.scenario.phases.min_green_s[:2].tolist() == [20, 12]
    cli("run", done.folder, "--iterations", 1, "--samples", 0, "--out", tmp_path / "run")
    cli("export", "sumo", tmp_path / "run", "--out", tmp_path / "plan.xml")
    seen = simulate(
        done.folder / "sumo" / "scenario.sumocfg", tmp_path / "work", tmp_path / "plan.xml"
    )
    greens = [(state, len([*run])) for state, run in groupby(seen.states["A"].values())][1:-1]
    assert len(greens) > 8
    assert all(time_s >= dict(steps)[state] for state, time_s in greens)
