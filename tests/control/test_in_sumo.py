"""Closed-loop control of SUMO itself, on a small street made here."""

import csv
import json
import signal
import subprocess
from contextlib import contextmanager
from itertools import groupby, pairwise

import libsumo
import pytest

from hpcsignal import InputError, SumoControl, read_scenario
from hpcsignal.sumo.config import read_config
from hpcsignal.sumo.importer import import_sumo
from tests.support.cases import PEACHTREE, ROOT
from tests.support.command import command, contents, launch, summary
from tests.support.town import town

pytestmark = pytest.mark.long

# Nobody in the scenario comes from the south, or turns right at A from the north.
OTHER_DAY = """<routes><vType id="bus" vClass="bus" length="9"/>
<flow id="main" from="wA" to="Be" begin="100" end="300" number="60"/>
<flow id="south" from="-Aas" to="-anA" begin="100" end="300" number="12" type="bus"/>
<flow id="right" from="anA" to="-wA" begin="100" end="300" number="12"/></routes>"""


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    (folder / "ours").mkdir()
    import_sumo(read_config(town(folder / "town")), "<b>town</b>", folder / "ours")
    return folder / "ours"


@contextmanager
def running(scenario, *flags):
    libsumo.start(["sumo", "-c", scenario.sumo_config, "--no-step-log", "--no-warnings", *flags])
    try:
        yield
    finally:
        libsumo.close()


@pytest.mark.parametrize(("step_s", "joins_s"), [(1, 0), (0.2, 0), (0.5, 47)])
def test_every_red_follows_a_whole_yellow_at_any_step_length(street, step_s, joins_s):
    scenario, shown = read_scenario(street), []
    with running(scenario, "--step-length", str(step_s)):
        for step in range(round(300 / step_s)):
            if step == round(joins_s / step_s):
                control = SumoControl(scenario, libsumo, sees="turns", range_m=200)
            if step >= round(joins_s / step_s):
                control.step()
            libsumo.simulationStep()
            shown.append(libsumo.trafficlight.getRedYellowGreenState("A"))
    assert not control.warnings
    assert 300 - joins_s - 5 < control.controller.second <= 300 - joins_s
    for lights in zip(*shown, strict=True):
        runs = [(light, len(list(run)) * step_s) for light, run in groupby(map(str.lower, lights))]
        ends = [before for before, after in pairwise(runs) if after[0] == "r"]
        assert ends
        assert all(light == "y" and time_s > 2.999 for light, time_s in ends)


def test_a_wrong_connection_step_or_scenario_is_refused(street, peachtree):
    scenario = read_scenario(street)
    with pytest.raises(InputError, match="not a running SUMO"):
        SumoControl(scenario, None)
    with running(scenario, "--step-length", "0.3"), pytest.raises(InputError, match="divide"):
        SumoControl(scenario, libsumo)
    with running(scenario), pytest.raises(InputError, match="import sumo"):
        SumoControl(peachtree, libsumo)


@pytest.mark.parametrize(
    "sight", [(), ("--sees", "positions", "--range", 100, "--share", 0.5)], ids=str
)
def test_another_days_unknown_turns_are_served_and_the_drive_repeats(street, tmp_path, cli, sight):
    (tmp_path / "day.rou.xml").write_text(OTHER_DAY)
    theirs, out = contents(street / "sumo"), tmp_path / "out"
    command = ("control", street, "--routes", tmp_path / "day.rou.xml", "--out", out, *sight)
    assert cli(*command).status == 0
    done, lights = summary(out), (out / "lights.csv").read_text()
    assert [done[key] for key in ("vehicles", "unfinished", "teleports")] == [84, 0, 0]
    assert all("worse than under the shipped" in warning for warning in done["warnings"])
    assert done["classes"]["bus"]["vehicles"] == done["shipped"]["classes"]["bus"]["vehicles"] == 12
    assert done["mean_delay_s"] < 30
    rows = list(csv.DictReader(lights.splitlines()))
    assert (rows[0]["time_s"], {row["signal_id"] for row in rows}) == ("100", {"A", "B"})
    assert (out / "tripinfo.xml").read_text().count("<tripinfo ") == 84
    page = (out / "report.html").read_text()
    assert ("Time-space diagram" in page, "<b>town" in page) == (True, False)
    stored = json.loads((ROOT / "tests/stored/drive_1/summary.json").read_text())
    assert {*stored} <= {*done}
    assert lights.startswith((ROOT / "tests/stored/drive_1/lights.csv").read_text().splitlines()[0])

    assert "--fresh" in cli(*command).err
    assert cli(*command, "--fresh", "--no-report").status == 0
    assert (out / "lights.csv").read_text() == lights
    assert contents(street / "sumo") == theirs


def test_routes_that_sumo_refuses_are_an_error_and_nothing_is_written(street, tmp_path, cli):
    (tmp_path / "day.rou.xml").write_text(OTHER_DAY.replace("anA", "nowhere"))
    for name, cause in (("day.rou.xml", "nowhere"), ("none.xml", "no such file")):
        done = cli("control", street, "--routes", tmp_path / name, "--out", tmp_path / "out")
        assert (done.status, cause in done.err, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.oldest
def test_replay_lists_it_beside_sumos_controllers_on_any_ranks(street, tmp_path, cli):
    cli("run", street, "--method", "actuated", "--out", tmp_path)
    command = (
        "replay",
        tmp_path,
        "--seeds",
        2,
        "--controllers",
        "shipped",
        "closed_loop",
        "--sees",
        "turns",
    )
    assert launch(*command, ranks=2).returncode == 0
    together = json.loads((tmp_path / "replay.json").read_text())["controllers"]
    assert together["closed_loop"]["mean_delay_s"] < 0.8 * together["shipped"]["mean_delay_s"]
    cli(*command[:6])
    assert json.loads((tmp_path / "replay.json").read_text())["controllers"] == {
        "shipped": together["shipped"]
    }


def test_a_signal_ends_a_drive_with_the_figures_so_far(tmp_path):
    process = subprocess.Popen(
        command("control", PEACHTREE, "--out", tmp_path),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    next(line for line in process.stdout if "under closed-loop control" in line)
    process.send_signal(signal.SIGTERM)
    _, errors = process.communicate(timeout=60)
    assert (process.returncode, "The drive was stopped" in errors) == (75, True)
    assert summary(tmp_path)["stop_reason"] == "interrupted"
    assert (tmp_path / "report.html").exists()


def test_a_drive_says_what_got_worse_and_can_be_of_some_signals_and_some_time(
    street, tmp_path, cli
):
    flags = (
        "--signals",
        "A",
        "--end",
        "1:04:00",
        "--weight",
        "bus=2",
        "--range",
        0.1,
        "--no-max-green",
    )
    done, found = cli("control", street, "--out", tmp_path, *flags), summary(tmp_path)
    assert found["decisions"] == 240
    starved = next(row for row in found["movements"] if row["movement"] == "anA|Aas")
    assert starved["max_wait_s"] > 2 * starved["shipped_max_wait_s"]
    assert "anA|Aas at signal A" in done.err
    assert 'class="worse"' in (tmp_path / "report.html").read_text()
    at_b = [row for row in found["movements"] if row["signal_id"] == "B"]
    assert (
        [row["green_share"] for row in at_b] == [row["shipped_green_share"] for row in at_b] != []
    )
    assert (
        "no signal 'C'"
        in cli("control", street, "--out", tmp_path, "--fresh", "--signals", "C").err
    )
