import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, Plan, evaluate
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.plan import ROW, count_changes
from tests.support import plain
from tests.support.cases import ROOT, random_network, random_plan, with_own_times_and_factors


def one_street(departures, capacity_vph=1800, **settings):
    builder = ScenarioBuilder()
    builder.add_link("go", ("a", "b"), 1, capacity_vph, 99, "s")
    builder.add_link("other", ("c", "d"), 1, 1800, 99, "s")
    builder.add_phase("s", "protected", (1, 99, 2, 1), ["go"])
    builder.add_phase("s", "red", (1, 99, 2, 1), ["other"])
    builder.add_phase("s", "permissive", (1, 99, 2, 1), ["other"], ["go"])
    for number, second in enumerate(departures):
        builder.add_vehicle(str(number), second, ["go"])
    return replace(builder.build("street", 30), **settings)


def loaded(scenario, *rows):
    return evaluate(scenario, Plan(np.array([(0, *row) for row in rows], ROW)))


def entries(result):
    return [second for _, _, second in result.trajectories()]


@pytest.mark.parametrize(
    ("capacity_vph", "expected"),
    [(1800, [0, 2, 4, 6]), (3600, [0, 1, 2, 3]), (5400, [0, 0, 1, 2]), (1000, [0, 3, 7, 10])],
)
def test_a_queue_leaves_at_the_links_capacity(capacity_vph, expected):
    assert entries(loaded(one_street([0] * 4, capacity_vph), (0, 0, 30, 0, 0))) == expected


def test_yellow_passes_a_share_and_all_red_nothing():
    result = loaded(one_street([0] * 5, 3600), (0, 0, 1, 4, 2), (1, 7, 5, 0, 0), (0, 12, 18, 0, 0))
    assert entries(result) == [0, 1, 3, 12, 13]


def test_a_turn_that_stays_permissive_keeps_its_share_through_the_change():
    result = loaded(one_street([2] * 3, 3600), (0, 0, 1, 1, 9), (2, 11, 19, 0, 0))
    assert entries(result) == [2, 4, 6]


def test_start_up_is_lost_after_a_change_but_not_at_second_zero():
    scenario = one_street([0, 6], startup_lost_s=2)
    assert entries(loaded(scenario, (0, 0, 4, 0, 0), (1, 4, 4, 0, 0), (0, 8, 22, 0, 0))) == [0, 10]


def test_vehicles_left_at_the_horizon_are_counted_and_warned_about():
    result = loaded(one_street([0, 20, 25, 40]), (0, 0, 10, 2, 1), (1, 13, 17, 0, 0))
    assert (result.unfinished, result.total_delay_s) == (3, 10 + 5)
    assert result.summary["arrivals_on_green"] == pytest.approx(1 / 3)
    assert result.summary["max_wait_s"] == 10
    assert result.summary["total_travel_time_s"] == 1 + 10 + 5
    assert "3 of 4 vehicles are unfinished" in result.warnings[0]


@pytest.mark.parametrize("seed", range(40))
def test_the_kernel_agrees_with_the_plain_loading_and_breaks_no_rule(seed):
    scenario, permissive = random_network(seed), seed % 3 > 0
    scenario = with_own_times_and_factors(scenario, seed) if seed % 2 else scenario
    plan = random_plan(scenario, seed)
    result = evaluate(scenario, plan, Options(permissive=permissive))
    caps = plain.capacities(scenario, plan.rows.tolist(), permissive)
    expected = plain.load(scenario, caps)
    assert plain.entries_of(result) == expected
    assert result.total_delay_s == plain.delay(scenario, expected)
    assert not plain.broken_traffic_rules(scenario, caps, expected)


def test_the_random_networks_spill_back_and_the_checker_notices_each_breach():
    found = set()
    for seed in range(5):
        scenario = random_network(seed)
        caps = plain.capacities(scenario, random_plan(scenario, seed).rows.tolist())
        roomy = replace(scenario.links, storage_veh=scenario.links.storage_veh + 99)
        honest = plain.load(scenario, caps)
        for cheat in (
            plain.load(replace(scenario, links=roomy), caps),
            plain.load(scenario, [[3600] * scenario.horizon_s] * len(caps)),
            [[second + 9 for second in own] if v % 2 else own for v, own in enumerate(honest)],
            [[max(second - 1, 0) for second in own] for own in honest],
        ):
            found |= plain.broken_traffic_rules(scenario, caps, cheat)
    assert found == {"storage", "capacity", "order", "needless wait", "too early"}


def test_peachtree_under_the_field_plan(peachtree):
    result = evaluate(peachtree, peachtree.field_plan)
    assert (result.total_delay_s, result.unfinished) == (21_907, 0)
    observed = result.summary["observed"]["several_intersections"]
    assert observed["vehicles"] == 372
    assert observed["modelled_mean_travel_s"] == pytest.approx(91.5, abs=0.1)
    assert observed["observed_mean_travel_s"] == pytest.approx(96.2, abs=0.1)
    caps = plain.capacities(peachtree, peachtree.field_plan.rows.tolist())
    assert not plain.broken_traffic_rules(peachtree, caps, plain.entries_of(result))


def test_the_loading_gives_the_same_with_the_compiler_off():
    """Python checks every index, which compiled code does not."""
    script = (
        "from hpcsignal import evaluate; from tests.support.cases import *\n"
        "print([evaluate(s := random_network(n), random_plan(s, "
        "n)).total_delay_s for n in range(4)])"
    )
    settings = {"env": os.environ | {"NUMBA_DISABLE_JIT": "1"}, "cwd": ROOT, "text": True}
    scenarios = [random_network(seed) for seed in range(4)]
    expected = [evaluate(s, random_plan(s, n)).total_delay_s for n, s in enumerate(scenarios)]
    assert subprocess.check_output([sys.executable, "-c", script], **settings) == f"{expected}\n"


def test_changes_at_one_moment_count_once_under_generalized_timing_alone():
    rows = [(signal, phase, 10 * phase, 10, 0, 0) for signal in range(3) for phase in range(2)]
    plan = Plan(np.array(rows, ROW))
    assert [count_changes(plan, 20, generalized) for generalized in (False, True)] == [3, 1]
