from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, solve
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.control.reactive import Detectors, control_loop, turn_shares
from hpcsignal.methods.baselines import fixed_time
from hpcsignal.phasetime.joining import extended
from hpcsignal.phasetime.schedule import plan_of
from tests.support import baselines
from tests.support.cases import corridor, random_network
from tests.support.problems import problem_of


def starts_of(plan):
    return [rows[["start_s", "phase"]].tolist() for rows in plan.by_signal()]


def within(starts, horizon_s):
    return [[start for start in own if start[0] < horizon_s] for own in starts]


@pytest.mark.parametrize("reluctance", [None, 1.0, 2.0])
@pytest.mark.parametrize("seed", range(5))
def test_actuated_and_max_pressure_decide_as_their_plain_twins_do(seed, reluctance):
    scenario = random_network(seed, vehicles=40, horizon_s=80)
    problem, look_ahead_s = problem_of(scenario, Options()), seed % 4
    traffic, turns = problem.nominal.traffic, turn_shares(problem.nominal.traffic)
    detectors = Detectors(look_ahead_s, reluctance or 1.0, turns if reluctance else turns[:0])
    switches = control_loop(traffic, problem.control, detectors, pressure=bool(reluctance))
    schedule = extended(problem.control, switches)
    expected = baselines.reacting(scenario, look_ahead_s, reluctance)
    assert starts_of(plan_of(problem.control, schedule)) == within(expected, 80)


@pytest.mark.parametrize("seed", range(5))
def test_fixed_time_tunes_as_its_plain_twin_does(seed, monkeypatch):
    monkeypatch.setattr(fixed_time, "_CYCLES_S", (18, 24, 36))
    scenario = random_network(seed, vehicles=40, horizon_s=90)
    depart_s = scenario.vehicles.depart_s - scenario.vehicles.depart_s[0]
    scenario = replace(scenario, vehicles=replace(scenario.vehicles, depart_s=depart_s))
    plan = solve(scenario, Options(method="fixed-time", sequence="fixed")).plan
    expected = baselines.cycling(scenario, *baselines.fixed_time(scenario, (18, 24, 36)))
    assert starts_of(plan) == within(baselines.within_maximum_greens(scenario, expected), 90)


@pytest.mark.parametrize("by_pairs", [False, True])
def test_fixed_time_tunes_the_offsets_all_over_a_large_network(by_pairs, monkeypatch):
    monkeypatch.setattr(fixed_time, "CITY_SIGNALS", 24 if by_pairs else 100)
    scenario = synthetic(Recipe(6, 7, hours=0.1, seed=4))
    tuned = solve(scenario, Options(method="fixed-time"))
    monkeypatch.setattr(fixed_time, "_PAIR_ROUNDS", 0)
    monkeypatch.setattr(fixed_time, "_CYCLE_PARTS", ())
    untuned = solve(scenario, Options(method="fixed-time"))
    moved = np.array(
        [a != b for a, b in zip(starts_of(tuned.plan), starts_of(untuned.plan), strict=True)]
    )
    assert min(part.mean() for part in np.split(moved, 3)) > 0.5
    assert tuned.total_delay_s < 0.95 * untuned.total_delay_s


@pytest.mark.parametrize("method", ["actuated", "max-pressure"])
def test_cores_enough_for_every_setting_change_no_choice(method):
    few, many = (solve(corridor(), Options(method=method, threads=n)) for n in (1, 30))
    assert few.plan == many.plan
