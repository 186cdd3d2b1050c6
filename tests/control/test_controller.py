import math
import random
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from hpcsignal import Controller, InputError, Options, Seen
from hpcsignal.control.guard import guards_of
from hpcsignal.control.predictive.flows import LearntFlows
from hpcsignal.control.predictive.planner import Planner
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.stop_lines import StopLines
from tests.support.cases import corridor, junction, random_network, with_guards
from tests.support.lights import longest_red_s, rows_of
from tests.support.rules import broken_control_rules

ODD_NUMBERS = (-1, math.nan, math.inf, 1e300, None, "far", 10**400)


def wild(rng, movements, senseless):
    """A second's data: a few vehicles or a crowd, who jump about, and now and then rubbish."""
    vehicles = [
        Seen(
            f"v{rng.randrange(60)}",
            rng.choice((0, 3, 40, 900)) * rng.random(),
            rng.choice((0, 0, 14, 90)) * rng.random(),
            rng.choices(movements, k=rng.randrange(6)),
            rng.choices(movements, k=2),
        )
        for _ in range(rng.choice((0, 3, 50)))
    ]
    if rng.random() > senseless:
        return vehicles
    odd = Seen("odd", rng.choice(ODD_NUMBERS), rng.choice(ODD_NUMBERS), movements[:1])
    rubbish = (
        odd,
        Seen("lost", 1, 1, ["nowhere"]),
        Seen("bare", 1, 1),
        Seen([], 1, 1, [[]]),
        None,
        7,
    )
    return rng.choice((None, 3, "text", [*vehicles, rng.choice(rubbish)]))


def guarded_case(seed):
    scenario = with_guards(random_network(seed, horizon_s=400), seed)
    return scenario, Options(sequence=("free", "fixed")[seed % 2], max_green=seed % 3 > 0)


def assert_safe(scenario, options, seconds):
    rows = rows_of(scenario, seconds)
    assert not broken_control_rules(scenario, rows, options)
    for link in np.flatnonzero((scenario.links.signal >= 0) & ~np.isnan(scenario.links.max_red_s)):
        assert longest_red_s(scenario, rows, link) <= scenario.links.max_red_s[link]


@pytest.mark.parametrize("seed", range(18))
def test_the_rules_hold_whatever_the_controller_is_told(seed):
    (scenario, options), rng = guarded_case(seed), random.Random(seed)
    sees, share = ("routes", "turns", "positions")[seed // 2 % 3], (1, 0.3)[seed // 9]
    controller = Controller(scenario, sees, (None, 60)[seed % 4 // 2], share=share, options=options)
    movements = [scenario.links.ids[link] for link in np.flatnonzero(scenario.links.signal >= 0)]
    assert_safe(
        scenario, options, [controller.step(wild(rng, movements, 0.02)) for _ in range(400)]
    )


@pytest.mark.parametrize("seed", range(30))
def test_the_rules_hold_whatever_the_search_wishes_for(seed, monkeypatch):
    (scenario, options), rng = guarded_case(seed), random.Random(seed)
    wishes = [0] * len(scenario.signal_ids)

    def wished(*_):
        if rng.random() < (0.01, 0.5)[seed // 15]:
            wishes[:] = [rng.randint(-1, 3) for _ in wishes]
        return wishes

    controller = Controller(scenario, options=options)
    monkeypatch.setattr(Planner, "wishes", wished)
    assert_safe(scenario, options, [controller.step([]) for _ in range(400)])


def test_the_guard_lets_a_green_run_until_the_last_safe_second():
    scenario = junction(max_red_s=50)
    (guard,) = guards_of(scenario, Options(), usual_red_s=600)
    shown = [guard.step(second, wish=0) for second in range(60)]
    assert [shown.index((phase, "green", phase)) for phase in (1, 2)] == [40, 50]


def test_a_vehicle_gets_its_green_in_time_and_an_empty_street_rests():
    controller = Controller(junction(), queue_model=True)
    assert len({controller.step([])["signal"] for _ in range(30)}) == 1
    for left_s in range(12, -1, -1):
        light = controller.step([Seen("car", 13.0 * left_s, 13, ["fed"])])["signal"]
    assert light == ("fed", "green", "fed")


def test_a_movement_on_which_nobody_is_seen_still_gets_green():
    scenario = replace(junction(), horizon_s=700)
    controller, busy = (
        Controller(scenario, share=0.9),
        [Seen(f"b{n}", n, 0, ["busy"]) for n in range(40)],
    )
    rows = rows_of(scenario, [controller.step(busy) for _ in range(700)])
    assert 100 < longest_red_s(scenario, rows, scenario.links.ids.index("quiet")) <= 240


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"vehicles": None}, "missing"),
        ({"vehicles": [], "missing": ["signal"]}, "missing"),
        ({"vehicles": [], "age_s": 9}, "late"),
        ({"vehicles": [Seen("car", -5, 1, ["busy"])]}, "impossible"),
        ({"vehicles": [Seen("car", 20, 12, ["busy"])]}, "stopped changing"),
    ],
)
def test_bad_data_brings_a_plain_cycle_and_one_warning_and_good_data_ends_it(data, cause, caplog):
    scenario = junction()
    controller = Controller(scenario, queue_model=True)
    rows = rows_of(scenario, [controller.step(**data) for _ in range(130)])[1:-1]
    assert {row[3] for row in rows} == {20}
    assert {row[1] for row in rows} == {0, 1, 2}
    assert controller.warnings == caplog.messages
    assert [cause in warning for warning in controller.warnings] == [True]
    assert max(row[3] for row in rows_of(scenario, [controller.step([]) for _ in range(150)])) > 20


def test_past_its_deadline_a_decision_keeps_the_plan_that_it_had():
    def greens(**deadline):
        controller = Controller(junction(), queue_model=True, **deadline)
        return {
            controller.step([Seen("car", 0, 0, ["quiet"])])["signal"].phase_id for _ in range(30)
        }

    assert (greens(), greens(deadline_s=1e-9)) == ({"quiet"}, {"busy"})


def test_turning_shares_and_flows_follow_what_is_seen():
    scenario = corridor()
    stop_lines = StopLines(scenario)
    flows, movement = (
        LearntFlows(stop_lines, seed=0, tuning=LiveTuning()),
        max(stop_lines.ways, key=lambda own: len(stop_lines.ways[own])),
    )
    flows.assume(scenario, share=1, range_m=100)

    def drawn(following):
        return np.mean([flows.continued((movement,))[1:2] == (following,) for _ in range(300)])

    rare = min(stop_lines.ways[movement], key=drawn)
    assert drawn(rare) < 0.3
    for second in range(3000):
        flows.tick()
        if second % 2:
            flows.passed(movement)
            flows.turned(movement, rare)
    assert drawn(rare) > 0.9
    assert flows.passing()[movement] == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": "folder"},
        {"sees": "all"},
        {"range_m": 0},
        {"range_m": math.nan},
        {"share": 30},
        {"deadline_s": -1},
        {"options": {"seed": 1}},
        {"options": Options(timing="generalized")},
    ],
    ids=str,
)
def test_a_bad_argument_is_refused_by_name(arguments):
    (name,) = arguments
    with pytest.raises(InputError, match=f"{name}|independent timing"):
        Controller(**{"scenario": junction()} | arguments)


def test_a_sighting_still_unpacks_into_five_and_keeps_its_weight():
    bus = Seen("bus", 9, 1, ["fed"], weight=30)._replace(distance_m=8)
    assert ([*bus], bus.weight) == (["bus", 8, 1, ["fed"], ()], 30)


def test_a_wait_is_true_though_the_queue_creeps():
    controller = Controller(junction())
    for second in range(50):
        controller.step([Seen("car", 14 - second / 10, 2.0 * (second % 5 == 4), ["quiet"])])
    assert controller._tracker.queues.waited_s.max() == 49


@pytest.mark.parametrize(("seen", "least", "most"), [(1, 5, 6), (0.3, 2, 2.5)])
def test_a_filling_road_is_priced_up_unless_it_comes_from_outside(seen, least, most):
    scenario = corridor(signals=2, minutes=2)
    inner, outer = (scenario.links.ids.index(name) for name in ("r1c2E_T", "r1c1E_T"))
    controller, prices = Controller(scenario, share=seen), []
    for share in (0.4, 0.99):
        queues = [
            Seen(f"{link} {number}", 7.5 * number, 0, [scenario.links.ids[link]])
            for link in (inner, outer)
            for number in range(
                int(share * StopLines(scenario).approaches[link].ends_m[0] / 7.5) + 1
            )
        ]
        controller.step(queues)
        prices.append(controller._saturation.prices(controller._tracker.queues)[[inner, outer]])
    assert (prices[0].tolist(), prices[1][1]) == ([1, 1], 1)
    assert least < prices[1][0] <= most


def test_a_saturated_signal_keeps_long_greens():
    def shortest_green_s(tuning):
        controller, shown = Controller(junction(), tuning=tuning), []
        for second in range(330):
            green = shown[-1].phase_id if shown and shown[-1].interval == "green" else ""
            queues = [
                Seen(f"{name}{place}", 7.0 * place + second % 2 / 9, 2.0 * (name == green), [name])
                for name in ("busy", "quiet")
                for place in range(3)
            ]
            shown.append(controller.step(queues)["signal"])
        return min(
            len([*run])
            for light, run in [(k, [*r]) for k, r in groupby(shown[170:])][1:-1]
            if light.interval == "green"
        )

    assert shortest_green_s(LiveTuning()) >= 40 > shortest_green_s(LiveTuning(saturated_s=999))
