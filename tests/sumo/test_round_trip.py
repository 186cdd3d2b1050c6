"""Import, export and replay, with SUMO itself on small networks made here."""

import json
from xml.etree import ElementTree

import pytest

from hpcsignal import Options, evaluate, read_result, read_scenario
from hpcsignal.signals.rules import rules_of
from hpcsignal.sumo import tools
from hpcsignal.sumo.driving import whole_seconds
from hpcsignal.sumo.tools import run_tool
from tests.support.cases import ROOT
from tests.support.command import contents
from tests.support.town import town


def states_in_sumo(scenario_folder, *more):
    """Return what signal A shows in each second, and what SUMO printed."""
    sumo = scenario_folder / "sumo"
    work = scenario_folder.parent
    (work / "save.add.xml").write_text(
        '<additional><timedEvent type="SaveTLSStates" source="A" dest="states.xml"/></additional>'
    )
    files = [sumo / "types.add.xml", sumo / "programs.add.xml", *more, work / "save.add.xml"]
    printed = run_tool(
        "sumo",
        "-c",
        sumo / "scenario.sumocfg",
        "-a",
        ",".join(map(str, files)),
        "--end",
        5600,
        "--no-step-log",
        folder=work,
    )
    return {
        int(float(e.get("time"))) - 3600: e.get("state")
        for e in ElementTree.parse(work / "states.xml").getroot()
    }, printed


def assert_greens_shown(scenario, plan, shown, until_s):
    rows = [row for row in plan.rows.tolist() if row[0] == 0 and row[2] < until_s]
    assert len(rows) > 3
    for _, phase, start_s, green_s, yellow_s, _ in rows:
        assert {shown[s] for s in range(start_s, start_s + green_s)} <= {
            scenario.phases.sumo_states[phase]
        }
        assert all("y" in shown[start_s + green_s + s] for s in range(yellow_s))


@pytest.mark.oldest
def test_import_optimise_export_and_replay(tmp_path, cli):
    config = town(tmp_path / "town")
    theirs = contents(config.parent)
    said = cli("import", "sumo", config, "--out", tmp_path / "ours").out
    for words in (
        "Took 103 vehicles, 2 signals",
        "1 vehicles that depart outside",
        "1 persons",
        "1 vehicles whose departure is triggered",
    ):
        assert words in said
    scenario = read_scenario(tmp_path / "ours")
    assert (scenario.start_time_s, scenario.notes, "=bus" in scenario.vehicles.ids) == (
        3600,
        (),
        True,
    )
    assert len(scenario.phases.permissive)

    assert cli("run", tmp_path / "ours", "--out", tmp_path / "run", "--iterations", 7).status == 0
    result = read_result(tmp_path / "run")
    assert result.summary["samples"]["count"] == scenario.samples > 8
    assert cli("export", "sumo", tmp_path / "run", "--out", tmp_path / "plan.add.xml").status == 0
    shown, printed = states_in_sumo(tmp_path / "ours", tmp_path / "plan.add.xml")
    assert "tlLogic" not in printed
    assert_greens_shown(scenario, result.plan, shown, until_s=300)
    phases = scenario.phases.sumo_states[: scenario.phases.first[1]]
    assert {*phases} <= {shown[second] for second in range(1800, 1990)}
    for state in {*shown.values()}:
        assert any(
            all(b in "Gg" for a, b in zip(state, phase, strict=True) if a in "Gg")
            for phase in phases
        )

    assert cli("replay", tmp_path / "run", "--seeds", 2).status == 0
    outcomes = json.loads((tmp_path / "run" / "replay.json").read_text())["controllers"]
    assert [len(outcome["seeds"]) for outcome in outcomes.values()] == [2] * 5
    ours = outcomes["plan"]
    stored = json.loads((ROOT / "tests/stored/format_1/replay.json").read_text())["controllers"]
    assert all({*stored[name]} <= {*outcomes[name]} for name in stored)
    assert ours["mean_delay_s"] < outcomes["shipped"]["mean_delay_s"]
    assert (ours["teleports"], ours["collisions"], ours["unfinished"]) == (0, 0, 0)
    assert ours["model_mean_delay_s"] == result.summary["mean_delay_s"]
    assert contents(config.parent) == theirs


def test_the_field_plan_is_the_program_in_force_on_sumos_clock(tmp_path, cli):
    steps = (
        ("GGgrrrGGgrrr", 11),
        ("yyyrrryyyrrr", 3),
        ("r" * 12, 2),
        ("rrrGGgrrrGGg", 17),
        ("rrryyyrrryyy", 4),
    )
    program = "".join(f'<phase state="{state}" duration="{seconds}"/>' for state, seconds in steps)
    config = town(
        tmp_path / "town",
        more=f'<tlLogic id="A" type="static" programID="mine" offset="9">{program}</tlLogic>',
    )
    cli("import", "sumo", config, "--out", tmp_path / "ours")
    scenario = read_scenario(tmp_path / "ours")
    assert (scenario.phases.yellow_s[:2].tolist(), scenario.phases.all_red_s[:2].tolist()) == (
        [3, 4],
        [2, 0],
    )
    assert_greens_shown(scenario, scenario.field_plan, states_in_sumo(tmp_path / "ours")[0], 400)
    assert evaluate(scenario, scenario.field_plan).unfinished == 0


@pytest.mark.parametrize(("radius_m", "all_red_s"), [(4, 0), (18, 2)])
def test_a_wide_junction_whose_phases_may_be_skipped_gets_time_to_clear(
    radius_m, all_red_s, tmp_path, cli
):
    greens = ("rrrGGgrrrGGg", "rrrrrGrrrrrG", "GGgrrrGGgrrr")
    steps = "".join(f'<phase state="{state}" duration="20"/>' for state in greens)
    program = f'<tlLogic id="A" type="static" programID="mine">{steps}</tlLogic>'
    config = town(tmp_path / "town", "--default.junctions.radius", radius_m, more=program)
    cli("import", "sumo", config, "--out", tmp_path / "ours")
    rules = rules_of(read_scenario(tmp_path / "ours"), Options())[0]
    # The change that the program makes keeps its time, and so does one with no turn to clear.
    assert rules.all_red_s[[0, 0, 1], [2, 1, 0]].tolist() == [all_red_s, 0, 0]


def test_a_phase_keeps_all_the_time_of_a_staggered_clearance(tmp_path, cli):
    steps = (("GGgrrrGGgrrr", 20), ("yyyrrrGGgrrr", 3), ("rrrrrryyyrrr", 3))
    steps += (("rrrGGgrrrGGg", 20), ("rrryyyrrryyy", 3))
    program = "".join(f'<phase state="{state}" duration="{seconds}"/>' for state, seconds in steps)
    more = f'<tlLogic id="A" type="static" programID="mine">{program}</tlLogic>'
    cli("import", "sumo", town(tmp_path / "town", more=more), "--out", tmp_path / "ours")
    phases = read_scenario(tmp_path / "ours").phases
    assert (phases.yellow_s[:2].tolist(), phases.all_red_s[:2].tolist()) == ([6, 3], [0, 0])


def test_a_joined_signal_is_one_and_a_network_needs_no_configuration(tmp_path, cli):
    folder = town(tmp_path / "town", joined='tl="both"').parent
    cli(
        "import",
        "sumo",
        folder / "n.net.xml",
        "--routes",
        folder / "d.rou.xml.gz",
        "--out",
        tmp_path / "ours",
    )
    scenario = read_scenario(tmp_path / "ours")
    assert (scenario.signal_ids, scenario.start_time_s, len(scenario.vehicles.ids)) == (
        ("both",),
        3000,
        104,
    )


def test_a_phase_that_only_pedestrians_need_is_served_in_every_cycle(tmp_path, cli):
    steps = (("gGgrrrgGgrrrrrrr", 30), ("yyyrrryyyrrrrrrr", 3), ("rrrgGgrrrgGgrrrr", 30))
    steps += (("rrryyyrrryyyrrrr", 3), ("rrrrrrrrrrrrGGGG", 8), ("r" * 16, 6))
    program = "".join(f'<phase state="{state}" duration="{seconds}"/>' for state, seconds in steps)
    more = f'<tlLogic id="A" type="static" programID="mine">{program}</tlLogic>'
    config = town(tmp_path / "town", "--sidewalks.guess", "--crossings.guess", more=more)
    assert (
        "1 signals held to their sequence"
        in cli("import", "sumo", config, "--out", tmp_path / "ours").out
    )
    cli("run", tmp_path / "ours", "--out", tmp_path / "run", "--iterations", 3)
    result = read_result(tmp_path / "run")
    phases, count = next(result.plan.by_signal())["phase"], len(result.scenario.phase_ids(0))
    assert count > 2
    assert {*((phases[1:] - phases[:-1]) % count).tolist()} == {1}
    cli("export", "sumo", tmp_path / "run", "--out", tmp_path / "plan.add.xml")
    assert "tlLogic" not in states_in_sumo(tmp_path / "ours", tmp_path / "plan.add.xml")[1]


@pytest.mark.parametrize(
    ("flags", "arguments", "message"),
    [
        (("--tls.unset", "A,B"), (), "no signals"),
        ((), ("--begin", "3950"), "No vehicles to import"),
        ((), ("--routes", "missing.xml"), "missing.xml: cannot be read"),
    ],
)
def test_an_import_with_nothing_to_time_is_an_error(flags, arguments, message, tmp_path, cli):
    done = cli(
        "import", "sumo", town(tmp_path / "town", *flags), *arguments, "--out", tmp_path / "ours"
    )
    assert (done.status, message in done.err) == (2, True)
    assert not (tmp_path / "ours").exists()


def test_without_sumo_the_commands_say_what_to_install(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(tools, "find_spec", lambda name: None)
    for arguments in (("import", "sumo", "a.net.xml", "--out", tmp_path), ("replay", tmp_path)):
        assert "pip install 'hpcsignal[sumo]'" in cli(*arguments).err


def test_short_links_do_not_shift_the_arrival_at_a_stop_line():
    times_s = whole_seconds([9.0, 0.3, 0.3, 0.4, 2.0, 5.0], [False] * 4 + [True, False])
    assert times_s == [7, 1, 1, 1, 2, 5]
