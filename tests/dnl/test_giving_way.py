"""Permitted turns on the days that a repeating plan is judged on."""

import numpy as np
import pytest

from hpcsignal import Plan
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.dnl.giving_way import giving_way
from hpcsignal.dnl.lights import lights_of_plan, palette_of
from hpcsignal.dnl.standard import load, new_loading
from hpcsignal.dnl.traffic import empty_state
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.plan import ROW


def turns_at_s(oncoming_s, first_phase=0):
    """Five turn from second 0. The green lasts 30 s, and its yellow 4 s."""
    builder = ScenarioBuilder()
    columns = {
        "oncoming": "through",
        "gives_way": True,
        "permissive_factor": 0.2,
        "yellow_factor": 0,
    }
    builder.add_link("turn", ("a", "b"), 1, 1800, 9, "signal", **columns)
    builder.add_link("through", ("c", "d"), 1, 1800, 9, "signal", yellow_factor=0)
    builder.add_phase("signal", "both", (5, 60, 4, 1), ["through"], ["turn"])
    builder.add_phase("signal", "arrow", (5, 60, 4, 1), ["turn"])
    builder.add_phase("signal", "side", (5, 60, 4, 1), [])
    for number in range(5):
        builder.add_vehicle(f"turn{number}", 0, ["turn"])
    for number, second in enumerate(oncoming_s):
        builder.add_vehicle(f"through{number}", second, ["through"])
    scenario = builder.build("turn", 60)
    plan = Plan(np.array([(0, first_phase, 0, 30, 4, 1), (0, 2, 35, 25, 0, 0)], ROW))
    network, departures, _ = giving_way(build_traffic(scenario), scenario, permissive=True)
    loading = new_loading(empty_state(network, 0), departures, 60, log=99)
    load(network, lights_of_plan(palette_of(scenario), plan, 0, 60), loading)
    entries = loading.entries[: loading.tally["entries"][0]]
    turning = network.steps["link"][entries["step"]] == scenario.links.ids.index("turn")
    return entries["enter_s"][turning].tolist()


@pytest.mark.parametrize(
    ("oncoming_s", "expected_s"),
    [
        ([], [0, 2, 5, 7, 10]),  # one every 2.5 s
        ([0] * 4, [11, 13, 16, 18, 21]),  # the last of the queue crosses at second 6
        (range(0, 30, 4), [30]),  # no gap, so one leaves in the yellow
    ],
)
def test_a_turn_waits_for_the_oncoming_queue_and_for_gaps(oncoming_s, expected_s):
    assert turns_at_s(oncoming_s) == expected_s


def test_a_protected_turn_does_not_wait_for_traffic_that_has_red():
    assert turns_at_s([0] * 4, first_phase=1) == [0, 2, 4, 6, 8]
