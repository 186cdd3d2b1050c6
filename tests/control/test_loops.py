"""Closed loop from loop detectors: the estimate of the queues, faults, and the controller."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Controller, InputError, Light, Loop, LoopEvent, Options, Seen, solve
from hpcsignal.control.loops.estimator import LoopEstimator
from hpcsignal.control.loops.layout import usual_loops
from hpcsignal.control.loops.tuning import LoopTuning
from hpcsignal.control.predictive.controller import memory_of, recall
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.street import Detector
from hpcsignal.simulators.loop_faults import LoopFaults
from hpcsignal.simulators.queue_model import QueueModel
from tests.support.cases import ROOT, corridor, random_network, with_guards
from tests.support.lights import longest_red_s, rows_of
from tests.support.rules import broken_control_rules

LOOPS = [
    Loop("main line", ["main"], 1),
    Loop("main advance", ["main"], 60),
    Loop("side line", ["side"], 1),
    Loop("side advance", ["side"], 60),
]


def crossing(headways_s=None, horizon_s=900):
    """One signal, with a phase for each street."""
    builder = ScenarioBuilder()
    for street, headway_s in (headways_s or {"main": 6, "side": 15}).items():
        builder.add_link(f"to {street}", (f"{street}0", f"{street}1"), 15, 1800, 26)
        builder.add_link(street, (f"{street}1", f"{street}2"), 1, 1800, 9, "signal")
        builder.add_phase("signal", street, (5, 90, 3, 2), [street])
        for depart_s in range(0, horizon_s - 100, headway_s):
            builder.add_vehicle(f"{street}{depart_s}", depart_s, [f"to {street}", street])
    return builder.build("crossing", horizon_s=horizon_s)


class Street:
    """Tells the estimator of the side street's loops, a second at a time."""

    def __init__(self):
        self.warnings = []
        self.estimator = LoopEstimator(crossing(), LOOPS, self.warnings.append, False, LoopTuning())
        self.second = 0
        self.green = "main"

    def tell(self, *events, then_s=0, vehicles=()):
        """Return the side street's vehicles after some events, and some seconds without any."""
        lights = {"signal": Light(self.green, "green", self.green)}
        for told in ([LoopEvent(*one) for one in events], *[[]] * then_s):
            seen = self.estimator.estimate(self.second, told, vehicles, lights)
            self.second += 1
        return [one for one in seen if one.movements[0] == "side"]

    def queue_up(self, counts):
        for count in counts:
            self.tell(("side advance", False, count), then_s=1)
        self.tell(("side line", True))
        return self.tell(then_s=9)

    def let_go(self, vehicles):
        self.green = "side"
        for _ in range(vehicles - 1):
            self.tell(("side line", False))
            self.tell(("side line", True))
        return self.tell(("side line", False), then_s=12)


def test_counted_vehicles_queue_behind_the_stop_line_and_leave_over_its_loop():
    street = Street()
    queue = street.queue_up([1, 1, 1])
    assert [one.distance_m for one in queue] == pytest.approx([1, 8, 15], abs=2)
    assert [one.speed_mps for one in queue] == [0, 0, 0]
    street.green = "side"
    assert [one.id for one in street.tell(("side line", False))] == [one.id for one in queue[1:]]


@pytest.mark.parametrize("counts", [[1, 2, 2], [1, 0, 0]], ids=["doubled", "missed"])
def test_wrong_counts_do_not_build_up(counts):
    street = Street()
    for _ in range(8):
        street.green = "main"
        assert abs(len(street.queue_up(counts)) - 3) <= 2
        assert street.let_go(3) == []
    assert street.warnings == []


def test_a_vehicle_that_passed_no_advance_loop_is_found_at_the_stop_line():
    (found,) = Street().tell(("side line", True), then_s=2)
    assert found.distance_m < 4


def test_a_queue_that_covers_the_advance_loop_goes_on_beyond_it():
    street = Street()
    street.queue_up([1] * 4)
    queue = street.tell(("side advance", True), then_s=50)
    assert len(queue) > 9
    assert max(one.distance_m for one in queue) > 70


def test_a_connected_vehicle_is_not_counted_twice():
    street = Street()
    street.queue_up([1, 1, 1])
    queue = street.tell(vehicles=[Seen("connected", 9, 0, ["side"])], then_s=3)
    assert len(queue) == 3
    assert sorted(queue, key=lambda one: one.distance_m)[1].id == "connected"


def driven(scenario, spoil=None, **sight):
    """Return the controller, the model, and each second's lights."""
    options = Options(method="rolling", sees="loops", range_m=60, threads=1, **sight)
    controller = Controller(scenario, "loops", 60, options=options, queue_model=True)
    model = QueueModel(scenario, options)
    seconds = []
    while not model.is_over():
        events = model.loop_events()
        seconds.append(controller.step(events=spoil(events) if spoil else events))
        model.advance(seconds[-1])
    return controller, model, seconds


@pytest.mark.parametrize(
    "loop", ["side", pytest.param("side1 advance", marks=pytest.mark.long)], ids=str
)
@pytest.mark.parametrize(
    ("fault", "report"), [("is stuck on", (True, 0)), ("is dead", None), ("chatters", (False, 2))]
)
def test_a_failed_loop_is_named_and_its_movement_is_still_served(loop, fault, report):
    def spoil(events):
        others = [one for one in events if one.loop != loop]
        return [*others, LoopEvent(loop, *report)] if report else others

    scenario = crossing(horizon_s=500)
    controller, model, seconds = driven(scenario, spoil)
    (warning,) = controller.warnings
    assert warning.startswith(f"Loop {loop!r} of signal 'signal' {fault}.")
    side = scenario.links.ids.index("side")
    assert longest_red_s(replace(scenario, horizon_s=400), rows_of(scenario, seconds), side) < 90
    assert model.total_delay_s < 20 * len(scenario.vehicles.ids)


def test_no_loop_of_an_empty_street_is_called_dead():
    street = Street()
    street.tell(then_s=2000)
    assert street.warnings == []


def test_faults_come_in_the_shares_that_were_asked_for():
    loops = [Loop(str(number), ["main"]) for number in range(60)]
    options = Options(method="rolling", sees="loops", failed_loops=0.1, count_errors=0.2)
    faults = LoopFaults(loops, options)
    assert sorted(faults.failed.values()) == sorted(["is stuck on", "is dead", "chatters"] * 2)
    events = [LoopEvent(loop.id, False, 1) for loop in loops]
    counts = [
        one.count
        for second in range(100)
        for one in faults.spoilt(events, second)
        if one.loop not in faults.failed
    ]
    assert np.bincount(counts) / len(counts) == pytest.approx([0.1, 0.8, 0.1], abs=0.02)
    assert LoopFaults(loops, replace(options, seed=5)).failed != faults.failed


def test_faults_without_loops_are_refused():
    with pytest.raises(InputError, match="failed_loops needs sees 'loops'"):
        solve(crossing(), Options(method="rolling", sees="turns", failed_loops=0.1))


@pytest.mark.parametrize("seed", range(12))
def test_the_rules_hold_whatever_the_loops_report(seed):
    rng = random.Random(seed)
    scenario = with_guards(random_network(seed, horizon_s=200), seed)
    options = Options(sequence=("free", "fixed")[seed % 2], threads=1)
    controller = Controller(scenario, "loops", (60, 0, 15)[seed % 3], options=options)
    ids = [loop.id for loop in controller.loops]
    rubbish = [None, 7, ("nowhere", True), ([], True), (ids[0], "yes"), (ids[0], True, math.nan)]

    def events():
        if rng.random() < 0.02:
            return rng.choice([None, 3, rubbish])
        told = rng.choices(ids, k=rng.choice((0, 1, 9)))
        return [(name, rng.random() < 0.5, rng.choice((None, 0, 1, 40))) for name in told]

    rows = rows_of(scenario, [controller.step(events=events()) for _ in range(200)])
    assert not broken_control_rules(scenario, rows, options)
    for link in np.flatnonzero((scenario.links.signal >= 0) & ~np.isnan(scenario.links.max_red_s)):
        assert longest_red_s(scenario, rows, link) <= scenario.links.max_red_s[link]


@pytest.mark.parametrize(
    ("step", "said"),
    [
        ({"events": [("elsewhere", True)]}, "there is no loop 'elsewhere'"),
        ({"events": [("side line", True, -1)]}, "impossible presence or count"),
        ({"events": [("side line", "0")]}, "impossible presence or count"),
        ({"events": ["side line"]}, "no LoopEvent"),
        ({"events": None}, "plain cycle while its data is missing"),
        ({"vehicles": [Seen("car", 9, 0, ["side"])]}, "vehicles are for sees='loops+turns'"),
    ],
)
def test_data_that_cannot_be_used_is_named(step, said):
    controller = Controller(crossing(), "loops", loops=LOOPS)
    controller.step(**step)
    (warning,) = controller.warnings
    assert said in warning


@pytest.mark.parametrize(
    ("loops", "said"),
    [
        ([Loop("a", ["sid"])], "'sid', which is no movement"),
        ([Loop("a", [])], "one or more movements"),
        ([Loop("a", ["side"], -3)], "distance_m is -3"),
        ([Loop("a", ["side"], math.inf)], "distance_m is inf"),
        ([Loop("a", ["side"]), Loop("a", ["main"])], "2 loops have the id 'a'"),
        ([Loop("a", ["side"]), Loop("b", ["main"], 60, feeds=["a"])], "'b' feeds 'a'"),
        (Loop("a", ["side"]), "must be a list"),
    ],
)
def test_loops_that_do_not_fit_are_refused(loops, said):
    with pytest.raises(InputError, match=said):
        Controller(crossing(), "loops", loops=loops)


def test_a_movement_without_a_loop_is_named_and_served():
    controller = Controller(crossing(), "loops", loops=LOOPS[:2])
    busy = [[("main advance", False, 1), ("main line", False, 1)], [], []] * 25
    assert "side" in {controller.step(events=events)["signal"].phase_id for events in busy}
    assert "1 movement(s) have no loop" in controller.warnings[0]


def test_a_synchro_files_detectors_are_used_unless_a_range_is_given(imported):
    scenario = imported((ROOT / "inputs" / "synchro" / "street.csv").read_text()).scenario
    street = replace(scenario.street, detectors=(Detector("2_EBT", 12, 40),))
    assert {loop.length_m for loop in usual_loops(scenario, None)} == {15}
    scenario = replace(scenario, street=street)
    own = usual_loops(scenario, None)
    assert [(one.movements, one.distance_m) for one in own] == [(("2_EBT",), 0), (("2_EBT",), 40)]
    assert own[0].length_m == 12
    advance = [loop for loop in usual_loops(scenario, 60) if loop.is_advance]
    assert [loop.distance_m for loop in advance] == [60] * 20


def test_the_search_does_not_know_which_estimator_it_has():
    def side_street(second):
        second -= 7
        return [Seen("car", max(53 - 13 * second, 1), 13 * (second < 4), ["side"])] * (second >= 0)

    class Camera:
        def estimate(self, second, events, vehicles, lights):
            told.extend(events)
            return side_street(second)

    told = []
    scenario = crossing()
    replaced = Controller(scenario, "loops", loops=LOOPS, estimator=Camera())
    seeing = Controller(scenario, "turns", 62)
    lights = [replaced.step(events=[("main line", False, 0)]) for _ in range(20)]
    assert lights == [seeing.step(side_street(second)) for second in range(20)]
    assert lights[-1]["signal"].phase_id == "side"
    assert told == [LoopEvent("main line", False, 0)] * 20


def test_a_restart_changes_nothing():
    scenario = replace(corridor(minutes=3), horizon_s=160)
    faults = {"failed_loops": 0.2, "count_errors": 0.1, "share": 0.3}
    options = Options(method="rolling", sees="loops", range_m=60, threads=1, **faults)

    def started():
        controller = Controller(scenario, "loops", 60, share=0.3, options=options, queue_model=True)
        return controller, QueueModel(scenario, options)

    def go_on(controller, model):
        for _ in range(80):
            model.advance(controller.decide(model))
        return memory_of(controller), model.total_delay_s

    controller, model = started()
    memory, _ = go_on(controller, model)
    restarted, its_model = started()
    recall(restarted, memory)
    its_model.recall(model.memory())
    assert go_on(restarted, its_model) == go_on(controller, model)


@pytest.mark.long
def test_rolling_on_loops_is_near_full_sight_of_the_same_range_and_gains_by_range():
    scenario = replace(corridor(minutes=8), horizon_s=700)
    turns_s, stop_line_s, near_s, far_s = (
        solve(scenario, Options(method="rolling", sees=sees, range_m=range_m)).total_delay_s
        for sees, range_m in (("turns", 60), ("loops", 0), ("loops", 60), ("loops", 120))
    )
    assert near_s < 1.2 * turns_s
    assert far_s < near_s < stop_line_s


@pytest.mark.parametrize("phases", [4, 7, 12])
def test_empty_phases_end_at_their_minimum_for_a_lone_vehicle(phases):
    """Its green has just ended, and is a whole round of the fixed sequence away."""
    builder = ScenarioBuilder()
    for name in map(str, range(phases)):
        builder.add_link(name, (f"in{name}", f"out{name}"), 1, 1800, 9, "signal")
        builder.add_phase("signal", name, (12, 90, 3, 2), [name])
    builder.add_vehicle("early", 0, ["0"])
    scenario = builder.build("many phases", horizon_s=3000)
    controller = Controller(scenario, "turns", 200, options=Options(sequence="fixed"))
    while controller.step([Seen("other", 1, 0, ["1"])])["signal"].phase_id != "1":
        pass
    waited_s = 0
    while controller.step([Seen("tram", 1, 0, ["0"])])["signal"].phase_id != "0":
        waited_s += 1
    assert waited_s <= 17 * (phases - 1)
