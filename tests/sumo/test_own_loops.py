"""`SumoControl` in the loops that people write, and on the scenarios that they have."""

import json
from contextlib import contextmanager
from itertools import groupby, pairwise
from statistics import fmean

import libsumo
import pytest

from hpcsignal import InputError, Options, SumoControl, read_scenario
from hpcsignal.signals.rules import rules_of
from hpcsignal.sumo.connection import started
from hpcsignal.sumo.tools import elements
from tests.support.command import summary
from tests.support.crossings import CARS, USUAL, program
from tests.support.in_sumo import assert_as_safe

WALKERS = """<personFlow id="p" begin="0" end="300" period="13" departPos="280">
<walk from="WC" to="CE" arrivalPos="15"/></personFlow>"""
BUSY = USUAL.replace('number="12"', 'number="70"')


class Run:
    """SUMO with the user's own configuration, which records what signal C shows in each second."""

    def __init__(self, done, work, flags):
        self._states, self._trips = work / "states.xml", work / "trips.xml"
        event = f'<timedEvent type="SaveTLSStates" source="C" dest="{self._states}"/>'
        (work / "save.xml").write_text(f"<additional>{event}</additional>")
        self.words = ["-c", str(done.config), "+a", str(work / "save.xml"), "--no-warnings"]
        self.words += ["--tripinfo-output", str(self._trips), "--no-step-log", *flags]

    def states(self):
        return {float(one.get("time")): one.get("state") for one in elements(self._states)}

    def runs(self, light):
        shown = [state[light].lower() for state in self.states().values()]
        return [(letter, len([*run])) for letter, run in groupby(shown)]

    def assert_clears(self, yellows_s=(3,), least_green_s=5):
        for light in range(4):
            runs = self.runs(light)
            assert {before for before, after in pairwise(runs) if after[0] == "r"} <= {
                ("y", s) for s in yellows_s
            }
            assert min(s for letter, s in runs[1:-1] if letter == "g") >= least_green_s

    def delay_s(self, prefix=""):
        trips = (one for one in elements(self._trips) if one.tag == "tripinfo")
        return fmean(
            float(one.get("timeLoss")) for one in trips if one.get("id").startswith(prefix)
        )

    def walkers_wait_s(self):
        people = (one for one in elements(self._trips) if one.tag == "personinfo")
        return fmean(float(one.find("walk").get("waitingTime")) for one in people)


@pytest.fixture
def running(tmp_path_factory):
    @contextmanager
    def start(done, *flags):
        run = Run(done, tmp_path_factory.mktemp("run"), flags)
        libsumo.start(["sumo", *run.words])
        try:
            yield run
        finally:
            libsumo.close()

    return start


def go_on(control, until_s, strides_s=(1,)):
    while (now_s := libsumo.simulation.getTime()) < until_s:
        if control:
            control.step()
        libsumo.simulationStep(now_s + strides_s[int(now_s) % len(strides_s)])


def driven(running, done, strides_s=(1,), **settings):
    with running(done) as run:
        go_on(SumoControl(done.scenario, libsumo, **settings), 420, strides_s)
    return run


def shipped(running, done):
    with running(done) as run:
        go_on(None, 520)
    return run


@pytest.mark.parametrize("strides_s", [(3,), (5,), (10,), (1, 4, 2, 7, 1)], ids=str)
def test_with_a_step_every_few_seconds_times_hold_on_sumos_clock(strides_s, case, running):
    done = case()
    run = driven(running, done, strides_s)
    run.assert_clears()
    assert run.delay_s() < 0.7 * shipped(running, done).delay_s()


def test_each_episode_starts_afresh(case, running, tmp_path):
    done = case()
    alone = driven(running, done)
    with running(done) as run:
        control = SumoControl(done.scenario, libsumo)
        go_on(control, 150)
        libsumo.load(run.words)
        go_on(control, 420)
    assert run.delay_s() == alone.delay_s()
    with running(done) as run:
        go_on(None, 100)
        libsumo.simulation.saveState(str(tmp_path / "state.xml"))
        control = SumoControl(done.scenario, libsumo)
        go_on(control, 200)
        libsumo.simulation.loadState(str(tmp_path / "state.xml"))
        go_on(control, 160)
        assert control.controller.second == 60
        assert libsumo.trafficlight.getRedYellowGreenState("C") == control.states["C"]


@pytest.mark.parametrize("how", ["by leaving out steps", "by release"])
@pytest.mark.parametrize("state", ["GGrr", "rGrr"])
def test_a_signal_that_is_handed_back_is_cleared_first(how, state, case, running):
    done, lights = case(), libsumo.trafficlight
    with running(done):
        control = SumoControl(done.scenario, libsumo)
        for start_s in (50, 130, 210):
            go_on(control, start_s)
            lights.setRedYellowGreenState("C", state)
            if how == "by release":
                control.release("C")
            go_on(control if how == "by release" else None, start_s + 20)
            shown = [lights.getRedYellowGreenState("C")]
            assert shown == [state]
            control.take_back("C")
            for second in range(start_s + 21, start_s + 70):
                go_on(control, second)
                shown.append(lights.getRedYellowGreenState("C"))
                assert shown[-1] == control.states["C"]
            columns = ["".join(column).lower() for column in zip(*shown, strict=True)]
            assert not any(cut in column for column in columns for cut in ("gr", "gyr", "gyyr"))
            assert all("g" in column for column in columns)
    assert not control.warnings


def test_a_network_with_no_demand_serves_the_vehicles_of_a_script(case, running, cli, tmp_path):
    done, delays_s = case(""), []
    assert "only closed loop can use" in done.out
    assert "came with no vehicles" in cli("run", done.folder, "--out", tmp_path / "run").err
    for controlled in (True, False):
        with running(done) as run:
            control = SumoControl(done.scenario, libsumo) if controlled else None
            libsumo.route.add("0", ["WC", "CE", "EF"])
            libsumo.route.add("1", ["SC", "CN"])
            for number in range(40):
                libsumo.vehicle.add(str(number), str(number % 3 // 2))
                go_on(control, 5 * number + 5)
            go_on(control, 400)
        delays_s.append(run.delay_s())
    assert delays_s[0] < 0.7 * delays_s[1]


def test_a_light_that_two_approaches_share_is_told_apart_by_the_route(networks, case, running):
    text = (networks / "plain.net.xml").read_text().replace('tl="E"', 'tl="C"')
    start = text.index('<tlLogic id="E"')
    (networks / "shared.net.xml").write_text(
        text[:start] + text[text.index("</tlLogic>", start) + 10 :]
    )
    done = case(net="shared")
    with running(done):
        control, seen = SumoControl(done.scenario, libsumo), set()
        for second in range(120):
            go_on(control, second)
            seen |= {
                (one.id.partition(".")[0], *(m.partition("|")[0] for m in one.movements))
                for one in control.vehicles
            }
    assert seen == {("east", "WC", "CE"), ("east", "CE"), ("north", "SC"), ("far", "sE")}


def test_mesoscopic_sumo_is_refused(case, running):
    done = case()
    with running(done, "--mesosim"), pytest.raises(InputError, match="mesoscopic"):
        SumoControl(done.scenario, libsumo)


def test_a_heavy_class_gets_priority_by_its_type_or_by_an_option(case, running):
    buses = '<flow id="bus" type="coach" from="SC" to="CN" begin="0" end="300" number="9"/>'
    kind = '<vType id="coach" vClass="bus">{}</vType>'
    main = '<flow id="east" from="WC" to="EF" begin="0" end="300" number="130" departSpeed="max"/>'
    done = case(kind.format("") + main + buses)
    assert done.scenario.classes == ("bus", "passenger")
    plain_s = driven(running, done).delay_s("bus")
    heavy_s = driven(running, done, options=Options(weights={"bus": 30})).delay_s("bus")
    assert heavy_s < 0.75 * plain_s
    stated = (
        kind.format('<param key="hpcsignal.weight" value="30"/>')
        + main
        + buses.replace('"bus"', '"bus2"')
    )
    (done.config.parent / "r.xml").write_text(f"<routes>{stated}</routes>")
    assert driven(running, done).delay_s("bus") < 0.75 * plain_s


@pytest.mark.parametrize("sees_people", [True, False])
def test_people_wait_no_longer_than_under_the_shipped_program(sees_people, case, running):
    done = case(BUSY + WALKERS, net="walk")
    ours, theirs = driven(running, done, sees_people=sees_people), shipped(running, done)
    ours.assert_clears()
    assert ours.walkers_wait_s() <= theirs.walkers_wait_s()
    assert ours.delay_s() < 0.8 * theirs.delay_s()
    assert_as_safe(theirs.states(), ours.states())


@pytest.mark.parametrize(
    ("rate", "flags", "persons"),
    [
        ('end="130" period="13"', (), 10),
        ('end="130" period="13"', ("--begin", 65), 5),
        ('end="130" number="10"', ("--begin", 65), 5),
        ('period="13" number="10"', ("--begin", 65), 5),
    ],
)
def test_a_drive_has_the_people_who_start_before_the_vehicles(
    rate, flags, persons, case, cli, tmp_path
):
    walkers = WALKERS.replace('end="300" period="13"', rate)
    done = case(walkers + CARS.format(20, 130), net="walk", flags=flags)
    cli("control", done.folder, "--out", tmp_path / "drive")
    found = summary(tmp_path / "drive")
    assert found["pedestrians"]["persons"] == found["shipped"]["pedestrians"]["persons"] == persons


def test_a_plan_keeps_that_promise_too(case, cli, tmp_path):
    done = case(BUSY + WALKERS, net="walk")
    links = done.scenario.links
    assert links.walk_wait_s[links.crosswalks].tolist() == pytest.approx([53**2 / 2 / 90], abs=0.01)
    cli("run", done.folder, "--iterations", 1, "--samples", 2, "--out", tmp_path / "run")
    assert summary(tmp_path / "run")["walk_wait_s"] <= 53**2 / 2 / 90
    cli("replay", tmp_path / "run", "--seeds", 1, "--controllers", "plan", "shipped")
    outcomes = json.loads((tmp_path / "run" / "replay.json").read_text())["controllers"].values()
    ours_s, theirs_s = (one["seeds"][0]["pedestrians"]["mean_wait_s"] for one in outcomes)
    assert ours_s <= theirs_s


def test_no_red_outlasts_a_short_teleport_time(case, running):
    main = '<flow id="east" from="WC" to="EF" begin="0" end="300" number="150" departSpeed="max"/>'
    done = case(main + '<trip id="lone" depart="20" from="SC" to="CN"/>')
    with running(done, "--time-to-teleport", "40") as run:
        go_on(SumoControl(done.scenario, libsumo), 300)
        assert libsumo.simulation.getParameter("", "stats.teleports.total") == "0"
    assert max(s for letter, s in run.runs(0) if letter == "r") <= 32


@pytest.mark.parametrize(
    ("extra", "phases", "note"),
    [
        (program("C", "GGrr:27 yyrr:3 rrGG:27 rryy:3 GGrr:20 yyrr:3"), 2, ""),
        (program("C", "GGrr:100 yyrr:100 rrrr:100 rrGG:100 rryy:100"), 2, "usual times"),
        (program("C", "GGrr:1 yyrr:1 rrGG:1 rryy:1"), 2, "usual times"),
        (program("C", "GGrr:10 yyrr:10 rrGG:10 rryy:10"), 2, "usual times"),
        (program("C", "GGrr:1000000 yyrr:3 rrGG:1000000 rryy:3"), 2, "usual times"),
        (
            program(
                "C", "GGrr:30 yyrr:3:2;4 rrrG:9 rrry:3:0 rrGr:20 rryr:3", type="actuated"
            ).replace(";", " "),
            3,
            "",
        ),
    ],
    ids=["green twice", "placeholders", "all of 1 s", "all of 10 s", "endless greens", "branches"],
)
def test_an_odd_program_is_timed_with_its_real_phases(extra, phases, note, case, running):
    done = case(extra=extra)
    rules = rules_of(done.scenario, Options())[0]
    assert (done.scenario.signal_ids, rules.count, note in done.out) == (("C", "E"), phases, True)
    assert rules.yellow_s[rules.allowed].tolist() == [3] * (phases * (phases - 1))
    assert driven(running, done).delay_s() < 20


def test_files_are_read_as_sumo_reads_them(case, cli, tmp_path):
    odd = '<trip id="box" type="DEFAULT_CONTAINERTYPE" depart="0" from="SC" to="CN"/>'
    theirs = case(odd + USUAL).config.parent
    (theirs / "more.xml").write_text(
        '<routes><trip id="more" depart="9" from="SC" to="CN"/></routes>'
    )
    (theirs / "a.xml").write_text(program("C", "GGrr:12 yyrr:3 rrGG:32 rryy:3"))
    (theirs / "c.sumocfg").write_text(
        (theirs / "c.sumocfg").read_text().replace("r.xml", "r.xml, more.xml")
    )
    assert cli("import", "sumo", theirs / "c.sumocfg", "--out", tmp_path / "again").status == 0
    scenario = read_scenario(tmp_path / "again")
    assert {"box", "more"} < {*scenario.vehicles.ids}
    assert scenario.field_plan.rows["green_s"][:2].tolist() == [12, 32]
    assert 'duration="12"' in (tmp_path / "again/sumo/programs.add.xml").read_text()


def test_a_saved_states_vehicles_are_counted_and_the_later_ones_taken(case, running, cli, tmp_path):
    done = case()
    with running(done):
        go_on(None, 100)
        under_way = libsumo.vehicle.getIDCount()
        libsumo.simulation.saveState(str(done.config.parent / "state.xml"))
    more = '<load-state value="state.xml"/><begin value="100"/></conf'
    done.config.write_text(done.config.read_text().replace("</conf", more))
    again = cli("import", "sumo", done.config, "--out", tmp_path / "again")
    assert f"{under_way} vehicles of a saved state" in again.out
    assert len(read_scenario(tmp_path / "again").vehicles.ids) == 28


def test_what_another_version_of_libsumo_refuses_goes_to_sumo_itself(case, monkeypatch):
    def refuse(words):
        raise libsumo.TraCIException("No option with that name exists.")

    done = case()
    monkeypatch.setattr(libsumo, "start", refuse)
    monkeypatch.setattr("hpcsignal.sumo.connection.version", lambda name: "0.1.2")
    with started(["-c", done.config]) as sumo:
        control = SumoControl(done.scenario, sumo)
        for second in range(0, 40, 2):
            control.step()
            sumo.simulationStep(second + 2)
        assert (sumo.__name__, control.controller.second > 35) == ("traci", True)
    with (
        pytest.raises(InputError, match=r"libsumo is 0\.1\.2, and sumo is \d"),
        started(["--no-such-option"]),
    ):
        pass
