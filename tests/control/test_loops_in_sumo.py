"""Closed loop from SUMO's detectors."""

import json
from contextlib import contextmanager

import libsumo
import pytest

from hpcsignal import InputError, SumoControl, read_scenario
from hpcsignal.sumo.config import read_config
from hpcsignal.sumo.importer import import_sumo
from tests.support.cases import ROOT
from tests.support.command import summary
from tests.support.town import town

pytestmark = pytest.mark.long

# The lane wA_0 is 192.8 m long, and the town has a loop "d" 5 m from its start.
OWN = """<e1Detector id="line" lane="wA_0" pos="-3" length="1.5" freq="60" file="NUL"/>
<laneAreaDetector id="zone" lane="anA_0" endPos="-1" length="12" period="60" file="NUL"/>
<e2Detector id="far" lane="anA_0" pos="80" length="2.8" period="60" file="NUL"/>
<e2Detector id="over" lane="bnB_0" pos="-9" length="30" period="60" file="NUL"/>
<e2Detector id="listed" lanes="-Be_0" pos="-20" length="3" period="60" file="NUL"/>
<e2Detector id="endless" lane="-AB_0" pos="-7" length="-1" period="60" file="NUL"/>
<inductionLoop id="buses" lane="AB_0" pos="-2" vTypes="bus" period="60" file="NUL"/>
<inductionLoop id="exit" lane="Be_0" pos="20" period="60" file="NUL"/>"""


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    (folder / "ours").mkdir()
    import_sumo(read_config(town(folder / "town", more=OWN)), "town", folder / "ours")
    return folder / "ours"


@contextmanager
def running(scenario, *flags):
    libsumo.start(["sumo", "-c", scenario.sumo_config, "--no-step-log", "--no-warnings", *flags])
    try:
        yield
    finally:
        libsumo.close()


class WithoutVehicles:
    """A SUMO that tells nothing about any vehicle or person."""

    def __getattr__(self, name):
        assert name not in ("vehicle", "person", "edge"), name
        return getattr(libsumo, name)


class Tally:
    """An estimator that only adds up the counts."""

    def __init__(self):
        self.counts = {}

    def estimate(self, second, events, vehicles, lights):
        for one in events:
            self.counts[one.loop] = self.counts.get(one.loop, 0) + one.count
        return []


@pytest.mark.parametrize("range_m", [60, 0])
def test_all_are_served_from_loops_and_nothing_about_any_vehicle(street, range_m):
    scenario = read_scenario(street)
    with running(scenario):
        control = SumoControl(scenario, WithoutVehicles(), sees="loops", range_m=range_m)
        for _ in range(380):
            control.step()
            libsumo.simulationStep()
        assert libsumo.vehicle.getIDCount() == 0
    assert control.warnings == []
    distances_m = sorted(round(loop.distance_m, -1) for loop in control.loops)
    assert distances_m == [0] * 8 + [60] * 8 * bool(range_m)


@pytest.mark.parametrize(("step_s", "every"), [(1, 1), (0.2, 1), (1, 5)])
def test_each_vehicle_is_counted_once_at_any_step_length(street, step_s, every):
    scenario = read_scenario(street)
    tally = Tally()
    with running(scenario, "--step-length", str(step_s), "--end", "9000"):
        control = SumoControl(scenario, libsumo, sees="loops", range_m=60, estimator=tally)
        assert libsumo.simulation.getDeltaT() == step_s  # although it was loaded again
        for step in range(round(700 / step_s)):
            if step % every == 0:
                control.step()
            libsumo.simulationStep()
    assert (tally.counts["anA_0@0m"], tally.counts["anA_0@60m"]) == (15, 15)


def test_the_users_own_detectors_are_read_where_they_lie(street):
    scenario = read_scenario(street)
    with running(scenario):
        control = SumoControl(scenario, libsumo, sees="loops")
        lengths_m = [libsumo.lane.getLength(name) for name in ("wA_0", "anA_0")]
        for _ in range(390):
            control.step()
            libsumo.simulationStep()
    found = {loop.id: (loop.distance_m, loop.length_m) for loop in control.loops}
    assert found == {
        "line": pytest.approx((1.5, 1.5)),
        "d": pytest.approx((lengths_m[0] - 5, 0)),
        "zone": pytest.approx((1, 12)),
        "far": pytest.approx((lengths_m[1] - 82.8, 2.8)),
        "over": pytest.approx((0, 9), abs=1e-6),
        "listed": pytest.approx((0, 20), abs=1e-6),
        "endless": pytest.approx((0, 7), abs=1e-6),
    }
    unused, blind = control.warnings
    assert "2 detector(s) are not used" in unused
    assert "exit" in unused
    assert "buses" in unused
    assert "have no loop" in blind


def test_a_sumo_under_way_needs_the_written_loops(street, tmp_path):
    scenario = read_scenario(street)
    with running(scenario):
        SumoControl(scenario, libsumo, "loops", 60).write_loops(tmp_path / "loops.add.xml")
    with running(scenario):
        libsumo.simulationStep()
        with pytest.raises(InputError, match="write_loops"):
            SumoControl(scenario, libsumo, "loops", 60)
    files = [*read_config(street / scenario.sumo_config).additional, tmp_path / "loops.add.xml"]
    with running(scenario, "-a", ",".join(map(str, files))):
        libsumo.simulationStep(3650)
        SumoControl(scenario, libsumo, "loops", 60).step()
        assert libsumo.simulation.getTime() == 3650


def test_a_new_episode_has_its_loops_again(street):
    scenario = read_scenario(street)
    episodes = []
    with running(scenario):
        control = SumoControl(scenario, libsumo, "loops", 60)
        for _ in range(2):
            episodes.append([])
            for _ in range(60):
                control.step()
                libsumo.simulationStep()
                episodes[-1].append(control.states)
            libsumo.load(["-c", scenario.sumo_config, "--no-step-log", "--no-warnings"])
    assert episodes[0] == episodes[1]


def test_control_says_which_loops_it_read_and_which_failed(street, tmp_path, cli):
    flags = ("--sees", "loops", "--range", 60, "--failed-loops", 0.2, "--count-errors", 0.05)
    assert cli("control", street, "--out", tmp_path, *flags).status == 0
    done = summary(tmp_path)
    assert (done["unfinished"], done["teleports"]) == (0, 0)
    assert done["mean_delay_s"] < done["shipped"]["mean_delay_s"]
    assert "3 of 16 loops have failed" in done["warnings"][0]
    page = " ".join((tmp_path / "report.html").read_text().split())
    assert "up to 60 m before them. Of the counts, 5% were missed or doubled.</p>" in page


def test_replay_gives_loops_to_a_rule_too(street, tmp_path, cli):
    out = tmp_path / "replay.json"
    flags = ("--sees", "loops", "--range", 60, "--seeds", 1, "--out", out)
    done = cli("replay", street, "--controllers", "shipped", "closed_loop", "max_pressure", *flags)
    assert done.status == 0, done.err
    rows = json.loads(out.read_text())["controllers"]
    assert [row["unfinished"] for row in rows.values()] == [0, 0, 0]
    assert rows["closed_loop"]["mean_delay_s"] < rows["shipped"]["mean_delay_s"]


@pytest.mark.parametrize("sight", [("turns", 200), ("loops", 60), ("loops", 0)], ids=str)
def test_nobody_waits_for_an_empty_phase(tmp_path, cli, sight):
    """One round of the six phases' minimum greens and clearances takes 114 s."""
    config = ROOT / "tests" / "cases" / "control-many-phases" / "case.sumocfg"
    assert cli("import", "sumo", config, "--out", tmp_path / "street").status == 0
    flags = ("--sees", sight[0], "--range", sight[1], "--no-report", "--controllers")
    assert cli("control", tmp_path / "street", "--out", tmp_path / "drive", *flags).status == 0
    done = summary(tmp_path / "drive")
    assert (done["vehicles"], done["unfinished"]) == (2, 0)
    assert max(row["max_wait_s"] for row in done["movements"]) <= 120
