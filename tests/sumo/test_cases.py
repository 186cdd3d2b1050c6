"""Ordinary SUMO scenarios that are easy to misread. Each right value is SUMO's own."""

import pytest

from hpcsignal import Options, Plan, read_result
from hpcsignal.signals.rules import rules_of
from tests.support.crossings import CARS, USUAL, program
from tests.support.in_sumo import assert_as_safe, assert_shows, intergreens, simulate


def course(scenario, name):
    route = scenario.vehicles.route[scenario.vehicles.ids.index(name)]
    own = slice(*scenario.routes.first[route : route + 2])
    links = (scenario.links.ids[link] for link in scenario.routes.links[own])
    return dict(zip(links, scenario.routes.travel_s[own].tolist(), strict=True))


CALIBRATOR = """<route id="on" edges="WC CE EF"/>
<calibrator id="count" edge="WC" pos="50" output="c.xml">
<flow begin="0" end="300" route="on" vehsPerHour="{}"/></calibrator>"""
PARTIAL = """<route id="all" edges="WC CE EF"/>
<vehicle id="in" route="all" depart="9" departEdge="1"/>
<vehicle id="out" route="all" depart="9" arrivalEdge="1"/>"""
DEMANDS = {
    "bus line": {
        "routes": USUAL + '<flow id="bus" line="7" from="WC" to="EF" end="300" number="5"/>'
    },
    "calibrator that adds": {"extra": CALIBRATOR.format(480)},
    "calibrator that removes": {"extra": CALIBRATOR.format(100)},
    "scale": {"options": '<scale value="1.5"/>'},
    "scale of a type": {"routes": '<vType id="DEFAULT_VEHTYPE" scale="0.5"/>' + USUAL},
    "seed": {
        "routes": USUAL.replace('number="24"', 'probability="0.1"'),
        "options": '<seed v="7"/>',
    },
    "variable": {"named": "${DEMAND}.xml", "options": '<summary value="out.xml"/>'},
    "part of a route": {"routes": USUAL + PARTIAL},
    "departure offsets": {"options": '<random-depart-offset v="20"/>'},
    "demand in an additional file": {"routes": "", "extra": USUAL},
    "backlog": {"routes": USUAL.replace('number="24"', 'number="400"')},
}


@pytest.mark.parametrize("name", DEMANDS)
def test_the_vehicles_are_those_that_sumo_drives(name, case, monkeypatch, tmp_path):
    monkeypatch.setenv("DEMAND", "r")
    done = case(**DEMANDS[name])
    trips = done.sumo().trips
    assert {*done.scenario.vehicles.ids} == {*trips}
    for vehicle, trip in trips.items():
        links = [*course(done.scenario, vehicle)]
        assert [links[0], links[-1]] == [trip[end][:2] for end in ("departLane", "arrivalLane")]
    assert {*simulate(done.scenario.sumo_config, tmp_path / "copy").trips} == {*trips}


def test_a_departure_that_waits_for_a_person_has_its_real_time(case, tmp_path):
    done = case(
        USUAL + '<vehicle id="lift" depart="triggered"><route edges="WC CE EF"/></vehicle>'
        '<person id="p" depart="20"><ride from="WC" to="EF" lines="lift"/></person>'
    )
    vehicles, depart_s = done.scenario.vehicles, float(done.sumo().trips["lift"]["depart"])
    assert vehicles.depart_s[vehicles.ids.index("lift")] == pytest.approx(depart_s, abs=1)
    assert "lift" in simulate(done.scenario.sumo_config, tmp_path / "copy").trips


def test_a_vehicle_that_parks_for_days_is_no_obstacle(case):
    parks = '<trip id="p" depart="9" from="WC" to="CE">'
    parks += '<stop edge="CE" duration="1e6" parking="1"/></trip>'
    assert course(case(USUAL + parks, options='<end v="600"/>').scenario, "p")["CE"] > 14_400


def test_those_who_still_wait_at_the_end_are_taken(case):
    done = case(USUAL.replace('number="24"', 'number="300"'), options='<end value="300"/>')
    assert len(done.scenario.vehicles.ids) == 318


def test_vehicles_that_sumo_drops_are_counted(case):
    done = case(USUAL.replace('number="24"', 'number="400"'), options='<max-depart-delay v="5"/>')
    assert f"{418 - len(done.sumo().trips)} vehicles that SUMO loaded, and then dropped" in done.out


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({"routes": USUAL + '<flow id="sidestreet" rout="x" end="9" number="2"/>'}, "sidestreet"),
        ({"routes": USUAL + '<trip id="lost" depart="400" from="CN" to="WC"/>'}, "lost"),
        ({"options": '<scael value="2"/>'}, "scael"),
        ({"extra": '<busStop id="halt" lane="nowhere_0"/>'}, "nowhere_0"),
    ],
)
def test_what_sumo_refuses_is_refused_with_its_message(fault, named, case, tmp_path):
    done = case(**fault)
    assert (done.status, named in done.err, (tmp_path / "ours").exists()) == (2, True, False)


def test_a_rerouters_routes_are_taken_and_a_replay_does_not_divert_them_again(case, tmp_path):
    choices = '<destProbReroute id="CN"/><destProbReroute id="keepDestination"/>'
    done = case(
        extra=f'<rerouter id="d" edges="WC">'
        f'<interval begin="0" end="900">{choices}</interval></rerouter>'
    )
    ends = {name: trip["arrivalLane"][:2] for name, trip in done.sumo().trips.items()}
    assert {end for name, end in ends.items() if name.startswith("east")} == {"CN", "EF"}
    assert ends == {name: [*course(done.scenario, name)][-1] for name in ends}
    again = simulate(done.scenario.sumo_config, tmp_path / "copy").trips
    assert ends == {name: trip["arrivalLane"][:2] for name, trip in again.items()}


@pytest.mark.parametrize(
    ("kind", "stop"),
    [
        ('vClass="bicycle"', ""),
        ('vClass="bicycle" maxSpeed="13" desiredMaxSpeed="4"', ""),
        ('vClass="scooter"', ""),
        ('speedFactor="0.5"', ""),
        ('vClass="bus"', '<stop busStop="halt" until="125" parking="true"/>'),
        (
            'vClass="bus"',
            '<stop busStop="halt" until="10" duration="0:01:00"/>',
        ),
        (
            'vClass="bus"',
            '<stop lane="SC_0" endPos="50" duration="40"/>'
            '<stop lane="SC_0" endPos="200" until="150"/>',
        ),
    ],
)
def test_a_trip_takes_as_long_as_in_sumo(kind, stop, case):
    own = f'<vType id="own" speedDev="0" {kind}/>'
    own += f'<trip id="one" type="own" depart="5" from="SC" to="CN">{stop}</trip>'
    done = case(USUAL + own, '<busStop id="halt" lane="SC_0" startPos="100" endPos="120"/>')
    trip, times_s = done.sumo().trips["one"], course(done.scenario, "one")
    assert sum(times_s.values()) == pytest.approx(
        float(trip["duration"]) - float(trip["timeLoss"]), rel=0.12, abs=14
    )
    assert times_s["SC"] > 0.9 * times_s["CN"] + 0.9 * float(trip["stopTime"])


TWO = "GGrr:27 yyrr:3 rrGG:21 rryy:3"
PROGRAMS = {
    "late start": {"routes": CARS.format(600, 900)},
    "offset at the begin": {
        "routes": CARS.format(200, 500),
        "extra": program("C", TWO, offset="begin"),
        "options": '<b v="200"/>',
    },
    "begin within a yellow": {"extra": program("C", TWO, offset="26")},
    "next": {"extra": program("C", TWO + ":0 GGrr:40 yyrr:3 rrGG:10 rryy:3")},
    "lead-in": {"extra": program("C", "rrGG:50 rryy:3 " + TWO + ":2")},
    "red and yellow": {"extra": program("C", "GGrr:27 yyrr:3 rrrr:1 rruu:2 rrGG:21 rryy:4 uurr:1")},
    "actuated": {
        "extra": program("C", TWO, type="actuated").replace('"27"', '"27" minDur="5" maxDur="50"')
    },
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_sumo_shows_the_field_plan_and_with_the_export_the_plan(name, case):
    done = case(**PROGRAMS[name])
    shipped, ours = done.sumo(), done.planned()
    assert_shows(done.scenario, done.scenario.field_plan, shipped.states, 289)
    assert_shows(done.scenario, ours.plan, ours.states, 289)
    assert_as_safe(shipped.states["C"], ours.states["C"])
    assert {*ours.states["C"].values()} == {*shipped.states["C"].values()}
    assert "tlLogic" not in ours.printed


def test_an_export_of_a_later_window_serves_the_traffic_before_it(case):
    done = case(CARS.format(0, 900), flags=("--begin", 600))
    ours = done.planned()
    assert_shows(done.scenario, ours.plan, ours.states, 250)
    assert_as_safe(done.sumo().states["C"], ours.states["C"])
    assert max(float(trip["waitingTime"]) for trip in ours.trips.values()) < 100


WAUT = """<WAUT id="day" refTime="0" startProg="early"><wautSwitch time="{}" to="late"/></WAUT>
<wautJunction wautID="day" junctionID="E"/>"""
DAY = program("E", TWO, "early") + program("E", "GGrr:9 yyrr:3 rrGG:40 rryy:3", "late")


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (DAY + WAUT.format(112), "WAUT"),
        (program("E", "GGGG:20 yyyy:3 rrrr:17"), "ramp meter"),
        (program("E", "GGrr:60 yyrr:3 rrGG:400 rryy:3 rrrr:4000"), "over 60 s to change"),
    ],
    ids=["waut", "meter", "closure"],
)
def test_a_signal_that_cannot_be_timed_keeps_its_program_and_is_named(extra, cause, case):
    done = case(USUAL.replace('end="300" number="6"', 'end="9" number="2"'), extra)
    assert (cause in done.out, "('E'): each keeps" in done.out) == (True, True)
    shipped, ours = done.sumo().states["E"], done.planned().states["E"]
    assert all(shipped[second] == ours[second] for second in range(300))


def test_a_waut_that_does_not_switch_in_the_window_is_no_obstacle(case):
    done = case(extra=DAY + WAUT.format(50_000))
    assert done.scenario.signal_ids == ("C", "E")
    assert_shows(done.scenario, done.scenario.field_plan, done.sumo().states, 289)


@pytest.mark.parametrize(
    "steps",
    [
        "GGrrrG:25 yyrrrr:3 rrGGGr:13 rrGGrr:16 rryyrr:3",
        "rrrrrG:2 GrrrrG:1 GGrrrG:7 GGrrrr:7 yyrrrr:3 rrrrrr:4 "
        "rrrrGr:2 rrGGGr:9 rrGGrr:5 rrGyrr:2 rryyrr:1 rryrrr:2 rrrrrr:4",
    ],
    ids=["pedestrian clearance", "signal groups"],
)
def test_groups_that_start_and_end_apart_are_one_phase_and_keep_their_gaps(steps, case):
    done = case(extra=program("C", steps), net="walk")
    shipped, ours = done.sumo(), done.planned()
    assert len(done.scenario.phase_ids(0)) == 2
    for plan, run in ((done.scenario.field_plan, shipped), (ours.plan, ours)):
        assert_shows(done.scenario, plan, run.states, 289, slice(4), plain=False)
    assert intergreens(ours.states["C"]).keys() == intergreens(shipped.states["C"]).keys()
    assert_as_safe(shipped.states["C"], ours.states["C"])
    assert ours.mean_delay_s < shipped.mean_delay_s


def test_a_clearance_without_yellow_in_which_turns_stay_green_is_no_phase(case):
    done = case(extra=program("C", "GGrr:30 Grrr:5 GrGG:30 Grrr:5"))
    phases = done.scenario.phases
    assert (phases.first[1], phases.yellow_s[:2].tolist(), phases.all_red_s[:2].tolist()) == (
        2,
        [0, 0],
        [5, 5],
    )
    assert {*done.planned().states["C"].values()} == {"GGrr", "Grrr", "GrGG"}


def test_an_export_with_a_shorter_clearance_than_the_shipped_one_is_refused(case, cli, tmp_path):
    case(extra=program("C", "GGrr:27 yyrr:3 rrrr:2 rrGG:21 rryy:3 rrrr:2"))
    path = tmp_path / "ours" / "phases.csv"
    path.write_text(path.read_text().replace(",3,2,", ",3,1,"))
    cli("run", path.parent, "--method", "actuated", "--out", tmp_path / "run")
    done = cli("export", "sumo", tmp_path / "run", "--out", tmp_path / "plan.xml")
    assert (done.status, "needs 3 and 2" in done.err) == (2, True)


def test_a_repeating_plan_is_one_plain_cycle_on_sumos_clock(case, cli, tmp_path):
    done = case(CARS.format(617, 917))
    cli(
        "run",
        tmp_path / "ours",
        "--method",
        "cyclic",
        "--iterations",
        1,
        "--days",
        2,
        "--out",
        tmp_path / "run",
    )
    cli("export", "sumo", tmp_path / "run", "--out", tmp_path / "plan.xml")
    text, plan = (tmp_path / "plan.xml").read_text(), read_result(tmp_path / "run").plan
    assert (text.count("<phase"), "next" in text) == (8, False)
    later = Plan(plan.rows[plan.rows["start_s"] > 0])
    assert_shows(done.scenario, later, done.sumo(tmp_path / "plan.xml").states, 289)


def test_a_turn_that_loses_its_right_of_way_clears_as_the_program_clears_it(case):
    """The program never goes back from the protected turn to the permitted one, but a plan may."""
    steps = "rrGg:20 rryg:3 rrrG:10 rrry:4 rrrr:1 GGrr:20 yyrr:3"
    scenario = case(extra=program("C", steps)).scenario
    rules = rules_of(scenario, Options())[scenario.signal_ids.index("C")]
    assert rules.clearance_s[0, 1] == 3
    assert (rules.yellow_s[1, 0], rules.all_red_s[1, 0]) == (4, 1)
